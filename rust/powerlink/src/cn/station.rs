//! The NMT state machine, with all that a state change or a written parameter acts on.

use core::ops::RangeInclusive;

use fieldspan_od::mapping::Flow;
use fieldspan_od::{Dictionary, Duration, Instant, Refusal, Reset};

use super::cycle::Cycle;
use super::process::Process;
use super::{Event, Host, Loss, Parameter, Stale};
use crate::NmtState::{self, *};
use crate::errors::{ErrorLog, code};
use crate::frame::{Frame, Mac, Preq, Route};
use crate::{Command, ErrorEntry, ErrorMode, NetTime, limits, objects};

/// No PReq has these, so the next one is looked at closely.
const UNKNOWN_SIGNALS: u8 = 0xFF;
const PDO_OBJECTS: RangeInclusive<u16> = objects::RPDO_COMMUNICATION..=objects::TPDO_MAPPING + 0xFF;
const NO_RESET: Command = Command(0);
/// How long a reset through 1F9Eh waits for the MN to let its confirmation out.
const RESET_PATIENCE: Duration = Duration::from_millis(1000);

/// The node without its SDO server, which works on it.
#[repr(C)] // Small fields first, for short instructions.
pub struct Station {
    pub state: NmtState,
    /// It is Operational, and yet its RD is clear.
    pub is_withheld: bool,
    pub node: u8,
    pub has_ip: bool,
    /// What [`Preq::signals`] was last.
    pub signals: u8,
    requested_reset: Command,
    pub mac: Mac,
    pub mtu: u16,
    pub time: NetTime,
    reset_at: Instant,
    basic_ethernet_at: Instant,
    pub cycle: Cycle,
    pub errors: ErrorLog,
    pub process: Process,
}

impl Station {
    pub const fn new() -> Self {
        Self {
            state: Off,
            is_withheld: false,
            node: 0,
            mac: [0; 6],
            mtu: 0,
            has_ip: false,
            signals: 0,
            time: NetTime::ZERO,
            errors: ErrorLog::new(),
            requested_reset: NO_RESET,
            reset_at: Instant::ZERO,
            basic_ethernet_at: Instant::ZERO,
            cycle: Cycle::IDLE,
            process: Process::new(),
        }
    }

    pub fn route(&self, destination: u8) -> Route {
        Route::new(self.mac, self.node, destination)
    }

    /// Puts into force the parameters that a write alone does not.
    pub fn activate(&mut self, dictionary: &impl Dictionary) -> Result<(), Refusal> {
        let mtu = objects::MTU.value_or(dictionary, limits::MIN_MTU.into());
        self.mtu = mtu.min(limits::MAX_MTU.into()) as u16;
        self.cycle.activate(dictionary);
        self.process.activate(dictionary)
    }

    /// Ends the validity of all received data.
    pub fn invalidate(&mut self, why: Stale, host: &mut impl Host) {
        self.process.invalidate(why, host);
        self.process.expire_remotes(self.node, why, host, |_| true);
    }

    pub fn switch_off(&mut self, host: &mut impl Host) {
        self.invalidate(Stale::NotOperational, host);
        (self.state, self.cycle) = (Off, Cycle::IDLE);
        self.process.doubt_mappings();
    }

    /// Ends any reset: the node listens for an MN.
    pub fn boot(&mut self, now: Instant, host: &mut impl Host) {
        (self.requested_reset, self.reset_at) = (NO_RESET, Instant::NEVER);
        if let Err(refusal) = self.activate(host.dictionary()) {
            host.notify(Event::MappingRefused(refusal));
        }
        self.errors.restart();
        self.signal();
        self.show_register(host);
        self.enter(now, NotActive, host);
        let default = objects::DEFAULT_BASIC_ETHERNET_TIMEOUT_US;
        let silence = objects::BASIC_ETHERNET_TIMEOUT.value_or(host.dictionary(), default);
        if silence != 0 && self.node != crate::node::MN {
            self.basic_ethernet_at = now + Duration::from_micros(silence.into());
        }
    }

    pub fn reset(&mut self, now: Instant, command: Command, host: &mut impl Host) {
        self.invalidate(Stale::NotOperational, host);
        host.notify(Event::Reset(command));
        if command != Command::RESET_CONFIGURATION {
            self.cycle = Cycle::IDLE;
            let was_untouched = host.dictionary().is_untouched(PDO_OBJECTS);
            host.restore(match command {
                Command::RESET_COMMUNICATION => Reset::Communication,
                _ => Reset::Node,
            });
            while host.restore_further() {}
            if !(was_untouched && host.dictionary().is_untouched(PDO_OBJECTS)) {
                self.process.doubt_mappings();
            }
        }
        self.boot(now, host);
    }

    pub fn request_reset(&mut self, now: Instant, command: Command) {
        (self.requested_reset, self.reset_at) = (command, now + RESET_PATIENCE);
    }

    pub fn is_reset_requested(&self) -> bool {
        self.requested_reset != NO_RESET
    }

    /// The reset that 1F9Eh has asked for, once it is confirmed or has waited long enough.
    pub fn due_reset(&self, now: Instant, is_confirmed: bool) -> Option<Command> {
        (self.is_reset_requested() && (is_confirmed || now >= self.reset_at))
            .then_some(self.requested_reset)
    }

