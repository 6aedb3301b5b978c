//! `--export`: a gauge for each atom of some patterns that holds.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use prometheus::proto::{Gauge, LabelPair, Metric, MetricFamily, MetricType};

use super::board::Board;
use super::selection::Selection;
use crate::pattern::Pattern;
use crate::run::profiling::metrics::Sampled;
use crate::run::requests::Inbox;
use crate::term::Term;

/// The most atoms that are exported. Each is a series, which Prometheus must keep.
const MOST_ATOMS: usize = 10_000;

fn gauge(labels: impl IntoIterator<Item = (String, String)>, value: f64) -> Metric {
    let pair = |(name, value)| {
        let mut pair = LabelPair::default();
        pair.set_name(name);
        pair.set_value(value);
        pair
    };
    let (mut metric, mut gauge) = (Metric::from_label(labels.into_iter().map(pair).collect()), Gauge::default());
    gauge.set_value(value);
    metric.set_gauge(gauge);
    metric
}

/// `None` without any gauge, as such a family has no text.
fn family(name: &str, help: &str, gauges: Vec<Metric>) -> Option<MetricFamily> {
    let mut family = MetricFamily::default();
    family.set_name(name.into());
    family.set_help(help.into());
    family.set_field_type(MetricType::GAUGE);
    (!gauges.is_empty()).then(|| family.set_metric(gauges)).map(|()| family)
}

/// A string goes without its quotes. To Prometheus an empty label is none, so the empty string keeps them.
fn labels(atom: &str, predicate: &str) -> Vec<(String, String)> {
    let text = |term: &Term| match term {
        Term::String(text) if !text.is_empty() => text.clone(),
        other => other.to_string(),
    };
    let atom = Term::from_spelling(atom);
    let arguments =
        (1..).zip(atom.iter().flat_map(Term::arguments)).map(|(number, it)| (format!("arg{number}"), text(it)));
    [("predicate".into(), predicate.into())].into_iter().chain(arguments).collect()
}

/// Adds the atoms of some patterns to the metrics.
pub(super) fn start(patterns: Vec<Pattern>, inbox: &Inbox, board: &Arc<Board>, metrics: &Sampled) {
    if patterns.is_empty() {
        return;
    }
    let ((sender, receiver), board) = (crossbeam_channel::bounded(1), Arc::clone(board));
    inbox.run(move |desk| {
        let watch = |pattern| (desk.session.watch(pattern).0, Mutex::<Selection>::default());
        let watched = Vec::from_iter(patterns.into_iter().map(watch));
        desk.publish();
        let _ = sender.send(watched);
    });
    let watched = OnceLock::new();
    let families = move || {
        // Until the hidden atoms are known, a scrape waits, as it would otherwise end their alerts.
        let watched = watched.get_or_init(|| receiver.recv().unwrap_or_default());
        let (mut series, mut left_out) = (BTreeSet::new(), 0);
        let Some(view) = board.view() else { return Vec::new() };
        for (pattern, selection) in watched {
            let mut selection = selection.lock();
            selection.follow(&view.current, Some(pattern));
            let room = MOST_ATOMS - series.len();
            series.extend(selection.atoms.iter().take(room).map(|atom| labels(atom, &pattern.signature.name)));
            left_out += selection.atoms.len().saturating_sub(room);
        }
        let atoms = series.into_iter().map(|labels| gauge(labels, 1.0)).collect();
        let left_out = vec![gauge([], left_out as f64)];
        let atoms = family("overground_atom", "An exported atom that holds.", atoms);
        atoms
            .into_iter()
            .chain(family("overground_export_left_out", "The atoms past the limit of the export.", left_out))
            .collect()
    };
    metrics.more.get_or_init(|| Box::new(families));
}
