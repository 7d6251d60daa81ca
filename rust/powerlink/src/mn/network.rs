//! The manager's own states.

use fieldspan_od::{Duration, Instant, Refusal};

use super::objects::{self, assignment, startup};
use super::peer::{Comparison, Download, NO_COMMAND, Peer, Step};
use super::scheduler::Scheduler;
use super::{Context, Manager, ManagerEvent, Mode, Phase};
use crate::NmtState::{self, *};
use crate::cn::Host;
use crate::errors::code;
use crate::frame::Mac;
use crate::{Command, Event, node};

/// Empty SoAs bring the CNs out of NotActive, so that all hear the reset.
const SILENT_SLOTS: u8 = 10;
/// How long the network must run cleanly in ReadyToOperate.
const TRIAL_CYCLES: u64 = 5;

impl Manager {
    /// Ends a reset, before which it has withdrawn. The dictionary's description of the network is
    /// read one node a poll, so that other ports need not wait for all of it.
    pub fn restart(&mut self, cx: &mut Context<impl Host>) {
        let outcome = self.start_loading(cx.station, cx.host.dictionary());
        self.follow_loading(outcome.map(|()| false), cx);
    }

    /// Starts after power-on, and reads the description at once.
    pub fn begin(&mut self, cx: &mut Context<impl Host>) {
        self.withdraw(cx);
        let outcome = self.activate(cx.station, cx.host.dictionary());
        self.follow_loading(outcome.map(|()| true), cx);
    }

    pub(super) fn load_step(&mut self, cx: &mut Context<impl Host>) {
        let outcome = self.load_next(cx.station, cx.host.dictionary());
        self.follow_loading(outcome, cx);
    }

    fn follow_loading(&mut self, is_loaded: Result<bool, Refusal>, cx: &mut Context<impl Host>) {
        match is_loaded {
            Ok(true) => self.listen(cx),
            Ok(false) => {
                (self.phase, self.deadline) = (Phase::Loading, cx.now + Duration::from_micros(1))
            }
            Err(refusal) => {
                self.peers.clear();
                (self.phase, self.deadline) = (Phase::Silent, Instant::NEVER);
                cx.host.notify(Event::MappingRefused(refusal));
            }
        }
    }

    /// Nobody can be heard without a link, so listening starts when it is up. Returns whether this is news.
    pub fn set_link(&mut self, is_up: bool, cx: &mut Context<impl Host>) -> bool {
        let changed = core::mem::replace(&mut self.link_down, !is_up) == is_up;
        if changed && !matches!(self.phase, Phase::Silent | Phase::Loading) {
            self.withdraw(cx);
            self.listen(cx);
        }
        changed
    }

    /// Stops sending, and gives up all nodes.
    pub fn withdraw(&mut self, cx: &mut Context<impl Host>) {
        self.forget_all(cx);
        if cx.station.state != Off {
            self.enter(NotActive, cx);
        }
        (self.phase, self.deadline) = (Phase::Silent, Instant::NEVER);
    }

    fn listen(&mut self, cx: &mut Context<impl Host>) {
        self.phase = Phase::Listening;
        self.deadline = match self.link_down {
            true => Instant::NEVER,
            false => cx.now + cx.micros(objects::LISTEN_TIME),
        };
    }

    /// Another MN has been heard.
    #[cold]
    pub(super) fn yield_to(&mut self, mac: Mac, cx: &mut Context<impl Host>) {
        if matches!(self.phase, Phase::Silent | Phase::Loading) {
            return;
        }
        if self.is_active() {
            self.withdraw(cx);
        }
        if !core::mem::replace(&mut self.complained, true) {
            cx.station.log(code::SECOND_MANAGER, node::MN, cx.host);
            cx.notify(ManagerEvent::SecondManager { mac });
        }
        self.listen(cx);
        // Two that have both given way must not come back together.
        if cx.station.mac > mac {
            self.deadline = self.deadline + cx.micros(objects::LISTEN_TIME);
        }
    }

    /// Nobody else manages the network.
    pub(super) fn take_over(&mut self, cx: &mut Context<impl Host>) {
        if self.startup & startup::BASIC_ETHERNET != 0 {
            (self.phase, self.deadline) = (Phase::Silent, Instant::NEVER);
            return self.enter(BasicEthernet, cx);
        }
        self.forget_all(cx);
        self.enter(PreOperational1, cx);
        (self.phase, self.deadline) = (Phase::Reduced, cx.now);
        self.silent_slots = if self.is(Mode::Simulation) {
            1
        } else {
            SILENT_SLOTS
        };
        self.state_deadline = Instant::NEVER;
    }

    /// The silent slots are over.
    pub(super) fn reset_all(&mut self, cx: &mut Context<impl Host>) {
        self.orders.clear();
        self.broadcast(Command::RESET_NODE);
        let wake = cx.now + cx.micros(objects::RESET_TIME);
        self.peers.iter_mut().for_each(|peer| peer.wake = wake);
        self.state_deadline = wake + cx.micros(objects::SEARCH_TIMEOUT);
    }

    #[cold]
    pub(super) fn give_up_cycle(&mut self, cx: &mut Context<impl Host>) {
        // The nodes get their values on loss first, unless the threshold is reached again before that.
        if !core::mem::replace(&mut self.is_giving_up, true) {
            cx.station.log(code::CYCLE_OVERRUN, node::MN, cx.host);
            cx.notify(ManagerEvent::CycleOverrun);
            if !self.dismiss(&|_| true, cx) {
                return;
            }
        }
        match self.startup & startup::HALT_ON_ERROR {
            0 => self.take_over(cx),
            _ => self.withdraw(cx),
        }
    }

