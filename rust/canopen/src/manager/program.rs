//! The software check, and the download of a program to a node that has another.

use fieldspan_od::{Abort, Address, DataType, Dictionary, Duration, Phase, Pipe, Size, role};

use super::boot_slave::{BootSlave, Outcome, PROBE_TIMEOUT, Progress, Stage, TIMEOUT, read, write};
use super::configuration::ConfigurationStage;
use super::managed::Managed;
use super::managed::assignment::{CHECK_SOFTWARE, KEEP_ALIVE, MAY_UPDATE};
use super::{BootFailure, Context, UpdateStep};
use crate::{Event, Host, objects};

/// Entries of the node.
const DATA: Address = Address::new(0x1F50, 1);
const CONTROL: Address = Address::new(0x1F51, 1);
pub(super) const SOFTWARE: Address = Address::new(0x1F56, 1);
const FLASH_STATUS: Address = Address::new(0x1F57, 1);

/// Values of 1F51h.
const STOPPED: u32 = 0;
const STARTED: u32 = 1;
const CLEARED: u32 = 3;
/// Bits of 1F57h.
const BUSY: u32 = 1;
const RESULT: u32 = 0xFE;

/// Some devices erase their flash before they answer.
const FLASH_TIMEOUT: Duration = Duration::from_millis(30_000);
const POLL_PAUSE: Duration = Duration::from_millis(100);
const MOST_POLLS: u16 = 300;
/// A bad image must not wear out the node's flash. One update takes two boots if stopping reboots.
const MOST_UPDATES: u8 = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum ProgramStage {
    Check,
    /// The right program may have been left stopped.
    CheckRunning,
    CheckStopped,
    Stop,
    AwaitStop,
    Clear,
    AwaitClear,
    Download,
    AwaitFlash,
    Verify,
    Start,
    AwaitStart,
}
use ProgramStage::*;

impl ProgramStage {
    pub fn timeout(self) -> Duration {
        match self {
            Clear | Download => FLASH_TIMEOUT,
            AwaitStop | AwaitClear | AwaitFlash | AwaitStart => PROBE_TIMEOUT,
            _ => TIMEOUT,
        }
    }
}

impl BootSlave {
    pub(super) fn interruption(&self) -> Option<BootFailure> {
        matches!(self.stage, Stage::Program(Download)).then_some(BootFailure::UpdateFailed {
            step: UpdateStep::Interrupted,
            address: DATA,
            expected: 0,
            actual: Err(Abort::DEVICE_STATE),
        })
    }

    pub(super) fn ask_program(
        &mut self,
        stage: ProgramStage,
        pipe: &mut Pipe,
        managed: &Managed,
        cx: &mut Context<impl Host>,
    ) -> Option<Progress> {
        let mut command =
            |value: u32| write(pipe, CONTROL, &[value as u8], Some(DataType::UNSIGNED8));
        match stage {
            Check if !managed.has(CHECK_SOFTWARE) => self.finish_program(),
            Check if expected_software(managed, cx) == 0 => {
                return Some(Progress::Failed(BootFailure::NoExpectedSoftware));
            }
            Check | Verify => read(pipe, SOFTWARE),
            _ if !role::STORAGE => self.finish_program(),
            Stop => command(STOPPED),
            Clear => command(CLEARED),
            Start => command(STARTED),
            AwaitClear | AwaitFlash => read(pipe, FLASH_STATUS),
            Download => feed(pipe, managed.node, cx.host),
            CheckRunning | CheckStopped | AwaitStop | AwaitStart => {
                if pipe.phase() == Phase::Idle {
                    pipe.request_read(CONTROL, Some(DataType::UNSIGNED8));
                }
            }
        }
        None
    }

