//! Aggregates by group. A change updates running sums or an ordered map; no group is rescanned.

use std::cmp::Ordering;
use std::sync::Arc;

use hashbrown::HashSet;
use smallvec::{SmallVec, smallvec};

use super::history::{DueKeys, History, Keys};
use crate::control::{Control, MeterId, Tally};
use crate::plan::{Function, Membership, Summary};
use crate::render::time::Round;
use crate::rows::{Changes, RowMap, Slot};
use crate::totals::{Totals, extremum, integer};
use crate::values::{LiveValues, Symbols, Value};

/// Rows of output, each with its count: the columns after the key. Only [`Summary::Bounds`] uses the second
/// column.
type Results = SmallVec<[([Value; 2], i64); 1]>;

pub(super) type GroupHistory = History<Totals, Results>;

pub(super) struct Aggregate {
    function: Function,
    summary: Summary,
    groups: RowMap<GroupHistory>,
    symbols: Arc<Symbols>,
    control: Arc<Control>,
    meter: MeterId,
}

impl Aggregate {
    pub fn new(
        function: Function,
        key: usize,
        summary: Summary,
        symbols: Arc<Symbols>,
        control: Arc<Control>,
        meter: MeterId,
    ) -> Self {
        Self { function, summary, groups: RowMap::new(key), symbols, control, meter }
    }

    fn results(&self, totals: &mut Totals) -> Results {
        if totals.presence <= 0 {
            return Results::new();
        }
        let pair = |first, second| smallvec![([first, second], 1)];
        let single = |value| ([value, Value::ZERO], 1);
        if self.summary == Summary::Value {
            let overflow = (!self.function.is_statistic()).then_some(Value::FAULTY);
            return totals.value(self.function).or(overflow).into_iter().map(single).collect();
        }
        if self.function.is_extremum() {
            let minimum = self.function == Function::Min;
            let [worst, ideal] = [&totals.certain, &totals.possible].map(|weights| extremum(self.function, weights));
            let improves = |weight: &Value| {
                self.symbols.compare(*weight, worst) == if minimum { Ordering::Less } else { Ordering::Greater }
            };
            return match self.summary {
                Summary::Bounds if minimum => pair(ideal, worst),
                Summary::Bounds => pair(worst, ideal),
                _ => {
                    totals.possible.keys().map(|weight| weight.0).filter(improves).chain([worst]).map(single).collect()
                }
            };
        }
        match self.summary {
            Summary::Bounds => pair(
                integer(totals.least).unwrap_or(Value::INFIMUM),
                integer(totals.greatest).unwrap_or(Value::SUPREMUM),
            ),
            _ => {
                let values: HashSet<_> =
                    self.sums(totals).into_iter().map(|sum| integer(sum).unwrap_or(Value::FAULTY)).collect();
                values.into_iter().map(single).collect()
            }
        }
    }

    /// The sum of the certain elements with each subset of the others.
    fn sums(&self, totals: &Totals) -> Vec<i128> {
        let mut sums = vec![totals.least];
        for (weight, &possible) in &totals.possible {
            let mut left = possible - totals.certain.get(weight).copied().unwrap_or(0);
            // Equal weights are added 1, 2, 4, ... at a time, as subsets of those make up any number of them.
            let mut at_once = 1;
            while left > 0 && self.control.stopped().is_none() {
                let taken = at_once.min(left);
                let step = i128::from(weight.0.to_count().abs()) * i128::from(taken);
                let known = sums.len();
                sums.extend_from_within(..);
                for sum in &mut sums[known..] {
                    *sum += step;
                }
                sums.sort();
                sums.dedup();
                self.control.charge(self.meter, Tally { matches: known as u64, ..Tally::default() });
                (left, at_once) = (left - taken, at_once * 2);
            }
        }
        sums
    }

    /// The number of groups.
    pub fn len(&self) -> usize {
        self.groups.len()
    }

    pub fn drain(self, take: impl FnMut(&[Value], GroupHistory)) {
        self.groups.drain(take);
    }

    /// Takes over a group from another table, and makes it due in the same rounds.
    pub fn insert(&mut self, key: &[Value], history: GroupHistory, due_keys: &mut DueKeys) {
        let (slot, _) = self.groups.entry(key);
        history.requeue(slot, due_keys);
        self.groups[slot] = history;
    }

    pub fn absorb(&mut self, changes: &Changes, round: Round, due: &mut Keys) {
        let key = self.groups.width();
        for (row, count) in changes.iter() {
            let (slot, _) = self.groups.entry(&row[..key]);
            let (element, totals) =
                ((row[key], Membership::of(row[key + 1])), self.groups[slot].change_input(round, slot, due));
            totals.add((self.function, self.summary), element, count, &self.symbols);
        }
    }

    /// Emits the changes that make the group's output right up to this round, and makes it due in its next
    /// round.
    pub fn correct(&mut self, slot: Slot, round: Round, output: &mut Changes, due_keys: &mut DueKeys) {
        let position = self.groups[slot].position(round);
        let entries = self.groups[slot].entries_mut();
        debug_assert_eq!(entries[position].round(), round, "a group is due only in a round for which it has an entry");
        // The totals of the first round are used in place, as a copy would cost as much as the group is large.
        let mut totals = if position == 0 { std::mem::take(&mut entries[0].input) } else { entries[0].input.clone() };
        for entry in entries[..=position].iter().skip(1) {
            totals.include(&entry.input);
        }
        let mut results = self.results(&mut totals);
        if position == 0 {
            self.groups[slot].entries_mut()[0].input = totals;
        }
        let entries = self.groups[slot].entries();
        subtract(&mut results, entries[..position].iter().flat_map(|entry| &entry.output));
        let mut change = results.clone();
        subtract(&mut change, entries[position].output.iter());
        let (key, columns) = (self.groups.row(slot), self.width() - self.groups.width());
        for (result, count) in change {
            output.push_columns(key.iter().chain(&result[..columns]).copied(), count);
        }
        let history = &mut self.groups[slot];
        let entries = history.entries_mut();
        entries[position].output = results;
        entries[position].set_corrected();
        if let Some(next) = entries.get_mut(position + 1) {
            next.make_due(slot, due_keys);
        }
        if entries[position].input.is_zero() && entries[position].output.is_empty() {
            history.remove(position);
        }
        if history.entries().is_empty() {
            self.groups.remove(slot);
        }
    }

    pub fn width(&self) -> usize {
        self.groups.width() + if self.summary == Summary::Bounds { 2 } else { 1 }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.groups.keep_alive(live);
        for entry in self.groups.slots().flat_map(|slot| self.groups[slot].entries()) {
            for weight in entry.input.weights() {
                live.keep(&[weight]);
            }
            for (result, _) in &entry.output {
                live.keep(result);
            }
        }
    }
}

fn subtract<'a>(results: &mut Results, others: impl Iterator<Item = &'a ([Value; 2], i64)>) {
    results.extend(others.map(|&(result, count)| (result, -count)));
    results.sort_unstable();
    results.dedup_by(|next, kept| {
        let same = next.0 == kept.0;
        if same {
            kept.1 += next.1;
        }
        same
    });
    results.retain(|(_, count)| *count != 0);
}
