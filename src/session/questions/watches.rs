//! Looks up, after each shot, the hidden atoms that someone is watching.

use std::sync::{Arc, Weak};

use hashbrown::HashSet;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::LiveValues;

use super::atoms::ShotAtoms;
use crate::atoms::{Atoms, Texts};
use crate::pattern::Pattern;
use crate::reasons::{AnswerAtoms, Row};
use crate::setup::Setup;

/// The atoms that a watch has found last, as rows of a predicate and as text. Only the rows that differ are spelled.
#[derive(Default)]
struct Found {
    predicate: PredicateId,
    rows: HashSet<Row>,
    atoms: Atoms,
}

/// A watch ends when its pattern is dropped.
#[derive(Default)]
pub(in crate::session) struct Watches(Vec<(Weak<Pattern>, Found)>);

fn is_watched(pattern: &Pattern, setup: &Setup) -> bool {
    setup.checked.hides(&pattern.signature) && setup.obstacle_to_reasons().is_none()
}

impl Watches {
    pub fn add(&mut self, pattern: Pattern) -> Arc<Pattern> {
        self.0.retain(|(pattern, _)| pattern.strong_count() > 0);
        let known = self.0.iter().filter_map(|(known, _)| known.upgrade()).find(|known| known.text == pattern.text);
        known.unwrap_or_else(|| {
            let pattern = Arc::new(pattern);
            self.0.push((Arc::downgrade(&pattern), Found::default()));
            pattern
        })
    }

    /// Whether any needs the engine.
    pub fn are_active(&self, setup: &Setup) -> bool {
        self.0.iter().filter_map(|(pattern, _)| pattern.upgrade()).any(|pattern| is_watched(&pattern, setup))
    }

    /// As [`Current::hidden`](crate::reply::Current::hidden).
    pub fn look(&mut self, mut atoms: ShotAtoms<'_>) -> Vec<(String, Atoms)> {
        let setup = atoms.setup;
        self.0.retain(|(pattern, _)| pattern.strong_count() > 0);
        let look = |(pattern, found): &mut (Weak<Pattern>, Found)| {
            let pattern = pattern.upgrade().filter(|pattern| is_watched(pattern, setup))?;
            let own = setup.lowered.signatures.get(&pattern.signature);
            let columns = pattern.columns().map(|term| term.and_then(|term| term.intern(&setup.symbols).ok()));
            let (predicate, columns) = own.map_or((setup.resolver.stray, vec![None]), |&id| (id, columns.collect()));
            if found.predicate != predicate {
                *found = Found { predicate, ..Found::default() };
            }
            let (mut rows, mut edits) = (HashSet::with_capacity(found.rows.len()), Texts::default());
            atoms.find(predicate, &columns, &mut |row, _| _ = rows.insert(Row::from(row)));
            let changes =
                rows.difference(&found.rows).map(|it| (it, 1)).chain(found.rows.difference(&rows).map(|it| (it, -1)));
            for (row, count) in changes {
                edits.push(count, |out| {
                    setup.lowered.predicates()[predicate.index()].write_shown(row, &setup.symbols, out)
                });
            }
            found.atoms.apply(&edits);
            found.rows = rows;
            Some((pattern.text.clone(), found.atoms.clone()))
        };
        self.0.iter_mut().filter_map(look).collect()
    }

    /// Must be called when the symbols are replaced.
    pub fn forget(&mut self) {
        self.0.iter_mut().for_each(|(_, found)| *found = Found::default());
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.0.iter().flat_map(|(_, found)| &found.rows).for_each(|row| live.keep(row));
    }
}
