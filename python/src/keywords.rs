//! From the keywords of a session or a replay to the library's options. Each error names its keyword.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use overground::words::{self, Choices, with};
use overground::{OptMode, Options, Parts, Profiling, Records, Shot, Ticks, Window};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyInt, PyString};

use crate::error::{misuse, raise};

/// Keywords that mean nothing without another.
const NEEDS: [(&str, &str); 6] = [
    ("sync", "state"),
    ("solver_format", "solver"),
    ("solver_timeout", "solver"),
    ("max_gap", "tick"),
    ("wall_clock", "tick"),
    ("time_format", "time"),
];

/// A keyword that is `None` or `False` counts as not given.
#[derive(FromPyObject)]
pub struct Keywords<'py>(Bound<'py, PyDict>);

fn wrong(name: &str, value: &Bound<'_, PyAny>, cause: impl Display) -> PyErr {
    misuse(format!("`{name}` cannot be {value:?}: {cause}"))
}

/// The text that Python's `f"{value}"` gives, or that some bytes spell.
fn spelled(value: &Bound<'_, PyAny>) -> String {
    match value.cast::<PyBytes>() {
        Ok(bytes) => String::from_utf8_lossy(bytes.as_bytes()).into(),
        Err(_) => value.call_method1("__format__", ("",)).as_ref().unwrap_or(value).to_string(),
    }
}

/// Seconds, a timedelta, or a text that `parse` reads.
fn length<E: Display>(value: &Bound<'_, PyAny>, parse: fn(&str) -> Result<Duration, E>) -> Result<Duration, String> {
    if value.is_instance_of::<PyString>() {
        return parse(&spelled(value)).map_err(|cause| cause.to_string());
    }
    let seconds = || Duration::try_from_secs_f64(value.extract().ok()?).ok();
    value
        .extract()
        .ok()
        .or_else(seconds)
        .ok_or_else(|| "expected seconds, a timedelta, or a text such as \"40ms\"".into())
}

