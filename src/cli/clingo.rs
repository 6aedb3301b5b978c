//! Compatibility with clingo: its flags with their meanings, and a call without a command.

use std::ffi::OsString;

use clap::error::{ContextKind, ErrorKind};
use clap::{Args, CommandFactory};

use crate::options::words::{opt_mode, threads};
use crate::options::{OptMode, Options};

/// The flags of clingo that cannot be honoured, and what to use.
const INSTEAD: &[(&[&str], &str)] = &[
    (&["--mode", "--output", "-o", "--pre"], "use `overground ground --format aspif`, `smodels` or `text`"),
    (&["--keep-facts", "--output-debug"], "use `overground ground --format opt`"),
    (&["--solve-limit"], "use `--deadline`"),
    (&["--opt-bound", "--opt-stop"], "use `--opt-mode=opt,BOUND`, or write the bound as a constraint"),
    (&["--out-ifs", "--out-hide-aux"], "use `--format json`"),
    (&["--preserve-facts"], "leave it out, as it changes no answer"),
    (
        &["--lemma-in", "--lemma-out", "--reify-sccs", "--reify-steps"],
        "use `overground ground --format aspif`, and give that to clasp or reify",
    ),
];

/// The flags of clingo that change no answer, and are skipped.
const IDLE: [&str; 3] = ["--single-shot", "--fast-exit", "--rewrite-minimize"];

#[derive(Args)]
#[command(next_help_heading = "As in clingo")]
pub struct ClingoArguments {
    /// One optimum (`opt`), all (`optN`), any answers with their costs (`enum`), or no costs (`ignore`). After `opt` or
    /// `optN`, as in `opt,5,2`: the most that an answer may cost
    #[arg(long, value_name = "MODE", value_parser = bounded_mode)]
    opt_mode: Option<(OptMode, Vec<i64>)>,
    /// Optimise in this way alone, such as `bb,lin` or `usc`
    #[arg(long, value_name = "STRATEGY")]
    opt_strategy: Option<String>,
    /// One of clasp's configurations, such as `crafty`
    #[arg(long, value_name = "NAME")]
    configuration: Option<String>,
    /// clasp's decision heuristic, such as `Domain`
    #[arg(long, value_name = "NAME")]
    heuristic: Option<String>,
    /// The seed of clasp's random numbers
    #[arg(long, value_name = "N")]
    seed: Option<u32>,
    /// Any other option for clasp, as in `--clasp=--restarts=L,100`
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    clasp: Vec<String>,
    /// Threads that compete in each search
    #[arg(short = 't', long, value_name = "N", value_parser = threads)]
    parallel_mode: Option<usize>,
    /// End the whole run after this many seconds; 0 is never
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub time_limit: u32,
    /// Print all (0), the last (1) or none (2) of the answers, and of the costs. `-q` is 2
    #[arg(short, long, value_name = "ANSWERS,COSTS", num_args = 0..=1, require_equals = true, default_missing_value = "2", value_parser = quiet)]
    quiet: Option<[Printed; 2]>,
    /// At 0, text has no headings
    #[arg(short = 'V', long, value_name = "N", num_args = 0..=1, require_equals = true, default_value = "1", default_missing_value = "2")]
    pub verbose: u32,
    /// Text (0), clingo's JSON (2), or no output (3)
    #[arg(long, value_name = "N", value_parser = ["0", "2", "3"], conflicts_with_all = ["json", "terms", "changes", "why"])]
    pub outf: Option<String>,
    /// How text has each atom, such as `%s.`
    #[arg(long, value_name = "FORMAT", value_parser = atom_format)]
    pub out_atomf: Option<[String; 2]>,
    /// Under `optN`, text has the first optimum twice. By that clyngor tells where the optimal answers start
    #[arg(long, overrides_with = "repeat_optimum")]
    repeat_optimum: bool,
}

/// Which answers of a shot are printed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Printed {
    All,
    Last,
    None,
}

