//! The configuration manager: a node that lacks its configuration gets its concise DCF.

use fieldspan_od::concise::{ConciseDcf, Record};
use fieldspan_od::{Abort, Address, DataType, Direction, Pipe, Refusal, bits};

use super::boot_slave::{BootSlave, Outcome, Progress, Stage, read, write};
use super::comparison::Comparison;
use super::managed::Managed;
use super::managed::assignment::RESTORE;
use super::{BootFailure, Context, Finding};
use crate::cob_id::{self, INVALID, NO_REMOTE};
use crate::{Host, NmtCommand, objects, pdo};

/// Objects of the node.
const STORE_PARAMETERS: u16 = 0x1010;
const RESTORE_DEFAULTS: u16 = 0x1011;
const VERIFY_CONFIGURATION: u16 = 0x1020;
/// The sub-index of 1011h for the communication parameters.
const COMMUNICATION: u8 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum ConfigurationStage {
    CheckDate,
    CheckTime,
    Prepare,
    Write,
    StampDate,
    StampTime,
    Save,
}
use ConfigurationStage::*;

/// The COB-ID that the node's PDO at `index` has, if it tells.
#[derive(Clone, Copy)]
pub(super) struct Present {
    pub index: u16,
    pub id: Option<u32>,
}

impl Present {
    pub const UNREAD: Self = Self { index: 0, id: None };

    /// The next value on the way to the one that is wanted. A valid PDO refuses another CAN-ID, and a
    /// device may refuse a change of the bit that rules remote frames out.
    fn step_towards(self, wanted: u32) -> Option<u32> {
        let Some(present) = self.id else {
            return Some(wanted);
        };
        let wanted = wanted & !NO_REMOTE | present & NO_REMOTE;
        match cob_id::is_valid(present) {
            true => (present != wanted).then_some(present | INVALID),
            false => cob_id::is_valid(wanted).then_some(wanted),
        }
    }
}

pub(super) fn is_cob_id(address: Address) -> bool {
    matches!(address.index, 0x1400..0x1600 | 0x1800..0x1A00) && address.sub == pdo::COB_ID
}

/// The linker writes these unasked, and a device that is not as its file says works without them.
fn is_precaution(address: Address) -> bool {
    matches!(
        (address.index, address.sub),
        (objects::ERROR_BEHAVIOUR, 1) | (0x1800..0x1A00, pdo::INHIBIT_TIME)
    )
}

pub(super) fn is_absent(abort: Abort) -> bool {
    matches!(abort, Abort::NO_OBJECT | Abort::NO_SUB_INDEX)
}

/// The COB-ID of a PDO, if that is what a record writes.
fn cob_id_in(record: &Record) -> Option<u32> {
    let bytes = record.data.try_into().ok();
    bytes
        .filter(|_| is_cob_id(record.address))
        .map(u32::from_le_bytes)
}

impl BootSlave {
    pub(super) fn ask_configuration(
        &mut self,
        stage: ConfigurationStage,
        pipe: &mut Pipe,
        managed: &Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        let own = Address::new(objects::CONCISE_DCF, managed.node);
        let file = cx.list(own.index, own.sub);
        let stamp = |sub| expected_stamp(sub, managed, cx);
        let is_stamped = || stamp(1) | stamp(2) != 0;
        let file_writes = |index| {
            let writes = |file: ConciseDcf| file.records().any(|it| it.address.index == index);
            ConciseDcf::parse(file).is_ok_and(writes)
        };
        let mut write_u32 = |index, sub, bytes: [u8; 4]| {
            write(
                pipe,
                Address::new(index, sub),
                &bytes,
                Some(DataType::UNSIGNED32),
            );
        };
        match stage {
            CheckDate if managed.updating => return Some(Progress::Updated),
            CheckDate if managed.forced || managed.restored || !is_stamped() => self.go(Prepare),
            CheckDate => read(pipe, Address::new(VERIFY_CONFIGURATION, 1)),
            CheckTime => read(pipe, Address::new(VERIFY_CONFIGURATION, 2)),
            Prepare => {
                if let Err(abort) = ConciseDcf::parse(file) {
                    return refused(own, abort);
                }
                let sub = cx.parameter(objects::RESTORE_CONFIGURATION, managed.node) as u8;
                if managed.has(RESTORE) && sub != 0 && !managed.restored {
                    write_u32(RESTORE_DEFAULTS, sub, *b"load");
                } else {
                    (self.count, self.is_up_to_date, self.has_stalled) = (0, false, false);
                    self.begin_list(Stage::Configuration(Write));
                }
            }
            Write => match self.record(file) {
                Some(record) => self.write_record(&record, pipe),
                None if is_stamped() && !file_writes(VERIFY_CONFIGURATION) => self.go(StampDate),
                None => self.configured(),
            },
            StampDate => write_u32(VERIFY_CONFIGURATION, 1, stamp(1).to_le_bytes()),
            StampTime => write_u32(VERIFY_CONFIGURATION, 2, stamp(2).to_le_bytes()),
            Save => write_u32(STORE_PARAMETERS, 1, *b"save"),
        }
        None
    }

