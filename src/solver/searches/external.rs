//! A solver in another process.
//!
//! clasp and clingo are told through their flags how many answers are wanted, and get no disjunction.
//! Any other solver is run again, with the answers so far forbidden, until there are enough. Every
//! answer is checked against the rules and for minimality, and one that fails the latter is forbidden too.

use std::path::Path;
use std::time::Duration;

use hashbrown::HashSet;
use overground_dataflows::handoff::{Cost, Literal, Residual};

use super::clasp::failed;
use super::{Best, Search};
use crate::error::{Error, ErrorKind};
use crate::formats::{Format, Ground};
use crate::solver::backends::process::{self, Said};
use crate::solver::minimality::{Cycle, shift};
use crate::solver::problem::{Goal, Interrupt, Model, Objective, fires};
use crate::solver::strategy::Effort;

#[derive(Clone)]
pub(crate) struct Command {
    pub words: Vec<String>,
    pub format: Option<Format>,
    pub timeout: Duration,
}

impl Command {
    fn mentions(&self, name: &str) -> bool {
        let starts =
            |word: &String| Path::new(word).file_name().is_some_and(|file| file.to_string_lossy().starts_with(name));
        self.words.iter().any(starts)
    }

    fn has_flag(&self, prefixes: &[&str]) -> bool {
        self.words[1..].iter().any(|word| prefixes.iter().any(|prefix| word.starts_with(prefix)))
    }

    fn is_clasp(&self) -> bool {
        let is_script = self.words.iter().any(|word| word.ends_with(".sh") || word.ends_with(".py"));
        !is_script && (self.mentions("clasp") || self.mentions("clingo"))
    }

    /// DLV2 is WASP with a grounder, which `--mode=wasp` turns off.
    fn format(&self) -> Format {
        let is_wasp = self.mentions("wasp") || self.mentions("dlv") || self.has_flag(&["--mode=wasp"]);
        self.format.unwrap_or(if is_wasp { Format::Smodels } else { Format::Aspif })
    }

    /// The words to run, and whether one run then lists `models` answers.
    fn completed(&self, models: usize, program: &Residual) -> (Vec<String>, bool) {
        let mut words = self.words.clone();
        if !self.is_clasp() {
            return (words, false);
        }
        if !program.heuristics.is_empty() && !self.has_flag(&["--heu"]) {
            words.push("--heuristic=Domain".into());
        }
        // clasp miscounts sums if it merges equivalent atoms.
        if program.has_weights() && !self.has_flag(&["--eq="]) {
            words.push("--eq=0".into());
        }
        let counts =
            self.has_flag(&["-n", "--models", "--opt-m"]) || self.words.iter().any(|word| word.parse::<u64>().is_ok());
        let lists = models != 1 && !counts;
        if lists {
            words.extend([format!("--models={models}"), "--opt-mode=optN".into()]);
        }
        (words, lists)
    }
}

pub(in crate::solver) struct External {
    command: Command,
    /// The most answers that are wanted, if one run may list them.
    models: usize,
    /// What the solver is given: the residual, with the objective in place of its costs.
    program: Residual,
    objective: Objective,
    /// All of the residual, to check answers against.
    whole: Cycle,
    atoms: Literal,
    /// The atoms in which answers must differ.
    distinguishing: Vec<Literal>,
}

impl External {
    pub fn new(residual: &Residual, objective: &Objective, goal: &Goal, command: Command) -> Self {
        let mut program = if command.is_clasp() { shift(residual).program.into_owned() } else { residual.clone() };
        let sums = objective.write(&mut program);
        program.costs.clear();
        for (level, sum) in (0..).zip(sums.iter().rev()) {
            program.costs.extend(sum.iter().map(|&(literal, weight)| Cost {
                level,
                weight: weight.into(),
                atom: Some(literal),
            }));
        }
        program.projection = None;
        let (projection, all) = (goal.projection(residual), Vec::from_iter(1..=residual.atoms));
        Self {
            command,
            models: if projection.is_some() { 1 } else { goal.most_answers(!residual.costs.is_empty()) },
            program,
            objective: objective.clone(),
            whole: Cycle::new(all.clone(), residual.rules()),
            atoms: residual.atoms,
            distinguishing: projection.unwrap_or(all),
        }
    }

    fn failed(&self, what: &str) -> Error {
        let command = crate::syntax::excerpt(&self.command.words.join(" "));
        Error::new(ErrorKind::Solver, format!("the solver `{command}` {what}"))
    }

