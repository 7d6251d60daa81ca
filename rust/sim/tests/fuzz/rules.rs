//! What a port may send, whatever it has received.

use std::collections::BTreeSet;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::{Gateway, Protocol};
use fieldspan_od::Address;
use fieldspan_powerlink::frame::{Frame, Message};

const NOT_VALID: u64 = 1 << 31;

/// Adds the CAN-IDs that a port's dictionary gives it now.
pub fn add_own_ids(gateway: &Gateway, port: usize, is_remote: bool, ids: &mut BTreeSet<u32>) {
    let read = |index, sub| gateway.read(port, Address::new(index, sub)).ok();
    let pdos = (0x1800..0x1A00).map(|index| (index, 1));
    // An RPDO's first value may be asked for with a remote frame.
    let pdos = pdos.chain(
        (0x1400..0x1600)
            .filter(|_| is_remote)
            .map(|index| (index, 1)),
    );
    let channels = (0..8).flat_map(|n| [(0x1200 + n, 2), (0x1280 + n, 1)]);
    let valid = (pdos.chain(channels).chain([(0x1014, 0)]))
        .filter_map(|(index, sub)| read(index, sub).filter(|id| id & NOT_VALID == 0));
    let produced = [0x1005, 0x1012].map(|index| read(index, 0).filter(|id| id & 1 << 30 != 0));
    // A consumer that misses SYNC sends one, so that its values on loss take effect.
    let watched = read(0x1005, 0).filter(|_| read(0x1006, 0).is_some_and(|period| period != 0));
    let all = valid.chain(produced.into_iter().flatten()).chain(watched);
    ids.extend(all.map(|id| id as u32 & 0x7FF));
    // The answers on its own routing channels, and its requests on those of others.
    let value = |index, sub| read(index, sub).unwrap_or(0) as u32 & 0x7FF;
    ids.extend((0..value(0x2104, 2)).map(|n| value(0x2104, 1) + 2 * n + 1));
    ids.extend(
        (1..=127)
            .map(|node| value(0x2105, node))
            .filter(|&id| id != 0),
    );
    if read(0x1F80, 0).is_some_and(|bits| bits & 1 != 0) {
        ids.extend([0, 0x71, 0x72, 0x73, 0x74, 0x75, 0x76, 0x7E5]);
    }
}

/// SDO, error control and the answers of LSS, which can change the node ID that they depend on.
pub fn is_service(id: u32) -> bool {
    matches!(id, 0x581..=0x5FF | 0x601..=0x67F | 0x701..=0x77F | 0x7E4)
}

pub fn fits_its_bus(frame: &CanFrame, protocol: Protocol) -> bool {
    let longest_id = if frame.is_extended() { 29 } else { 11 };
    frame.id >> longest_id == 0
        && match protocol {
            Protocol::Canopen => !frame.is_fd() && frame.len <= 8,
            Protocol::CanopenFd => {
                let is_padded = frame.len == CanFrame::padded_len(frame.len.into());
                frame.is_fd() && !frame.is_remote() && is_padded
            }
            Protocol::Powerlink => false,
        }
}

/// A frame is well-formed and in the port's own name, and only the MN leads the cycle.
pub fn suits_node(bytes: &[u8], node: u8) -> bool {
    let Ok(frame) = Frame::parse(bytes) else {
        return false;
    };
    let may_send = |message| node == 240 || matches!(message, Message::Pres(_) | Message::Asnd(_));
    (60..=1514).contains(&bytes.len())
        && frame.source() == node
        && frame.message().is_ok_and(may_send)
}

/// What `vault` may send on its inner bus: its heartbeat, its errors, reads, and the one linked byte.
pub fn may_leave_the_vault(frame: &CanFrame) -> bool {
    match (frame.id, frame.payload()) {
        (0x706 | 0x086 | 0x586, _) => true,
        (0x180..0x580, data) => data.len() == 1,
        // The answers on its routing channels.
        (id @ 0x680..0x6E0, _) if id % 2 == 1 => true,
        // Upload, its segments, abort, block upload, network indication.
        (0x601..0x6E0, [command, ..]) => matches!(command >> 5, 2..=5 | 7),
        _ => false,
    }
}

/// What `configure = false` must keep: the manager's start-up, routing, links and the bridge.
pub fn locked_settings(gateway: &Gateway) -> Vec<(usize, Address, u64)> {
    let indices = [0x1F80, 0x2007, 0x2009, 0x2101, 0x2102, 0x2111, 0x2610];
    let indices = indices.into_iter().chain(0x2200..=0x2300);
    let entries = indices.flat_map(|index| (0..=254).map(move |sub| Address::new(index, sub)));
    let all = entries.flat_map(|it| (0..gateway.port_count()).map(move |port| (port, it)));
    all.filter_map(|(port, it)| Some((port, it, gateway.read(port, it).ok()?)))
        .collect()
}
