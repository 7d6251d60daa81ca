//! A node with a dictionary, a clock, and a record of all that it does.

pub mod captures;
pub mod segment;

use fieldspan_od::Access::{Constant, ReadOnly, ReadWrite};
use fieldspan_od::table::{Field, Initial, Object, Table};
use fieldspan_od::{
    Abort, Address, Application, DataType, Dictionaries, Dictionary, Health, Instant,
    PortDictionary, Reset, Span, image,
};
use fieldspan_powerlink::mn::Finding;
use fieldspan_powerlink::objects::NETWORK;
use fieldspan_powerlink::sdo::udp::Peer;
use fieldspan_powerlink::{ControlledNode, Event, Host, NmtState, OBJECTS};

pub use crate::{hex, to_hex};

pub const CYCLE: u64 = 20_000;
pub const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
/// An Ethernet header from the MN to the ASnd group.
const FROM_MN: &str = "01111e000004 0200000000f0 88ab";

const U8: DataType = DataType::UNSIGNED8;
const INPUTS: Initial = Initial::Memory(image::INPUTS as u16);
const OUTPUTS: Initial = Initial::Memory(image::OUTPUTS as u16);

/// What the recorded I/O module has beyond our objects, or has otherwise.
#[rustfmt::skip]
pub const IO_MODULE: Table = &[
    Object::variable(0x1000, "", &Field::of(DataType::UNSIGNED32, Constant).value(0x000F_0191)),
    Object::variable(0x1008, "", &Field::of(DataType::VISIBLE_STRING, Constant).initial(Initial::Text(&"openPOWERLINK device\0"))),
    Object::variable(0x2100, "", &Field::of(DataType::DOMAIN, ReadWrite)),
    Object::array(0x6000, "", &[Field::at(1, "", U8, ReadOnly).through(4).initial(INPUTS)]),
    Object::array(0x6200, "", &[Field::at(1, "", U8, ReadWrite).through(4).initial(OUTPUTS)]),
];

/// An unpadded frame from its POWERLINK part.
pub fn frame(body: &str) -> Vec<u8> {
    hex(&format!("{FROM_MN} {body}"))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Transmit,
    Operational(bool),
    Health(u8, Health),
    Received(Span),
    Restore(Reset),
}

pub struct Device {
    pub dictionary: PortDictionary<'static>,
    /// Index, sub-index and value of what differs from the defaults at power-on.
    pub power_on: Vec<(u16, u8, u64)>,
    pub sent: Vec<Vec<u8>>,
    pub calls: Vec<Call>,
    pub events: Vec<Event>,
    /// The words of an MN's events and findings, and whether each is a fault.
    pub said: Vec<(String, bool)>,
    pub outputs_valid: bool,
    pub mapping_version: u8,
    /// The frames of an IP stack that wait for a slot, and the datagrams that were handed to it.
    pub waiting: Vec<Vec<u8>>,
    pub datagrams: Vec<(Peer, Vec<u8>)>,
}

impl Application for Device {
    type Dictionary = PortDictionary<'static>;

    fn dictionary(&self) -> &Self::Dictionary {
        &self.dictionary
    }

    fn dictionary_mut(&mut self) -> &mut Self::Dictionary {
        &mut self.dictionary
    }

    fn restore(&mut self, reset: Reset) {
        self.calls.push(Call::Restore(reset));
        self.dictionary.restore(reset).unwrap();
        for &(index, sub, value) in &self.power_on {
            self.dictionary
                .set(Address::new(index, sub), value)
                .unwrap();
        }
    }

    fn received(&mut self, span: Span) {
        self.calls.push(Call::Received(span));
    }

    fn set_operational(&mut self, operational: bool) {
        self.outputs_valid = operational;
        self.calls.push(Call::Operational(operational));
    }

    fn set_health(&mut self, node: u8, health: Health) {
        self.calls.push(Call::Health(node, health));
    }
}

impl Host for Device {
    fn transmit(&mut self, frame: &[u8]) {
        assert!((60..=1514).contains(&frame.len()));
        self.calls.push(Call::Transmit);
        self.sent.push(frame.to_vec());
    }

    fn notify(&mut self, event: Event) {
        if let Event::Manager(event) = event {
            self.said.push((event.to_string(), event.is_fault()));
        }
        self.events.push(event);
    }

    fn notify_finding(&mut self, finding: Finding) {
        self.said.push((finding.to_string(), finding.is_fault()));
        self.events.extend(finding.event());
    }

    fn mapping_version(&self) -> u8 {
        self.mapping_version
    }

    fn transmit_waiting(&mut self, longest: usize) {
        let frame = self.waiting.remove(0);
        self.sent.extend((frame.len() <= longest).then_some(frame));
    }

    fn transmit_datagram(&mut self, to: Peer, payload: &[u8]) {
        self.datagrams.push((to, payload.to_vec()));
    }
}

impl Device {
    pub fn new(tables: &'static [Table], power_on: &[(u16, u8, u64)]) -> Self {
        let all = Box::leak(Box::new(Dictionaries::new()));
        all.define(0, tables, 0, 0..0);
        let mut device = Self {
            dictionary: all.port(0),
            power_on: power_on.to_vec(),
            sent: Vec::new(),
            calls: Vec::new(),
            events: Vec::new(),
            said: Vec::new(),
            outputs_valid: false,
            mapping_version: 0,
            waiting: Vec::new(),
            datagrams: Vec::new(),
        };
        device.restore(Reset::Node);
        device.calls.clear();
        device
    }
}

pub struct Rig {
    pub node: ControlledNode,
    pub device: Device,
    /// In microseconds.
    pub now: u64,
}

