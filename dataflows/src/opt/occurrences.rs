//! The index from each atom to the body literals over it.
//!
//! It takes three times the memory of the literals, and only a change to an old rule needs it. So new rules are
//! added to it when it is next asked, and a run of one shot never builds it.
//!
//! Invariant: the list of an atom has each body literal over it of the indexed rules that are not forgotten,
//! once.

use super::ids::{AtomId, END, RuleId};

/// A literal's place in the doubly linked list of its atom.
#[derive(Clone, Copy, Default)]
struct Link {
    rule: RuleId,
    previous: u32,
    next: u32,
}

#[derive(Default)]
pub(super) struct Occurrences {
    /// The rules whose ids are below this are indexed.
    pub rules: usize,
    /// By atom, the position of the first literal in its list, or `END`.
    first: Vec<u32>,
    /// By atom, how many rules have it in their head.
    heads: Vec<u32>,
    /// By position of the literal in the store. The links at the positions of head atoms are not used.
    links: Vec<Link>,
}

impl Occurrences {
    /// Must be called before a literal is added whose atom or position is beyond the bounds so far.
    pub fn make_room(&mut self, atoms: usize, literals: usize) {
        self.first.resize(atoms.max(self.first.len()), END);
        self.heads.resize(self.first.len(), 0);
        self.links.resize(literals.max(self.links.len()), Link::default());
    }

    #[inline]
    pub fn add(&mut self, atom: AtomId, position: usize, rule: RuleId) {
        let next = std::mem::replace(&mut self.first[atom.0 as usize], position as u32);
        if next != END {
            self.links[next as usize].previous = position as u32;
        }
        self.links[position] = Link { rule, previous: END, next };
    }

    #[inline]
    pub fn add_head(&mut self, atom: AtomId) {
        self.heads[atom.0 as usize] += 1;
    }

    pub fn remove_head(&mut self, atom: AtomId) {
        self.heads[atom.0 as usize] -= 1;
    }

    /// Whether an indexed rule has the atom, in its head or its body.
    pub fn is_used(&self, atom: AtomId) -> bool {
        self.first.get(atom.0 as usize).is_some_and(|&first| first != END || self.heads[atom.0 as usize] > 0)
    }

    pub fn remove(&mut self, atom: AtomId, position: usize) {
        let Link { previous, next, .. } = self.links[position];
        let link =
            if previous == END { &mut self.first[atom.0 as usize] } else { &mut self.links[previous as usize].next };
        debug_assert_eq!(*link as usize, position, "the literal is in the list of this atom");
        *link = next;
        if next != END {
            self.links[next as usize].previous = previous;
        }
    }

    /// The position and the rule of the first literal over an atom, or of the one after `position`.
    #[inline]
    pub fn next(&self, atom: AtomId, position: Option<usize>) -> Option<(usize, RuleId)> {
        let next = match position {
            Some(position) => self.links[position].next,
            None => *self.first.get(atom.0 as usize)?,
        };
        (next != END).then(|| (next as usize, self.links[next as usize].rule))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_literal_can_leave_any_place_of_its_list() {
        for gone in 0..3 {
            let (mut occurrences, atom) = (Occurrences::default(), AtomId(1));
            occurrences.make_room(2, 3);
            for position in 0..3 {
                occurrences.add(atom, position, RuleId(0));
            }
            occurrences.remove(atom, gone);
            let next = |position| occurrences.next(atom, position).map(|(position, _)| position);
            let listed = std::iter::successors(next(None), |&position| next(Some(position)));
            assert!(listed.eq((0..3).rev().filter(|&position| position != gone)));
        }
    }
}
