//! One node with a port's dictionary. Its actions are `start`, and `put A040:01 5`, with which the
//! application writes a variable.

pub mod sdo;

use fieldspan_canopen::lss::Setting;
use fieldspan_canopen::{CanFrame, Event, Finding, Host, Node, OBJECTS};
use fieldspan_od::table::{Field, Object, Table};
use fieldspan_od::{
    Access, Address, Application, DataType, Dictionaries, Dictionary, Health, Instant,
    PortDictionary, Reset, Span, concise,
};

use crate::dialogue::{Device, Dialogue};
use crate::wire::Wire;
use crate::{hex, number};

/// A gateway keeps these in flash.
const PROGRAMS: Table = &[Object::array(
    0x1F58,
    "Programs",
    &[Field::at(1, "Node", DataType::DOMAIN, Access::ReadWrite).through(127)],
)];

pub type Rig = Dialogue<Bare>;

pub struct Bare {
    node: Box<Node>,
    dictionaries: Box<Dictionaries>,
}

pub struct Surroundings<'a> {
    dictionary: PortDictionary<'a>,
    wire: &'a mut Wire,
}

/// A node that is not powered yet. Power-on values are bytes in wire order: `1017:00=6400 ...`.
pub fn unpowered(id: u8, values: &str) -> Rig {
    of_kind(&[OBJECTS, PROGRAMS], 0, id, values)
}

/// The same with other objects and frame flags.
pub fn of_kind(tables: &'static [Table], flags: u8, id: u8, values: &str) -> Rig {
    let pairs = values
        .split_whitespace()
        .map(|pair| pair.split_once('=').unwrap());
    let values: Vec<(Address, _)> = pairs
        .map(|(at, data)| (at.parse().unwrap(), hex(data)))
        .collect();
    let mut file = Vec::new();
    concise::encode(values.iter().map(|(at, data)| (*at, &data[..])), &mut file);
    let mut dictionaries = Box::new(Dictionaries::new());
    dictionaries.load(&file).unwrap();
    dictionaries.define(0, tables, id, 0..file.len());
    let mut node = Box::new(Node::new());
    node.set_frame_flags(flags);
    let mut rig = Dialogue::new(Bare { node, dictionaries });
    rig.device
        .with(&mut rig.wire, |node, _, host| node.configure(id, host))
        .unwrap();
    rig
}

/// Node 5 with the default dictionary, Pre-operational.
pub fn node() -> Rig {
    let mut rig = unpowered(5, "");
    rig.play("start -> 705#00");
    rig
}

impl Bare {
    pub fn with<T>(
        &mut self,
        wire: &mut Wire,
        call: impl FnOnce(&mut Node, Instant, &mut Surroundings<'_>) -> T,
    ) -> T {
        let dictionary = self.dictionaries.port(0);
        call(
            &mut self.node,
            wire.now,
            &mut Surroundings { dictionary, wire },
        )
    }
}

impl Device for Bare {
    fn node_id(&self, _: usize) -> u8 {
        self.node.id()
    }

    fn receive(&mut self, wire: &mut Wire, _: usize, frame: &CanFrame) {
        self.with(wire, |node, now, host| node.receive(now, frame, host));
    }

    fn ready(&mut self, wire: &mut Wire, _: usize) {
        self.with(wire, |node, now, host| node.transmitter_ready(now, host));
    }

    fn poll(&mut self, wire: &mut Wire) {
        self.with(wire, |node, now, host| node.poll(now, host));
    }

    fn deadline(&self) -> Instant {
        self.node.next_deadline()
    }

    fn act(&mut self, wire: &mut Wire, _: usize, action: &str) {
        let words: Vec<_> = action.split_whitespace().collect();
        self.with(wire, |node, now, host| match words[..] {
            ["start"] => node.start(now, host),
            ["put", address, value] => {
                let address = address.parse().unwrap();
                host.dictionary.set(address, number(value)).unwrap();
                node.memory_changed(host.dictionary.entry(address).unwrap().span().unwrap());
                node.flush(now, host);
            }
            _ => panic!("unknown action `{action}`"),
        });
    }
}

impl<'a> Application for Surroundings<'a> {
    type Dictionary = PortDictionary<'a>;

    fn dictionary(&self) -> &Self::Dictionary {
        &self.dictionary
    }

    fn dictionary_mut(&mut self) -> &mut Self::Dictionary {
        &mut self.dictionary
    }

    fn restore(&mut self, reset: Reset) {
        self.dictionary.restore(reset).unwrap();
        self.wire.log.push(format!("restore {reset:?}"));
    }

    fn expired(&mut self, span: Span) {
        self.wire
            .log
            .push(format!("{} bytes expired", span.end - span.start));
    }

    fn set_health(&mut self, node: u8, health: Health) {
        let word = if health == Health::Lost {
            "bad"
        } else {
            "good"
        };
        self.wire.log.push(format!("data of {node} is {word}"));
    }
}

impl Host for Surroundings<'_> {
    fn transmit(&mut self, frame: &CanFrame) -> bool {
        self.wire.transmit(0, frame)
    }

    fn change_layer(&mut self, setting: Setting) -> bool {
        self.wire.log.push(format!("{setting:?}"));
        setting != Setting::OfferBitrate(10_000)
    }

    fn notify(&mut self, event: Event) {
        self.wire.log.push(event.to_string());
    }

    fn notify_finding(&mut self, finding: Finding) {
        self.wire.log.push(finding.to_string());
    }
}
