//! Spells replies: as `text`, as `json`, or as one `document` of clingo's.

mod document;
mod json;
mod text;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::args::RunArguments;
use super::clingo::Printed;
use super::stops::Cause;
use crate::counts::ClaspCounts;
use crate::options::Enumeration;
use crate::reply::{Answer, Json, Replied, number};
use crate::run::profiling::record::Record;

/// What a style may need to know of the run, beyond its arguments.
pub struct Context {
    pub started: Instant,
    pub is_terminal: bool,
    pub enumeration: Enumeration,
    pub counts: Option<Arc<ClaspCounts>>,
}

pub trait Style: Send {
    /// Whether the style writes answers as they are found, before their reply.
    fn streams(&self) -> bool {
        false
    }

    /// Writes one answer. `shot` is its shot's number, and the time of its tick.
    fn answer(&mut self, _out: &mut Vec<u8>, _shot: (u64, Option<i64>), _answer: &Answer) -> io::Result<()> {
        Ok(())
    }

    /// Writes all of a reply but its stats and its end.
    fn begin(&mut self, _out: &mut Vec<u8>, _verdict: &Replied) -> io::Result<()> {
        Ok(())
    }

    /// Called between `begin` and `end` for a stored reply, to say that it may have been written before.
    fn write_repeated(&mut self, _out: &mut Vec<u8>) -> io::Result<()> {
        Ok(())
    }

    fn end(&mut self, _out: &mut Vec<u8>, _stats: Option<&Record>) -> io::Result<()> {
        Ok(())
    }

    /// Writes what follows the last reply.
    fn close(&mut self, _out: &mut Vec<u8>, _stop: Option<Cause>) -> io::Result<()> {
        Ok(())
    }

    /// Whether a reader of the output gets the message of a refused shot.
    fn shows_errors(&self) -> bool {
        false
    }
}

struct Silent;

impl Style for Silent {}

pub fn style(arguments: &RunArguments, context: Context) -> Box<dyn Style> {
    let printed = arguments.clingo.printed();
    match arguments.clingo.outf.as_deref() {
        Some("2") => Box::new(document::Document::new(&arguments.program.files, printed[0], context)),
        Some("3") => Box::new(Silent),
        _ if arguments.json || arguments.terms => Box::new(json(arguments)),
        _ => Box::new(text::Text::new(&arguments.clingo, context.is_terminal)),
    }
}

pub fn json(arguments: &RunArguments) -> Json {
    let answers: fn(&[Answer]) -> &[Answer] = match arguments.clingo.printed()[0] {
        Printed::All => |answers| answers,
        Printed::Last => |answers| printed(answers, Printed::Last),
        Printed::None => |_| &[],
    };
    Json { terms: arguments.terms, answers }
}

fn printed(answers: &[Answer], printed: Printed) -> &[Answer] {
    match printed {
        Printed::All => answers,
        Printed::Last => &answers[answers.len().saturating_sub(1)..],
        Printed::None => &[],
    }
}

fn is_try(replied: &Replied) -> bool {
    replied.as_ref().map_or_else(|error| error.is_try, |reply| reply.is_try())
}
