//! The flags about records and tables, each of which belongs to the source before it.

use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::input::Records;
use crate::options::words;

/// The flags as clap parses them, which loses their order among each other.
#[derive(Args)]
#[command(next_help_heading = "Records and tables (with several, a flag belongs to the one before it)")]
struct Flags {
    /// Events: CSV or TSV with a header, or JSON, perhaps in gzip; `-` is standard input, and `'app-*.csv'` a series. Several are merged by time
    #[arg(long, value_name = "FILE", conflicts_with_all = ["shots", "stream"])]
    records: Vec<PathBuf>,
    /// The same forms, for facts that stand
    #[arg(long, value_name = "FILE")]
    table: Vec<PathBuf>,
    /// Make a fact of each record, such as `temp(sensor:symbol, celsius*10, count:int, @seq)`
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    fact: Vec<String>,
    /// Each line is a record, whose fields are the named groups of the first such pattern that matches
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    regex: Vec<String>,
    /// The field with the time: RFC 3339 or milliseconds, or `FIELD:s`, `:us` or `:ns`. Or `DATE,TIME`, or `@arrival`
    #[arg(long, value_name = "FIELD")]
    time: Vec<String>,
    /// Any other format of the time, such as `%d/%m/%Y %H:%M`
    #[arg(long, value_name = "FORMAT")]
    time_format: Vec<String>,
    /// The zone of times without one, and of `@now.hour`, such as `Europe/Berlin`. Before all sources it is for all [default: UTC]
    #[arg(long, value_name = "ZONE")]
    time_zone: Vec<String>,
    /// The encoding of every line [default: UTF-8, or else windows-1252 with a warning]
    #[arg(long, value_name = "NAME")]
    encoding: Vec<String>,
    /// The names of the columns, for a table that has none, such as `id,v`
    #[arg(long, value_name = "NAMES")]
    header: Vec<String>,
    /// The path to the array of records in a JSON document
    #[arg(long, value_name = "PATH")]
    records_at: Vec<String>,
    /// A quote is text
    #[arg(long, action = ArgAction::Append, num_args = 0, default_missing_value = "")]
    no_quotes: Vec<String>,
    /// Skip a record that has counted already, by a broker's offset
    #[arg(long, value_name = "[TOPIC,][PARTITION,]FIELD")]
    offset: Vec<String>,
}

type Setter = fn(Records, String) -> Records;

const SETTERS: [(&str, Setter); 10] = [
    ("fact", Records::fact),
    ("regex", Records::regex),
    ("time", Records::time),
    ("time_format", Records::time_format),
    ("time_zone", Records::time_zone),
    ("encoding", Records::encoding),
    ("header", |records, names| records.header(words::header(&names))),
    ("records_at", Records::records_at),
    ("no_quotes", |records, _| records.quotes(false)),
    ("offset", Records::offset),
];

pub struct Source {
    pub path: PathBuf,
    pub is_table: bool,
    pub records: Records,
    /// The flags that have been given for this source.
    flags: Vec<&'static str>,
}

pub struct SourceArguments {
    pub sources: Vec<Source>,
    /// The first zone that is given. It is also the zone of `@now` and of a stream.
    pub time_zone: Option<String>,
}

/// Each value of a flag, with its position on the command line.
fn given<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, flag: &str) -> Vec<(usize, T)> {
    matches.indices_of(flag).into_iter().flatten().zip(matches.get_many(flag).into_iter().flatten().cloned()).collect()
}

impl Source {
    pub fn has(&self, flag: &str) -> bool {
        self.flags.contains(&flag)
    }

    fn set(&mut self, (flag, setter): (&'static str, Setter), value: String) -> Result<(), String> {
        if !["fact", "regex"].contains(&flag) && self.has(flag) {
            return Err(format!("{} has `--{}` twice", self.path.display(), flag.replace('_', "-")));
        }
        self.flags.push(flag);
        self.records = setter(std::mem::take(&mut self.records), value);
        Ok(())
    }

    fn check(&self) -> Result<(), String> {
        let name = self.path.display();
        if !self.has("fact") {
            return Err(format!("{name} needs a `--fact` after it, such as `--fact 'temp(sensor, celsius*10)'`"));
        }
        if self.has("time_format") && !self.has("time") {
            return Err(format!("{name} has a `--time-format`, and so needs a `--time`"));
        }
        Ok(())
    }
}

impl SourceArguments {
    fn assign(matches: &ArgMatches) -> Result<Self, String> {
        let of = |flag, is_table| {
            let source =
                move |(index, path)| (index, Source { path, is_table, records: Records::new(), flags: Vec::new() });
            given(matches, flag).into_iter().map(source)
        };
        let mut sources: Vec<_> = of("records", false).chain(of("table", true)).collect();
        sources.sort_by_key(|(index, _)| *index);
        let mut for_all = None;
        for setter @ (flag, _) in SETTERS {
            for (index, value) in given::<String>(matches, flag) {
                let before = sources.partition_point(|(other, _)| *other < index);
                match before.checked_sub(1) {
                    Some(last) => sources[last].1.set(setter, value)?,
                    None if flag == "time_zone" && for_all.is_none() => for_all = Some(value),
                    None if sources.len() == 1 => sources[0].1.set(setter, value)?,
                    None => {
                        return Err(format!(
                            "`--{}` must follow the `--records` or `--table` that it is for",
                            flag.replace('_', "-")
                        ));
                    }
                }
            }
        }
        let mut sources: Vec<_> = sources.into_iter().map(|(_, source)| source).collect();
        for source in &mut sources {
            source.check()?;
            if let Some(zone) = for_all.clone().filter(|_| !source.has("time_zone")) {
                source.records = std::mem::take(&mut source.records).time_zone(zone);
            }
        }
        Ok(Self { sources, time_zone: given(matches, "time_zone").into_iter().next().map(|(_, zone)| zone) })
    }

    pub fn records(&self) -> impl Iterator<Item = &Source> {
        self.sources.iter().filter(|source| !source.is_table)
    }
}

impl FromArgMatches for SourceArguments {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Self::assign(matches).map_err(|message| clap::Error::raw(ErrorKind::ArgumentConflict, message))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl Args for SourceArguments {
    fn augment_args(command: Command) -> Command {
        Flags::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Flags::augment_args_for_update(command)
    }
}
