//! An I/O module with eight inputs and eight outputs. It needs only `core`, and a [`Board`].

use fieldspan_od::Access::{Constant, ReadOnly, ReadWrite};
use fieldspan_od::table::{self, Field, Initial, Object, Table};
use fieldspan_od::{
    Address, Application, DataType, Dictionary, Instant, Refusal, Reset, Span, TableDictionary,
    image,
};
use fieldspan_powerlink::pdo::MappingEntry;
use fieldspan_powerlink::{Event, Host, Node, OBJECTS};

const INPUTS: Address = Address::new(0x6000, 1);
const OUTPUTS: Address = Address::new(0x6200, 1);

const U8: DataType = DataType::UNSIGNED8;
const U32: DataType = DataType::UNSIGNED32;
const U64: DataType = DataType::UNSIGNED64;

/// What the device has beyond the standard objects, or has otherwise.
#[rustfmt::skip]
const OWN: Table = table::checked(&[
    Object::variable(0x1000, "NMT_DeviceType_U32", &Field::of(U32, Constant).value(0x0003_0191)),
    Object::variable(0x1008, "NMT_ManufactDevName_VS",
        &Field::of(DataType::VISIBLE_STRING, Constant).initial(Initial::Text(&"I/O 8"))),
    Object::record(0x1018, "NMT_IdentityObject_REC", &[
        Field::at(1, "VendorId_U32", U32, Constant).value(0x1234),
        Field::at(2, "ProductCode_U32", U32, Constant).value(1),
        Field::at(3, "RevisionNo_U32", U32, Constant).value(0x0001_0000),
        Field::at(4, "SerialNo_U32", U32, Constant),
    ]),
    Object::array(0x1600, "PDO_RxMappParam_00h_AU64", &mapping(|_, _| first_byte(OUTPUTS))),
    Object::array(0x1A00, "PDO_TxMappParam_00h_AU64", &mapping(|_, _| first_byte(INPUTS))),
    Object::array(INPUTS.index, "DigitalInput_00h_AU8",
        &[Field::at(1, "Inputs", U8, ReadOnly).initial(Initial::Memory(image::INPUTS as u16))]),
    Object::array(OUTPUTS.index, "DigitalOutput_00h_AU8",
        &[Field::at(1, "Outputs", U8, ReadWrite).initial(Initial::Memory(image::OUTPUTS as u16))]),
]);

/// An initial value of more than 32 bits has to be computed.
const fn mapping(first: fn(u16, u8) -> u64) -> [Field; 3] {
    [
        Field::at(0, "NumberOfEntries", U8, ReadWrite).value(1),
        Field::at(1, "ObjectMapping", U64, ReadWrite).initial(Initial::Computed(first)),
        Field::at(2, "ObjectMapping", U64, ReadWrite).through(8),
    ]
}

const fn first_byte(address: Address) -> u64 {
    let entry = MappingEntry {
        address,
        bit_offset: 0,
        bits: 8,
    };
    entry.to_raw()
}

/// What you write for your hardware. Frames are whole Ethernet frames without their FCS.
pub trait Board {
    fn now(&self) -> Instant;
    fn transmit(&mut self, frame: &[u8]);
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
    are_outputs_valid: bool,
}

impl<B: Board> Device<B> {
    pub const fn new(board: B) -> Self {
        Self {
            node: Node::new(),
            io: Io {
                board,
                dictionary: TableDictionary::new(&[OWN, OBJECTS], 0),
                are_outputs_valid: false,
            },
        }
    }

    pub fn start(&mut self, id: u8, mac: [u8; 6]) -> Result<(), Refusal> {
        self.io.dictionary.set_node(id);
        self.node.configure(id, &mut self.io)?;
        self.node.set_mac(mac);
        self.node.start(self.io.board.now(), &mut self.io);
        Ok(())
    }

    /// Call it with each frame as soon as that arrives, and without one when an input changes and at
    /// the time that it returns.
    pub fn step(&mut self, frame: Option<&[u8]>) -> Instant {
        let Self { node, io } = self;
        let now = io.board.now();
        if let Some(frame) = frame {
            node.receive(now, frame, io);
        }
        node.poll(now, io);
        _ = io.dictionary.set(INPUTS, io.board.inputs().into());
        node.memory_changed(Span::new(image::INPUTS, 1), io.dictionary.memory());
        let outputs = io.dictionary.parameter(OUTPUTS.index, OUTPUTS.sub) as u8;
        io.board
            .set_outputs(if io.are_outputs_valid { outputs } else { 0 });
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

    fn set_operational(&mut self, operational: bool) {
        self.are_outputs_valid = operational;
    }
}

impl<B: Board> Host for Io<B> {
    fn transmit(&mut self, frame: &[u8]) {
        self.board.transmit(frame);
    }

    fn notify(&mut self, event: Event) {
        self.board.log(event);
    }
}
