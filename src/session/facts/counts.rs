//! How often each atom is in a window, as facts.

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::RowMap;
use overground_dataflows::values::Value;
use smallvec::SmallVec;

use super::tables::Facts;
use crate::compile::lookback::Measure;

/// A count for each atom, and the facts that follow from the counts.
pub(super) struct AtomCounts {
    pub predicate: PredicateId,
    pub measure: Measure,
    pub counts: RowMap<i64>,
    /// Set while the window is empty. The count of runs would then claim that an atom which spans the window has held
    /// in it, so its facts are withheld.
    is_withheld: bool,
}

impl AtomCounts {
    /// Under [`Measure::Times`], a row has a time after the atom's `arity` arguments.
    pub fn new(predicate: PredicateId, measure: Measure, arity: usize) -> Self {
        Self {
            predicate,
            measure,
            counts: RowMap::new(arity + usize::from(measure == Measure::Times)),
            is_withheld: false,
        }
    }

    pub fn withhold(&mut self, is_withheld: bool, facts: &mut Facts) {
        if std::mem::replace(&mut self.is_withheld, is_withheld) != is_withheld {
            for slot in self.counts.slots().filter(|&slot| self.counts[slot] > 0) {
                facts.fix(self.predicate, self.counts.row(slot), !is_withheld);
            }
        }
    }

    /// Adds `step`, which is 1 or -1, to an atom's count.
    pub fn add(&mut self, row: &[Value], step: i64, facts: &mut Facts) {
        let (slot, _) = self.counts.entry(row);
        let (old, new) = (self.counts[slot], self.counts[slot] + step);
        self.counts[slot] = new;
        if new == 0 {
            self.counts.remove(slot);
        }
        let predicate = self.predicate;
        let mut fix_with = |number: i64, holds: bool| {
            let row: SmallVec<[Value; 8]> = row.iter().copied().chain([Value::count(number)]).collect();
            facts.fix(predicate, &row, holds);
        };
        match self.measure {
            Measure::Count => {
                if old > 0 {
                    fix_with(old, false);
                }
                if new > 0 {
                    fix_with(new, true);
                }
            }
            Measure::AtLeast(asked) => {
                if old.max(new) > 0 && asked.is_none_or(|asked| (asked - 1..=asked).contains(&old.max(new))) {
                    fix_with(old.max(new), step > 0);
                }
            }
            Measure::Some | Measure::All | Measure::Times if (old > 0) != (new > 0) && !self.is_withheld => {
                facts.fix(predicate, row, new > 0)
            }
            Measure::Some | Measure::All | Measure::Times => {}
        }
    }
}
