//! The managing node. [`crate::Node`] is one when its ID is 240.

mod boot;
mod commands;
mod comparison;
mod configurer;
mod cycle;
mod event;
mod finding;
mod network;
pub mod objects;
mod parting;
mod peer;
mod scheduler;
pub mod timing;

use fieldspan_od::capacity::POWERLINK_NODES;
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Abort, Address, Dictionary, Duration, Instant, Refusal};
use heapless::Vec;

use self::commands::Order;
pub use self::comparison::Difference;
use self::configurer::Configurer;
pub use self::event::{Failure, ManagerEvent};
pub use self::finding::Finding;
use self::objects::assignment;
use self::peer::Peer;
use self::scheduler::Scheduler;
use self::timing::{Overhead, Poll};
use crate::cn::station::Station;
use crate::cn::{Host, Parameter};
use crate::frame::{Asnd, Frame, Kind, Pending};
use crate::objects::{CYCLE_LENGTH, MULTIPLEXED_CYCLES, PRESCALER};
use crate::sdo::SdoServer;
use crate::{Event, NetTime, NmtState, Rejection, node};

/// The rest of the node, as one step of the manager sees it.
pub(crate) struct Context<'a, H> {
    pub now: Instant,
    pub station: &'a mut Station,
    pub sdo: &'a mut SdoServer,
    pub host: &'a mut H,
}

impl<H: Host> Context<'_, H> {
    fn parameter(&self, index: u16, sub: u8) -> u32 {
        self.host.dictionary().parameter(index, sub)
    }

    fn micros(&self, address: Address) -> Duration {
        Duration::from_micros(self.parameter(address.index, address.sub).into())
    }

    fn notify(&mut self, event: ManagerEvent) {
        self.host.notify(Event::Manager(event));
    }

    /// Cumulative counters live in the dictionary, where only those that have counted take memory.
    fn count(&mut self, index: u16, sub: u8) {
        let count = self.parameter(index, sub).wrapping_add(1);
        _ = self
            .host
            .dictionary_mut()
            .set(Address::new(index, sub), count.into());
    }
}

/// Adds an error to a threshold counter, and tells whether that has reached the threshold.
fn reaches(level: &mut u16, threshold: u32) -> bool {
    const WEIGHT: u16 = 8;
    *level = level.saturating_add(WEIGHT);
    let reached = threshold != 0 && u32::from(*level) >= threshold.min(u16::MAX.into());
    if reached || threshold == 0 {
        *level = 0;
    }
    reached
}

fn refuse<T>(address: Address, abort: Abort) -> Result<T, Refusal> {
    Err(Refusal { address, abort })
}

/// What an MN is used for. Firmware has only the first, and no code for the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Mode {
    Machine,
    /// Its nodes take no time and need no configuration. So it does not wait for them, does not set
    /// up error signalling, and starts a node that comes back in PreOperational2 without a reset.
    Simulation,
    /// It changes no node's state by itself: it stays in the reduced cycle, and only carries SDO
    /// transfers and the requests of 1F9Fh.
    Tool,
}

/// What the deadline is for.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Phase {
    Silent,
    /// After a reset: the next node of 1F81h, from the ID `cursor` on.
    Loading,
    Listening,
    /// The next SoA of the reduced cycle.
    Reduced,
    Soc,
    FirstPreq,
    /// The PRes of the peer at `cursor`.
    Pres,
}

#[repr(C)]
pub(crate) struct Manager {
    phase: Phase,
    cursor: u8,
    sends_pres: bool,
    /// The cycles of a multiplexed round, and which of them this is, from 1.
    round: u8,
    round_position: u8,
    round_toggle: bool,
    prescaled: bool,
    /// The SoAs that are yet to go out empty before all nodes are reset.
    silent_slots: u8,
    /// The application has allowed the next state.
    permitted: bool,
    /// The present state's one complaint has been made.
    complained: bool,
    link_down: bool,
    /// A mandatory node has failed while it ran, and the network has yet to react.
    mandatory_lost: bool,
    /// The cycle has been given up, and lasts only until the nodes have their values on loss.
    is_giving_up: bool,
    /// The nodes that wait for the full cycle have been asked once more who they are.
    has_called_roll: bool,
    /// All nodes have been stopped for a mandatory one's failure, and none starts unless the application says so.
    holds_nodes: bool,
    pub mode: Mode,
    scheduler: Scheduler,
    prescaler: u16,
    prescaler_count: u16,
    overrun_level: u16,
    pub deadline: Instant,
    /// 1F80h.
    startup: u32,
    cycle_us: u32,
    first_preq_ns: u32,
    first_cycle: Instant,
    next_cycle: Instant,
    /// When the frames that have been handed to the host are through.
    wire_free: Instant,
    /// The network's time at `clock_set`.
    clock: NetTime,
    clock_set: Instant,
    /// When the present state has lasted as long as it should.
    state_deadline: Instant,
    configurer: Configurer,
    orders: Vec<Order, 4>,
    /// In the order of their IDs, which is that of their slots.
    peers: Vec<Peer, POWERLINK_NODES>,
}

