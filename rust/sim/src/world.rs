//! The clock, the agenda and the wires: all that lies between the participants.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::Finding;
use fieldspan_od::{Address, Instant};
use fieldspan_powerlink::frame::{MIN_LEN, Mac};
use rustc_hash::FxHashMap;

use crate::agenda::{Agenda, Due};
use crate::can_bus::CanBus;
use crate::sighting::{Cause, Seen, Sighting};
use crate::{BootTime, Captured, Change, Happening, LogEntry, LogLine, Member, Probe, Traffic};

pub type Nanos = u64;
pub const MILLI: Nanos = 1_000_000;
pub const SECOND: Nanos = 1_000_000_000;
pub const NEVER: Nanos = Nanos::MAX;

/// At 100 Mbit/s.
const ETHERNET_BYTE: Nanos = 80;
const PREAMBLE_AND_FCS: usize = 8 + 4;
const ETHERNET_GAP: Nanos = 12 * ETHERNET_BYTE;

pub fn nanos(time: Duration) -> Nanos {
    time.as_nanos().try_into().unwrap_or(NEVER)
}

pub fn deadline(instant: Instant) -> Nanos {
    instant.as_micros().saturating_mul(1000)
}

/// From a frame's first bit to its last.
pub fn ethernet_time(len: usize) -> Nanos {
    (len.max(MIN_LEN) + PREAMBLE_AND_FCS) as Nanos * ETHERNET_BYTE
}

pub enum Medium {
    /// `active` while an arbitration or the end of a frame is in the queue.
    Can { bus: CanBus, active: bool },
    /// Senders defer to one another in order, so nothing collides.
    Hub {
        frames: VecDeque<(usize, Vec<u8>)>,
        free_at: Nanos,
    },
}

/// The members that may have a use for a CAN frame, by seat.
#[derive(Clone)]
pub struct Audience {
    pub is_of_pdo: bool,
    pub members: Rc<[usize]>,
}

pub struct Network {
    pub medium: Medium,
    /// By seat.
    pub members: Vec<usize>,
    /// Those worked out so far, by CAN-ID. Remote frames share `None`.
    pub audiences: FxHashMap<Option<u32>, Audience>,
    pub traffic: Traffic,
    pub boot: Option<BootTime>,
}

#[derive(Default)]
pub struct World {
    pub now: Nanos,
    agenda: Agenda,
    pub networks: Vec<Network>,
    pub members: Vec<Member>,
    pub log: Vec<LogEntry>,
    pub lines: Vec<LogLine>,
    pub frames: Option<Vec<Captured>>,
    pub changes: Option<Vec<Change>>,
    pub sightings: Option<Vec<Sighting>>,
}

impl World {
    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.now)
    }

    pub fn schedule(&mut self, time: Nanos, due: Due) {
        self.agenda.add(time, due);
    }

    /// Moves the clock to the next event, unless that comes after `limit`.
    pub fn next(&mut self, limit: Nanos) -> Option<Due> {
        let (time, due) = self.agenda.take(limit)?;
        self.now = time;
        Some(due)
    }

    pub fn see(&mut self, member: usize, what: Seen) {
        if let Some(sightings) = &mut self.sightings {
            let time = self.now;
            sightings.push(Sighting { time, member, what });
        }
    }

    pub fn note(&mut self, member: usize, what: Happening) {
        if let Some(seen) = what.seen() {
            self.see(member, seen);
        }
        if let Some(status) = what.status() {
            self.members[member].status = status;
            if status.is_operational()
                && !std::mem::replace(&mut self.members[member].has_run, true)
            {
                let (took, network) = (
                    self.time(),
                    &mut self.networks[self.members[member].network],
                );
                if network.members.iter().all(|&it| self.members[it].has_run) {
                    network.boot = Some(BootTime {
                        took,
                        traffic: network.traffic,
                    });
                }
            }
        }
        self.record(member, Some(what), None);
    }

    fn record(&mut self, member: usize, what: Option<Happening>, finding: Option<Finding>) {
        let time = self.time();
        self.log
            .extend(what.clone().map(|what| LogEntry { time, member, what }));
        self.lines.push(LogLine {
            time,
            member,
            what,
            finding,
        });
    }

    /// Tells a member's bus that its cable or its power has changed.
    pub fn rewire(&mut self, member: usize) {
        let Member {
            powered: is_powered,
            plugged: is_plugged,
            ..
        } = self.members[member];
        self.see(
            member,
            Seen::Wiring {
                is_powered,
                is_plugged,
            },
        );
        let member = &self.members[member];
        if let Medium::Can { bus, .. } = &mut self.networks[member.network].medium {
            match member.powered {
                true => bus.connect(member.seat, member.plugged),
                false => bus.switch_off(member.seat),
            }
        }
        self.rouse(member.network);
    }

    fn rouse(&mut self, network: usize) {
        if let Medium::Can { active, .. } = &mut self.networks[network].medium
            && !std::mem::replace(active, true)
        {
            self.schedule(self.now, Due::Arbitrate { network });
        }
    }

    pub fn arbitrate(&mut self, network: usize) {
        let Network {
            medium, traffic, ..
        } = &mut self.networks[network];
        let Medium::Can { bus, active } = medium else {
            return;
        };
        match bus.arbitrate() {
            Some(length) => {
                traffic.busy += Duration::from_nanos(length);
                self.schedule(self.now + length, Due::FrameEnd { network });
            }
            None => *active = false,
        }
    }
}

