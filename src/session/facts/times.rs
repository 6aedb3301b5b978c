//! The times of the points that a window can still reach, and which points each window has.

use std::collections::VecDeque;
use std::ops::Range;

use jiff::tz::TimeZone;
use smallvec::SmallVec;

use super::clock::Stamp;
use crate::compile::lookback::{Distances, Lookback, Reach};
use crate::time::period_start;

/// Stretches of time points, from the latest back.
pub(super) type Ranges = SmallVec<[Range<i64>; 1]>;

pub(super) struct Times {
    pub zone: TimeZone,
    /// For each point that is kept: the latest event time up to it, and whether that time was its own.
    kept: VecDeque<(i64, bool)>,
    /// The number of the present point.
    pub end: i64,
    /// No point before this one can become the present one again. It is the last whose shot can no longer be refused.
    pub final_end: i64,
    /// The windows of which one always reaches as far back as any other.
    farthest: Vec<Reach>,
}

impl Times {
    pub fn new(zone: TimeZone, windows: &[Lookback]) -> Self {
        let (mut farthest, mut longest) = (Vec::new(), [0; 2]);
        for Lookback { reach, .. } in windows {
            match reach {
                Reach::Distances(Distances { ranges, timed }) => {
                    let longest = &mut longest[usize::from(*timed)];
                    *longest = ranges.iter().map(|range| *range.end()).fold(*longest, i64::max);
                }
                Reach::Period { .. } if !farthest.contains(reach) => farthest.push(reach.clone()),
                _ => {}
            }
        }
        let has_times = windows.iter().any(|window| window.reach.is_timed());
        for timed in [false].into_iter().chain(has_times.then_some(true)) {
            farthest.push(Reach::Distances(Distances { ranges: vec![0..=longest[usize::from(timed)]], timed }));
        }
        Self { zone, kept: VecDeque::new(), end: 0, final_end: 0, farthest }
    }

    /// The earliest point that is kept.
    pub fn start(&self) -> i64 {
        self.end - self.kept.len() as i64
    }

    pub fn stamp(&self, point: i64) -> Stamp {
        let (time, is_timed) = self.kept[(point - self.start()) as usize];
        Stamp { point, time: is_timed.then_some(time) }
    }

    /// Makes the present point a past one.
    pub fn push(&mut self, time: Option<i64>) {
        let latest = self.kept.back().map_or(i64::MIN, |&(latest, _)| latest);
        self.kept.push_back((time.unwrap_or(latest), time.is_some()));
        self.end += 1;
    }

    /// Makes the last point the present one again, and returns its time.
    pub fn pop(&mut self) -> Option<i64> {
        self.end -= 1;
        self.kept.pop_back().and_then(|(time, is_timed)| is_timed.then_some(time))
    }

    /// The earliest point that a window has in a shot at `time`.
    pub fn earliest_needed(&self, time: i64) -> i64 {
        let ranges = self.farthest.iter().flat_map(|reach| self.ranges(reach, time, self.start()));
        ranges.map(|range| range.start).fold(self.end, i64::min)
    }

    /// Makes all points final, and forgets those before the `earliest`.
    pub fn make_final(&mut self, earliest: i64) {
        self.final_end = self.end - 1;
        self.kept.drain(..(earliest - self.start()) as usize);
    }

    /// The past points of a window in a shot at `time`, from `first` on. A window by key has none.
    pub fn ranges(&self, reach: &Reach, time: i64, first: i64) -> Ranges {
        let first = first.min(self.end);
        // The first point that is not before a time.
        let from = |start: i64| first.max(self.start() + self.kept.partition_point(|&(then, _)| then < start) as i64);
        match reach {
            Reach::Distances(Distances { ranges, timed }) => {
                let within =
                    |distance: i64| if *timed { from(time - distance) } else { first.max(self.end - distance.max(0)) };
                ranges.iter().map(|range| within(*range.end())..within(range.start() - 1)).collect()
            }
            Reach::Period { length, is_previous } => {
                let start = period_start(time, *length, &self.zone);
                let range = match is_previous {
                    true => from(period_start(start - 1, *length, &self.zone))..from(start),
                    false => from(start)..self.end,
                };
                SmallVec::from_buf([range])
            }
            Reach::Keyed { .. } => SmallVec::new(),
        }
    }
}
