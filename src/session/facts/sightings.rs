//! When the atoms of a `last` or a `session` have held, and the flat queue in which each key has that.

use overground_dataflows::values::Value;
use smallvec::SmallVec;

use super::clock::Stamp;
use crate::reasons::Row;

/// An atom held at a time point.
#[derive(Clone, Copy)]
pub(in crate::session) struct Sighting<R = Row> {
    pub row: R,
    pub stamp: Stamp,
    /// The number of that point among the occurrences of its key. Only differences between these have a meaning.
    pub occurrence: i64,
    /// Whether it also held at the point before, which has no sighting.
    pub is_cut: bool,
}

/// All that a window knows of the time points that it has taken, for a state folder.
pub(in crate::session) struct Sightings {
    /// Windows of one name are about the same occurrences of the same atoms.
    pub name: String,
    /// The `N` of `last`, or the gap of a session.
    pub length: i64,
    /// Whether no point of a run is left out.
    pub is_whole: bool,
    /// The first time point that it has not taken.
    pub next: i64,
    pub all: Vec<Sighting>,
}

impl Sighting {
    pub(super) fn borrowed(&self) -> Sighting<&[Value]> {
        Sighting { row: &self.row, stamp: self.stamp, occurrence: self.occurrence, is_cut: self.is_cut }
    }
}

impl Sighting<&[Value]> {
    pub(super) fn owned(self) -> Sighting {
        Sighting { row: self.row.into(), stamp: self.stamp, occurrence: self.occurrence, is_cut: self.is_cut }
    }
}

/// The words after an atom's arguments: its point, its time, and its occurrence with whether it is cut.
const FURTHER_WORDS: usize = 3;

/// Sightings of one predicate. Two of a narrow one need no allocation, and lie beside the rest of their key.
#[derive(Default)]
pub(super) struct Queue {
    words: SmallVec<[Value; 8]>,
    /// How many words at the front have left, and how many a sighting has.
    start: u32,
    stride: u32,
}

impl Queue {
    #[inline]
    fn read(words: &[Value]) -> Sighting<&[Value]> {
        let (row, [point, time, occurrence]) = words.split_last_chunk::<FURTHER_WORDS>().expect("`push` writes these");
        let (stamp, occurrence) = (Stamp { point: point.to_count(), time: time.as_integer() }, occurrence.to_count());
        Sighting { row, stamp, occurrence: occurrence >> 1, is_cut: occurrence & 1 == 1 }
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Sighting<&[Value]>> + ExactSizeIterator {
        self.words[self.start as usize..].chunks_exact(self.stride.max(1) as usize).map(Self::read)
    }

    #[inline]
    pub fn get(&self, position: u32) -> Option<Sighting<&[Value]>> {
        let start = self.start as usize + position as usize * self.stride as usize;
        (start < self.words.len()).then(|| Self::read(&self.words[start..][..self.stride as usize]))
    }

    #[inline]
    pub fn last(&self) -> Option<Sighting<&[Value]>> {
        (!self.words.is_empty()).then(|| Self::read(&self.words[self.words.len() - self.stride as usize..]))
    }

    #[inline]
    pub fn push(&mut self, Sighting { row, stamp, occurrence, is_cut }: Sighting<&[Value]>) {
        self.stride = (row.len() + FURTHER_WORDS) as u32;
        let time = stamp.time.map_or(Value::PADDING, Value::count);
        let further = [Value::count(stamp.point), time, Value::count(occurrence << 1 | i64::from(is_cut))];
        self.words.extend(row.iter().copied().chain(further));
    }

    /// There must be a first sighting.
    #[inline]
    pub fn drop_first(&mut self) {
        self.start += self.stride;
        if 2 * self.start as usize >= self.words.len() {
            self.words.drain(..std::mem::take(&mut self.start) as usize);
        }
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.start = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sightings_leave_a_queue_as_they_came() {
        let (mut queue, row) = (Queue::default(), [Value::count(7)]);
        let cases = [(0, None, -3, true), (5, Some(-9), 0, false), (6, Some(4), 2, true)];
        for (point, time, occurrence, is_cut) in cases {
            queue.push(Sighting { row: &row, stamp: Stamp { point, time }, occurrence, is_cut });
        }
        for left in 0..cases.len() {
            let told = |it: Sighting<&[Value]>| (it.stamp.point, it.stamp.time, it.occurrence, it.is_cut);
            assert_eq!(Vec::from_iter(queue.iter().map(told)), cases[left..]);
            assert_eq!([queue.get(0), queue.last()].map(|it| it.map(told)), [Some(cases[left]), Some(cases[2])]);
            queue.drop_first();
        }
        assert!(queue.get(0).is_none() && queue.last().is_none());
    }
}
