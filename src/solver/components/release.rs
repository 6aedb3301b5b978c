//! Frees large solvers on another thread, as that takes a fifth as long as loading them did.
//!
//! Invariant: no such thread outlives its owner, as a process must not exit while a thread is inside clasp.

use std::thread::JoinHandle;

#[derive(Default)]
pub(super) struct BackgroundDrop(Option<JoinHandle<()>>);

impl BackgroundDrop {
    /// If no thread can be started, the value is dropped here.
    pub fn drop_later(&mut self, value: impl Send + 'static) {
        self.wait();
        self.0 = std::thread::Builder::new().name("freeing".into()).spawn(move || drop(value)).ok();
    }

    fn wait(&mut self) {
        if let Some(thread) = self.0.take() {
            let _ = thread.join();
        }
    }
}

impl Drop for BackgroundDrop {
    fn drop(&mut self) {
        self.wait();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn all_is_freed_before_its_owner_is_gone() {
        let value = Arc::new(());
        let mut background = BackgroundDrop::default();
        background.drop_later(Arc::clone(&value));
        background.drop_later(Arc::clone(&value));
        drop(background);
        assert_eq!(Arc::strong_count(&value), 1);
    }
}