    pub(super) fn update(
        &mut self,
        stage: ProgramStage,
        address: Address,
        actual: Outcome,
        managed: &mut Managed,
        cx: &mut Context<impl Host>,
    ) -> Option<Progress> {
        let software = expected_software(managed, cx);
        let may_update = role::STORAGE && managed.has(MAY_UPDATE) && !managed.has(KEEP_ALIVE);
        let failed = |step, expected| failure(step, address, expected, actual);
        let has_no_status = matches!(actual, Err(Abort::NO_OBJECT | Abort::NO_SUB_INDEX));
        let is_idle = has_no_status || actual.is_ok_and(|status| status & BUSY == 0);
        let next = match (stage, actual) {
            (Check, _) if actual == Ok(software) && may_update => CheckRunning,
            (Check, _) if actual == Ok(software) => {
                self.finish_program();
                return None;
            }
            (Check, _) if !may_update => {
                let expected = software;
                return Some(Progress::Failed(BootFailure::WrongSoftware {
                    expected,
                    actual,
                }));
            }
            _ if !role::STORAGE => return None,
            (Check, Err(Abort::TIMEOUT)) => return failed(UpdateStep::Verify, software),
            (Check, _) if managed.updates >= MOST_UPDATES => {
                return failed(UpdateStep::GivenUp, software);
            }
            // The old program is not cleared unless there is a new one.
            (Check, _) => match image_len(managed.node, cx.host) {
                0 => {
                    let own = Address::new(objects::NODE_PROGRAM, managed.node);
                    return failure(UpdateStep::FindImage, own, software, Err(Abort::NO_DATA));
                }
                bytes => {
                    let node = managed.node;
                    cx.host.notify(Event::NodeUpdating { node, bytes });
                    (managed.updating, managed.updates) = (true, managed.updates + 1);
                    CheckStopped
                }
            },
            (CheckRunning, Ok(STOPPED)) if managed.updates >= MOST_UPDATES => {
                return failed(UpdateStep::Start, STARTED);
            }
            (CheckRunning, Ok(STOPPED)) => {
                (managed.updating, managed.updates) = (true, managed.updates + 1);
                Start
            }
            (CheckRunning, _) | (AwaitStart, Ok(STARTED)) => {
                self.finish_program();
                return None;
            }
            (CheckStopped | AwaitStop, Ok(STOPPED | CLEARED)) => Clear,
            (CheckStopped, _) => Stop,
            // A node that reboots on these commands may not answer them.
            (Stop, Ok(_) | Err(Abort::TIMEOUT)) => AwaitStop,
            (Start, Ok(_) | Err(Abort::TIMEOUT)) => AwaitStart,
            (Clear, Ok(_)) => AwaitClear,
            (AwaitClear, _) if is_idle => Download,
            (Download, Ok(_)) => AwaitFlash,
            (AwaitFlash, Ok(status)) if is_idle && status & RESULT != 0 => {
                return failed(UpdateStep::Flash, 0);
            }
            (AwaitFlash, _) if is_idle => Verify,
            (Verify, _) if actual == Ok(software) => Start,
            (AwaitStop | AwaitClear | AwaitFlash | AwaitStart, _) if self.count < MOST_POLLS => {
                (self.count, self.resume) = (self.count + 1, cx.now + POLL_PAUSE);
                return None;
            }
            (Stop | AwaitStop, _) => return failed(UpdateStep::Stop, STOPPED),
            (Clear, _) => return failed(UpdateStep::Clear, CLEARED),
            (Download, _) => return failed(UpdateStep::Download, 0),
            (AwaitClear | AwaitFlash, _) => return failed(UpdateStep::Flash, 0),
            (Verify, _) => return failed(UpdateStep::Verify, software),
            (Start | AwaitStart, _) => return failed(UpdateStep::Start, STARTED),
        };
        (self.stage, self.count) = (Stage::Program(next), 0);
        (stage == Download || next == Download).then_some(Progress::Downloading(next == Download))
    }

    fn finish_program(&mut self) {
        self.stage = Stage::Configuration(ConfigurationStage::CheckDate);
    }
}

fn expected_software(managed: &Managed, cx: &Context<impl Host>) -> u32 {
    cx.parameter(objects::EXPECTED_SOFTWARE, managed.node)
}

fn failure(step: UpdateStep, address: Address, expected: u32, actual: Outcome) -> Option<Progress> {
    Some(Progress::Failed(BootFailure::UpdateFailed {
        step,
        address,
        expected,
        actual,
    }))
}

/// The image is the host's, or else a small one that the dictionary holds itself.
fn image_len(node: u8, host: &impl Host) -> u32 {
    let own = Address::new(objects::NODE_PROGRAM, node);
    host.program_len(node)
        .unwrap_or_else(|| host.dictionary().bytes(own).len() as u32)
}

fn feed(pipe: &mut Pipe, node: u8, host: &mut impl Host) {
    if pipe.phase() == Phase::Idle {
        let size = Size::Exact(image_len(node, host));
        pipe.request_write(DATA, size, Some(DataType::DOMAIN));
    }
    if host.program_len(node).is_none() {
        let own = Address::new(objects::NODE_PROGRAM, node);
        write(pipe, DATA, host.dictionary().bytes(own), None);
    } else if !pipe.is_ended() {
        host.read_program(node, pipe);
    }
}
