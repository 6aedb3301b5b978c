//! From arguments to the library's program, options and shots.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::args::{
    ClusterArguments, GroundingArguments, ProgramArguments, RecordArguments, RunArguments, ShotArguments,
    SolvingArguments, TickArguments,
};
use super::progress::Position;
use super::stop::UntilStop;
use super::{Fatal, LoadFunctions, say, terminal};
use crate::cluster::Cluster;
use crate::input::{Records, Shot, Shots, Ticks};
use crate::options::Options;
use crate::program::Program;
use crate::session::Session;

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
    /// Says the warnings that `-W` leaves on.
    fn warner(&self) -> impl Fn(&str) + Send + Sync + use<> {
        let switches = self.warn.clone();
        move |warning| {
            let kinds =
                [("an operation is undefined", "operation-undefined"), ("the program only knows", "atom-undefined")];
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
        for path in &self.files {
            builder = if is_standard_input(path) {
                let mut text = Vec::new();
                io::stdin().read_to_end(&mut text).map_err(Fatal::file("read", path))?;
                builder.text("stdin", text)
            } else {
                builder.file(path)
            };
        }
        if !self.functions.is_empty() {
            terminal::set_output_aside();
        }
        let builder =
            self.functions.iter().try_fold(builder, |builder, path| load(builder, path)).map_err(Fatal::Message)?;
        let program = builder.compile()?;
        program.warnings().for_each(self.warner());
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

/// The shots of a call.
pub struct Input {
    shots: Option<Shots>,
    /// How far their file has been read.
    pub position: Option<Position>,
    /// Whether they are all there already, so that reading ahead cannot hold back a reply.
    pub recorded: bool,
}

impl Input {
    /// Without any source there is one shot, of the facts that hold already.
    pub fn resume(self, session: &Session) -> Result<impl Iterator<Item = Shot> + use<>, Fatal> {
        let only = self.shots.is_none().then(|| Shot::change().last());
        Ok(self.shots.map(|shots| session.resume(shots)).transpose()?.into_iter().flatten().chain(only))
    }
}

impl RecordArguments {
    fn records(&self, program: &ProgramArguments) -> Records {
        let records = self.fact.iter().fold(Records::new().on_warning(program.warner()), Records::fact);
        let records = with(records, self.time.as_ref(), Records::time);
        let records = with(records, self.time_format.as_ref(), Records::time_format);
        with(records, self.encoding.as_ref(), Records::encoding)
    }
}

impl TickArguments {
    fn ticks(&self) -> Option<Ticks> {
        let ticks = with(Ticks::new().wall_clock(self.wall_clock), self.tick, Ticks::length);
        let ticks = with(ticks, self.lateness, Ticks::lateness);
        self.tick.or(self.lateness).map(|_| with(ticks, self.max_gap, Ticks::max_gap))
    }
}

impl RunArguments {
    /// As in clingo, a number among the files is that of the answers.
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
        with(options, self.max_memory, Options::max_memory)
    }

    /// A program with steps makes its own shots.
    pub fn check_against(&self, program: &Program) -> Result<(), Fatal> {
        if program.has_steps() && (self.stream.is_some() || self.records.records.is_some() || !self.shots.is_empty()) {
            let remedy = "name the files of its facts as programs, or leave it out and switch parts with `\"ground\"`";
            return Err(Fatal::Message(format!("`#include <incmode>` makes its own shots; {remedy}")));
        }
        Ok(())
    }

    /// Whether a stored reply is written again at the start, as no line can ask for it by its number.
    pub fn repeats(&self, input: &Input) -> bool {
        input.recorded || self.records.records.is_some() || self.ticks.ticks().is_some()
    }

    pub fn open(&self, program: &ProgramArguments) -> Result<Input, Fatal> {
        let ticks = self.ticks.ticks();
        let has_times = self.stream.is_some() || self.records.time.is_some();
        if ticks.is_some() && !has_times {
            return Err(Fatal::Message(
                "`--tick` and `--lateness` need times: give `--stream`, or `--records` with `--time`".into(),
            ));
        }
        let mut input = match self.stream.as_ref().or(self.records.records.as_ref()) {
            Some(path) => self.open_file(path, program)?,
            None => {
                let recorded = self.shots.iter().all(|path| path.is_file() || path.is_dir());
                let open = |first| {
                    Shots::files(&self.shots).map(|shots| with(shots, recorded.then_some(first), Shots::recorded_in))
                };
                Input { shots: self.shots.first().map(open).transpose()?, position: None, recorded }
            }
        };
        input.shots = input.shots.map(|shots| with(shots, self.max_memory, Shots::max_memory));
        if let Some(ticks) = ticks {
            input.shots = input.shots.map(|shots| shots.in_time(ticks)).transpose()?;
        }
        Ok(input)
    }

    fn open_file(&self, path: &Path, program: &ProgramArguments) -> Result<Input, Fatal> {
        let read = |name: &str, bytes: Box<dyn Read + Send>| match self.stream {
            Some(_) => Ok(Shots::stream(name, bytes)),
            None => {
                Shots::records(name, bytes, &with(self.records.records(program), self.max_memory, Records::max_memory))
            }
        };
        if is_standard_input(path) {
            if program.files.iter().any(|file| is_standard_input(file)) {
                return Err(Fatal::Message("the program and the stream cannot both be standard input".into()));
            }
            return Ok(Input { shots: Some(read("stdin", Box::new(io::stdin()))?), position: None, recorded: false });
        }
        if path.is_dir() {
            return Err(Fatal::Message(format!("{} is a folder; use `--shots` for one", path.display())));
        }
        let file = File::open(path).map_err(Fatal::file("read", path))?;
        let recorded = path.is_file() && !self.ticks.wall_clock;
        let position = Position::new(file.metadata().map_or(0, |file| file.len()));
        let shots = read(&path.display().to_string(), Box::new(position.follow(UntilStop(file))))?;
        Ok(Input {
            shots: Some(with(shots, recorded.then_some(path), Shots::recorded_in)),
            position: recorded.then_some(position),
            recorded,
        })
    }
}

impl SolvingArguments {
    pub fn apply(&self, options: Options) -> Result<Options, Fatal> {
        let options = options
            .models(self.models.unwrap_or(1))
            .enumeration(self.enum_mode)
            .projection(self.project)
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
