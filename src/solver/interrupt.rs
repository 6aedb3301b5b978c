//! How another thread ends a search.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

#[derive(Default)]
pub(crate) struct Interrupt {
    raised: AtomicBool,
    has_answer: AtomicBool,
    action: Mutex<Option<Box<dyn Fn() + Send>>>,
}

/// While this lives, raising the interrupt runs an action.
pub(super) struct Armed<'a>(&'a Interrupt);

impl Interrupt {
    pub fn raise(&self) {
        self.raised.store(true, SeqCst);
        self.action.lock().iter().for_each(|action| action());
    }

    /// For the next shot. No search may be running.
    pub fn reset(&self) {
        self.raised.store(false, SeqCst);
        self.has_answer.store(false, SeqCst);
    }

    pub fn is_raised(&self) -> bool {
        self.raised.load(SeqCst)
    }

    /// Whether the search has found something that is worth a short wait.
    pub fn has_answer(&self) -> bool {
        self.has_answer.load(SeqCst)
    }

    pub(super) fn note_answer(&self) {
        self.has_answer.store(true, SeqCst);
    }

    /// `None` if it has been raised already.
    pub(super) fn arm(&self, action: impl Fn() + Send + 'static) -> Option<Armed<'_>> {
        *self.action.lock() = Some(Box::new(action));
        Some(Armed(self)).filter(|_| !self.is_raised())
    }
}

impl Drop for Armed<'_> {
    fn drop(&mut self) {
        *self.0.action.lock() = None;
    }
}
