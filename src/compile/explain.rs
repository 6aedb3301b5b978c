//! What the compiler made of a program, for people.

use std::collections::BTreeSet;
use std::fmt::Write;

use overground_dataflows::plan::{PredicateId, Retained, Summary};

use super::lookback::{Distances, Lookback, Measure, Reach};
use super::plan::{Access, Explained, Planned, ReadMode, View};
use super::{Checked, Lowered};

pub(crate) fn explain(checked: &Checked, lowered: &Lowered, planned: &Planned) -> String {
    let rules = &lowered.rules;
    let signature = |id: PredicateId| format!("{}/{}", rules[id].name, rules[id].arity);
    let retained: BTreeSet<_> = planned.plan.retained().collect();
    let mut text = String::new();
    let mut list = |title: &str, belongs: &dyn Fn(PredicateId) -> bool| {
        let names: BTreeSet<_> = rules.ids().filter(|&id| belongs(id)).map(signature).collect();
        let names = if names.is_empty() { "none".to_owned() } else { Vec::from_iter(names).join(", ") };
        let _ = writeln!(text, "{title}\n  {names}\n");
    };
    let own = |id| !rules[id].is_internal();
    list("Settled predicates (the facts alone decide them)", &|id| own(id) && rules[id].settled);
    list("Open predicates (their rules are ground, and go to the solver)", &|id| own(id) && !rules[id].settled);
    list("Open predicates that read the current shot only (overgrounding them is unsafe)", &|id| {
        own(id) && !rules[id].settled && lowered.exact[id.index()]
    });
    list("Facts that may be retained", &|id| retained.contains(&id));
    if !checked.lookbacks.windows.is_empty() {
        text.push_str("Windows (the changes to an atom are kept for as long as its farthest window reaches)\n");
        for window in &checked.lookbacks.windows {
            let _ = writeln!(text, "  {}", describe_window(window, signature));
        }
        text.push('\n');
    }
    text.push_str("Join plans (names with # are the compiler's own)\n");
    let mut orders = Vec::from_iter(planned.orders.iter().map(|it| (rules.rules[it.rule].statement, it)));
    orders.sort_by_key(|&(statement, it)| (statement, it.rule));
    for same in orders.chunk_by(|left, right| left.0 == right.0) {
        let (place, source) = checked.describe(same[0].0);
        let _ = writeln!(text, "  {place}: {source}");
        for &(_, &Explained { rule, ref order, is_delta }) in same {
            let heads: Vec<_> = rules.rules[rule].heads.iter().map(|head| signature(head.predicate)).collect();
            let steps: Vec<_> = order
                .iter()
                .map(|access| access.as_ref().map_or("an interval or a call".into(), |access| step(access, signature)))
                .collect();
            let heads = if heads.is_empty() { "constraint".into() } else { heads.join(" | ") };
            let _ = writeln!(
                text,
                "    {heads} <- {}{}",
                if steps.is_empty() { "nothing".into() } else { steps.join(", then ") },
                if is_delta { ", as a delta join" } else { "" }
            );
        }
    }
    text
}

fn describe_window(window: &Lookback, signature: impl Fn(PredicateId) -> String) -> String {
    let kept = match window.measure {
        Measure::Some => "the atoms that held at some point",
        Measure::All => "the atoms that held at every point",
        Measure::Count => "how often each atom held",
        Measure::AtLeast(Some(_)) => "the atoms that held often enough",
        Measure::AtLeast(None) => "each count that an atom has reached",
        Measure::Times => "the times at which each atom held",
    };
    let reach = match &window.reach {
        Reach::Distances(Distances { ranges, timed }) => {
            let ranges = Vec::from_iter(ranges.iter().map(|range| format!("{} to {}", range.start(), range.end())));
            format!("{} {} back", ranges.join(", "), if *timed { "ms" } else { "time points" })
        }
        other => other.to_string(),
    };
    let keys = if window.oldest.is_some() { ", for every key that it has ever seen" } else { "" };
    let folds = if window.folding.is_some() { ", or running values in their place" } else { "" };
    format!("{}, {reach}: {} keeps {kept}{keys}{folds}", signature(window.predicate), signature(window.facts))
}

fn step(access: &Access, signature: impl Fn(PredicateId) -> String) -> String {
    let view = match access.view {
        View::Stated(_) | View::Settled(_) => "",
        View::Retained(_, Retained::Recent) => "retained ",
        View::Retained(_, Retained::Steady) => "steady ",
        View::Possible(_) => "possible ",
        View::Certain(_) => "certain ",
        View::Summary(_, Summary::Value) => "the value over ",
        View::Summary(_, Summary::Values) => "the values over ",
        View::Summary(_, Summary::Bounds) => "the bounds over ",
    };
    format!(
        "{}{view}{}",
        if access.read_mode == ReadMode::Absent { "not " } else { "" },
        signature(access.view.predicate())
    )
}
