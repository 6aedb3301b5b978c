//! The memory limit. It is held against what the whole process has resident.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use overground_dataflows::control::{Control, Stop};

const POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Copy)]
pub(crate) enum Limit {
    /// A limit that the user has chosen.
    Fixed(u64),
    /// The default limit, which is most of these bytes: all that the machine, or the control group, allows.
    Within(u64),
}

/// Where each kind of control group is mounted, with the group that is at the root of the mount.
fn group_mounts(mounts: &str) -> impl Iterator<Item = (bool, &str, &str)> {
    mounts.lines().filter_map(|line| {
        let (mount, system) = line.split_once(" - ")?;
        let (mount, system): (Vec<_>, Vec<_>) = (mount.split(' ').collect(), system.split(' ').collect());
        let is_unified = system.first() == Some(&"cgroup2");
        let has_memory =
            system.first() == Some(&"cgroup") && system.get(2)?.split(',').any(|option| option == "memory");
        (is_unified || has_memory).then_some((is_unified, *mount.get(3)?, *mount.get(4)?))
    })
}

/// The least limit of the process's control group and of those around it, in version 1 or 2.
fn group_limit(root: &Path) -> Option<u64> {
    let read = |path: PathBuf| std::fs::read_to_string(path).ok();
    let (groups, mounts) = (read(root.join("proc/self/cgroup"))?, read(root.join("proc/self/mountinfo"))?);
    let limit_in = |(is_unified, top, point): (bool, &str, &str)| {
        let (controller, file) = if is_unified { ("", "memory.max") } else { ("memory", "memory.limit_in_bytes") };
        let mut groups = groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        let (_, own) = groups.find(|(controllers, _)| controllers.split(',').any(|other| other == controller))?;
        let point = root.join(point.trim_start_matches('/'));
        let below = Path::new(own).strip_prefix(top).unwrap_or(Path::new(""));
        below.ancestors().filter_map(|group| read(point.join(group).join(file))?.trim().parse().ok()).min()
    };
    group_mounts(&mounts).filter_map(limit_in).min()
}

#[cfg(unix)]
fn installed() -> Option<u64> {
    use nix::unistd::{SysconfVar, sysconf};
    let read = |variable| u64::try_from(sysconf(variable).ok()??).ok();
    read(SysconfVar::_PHYS_PAGES)?.checked_mul(read(SysconfVar::PAGE_SIZE)?).filter(|&bytes| bytes > 0)
}

#[cfg(not(unix))]
fn installed() -> Option<u64> {
    None
}

impl Limit {
    pub fn new(chosen: Option<u64>) -> Self {
        let allowed = || installed().into_iter().chain(group_limit(Path::new("/"))).min().unwrap_or(u64::MAX);
        chosen.map_or_else(|| Self::Within(allowed()), Self::Fixed)
    }

    pub fn bytes(self) -> u64 {
        match self {
            Self::Fixed(bytes) => bytes,
            Self::Within(allowed) => allowed / 4 * 3,
        }
    }

    /// The resident size at which work is stopped that began with `held` resident. It is nine tenths of the limit, as a
    /// growing table holds its old and its new array for a moment. Under the default limit, work may always take half
    /// of what is left, so that a large host program does not trip it.
    fn threshold(self, held: u64) -> u64 {
        let floor = if let Self::Within(allowed) = self { held + allowed.saturating_sub(held) / 2 } else { 0 };
        floor.max(self.bytes() / 10 * 9)
    }

    /// A fixed limit with the threshold that this one has now.
    pub fn fixed_now(self) -> Self {
        Self::Fixed((self.threshold(resident()) / 9).saturating_mul(10))
    }

