//! Process data by SDO: values on loss for a node that takes no PDOs, and first values from one that
//! sends only on change.

use fieldspan_od::{Abort, Address, Dictionary, Pipe};

use super::Context;
use super::boot_slave::{BootSlave, Outcome, Progress, Stage, read_sized, write};
use super::comparison::Comparison;
use super::managed::assignment::MAY_BOOT;
use super::managed::{Job, Managed};
use super::program::ProgramStage;
use crate::{Host, objects};

/// A record of 2422h: the node's entry, and where its value belongs.
struct FirstValue {
    entry: Address,
    variable: Address,
    bytes: usize,
    rpdo: usize,
    end: u32,
}

impl BootSlave {
    pub(super) fn give_value_on_loss(
        &mut self,
        pipe: &mut Pipe,
        managed: &Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        // After a change of flying managers its data flows on, and a boot loader has no outputs.
        let is_spared = managed.kept && cx.host.is_good(managed.node) || managed.updating;
        let record = self.record(cx.list(objects::VALUES_ON_LOSS, managed.node));
        match record.filter(|_| !is_spared) {
            Some(record) if !record.data.is_empty() => {
                write(pipe, record.address, record.data, None)
            }
            // What follows is other gateways' to send, and may be live in a node that runs.
            Some(divider) if !managed.kept => self.position = divider.end as u32,
            _ if self.job != Job::None => return Some(Progress::JobDone),
            _ if !managed.has(MAY_BOOT) => return Some(Progress::Compared),
            _ if managed.kept => self.begin_list(Stage::Comparison(Comparison::Written)),
            _ => self.stage = Stage::Program(ProgramStage::Check),
        }
        None
    }

    /// A device may take some outputs only by PDO, so a refusal does not end the boot.
    pub(super) fn gave_value_on_loss(
        &mut self,
        outcome: Outcome,
        managed: &Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        let list = cx.list(objects::VALUES_ON_LOSS, managed.node);
        self.position = match outcome {
            Err(Abort::TIMEOUT) => list.len(),
            _ => self.record(list)?.end,
        } as u32;
        None
    }

    fn first_value(&self, managed: &Managed, cx: &Context<impl Host>) -> Option<FirstValue> {
        let record = self.record(cx.list(objects::FIRST_VALUES, managed.node))?;
        let &[mapping @ .., low, high] = record.data.first_chunk::<6>()?;
        let (variable, bits) = Address::from_mapping(u32::from_le_bytes(mapping));
        Some(FirstValue {
            entry: record.address,
            variable,
            bytes: bits.div_ceil(8).into(),
            rpdo: u16::from_le_bytes([low, high]).into(),
            end: record.end as u32,
        })
    }

    pub(super) fn ask_first_value(
        &mut self,
        pipe: &mut Pipe,
        managed: &Managed,
        cx: &mut Context<impl Host>,
    ) -> Option<Progress> {
        match self.first_value(managed, cx) {
            _ if pipe.is_active() => {}
            Some(it) if cx.rpdos.is_awaited(it.rpdo) => read_sized(pipe, it.entry, it.bytes),
            Some(it) => self.position = it.end,
            None => {
                cx.rpdos.set_awaited(managed.node, false);
                return Some(Progress::JobDone);
            }
        }
        None
    }

    pub(super) fn take_first_value(
        &mut self,
        value: Result<u64, Abort>,
        managed: &Managed,
        cx: &mut Context<impl Host>,
    ) -> Option<Progress> {
        let first = self.first_value(managed, cx)?;
        self.position = first.end;
        match value {
            // Its next heartbeat brings another try.
            Err(Abort::TIMEOUT) => return Some(Progress::JobDone),
            // A PDO that has overtaken the answer is newer.
            Ok(value) if cx.rpdos.is_awaited(first.rpdo) => {
                let dictionary = cx.host.dictionary_mut();
                let entry = dictionary.entry(first.variable).ok()?;
                let value = value & entry.data_type.mask();
                dictionary.set(first.variable, value).ok()?;
                crate::pdo::tell(cx.host, entry.span()?);
            }
            _ => {}
        }
        None
    }
}
