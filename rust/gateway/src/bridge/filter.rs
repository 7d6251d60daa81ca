//! Which sides get which PDOs, and the scan of RPDO parameters that finds out.
//!
//! A side gets every PDO unless all nodes heard or expected there have been scanned.

use fieldspan_canopen::cob_id;
use fieldspan_canopen::objects::{RPDO_COMMUNICATION, RPDO_MAPPING};
use fieldspan_canopen::pdo::COB_ID;
use fieldspan_od::{Abort, Address, DataType, Duration, Instant, Phase, Pipe, bits};

use super::BridgeEvent;
use super::directory::Directory;
use super::objects::{self, EXPECTED_NODES, HEARD_NODES, SCANNED_NODES, WANTED_IDS};
use super::sides::{Sides, each};
use super::transfer::Step;
use super::transfers::Transfers;
use crate::traffic::PDO_IDS;

const ROUTES: usize = (PDO_IDS.end - PDO_IDS.start) as usize;
/// Leaves a manager time to boot a new node first. Also the pause after a failed scan.
const SCAN_DELAY: Duration = Duration::from_millis(2000);

#[repr(C)]
pub(super) struct Filter {
    unsaved: u8,
    /// The node being scanned, or else the last one.
    node: u8,
    /// The transfer in use plus one, or 0.
    slot: u8,
    scanning: bool,
    index: u16,
    found: u16,
    /// When to look for something to scan or to store; zero if there is nothing.
    due: Instant,
    /// For each PDO CAN-ID, one bit for each side that gets it.
    routes: [u8; ROUTES],
}

impl Filter {
    pub const fn new() -> Self {
        Self {
            routes: [0; ROUTES],
            due: Instant::ZERO,
            unsaved: 0,
            node: 0,
            slot: 0,
            scanning: false,
            index: 0,
            found: 0,
        }
    }

    pub fn clear(&mut self) {
        (self.due, self.unsaved, self.slot, self.scanning) = (Instant::ZERO, 0, 0, false);
    }

    /// The sides that get this CAN-ID, if it is a PDO's.
    #[inline(always)]
    pub fn route(&self, id: u32) -> Option<u8> {
        self.routes
            .get(id.wrapping_sub(PDO_IDS.start) as usize)
            .copied()
    }

    /// Compiles the routes from the dictionaries, and plans a look for nodes to scan.
    pub fn refresh(&mut self, sides: &mut Sides<'_, '_>) {
        self.routes.fill(0);
        for side in each(sides.members) {
            let words =
                |index| [1, 2, 3, 4].map(|sub| sides.parameter(side, Address::new(index, sub)));
            let scanned = words(SCANNED_NODES);
            let all_scanned = |index| {
                words(index)
                    .iter()
                    .zip(scanned)
                    .all(|(nodes, scanned)| nodes & !scanned == 0)
            };
            let complete =
                scanned != [0; 4] && all_scanned(HEARD_NODES) && all_scanned(EXPECTED_NODES);
            let scans = sides.parameter(side, objects::SCAN) != 0;
            for (sub, routes) in (1..).zip(self.routes.chunks_mut(32)) {
                let wanted = if scans && complete {
                    sides.parameter(side, Address::new(WANTED_IDS, sub))
                } else {
                    u32::MAX
                };
                (0..)
                    .zip(routes)
                    .for_each(|(bit, route)| *route |= ((wanted >> bit) as u8 & 1) << side);
            }
            if scans && self.due == Instant::ZERO {
                self.due = sides.now + SCAN_DELAY;
            }
        }
        // The answers on a second SDO channel are no PDOs, whatever their CAN-ID.
        for side in each(sides.members) {
            for node in 1..=127 {
                let ids = sides.parameter(side, Address::new(objects::SECOND_CHANNEL, node));
                let response = u32::from(cob_id::can_id(ids >> 16)).wrapping_sub(PDO_IDS.start);
                if let Some(route) = self.routes.get_mut(response as usize) {
                    *route = 0;
                }
            }
        }
    }

    /// Follows a client that gives a node's RPDO a CAN-ID, so that the table does not go out of date.
    pub fn note_write(
        &mut self,
        side: u8,
        address: Address,
        value: u32,
        sides: &mut Sides<'_, '_>,
    ) {
        let is_rpdo_id =
            (RPDO_COMMUNICATION..RPDO_MAPPING).contains(&address.index) && address.sub == COB_ID;
        if is_rpdo_id && sides.parameter(side, objects::SCAN) != 0 && self.want(side, value, sides)
        {
            self.refresh(sides);
        }
    }

