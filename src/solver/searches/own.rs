//! A search that costs almost nothing to start, for the components that need almost none.
//!
//! Setting clasp up takes a few hundred microseconds, and loading it several times what one pass over
//! the rules does. Most components are tiny, or have an answer close to the last one. This search
//! propagates a normal program by counters, backtracks without learning, and gives up after a few
//! passes' worth of work. clasp then takes over, with any answer that was found as its bound.
//!
//! Invariant: the counters of each body reflect exactly the literals of the trail before `counted`.

use std::borrow::Cow;

use overground_dataflows::handoff::{Literal, Residual, Rule, RuleIndex};
use overground_dataflows::lists::Lists;

use super::Best;
use crate::solver::minimality::{Shifted, doubtful, shift};
use crate::solver::problem::{Interrupt, Model, Objective, fires, sum};
use crate::solver::strategy::{own_search_work, work};

/// How far the body of a rule is from true, and from false.
#[derive(Clone, Copy)]
struct Body {
    /// It is true once this is not positive.
    missing: i32,
    /// It is false once this is negative.
    slack: i32,
    /// The greatest weight of one of its literals.
    heaviest: i32,
    /// The head atom: 0 in a constraint, and negated in a choice.
    head: Literal,
}

struct Tables<'a> {
    program: &'a Residual,
    rules: RuleIndex,
    /// By literal: the rules with it in the body, and its weight there.
    readers: Lists<(u32, i32)>,
    /// By atom, the rules with it in the head.
    derivers: Lists<u32>,
    /// By literal, its cost, with all levels scaled into one number.
    weights: Vec<i128>,
    /// The literals that have a cost, the heaviest first.
    costly: Vec<Literal>,
    /// The atoms to decide on: those of choices first.
    order: Vec<Literal>,
}

struct Assignment {
    bodies: Vec<Body>,
    /// By atom: 1 for true, -1 for false, and 0 while it is not assigned.
    truth: Vec<i8>,
    /// By atom, how many of its rules have a body that is not false.
    supports: Vec<u32>,
    /// The literals that are true. Those from `counted` on are not yet in the counters.
    trail: Vec<Literal>,
    counted: usize,
    is_dead_end: bool,
    cost: i128,
    /// The most that an answer may cost.
    bound: i128,
    work: usize,
}

#[inline]
fn index(literal: Literal) -> usize {
    2 * literal.unsigned_abs() as usize + usize::from(literal < 0)
}

impl Assignment {
    #[inline]
    fn value(&self, literal: Literal) -> i8 {
        self.truth[literal.unsigned_abs() as usize] * literal.signum() as i8
    }

    #[inline]
    fn assign(&mut self, literal: Literal) {
        match self.value(literal) {
            0 => {
                self.truth[literal.unsigned_abs() as usize] = literal.signum() as i8;
                self.trail.push(literal);
            }
            value => self.is_dead_end |= value < 0,
        }
    }

    /// Gives each unassigned literal of a rule that weighs more than `weight` this sign.
    fn force(&mut self, rule: &Rule<'_>, weight: i32, sign: Literal) {
        self.work += rule.body.len();
        for (literal, _) in sum(rule).1.filter(|&(_, own)| own > weight) {
            if self.value(literal) == 0 {
                self.assign(sign * literal);
            }
        }
    }

    /// A true body needs its head, and a false head a body that is not true.
    #[inline]
    fn check_rule(&mut self, tables: &Tables<'_>, rule: u32) {
        let Body { missing, slack, heaviest, head } = self.bodies[rule as usize];
        if slack < 0 || head < 0 || missing > heaviest {
            return;
        }
        if missing <= 0 {
            self.assign_head(head);
        } else if head == 0 || self.value(head) < 0 {
            self.force(&tables.rules.get(tables.program, rule), missing - 1, -1);
        }
    }

    #[inline]
    fn assign_head(&mut self, head: Literal) {
        if head == 0 { self.is_dead_end = true } else { self.assign(head) }
    }

    /// An atom needs a rule that is not false.
    #[inline]
    fn check_support(&mut self, tables: &Tables<'_>, atom: Literal) {
        match self.supports[atom as usize] {
            0 => self.assign(-atom),
            1 if self.value(atom) > 0 => {
                let derivers = tables.derivers.of(atom as usize);
                self.work += derivers.len();
                if let Some(&rule) = derivers.iter().find(|&&rule| self.bodies[rule as usize].slack >= 0)
                    && let Body { slack, heaviest, missing: 1.., .. } = self.bodies[rule as usize]
                    && heaviest > slack
                {
                    self.force(&tables.rules.get(tables.program, rule), slack, 1);
                }
            }
            _ => {}
        }
    }