    /// The models of one run that are as good as its best, and whether it ran to its end.
    fn run(&self, program: &Residual, words: &[String], interrupt: &Interrupt) -> Result<(Vec<Model>, bool), Error> {
        let shown = (1..=program.atoms).map(|atom| (process::name(atom), Some(atom))).collect();
        let input = Ground { residual: program, shown }.write(self.command.format())?;
        self.command.format().check(&input)?;
        let (transcript, complete) = process::run(words, input, program.atoms, self.command.timeout, interrupt)
            .map_err(|what| self.failed(&what))?;
        let refuted = transcript.iter().any(|said| matches!(said, Said::Unsatisfiable));
        let proven = transcript.iter().any(|said| matches!(said, Said::Optimum));
        let mut models = Vec::new();
        for said in transcript {
            let Said::Model(mut atoms) = said else { continue };
            atoms.sort_unstable();
            let model = Model::new(program.atoms, |atom| atoms.binary_search(&atom).is_ok());
            let mut rules = program.rules().filter(|rule| !rule.choice && fires(rule, |literal| model.holds(literal)));
            if !atoms.iter().all(|atom| (1..=program.atoms).contains(atom))
                || rules.any(|rule| !rule.head.iter().any(|&head| model.holds(head)))
            {
                return Err(self.failed("printed an answer that breaks a rule"));
            }
            models.push(Model::new(self.atoms, |atom| model.holds(atom)));
        }
        if complete && (refuted != models.is_empty() || (!self.objective.is_empty() && !refuted && !proven)) {
            return Err(self.failed("ended without proving its result"));
        }
        let best = models.iter().map(|model| self.objective.value(model)).min();
        models.retain(|model| Some(self.objective.value(model)) == best);
        Ok((models, complete))
    }

    /// The best answers that meet `constraints`, and whether the search ran to its end. It runs the
    /// solver until all that it prints are minimal.
    fn answers(
        &mut self,
        constraints: &[Vec<Literal>],
        models: usize,
        interrupt: &Interrupt,
    ) -> Result<(Vec<Model>, bool), Error> {
        loop {
            let mut program = self.program.clone();
            for body in constraints {
                program.add_rule(&[], body);
            }
            let (found, complete) = self.run(&program, &self.command.completed(models, &program).0, interrupt)?;
            let (count, mut minimal) = (found.len(), Vec::new());
            for model in found {
                // The check is short beside the run, and what a deadline leaves must be checked too.
                let unhurried = Interrupt::default();
                match self.whole.check(&model, if complete { interrupt } else { &unhurried }).map_err(failed)? {
                    Some(clause) => {
                        self.program.add_rule(&[], &Vec::from_iter(clause.into_iter().map(|literal| -literal)))
                    }
                    None if complete && interrupt.is_raised() => return Ok((Vec::new(), false)),
                    None => minimal.push(model),
                }
            }
            if minimal.len() == count || !complete {
                return Ok((minimal, complete));
            }
        }
    }
}

impl Search for External {
    fn add(&mut self, _: &Residual, _: &Objective) -> Result<(), Error> {
        Err(self.failed("cannot be kept from shot to shot"))
    }

    fn improve(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Result<(), Error> {
        if effort != Effort::Brief {
            let (mut answers, complete) = self.answers(&[], 1, interrupt)?;
            best.model = answers.pop().or(best.model.take());
            best.proven = complete;
        }
        Ok(())
    }

    fn each(
        &mut self,
        best: &Model,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(Model) -> bool,
    ) -> Result<bool, Error> {
        let (optimum, lists) = (self.objective.value(best), self.command.completed(self.models, &self.program).1);
        let (mut forbidden, mut seen) = (Vec::new(), HashSet::new());
        let mut batch = (vec![best.clone()], true);
        for runs in 0.. {
            let (mut answers, complete) = batch;
            answers.retain(|model| self.objective.value(model) == optimum);
            let is_last = answers.is_empty() || !complete || (runs > 0 && lists && self.models == 0);
            for model in answers {
                let exactly: Vec<_> = self.distinguishing.iter().map(|&atom| model.literal(atom)).collect();
                forbidden.push(exactly.clone());
                if seen.insert(exactly) && !found(model) {
                    return Ok(false);
                }
            }
            if is_last {
                return Ok(complete);
            }
            batch = self.answers(&forbidden, self.models, interrupt)?;
        }
        Ok(false)
    }

    /// Each further answer must have an atom that none has had, or lack one that all have had.
    fn consequences(
        &mut self,
        best: &Model,
        atoms: &[Literal],
        brave: bool,
        interrupt: &Interrupt,
    ) -> Result<Option<Model>, Error> {
        let (optimum, mut result) = (self.objective.value(best), best.clone());
        loop {
            let unchanged: Vec<_> =
                atoms.iter().filter(|&&atom| result.holds(atom) != brave).map(|&atom| result.literal(atom)).collect();
            if unchanged.is_empty() {
                return Ok(Some(result));
            }
            let (answers, complete) = self.answers(&[unchanged], 1, interrupt)?;
            match answers.first().filter(|model| complete && self.objective.value(model) == optimum) {
                Some(model) => {
                    for &atom in atoms.iter().filter(|&&atom| model.holds(atom) == brave) {
                        result.set(atom, brave);
                    }
                }
                None => return Ok(complete.then_some(result)),
            }
        }
    }
}
