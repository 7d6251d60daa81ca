//! The configuration manager: a node that lacks its configuration gets its concise DCF.

use fieldspan_od::concise::{self, ConciseDcf};
use fieldspan_od::{Abort, Address, DataType, Dictionary, Pipe};

use super::dialogue::{Dialogue, Outcome, Progress, Stage, read, write};
use super::managed::Managed;
use super::managed::assignment::RESTORE;
use super::{BootFailure, Context};
use crate::{Host, NmtCommand, objects};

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

impl Dialogue {
    pub(super) fn ask_configuration(
        &mut self,
        stage: ConfigurationStage,
        pipe: &mut Pipe,
        managed: &Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        let own = Address::new(objects::CONCISE_DCF, managed.node);
        let file = cx.host.dictionary().bytes(own);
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
                    (self.position, self.count) = (ConciseDcf::FIRST as u32, 0);
                    self.go(Write);
                }
            }
            Write => match concise::record_at(file, self.position as usize) {
                Some(record) => write(pipe, record.address, record.data, None),
                None if is_stamped() && !file_writes(VERIFY_CONFIGURATION) => self.go(StampDate),
                None => return self.configured(),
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
        address: Address,
        outcome: Outcome,
        managed: &mut Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        match (stage, outcome) {
            (CheckDate | CheckTime, _)
                if outcome != Ok(expected_stamp(address.sub, managed, cx)) =>
            {
                self.go(Prepare)
            }
            (CheckDate, _) => self.go(CheckTime),
            (CheckTime, _) => return Some(Progress::Configured { entries: None }),
            (Prepare | Write, Err(abort)) | (_, Err(abort @ Abort::TIMEOUT)) => {
                return refused(address, abort);
            }
            (Prepare, Ok(_)) => {
                managed.restored = true;
                return Some(Progress::Reset(match address.sub {
                    COMMUNICATION => NmtCommand::ResetCommunication,
                    _ => NmtCommand::ResetNode,
                }));
            }
            (Write, Ok(_)) => {
                let own = Address::new(objects::CONCISE_DCF, managed.node);
                let file = cx.host.dictionary().bytes(own);
                self.position = concise::record_at(file, self.position as usize)?.end as u32;
                self.count = self.count.saturating_add(1);
            }
            (StampDate, Ok(_)) => self.go(StampTime),
            (StampTime, Ok(_)) => self.go(Save),
            // A node that cannot keep its configuration simply gets it at every boot.
            (StampDate | StampTime | Save, _) => return self.configured(),
        }
        None
    }

    fn go(&mut self, stage: ConfigurationStage) {
        self.stage = Stage::Configuration(stage);
    }

    fn configured(&self) -> Option<Progress> {
        let entries = Some(self.count);
        Some(Progress::Configured { entries })
    }
}

/// What this sub-index of the node's 1020h should hold.
fn expected_stamp(sub: u8, managed: &Managed, cx: &Context<impl Host>) -> u32 {
    let index = objects::EXPECTED_CONFIGURATION_DATE - 1 + u16::from(sub);
    cx.parameter(index, managed.node)
}

fn refused(address: Address, abort: Abort) -> Option<Progress> {
    let failure = BootFailure::ConfigurationRefused { address, abort };
    Some(Progress::Failed(failure))
}
