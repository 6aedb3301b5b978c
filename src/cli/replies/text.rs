//! Replies for people, much as clingo prints them.

use std::io::{self, Write};

use super::{Style, number};
use crate::cli::clingo::{ClingoArguments, Printed};
use crate::reply::{Answer, Replied, Reply, Why};
use crate::run::profiling::record::{PHASES, Record};
use crate::time::spell as spell_time;

pub(super) struct Text {
    /// Which answers have their atoms printed, and which their costs.
    printed: [Printed; 2],
    has_headings: bool,
    /// What stands before each atom of an answer, and after it.
    atom_format: Option<[String; 2]>,
    repeats_optimum: bool,
    is_terminal: bool,
    /// How many answers the current shot has had, and the last of them if that is yet to be printed.
    answers: u64,
    last: Option<Answer>,
}

fn write_atoms(out: &mut Vec<u8>, label: &str, atoms: impl Iterator<Item = impl AsRef<str>>) {
    out.extend(label.bytes());
    for (index, atom) in atoms.enumerate() {
        if index > 0 || !label.is_empty() {
            out.push(b' ');
        }
        out.extend_from_slice(atom.as_ref().as_bytes());
    }
    out.push(b'\n');
}

fn write_sums(out: &mut Vec<u8>, label: &str, sums: &[(i64, i64)]) -> io::Result<()> {
    if sums.is_empty() {
        return Ok(());
    }
    writeln!(out, "{label}{}", sums.iter().map(|(_, sum)| format!(" {sum}")).collect::<String>())
}

fn write_why(out: &mut Vec<u8>, why: &Why) -> io::Result<()> {
    write_atoms(
        out,
        if why.minimal { "Facts in conflict:" } else { "Facts in conflict (perhaps not all):" },
        why.facts.iter().map(String::as_str),
    );
    if !why.assumptions.is_empty() {
        writeln!(out, "Assumptions in conflict: {}", why.assumptions.join(", "))?;
    }
    for rule in &why.rules {
        writeln!(out, "Rule: {}: {}", rule.at, rule.text)?;
        // A rule without variables is its own instance.
        for instance in rule.instances.iter().filter(|&instance| *instance != rule.text) {
            writeln!(out, "  {instance}")?;
        }
        if rule.cut {
            writeln!(out, "  (cut)")?;
        }
    }
    Ok(())
}

impl Text {
    pub fn new(flags: &ClingoArguments, is_terminal: bool) -> Self {
        Self {
            printed: flags.printed(),
            has_headings: flags.verbose > 0,
            atom_format: flags.out_atomf.clone(),
            repeats_optimum: flags.repeats_optimum(),
            is_terminal,
            answers: 0,
            last: None,
        }
    }

    fn heading(&self, out: &mut Vec<u8>, (shot, time): (u64, Option<i64>)) -> io::Result<()> {
        if self.answers > 0 || !self.has_headings {
            return Ok(());
        }
        writeln!(out, "Shot: {shot}")?;
        if let Some(time) = time {
            writeln!(out, "Time: {}", spell_time(time))?;
        }
        Ok(())
    }

    fn write_answer(&self, out: &mut Vec<u8>, answer: &Answer, due: Printed) -> io::Result<()> {
        if self.printed[0] == due {
            if self.has_headings {
                writeln!(out, "Answer: {}", self.answers)?;
            }
            if answer.changes.is_some() {
                write_atoms(out, "Add:", answer.added());
                write_atoms(out, "Remove:", answer.removed());
            } else if let Some([before, after]) = &self.atom_format {
                write_atoms(out, "", answer.atoms().map(|atom| format!("{before}{atom}{after}")));
            } else {
                write_atoms(out, "", answer.atoms());
            }
            answer.hidden().into_iter().for_each(|hidden| write_atoms(out, "Hidden:", hidden));
        }
        write_sums(out, "Optimization:", if self.printed[1] == due { answer.cost() } else { &[] })
    }

    fn write_outcome(&mut self, out: &mut Vec<u8>, reply: &Reply) -> io::Result<()> {
        if let Some(last) = self.last.take() {
            self.write_answer(out, &last, Printed::Last)?;
        }
        write_sums(out, "Lower bound:", reply.lower_bound())?;
        writeln!(out, "{}{}", reply.outcome(), if reply.interrupted() { "\nINTERRUPTED" } else { "" })?;
        if reply.is_try() {
            writeln!(out, "UNDONE")?;
        }
        if self.printed[0] != Printed::All && self.has_headings {
            writeln!(out, "Models: {}", self.answers)?;
        }
        if self.answers > 1 && !reply.reasons().is_empty() {
            writeln!(out, "The reasons are about answer 1.")?;
        }
        for reason in reply.reasons() {
            writeln!(out, "Reason: {reason}")?;
        }
        reply.why().map_or(Ok(()), |why| write_why(out, why))
    }
}

impl Style for Text {
    fn streams(&self) -> bool {
        true
    }

    fn answer(&mut self, out: &mut Vec<u8>, shot: (u64, Option<i64>), answer: &Answer) -> io::Result<()> {
        self.heading(out, shot)?;
        self.answers += 1;
        self.last = self.printed.contains(&Printed::Last).then(|| answer.clone());
        if self.repeats_optimum && self.answers == 1 && !answer.cost().is_empty() {
            self.write_answer(out, answer, Printed::All)?;
        }
        self.write_answer(out, answer, Printed::All)
    }

    fn begin(&mut self, out: &mut Vec<u8>, replied: &Replied) -> io::Result<()> {
        let shot = (number(replied), replied.as_ref().ok().and_then(Reply::time));
        for answer in replied.iter().flat_map(Reply::answers) {
            self.answer(out, shot, answer)?;
        }
        self.heading(out, shot)?;
        match replied {
            Ok(reply) => self.write_outcome(out, reply),
            Err(error) => writeln!(out, "ERROR: {error}"),
        }
    }

    fn write_repeated(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        writeln!(out, "REPEATED")
    }

    fn end(&mut self, out: &mut Vec<u8>, stats: Option<&Record>) -> io::Result<()> {
        self.answers = 0;
        self.last = None;
        let Some(Record { latency_us, facts, opt, workers, .. }) = stats else { return Ok(()) };
        let phases = PHASES.iter().zip(latency_us.times()).map(|(phase, time)| format!("{phase} {}", time.as_micros()));
        writeln!(out, "Latency (us): {}", phases.collect::<Vec<_>>().join(", "))?;
        writeln!(out, "Facts: {} arrived, {} left", facts.arrived, facts.left)?;
        write!(
            out,
            "OPT: {} rules, {} deleted, {} simplified literals, ",
            opt.rules, opt.deleted, opt.simplified_literals
        )?;
        writeln!(
            out,
            "{} new, {} desimplified, {} forgotten, {} handed off",
            opt.new_rules, opt.desimplified, opt.forgotten, opt.handed_off
        )?;
        if workers.len() > 1 {
            let times: Vec<_> = workers.iter().map(|worker| worker.time_us.to_string()).collect();
            writeln!(out, "Workers (us): {}", times.join(", "))?;
        }
        Ok(())
    }

    fn shows_errors(&self) -> bool {
        self.is_terminal
    }
}
