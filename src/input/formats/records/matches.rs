//! Records as lines, whose fields are the named groups of the first pattern that matches.

use std::sync::Arc;

use regex::{CaptureLocations, Regex};

use super::RecordSpec;
use super::fields::{Field, Fields, Wanted};
use super::paths::Found;
use super::pattern::{Pattern, advice};
use crate::builtin::patterns;
use crate::input::formats::Notes;
use crate::input::parse::past_limit;
use crate::input::text::{Halt, Refusable, Text};
use crate::syntax::excerpt;

/// One `--regex`.
pub(super) struct LinePattern {
    regex: Regex,
    /// By field, the numbers of its groups. There are none if the pattern lacks it, and several for a joined time.
    groups: Vec<Vec<usize>>,
}

/// Fails unless each pattern has the fields that `every` record needs, and some pattern has all those of each of `facts`.
pub(super) fn compile(
    texts: &[String],
    wanted: &Wanted,
    facts: &[Pattern],
    every: &[usize],
) -> Result<Vec<LinePattern>, String> {
    let compile_one = |text: &String| {
        let regex = patterns::compile(text)?;
        let group = |name: &str| regex.capture_names().position(|known| known == Some(name));
        let groups = |field: usize| match wanted.parts(field, |_| false) {
            Some(parts) => parts.map(group).collect::<Option<_>>().unwrap_or_default(),
            None => Vec::from_iter(group(&wanted.names[field])),
        };
        Ok(LinePattern { groups: (0..wanted.names.len()).map(groups).collect(), regex })
    };
    let all = texts.iter().map(compile_one).collect::<Result<Vec<_>, String>>()?;
    let lacks = |pattern: &LinePattern, field: usize| pattern.groups[field].is_empty();
    let group = |field: usize| format!("`(?<{}>...)`", excerpt(&wanted.names[field]));
    for pattern in &all {
        if let Some(&field) = every.iter().find(|&&field| lacks(pattern, field)) {
            return Err(format!("`--regex {}` has no group {}", excerpt(pattern.regex.as_str()), group(field)));
        }
    }
    for fact in facts.iter().filter(|_| !all.is_empty()) {
        if all.iter().all(|pattern| fact.fields().any(|field| lacks(pattern, field))) {
            let groups = Vec::from_iter(fact.fields().map(group)).join(", ");
            let advice = String::from_iter(fact.fields().map(|field| advice(&wanted.names[field])));
            return Err(format!("no `--regex` has each group that `{}` needs: {groups}{advice}", fact.head.name));
        }
    }
    Ok(all)
}

pub(super) struct Matches {
    text: Text,
    spec: Arc<RecordSpec>,
    /// One for each pattern.
    locations: Vec<CaptureLocations>,
    /// The last line, and the position of the pattern that matches it.
    line: String,
    matched: Option<usize>,
    joined: Found,
}

impl Matches {
    pub fn new(text: Text, spec: Arc<RecordSpec>) -> Self {
        let locations = spec.regexes.iter().map(|pattern| pattern.regex.capture_locations()).collect();
        Self { text, spec, locations, line: String::new(), matched: None, joined: Found::default() }
    }

    /// `None` if the group has no part in the match.
    fn group(&self, pattern: usize, number: usize) -> Option<&str> {
        self.locations[pattern].get(number).map(|(start, end)| &self.line[start..end])
    }

    fn read(&mut self, number: usize) -> Refusable<usize> {
        let zeros = self.line.len() - self.text.without_zeros(&self.line, number)?.len();
        self.line.drain(..zeros);
        let mut all = self.spec.regexes.iter().zip(&mut self.locations);
        self.matched =
            all.position(|(pattern, locations)| pattern.regex.captures_read(locations, &self.line).is_some());
        if let Some((pattern, field)) = self.matched.zip(self.spec.wanted.joined) {
            let mut joined = std::mem::take(&mut self.joined);
            joined.clear();
            for &number in &self.spec.regexes[pattern].groups[field] {
                joined.join(self.group(pattern, number).unwrap_or_default());
            }
            self.joined = joined;
        }
        Ok(number)
    }
}

impl Fields for Matches {
    fn advance(&mut self, notes: &mut Notes) -> Result<Option<Refusable<usize>>, Halt> {
        let Some(fragment) = self.text.next(None)? else { return Ok(None) };
        self.line = fragment.text;
        if fragment.is_cut {
            return Ok(Some(Err(past_limit(&self.text.place(fragment.line), "this line", self.text.budget))));
        }
        notes.digest.add(&self.line);
        Ok(Some(self.read(fragment.line)))
    }

    fn get(&self, field: usize) -> Field<'_> {
        let Some(pattern) = self.matched else { return Field::Empty };
        match self.spec.regexes[pattern].groups[field][..] {
            [] => Field::Empty,
            [number] => self.group(pattern, number).filter(|text| !text.is_empty()).map_or(Field::Empty, Field::Quoted),
            _ => self.joined.field(),
        }
    }

    fn text(&mut self) -> &mut Text {
        &mut self.text
    }

    fn take_text(&mut self) -> String {
        std::mem::take(&mut self.line)
    }

    fn is_record(&self) -> bool {
        self.matched.is_some()
    }

    fn is_unfinished(&self) -> bool {
        self.text.is_exhausted() && self.text.lines.lacks_line_end
    }
}
