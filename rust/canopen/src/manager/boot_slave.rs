//! The boot-slave process of CiA 302: find a node and check its identity, make its outputs safe, see to
//! its program and its configuration, and compare what was not written.

use fieldspan_od::concise::{self, ConciseDcf, Record};
use fieldspan_od::{
    Abort, Address, DataType, Direction, Duration, Instant, Phase, Pipe, Size, bits,
};

use super::comparison::Comparison;
use super::configuration::{ConfigurationStage, Present};
use super::managed::assignment::MAY_BOOT;
use super::managed::{Job, Managed};
use super::program::ProgramStage;
use super::{AT_ONCE, BootFailure, Context, Finding};
use crate::{Host, NmtCommand, objects};

/// An absent node holds a client for this long, so it is short. One that has been heard gets [`TIMEOUT`].
pub(super) const PROBE_TIMEOUT: Duration = Duration::from_millis(250);
/// Long enough for a device that writes its flash before it answers.
pub(super) const TIMEOUT: Duration = Duration::from_millis(2000);
/// Saving and restoring may erase a large sector.
const STORE_TIMEOUT: Duration = Duration::from_millis(10_000);
const ATTEMPTS: u8 = 3;
/// The stages and records that one call may pass over without a transfer.
const SKIPS_PER_STEP: u8 = 16;
const REVISION: u8 = 3;
const SERIAL_NUMBER: u8 = 4;

/// What a boot-slave process tells the manager.
pub(super) enum Progress {
    /// The node has answered its first request.
    Found,
    /// It is the right device, and its state decides whether the boot goes on.
    MayBeRunning,
    /// The next transfer is the program, or that is over.
    Downloading(bool),
    Updated,
    /// The boot starts again after this command.
    Reset(NmtCommand),
    /// `None` if it had its configuration already.
    Configured {
        entries: Option<u16>,
    },
    /// A node that we may not boot has the PDOs that we rely on.
    Compared,
    JobDone,
    Failed(BootFailure),
    /// A failure with status J, of which more is known.
    Rejected(Finding),
}

#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Stage {
    /// 0 is the device type; 1 to 4 are the parts of 1018h.
    Identity(u8),
    ValuesOnLoss,
    Program(ProgramStage),
    Configuration(ConfigurationStage),
    Comparison(Comparison),
    FirstValues,
}

pub(super) type Outcome = Result<u32, Abort>;

pub(super) struct BootSlave {
    pub stage: Stage,
    pub job: Job,
    failures: u8,
    /// Its 1020h says that it has its configuration.
    pub is_up_to_date: bool,
    /// A transfer has had no answer, so the node may have rebooted in the middle of its configuration.
    pub has_stalled: bool,
    pub present: Present,
    /// The entries written so far, or the polls made.
    pub count: u16,
    /// The record of the concise DCF that is being worked through.
    pub position: u32,
    /// The next transfer starts no sooner.
    pub resume: Instant,
}

impl BootSlave {
    pub const fn new() -> Self {
        Self {
            stage: Stage::Identity(0),
            job: Job::None,
            failures: 0,
            is_up_to_date: false,
            has_stalled: false,
            present: Present::UNREAD,
            count: 0,
            position: 0,
            resume: Instant::ZERO,
        }
    }

    pub fn of(job: Job) -> Self {
        let mut boot_slave = Self::new();
        boot_slave.job = job;
        boot_slave.begin_list(match job {
            Job::None => Stage::Identity(0),
            Job::ValuesOnLoss => Stage::ValuesOnLoss,
            Job::FirstValues => Stage::FirstValues,
            Job::ReadBack => Stage::Comparison(Comparison::Written),
        });
        boot_slave
    }

    /// Enters a stage that works through a concise DCF.
    pub fn begin_list(&mut self, stage: Stage) {
        (self.stage, self.position) = (stage, ConciseDcf::FIRST as u32);
        self.present = Present::UNREAD;
    }

