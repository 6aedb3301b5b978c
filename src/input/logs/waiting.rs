//! How the readers of one run wait for more input, and are woken when it comes.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use notify::{Event, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;

use super::rotation;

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
    /// Whether the run has been stopped. Further reads of a file then fail, as reading a whole tick can take long.
    pub is_stopped: fn() -> bool,
    /// Whether all readers, or only the system's pipes, must be read by a thread so that they never block.
    pub never_blocks: AtomicBool,
    pub pipes_never_block: AtomicBool,
    waker: (Sender<()>, Receiver<()>),
    watchers: Mutex<Vec<RecommendedWatcher>>,
    is_unwatched: AtomicBool,
}

impl Waiting {
    pub fn new(ending: Ending, is_stopped: fn() -> bool) -> Self {
        Self {
            ending,
            is_stopped,
            never_blocks: (ending == Ending::Follow).into(),
            pipes_never_block: false.into(),
            waker: crossbeam_channel::bounded(1),
            watchers: Mutex::default(),
            is_unwatched: false.into(),
        }
    }

    pub fn waker(&self) -> Sender<()> {
        self.waker.0.clone()
    }

    /// Makes changes to a file, and to those that it is rotated to, end a wait. The folder is watched, as a watch on
    /// the file would stay with the old one after a rotation.
    pub fn watch(&self, path: &Path) {
        let mut paths = vec![path.to_owned()];
        if path.is_symlink()
            && let Ok(target) = path.canonicalize()
        {
            paths.push(target);
        }
        let stems: Vec<_> = paths.iter().map(|path| rotation::stem(path)).collect();
        let is_ours = move |changed: &PathBuf| stems.iter().any(|stem| rotation::file_name(changed).starts_with(stem));
        let waker = self.waker();
        // Accesses are ignored, as our own reads cause them too.
        let wake = move |event: notify::Result<Event>| {
            if event
                .is_ok_and(|event| event.need_rescan() || (!event.kind.is_access() && event.paths.iter().any(&is_ours)))
            {
                let _ = waker.try_send(());
            }
        };
        let watcher = notify::recommended_watcher(wake).and_then(|mut watcher| {
            let watch = |path: &PathBuf| watcher.watch(rotation::folder(path), RecursiveMode::NonRecursive);
            paths.iter().try_for_each(watch).map(|()| watcher)
        });
        match watcher {
            Ok(watcher) => self.watchers.lock().push(watcher),
            Err(_) => self.is_unwatched.store(true, Relaxed),
        }
    }

    /// Returns when there may be more input, and at the latest at `until`.
    pub fn wait(&self, until: Option<Instant>) {
        let poll = if self.is_unwatched.load(Relaxed) { UNWATCHED_POLL } else { WATCHED_POLL };
        let next_poll = Instant::now() + poll;
        let _ = self.waker.1.recv_deadline(until.map_or(next_poll, |until| until.min(next_poll)));
    }
}
