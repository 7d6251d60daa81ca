//! The controlled node, and all that the managing node shares with it.

mod access;
mod asynchronous;
mod cross;
mod cycle;
mod event;
mod managing;
mod mapping;
pub(crate) mod process;
mod services;
pub(crate) mod station;

use fieldspan_od::{
    Abort, Address, Application, Dictionary, Entry, Instant, Pipe, Refusal, Span, role,
    write_number,
};

use self::access::Access;
pub use self::event::{Event, Loss, Rejection, Stale};
use self::station::Station;
use crate::frame::{Frame, FrameError, Kind, Mac, Pending, Preq, Soa, Soc};
use crate::mn::{Finding, Manager};
use crate::sdo::{SdoServer, udp};
use crate::{NetTime, NmtState, node, objects};

/// The device that a [`Node`] is a part of.
pub trait Host: Application {
    /// Sends a whole Ethernet frame, padded but without its FCS.
    fn transmit(&mut self, frame: &[u8]);

    fn notify(&mut self, event: Event);

    /// Unless this is overridden, only a failed boot is heard of, as [`Finding::event`].
    fn notify_finding(&mut self, finding: Finding) {
        if let Some(event) = finding.event() {
            self.notify(event);
        }
    }

    /// Sends the oldest of the frames that [`Node::set_waiting_frames`] has announced, or drops it
    /// if it is longer than `longest` bytes.
    fn transmit_waiting(&mut self, _longest: usize) {}

    /// Hands the IP stack a datagram from [`udp::PORT`].
    fn transmit_datagram(&mut self, _to: udp::Peer, _payload: &[u8]) {}

    /// The mapping version that the node's own PReq and PRes must keep, whatever an MN writes.
    /// 0 leaves it to the MN.
    fn mapping_version(&self) -> u8 {
        0
    }

    /// The transfer of one of the node's SDO clients may have made progress.
    fn client_moved(&mut self) {}

    /// An SoC has been received or sent.
    #[inline(always)]
    fn cycle_started(&mut self, _soc: &Soc) {}
}

/// A parameter that a device's dictionary may lack.
pub(crate) trait Parameter {
    fn value_or(self, dictionary: &impl Dictionary, default: u32) -> u32;
}

impl Parameter for Address {
    fn value_or(self, dictionary: &impl Dictionary, default: u32) -> u32 {
        dictionary
            .entry(self)
            .map_or(default, |entry| entry.value as u32)
    }
}

pub type ControlledNode = Node;

/// A CN, or with the ID 240 the MN. The two share their mappings, their PRes and their SDO buffers.
///
/// Call [`Self::configure`], [`Self::set_mac`] and [`Self::start`]; then [`Self::receive`] with each
/// frame, and [`Self::poll`] when [`Self::next_deadline`] has come.
#[repr(C)] // Small fields first, for short instructions.
pub struct Node {
    /// Neither off nor the MN, as one test for the frames of the cycle.
    is_running_cn: bool,
    /// The frames that the host holds for the asynchronous slot, and whether one had the last.
    waiting_frames: u8,
    hosts_turn: bool,
    /// What was waiting for a slot when the node last settled.
    announced: Pending,
    /// The earliest deadline that does not move with every cycle. It may be too early.
    slow_deadline: Instant,
    rejected: [u32; 4],
    udp_peers: udp::Peers,
    manager: [Manager; role::POWERLINK_MN as usize],
    pub(crate) sdo: SdoServer,
    pub(crate) station: Station,
}

