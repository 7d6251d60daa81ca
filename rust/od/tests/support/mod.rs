//! A small dictionary on two ports, served with no protocol's rules.

#![allow(dead_code, reason = "each test program uses a part")]

use fieldspan_od::Access::{Constant, ReadOnly, ReadWrite, WriteOnly};
use fieldspan_od::table::{self, Field, Initial, Object, Table};
use fieldspan_od::{
    Abort, Address, DataType, Dictionaries, Dictionary, Entry, Limits, Phase, Pipe, PortDictionary,
    Served, Size, concise, serve,
};

pub const NAME: Address = Address::new(0x1008, 0);
pub const PERIOD: Address = Address::new(0x1017, 0);
pub const COB_ID: Address = Address::new(0x1401, 1);
pub const OFFSET: Address = Address::new(0x2000, 1);
pub const GAIN: Address = Address::new(0x2000, 2);
pub const SWITCH: Address = Address::new(0x2000, 3);
pub const WIDE: Address = Address::new(0x2000, 4);
pub const COUNT: Address = Address::new(0x2002, 0);
pub const COMMAND: Address = Address::new(0x2000, 6);
pub const FILES: u16 = 0x2001;
pub const FILLER: u16 = 0x3000;

const OFFSET_LIMITS: Limits = Limits {
    low: Some(-100i16 as u16 as u64),
    high: Some(100),
};
const GAIN_LIMITS: Limits = Limits {
    low: Some((-1.5f32).to_bits() as u64),
    high: Some(2f32.to_bits() as u64),
};

#[rustfmt::skip]
const OBJECTS: Table = &[
    Object::variable(0x1008, "", &Field::of(DataType::VISIBLE_STRING, Constant)
        .initial(Initial::Text(&"A name longer than a pipe"))),
    Object::variable(0x1017, "", &Field::of(DataType::UNSIGNED16, ReadWrite).value(100)),
    Object::record(0x1400, "", &[Field::at(1, "", DataType::UNSIGNED32, ReadWrite)
        .initial(Initial::Computed(|n, node| 0x200 + 0x100 * n as u64 + node as u64))]).times(2),
    Object::record(0x2000, "", &[
        Field::at(1, "", DataType::INTEGER16, ReadWrite).within(&OFFSET_LIMITS),
        Field::at(2, "", DataType::REAL32, ReadWrite).within(&GAIN_LIMITS),
        Field::at(3, "", DataType::BOOLEAN, ReadWrite),
        Field::at(4, "", DataType::UNSIGNED64, ReadWrite),
        Field::at(6, "", DataType::UNSIGNED8, WriteOnly),
    ]),
    Object::array(FILES, "", &[Field::at(1, "", DataType::DOMAIN, ReadWrite).through(4)]),
    Object::variable(COUNT.index, "", &Field::of(DataType::UNSIGNED8, ReadOnly)),
    Object::array(FILLER, "", &[Field::at(1, "", DataType::UNSIGNED8, ReadWrite).through(254)])
        .times(0x1000),
];
const _: () = assert!(table::is_ordered(OBJECTS));

/// Nodes 5 and 6 on ports 0 and 1. Only port 0 has stored values.
pub fn dictionaries(stored: &[(Address, &[u8])]) -> Box<Dictionaries> {
    let mut bytes = b"head".to_vec();
    concise::encode(stored.iter().copied(), &mut bytes);
    let file = 4..bytes.len();
    bytes.extend(b"what follows the file");
    let mut all = Box::new(Dictionaries::new());
    all.load(&bytes).unwrap();
    all.define(0, &[OBJECTS], 5, file);
    all.define(1, &[OBJECTS], 6, 0..0);
    all
}

pub struct Plain<'a>(pub PortDictionary<'a>);

impl<'a> Served for Plain<'a> {
    type Dictionary = PortDictionary<'a>;

    fn dictionary(&mut self) -> &mut Self::Dictionary {
        &mut self.0
    }

    fn entry(&mut self, address: Address) -> Result<Entry, Abort> {
        self.0.entry(address)
    }

    fn write(&mut self, address: Address, _: Entry, value: u64) -> Result<(), Abort> {
        self.0.set(address, value)
    }
}

impl Plain<'_> {
    pub fn download(&mut self, address: Address, size: Size, data: &[u8]) -> Result<(), Abort> {
        let pipe: &mut Pipe = &mut Pipe::<[u8; 16]>::new();
        pipe.request_write(address, size, None);
        while pipe.is_active() {
            match &data[pipe.produced() as usize..] {
                [] => pipe.end(),
                rest => _ = pipe.push(rest),
            }
            serve(pipe, self);
        }
        outcome(pipe)
    }

    pub fn put(&mut self, address: Address, data: &[u8]) -> Result<(), Abort> {
        self.download(address, Size::Exact(data.len() as u32), data)
    }

    pub fn upload(&mut self, address: Address) -> Result<Vec<u8>, Abort> {
        let pipe: &mut Pipe = &mut Pipe::<[u8; 8]>::new();
        pipe.request_read(address, None);
        let mut data = Vec::new();
        while pipe.is_active() {
            serve(pipe, self);
            data.extend(pipe.data());
            pipe.consume(usize::MAX);
        }
        outcome(pipe).map(|()| data)
    }
}

pub fn outcome(pipe: &Pipe) -> Result<(), Abort> {
    match pipe.phase() {
        Phase::Done => Ok(()),
        Phase::Aborted(abort) => Err(abort),
        phase => panic!("the transfer is {phase:?}"),
    }
}
