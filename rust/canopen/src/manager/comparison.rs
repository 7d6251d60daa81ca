//! What the manager has not written in this boot, it reads back before it relies on it.

use fieldspan_od::concise::{self, Record};
use fieldspan_od::{Abort, Address, Direction, Pipe, Refusal, bits};

use super::boot_slave::{BootSlave, Outcome, Progress, Stage, read, read_sized, write};
use super::configuration::{ConfigurationStage, Present, is_absent, is_cob_id, refused};
use super::managed::assignment::MAY_BOOT;
use super::managed::{Job, Managed};
use super::{Context, Finding};
use crate::cob_id::{self, INVALID, NO_REMOTE};
use crate::{Host, NmtCommand, objects, pdo};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Comparison {
    /// The concise DCF of a node that seems to have it already.
    Written,
    /// The list in 2420h.
    Unwritten,
    /// A record of that list with no value: the PDOs from this index on, which the node's file lacks.
    Unlisted(u16),
}
use Comparison::*;

impl Comparison {
    fn list<'a>(self, managed: &Managed, cx: &'a Context<impl Host>) -> &'a [u8] {
        let index = match self {
            Written => objects::CONCISE_DCF,
            _ => objects::EXPECTED_PDOS,
        };
        cx.list(index, managed.node)
    }
}

impl BootSlave {
    pub(super) fn ask_comparison(
        &mut self,
        stage: Comparison,
        pipe: &mut Pipe,
        managed: &Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        let list = stage.list(managed, cx);
        match (stage, self.record(list)) {
            (Written, None) => self.begin_list(Stage::Comparison(Unwritten)),
            (_, None) if self.job != Job::None => return Some(Progress::JobDone),
            (_, None) if !managed.has(MAY_BOOT) => self.begin_list(Stage::ValuesOnLoss),
            (_, None) if managed.kept => return Some(Progress::MayBeRunning),
            (_, None) => {
                let entries = (!self.is_up_to_date).then_some(self.count);
                return Some(Progress::Configured { entries });
            }
            (Written, Some(record)) if !matters(&record) || is_overwritten(&record, list) => {
                self.position = record.end as u32;
            }
            (Unwritten, Some(record)) if record.data.is_empty() => {
                self.stage = Stage::Comparison(Unlisted(record.address.index));
            }
            (Unlisted(index), _) => {
                let address = Address::new(index, pdo::COB_ID);
                match self.present.id.filter(|_| self.present.index == index) {
                    Some(id) => write(pipe, address, &(id | INVALID).to_le_bytes(), None),
                    None => read(pipe, address),
                }
            }
            (_, Some(record)) => read_sized(pipe, record.address, record.data.len()),
        }
        None
    }

    pub(super) fn compare(
        &mut self,
        stage: Comparison,
        (direction, address): (Direction, Address),
        outcome: Outcome,
        managed: &mut Managed,
        cx: &mut Context<impl Host>,
    ) -> Option<Progress> {
        let record = self.record(stage.list(managed, cx))?;
        let (expected, end) = (bits::from_le(record.data) as u32, record.end as u32);
        // Some devices answer with four bytes, whatever the type.
        let spare = 8 * 4u32.saturating_sub(record.data.len() as u32) % 32;
        let outcome = outcome.map(|actual| actual << spare >> spare);
        let (node, index) = (managed.node, address.index);
        let runs = managed.kept || self.job != Job::None;
        let stray = self.present.id.map(|id| id & !NO_REMOTE);
        let is_harmful = || stray.is_some_and(|id| cx.tpdos.sends(id) || cx.rpdos.listens_to(id));
        match (stage, outcome) {
            // Its heartbeat decides whether it is lost.
            (_, Err(Abort::TIMEOUT)) if self.job != Job::None => {
                return Some(Progress::JobDone);
            }
            (Unlisted(_), Ok(id)) if direction == Direction::Read && cob_id::is_valid(id) => {
                let id = Some(id);
                self.present = Present { index, id };
                return None;
            }
            (Unlisted(_), Ok(_)) if is_cob_id(Address::new(index.wrapping_add(1), address.sub)) => {
                self.stage = Stage::Comparison(Unlisted(index + 1));
                return None;
            }
            (Unlisted(_), Err(abort)) if direction == Direction::Write && is_harmful() => {
                return refused(address, abort);
            }
            (Unlisted(_), Ok(_)) => {}
            (Unlisted(_), Err(abort))
                if direction == Direction::Read && abort != Abort::TIMEOUT => {}
            (Written | Unwritten, Err(Abort::TIMEOUT)) => return refused(address, Abort::TIMEOUT),
            (_, Ok(actual)) if agree(address, expected, actual) => {}
            (Written, Err(abort)) if is_absent(abort) && agree(address, expected, INVALID) => {}
            (Written, Ok(_)) if runs => {
                managed.forced = true;
                return Some(Progress::Reset(NmtCommand::ResetCommunication));
            }
            (Written, _) if !runs => {
                self.go(ConfigurationStage::Prepare);
                return None;
            }
            (_, Ok(actual)) => {
                return Some(Progress::Rejected(Finding::WrongPdo {
                    node,
                    address,
                    expected,
                    actual,
                }));
            }
            (_, Err(abort)) => {
                let refusal = Refusal { address, abort };
                cx.host
                    .notify_finding(Finding::NodeUnchecked { node, refusal });
            }
        }
        self.position = end;
        if stage != Written {
            self.stage = Stage::Comparison(Unwritten);
        }
        None
    }
}

/// Whether an entry decides what a PDO means, or how the node notices that we are gone. Times of PDOs
/// are left out, since a device may round them.
fn matters(record: &Record) -> bool {
    let Address { index, sub } = record.address;
    let is_relied_on = match index {
        0x1400..0x1600 | 0x1800..0x1A00 => sub <= pdo::TRANSMISSION_TYPE,
        0x1600..0x1800 | 0x1A00..0x1C00 => true,
        objects::GUARD_TIME | objects::LIFE_TIME_FACTOR | objects::ERROR_BEHAVIOUR => true,
        _ => matches!(
            index,
            objects::CONSUMER_HEARTBEAT | objects::PRODUCER_HEARTBEAT
        ),
    };
    is_relied_on && (1..=4).contains(&record.data.len())
}

fn is_overwritten(record: &Record, list: &[u8]) -> bool {
    let next = |last: &Record| concise::record_at(list, last.end);
    core::iter::successors(next(record), next).any(|later| later.address == record.address)
}

fn agree(address: Address, expected: u32, actual: u32) -> bool {
    match (address.index, address.sub) {
        _ if is_cob_id(address) => {
            expected & actual & INVALID != 0 || (expected ^ actual) & !NO_REMOTE == 0
        }
        // What a TPDO carries after the entries that we know does no harm.
        (0x1A00..0x1C00, 0) if expected != 0 => actual >= expected,
        _ => actual == expected,
    }
}
