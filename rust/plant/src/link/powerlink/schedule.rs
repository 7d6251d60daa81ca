//! Fits the nodes into the cycle.

use std::collections::BTreeMap;

use fieldspan_od::{Address, Duration};
use fieldspan_powerlink::limits::{self, MIN_MTU, MIN_PAYLOAD_LIMIT, feature};
use fieldspan_powerlink::mn::timing::{Overhead, Poll, frame_ns, shortest_cycle};
use fieldspan_powerlink::objects::{
    CYCLE_TIMING, FEATURE_FLAGS, PREQ_LIMIT, PRES_LATENCY, PRES_LIMIT,
};

use crate::build::{Frame, Node};
use crate::diagnostic::{Problem, Result};
use crate::link::Linker;
use crate::plant::{Polling, PortId};

const ASND_LATENCY: Address = Address::new(CYCLE_TIMING, 6);
/// For a device that does not say how fast it answers.
const USUAL_LATENCY_NS: u32 = 20_000;
/// For the way through cables and hubs, and back.
const TRAVEL_NS: u32 = 5_000;
const PDO_HEADER: usize = 24;
const LEAST_SOC_TO_PREQ_NS: u32 = 1_000;
const LEAST_ASND_TIMEOUT_NS: u32 = 100_000;

pub(in crate::link) struct Schedule {
    /// The polled nodes. Each `response_ns` is the node's timeout.
    pub polls: BTreeMap<Node, Poll>,
    /// The cycles of a multiplexed round, or 0.
    pub round: u8,
    pub mtu: u16,
    pub soc_to_preq_ns: u32,
    pub asnd_timeout_ns: u32,
}

pub(super) fn nanos(time: Duration) -> u32 {
    (1000 * time.as_micros()).try_into().unwrap_or(u32::MAX)
}

/// The time of a poll's frames.
fn wire_ns(poll: &Poll) -> u64 {
    let frame = |payload| u64::from(frame_ns(PDO_HEADER + usize::from(payload)));
    frame(poll.preq_bytes) + frame(poll.pres_bytes)
}

impl Schedule {
    /// The time of the polls' frames, and that of their timeouts, in the busiest cycle.
    pub fn busiest_ns(&self) -> (u64, u64) {
        let times = |cycle| {
            let due = (self.polls.values()).filter(|it| [0, cycle].contains(&it.multiplexed_cycle));
            let timeouts = due.clone().map(|it| u64::from(it.response_ns));
            (due.map(wire_ns).sum::<u64>(), timeouts.sum::<u64>())
        };
        let cycles = (0..=self.round).map(times);
        cycles.max_by_key(|it| it.0 + it.1).unwrap_or_default()
    }

    /// The cycles from one of a node's polls to the next.
    pub fn cycles_per_poll(&self, node: Node) -> u8 {
        match self.polls.get(&node) {
            Some(poll) if poll.multiplexed_cycle != 0 => self.round,
            _ => 1,
        }
    }
}