    fn count(&mut self, tables: &Tables<'_>, literal: Literal) {
        let (helped, hurt) = (tables.readers.of(index(literal)), tables.readers.of(index(-literal)));
        self.work += 1 + helped.len() + hurt.len();
        self.cost += tables.weights.get(index(literal)).unwrap_or(&0);
        for &(rule, weight) in helped {
            self.bodies[rule as usize].missing -= weight;
            self.check_rule(tables, rule);
        }
        for &(rule, weight) in hurt {
            let body = &mut self.bodies[rule as usize];
            let (before, head) = (body.slack, body.head.abs());
            body.slack -= weight;
            if before >= 0 && head != 0 {
                self.supports[head as usize] -= u32::from(before < weight);
                self.check_support(tables, head);
            }
        }
        if literal > 0 {
            return self.check_support(tables, literal);
        }
        let derivers = tables.derivers.of(literal.unsigned_abs() as usize);
        self.work += derivers.len();
        for &rule in derivers {
            self.check_rule(tables, rule);
        }
    }

    /// Returns false at a dead end.
    fn propagate(&mut self, tables: &Tables<'_>) -> bool {
        while !self.is_dead_end && self.cost <= self.bound {
            if let Some(&literal) = self.trail.get(self.counted) {
                self.counted += 1;
                self.count(tables, literal);
                continue;
            }
            let room = self.bound - self.cost;
            for &literal in tables.costly.iter().take_while(|&&literal| tables.weights[index(literal)] > room) {
                self.work += 1;
                if self.value(literal) == 0 {
                    self.assign(-literal);
                }
            }
            if self.counted == self.trail.len() {
                return true;
            }
        }
        false
    }

    /// Whether the counters say of each body what the model says, once all atoms are assigned.
    fn counters_agree(&self, program: &Residual, model: &Model) -> bool {
        program.rules().zip(&self.bodies).all(|(rule, body)| {
            let holds = fires(&rule, |literal| model.holds(literal));
            (body.missing <= 0) == holds && (body.slack >= 0) == holds
        })
    }

    fn undo(&mut self, tables: &Tables<'_>, length: usize) {
        for (position, literal) in (length..).zip(self.trail.drain(length..)) {
            self.truth[literal.unsigned_abs() as usize] = 0;
            if position >= self.counted {
                continue;
            }
            self.cost -= tables.weights.get(index(literal)).unwrap_or(&0);
            for &(rule, weight) in tables.readers.of(index(literal)) {
                self.bodies[rule as usize].missing += weight;
            }
            for &(rule, weight) in tables.readers.of(index(-literal)) {
                let body = &mut self.bodies[rule as usize];
                body.slack += weight;
                if (0..weight).contains(&body.slack) && body.head != 0 {
                    self.supports[body.head.unsigned_abs() as usize] += 1;
                }
            }
        }
        self.counted = length;
        self.is_dead_end = false;
    }
}

/// Our own search of one component.
pub(in crate::solver) struct OwnSearch<'a> {
    /// The component without its disjunctions. Its first `atoms` atoms are the component's own.
    program: Cow<'a, Residual>,
    atoms: Literal,
    objective: &'a Objective,
    interrupt: &'a Interrupt,
}

impl<'a> OwnSearch<'a> {
    /// `None` if the component has a head cycle. It must have no edges.
    pub fn new(residual: &'a Residual, objective: &'a Objective, interrupt: &'a Interrupt) -> Option<Self> {
        debug_assert!(residual.edges.is_empty());
        let Shifted { program, cycles } = shift(residual);
        cycles.is_empty().then_some(Self { program, atoms: residual.atoms, objective, interrupt })
    }

    /// The best answer that it finds before it gives up. It tries the truth values of `start` first.
    pub fn best(&self, start: &Model, floor: Option<Vec<(i64, i64)>>) -> Best {
        let mut model = None;
        let proven = search(self, start, None, floor.as_deref(), |better| model = Some(self.own(better)));
        Best { model, proven, lower: Vec::new(), floor }
    }

    /// All answers that are as good as the best, unless it gives up.
    pub fn all_as_good_as(&self, best: &Model, start: &Model) -> Option<Vec<Model>> {
        let mut all = Vec::new();
        search(self, start, Some(best), None, |model| all.push(self.own(model))).then_some(all)
    }

    fn own(&self, model: &Model) -> Model {
        Model::new(self.atoms, |atom| model.holds(atom))
    }
}

