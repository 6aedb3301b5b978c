//! From arguments to the library's program and options.

use std::io::{self, Read};
use std::path::Path;

use super::args::{
    ClusterArguments, GroundingArguments, ProgramArguments, RunArguments, ShotArguments, SolvingArguments,
};
use super::{Code, Fatal, LoadFunctions, say};
use crate::options::words::{command, with};
use crate::options::{Cluster, Options};
use crate::program::{Program, ProgramBuilder};

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

impl ProgramArguments {
    /// Says the warnings that `-W` leaves on.
    pub fn warner(&self) -> impl Fn(&str) + Send + Sync + use<> {
        let switches = self.warn.clone();
        move |warning| {
            let kinds = [
                ("an operation is undefined", "operation-undefined"),
                ("the program only knows", "atom-undefined"),
                ("has had no fact", "atom-undefined"),
            ];
            let kind = kinds.iter().find(|(words, _)| warning.contains(words)).map_or("other", |(_, kind)| kind);
            let last =
                switches.iter().rfind(|switch| ["none", "all", kind].contains(&switch.trim_start_matches("no-")));
            if !last.is_some_and(|switch| switch.starts_with("no")) {
                say(warning);
            }
        }
    }

    pub fn compile(&self, load: LoadFunctions) -> Result<Program, Fatal> {
        let mut builder =
            self.constants.iter().fold(Program::builder(), |builder, (name, term)| builder.constant(name, term));
        builder = with(builder, self.parts, ProgramBuilder::parts);
        for path in &self.files {
            builder = if is_standard_input(path) {
                let mut text = Vec::new();
                io::stdin().read_to_end(&mut text).map_err(Fatal::file("read", path))?;
                builder.text("stdin", text)
            } else {
                builder.file(path)
            };
        }
        let files = self.functions.iter().map(|path| Code::Functions(path));
        let files = files.chain(self.context.iter().map(|path| Code::Context(path)));
        let builder = [Code::Scripts].into_iter().chain(files).try_fold(builder, load).map_err(Fatal::Message)?;
        let program = builder.compile()?;
        let warn = self.warner();
        for warning in program.warnings() {
            warn(warning);
        }
        Ok(program)
    }
}

impl GroundingArguments {
    pub fn options(&self, program: &ProgramArguments) -> Options {
        let options =
            Options::new().retain(self.retain).tailoring(self.tailoring).split(self.split).on_warning(program.warner());
        with(with(options, self.grain, Options::grain), self.workers, Options::workers)
    }
}

impl RunArguments {
    /// As in clingo, a number among the files is the number of answers.
    pub fn take_number(&mut self) {
        let number = |path: &Path| path.to_str()?.parse::<usize>().ok().filter(|_| !path.exists());
        let files = &mut self.program.files;
        self.solving.models = files.iter().rev().find_map(|path| number(path)).or(self.solving.models);
        files.retain(|path| number(path).is_none());
        if files.is_empty() {
            files.push("-".into());
        }
    }

    pub fn options(&self) -> Result<Options, Fatal> {
        let options = self.input.apply(self.grounding.options(&self.program)).changes(self.changes).why(self.why);
        let options = self.ask.iter().fold(options.skip_unchanged(self.skip_unchanged), Options::ask);
        let options = self.assume.iter().fold(options, Options::assume);
        let options = self
            .storage
            .keep
            .iter()
            .fold(options, |options, (name, arity, length)| options.keep(name, *arity, *length));
        let options = with(options, self.storage.state.as_ref(), Options::state);
        let options = with(options, self.storage.sync, Options::sync);
        self.solving.apply(self.clingo.apply(options, self.solving.models))
    }
}

impl ShotArguments {
    pub fn apply(&self, options: Options) -> Options {
        let options =
            self.window.iter().fold(options, |options, (name, arity, window)| options.window(name, *arity, *window));
        let options = with(options.now_unit(self.ticks.now_unit), self.deadline, Options::deadline);
        let options = with(options, self.sources.time_zone.as_ref(), Options::time_zone);
        with(options, self.max_memory, Options::max_memory)
    }
}

impl SolvingArguments {
    pub fn apply(&self, options: Options) -> Result<Options, Fatal> {
        let options = options
            .models(self.models.unwrap_or(1))
            .enumeration(self.enum_mode)
            .projection(self.project)
            .reproducible(self.reproducible)
            .solver_reuse(self.keep_solver);
        let command = self.solver.as_deref().map(command).transpose().map_err(|cause| Fatal::Message(cause.into()))?;
        let options = with(options, command, Options::solver);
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
