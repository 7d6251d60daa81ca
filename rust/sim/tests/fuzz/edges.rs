//! Random choices that favour the values at which code breaks.

use fieldspan_gateway::{PortSettings, objects::tables_of};
use fieldspan_od::{Address, concise};
use fieldspan_rigs::Random;

#[rustfmt::skip]
const NUMBERS: &[u64] = &[
    0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8, 0x0D, 0x20, 0x40, 0x53, 100, 0x7F, 0x80, 0xF0, 0xFC, 0xFD, 0xFE, 0xFF,
    1000, 1490, 1500, 0x7FFF, 0xFFFF, 0x4000_0080, 0xC000_0100, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF, u64::MAX,
];
const COMMANDS: [&[u8; 4]; 5] = [b"save", b"load", b"aply", b"keep", b"wipe"];

pub trait Edges {
    /// Up to `most` bytes, and mostly few.
    fn few_bytes(&mut self, most: usize) -> Vec<u8>;
    /// The plants of these tests use the first few IDs.
    fn node(&mut self) -> u8;
    fn variable(&mut self) -> Address;
    /// An edge, a COB-ID, a mapping, a heartbeat entry, a command, or anything.
    fn number(&mut self) -> u64;
    /// An entry that such a port has, or nearly has, and a value for it.
    fn entry(&mut self, port: &PortSettings) -> (Address, Vec<u8>);
    fn concise_dcf(&mut self, port: &PortSettings) -> Vec<u8>;
    /// Changes a few bytes in place.
    fn damage(&mut self, bytes: &mut [u8]);
}

impl Edges for Random {
    fn few_bytes(&mut self, most: usize) -> Vec<u8> {
        let len = self.below(most + 1) >> self.below(4);
        self.bytes(len)
    }

    fn node(&mut self) -> u8 {
        match self.below(12) {
            0 => self.pick(&[0, 127, 128, 239, 240, 240, 254, 255]),
            1 => self.byte(),
            _ => 1 + self.below(6) as u8,
        }
    }

    fn variable(&mut self) -> Address {
        let index = 0xA000 + 0x40 * self.below(36) as u16 + self.pick(&[0, 0, 0, 0, 1, 63]);
        Address::new(index, self.pick(&[1, 1, 2, 3, 9, 254]))
    }

    fn number(&mut self) -> u64 {
        let bits = self.pick(&[1, 3, 8, 8, 16, 32, 64, 255]);
        let node = u64::from(self.node());
        match self.below(14) {
            0 | 1 => (0x80 * self.below(15) as u64 + node) | self.pick(&[0, 0, 1 << 31, 1 << 30]),
            2 => self.variable().to_mapping(bits).into(),
            3 => {
                let Address { index, sub } = self.variable();
                let offset = self.pick(&[0, 3, 8, 32, 11_900, 0xFFFF]);
                u64::from(bits) << 48 | offset << 32 | u64::from(sub) << 16 | u64::from(index)
            }
            4 => node << 16 | self.pick(&[1, 20, 300, 0x020D]),
            5 => u32::from_le_bytes(*self.pick(&COMMANDS)).into(),
            6 => self.any() >> self.below(64),
            7 => node,
            _ => self.pick(NUMBERS),
        }
    }

    fn entry(&mut self, port: &PortSettings) -> (Address, Vec<u8>) {
        let tables = tables_of(port.protocol, port.node);
        let objects = || tables.iter().copied().flatten();
        let count = objects().count();
        let object = objects().nth(self.below(count)).unwrap();
        let field = self.pick(object.fields);
        let index = match self.below(8) {
            0 => object.last_index,
            1 | 2 => object.last_index.min(object.index + 1),
            _ => object.index,
        };
        let sub = match self.below(10) {
            0 => self.pick(&[0, field.last_sub, field.last_sub.wrapping_add(1)]),
            1..5 => field.sub,
            _ => self.node().clamp(field.sub, field.last_sub),
        };
        let address = match self.one_in(30) {
            true => self.variable(),
            false => Address::new(index, sub),
        };
        let data = match field.data_type.size() {
            _ if self.one_in(20) => self.few_bytes(70),
            Some(size) => self.number().to_le_bytes()[..size].into(),
            None if self.one_in(2) => self.concise_dcf(port),
            None => self.few_bytes(3000),
        };
        (address, data)
    }

    fn concise_dcf(&mut self, port: &PortSettings) -> Vec<u8> {
        let entries: Vec<_> = (0..self.below(6)).map(|_| self.entry(port)).collect();
        let mut file = Vec::new();
        concise::encode(entries.iter().map(|it| (it.0, &it.1[..])), &mut file);
        file
    }

    fn damage(&mut self, bytes: &mut [u8]) {
        for _ in 0..bytes.len().min(1 + self.below(3)) {
            let at = self.below(bytes.len());
            match self.below(5) {
                0 => bytes[at] ^= 1 << self.below(8),
                1 => bytes[at] = bytes[at].wrapping_add(self.pick(&[1, 4, 0xFF])),
                2 => bytes[at] = self.byte(),
                _ => {
                    let len = self.pick(&[1, 1, 2, 4]).min(bytes.len() - at);
                    bytes[at..at + len].copy_from_slice(&self.number().to_le_bytes()[..len]);
                }
            }
        }
    }
}
