//! Checks that the records of a partition which are skipped for their offsets are those that have counted.
//!
//! A second topic, or one that was made anew, has old offsets too. Only the first and the last record are remembered.
//! So a stretch of skipped records is in doubt unless it ends with the last.

use crate::input::bookmark::{Sample, Samples};
use crate::input::logs::Entry;
use crate::input::shot::Base;

#[derive(Default)]
pub(super) struct Repeats {
    /// Of all records that have been read, and of those that a later run will know of.
    of_read: Option<Samples>,
    pub of_taken: Option<Samples>,
    /// Whether records have been skipped since the last new one, and have not got as far as that.
    is_unproven: bool,
    /// Whether records have counted of which no samples are known.
    lacks_start: bool,
}

/// Only what the rules get of a record is hashed, as the rest may name the broker that has served it.
pub(super) fn sample_of(entry: &Entry, offset: i64, time: Option<i64>) -> Sample {
    let seed = time.unwrap_or_default() as u64;
    (offset, if let Base::Record(events) = &entry.shot.base { events.hash(seed) } else { 0 })
}

fn add(samples: &mut Option<Samples>, sample: Sample, time: Option<i64>, (options, is_from_start): (u64, bool)) {
    let samples = samples.get_or_insert(Samples { options, is_from_start, first: sample, last: sample, time });
    samples.last = samples.last.max(sample);
    samples.time = samples.time.max(time);
}

impl Repeats {
    pub fn new(stored: Option<Samples>) -> Self {
        Self { of_read: stored, of_taken: stored, is_unproven: false, lacks_start: stored.is_none() }
    }

    /// Takes in a record as it is read. Returns why the skipped ones may be new, if this one shows that.
    pub fn check(&mut self, sample: Sample, time: Option<i64>, is_skipped: bool, options: u64) -> Option<&'static str> {
        let Some(known) = self.of_read.filter(|known| sample.0 <= known.last.0) else {
            if !is_skipped {
                add(&mut self.of_read, sample, time, (options, !self.lacks_start));
            }
            let doubt = self.check_end();
            self.is_unproven = false;
            return doubt;
        };
        if [known.first, known.last].iter().any(|other| other.0 == sample.0 && *other != sample) {
            return Some("this one differs from the record that had its offset");
        }
        if time > known.time && known.is_from_start {
            return Some("this one is later than any that has");
        }
        self.is_unproven = (self.is_unproven || is_skipped) && sample != known.last;
        (sample.0 < known.first.0 && known.is_from_start).then_some("this one comes before the first that was read")
    }

    /// Why the records that have just been skipped may be new, if no further one of them comes.
    pub fn check_end(&self) -> Option<&'static str> {
        self.is_unproven.then_some("nothing shows that they are the same records")
    }

    pub fn note_taken(&mut self, sample: Sample, time: Option<i64>, options: u64) {
        add(&mut self.of_taken, sample, time, (options, !self.lacks_start));
    }
}
