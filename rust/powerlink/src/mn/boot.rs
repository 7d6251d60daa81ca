//! One node's way to Operational, and what takes it out again.

use fieldspan_od::{Address, Dictionary, Duration, Instant};

use super::objects::{self, assignment, startup};
use super::parting::Parting;
use super::peer::{Comparison, Download, NO_COMMAND, Peer, Step};
use super::{Context, Failure, Finding, Manager, ManagerEvent, Mode, Phase, reaches};
use crate::NmtState::{self, *};
use crate::cn::Host;
use crate::frame::{Frame, IdentResponse, StatusResponse};
use crate::limits::feature;
use crate::{Command, ErrorEntry, ErrorMode, Rejection};

/// A CN has so many cycles to obey a command.
const REACTION_CYCLES: u64 = 5;
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const FIRST_BACK_OFF: Duration = Duration::from_millis(1000);
const MOST_DOUBLINGS: u8 = 4;

fn mismatch(id: u8, lists: &[(u16, u32)], cx: &Context<impl Host>) -> Option<Failure> {
    let is_stated = lists.iter().any(|&(list, _)| cx.parameter(list, id) != 0);
    lists.iter().find_map(|&(list, actual)| {
        let expected = cx.parameter(list, id);
        (is_stated && expected != actual).then_some(Failure::Mismatch {
            list,
            expected,
            actual,
        })
    })
}

fn stamp_mismatch(id: u8, ident: &IdentResponse, cx: &Context<impl Host>) -> Option<Failure> {
    let stamp = [
        (objects::EXPECTED_DATE, ident.configuration_date),
        (objects::EXPECTED_TIME, ident.configuration_time),
    ];
    mismatch(id, &stamp, cx)
}

impl Manager {
    /// The time that a node is left alone after a command.
    pub(super) fn pause(&self) -> Duration {
        self.allowance(self.cycles(REACTION_CYCLES).max(SHORTEST_PAUSE))
    }

    /// When a state that is asked for now is overdue.
    pub(super) fn patience(&self, timeout: Address, cx: &Context<impl Host>) -> Instant {
        let rounds = self.cycles(2 * REACTION_CYCLES * u64::from(self.round.max(1)));
        cx.now + cx.micros(timeout).max(rounds)
    }

