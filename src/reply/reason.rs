//! Why an atom holds in an answer, or why it does not.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::term::Term;
use crate::time;

/// What is known of one atom, aggregate, condition or window. It is displayed as a tree.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reason {
    /// The atom, or the aggregate, condition or window, without any `not` before it.
    pub subject: String,
    /// Whether that is true in the answer.
    pub holds: bool,
    /// What kind of subject it is, and what makes it so.
    pub kind: ReasonKind,
    /// What it rests on. Following these ends at facts and choices, and never goes round in a circle.
    pub because: Vec<Reason>,
    /// Whether a limit or the deadline has left something out.
    pub cut: bool,
    /// For a window: the event time of each of its `times`, where the shot had one.
    #[serde(default)]
    pub(crate) event_times: Vec<Option<i64>>,
}

/// What a [`Reason`] says of its subject.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ReasonKind {
    /// An atom of which no more is said here: it is false in a body, has its reason earlier in the reply, or was cut.
    Mention,
    /// The atom is a fact.
    Fact,
    /// An instance of a rule derives the atom.
    Rule {
        /// `file:line`
        at: String,
        /// The rule, with values for its variables.
        instance: String,
    },
    /// An instance of a choice or a disjunction allows the atom, and the answer has chosen it.
    Choice {
        /// `file:line`
        at: String,
        /// The rule, with values for its variables.
        instance: String,
    },
    /// The atom was asked about, and is false.
    Underived {
        /// Each rule whose head matches it.
        rules: Vec<FailedRule>,
    },
    /// An aggregate, which rests on the atoms that count.
    Aggregate {
        /// Its value, spelled as a term.
        value: String,
    },
    /// A conditional literal, which rests on its instances, or on one that fails.
    Condition,
    /// A window, which rests on its atom if that holds now.
    Window {
        /// The `@now` of each time point in it at which the atom held, in ascending order.
        times: Vec<i64>,
    },
    /// A window over a period, for those of its events that are no longer kept, as running values stand in for them.
    Folded {
        /// How many they are.
        events: i64,
    },
}

/// A rule that does not derive an atom.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailedRule {
    /// `file:line`
    pub at: String,
    /// The literal at which its best instance fails, or `not chosen`.
    pub fails: String,
    /// If that is an aggregate, a condition or a window: what is known of it.
    pub because: Vec<Reason>,
}

impl FailedRule {
    pub(crate) const NOT_CHOSEN: &str = "not chosen";
}

