//! The index from each atom to the rules that have it, in their body or in their head.
//!
//! It takes three times the memory of the literals, and only a change to an old rule needs it. So new rules are
//! added to it when it is next asked, and a run of one shot never builds it.
//!
//! Invariant: the two lists of an atom have each literal over it of the indexed rules that are not forgotten, once.

use super::ids::{AtomId, END, RuleId};

/// A literal's place in the doubly linked list of its atom.
#[derive(Clone, Copy, Default)]
struct Link {
    rule: RuleId,
    previous: u32,
    next: u32,
}

/// Where in a rule an atom is.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Head,
    Body,
}

#[derive(Default)]
pub(super) struct Occurrences {
    /// The rules whose ids are below this are indexed.
    pub rules: usize,
    /// By atom and by side, the position of the first literal in its list, or `END`.
    first: Vec<[u32; 2]>,
    /// By position of the literal in the store.
    links: Vec<Link>,
}

impl Occurrences {
    /// Must be called before a literal is added whose atom or position is beyond the bounds so far.
    pub fn make_room(&mut self, atoms: usize, literals: usize) {
        self.first.resize(atoms.max(self.first.len()), [END; 2]);
        self.links.resize(literals.max(self.links.len()), Link::default());
    }

    #[inline]
    pub fn add(&mut self, atom: AtomId, side: Side, position: usize, rule: RuleId) {
        let next = std::mem::replace(&mut self.first[atom.0 as usize][side as usize], position as u32);
        if next != END {
            self.links[next as usize].previous = position as u32;
        }
        self.links[position] = Link { rule, previous: END, next };
    }

    /// Whether an indexed rule has the atom, in its head or its body.
    pub fn is_used(&self, atom: AtomId) -> bool {
        self.first.get(atom.0 as usize).is_some_and(|&first| first != [END; 2])
    }

    pub fn remove(&mut self, atom: AtomId, side: Side, position: usize) {
        let Link { previous, next, .. } = self.links[position];
        let link = match previous {
            END => &mut self.first[atom.0 as usize][side as usize],
            _ => &mut self.links[previous as usize].next,
        };
        debug_assert_eq!(*link as usize, position, "the literal is in the list of this atom");
        *link = next;
        if next != END {
            self.links[next as usize].previous = previous;
        }
    }

    /// The position and the rule of the first literal over an atom, or of the one after `position`.
    #[inline]
    pub fn next(&self, atom: AtomId, side: Side, position: Option<usize>) -> Option<(usize, RuleId)> {
        let next = match position {
            Some(position) => self.links[position].next,
            None => self.first.get(atom.0 as usize)?[side as usize],
        };
        (next != END).then(|| (next as usize, self.links[next as usize].rule))
    }

    /// The rule of each literal over an atom.
    pub fn rules_of(&self, atom: AtomId, side: Side) -> impl Iterator<Item = RuleId> {
        let next = move |&(position, _): &(usize, RuleId)| self.next(atom, side, Some(position));
        std::iter::successors(self.next(atom, side, None), next).map(|(_, rule)| rule)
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
                occurrences.add(atom, Side::Body, position, RuleId(0));
            }
            occurrences.remove(atom, Side::Body, gone);
            let next = |position| occurrences.next(atom, Side::Body, position).map(|(position, _)| position);
            let listed = std::iter::successors(next(None), |&position| next(Some(position)));
            assert!(listed.eq((0..3).rev().filter(|&position| position != gone)));
        }
    }
}
