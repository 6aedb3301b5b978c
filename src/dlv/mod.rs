//! The protocol of I²-DLV and Incremental-DLV2: commands on one stream, answers on another.

mod command;
mod parts;

use std::io::{self, Read, Write};
use std::path::Path;

use command::Command;

use crate::shot::{Base, Located};
use crate::syntax::encoding::{self, Line, Lines};
use crate::{Error, ErrorKind, Format, Options, Program, Reply, Session, Shot};

/// Serves a client of I²-DLV or Incremental-DLV2.
#[derive(Clone, Debug)]
#[must_use]
pub struct Dlv {
    options: Options,
    format: Format,
}

/// What has been loaded.
#[derive(Default)]
struct State {
    /// The name and the text of each part of the program.
    parts: Vec<(String, String)>,
    /// How many of the parts have been compiled together.
    accepted: usize,
    /// With the solver that it was started for.
    session: Option<(Session, Option<String>)>,
    facts: Vec<Located>,
    /// Whether a load since the last run failed, so that the next would lack its file.
    incomplete: bool,
}

impl Dlv {
    /// Runs with these options.
    pub fn new(options: Options) -> Self {
        Self { options, format: Format::Smodels }
    }

    /// Prints the atoms of this predicate. Without any, answers have what the program shows.
    pub fn filter(mut self, name: impl Into<String>, arity: usize) -> Self {
        self.options.filter.get_or_insert_default().push((name.into(), arity));
        self
    }

    /// How `<ground/>` writes. Default: smodels.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Follows the commands until `<exit/>` or their end, and returns whether all succeeded.
    /// `report` gets the error of each that did not. An error of `output` ends it.
    pub fn serve(
        &self,
        commands: impl Read + Send,
        mut output: impl Write,
        mut report: impl FnMut(&Error),
    ) -> io::Result<bool> {
        let (mut lines, mut state, mut succeeded) = (Lines::new(commands), State::default(), true);
        while let Some(line) = lines.next()? {
            let line = if let Line::Text(line) = line { line } else { "...".into() };
            let result = match command::parse(&line) {
                Ok(None) => continue,
                Ok(Some(Command::Exit)) => break,
                Ok(Some(command)) => self.follow(command, &mut state),
                Err(cause) => Err(Error::new(ErrorKind::Options, format!("stdin:{}: {cause}", lines.number))),
            };
            match result {
                Ok(text) => output.write_all(text.as_bytes())?,
                Err(error) => {
                    state.incomplete |= line.trim_start().starts_with("<load");
                    succeeded = false;
                    report(&error);
                }
            }
            if command::awaits_end(&line) {
                output.write_all(b"<END>\n")?;
            }
            output.flush()?;
        }
        Ok(succeeded)
    }

    /// Returns what to print.
    fn follow(&self, command: Command<'_>, state: &mut State) -> Result<String, Error> {
        let mut ground = |format| self.shot(state, None).and_then(|(session, shot)| session.ground(&shot, format));
        match command {
            Command::Print => return ground(self.format),
            Command::Update => drop(ground(Format::Text)?),
            Command::Store(path) => {
                std::fs::write(path, ground(self.format)?)
                    .map_err(|cause| Error::io(format_args!("cannot write {path}"), &cause))?;
            }
            Command::Run(solver) => {
                return self
                    .shot(state, solver)
                    .and_then(|(session, shot)| session.submit(&shot))
                    .map(|reply| print(&reply));
            }
            Command::Load { path, background } => state.load(path, background)?,
            Command::Forget => state.session.iter_mut().for_each(|(session, _)| session.forget()),
            Command::Reset | Command::Exit => *state = State::default(),
        }
        Ok(String::new())
    }

    /// The session for the program so far, and the facts that were loaded for this run.
    fn shot<'a>(&self, state: &'a mut State, solver: Option<&str>) -> Result<(&'a mut Session, Shot), Error> {
        let shot = Shot::of(Base::Facts(std::mem::take(&mut state.facts)));
        if std::mem::take(&mut state.incomplete) {
            return Err(Error::new(ErrorKind::Shot, "this run is refused, as one of its files could not be loaded"));
        }
        let current = state
            .session
            .take()
            .filter(|(_, started_for)| state.accepted == state.parts.len() && started_for.as_deref() == solver);
        let session = match current {
            Some(current) => current,
            None => {
                let program = state
                    .parts
                    .iter()
                    .fold(Program::builder(), |builder, (name, text)| builder.text(name, text.as_str()))
                    .compile();
                let program = program.inspect_err(|_| state.parts.truncate(state.accepted))?;
                state.accepted = state.parts.len();
                let words = |solver: &str| {
                    shlex::split(solver).filter(|_| !Path::new(solver).is_file()).unwrap_or_else(|| vec![solver.into()])
                };
                let options = solver.iter().fold(self.options.clone(), |options, solver| options.solver(words(solver)));
                (Session::new(&program, options)?, solver.map(str::to_owned))
            }
        };
        Ok((&mut state.session.insert(session).0, shot))
    }
}

impl State {
    /// The file is read now, as clients overwrite it for the next run.
    fn load(&mut self, path: &str, background: bool) -> Result<(), Error> {
        let [rules, facts] = parts::separate(path, encoding::read_file(Path::new(path), ErrorKind::Program)?)?;
        let (lasting, passing) = if background { ([rules, facts], None) } else { ([rules, None], facts) };
        for text in lasting.into_iter().flatten() {
            if self.parts.iter().all(|(_, known)| *known != text) {
                self.parts.push((path.to_owned(), text));
            }
        }
        self.facts.extend(passing.map(|text| Located { text, name: path.into(), line: 1 }));
        Ok(())
    }
}

fn print(reply: &Reply) -> String {
    let mut text = String::new();
    for answer in reply.answers() {
        text += &format!("{{{}}}\n", answer.atoms().collect::<Vec<_>>().join(", "));
        if !answer.cost().is_empty() {
            text += &format!(
                "COST{}\n",
                answer.cost().iter().map(|(level, sum)| format!(" {sum}@{level}")).collect::<String>()
            );
        }
    }
    if reply.outcome() == crate::Outcome::Unsatisfiable { "INCOHERENT\n".into() } else { text }
}