/// Appends `, "key": "text"`.
fn write_field(out: &mut Vec<u8>, key: &str, text: &str) {
    out.extend(format!(r#", "{key}": {}"#, serde_json::Value::from(text)).bytes());
}

/// Appends `, "key": [items]`.
pub(crate) fn write_list<T>(out: &mut Vec<u8>, key: &str, items: &[T], write: impl FnMut(&T, &mut Vec<u8>)) {
    out.extend(format!(r#", "{key}": "#).bytes());
    write_array(out, items, write);
}

/// Appends `[items]`.
pub(crate) fn write_array<T>(
    out: &mut Vec<u8>,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(T, &mut Vec<u8>),
) {
    out.push(b'[');
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.extend_from_slice(b", ");
        }
        write(item, out);
    }
    out.push(b']');
}

/// Appends an atom as a string, or `as_term` as an object. An atom with `_` is no term, so it stays a string.
pub(crate) fn write_atom(out: &mut Vec<u8>, atom: &str, as_term: bool) {
    match as_term.then(|| Term::from_spelling(atom)).flatten() {
        Some(term) => term.write_json(out),
        None => out.extend(serde_json::Value::from(atom).to_string().bytes()),
    }
}

impl Reason {
    pub(crate) fn new(subject: String, holds: bool, kind: ReasonKind) -> Self {
        Self { subject, holds, kind, because: Vec::new(), cut: false, event_times: Vec::new() }
    }

    /// Appends it as the JSON object of a reply.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        self.write_object(out, false);
    }

    /// The same with each atom as an object.
    pub fn write_json_terms(&self, out: &mut Vec<u8>) {
        self.write_object(out, true);
    }

    fn write_object(&self, out: &mut Vec<u8>, as_terms: bool) {
        let key = match self.kind {
            ReasonKind::Aggregate { .. } => "aggregate",
            ReasonKind::Condition => "condition",
            ReasonKind::Window { .. } | ReasonKind::Folded { .. } => "window",
            _ => "atom",
        };
        out.extend(format!(r#"{{"{key}": "#).bytes());
        write_atom(out, &self.subject, as_terms && key == "atom");
        out.extend(format!(r#", "holds": {}"#, self.holds).bytes());
        self.write_kind(out, as_terms);
        if !self.because.is_empty() || matches!(self.kind, ReasonKind::Rule { .. } | ReasonKind::Aggregate { .. }) {
            write_list(out, "because", &self.because, |reason, out| reason.write_object(out, as_terms));
        }
        out.extend(if self.cut { r#", "cut": true}"# } else { "}" }.bytes());
    }

    fn write_kind(&self, out: &mut Vec<u8>, as_terms: bool) {
        match &self.kind {
            ReasonKind::Mention | ReasonKind::Condition => {}
            ReasonKind::Fact => write_field(out, "by", "fact"),
            ReasonKind::Rule { at, instance } | ReasonKind::Choice { at, instance } => {
                write_field(out, "by", if matches!(self.kind, ReasonKind::Rule { .. }) { "rule" } else { "choice" });
                write_field(out, "at", at);
                write_field(out, "instance", instance);
            }
            ReasonKind::Underived { rules } => write_list(out, "rules", rules, |rule, out| {
                out.extend(format!(r#"{{"at": {}"#, serde_json::Value::from(&*rule.at)).bytes());
                write_field(out, "fails", &rule.fails);
                if !rule.because.is_empty() {
                    write_list(out, "because", &rule.because, |reason, out| reason.write_object(out, as_terms));
                }
                out.push(b'}');
            }),
            ReasonKind::Aggregate { value } if value.parse::<i64>().is_ok() => {
                out.extend(format!(r#", "value": {value}"#).bytes())
            }
            ReasonKind::Aggregate { value } => write_field(out, "value", value),
            ReasonKind::Folded { events } => out.extend(format!(r#", "times": [], "folded": {events}"#).bytes()),
            ReasonKind::Window { times } => {
                write_list(out, "times", times, |time, out| out.extend(time.to_string().bytes()))
            }
        }
    }

    /// Spells each of a window's `times` as a date if its shot had a time, and otherwise as a number.
    fn spell_times(&self, times: &[i64]) -> String {
        let spell = |(position, now): (usize, &i64)| match self.event_times.get(position) {
            Some(&Some(time)) => time::spell(time),
            _ => now.to_string(),
        };
        Vec::from_iter(times.iter().enumerate().map(spell)).join(", ")
    }

    /// Its own line of the tree.
    fn line(&self) -> String {
        let truth = if self.holds { "holds" } else { "does not hold" };
        let said = match &self.kind {
            ReasonKind::Mention if self.holds && !self.cut => "holds, as above".into(),
            ReasonKind::Mention | ReasonKind::Condition => truth.into(),
            ReasonKind::Fact => "is a fact".into(),
            ReasonKind::Rule { at, instance } => format!("follows by {at}: {instance}"),
            ReasonKind::Choice { at, instance } => format!("is chosen by {at}: {instance}"),
            ReasonKind::Underived { rules } if rules.is_empty() && !self.cut => {
                "is no fact, and no rule's head matches it".into()
            }
            ReasonKind::Underived { .. } => truth.into(),
            ReasonKind::Aggregate { value } => format!("{truth}, as its value is {value}"),
            ReasonKind::Folded { events } => format!("{truth} by {events} earlier events, which are not kept"),
            ReasonKind::Window { times } if times.is_empty() => truth.into(),
            ReasonKind::Window { times } => format!("{truth}; its atom held at {}", self.spell_times(times)),
        };
        format!("{} {said}{}", self.subject, if self.cut { " (cut)" } else { "" })
    }

    fn branch(&self) -> Branch {
        let failed = |rule: &FailedRule| Branch {
            line: match &*rule.fails {
                FailedRule::NOT_CHOSEN => format!("{} allows it, but it is not chosen", rule.at),
                literal => format!("{} fails at {literal}", rule.at),
            },
            below: rule.because.iter().map(Self::branch).collect(),
        };
        let below = match &self.kind {
            ReasonKind::Underived { rules } => rules.iter().map(failed).collect(),
            _ => self.because.iter().map(Self::branch).collect(),
        };
        Branch { line: self.line(), below }
    }
}

struct Branch {
    line: String,
    below: Vec<Branch>,
}

impl Branch {
    fn draw(&self, margin: &str, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.line)?;
        for (index, branch) in self.below.iter().enumerate() {
            let (fork, stem) = if index + 1 == self.below.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            write!(out, "\n{margin}{fork}")?;
            branch.draw(&format!("{margin}{stem}"), out)?;
        }
        Ok(())
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.branch().draw("", out)
    }
}
