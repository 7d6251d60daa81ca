//! What lets a PLC tell that a gateway has the layout that it was programmed for.

use std::collections::BTreeSet;

use super::{Build, Signal};
use crate::plant::{Plant, PortId};

/// The checksum of a port's signals; 0 if it has none. Only their own names count, and not their order.
pub(crate) fn checksum(plant: &Plant, signals: &[Signal], port: PortId) -> u32 {
    let line = |it: &Signal| {
        format!(
            "{} {} {} {} {} {}\n",
            plant.devices[it.device].node,
            it.name.split_once('.').map_or("", |it| it.1),
            it.data_type.0,
            it.address,
            it.frame,
            it.bit_offset
        )
    };
    checksum_of(signals.iter().filter(|it| it.port == port).map(line))
}

pub(crate) fn checksum_of(lines: impl IntoIterator<Item = String>) -> u32 {
    let lines = BTreeSet::from_iter(lines);
    // FNV-1a.
    let bytes = lines.iter().flat_map(|it| it.bytes());
    let hash = bytes.fold(0x811C_9DC5, |hash: u32, byte| {
        (hash ^ u32::from(byte)).wrapping_mul(0x100_0193)
    });
    if lines.is_empty() { 0 } else { hash.max(1) }
}

impl Build {
    /// The value of a port's 2001h:01.
    pub fn layout_checksum(&self, port: PortId) -> u32 {
        checksum(&self.plant, &self.signals, port)
    }

    /// That of a port's PReq and PRes under a PLC, and else 0.
    pub fn mapping_version(&self, port: PortId) -> u8 {
        mapping_version(&self.plant, port, self.plant.lock.mapping_version())
    }
}

pub(crate) fn mapping_version(plant: &Plant, port: PortId, locked: u8) -> u8 {
    let network = plant.port(port).network;
    let has_plc = !plant.networks[network].protocol.is_can() && plant.mn_of(network).is_none();
    if has_plc { locked } else { 0 }
}

/// The ports that hold these signals.
pub(super) fn ports_of<'a>(signals: impl IntoIterator<Item = &'a Signal>) -> BTreeSet<PortId> {
    signals.into_iter().map(|it| it.port).collect()
}