/// Gives better and better answers down to the `floor`, or with `as_good_as` all that are no worse. Returns whether it came to its end.
fn search(
    OwnSearch { program, objective, interrupt, .. }: &OwnSearch<'_>,
    start: &Model,
    as_good_as: Option<&Model>,
    floor: Option<&[(i64, i64)]>,
    mut found: impl FnMut(&Model),
) -> bool {
    let Some((tables, mut state)) = prepare(program, objective) else { return false };
    if let Some(model) = as_good_as {
        state.bound = tables
            .costly
            .iter()
            .filter(|&&literal| model.holds(literal))
            .map(|&literal| tables.weights[index(literal)])
            .sum();
    }
    for rule in 0..program.rules().len() as u32 {
        state.check_rule(&tables, rule);
    }
    for atom in 1..=program.atoms {
        state.check_support(&tables, atom);
    }
    // Each decision whose opposite is untried: its position in the trail, and in the order.
    let mut decisions: Vec<(usize, usize)> = Vec::new();
    let mut next = 0;
    let most_work = own_search_work(program.size(), interrupt.work_left());
    let is_complete = loop {
        if state.work >= most_work {
            break false;
        }
        if state.propagate(&tables) {
            if let Some(open) = tables.order[next..].iter().position(|&atom| state.value(atom) == 0) {
                next += open;
                state.work += open / 4;
                decisions.push((state.trail.len(), next));
                state.assign(start.literal(tables.order[next]));
                continue;
            }
            let model = Model::new(program.atoms, |atom| state.value(atom) > 0);
            state.work += program.size() / 2;
            if doubtful(program, program.atoms, &model).is_empty() {
                debug_assert!(state.counters_agree(program, &model));
                found(&model);
                if as_good_as.is_none() {
                    state.bound = if objective.is_least(&objective.value(&model), floor) { -1 } else { state.cost - 1 };
                }
            }
        }
        let Some((length, position)) = decisions.pop().filter(|_| state.bound >= 0) else { break true };
        let tried = state.trail[length];
        state.undo(&tables, length);
        state.assign(-tried);
        next = position;
    };
    interrupt.spend(work::of_own_search(program.size(), state.work));
    is_complete
}

/// `None` if the levels do not fit one number.
fn prepare<'a>(program: &'a Residual, objective: &Objective) -> Option<(Tables<'a>, Assignment)> {
    let atoms = program.atoms as usize + 1;
    let mut weights = vec![0_i128; if objective.is_empty() { 0 } else { 2 * atoms }];
    let mut unit = 1_i128;
    for sum in objective.sums.iter().rev() {
        let above = unit.checked_mul(1 + sum.iter().map(|&(_, weight)| i128::from(weight)).sum::<i128>())?;
        for &(literal, weight) in sum {
            weights[index(literal)] += unit * i128::from(weight);
        }
        unit = above;
    }
    let mut costly: Vec<_> = objective.sums.iter().flatten().map(|&(literal, _)| literal).collect();
    costly.sort_unstable_by_key(|&literal| (-weights[index(literal)], literal));
    costly.dedup();

    let rules = (0..).zip(program.rules());
    let in_body = |(number, rule)| sum(&rule).1.map(move |(literal, weight)| (index(literal), (number, weight)));
    let in_head = |(number, rule): (u32, Rule<'a>)| rule.head.iter().map(move |&head| (head as usize, number));
    let readers = Lists::new(2 * atoms, rules.clone().flat_map(in_body));
    let derivers = Lists::new(atoms, rules.flat_map(in_head));
    let (mut supports, mut is_chosen) = (vec![0; atoms], vec![false; atoms]);
    let body = |rule: Rule<'_>| {
        let (missing, literals) = sum(&rule);
        let (total, heaviest) =
            literals.fold((0, 0), |(total, heaviest), (_, weight)| (total + weight, weight.max(heaviest)));
        let head = rule.head.first().copied().unwrap_or(0);
        supports[head as usize] += u32::from(total >= missing);
        is_chosen[head as usize] |= rule.choice;
        Body { missing, slack: total - missing, heaviest, head: if rule.choice { -head } else { head } }
    };
    let bodies = program.rules().map(body).collect();
    let (mut order, others): (Vec<_>, Vec<_>) = (1..=program.atoms).partition(|&atom| is_chosen[atom as usize]);
    order.extend(others);
    let state = Assignment {
        bodies,
        truth: vec![0; atoms],
        supports,
        trail: Vec::new(),
        counted: 0,
        is_dead_end: false,
        cost: 0,
        bound: unit,
        work: 0,
    };
    Some((Tables { program, rules: program.index_rules(), readers, derivers, weights, costly, order }, state))
}

#[cfg(test)]
mod tests {
    use overground_dataflows::handoff::Cost;

    use super::*;

    #[test]
    fn it_proves_the_optimum_and_takes_no_loop_for_support() {
        // { 1; 2 }.  3 :- 1.  3 :- 2.  3 :- 4.  4 :- 3.  :- not 3.  Atom 1 costs 5, and atom 2 costs 3.
        let mut program = Residual::default();
        program.atoms = 4;
        program.add_choice(1, &[]);
        program.add_choice(2, &[]);
        for (head, body) in [(3, 1), (3, 2), (3, 4), (4, 3)] {
            program.add_rule(&[head], &[body]);
        }
        program.add_rule(&[], &[-3]);
        let objective =
            Objective::new(&[(1, 5), (2, 3)].map(|(atom, weight)| Cost { level: 0, weight, atom: Some(atom) }));
        let interrupt = Interrupt::default();
        let search = OwnSearch::new(&program, &objective, &interrupt).unwrap();
        let (start, cheapest) = (Model::new(4, |_| true), Model::new(4, |atom| atom != 1));
        let best = search.best(&start, None);
        assert_eq!((best.model.as_ref(), best.proven), (Some(&cheapest), true));
        assert_eq!(search.all_as_good_as(&cheapest, &start), Some(vec![cheapest]));
    }
}