/// The world as one participant sees it. Its ports are consecutive members.
pub struct Wire<'a> {
    pub world: &'a mut World,
    pub first_member: usize,
}

impl Wire<'_> {
    pub fn now(&self) -> Instant {
        Instant::from_micros(self.world.now / 1000)
    }

    pub fn mac(&self, port: usize) -> Mac {
        self.world.members[self.first_member + port].mac
    }

    pub fn note(&mut self, port: usize, what: Happening) {
        self.world.note(self.first_member + port, what);
    }

    pub fn note_finding(&mut self, port: usize, finding: Finding) {
        let what = finding.event().map(Happening::Stack);
        self.world
            .record(self.first_member + port, what, Some(finding));
    }

    pub fn changed(&mut self, port: usize, address: Address, value: u64) {
        let (time, member) = (self.world.time(), self.first_member + port);
        if let Some(changes) = &mut self.world.changes {
            let probe = Probe { member, address };
            changes.push(Change { time, probe, value });
        }
    }

    pub fn see(&mut self, port: usize, what: Seen) {
        self.world.see(self.first_member + port, what);
    }

    /// As [`Self::changed`], for a node that has no entries but the ends of its links.
    pub fn applied(&mut self, port: usize, address: Address, value: u64, by: Cause) {
        self.changed(port, address, value);
        self.see(port, Seen::Applied { address, value, by });
    }

    /// The port may hear PDOs that it did not hear before.
    pub fn announce_new_pdos(&mut self, port: usize) {
        let network = self.world.members[self.first_member + port].network;
        self.world.networks[network].audiences.clear();
    }

    pub fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        let Member { network, seat, .. } = self.world.members[self.first_member + port];
        let Medium::Can { bus, .. } = &mut self.world.networks[network].medium else {
            return false;
        };
        let taken = bus.offer(seat, frame, self.world.now);
        self.world.rouse(network);
        taken
    }

    /// Returns when the frame will have ended.
    pub fn send_ethernet(&mut self, port: usize, frame: &[u8]) -> Nanos {
        self.answer_after(0, port, frame)
    }

    /// The same for a frame that starts some time from now.
    pub fn answer_after(&mut self, latency: Nanos, port: usize, frame: &[u8]) -> Nanos {
        let (now, sender) = (self.world.now + latency, self.first_member + port);
        let Member {
            network, plugged, ..
        } = self.world.members[sender];
        let Network {
            medium, traffic, ..
        } = &mut self.world.networks[network];
        let length = ethernet_time(frame.len());
        let (Medium::Hub { frames, free_at }, true) = (medium, plugged) else {
            return now + length;
        };
        let end = now.max(*free_at) + length;
        *free_at = end + ETHERNET_GAP;
        traffic.busy += Duration::from_nanos(length + ETHERNET_GAP);
        frames.push_back((sender, frame.to_vec()));
        self.world.schedule(end, Due::FrameEnd { network });
        end
    }
}
