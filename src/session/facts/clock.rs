//! The two clocks that windows run on. Refused shots advance neither.

use overground_dataflows::values::Value;

use crate::options::Window;
use crate::time;

/// Times and lengths stay below this, so that their sum is an integer of the language.
pub(in crate::session) const MAX_TIME: i64 = Value::MAX_INTEGER / 2;

#[derive(Clone, Copy, Default)]
pub(in crate::session) struct Clock {
    /// The time points so far.
    pub points: i64,
    /// The first and the latest time of any shot, and whether the last shot had a time.
    pub first_time: Option<i64>,
    pub time: Option<i64>,
    pub is_timed: bool,
}

/// A time point, by its number from 0, with the time of its shot if that had one.
#[derive(Clone, Copy)]
pub(in crate::session) struct Stamp {
    pub point: i64,
    pub time: Option<i64>,
}

impl Stamp {
    /// What the clock of event time, or else that of time points, says at it.
    pub(super) fn reading(self, timed: bool) -> i64 {
        self.time.filter(|_| timed).unwrap_or(self.point)
    }

    /// Its `@now`: its time in `unit`s, or else its number from 1.
    pub(super) fn now(self, unit: i64) -> i64 {
        self.time.map_or(self.point + 1, |time| time.div_euclid(unit))
    }
}

/// How long no shot can change a window, unless something happens to its predicate.
pub(super) enum Sleep {
    Not,
    /// Until the clock of its lengths has passed this reading.
    Until(i64),
    ForEver,
}

/// What the shots' times must be.
#[derive(Clone, Copy, Default)]
pub(super) struct Timing {
    pub required: bool,
    /// Whether all shots must have a time, or none.
    pub uniform: bool,
}

/// The time by which windows move. Only those that no rule reads meet a shot without one, and are emptied by it.
pub(super) fn window_time(time: Option<i64>) -> i64 {
    time.unwrap_or(MAX_TIME)
}

impl Clock {
    /// The clock's reading in the unit of a window.
    pub fn reading(self, window: Window) -> i64 {
        if let Window::Shots(_) = window { self.points } else { self.time.unwrap_or_default() }
    }

    /// Facts that were last stated at this reading or earlier have expired.
    pub(super) fn expired(self, window: Window) -> i64 {
        let length = match window {
            Window::Shots(shots) => shots.into(),
            Window::Time(time) => time.as_millis(),
        };
        self.reading(window) - length.min(MAX_TIME as u128) as i64
    }

    /// The clock after one more shot.
    pub(super) fn advance(self, time: Option<i64>, timing: Timing) -> Result<Self, String> {
        match (time, self.time) {
            (Some(time), _) if !(-MAX_TIME..=MAX_TIME).contains(&time) => {
                Err(format!("the time must be from -{MAX_TIME} to {MAX_TIME}"))
            }
            (Some(time), Some(last)) if time < last => {
                let (time, last) = (time::spell(time), time::spell(last));
                Err(format!(
                    "time runs backwards: {time} is before the last shot's {last}; `--lateness` puts input in order"
                ))
            }
            (None, _) if timing.required => {
                Err("this shot has no time, which a window of event time or a part of `@now` needs; send JSON with a `time`".into())
            }
            _ if timing.uniform && self.points > 0 && time.is_some() != self.is_timed => {
                Err("a program that reads `@now` or `at` needs a time on every shot, or on none".into())
            }
            _ => Ok(Self {
                points: self.points + 1,
                first_time: self.first_time.or(time),
                time: time.or(self.time),
                is_timed: time.is_some(),
            }),
        }
    }
}
