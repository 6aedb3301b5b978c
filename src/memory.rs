//! The memory limit. It is held against what the whole process has resident.

use std::sync::Arc;
use std::time::Duration;

use overground_dataflows::control::{Control, Stop};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

const POLL: Duration = Duration::from_millis(10);

/// Most of what the machine, or the control group, allows.
pub(crate) fn default_limit() -> u64 {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()));
    let allowed = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory).min(system.total_memory());
    if allowed == 0 { u64::MAX } else { allowed / 4 * 3 }
}

pub(crate) fn resident() -> u64 {
    memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as u64)
}

/// Stops a dataflow, and then calls `stopped`, if the process nears the limit while `busy` holds.
///
/// It acts at nine tenths, as a table that is growing holds its old and its new array for a moment.
/// The thread ends when the dataflow stops for any reason.
pub(crate) fn watch(
    limit: u64,
    control: Arc<Control>,
    busy: impl Fn() -> bool + Send + 'static,
    stopped: impl FnOnce() + Send + 'static,
) -> std::io::Result<()> {
    let is_full = move || resident() > limit / 10 * 9;
    let watcher = move || {
        while control.stopped().is_none() {
            std::thread::sleep(POLL);
            if busy() && is_full() {
                crate::solver::release_free_memory();
                if is_full() {
                    control.stop(Stop::Memory);
                }
            }
        }
        stopped();
    };
    std::thread::Builder::new().name("memory".into()).spawn(watcher).map(drop)
}

/// A size as `--max-memory` takes it.
pub(crate) fn describe(bytes: u64) -> String {
    format!("{} MB", bytes / 1_000_000)
}
