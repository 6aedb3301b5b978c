//! Syncs the journal now and then, where no reply waits for that.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};

use crate::error::Error;

/// How much of the database is on the disk.
#[derive(Default)]
pub(super) struct Durability {
    /// The number of the last chunk that was written, and of the last that was synced.
    pub written: AtomicI64,
    pub synced: AtomicI64,
    /// Why nothing more may be stored. The system may drop what it has failed to sync, and report
    /// success the next time, so no later sync can be trusted.
    pub failure: OnceLock<Error>,
}

pub(super) struct Syncer {
    /// Dropping this sender ends the thread.
    keep_running: Sender<()>,
    thread: JoinHandle<()>,
}

impl Syncer {
    /// `fail` warns of a failed sync, and makes the error for it.
    pub fn start(
        journal: File,
        interval: Duration,
        durability: Arc<Durability>,
        fail: impl FnOnce(io::Error) -> Error + Send + 'static,
    ) -> io::Result<Self> {
        let (keep_running, ended) = crossbeam_channel::bounded(0);
        let sync = move || loop {
            let goes_on = ended.recv_timeout(interval) == Err(RecvTimeoutError::Timeout);
            let written = durability.written.load(SeqCst);
            if written > durability.synced.load(SeqCst) {
                if let Err(cause) = journal.sync_data() {
                    durability.failure.get_or_init(|| fail(cause));
                    break;
                }
                durability.synced.store(written, SeqCst);
            }
            if !goes_on {
                break;
            }
        };
        Ok(Self { keep_running, thread: std::thread::Builder::new().name("sync".into()).spawn(sync)? })
    }

    /// Syncs once more, and waits for that.
    pub fn finish(self) {
        drop(self.keep_running);
        let _ = self.thread.join();
    }
}
