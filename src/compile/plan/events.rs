//! Plans the windows over predicates that have had only events.
//!
//! The session puts the present events into the facts of such a window, so its rules add nothing to those. If a column
//! numbers the events, the facts are a set already, and that column is their key. Those of `last 1` are a set too.
//!
//! The plan takes for granted that this goes on. The session checks it in each shot, and plans anew if it does not.

use std::collections::BTreeMap;

use overground_dataflows::plan::{Finish, PredicateId, Source};

use super::order::{OnlyEvents, Size};
use crate::compile::Lowered;
use crate::compile::lookback::{Lookback, Lookbacks, Occurrences, Owner, Reach};

pub(crate) struct EventWindow {
    pub lookback: Lookback,
    pub events: OnlyEvents,
    pub rows: f64,
}

/// By the predicate of its literal.
pub(crate) type EventWindows = BTreeMap<PredicateId, EventWindow>;

impl EventWindow {
    /// Where its rows come from, and what is made of them.
    pub(super) fn relation(&self) -> (Vec<Source>, Finish) {
        let has_one_point = matches!(self.lookback.reach, Reach::Keyed { occurrences: Occurrences::Last(1), .. });
        let finish = if self.events.serial.is_some() || has_one_point { Finish::Keep } else { Finish::Distinct };
        (facts_of(&self.lookback).map(Source::Input).collect(), finish)
    }
}

fn facts_of(lookback: &Lookback) -> impl Iterator<Item = PredicateId> {
    [lookback.facts].into_iter().chain(lookback.oldest.map(|oldest| oldest.facts))
}

/// The windows with more than `few_rows`. For the others, the gain is not worth the risk of a new plan.
pub(crate) fn event_windows(
    lookbacks: &Lookbacks,
    program: &Lowered,
    stated: &[Size],
    few_rows: usize,
) -> EventWindows {
    let window = |lookback: &Lookback| {
        let events = stated.get(lookback.predicate.index())?.only_events?;
        let rows = facts_of(lookback).map(|facts| stated[facts.index()].rows).sum();
        let suits =
            lookbacks.of_events.contains(&lookback.predicate) && lookback.is_bag() && lookback.owner == Owner::Rule;
        (suits && program.rules[lookback.literal].settled && rows > few_rows as f64)
            .then(|| (lookback.literal, EventWindow { lookback: lookback.clone(), events, rows }))
    };
    lookbacks.windows.iter().filter_map(window).collect()
}
