//! A ground program in clingo's language.

use std::collections::HashMap;
use std::sync::Arc;

use overground_dataflows::handoff::{Heuristic, Literal, Rules};

use super::{Document, Ground, cannot_hold};
use crate::error::Error;

struct Names {
    own: HashMap<Literal, String>,
    /// The name for atoms that have none in the program. No name of the program starts with it.
    auxiliary: String,
}

impl Names {
    fn literal(&self, literal: Literal) -> String {
        let sign = if literal < 0 { "not " } else { "" };
        match self.own.get(&literal.abs()) {
            Some(name) => format!("{sign}{name}"),
            None => format!("{sign}{}({})", self.auxiliary, literal.abs()),
        }
    }

    fn list(&self, literals: &[Literal], separator: &str) -> String {
        literals.iter().map(|&literal| self.literal(literal)).collect::<Vec<_>>().join(separator)
    }

    fn condition(&self, atom: Option<Literal>) -> String {
        atom.map_or_else(String::new, |atom| format!(" : {}", self.literal(atom)))
    }
}

/// A rule, of which the head and the body may each be empty.
pub(crate) fn rule_text(head: &str, body: &str) -> String {
    match (head, body) {
        ("", "") => ":- #true.".into(),
        ("", _) => format!(":- {body}."),
        (_, "") => format!("{head}."),
        _ => format!("{head} :- {body}."),
    }
}

fn rules(names: &Names, rules: Rules<'_>) -> String {
    let mut out = String::new();
    for rule in rules {
        let head =
            if rule.choice { format!("{{ {} }}", names.list(rule.head, "; ")) } else { names.list(rule.head, " | ") };
        let body = rule.weights.map_or_else(
            || names.list(rule.body, ", "),
            |(bound, weights)| {
                let element =
                    |index: usize| format!("{},{index} : {}", weights[index], names.literal(rule.body[index]));
                format!("#sum {{ {} }} >= {bound}", (0..weights.len()).map(element).collect::<Vec<_>>().join("; "))
            },
        );
        out.push_str(&rule_text(&head, &body));
        out.push('\n');
    }
    out
}

pub(super) fn document(ground: &Ground<'_>) -> Result<Document, Error> {
    let residual = ground.residual;
    let mut names = Names { own: residual.names.iter().cloned().collect(), auxiliary: "aux".into() };
    while names.own.values().any(|name| name.trim_start_matches('-').starts_with(&names.auxiliary)) {
        names.auxiliary.insert(0, '_');
    }
    let mut lines = Vec::new();
    for (level, costs) in ground.levels("text")? {
        for (index, (atom, weight)) in costs.into_iter().enumerate() {
            lines.push(format!(
                ":~ {}. [{weight}@{level},{index}]",
                atom.map_or("#true".into(), |atom| names.literal(atom))
            ));
        }
    }
    lines.extend(
        residual.edges.iter().map(|&(from, to, atom)| format!("#edge ({from},{to}){}.", names.condition(atom))),
    );
    for &Heuristic { atom, modifier, bias, priority, condition } in &residual.heuristics {
        let (atom, condition) = (names.literal(atom), names.condition(condition));
        lines.push(format!("#heuristic {atom}{condition}. [{bias}@{priority},{}]", Heuristic::MODIFIERS[modifier]));
    }
    lines.extend(residual.projection.iter().flatten().map(|&atom| format!("#project {}.", names.literal(atom))));
    lines.push("#show.".into());
    lines.extend(ground.shown.iter().map(|(text, atom)| format!("#show {text}{}.", names.condition(*atom))));
    Ok(Document { start: "", rules: Arc::new(move |some| rules(&names, some)), end: lines.join("\n") + "\n" })
}

/// Fails if clingo would misread the text: it wraps integers around at 32 bits, and takes a capitalised name for a
/// variable.
pub(super) fn check(mut program: &str) -> Result<(), Error> {
    let in_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_' || letter == '\'';
    while let Some(start) = program.find(|letter| in_word(letter) || letter == '"') {
        let is_negative = program[..start].ends_with('-');
        program = &program[start..];
        if let Some(string) = program.strip_prefix('"') {
            let mut is_escaped = false;
            let end = string.find(|letter| {
                let was_escaped = is_escaped;
                is_escaped = !was_escaped && letter == '\\';
                !was_escaped && letter == '"'
            });
            program = end.map_or("", |end| &string[end + 1..]);
            continue;
        }
        let (word, rest) = program.split_at(program.find(|letter| !in_word(letter)).unwrap_or(program.len()));
        program = rest;
        let refuse =
            |what| Err(cannot_hold("text", &format!("{what} `{word}`, as clingo could not read it; use `aspif`")));
        if word.trim_start_matches('_').starts_with(|first: char| first.is_ascii_uppercase()) {
            return refuse("the capitalised name");
        }
        if word.parse::<u64>().is_ok_and(|number| number > i32::MAX as u64 + u64::from(is_negative)) {
            return refuse("an integer beyond 32 bits, such as");
        }
    }
    Ok(())
}
