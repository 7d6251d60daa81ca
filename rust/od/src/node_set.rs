/// A set of node IDs: node n is bit `n & 7` of byte `n >> 3`, as in POWERLINK's node lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct NodeSet(pub [u8; 32]);

impl NodeSet {
    pub const EMPTY: Self = Self([0; 32]);

    #[inline]
    pub fn contains(&self, node: u8) -> bool {
        self.0
            .get(usize::from(node >> 3))
            .is_some_and(|byte| byte >> (node & 7) & 1 != 0)
    }

    /// Adds or removes a node, and tells whether that changed the set.
    #[inline]
    pub fn set(&mut self, node: u8, member: bool) -> bool {
        let changed = self.contains(node) != member;
        if let Some(byte) = self.0.get_mut(usize::from(node >> 3)) {
            *byte ^= u8::from(changed) << (node & 7);
        }
        changed
    }

    /// Tells whether any of these was a member.
    pub fn remove_all(&mut self, others: &Self) -> bool {
        let mut removed = 0;
        for (byte, other) in self.0.iter_mut().zip(others.0.iter()) {
            removed |= *byte & other;
            *byte &= !other;
        }
        removed != 0
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    /// The members as they are now, lowest first.
    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..=u8::MAX).filter(move |&node| self.contains(node))
    }
}
