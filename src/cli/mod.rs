//! The commands, and their exit statuses. It is in the library for the Python package, and is no API.

mod args;
mod clingo;
mod dlv;
#[allow(missing_docs, reason = "it is no API")]
pub mod embedding;
mod ground;
mod histograms;
mod input;
mod metrics;
mod profile;
mod progress;
mod record;
mod replies;
mod report;
mod reporter;
mod run;
mod setup;
mod shares;
mod signals;
mod sources;
mod state;
mod stop;
mod terminal;
mod values;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;

use args::{Arguments, Command};
use clap::CommandFactory;
use terminal::{Output, say};

use crate::program::ProgramBuilder;

/// Adds the functions of a file to a program.
pub type LoadFunctions = fn(ProgramBuilder, &Path) -> Result<ProgramBuilder, String>;

/// How a command ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Answered = 0,
    /// A shot was refused or cut short.
    Incomplete = 1,
    /// The call or the program is wrong.
    Wrong = 2,
}

/// What ends a command early.
enum Fatal {
    Message(String),
    /// Nobody reads the output any more, which is no error.
    ClosedPipe,
    /// The error has been printed already, and no further shot can be answered.
    Reported,
}

impl From<crate::Error> for Fatal {
    fn from(error: crate::Error) -> Self {
        Self::Message(error.to_string())
    }
}

impl Fatal {
    fn file(action: &str, path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Message(format!("cannot {action} {}: {cause}", path.display()))
    }

    fn output(cause: io::Error) -> Self {
        if cause.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::Message(format!("cannot write the output: {cause}"))
        }
    }
}

fn say_error(message: &str) {
    say(&if message.starts_with("error") { message.to_owned() } else { format!("error: {message}") });
}

fn print(text: &[u8]) -> Result<(), Fatal> {
    Output.write_all(text).and_then(|()| Output.flush()).map_err(Fatal::output)
}

fn conclude(result: Result<Status, Fatal>) -> Status {
    result.unwrap_or_else(|fatal| match fatal {
        Fatal::ClosedPipe => Status::Answered,
        Fatal::Reported => Status::Incomplete,
        Fatal::Message(message) => {
            say_error(&message);
            Status::Wrong
        }
    })
}

/// Runs a command line, and returns the exit status.
pub fn main(mut words: Vec<OsString>, load: LoadFunctions) -> u8 {
    // ThinkEngine finds its solver by this name, in upper or lower case.
    let name =
        words.first().and_then(|path| Path::new(path).file_name()).map(|name| name.to_string_lossy().to_lowercase());
    if name.is_some_and(|name| name.starts_with("incremental_dlv2")) {
        words.insert(1, "dlv".into());
    }
    match clingo::parse::<Arguments>(words) {
        Ok(arguments) => conclude(execute(arguments.command, load)) as u8,
        Err(error) => {
            let _ = error.print();
            error.exit_code() as u8
        }
    }
}

fn execute(command: Command, load: LoadFunctions) -> Result<Status, Fatal> {
    let mut text = Vec::new();
    match command {
        Command::Run(arguments) => return run::run(*arguments, load),
        Command::Ground(arguments) => return ground::ground(&arguments, load),
        Command::Dlv(arguments) => return dlv::dlv(&arguments),
        Command::State(arguments) => text = state::state(&arguments)?.into_bytes(),
        Command::Report(arguments) => report::write(&arguments.profile, &arguments.out)?,
        Command::Explain(arguments) => {
            text =
                arguments.program.compile(load)?.explain(&arguments.grounding.options(&arguments.program))?.into_bytes()
        }
        Command::Completions { shell } => {
            clap_complete::generate(shell, &mut Arguments::command(), "overground", &mut text)
        }
        Command::Manual { out } => {
            let written =
                std::fs::create_dir_all(&out).and_then(|()| clap_mangen::generate_to(Arguments::command(), &out));
            written.map_err(Fatal::file("write to", &out))?;
        }
    }
    print(&text).map(|()| Status::Answered)
}
