//! Finds the atoms that a shot asks about, and gives their reasons.

use hashbrown::{HashMap, HashSet};
use overground_dataflows::values::Value;

use super::atoms::ShotAtoms;
use crate::atoms::{Atoms, natural_order};
use crate::input::Asked;
use crate::reasons::{AnswerAtoms, Explainer, GroundAtom};
use crate::reply::{Reason, ReasonKind};
use crate::setup::Setup;
use crate::syntax::with_deep_stack;
use crate::term::Term;

/// The most atoms that one pattern stands for.
const MOST_MATCHES: usize = 1000;

/// By pattern, the atoms that it has stood for.
type Matched = HashMap<String, HashSet<String>>;

/// What replies that give changes need, to know which atoms have just begun to hold.
#[derive(Default)]
pub(in crate::session) struct Asker {
    /// For the patterns over predicates that are not shown: their atoms in the last answer, and in the shot at hand.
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
            let subjects = Vec::from_iter(asked.iter().map(|asked| self.subjects(asked, added, &mut atoms)));
            let spell = |atom: &GroundAtom| spell(setup, atom);
            let mut explainer = Explainer::new(&setup.checked, &setup.symbols, &mut atoms, &spell);
            let (mut reasons, mut seen) = (Vec::new(), HashSet::new());
            for (asked, subjects) in asked.iter().zip(&subjects) {
                let new = subjects.iter().take(MOST_MATCHES).filter(|&atom| seen.insert(atom));
                reasons.extend(new.map(|atom| explainer.explain(atom)));
                if subjects.len() > MOST_MATCHES {
                    reasons.push(Reason { cut: true, ..Reason::new(asked.text.clone(), true, ReasonKind::Mention) });
                }
            }
            reasons
        })
    }

    /// Makes the answer to the shot at hand the last one. The shot may have `asked` nothing.
    pub fn commit(&mut self, has_asked: bool) {
        self.last = if has_asked { std::mem::take(&mut self.next) } else { Matched::new() };
    }

    /// The atoms that an atom or a pattern stands for, in the order of an answer.
    fn subjects(&mut self, asked: &Asked, added: Option<&Atoms>, atoms: &mut ShotAtoms<'_>) -> Vec<GroundAtom> {
        let (setup, predicate) = (atoms.setup, asked.predicate);
        if let Some(row) = asked.columns().into_iter().collect() {
            return vec![GroundAtom { predicate, row }];
        }
        let is_shown = setup.lowered.predicates()[predicate.index()].shown;
        let patterns = match added.filter(|_| is_shown) {
            Some(added) => added.iter().filter_map(|text| columns_of(text, asked, setup)).collect(),
            None => vec![asked.columns()],
        };
        let mut found = Vec::new();
        for pattern in patterns {
            atoms.find(predicate, &pattern, &mut |row, _| {
                if asked.matches(row, &setup.symbols) {
                    let atom = GroundAtom { predicate, row: row.into() };
                    found.push((spell(setup, &atom), atom));
                }
            });
        }
        if added.is_some() && !is_shown {
            self.next.insert(asked.text.clone(), found.iter().map(|(text, _)| text.clone()).collect());
            found.retain(|(text, _)| self.last.get(&asked.text).is_none_or(|last| !last.contains(text)));
        }
        found.sort_unstable_by(|left, right| natural_order(&left.0, &right.0));
        found.into_iter().map(|(_, atom)| atom).collect()
    }
}

/// The row of a shown atom, if it is of the predicate that is asked about.
fn columns_of(text: &str, asked: &Asked, setup: &Setup) -> Option<Vec<Option<Value>>> {
    let term =
        Term::from_spelling(Some(text).filter(|text| text.starts_with(&asked.name))?)?.intern(&setup.symbols).ok()?;
    let (predicate, row) = setup.resolver.adopt(term, &setup.symbols).unwrap_or((setup.resolver.stray, vec![term]));
    (predicate == asked.predicate).then(|| row.into_iter().map(Some).collect())
}
