//! The ids of the OPT's atoms, rules and regions. An id is used again once its owner is gone.

/// In place of an id or a position: there is none, or a linked list ends.
pub(super) const END: u32 = u32::MAX;

/// An atom.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct AtomId(pub u32);

/// A ground rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct RuleId(pub u32);

/// Some live rules and facts that share no open atom with any others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RegionId(pub u32);

impl RegionId {
    #[inline]
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}
