//! A PLC that manages a POWERLINK network: just enough of an MN to boot CNs that need no
//! configuration, poll them, and take them back after a loss.

use std::collections::BTreeMap;

use fieldspan_od::{Abort, Address, bits};
use fieldspan_plant::build::{Direction, Signal};
use fieldspan_powerlink::frame::{
    Asnd, Frame, IdentResponse, Invitation, MAX_LEN, Mac, Message, NmtCommand, Pdo, Preq, Pres,
    Route, Soa, Soc,
};
use fieldspan_powerlink::{Command, NmtState, limits, node};

use super::stand_in::IDENTITY_ENTRIES;
use super::{MnEvent, Participant};
use crate::Happening;
use crate::sighting::Cause;
use crate::world::{Nanos, SECOND, Wire, ethernet_time};

const REDUCED_CYCLE: Nanos = 1_000_000;
/// How late an answer may start.
const ANSWER_TIMEOUT: Nanos = 25_000;
const MISSED_POLLS: u8 = 3;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Absent,
    Wrong,
    /// It has answered in a state that this MN did not put it in.
    NeedsReset,
    Polled {
        mac: Mac,
        state: Option<NmtState>,
        missed: u8,
    },
}

/// One CN.
#[derive(Default)]
pub struct Polled {
    node: u8,
    mandatory: bool,
    identity: [u32; 3],
    version: u8,
    signals: Vec<(Address, Signal)>,
    step: Step,
    preq: Vec<u8>,
    pres_limit: usize,
}

impl Polled {
    /// `version` is that of its receive mapping.
    pub fn new(
        node: u8,
        mandatory: bool,
        identity: [u32; 3],
        version: u8,
        signals: Vec<(Address, Signal)>,
    ) -> Self {
        Self {
            node,
            mandatory,
            identity,
            version,
            signals,
            ..Self::default()
        }
    }

    fn state(&self) -> Option<NmtState> {
        match self.step {
            Step::Polled { state, .. } => state,
            _ => None,
        }
    }

    fn identify(&mut self, mac: Mac, ident: &IdentResponse) -> Option<MnEvent> {
        let node = self.node;
        let actual = [ident.device_type, ident.vendor, ident.product];
        if let Some(n) = (0..3).find(|&n| ![0, actual[n]].contains(&self.identity[n])) {
            let (address, expected, actual) = (IDENTITY_ENTRIES[n], self.identity[n], actual[n]);
            let is_news = std::mem::replace(&mut self.step, Step::Wrong) != Step::Wrong;
            return is_news.then_some(MnEvent::WrongDevice {
                node,
                address,
                expected,
                actual,
            });
        }
        let fresh = [NmtState::PreOperational1, NmtState::PreOperational2];
        if !fresh.map(NmtState::code).contains(&ident.status.state) {
            self.step = Step::NeedsReset;
            return None;
        }
        self.step = Step::Polled {
            mac,
            state: None,
            missed: 0,
        };
        self.preq = vec![0; ident.poll_in_size.min(limits::MAX_PAYLOAD).into()];
        self.pres_limit = ident.poll_out_size.into();
        Some(MnEvent::Found { node })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The reduced cycle asks this CN next.
    Identify(usize),
    AwaitCycle,
    AwaitPres(usize),
}

pub struct StandInMn {
    cycle: Nanos,
    nodes: Vec<Polled>,
    values: BTreeMap<Address, u64>,
    state: NmtState,
    running: bool,
    phase: Phase,
    deadline: Nanos,
    next_cycle: Nanos,
    /// The CN that had the last asynchronous slot.
    turn: usize,
    has_overrun: bool,
}

impl StandInMn {
    pub fn new(cycle: Nanos, nodes: Vec<Polled>) -> Self {
        let signals = nodes.iter().flat_map(|it| &it.signals);
        Self {
            cycle,
            values: signals.map(|&(address, _)| (address, 0)).collect(),
            nodes,
            state: NmtState::Off,
            running: true,
            phase: Phase::Identify(0),
            deadline: 0,
            next_cycle: 0,
            turn: 0,
            has_overrun: false,
        }
    }