    /// Moves the network on, once in each cycle.
    pub(super) fn supervise(&mut self, cx: &mut Context<impl Host>) {
        if self.is_giving_up {
            if self.dismiss(&|_| true, cx) {
                self.give_up_cycle(cx);
            }
            return;
        }
        if core::mem::take(&mut self.mandatory_lost) {
            if self.startup & startup::STOP_ALL_ON_LOSS != 0 {
                self.broadcast(Command::STOP_NODE);
                self.holds_nodes = true;
            } else if self.startup & startup::RESET_ALL_ON_LOSS != 0 {
                match self.dismiss(&|_| true, cx) {
                    true => self.take_over(cx),
                    false => self.mandatory_lost = true,
                }
                return;
            }
        }
        let (step, gate, next) = match cx.station.state {
            PreOperational1 => (
                Step::Joining,
                startup::APPLICATION_ENTERS_PRE_OPERATIONAL_2,
                PreOperational2,
            ),
            PreOperational2 => (
                Step::Ready,
                startup::APPLICATION_ENTERS_READY,
                ReadyToOperate,
            ),
            ReadyToOperate => (
                Step::Ready,
                startup::APPLICATION_ENTERS_OPERATIONAL,
                Operational,
            ),
            _ => return self.start_nodes(),
        };
        let is_overdue = cx.now >= self.state_deadline;
        let mut behind = self.peers.iter().filter(|peer| peer.step < step);
        if let Some(peer) = behind.clone().find(|peer| peer.is_mandatory()) {
            let is_absent = peer.mac == [0; 6];
            if is_overdue && is_absent && !core::mem::replace(&mut self.complained, true) {
                cx.notify(ManagerEvent::NodeMissing { node: peer.id });
            }
            self.has_called_roll = false;
            return;
        }
        // Optional nodes boot far faster in the reduced cycle, so those that are there get their time.
        let is_busy = |peer: &Peer| {
            let is_between_resets =
                matches!(peer.download, Download::Restored | Download::Complete)
                    || peer.comparison == Comparison::Passed;
            !peer.was_asked || peer.step != Step::Searching || is_between_resets
        };
        let waits = match next {
            PreOperational2 => {
                self.state_deadline == Instant::NEVER || !is_overdue && behind.any(is_busy)
            }
            Operational => !is_overdue,
            _ => false,
        };
        if waits || !self.permitted && self.startup & gate != 0 {
            self.has_called_roll = false;
        } else if next != PreOperational2 || self.call_roll() {
            self.advance(next, cx);
        }
    }

    /// A node that has rebooted while it waited has lost what it did not store. Tells whether all
    /// have been asked for their stamps again.
    fn call_roll(&mut self) -> bool {
        let is_new = !core::mem::replace(&mut self.has_called_roll, true);
        let mut is_over = true;
        for peer in self.peers.iter_mut().filter(|it| it.step == Step::Joining) {
            peer.wants_ident |= is_new;
            is_over &= !peer.wants_ident;
        }
        is_over
    }

    fn advance(&mut self, next: NmtState, cx: &mut Context<impl Host>) {
        self.enter(next, cx);
        self.state_deadline = match next {
            PreOperational2 => self.patience(objects::READY_TIMEOUT, cx),
            _ => cx.now + self.allowance(self.cycles(TRIAL_CYCLES)),
        };
        if next == PreOperational2 {
            for peer in &mut self.peers {
                peer.deadline = self.state_deadline;
                if peer.step == Step::Joining {
                    peer.wake = cx.now;
                }
            }
            self.begin_cycles(cx.now + Duration::from_micros(1));
        }
        let options = startup::START_BY_BROADCAST | startup::APPLICATION_STARTS_NODES;
        if next == Operational && self.startup & options == startup::START_BY_BROADCAST {
            self.broadcast(Command::START_NODE);
        }
    }

    fn start_nodes(&mut self) {
        if self.holds_nodes || self.startup & startup::APPLICATION_STARTS_NODES != 0 {
            return;
        }
        for peer in &mut self.peers {
            if peer.step == Step::Ready && peer.has(assignment::START) && peer.command == NO_COMMAND
            {
                peer.command = Command::START_NODE;
            }
        }
    }

    fn forget_all(&mut self, cx: &mut Context<impl Host>) {
        for peer in &mut self.peers {
            peer.forget(Instant::NEVER, cx);
            peer.was_asked = false;
            if peer.download != Download::None {
                peer.download = Download::Partial;
            }
        }
        self.configurer.stop(cx);
        self.orders.clear();
        self.scheduler = Scheduler::IDLE;
        (self.is_giving_up, self.has_called_roll) = (false, false);
        (self.mandatory_lost, self.holds_nodes, self.overrun_level) = (false, false, 0);
    }

    fn enter(&mut self, state: NmtState, cx: &mut Context<impl Host>) {
        (self.permitted, self.complained) = (false, false);
        let before = core::mem::replace(&mut cx.station.state, state);
        cx.station.show_state(cx.host);
        if before != state {
            cx.host.set_operational(state == Operational);
            cx.host.notify(Event::State(state));
        }
    }
}
