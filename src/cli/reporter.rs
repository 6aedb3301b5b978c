//! Writes the replies of a run to standard output.

use std::io;
use std::ops::ControlFlow;

use super::args::RunArguments;
use super::progress::{Position, Progress};
use super::replies::{self, Context, Style};
use super::stops::Cause;
use super::{Fatal, Output, Status, print, say_error};
use crate::input::Shots;
use crate::reply::{Answer, Replied, Reply};
use crate::run::Recipient;
use crate::run::profiling::record::{Record, Times};

const EVERY_OPTIMUM: &str =
    "note: `0` lists every optimal answer, where clingo stops at one; `--opt-mode=opt` does that";

pub struct Reporter<'a> {
    output: &'a Output,
    style: Box<dyn Style>,
    stats: bool,
    progress: Progress,
    buffer: Vec<u8>,
    takes_answers: bool,
    was_cut_short: bool,
    /// Says, at most once, that every optimum is listed.
    note: Option<Box<dyn FnOnce() + Send>>,
    status: Status,
    /// The first write that has failed.
    failure: Option<Fatal>,
}

impl<'a> Reporter<'a> {
    pub fn new(
        arguments: &RunArguments,
        context: Context,
        wants_many: bool,
        shots: &Shots,
        output: &'a Output,
    ) -> Self {
        let gives_consequences = context.enumeration.is_consequences();
        let style = replies::style(arguments, context);
        let files = Vec::from_iter(shots.counts().into_iter().filter(|counts| counts.size.get() > 0));
        let warn = arguments.program.warner();
        let lists_optima =
            arguments.solving.models == Some(0) && !arguments.clingo.has_opt_mode() && !gives_consequences;
        Self {
            note: lists_optima.then(|| Box::new(move || warn(EVERY_OPTIMUM)) as _),
            output,
            takes_answers: wants_many && style.streams(),
            style,
            stats: arguments.profiling.stats,
            progress: Progress::new((shots.is_finite() && !files.is_empty()).then_some(Position(files))),
            buffer: Vec::new(),
            was_cut_short: false,
            status: Status::Answered,
            failure: None,
        }
    }

    fn write(&mut self, spell: impl FnOnce(&mut dyn Style, &mut Vec<u8>) -> io::Result<()>) -> ControlFlow<()> {
        self.progress.pause(self.output.is_terminal);
        self.buffer.clear();
        let spelled = spell(&mut *self.style, &mut self.buffer).map_err(Fatal::output);
        self.failure = self.failure.take().or(spelled.and_then(|()| print(self.output, &self.buffer)).err());
        if self.failure.is_none() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    fn note_costs(&mut self, answer: &Answer) {
        if let Some(note) = self.note.take_if(|_| !answer.cost().is_empty()) {
            self.progress.clear();
            note();
        }
    }

    /// Writes what follows the last reply. A run `is_early` if a stop has left some of its input.
    pub fn finish(mut self, stop: Option<Cause>, is_early: bool) -> Result<Status, Fatal> {
        self.progress.clear();
        let stop = stop.filter(|_| is_early || self.was_cut_short);
        let _ = self.write(|style, out| style.close(out, stop));
        match self.failure {
            None | Some(Fatal::ClosedPipe) => Ok(self.status),
            Some(fatal) => Err(fatal),
        }
    }
}

impl Recipient for Reporter<'_> {
    fn reply(&mut self, replied: &Replied, times: Option<&dyn Fn() -> Times>) -> ControlFlow<()> {
        self.was_cut_short = times.is_some() && replied.as_ref().is_ok_and(Reply::interrupted);
        if !replied.as_ref().is_ok_and(|reply| !reply.interrupted()) {
            self.status = Status::Incomplete;
        }
        if let (Err(error), false) = (replied, self.style.shows_errors()) {
            self.progress.clear();
            say_error(&error.to_string());
        }
        replied.iter().flat_map(|reply| reply.answers().first()).for_each(|answer| self.note_costs(answer));
        let stats = times.filter(|_| self.stats);
        self.write(|style, out| {
            style.begin(out, replied)?;
            if times.is_none() {
                style.write_repeated(out)?;
            }
            style.end(out, stats.map(|times| Record::new(replied, times())).as_ref())
        })
    }

    fn begin(&mut self, shot: u64) {
        self.progress.begin(shot);
    }

    fn takes_answers(&self) -> bool {
        self.takes_answers
    }

    fn answer(&mut self, shot: (u64, Option<i64>), answer: &Answer) -> ControlFlow<()> {
        self.note_costs(answer);
        self.write(|style, out| style.answer(out, shot, answer))
    }
}
