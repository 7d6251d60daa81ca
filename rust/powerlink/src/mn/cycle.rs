//! The frames of the reduced and the full cycle, and their timing.

use fieldspan_od::mapping::Flow;
use fieldspan_od::{Dictionary, Duration, Instant};

use super::peer::{Peer, Step};
use super::{Context, Failure, Manager, ManagerEvent, Mode, Phase, objects, reaches, timing};
use crate::cn::Host;
use crate::frame::{Frame, MAX_LEN, MIN_LEN, Message, Pdo, Preq, Pres, Soc};
use crate::limits::MAX_PAYLOAD;
use crate::{NmtState, Rejection, Stale, node};

/// The reduced cycle's pause after a slot that was used, and after one that was not.
const BUSY_PAUSE: Duration = Duration::from_micros(100);
const IDLE_PAUSE: Duration = Duration::from_millis(1);
/// A node's data outlives at most so many polls, whatever the threshold.
const LONGEST_HOLD: u8 = 10;
const HOLD_WITHOUT_THRESHOLD: u8 = 2;
const SHORT_PAYLOAD: u16 = 104;

impl Manager {
    pub(super) fn transmit(&mut self, frame: &[u8], cx: &mut Context<impl Host>) {
        cx.host.transmit(frame);
        self.occupy_wire(cx.now, timing::frame_ns(frame.len()));
    }

    fn occupy_wire(&mut self, now: Instant, ns: u32) {
        self.wire_free = self.wire_free.max(now) + timing::duration(ns);
    }

    /// Sends a frame that has no payload to speak of.
    pub(super) fn send(&mut self, message: Message, to: u8, cx: &mut Context<impl Host>) {
        if let Some(frame) = message.write(cx.station.route(to), &mut [0; MIN_LEN]) {
            self.transmit(frame, cx);
        }
    }

    pub(super) fn reduced_cycle(&mut self, cx: &mut Context<impl Host>) {
        self.close_slot(cx);
        self.supervise(cx);
        if self.phase != Phase::Reduced {
            return;
        }
        let invited = self.open_slot(self.silent_slots == 0, cx);
        let timeout =
            timing::duration(cx.parameter(objects::SLOT_TIMEOUT.index, objects::SLOT_TIMEOUT.sub));
        let pause = match self.peer(invited) {
            _ if invited == node::MN => BUSY_PAUSE,
            // Nothing hurries, and a node that is known to be there is not given up lightly.
            Some(peer) if peer.mac != [0; 6] => timeout.max(self.cycle()).max(IDLE_PAUSE),
            Some(_) => timeout.max(IDLE_PAUSE),
            None => IDLE_PAUSE,
        };
        self.deadline = self.wire_free + timing::duration(timing::asnd_ns(cx.station.mtu)) + pause;
        if self.silent_slots == 1 && !self.is(Mode::Tool) {
            self.reset_all(cx);
        }
        self.silent_slots = self.silent_slots.saturating_sub(1);
    }

    /// An ASnd has come. If it is the invited one, the reduced cycle goes on.
    pub(super) fn end_slot(&mut self, source: u8, now: Instant) {
        if self.phase == Phase::Reduced && source == self.scheduler.invited {
            self.deadline = self.deadline.min(now + BUSY_PAUSE);
        }
    }

    pub(super) fn begin_cycles(&mut self, first: Instant) {
        (self.first_cycle, self.next_cycle) = (first, first);
        (self.round_position, self.prescaler_count) = (0, 0);
        (self.phase, self.deadline) = (Phase::Soc, first);
    }

