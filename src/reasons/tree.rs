//! Puts the reasons of one reply together, within their limits.

use std::ops::ControlFlow;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::{ExternalValue, PredicateId, RuleKind, StatementId};
use overground_dataflows::rows::Pattern;
use overground_dataflows::values::{Symbols, Value};

use super::answer::{AnswerAtoms, GroundAtom, Row, Times};
use super::matching::Matcher;
use super::premises::{MOST_BRANCHES, Premise};
use super::spelling::wildcard_of;
use super::subgoal::{End, Subgoal};
use super::supports::Supports;
use crate::compile::Checked;
use crate::compile::ir::Literal;
use crate::compile::lookback::Reach;
use crate::compile::written::{Item, WrittenRule};
use crate::reply::{FailedRule, Reason, ReasonKind};

/// A level of reasons is two levels of JSON, and many parsers accept at most 128 of those.
const MOST_LEVELS: usize = 60;
/// The most entries of a reply, beside those that were asked about.
const MOST_ENTRIES: usize = 100_000;
/// After this many steps in one rule, the best instance so far is given.
const STEPS_PER_FAILURE: u64 = 1_000_000;
/// The steps that are charged for reading a window's past, and for starting to look for a pattern.
const STEPS_PER_WINDOW: usize = 256;
const STEPS_PER_PATTERN: usize = 16;

/// Where the instance of a statement that gets furthest fails.
struct FurthestInstance {
    statement: StatementId,
    /// How many subgoals the instance meets.
    met: usize,
    fails: String,
    premises: Vec<Premise>,
}

pub(crate) struct Explainer<'a> {
    matcher: Matcher<'a>,
    supports: Supports<'a>,
    spell: &'a dyn Fn(&GroundAtom) -> String,
    /// The true atoms that have had their reason.
    given: HashSet<GroundAtom>,
    lines: HashMap<StatementId, String>,
    entries: usize,
}

impl<'a> Explainer<'a> {
    pub fn new(
        program: &'a Checked,
        symbols: &'a Arc<Symbols>,
        answer: &'a mut dyn AnswerAtoms,
        spell: &'a dyn Fn(&GroundAtom) -> String,
    ) -> Self {
        let matcher = Matcher::new(program, symbols, answer);
        Self { matcher, supports: Supports::default(), spell, given: HashSet::new(), lines: HashMap::new(), entries: 0 }
    }

    /// Why an atom or a term that was asked about holds, or does not. The `targets` are the atoms that are spelled as
    /// it is: its own first, and then those of `#show` statements. `is_shown` says whether the answer prints it.
    pub fn explain(&mut self, targets: &[GroundAtom], is_shown: bool) -> Reason {
        for atom in targets {
            if (is_shown || !self.matcher.is_unfolded(atom.predicate)) && self.matcher.holds(atom) {
                return self.true_atom(atom, 0);
            }
        }
        let mut reason = Reason::new(self.spell(&targets[0]), is_shown, ReasonKind::Mention);
        if is_shown {
            debug_assert!(self.matcher.is_exhausted, "what is shown has a reason");
            return Reason { cut: true, ..reason };
        }
        let (mut failures, mut is_complete) = self.failures(&targets[0]);
        // Beside an atom's own rules, a `#show` that repeats the atom would only be noise.
        if failures.is_empty() || self.matcher.is_unfolded(targets[0].predicate) {
            for term in &targets[1..] {
                let (further, are_all) = self.failures(term);
                failures.extend(further);
                is_complete &= are_all;
            }
        }
        reason.cut = !is_complete || failures.len() > MOST_BRANCHES;
        failures.truncate(MOST_BRANCHES);
        let mut describe = |FurthestInstance { statement, fails, premises, .. }| {
            let (because, is_cut) = self.branches(premises, 1);
            reason.cut |= is_cut;
            FailedRule { at: self.line(statement), fails, because }
        };
        let rules = failures.into_iter().map(&mut describe).collect();
        Reason { kind: ReasonKind::Underived { rules }, ..reason }
    }

    /// Spells an atom as answers do, and counts that as work.
    pub fn spell(&self, atom: &GroundAtom) -> String {
        let text = (self.spell)(atom);
        self.matcher.written_bytes.update(|bytes| bytes + text.len());
        text
    }

    /// Counts what has been written as work. Returns whether more may be done.
    pub fn spend_on_text(&mut self) -> bool {
        self.matcher.spend(0)
    }

