//! What the manager knows of one node.

use fieldspan_od::concise::ConciseDcf;
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Abort, Address, Dictionary, Health, Instant, Refusal};

use super::objects::{self, assignment};
use super::parting::Parting;
use super::{Context, ManagerEvent};
use crate::cn::Host;
use crate::cn::process::Process;
use crate::frame::{Mac, Pending};
use crate::limits::MAX_PAYLOAD;
use crate::{Command, NmtState};

pub const NO_COMMAND: Command = Command(0);

/// How far a node has come, in the order of a boot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Step {
    Searching,
    /// It waits for the configuration manager, or is in its hands.
    Configuring,
    /// ER is set until EC is, then clear until EC is.
    ResettingErrors,
    ReleasingErrors,
    /// It has all that it needs, and enters PreOperational2 with the full cycle.
    Joining,
    Enabling,
    Ready,
    Starting,
    Running,
    Stopping,
    Stopped,
}

/// Where the configuration manager has left off.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Download {
    None,
    /// It has taken a part of its concise DCF, so its configuration stamp proves nothing.
    Partial,
    /// It has been reset to its defaults.
    Restored,
    Complete,
}

/// Whether what the MN has not written has been read back since the node's last reset.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Comparison {
    None,
    Due,
    Passed,
}

pub struct Peer {
    pub id: u8,
    pub mac: Mac,
    pub step: Step,
    pub download: Download,
    pub comparison: Comparison,
    pub parting: Parting,
    /// The lower half of 1F81h.
    assignment: u16,
    pub multiplexed_cycle: u8,
    pub pres_limit: u16,
    pub pres_timeout_ns: u32,
    /// The code of the state that it has last reported.
    pub state: u8,
    pub takes_lists: bool,
    pub is_good: bool,
    /// It has been sent an IdentRequest since the MN's boot began.
    pub was_asked: bool,
    /// An IdentRequest has gone out since its last reset, so a response is not an old one.
    pub is_expected: bool,
    /// Its last PReq has had no answer in time.
    pub is_overdue: bool,
    /// Whether it has answered a PReq in this boot, and how many it has missed in a row since.
    pub has_answered: bool,
    pub missed: u8,
    pub wants_ident: bool,
    pub wants_status: bool,
    /// EA.
    pub acknowledged: bool,
    /// Its StatusResponse has been read since error signalling was reset.
    pub has_signalled: bool,
    pub command: Command,
    pub pending: Pending,
    pub pres_level: u16,
    pub status_level: u16,
    /// The failures since it last ran, and the code of the last.
    pub failures: u8,
    pub last_failure: u16,
    /// When it is next asked for its identity or status.
    pub wake: Instant,
    /// When it should have reached the state that the step waits for.
    pub deadline: Instant,
}

impl Peer {
    /// The node with this ID, if 1F81h lists it.
    pub fn of(
        id: u8,
        round: u8,
        process: &Process,
        dictionary: &impl Dictionary,
    ) -> Result<Option<Self>, Refusal> {
        let setting = |index| dictionary.parameter(index, id);
        let refuse = |index, abort| {
            let address = Address::new(index, id);
            Err(Refusal { address, abort })
        };
        let flags = setting(objects::NODE_ASSIGNMENT);
        if flags & assignment::CONTROLLED != assignment::CONTROLLED {
            return Ok(None);
        }
        if flags & assignment::CHAINED != 0 {
            return refuse(objects::NODE_ASSIGNMENT, Abort::BAD_VALUE);
        }
        let multiplexed_cycle = match flags & assignment::MULTIPLEXED {
            0 => 0,
            _ => setting(objects::MULTIPLEXED_CYCLE) as u8,
        };
        if multiplexed_cycle > round {
            return refuse(objects::MULTIPLEXED_CYCLE, Abort::TOO_HIGH);
        }
        for (flow, limits) in [
            (Flow::Transmit, objects::PREQ_LIMITS),
            (Flow::Receive, objects::PRES_LIMITS),
        ] {
            if u32::from(process.size_for(flow, id)) > setting(limits) {
                return refuse(limits, Abort::PDO_TOO_LONG);
            }
        }
        let file = dictionary.bytes(Address::new(objects::CONCISE_DCF, id));
        if let Err(abort) = ConciseDcf::parse(file) {
            return refuse(objects::CONCISE_DCF, abort);
        }
        Ok(Some(Self {
            id,
            mac: [0; 6],
            step: Step::Searching,
            download: Download::None,
            comparison: Comparison::None,
            parting: Parting::NONE,
            assignment: flags as u16,
            multiplexed_cycle,
            pres_limit: setting(objects::PRES_LIMITS).min(MAX_PAYLOAD.into()) as u16,
            pres_timeout_ns: setting(objects::PRES_TIMEOUTS),
            state: NmtState::NotActive.code(),
            takes_lists: false,
            is_good: false,
            was_asked: false,
            is_expected: false,
            is_overdue: false,
            has_answered: false,
            missed: 0,
            wants_ident: false,
            wants_status: false,
            acknowledged: false,
            has_signalled: false,
            command: NO_COMMAND,
            pending: Pending::NONE,
            pres_level: 0,
            status_level: 0,
            failures: 0,
            last_failure: 0,
            wake: Instant::ZERO,
            deadline: Instant::ZERO,
        }))
    }

    pub fn has(&self, flag: u32) -> bool {
        u32::from(self.assignment) & flag != 0
    }

    pub fn is_mandatory(&self) -> bool {
        self.has(assignment::MANDATORY)
    }

    pub fn is_isochronous(&self) -> bool {
        !self.has(assignment::ASYNC_ONLY)
    }

    /// Whether it gets a PReq in the full cycle.
    pub fn is_polled(&self) -> bool {
        self.is_isochronous() && (Step::Joining..=Step::Running).contains(&self.step)
    }

    pub fn mark_good(&mut self, cx: &mut Context<impl Host>) {
        if !core::mem::replace(&mut self.is_good, true) {
            cx.host.set_health(self.id, Health::Good { since: cx.now });
            cx.notify(ManagerEvent::NodeGood { node: self.id });
        }
    }

    pub fn mark_lost(&mut self, cx: &mut Context<impl Host>) {
        cx.station.process.distrust(self.id, cx.host);
        if core::mem::take(&mut self.is_good) {
            cx.host.set_health(self.id, Health::Lost);
        }
    }

    /// The boot starts over, with an IdentRequest from `wake` on.
    pub fn forget(&mut self, wake: Instant, cx: &mut Context<impl Host>) {
        self.mark_lost(cx);
        cx.sdo.forget(self.id, Abort::TIMEOUT);
        (self.step, self.wake, self.is_expected) = (Step::Searching, wake, false);
        (self.comparison, self.parting) = (Comparison::None, Parting::NONE);
        (self.command, self.pending) = (NO_COMMAND, Pending::NONE);
        (self.state, self.pres_level, self.status_level) = (NmtState::NotActive.code(), 0, 0);
        (self.has_answered, self.missed, self.wants_status) = (false, 0, false);
    }
}
