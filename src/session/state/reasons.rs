//! Reasons and conflicts as they are stored. Changing a type here makes a new format, and a new variant goes at the end.

use serde::{Deserialize, Serialize};

use crate::reply::{BrokenRule, FailedRule, Reason, ReasonKind, Why};

/// The facts, the rules, the assumptions, and whether all are needed. A rule has its place, its text, its instances, and
/// whether those are cut.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredWhy(Vec<String>, Vec<(String, String, Vec<String>, bool)>, Vec<String>, bool);

#[derive(Serialize, Deserialize)]
pub(super) struct StoredReason {
    subject: String,
    holds: bool,
    kind: StoredKind,
    because: Vec<StoredReason>,
    cut: bool,
}

#[derive(Serialize, Deserialize)]
enum StoredKind {
    Mention,
    Fact,
    Rule(String, String),
    Choice(String, String),
    /// For each rule: its place, the literal that fails, and what is known of that.
    Underived(Vec<(String, String, Vec<StoredReason>)>),
    Aggregate(String),
    Condition,
    Window(Vec<i64>),
    Folded(i64),
}

/// The event times of each window in some reasons, with each window before what it rests on.
pub(super) type EventTimes = Vec<Vec<Option<i64>>>;

impl From<Why> for StoredWhy {
    fn from(Why { facts, rules, assumptions, minimal }: Why) -> Self {
        let rule = |BrokenRule { at, text, instances, cut }| (at, text, instances, cut);
        Self(facts, rules.into_iter().map(rule).collect(), assumptions, minimal)
    }
}

impl From<StoredWhy> for Why {
    fn from(StoredWhy(facts, rules, assumptions, minimal): StoredWhy) -> Self {
        let rule = |(at, text, instances, cut)| BrokenRule { at, text, instances, cut };
        Self { facts, rules: rules.into_iter().map(rule).collect(), assumptions, minimal }
    }
}

pub(super) fn store(reasons: Vec<Reason>, all_times: &mut EventTimes) -> Vec<StoredReason> {
    let store_one = |Reason { subject, holds, kind, because, cut, event_times }| {
        let kind = match kind {
            ReasonKind::Mention => StoredKind::Mention,
            ReasonKind::Fact => StoredKind::Fact,
            ReasonKind::Rule { at, instance } => StoredKind::Rule(at, instance),
            ReasonKind::Choice { at, instance } => StoredKind::Choice(at, instance),
            ReasonKind::Underived { rules } => {
                let rule = |FailedRule { at, fails, because }| (at, fails, store(because, all_times));
                StoredKind::Underived(rules.into_iter().map(rule).collect())
            }
            ReasonKind::Aggregate { value } => StoredKind::Aggregate(value),
            ReasonKind::Condition => StoredKind::Condition,
            ReasonKind::Folded { events } => StoredKind::Folded(events),
            ReasonKind::Window { times } => {
                all_times.push(event_times);
                StoredKind::Window(times)
            }
        };
        StoredReason { subject, holds, kind, because: store(because, all_times), cut }
    };
    reasons.into_iter().map(store_one).collect()
}

pub(super) fn restore(
    reasons: Vec<StoredReason>,
    all_times: &mut <EventTimes as IntoIterator>::IntoIter,
) -> Vec<Reason> {
    let restore_one = |StoredReason { subject, holds, kind, because, cut }| {
        let event_times = matches!(kind, StoredKind::Window(_)).then(|| all_times.next()).flatten().unwrap_or_default();
        let kind = match kind {
            StoredKind::Mention => ReasonKind::Mention,
            StoredKind::Fact => ReasonKind::Fact,
            StoredKind::Rule(at, instance) => ReasonKind::Rule { at, instance },
            StoredKind::Choice(at, instance) => ReasonKind::Choice { at, instance },
            StoredKind::Underived(rules) => {
                let rule = |(at, fails, because)| FailedRule { at, fails, because: restore(because, all_times) };
                ReasonKind::Underived { rules: rules.into_iter().map(rule).collect() }
            }
            StoredKind::Aggregate(value) => ReasonKind::Aggregate { value },
            StoredKind::Condition => ReasonKind::Condition,
            StoredKind::Folded(events) => ReasonKind::Folded { events },
            StoredKind::Window(times) => ReasonKind::Window { times },
        };
        Reason { subject, holds, kind, because: restore(because, all_times), cut, event_times }
    };
    reasons.into_iter().map(restore_one).collect()
}
