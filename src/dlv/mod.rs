//! The protocol of I²-DLV and Incremental-DLV2: commands on one stream, answers on another.

mod access;
mod client;
mod command;
mod separation;
mod server;

use std::convert::Infallible;
use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::path::Path;

use access::Access;
use client::{Client, Running};
use command::Command;

use crate::error::{Error, ErrorKind};
use crate::formats::Format;
use crate::options::{Options, Warn};
use crate::reply::{Reply, RuleCost};
use crate::session::Session;
use crate::syntax::encoding::{Line, Lines};

/// Serves a client of I²-DLV or Incremental-DLV2.
#[derive(Clone, Debug)]
#[must_use]
pub struct Dlv {
    options: Options,
    format: Format,
    has_facts: bool,
    pub(crate) reports: Reports,
}

/// The extra reports that flags ask for, and where they go.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reports {
    pub times: bool,
    pub counts: bool,
    pub plan: bool,
    pub to: Warn,
}

impl Reports {
    fn after_shot(&self, session: &Session, reply: &Reply) {
        if self.times {
            for RuleCost { place, text, time, .. } in session.rule_costs() {
                self.to.say(&format!("{:.6} s  {place}: {text}", time.as_secs_f64()));
            }
        }
        if self.counts {
            let opt = reply.stats().opt;
            self.to.say(&format!(
                "{} rules, {} deleted, {} new, {} desimplified",
                opt.rules, opt.deleted, opt.new_rules, opt.desimplified
            ));
        }
    }
}

impl Dlv {
    /// Runs with these options.
    pub fn new(options: Options) -> Self {
        Self { options, format: Format::Smodels, has_facts: true, reports: Reports::default() }
    }

    /// Prints the atoms of this predicate. Without any, answers have what the program shows.
    pub fn filter(mut self, name: impl Into<String>, arity: usize) -> Self {
        self.options.filter.get_or_insert_default().push((name.into(), arity));
        self
    }

    /// How `<ground/>` writes. Default: smodels.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Whether answers have the facts. Default: they do.
    pub fn facts(self, has_facts: bool) -> Self {
        Self { has_facts, ..self }
    }

    /// Follows the commands until `<exit/>` or their end, and returns whether all succeeded.
    /// `report` gets the error of each that did not. An error of `output` ends it.
    pub fn serve(
        &self,
        commands: impl Read + Send,
        output: impl Write,
        mut report: impl FnMut(&Error),
    ) -> io::Result<bool> {
        follow_commands(Client::new(self, &Access::Full, &Running::default()), "stdin", commands, output, |error| {
            report(error);
            String::new()
        })
    }

    /// Serves each connection with a session of its own, for ever. Clients reach only the files in
    /// `folder`, and run only the `solvers`, each a command with all its arguments.
    pub fn listen(
        &self,
        listener: &TcpListener,
        folder: impl AsRef<Path>,
        solvers: &[String],
    ) -> io::Result<Infallible> {
        let access = Access::Confined {
            folder: folder.as_ref().canonicalize()?,
            solvers: solvers.iter().map(|solver| access::words(solver)).collect(),
            stored: Default::default(),
        };
        let report = |error: &Error| error.to_string().lines().map(|line| format!("ERROR: {line}\n")).collect();
        server::listen(listener, |commands, output, running| {
            follow_commands(Client::new(self, &access, running), "command", commands, output, report)
        })
    }
}

/// `report` gives what to print for an error.
fn follow_commands(
    mut client: Client<'_>,
    name: &str,
    commands: impl Read + Send,
    mut output: impl Write,
    mut report: impl FnMut(&Error) -> String,
) -> io::Result<bool> {
    let mut lines = Lines::new(commands);
    let mut succeeded = true;
    while let Some(line) = lines.next()? {
        let line = if let Line::Text(line) = line { line } else { "...".into() };
        let result = match command::parse(&line) {
            Ok(None) => continue,
            Ok(Some(Command::Exit)) => break,
            Ok(Some(command)) => client.follow(command),
            Err(cause) => Err(Error::new(ErrorKind::Options, format!("{name}:{}: {cause}", lines.number))),
        };
        let mut text = result.unwrap_or_else(|error| {
            if line.trim_start().starts_with("<load") {
                client.load_failed();
            }
            succeeded = false;
            report(&error)
        });
        if command::awaits_end(&line) {
            text += "<END>\n";
        }
        output.write_all(text.as_bytes())?;
        output.flush()?;
    }
    Ok(succeeded)
}
