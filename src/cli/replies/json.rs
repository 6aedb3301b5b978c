//! One JSON object a shot.

use std::io::{self, Write};

use serde_json::Value;

use super::{Style, is_try, number, printed, result};
use crate::cli::clingo::Printed;
use crate::reply::{Answer, BrokenRule, Reason, Replied, Why, write_array, write_atom, write_list};
use crate::run::profiling::record::Record;

pub fn json_list(items: impl IntoIterator<Item = impl Into<Value>>) -> String {
    format!("[{}]", items.into_iter().map(|item| item.into().to_string()).collect::<Vec<_>>().join(", "))
}

pub(super) struct Json {
    pub terms: bool,
    pub printed: Printed,
}

impl Json {
    fn why(&self, out: &mut Vec<u8>, why: &Why) -> io::Result<()> {
        out.extend(br#", "why": {"facts": "#);
        write_array(out, &why.facts, |fact, out| write_atom(out, fact, self.terms));
        let rule = |BrokenRule { at, text, instances, cut }: &BrokenRule| {
            let (at, text, instances) =
                (Value::from(&**at), Value::from(&**text), json_list(instances.iter().cloned()));
            format!(
                r#"{{"at": {at}, "text": {text}, "instances": {instances}{}}}"#,
                if *cut { r#", "cut": true"# } else { "" }
            )
        };
        write!(out, r#", "rules": [{}]"#, Vec::from_iter(why.rules.iter().map(rule)).join(", "))?;
        if !why.assumptions.is_empty() {
            write!(out, r#", "assumptions": {}"#, json_list(why.assumptions.iter().cloned()))?;
        }
        write!(out, "{}}}", if why.minimal { "" } else { r#", "minimal": false"# })
    }
}

impl Style for Json {
    fn begin(&mut self, out: &mut Vec<u8>, replied: &Replied) -> io::Result<()> {
        write!(out, r#"{{"shot": {}, "result": "{}""#, number(replied), result(replied))?;
        if is_try(replied) {
            out.extend(br#", "try": true"#);
        }
        let reply = match replied {
            Ok(reply) if reply.outcome() == crate::reply::Outcome::Skipped => {
                let Some(stored) = reply.stored() else { return Ok(()) };
                out.extend(br#", "reply": "#);
                self.begin(out, stored)?;
                out.push(b'}');
                return Ok(());
            }
            Ok(reply) => reply,
            Err(error) => {
                write!(out, r#", "error": {}"#, Value::from(error.to_string()))?;
                return error.record().map_or(Ok(()), |text| write!(out, r#", "record": {}"#, Value::from(text)));
            }
        };
        if let Some(time) = reply.time() {
            write!(out, r#", "time": {time}"#)?;
        }
        let write_answer = if self.terms { Answer::write_json_terms } else { Answer::write_json };
        write_list(out, "answers", printed(reply.answers(), self.printed), write_answer);
        if reply.interrupted() {
            out.extend(br#", "interrupted": true"#);
        }
        if !reply.lower_bound().is_empty() {
            let sums: Vec<_> = reply.lower_bound().iter().map(|(level, sum)| format!(r#""{level}": {sum}"#)).collect();
            write!(out, r#", "lower_bound": {{{}}}"#, sums.join(", "))?;
        }
        if let Some(reasons) = &reply.reasons {
            write_list(out, "reasons", reasons, if self.terms { Reason::write_json_terms } else { Reason::write_json });
        }
        reply.why().map_or(Ok(()), |why| self.why(out, why))
    }

    fn write_repeated(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        write!(out, r#", "repeated": true"#)
    }

    fn end(&mut self, out: &mut Vec<u8>, stats: Option<&Record>) -> io::Result<()> {
        if let Some(record) = stats {
            out.extend(br#", "stats": "#);
            serde_json::to_writer(&mut *out, record)?;
        }
        writeln!(out, "}}")
    }

    fn shows_errors(&self) -> bool {
        true
    }
}
