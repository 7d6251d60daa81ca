//! The asynchronous phase: commands and SDO frames in, and the answers to invitations out.

use fieldspan_od::mapping::Flow;
use fieldspan_od::{Dictionary, Duration, Instant, serve};

use super::access::Access;
use super::{ControlledNode, Host, Parameter, Rejection};
use crate::frame::{
    self, Asnd, Frame, IdentResponse, Invitation, Pending, Soa, Status, StatusResponse,
};
use crate::{Command, NmtState, limits, node, objects};

impl ControlledNode {
    #[inline(never)]
    pub(super) fn receive_asnd(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let (own, source) = (self.station.node, frame.source());
        let macs = [frame::ASND_GROUP, frame::BROADCAST, self.station.mac];
        if ![own, node::ALL].contains(&frame.destination())
            || !macs.contains(&frame.destination_mac())
        {
            return;
        }
        match Asnd::parse(frame) {
            Err(_) => self.reject(Rejection::Short, host),
            Ok(Asnd::NmtCommand(_)) if source != node::MN => {
                self.reject(Rejection::WrongNode, host)
            }
            Ok(Asnd::NmtCommand(command)) => match command.for_node(own) {
                Some(command) if command.is_reset() => self.reset(now, command, host),
                Some(command) => self.station.obey(now, command, host),
                None => {}
            },
            Ok(Asnd::Sdo(_)) if [0, own, node::ALL].contains(&source) => {
                self.reject(Rejection::WrongNode, host);
            }
            Ok(Asnd::Sdo(sdo))
                if frame.destination() == own && self.station.state != NmtState::NotActive =>
            {
                self.limit_sdo(host.dictionary());
                self.sdo.receive(now, source, sdo);
                let station = &mut self.station;
                let mut access = Access { now, station, host };
                self.sdo.exchange(|_, pipe| serve(pipe, &mut access));
            }
            Ok(_) => return,
        }
        self.settle(now, host);
    }

    #[inline(never)]
    pub(super) fn answer(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let Ok(soa) = Soa::parse(frame) else { return };
        let status = Status {
            exception_new: false,
            exception_clear: soa.exception_reset,
            pending: Pending::generic(self.sdo.pending()),
            state: self.station.state.code(),
        };
        let response = match soa.invitation {
            Invitation::IDENT => Asnd::Ident(self.ident(status, host.dictionary())),
            Invitation::STATUS => {
                let register = objects::ERROR_REGISTER.value_or(host.dictionary(), 0) as u8;
                Asnd::Status(StatusResponse {
                    status,
                    static_errors: [register, 0, 0, 0, 0, 0, 0, 0],
                    entries: &[],
                })
            }
            Invitation::UNSPECIFIED => {
                self.send_sdo(now, host);
                return self.settle(now, host);
            }
            _ => return,
        };
        let mut buffer = [0; IdentResponse::LEN];
        if let Some(frame) = response.write(self.station.route(node::ALL), &mut buffer) {
            host.transmit(frame);
        }
    }

    fn ident(&self, status: Status, dictionary: &impl Dictionary) -> IdentResponse<'static> {
        IdentResponse {
            status,
            version: limits::VERSION,
            features: objects::FEATURE_FLAGS.value_or(dictionary, limits::FEATURES),
            mtu: self.station.mtu,
            poll_in_size: self.station.process.limit(Flow::Receive),
            poll_out_size: self.station.process.limit(Flow::Transmit),
            response_time_ns: objects::PRES_LATENCY.value_or(dictionary, limits::PRES_LATENCY_NS),
            device_type: objects::DEVICE_TYPE.value_or(dictionary, 0),
            vendor: dictionary.parameter(objects::IDENTITY, 1),
            product: dictionary.parameter(objects::IDENTITY, 2),
            revision: dictionary.parameter(objects::IDENTITY, 3),
            serial: dictionary.parameter(objects::IDENTITY, 4),
            configuration_date: dictionary.parameter(objects::VERIFY_CONFIGURATION, 1),
            configuration_time: dictionary.parameter(objects::VERIFY_CONFIGURATION, 2),
            // The node has no IP stack, but its ID fixes the address that an MN expects here.
            ip_address: u32::from_be_bytes([192, 168, 100, self.station.node]),
            subnet_mask: u32::from_be_bytes([255, 255, 255, 0]),
            default_gateway: u32::from_be_bytes([192, 168, 100, 254]),
            ..IdentResponse::default()
        }
    }

    fn limit_sdo(&mut self, dictionary: &impl Dictionary) {
        let timeout = objects::SDO_TIMEOUT.value_or(dictionary, objects::DEFAULT_SDO_TIMEOUT_MS);
        self.sdo
            .set_limits(self.station.mtu, Duration::from_millis(timeout.into()));
    }

    /// Out of line, so that only this call has a whole frame on its stack.
    #[inline(never)]
    fn send_sdo(&mut self, now: Instant, host: &mut impl Host) {
        let Some((client, sdo)) = self.sdo.send(now) else {
            return;
        };
        let mut buffer = [0; frame::MAX_LEN];
        if let Some(frame) = Asnd::Sdo(sdo).write(self.station.route(client), &mut buffer) {
            host.transmit(frame);
        }
    }

    fn reset(&mut self, now: Instant, command: Command, host: &mut impl Host) {
        self.sdo.clear();
        self.station.reset(now, command, host);
    }

    /// Follows up whatever has happened outside the cycle.
    pub(super) fn settle(&mut self, now: Instant, host: &mut impl Host) {
        // Without an MN nobody invites, and a node sends when it likes.
        while self.station.state == NmtState::BasicEthernet && self.sdo.pending() > 0 {
            self.send_sdo(now, host);
        }
        if let Some(command) = self.station.due_reset(now, self.sdo.pending() == 0) {
            self.reset(now, command, host);
        }
        let pending = Pending::generic(self.sdo.pending());
        self.station.process.pres.set_pending(pending);
        self.slow_deadline = self.sdo.next_deadline().min(self.station.slow_deadline());
    }
}
