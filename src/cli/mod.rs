//! The commands, and their exit statuses.

mod args;
mod ground;
mod histograms;
mod profile;
mod progress;
mod record;
mod replies;
mod report;
mod run;
mod setup;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use args::{Arguments, Command, DlvArguments};
use clap::{CommandFactory, Parser};
use overground::{Dlv, Format, Options};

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

impl From<overground::Error> for Fatal {
    fn from(error: overground::Error) -> Self {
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

/// Writes a line to standard error, which may be closed.
fn say(message: &str) {
    let _ = writeln!(io::stderr(), "{message}");
}

fn say_error(message: &str) {
    say(&if message.starts_with("error") { message.to_owned() } else { format!("error: {message}") });
}

fn print(text: &[u8]) -> Result<(), Fatal> {
    let mut output = io::stdout().lock();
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

pub fn main() -> ExitCode {
    let mut words: Vec<_> = std::env::args_os().collect();
    // ThinkEngine finds its solver by this name, in any case.
    let name =
        words.first().and_then(|path| Path::new(path).file_name()).map(|name| name.to_string_lossy().to_lowercase());
    if name.is_some_and(|name| name.starts_with("incremental_dlv2")) {
        words.insert(1, "dlv".into());
    }
    ExitCode::from(conclude(execute(Arguments::parse_from(words).command)) as u8)
}

fn execute(command: Command) -> Result<Status, Fatal> {
    let mut text = Vec::new();
    match command {
        Command::Run(arguments) => return run::run(&arguments),
        Command::Ground(arguments) => return ground::ground(&arguments),
        Command::Dlv(arguments) => return dlv(&arguments),
        Command::Report(arguments) => report::write(&arguments.profile, &arguments.out)?,
        Command::Explain(arguments) => {
            text = arguments.program.compile()?.explain(&arguments.grounding.options())?.into_bytes()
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

/// Warnings stay off, as clients take any line on standard error for a failure.
fn dlv(arguments: &DlvArguments) -> Result<Status, Fatal> {
    let options = arguments
        .workers
        .iter()
        .fold(Options::new().models(arguments.models), |options, &workers| options.workers(workers));
    let server = Dlv::new(options).format(if arguments.text { Format::Text } else { Format::Smodels });
    let server = arguments.filter.iter().fold(server, |server, (name, arity)| server.filter(name, *arity));
    let succeeded = server
        .serve(io::stdin(), io::BufWriter::new(io::stdout()), |error| say_error(&error.to_string()))
        .map_err(Fatal::output)?;
    Ok(if succeeded { Status::Answered } else { Status::Incomplete })
}
