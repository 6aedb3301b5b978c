//! Warns, once each, of what is legal but likely a mistake. No warning changes an answer.
//!
//! | Mistake | Found |
//! |---|---|
//! | An input that has had no fact, beside a near namesake that nothing reads | When the namesake first comes |
//! | The same, where the program uses both, or has rules for the namesake | At shots 100, 200, 400 and so on, and at the end, as the input may yet come |
//! | A pattern of records whose predicate nothing reads | Before the first record |
//! | A constant that meets only strings, one of which is spelled as it is | When that string comes |

mod constants;
mod names;

use std::sync::Arc;

use constants::{Joins, Lookalikes, Source};
use hashbrown::HashSet;
use names::{Evidence, are_near};
use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::{Kind, Value};
use parking_lot::Mutex;

use super::facts::{Facts, UndoLog};
use crate::compile::{Checked, InputPredicate, Uses};
use crate::setup::Setup;
use crate::setup::resolver::take_apart;
use crate::syntax::ast::Signature;
use crate::syntax::excerpt;

const FIRST_REVIEW: u64 = 100;
/// Past this many unknown predicates, or pairs of known ones, names are taken to be generated, so they have no typos.
const MOST_UNKNOWN: usize = 1000;
const MOST_PAIRS: usize = 1_000_000;

/// An argument that has held only strings so far, and the strings that would be mistaken for a constant there.
type Watch = (usize, Arc<Lookalikes>);

#[derive(Default)]
pub(super) struct Mistakes {
    /// By predicate of the program: `None` until it has had a fact, and then the arguments that are still watched.
    watches: Vec<Option<Vec<Watch>>>,
    joins: Option<Joins>,
    shots: u64,
    /// Whether earlier runs have stored shots. Their events are unknown here, so an input may have come already.
    has_earlier_runs: bool,
    /// The name and the arity of each fact without a predicate.
    unknown: HashSet<(Value, usize)>,
    /// The predicates that a warning has named.
    named: Mutex<HashSet<Signature>>,
}

fn signature(program: &Checked, id: PredicateId) -> Signature {
    Signature { name: program.rules[id].name.clone(), arity: program.rules[id].arity }
}

impl Mistakes {
    pub fn new(has_earlier_runs: bool) -> Self {
        Self { has_earlier_runs, ..Self::default() }
    }

    /// Checks the rows that a shot has changed. They must have been applied to `facts`.
    pub fn observe(&mut self, setup: &Setup, facts: &Facts, undo_log: &UndoLog) {
        self.watches.resize_with(setup.checked.rules.predicates.len(), || None);
        for (predicate, width, _, values) in undo_log.rows.runs().chain(undo_log.events.runs()) {
            if predicate == setup.resolver.stray {
                for &term in values {
                    self.observe_unknown(setup, facts, term);
                }
            } else if self
                .watches
                .get(predicate.index())
                .is_some_and(|watches| watches.as_ref().is_none_or(|watches| !watches.is_empty()))
            {
                self.observe_known(setup, predicate, width, values);
            }
        }
        self.shots += 1;
        if self.shots.is_multiple_of(FIRST_REVIEW) && (self.shots / FIRST_REVIEW).is_power_of_two() {
            self.review(setup, facts);
        }
    }

    fn has_come(&self, facts: &Facts, predicate: PredicateId) -> bool {
        facts.count(predicate) > 0 || self.watches.get(predicate.index()).is_some_and(Option::is_some)
    }

