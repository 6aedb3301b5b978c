//! A solver in another process.
//!
//! clasp and clingo are told through their flags how many answers are wanted. Any other solver is
//! run again, with the answers so far forbidden, until there are enough.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use overground_dataflows::handoff::{Cost, Literal, Residual, Shown};

use super::objective::objective;
use super::process::{self, Said};
use super::{Found, Goal, Interrupt, Solver, Standing};
use crate::formats::Ground;
use crate::{Error, ErrorKind, Format};

#[derive(Clone)]
pub(crate) struct Command {
    pub words: Vec<String>,
    pub format: Option<Format>,
    pub timeout: Duration,
}

impl Command {
    fn mentions(&self, name: &str) -> bool {
        self.words
            .iter()
            .any(|word| Path::new(word).file_name().is_some_and(|file| file.to_string_lossy().starts_with(name)))
    }

    fn has_flag(&self, prefixes: &[&str]) -> bool {
        self.words[1..].iter().any(|word| prefixes.iter().any(|prefix| word.starts_with(prefix)))
    }

    /// The words to run, and whether one run then lists all the answers that are wanted.
    fn completed(&self, goal: Goal, levels: usize, is_disjunctive: bool) -> (Vec<String>, bool) {
        let mut words = self.words.clone();
        let is_script = self.words.iter().any(|word| word.ends_with(".sh") || word.ends_with(".py"));
        if is_script || !(self.mentions("clasp") || self.mentions("clingo")) {
            return (words, false);
        }
        words.extend((!self.has_flag(&["--no-gamma"])).then(|| "--no-gamma".into()));
        if is_disjunctive && !self.has_flag(&["--eq", "--project"]) {
            // Every atom is shown, so the projection only drops repeats.
            words.extend(["--eq=0".into(), "--project=show".into()]);
        }
        words.extend((levels > 1 && !self.has_flag(&["--opt-s"])).then(|| "--opt-strategy=usc".into()));
        let counts =
            self.has_flag(&["-n", "--models", "--opt-m"]) || self.words.iter().any(|word| word.parse::<u64>().is_ok());
        let lists = goal.models != 1 && !counts && !goal.project;
        if lists {
            words.extend([format!("--models={}", goal.models), "--opt-mode=optN".into()]);
        }
        (words, lists)
    }
}

pub(super) struct External {
    command: Command,
    goal: Goal,
    /// With the objective in place of the costs, and every atom shown.
    residual: Residual,
    /// The atoms in which answers must differ.
    distinguishing: Vec<Literal>,
    levels: usize,
}

type Model = BTreeSet<Literal>;

fn holds(model: &Model, literal: Literal) -> bool {
    model.contains(&literal.abs()) == (literal > 0)
}

impl External {
    pub fn new(residual: &Residual, goal: Goal, command: Command) -> Self {
        let (objective, distinguishing) = (objective(&residual.costs), goal.projection(residual));
        let mut residual = residual.clone();
        let level = |(level, literals): (i64, &Vec<(Literal, i32)>)| {
            literals
                .iter()
                .map(|&(literal, weight)| Cost { level, weight: weight.into(), atom: Some(literal) })
                .collect::<Vec<_>>()
        };
        residual.costs = (0..).zip(&objective).flat_map(level).collect();
        residual.shown =
            (1..=residual.atoms).map(|atom| Shown { text: process::name(atom).into(), atom: Some(atom) }).collect();
        residual.projection = None;
        let distinguishing = distinguishing.unwrap_or_else(|| (1..=residual.atoms).collect());
        Self { command, goal, residual, distinguishing, levels: objective.len() }
    }

    fn failed(&self, what: &str) -> Error {
        Error::new(
            ErrorKind::Solver,
            format!("the solver `{}` {what}", crate::syntax::excerpt(&self.command.words.join(" "))),
        )
    }