    pub fn record<'a>(&self, list: &'a [u8]) -> Option<Record<'a>> {
        concise::record_at(list, self.position as usize)
    }

    /// How long an answer may take, and whether to try block transfer.
    pub fn timeout_and_mode(&self, managed: &Managed) -> (Duration, bool) {
        match self.stage {
            Stage::Identity(0) if !managed.present && !managed.is_slow => (PROBE_TIMEOUT, false),
            Stage::Program(stage) => (stage.timeout(), stage == ProgramStage::Download),
            Stage::Configuration(ConfigurationStage::Prepare | ConfigurationStage::Save) => {
                (STORE_TIMEOUT, false)
            }
            _ => (TIMEOUT, false),
        }
    }

    /// When a boot-slave process that has no transfer under way goes on.
    pub fn pause(&self, now: Instant) -> Instant {
        if self.resume > now {
            self.resume
        } else {
            Instant::NEVER
        }
    }

    /// Takes the outcome of the last transfer and keeps the pipe supplied.
    pub fn advance(
        &mut self,
        pipe: &mut Pipe,
        managed: &mut Managed,
        cx: &mut Context<impl Host>,
    ) -> Option<Progress> {
        // No number is this long, and the transfer could not end by itself.
        if pipe.direction() == Direction::Read && pipe.room() < 8 {
            pipe.abort(Abort::TOO_LONG);
        }
        let value = match pipe.phase() {
            Phase::Done => Some(Ok(bits::from_le(pipe.data()))),
            Phase::Aborted(abort) => Some(Err(abort)),
            _ => None,
        };
        if let Some(value) = value {
            let (outcome, direction) = (value.map(|it| it as u32), pipe.direction());
            pipe.close();
            if !self.repeats(outcome) {
                let address = pipe.address();
                let progress = match self.stage {
                    Stage::Identity(part) => self.identify(part, address, outcome, managed, cx),
                    Stage::Program(stage) => self.update(stage, address, outcome, managed, cx),
                    Stage::Configuration(stage) => {
                        self.configure(stage, (direction, address), outcome, managed, cx)
                    }
                    Stage::Comparison(stage) => {
                        self.compare(stage, (direction, address), outcome, managed, cx)
                    }
                    Stage::ValuesOnLoss => self.gave_value_on_loss(outcome, managed, cx),
                    Stage::FirstValues => self.take_first_value(value, managed, cx),
                };
                if progress.is_some() {
                    return progress;
                }
            }
        }
        // Each turn starts or feeds a transfer, or skips a stage that does not apply.
        for _ in 0..SKIPS_PER_STEP {
            if cx.now < self.resume {
                return None;
            }
            let progress = match self.stage {
                Stage::Identity(part) => self.ask_identity(part, pipe, managed, cx),
                Stage::Program(stage) => self.ask_program(stage, pipe, managed, cx),
                Stage::Configuration(stage) => self.ask_configuration(stage, pipe, managed, cx),
                Stage::Comparison(stage) => self.ask_comparison(stage, pipe, managed, cx),
                Stage::ValuesOnLoss => self.give_value_on_loss(pipe, managed, cx),
                Stage::FirstValues => self.ask_first_value(pipe, managed, cx),
            };
            if progress.is_some() || pipe.phase() != Phase::Idle {
                return progress;
            }
        }
        self.resume = cx.now + AT_ONCE;
        None
    }

    /// Whether the transfer is worth another attempt.
    fn repeats(&mut self, outcome: Outcome) -> bool {
        let has_own_rule = match self.stage {
            Stage::Identity(part) => part == 0,
            Stage::Program(stage) => stage != ProgramStage::Check,
            // Some devices never answer for an object that they lack.
            Stage::Comparison(stage) => {
                matches!(stage, Comparison::Unlisted(_)) && self.failures != 0
            }
            Stage::Configuration(_) | Stage::ValuesOnLoss | Stage::FirstValues => false,
        };
        let again = matches!(outcome, Err(Abort::TIMEOUT | Abort::NO_RESOURCE))
            && !has_own_rule
            && self.failures + 1 < ATTEMPTS;
        self.has_stalled |= again;
        self.failures = if again { self.failures + 1 } else { 0 };
        again
    }

    fn ask_identity(
        &mut self,
        part: u8,
        pipe: &mut Pipe,
        managed: &Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        match part {
            0 => read(
                pipe,
                Address::new(objects::DEVICE_TYPE, cx.shared.is_fd().into()),
            ),
            1..=SERIAL_NUMBER if expected(part, managed, cx) == 0 => {
                self.stage = Stage::Identity(part + 1)
            }
            1..=SERIAL_NUMBER => read(pipe, Address::new(objects::IDENTITY, part)),
            _ if managed.has(MAY_BOOT) => self.begin_list(Stage::ValuesOnLoss),
            _ => self.begin_list(Stage::Comparison(Comparison::Unwritten)),
        }
        None
    }

    fn identify(
        &mut self,
        part: u8,
        address: Address,
        outcome: Outcome,
        managed: &Managed,
        cx: &Context<impl Host>,
    ) -> Option<Progress> {
        let expected = expected(part, managed, cx);
        Some(Progress::Failed(match outcome {
            Err(abort) if part == 0 => BootFailure::NoAnswer(abort),
            Err(abort) => BootFailure::IdentityUnreadable { address, abort },
            Ok(actual) if expected != 0 && expected != actual => BootFailure::WrongIdentity {
                address,
                expected,
                actual,
            },
            Ok(_) => {
                self.stage = Stage::Identity(part + 1);
                return (part == 0).then_some(Progress::Found);
            }
        }))
    }
}

/// A boot loader has its own device type and revision. They are checked when the program runs again.
fn expected(part: u8, managed: &Managed, cx: &Context<impl Host>) -> u32 {
    match part {
        0 | REVISION if managed.updating => 0,
        _ if !managed.has(MAY_BOOT) => 0,
        _ => cx.parameter(
            objects::EXPECTED_DEVICE_TYPE + u16::from(part),
            managed.node,
        ),
    }
}

/// Starts to read a 32-bit number, unless that is under way.
pub(super) fn read(pipe: &mut Pipe, address: Address) {
    if pipe.phase() == Phase::Idle {
        pipe.request_read(address, Some(DataType::UNSIGNED32));
    }
}

/// As [`read`], for a number of `len` bytes.
pub(super) fn read_sized(pipe: &mut Pipe, address: Address, len: usize) {
    if pipe.phase() == Phase::Idle {
        let mut types = fieldspan_od::image::TYPES.into_iter();
        pipe.request_read(address, types.find(|it| it.size() == Some(len)));
    }
}

/// Starts a write, or goes on with it.
pub(super) fn write(pipe: &mut Pipe, address: Address, data: &[u8], data_type: Option<DataType>) {
    if pipe.phase() == Phase::Idle {
        pipe.request_write(address, Size::Exact(data.len() as u32), data_type);
    }
    let rest = data.get(pipe.produced() as usize..).unwrap_or(&[]);
    if pipe.push(rest) == rest.len() {
        pipe.end();
    }
}
