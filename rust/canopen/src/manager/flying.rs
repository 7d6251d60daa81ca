//! The flying master: several managers agree which of them is active.

use fieldspan_od::{Duration, role};

use super::{Context, Manager, ManagerState};
use crate::shared::{timer, work};
use crate::{Event, Host, objects};

/// The CAN-IDs. Only the first has data: the active manager's priority and node ID.
const CLAIM: u16 = 0x71;
const TRIGGER: u16 = 0x72;
const WHO_IS_ACTIVE: u16 = 0x73;
const CAPABLE: u16 = 0x74;
const WHO_IS_CAPABLE: u16 = 0x75;
const FORCE: u16 = 0x76;

/// Sub-indices of 1F90h.
const TIMEOUT: u8 = 1;
const DELAY: u8 = 2;
const PRIORITY: u8 = 3;
const PRIORITY_SLOT: u8 = 4;
const DEVICE_SLOT: u8 = 5;
const CHECK_CYCLE: u8 = 6;

/// A manager that is active stays so through every phase but the last, so that a new negotiation
/// leaves no gap in SYNC or supervision.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Phase {
    Off,
    /// Lets the others power up.
    Delay,
    /// Has asked who is active.
    Asking,
    /// Waits for its time slot.
    Candidate,
    Won,
    Lost,
}

pub(super) struct Flying {
    phase: Phase,
    /// Bit n: the frame with CAN-ID 70h + n waits for the controller.
    due: u8,
    /// The last other node that was the active manager, or 0.
    active: u8,
}

impl Flying {
    pub const OFF: Self = Self {
        phase: Phase::Off,
        due: 0,
        active: 0,
    };

    pub fn active(&self) -> u8 {
        self.active
    }

    pub fn has_met_manager(&self) -> bool {
        role::FLYING_MASTER && self.active != 0
    }

    /// The lower, the better its claim.
    pub fn rank(&self, cx: &Context<impl Host>) -> u16 {
        rank(timing(PRIORITY, cx) as u8, cx.shared.id)
    }

    fn say(&mut self, id: u16, cx: &mut Context<impl Host>) {
        self.due |= 1 << (id & 7);
        cx.shared.work |= work::NMT;
    }

    fn enter(&mut self, phase: Phase, cx: &mut Context<impl Host>) {
        let after = |millis: u32| cx.now + Duration::from_millis(millis.into());
        let until = match phase {
            Phase::Off => cx.deadline(0),
            Phase::Delay => after(timing(DELAY, cx)),
            Phase::Asking => after(timing(TIMEOUT, cx).max(1)),
            Phase::Candidate => after(
                timing(PRIORITY, cx) * timing(PRIORITY_SLOT, cx)
                    + u32::from(cx.shared.id) * timing(DEVICE_SLOT, cx),
            ),
            Phase::Won | Phase::Lost => cx.deadline(timing(CHECK_CYCLE, cx)),
        };
        self.phase = phase;
        cx.shared.timers.set(timer::FLYING, until);
    }

    fn ask(&mut self, cx: &mut Context<impl Host>) {
        self.say(WHO_IS_ACTIVE, cx);
        self.enter(Phase::Asking, cx);
    }

    fn stand(&mut self, cx: &mut Context<impl Host>) {
        self.say(TRIGGER, cx);
        self.enter(Phase::Candidate, cx);
    }

    /// A forced negotiation goes before its trigger.
    pub fn send(&mut self, cx: &mut Context<impl Host>) {
        while role::FLYING_MASTER && self.due != 0 {
            let bit = self.due.ilog2() as u16;
            let claim = [timing(PRIORITY, cx) as u8, cx.shared.id];
            let payload: &[u8] = if 0x70 + bit == CLAIM { &claim } else { &[] };
            if !cx.shared.send(0x70 + bit, payload, cx.host) {
                return;
            }
            self.due &= !(1 << bit);
        }
    }
}

fn timing(sub: u8, cx: &Context<impl Host>) -> u32 {
    u32::from(cx.parameter(objects::FLYING_TIMING, sub) as u16)
}

fn rank(priority: u8, node: u8) -> u16 {
    u16::from(priority) << 7 | u16::from(node)
}

impl Manager {
    fn flies(&self) -> bool {
        role::FLYING_MASTER && self.flying.phase != Phase::Off
    }

