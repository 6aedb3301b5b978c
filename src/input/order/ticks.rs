//! Puts input in the order of its times, and groups it into ticks.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::feed::Origin;
use crate::error::{Error, ErrorKind};
use crate::input::budget::Budget;
use crate::input::parse::{read, refusal};
use crate::input::shot::{Base, Item, Shot};
use crate::options::Options;
use crate::program::Program;
use crate::setup::Setup;
use crate::time;

/// Times stay below this, so that sums of them cannot overflow.
const MAX_TIME: i64 = 1 << 60;

/// How [`Shots::in_time`](crate::Shots::in_time) turns input into time points.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Ticks {
    pub(in crate::input) length: Option<Duration>,
    pub(super) lateness: Duration,
    pub(super) max_gap: u64,
    pub(in crate::input) wall_clock: bool,
}

impl Default for Ticks {
    fn default() -> Self {
        Self { length: None, lateness: Duration::ZERO, max_gap: 100_000, wall_clock: false }
    }
}

impl Ticks {
    /// Each item of the input stays a shot of its own.
    pub fn new() -> Self {
        Self::default()
    }

    /// All input in one tick is one shot at the tick's start, and so is a tick without input.
    pub fn length(self, length: Duration) -> Self {
        Self { length: Some(length), ..self }
    }

    /// Input may come this much out of order. What is later still is refused.
    pub fn lateness(self, lateness: Duration) -> Self {
        Self { lateness, ..self }
    }

    /// Input that is more ticks than this after the last is refused, unless later input confirms its time. Default:
    /// 100,000.
    pub fn max_gap(self, max_gap: u64) -> Self {
        Self { max_gap, ..self }
    }

    /// While no input comes, time goes on from the latest by the wall clock.
    pub fn wall_clock(self, wall_clock: bool) -> Self {
        Self { wall_clock, ..self }
    }
}

/// An item that has been taken in.
pub(super) struct Held {
    /// The item's time, or the last time of its tick.
    pub end: i64,
    pub warning: Option<String>,
}

/// What has become a shot.
pub(super) enum Released {
    /// All items up to this time.
    Tick(i64),
    Item(i64, Origin),
}

enum Load {
    /// The bytes of the tick's items.
    Held(usize),
    /// The tick went past the budget, so its input is dropped. The text is the place of its first item.
    Dropped(String),
}

pub(in crate::input) struct Ticker {
    length: Option<i64>,
    lateness: i64,
    max_gap: i64,
    /// The items that wait, in ascending order of time.
    held: VecDeque<((i64, Origin), Item)>,
    /// The bytes of the held items. Past the budget, the earliest are released without waiting for the lateness, except
    /// for those of the `growing` tick, which the last item went to.
    size: usize,
    growing: Option<i64>,
    /// No tick closes before the input has reached this time. It is forgotten when a tick begins or is released.
    open_until: Option<i64>,
    has_released_early: bool,
    budget: Budget,
    /// By its last time, each tick that has input and is not released.
    loads: BTreeMap<i64, Load>,
    /// The latest time that the input, or the wall clock, has reached.
    pub latest: Option<i64>,
    /// The end of the last time point that was released.
    released: Option<i64>,
    /// The earliest time that earlier runs have left open.
    left_open: Option<i64>,
    /// The session's program, or an empty one until that is known. Each line is parsed against it first, so that a bad
    /// line is refused alone and not with its whole tick.
    scratch: Setup,
}

fn milliseconds(length: Duration, least: u128, what: &str) -> Result<i64, Error> {
    if !length.subsec_nanos().is_multiple_of(1_000_000) || !(least..1 << 50).contains(&length.as_millis()) {
        return Err(Error::new(
            ErrorKind::Options,
            format!("{what} must be a whole number of milliseconds, from {least} to 2^50"),
        ));
    }
    Ok(length.as_millis() as i64)
}

impl Ticker {
    pub fn new(ticks: Ticks, budget: Budget) -> Result<Self, Error> {
        let mut ticker = Self {
            length: ticks.length.map(|length| milliseconds(length, 1, "a tick")).transpose()?,
            lateness: milliseconds(ticks.lateness, 0, "the lateness")?,
            max_gap: ticks.max_gap.min(MAX_TIME as u64) as i64,
            held: VecDeque::new(),
            size: 0,
            budget,
            has_released_early: false,
            growing: None,
            open_until: None,
            loads: BTreeMap::new(),
            latest: None,
            released: None,
            left_open: None,
            scratch: Setup::new(&Program::parse("")?, Options::new())?,
        };
        ticker.set_budget(budget);
        ticker.scratch.checks_switches = false;
        Ok(ticker)
    }

