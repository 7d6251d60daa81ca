//! What the linker has worked out about loads and latencies. See docs/build.md.

use std::time::Duration;

use super::{Build, Frame, Node};

/// The share of a network's time that is taken, where 1 is all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Load {
    /// While no value changes. On POWERLINK, the frames of one cycle.
    pub steady: f64,
    /// While all values change as often as they may. On POWERLINK, with the nodes' times to answer.
    pub peak: f64,
    /// The longest time from queuing a frame to its end; on POWERLINK, the isochronous phase.
    /// `None` if the analysis finds no bound.
    pub response: Option<Duration>,
}

/// The worst case from a change of a link's source to its arrival in the target.
#[derive(Clone, Debug, Default)]
pub struct Latency {
    /// One for each network that the value crosses, in order.
    pub stages: Vec<Stage>,
    pub deadline: Option<Duration>,
}

impl Latency {
    /// `None` if a stage has no bound.
    pub fn bound(&self) -> Option<Duration> {
        self.stages.iter().map(Stage::bound).sum()
    }

    /// Whether it may miss its deadline.
    pub fn is_late(&self) -> bool {
        (self.deadline).is_some_and(|deadline| self.bound().is_none_or(|it| it > deadline))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Stage {
    /// A position in [`crate::Plant::networks`].
    pub network: usize,
    pub frame: Frame,
    /// For the cycle, a SYNC, the end of an inhibit time, or the other sources of a merged PDO.
    pub wait: Option<Duration>,
    /// As [`Load::response`].
    pub response: Option<Duration>,
}

impl Stage {
    pub fn bound(&self) -> Option<Duration> {
        Some(self.wait? + self.response?)
    }
}

/// How many PDOs a node uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PdoUse {
    pub node: Node,
    pub receive: PdoCount,
    pub transmit: PdoCount,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PdoCount {
    pub used: usize,
    /// Known for a CANopen device with a file. A gateway's depends on its firmware.
    pub available: Option<usize>,
}

impl Build {
    /// What a network's peak load and latencies rest on that nothing enforces, as a sentence.
    pub fn assumption(&self, network: usize) -> Option<String> {
        let (names, it) = (self.assumed_rates(network), &self.plant.networks[network]);
        (!names.is_empty()).then(|| {
            format!(
                "The figures of {} assume that these keep to the plant's `interval` or `inhibit`, which nothing enforces: {}.",
                it.name,
                names.join(", ")
            )
        })
    }

    /// Whether a bound holds only as long as the [`Self::assumption`] of a network on its way does.
    pub fn is_assumed(&self, latency: &Latency) -> bool {
        let mut stages = latency.stages.iter();
        stages.any(|it| !self.assumed_rates(it.network).is_empty())
    }

    pub fn pdo_use_of(&self, node: Node) -> &PdoUse {
        let ports = self.pdo_use.len() - self.devices.len();
        &self.pdo_use[match node {
            Node::Device(device) => ports + device,
            Node::Port(_) => self.pdo_use[..ports].partition_point(|it| it.node < node),
        }]
    }
}

/// Such as `1.25 ms`, rounded up.
pub fn show_bound(time: Option<Duration>) -> String {
    time.map_or("no bound".into(), |it| {
        format!("{} ms", it.as_nanos().div_ceil(10_000) as f64 / 100.0)
    })
}
