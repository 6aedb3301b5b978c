//! How the readers of one run wait for more input, and are woken when it comes.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, never, select};
use notify::{Event, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;

use super::{names, rotation};
use crate::stop::StopHandle;

/// Watched files are also polled this often, as a network file system reports no changes.
const WATCHED_POLL: Duration = Duration::from_millis(250);
/// Files are polled this often if the system refuses to watch them.
const UNWATCHED_POLL: Duration = Duration::from_millis(10);

/// What the end of a file means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::input) enum Ending {
    #[default]
    Close,
    KeepOpen,
    Follow,
}

pub(in crate::input) struct Waiting {
    pub ending: Ending,
    /// How many sources the run has, and at least 1.
    pub sources: u32,
    /// What stops the run. A wait then ends, and further reads of a file fail, as reading a whole tick can take long.
    pub stop: Arc<OnceLock<StopHandle>>,
    /// Whether all readers, or only the system's pipes, must be read by a thread so that they never block.
    pub never_blocks: AtomicBool,
    pub pipes_never_block: AtomicBool,
    /// Set while only what has come already is wanted. A reader that has no thread is then read only if it cannot block.
    pub is_glancing: AtomicBool,
    waker: (Sender<()>, Receiver<()>),
    /// One watcher serves all files, as each takes a thread and several descriptors.
    watcher: Mutex<Option<RecommendedWatcher>>,
    /// How the names of the watched files start.
    stems: Arc<Mutex<BTreeSet<String>>>,
    is_unwatched: AtomicBool,
}

impl Waiting {
    pub fn new(ending: Ending, sources: usize, stop: Arc<OnceLock<StopHandle>>) -> Self {
        Self {
            ending,
            sources: sources.clamp(1, u32::MAX as usize) as u32,
            stop,
            never_blocks: (ending == Ending::Follow).into(),
            pipes_never_block: false.into(),
            is_glancing: false.into(),
            waker: crossbeam_channel::bounded(1),
            watcher: Mutex::default(),
            stems: Arc::default(),
            is_unwatched: false.into(),
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.get().is_some_and(StopHandle::is_stopped)
    }

    pub fn waker(&self) -> Sender<()> {
        self.waker.0.clone()
    }

    fn start_watcher(&self) -> notify::Result<RecommendedWatcher> {
        let (stems, waker) = (Arc::clone(&self.stems), self.waker());
        let is_ours = move |changed: &PathBuf| {
            let name = rotation::file_name(changed);
            stems.lock().iter().any(|stem| name.starts_with(stem))
        };
        // Accesses are ignored, as our own reads cause them too.
        notify::recommended_watcher(move |event: notify::Result<Event>| {
            if event
                .is_ok_and(|event| event.need_rescan() || (!event.kind.is_access() && event.paths.iter().any(&is_ours)))
            {
                let _ = waker.try_send(());
            }
        })
    }

    /// Makes changes to a file, and to those that it is rotated to, end a wait. The folder is watched, as a watch on
    /// the file would stay with the old one after a rotation. A `*` stands for the rest of a name.
    pub fn watch(&self, path: &Path) {
        let mut watcher = self.watcher.lock();
        if watcher.is_none() {
            *watcher = self.start_watcher().ok();
        }
        for path in [Some(path.to_owned()), path.canonicalize().ok()].into_iter().flatten() {
            let stem = names::stem(&path).trim_end_matches('*').to_owned();
            // The files of a series all start alike, so its further ones add nothing.
            if !self.stems.lock().iter().any(|known| stem.starts_with(known)) {
                self.stems.lock().insert(stem);
            }
            let folder = rotation::full_path(rotation::folder(&path));
            if watcher.as_mut().is_none_or(|it| it.watch(Path::new(&folder), RecursiveMode::NonRecursive).is_err()) {
                self.is_unwatched.store(true, Relaxed);
            }
        }
    }

    /// Returns when there may be more input, and at the latest at `until`.
    pub fn wait(&self, until: Option<Instant>) {
        let poll = if self.is_unwatched.load(Relaxed) { UNWATCHED_POLL } else { WATCHED_POLL };
        let length = until.map_or(poll, |until| until.saturating_duration_since(Instant::now()).min(poll));
        let stopped = self.stop.get().map_or_else(never, |stop| stop.stopped.clone());
        select! { recv(self.waker.1) -> _ => {}, recv(stopped) -> _ => {}, default(length) => {} }
    }
}