    /// Gives the true atoms that match. Returns false if the steps or the time ran out before.
    pub fn find(&mut self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) -> bool {
        if !self.matcher.spend(STEPS_PER_PATTERN) {
            return false;
        }
        let mut count = 0;
        if self.matcher.is_unfolded(predicate) {
            for row in &self.matcher.atoms(predicate, pattern) {
                found(row);
            }
            return !self.matcher.is_exhausted;
        }
        self.matcher.answer.find(predicate, pattern, &mut |row, _| {
            count += 1;
            found(row);
        });
        self.matcher.spend(count);
        true
    }

    fn line(&mut self, statement: StatementId) -> String {
        self.lines.entry(statement).or_insert_with(|| self.matcher.program.line_of(statement)).clone()
    }

    fn true_atom(&mut self, atom: &GroundAtom, level: usize) -> Reason {
        let mut reason = Reason::new(self.spell(atom), true, ReasonKind::Mention);
        if self.given.contains(atom) {
            return reason;
        }
        let derivation = match self.matcher.answer.is_fact(atom) {
            true => Some((ReasonKind::Fact, Vec::new())),
            false if level >= MOST_LEVELS => None,
            false => self.derivation(atom).filter(|_| !self.matcher.is_exhausted),
        };
        let Some((kind, premises)) = derivation else { return Reason { cut: true, ..reason } };
        self.given.insert(atom.clone());
        reason.kind = kind;
        (reason.because, reason.cut) = self.branches(premises, level);
        reason
    }

    /// How a true atom that is no fact is derived, and from what.
    fn derivation(&mut self, atom: &GroundAtom) -> Option<(ReasonKind, Vec<Premise>)> {
        let Some((support, rank_limit)) = self.supports.of(atom, &mut self.matcher) else {
            return Some((self.external(atom)?, Vec::new()));
        };
        let program = self.matcher.program;
        let rule = program.written().rule(&program.rules, &program.rules.rules[support.rule]);
        let (instance, has_body, premises) = self.matcher.with_bindings(support.bindings, |matcher| {
            let speller = matcher.speller(&rule.body);
            let (instance, has_body) = (speller.instance(&rule), !speller.written_items().is_empty());
            (instance, has_body, matcher.with_rank_limit(rank_limit, |matcher| matcher.premises(&rule.body)))
        });
        let at = self.line(rule.rule.statement);
        let kind = match (rule.is_guess(), has_body) {
            (true, _) => ReasonKind::Choice { at, instance },
            (false, true) => ReasonKind::Rule { at, instance },
            (false, false) if program.rules[atom.predicate].is_internal() => ReasonKind::Rule { at, instance },
            (false, false) => ReasonKind::Fact,
        };
        Some((kind, premises))
    }

    /// An external that is set true counts as a fact, and one that is free as a choice.
    fn external(&mut self, atom: &GroundAtom) -> Option<ReasonKind> {
        let mut statements = Vec::new();
        let _ = self.matcher.for_each_rule(atom, &mut |_, _, rule, _| {
            if let RuleKind::External(value) = rule.rule.kind {
                statements.push((value, rule.rule.statement));
            }
            ControlFlow::Continue(())
        });
        debug_assert!(self.matcher.is_exhausted || !statements.is_empty(), "a true atom has a support");
        statements.retain(|(value, _)| *value != ExternalValue::Released);
        let may_hold = statements.iter().find(|(value, _)| *value != ExternalValue::False);
        let &(value, statement) = may_hold.or(statements.first())?;
        Some(match self.matcher.answer.external_value(atom, value) {
            ExternalValue::Free => ReasonKind::Choice {
                at: self.line(statement),
                instance: format!("#external {}. [free]", self.spell(atom)),
            },
            _ => ReasonKind::Fact,
        })
    }

    /// The reasons for the premises of an entry at `level`, and whether some are left out.
    fn branches(&mut self, premises: Vec<Premise>, level: usize) -> (Vec<Reason>, bool) {
        let (count, mut reasons) = (premises.len(), Vec::new());
        for premise in premises.into_iter().take(if level < MOST_LEVELS { MOST_BRANCHES } else { 0 }) {
            if self.entries >= MOST_ENTRIES || !self.spend_on_text() {
                break;
            }
            self.entries += 1;
            let (mut reason, inner) = match premise {
                Premise::Atom { atom, .. } => (self.true_atom(&atom, level + 1), None),
                Premise::Group(reason, inner) => (reason, Some(inner)),
                Premise::Window(reason, inner, window, row) => (self.with_times(reason, window, row), Some(inner)),
            };
            if let Some((because, is_cut)) = inner.map(|inner| self.branches(inner, level + 1)) {
                reason.because = because;
                reason.cut |= is_cut;
            }
            reasons.push(reason);
        }
        let is_cut = reasons.len() < count;
        (reasons, is_cut)
    }

