//! Finds the atoms that a shot asks about, and gives their reasons.

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::{PredicateId, Role};
use overground_dataflows::values::Value;

use super::atoms::{ShotAtoms, term_of};
use crate::atoms::Atoms;
use crate::input::{Asked, Target};
use crate::reasons::{Explainer, GroundAtom};
use crate::reply::{Answer, Reason, ReasonKind};
use crate::setup::Setup;
use crate::syntax::with_deep_stack;
use crate::term::Term;

/// The most atoms that one pattern stands for.
const MOST_MATCHES: usize = 1000;

/// By pattern: the atoms that it matched.
type Matched = HashMap<(PredicateId, String), HashSet<String>>;

/// Answers a shot's questions. Where replies give changes, it also tracks which matches of a pattern are new.
#[derive(Default)]
pub(in crate::session) struct Asker {
    /// Only for patterns over predicates that are not shown: their matches in the last answer, and in the current shot.
    last: Matched,
    next: Matched,
}

fn spell(setup: &Setup, GroundAtom { predicate, row }: &GroundAtom) -> String {
    setup.lowered.predicates()[predicate.index()].show(row, &setup.symbols)
}

impl Asker {
    /// Gives the reasons for `answer`, which is the shot's first.
    pub fn reasons(&mut self, asked: &[Asked], answer: &Answer, mut atoms: ShotAtoms<'_>) -> Vec<Reason> {
        let (setup, added) = (atoms.setup, answer.changes.as_ref().map(|(added, _)| added));
        self.next.clear();
        with_deep_stack(|| {
            let spell = |atom: &GroundAtom| spell(setup, atom);
            let mut explainer = Explainer::new(&setup.checked, &setup.symbols, &mut atoms, &spell);
            let (mut reasons, mut seen) = (Vec::new(), HashSet::new());
            let mut explain = |targets: &[GroundAtom], explainer: &mut Explainer<'_>| {
                let text = explainer.spell(&targets[0]);
                let is_shown = answer.atoms.contains(&text);
                seen.insert(text).then(|| explainer.explain(targets, is_shown))
            };
            for asked in asked {
                if let Some(targets) = asked.targets().map(ground_atom).collect::<Option<Vec<_>>>() {
                    reasons.extend(explain(&targets, &mut explainer));
                    continue;
                }
                let (matches, mut is_complete) = self.matches(asked, added, setup, &mut explainer);
                let holds = !matches.is_empty();
                for atom in matches {
                    if !explainer.spend_on_text() {
                        is_complete = false;
                        break;
                    }
                    reasons.extend(explain(&[atom], &mut explainer));
                }
                if !is_complete {
                    reasons.push(Reason { cut: true, ..Reason::new(asked.text.clone(), holds, ReasonKind::Mention) });
                }
            }
            reasons
        })
    }

    /// Makes the current shot's matches the last ones. A shot that has asked nothing leaves none.
    pub fn commit(&mut self, has_asked: bool) {
        self.last = if has_asked { std::mem::take(&mut self.next) } else { Matched::new() };
    }

    /// The first atoms and shown terms that a pattern matches, and whether those are all.
    fn matches(
        &mut self,
        asked: &Asked,
        added: Option<&Atoms>,
        setup: &Setup,
        explainer: &mut Explainer<'_>,
    ) -> (Vec<GroundAtom>, bool) {
        let (mut matches, mut is_complete) = (Vec::new(), true);
        for target in asked.targets() {
            let (found, are_all) = self.matches_of((target, &asked.text), added, setup, explainer);
            matches.extend(found);
            is_complete &= are_all;
        }
        if !asked.shown.is_empty() {
            let mut terms = Vec::from_iter(matches.into_iter().filter_map(|atom| Some((term_of(&atom, setup)?, atom))));
            terms.sort_by(|(left, _), (right, _)| setup.symbols.compare(*left, *right));
            terms.dedup_by_key(|(term, _)| *term);
            matches = terms.into_iter().map(|(_, atom)| atom).collect();
        }
        is_complete &= matches.len() <= MOST_MATCHES;
        matches.truncate(MOST_MATCHES);
        (matches, is_complete)
    }

    /// The same for one predicate, in the order of the terms, and with one match more than the limit at most.
    fn matches_of(
        &mut self,
        (target, text): (&Target, &str),
        added: Option<&Atoms>,
        setup: &Setup,
        explainer: &mut Explainer<'_>,
    ) -> (Vec<GroundAtom>, bool) {
        let predicate = target.predicate;
        let own = &setup.lowered.predicates()[predicate.index()];
        // The changes of the answer say which of these are new.
        let is_printed = own.shown || (own.role == Role::Term && predicate != setup.resolver.stray);
        let patterns = match added.filter(|_| is_printed) {
            Some(added) => {
                let rows = added.iter().filter_map(|text| row_of(text, predicate, setup));
                let rows = rows.filter(|row| target.matches(row, &setup.symbols));
                rows.map(|row| row.into_iter().map(Some).collect()).collect()
            }
            None => vec![target.columns()],
        };
        let key = (predicate, text.to_owned());
        let mut matched = (added.is_some() && !is_printed).then(HashSet::new);
        let (mut found, order) =
            (Vec::new(), |left: &GroundAtom, right: &GroundAtom| setup.symbols.compare_rows(&left.row, &right.row));
        let mut take = |row: &[Value]| {
            let atom = GroundAtom { predicate, row: row.into() };
            let is_past_limit = found.get(MOST_MATCHES).is_some_and(|last| order(&atom, last).is_gt());
            if !target.matches(row, &setup.symbols) {
                return;
            }
            let is_new = matched.as_mut().is_none_or(|matched| {
                let text = spell(setup, &atom);
                let is_new = self.last.get(&key).is_none_or(|last| !last.contains(&text));
                matched.insert(text);
                is_new
            });
            // The list stays sorted, with one atom more than the limit at most.
            if is_new && !is_past_limit {
                found.insert(found.partition_point(|other| order(other, &atom).is_lt()), atom);
                found.truncate(MOST_MATCHES + 1);
            }
        };
        let is_complete = patterns.iter().all(|pattern| explainer.find(predicate, pattern, &mut take));
        if let Some(matched) = matched {
            self.next.insert(key, matched);
        }
        (found, is_complete)
    }
}

/// `None` for a pattern.
fn ground_atom(target: &Target) -> Option<GroundAtom> {
    Some(GroundAtom { predicate: target.predicate, row: target.columns().into_iter().collect::<Option<_>>()? })
}

/// The row that a shown text would have in a predicate, if it can be of that one.
fn row_of(text: &str, wanted: PredicateId, setup: &Setup) -> Option<Vec<Value>> {
    let own = &setup.lowered.predicates()[wanted.index()];
    let term = || Term::from_spelling(text)?.intern(&setup.symbols).ok();
    if own.role == Role::Term {
        return Some(vec![term()?]);
    }
    if !text.starts_with(&own.name) {
        return None;
    }
    let (predicate, row) = setup.resolver.resolve_stray(term()?, &setup.symbols)?;
    (predicate == wanted).then_some(row)
}
