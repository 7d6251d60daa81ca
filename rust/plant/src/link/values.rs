//! The power-on values of a port, while they are collected.

use std::collections::BTreeMap;

use fieldspan_od::table::{self, Table};
use fieldspan_od::{Address, concise};

use crate::build::Write;

#[derive(Default)]
pub(super) struct Values(BTreeMap<Address, Vec<u8>>);

impl Values {
    pub fn bytes(&mut self, address: Address, data: &[u8]) {
        self.0.insert(address, data.to_vec());
    }

    pub fn u8(&mut self, index: u16, sub: u8, value: u8) {
        self.bytes(Address::new(index, sub), &[value]);
    }

    pub fn u16(&mut self, index: u16, sub: u8, value: u16) {
        self.bytes(Address::new(index, sub), &value.to_le_bytes());
    }

    pub fn u32(&mut self, index: u16, sub: u8, value: u32) {
        self.bytes(Address::new(index, sub), &value.to_le_bytes());
    }

    /// Adds bits to a 32-bit value.
    pub fn set_bits(&mut self, address: Address, bits: u32) {
        let old = self
            .0
            .get(&address)
            .map_or(0, |it| fieldspan_od::bits::from_le(it));
        self.u32(address.index, address.sub, old as u32 | bits);
    }

    pub fn into_writes(self) -> Vec<Write> {
        let writes = self.0.into_iter();
        writes
            .map(|(address, data)| Write { address, data })
            .collect()
    }

    /// The values that differ from what the tables give this node.
    pub fn into_changes(self, tables: &[Table], node: u8) -> Vec<Write> {
        let is_default = |write: &Write| {
            let object = table::find(tables, write.address.index);
            let entry = object.and_then(|it| it.entry(write.address, node).ok());
            entry.is_some_and(|it| it.data_type.size().is_some() && it.value == write.number())
        };
        let writes = self.into_writes().into_iter();
        writes.filter(|write| !is_default(write)).collect()
    }
}

pub(super) fn concise_dcf(writes: &[Write]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let entries = writes.iter().map(|it| (it.address, it.data.as_slice()));
    concise::encode(entries, &mut bytes);
    bytes
}
