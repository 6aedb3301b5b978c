//! The reply that is stored with a shot, so that a crash before it is written does not lose it.
//!
//! Each answer is stored as its difference from the one before, which may be of an earlier shot since the
//! last snapshot. So it costs what changed.

use super::reasons;
use super::record::{AtomEdits, Section, StoredAnswer, StoredReply};
use crate::atoms::{Atoms, Texts};
use crate::error::{Error, ErrorKind};
use crate::reply::{Answer, Current, Outcome, Reason, Replied, Reply};

/// Outcomes and error kinds are stored by their position in these lists, so new ones go at the end.
const OUTCOMES: [Outcome; 4] = [Outcome::Satisfiable, Outcome::Unsatisfiable, Outcome::Optimum, Outcome::Unknown];
const ERROR_KINDS: [ErrorKind; 9] = [
    ErrorKind::Shot,
    ErrorKind::Limit,
    ErrorKind::Solver,
    ErrorKind::Function,
    ErrorKind::Io,
    ErrorKind::Cluster,
    ErrorKind::Internal,
    ErrorKind::Program,
    ErrorKind::Options,
];

fn position<T: PartialEq>(among: &[T], wanted: T) -> u8 {
    among.iter().position(|known| *known == wanted).unwrap_or_default() as u8
}

pub(super) fn edits(added: &Atoms, removed: &Atoms) -> AtomEdits {
    added.iter().map(|atom| (atom.into(), true)).chain(removed.iter().map(|atom| (atom.into(), false))).collect()
}

/// Adds each atom that holds, and removes the others.
pub(super) fn apply<'a>(edits: impl Iterator<Item = (&'a str, bool)>, atoms: &mut Atoms) {
    let mut texts = Texts::default();
    for (atom, holds) in edits {
        texts.push(if holds { 1 } else { -1 }, |text| text.push_str(atom));
    }
    atoms.apply(&texts);
}

fn lines(atoms: &Atoms) -> String {
    atoms.iter().flat_map(|atom| [atom, "\n"]).collect()
}

/// Adds the atoms on some lines if they hold, and otherwise removes them.
fn edit(mut atoms: Atoms, lines: &str, holds: bool) -> Atoms {
    apply(lines.split_terminator('\n').map(|atom| (atom, holds)), &mut atoms);
    atoms
}

/// `last` has the atoms of the answer that was stored before, and is updated to this reply's.
pub(super) fn store(replied: Result<&Reply, &Error>, last: &mut Atoms) -> StoredReply {
    let reply = match replied {
        Ok(reply) => reply,
        Err(error) => {
            return StoredReply::Refused { kind: position(&ERROR_KINDS, error.kind()), message: error.to_string() };
        }
    };
    let store_answer = |answer: &Answer| {
        let (added, removed) = answer.changes.clone().unwrap_or_else(|| {
            let earlier = std::mem::replace(last, answer.atoms.clone());
            answer.atoms.difference(&earlier)
        });
        StoredAnswer {
            added: lines(&added),
            removed: lines(&removed),
            gives_changes: answer.changes.is_some(),
            cost: answer.cost.clone(),
        }
    };
    StoredReply::Answered {
        outcome: position(&OUTCOMES, reply.outcome),
        answers: reply.answers.iter().map(store_answer).collect(),
        interrupted: reply.interrupted,
        is_exhaustive: reply.is_exhaustive,
        lower_bound: reply.lower_bound.clone(),
        time: reply.time,
        why: reply.why.clone().map(Into::into),
    }
}

pub(super) fn store_current(current: &Current) -> Section {
    let Current { shot, outcome, time, atoms, cost, .. } = current.clone();
    let answers = Vec::from_iter(current.has_answer().then_some(Answer::new(atoms, cost)));
    Section::Answered(shot, store(Ok(&Reply { outcome, time, answers, ..Reply::default() }), &mut Atoms::default()))
}

/// The inverse of [`store`]. `shown` has the atoms of an answer that gives changes. `None` if `stored` is malformed.
pub(super) fn restore(stored: StoredReply, shot: u64, last: &mut Atoms, shown: &Atoms) -> Option<Replied> {
    let restore_answer = |StoredAnswer { added, removed, gives_changes, cost }| {
        if gives_changes {
            let changes = (edit(Atoms::default(), &added, true), edit(Atoms::default(), &removed, true));
            return Answer { changes: Some(changes), ..Answer::new(shown.clone(), cost) };
        }
        *last = edit(edit(std::mem::take(last), &removed, false), &added, true);
        Answer::new(last.clone(), cost)
    };
    Some(match stored {
        StoredReply::Refused { kind, message } => {
            Err(Error::new(*ERROR_KINDS.get(usize::from(kind))?, message).of_shot(shot))
        }
        StoredReply::Answered { outcome, answers, interrupted, is_exhaustive, lower_bound, time, why } => Ok(Reply {
            shot,
            outcome: *OUTCOMES.get(usize::from(outcome))?,
            answers: answers.into_iter().map(restore_answer).collect(),
            interrupted,
            is_exhaustive,
            lower_bound,
            time,
            why: why.map(Into::into),
            ..Reply::default()
        }),
    })
}

/// The sections that hold the reasons of a reply.
pub(super) fn store_reasons(reasons: Vec<Reason>) -> [Section; 2] {
    let mut event_times = Vec::new();
    [Section::Reasons(reasons::store(reasons, &mut event_times)), Section::EventTimes(event_times)]
}

/// The section that holds the hidden atoms of a reply's answers, if they have them.
pub(super) fn store_hidden(reply: &Reply) -> Option<Section> {
    let hidden = Vec::from_iter(reply.answers.iter().filter_map(|answer| answer.hidden.as_ref().map(lines)));
    (!hidden.is_empty()).then_some(Section::Hidden(hidden))
}

pub(super) fn restore_hidden(hidden: &[String], reply: &mut Reply) {
    for (answer, lines) in reply.answers.iter_mut().zip(hidden) {
        answer.hidden = Some(edit(Atoms::default(), lines, true));
    }
}
