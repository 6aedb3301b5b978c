//! How a search ends early: another thread raises its interrupt, or it has used up the work that it was allowed.
//!
//! Invariant: an action runs only while its [`Armed`] lives, so it may point into a solver that is freed afterwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

type Action = Box<dyn Fn() + Send>;

#[derive(Default)]
struct Signal {
    raised: AtomicBool,
    has_answer: AtomicBool,
    work: AtomicU64,
    /// 0 is no limit.
    most_work: AtomicU64,
    /// Actions run under this lock, which dropping an [`Armed`] takes too.
    actions: Mutex<Vec<Option<Action>>>,
}

/// Its clones are the same interrupt.
#[derive(Clone, Default)]
pub(crate) struct Interrupt(Arc<Signal>);

/// While this lives, raising the interrupt runs an action.
pub(in crate::solver) struct Armed<'a>(&'a Signal, usize);

impl Interrupt {
    pub fn raise(&self) {
        self.0.raised.store(true, SeqCst);
        for action in self.0.actions.lock().iter().flatten() {
            action();
        }
    }

    /// Lowers it for the next shot. No search may be running.
    pub fn reset(&self) {
        self.0.raised.store(false, SeqCst);
        self.0.has_answer.store(false, SeqCst);
    }

    #[inline]
    pub fn is_raised(&self) -> bool {
        self.0.raised.load(SeqCst) || self.work_left() == Some(0)
    }

    pub fn spend(&self, work: u64) {
        self.0.work.fetch_add(work, SeqCst);
    }

    /// The work that has been spent since this was last asked.
    pub fn take_work(&self) -> u64 {
        self.0.work.swap(0, SeqCst)
    }

    #[inline]
    pub(in crate::solver) fn work_left(&self) -> Option<u64> {
        Some(self.0.most_work.load(SeqCst))
            .filter(|&most| most > 0)
            .map(|most| most.saturating_sub(self.0.work.load(SeqCst)))
    }

    /// Whether the search has found something that is worth a short wait.
    pub fn has_answer(&self) -> bool {
        self.0.has_answer.load(SeqCst)
    }

    pub(in crate::solver) fn note_answer(&self) {
        self.0.has_answer.store(true, SeqCst);
    }

    /// Has `action` run if the interrupt is raised. `None` if it has been raised already.
    pub(in crate::solver) fn arm(&self, action: impl Fn() + Send + 'static) -> Option<Armed<'_>> {
        let mut actions = self.0.actions.lock();
        if self.is_raised() {
            return None;
        }
        let slot = actions.iter().position(Option::is_none).unwrap_or_else(|| {
            actions.push(None);
            actions.len() - 1
        });
        actions[slot] = Some(Box::new(action));
        Some(Armed(&self.0, slot))
    }

    /// Runs a search, for which the interrupt counts as raised once it has spent this much more work.
    pub(in crate::solver) fn within<R>(&self, limit: Option<u64>, search: impl FnOnce() -> R) -> R {
        self.0.most_work.store(limit.map_or(0, |limit| self.0.work.load(SeqCst) + limit), SeqCst);
        let result = search();
        self.0.most_work.store(0, SeqCst);
        result
    }
}

impl Drop for Armed<'_> {
    fn drop(&mut self) {
        let action = self.0.actions.lock()[self.1].take();
        debug_assert!(action.is_some(), "each slot has one owner");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_action_runs_only_while_it_is_armed() {
        let interrupt = Interrupt::default();
        let (sender, ran) = crossbeam_channel::unbounded();
        let arm = |name| {
            let sender = sender.clone();
            interrupt.arm(move || sender.send(name).unwrap())
        };
        drop(arm("dropped"));
        let _armed = arm("armed");
        interrupt.raise();
        assert!(arm("late").is_none());
        assert_eq!(Vec::from_iter(ran.try_iter()), ["armed"]);
    }
}
