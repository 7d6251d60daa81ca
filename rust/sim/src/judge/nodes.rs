//! What the judge knows of each node, and of the frames that no gateway can call back.

use fieldspan_plant::build::Frame;
use rustc_hash::FxHashMap;

use super::Window;
use crate::Simulation;
use crate::sighting::{Seen, Sighting};
use crate::world::{MILLI, NEVER, Nanos};

/// How long a manager may take to send a device that has started itself to Pre-operational.
const SELF_START: Nanos = 100 * MILLI;
/// A frame that has waited this long in a controller had no bus.
const STUCK: Nanos = 100 * MILLI;

#[derive(Clone, Default)]
pub struct NodeView {
    pub is_powered: bool,
    is_plugged: bool,
    /// Its network loses so many frames that no transfer need succeed.
    pub is_jammed: bool,
    pub is_operational: bool,
    /// It has not been Operational since its last reset.
    pub is_reset: bool,
    has_stale_outputs: bool,
    pub is_muted: bool,
    pub is_replaced: bool,
    /// When it was last switched on or reset.
    pub reset: Nanos,
    /// The last time that it started itself, and when it was stopped or had to be.
    self_start: Option<(Nanos, Nanos)>,
    /// When its controller took the oldest of the frames that it had kept, and when it sent the last.
    pub release: Option<(Nanos, Nanos)>,
}

impl NodeView {
    pub fn is_connected(&self) -> bool {
        self.is_powered && self.is_plugged
    }

    /// Whether it acts on its outputs.
    pub fn is_active(&self) -> bool {
        self.is_operational && !self.has_stale_outputs && !self.is_replaced
    }

    pub fn is_running(&self) -> bool {
        self.is_connected() && self.is_operational && !self.is_replaced
    }

    /// Whether it has run by its own start at any time in the last `span`.
    pub fn has_started_itself(&self, now: Nanos, span: Nanos) -> bool {
        (self.self_start).is_some_and(|(_, end)| now <= end.saturating_add(span))
    }
}

#[derive(Clone)]
pub struct Nodes {
    pub views: Vec<NodeView>,
    /// For each PDO by logical network and CAN-ID: the node that makes it, and when that last queued it.
    pdos: FxHashMap<(usize, u32), (usize, Nanos)>,
    /// When a bus has last carried the boot-up of a node ID.
    boot_ups: FxHashMap<(usize, u8), Nanos>,
}

fn logical(sim: &Simulation, member: usize) -> usize {
    sim.build().plant.networks[sim.members()[member].network].logical
}

/// Whether `port` is of the one gateway that manages a member, and so knows how far its boot is.
pub fn is_booted_by(sim: &Simulation, member: usize, port: usize) -> bool {
    let members = sim.members();
    let mut managers = sim.managers(members[member].network);
    let manager = managers.next().filter(|_| managers.next().is_none());
    members[port].is_port() && manager.is_some_and(|it| members[it].actor == members[port].actor)
}

impl Nodes {
    pub fn new(sim: &Simulation) -> Self {
        let views = sim.members().iter().map(|it| NodeView {
            is_powered: it.powered,
            is_plugged: it.plugged,
            is_operational: it.status.is_operational(),
            ..NodeView::default()
        });
        let pdos = sim.build().networks.iter().flat_map(|it| &it.pdos);
        let pdos = pdos.filter_map(|pdo| {
            let producer = sim.member_of(pdo.producer);
            match pdo.frame {
                Frame::Can(id) => Some(((logical(sim, producer), id.into()), (producer, NEVER))),
                _ => None,
            }
        });
        Self {
            views: views.collect(),
            pdos: pdos.collect(),
            boot_ups: FxHashMap::default(),
        }
    }

    /// Returns whether a link may have broken or mended.
    pub fn take(&mut self, sim: &Simulation, Sighting { time, member, what }: Sighting) -> bool {
        let Some(view) = self.views.get_mut(member) else {
            return false;
        };
        let was_operational = view.is_operational;
        match what {
            Seen::Wiring {
                is_powered,
                is_plugged,
            } => {
                if is_powered && !view.is_powered {
                    view.reset = time;
                }
                (view.is_powered, view.is_plugged) = (is_powered, is_plugged);
                view.is_operational &= is_powered;
            }
            Seen::Operational(is) => {
                view.is_operational = is;
                view.is_reset &= !is;
            }
            Seen::Resetting => {
                (view.is_operational, view.is_reset, view.reset) = (false, true, time);
            }
            Seen::OutputsValid(are) => view.has_stale_outputs = !are,
            Seen::Muted(is) => view.is_muted = is,
            Seen::Replaced(is) => view.is_replaced = is,
            Seen::StartedItself => view.self_start = Some((time, time + SELF_START)),
            Seen::SentBootUp { node } => {
                let network = sim.members()[member].network;
                self.boot_ups.insert((network, node), time);
                return false;
            }
            Seen::Sent { id, queued } => {
                if time - queued > STUCK {
                    let earlier = view.release.filter(|it| it.1 > queued);
                    view.release = Some((earlier.map_or(queued, |it| it.0), time));
                }
                let pdo = self.pdos.get_mut(&(logical(sim, member), id));
                if let Some(pdo) = pdo.filter(|it| it.0 == member) {
                    pdo.1 = queued;
                }
                return false;
            }
            Seen::Set { .. } | Seen::Applied { .. } => return false,
        }
        if was_operational && !view.is_operational {
            view.self_start = view.self_start.map(|(start, end)| (start, end.min(time)));
        }
        true
    }

    /// Why a device that has started itself could not be spared the PDO with this CAN-ID.
    pub fn window(&self, sim: &Simulation, member: usize, id: u32, now: Nanos) -> Option<Window> {
        let view = &self.views[member];
        view.has_started_itself(now, 0).then_some(())?;
        let &(producer, queued) = self.pdos.get(&(logical(sim, member), id))?;
        if !is_booted_by(sim, member, producer) {
            return Some(Window::SelfStart);
        }
        let members = sim.members();
        let heard = (self.boot_ups).get(&(members[producer].network, members[member].node));
        let heard = heard.filter(|&&it| it > view.reset);
        heard
            .is_none_or(|&it| queued <= it)
            .then_some(Window::Queued)
    }
}
