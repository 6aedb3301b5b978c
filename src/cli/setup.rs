//! From arguments to the library's program, options and shots.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use overground::{Cluster, Options, Program, Shot, Shots};

use super::args::{ClusterArguments, GroundingArguments, ProgramArguments, ShotArguments, SolvingArguments};
use super::{Fatal, say};

fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// Applies a setter if its argument was given.
fn with<T, V>(target: T, value: Option<V>, set: impl FnOnce(T, V) -> T) -> T {
    match value {
        Some(value) => set(target, value),
        None => target,
    }
}

impl ProgramArguments {
    pub fn compile(&self) -> Result<Program, Fatal> {
        let mut builder =
            self.constants.iter().fold(Program::builder(), |builder, (name, term)| builder.constant(name, term));
        for path in &self.files {
            builder = if is_standard_input(path) {
                let mut text = Vec::new();
                io::stdin().read_to_end(&mut text).map_err(Fatal::file("read", path))?;
                builder.text("stdin", text)
            } else {
                builder.file(path)
            };
        }
        let program = builder.compile()?;
        program.warnings().for_each(say);
        Ok(program)
    }
}

impl GroundingArguments {
    pub fn options(&self) -> Options {
        let options = Options::new().retain(self.retain).tailoring(self.tailoring).split(self.split).on_warning(say);
        with(options, self.workers, Options::workers)
    }
}

/// The shots of a call.
pub struct Input {
    pub shots: Box<dyn Iterator<Item = Shot>>,
    /// Whether they are all there already, so that reading ahead cannot hold back a reply.
    pub recorded: bool,
}

impl ShotArguments {
    pub fn apply(&self, options: Options) -> Options {
        let options =
            self.window.iter().fold(options, |options, (name, arity, window)| options.window(name, *arity, *window));
        with(with(options, self.deadline, Options::deadline), self.max_memory, Options::max_memory)
    }

    pub fn open(&self, program: &ProgramArguments) -> Result<Input, Fatal> {
        let Some(path) = &self.stream else {
            let shots: Box<dyn Iterator<Item = Shot>> = if self.shots.is_empty() {
                Box::new(std::iter::once(Shot::facts("")))
            } else {
                Box::new(Shots::files(&self.shots)?)
            };
            return Ok(Input { shots, recorded: self.shots.iter().all(|path| path.is_file() || path.is_dir()) });
        };
        if is_standard_input(path) {
            if program.files.iter().any(|file| is_standard_input(file)) {
                return Err(Fatal::Message("the program and the stream cannot both be standard input".into()));
            }
            return Ok(Input { shots: Box::new(Shots::stream("stdin", io::stdin())), recorded: false });
        }
        if path.is_dir() {
            return Err(Fatal::Message(format!("{} is a folder; use `--shots` for one", path.display())));
        }
        let file = File::open(path).map_err(Fatal::file("read", path))?;
        Ok(Input { shots: Box::new(Shots::stream(&path.display().to_string(), file)), recorded: path.is_file() })
    }
}

impl SolvingArguments {
    pub fn apply(&self, options: Options) -> Result<Options, Fatal> {
        let options = options
            .models(self.models)
            .enumeration(self.enum_mode)
            .project(self.project)
            .solver_reuse(self.keep_solver);
        let words = |command: &String| match shlex::split(command) {
            _ if Path::new(command).is_file() => Ok(vec![command.clone()]),
            words => {
                words.ok_or_else(|| Fatal::Message("the solver's command has a quote that is never closed".into()))
            }
        };
        let options = with(options, self.solver.as_ref().map(words).transpose()?, Options::solver);
        Ok(with(
            with(options, self.solver_format, Options::solver_format),
            self.solver_timeout,
            Options::solver_timeout,
        ))
    }
}

impl ClusterArguments {
    pub fn cluster(&self) -> Result<Option<Cluster>, Fatal> {
        let Some(hosts) = &self.hosts else { return Ok(None) };
        let secret = self
            .secret_file
            .as_deref()
            .map(|path| std::fs::read(path).map_err(Fatal::file("read", path)))
            .transpose()?;
        // Editors differ in the byte-order mark and the line ending that they add.
        let secret =
            secret.as_deref().map(|bytes| bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii_end());
        Ok(Some(with(
            with(Cluster::from_file(hosts)?, secret, Cluster::secret),
            self.connect_timeout,
            Cluster::timeout,
        )))
    }
}