impl Manager {
    pub const fn new() -> Self {
        Self {
            peers: Vec::new(),
            phase: Phase::Silent,
            deadline: Instant::ZERO,
            cursor: 0,
            startup: 0,
            cycle_us: 0,
            first_preq_ns: 0,
            sends_pres: false,
            round: 0,
            round_position: 0,
            round_toggle: false,
            prescaler: 0,
            prescaler_count: 0,
            prescaled: false,
            first_cycle: Instant::ZERO,
            next_cycle: Instant::ZERO,
            wire_free: Instant::ZERO,
            overrun_level: 0,
            clock: NetTime::ZERO,
            clock_set: Instant::ZERO,
            silent_slots: 0,
            state_deadline: Instant::ZERO,
            permitted: false,
            complained: false,
            link_down: false,
            mandatory_lost: false,
            is_giving_up: false,
            has_called_roll: false,
            holds_nodes: false,
            mode: Mode::Machine,
            orders: Vec::new(),
            scheduler: Scheduler::IDLE,
            configurer: Configurer::IDLE,
        }
    }

    /// Reads and checks the network's description, after the station has compiled the mappings.
    pub fn activate(
        &mut self,
        station: &Station,
        dictionary: &impl Dictionary,
    ) -> Result<(), Refusal> {
        self.start_loading(station, dictionary)?;
        while !self.load_next(station, dictionary)? {}
        Ok(())
    }

    fn start_loading(
        &mut self,
        station: &Station,
        dictionary: &impl Dictionary,
    ) -> Result<(), Refusal> {
        self.startup = objects::STARTUP.value_or(dictionary, 0);
        self.cycle_us = CYCLE_LENGTH.value_or(dictionary, 0);
        self.first_preq_ns = objects::SOC_TO_PREQ.value_or(dictionary, 0);
        self.round = MULTIPLEXED_CYCLES.value_or(dictionary, 0) as u8;
        self.prescaler = PRESCALER.value_or(dictionary, 0) as u16;
        let own_pres = station.process.own_size(Flow::Transmit);
        self.sends_pres = own_pres != 0
            || dictionary.parameter(objects::NODE_ASSIGNMENT, node::MN) & assignment::MN_PRES != 0;
        if station.process.excess().is_some() {
            return refuse(crate::objects::PRES_LIMIT, Abort::PDO_TOO_LONG);
        }
        self.peers.clear();
        self.cursor = 1;
        Ok(())
    }

    /// Reads one node's description. After the last, it checks the cycle and returns true.
    fn load_next(
        &mut self,
        station: &Station,
        dictionary: &impl Dictionary,
    ) -> Result<bool, Refusal> {
        let next = dictionary.next_set(Address::new(objects::NODE_ASSIGNMENT, self.cursor));
        let Some(address) =
            next.filter(|it| it.index == objects::NODE_ASSIGNMENT && it.sub != node::ALL)
        else {
            return self.check_cycle(station).map(|()| true);
        };
        let id = address.sub;
        self.cursor = id + 1;
        if !(node::MN..node::DIAGNOSTIC).contains(&id)
            && let Some(peer) = Peer::of(id, self.round, &station.process, dictionary)?
            && self.peers.push(peer).is_err()
        {
            return refuse(address, Abort::OUT_OF_MEMORY);
        }
        Ok(false)
    }

    fn check_cycle(&mut self, station: &Station) -> Result<(), Refusal> {
        let polled = self.peers.iter().filter(|peer| peer.is_isochronous());
        let polls = polled.map(|peer| Poll {
            preq_bytes: station.process.size_for(Flow::Transmit, peer.id),
            pres_bytes: station.process.size_for(Flow::Receive, peer.id),
            response_ns: 0,
            multiplexed_cycle: peer.multiplexed_cycle,
        });
        let overhead = Overhead {
            soc_to_preq_ns: self.first_preq_ns,
            own_pres_bytes: self
                .sends_pres
                .then_some(station.process.own_size(Flow::Transmit)),
            mtu: station.mtu,
            asnd_latency_ns: 0,
        };
        // With nothing at all to manage, the node is there for SDO alone.
        if self.cycle_us == 0 && self.peers.is_empty() {
            self.startup |= objects::startup::BASIC_ETHERNET;
        } else if self.cycle() < timing::shortest_cycle(polls, overhead) {
            return refuse(CYCLE_LENGTH, Abort::TOO_LOW);
        }
        Ok(())
    }