    /// The sums from the highest level down.
    fn cost(&self, model: &Model) -> Vec<i64> {
        let mut sums = vec![0; self.levels];
        for cost in self.residual.costs.iter().filter(|cost| cost.atom.is_some_and(|literal| holds(model, literal))) {
            sums[self.levels - 1 - cost.level as usize] += cost.weight;
        }
        sums
    }

    /// The models of one run that are as good as its best, and whether it ran to its end.
    fn run(&self, program: &Residual, words: &[String], interrupt: &Interrupt) -> Result<(Vec<Model>, bool), Error> {
        let format =
            self.command.format.unwrap_or(if self.command.mentions("wasp") { Format::Smodels } else { Format::Aspif });
        let input = Ground { residual: program, facts: &[] }.write(format)?;
        let (transcript, complete) = process::run(words, input, program.atoms, self.command.timeout, interrupt)
            .map_err(|what| self.failed(&what))?;
        let says = |wanted: fn(&Said) -> bool| transcript.iter().any(wanted);
        let (refuted, proven) =
            (says(|said| matches!(said, Said::Unsatisfiable)), says(|said| matches!(said, Said::Optimum)));
        let mut models: Vec<_> = transcript
            .into_iter()
            .filter_map(|said| if let Said::Model(atoms) = said { Some(Model::from_iter(atoms)) } else { None })
            .collect();
        if !models.iter().all(|model| satisfies(model, program)) {
            return Err(self.failed("printed an answer that breaks a rule"));
        }
        if complete && (refuted != models.is_empty() || (self.levels > 0 && !refuted && !proven)) {
            return Err(self.failed("ended without proving its result"));
        }
        let best = models.iter().map(|model| self.cost(model)).min();
        models.retain(|model| Some(self.cost(model)) == best);
        Ok((models, complete))
    }
}

fn satisfies(model: &Model, program: &Residual) -> bool {
    let broken = |rule: overground_dataflows::handoff::Rule<'_>| {
        let fires = match rule.weights {
            None => rule.body.iter().all(|&literal| holds(model, literal)),
            Some((bound, weights)) => {
                rule.body
                    .iter()
                    .zip(weights)
                    .filter(|(literal, _)| holds(model, **literal))
                    .map(|(_, weight)| weight)
                    .sum::<i32>()
                    >= bound
            }
        };
        fires && !rule.choice && !rule.head.iter().any(|atom| model.contains(atom))
    };
    model.iter().all(|atom| (1..=program.atoms).contains(atom)) && !program.rules().any(broken)
}

impl Solver for External {
    fn add(&mut self, step: &Residual) -> Result<(), Error> {
        let new = self.residual.atoms + 1..=step.atoms;
        self.residual.shown.extend(new.map(|atom| Shown { text: process::name(atom).into(), atom: Some(atom) }));
        self.residual.atoms = step.atoms;
        step.rules().for_each(|rule| self.residual.push(rule));
        Ok(())
    }

    fn search(&mut self, interrupt: &Interrupt, found: Found<'_>) -> Result<bool, Error> {
        let (words, lists_all) = self.command.completed(self.goal, self.levels, self.residual.has_disjunction());
        let (mut program, mut seen, mut optimum) = (self.residual.clone(), BTreeSet::new(), None);
        loop {
            let (models, complete) = self.run(&program, &words, interrupt)?;
            let Some(cost) = models.first().map(|model| self.cost(model)) else { return Ok(complete) };
            if *optimum.get_or_insert_with(|| cost.clone()) != cost {
                return Ok(complete);
            }
            let standing =
                if complete || self.levels == 0 || !seen.is_empty() { Standing::Final } else { Standing::BestSoFar };
            for model in models {
                let exactly: Vec<_> =
                    self.distinguishing.iter().map(|&atom| if model.contains(&atom) { atom } else { -atom }).collect();
                program.add_rule(&[], &exactly);
                if seen.insert(exactly) {
                    found(&|atom| model.contains(&atom), standing);
                }
                if seen.len() == self.goal.models {
                    return Ok(complete);
                }
            }
            if lists_all || !complete {
                return Ok(complete);
            }
        }
    }
}
