//! How long frames occupy a network at worst.

use super::Nanos;
use crate::plant::Network;

/// A CAN frame with an 11-bit ID, the most stuff bits, and the intermission after it.
pub(super) fn can_frame(network: &Network, bytes: usize) -> Nanos {
    let time = |bits: u64, rate: u32| (bits * 1_000_000_000).div_ceil(rate.into());
    // After the first five bits, every four can bring a stuff bit.
    let stuffed = |bits: u64| bits + (bits - 1) / 4;
    // ACK slot and delimiter, end of frame, intermission.
    const TAIL: u64 = 12;
    if !network.is_fd() {
        return time(stuffed(34 + 8 * bytes as u64) + 1 + TAIL, network.bitrate);
    }
    let mut sizes = (0..=8).chain([12, 16, 20, 24, 32, 48]);
    let bytes = sizes.find(|&it| it >= bytes as u64).unwrap_or(64);
    let (arbitration, whole) = (stuffed(17), stuffed(22 + 8 * bytes));
    // The stuff count and the CRC have fixed stuff bits. The delimiter follows.
    let check = if bytes > 16 { 4 + 21 + 7 } else { 4 + 17 + 6 } + 1;
    time(arbitration + TAIL, network.bitrate)
        + time(whole - arbitration + check, network.data_bitrate)
}

/// At 100 Mbit/s, with preamble, header, padding, checksum and gap.
pub(super) fn ethernet_frame(bytes: usize) -> Nanos {
    80 * (8 + 14 + bytes.max(46) + 4 + 12) as Nanos
}

/// A PReq or PRes with this payload.
pub(super) fn poll_frame(payload: usize) -> Nanos {
    ethernet_frame(10 + payload)
}
