//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use super::choices::choice;
use super::clingo::ClingoArguments;
use super::dlv::DlvArguments;
use super::sources::SourceArguments;
use crate::formats::Format;
use crate::options::words::{
    ENUMERATIONS, FORMATS, PARTS, REUSES, SWITCH, constant, length, projection, rate, retain, size, sync, time, unit,
    window,
};
use crate::options::{Enumeration, Parts, Projection, Retain, SolverReuse, Window};
use clap::{Args, Parser, Subcommand};

/// An incremental Answer Set Programming engine: one program, and facts shot after shot.
#[derive(Parser)]
#[command(name = "overground", version, max_term_width = 100)]
#[command(
    after_help = "Without a command, the arguments are those of `run`, as in `overground program.lp 0`.\n\nExit status: 0 if every shot was answered, 1 if one was refused or cut short, 2 if the call or the program is wrong."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Answer each shot
    Run(Box<RunArguments>),
    /// Answer shots and records over HTTP, with a page that shows what holds
    #[cfg(feature = "serve")]
    Serve(Box<ServeArguments>),
    /// Write each shot's ground program
    Ground(Box<GroundArguments>),
    /// Show the settled and open predicates, the join plans, and what may be retained
    ///
    /// A word before a predicate in a plan says which of its atoms are read. `retained`: those that hold, and those that have
    /// left but are still retained. `steady`: those that hold, but for any that has come back while it was retained; a `not`
    /// reads these, so that its ground rules stay while such an atom comes and goes. `possible` and `certain`: the atoms of an
    /// open predicate that may be true, and those that are true whatever is guessed.
    Explain(ExplainArguments),
    /// Make an HTML page from a profile
    Report(ReportArguments),
    /// Check a state folder, and say what it holds
    State(StateArguments),
    /// Follow Incremental-DLV2's commands, on standard input or over TCP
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

const WARNINGS: [&str; 12] = [
    "none",
    "all",
    "atom-undefined",
    "no-atom-undefined",
    "operation-undefined",
    "no-operation-undefined",
    "file-included",
    "no-file-included",
    "global-variable",
    "no-global-variable",
    "other",
    "no-other",
];

#[derive(Args, Clone)]
pub struct ProgramArguments {
    /// The files of the program; `-` is standard input. Their facts hold in every shot
    #[arg(value_name = "PROGRAM", required = true)]
    pub files: Vec<PathBuf>,
    /// Replace a constant, in the program and in the shots
    #[arg(short, long = "const", value_name = "NAME=TERM", value_parser = constant)]
    pub constants: Vec<(String, String)>,
    /// Under `ordered`, as in clingo, no rule sees the atoms of a part that a later shot switches on [default: ordered under incmode, otherwise together]
    #[arg(long, value_name = "HOW", value_parser = choice(PARTS))]
    pub parts: Option<Parts>,
    /// Serve `@f(X)` and `&f(X;Y)` with the functions of this file. It needs the command that `pip` installs
    #[arg(long, value_name = "FILE.py")]
    pub functions: Vec<PathBuf>,
    /// The same, for functions that get and give `clingo.Symbol`s
    #[arg(long, value_name = "FILE.py")]
    pub context: Vec<PathBuf>,
    /// `none` silences warnings, and `no-atom-undefined` or `no-operation-undefined` one kind
    #[arg(short = 'W', long, value_name = "WHICH", value_parser = WARNINGS, hide_possible_values = true)]
    pub warn: Vec<String>,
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
    #[arg(long, value_name = "TIME", value_parser = length)]
    pub deadline: Option<Duration>,
    /// Refuse a shot that needs more, such as `500M` [default: most of what the machine allows]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub max_memory: Option<u64>,
    /// Wait at the end of each file for more, as `tail -F` does, and read a table again when it has changed
    #[arg(long, conflicts_with = "keep_open")]
    pub follow: bool,
    /// End at the end of the input, but leave an unfinished line and the open ticks to the next run
    #[arg(long)]
    pub keep_open: bool,
    /// Set by `serve`, which follows its files and has sources that requests feed.
    #[arg(skip)]
    pub is_served: bool,
    #[command(flatten)]
    pub sources: SourceArguments,
    #[command(flatten)]
    pub ticks: TickArguments,
}

#[derive(Args)]
#[command(next_help_heading = "Time")]
pub struct TickArguments {
    /// Make one shot of all input in each tick of this length, such as `1s`
    #[arg(long, value_name = "LENGTH", value_parser = length)]
    pub tick: Option<Duration>,
    /// Put input in order that comes up to this much out of order
    #[arg(long, value_name = "LENGTH", value_parser = length)]
    pub lateness: Option<Duration>,
    /// Refuse input that is more ticks than this after the last, unless what follows confirms it [default: 100000]
    #[arg(long, value_name = "N", requires = "tick")]
    pub max_gap: Option<u64>,
    /// Refuse input that is this far ahead, if the next three are not [default: 1h for a file, no limit for a pipe]
    #[arg(long, value_name = "LENGTH", value_parser = length)]
    pub max_jump: Option<Duration>,
    /// Close ticks by the wall clock too, while no input comes
    #[arg(long, requires = "tick")]
    pub wall_clock: bool,
    /// The unit of `@now` and `at`
    #[arg(long, value_name = "UNIT", default_value = "ms", value_parser = unit)]
    pub now_unit: Duration,
}