    pub(super) fn start_flying(&mut self, cx: &mut Context<impl Host>) {
        if self.flies() {
        } else if self.is_active() {
            self.win(cx);
        } else {
            self.retire(ManagerState::Negotiating, cx);
            self.flying.enter(Phase::Delay, cx);
        }
    }

    pub(super) fn stop_flying(&mut self, cx: &mut Context<impl Host>) {
        self.flying = Flying::OFF;
        cx.shared.timers.cancel(timer::FLYING);
    }

    fn win(&mut self, cx: &mut Context<impl Host>) {
        self.flying.say(CLAIM, cx);
        self.flying.enter(Phase::Won, cx);
        if !self.is_active() {
            let node = cx.shared.id;
            cx.host.notify(Event::ActiveManager { node });
            self.take_charge(cx);
        }
    }

    /// The timer of the present phase has run out.
    pub(super) fn negotiate(&mut self, cx: &mut Context<impl Host>) {
        match self.flying.phase {
            _ if !self.flies() => {}
            // Silence means nothing while our own frames do not get out.
            Phase::Asking | Phase::Candidate if self.flying.due != 0 => {
                self.flying.due = 0;
                self.flying.ask(cx);
            }
            Phase::Off | Phase::Delay | Phase::Lost => self.flying.ask(cx),
            Phase::Asking => {
                self.state = match self.is_active() {
                    true => self.state,
                    false => ManagerState::Negotiating,
                };
                self.flying.stand(cx);
            }
            Phase::Candidate => self.win(cx),
            // Two networks may have been joined, each with its manager.
            Phase::Won => {
                self.flying.say(WHO_IS_ACTIVE, cx);
                self.flying.enter(Phase::Won, cx);
            }
        }
    }

    /// Takes a frame with a CAN-ID from 71h to 76h.
    pub fn receive_negotiation(&mut self, id: u16, payload: &[u8], cx: &mut Context<impl Host>) {
        match (id, self.flying.phase, payload) {
            _ if !self.flies() => {}
            (CLAIM, _, &[priority, node @ 1..=127, ..]) => self.hear_claim(priority, node, cx),
            (TRIGGER | WHO_IS_ACTIVE, Phase::Won, _) => self.flying.say(CLAIM, cx),
            (TRIGGER, ..) => self.flying.enter(Phase::Candidate, cx),
            (WHO_IS_CAPABLE, ..) => self.flying.say(CAPABLE, cx),
            (FORCE, ..) => self.flying.enter(Phase::Delay, cx),
            _ => {}
        }
    }

    fn hear_claim(&mut self, priority: u8, node: u8, cx: &mut Context<impl Host>) {
        let phase = self.flying.phase;
        if node == cx.shared.id {
            return;
        }
        if phase == Phase::Won && rank(priority, node) > self.flying.rank(cx) {
            return self.flying.say(CLAIM, cx);
        }
        let is_news = core::mem::replace(&mut self.flying.active, node) != node;
        if u32::from(priority) <= timing(PRIORITY, cx) {
            if is_news || self.state != ManagerState::Standby {
                cx.host.notify(Event::ActiveManager { node });
            }
            self.flying.due = 0;
            self.flying.enter(Phase::Lost, cx);
            self.retire(ManagerState::Standby, cx);
        } else if phase != Phase::Candidate {
            self.flying.say(FORCE, cx);
            self.flying.stand(cx);
        }
    }

    /// A SYNC is overdue, so the active manager may be gone.
    pub fn suspect(&mut self, cx: &mut Context<impl Host>) {
        if self.flies() && self.flying.phase == Phase::Lost {
            self.flying.ask(cx);
        }
    }

    /// A node that we do not manage has fallen silent.
    pub(super) fn miss(&mut self, node: u8, cx: &mut Context<impl Host>) {
        if node == self.flying.active {
            self.suspect(cx);
        }
    }

    /// A node that we do not manage has booted. If it was the active manager, it would find no other
    /// and reset a running machine, so there is no time to negotiate.
    pub(super) fn succeed(&mut self, node: u8, cx: &mut Context<impl Host>) {
        if self.flies() && node == self.flying.active && !self.is_active() {
            self.win(cx);
        }
    }
}
