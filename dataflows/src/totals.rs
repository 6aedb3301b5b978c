//! What an aggregate makes of its elements. The dataflow keeps this for each group, and a reason makes it anew.

use std::cmp::Ordering;
use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;

use crate::plan::{Function, Membership, Summary};
use crate::values::{Symbols, Value};

/// For a mean, the weight `#folded(Sum,Count)` stands for that many elements with that sum.
pub const FOLDED: &str = "#folded";

#[cold]
fn unfolded(weight: Value, symbols: &Symbols) -> Option<[i64; 2]> {
    let [name, sum, count] = symbols.parts(weight)[..] else { return None };
    Some([sum.as_integer()?, count.as_integer()?]).filter(|_| name == symbols.constant(FOLDED, false))
}

/// A value that sorts in the order of terms. Integers need no table.
#[derive(Clone)]
pub(crate) struct Ranked(pub Value, Option<Arc<Symbols>>);

impl Ord for Ranked {
    fn cmp(&self, other: &Self) -> Ordering {
        match self.1.as_ref().or(other.1.as_ref()) {
            Some(symbols) => symbols.compare(self.0, other.0),
            None => self.0.cmp(&other.0),
        }
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ranked {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Ranked {}

/// How many elements have each weight.
type Weights = BTreeMap<Ranked, i64>;

fn add(weights: &mut Weights, weight: Ranked, count: i64) {
    match weights.entry(weight) {
        Entry::Occupied(entry) if *entry.get() == -count => _ = entry.remove(),
        entry => *entry.or_default() += count,
    }
}

pub(crate) fn extremum(function: Function, weights: &Weights) -> Value {
    let best = if function == Function::Min { weights.keys().next() } else { weights.keys().next_back() };
    best.map_or(function.neutral(), |weight| weight.0)
}

pub(crate) fn integer(sum: i128) -> Option<Value> {
    Value::integer(sum.try_into().ok()?)
}

/// Where the value of `#nth` or `#percentile` was last found. Each change moves that by at most one weight, so it is
/// searched for from here.
#[derive(Clone)]
struct Cursor {
    at: Ranked,
    /// How many elements have a lesser weight.
    below: i64,
}

/// The input of a group, summed.
#[derive(Clone, Default)]
pub struct Totals {
    /// The number of settled elements, and of rows that say that the group exists. A group without any has no
    /// result.
    pub(crate) presence: i64,
    /// The bounds on a count or a sum.
    pub(crate) least: i128,
    pub(crate) greatest: i128,
    pub(crate) possible: Weights,
    pub(crate) certain: Weights,
    cursor: Option<Box<Cursor>>,
}

impl Totals {
    /// Adds `count` elements whose tuple starts with `first`, or with a negative count takes them away.
    #[inline]
    pub fn add(
        &mut self,
        (function, summary): (Function, Summary),
        (first, membership): (Value, Membership),
        count: i64,
        symbols: &Arc<Symbols>,
    ) {
        let (picks, is_possible) = (function.picks(), membership == Membership::Possible);
        let is_unfit =
            if picks { first == Value::PADDING } else { function.is_statistic() && first.as_integer().is_none() };
        // A statistic depends on how many elements it has, so those that it cannot use do not count.
        if matches!(membership, Membership::Group | Membership::Settled) && !(is_unfit && function.is_statistic()) {
            self.presence += count;
        }
        if is_unfit
            && function == Function::Average
            && let Some([sum, elements]) = unfolded(first, symbols)
        {
            self.presence += elements * count;
            self.least += i128::from(sum) * i128::from(count);
        }
        if membership == Membership::Group || is_unfit {
            return;
        }
        let weight = function.weight(first);
        if picks || summary == Summary::Values {
            let weight = if picks { first } else { Value::count(weight) };
            let ranked = Ranked(weight, weight.as_integer().is_none().then(|| Arc::clone(symbols)));
            if let Some(cursor) = self.cursor.as_mut().filter(|cursor| ranked < cursor.at) {
                cursor.below += count;
            }
            add(if is_possible { &mut self.possible } else { &mut self.certain }, ranked, count);
        }
        if !picks {
            // A possible element moves one bound outwards; its being certain moves the other in.
            let moves_greatest = (weight > 0) == is_possible && membership != Membership::Settled;
            let bound = if moves_greatest { &mut self.greatest } else { &mut self.least };
            *bound += i128::from(weight) * i128::from(count);
        }
    }

    /// The value over settled elements. `None` if a statistic has none, or if a sum is no integer of the language.
    pub fn value(&mut self, function: Function) -> Option<Value> {
        let count = self.presence;
        match function {
            Function::Count | Function::Sum | Function::SumPositive => integer(self.least),
            Function::Min | Function::Max => Some(extremum(function, &self.certain)),
            Function::Average => integer(self.least.checked_div(count.into())?),
            Function::Nth(position) => self.nth(if position < 0 { count + 1 + position } else { position }),
            Function::Percentile(percent) => self.nth((count * percent + 99) / 100),
        }
    }

    /// The weight at a position in ascending order, from 1.
    fn nth(&mut self, position: i64) -> Option<Value> {
        if !(1..=self.presence).contains(&position) {
            return None;
        }
        let least = self.certain.keys().next()?;
        let Cursor { at, below } =
            &mut **self.cursor.get_or_insert_with(|| Box::new(Cursor { at: least.clone(), below: 0 }));
        let (weight, _) = if position <= *below {
            self.certain.range(..&*at).rev().find(|&(_, count)| {
                *below -= count;
                *below < position
            })?
        } else {
            self.certain.range(&*at..).find(|&(_, count)| {
                let is_reached = *below + count >= position;
                *below += if is_reached { 0 } else { *count };
                is_reached
            })?
        };
        at.clone_from(weight);
        Some(at.0)
    }

    /// The values that it holds on to.
    pub(crate) fn weights(&self) -> impl Iterator<Item = Value> {
        let cursor = self.cursor.iter().map(|cursor| &cursor.at);
        self.possible.keys().chain(self.certain.keys()).chain(cursor).map(|weight| weight.0)
    }

    pub(crate) fn is_zero(&self) -> bool {
        (self.presence, self.least, self.greatest) == (0, 0, 0) && self.possible.is_empty() && self.certain.is_empty()
    }

    pub(crate) fn include(&mut self, other: &Self) {
        self.cursor = None;
        self.presence += other.presence;
        self.least += other.least;
        self.greatest += other.greatest;
        for (ours, theirs) in [(&mut self.possible, &other.possible), (&mut self.certain, &other.certain)] {
            for (weight, &count) in theirs {
                add(ours, weight.clone(), count);
            }
        }
    }
}