    /// Stops a dataflow if the process nears the limit while `busy` holds, and calls `stopped` once
    /// the dataflow has stopped for any reason. While it is not busy, the watcher sleeps until a worker
    /// begins to work.
    pub fn watch(
        self,
        control: Arc<Control>,
        busy: impl Fn() -> bool + Send + 'static,
        stopped: impl FnOnce() + Send + 'static,
    ) -> std::io::Result<()> {
        let watcher = move || {
            control.wake_at_work(std::thread::current());
            let mut threshold = None;
            while control.stopped().is_none() {
                std::thread::sleep(POLL);
                let Some(held) = busy().then(resident) else {
                    threshold = None;
                    std::thread::park();
                    continue;
                };
                let threshold = *threshold.get_or_insert_with(|| self.threshold(held));
                if is_past(held, threshold) {
                    control.stop(Stop::Memory);
                }
            }
            stopped();
        };
        std::thread::Builder::new().name("memory".into()).spawn(watcher).map(drop)
    }
}

/// Checks the limit during work on the caller's thread, which no watcher could stop.
pub(crate) struct Gauge {
    limit: Limit,
    threshold: Option<u64>,
    steps: u32,
    is_exceeded: bool,
}

impl Gauge {
    /// Memory is read once in this many steps, each of which should take some hundred bytes at most.
    const STEPS: u32 = 8192;

    pub fn new(limit: Limit) -> Self {
        Self { limit, threshold: None, steps: 0, is_exceeded: false }
    }

    /// Counts a step, and returns whether it may be taken. Once that is false, it stays false.
    #[inline]
    pub fn step(&mut self) -> bool {
        self.steps += 1;
        if self.steps == Self::STEPS {
            self.steps = 0;
            self.is_exceeded = self.is_exceeded || self.is_past_threshold();
        }
        !self.is_exceeded
    }

    pub fn is_exceeded(&self) -> bool {
        self.is_exceeded
    }

    #[cold]
    fn is_past_threshold(&mut self) -> bool {
        let held = resident();
        is_past(held, *self.threshold.get_or_insert_with(|| self.limit.threshold(held)))
    }
}

/// Whether the process is still past a threshold once the allocators have given back what they can.
fn is_past(held: u64, threshold: u64) -> bool {
    if held > threshold {
        crate::allocator::release_free_memory();
    }
    held > threshold && resident() > threshold
}

fn resident() -> u64 {
    memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as u64)
}

/// A size as `--max-memory` takes it.
pub(crate) fn describe(bytes: u64) -> String {
    format!("{} MB", bytes / 1_000_000)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_among(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in files {
            std::fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(path), text).unwrap();
        }
        group_limit(root.path())
    }

    #[test]
    fn the_least_limit_of_the_nested_groups_counts() {
        let unified = [
            ("proc/self/cgroup", "0::/a/b/c\n"),
            ("proc/self/mountinfo", "30 1 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"),
            ("sys/fs/cgroup/a/memory.max", "900\n"),
            ("sys/fs/cgroup/a/b/memory.max", "700\n"),
            ("sys/fs/cgroup/a/b/c/memory.max", "max\n"),
            ("sys/fs/cgroup/other/memory.max", "5\n"),
        ];
        assert_eq!(limit_among(&unified), Some(700));
        let container = [
            ("proc/self/cgroup", "5:cpu:/x\n4:blkio,memory:/docker/1/job\n"),
            ("proc/self/mountinfo", "31 1 0:27 /docker/1 /cg/memory ro - cgroup cgroup rw,blkio,memory\n"),
            ("cg/memory/memory.limit_in_bytes", "800\n"),
            ("cg/memory/job/memory.limit_in_bytes", "600\n"),
        ];
        assert_eq!(limit_among(&container), Some(600));
        assert_eq!(limit_among(&[]), None);
    }

    #[test]
    fn only_the_default_limit_makes_room_for_a_host() {
        assert_eq!(Limit::Within(1000).threshold(800), 900);
        assert_eq!(Limit::Within(1000).threshold(10), 675);
        assert_eq!(Limit::Fixed(1000).threshold(950), 900);
    }
}
