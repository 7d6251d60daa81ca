//! The results of a trial.

use std::time::Duration;

use fieldspan_plant::build::Node;

use super::check::Check;
use crate::{Happening, LogEntry, LogLine, Simulation};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Passed,
    /// The source is unplugged at the end, and the target has its value on loss.
    OnLoss,
    /// An unplugged cable left nothing to check at the end.
    Unchecked(String),
    Failed(String),
}

#[derive(Clone, Debug)]
pub struct LinkResult {
    pub from: String,
    pub to: String,
    pub delivered: u64,
    /// Of the values set while all nodes were running. Only if there were none, of the others.
    pub worst_latency: Option<Duration>,
    /// The longest time from pulling the source's cable to the value on loss.
    pub on_loss_after: Option<Duration>,
    pub verdict: Verdict,
}

#[derive(Clone, Debug)]
pub struct NodeResult {
    /// Whether the trial fails without it.
    pub required: bool,
    /// When it first became Operational.
    pub started: Option<Duration>,
    /// Why it is not at work at the end, unless it has rightly stopped; or that it should have.
    pub problem: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Report {
    /// Parallel to [`Simulation::members`].
    pub nodes: Vec<NodeResult>,
    /// Parallel to the build's links.
    pub links: Vec<LinkResult>,
    /// One sentence each. Empty if the trial has passed.
    pub failures: Vec<String>,
}

impl Report {
    pub(super) fn new(sim: &Simulation, checks: &[Check]) -> Self {
        let links: Vec<_> = checks.iter().map(|it| it.result(sim)).collect();
        let members = sim.members();
        let mut nodes: Vec<_> = (0..members.len()).map(|it| node_result(sim, it)).collect();
        for check in checks {
            let node = &mut nodes[check.target.member];
            if check.has_stopped(sim) {
                node.problem = None;
            } else if check.runs_on(sim) && members[check.target.member].is_connected() {
                node.required = true;
                node.problem = Some("runs on without its gateway".to_owned());
            }
        }
        let mut failures = Vec::new();
        for LogEntry { time, member, what } in sim.log() {
            if what.status().is_some_and(|it| it.is_operational()) {
                nodes[*member].started.get_or_insert(*time);
            }
            if matches!(what, Happening::Bus(_)) || what.is_overrun() {
                failures.push(format!("{} {what}", members[*member].name));
            }
        }
        // A device that fails holds up its manager, so devices come first.
        for (member, node) in members.iter().zip(&nodes).filter(|(_, it)| it.required) {
            failures.extend(
                node.problem
                    .as_ref()
                    .map(|why| format!("{} {why}", member.name)),
            );
        }
        for link in &links {
            if let Verdict::Failed(why) = &link.verdict {
                failures.push(format!("{} -> {}: {why}", link.from, link.to));
            }
        }
        Self {
            nodes,
            links,
            failures,
        }
    }
}

fn node_result(sim: &Simulation, position: usize) -> NodeResult {
    let member = &sim.members()[position];
    let required = match member.role {
        Some(Node::Device(device)) => sim.build().plant.devices[device].mandatory,
        Some(Node::Port(_)) => {
            member.plugged
                && sim
                    .managers(member.network)
                    .any(|it| sim.members()[it].plugged)
        }
        None => false,
    };
    NodeResult {
        required,
        started: None,
        problem: why_not_operational(sim, position),
    }
}

/// Follows the member's name. Quotes the last complaint about it since it last started.
pub(crate) fn why_not_operational(sim: &Simulation, position: usize) -> Option<String> {
    let (members, member) = (sim.members(), &sim.members()[position]);
    if !member.plugged {
        return Some(Happening::Plugged(false).to_string());
    } else if member.status.is_operational() {
        return None;
    }
    let is_start = |it: &LogLine| {
        let status = it.what.as_ref().and_then(Happening::status);
        it.member == position && status.is_some_and(|it| it.is_operational())
    };
    let recent = sim.lines().iter().rev().take_while(|it| !is_start(it));
    let by_manager = recent.clone().find(|it| {
        let is_awaited = |node| {
            let mut devices = sim.build().plant.devices_within(member.network);
            member.manages && devices.any(|(_, it)| it.node == node && it.mandatory)
        };
        let node = it.failed_node().filter(|_| {
            sim.build()
                .plant
                .are_joined(members[it.member].network, member.network)
        });
        node.is_some_and(|node| node == member.node || is_awaited(node))
    });
    let own = || {
        recent
            .clone()
            .find(|it| it.member == position && it.is_fault())
    };
    Some(match by_manager.or_else(own) {
        Some(it) => format!("is {} ({}: {it})", member.status, members[it.member].name),
        None => format!("is {}", member.status),
    })
}