    /// Takes every frame but the SDO frames that are for this node.
    pub fn receive(&mut self, frame: Frame, cx: &mut Context<impl Host>) -> Result<(), Rejection> {
        let source = frame.source();
        match frame.kind() {
            // A hub or a packet socket may hand our own frames back.
            _ if source == node::MN && frame.source_mac() == cx.station.mac => {}
            Kind::SOC | Kind::PREQ | Kind::SOA if source == node::MN => {
                frame.message().map_err(|_| Rejection::Short)?;
                self.yield_to(frame.source_mac(), cx);
            }
            _ if !self.is_active() => {}
            Kind::SOC | Kind::PREQ | Kind::SOA => return Err(Rejection::WrongNode),
            Kind::PRES => return self.receive_pres(frame, cx),
            Kind::ASND => {
                let asnd = Asnd::parse(frame).map_err(|_| Rejection::Short)?;
                self.end_slot(source, cx.now);
                if self.is(Mode::Tool) {
                    let peer = self.place_of(source).and_then(|it| self.peers.get_mut(it));
                    peer.ok_or(Rejection::WrongNode)?.mac = frame.source_mac();
                }
                match asnd {
                    Asnd::Ident(_) | Asnd::NmtRequest(_) if self.is(Mode::Tool) => {}
                    Asnd::Ident(ident) => self.identify(frame, &ident, cx)?,
                    Asnd::Status(status) => self.receive_status(frame, &status, cx)?,
                    Asnd::NmtRequest(request) => self.receive_request(frame, request, cx)?,
                    Asnd::NmtCommand(_) => return Err(Rejection::WrongNode),
                    Asnd::Sdo(_) | Asnd::Other { .. } => {}
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Acts on the deadline.
    pub fn poll(&mut self, cx: &mut Context<impl Host>) {
        match self.phase {
            _ if cx.now < self.deadline => {}
            Phase::Silent => self.deadline = Instant::NEVER,
            Phase::Loading => self.load_step(cx),
            Phase::Listening => self.take_over(cx),
            Phase::Reduced => self.reduced_cycle(cx),
            Phase::Soc => self.start_cycle(cx),
            Phase::FirstPreq => self.poll_from(0, cx),
            Phase::Pres => self.miss_pres(cx),
        }
    }

    /// Tells the scheduler what the node has waiting besides commands.
    pub fn set_own_frames(&mut self, pending: Pending) {
        self.scheduler.own = pending;
    }

    /// Whether the SoA that has just gone out has given the slot to the node's own frames.
    pub fn take_own_slot(&mut self) -> bool {
        core::mem::take(&mut self.scheduler.own_slot)
    }

    pub fn set_time(&mut self, now: Instant, time: NetTime) {
        (self.clock, self.clock_set) = (time, now);
    }

    pub fn manages(&self, id: u8) -> bool {
        self.peer(id).is_some()
    }

    /// The value of an entry that the manager keeps itself.
    pub fn live(&self, address: Address, own: NmtState) -> Option<u64> {
        Some(match address.index {
            objects::NODE_STATES if address.sub == node::MN => own.code().into(),
            objects::NODE_STATES => self.peer(address.sub)?.state.into(),
            objects::LOST_PRES_LEVEL => self.peer(address.sub)?.pres_level.into(),
            objects::LOST_STATUS_LEVEL => self.peer(address.sub)?.status_level.into(),
            objects::CYCLE_OVERRUNS if address.sub == 2 => self.overrun_level.into(),
            _ => return None,
        })
    }

    fn is(&self, mode: Mode) -> bool {
        cfg!(not(target_os = "none")) && self.mode == mode
    }

    /// Time that a real node needs, and a simulated one does not.
    fn allowance(&self, time: Duration) -> Duration {
        if self.is(Mode::Simulation) {
            Duration::ZERO
        } else {
            time
        }
    }

    fn is_active(&self) -> bool {
        !matches!(
            self.phase,
            Phase::Silent | Phase::Loading | Phase::Listening
        )
    }

    fn cycle(&self) -> Duration {
        self.cycles(1)
    }

    fn cycles(&self, count: u64) -> Duration {
        Duration::from_micros(count * u64::from(self.cycle_us))
    }

    fn place_of(&self, id: u8) -> Option<usize> {
        self.peers.binary_search_by_key(&id, |peer| peer.id).ok()
    }

    fn peer(&self, id: u8) -> Option<&Peer> {
        self.peers.get(self.place_of(id)?)
    }

    /// The place of the identified node that has sent this frame.
    fn sender(&self, frame: Frame) -> Result<usize, Rejection> {
        let is_genuine = |&place: &usize| {
            let peer = self.peers.get(place);
            peer.is_some_and(|peer| peer.mac == frame.source_mac())
        };
        let place = self.place_of(frame.source()).filter(is_genuine);
        place.ok_or(Rejection::WrongNode)
    }
}
