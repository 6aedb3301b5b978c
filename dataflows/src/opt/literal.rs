//! A literal of a ground rule, in one word.

use smallvec::SmallVec;

use super::ids::AtomId;
use crate::plan::{PredicateId, Schema, Sign, TemplateId};

/// The bits that name the atom. clasp holds no more atoms than that either.
pub(super) const ATOM_BITS: u32 = 28;
const SETTLED: u32 = 1 << 30;
const REMOVED: u32 = 1 << 31;

/// An atom's id, a sign, whether the predicate is settled, and the mark for `B*`. A head atom is a positive
/// literal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Literal(u32);

/// The predicate and the [`Literal::pattern`] of each head atom and body literal of a template.
pub(super) fn patterns(schema: &Schema, template: TemplateId) -> SmallVec<[(PredicateId, Literal); 8]> {
    let template = &schema.templates[template.index()];
    let signs = template.heads.iter().map(|_| Sign::Positive).chain(template.body.iter().map(|&(sign, _)| sign));
    let predicates = template.atoms().map(|atom| atom.predicate);
    predicates.zip(signs).map(|(id, sign)| (id, Literal::pattern(sign, schema[id].settled))).collect()
}

impl Literal {
    /// Stands for a literal whose atom has no id yet. Its sign bits are those of no real literal.
    pub(super) const UNKNOWN: Self = Self(u32::MAX);

    /// A literal without its atom, which [`Literal::over`] fills in.
    fn pattern(sign: Sign, is_settled: bool) -> Self {
        Self((sign as u32) << ATOM_BITS | if is_settled { SETTLED } else { 0 })
    }

    #[inline]
    pub(super) fn over(self, atom: AtomId) -> Self {
        Self(self.0 | atom.0)
    }

    #[inline]
    pub fn atom(self) -> AtomId {
        AtomId(self.0 & ((1 << ATOM_BITS) - 1))
    }

    #[inline]
    pub fn sign(self) -> Sign {
        match self.0 >> ATOM_BITS & 3 {
            0 => Sign::Positive,
            1 => Sign::Negative,
            _ => Sign::Double,
        }
    }

    /// Whether the predicate of its atom is settled.
    #[inline]
    pub fn is_settled(self) -> bool {
        self.0 & SETTLED != 0
    }

    /// Whether it is in `B*`.
    #[inline]
    pub fn is_removed(self) -> bool {
        self.0 & REMOVED != 0
    }

    /// Whether it is neither settled nor in `B*`.
    #[inline]
    pub fn is_open(self) -> bool {
        self.0 & (SETTLED | REMOVED) == 0
    }

    #[inline]
    pub(super) fn set_removed(&mut self, removed: bool) {
        self.0 = self.0 & !REMOVED | if removed { REMOVED } else { 0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn its_fields_do_not_disturb_each_other() {
        let atom = AtomId((1 << ATOM_BITS) - 1);
        for sign in [Sign::Positive, Sign::Negative, Sign::Double] {
            for (is_settled, is_removed) in [(false, false), (false, true), (true, false), (true, true)] {
                let mut literal = Literal::pattern(sign, is_settled).over(atom);
                literal.set_removed(is_removed);
                assert_eq!((literal.atom(), literal.sign()), (atom, sign));
                assert_eq!((literal.is_settled(), literal.is_removed()), (is_settled, is_removed));
            }
        }
    }
}
