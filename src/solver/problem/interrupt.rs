//! How another thread ends a search.
//!
//! Invariant: an action runs only while its [`Armed`] lives, so it may point into a solver that is freed afterwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;

type Action = Box<dyn Fn() + Send>;

#[derive(Default)]
struct Signal {
    raised: AtomicBool,
    has_answer: AtomicBool,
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
        self.0.raised.load(SeqCst)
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

    /// Runs `work` with an interrupt that is raised with this one, or after `limit`.
    pub(in crate::solver) fn within<R>(&self, limit: Duration, work: impl FnOnce(&Self) -> R) -> R {
        let inner = Self::default();
        let (forwarded, timed) = (inner.clone(), inner.clone());
        let armed = self.arm(move || forwarded.raise());
        if armed.is_none() {
            inner.raise();
        }
        let (_working, ended) = crossbeam_channel::bounded::<()>(0);
        let timer = move || {
            if ended.recv_timeout(limit).is_err_and(|cause| cause.is_timeout()) {
                timed.raise();
            }
        };
        if std::thread::Builder::new().name("timer".into()).spawn(timer).is_err() {
            inner.raise();
        }
        work(&inner)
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
