//! Spells replies, as text or as JSON.

use std::io::{self, Write};

use overground::{Error, Reply};

use super::record::{PHASES, Record};

pub type Verdict = Result<Reply, Error>;

pub fn result(verdict: &Verdict) -> &'static str {
    verdict.as_ref().map_or("ERROR", |reply| reply.outcome().as_str())
}

/// All but the stats and the end of the reply.
pub fn begin(out: &mut Vec<u8>, json: bool, shot: u64, verdict: &Verdict) -> io::Result<()> {
    if json { begin_json(out, shot, verdict) } else { begin_text(out, shot, verdict) }
}

pub fn end(out: &mut Vec<u8>, json: bool, stats: Option<&Record>) -> io::Result<()> {
    match (json, stats) {
        (true, Some(record)) => {
            out.extend(br#", "stats": "#);
            serde_json::to_writer(&mut *out, record)?;
            writeln!(out, "}}")
        }
        (true, None) => writeln!(out, "}}"),
        (false, Some(Record { latency_us, facts, opt, .. })) => {
            let phases =
                PHASES.iter().zip(latency_us.times()).map(|(phase, time)| format!("{phase} {}", time.as_micros()));
            writeln!(out, "Latency (us): {}", phases.collect::<Vec<_>>().join(", "))?;
            writeln!(out, "Facts: {} arrived, {} left", facts.arrived, facts.left)?;
            write!(
                out,
                "OPT: {} rules, {} deleted, {} simplified literals, ",
                opt.rules, opt.deleted, opt.simplified_literals
            )?;
            writeln!(
                out,
                "{} new, {} desimplified, {} forgotten, {} handed off",
                opt.new_rules, opt.desimplified, opt.forgotten, opt.handed_off
            )
        }
        (false, None) => Ok(()),
    }
}

fn begin_text(out: &mut Vec<u8>, shot: u64, verdict: &Verdict) -> io::Result<()> {
    writeln!(out, "Shot: {shot}")?;
    let reply = match verdict {
        Ok(reply) => reply,
        Err(error) => return writeln!(out, "ERROR: {error}"),
    };
    for (number, answer) in (1..).zip(reply.answers()) {
        writeln!(out, "Answer: {number}\n{}", answer.atoms().collect::<Vec<_>>().join(" "))?;
        if !answer.cost().is_empty() {
            writeln!(
                out,
                "Optimization:{}",
                answer.cost().iter().map(|(_, sum)| format!(" {sum}")).collect::<String>()
            )?;
        }
    }
    writeln!(out, "{}{}", reply.outcome(), if reply.interrupted() { "\nINTERRUPTED" } else { "" })
}

fn begin_json(out: &mut Vec<u8>, shot: u64, verdict: &Verdict) -> io::Result<()> {
    write!(out, r#"{{"shot": {shot}, "result": "{}", "#, result(verdict))?;
    let reply = match verdict {
        Ok(reply) => reply,
        Err(error) => {
            out.extend(br#""error": "#);
            return Ok(serde_json::to_writer(out, &error.to_string())?);
        }
    };
    out.extend(br#""answers": ["#);
    separated(out, reply.answers(), |out, answer| {
        answer.write_json(out);
        Ok(())
    })?;
    out.extend(if reply.interrupted() { &br#"], "interrupted": true"#[..] } else { b"]" });
    Ok(())
}

fn separated<T>(
    out: &mut Vec<u8>,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut Vec<u8>, T) -> io::Result<()>,
) -> io::Result<()> {
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.extend(b", ");
        }
        write(out, item)?;
    }
    Ok(())
}