#[derive(Args)]
#[command(next_help_heading = "State")]
pub struct StorageArguments {
    /// Store each shot here before its reply, and go on from what is stored
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// How much a power cut may take, such as `1s` [default: always]
    #[arg(long, value_name = "always|LENGTH", requires = "state", value_parser = sync)]
    pub sync: Option<Duration>,
    /// Keep this much of a predicate's past although no rule reads it, such as `login/4=1h`; 0 drops it
    #[arg(long, value_name = "P/N=LENGTH", value_parser = window, allow_hyphen_values = true)]
    pub keep: Vec<(String, usize, Window)>,
}

#[derive(Args)]
#[command(next_help_heading = "Grounding")]
pub struct GroundingArguments {
    /// Threads that ground [default: the cores, at most 8]
    #[arg(short, long, value_name = "N")]
    pub workers: Option<usize>,
    /// For tests: the least rows that are shared among workers
    #[arg(long, hide = true, value_name = "N")]
    pub grain: Option<u16>,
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
    /// Answers a shot; 0 is all. Under optimisation, only optimal ones [default: 1]
    #[arg(short = 'n', long, value_name = "N")]
    pub models: Option<usize>,
    /// Answer sets, or one answer with the brave or cautious consequences
    #[arg(short, long, value_name = "MODE", default_value = "auto", value_parser = choice(ENUMERATIONS))]
    pub enum_mode: Enumeration,
    /// List only answers that differ in the atoms of `#project`, or else in the shown ones. `show` and `project` say which
    #[arg(long, value_name = "WHICH", num_args = 0..=1, require_equals = true, default_missing_value = "auto", default_value = "no", value_parser = projection)]
    pub project: Projection,
    /// Whether the built-in solver is kept from shot to shot
    #[arg(long, value_name = "WHEN", default_value = "auto", value_parser = choice(REUSES))]
    pub keep_solver: SolverReuse,
    /// Give the same replies to the same input in every run, on any number of workers. Searches then take turns
    #[arg(long)]
    pub reproducible: bool,
    /// An external solver, such as `clasp`, with its arguments. No shell is involved
    #[arg(long, value_name = "COMMAND")]
    pub solver: Option<String>,
    /// What the external solver reads [default: smodels for WASP, otherwise aspif]
    #[arg(long, value_name = "FORMAT", requires = "solver", value_parser = choice(&FORMATS[..3]))]
    pub solver_format: Option<Format>,
    /// When the external solver counts as hung [default: 60s]
    #[arg(long, value_name = "TIME", requires = "solver", value_parser = length)]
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
    /// Serve `/metrics` for Prometheus and `/healthz`, such as at `127.0.0.1:9464`
    #[arg(long, value_name = "HOST:PORT")]
    pub metrics: Option<String>,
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
    #[arg(long, value_name = "TIME", requires = "hosts", value_parser = length)]
    pub connect_timeout: Option<Duration>,
}

#[derive(Args)]
pub struct RunArguments {
    #[command(flatten)]
    pub program: ProgramArguments,
    /// Text for people, or one JSON object a shot
    #[arg(long = "format", value_name = "FORMAT", default_value = "text", value_parser = choice(&[("text", false), ("json", true)]), action = clap::ArgAction::Set)]
    pub json: bool,
    /// Give the atoms that were added and removed since the last answer, in place of all
    #[arg(long)]
    pub changes: bool,
    /// Under `--changes`, write no reply to a shot that changes nothing
    #[arg(long)]
    pub skip_unchanged: bool,
    /// Give atoms as JSON objects; it implies `--format json`
    #[arg(long)]
    pub terms: bool,
    /// Explain an unsatisfiable shot by the rules in conflict, their instances, and the facts behind those
    #[arg(long)]
    pub why: bool,
    /// Say why an atom holds or does not, such as `alarm(east)`, or why each `alarm(_)` holds
    #[arg(long, value_name = "ATOM", allow_hyphen_values = true)]
    pub ask: Vec<String>,
    /// Give only the answers in which this holds, such as `go(1)` or `not go(2)`
    #[arg(long, value_name = "LITERAL", allow_hyphen_values = true)]
    pub assume: Vec<String>,
    #[command(flatten)]
    pub input: ShotArguments,
    #[command(flatten)]
    pub storage: StorageArguments,
    #[command(flatten)]
    pub solving: SolvingArguments,
    #[command(flatten)]
    pub grounding: GroundingArguments,
    #[command(flatten)]
    pub profiling: ProfilingArguments,
    #[command(flatten)]
    pub cluster: ClusterArguments,
    #[command(flatten)]
    pub clingo: ClingoArguments,
}

/// The flags of `run` that only say how its replies are printed, or how its input ends.
const FOR_RUN: [&str; 7] = ["json", "skip_unchanged", "keep_open", "follow", "quiet", "verbose", "outf"];

#[derive(Args)]
#[command(mut_args(|flag| if FOR_RUN.contains(&flag.get_id().as_str()) { flag.hide(true) } else { flag }))]
pub struct ServeArguments {
    /// Where to listen; port 0 picks one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080")]
    pub listen: String,
    /// A file with the token that callers must send as `Authorization: Bearer`; required off loopback
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Add a gauge to the metrics for each such atom that holds, as in `alarm/1` or `alarm(east,_)`
    #[arg(long, value_name = "P/N", allow_hyphen_values = true)]
    pub export: Vec<String>,
    #[command(flatten)]
    pub run: RunArguments,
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
pub struct StateArguments {
    /// A folder that `run --state` wrote
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    /// List the standing facts too
    #[arg(long)]
    pub facts: bool,
    /// Set its clock back to this time, in RFC 3339 or milliseconds, and drop the past after it
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    pub rewind: Option<i64>,
    /// Forget the offsets of all partitions, for a topic that was made anew
    #[arg(long)]
    pub forget_offsets: bool,
}
