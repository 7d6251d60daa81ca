//! Gateways with flash on wires that take no time. Each frame that they send is held to the rules.

use std::collections::{BTreeSet, VecDeque};
use std::fmt::Write;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::storage::{Flash, FlashFailed, FlashRequest, Geometry, Restart};
use fieldspan_gateway::{Event, Gateway, Io, PortSettings};
use fieldspan_od::{Address, Instant};
use fieldspan_powerlink::sdo::udp;
use fieldspan_sim::Packet;

use crate::flash::{Request, SMALL, SimulatedFlash, Tear};
use crate::rules;

/// More frames than any one call has reason to send.
const FLOOD: usize = 2000;
/// More polls than the work of any one instant takes.
const BUSY: usize = 2000;
/// The network that nobody disturbs, behind the gateway `vault`.
pub const INNER: u8 = 6;

#[derive(Default)]
pub struct Shell {
    sent: Vec<(usize, Packet)>,
    pub is_full: [bool; 8],
    /// The sequence numbers of the last SDO frame by ASnd, and by UDP.
    pub numbers: [[u8; 2]; 2],
    request: Option<Request>,
    restarts: bool,
    line: String,
}

impl Io for Shell {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        assert!(self.sent.len() < FLOOD, "a flood of {frame:?}");
        if !self.is_full[port] {
            self.sent.push((port, Packet::Can(*frame)));
        }
        !self.is_full[port]
    }

    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        assert!(self.sent.len() < FLOOD, "a flood of {frame:02X?}");
        if let [6, _, _, 5, received, sent, ..] = frame[14..] {
            self.numbers[0] = [received, sent];
        }
        self.sent.push((port, Packet::Ethernet(frame.into())));
    }

    fn send_datagram(&mut self, _: usize, _: udp::Peer, payload: &[u8]) {
        assert!((8..=1472).contains(&payload.len()));
        self.numbers[1] = [payload[4], payload[5]];
    }

    fn notify(&mut self, _: usize, event: Event) {
        self.line.clear();
        write!(self.line, "{event}").unwrap();
    }

    fn flash(&mut self, request: FlashRequest<'_>) {
        let earlier = self.request.replace(request.into());
        assert!(earlier.is_none(), "two flash requests at a time");
    }

    fn restart(&mut self, _: Restart) {
        assert!(self.request.is_none());
        self.restarts = true;
    }
}

pub struct Unit {
    pub gateway: Box<Gateway>,
    pub shell: Shell,
    pub file: Vec<u8>,
    pub flash: SimulatedFlash,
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
            gateway: Box::new(Gateway::new()),
            shell: Shell::default(),
            file: file.into(),
            flash: SimulatedFlash::new(Geometry { block: 16, ..SMALL }),
            ports: Vec::new(),
            own_ids: Vec::new(),
            is_vault,
            is_locked: false,
        }
    }

    /// False if the configuration is refused.
    pub fn power_on(&mut self, now: Instant) -> bool {
        if let Some(request) = self.shell.request.take() {
            _ = self.flash.perform(&request, Tear::FirstHalf);
        }
        self.shell = Shell::default();
        let (gateway, flash) = (&mut self.gateway, &mut self.flash as &mut dyn Flash);
        if let Err(error) = gateway.boot(&self.file, flash) {
            assert!(!error.to_string().is_empty() && gateway.port_count() == 0);
            return false;
        }
        let ports = (0..gateway.port_count()).map(|port| PortSettings {
            name: "",
            ..gateway.port(port).unwrap()
        });
        self.ports = ports.collect();
        self.own_ids.clear();
        for (port, settings) in self.ports.iter().enumerate() {
            gateway.set_mac(port, [2, 0, 0, 0, 0, settings.node]);
            gateway.enable_ip(port);
            let is_bridged = gateway.read(port, Address::new(0x2300, 1)) == Ok(1);
            let mut ids = BTreeSet::new();
            rules::add_own_ids(gateway, port, &mut ids);
            self.own_ids.push((!is_bridged).then_some(ids));
        }
        gateway.start(now, &mut self.shell);
        true
    }

    pub fn receive(&mut self, now: Instant, port: usize, packet: &Packet) {
        match packet {
            Packet::Can(frame) => self.gateway.receive_can(now, port, frame, &mut self.shell),
            Packet::Ethernet(frame) => {
                self.gateway
                    .receive_ethernet(now, port, frame, &mut self.shell)
            }
        }
    }

    pub fn finish_flash(&mut self, now: Instant, fails: bool) -> bool {
        let Some(request) = self.shell.request.take() else {
            return false;
        };
        let outcome = match fails {
            true => self
                .flash
                .perform(&request, Tear::Noise)
                .and(Err(FlashFailed)),
            false => self.flash.perform(&request, Tear::Complete),
        };
        let outcome = outcome.as_deref().map_err(|&failed| failed);
        self.gateway.flash_done(now, outcome, &mut self.shell);
        true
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
                    if !ids.contains(&frame.id) {
                        rules::add_own_ids(&self.gateway, port, ids);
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
        let mut sent = std::mem::take(&mut unit.shell.sent);
        for (port, packet) in sent.drain(..) {
            unit.check(port, &packet);
            self.wire
                .push_back((unit.ports[port].network, number, packet));
        }
        unit.shell.sent = sent;
        let stores = unit.shell.request.is_some() || unit.shell.restarts;
        assert!(
            !(unit.is_locked && stores),
            "a locked gateway stores or restarts"
        );
        if unit.shell.restarts {
            assert!(unit.power_on(self.now));
        }
    }

    pub fn deliver(&mut self, network: u8, sender: Option<usize>, packet: &Packet) {
        for number in (0..self.units.len()).filter(|&it| Some(it) != sender) {
            let unit = &mut self.units[number];
            if let Some(port) = unit.ports.iter().position(|it| it.network == network) {
                unit.receive(self.now, port, packet);
                self.received += 1;
                self.collect(number);
            }
        }
    }

    /// Does all that is due, which must come to an end.
    pub fn poll(&mut self) {
        for number in 0..self.units.len() {
            let mut polls = 0;
            while self.units[number].gateway.next_deadline() <= self.now {
                let Unit { gateway, shell, .. } = &mut self.units[number];
                gateway.poll(self.now, shell);
                self.collect(number);
                polls += 1;
                assert!(polls < BUSY, "gateway {number} does not come to rest");
            }
        }
    }

    /// One poll each, so that frames arrive between any two steps of a reset.
    pub fn step_resets(&mut self) {
        for number in 0..self.units.len() {
            let Unit { gateway, shell, .. } = &mut self.units[number];
            if gateway.is_resetting() {
                gateway.poll(self.now, shell);
                self.collect(number);
            }
        }
    }

    pub fn next_deadline(&self) -> Instant {
        let deadlines = self.units.iter().map(|it| it.gateway.next_deadline());
        deadlines.min().unwrap()
    }
}
