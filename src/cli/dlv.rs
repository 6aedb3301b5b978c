//! `overground dlv`.

use std::io;
use std::net::{IpAddr, TcpListener};

use clap::Args;

use super::choices::choice;
use super::{Fatal, Output, Status, say, say_error};
use crate::dlv::{Dlv, Reports};
use crate::formats::Format;
use crate::options::words::{signature, size, with};
use crate::options::{Options, Warn};

const OUTPUTS: &[(&str, Format)] =
    &[("0", Format::Smodels), ("1", Format::Text), ("2", Format::Text), ("3", Format::Aspif)];

#[derive(Args)]
pub struct DlvArguments {
    /// Print only the atoms of these predicates
    #[arg(long, value_name = "P/N,...", value_delimiter = ',', value_parser = signature)]
    filter: Vec<(String, usize)>,
    /// Leave the facts out of answers
    #[arg(long)]
    no_facts: bool,
    /// Make `<ground/>` write readable rules, in place of the smodels format
    #[arg(short, long, aliases = ["t", "query"])]
    textual: bool,
    /// What `<ground/>` writes: smodels (0), text (1 and 2) or aspif (3)
    #[arg(long, alias = "output-format", value_name = "N", default_value = "0", value_parser = choice(OUTPUTS))]
    output: Format,
    /// Answers a run; 0 is all
    #[arg(short = 'n', long, value_name = "N", default_value_t = 1)]
    models: usize,
    /// Threads that ground [default: the cores, at most 8]
    #[arg(short, long, value_name = "N")]
    workers: Option<usize>,
    /// Refuse a run that needs more, such as `500M` [default: most of what the machine allows]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<u64>,
    /// After each shot, print each rule's grounding time so far to standard error
    #[arg(long)]
    time: bool,
    /// After each shot, print the counts of the OPT to standard error
    #[arg(long)]
    istats: bool,
    /// Print the program's plan to standard error
    #[arg(long)]
    print_rewriting: bool,
    /// Take commands over TCP, with a session for each connection
    #[arg(long, visible_alias = "remote")]
    server: bool,
    /// Commands come from standard input (0), or over TCP (1)
    #[arg(long, value_name = "N", default_value = "0", value_parser = choice(&[("0", false), ("1", true)]), action = clap::ArgAction::Set)]
    mode: bool,
    /// The server's port; 0 is any that is free
    #[arg(long, value_name = "N", default_value_t = 4790)]
    port: u16,
    /// The server's address. Whoever reaches it can read and write in the working folder
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    host: IpAddr,
    /// A command, with all its arguments, that clients of the server may give as `solve_with`
    #[arg(long, value_name = "COMMAND")]
    allow_solver: Vec<String>,
    /// Accepted; it is the default
    #[arg(long = "stdin")]
    _stdin: bool,
    /// Accepted; simplification and desimplification are always on
    #[arg(long = "isd", visible_alias = "incremental-simpl-desimpl")]
    _isd: bool,
    /// Accepted; there is no banner
    #[arg(long = "silent")]
    _silent: bool,
    /// Accepted; only optimal answers are ever printed
    #[arg(long = "printonlyoptimum")]
    _print_only_optimum: bool,
}

/// Warnings stay off, as clients take any line on standard error for a failure.
pub fn dlv(arguments: &DlvArguments, output: &Output) -> Result<Status, Fatal> {
    let options = with(Options::new().models(arguments.models), arguments.workers, Options::workers);
    let options = with(options, arguments.max_memory, Options::max_memory);
    let server = Dlv::new(options)
        .format(if arguments.textual { Format::Text } else { arguments.output })
        .facts(!arguments.no_facts);
    let mut server = arguments.filter.iter().fold(server, |server, (name, arity)| server.filter(name, *arity));
    server.reports = Reports {
        times: arguments.time,
        counts: arguments.istats,
        plan: arguments.print_rewriting,
        to: Warn::new(say),
    };
    if arguments.server || arguments.mode {
        let cannot = |cause| Fatal::Message(format!("cannot listen on {}:{}: {cause}", arguments.host, arguments.port));
        let listener = TcpListener::bind((arguments.host, arguments.port)).map_err(cannot)?;
        say(&format!("listening on {}", listener.local_addr().map_err(cannot)?));
        let Err(cause) = server.listen(&listener, ".", &arguments.allow_solver);
        return Err(cannot(cause));
    }
    let succeeded = server.serve(io::stdin(), output, |error| say_error(&error.to_string())).map_err(Fatal::output)?;
    Ok(if succeeded { Status::Answered } else { Status::Incomplete })
}
