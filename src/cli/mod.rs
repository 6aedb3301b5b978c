//! The commands, and their exit statuses. It is in the library for the Python package, and is no API.

mod args;
mod choices;
mod clingo;
mod dlv;
mod ground;
mod input;
mod progress;
mod replies;
mod report;
mod reporter;
mod run;
#[cfg(feature = "serve")]
mod serve;
mod setup;
mod signals;
mod sources;
mod state;
mod stops;
mod terminal;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;

use args::{Arguments, Command};
use clap::CommandFactory;
use terminal::Output;
pub use terminal::say;

use crate::program::ProgramBuilder;

/// Where a program's functions in Python are.
#[derive(Clone, Copy)]
pub enum Code<'a> {
    /// The file of `--functions`.
    Functions(&'a Path),
    /// The file of `--context`.
    Context(&'a Path),
    /// Each `#script` in the program's files.
    Scripts,
}

/// Adds functions to a program.
pub type LoadFunctions = fn(ProgramBuilder, Code<'_>) -> Result<ProgramBuilder, String>;

/// Ends the process with a status, for a stop that the run cannot act on.
pub type Exit = fn(i32) -> !;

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

fn print(mut output: &Output, text: &[u8]) -> Result<(), Fatal> {
    output.write_all(text).and_then(|()| output.flush()).map_err(Fatal::output)
}

fn conclude(result: Result<Status, Fatal>) -> Status {
    result.unwrap_or_else(|fatal| match fatal {
        Fatal::ClosedPipe => Status::Answered,
        Fatal::Message(message) => {
            say_error(&message);
            Status::Wrong
        }
    })
}

/// Runs a command line, and returns the exit status.
pub fn main(mut words: Vec<OsString>, load: LoadFunctions, exit: Exit) -> u8 {
    // ThinkEngine finds its solver by this name, in upper or lower case.
    let name =
        words.first().and_then(|path| Path::new(path).file_name()).map(|name| name.to_string_lossy().to_lowercase());
    if name.is_some_and(|name| name.starts_with("incremental_dlv2")) {
        words.insert(1, "dlv".into());
    }
    match clingo::parse::<Arguments>(words) {
        Ok(arguments) => conclude(execute(arguments.command, load, exit)) as u8,
        Err(error) => {
            let _ = error.print();
            error.exit_code() as u8
        }
    }
}

fn execute(command: Command, load: LoadFunctions, exit: Exit) -> Result<Status, Fatal> {
    let (output, mut text) = (&Output::new(), Vec::new());
    match command {
        Command::Run(arguments) => return run::run(*arguments, load, exit, output),
        #[cfg(feature = "serve")]
        Command::Serve(arguments) => return serve::serve(*arguments, load, exit),
        Command::Ground(arguments) => return ground::ground(&arguments, load, output),
        Command::Dlv(arguments) => return dlv::dlv(&arguments, output),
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
    print(output, &text).map(|()| Status::Answered)
}
