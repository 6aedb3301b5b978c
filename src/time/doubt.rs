//! Tells where the order of a source's times leaves open which pass of the hour that comes twice they are in. It
//! changes no time.
//!
//! Times that are read as the first pass are unproven until the second pass begins. They are in doubt if the source
//! goes on after that hour, or ends, without one, unless it has kept its pace up to them and then paused:
//!
//! ```text
//! 02:30 02:50 02:10 03:00    The step back proves the first two.
//! 01:00 02:30 03:40          In doubt.
//! 01:58 01:59 02:00 09:00    The source has kept its pace, and pauses under either reading.
//! ```
//!
//! The second pass is in doubt if its times go back once more.

use super::{DAY, LEAST_JUMP_BACK};

/// How much longer than the one before a step may be, and still keep the pace.
const JITTER: i64 = 60_000;

/// The two times that a local time may be.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passes {
    pub first: i64,
    pub second: i64,
}

#[derive(Clone, Copy, Debug, Default)]
enum Pass {
    #[default]
    Neither,
    First {
        /// The latest time that would still keep the pace, had the last one been of the second pass.
        horizon: i64,
        last: Passes,
        has_kept_pace: bool,
    },
    Second {
        last: i64,
        /// Whether it has begun with no more than a repeated time, which a further one would make meaningless.
        is_by_repeat: bool,
    },
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Doubt {
    pass: Pass,
    /// The last step forward.
    pace: i64,
    /// The first time of the last hour that came twice, and where it is written.
    start: Option<i64>,
    place: Option<String>,
    is_found: bool,
    is_said: bool,
    /// Whether the end of the source has been judged since its last time.
    has_ended: bool,
}

impl Doubt {
    /// Notes a time in the hour that comes twice. `before` is the source's time before it.
    pub(super) fn note_passes(&mut self, passes: Passes, is_second: bool, before: Option<i64>) {
        let Passes { first, second } = passes;
        if self.start.is_none_or(|start| start.abs_diff(first) >= DAY as u64) {
            *self = Self { start: Some(first), pace: self.pace, ..Self::default() };
        }
        self.pass = match (self.pass, is_second) {
            (pass, false) => {
                let reach = LEAST_JUMP_BACK.max(self.pace.min(second - first) + JITTER);
                let keeps_pace =
                    before.is_some_and(|before| (first - before).abs() <= reach && second - before > reach);
                let has_kept_pace = keeps_pace && !matches!(pass, Pass::First { has_kept_pace: false, .. });
                Pass::First { horizon: second + reach, last: passes, has_kept_pace }
            }
            (Pass::Second { last, is_by_repeat }, true) => {
                self.is_found |= last - second >= if is_by_repeat { 0 } else { LEAST_JUMP_BACK };
                Pass::Second { last: second, is_by_repeat }
            }
            (pass, true) => {
                let is_by_repeat = matches!(pass, Pass::First { last, .. } if last.first - first < LEAST_JUMP_BACK);
                Pass::Second { last: second, is_by_repeat }
            }
        };
    }

    /// Notes any time, as it has been read.
    pub(super) fn note(&mut self, time: i64, before: Option<i64>) {
        self.has_ended = false;
        self.pace = before.map(|before| time - before).filter(|&step| step > 0).unwrap_or(self.pace);
        if let Pass::First { horizon, last, has_kept_pace } = self.pass
            && time > last.second
        {
            self.is_found |= !has_kept_pace || time <= horizon;
            self.pass = Pass::Neither;
        }
    }

    /// To be called after each time, with where that is written. It warns once for each hour that comes twice.
    pub fn warning(&mut self, place: impl FnOnce() -> String) -> Option<String> {
        self.start?;
        self.place.get_or_insert_with(place);
        (self.is_found && !std::mem::replace(&mut self.is_said, true)).then(|| self.spell())?
    }

    /// To be called where the source ends, if only for now.
    pub fn warning_at_end(&mut self) -> Option<String> {
        let is_open = !self.is_said && matches!(self.pass, Pass::First { has_kept_pace: false, .. });
        (is_open && !std::mem::replace(&mut self.has_ended, true)).then(|| self.spell())?
    }

    fn spell(&self) -> Option<String> {
        Some(format!(
            "warning: {}: this time is in the hour that comes twice when clocks go back, and the order of the times \
             from here on does not tell which of the two is meant; write them with an offset, or in UTC",
            self.place.as_ref()?
        ))
    }
}

#[cfg(test)]
mod tests {
    use crate::time::{TimeReader, zone};

    /// The positions that are warned of, among some times of the night in which Berlin's clocks go back.
    fn doubts(times: &str) -> Vec<usize> {
        let mut reader = TimeReader::new(zone("Europe/Berlin").ok(), None);
        let mut warnings = Vec::new();
        for (position, time) in times.split(' ').enumerate() {
            let text = if time.contains('T') { time.to_owned() } else { format!("2026-10-25 {time}") };
            reader.read(&text).unwrap().unwrap();
            warnings.extend(reader.doubt.warning(|| position.to_string()));
        }
        warnings.extend([reader.doubt.warning_at_end(), reader.doubt.warning_at_end()].into_iter().flatten());
        warnings.iter().map(|warning| warning.split(": ").nth(1).unwrap().parse().unwrap()).collect()
    }

    #[test]
    fn an_order_that_tells_the_hour_is_silent() {
        for times in [
            "01:00 02:00 02:00 03:00",
            "02:30 02:50 02:10 03:00",
            "01:30 01:30 02:00 02:00 02:30 02:30 02:00 02:00 02:30 02:30 03:00",
            "01:59 02:00 01:59:59 02:30 02:29 02:59:50 02:00:05 02:59:58 02:00:10 02:30 03:00 02:59:59 03:01",
            "01:58 01:59 2062-10-25T02:00 02:00 02:50 02:10 03:00",
            "01:58 01:59 02:00 02:00 02:01 09:00",
            "01:30 01:45 02:00:02 02:15",
            "00:00 01:00 02:00",
            "01:00 02:00+02:00 02:00+02:00 02:00+01:00 03:00",
            "01:00 03:00",
        ] {
            assert_eq!(doubts(times), [0; 0], "{times}");
        }
    }

    #[test]
    fn an_order_that_does_not_is_warned_of_once() {
        for (times, position) in [
            ("01:00 01:00 02:00 02:00 02:00 02:00 03:00 03:00", 2),
            ("01:00 01:00 02:00 02:00 02:00 02:00", 2),
            ("01:00 01:05 02:00 02:05 02:00 02:05 03:00 03:05", 2),
            ("01:00 02:00 02:00 02:00 02:00 03:00", 1),
            ("02:00 02:00 03:00", 0),
            ("00:00 01:00 02:00 03:00", 2),
            ("01:00 02:30 03:40", 1),
            ("01:00 02:30 09:00", 1),
            ("02:30", 0),
            ("01:55 02:05 02:15 02:25 02:35 02:45 02:55 03:05", 1),
            ("02:30 02:15 02:50 02:10 02:50 02:10 03:00", 0),
            ("02:30 02:00 02:59:30 03:10", 0),
        ] {
            assert_eq!(doubts(times), [position], "{times}");
        }
        assert_eq!(doubts("02:30 04:00 2027-10-31T02:30 2027-10-31T04:00"), [0, 2]);
    }
}