    pub(super) fn identify(
        &mut self,
        frame: Frame,
        ident: &IdentResponse,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Rejection> {
        let place = self.place_of(frame.source()).ok_or(Rejection::WrongNode)?;
        let (options, deadline) = (self.startup, self.patience(objects::READY_TIMEOUT, cx));
        let is_simulated = self.is(Mode::Simulation);
        let peer = self.peers.get_mut(place).ok_or(Rejection::WrongNode)?;
        if peer.step != Step::Searching {
            // Until it is ready, a node's state does not show that it has rebooted. Its stamp may.
            if (peer.step, peer.mac) == (Step::Joining, frame.source_mac())
                && options & startup::CHECK_CONFIGURATION != 0
                && stamp_mismatch(peer.id, ident, cx).is_some()
            {
                peer.forget(cx.now, cx);
            }
            return self.sender(frame).map(|_| ());
        }
        if !core::mem::take(&mut peer.is_expected) || peer.command != NO_COMMAND {
            return Ok(());
        }
        if core::mem::replace(&mut peer.mac, frame.source_mac()) != peer.mac {
            (peer.download, peer.comparison) = (Download::None, Comparison::None);
        }
        (peer.state, peer.pending) = (ident.status.state, ident.status.pending);
        peer.takes_lists = ident.features & feature::EXTENDED_NMT_COMMANDS != 0;

        match check(peer, ident, options, cx) {
            Err(why) => self.fail(place, why, cx),
            Ok(_) if ![PreOperational1.code(), PreOperational2.code()].contains(&peer.state) => {
                peer.command = Command::RESET_NODE;
            }
            Ok(Step::Configuring) => {
                (peer.step, peer.wake) = (Step::Configuring, cx.now);
                peer.comparison = Comparison::None;
            }
            Ok(_)
                if peer.needs_comparing(cx.host.dictionary())
                    && options & startup::CHECK_CONFIGURATION != 0 =>
            {
                (peer.step, peer.wake) = (Step::Configuring, cx.now);
                peer.comparison = Comparison::Due;
            }
            Ok(step) => {
                let step = if is_simulated { Step::Joining } else { step };
                (peer.step, peer.deadline, peer.download) = (step, deadline, Download::None);
                (peer.acknowledged, peer.has_signalled) = (false, false);
                cx.notify(ManagerEvent::Identified { node: peer.id });
            }
        }
        Ok(())
    }

    pub(super) fn receive_status(
        &mut self,
        frame: Frame,
        response: &StatusResponse,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Rejection> {
        let place = self.sender(frame)?;
        let deadline = self.patience(objects::READY_TIMEOUT, cx);
        let peer = self.peers.get_mut(place).ok_or(Rejection::WrongNode)?;
        let status = response.status;
        self.scheduler.answered(peer.id);
        peer.status_level = peer.status_level.saturating_sub(1);
        (peer.pending, peer.wants_status) = (status.pending, false);
        // A node that ignores ER runs all the same, without error signalling.
        let is_overdue = cx.now >= peer.deadline;
        match peer.step {
            Step::Searching | Step::Configuring => peer.state = status.state,
            Step::ResettingErrors if status.exception_clear || is_overdue => {
                (peer.step, peer.deadline) = (Step::ReleasingErrors, deadline);
            }
            Step::ReleasingErrors if !status.exception_clear || is_overdue => {
                (peer.step, peer.deadline) = (Step::Joining, deadline);
                peer.wants_status = status.exception_new;
            }
            Step::ResettingErrors | Step::ReleasingErrors => {}
            _ => {
                if status.exception_new != peer.acknowledged {
                    peer.acknowledged = status.exception_new;
                    report_entries(peer, response, cx);
                    // Without a PReq, only another StatusRequest can carry EA.
                    peer.wants_status = !peer.is_polled() || self.phase == Phase::Reduced;
                }
                self.observe(place, status.state, cx);
            }
        }
        Ok(())
    }

    /// A StatusRequest has had no answer.
    pub(super) fn miss_status(&mut self, id: u8, cx: &mut Context<impl Host>) -> Option<()> {
        let place = self.place_of(id)?;
        let peer = self.peers.get_mut(place)?;
        cx.count(objects::LOST_STATUS, id);
        let threshold = cx.parameter(objects::LOST_STATUS_THRESHOLD, id);
        peer.wants_status = threshold != 0;
        if reaches(&mut peer.status_level, threshold) {
            self.fail(place, Failure::LostStatus, cx);
        } else if threshold == 0 && !peer.is_polled() {
            peer.mark_lost(cx);
        }
        Some(())
    }

    /// A node that has joined reports its state.
    pub(super) fn observe(&mut self, place: usize, state: u8, cx: &mut Context<impl Host>) {
        let (is_reduced, is_simulated) = (self.phase == Phase::Reduced, self.is(Mode::Simulation));
        let Some(peer) = self.peers.get_mut(place) else {
            return;
        };
        peer.state = state;
        if is_simulated && state == PreOperational2.code() {
            peer.step = peer.step.min(Step::Joining);
        }
        let (expected, next) = match peer.step {
            Step::Joining if is_reduced => return,
            Step::Joining => (PreOperational2, Step::Joining),
            Step::Enabling | Step::Ready => (ReadyToOperate, Step::Ready),
            Step::Starting | Step::Running => (Operational, Step::Running),
            Step::Stopping | Step::Stopped => (Stopped, Step::Stopped),
            _ => return,
        };
        let is_under_way = next != peer.step || peer.step == Step::Joining;
        if state != expected.code() {
            peer.mark_lost(cx);
            if !is_under_way || cx.now >= peer.deadline {
                let actual = state;
                self.fail(place, Failure::WrongState { expected, actual }, cx);
            }
            return;
        }
        peer.step = next;
        match next {
            Step::Joining if peer.command == NO_COMMAND => {
                peer.command = Command::ENABLE_READY_TO_OPERATE;
            }
            Step::Running => {
                (peer.failures, peer.last_failure) = (0, 0);
                if !peer.is_isochronous() {
                    peer.mark_good(cx);
                }
            }
            _ => {}
        }
    }

    /// A state command for this node has gone out.
    pub(super) fn commanded(
        &mut self,
        place: usize,
        command: Command,
        cx: &mut Context<impl Host>,
    ) {
        let timeout = match command {
            Command::START_NODE => objects::START_TIMEOUT,
            _ => objects::READY_TIMEOUT,
        };
        let (wake, deadline) = (cx.now + self.pause(), self.patience(timeout, cx));
        let Some(peer) = self.peers.get_mut(place) else {
            return;
        };
        let is_cyclic = NmtState::from_code(peer.state).is_some_and(NmtState::is_cyclic);
        let step = match (command, peer.step) {
            // A back-off outlasts the reset.
            (_, Step::Searching) if command.is_reset() => {
                return peer.forget(peer.wake.max(wake), cx);
            }
            _ if command.is_reset() => return peer.forget(wake, cx),
            (Command::ENABLE_READY_TO_OPERATE, Step::Joining) if is_cyclic => Step::Enabling,
            (Command::START_NODE, Step::Ready) => Step::Starting,
            (Command::STOP_NODE, step) if step >= Step::Joining && is_cyclic => Step::Stopping,
            (Command::ENTER_PRE_OPERATIONAL_2, step) if step >= Step::Starting => Step::Joining,
            _ => return,
        };
        peer.mark_lost(cx);
        peer.has_answered &= step != Step::Joining;
        (peer.step, peer.command, peer.parting) = (step, NO_COMMAND, Parting::NONE);
        (peer.wake, peer.deadline) = (cx.now, deadline);
    }

    /// Takes a node out of the network. One that cannot boot is tried again ever more rarely.
    #[cold]
    pub(super) fn fail(&mut self, place: usize, why: Failure, cx: &mut Context<impl Host>) {
        self.fail_with(place, why, None, cx);
    }

    /// The host hears of a `finding` in place of `why`.
    #[cold]
    pub(super) fn fail_with(
        &mut self,
        place: usize,
        why: Failure,
        finding: Option<&Finding>,
        cx: &mut Context<impl Host>,
    ) {
        let is_simulated = self.is(Mode::Simulation);
        let first_back_off = self.allowance(FIRST_BACK_OFF).as_micros();
        let Some(peer) = self.peers.get_mut(place) else {
            return;
        };
        let (node, step) = (peer.id, peer.step);
        let back_off = match why {
            Failure::LostPres | Failure::LostStatus => 0,
            Failure::WrongState { .. } if step >= Step::Running => 0,
            // Asking again costs the node nothing, and its replacement should not have to wait.
            Failure::Mismatch { .. } if peer.download == Download::None => first_back_off,
            _ => {
                peer.failures = peer.failures.saturating_add(1);
                first_back_off << (peer.failures - 1).min(MOST_DOUBLINGS)
            }
        };
        // A node that we do not hear may still hear us.
        let parts = why == Failure::LostPres && peer.needs_parting(cx);
        peer.forget(cx.now + Duration::from_micros(back_off), cx);
        if parts {
            peer.parting = Parting::BEGUN;
        }
        if peer.download != Download::None {
            peer.download = Download::Partial;
        }
        if step > Step::Configuring && !is_simulated {
            peer.command = Command::RESET_NODE;
        }
        if core::mem::replace(&mut peer.last_failure, why.code()) != why.code() {
            cx.station.log(why.code(), node, cx.host);
            match finding {
                Some(&finding) => cx.host.notify_finding(finding),
                None => cx.notify(ManagerEvent::NodeFailed { node, why }),
            }
        }
        let was_running = (Step::Starting..=Step::Running).contains(&step);
        self.mandatory_lost |= was_running && peer.is_mandatory();
    }
}

/// The step that follows an IdentResponse.
fn check(
    peer: &Peer,
    ident: &IdentResponse,
    options: u32,
    cx: &Context<impl Host>,
) -> Result<Step, Failure> {
    let identity = [
        (objects::EXPECTED_DEVICE_TYPE, ident.device_type),
        (objects::EXPECTED_VENDOR, ident.vendor),
        (objects::EXPECTED_PRODUCT, ident.product),
        (objects::EXPECTED_REVISION, ident.revision),
        (objects::EXPECTED_SERIAL, ident.serial),
    ];
    let checked = if options & startup::CHECK_IDENTITY != 0 {
        5
    } else {
        1
    };
    let mut identity = identity.chunks(1).take(checked);
    if let Some(why) = identity.find_map(|list| mismatch(peer.id, list, cx)) {
        return Err(why);
    }
    let software = [
        (objects::EXPECTED_SOFTWARE_DATE, ident.software_date),
        (objects::EXPECTED_SOFTWARE_TIME, ident.software_time),
    ];
    if options & startup::CHECK_SOFTWARE != 0
        && peer.has(assignment::CHECK_SOFTWARE)
        && let Some(why) = mismatch(peer.id, &software, cx)
    {
        return Err(why);
    }
    if options & startup::CHECK_CONFIGURATION == 0 {
        return Ok(Step::ResettingErrors);
    }
    let is_stamped = objects::is_stamped(peer.id, cx.host.dictionary());
    let file = Address::new(objects::CONCISE_DCF, peer.id);
    let can_download =
        peer.download != Download::Complete && !cx.host.dictionary().bytes(file).is_empty();
    match stamp_mismatch(peer.id, ident, cx) {
        Some(why) if !can_download => Err(why),
        None if !can_download || is_stamped && peer.download == Download::None => {
            Ok(Step::ResettingErrors)
        }
        _ => Ok(Step::Configuring),
    }
}

/// Status entries repeat in every response, so they are news only in the first, and only where no
/// history entry tells the same.
fn report_entries(peer: &mut Peer, response: &StatusResponse, cx: &mut Context<impl Host>) {
    let entries = response.entries.iter().map(ErrorEntry::from_bytes);
    let entries = entries.take_while(|entry| entry.mode() != ErrorMode::Unused);
    let is_first = !core::mem::replace(&mut peer.has_signalled, true);
    for entry in entries.clone() {
        let tells_the_same = |other: ErrorEntry| {
            !other.is_status() && (other.code, other.extra) == (entry.code, entry.extra)
        };
        if !entry.is_status() || is_first && !entries.clone().any(tells_the_same) {
            let node = peer.id;
            cx.notify(ManagerEvent::NodeError { node, entry });
        }
    }
}
