//! A gateway with flash, which can lose power or fail.

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::storage::{Area, Flash, FlashFailed, FlashRequest, Restart};
use fieldspan_gateway::{Event, Finding, Gateway, Io, LoadError};
use fieldspan_powerlink::sdo::udp::Peer;

use super::flash::{Request, SimulatedFlash, Tear};
use crate::wire::{Packet, Wire};

impl Io for Wire {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.transmit(port, frame)
    }

    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        self.transmit_ethernet(port, frame);
    }

    fn send_datagram(&mut self, _: usize, to: Peer, payload: &[u8]) {
        assert!((8..=1472).contains(&payload.len()));
        self.datagrams.push((to, payload.into()));
    }

    fn notify(&mut self, port: usize, event: Event) {
        self.log.push(format!("{port}/{event}"));
        self.faults
            .extend(event.is_fault().then(|| event.to_string()));
    }

    fn notify_finding(&mut self, port: usize, finding: Finding) {
        self.log.push(format!("{port}/{finding}"));
        self.faults
            .extend(finding.is_fault().then(|| finding.to_string()));
    }

    fn flash(&mut self, request: FlashRequest<'_>) {
        let earlier = self.request.replace(request.into());
        assert!(earlier.is_none(), "two flash requests at a time");
    }

    fn mapped(&mut self, bank: Area, offset: u32, len: usize) -> Option<&'static [u8]> {
        self.flash.as_mut().unwrap().mapped(bank, offset, len)
    }

    fn restart(&mut self, reason: Restart) {
        assert!(self.request.is_none());
        self.restart = Some(reason);
    }
}

/// What befalls one flash request.
#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    PowerCut(Tear),
    /// The driver reports an error.
    Failure,
    /// The driver reports success.
    Silent(Tear),
}

pub struct Board {
    pub gateway: Box<Gateway>,
    pub wire: Wire,
    pub flash: SimulatedFlash,
    pub built_in: Vec<u8>,
    /// The frames that each CAN controller holds. `None` is any number.
    pub mailboxes: Option<usize>,
    pub has_power: bool,
    /// The erases and writes that [`Self::step`] finishes before the mishap.
    pub mishap: Option<(usize, Mishap)>,
    /// The flash does not finish what it has been asked.
    pub is_stalled: bool,
    /// The client of [`Self::read`] and [`Self::write`] falls silent after this many bytes.
    pub client_stops_at: usize,
    pub use_blocks: bool,
}

impl Board {
    pub fn unpowered(built_in: &[u8], flash: SimulatedFlash) -> Self {
        Self {
            gateway: Box::new(Gateway::new()),
            wire: Wire::default(),
            flash,
            built_in: built_in.into(),
            mailboxes: None,
            has_power: false,
            mishap: None,
            is_stalled: false,
            client_stops_at: usize::MAX,
            use_blocks: true,
        }
    }

    /// Starts from nothing but the flash, and leaves the flash work of start-up undone.
    pub fn power_on(&mut self) -> Result<(), LoadError> {
        self.wire = Wire {
            now: self.wire.now,
            room: [self.mailboxes; 8],
            ..Wire::default()
        };
        self.has_power = true;
        self.gateway.boot(&self.built_in, &mut self.flash)?;
        for port in 0..self.gateway.port_count() {
            let node = self.gateway.port(port).unwrap().node;
            self.gateway.set_mac(port, [2, 0, 0, 0, 0, node]);
            self.gateway.enable_ip(port);
        }
        self.gateway.start(self.wire.now, &mut self.wire);
        // The bank that was looked at last may have been refused.
        let name = self.gateway.port(0).map(|port| port.name.as_ptr());
        let holds_it = |bytes: &[u8]| name.is_some_and(|it| bytes.as_ptr_range().contains(&it));
        self.flash.in_use.take_if(|(_, bytes)| !holds_it(bytes));
        Ok(())
    }

    pub fn deliver(&mut self, port: usize, packet: &Packet) {
        let Self { gateway, wire, .. } = self;
        match packet {
            Packet::Can(frame) => gateway.receive_can(wire.now, port, frame, wire),
            Packet::Ethernet(frame) => gateway.receive_ethernet(wire.now, port, frame, wire),
        }
    }

    pub fn poll(&mut self) {
        self.wire.flash = Some(self.flash.take());
        self.gateway.poll(self.wire.now, &mut self.wire);
        self.flash = self.wire.flash.take().unwrap();
    }

    /// Carries out the flash request. False if there is none, or if the power goes.
    pub fn finish_flash(&mut self, mishap: Option<Mishap>) -> bool {
        let Some(request) = self.wire.request.take() else {
            return false;
        };
        let mut perform = |tear| self.flash.perform(&request, tear);
        let outcome = match mishap {
            None => perform(Tear::Complete),
            Some(Mishap::Silent(tear)) => perform(tear),
            Some(Mishap::Failure) => perform(Tear::Noise).and(Err(FlashFailed)),
            Some(Mishap::PowerCut(tear)) => {
                _ = perform(tear);
                self.has_power = false;
                return false;
            }
        };
        let outcome = outcome.as_deref().map_err(|&failed| failed);
        self.wire.flash = Some(self.flash.take());
        (self.gateway).flash_done(self.wire.now, outcome, &mut self.wire);
        self.flash = self.wire.flash.take().unwrap();
        true
    }

    /// Polls if that is due, or else finishes one flash request. Tells whether there was anything.
    pub fn step(&mut self) -> bool {
        if self.has_power && self.gateway.next_deadline() <= self.wire.now {
            self.poll();
            return true;
        }
        let mishap = match self.wire.request {
            _ if self.is_stalled => return false,
            None | Some(Request::Read(..)) => None,
            Some(_) => {
                let due = self.mishap.take_if(|&mut (count, _)| count == 0);
                self.mishap.iter_mut().for_each(|(count, _)| *count -= 1);
                due.map(|(_, mishap)| mishap)
            }
        };
        self.finish_flash(mishap)
    }

    pub fn settle(&mut self) {
        let rests = (0..100_000).any(|_| !self.step());
        assert!(rests, "the gateway does not come to rest");
    }
}
