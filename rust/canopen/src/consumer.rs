//! The heartbeat consumer (1016h).

use fieldspan_od::capacity::NODES;
use fieldspan_od::{Abort, Duration, Health, Instant};

use crate::shared::{Shared, timer};
use crate::{Emergency, Event, Host, NmtCommand, NmtState};

/// What to make of a node that another manager configures.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Doubt {
    None,
    /// It has booted, been halted or been lost, and nobody has started it since.
    Unstarted,
    /// It is good when it next says that it is Operational.
    Lifted,
}

#[derive(Clone, Copy)]
struct Watch {
    /// 0 in an unused entry.
    node: u8,
    /// `Initialising` until a heartbeat has been heard, and after a loss.
    state: NmtState,
    missing: bool,
    doubt: Doubt,
    millis: u16,
}

impl Watch {
    const UNUSED: Self = Self {
        node: 0,
        state: NmtState::Initialising,
        missing: false,
        doubt: Doubt::None,
        millis: 0,
    };

    fn of_entry(value: u32) -> Self {
        match ((value >> 16) as u8, value as u16) {
            (node @ 1..=127, millis @ 1..) => Self {
                node,
                millis,
                ..Self::UNUSED
            },
            _ => Self::UNUSED,
        }
    }
}

pub(crate) struct Consumer {
    watches: [Watch; NODES],
    /// The sub-index of 1016h that watches each node, or 0.
    subs: [u8; 128],
}

impl Consumer {
    pub const fn new() -> Self {
        Self {
            watches: [Watch::UNUSED; NODES],
            subs: [0; 128],
        }
    }

    pub fn clear(&mut self) {
        self.watches.fill(Watch::UNUSED);
        self.subs.fill(0);
    }

    pub fn check(&self, sub: u8, value: u32) -> Result<(), Abort> {
        match self.subs.get(usize::from(Watch::of_entry(value).node)) {
            _ if value >> 24 != 0 => Err(Abort::BAD_VALUE),
            Some(&other) if other != 0 && other != sub => Err(Abort::INCOMPATIBLE_PARAMETER),
            _ => Ok(()),
        }
    }

    /// Takes a checked entry into use. Returns the node that the entry no longer watches.
    pub fn configure(
        &mut self,
        sub: u8,
        value: u32,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<u8> {
        let slot = usize::from(sub).checked_sub(1)?;
        let new = Watch::of_entry(value);
        let old = core::mem::replace(self.watches.get_mut(slot)?, new);
        shared.timers.cancel(timer::CONSUMER + slot);
        if old.missing {
            shared.set_fault(Emergency::HEARTBEAT, old.node.into(), false, host);
        }
        *self.subs.get_mut(usize::from(old.node))? = 0;
        *self.subs.get_mut(usize::from(new.node))? = if new.node == 0 { 0 } else { sub };
        (old.node != 0).then_some(old.node)
    }

    /// How long a node may be silent, if it is watched.
    pub fn time(&self, node: u8) -> Option<Duration> {
        Some(Duration::from_millis(self.watch(node)?.millis.into()))
    }

    /// `Initialising` unless the node is watched and has been heard.
    pub fn state(&self, node: u8) -> NmtState {
        self.watch(node).unwrap_or(&Watch::UNUSED).state
    }

    pub fn is_missing(&self, node: u8) -> bool {
        self.watch(node).is_some_and(|watch| watch.missing)
    }

    /// Takes a heartbeat or boot-up, and tells whether a watched node's state has changed.
    pub fn hear(
        &mut self,
        now: Instant,
        node: u8,
        state: NmtState,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> bool {
        let Some(slot) = self.slot(node) else {
            return false;
        };
        let Some(watch) = self.watches.get_mut(slot) else {
            return false;
        };
        let changed = core::mem::replace(&mut watch.state, state) != state;
        if state == NmtState::Initialising {
            // Its heartbeat may be off until it has been configured again.
            shared.timers.cancel(timer::CONSUMER + slot);
            return true;
        }
        shared.timers.set(
            timer::CONSUMER + slot,
            now + Duration::from_millis(watch.millis.into()),
        );
        if core::mem::take(&mut watch.missing) {
            shared.set_fault(Emergency::HEARTBEAT, node.into(), false, host);
        }
        if changed {
            host.notify(Event::NodeState { node, state });
        }
        changed
    }

    /// What a state that has just been heard means for the data of a node that we do not manage.
    ///
    /// A node that starts itself has its own mappings. It is believed only if it is still Operational a
    /// heartbeat later, when a manager would have taken it back.
    pub fn judge(&mut self, now: Instant, node: u8, changed: bool, host: &mut impl Host) {
        let Some(watch) = self.slot(node).and_then(|slot| self.watches.get_mut(slot)) else {
            return;
        };
        let health = match (watch.state, watch.doubt) {
            (NmtState::Operational, Doubt::Unstarted) => return watch.doubt = Doubt::Lifted,
            (NmtState::Operational, doubt) if changed || doubt == Doubt::Lifted => {
                watch.doubt = Doubt::None;
                // Its first PDOs come before the heartbeat that says it has started.
                let since = now.before(Duration::from_millis(watch.millis.into()));
                Health::Good { since }
            }
            _ if !changed => return,
            (state, _) => {
                if state == NmtState::Initialising && host.needs_configuring(node) {
                    watch.doubt = Doubt::Unstarted;
                }
                Health::Lost
            }
        };
        host.set_health(node, health);
    }

    /// Another manager has sent a command.
    pub fn commanded(&mut self, command: NmtCommand, target: u8, host: &mut impl Host) {
        let is_start = command == NmtCommand::Start;
        for watch in &mut self.watches {
            let doubt = match watch.doubt {
                _ if watch.node == 0 => continue,
                _ if target != watch.node && target != NmtCommand::ALL_NODES => continue,
                Doubt::Unstarted if is_start => Doubt::Lifted,
                _ if !is_start && host.needs_configuring(watch.node) => Doubt::Unstarted,
                _ => continue,
            };
            watch.doubt = doubt;
            // Whatever it has sent so far does not count.
            host.set_health(watch.node, Health::Lost);
        }
    }

    /// Returns the node that has fallen silent.
    pub fn expire(&mut self, slot: usize, shared: &mut Shared, host: &mut impl Host) -> Option<u8> {
        let watch = self.watches.get_mut(slot)?;
        (watch.state, watch.missing) = (NmtState::Initialising, true);
        // What comes first when its cable returns may have waited in its controller.
        if host.needs_configuring(watch.node) {
            watch.doubt = Doubt::Unstarted;
        }
        host.notify(Event::NodeLost { node: watch.node });
        shared.set_fault(Emergency::HEARTBEAT, watch.node.into(), true, host);
        Some(watch.node)
    }

    fn watch(&self, node: u8) -> Option<&Watch> {
        self.watches.get(self.slot(node)?)
    }

    fn slot(&self, node: u8) -> Option<usize> {
        usize::from(*self.subs.get(usize::from(node))?).checked_sub(1)
    }
}
