//! The values of options as users write them, for the command line and Python.

#![allow(missing_docs, reason = "it is no API")]

use std::time::Duration;

use super::{Enumeration, OptMode, Parts, Projection, Retain, SolverReuse, Window};
use crate::formats::Format;

pub type Choices<T> = &'static [(&'static str, T)];

pub const SWITCH: Choices<bool> = &[("on", true), ("off", false)];
pub const FORMATS: Choices<Format> =
    &[("text", Format::Text), ("aspif", Format::Aspif), ("smodels", Format::Smodels), ("opt", Format::Opt)];
pub const PARTS: Choices<Parts> = &[("ordered", Parts::Ordered), ("together", Parts::Together)];
pub const REUSES: Choices<SolverReuse> =
    &[("auto", SolverReuse::Auto), ("always", SolverReuse::Always), ("never", SolverReuse::Never)];
pub const ENUMERATIONS: Choices<Enumeration> = &[
    ("auto", Enumeration::Auto),
    ("answers", Enumeration::Answers),
    ("brave", Enumeration::Brave),
    ("cautious", Enumeration::Cautious),
];

pub use humantime::parse_duration as length;

pub fn size(text: &str) -> Result<u64, parse_size::Error> {
    parse_size::parse_size(text)
}

pub fn constant(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, term)| (name.trim().into(), term.trim().into())).ok_or("expected `name=term`")
}

/// Parses `p/2`. A final dot is allowed, as DLV's manual ends a list of predicates with one.
pub fn signature(text: &str) -> Result<(String, usize), &'static str> {
    let parsed = text
        .trim_end_matches('.')
        .rsplit_once('/')
        .and_then(|(name, arity)| Some((name.trim().to_owned(), arity.trim().parse::<u16>().ok()?.into())));
    parsed.filter(|(name, _)| !name.is_empty()).ok_or("expected a predicate with its arity, such as `p/2`")
}

pub fn window(text: &str) -> Result<(String, usize, Window), &'static str> {
    let (predicate, length) = text.split_once('=').ok_or("expected `p/n=LENGTH`")?;
    let (name, arity) = signature(predicate)?;
    Ok((name, arity, lifetime(length)?))
}

pub fn lifetime(text: &str) -> Result<Window, &'static str> {
    let lifetime = text.trim().parse().map(Window::Shots).or_else(|_| length(text.trim()).map(Window::Time));
    lifetime.map_err(|_| "expected a number of shots, or a time such as `5s` or `10min`")
}

pub fn retain(text: &str) -> Result<Retain, &'static str> {
    match text {
        "auto" => Ok(Retain::Auto),
        "all" => Ok(Retain::All),
        "none" => Ok(Retain::Shots(0)),
        shots => shots.parse().map(Retain::Shots).map_err(|_| "expected `auto`, `all`, `none` or a number of shots"),
    }
}

pub fn opt_mode(text: &str) -> Result<OptMode, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "opt" => Ok(OptMode::One),
        "optn" => Ok(OptMode::All),
        "enum" => Ok(OptMode::Enumerate),
        "ignore" => Ok(OptMode::Ignore),
        _ if text.contains(',') => Err("a bound is not supported here; write it as a constraint"),
        _ => Err("expected `opt`, `optN`, `enum` or `ignore`"),
    }
}

pub fn threads(text: &str) -> Result<usize, &'static str> {
    text.strip_suffix(",compete").unwrap_or(text).parse().map_err(|_| "expected a number; threads always compete")
}

/// A path, or words as a shell splits them.
pub fn command(text: &str) -> Result<Vec<String>, &'static str> {
    let path = std::path::Path::new(text).is_file().then(|| vec![text.into()]);
    path.or_else(|| shlex::split(text)).ok_or("the solver's command has a quote that is never closed")
}

/// The names of a table's columns.
pub fn header(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(|name| name.trim().trim_matches('"'))
}

pub fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|rate| (1e-3..=1e9).contains(rate))
        .ok_or("expected shots a second, from 0.001 to 1000000000")
}

pub fn sync(text: &str) -> Result<Duration, &'static str> {
    if text == "always" {
        Ok(Duration::ZERO)
    } else {
        humantime::parse_duration(text).map_err(|_| "expected `always`, or a time such as `1s`")
    }
}

/// A time, or a unit alone.
pub fn unit(text: &str) -> Result<Duration, &'static str> {
    let parsed = humantime::parse_duration(text).or_else(|_| humantime::parse_duration(&format!("1{text}")));
    parsed.map_err(|_| "expected `ms`, `s`, `min` or `h`")
}

/// As in clingo, a number may follow the mode or stand alone. It only tunes how clasp enumerates, so it is ignored.
pub fn projection(text: &str) -> Result<Projection, &'static str> {
    let mode = text.split_once(',').filter(|(_, tuning)| tuning.parse::<u8>().is_ok()).map_or(text, |(mode, _)| mode);
    match mode.to_ascii_lowercase().as_str() {
        "no" | "off" | "false" => Ok(Projection::None),
        "auto" | "0" | "1" | "2" | "3" => Ok(Projection::Auto),
        "show" => Ok(Projection::Shown),
        "project" => Ok(Projection::Declared),
        _ => Err("expected `auto`, `show`, `project` or `no`"),
    }
}

pub fn time(text: &str) -> Result<i64, &'static str> {
    let time = text.parse().ok().or_else(|| crate::time::parse(text, false));
    time.ok_or("expected milliseconds, or a time such as `2026-03-02T06:00:00Z`")
}

/// Applies a setter if its argument was given.
pub fn with<T, V>(target: T, value: Option<V>, set: impl FnOnce(T, V) -> T) -> T {
    match value {
        Some(value) => set(target, value),
        None => target,
    }
}
