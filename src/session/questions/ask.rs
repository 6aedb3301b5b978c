//! Finds the atoms that a shot asks about, and gives their reasons.

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::{PredicateId, Role};
use overground_dataflows::values::Value;

use super::atoms::ShotAtoms;
use crate::atoms::Atoms;
use crate::input::Asked;
use crate::reasons::{Explainer, GroundAtom};
use crate::reply::{Reason, ReasonKind};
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
    /// If replies give changes, `added` has the shown atoms that have just begun to hold.
    pub fn reasons(&mut self, asked: &[Asked], added: Option<&Atoms>, mut atoms: ShotAtoms<'_>) -> Vec<Reason> {
        let setup = atoms.setup;
        self.next.clear();
        with_deep_stack(|| {
            let spell = |atom: &GroundAtom| spell(setup, atom);
            let mut explainer = Explainer::new(&setup.checked, &setup.symbols, &mut atoms, &spell);
            let (mut reasons, mut seen) = (Vec::new(), HashSet::new());
            for asked in asked {
                let (subjects, is_complete) = self.subjects(asked, added, setup, &mut explainer);
                reasons.extend(
                    subjects.into_iter().filter(|atom| seen.insert(atom.clone())).map(|atom| explainer.explain(&atom)),
                );
                if !is_complete {
                    reasons.push(Reason { cut: true, ..Reason::new(asked.text.clone(), true, ReasonKind::Mention) });
                }
            }
            reasons
        })
    }

    /// Makes the current shot's matches the last ones. A shot that has asked nothing leaves none.
    pub fn commit(&mut self, has_asked: bool) {
        self.last = if has_asked { std::mem::take(&mut self.next) } else { Matched::new() };
    }

    /// The first atoms that a question matches, in the order of their terms, and whether those are all.
    fn subjects(
        &mut self,
        asked: &Asked,
        added: Option<&Atoms>,
        setup: &Setup,
        explainer: &mut Explainer<'_>,
    ) -> (Vec<GroundAtom>, bool) {
        let predicate = asked.predicate;
        if let Some(row) = asked.columns().into_iter().collect() {
            return (vec![GroundAtom { predicate, row }], true);
        }
        let own = &setup.lowered.predicates()[predicate.index()];
        let is_shown = own.shown && (own.role == Role::Atom || predicate == setup.resolver.stray);
        let patterns = match added.filter(|_| is_shown) {
            Some(added) => added.iter().filter_map(|text| columns_of(text, asked, setup)).collect(),
            None => vec![asked.columns()],
        };
        let key = (predicate, asked.text.clone());
        let mut matched = (added.is_some() && !is_shown).then(HashSet::new);
        let (mut found, order) =
            (Vec::new(), |left: &GroundAtom, right: &GroundAtom| setup.symbols.compare_rows(&left.row, &right.row));
        let mut take = |row: &[Value]| {
            let atom = GroundAtom { predicate, row: row.into() };
            let is_past_limit = found.get(MOST_MATCHES).is_some_and(|last| order(&atom, last).is_gt());
            if !asked.matches(row, &setup.symbols) {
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
        let is_complete =
            patterns.iter().all(|pattern| explainer.find(predicate, pattern, &mut take)) && found.len() <= MOST_MATCHES;
        if let Some(matched) = matched {
            self.next.insert(key, matched);
        }
        found.truncate(MOST_MATCHES);
        (found, is_complete)
    }
}

/// The row of a shown atom, if it is of the predicate that is asked about.
fn columns_of(text: &str, asked: &Asked, setup: &Setup) -> Option<Vec<Option<Value>>> {
    let term =
        Term::from_spelling(Some(text).filter(|text| text.starts_with(&asked.name))?)?.intern(&setup.symbols).ok()?;
    let (predicate, row) =
        setup.resolver.resolve_stray(term, &setup.symbols).unwrap_or((setup.resolver.stray, vec![term]));
    (predicate == asked.predicate).then(|| row.into_iter().map(Some).collect())
}
