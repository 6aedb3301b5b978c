//! From arguments to the shots of a call.

use std::path::Path;

use super::Fatal;
use super::args::{ProgramArguments, ShotArguments, TickArguments};
use super::setup::is_standard_input;
use crate::input::{Input, Shots, Sources, Ticks};
use crate::options::words::with;
use crate::program::Program;

impl TickArguments {
    fn ticks(&self) -> Option<Ticks> {
        let ticks = with(Ticks::new().wall_clock(self.wall_clock), self.tick, Ticks::length);
        let ticks = with(ticks, self.lateness, Ticks::lateness);
        self.tick.or(self.lateness).map(|_| with(ticks, self.max_gap, Ticks::max_gap))
    }
}

impl ShotArguments {
    fn input(&self, path: &Path) -> Input {
        match path.to_str().filter(|name| self.is_served && name.starts_with("http:")) {
            Some(name) => Input::requests(name),
            None if is_standard_input(path) => Input::unread_stdin(),
            None => path.into(),
        }
    }

    fn has_source(&self) -> bool {
        self.stream.is_some() || !self.sources.sources.is_empty() || !self.shots.is_empty()
    }

    /// Fails if a program with steps, which makes its own shots, is given a source too.
    pub fn check_against(&self, program: &Program) -> Result<(), Fatal> {
        if program.has_steps() && self.has_source() {
            let remedy = "name the files of its facts as programs, or leave it out and switch parts with `\"ground\"`";
            return Err(Fatal::Message(format!("`#include <incmode>` makes its own shots; {remedy}")));
        }
        Ok(())
    }

    fn check(&self, program: &ProgramArguments) -> Result<(), &'static str> {
        let has_times = self.stream.is_some() || self.sources.records().any(|source| source.has("time"));
        if !has_times && (self.ticks.ticks().is_some() || self.ticks.max_jump.is_some()) {
            return Err(
                "`--tick`, `--lateness` and `--max-jump` need times: give `--stream`, or `--records` with `--time`",
            );
        }
        if (self.follow || self.keep_open) && !self.has_source() && !self.is_served {
            return Err("`--follow` and `--keep-open` need `--records`, `--table` or `--stream`");
        }
        let mut names = self.sources.records().filter_map(|source| source.path.to_str()?.strip_prefix("http:"));
        if self.is_served && names.any(|name| name.is_empty() || name.contains('/')) {
            return Err("a source that requests feed needs a plain name, as in `--records http:doors`");
        }
        if self.is_served && self.stream.as_ref().is_some_and(|path| path.to_string_lossy().starts_with("http:")) {
            return Err("without a source, the service takes shots at `/shots`");
        }
        let paths = self.sources.sources.iter().map(|source| &source.path).chain(&self.stream);
        match paths.filter(|path| is_standard_input(path)).count() {
            1 if program.files.iter().any(|file| is_standard_input(file)) => {
                Err("the program and the stream cannot both be standard input")
            }
            2.. => Err("only one source or table can be standard input"),
            _ => Ok(()),
        }
    }

    pub fn open(&self, program: &ProgramArguments) -> Result<Shots, Fatal> {
        self.check(program).map_err(|cause| Fatal::Message(cause.into()))?;
        let follows = self.follow || (self.is_served && self.shots.is_empty());
        let mut sources = Sources::new().files(&self.shots).follow(follows).keep_open(self.keep_open);
        sources = sources.on_warning(program.warner());
        sources = with(sources, self.max_memory, Sources::max_memory);
        sources = with(sources, self.sources.time_zone.as_ref(), Sources::time_zone);
        sources = with(sources, self.stream.as_deref().map(|path| self.input(path)), Sources::stream);
        for source in &self.sources.sources {
            let add = if source.is_table { Sources::table } else { Sources::records };
            sources = add(sources, self.input(&source.path), source.records.clone());
        }
        let shots = with(sources.open()?, self.ticks.max_jump, Shots::max_jump);
        Ok(match self.ticks.ticks() {
            Some(ticks) => shots.in_time(ticks)?,
            None => shots,
        })
    }
}
