//! A reply as one JSON object.

use std::io::{self, Write};

use serde_json::Value;

use super::reason::{write_array, write_atom, write_list};
use super::{Answer, BrokenRule, Outcome, Reason, Reply, Why};
use crate::error::Error;

pub(crate) fn json_list(items: impl IntoIterator<Item = impl Into<Value>>) -> String {
    format!("[{}]", items.into_iter().map(|item| item.into().to_string()).collect::<Vec<_>>().join(", "))
}

/// Appends a further field, which has the sum of each level. Without a level it is left out.
pub(crate) fn write_sums(out: &mut Vec<u8>, key: &str, sums: &[(i64, i64)]) {
    if !sums.is_empty() {
        let sums = Vec::from_iter(sums.iter().map(|(level, sum)| format!(r#""{level}": {sum}"#)));
        out.extend(format!(r#", "{key}": {{{}}}"#, sums.join(", ")).bytes());
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Json {
    /// Whether atoms are objects.
    pub terms: bool,
    /// Picks the answers that are written.
    pub answers: fn(&[Answer]) -> &[Answer],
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

    /// Writes the object without its closing brace, so that further fields can follow.
    pub fn open(&self, out: &mut Vec<u8>, replied: Result<&Reply, &Error>) -> io::Result<()> {
        let (shot, result, is_try) = match replied {
            Ok(reply) => (reply.shot, reply.outcome.as_str(), reply.is_try),
            Err(error) => (error.shot().unwrap_or_default(), "ERROR", error.is_try),
        };
        write!(out, r#"{{"shot": {shot}, "result": "{result}""#)?;
        if is_try {
            out.extend(br#", "try": true"#);
        }
        let reply = match replied {
            Ok(reply) if reply.outcome() == Outcome::Skipped => {
                let Some(stored) = reply.stored() else { return Ok(()) };
                out.extend(br#", "reply": "#);
                self.open(out, stored.as_ref())?;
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
        write_list(out, "answers", (self.answers)(reply.answers()), write_answer);
        if reply.interrupted() {
            out.extend(br#", "interrupted": true"#);
        }
        write_sums(out, "lower_bound", reply.lower_bound());
        if let Some(reasons) = &reply.reasons {
            write_list(out, "reasons", reasons, if self.terms { Reason::write_json_terms } else { Reason::write_json });
        }
        reply.why().map_or(Ok(()), |why| self.why(out, why))
    }
}
