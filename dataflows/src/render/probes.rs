//! Matches the fresh records of one key with the old ones that are within their [`Band`].
//!
//! Fresh records that differ only in what the band compares give the same result for an old one. So their counts are summed
//! where their bands overlap, and a limit that leaves and arrives again elsewhere matches only what lies between.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::interpreter::Interpreter;
use super::key_join::KeyJoin;
use super::run::{Layout, Records};
use super::topology::SourceId;
use crate::plan::Band;
use crate::values::Value;

/// A fresh record that stands for all those which give the same results at some coordinates of the other side.
pub(super) struct Probe {
    record: usize,
    count: i64,
    pub coordinates: Range<i64>,
}

/// Adds the probes of some records that give the same results. Each has its count and its band, in ascending order.
fn add_sums(members: &[Probe], probes: &mut Vec<Probe>) {
    let (mut opened, mut closed, mut count, mut start) = (0, 0, 0, 0);
    while let Some(closing) = members.get(closed) {
        let opening = members.get(opened).filter(|opening| opening.coordinates.start < closing.coordinates.end);
        let end = opening.map_or(closing.coordinates.end, |opening| opening.coordinates.start);
        let coordinates = start..end.min(Band::NOWHERE);
        if count != 0 && !coordinates.is_empty() {
            // All bands are of one length, so the last one to have opened is still open.
            probes.push(Probe { record: members[opened - 1].record, count, coordinates });
        }
        start = end;
        count += opening.map_or(-closing.count, |opening| opening.count);
        *(if opening.is_some() { &mut opened } else { &mut closed }) += 1;
    }
}

/// The probes of the fresh records, in ascending order of their start. `old` is the layout of the other side, of
/// which some may have no coordinate.
pub(super) fn probes(join: KeyJoin<'_>, band: &Band, fresh: Records<'_>, old: Layout, some_lack: bool) -> Vec<Probe> {
    let (mut probes, mut located) = (Vec::new(), Vec::new());
    for index in 0..fresh.len() {
        let record = fresh.get(index);
        let probe = |coordinates| Probe { record: index, count: fresh.layout.count(record), coordinates };
        match record[join.key].to_count() {
            Band::NOWHERE => probes.push(probe(Value::MIN_INTEGER..Band::NOWHERE + 1)),
            coordinate => {
                located.push(probe(band.around(coordinate, join.fresh_is_left)));
                probes.extend(some_lack.then(|| probe(Band::NOWHERE..Band::NOWHERE + 1)));
            }
        }
    }
    let register = |column: usize| if join.fresh_is_left { column } else { old.width + column - join.key };
    let columns = Vec::from_iter((join.key..fresh.layout.width).filter(|&column| band.is_carried(register(column))));
    let carried = |probe: &Probe| {
        let record = fresh.get(probe.record);
        columns.iter().map(move |&column| record[column])
    };
    located.sort_by(|first, second| carried(first).cmp(carried(second)));
    for members in located.chunk_by(|first, second| carried(first).eq(carried(second))) {
        add_sums(members, &mut probes);
    }
    probes.sort_by_key(|probe| probe.coordinates.start);
    probes
}

/// A probe, with the positions of the old records that it has yet to meet.
#[derive(Clone, Serialize, Deserialize)]
struct Meeting {
    record: usize,
    count: i64,
    old: Range<usize>,
}

/// The matches that are left of some probes.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Meetings {
    fresh_is_left: bool,
    key: usize,
    left_over: Vec<Meeting>,
}

impl Meetings {
    pub(super) fn new(join: KeyJoin<'_>, probes: Vec<Probe>, old: Records<'_>) -> Self {
        let meeting =
            |Probe { record, count, coordinates }| Meeting { record, count, old: old.within(join.key, &coordinates) };
        let left_over = probes.into_iter().rev().map(meeting).filter(|meeting| !meeting.old.is_empty()).collect();
        Self { fresh_is_left: join.fresh_is_left, key: join.key, left_over }
    }

    pub(super) fn matches(&self) -> usize {
        self.left_over.iter().map(|meeting| meeting.old.len()).sum()
    }

    /// Makes about `most` matches. Returns whether those were the last.
    pub(super) fn advance(
        &mut self,
        interpreter: &mut Interpreter,
        fresh: Records<'_>,
        old: Records<'_>,
        most: u64,
    ) -> bool {
        let until = interpreter.matches() + most;
        // The left record fills the first registers, and the right one follows without its key.
        let place = |records: Records<'_>, other: Records<'_>, is_left| match is_left {
            true => (0, 0..records.layout.width),
            false => (other.layout.width, self.key..records.layout.width),
        };
        let (ours, theirs) = (place(fresh, old, self.fresh_is_left), place(old, fresh, !self.fresh_is_left));
        while let Some(meeting) = self.left_over.last_mut() {
            let record = fresh.get(meeting.record);
            interpreter.load(ours.0, &record[ours.1.clone()]);
            for other in meeting.old.by_ref().map(|index| old.get(index)) {
                interpreter.load(theirs.0, &other[theirs.1.clone()]);
                let round = fresh.layout.round(record).max(old.layout.round(other));
                interpreter.run(round, meeting.count * old.layout.count(other));
                if interpreter.matches() >= until {
                    return false;
                }
            }
            self.left_over.pop();
        }
        true
    }

    /// One of `count` shares, which has that part of each meeting.
    fn share(&self, index: usize, count: usize) -> Self {
        let part = |(position, meeting): (usize, &Meeting)| {
            let (turn, old) = ((index + position) % count, &meeting.old);
            let old = old.start + old.len() * turn / count..old.start + old.len() * (turn + 1) / count;
            (!old.is_empty()).then_some(Meeting { old, ..*meeting })
        };
        Self { left_over: self.left_over.iter().enumerate().filter_map(part).collect(), ..*self }
    }
}

/// Meetings with copies of their records, so that any worker can make them.
#[derive(Serialize, Deserialize)]
pub(crate) struct BandPiece {
    pub(super) source: SourceId,
    pub(super) meetings: Meetings,
    fresh: (Vec<Value>, Layout),
    old: (Vec<Value>, Layout),
}

impl BandPiece {
    /// Up to `count` pieces.
    pub(super) fn all(source: SourceId, meetings: &Meetings, sides: [Records<'_>; 2], count: usize) -> Vec<Self> {
        let piece = |meetings| {
            let [fresh, old] = sides.map(|records| (records.words.to_vec(), records.layout));
            Self { source, meetings, fresh, old }
        };
        (0..count).map(|index| meetings.share(index, count)).filter(|share| share.matches() > 0).map(piece).collect()
    }

    pub(super) fn words(&self) -> usize {
        self.fresh.0.len() + self.old.0.len()
    }

    pub(super) fn advance(&mut self, interpreter: &mut Interpreter, most: u64) -> bool {
        self.meetings.advance(interpreter, Records::of(&self.fresh), Records::of(&self.old), most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counts_of_equal_records_are_summed_where_their_bands_overlap() {
        let members = [(0..10, -1), (3..13, 1), (3..13, 2), (20..30, 1)].into_iter().enumerate();
        let members =
            Vec::from_iter(members.map(|(record, (coordinates, count))| Probe { record, count, coordinates }));
        let mut probes = Vec::new();
        add_sums(&members, &mut probes);
        let sums = Vec::from_iter(probes.into_iter().map(|probe| (probe.record, probe.count, probe.coordinates)));
        assert_eq!(sums, [(0, -1, 0..3), (2, 2, 3..10), (2, 3, 10..13), (3, 1, 20..30)]);
    }
}