    pub(super) fn configure(
        &mut self,
        stage: ConfigurationStage,
        (direction, address): (Direction, Address),
        outcome: Outcome,
        managed: &mut Managed,
        cx: &mut Context<impl Host>,
    ) -> Option<Progress> {
        match (stage, outcome) {
            (CheckDate | CheckTime, _)
                if outcome != Ok(expected_stamp(address.sub, managed, cx)) =>
            {
                self.go(Prepare)
            }
            (CheckDate, _) => self.go(CheckTime),
            (CheckTime, _) => {
                self.is_up_to_date = true;
                self.begin_list(Stage::Comparison(Comparison::Written));
            }
            (Write, Err(abort)) if is_precaution(address) && abort != Abort::TIMEOUT => {
                self.position = self
                    .record(cx.list(objects::CONCISE_DCF, managed.node))?
                    .end as u32;
                let (node, refusal) = (managed.node, Refusal { address, abort });
                cx.host
                    .notify_finding(Finding::NodeUnchecked { node, refusal });
            }
            (Write, _) => {
                let record = self.record(cx.list(objects::CONCISE_DCF, managed.node))?;
                return match direction {
                    Direction::Read => self.take_cob_id(&record, outcome),
                    _ => self.wrote(managed.node, &record, outcome),
                };
            }
            (Prepare, Err(abort)) | (_, Err(abort @ Abort::TIMEOUT)) => {
                return refused(address, abort);
            }
            (Prepare, Ok(_)) => {
                managed.restored = true;
                return Some(Progress::Reset(match address.sub {
                    COMMUNICATION => NmtCommand::ResetCommunication,
                    _ => NmtCommand::ResetNode,
                }));
            }
            (StampDate, Ok(_)) => self.go(StampTime),
            (StampTime, Ok(_)) => self.go(Save),
            // A node that cannot keep its configuration simply gets it at every boot.
            (StampDate | StampTime | Save, _) => self.configured(),
        }
        None
    }

    fn write_record(&mut self, record: &Record, pipe: &mut Pipe) {
        let Some(wanted) = cob_id_in(record) else {
            return write(pipe, record.address, record.data, None);
        };
        if self.present.index != record.address.index {
            return read(pipe, record.address);
        }
        match self.present.step_towards(wanted) {
            Some(next) => write(pipe, record.address, &next.to_le_bytes(), None),
            None => self.position = record.end as u32,
        }
    }

    fn take_cob_id(&mut self, record: &Record, outcome: Outcome) -> Option<Progress> {
        let id = match outcome {
            Err(Abort::TIMEOUT) => return refused(record.address, Abort::TIMEOUT),
            // A PDO that the device lacks is as good as off.
            Err(abort) if is_absent(abort) => Some(INVALID),
            _ => outcome.ok(),
        };
        let index = record.address.index;
        self.present = Present { index, id };
        None
    }

    fn wrote(&mut self, node: u8, record: &Record, outcome: Outcome) -> Option<Progress> {
        let id = cob_id_in(record).and_then(|wanted| self.present.step_towards(wanted));
        let address = record.address;
        match outcome {
            Err(abort) if record.data.len() > 4 => return refused(address, abort),
            Err(abort) => {
                let value = id.unwrap_or(bits::from_le(record.data) as u32);
                let refusal = Refusal { address, abort };
                return Some(Progress::Rejected(Finding::ValueRefused {
                    node,
                    refusal,
                    value,
                }));
            }
            Ok(_) if id.is_some() && self.present.id.is_some() => self.present.id = id,
            Ok(_) => self.position = record.end as u32,
        }
        self.count = self.count.saturating_add(1);
        None
    }

    pub(super) fn go(&mut self, stage: ConfigurationStage) {
        self.stage = Stage::Configuration(stage);
    }

    fn configured(&mut self) {
        self.begin_list(Stage::Comparison(match self.has_stalled {
            true => Comparison::Written,
            false => Comparison::Unwritten,
        }));
    }
}

/// What this sub-index of the node's 1020h should hold.
fn expected_stamp(sub: u8, managed: &Managed, cx: &Context<impl Host>) -> u32 {
    let index = objects::EXPECTED_CONFIGURATION_DATE - 1 + u16::from(sub);
    cx.parameter(index, managed.node)
}

pub(super) fn refused(address: Address, abort: Abort) -> Option<Progress> {
    let failure = BootFailure::ConfigurationRefused { address, abort };
    Some(Progress::Failed(failure))
}