    /// Obeys a state command, if it applies to the present state.
    pub fn obey(&mut self, now: Instant, command: Command, host: &mut impl Host) {
        let next = match (command, self.state) {
            (Command::ENABLE_READY_TO_OPERATE, PreOperational2) => {
                let refused = self.activate(host.dictionary()).err();
                match refused.map(Event::MappingRefused).or(self.process.excess()) {
                    Some(obstacle) => return host.notify(obstacle),
                    None => ReadyToOperate,
                }
            }
            (Command::START_NODE, ReadyToOperate) => Operational,
            (Command::STOP_NODE, PreOperational2 | ReadyToOperate | Operational) => Stopped,
            (Command::ENTER_PRE_OPERATIONAL_2, Operational | Stopped) => PreOperational2,
            _ => return,
        };
        self.enter(now, next, host);
    }

    #[cold]
    pub fn enter(&mut self, now: Instant, state: NmtState, host: &mut impl Host) {
        self.invalidate(Stale::NotOperational, host);
        self.cycle.enter(now, state);
        self.basic_ethernet_at = Instant::NEVER;
        let before = core::mem::replace(&mut self.state, state);
        self.show_state(host);
        if before != state {
            host.notify(Event::State(state));
        }
    }

    /// Sets the state and RD of the PRes. RD is clear while that has a value which no source has given.
    #[cold]
    pub fn show_state(&mut self, host: &impl Host) {
        let runs = self.process.mapping(Flow::Transmit).runs();
        let is_running = self.state == Operational;
        self.is_withheld = is_running && !host.is_complete(runs);
        (self.process.pres).set_state(self.state, is_running && !self.is_withheld);
    }

    #[cold]
    pub fn fall_back(&mut self, now: Instant, loss: Loss, host: &mut impl Host) {
        self.process.invalidate(Stale::NotOperational, host);
        host.notify(Event::ThresholdReached(loss));
        let code = match loss {
            Loss::Soc => code::LOST_SOC,
            Loss::Soa => code::LOST_SOA,
            Loss::Preq => code::LOST_PREQ,
        };
        self.log(code, 0, host);
        self.enter(now, PreOperational1, host);
    }

    /// Records a communication error, with the node that it is about.
    pub fn log(&mut self, code: u16, node: u8, host: &mut impl Host) {
        let extra = [node, 0, 0, 0, 0, 0, 0, 0];
        let profile = ErrorEntry::POWERLINK_PROFILE;
        self.report(
            ErrorEntry::new(ErrorMode::Event, profile, code, extra),
            host,
        );
    }

    pub fn report(&mut self, entry: ErrorEntry, host: &mut impl Host) {
        let (time, had_active) = (self.time, self.errors.has_active());
        if self.errors.add(ErrorEntry { time, ..entry }) {
            self.signal();
        }
        if had_active != self.errors.has_active() {
            self.show_register(host);
        }
    }

    /// Bit 0 of 1001h is set while an error is active.
    fn show_register(&mut self, host: &mut impl Host) {
        let dictionary = host.dictionary_mut();
        let Ok(entry) = dictionary.entry(objects::ERROR_REGISTER) else {
            return;
        };
        let value = entry.value & !1 | u64::from(self.errors.has_active());
        if dictionary.set(objects::ERROR_REGISTER, value).is_ok()
            && let Some(span) = entry.span()
        {
            self.process.patch(span, dictionary.memory());
        }
    }

    /// Tells the MN of new error entries, if it is ready for them.
    pub fn signal(&mut self) {
        if self.node != crate::node::MN {
            self.errors.offer();
        }
        self.process.pres.set_exception_new(self.errors.new);
        self.signals = UNKNOWN_SIGNALS;
    }

    #[cold]
    pub fn take_signals(&mut self, frame: Frame) {
        let Ok(preq) = Preq::parse(frame) else { return };
        self.errors.acknowledge(preq.exception_acknowledge);
        self.signal();
        self.process.pres.set_multiplexed(preq.pdo.multiplexed);
        self.cycle.set_multiplexed(preq.pdo.multiplexed);
        self.signals = Preq::signals(frame);
    }

    pub fn features(&self, stated: u32) -> u32 {
        use limits::feature::*;
        let of_manager = CONFIGURATION_MANAGER | MN_BASIC_ETHERNET;
        stated
            | if self.has_ip { SDO_BY_UDP } else { 0 }
            | if self.node == crate::node::MN {
                of_manager
            } else {
                0
            }
    }

    pub fn poll(&mut self, now: Instant, host: &mut impl Host) {
        if now >= self.cycle.deadline
            && let Some(loss) = self.cycle.overdue(now)
        {
            self.fall_back(now, loss, host);
        }
        if now >= self.process.deadline {
            self.process.invalidate(Stale::NotPolled, host);
        }
        let is_over = |expiry| super::cross::micros_left(expiry, now) == 0;
        self.process
            .expire_remotes(self.node, Stale::NotPolled, host, is_over);
        if now >= self.basic_ethernet_at {
            self.enter(now, BasicEthernet, host);
        }
    }

    /// The next deadline that does not move with every cycle.
    pub fn slow_deadline(&self, now: Instant) -> Instant {
        let cross = match self.node {
            crate::node::MN => Instant::NEVER,
            _ => self.process.cross_deadline(now),
        };
        self.reset_at.min(self.basic_ethernet_at).min(cross)
    }
}
