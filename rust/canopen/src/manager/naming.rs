//! Gives a spare part that has no node ID the ID of the missing node that it can replace, by LSS.

use fieldspan_od::{Duration, role};

use super::{AT_ONCE, Context, Manager, NODES_PER_STEP, Nodes};
use crate::lss::{self, Identity, Operation};
use crate::shared::{Shared, timer, work};
use crate::{Event, Host, objects};

/// Sub-indices of 2410h.
const PERIOD: u8 = 1;
const TIMEOUT: u8 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    Resting,
    /// Makes sure that the node could not be taken for another missing one, from this slot on.
    Comparing(u8),
    Scanning,
    Naming,
    Storing,
    Releasing,
}

pub(super) struct Naming {
    stage: Stage,
    /// The node that is looked for, or was last.
    node: u8,
    master: lss::Master,
}

impl Naming {
    pub const fn new() -> Self {
        Self {
            stage: Stage::Resting,
            node: 0,
            master: lss::Master::new(),
        }
    }

    fn begin(&mut self, stage: Stage, operation: Operation, cx: &Context<impl Host>) {
        let millis = match stage {
            Stage::Storing => 2000,
            _ => cx.parameter(objects::LSS_ASSIGNMENT, TIMEOUT),
        };
        self.stage = stage;
        self.master
            .start(operation, Duration::from_millis(millis.into()));
    }

    fn rest(&mut self, cx: &mut Context<impl Host>) {
        self.stage = Stage::Resting;
        let until = cx.deadline(cx.parameter(objects::LSS_ASSIGNMENT, PERIOD));
        cx.shared.timers.set(timer::LSS, until);
    }

    /// Picks the next missing node.
    fn search(&mut self, nodes: &Nodes, cx: &mut Context<impl Host>) {
        let missing = || nodes.iter().filter(|it| it.is_missing()).map(|it| it.node);
        let next = missing().filter(|&node| node > self.node).min();
        self.node = next.or_else(|| missing().min()).unwrap_or(0);
        self.compare(0, nodes, cx);
    }

    fn compare(&mut self, from: u8, nodes: &Nodes, cx: &mut Context<impl Host>) {
        let wanted = expected(self.node, cx);
        if self.node == 0 || wanted[0] == 0 || wanted[1] == 0 {
            return self.rest(cx);
        }
        let others =
            (nodes.iter()).filter(|it| it.slot >= from && it.is_missing() && it.node != self.node);
        for (count, other) in others.enumerate() {
            if count == NODES_PER_STEP {
                self.stage = Stage::Comparing(other.slot);
                return cx.shared.timers.set(timer::LSS, cx.now + AT_ONCE);
            }
            let mut parts = expected(other.node, cx).into_iter().zip(wanted);
            if parts.all(|(a, b)| a == b || a == 0 || b == 0) {
                return self.rest(cx);
            }
        }
        self.begin(Stage::Scanning, Operation::Fastscan(wanted), cx);
    }

    fn run(&mut self, nodes: &Nodes, cx: &mut Context<impl Host>) {
        while !matches!(self.stage, Stage::Resting | Stage::Comparing(_)) {
            self.master.poll(cx.now, |request| {
                cx.shared.send(lss::REQUEST, request, cx.host)
            });
            let Some(outcome) = self.master.outcome() else {
                return cx.shared.timers.set(timer::LSS, self.master.deadline());
            };
            let node = self.node;
            let is_missing = nodes.get(node).is_some_and(|managed| managed.is_missing());
            match (self.stage, outcome) {
                (Stage::Scanning, Err(_)) | (Stage::Releasing, _) => self.rest(cx),
                (Stage::Scanning, _) if is_missing => {
                    self.begin(Stage::Naming, Operation::SetNodeId(node), cx)
                }
                (Stage::Naming, Ok(_)) => self.begin(Stage::Storing, Operation::Store, cx),
                (stage, _) => {
                    // One that cannot store its ID is named again after each power-on.
                    if stage == Stage::Storing {
                        cx.host.notify(Event::NodeNamed { node });
                    }
                    self.begin(Stage::Releasing, Operation::ReleaseAll, cx);
                }
            }
        }
    }
}

fn expected(node: u8, cx: &Context<impl Host>) -> Identity {
    [1, 2, 3, 4].map(|part| cx.parameter(objects::EXPECTED_DEVICE_TYPE + part, node))
}

impl Manager {
    fn naming(&mut self) -> Option<(&mut Naming, &Nodes)> {
        let is_on = role::LSS && self.is_active();
        Some((self.naming.first_mut().filter(|_| is_on)?, &self.nodes))
    }

    /// Takes 2410h into use.
    pub fn restart_naming(&mut self, cx: &mut Context<impl Host>) {
        if let Some((naming, _)) = self.naming().filter(|(it, _)| it.stage == Stage::Resting) {
            naming.rest(cx);
        }
    }

    pub(super) fn wake_naming(&mut self, cx: &mut Context<impl Host>) {
        if let Some((naming, nodes)) = self.naming() {
            match naming.stage {
                Stage::Resting => naming.search(nodes, cx),
                Stage::Comparing(slot) => naming.compare(slot, nodes, cx),
                _ => {}
            }
            cx.shared.work |= work::MANAGER;
        }
    }

    pub(super) fn run_naming(&mut self, cx: &mut Context<impl Host>) {
        if let Some((naming, nodes)) = self.naming() {
            naming.run(nodes, cx);
        }
    }

    pub fn receive_lss(&mut self, answer: &[u8], shared: &mut Shared) {
        if let Some((naming, _)) = self.naming() {
            naming.master.receive(answer);
            shared.work |= work::MANAGER;
        }
    }
}