    fn enter(&mut self, state: NmtState, wire: &mut Wire) {
        self.state = state;
        wire.note(0, Happening::Mn(MnEvent::State(state)));
    }

    fn invite(&self, invitation: Invitation, target: u8, wire: &mut Wire) -> Nanos {
        let (state, version) = (self.state.code(), limits::VERSION);
        let soa = Soa {
            state,
            invitation,
            target,
            version,
            ..Soa::default()
        };
        send(Message::Soa(soa), node::ALL, None, wire)
    }

    fn command(&self, command: Command, target: u8, wire: &mut Wire) -> Nanos {
        self.invite(Invitation::UNSPECIFIED, node::MN, wire);
        let command = Asnd::NmtCommand(NmtCommand { command, data: &[] });
        send(Message::Asnd(command), target, None, wire)
    }

    fn start_cycle(&mut self, wire: &mut Wire) {
        let now = wire.world.now;
        let is_ready = |it: &Polled| !it.mandatory || it.state() == Some(NmtState::ReadyToOperate);
        match self.state {
            NmtState::PreOperational1 => self.enter(NmtState::PreOperational2, wire),
            NmtState::PreOperational2 if self.nodes.iter().all(is_ready) => {
                self.enter(NmtState::ReadyToOperate, wire);
            }
            NmtState::ReadyToOperate => self.enter(NmtState::Operational, wire),
            _ => {}
        }
        let soc = Soc {
            seconds: (now / SECOND) as u32,
            nanoseconds: (now % SECOND) as u32,
            relative_micros: now / 1000,
            ..Soc::default()
        };
        send(Message::Soc(soc), node::ALL, None, wire);
        self.next_cycle = now + self.cycle;
        self.poll_from(0, wire);
    }

    /// Sends the next PReq, or else ends the cycle.
    fn poll_from(&mut self, first: usize, wire: &mut Wire) {
        for (position, cn) in self.nodes.iter_mut().enumerate().skip(first) {
            let Step::Polled { mac, .. } = cn.step else {
                continue;
            };
            for (address, signal) in &cn.signals {
                if signal.direction == Direction::Output {
                    let (offset, width) = (signal.bit_offset.into(), signal.bits.into());
                    bits::write(&mut cn.preq, offset, width, self.values[address]);
                }
            }
            let ready = self.running && self.state == NmtState::Operational;
            let pdo = Pdo {
                ready,
                version: cn.version,
                payload: &cn.preq,
                ..Pdo::default()
            };
            let preq = Message::Preq(Preq {
                pdo,
                ..Preq::default()
            });
            let end = send(preq, cn.node, Some(mac), wire);
            self.phase = Phase::AwaitPres(position);
            self.deadline = end + ANSWER_TIMEOUT + ethernet_time(cn.pres_limit);
            return;
        }
        let end = self.serve_next(wire);
        if end > self.next_cycle && !std::mem::replace(&mut self.has_overrun, true) {
            wire.note(0, Happening::Mn(MnEvent::CycleOverrun));
        }
        (self.phase, self.deadline) = (Phase::AwaitCycle, self.next_cycle.max(end));
    }

    /// Gives the asynchronous slot to the next CN that needs one, and returns its end.
    fn serve_next(&mut self, wire: &mut Wire) -> Nanos {
        for _ in 0..self.nodes.len() {
            self.turn = (self.turn + 1) % self.nodes.len();
            let cn = &mut self.nodes[self.turn];
            let node = cn.node;
            let command = match (cn.step, cn.state()) {
                (Step::Absent | Step::Wrong, _) => {
                    return self.invite(Invitation::IDENT, node, wire)
                        + ethernet_time(IdentResponse::LEN);
                }
                (Step::NeedsReset, _) => {
                    cn.step = Step::Absent;
                    Command::RESET_NODE
                }
                (_, Some(NmtState::PreOperational2)) => Command::ENABLE_READY_TO_OPERATE,
                (_, Some(NmtState::ReadyToOperate)) if self.state == NmtState::Operational => {
                    Command::START_NODE
                }
                _ => continue,
            };
            return self.command(command, node, wire);
        }
        self.invite(Invitation::NONE, 0, wire)
    }

