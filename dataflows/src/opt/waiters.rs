//! New rules that wait for an atom while a fixpoint is computed.
//!
//! A rule waits for one atom at a time, and most wait for none. That is much less to write down
//! than the index of all their literals.

use super::ids::{AtomId, END, RuleId};

#[derive(Default)]
pub(super) struct Waiters {
    /// By atom, its latest entry. All are `END` between two fixpoints.
    latest: Vec<u32>,
    /// A rule, and the entry of its atom before it.
    entries: Vec<(RuleId, u32)>,
    awaited: Vec<AtomId>,
}

impl Waiters {
    #[inline]
    pub fn wait(&mut self, atom: AtomId, rule: RuleId) {
        if self.latest.len() <= atom.0 as usize {
            self.latest.resize(atom.0 as usize + 1, END);
        }
        let before = std::mem::replace(&mut self.latest[atom.0 as usize], self.entries.len() as u32);
        if before == END {
            self.awaited.push(atom);
        }
        self.entries.push((rule, before));
    }

    /// Moves the rules that wait for an atom to `ready`.
    #[inline]
    pub fn wake(&mut self, atom: AtomId, ready: &mut Vec<RuleId>) {
        let Some(latest) = self.latest.get_mut(atom.0 as usize) else { return };
        let mut entry = std::mem::replace(latest, END);
        while let Some(&(rule, before)) = self.entries.get(entry as usize) {
            ready.push(rule);
            entry = before;
        }
    }

    /// Ends a fixpoint.
    pub fn clear(&mut self) {
        for atom in std::mem::take(&mut self.awaited) {
            self.latest[atom.0 as usize] = END;
        }
        self.entries = Vec::new();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_is_woken_once_and_not_in_a_later_fixpoint() {
        let (mut waiters, mut ready) = (Waiters::default(), Vec::new());
        for (atom, rule) in [(0, 1), (4, 2), (0, 3)] {
            waiters.wait(AtomId(atom), RuleId(rule));
        }
        waiters.wake(AtomId(0), &mut ready);
        waiters.wake(AtomId(0), &mut ready);
        waiters.clear();
        for rule in [8, 9] {
            waiters.wait(AtomId(1), RuleId(rule));
        }
        waiters.wake(AtomId(4), &mut ready);
        assert_eq!(ready, [RuleId(3), RuleId(1)]);
    }
}