/// Two bytes each way at a cycle of 20 ms.
pub const TWO_BYTES: [(u16, u8, u64); 5] = [
    (0x1006, 0, CYCLE),
    (0x1600, 0, 1),
    (0x1600, 1, 0x0010_0000_0001_A580),
    (0x1A00, 0, 1),
    (0x1A00, 1, 0x0010_0000_0001_A100),
];

impl Rig {
    pub fn with(id: u8, mac: [u8; 6], mut device: Device) -> Self {
        let mut node = ControlledNode::new();
        node.configure(id, &mut device).unwrap();
        node.set_mac(mac);
        node.start(Instant::ZERO, &mut device);
        Self {
            node,
            device,
            now: 0,
        }
    }

    pub fn device(power_on: &[(u16, u8, u64)]) -> Device {
        Device::new(&[IO_MODULE, OBJECTS, NETWORK], power_on)
    }

    /// Node 1 in NotActive, with [`TWO_BYTES`] and then `changes`.
    pub fn started(changes: &[(u16, u8, u64)]) -> Self {
        Self::with(1, MAC, Self::device(&[&TWO_BYTES, changes].concat()))
    }

    pub fn pre_operational(changes: &[(u16, u8, u64)]) -> Self {
        let mut rig = Self::started(changes);
        rig.soa();
        rig.soc();
        rig.soa();
        assert_eq!(rig.node.state(), NmtState::PreOperational2);
        rig
    }

    /// Operational, at the end of a cycle without RD, with nothing on record.
    pub fn operational(changes: &[(u16, u8, u64)]) -> Self {
        let mut rig = Self::pre_operational(changes);
        for command in ["24", "21"] {
            rig.command(command);
            rig.cycle("00 00 00 00 0200 0000");
        }
        assert_eq!(rig.node.state(), NmtState::Operational);
        rig.forget();
        rig
    }

    /// Operational with valid outputs, and nothing on record.
    pub fn running(changes: &[(u16, u8, u64)]) -> Self {
        let mut rig = Self::operational(changes);
        rig.good_cycle();
        assert!(rig.device.outputs_valid);
        rig.forget();
        rig
    }

    pub fn forget(&mut self) {
        self.device.calls.clear();
        self.device.events.clear();
        self.device.said.clear();
    }

    pub fn instant(&self) -> Instant {
        Instant::from_micros(self.now)
    }

    /// Lets time pass, polling at each deadline and only then.
    pub fn wait(&mut self, micros: u64) {
        self.now += micros;
        while self.node.next_deadline() <= self.instant() {
            let deadline = self.node.next_deadline();
            self.node.poll(deadline, &mut self.device);
            assert!(
                self.node.next_deadline() > deadline,
                "the deadline stands still"
            );
        }
    }

    /// Delivers a whole frame and returns the answer.
    pub fn deliver(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        self.node.receive(self.instant(), frame, &mut self.device);
        assert!(self.device.sent.len() <= 1, "two answers to one frame");
        self.device.sent.pop()
    }

    pub fn send(&mut self, body: &str) -> Option<Vec<u8>> {
        self.deliver(&frame(body))
    }

    pub fn soc(&mut self) {
        assert_eq!(self.send(&format!("01 ff f0 {}", "00".repeat(19))), None);
    }

    /// `rest` starts at the flags.
    pub fn preq(&mut self, rest: &str) -> Option<Vec<u8>> {
        self.send(&format!("03 01 f0 00 {rest}"))
    }

    pub fn soa(&mut self) {
        assert_eq!(self.send("05 ff f0 fd 00 00 00 00 20"), None);
    }

    pub fn command(&mut self, id: &str) {
        assert_eq!(self.send(&format!("06 01 f0 04 {id} 00")), None);
    }

    /// The next cycle, up to its SoA. Returns the PRes.
    pub fn poll_with(&mut self, preq: &str) -> Option<Vec<u8>> {
        self.wait(CYCLE);
        self.soc();
        self.preq(preq)
    }

    pub fn cycle(&mut self, preq: &str) -> Option<Vec<u8>> {
        let pres = self.poll_with(preq);
        self.soa();
        pres
    }

    pub fn good_cycle(&mut self) -> Option<Vec<u8>> {
        self.cycle("01 00 00 00 0200 3412")
    }

    pub fn read(&self, index: u16, sub: u8) -> u64 {
        let address = Address::new(index, sub);
        let entry = self.device.dictionary.entry(address).unwrap();
        self.node.live(address, entry).unwrap().value
    }

    pub fn write(&mut self, index: u16, sub: u8, value: u64) -> Result<(), Abort> {
        self.node.write(
            self.instant(),
            Address::new(index, sub),
            value,
            &mut self.device,
        )
    }

    pub fn outputs(&self) -> &[u8] {
        &self.device.dictionary.memory()[image::OUTPUTS..image::NODE_STATUS]
    }

    pub fn set_inputs(&mut self, offset: usize, bytes: &[u8]) {
        let memory = self.device.dictionary.memory_mut();
        memory[offset..][..bytes.len()].copy_from_slice(bytes);
        self.node
            .memory_changed(Span::new(offset, bytes.len()), memory);
    }
}

/// Checks the POWERLINK part of a frame. Only zeros may follow `body`.
#[track_caller]
pub fn assert_frame(frame: Option<Vec<u8>>, body: &str) {
    let frame = frame.expect("no frame was sent");
    let mut expected = hex(body);
    expected.resize(expected.len().max(frame.len() - 14), 0);
    assert_eq!(to_hex(&frame[14..]), to_hex(&expected));
}
