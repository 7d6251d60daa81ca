//! The asynchronous phase: commands and SDO frames in, and the answers to invitations out.

use fieldspan_od::mapping::Flow;
use fieldspan_od::{Dictionary, Instant};

use super::{Host, Node, Parameter, Rejection};
use crate::frame::{self, Asnd, Frame, IdentResponse, Invitation, Soa, Status, StatusResponse};
use crate::{Command, NmtState, limits, node, objects};

impl Node {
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
            Ok(Asnd::Sdo(_)) if !self.is_reachable(source) => {
                self.reject(Rejection::WrongNode, host);
            }
            Ok(Asnd::Sdo(sdo))
                if frame.destination() == own && self.station.state != NmtState::NotActive =>
            {
                self.receive_sdo(now, source, sdo, host);
            }
            Ok(_) => return,
        }
        self.settle(now, host);
    }

    #[inline(never)]
    pub(super) fn answer(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let Ok(soa) = Soa::parse(frame) else { return };
        if soa.invitation == Invitation::STATUS {
            let errors = &mut self.station.errors;
            errors.set_resetting(soa.exception_reset);
            errors.acknowledge(soa.exception_acknowledge);
            self.station.signal();
        }
        let status = Status {
            exception_new: self.station.errors.new,
            exception_clear: soa.exception_reset,
            pending: self.generic_frames(),
            state: self.station.state.code(),
        };
        let response = match soa.invitation {
            Invitation::IDENT => Asnd::Ident(self.ident(status, host.dictionary())),
            Invitation::STATUS => {
                let register = objects::ERROR_REGISTER.value_or(host.dictionary(), 0) as u8;
                Asnd::Status(StatusResponse {
                    status,
                    static_errors: [register, 0, 0, 0, 0, 0, 0, 0],
                    entries: self.station.errors.shown(),
                })
            }
            Invitation::UNSPECIFIED => {
                self.send_generic(now, host);
                return self.settle(now, host);
            }
            _ => return,
        };
        let mut buffer = [0; frame::ETHERNET_HEADER + limits::MIN_MTU as usize];
        if let Some(frame) = response.write(self.station.route(node::ALL), &mut buffer) {
            host.transmit(frame);
        }
    }

    fn ident(&self, status: Status, dictionary: &impl Dictionary) -> IdentResponse<'static> {
        IdentResponse {
            status,
            version: limits::VERSION,
            features: self
                .station
                .features(objects::FEATURE_FLAGS.value_or(dictionary, limits::FEATURES)),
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
            // With or without an IP stack, the node's ID fixes the address that an MN expects here.
            ip_address: u32::from_be_bytes([192, 168, 100, self.station.node]),
            subnet_mask: u32::from_be_bytes([255, 255, 255, 0]),
            default_gateway: u32::from_be_bytes([192, 168, 100, 254]),
            ..IdentResponse::default()
        }
    }

    pub(crate) fn reset(&mut self, now: Instant, command: Command, host: &mut impl Host) {
        self.manage(now, host, |manager, cx| manager.withdraw(cx));
        self.sdo.clear();
        self.station.reset(now, command, host);
        self.limit_sdo(host.dictionary());
        self.manage(now, host, |manager, cx| manager.restart(cx));
    }

    /// Follows up whatever has happened outside the cycle.
    pub(crate) fn settle(&mut self, now: Instant, host: &mut impl Host) {
        if self.station.state == NmtState::Off {
            return;
        }
        self.manage(now, host, |manager, cx| manager.configure_nodes(cx));
        self.sdo.drive(now);
        self.send_freely(now, host);
        if self.sdo.take_news() {
            host.client_moved();
        }
        if self.sdo.has_deferred_ended() {
            host.deferred_ended();
        }
        if let Some(command) = self.station.due_reset(now, self.sdo.pending() == 0) {
            match self.manage(now, host, |manager, cx| manager.dismiss(&|_| true, cx)) {
                // Its nodes have yet to get their values on loss.
                Some(false) => self.station.request_reset(now, command),
                _ => self.reset(now, command, host),
            }
        }
        let pending = self.generic_frames();
        self.announced = pending;
        self.station.process.pres.set_pending(pending);
        if let Some(manager) = self.manager.first_mut() {
            manager.set_own_frames(pending);
        }
        self.slow_deadline = self
            .sdo
            .next_deadline()
            .min(self.station.slow_deadline(now));
    }
}
