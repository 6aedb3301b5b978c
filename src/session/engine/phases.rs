//! Times the phases of a shot after its grounding, so that the caller can read them while the shot goes on.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::reply::Latency;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Opt,
    Handoff,
    Solve,
}

/// When each phase of the shot that is being answered began. It is empty between shots.
#[derive(Default)]
pub(super) struct Phases(Mutex<Vec<(Phase, Instant)>>);

impl Phases {
    /// Begins a shot on which the OPT has worked for this long already.
    pub fn begin(&self, in_opt: Duration) {
        let now = Instant::now();
        let mut starts = self.0.lock();
        starts.clear();
        starts.push((Phase::Opt, now.checked_sub(in_opt).unwrap_or(now)));
    }

    pub fn enter(&self, phase: Phase) {
        self.0.lock().push((phase, Instant::now()));
    }

    /// The time in each phase so far, or only since some moment. The other fields are zero.
    pub fn times(&self, since: Option<Instant>) -> Latency {
        let starts = self.0.lock();
        let ends = starts.iter().skip(1).map(|&(_, start)| start).chain([Instant::now()]);
        let mut latency = Latency::default();
        for (&(phase, start), end) in starts.iter().zip(ends) {
            let time = end.saturating_duration_since(since.map_or(start, |since| since.max(start)));
            match phase {
                Phase::Opt => latency.opt += time,
                Phase::Handoff => latency.handoff += time,
                Phase::Solve => latency.solve += time,
            }
        }
        latency
    }

    /// Ends the shot, and gives its times.
    pub fn end(&self) -> Latency {
        let latency = self.times(None);
        self.0.lock().clear();
        latency
    }
}
