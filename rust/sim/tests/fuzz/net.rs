//! Gateways with flash on wires that take no time. Each frame that they send is held to the rules.

use std::collections::{BTreeSet, VecDeque};

use fieldspan_gateway::PortSettings;
use fieldspan_gateway::storage::Geometry;
use fieldspan_od::{Address, Instant};
use fieldspan_rigs::gateway::board::{Board, Mishap};
use fieldspan_rigs::gateway::flash::{SMALL, SimulatedFlash, Tear};
use fieldspan_rigs::wire::Packet;

use crate::rules;

/// More frames than any one call has reason to send.
const FLOOD: usize = 2000;
/// More polls than the work of any one instant takes.
const BUSY: usize = 2000;
/// The network that nobody disturbs, behind the gateway `vault`.
pub const INNER: u8 = 6;

pub struct Unit {
    pub board: Board,
    /// The sequence numbers of the last SDO frame by ASnd, and by UDP.
    pub numbers: [[u8; 2]; 2],
    /// Without their names.
    pub ports: Vec<PortSettings<'static>>,
    /// For each port, the CAN-IDs that it has been seen to own. `None` on a bridge, which passes on any.
    own_ids: Vec<Option<BTreeSet<u32>>>,
    /// The gateway that guards the inner network.
    pub is_vault: bool,
    /// All its ports have `configure = false`, and its program writes no entry.
    pub is_locked: bool,
}

impl Unit {
    pub fn new(file: &[u8], is_vault: bool) -> Self {
        Self {
            board: Board::unpowered(file, SimulatedFlash::new(Geometry { block: 16, ..SMALL })),
            numbers: Default::default(),
            ports: Vec::new(),
            own_ids: Vec::new(),
            is_vault,
            is_locked: false,
        }
    }

    /// False if the configuration is refused.
    pub fn power_on(&mut self, now: Instant) -> bool {
        self.at(now)
            .finish_flash(Some(Mishap::PowerCut(Tear::FirstHalf)));
        let (outcome, gateway) = (self.board.power_on(), &self.board.gateway);
        if let Err(error) = outcome {
            assert!(!error.to_string().is_empty() && gateway.port_count() == 0);
            return false;
        }
        let ports = (0..gateway.port_count()).map(|port| PortSettings {
            name: "",
            ..gateway.port(port).unwrap()
        });
        self.ports = ports.collect();
        self.own_ids.clear();
        for port in 0..self.ports.len() {
            let is_bridged = gateway.read(port, Address::new(0x2300, 1)) == Ok(1);
            let mut ids = BTreeSet::new();
            rules::add_own_ids(gateway, port, false, &mut ids);
            self.own_ids.push((!is_bridged).then_some(ids));
        }
        true
    }

    pub fn at(&mut self, now: Instant) -> &mut Board {
        self.board.wire.now = now;
        &mut self.board
    }

    fn check(&mut self, port: usize, packet: &Packet) {
        let settings = self.ports[port];
        let is_allowed = match packet {
            Packet::Ethernet(frame) => {
                !settings.protocol.is_can() && rules::suits_node(frame, settings.node)
            }
            Packet::Can(frame) if self.is_vault && settings.network == INNER => {
                rules::may_leave_the_vault(frame)
            }
            Packet::Can(frame) => {
                let is_own = |ids: &mut BTreeSet<u32>| {
                    let mut for_remote = BTreeSet::new();
                    let ids = if frame.is_remote() {
                        &mut for_remote
                    } else {
                        ids
                    };
                    if !ids.contains(&frame.id) {
                        rules::add_own_ids(&self.board.gateway, port, frame.is_remote(), ids);
                    }
                    ids.contains(&frame.id)
                };
                rules::fits_its_bus(frame, settings.protocol)
                    && (rules::is_service(frame.id)
                        || self.own_ids[port].as_mut().is_none_or(is_own))
            }
        };
        assert!(is_allowed, "{packet:02X?} from {settings:?}");
    }
}

pub struct Net {
    pub now: Instant,
    pub units: Vec<Unit>,
    /// Each frame with its network and the unit that has sent it.
    pub wire: VecDeque<(u8, usize, Packet)>,
    /// The frames that gateways have been given.
    pub received: u64,
}

impl Net {
    /// Puts what a unit has sent on the wire. Every call on a gateway is followed by this.
    pub fn collect(&mut self, number: usize) {
        let unit = &mut self.units[number];
        let wire = &mut unit.board.wire;
        let sent = Vec::from_iter(wire.packets());
        assert!(sent.len() <= FLOOD, "a flood of {:02X?}", sent.last());
        if let Some((_, payload)) = wire.datagrams.drain(..).next_back() {
            unit.numbers[1] = [payload[4], payload[5]];
        }
        let (stores, restarts) = (wire.request.is_some(), wire.restart.is_some());
        for (port, packet) in sent {
            if let Packet::Ethernet(frame) = &packet
                && let [6, _, _, 5, received, sent, ..] = frame[14..]
            {
                unit.numbers[0] = [received, sent];
            }
            unit.check(port, &packet);
            self.wire
                .push_back((unit.ports[port].network, number, packet));
        }
        assert!(
            !(unit.is_locked && (stores || restarts)),
            "a locked gateway stores or restarts"
        );
        if restarts {
            assert!(unit.power_on(self.now));
        }
    }

    pub fn deliver(&mut self, network: u8, sender: Option<usize>, packet: &Packet) {
        for number in (0..self.units.len()).filter(|&it| Some(it) != sender) {
            let unit = &mut self.units[number];
            if let Some(port) = unit.ports.iter().position(|it| it.network == network) {
                unit.at(self.now).deliver(port, packet);
                self.received += 1;
                self.collect(number);
            }
        }
    }

    /// Does all that is due, which must come to an end.
    pub fn poll(&mut self) {
        for number in 0..self.units.len() {
            let mut polls = 0;
            while self.units[number].board.gateway.next_deadline() <= self.now {
                self.units[number].at(self.now).poll();
                self.collect(number);
                polls += 1;
                assert!(polls < BUSY, "gateway {number} does not come to rest");
            }
        }
    }

    /// One poll each, so that frames arrive between any two steps of a reset.
    pub fn step_resets(&mut self) {
        for number in 0..self.units.len() {
            if self.units[number].board.gateway.is_resetting() {
                self.units[number].at(self.now).poll();
                self.collect(number);
            }
        }
    }

    pub fn next_deadline(&self) -> Instant {
        let deadlines = self.units.iter().map(|it| it.board.gateway.next_deadline());
        deadlines.min().unwrap()
    }
}