    /// Cycles start on a fixed grid. One that cannot start in its first half is left out.
    pub(super) fn start_cycle(&mut self, cx: &mut Context<impl Host>) {
        if cx.now.since(self.next_cycle).as_micros() > u64::from(self.cycle_us / 2) {
            return self.overrun(cx.now, cx);
        }
        self.close_slot(cx);
        self.supervise(cx);
        if self.phase != Phase::Soc {
            return;
        }
        if self.round != 0 {
            self.round_toggle ^= self.round_position == self.round;
            self.round_position = self.round_position % self.round + 1;
        }
        if self.prescaler != 0 {
            self.prescaled ^= self.prescaler_count == self.prescaler;
            self.prescaler_count = self.prescaler_count % self.prescaler + 1;
        }
        let time = self.clock.after(self.next_cycle.since(self.clock_set));
        let soc = Soc {
            round_toggle: self.round_toggle,
            prescaled: self.prescaled,
            seconds: time.seconds,
            nanoseconds: time.nanoseconds,
            relative_micros: self.next_cycle.since(self.first_cycle).as_micros(),
        };
        self.send(Message::Soc(soc), node::ALL, cx);
        cx.station.time = time;
        cx.host.cycle_started(&soc);
        self.next_cycle = self.next_cycle + self.cycle();
        // The gap between two frames is as long as the usual pause.
        if self.first_preq_ns <= timing::GAP_NS.next_multiple_of(1000) {
            return self.poll_from(0, cx);
        }
        self.phase = Phase::FirstPreq;
        self.deadline = self.wire_free + timing::duration(self.first_preq_ns - timing::GAP_NS);
    }

    /// Polls the next node that is due, or ends the isochronous phase.
    pub(super) fn poll_from(&mut self, first: usize, cx: &mut Context<impl Host>) {
        let turn = [0, self.round_position];
        let mut rest = self.peers.iter_mut().enumerate().skip(first);
        let due = rest.find(|(_, peer)| {
            (peer.is_polled() || peer.parting.is_owed()) && turn.contains(&peer.multiplexed_cycle)
        });
        let Some((place, peer)) = due else {
            return self.end_polling(cx);
        };
        peer.is_overdue = false;
        let wait = timing::pdo_ns(peer.pres_limit).saturating_add(peer.pres_timeout_ns);
        let preq = Preq {
            exception_acknowledge: peer.acknowledged,
            pdo: Pdo {
                ready: cx.station.state == NmtState::Operational,
                multiplexed: peer.multiplexed_cycle != 0,
                ..Pdo::default()
            },
        };
        let len = send_preq(preq, peer, cx);
        self.occupy_wire(cx.now, timing::frame_ns(len));
        (self.phase, self.cursor) = (Phase::Pres, place as u8);
        self.deadline = self.wire_free + timing::duration(wait);
    }

