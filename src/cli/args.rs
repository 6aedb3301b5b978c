//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use overground::{Enumeration, Format, Retain, SolverReuse, Window};

/// An incremental Answer Set Programming engine: one program, and facts shot after shot.
#[derive(Parser)]
#[command(name = "overground", version, max_term_width = 100)]
#[command(
    after_help = "Exit status: 0 if every shot was answered, 1 if one was refused or cut short, 2 if the call or the program is wrong."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Answer each shot
    Run(Box<RunArguments>),
    /// Write each shot's ground program
    Ground(Box<GroundArguments>),
    /// Show the settled and open predicates, the join plans, and what may be retained
    Explain(ExplainArguments),
    /// Make an HTML page from a profile
    Report(ReportArguments),
    /// Follow Incremental-DLV2's commands on standard input
    Dlv(DlvArguments),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages
    Manual {
        /// The folder for them
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
}

#[derive(Args)]
pub struct ProgramArguments {
    /// The files of the program; `-` is standard input. Their facts hold in every shot
    #[arg(value_name = "PROGRAM", required = true)]
    pub files: Vec<PathBuf>,
    /// Replace a constant, in the program and in the shots
    #[arg(short, long = "const", value_name = "NAME=TERM", value_parser = constant)]
    pub constants: Vec<(String, String)>,
}

#[derive(Args)]
#[command(next_help_heading = "Shots")]
pub struct ShotArguments {
    /// Each file is the whole of one shot; a folder gives its files in natural order
    #[arg(long, value_name = "PATH", num_args = 1.., conflicts_with = "stream")]
    pub shots: Vec<PathBuf>,
    /// One shot a line, as facts or JSON; `-` is standard input
    #[arg(long, value_name = "FILE")]
    pub stream: Option<PathBuf>,
    /// Let facts expire after a number of shots (`p/2=100`) or an event time (`p/2=5s`)
    #[arg(long, value_name = "P/N=LENGTH", value_parser = window, allow_hyphen_values = true)]
    pub window: Vec<(String, usize, Window)>,
    /// Reply within this time, such as `40ms`, with the best that there is
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    pub deadline: Option<Duration>,
    /// Refuse a shot that needs more, such as `500M` [default: most of what the machine allows]
    #[arg(long, value_name = "SIZE", value_parser = |text: &str| parse_size::parse_size(text))]
    pub max_memory: Option<u64>,
}

