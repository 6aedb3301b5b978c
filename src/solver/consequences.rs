//! Brave and cautious consequences: one search after another, each for an answer that changes them.

use overground_dataflows::handoff::{Literal, Residual, Shown};

use super::answers::Meaning;
use super::{Interrupt, Solver};
use crate::Error;

/// The positions of the consequences among the shown texts, and the cost of the answers.
pub(super) type Consequences = (Vec<usize>, Vec<(i64, i64)>);

/// The outer `None` is an interruption, and the inner one says that there is no answer.
pub(super) fn find(
    solver: &mut dyn Solver,
    meaning: &Meaning,
    mut atoms: Literal,
    brave: bool,
    interrupt: &Interrupt,
) -> Result<Option<Option<Consequences>>, Error> {
    let texts: Vec<&[Shown]> = meaning.shown.chunk_by(|left, right| left.text == right.text).collect();
    let (mut holds, mut optimum) = (vec![!brave; texts.len()], None);
    loop {
        let mut best = None;
        let complete = solver.search(interrupt, &mut |truth, _| {
            let shown: Vec<_> =
                texts.iter().map(|same| same.iter().any(|shown| shown.atom.is_none_or(truth))).collect();
            best = Some((shown, meaning.cost(truth).0));
        })?;
        if !complete {
            return Ok(None);
        }
        let Some((shown, _)) = best.filter(|(_, cost)| optimum.get_or_insert_with(|| cost.clone()) == cost) else {
            break;
        };
        holds
            .iter_mut()
            .zip(shown)
            .for_each(|(holds, shown)| *holds = if brave { *holds || shown } else { *holds && shown });

        // The next answer must show a text that none has, or lack one that all have.
        let mut step = Residual::default();
        step.atoms = atoms;
        let mut unchanged = Vec::new();
        for (same, _) in texts
            .iter()
            .zip(&holds)
            .filter(|(same, holds)| **holds != brave && same.iter().all(|shown| shown.atom.is_some()))
        {
            let any = same[0].atom.filter(|_| same.len() == 1).unwrap_or_else(|| {
                let any = step.add_atom();
                same.iter().for_each(|shown| step.add_rule(&[any], shown.atom.as_slice()));
                any
            });
            unchanged.push(if brave { -any } else { any });
        }
        if unchanged.is_empty() {
            break;
        }
        step.add_rule(&[], &unchanged);
        atoms = step.atoms;
        solver.add(&step)?;
    }
    let starts = texts.iter().scan(0, |next, same| Some(std::mem::replace(next, *next + same.len())));
    let positions = starts.zip(holds).filter(|&(_, holds)| holds).map(|(position, _)| position).collect();
    Ok(Some(optimum.map(|cost| (positions, cost))))
}