    fn take_pres(&mut self, position: usize, pres: Pres, wire: &mut Wire) {
        let cn = &mut self.nodes[position];
        if let Step::Polled { state, missed, .. } = &mut cn.step {
            (*state, *missed) = (NmtState::from_code(pres.state), 0);
        }
        for (address, signal) in cn.signals.iter().filter(|_| pres.pdo.ready) {
            if signal.direction == Direction::Input {
                let raw = bits::read(
                    pres.pdo.payload,
                    signal.bit_offset.into(),
                    signal.bits.into(),
                );
                let value = raw & signal.data_type.mask();
                if self.values.insert(*address, value) != Some(value) {
                    wire.applied(0, *address, value, Cause::Pdo(None));
                }
            }
        }
        self.poll_from(position + 1, wire);
    }

    fn miss_pres(&mut self, position: usize, wire: &mut Wire) {
        let cn = &mut self.nodes[position];
        if let Step::Polled { missed, .. } = &mut cn.step {
            *missed += 1;
            if *missed == MISSED_POLLS {
                cn.step = Step::Absent;
                wire.note(0, Happening::Mn(MnEvent::Lost { node: cn.node }));
            }
        }
        self.poll_from(position + 1, wire);
    }
}

/// Returns when the frame will have ended.
fn send(message: Message, destination: u8, destination_mac: Option<Mac>, wire: &mut Wire) -> Nanos {
    let route = Route {
        destination_mac,
        ..Route::new(wire.mac(0), node::MN, destination)
    };
    let mut buffer = [0; MAX_LEN];
    let frame = message.write(route, &mut buffer);
    wire.send_ethernet(0, frame.expect("no payload exceeds a frame"))
}

impl Participant for StandInMn {
    fn power_on(&mut self, wire: &mut Wire) {
        self.nodes.iter_mut().for_each(|it| it.step = Step::Absent);
        self.enter(NmtState::PreOperational1, wire);
        self.command(Command::RESET_NODE, node::ALL, wire);
        (self.phase, self.deadline) = (Phase::Identify(0), wire.world.now + REDUCED_CYCLE);
    }

    fn receive_ethernet(&mut self, _: usize, frame: &[u8], wire: &mut Wire) {
        let Ok(frame) = Frame::parse(frame) else {
            return;
        };
        match (frame.message(), self.phase) {
            (Ok(Message::Pres(pres)), Phase::AwaitPres(n))
                if self.nodes[n].node == frame.source() =>
            {
                self.take_pres(n, pres, wire);
            }
            (Ok(Message::Asnd(Asnd::Ident(ident))), _) => {
                let cn = self.nodes.iter_mut().find(|it| it.node == frame.source());
                if let Some(event) = cn.and_then(|it| it.identify(frame.source_mac(), &ident)) {
                    wire.note(0, Happening::Mn(event));
                }
            }
            _ => {}
        }
    }

    fn poll(&mut self, wire: &mut Wire) {
        match self.phase {
            Phase::Identify(next) if next < self.nodes.len() => {
                self.invite(Invitation::IDENT, self.nodes[next].node, wire);
                self.phase = Phase::Identify(next + 1);
                self.deadline += REDUCED_CYCLE;
            }
            Phase::Identify(_) | Phase::AwaitCycle => self.start_cycle(wire),
            Phase::AwaitPres(position) => self.miss_pres(position, wire),
        }
    }

    fn next_deadline(&self) -> Nanos {
        self.deadline
    }

    fn read(&self, _: usize, address: Address) -> Result<u64, Abort> {
        self.values.get(&address).copied().ok_or(Abort::NO_OBJECT)
    }

    fn force(&mut self, _: usize, address: Address, value: u64, _: &mut Wire) -> Result<(), Abort> {
        *self.values.get_mut(&address).ok_or(Abort::NO_OBJECT)? = value;
        Ok(())
    }

    fn set_running(&mut self, running: bool, wire: &mut Wire) -> bool {
        self.running = running;
        wire.note(0, Happening::Mn(MnEvent::Running(running)));
        true
    }
}
