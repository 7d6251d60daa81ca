//! An I/O module with eight inputs and eight outputs. It needs only `core`, and a [`Board`].

use fieldspan_canopen::{CanFrame, Event, Host, Node, OBJECTS};
use fieldspan_od::Access::{Constant, ReadOnly, ReadWrite};
use fieldspan_od::table::{self, Field, Initial, Object, Table};
use fieldspan_od::{
    Address, Application, DataType, Dictionary, Health, Instant, Refusal, Reset, Span,
    TableDictionary, image,
};

const INPUTS: Address = Address::new(0x6000, 1);
const OUTPUTS: Address = Address::new(0x6200, 1);

const U8: DataType = DataType::UNSIGNED8;
const U16: DataType = DataType::UNSIGNED16;
const U32: DataType = DataType::UNSIGNED32;

/// What the device has beyond the standard objects, or has otherwise.
#[rustfmt::skip]
const OWN: Table = table::checked(&[
    Object::variable(0x1000, "Device type", &Field::of(U32, ReadOnly).value(0x0003_0191)),
    Object::variable(0x1008, "Manufacturer device name",
        &Field::of(DataType::VISIBLE_STRING, Constant).initial(Initial::Text(&"I/O 8"))),
    Object::variable(0x1017, "Producer heartbeat time", &Field::of(U16, ReadWrite).value(1000)),
    Object::record(0x1018, "Identity object", &[
        Field::at(1, "Vendor-ID", U32, ReadOnly).value(0x1234),
        Field::at(2, "Product code", U32, ReadOnly).value(1),
        Field::at(3, "Revision number", U32, ReadOnly).value(0x0001_0000),
        Field::at(4, "Serial number", U32, ReadOnly),
    ]),
    Object::record(0x1400, "RPDO communication parameter", &pdo(|_, node| 0x200 + node as u64)),
    Object::record(0x1600, "RPDO mapping parameter", &mapping(OUTPUTS)),
    Object::record(0x1800, "TPDO communication parameter", &pdo(|_, node| 0x180 + node as u64)),
    Object::record(0x1A00, "TPDO mapping parameter", &mapping(INPUTS)),
    Object::array(INPUTS.index, "Read input 8-bit",
        &[Field::at(1, "Inputs", U8, ReadOnly).initial(Initial::Memory(image::INPUTS as u16))]),
    Object::array(OUTPUTS.index, "Write output 8-bit",
        &[Field::at(1, "Outputs", U8, ReadWrite).initial(Initial::Memory(image::OUTPUTS as u16))]),
]);

/// A PDO that is on from the start, and sent on change.
const fn pdo(cob_id: fn(u16, u8) -> u64) -> [Field; 4] {
    [
        Field::at(1, "COB-ID", U32, ReadWrite).initial(Initial::Computed(cob_id)),
        Field::at(2, "Transmission type", U8, ReadWrite).value(255),
        Field::at(3, "Inhibit time", U16, ReadWrite),
        Field::at(5, "Event timer", U16, ReadWrite),
    ]
}

const fn mapping(byte: Address) -> [Field; 3] {
    [
        Field::at(0, "Number of mapped objects", U8, ReadWrite).value(1),
        Field::at(1, "Mapped object", U32, ReadWrite).value(byte.to_mapping(8)),
        Field::at(2, "Mapped object", U32, ReadWrite).through(8),
    ]
}

/// What you write for your hardware.
pub trait Board {
    fn now(&self) -> Instant;
    /// False if the CAN controller has no room.
    fn transmit(&mut self, frame: &CanFrame) -> bool;
    fn inputs(&self) -> u8;
    fn set_outputs(&mut self, outputs: u8);
    fn log(&mut self, _event: Event) {}
}

pub struct Device<B> {
    node: Node,
    pub io: Io<B>,
}

/// All that the node calls.
pub struct Io<B> {
    pub board: B,
    dictionary: TableDictionary<48>,
}

impl<B: Board> Device<B> {
    pub const fn new(board: B) -> Self {
        let dictionary = TableDictionary::new(&[OWN, OBJECTS], 0);
        Self {
            node: Node::new(),
            io: Io { board, dictionary },
        }
    }

    pub fn start(&mut self, id: u8) -> Result<(), Refusal> {
        self.io.dictionary.set_node(id);
        self.node.configure(id, &mut self.io)?;
        self.node.start(self.io.board.now(), &mut self.io);
        Ok(())
    }

    /// Call it with each frame. Call it without one when an input changes, when the controller has room
    /// again, and at the time that it returns.
    pub fn step(&mut self, frame: Option<&CanFrame>) -> Instant {
        let Self { node, io } = self;
        let now = io.board.now();
        let inputs = io.board.inputs().into();
        if io.dictionary.get(INPUTS.index, INPUTS.sub) != Some(inputs) {
            _ = io.dictionary.set(INPUTS, inputs);
            node.memory_changed(Span::new(image::INPUTS, 1));
        }
        match frame {
            Some(frame) => node.receive(now, frame, io),
            None => node.transmitter_ready(now, io),
        }
        node.poll(now, io);
        node.next_deadline()
    }
}

impl<B: Board> Application for Io<B> {
    type Dictionary = TableDictionary<48>;

    fn dictionary(&self) -> &Self::Dictionary {
        &self.dictionary
    }

    fn dictionary_mut(&mut self) -> &mut Self::Dictionary {
        &mut self.dictionary
    }

    fn restore(&mut self, reset: Reset) {
        self.dictionary.restore(reset);
    }

    fn received(&mut self, _span: Span) {
        let outputs = self.dictionary.parameter(OUTPUTS.index, OUTPUTS.sub);
        self.board.set_outputs(outputs as u8);
    }

    fn expired(&mut self, _span: Span) {
        self.board.set_outputs(0);
    }

    fn set_health(&mut self, _node: u8, health: Health) {
        if health == Health::Lost {
            self.board.set_outputs(0);
        }
    }

    fn set_operational(&mut self, operational: bool) {
        if !operational {
            self.board.set_outputs(0);
        }
    }
}

impl<B: Board> Host for Io<B> {
    fn transmit(&mut self, frame: &CanFrame) -> bool {
        self.board.transmit(frame)
    }

    fn notify(&mut self, event: Event) {
        self.board.log(event);
    }
}
