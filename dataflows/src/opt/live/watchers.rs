//! The rules that watch each atom, as doubly linked lists.
//!
//! Invariant: a rule is in the list of an atom exactly when it is `Liveness::Watching` that atom.

use crate::opt::atoms::Atom;
use crate::opt::ids::{END, RuleId};

/// The rules before and after a rule in its list, or `END`.
#[derive(Clone, Copy, Default)]
struct Neighbours {
    previous: u32,
    next: u32,
}

/// By rule. It grows only as rules come to watch. The head of each list is in its atom.
#[derive(Default)]
pub(super) struct Watchers(Vec<Neighbours>);

impl Watchers {
    #[inline]
    pub fn first(atom: &Atom) -> Option<RuleId> {
        (atom.first_watcher != END).then_some(RuleId(atom.first_watcher))
    }

    pub fn add(&mut self, atom: &mut Atom, rule: RuleId) {
        debug_assert!(!atom.reached, "a rule watches only an atom that it lacks");
        let next = std::mem::replace(&mut atom.first_watcher, rule.0);
        self.0.resize(self.0.len().max(rule.0 as usize + 1), Neighbours::default());
        self.0[rule.0 as usize] = Neighbours { previous: END, next };
        if next != END {
            self.0[next as usize].previous = rule.0;
        }
    }

    pub fn remove(&mut self, atom: &mut Atom, rule: RuleId) {
        let Neighbours { previous, next } = self.0[rule.0 as usize];
        let link = if previous == END { &mut atom.first_watcher } else { &mut self.0[previous as usize].next };
        debug_assert_eq!(*link, rule.0, "the rule is in this list");
        *link = next;
        if next != END {
            self.0[next as usize].previous = previous;
        }
    }
}
