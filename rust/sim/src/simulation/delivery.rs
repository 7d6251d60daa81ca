//! From the end of a frame to those who receive it.

use std::rc::Rc;

use fieldspan_canopen::CanFrame;
use fieldspan_canopen::objects::SYNC_ID;
use fieldspan_od::Address;
use fieldspan_plant::build::Frame;

use super::Simulation;
use crate::agenda::Due;
use crate::can_bus::{Fault, Sent};
use crate::sighting::Seen;
use crate::world::{Audience, Medium};
use crate::{BusFault, Captured, Happening, Packet};

impl Simulation {
    pub(super) fn end_frame(&mut self, network: usize) {
        match &mut self.world.networks[network].medium {
            Medium::Hub { frames, .. } => {
                if let Some((sender, frame)) = frames.pop_front() {
                    self.carry(network, sender, Packet::Ethernet(frame));
                }
            }
            Medium::Can { bus, .. } => {
                if let Some(sent) = bus.finish() {
                    let is_readable = bus.can_carry(&sent.frame);
                    let sender = self.world.networks[network].members[sent.seat];
                    if let Some(fault) = self.bus_fault(network, &sent) {
                        self.world.note(sender, Happening::Bus(fault));
                    }
                    if is_readable {
                        let seen = match (sent.frame.id, sent.frame.payload()) {
                            (id @ 0x701..=0x77F, [0]) => Seen::SentBootUp { node: id as u8 },
                            (id, _) => Seen::Sent {
                                id,
                                queued: sent.queued,
                            },
                        };
                        self.world.see(sender, seen);
                        self.carry(network, sender, Packet::Can(sent.frame));
                    }
                    if sent.unblocks {
                        self.call(sender, |it, port, wire| it.can_ready(port, wire));
                    }
                }
                self.world
                    .schedule(self.world.now, Due::Arbitrate { network });
            }
        }
    }

    fn bus_fault(&self, network: usize, sent: &Sent) -> Option<BusFault> {
        let id = sent.frame.id;
        let &Fault::SharedWith(seat) = sent.fault.as_ref()? else {
            return Some(BusFault::FdOnClassic { id });
        };
        let seats = &self.world.networks[network].members;
        let [first, second] = [seat, sent.seat].map(|it| &self.members()[seats[it]]);
        // Flying managers take turns with NMT, SYNC, TIME, SDO requests and their negotiation.
        let is_turn =
            matches!(id, 0..=0x80 | 0x100 | 0x601..=0x67F) && first.manages && second.manages;
        // A gateway that consumes SYNC, and so has no flag in 1005h, sends one when it misses them.
        let actor = &self.actors[second.actor];
        let port = seats[sent.seat] - actor.first_member;
        let sync_id = actor.participant.read(port, Address::new(SYNC_ID, 0));
        let is_last_sync = second.is_port() && sync_id == Ok(id.into());
        let first = first.name.clone();
        (!is_turn && !is_last_sync).then_some(BusFault::DuplicateSender { id, first })
    }

    pub(super) fn deliver(&mut self, network: usize, sender: usize, packet: Packet) {
        match &packet {
            Packet::Can(frame) => self.deliver_can(network, sender, frame),
            Packet::Ethernet(frame) => self.deliver_ethernet(network, sender, frame),
        }
        self.world.networks[network].traffic.frames += 1;
        let time = self.now();
        if let Some(frames) = &mut self.world.frames {
            frames.push(Captured {
                time,
                network,
                sender,
                packet,
            });
        }
    }

    fn deliver_ethernet(&mut self, network: usize, sender: usize, frame: &[u8]) {
        for seat in 0..self.world.networks[network].members.len() {
            let member = self.world.networks[network].members[seat];
            let receiver = &self.members()[member];
            // A MAC takes multicasts and its own address.
            let is_addressed = frame[0] & 1 != 0 || frame.starts_with(&receiver.mac);
            if member != sender && receiver.is_connected() && is_addressed {
                self.call(member, |it, port, wire| {
                    it.receive_ethernet(port, frame, wire)
                });
            }
        }
    }

    fn deliver_can(&mut self, network: usize, sender: usize, frame: &CanFrame) {
        let (audience, id) = (self.audience(network, frame), frame.id);
        for &member in audience.members.iter() {
            if member != sender
                && self.members()[member].is_connected()
                && (!audience.is_of_pdo || self.hears_pdo(member, id))
            {
                self.call(member, |it, port, wire| it.receive_can(port, frame, wire));
            }
        }
    }

    fn hears_pdo(&self, member: usize, id: u32) -> bool {
        let actor = &self.actors[self.members()[member].actor];
        actor.participant.hears_pdo(member - actor.first_member, id)
    }

    /// Most frames are PDOs for one node, so a large plant is much faster for not troubling the rest.
    fn audience(&mut self, network: usize, frame: &CanFrame) -> Audience {
        let id = (!frame.is_remote()).then_some(frame.id);
        let wires = &self.world.networks[network];
        if let Some(known) = wires.audiences.get(&id) {
            return known.clone();
        }
        let pdos = &self.build.networks[network].pdos;
        let is_of_pdo = id.and_then(|it| it.try_into().ok()).is_some_and(|id| {
            pdos.binary_search_by_key(&Frame::Can(id), |it| it.frame)
                .is_ok()
        });
        let may_hear = |&member: &usize| {
            let participant = &self.actors[self.members()[member].actor].participant;
            match is_of_pdo {
                true => !participant.announces_new_pdos() || self.hears_pdo(member, frame.id),
                false => id.is_none_or(|it| participant.hears_service(it)),
            }
        };
        let members: Rc<[usize]> = wires.members.iter().copied().filter(may_hear).collect();
        let audience = Audience { is_of_pdo, members };
        // A fuzzer has no end of 29-bit IDs.
        if frame.id <= 0x7FF {
            let known = &mut self.world.networks[network].audiences;
            known.insert(id, audience.clone());
        }
        audience
    }
}