#[derive(Args)]
#[command(next_help_heading = "Grounding")]
pub struct GroundingArguments {
    /// Threads that ground [default: the cores, at most 8]
    #[arg(short, long, value_name = "N")]
    pub workers: Option<usize>,
    /// How many shots a retracted fact stays in the joins
    #[arg(long, value_name = "auto|all|none|N", default_value = "auto", value_parser = retain)]
    pub retain: Retain,
    /// `off` never simplifies or deletes a ground rule
    #[arg(long, default_value = "on", value_parser = choice(SWITCH), action = clap::ArgAction::Set)]
    pub tailoring: bool,
    /// `off` makes ground rules of the settled rules too, where that is safe
    #[arg(long, default_value = "on", value_parser = choice(SWITCH), action = clap::ArgAction::Set)]
    pub split: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Solving")]
pub struct SolvingArguments {
    /// Answers a shot; 0 is all. Under optimisation, only optimal ones
    #[arg(short = 'n', long, value_name = "N", default_value_t = 1)]
    pub models: usize,
    /// Answer sets, or one answer with the brave or cautious consequences
    #[arg(short, long, value_name = "MODE", default_value = "auto", value_parser = choice(ENUMERATIONS))]
    pub enum_mode: Enumeration,
    /// List only answers that differ in the atoms of `#project`, or else in the shown ones
    #[arg(long)]
    pub project: bool,
    /// Whether the built-in solver is kept from shot to shot
    #[arg(long, value_name = "WHEN", default_value = "auto", value_parser = choice(REUSES))]
    pub keep_solver: SolverReuse,
    /// An external solver, such as `clasp`, with its arguments. No shell is involved
    #[arg(long, value_name = "COMMAND")]
    pub solver: Option<String>,
    /// What the external solver reads [default: smodels for WASP, otherwise aspif]
    #[arg(long, value_name = "FORMAT", requires = "solver", value_parser = choice(&FORMATS[..3]))]
    pub solver_format: Option<Format>,
    /// When the external solver counts as hung [default: 60s]
    #[arg(long, value_name = "TIME", requires = "solver", value_parser = humantime::parse_duration)]
    pub solver_timeout: Option<Duration>,
}

#[derive(Args)]
#[command(next_help_heading = "Profiling")]
pub struct ProfilingArguments {
    /// Add `stats` to each reply, and print a summary to standard error at the end
    #[arg(long)]
    pub stats: bool,
    /// Write each shot's stats as JSON Lines, for `overground report`
    #[arg(long, value_name = "FILE")]
    pub profile: Option<PathBuf>,
    /// Write an HdrHistogram interval log of each phase
    #[arg(long, value_name = "FILE")]
    pub histogram_log: Option<PathBuf>,
    /// Replay at this many shots a second, and measure from when each was due
    #[arg(long, value_name = "N", value_parser = rate)]
    pub rate: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArguments {
    /// One `host:port` a line, for each process
    #[arg(long, value_name = "FILE", requires = "process")]
    pub hosts: Option<PathBuf>,
    /// Which of them this is. Process 0 reads the shots and replies
    #[arg(long, value_name = "I", requires = "hosts")]
    pub process: Option<usize>,
    /// The cluster's shared secret; required unless every host is loopback
    #[arg(long, value_name = "FILE", requires = "hosts")]
    pub secret_file: Option<PathBuf>,
    /// How long to wait for the other processes [default: 20s]
    #[arg(long, value_name = "TIME", requires = "hosts", value_parser = humantime::parse_duration)]
    pub connect_timeout: Option<Duration>,
}

#[derive(Args)]
pub struct RunArguments {
    #[command(flatten)]
    pub program: ProgramArguments,
    /// Text for people, or one JSON object a shot
    #[arg(long = "format", value_name = "FORMAT", default_value = "text", value_parser = choice(&[("text", false), ("json", true)]), action = clap::ArgAction::Set)]
    pub json: bool,
    #[command(flatten)]
    pub input: ShotArguments,
    #[command(flatten)]
    pub solving: SolvingArguments,
    #[command(flatten)]
    pub grounding: GroundingArguments,
    #[command(flatten)]
    pub profiling: ProfilingArguments,
    #[command(flatten)]
    pub cluster: ClusterArguments,
}

#[derive(Args)]
pub struct GroundArguments {
    #[command(flatten)]
    pub program: ProgramArguments,
    /// `opt` is the overgrounded program itself, with its marks
    #[arg(long, default_value = "text", value_parser = choice(FORMATS))]
    pub format: Format,
    /// Write DIR/1.FORMAT, DIR/2.FORMAT and so on, in place of standard output
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub input: ShotArguments,
    #[command(flatten)]
    pub grounding: GroundingArguments,
}

#[derive(Args)]
pub struct ExplainArguments {
    #[command(flatten)]
    pub program: ProgramArguments,
    #[command(flatten)]
    pub grounding: GroundingArguments,
}

#[derive(Args)]
pub struct ReportArguments {
    /// A file that `run --profile` wrote
    pub profile: PathBuf,
    /// The page to write
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct DlvArguments {
    /// Print only the atoms of these predicates
    #[arg(long, value_name = "P/N,...", value_delimiter = ',', value_parser = signature)]
    pub filter: Vec<(String, usize)>,
    /// Make `<ground/>` write readable rules, in place of the smodels format
    #[arg(short)]
    pub text: bool,
    /// Answers a run; 0 is all
    #[arg(short = 'n', long, value_name = "N", default_value_t = 1)]
    pub models: usize,
    /// Threads that ground [default: the cores, at most 8]
    #[arg(short, long, value_name = "N")]
    pub workers: Option<usize>,
    /// Accepted; commands always come from standard input
    #[arg(long = "stdin")]
    _stdin: bool,
    /// Accepted; simplification and desimplification are always on
    #[arg(long = "isd")]
    _isd: bool,
    /// Accepted; there is no banner
    #[arg(long = "silent")]
    _silent: bool,
}

type Choices<T> = &'static [(&'static str, T)];

const SWITCH: Choices<bool> = &[("on", true), ("off", false)];
pub const FORMATS: Choices<Format> =
    &[("text", Format::Text), ("aspif", Format::Aspif), ("smodels", Format::Smodels), ("opt", Format::Opt)];
const REUSES: Choices<SolverReuse> =
    &[("auto", SolverReuse::Auto), ("always", SolverReuse::Always), ("never", SolverReuse::Never)];
const ENUMERATIONS: Choices<Enumeration> = &[
    ("auto", Enumeration::Auto),
    ("answers", Enumeration::Answers),
    ("brave", Enumeration::Brave),
    ("cautious", Enumeration::Cautious),
];

fn choice<T: Copy + Send + Sync>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let meaning =
        |word: String| choices.iter().find(|(name, _)| *name == word).map(|&(_, value)| value).ok_or("unknown value");
    PossibleValuesParser::new(choices.iter().map(|&(name, _)| name)).try_map(meaning)
}

fn constant(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, term)| (name.trim().into(), term.trim().into())).ok_or("expected `name=term`")
}

fn signature(text: &str) -> Result<(String, usize), &'static str> {
    let parsed = text
        .rsplit_once('/')
        .and_then(|(name, arity)| Some((name.trim().to_owned(), arity.trim().parse::<u16>().ok()?.into())));
    parsed.filter(|(name, _)| !name.is_empty()).ok_or("expected a predicate with its arity, such as `p/2`")
}

fn window(text: &str) -> Result<(String, usize, Window), &'static str> {
    let (predicate, length) = text.split_once('=').ok_or("expected `p/n=LENGTH`")?;
    let ((name, arity), length) = (signature(predicate)?, length.trim());
    let window = length.parse().map(Window::Shots).or_else(|_| humantime::parse_duration(length).map(Window::Time));
    Ok((name, arity, window.map_err(|_| "expected a number of shots, or a time such as `5s` or `10min`")?))
}

fn retain(text: &str) -> Result<Retain, &'static str> {
    match text {
        "auto" => Ok(Retain::Auto),
        "all" => Ok(Retain::All),
        "none" => Ok(Retain::Shots(0)),
        shots => shots.parse().map(Retain::Shots).map_err(|_| "expected `auto`, `all`, `none` or a number of shots"),
    }
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|rate| (1e-3..=1e9).contains(rate))
        .ok_or("expected shots a second, from 0.001 to 1000000000")
}