    /// The inputs that have had no fact.
    fn absent<'a>(&self, setup: &'a Setup, facts: &Facts) -> impl Iterator<Item = &'a InputPredicate> {
        setup.checked.uses().inputs.iter().filter(move |input| !self.has_come(facts, input.predicate))
    }

    fn warn_of_similar(&self, setup: &Setup, input: &InputPredicate, similar: Signature, remark: &str) {
        let (own, named) = (signature(&setup.checked, input.predicate), &mut self.named.lock());
        if !named.contains(&similar) && named.insert(own.clone()) {
            let (place, similar) = (setup.checked.sources.line(input.reader), excerpt(&similar.to_string()));
            let remedy = format!("if neither is misspelt, write `#defined {own}.`");
            setup
                .options
                .warn
                .say(&format!("warning: {place}: `{own}` has had no fact, but `{similar}` {remark}; {remedy}"));
        }
    }

    fn observe_unknown(&mut self, setup: &Setup, facts: &Facts, term: Value) {
        let parts = setup.symbols.parts(term);
        if self.unknown.len() >= MOST_UNKNOWN
            || !self.unknown.insert((parts.first().copied().unwrap_or(term), parts.len()))
        {
            return;
        }
        let Some((name, negative, arguments)) = take_apart(term, &setup.symbols) else { return };
        let unknown = Signature::new(&name, negative, arguments.len());
        if let Some(input) =
            self.absent(setup, facts).find(|input| is_near(&setup.checked, input.predicate, &unknown, Evidence::Strong))
        {
            self.warn_of_similar(setup, input, unknown, "has, which no rule reads");
        }
    }

    fn observe_known(&mut self, setup: &Setup, predicate: PredicateId, width: usize, values: &[Value]) {
        let watches = self.watches[predicate.index()].get_or_insert_with(|| {
            let strings = (0..width).filter(|&column| values[column].kind() == Kind::String);
            let watch = |column| {
                let joins = self.joins.get_or_insert_with(|| Joins::new(&setup.checked));
                Some((column, joins.lookalikes(predicate, column, &setup.symbols)))
                    .filter(|(_, strings)| !strings.is_empty())
            };
            strings.filter_map(watch).collect()
        });
        watches.retain(|(column, lookalikes)| {
            let column_values = || values.iter().skip(*column).step_by(width);
            if column_values().any(|value| value.kind() != Kind::String) {
                return false;
            }
            let found = column_values().find_map(|value| lookalikes.get_key_value(value));
            if let Some((&string, &source)) = found {
                warn_of_string(setup, (predicate, *column), string, source);
            }
            found.is_none()
        });
    }

    /// Warns of each input that has had no fact, if a predicate with a similar name has facts or rules.
    pub fn review(&self, setup: &Setup, facts: &Facts) {
        if self.shots == 0 || self.has_earlier_runs {
            return;
        }
        let (program, Uses { is_read, has_rules, .. }) = (&setup.checked, setup.checked.uses());
        let known = || program.rules.ids().filter(|&id| !program.rules[id].is_internal());
        for input in self.absent(setup, facts).take(MOST_PAIRS / is_read.len().max(1)) {
            let own = signature(program, input.predicate);
            let similar = known().find(|&id| {
                let is_derived = has_rules[id.index()];
                let is_used = is_read[id.index()] || (is_derived && program.rules[id].shown);
                let evidence = if is_used { Evidence::Weak } else { Evidence::Strong };
                let has_other_arity = is_derived && !is_read[id.index()] && program.rules[id].name == own.name;
                (is_derived || self.has_come(facts, id))
                    && (is_near(program, id, &own, evidence)
                        || (has_other_arity && !reads(program, id, input.predicate)))
            });
            if let Some(id) = similar {
                self.warn_of_similar(
                    setup,
                    input,
                    signature(program, id),
                    if has_rules[id.index()] { "has a rule" } else { "has" },
                );
            }
        }
    }

    /// `patterns` are the predicates that records are made into, each with the name of its source.
    pub fn check_patterns(&self, setup: &Setup, facts: &Facts, patterns: &[(Signature, String)]) {
        let program = &setup.checked;
        let is_supplied = |input: &&InputPredicate| {
            patterns.iter().any(|(pattern, _)| *pattern == signature(program, input.predicate))
        };
        let unsupplied = Vec::from_iter(self.absent(setup, facts).filter(|input| !is_supplied(input)));
        // Where all atoms are shown and the rules lack nothing, a fact may be there just to be shown.
        if program.shows_all && unsupplied.is_empty() {
            return;
        }
        // A name with another arity has a warning of its own.
        for (pattern, source) in
            patterns.iter().filter(|(pattern, _)| !setup.resolver.knows_name(pattern.name.trim_start_matches('-')))
        {
            let similar = unsupplied.iter().find(|input| is_near(program, input.predicate, pattern, Evidence::Strong));
            let hint = similar.map_or(String::new(), |input| {
                format!("; {} reads `{}`", program.sources.line(input.reader), signature(program, input.predicate))
            });
            if self.named.lock().insert(pattern.clone()) {
                setup
                    .options
                    .warn
                    .say(&format!("warning: {source}: `--fact` makes `{pattern}`, which no rule reads{hint}"));
            }
        }
    }
}

fn is_near(program: &Checked, known: PredicateId, other: &Signature, evidence: Evidence) -> bool {
    program.rules[known].arity == other.arity && are_near(&program.rules[known].name, &other.name, evidence)
}

/// Whether a rule for `head` reads `read`, as `node(X) :- node(X,_).` does on purpose.
fn reads(program: &Checked, head: PredicateId, read: PredicateId) -> bool {
    let mut rules = program.written().rules_of(head).iter().map(|&position| &program.rules.rules[position]);
    rules.any(|rule| rule.body.reads().any(|other| other == read))
}

fn warn_of_string(setup: &Setup, (predicate, column): (PredicateId, usize), string: Value, source: Source) {
    let (program, string) = (&setup.checked, excerpt(&setup.symbols.spell(string)));
    let constant = string.trim_matches('"');
    let subject = match source {
        Source::Rule(statement) => format!("{}: the constant `{constant}`", program.line_of(statement)),
        Source::Fact(fact) => format!("the constant `{constant}` in a fact of `{}`", signature(program, fact)),
    };
    let cause = format!(
        "is not the string `{string}`, and argument {} of `{}` has held only strings",
        column + 1,
        signature(program, predicate)
    );
    let remedy = format!("write `{string}` in the program, or give the field `:symbol` in its pattern");
    setup.options.warn.say(&format!("warning: {subject} {cause}; {remedy}"));
}