impl<'py> Keywords<'py> {
    fn get(&self, name: &str) -> Option<Bound<'py, PyAny>> {
        self.0.get_item(name).ok().flatten().filter(|value| !value.is_none() && value.extract().ok() != Some(false))
    }

    pub fn is_true(&self, name: &str) -> PyResult<bool> {
        self.get(name).map_or(Ok(false), |value| value.is_truthy())
    }

    fn read<T, E: Display>(
        &self,
        name: &str,
        read: impl Fn(&Bound<'py, PyAny>) -> Result<T, E>,
    ) -> PyResult<Option<T>> {
        self.get(name).map(|value| read(&value).map_err(|cause| wrong(name, &value, cause))).transpose()
    }

    /// A number may also be given as its text.
    fn parsed<T, E: Display>(&self, name: &str, parse: impl Fn(&str) -> Result<T, E>) -> PyResult<Option<T>> {
        self.read(name, |value| parse(&spelled(value)))
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.get(name).as_ref().map(spelled)
    }

    fn texts(&self, name: &str) -> PyResult<Vec<String>> {
        Ok(self.read(name, |value| value.extract())?.unwrap_or_default())
    }

    fn path(&self, name: &str) -> PyResult<Option<PathBuf>> {
        self.read(name, |value| value.py().import("os")?.call_method1("fsdecode", (value,))?.extract::<PathBuf>())
    }

    pub fn length(&self, name: &str) -> PyResult<Option<Duration>> {
        self.read(name, |value| length(value, words::length))
    }

    fn choice<T: Copy>(&self, name: &str, choices: Choices<T>) -> PyResult<Option<T>> {
        let expected = || format!("expected one of {:?}", Vec::from_iter(choices.iter().map(|(word, _)| word)));
        self.parsed(name, |text| choices.iter().find(|(word, _)| *word == text).map(|it| it.1).ok_or_else(expected))
    }

    fn check(&self) -> PyResult<()> {
        let lack = NEEDS.iter().find(|(name, needed)| self.get(name).is_some() && self.get(needed).is_none());
        lack.map_or(Ok(()), |(name, needed)| Err(misuse(format!("`{name}` needs `{needed}`"))))
    }

    pub fn parts(&self) -> PyResult<Option<Parts>> {
        self.choice("parts", words::PARTS)
    }

    pub fn options(&self) -> PyResult<Options> {
        self.ticks()?;
        self.length("max_jump")?;
        let mut options = Options::new().changes(self.is_true("changes")?).why(self.is_true("why")?);
        options = options.tailoring(self.is_true("tailoring")?).split(self.is_true("split")?);
        options = options.reproducible(self.is_true("reproducible")?).skip_unchanged(self.is_true("skip_unchanged")?);
        options = self.texts("ask")?.into_iter().fold(options, Options::ask);
        options = self.texts("assume")?.into_iter().fold(options, Options::assume);
        options = with(options, self.read("now_unit", |value| length(value, words::unit))?, Options::now_unit);
        options = with(options, self.text("time_zone"), Options::time_zone);
        options = with(options, self.length("deadline")?, Options::deadline);
        options = with(options, self.parsed("max_memory", words::size)?, Options::max_memory);
        options = with(options, self.path("state")?, Options::state);
        options = with(options, self.read("sync", |value| length(value, words::sync))?, Options::sync);
        options = with(options, self.parsed("workers", str::parse)?, Options::workers);
        options = with(options, self.parsed("retain", words::retain)?, Options::retain);
        options = self.lengths("windows", options, Options::window)?;
        self.solving(self.lengths("keep", options, Options::keep)?)
    }

    /// Reads a length for each of some predicates.
    fn lengths(
        &self,
        keyword: &str,
        mut options: Options,
        set: fn(Options, String, usize, Window) -> Options,
    ) -> PyResult<Options> {
        for (predicate, span) in
            self.read(keyword, |value| value.extract::<Vec<(Bound<'_, _>, Bound<'_, _>)>>())?.unwrap_or_default()
        {
            let (name, arity) =
                words::signature(&predicate.to_string()).map_err(|cause| wrong(keyword, &predicate, cause))?;
            let window = match span.is_instance_of::<PyInt>() || span.is_instance_of::<PyString>() {
                true => words::lifetime(&span.to_string()).map_err(String::from),
                false => length(&span, words::length).map(Window::Time),
            };
            options = set(options, name, arity, window.map_err(|cause| wrong(keyword, &span, cause))?);
        }
        Ok(options)
    }

    fn solving(&self, mut options: Options) -> PyResult<Options> {
        let models = self.parsed("models", str::parse)?;
        let opt_mode =
            self.parsed("opt_mode", words::opt_mode)?.filter(|&mode| mode != OptMode::All || models.is_none());
        let projection = |text: &str| words::projection(if text == "True" { "auto" } else { text });
        options = with(with(options, models, Options::models), opt_mode, Options::opt_mode);
        options = with(options, self.choice("enum_mode", words::ENUMERATIONS)?, Options::enumeration);
        options = with(options, self.parsed("project", projection)?, Options::projection);
        options = with(options, self.choice("keep_solver", words::REUSES)?, Options::solver_reuse);
        options = with(options, self.parsed("threads", words::threads)?, Options::threads);
        options = with(options, self.parsed("solver", words::command)?, Options::solver);
        options = with(options, self.choice("solver_format", &words::FORMATS[..3])?, Options::solver_format);
        options = with(options, self.length("solver_timeout")?, Options::solver_timeout);
        self.parsed("seed", str::parse::<u32>)?;
        let named = ["opt_strategy", "configuration", "heuristic", "seed"].into_iter();
        let named = named.filter_map(|name| Some(format!("--{}={}", name.replace('_', "-"), self.text(name)?)));
        Ok(named.chain(self.texts("clasp")?).fold(options, Options::clasp_option))
    }

    /// Gives a shot the options that are its own.
    pub fn override_in(&self, shot: Shot) -> PyResult<Shot> {
        let shot = with(shot, self.parsed("models", str::parse)?, Shot::models);
        let shot = with(shot, self.choice("enum_mode", words::ENUMERATIONS)?, Shot::enumeration);
        let shot = with(shot, self.parsed("opt_mode", words::opt_mode)?, Shot::opt_mode);
        let shot = with(shot, self.length("deadline")?, Shot::deadline);
        Ok(if self.is_true("hidden")? { shot.with_hidden() } else { shot })
    }

    /// It makes its files, and starts its server.
    pub fn profiling(&self) -> PyResult<Profiling> {
        let (profile, log, address) = (self.path("profile")?, self.path("histogram_log")?, self.text("metrics"));
        let profiling =
            if self.is_true("stats")? { Profiling::new().summary(overground::cli::say) } else { Profiling::new() };
        let profiling = address.iter().try_fold(profiling, |profiling, address| profiling.metrics(address));
        let profiling = profiling.and_then(|profiling| profile.iter().try_fold(profiling, Profiling::profile));
        profiling
            .and_then(|profiling| log.iter().try_fold(profiling, Profiling::histogram_log))
            .map_err(|error| raise(&error))
    }

    pub fn ticks(&self) -> PyResult<Option<Ticks>> {
        self.check()?;
        let (tick, lateness) = (self.length("tick")?, self.length("lateness")?);
        let ticks = with(Ticks::new().wall_clock(self.is_true("wall_clock")?), tick, Ticks::length);
        let ticks = with(with(ticks, lateness, Ticks::lateness), self.parsed("max_gap", str::parse)?, Ticks::max_gap);
        Ok(tick.or(lateness).map(|_| ticks))
    }

    pub fn records(&self) -> PyResult<Records> {
        self.check()?;
        let mut records = self.texts("fact")?.into_iter().fold(Records::new(), Records::fact);
        records = self.texts("regex")?.into_iter().fold(records, Records::regex);
        records = with(records, self.text("time"), Records::time);
        records = with(records, self.text("time_format"), Records::time_format);
        records = with(records, self.text("time_zone"), Records::time_zone);
        records = with(records, self.text("encoding"), Records::encoding);
        records = with(records, self.text("header").as_deref().map(words::header), Records::header);
        records = with(records, self.text("records_at"), Records::records_at);
        Ok(with(records, self.text("offset"), Records::offset).quotes(!self.is_true("no_quotes")?))
    }
}