    pub(super) fn receive_pres(
        &mut self,
        frame: Frame,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Rejection> {
        let pres = Pres::parse(frame).map_err(|_| Rejection::Short)?;
        let place = usize::from(self.cursor);
        let awaited = self.peers.get_mut(place).filter(|peer| {
            self.phase == Phase::Pres && (peer.id, peer.mac) == (frame.source(), frame.source_mac())
        });
        let Some(peer) = awaited else {
            return self.stray_pres(frame, cx);
        };
        if pres.pdo.payload.len() > peer.pres_limit.into() {
            return Err(Rejection::Oversized);
        }
        (peer.has_answered, peer.missed, peer.pending) = (true, 0, pres.pending);
        peer.pres_level = peer.pres_level.saturating_sub(1);
        peer.wants_status |= pres.exception_new != peer.acknowledged;
        if (peer.step, pres.state) != (Step::Running, NmtState::Operational.code()) {
            self.observe(place, pres.state, cx);
        }
        // The wire has waited long enough: the data can follow while the next node answers.
        self.wire_free = cx.now;
        self.poll_from(place + 1, cx);
        self.consume(place, pres.pdo, cx);
        Ok(())
    }

    fn consume(&mut self, place: usize, pdo: Pdo, cx: &mut Context<impl Host>) {
        let peer = self.peers.get_mut(place);
        let Some(peer) = peer.filter(|peer| peer.step == Step::Running) else {
            return;
        };
        let node = peer.id;
        match cx.station.process.check(node, pdo) {
            Ok(()) => {
                peer.mark_good(cx);
                cx.station.process.take(node, pdo.payload, cx.host);
            }
            Err(why) => {
                if cx.station.process.refuse_from(node, why, cx.host) {
                    cx.notify(ManagerEvent::DataStale { node, why });
                }
                if core::mem::take(&mut peer.is_good) {
                    cx.host.set_health(node, fieldspan_od::Health::Lost);
                }
            }
        }
    }

    #[cold]
    fn stray_pres(&mut self, frame: Frame, cx: &mut Context<impl Host>) -> Result<(), Rejection> {
        let place = self.sender(frame)?;
        let peer = self.peers.get_mut(place).ok_or(Rejection::WrongNode)?;
        if !core::mem::take(&mut peer.is_overdue) {
            return Err(Rejection::Unasked);
        }
        cx.count(objects::LATE_PRES, peer.id);
        Ok(())
    }

    #[cold]
    pub(super) fn miss_pres(&mut self, cx: &mut Context<impl Host>) {
        let place = usize::from(self.cursor);
        // A node that has failed already is polled only for its values on loss.
        if let Some(peer) = self
            .peers
            .get_mut(place)
            .filter(|it| it.step != Step::Searching)
        {
            let node = peer.id;
            peer.is_overdue = true;
            // A node is polled from its first cycle on, which it may need to follow.
            let is_lost = if peer.has_answered {
                cx.count(objects::LOST_PRES, node);
                let threshold = cx.parameter(objects::LOST_PRES_THRESHOLD, node);
                let hold = if threshold == 0 {
                    HOLD_WITHOUT_THRESHOLD
                } else {
                    LONGEST_HOLD
                };
                peer.missed = peer.missed.saturating_add(1);
                if peer.missed >= hold && peer.is_good {
                    peer.mark_lost(cx);
                    let why = Stale::NotPolled;
                    cx.notify(ManagerEvent::DataStale { node, why });
                }
                reaches(&mut peer.pres_level, threshold)
            } else {
                cx.now >= peer.deadline
            };
            if is_lost {
                self.fail(place, Failure::LostPres, cx);
            }
        }
        self.poll_from(place + 1, cx);
    }

    fn end_polling(&mut self, cx: &mut Context<impl Host>) {
        if self.sends_pres {
            cx.station.show_state(cx.host);
            let frame = cx.station.process.pres.frame();
            cx.host.transmit(frame);
            self.occupy_wire(cx.now, timing::frame_ns(frame.len()));
        }
        let slot = timing::duration(timing::frame_ns(MIN_LEN) + timing::asnd_ns(cx.station.mtu));
        let fits = self.wire_free.max(cx.now) + slot <= self.next_cycle;
        self.open_slot(fits, cx);
        (self.phase, self.deadline) = (Phase::Soc, self.next_cycle);
        if fits {
            self.overrun_level = self.overrun_level.saturating_sub(1);
        } else {
            self.overrun(self.wire_free, cx);
        }
    }

    /// Counts a cycle that was too long or too late, and goes on at the first beat from `free` on.
    #[cold]
    fn overrun(&mut self, free: Instant, cx: &mut Context<impl Host>) {
        let behind = free.since(self.next_cycle).as_micros();
        self.next_cycle =
            self.next_cycle + self.cycles(behind.div_ceil(self.cycle_us.max(1).into()));
        self.deadline = self.next_cycle;
        cx.count(objects::CYCLE_OVERRUNS, 1);
        if reaches(
            &mut self.overrun_level,
            cx.parameter(objects::CYCLE_OVERRUNS, 3),
        ) {
            self.give_up_cycle(cx);
        }
    }
}

/// Returns the frame's length. Out of line, so that only this call has a whole frame on its stack.
#[inline(never)]
fn send_preq(mut preq: Preq, peer: &mut Peer, cx: &mut Context<impl Host>) -> usize {
    let (channel, runs) = cx.station.process.channel_for(Flow::Transmit, peer.id);
    preq.pdo.version = channel.version;
    preq.pdo.ready &= cx.host.is_complete(runs);
    let route = cx.station.route(peer.id).unicast(peer.mac);
    let memory = cx.host.dictionary().memory();
    let pack = |payload: &mut [u8]| {
        runs.iter().for_each(|run| run.pack(memory, payload));
        if peer.parting.count_poll() {
            cx.host.put_values_on_loss(runs, payload);
        }
    };
    // Clearing room for the longest frame would take as long as all the rest.
    let buffer: &mut [u8] = match channel.size {
        ..=SHORT_PAYLOAD => &mut [0; MAX_LEN - (MAX_PAYLOAD - SHORT_PAYLOAD) as usize],
        _ => &mut [0; MAX_LEN],
    };
    let frame = preq.write_with(channel.size, pack, route, buffer);
    cx.host.transmit(frame);
    frame.len()
}