    /// Tells whether the side has a new CAN-ID to receive.
    fn want(&mut self, side: u8, cob_id: u32, sides: &mut Sides<'_, '_>) -> bool {
        // Valid and 11 bits long; the bit between those two has no meaning in an RPDO.
        let id = cob_id & !cob_id::NO_REMOTE;
        let is_new =
            PDO_IDS.contains(&id) && sides.set_bit(side, WANTED_IDS, id - PDO_IDS.start, true);
        self.unsaved |= u8::from(is_new) << side;
        is_new
    }

    /// Takes the scan one read further, and tells whether it moved.
    pub fn advance(
        &mut self,
        transfers: &mut Transfers,
        directory: &Directory,
        sides: &mut Sides<'_, '_>,
    ) -> bool {
        if let Some(transfer) = transfers
            .all
            .get_mut(usize::from(self.slot).wrapping_sub(1))
        {
            let pipe: &mut Pipe = &mut transfer.pipe;
            if pipe.data().len() > 4 {
                pipe.abort(Abort::TOO_LONG);
            }
            let outcome = match pipe.phase() {
                _ if transfer.step != Step::Waiting => return false,
                Phase::Done => Ok(bits::from_le(pipe.data()) as u32),
                Phase::Aborted(abort) => Err(abort),
                _ => return false,
            };
            (transfer.step, self.slot) = (Step::Free, 0);
            self.conclude(transfer.target, outcome, sides);
            return true;
        }
        if !self.scanning && !self.begin(directory, sides) {
            return false;
        }
        let Some(side) = directory.side_of(self.node) else {
            self.pause(sides.now);
            return false;
        };
        let Some((slot, transfer)) = transfers
            .free_slot()
            .and_then(|slot| Some((slot, transfers.all.get_mut(slot)?)))
        else {
            return false;
        };
        transfer.claim(sides.now, None, self.node, side);
        transfer
            .pipe
            .request_read(Address::new(self.index, COB_ID), Some(DataType::UNSIGNED32));
        self.slot = slot as u8 + 1;
        true
    }

    /// Picks the next node to scan. Once there is none, stores what has been found.
    fn begin(&mut self, directory: &Directory, sides: &mut Sides<'_, '_>) -> bool {
        if self.due == Instant::ZERO || sides.now < self.due {
            return false;
        }
        let unscanned = |&node: &u8| {
            directory
                .side_of(node)
                .filter(|_| directory.heard.contains(node))
                .is_some_and(|side| {
                    sides.parameter(side, objects::SCAN) != 0
                        && !sides.bit(side, SCANNED_NODES, node.into())
                })
        };
        let next = (1..=128)
            .map(|step: u8| self.node.wrapping_add(step) % 128)
            .find(unscanned);
        if let Some(node) = next {
            (self.scanning, self.node, self.index, self.found) =
                (true, node, RPDO_COMMUNICATION, 0);
            return true;
        }
        self.save(sides);
        self.due = Instant::ZERO;
        false
    }

    fn save(&mut self, sides: &mut Sides<'_, '_>) {
        for side in each(core::mem::take(&mut self.unsaved)) {
            // A gateway with no storage scans again after a restart.
            _ = (sides.ports).save(sides.port(side), SCANNED_NODES..=WANTED_IDS, sides.cx);
        }
    }

    /// Devices leave gaps between their RPDOs, so all 512 are asked for.
    fn conclude(&mut self, side: u8, outcome: Result<u32, Abort>, sides: &mut Sides<'_, '_>) {
        match outcome {
            Ok(cob_id) => {
                self.found += u16::from(cob_id & cob_id::INVALID == 0);
                self.want(side, cob_id, sides);
            }
            Err(Abort::NO_OBJECT | Abort::NO_SUB_INDEX) => {}
            Err(_) => {
                // This node may never answer, and must not keep the others' results from being stored.
                self.save(sides);
                return self.pause(sides.now);
            }
        }
        self.index += 1;
        if self.index == RPDO_MAPPING {
            self.scanning = false;
            self.unsaved |= 1 << side;
            sides.set_bit(side, SCANNED_NODES, self.node.into(), true);
            sides.notify(
                side,
                BridgeEvent::Scanned {
                    node: self.node,
                    rpdos: self.found,
                },
            );
            self.refresh(sides);
        }
    }

    fn pause(&mut self, now: Instant) {
        (self.scanning, self.due) = (false, now + SCAN_DELAY);
    }

    pub fn deadline(&self) -> Instant {
        if self.scanning || self.due == Instant::ZERO {
            Instant::NEVER
        } else {
            self.due
        }
    }
}
