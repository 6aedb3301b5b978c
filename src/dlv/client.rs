//! What one client has loaded, and what its commands do.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::access::Access;
use super::command::Command;
use super::{Dlv, separation};
use crate::error::{Error, ErrorKind};
use crate::formats::Format;
use crate::input::Shot;
use crate::program::Program;
use crate::reply::{Outcome, Reply};
use crate::session::{CancelHandle, Session};
use crate::syntax::encoding;

/// How to cancel the shot under way, while there is one.
pub(super) type Running = Mutex<Option<CancelHandle>>;

#[derive(Default)]
struct Loaded {
    /// The name and the text of each file of the program.
    files: Vec<(String, String)>,
    /// How many of those files have compiled together without an error.
    accepted: usize,
    /// The session, with the external solver that it was started for.
    session: Option<(Session, Option<String>)>,
    facts: Vec<(Arc<str>, String)>,
    /// Whether a load since the last run failed, so that the next would lack its file.
    incomplete: bool,
    shots: u64,
}

pub(super) struct Client<'a> {
    dlv: &'a Dlv,
    access: &'a Access,
    running: &'a Running,
    loaded: Loaded,
}

impl<'a> Client<'a> {
    pub fn new(dlv: &'a Dlv, access: &'a Access, running: &'a Running) -> Self {
        Self { dlv, access, running, loaded: Loaded::default() }
    }

    pub fn load_failed(&mut self) {
        self.loaded.incomplete = true;
    }

    /// Returns what to print.
    pub fn follow(&mut self, command: Command<'_>) -> Result<String, Error> {
        match command {
            Command::Print => return self.ground(self.dlv.format),
            Command::Update => drop(self.ground(Format::Text)?),
            Command::Store(path) => self.store(path)?,
            Command::Run(solver) => {
                let has_facts = self.dlv.has_facts;
                return self.shot(solver, |session, shot| {
                    session.submit(shot).map(|reply| (print(&reply, session, has_facts), reply))
                });
            }
            Command::Load { path, background } => self.load(path, background)?,
            Command::Forget => {
                if let Some((session, _)) = &mut self.loaded.session {
                    session.forget();
                }
            }
            Command::Reset | Command::Exit => self.loaded = Loaded::default(),
        }
        Ok(String::new())
    }

    /// The file is read now, as clients overwrite it for the next run.
    fn load(&mut self, path: &str, background: bool) -> Result<(), Error> {
        let text = encoding::read_file(&self.access.path(path)?, ErrorKind::Program)?;
        let [rules, facts] = separation::separate(path, text, matches!(self.access, Access::Full))?;
        let (lasting, passing) = if background { ([rules, facts], None) } else { ([rules, None], facts) };
        for text in lasting.into_iter().flatten() {
            if self.loaded.files.iter().all(|(_, known)| *known != text) {
                self.loaded.files.push((path.to_owned(), text));
            }
        }
        if let Some(text) = passing {
            self.loaded.facts.push((path.into(), text));
        }
        Ok(())
    }

    fn ground(&mut self, format: Format) -> Result<String, Error> {
        self.shot(None, |session, shot| session.write(shot, format).map(|(chunks, reply)| (chunks.concat(), reply)))
    }

    /// A folder gets `shot.0`, `shot.1` and so on.
    fn store(&mut self, path: &str) -> Result<(), Error> {
        let is_folder =
            path.ends_with(std::path::is_separator) || self.access.path(path).is_ok_and(|path| path.is_dir());
        let name = if is_folder {
            Path::new(path).join(format!("shot.{}", self.loaded.shots)).display().to_string()
        } else {
            path.into()
        };
        let text = self.ground(self.dlv.format)?;
        self.access.store(&name, &text, is_folder)
    }

    /// Gives `perform` the facts that were loaded for this run.
    fn shot(
        &mut self,
        solver: Option<&str>,
        perform: impl FnOnce(&mut Session, &Shot) -> Result<(String, Reply), Error>,
    ) -> Result<String, Error> {
        let shot = Shot::files(std::mem::take(&mut self.loaded.facts));
        self.loaded.shots += 1;
        if std::mem::take(&mut self.loaded.incomplete) {
            return Err(Error::new(ErrorKind::Shot, "this run is refused, as one of its files could not be loaded"));
        }
        let is_current = self.loaded.accepted == self.loaded.files.len();
        let session = match self
            .loaded
            .session
            .take()
            .filter(|(_, started_for)| is_current && started_for.as_deref() == solver)
        {
            Some((session, _)) => session,
            None => self.start(solver)?,
        };
        let (session, _) = self.loaded.session.insert((session, solver.map(str::to_owned)));
        *self.running.lock() = Some(session.cancel_handle());
        let result = perform(session, &shot);
        *self.running.lock() = None;
        let (text, reply) = result?;
        self.dlv.reports.after_shot(session, &reply);
        Ok(text)
    }

    fn start(&mut self, solver: Option<&str>) -> Result<Session, Error> {
        let Loaded { files, accepted, .. } = &mut self.loaded;
        let program =
            files.iter().fold(Program::builder(), |builder, (name, text)| builder.text(name, text.as_str())).compile();
        let program = program.and_then(|program| {
            let complaint = "`#include <incmode>` makes its own shots, which only `overground run` answers";
            if program.has_steps() { Err(Error::new(ErrorKind::Program, complaint)) } else { Ok(program) }
        });
        let program = program.inspect_err(|_| files.truncate(*accepted))?;
        *accepted = files.len();
        let mut options = self.dlv.options.clone();
        if let Some(solver) = solver {
            options = options.solver(self.access.solver(solver)?);
        }
        if self.dlv.reports.plan {
            self.dlv.reports.to.say(&program.explain(&options)?);
        }
        Session::new(&program, options)
    }
}

fn print(reply: &Reply, session: &Session, has_facts: bool) -> String {
    let mut text = String::new();
    for answer in reply.answers() {
        let is_fact = |atom| crate::term::Term::from_spelling(atom).is_some_and(|atom| session.is_fact(&atom));
        text += &format!(
            "{{{}}}\n",
            answer.atoms().filter(|atom| has_facts || !is_fact(atom)).collect::<Vec<_>>().join(", ")
        );
        if !answer.cost().is_empty() {
            text += &format!(
                "COST{}\n",
                answer.cost().iter().map(|(level, sum)| format!(" {sum}@{level}")).collect::<String>()
            );
        }
    }
    if reply.outcome() == Outcome::Unsatisfiable { "INCOHERENT\n".into() } else { text }
}