    pub fn set_budget(&mut self, budget: Budget) {
        self.budget = budget;
        self.scratch.limit = budget.limit();
    }

    /// Refuses from now on each line that this session would refuse, as the session could only refuse the whole tick.
    pub fn check_lines_as(&mut self, session: &Setup) {
        self.scratch = session.with_own_symbols();
        self.scratch.limit = self.budget.limit();
    }

    fn time_of(&self, shot: &Shot) -> Result<i64, Error> {
        let refuse = |cause| Err(refusal(&shot.place(), cause));
        let time = if matches!(shot.base, Base::Record(_)) {
            shot.time
        } else {
            let (number, parsed) = read(shot, &self.scratch);
            let time =
                parsed.map_err(|rejection| rejection.into_error(shot, self.scratch.limit)).map(|parsed| parsed.time);
            if self.scratch.symbols.wants_collection() {
                self.scratch.symbols.sweep();
            }
            let time = time?;
            if number.is_some() {
                return refuse("a line cannot give its `shot` where lines are grouped or put in order");
            }
            time
        };
        match time {
            None => refuse("this has no time, which `--tick` and `--lateness` need"),
            Some(time) => Ok(time),
        }
    }

    /// The first time of the tick that a time is in.
    pub(super) fn start_of(&self, time: i64) -> i64 {
        self.length.map_or(time, |length| time.saturating_sub(time.rem_euclid(length)))
    }

    /// The last time of the tick that a time is in.
    fn end_of(&self, time: i64) -> i64 {
        match (self.length, self.growing) {
            (Some(length), Some(end)) if time <= end && end - length < time => end,
            (Some(length), _) => time - time.rem_euclid(length) + length - 1,
            (None, _) => time,
        }
    }

    /// Goes on after a time point that an earlier run has had.
    pub fn start_after(&mut self, time: i64) {
        self.released = Some(self.end_of(time));
        self.left_open = self.after_released();
    }

    /// The latest time that this run or an earlier one has reached.
    pub fn stream_time(&self) -> Option<i64> {
        self.latest.max(self.released)
    }

    /// The earliest time that may follow what has been released.
    fn after_released(&self) -> Option<i64> {
        self.released.map(|time| time + i64::from(self.length.is_some()))
    }

    /// The earliest time that is not too late.
    pub fn earliest(&self) -> Option<i64> {
        self.earliest_after(self.latest)
    }

    fn earliest_after(&self, latest: Option<i64>) -> Option<i64> {
        self.after_released().max(latest.map(|latest| latest - self.lateness))
    }

    /// The most milliseconds that empty ticks may fill.
    pub(super) fn longest_gap(&self) -> i64 {
        self.length.unwrap_or_default().saturating_mul(self.max_gap)
    }

    fn gap(&self, from: i64, to: i64) -> Option<i64> {
        let length = self.length.filter(|_| to.saturating_sub(from) > self.max_gap)?;
        Some(to.div_euclid(length) - from.div_euclid(length)).filter(|&gap| gap > self.max_gap)
    }

    /// Fails if a time cannot be taken once the input has `reached` another. If it `is_confirmed`, it may be past the gap,
    /// which is then described.
    #[inline]
    pub(super) fn check(&self, time: i64, reached: Option<i64>, is_confirmed: bool) -> Result<Option<String>, String> {
        if time.unsigned_abs() > MAX_TIME as u64 {
            return Err("this time is out of range".into());
        }
        let (end, latest) = (self.end_of(time), reached.max(self.released).unwrap_or(time));
        if Some(end) < self.earliest_after(reached) {
            let remedy = if Some(end) < self.left_open {
                "an earlier run has closed that time; to wait for such input, every run needs `--keep-open`, and \
                 `--lateness` too if the input is out of order"
                    .into()
            } else if self.has_released_early && end >= latest - self.lateness {
                format!("the input within the lateness is {}", self.budget.too_large())
            } else {
                "`--lateness` allows more".into()
            };
            let (time, latest) = (time::spell(time), time::spell(latest));
            return Err(format!("this comes too late: its time is {time}, and the stream is at {latest}; {remedy}"));
        }
        let gap = self
            .gap(latest, time)
            .map(|gap| format!("its time is {gap} ticks after the last, past the limit of {}", self.max_gap));
        match gap {
            Some(gap) if !is_confirmed => Err(format!("{gap}; if the clock is right, raise `--max-gap`")),
            gap => Ok(gap),
        }
    }

