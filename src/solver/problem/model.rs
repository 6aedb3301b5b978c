//! The truth of numbered atoms.

use overground_dataflows::handoff::{Literal, Rule};

/// One bit for each atom. An atom beyond the last word is false.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::solver) struct Model(Vec<u64>);

impl Model {
    pub fn new(atoms: Literal, mut is_true: impl FnMut(Literal) -> bool) -> Self {
        let mut words = vec![0; atoms as usize / 64 + 1];
        for atom in 1..=atoms {
            words[atom as usize / 64] |= u64::from(is_true(atom)) << (atom % 64);
        }
        Self(words)
    }

    #[inline]
    pub fn holds(&self, literal: Literal) -> bool {
        let atom = literal.unsigned_abs() as usize;
        self.0.get(atom / 64).is_some_and(|word| word >> (atom % 64) & 1 == 1) == (literal > 0)
    }

    /// Whether a condition holds, or there is none.
    #[inline]
    pub fn meets(&self, condition: Option<Literal>) -> bool {
        condition.is_none_or(|literal| self.holds(literal))
    }

    pub fn set(&mut self, atom: Literal, truth: bool) {
        let word = atom as usize / 64;
        self.0.resize(self.0.len().max(word + 1), 0);
        self.0[word] = self.0[word] & !(1 << (atom % 64)) | u64::from(truth) << (atom % 64);
    }

    /// The atoms that are true in only one of the two.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Literal> + 'a {
        (0..self.0.len().max(other.0.len())).flat_map(|index| {
            let differing = self.0.get(index).unwrap_or(&0) ^ other.0.get(index).unwrap_or(&0);
            let remaining = std::iter::successors(Some(differing), |&bits| Some(bits & bits.wrapping_sub(1)));
            remaining
                .take_while(|&bits| bits != 0)
                .map(move |bits| (64 * index as u32 + bits.trailing_zeros()) as Literal)
        })
    }

    /// What tells this answer from others: the truth of the projected atoms, or of all if there is no projection.
    pub fn projected(&self, atoms: Option<&[Literal]>) -> Self {
        match atoms {
            Some(atoms) => Self::new(atoms.len() as Literal, |index| self.holds(atoms[index as usize - 1])),
            None => self.clone(),
        }
    }

    /// The atom or its negation, whichever holds.
    pub fn literal(&self, atom: Literal) -> Literal {
        if self.holds(atom) { atom } else { -atom }
    }
}

/// The body of a rule as a sum: the bound to reach, and each literal with its weight.
#[inline]
pub(in crate::solver) fn sum<'a>(rule: &Rule<'a>) -> (i32, impl Iterator<Item = (Literal, i32)> + Clone + use<'a>) {
    let (bound, weights) = rule.weights.unwrap_or((rule.body.len() as i32, &[]));
    (
        bound,
        rule.body.iter().enumerate().map(move |(index, &literal)| (literal, weights.get(index).copied().unwrap_or(1))),
    )
}

/// Whether the body of a rule holds, if these of its literals do.
#[inline]
pub(in crate::solver) fn fires(rule: &Rule<'_>, holds: impl Fn(Literal) -> bool) -> bool {
    let (bound, literals) = sum(rule);
    literals.filter(|&(literal, _)| holds(literal)).map(|(_, weight)| weight).sum::<i32>() >= bound
}
