//! How long a port holds an input back for the others that answer the same SYNC.

use fieldspan_od::mapping::Flow;

use super::streams::{Streams, UNBOUNDED};
use super::traffic::Traffic;
use super::{Nanos, nanos};
use crate::build::Node;
use crate::link::Linker;
use crate::link::device_pdos::ACYCLIC;

/// The synchronous inputs of one port.
pub(super) struct Round {
    cycle: Nanos,
    /// The streams that bring the SYNC to the port.
    sync: Vec<usize>,
    /// For each input, the streams that bring the SYNC to its source, and then it to the port.
    ways: Vec<Vec<usize>>,
    /// Whether the port may wait for one of them in vain.
    is_uncertain: bool,
}

impl Linker<'_> {
    pub(super) fn rounds(&self, traffic: &Traffic) -> Vec<Round> {
        let rounds = self.plant.ports().filter_map(|(id, port)| {
            let mut round = Round {
                cycle: nanos(self.plant.networks[port.network].cycle?),
                sync: traffic.syncs[port.network].clone(),
                ways: Vec::new(),
                is_uncertain: false,
            };
            for (position, carrier) in self.carriers.of(Node::Port(id), Flow::Receive) {
                if let Some(kind) = self.gathered_type(carrier) {
                    let way = traffic.way(traffic.pdos[&position], port.network);
                    (round.ways).push([&traffic.syncs[carrier.network], way].concat());
                    round.is_uncertain |= kind == ACYCLIC || carrier.is_foreign();
                }
            }
            Some(round)
        });
        rounds.collect()
    }
}

/// Brings the holds up to date with the busy periods, and tells whether one has grown.
///
/// Inputs from one bus lie in one busy period, so none adds to the bound of another.
pub(super) fn lengthen_holds(rounds: &[Round], streams: &mut Streams) -> bool {
    let holds = std::mem::take(&mut streams.holds);
    let mut longer = holds.clone();
    for round in rounds {
        let arrivals = round.ways.iter().map(|way| streams.delay(way, None));
        let arrivals: Vec<Nanos> = arrivals.collect();
        let last = arrivals.iter().copied().max().unwrap_or(0);
        for (way, arrival) in round.ways.iter().zip(arrivals) {
            let hold = match round.is_uncertain || last >= round.cycle {
                true => round.cycle + streams.delay(&round.sync, None),
                false => last - arrival,
            };
            if let Some(&stream) = way.last().filter(|_| hold != 0) {
                let known = longer.entry(stream).or_default();
                *known = hold.min(UNBOUNDED).max(*known);
            }
        }
    }
    streams.holds = longer;
    streams.holds != holds
}
