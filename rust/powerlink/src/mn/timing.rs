//! How long a cycle takes at 100 Mbit/s.

use fieldspan_od::Duration;

use crate::frame::{ETHERNET_HEADER, MIN_LEN};

const NS_PER_BYTE: u32 = 80;
/// Preamble, FCS and the gap before the next frame.
const FRAMING_BYTES: u32 = 24;
pub(super) const GAP_NS: u32 = 960;
const PDO_HEADER: usize = 24;
/// The MN's clock counts whole microseconds.
const ROUNDING_NS: u64 = 3000;

/// The time that a frame of `len` bytes without its FCS takes, with the gap after it.
pub const fn frame_ns(len: usize) -> u32 {
    let len = if len < MIN_LEN { MIN_LEN } else { len };
    (len as u32 + FRAMING_BYTES) * NS_PER_BYTE
}

pub(super) const fn pdo_ns(payload: u16) -> u32 {
    frame_ns(PDO_HEADER + payload as usize)
}

pub(super) const fn asnd_ns(mtu: u16) -> u32 {
    frame_ns(ETHERNET_HEADER + mtu as usize)
}

pub(super) fn duration(ns: u32) -> Duration {
    Duration::from_micros(ns.div_ceil(1000).into())
}

/// One isochronous node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Poll {
    /// The payloads.
    pub preq_bytes: u16,
    pub pres_bytes: u16,
    /// From the PReq to the PRes. With the timeout of 1F92h here, the cycle also holds when nodes fail.
    pub response_ns: u32,
    /// 1F9Bh: its cycle of the multiplexed round, or 0 for every cycle.
    pub multiplexed_cycle: u8,
}

/// What every cycle has beside the polls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overhead {
    /// 1F8Ah:01.
    pub soc_to_preq_ns: u32,
    /// The payload of the MN's PRes, if it sends one.
    pub own_pres_bytes: Option<u16>,
    /// 1F98h:08.
    pub mtu: u16,
    /// The slowest node's time from an SoA to its ASnd.
    pub asnd_latency_ns: u32,
}

/// The shortest value of 1006h in which all these nodes are polled and one full ASnd is sent.
pub fn shortest_cycle(nodes: impl Iterator<Item = Poll> + Clone, overhead: Overhead) -> Duration {
    let polls_in = |cycle: u8| -> u64 {
        let due = nodes.clone();
        due.filter(|poll| [0, cycle].contains(&poll.multiplexed_cycle))
            .map(|poll| {
                u64::from(pdo_ns(poll.preq_bytes) + pdo_ns(poll.pres_bytes))
                    + u64::from(poll.response_ns)
            })
            .sum()
    };
    let round = nodes.clone().map(|poll| poll.multiplexed_cycle).max();
    let polls = (0..=round.unwrap_or(0)).map(polls_in).max().unwrap_or(0);
    let frames =
        2 * frame_ns(MIN_LEN) + overhead.own_pres_bytes.map_or(0, pdo_ns) + asnd_ns(overhead.mtu);
    let pauses = u64::from(overhead.soc_to_preq_ns) + u64::from(overhead.asnd_latency_ns);
    Duration::from_micros((polls + u64::from(frames) + pauses + ROUNDING_NS).div_ceil(1000))
}