impl Linker<'_> {
    pub(super) fn schedule(&mut self, mn: PortId) -> Result<Schedule> {
        let port = self.plant.port(mn);
        let (options, nodes) = (&port.powerlink, self.controlled_nodes(port.network));
        let timeout_of = |this: &Self, node| {
            let stated = this.poll_of(node).pres_timeout;
            stated.or(options.poll.pres_timeout).map(nanos)
        };
        let mut polls = BTreeMap::new();
        let mut loads = vec![0; options.multiplex.unwrap_or(0).into()];
        for &node in &nodes {
            let polling = self.checked_polling(node, !loads.is_empty())?;
            if polling == Polling::AsyncOnly {
                continue;
            }
            let latency = self.latency_ns(node, PRES_LATENCY, limits::PRES_LATENCY_NS);
            let timeout = timeout_of(self, node);
            if timeout.is_some_and(|it| it < latency) {
                let ((name, span), micros) = (self.origin(node), latency.div_ceil(1000));
                let message =
                    format!("`{name}` may take {micros} us, more than its `pres_timeout`");
                self.warnings.push(Problem::at(span, message));
            }
            let mut poll = Poll {
                preq_bytes: self.payload_limit(node, Frame::PReq, PREQ_LIMIT),
                pres_bytes: self.payload_limit(node, Frame::PRes, PRES_LIMIT),
                response_ns: timeout.unwrap_or(latency.saturating_add(TRAVEL_NS)),
                multiplexed_cycle: 0,
            };
            let emptiest = (1..=u8::MAX).zip(&mut loads).min_by_key(|(_, load)| **load);
            if let (Polling::Multiplexed, Some((cycle, load))) = (polling, emptiest) {
                *load += wire_ns(&poll) + u64::from(poll.response_ns);
                poll.multiplexed_cycle = cycle;
            }
            polls.insert(node, poll);
        }
        let latencies = nodes.iter();
        let latencies =
            latencies.map(|&it| self.latency_ns(it, ASND_LATENCY, limits::ASND_LATENCY_NS));
        let slowest = latencies.max().unwrap_or(0).saturating_add(TRAVEL_NS);
        let pauses = (nodes.iter()).filter_map(|&it| self.feature(it, "NMTCNSoC2PReq"));
        let overhead = Overhead {
            soc_to_preq_ns: pauses.fold(LEAST_SOC_TO_PREQ_NS, u32::max),
            own_pres_bytes: None,
            mtu: options.mtu.unwrap_or(MIN_MTU),
            asnd_latency_ns: options.asnd_timeout.map_or(slowest, nanos),
        };
        let shortest = shortest_cycle(polls.values().copied(), overhead).as_micros();
        self.check_cycle(port.network, &nodes, shortest)?;

        // Half of the spare time lengthens the timeouts, and half is for the MN's own work.
        let spare_ns = 1000 * (u64::from(self.cycle_us(port.network)) - shortest);
        let share = (spare_ns / 2 / (polls.len() as u64 + 1)) as u32 / 1000 * 1000;
        for (&node, poll) in &mut polls {
            poll.response_ns += timeout_of(self, node).map_or(share, |_| 0);
        }
        let usual = (slowest + share).max(LEAST_ASND_TIMEOUT_NS);
        Ok(Schedule {
            polls,
            round: options.multiplex.unwrap_or(0),
            mtu: overhead.mtu,
            soc_to_preq_ns: overhead.soc_to_preq_ns,
            asnd_timeout_ns: options.asnd_timeout.map_or(usual, nanos),
        })
    }

    fn lacks(&self, node: Node, feature: u32) -> bool {
        (self.stated(node, FEATURE_FLAGS)).is_some_and(|it| it as u32 & feature == 0)
    }

    pub(super) fn polling_of(&self, node: Node) -> Polling {
        let usual = match self.lacks(node, feature::ISOCHRONOUS) {
            true => Polling::AsyncOnly,
            false => Polling::Cyclic,
        };
        self.poll_of(node).polling.unwrap_or(usual)
    }

    fn checked_polling(&self, node: Node, has_round: bool) -> Result<Polling> {
        let (name, span) = self.origin(node);
        let refuse = |what: &str| Problem::at(span, format!("`{name}` {what}"));
        match self.polling_of(node) {
            Polling::AsyncOnly => Ok(Polling::AsyncOnly),
            _ if self.lacks(node, feature::ISOCHRONOUS) => {
                Err(refuse("cannot be polled, says 1F82h in its file"))
            }
            Polling::Multiplexed if self.lacks(node, feature::MULTIPLEXING) => {
                Err(refuse("cannot be multiplexed, says 1F82h in its file"))
            }
            Polling::Multiplexed if !has_round => Err(refuse("is multiplexed, in no round")
                .help("give the MN's port the cycles of a round, such as `multiplex = 4`")),
            polling => Ok(polling),
        }
    }

    fn latency_ns(&self, node: Node, address: Address, of_port: u32) -> u32 {
        let stated = self.stated(node, address).filter(|&it| it != 0);
        match node {
            Node::Port(_) => of_port,
            Node::Device(_) => stated.map_or(USUAL_LATENCY_NS, |it| it as u32),
        }
    }

    /// What the frame needs, or more if the device's limit cannot be written.
    fn payload_limit(&self, node: Node, frame: Frame, limit: Address) -> u16 {
        let bits = self.own_frame(node, frame).map_or(0, |(_, it)| it.bits);
        let entry = self.file_of(node).and_then(|it| it.entry(limit));
        let fixed = entry.filter(|it| !it.access.is_writable());
        let fixed = fixed.and_then(|it| it.number(self.node_id(node)));
        (bits.div_ceil(8).max(MIN_PAYLOAD_LIMIT)).max(fixed.unwrap_or(0) as u16)
    }

    /// A number among the features in a device's file.
    fn feature(&self, node: Node, name: &str) -> Option<u32> {
        let mut groups = self.file_of(node)?.info.features.values();
        groups.find_map(|it| it.get(name)?.trim().parse().ok())
    }

    fn check_cycle(&self, network: usize, nodes: &[Node], on_wire: u64) -> Result<()> {
        let (cycle, span) = (self.cycle_us(network), &self.plant.networks[network].span);
        let stated = |name| {
            let nodes = nodes.iter();
            nodes.filter_map(move |&it| Some((self.feature(it, name)?, self.origin(it).0)))
        };
        let slowest = stated("NMTCycleTimeMin").max_by_key(|it| it.0);
        let (shortest, why) = match slowest.filter(|it| u64::from(it.0) > on_wire) {
            Some((least, name)) => (least.into(), format!("the file of `{name}` allows no less")),
            None => (
                on_wire,
                "each cycle holds the frames and the timeouts of all its nodes: multiplex some, \
                 or lower `pres_timeout`, `asnd_timeout` or `mtu`"
                    .to_owned(),
            ),
        };
        if u64::from(cycle) < shortest {
            let message = format!(
                "a cycle of {cycle} us is too short for these nodes: the shortest that fits is \
                 {shortest} us"
            );
            return Err(Problem::at(span, message).help(why));
        }
        match stated("NMTCycleTimeMax").find(|it| (1..cycle).contains(&it.0)) {
            Some((most, name)) => Err(Problem::at(
                span,
                format!("the file of `{name}` allows no cycle over {most} us"),
            )),
            None => Ok(()),
        }
    }
}