    /// Holds an item until its turn, or refuses it.
    pub(super) fn push(&mut self, shot: Box<Shot>, origin: Origin, is_confirmed: bool) -> Result<Held, Error> {
        let time = self.time_of(&shot)?;
        let gap = self.check(time, self.latest, is_confirmed).map_err(|cause| refusal(&shot.place(), &cause))?;
        let end = self.end_of(time);
        let outcome = "the stream follows it, and the ticks in between are no time points";
        let warning = gap.map(|gap| format!("warning: {}: {gap}; {outcome}", shot.place()));
        self.latest = self.latest.max(Some(time));
        self.hold((time, origin), Item::new(shot));
        Ok(Held { end, warning })
    }

    fn hold(&mut self, key @ (time, _): (i64, Origin), item: Item) {
        let (end, bytes) = (self.end_of(time), item.size());
        if let Some(length) = self.length {
            if self.growing.replace(end) != Some(end) {
                self.open_until = None;
            }
            let Load::Held(size) = self.loads.entry(end).or_insert(Load::Held(0)) else { return };
            *size += bytes;
            if *size > self.budget.held() {
                let place = self.take(end - length, end).next().unwrap_or(item).place();
                self.loads.insert(end, Load::Dropped(place));
                return self.held.shrink_to_fit();
            }
        }
        self.size += bytes;
        if self.held.back().is_none_or(|((last, _), _)| *last <= time) {
            self.held.push_back((key, item));
        } else {
            self.held.insert(self.held.partition_point(|((other, _), _)| *other <= time), (key, item));
        }
    }

    /// Takes out the items whose time is in `after + 1..=end`.
    fn take(&mut self, after: i64, end: i64) -> impl Iterator<Item = Item> {
        let [first, last] = [after, end].map(|bound| self.held.partition_point(|((time, _), _)| *time <= bound));
        self.size -= self.held.range(first..last).map(|(_, item)| item.size()).sum::<usize>();
        self.held.drain(first..last).map(|(_, item)| item)
    }

    /// The last time of the next time point, and the time that the input must reach for that to close.
    pub fn next_close(&self) -> Option<(i64, i64)> {
        let first =
            self.held.front().map(|((time, _), _)| *time).into_iter().chain(self.loads.keys().next().copied()).min();
        let has_no_gap =
            |&last: &i64| self.length.is_some() && first.is_none_or(|first| self.gap(last, first).is_none());
        let end = self.end_of(self.released.filter(has_no_gap).map(|last| last + 1).or(first)?);
        Some((end, end + self.lateness + i64::from(self.length.is_some())))
    }

    /// The next shot that no more input can belong to, or come before.
    #[inline]
    pub(super) fn pop(&mut self, has_ended: bool) -> Option<(Shot, Released)> {
        if !has_ended && self.latest < self.open_until && self.size <= self.budget.held() {
            return None;
        }
        self.open_until = None;
        let (end, closes_at) = self.next_close()?;
        let is_empty = self.held.is_empty() && self.loads.is_empty();
        if self.latest < Some(closes_at) && (!has_ended || is_empty) {
            if self.size <= self.budget.held() || self.growing == Some(end) {
                self.open_until = Some(closes_at).filter(|_| self.length.is_some() && !is_empty);
                return None;
            }
            self.has_released_early = true;
        }
        let Some(length) = self.length else {
            let ((time, origin), item) = self.held.pop_front()?;
            self.size -= item.size();
            self.released = Some(time);
            return Some((item.into_shot(time), Released::Item(time, origin)));
        };
        self.released = Some(end);
        let start = end + 1 - length;
        if let Some(Load::Dropped(place)) = self.loads.remove(&end) {
            let tick = time::spell(start);
            let message = format!("{place}: the input of the tick at {tick} is {}", self.budget.too_large());
            let error = Error::new(ErrorKind::Limit, message + "; `--tick` can make ticks shorter");
            return Some((Shot::refused(error), Released::Tick(end)));
        }
        Some((Shot::of(Base::Tick(self.take(i64::MIN, end).collect())).at(start), Released::Tick(end)))
    }
}