fn quiet(text: &str) -> Result<[Printed; 2], &'static str> {
    let level = |word| {
        ["0", "1", "2"]
            .iter()
            .position(|known| *known == word)
            .map(|level| [Printed::All, Printed::Last, Printed::None][level])
    };
    match text.split(',').map(level).collect::<Option<Vec<_>>>().as_deref() {
        Some(&[both]) => Ok([both; 2]),
        Some(&[answers, costs] | &[answers, costs, _]) => Ok([answers, costs]),
        _ => Err("expected up to three of 0, 1 and 2"),
    }
}

fn bounded_mode(text: &str) -> Result<(OptMode, Vec<i64>), &'static str> {
    let mut words = text.split(',');
    let mode = opt_mode(words.next().unwrap_or_default())?;
    let bound: Vec<_> = words.map(str::parse).collect::<Result<_, _>>().map_err(|_| "a bound must be integers")?;
    match mode {
        OptMode::Enumerate if !bound.is_empty() => Err("`enum` takes no bound here; write it as a constraint"),
        _ => Ok((mode, bound)),
    }
}

/// What stands before an atom, and after it.
fn atom_format(text: &str) -> Result<[String; 2], &'static str> {
    let (before, after) = text.split_once("%s").ok_or("expected a text with `%s`")?;
    Ok([before, after].map(|part| part.replace("%%", "%")))
}

impl ClingoArguments {
    pub fn has_opt_mode(&self) -> bool {
        self.opt_mode.is_some()
    }

    /// Which answers are printed, and which costs.
    pub fn printed(&self) -> [Printed; 2] {
        self.quiet.unwrap_or([Printed::All; 2])
    }

    pub fn repeats_optimum(&self) -> bool {
        self.repeat_optimum && matches!(self.opt_mode, Some((OptMode::All, _)))
    }

    /// `models` is the number of answers, if the user has given one.
    pub fn apply(&self, mut options: Options, models: Option<usize>) -> Options {
        (options.opt_mode, options.bound) = self.opt_mode.clone().unwrap_or_default();
        options.opt_mode = options.opt_mode.limited_to(models);
        options.threads = self.parallel_mode;
        let seed = self.seed.map(|seed| seed.to_string());
        let named = [
            ("opt-strategy", &self.opt_strategy),
            ("configuration", &self.configuration),
            ("heuristic", &self.heuristic),
            ("seed", &seed),
        ];
        let named = named.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value.as_ref()?)));
        named.chain(self.clasp.iter().cloned()).fold(options, Options::clasp_option)
    }
}

/// Whether standard input may have something to read. A terminal and the null device do not count.
fn has_input() -> bool {
    #[cfg(unix)]
    if std::fs::metadata("/dev/stdin")
        .is_ok_and(|input| std::os::unix::fs::FileTypeExt::is_char_device(&input.file_type()))
    {
        return false;
    }
    !std::io::IsTerminal::is_terminal(&std::io::stdin())
}

/// Parses a call, which may be one for clingo.
pub fn parse<A: clap::Parser>(mut words: Vec<OsString>) -> Result<A, clap::Error> {
    let is_command = |word: &str| {
        <A as CommandFactory>::command().find_subcommand(word).is_some()
            || ["help", "-h", "--help", "--version"].contains(&word)
    };
    let mut is_implied = match words.get(1).map(|word| word.to_string_lossy()) {
        None => has_input(),
        Some(word) => !is_command(&word) && (word != "-V" || words.len() > 2),
    };
    if is_implied {
        words.insert(1, "run".into());
    }
    if words.get(1).is_some_and(|command| command == "run") {
        respell(&mut words);
    }
    loop {
        let error = match A::try_parse_from(&words) {
            Ok(arguments) => return Ok(arguments),
            Err(error) => error,
        };
        let lacks_program =
            error.kind() == ErrorKind::MissingRequiredArgument && error.to_string().contains("provided:\n  <PROGRAM>");
        if lacks_program && std::mem::take(&mut is_implied) {
            words.push("-".into());
        } else if !pass_to_clasp(&error, &mut words) {
            return Err(advise(error, &words));
        }
    }
}

