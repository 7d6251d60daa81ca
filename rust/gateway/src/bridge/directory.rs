//! Who is where, and who is alive.

use fieldspan_canopen::NmtState;
use fieldspan_od::{Address, Duration, Instant, NodeSet};

use super::sides::{Sides, each};
use super::{BridgeEvent, objects};
use crate::event::{DUPLICATE_NODE, MOVED_NODE};

/// Nobody moves a cable faster than this.
const FASTEST_MOVE: Duration = Duration::from_millis(1000);
/// A conflict ends when no node has been heard on a new side for this long.
const CONFLICT_TIME: Duration = Duration::from_millis(5000);
/// Stands in for a node's heartbeat period or guard time until one has been measured.
const ASSUMED_MILLIS: u16 = 400;
const TOGGLE: u8 = 0x80;

/// The lower 48 bits of a moment, which repeat after 8 years; zero for none.
#[derive(Clone, Copy)]
struct Stamp([u16; 3]);

impl Stamp {
    const NONE: Self = Self([0; 3]);

    fn of(now: Instant) -> Self {
        let micros = now.as_micros().max(1);
        Self([micros as u16, (micros >> 16) as u16, (micros >> 32) as u16])
    }

    #[inline(never)]
    fn age(&self, now: Instant) -> Option<Duration> {
        let [low, middle, high] = self.0.map(u64::from);
        let then = high << 32 | middle << 16 | low;
        let micros = now.as_micros().max(1).wrapping_sub(then) & (u64::MAX >> 16);
        (then != 0).then_some(Duration::from_micros(micros))
    }
}

#[derive(Clone, Copy)]
struct Known {
    /// When its last heartbeat came.
    heard: Stamp,
    /// When it was last guarded through the bridge.
    guarded: Stamp,
    /// The latest gaps between its heartbeats, in ms; zero where not measured.
    gaps: [u16; 3],
    guard_millis: u16,
    /// Its side plus one, or 0.
    place: u8,
    guard_side: u8,
    /// Its state and the toggle bit of its next guarding answer.
    answer: u8,
}

impl Known {
    const NOTHING: Self = Self {
        heard: Stamp::NONE,
        guarded: Stamp::NONE,
        gaps: [0; 3],
        guard_millis: 0,
        place: 0,
        guard_side: 0,
        answer: 0,
    };

    /// The median ignores both an outage and the extra heartbeat of a state change.
    fn period(&self) -> u16 {
        match self.gaps {
            [0, ..] => ASSUMED_MILLIS,
            [a, b, 0] => a.max(b).max(ASSUMED_MILLIS),
            [a, b, c] => a.max(b).min(a.min(b).max(c)),
        }
    }
}

/// Whether fewer than two and a half periods have passed since `then`.
fn is_recent(now: Instant, then: Stamp, period_millis: u16) -> bool {
    then.age(now)
        .is_some_and(|age| age <= Duration::from_micros(2500 * u64::from(period_millis)))
}

fn millis(age: Duration) -> u16 {
    (age.as_micros().min(65_535_000) as u32 / 1000).max(1) as u16
}

#[repr(C)]
pub(super) struct Directory {
    /// The NMT manager's side plus one, or 0.
    manager_place: u8,
    /// Zero while there is no conflict.
    conflict_until: Instant,
    /// The nodes that have spoken, as opposed to those only expected.
    pub heard: NodeSet,
    moved: NodeSet,
    duplicates: NodeSet,
    nodes: [Known; 128],
}

impl Directory {
    pub const fn new() -> Self {
        Self {
            nodes: [Known::NOTHING; 128],
            heard: NodeSet::EMPTY,
            moved: NodeSet::EMPTY,
            duplicates: NodeSet::EMPTY,
            conflict_until: Instant::ZERO,
            manager_place: 0,
        }
    }

    pub fn clear(&mut self) {
        self.nodes.fill(Known::NOTHING);
        (self.heard, self.moved, self.duplicates) =
            (NodeSet::EMPTY, NodeSet::EMPTY, NodeSet::EMPTY);
        (self.conflict_until, self.manager_place) = (Instant::ZERO, 0);
    }

    /// Takes the expected sides of nodes not heard yet from the dictionaries, and shows there what is known.
    pub fn refresh(&mut self, sides: &mut Sides<'_, '_>) {
        for (node, known) in (0..).zip(&mut self.nodes).skip(1) {
            let mut own = each(sides.members).filter(|&side| sides.own_id(side) == node);
            let expected = |&side: &u8| sides.bit(side, objects::EXPECTED_NODES, node.into());
            let side = match (own.next(), own.next()) {
                // The gateway has this ID on several ports, and each answers for itself.
                (Some(_), Some(_)) => None,
                (Some(side), None) => Some(side),
                _ if self.heard.contains(node) => continue,
                _ => each(sides.members).find(expected),
            };
            known.place = side.map_or(0, |side| side + 1);
        }
        for side in each(sides.members) {
            let mut words = [0; 4];
            for (node, known) in (0..).zip(&self.nodes) {
                if let Some(word) = words.get_mut(usize::from(node / 32)) {
                    let is_here = self.heard.contains(node) && known.place == side + 1;
                    *word |= u32::from(is_here) << (node % 32);
                }
            }
            for (sub, word) in (1..).zip(words) {
                sides.set(side, Address::new(objects::HEARD_NODES, sub), word);
            }
            sides.set(
                side,
                objects::HAS_MANAGER,
                (self.manager_place == side + 1).into(),
            );
        }
    }