    fn with_times(&mut self, reason: Reason, position: usize, row: Row) -> Reason {
        if !self.matcher.spend(STEPS_PER_WINDOW) {
            return Reason { cut: true, ..reason };
        }
        let window = &self.matcher.program.lookbacks.windows[position];
        let key = if let Reach::Keyed { selection, .. } = &window.reach {
            selection.key_of(&row, self.matcher.symbols)
        } else {
            None
        };
        let occurs = window
            .oldest
            .zip(key)
            .is_some_and(|(it, row)| self.matcher.holds(&GroundAtom { predicate: it.occurs, row }));
        let Times { mut moments, is_cut } = self.matcher.answer.times(position, &row, occurs, MOST_BRANCHES + 1);
        if window.has_present() && self.matcher.holds(&GroundAtom { predicate: window.predicate, row }) {
            moments.insert(0, self.matcher.answer.present());
        }
        let cut = is_cut || moments.len() > MOST_BRANCHES;
        moments.truncate(MOST_BRANCHES);
        let (times, event_times) = moments.iter().rev().map(|moment| (moment.now, moment.time)).unzip();
        Reason { kind: ReasonKind::Window { times }, cut, event_times, ..reason }
    }

    /// The failure of each statement whose head matches a false atom, and whether every instance was looked at.
    fn failures(&mut self, atom: &GroundAtom) -> (Vec<FurthestInstance>, bool) {
        let (mut failures, mut is_complete) = (Vec::<FurthestInstance>::new(), true);
        self.matcher.keeps_order = true;
        let _ = self.matcher.for_each_rule(atom, &mut |matcher, _, rule, subgoals| {
            let (statement, last_step) = (rule.rule.statement, matcher.steps + STEPS_PER_FAILURE);
            // Pools, and the elements of a head, make several rules of one statement.
            let mut best = failures.pop_if(|last| last.statement == statement);
            let _ = matcher.search(subgoals, &mut |matcher, end| {
                let met = if let End::Failed(_, met) = end { met } else { usize::MAX };
                if best.as_ref().is_none_or(|best| best.met < met) {
                    let (fails, premises) = failing(matcher, atom, rule, end);
                    best = Some(FurthestInstance { statement, met, fails, premises });
                }
                is_complete &= met == usize::MAX || matcher.steps < last_step;
                if met == usize::MAX || matcher.steps >= last_step {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            if matcher.is_exhausted {
                return ControlFlow::Break(());
            }
            if let Some(best) = best {
                failures.push(best);
            }
            ControlFlow::Continue(())
        });
        self.matcher.keeps_order = false;
        (failures, is_complete && !self.matcher.is_exhausted)
    }
}

/// The text of the subgoal at which an instance ends, and what more there is to say of that.
fn failing<'a>(
    matcher: &mut Matcher<'a>,
    atom: &GroundAtom,
    rule: &WrittenRule<'a>,
    end: End<'_, 'a>,
) -> (String, Vec<Premise>) {
    let item = match end {
        End::Found if let RuleKind::External(default) = rule.rule.kind => {
            let value = match matcher.answer.external_value(atom, default) {
                ExternalValue::Free => return (FailedRule::NOT_CHOSEN.into(), Vec::new()),
                ExternalValue::Released => "release",
                ExternalValue::True | ExternalValue::False => "false",
            };
            return (format!("#external {}. [{value}]", matcher.speller(&rule.body).head(rule)), Vec::new());
        }
        End::Found => {
            debug_assert!(rule.is_guess(), "the answer is a model");
            return (FailedRule::NOT_CHOSEN.into(), Vec::new());
        }
        End::Failed(&Subgoal::Head(term, value), _) => {
            return (matcher.speller(&rule.body).head_equation(term, value), Vec::new());
        }
        End::Failed(&Subgoal::Literal(literal), _) => Item::Literal(literal),
        End::Failed(&Subgoal::Compound(compound, _), _) => Item::Compound(compound),
    };
    let mut premises = Vec::new();
    matcher.add_premise(item, &rule.body, false, false, &mut premises);
    // The user can ask about a plain atom in turn, but cannot know which atom matched a `_`. So only that is kept.
    let has_wildcard =
        matches!(item, Item::Literal(Literal::Atom(_, atom)) if wildcard_of(matcher.program, atom.predicate).is_some());
    premises.retain(|premise| match premise {
        Premise::Group(reason, _) | Premise::Window(reason, ..) => reason.kind != ReasonKind::Mention,
        Premise::Atom { .. } => has_wildcard,
    });
    let speller = matcher.speller(&rule.body);
    let scope = if let Item::Literal(Literal::Atom(_, atom)) = item { speller.scope_of(atom) } else { "" };
    (speller.item(item) + scope, premises)
}