/// Turns what only clingo's parser reads into flags of ours.
fn respell(words: &mut Vec<OsString>) {
    let flags = words.iter().position(|word| word == "--").unwrap_or(words.len());
    let mut has_joined_number = false;
    for word in &mut words[..flags] {
        match word.to_str().and_then(|text| text.split_at_checked(2)) {
            Some((flag @ ("-q" | "-V"), level)) if level.starts_with(|first: char| first.is_ascii_digit()) => {
                *word = format!("{flag}={level}").into()
            }
            Some(("-s", "" | "1" | "2") | ("--", "stats=1" | "stats=2")) => *word = "--stats".into(),
            Some((flag @ ("-n" | "-c" | "-e" | "-t" | "-W"), value)) if value.starts_with(' ') => {
                has_joined_number |= flag == "-n";
                *word = format!("{flag}={}", value.trim_start()).into()
            }
            _ => {}
        }
    }
    let flags = flags - words.extract_if(..flags, |word| IDLE.iter().any(|idle| word == idle)).count();
    if let Some(text) = words[..flags].iter().position(|word| word == "--text") {
        words.remove(text);
        words[1] = "ground".into();
    } else if has_joined_number {
        // That is how clyngor calls.
        words.insert(2, "--repeat-optimum".into());
    }
}

/// The flag that an error does not know, and the position of its word.
fn unknown_flag(error: &clap::Error, words: &[OsString]) -> Option<(String, Option<usize>)> {
    let unknown =
        error.get(ContextKind::InvalidArg).filter(|_| error.kind() == ErrorKind::UnknownArgument)?.to_string();
    let flag = unknown.split('=').next()?;
    let position = words.iter().position(|word| word.to_str().is_some_and(|word| word.split('=').next() == Some(flag)));
    Some((flag.into(), position))
}

fn instead_of(flag: &str) -> Option<&'static str> {
    INSTEAD.iter().find(|(flags, _)| flags.contains(&flag)).map(|(_, instead)| *instead)
}

/// If the error is about an option of clasp's, puts that under `--clasp`, with a value that may be the next word. Returns
/// whether it has.
fn pass_to_clasp(error: &clap::Error, words: &mut Vec<OsString>) -> bool {
    let Some((flag, Some(start))) = unknown_flag(error, words) else { return false };
    if instead_of(&flag).is_some() || (words[1] != "run" && words[1] != "serve") {
        return false;
    }
    let option_until = |end: usize| {
        let option = words.get(start..end)?.join("=".as_ref()).into_string().ok()?;
        crate::solver::check_options(std::slice::from_ref(&option), 1).ok().map(|()| (option, end))
    };
    let Some((option, end)) = option_until(start + 1).or_else(|| option_until(start + 2)) else { return false };
    words.splice(start..end, [format!("--clasp={option}").into()]);
    true
}

/// Advice on how to pass `word` to clasp. `None` if clasp has no such option.
fn advice_on_clasps(word: &str) -> Option<String> {
    match crate::solver::check_options(&[word.into()], 1) {
        Ok(()) => Some(format!("`run` passes it to clasp as `--clasp={word}`")),
        Err(complaint) if complaint.contains("requires a value") => {
            Some(format!("`run` passes it to clasp as `--clasp={word}=VALUE`"))
        }
        Err(complaint) if complaint.contains("no answer sets") => Some("its models are no answer sets".into()),
        Err(_) => None,
    }
}

fn advise(error: clap::Error, words: &[OsString]) -> clap::Error {
    let Some((flag, position)) = unknown_flag(&error, words) else { return error };
    let with_value = || advice_on_clasps(words[position?].to_str()?);
    let Some(advice) = instead_of(&flag).map(String::from).or_else(with_value).or_else(|| advice_on_clasps(&flag))
    else {
        return error;
    };
    clap::Error::raw(ErrorKind::UnknownArgument, format!("clingo's `{flag}` is not supported here; {advice}\n"))
}