    /// A node's one side.
    pub fn side_of(&self, node: u8) -> Option<u8> {
        self.nodes
            .get(usize::from(node))
            .filter(|_| !self.is_duplicate(node))?
            .place
            .checked_sub(1)
    }

    pub fn is_duplicate(&self, node: u8) -> bool {
        self.duplicates.contains(node)
    }

    /// Another device has spoken as `node` on `side`. Tells whether it is new there.
    pub fn hear(&mut self, node: u8, side: u8, sides: &mut Sides<'_, '_>) -> bool {
        let Some(known) = self.nodes.get_mut(usize::from(node)) else {
            return false;
        };
        let is_ours = each(sides.members).any(|side| sides.own_id(side) == node);
        let (old, elsewhere) = (known.place, known.place != 0 && known.place != side + 1);
        if is_ours || elsewhere {
            let too_soon = known
                .heard
                .age(sides.now)
                .is_some_and(|age| age < FASTEST_MOVE);
            self.conflict_until = sides.now + CONFLICT_TIME;
            sides.set(side, objects::LAST_CONFLICT, node.into());
            let duplicate =
                is_ours || too_soon || self.moved.contains(node) || self.duplicates.contains(node);
            let (set, code, event) = match duplicate {
                true => (
                    &mut self.duplicates,
                    DUPLICATE_NODE,
                    BridgeEvent::DuplicateNode { node },
                ),
                false => (&mut self.moved, MOVED_NODE, BridgeEvent::NodeMoved { node }),
            };
            if set.set(node, true) {
                sides.notify(side, event);
                sides.signal(signalling_side(sides), code, node, true);
            }
        }
        if is_ours || !(self.heard.set(node, true) || elsewhere) {
            return false;
        }
        if !elsewhere {
            sides.notify(side, BridgeEvent::NodeFound { node });
        }
        known.place = side + 1;
        sides.set_bit(
            old.wrapping_sub(1),
            objects::HEARD_NODES,
            node.into(),
            false,
        );
        sides.set_bit(side, objects::HEARD_NODES, node.into(), true);
        true
    }

    pub fn hear_manager(&mut self, side: u8, sides: &mut Sides<'_, '_>) {
        let old = core::mem::replace(&mut self.manager_place, side + 1);
        if old != side + 1 {
            sides.set(old.wrapping_sub(1), objects::HAS_MANAGER, 0);
            sides.set(side, objects::HAS_MANAGER, 1);
            sides.notify(side, BridgeEvent::ManagerFound);
        }
    }

    pub fn note_heartbeat(&mut self, now: Instant, node: u8, byte: u8) {
        let Some(known) = self.nodes.get_mut(usize::from(node)) else {
            return;
        };
        if byte == NmtState::Initialising as u8 {
            // It will most likely get the same period again, and must not seem dead before its first beat.
            (known.answer, known.gaps) = (NmtState::PreOperational as u8, [known.period(), 0, 0]);
        } else {
            known.answer = known.answer & TOGGLE | byte & !TOGGLE;
            if let Some(age) = known.heard.age(now) {
                let [a, b, _] = known.gaps;
                known.gaps = [millis(age), a, b];
            }
        }
        known.heard = Stamp::of(now);
    }

    /// The answer to a guarding request from `side`, as long as the node's heartbeat keeps coming.
    pub fn guard(&mut self, now: Instant, node: u8, side: u8) -> Option<u8> {
        let known = self.nodes.get_mut(usize::from(node))?;
        let interval = known.guarded.age(now).map_or(ASSUMED_MILLIS, millis);
        (known.guarded, known.guard_millis, known.guard_side) = (Stamp::of(now), interval, side);
        is_recent(now, known.heard, known.period()).then(|| {
            known.answer ^= TOGGLE;
            known.answer ^ TOGGLE
        })
    }

    /// A guarding manager would take the node's heartbeats for answers with the wrong toggle bit.
    pub fn is_guarded_from(&self, now: Instant, node: u8, side: u8) -> bool {
        let guarded = |known: &Known| {
            known.guard_side == side && is_recent(now, known.guarded, known.guard_millis)
        };
        self.nodes.get(usize::from(node)).is_some_and(guarded)
    }

    /// Ends the conflicts that are over, and returns when to look again.
    pub fn poll(&mut self, sides: &mut Sides<'_, '_>) -> Instant {
        if self.conflict_until == Instant::ZERO {
            return Instant::NEVER;
        } else if sides.now < self.conflict_until {
            return self.conflict_until;
        }
        self.conflict_until = Instant::ZERO;
        let side = signalling_side(sides);
        for node in core::mem::take(&mut self.moved).iter() {
            sides.signal(side, MOVED_NODE, node, false);
        }
        for node in core::mem::take(&mut self.duplicates).iter() {
            sides.signal(side, DUPLICATE_NODE, node, false);
            sides.notify(
                self.side_of(node).unwrap_or(side),
                BridgeEvent::DuplicateGone { node },
            );
        }
        Instant::NEVER
    }
}

fn signalling_side(sides: &Sides<'_, '_>) -> u8 {
    sides.members.trailing_zeros() as u8
}
