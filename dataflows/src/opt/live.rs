//! Finds the rules that can fire in this shot, without a look at the others.
//!
//! A rule in `D`, or one with a false settled literal, is in no list. Any other watches one open
//! atom that it needs. A search from the facts visits a rule only when that atom is reached, and
//! moves the watch if another one is not, so rules that stay out of reach are soon left alone.

use super::store::{END, Watch};
use super::{AtomId, Opt, RuleId};
use crate::plan::Sign;

impl Opt {
    /// The atom of a settled literal that is false in this shot.
    pub(super) fn blocker(&self, rule: RuleId) -> Option<AtomId> {
        let mut settled =
            self.store.body(rule).iter().filter(|literal| !literal.removed && self.store.is_settled(literal.atom));
        settled.find(|literal| !literal.sign.holds(self.store[literal.atom].stated)).map(|literal| literal.atom)
    }

    /// An open atom that the rule needs and that the search has not reached.
    fn unreached(&self, rule: RuleId) -> Option<AtomId> {
        let positive =
            self.store.body(rule).iter().filter(|literal| literal.sign == Sign::Positive && !literal.removed);
        positive
            .map(|literal| literal.atom)
            .find(|&atom| !self.store[atom].reached && !self.store.is_settled(atom) && !self.store.is_aggregate(atom))
    }

    /// Puts a rule into the right list after a change to its marks or its settled literals.
    pub(super) fn refresh(&mut self, rule: RuleId) {
        let idle = self.store[rule].deleted || self.blocker(rule).is_some();
        self.watch(rule, if idle { Watch::Idle } else { self.unreached(rule).map_or(Watch::Root, Watch::Atom) });
    }

    fn first_in(&mut self, watch: Watch) -> Option<&mut u32> {
        match watch {
            Watch::Idle => None,
            Watch::Root => Some(&mut self.first_root),
            Watch::Atom(atom) => Some(&mut self.store[atom].first_watcher),
        }
    }

    fn watch(&mut self, rule: RuleId, watch: Watch) {
        let old = std::mem::replace(&mut self.store[rule].watch, watch);
        if old == watch {
            return;
        }
        let (previous, next) = (self.store[rule].previous, self.store[rule].next);
        if previous != END {
            self.store[RuleId(previous)].next = next;
        } else if let Some(first) = self.first_in(old) {
            *first = next;
        }
        if next != END {
            self.store[RuleId(next)].previous = previous;
        }
        let next = self.first_in(watch).map_or(END, |first| std::mem::replace(first, rule.0));
        (self.store[rule].previous, self.store[rule].next) = (END, next);
        if next != END {
            self.store[RuleId(next)].previous = rule.0;
        }
    }

    /// The rules whose settled literals hold and whose positive atoms can be derived.
    pub(crate) fn live_rules(&mut self) -> Vec<RuleId> {
        let mut reached: Vec<_> = self.stated.iter().copied().collect();
        reached.iter().for_each(|&atom| self.store[atom].reached = true);
        let (mut live, mut visited, mut cursor) = (Vec::new(), 0, self.first_root);
        loop {
            while cursor != END {
                let rule = RuleId(cursor);
                cursor = self.store[rule].next;
                if let Some(atom) = self.unreached(rule) {
                    self.watch(rule, Watch::Atom(atom));
                    continue;
                }
                live.push(rule);
                for position in self.store.spans(rule).0 {
                    let head = self.store.literal(position).atom;
                    if !std::mem::replace(&mut self.store[head].reached, true) {
                        reached.push(head);
                    }
                }
            }
            let Some(&atom) = reached.get(visited) else { break };
            (cursor, visited) = (self.store[atom].first_watcher, visited + 1);
        }
        reached.iter().for_each(|&atom| self.store[atom].reached = false);
        live
    }
}