impl Node {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            station: Station::new(),
            sdo: SdoServer::new(),
            is_running_cn: false,
            udp_peers: udp::Peers::NONE,
            waiting_frames: 0,
            hosts_turn: false,
            announced: Pending::NONE,
            manager: [const { Manager::new() }; role::POWERLINK_MN as usize],
            slow_deadline: Instant::ZERO,
            rejected: [0; 4],
        }
    }

    /// Switches the node off, then compiles and checks the dictionary as it stands. Payload limits
    /// are checked only when the MN has had its chance to set them.
    pub fn configure(&mut self, node: u8, host: &mut impl Host) -> Result<(), Refusal> {
        self.station.switch_off(host);
        self.is_running_cn = false;
        self.manage(Instant::ZERO, host, |manager, cx| manager.withdraw(cx));
        self.sdo.clear();
        (self.station.node, self.rejected) = (0, [0; 4]);
        let manager = self.manager.first_mut().filter(|_| node == node::MN);
        if !node::CONTROLLED.contains(&node) && manager.is_none() {
            return Err(Refusal {
                address: objects::NODE_ID,
                abort: Abort::BAD_VALUE,
            });
        }
        self.station.activate(host.dictionary())?;
        if let Some(manager) = manager {
            manager.activate(&self.station, host.dictionary())?;
        }
        self.station.node = node;
        self.station.errors.clear();
        self.set_mac(self.station.mac);
        Ok(())
    }

    pub fn set_mac(&mut self, mac: Mac) {
        self.station.mac = mac;
        let route = self.station.route(node::ALL);
        self.station.process.pres.set_route(route);
    }

    /// Starts listening for an MN. A node that has no accepted configuration stays off.
    pub fn start(&mut self, now: Instant, host: &mut impl Host) {
        if self.station.node != 0 {
            self.sdo.clear();
            self.is_running_cn = !self.is_manager();
            self.station.process.doubt_mappings();
            self.station.boot(now, host);
            self.limit_sdo(host.dictionary());
            self.manage(now, host, |manager, cx| manager.begin(cx));
            self.settle(now, host);
        }
    }

    /// Takes a whole Ethernet frame without its FCS. Other protocols' frames are ignored.
    #[inline(always)]
    pub fn receive(&mut self, now: Instant, bytes: &[u8], host: &mut impl Host) {
        if self.is_running_cn
            && let Ok(frame) = Frame::parse(bytes)
            && frame.source() == node::MN
        {
            match frame.kind() {
                Kind::SOC => return self.receive_soc(now, frame, host),
                Kind::SOA => return self.receive_soa(now, frame, host),
                Kind::PREQ if frame.destination() == self.station.node => {
                    return self.receive_preq(now, frame, host);
                }
                _ => {}
            }
        }
        self.receive_other(now, bytes, host);
    }

    /// All but the three frames of a CN's cycle.
    #[inline(never)]
    fn receive_other(&mut self, now: Instant, bytes: &[u8], host: &mut impl Host) {
        if self.station.state == NmtState::Off {
            return;
        }
        let frame = match Frame::parse(bytes) {
            Ok(frame) => frame,
            Err(FrameError::Foreign) => return,
            Err(FrameError::Short) => return self.reject(Rejection::Short, host),
            Err(FrameError::Oversized) => return self.reject(Rejection::Oversized, host),
        };
        match frame.kind() {
            _ if self.is_manager() => self.receive_as_manager(now, frame, host),
            Kind::SOC | Kind::PREQ | Kind::SOA if frame.source() != node::MN => {
                self.reject(Rejection::WrongNode, host);
            }
            Kind::ASND => self.receive_asnd(now, frame, host),
            Kind::PRES if self.station.process.receive.place(frame.source()).is_some() => {
                self.receive_cross(now, frame, host);
            }
            Kind::PREQ | Kind::PRES => self.overhear(now, host),
            _ => {}
        }
    }

    #[inline]
    pub fn poll(&mut self, now: Instant, host: &mut impl Host) {
        if now >= self.next_deadline() {
            self.expire(now, host);
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        if self.station.state == NmtState::Off {
            return Instant::NEVER;
        }
        let cyclic = self
            .station
            .cycle
            .deadline
            .min(self.station.process.deadline);
        cyclic.min(self.slow_deadline)
    }

    pub fn state(&self) -> NmtState {
        self.station.state
    }

    /// Whether a reset through 1F9Eh or 1F9Fh has yet to happen.
    pub fn is_reset_requested(&self) -> bool {
        self.station.is_reset_requested()
    }

    /// The frames dropped for this reason since [`Self::configure`].
    pub fn rejected(&self, why: Rejection) -> u32 {
        self.rejected.get(why as usize).copied().unwrap_or(0)
    }

    /// The host has written `span` of its process memory: the next PRes carries the new values.
    #[inline]
    pub fn memory_changed(&mut self, span: Span, memory: &[u8]) {
        self.station.process.patch(span, memory);
    }

    /// Gives a dictionary's entry its live value, where the node keeps that itself.
    pub fn live(&self, address: Address, entry: Entry) -> Result<Entry, Abort> {
        self.station.live(&self.manager, address, entry)
    }

    /// A server's pipe and its client's node ID. Slots count from 0.
    pub fn transfer(&mut self, slot: usize) -> Option<(u8, &mut Pipe)> {
        self.sdo.transfer(slot)
    }

    /// The host has worked on a deferred transfer.
    pub fn resume(&mut self, now: Instant, host: &mut impl Host) {
        if self.station.state != NmtState::Off {
            self.sdo.exchange(|_, _| ());
            self.settle(now, host);
        }
    }

    /// Writes a number as an SDO client would.
    pub fn write(
        &mut self,
        now: Instant,
        address: Address,
        value: u64,
        host: &mut impl Host,
    ) -> Result<(), Abort> {
        let (station, manager) = (&mut self.station, &mut self.manager);
        write_number(
            &mut Access {
                now,
                station,
                manager,
                host,
            },
            address,
            value,
        )?;
        if self.station.state != NmtState::Off {
            self.settle(now, host);
        }
        Ok(())
    }

    #[inline(always)]
    fn receive_soc(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let Ok(soc) = Soc::parse(frame) else {
            return self.reject(Rejection::Short, host);
        };
        let station = &mut self.station;
        station.time = NetTime {
            seconds: soc.seconds,
            nanoseconds: soc.nanoseconds,
        };
        host.cycle_started(&soc);
        match station.state {
            NmtState::NotActive | NmtState::BasicEthernet => {
                return station.enter(now, NmtState::PreOperational1, host);
            }
            NmtState::PreOperational1 => station.enter(now, NmtState::PreOperational2, host),
            _ if station.is_withheld => station.show_state(host),
            _ => {}
        }
        if let Some(loss) = station.cycle.soc(now) {
            station.fall_back(now, loss, host);
        }
    }

    #[inline(always)]
    fn receive_preq(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let Ok(Preq { pdo, .. }) = Preq::parse(frame) else {
            return self.reject(Rejection::Short, host);
        };
        if !self.station.state.is_polled() {
            return self.overhear(now, host);
        }
        if Preq::signals(frame) != self.station.signals {
            self.station.take_signals(frame);
        }
        host.transmit(self.station.process.pres.frame());
        if self.station.process.is_oversized(pdo) {
            self.reject(Rejection::Oversized, host);
        }
        let station = &mut self.station;
        if let Some(loss) = station.cycle.preq(now) {
            station.fall_back(now, loss, host);
        } else if station.state == NmtState::Operational {
            station.process.consume(now, station.cycle.hold, pdo, host);
        }
    }

    #[inline(always)]
    fn receive_soa(&mut self, now: Instant, frame: Frame, host: &mut impl Host) {
        let Ok(target) = Soa::target_of(frame) else {
            return self.reject(Rejection::Short, host);
        };
        let station = &mut self.station;
        if matches!(station.state, NmtState::NotActive | NmtState::BasicEthernet) {
            station.enter(now, NmtState::PreOperational1, host);
        } else if let Some(loss) = station.cycle.soa(now) {
            station.fall_back(now, loss, host);
        }
        if target == station.node {
            self.answer(now, frame, host);
        }
    }

    /// A frame of the cycle that needs no answer still shows that an MN is at work.
    #[inline(always)]
    fn overhear(&mut self, now: Instant, host: &mut impl Host) {
        if self.station.state == NmtState::BasicEthernet {
            self.station.enter(now, NmtState::PreOperational1, host);
        }
    }

    #[cold]
    fn expire(&mut self, now: Instant, host: &mut impl Host) {
        if self.station.state != NmtState::Off {
            if self
                .manage(now, host, |manager, cx| manager.poll(cx))
                .is_none()
            {
                self.station.poll(now, host);
            }
            self.sdo.poll(now);
            self.settle(now, host);
        }
    }

    #[cold]
    pub(crate) fn reject(&mut self, why: Rejection, host: &mut impl Host) {
        let Some(count) = self.rejected.get_mut(why as usize) else {
            return;
        };
        *count = count.saturating_add(1);
        if *count == 1 {
            host.notify(Event::FrameRejected(why));
        }
    }
}
