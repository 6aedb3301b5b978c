//! A shot's ground program, for other solvers and for people.

mod aspif;
mod smodels;
mod text;

use std::collections::BTreeMap;

use overground_dataflows::handoff::{Literal, Residual};
use overground_dataflows::runtime::Speller;
pub(crate) use text::rule_text;

use crate::error::{Error, ErrorKind};

/// How a ground program is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Rules that people, and clingo, can read.
    Text,
    /// The intermediate format of clingo and clasp.
    Aspif,
    /// The numeric format of lparse, which WASP and clasp read.
    Smodels,
    /// The OPT itself, with `B*` in square brackets and `[D]` before each deleted rule.
    Opt,
}

impl Format {
    /// Fails if clingo would misread or reject a program that was written in this format.
    pub(crate) fn check(self, program: &str) -> Result<(), Error> {
        if self == Self::Text { text::check(program) } else { Ok(()) }
    }
}

/// A residual, and the texts that answers list, each with the atom that must be true for it.
pub(crate) struct Ground<'a> {
    pub residual: &'a Residual,
    pub shown: Vec<(String, Option<Literal>)>,
}

/// A ground program whose rules are yet to be spelled, so that workers can share that.
pub(crate) struct Document {
    pub start: &'static str,
    pub rules: Speller,
    pub end: String,
}

fn cannot_hold(format: &str, construct: &str) -> Error {
    Error::new(ErrorKind::Solver, format!("the {format} format cannot hold {construct}"))
}

/// Appends a line of numbers.
fn numbers(out: &mut String, numbers: impl IntoIterator<Item = i32>) {
    let mut separator = "";
    // Callers pass chains of iterators, which `for_each` runs faster than `for` does.
    numbers.into_iter().for_each(|number| {
        out.push_str(std::mem::replace(&mut separator, " "));
        out.push_str(itoa::Buffer::new().format(number));
    });
    out.push('\n');
}

/// The length of a list, and then the list.
fn counted(items: &[i32]) -> impl Iterator<Item = i32> {
    std::iter::once(items.len() as i32).chain(items.iter().copied())
}

/// The weighted literals of each level, from the lowest. A weight that always counts has no literal.
type Levels = BTreeMap<i32, Vec<(Option<Literal>, i32)>>;

impl Ground<'_> {
    pub fn document(&self, format: Format) -> Result<Document, Error> {
        match format {
            Format::Aspif => aspif::document(self),
            Format::Smodels => smodels::document(self),
            Format::Text | Format::Opt => text::document(self),
        }
    }

    pub fn write(&self, format: Format) -> Result<String, Error> {
        let Document { start, rules, end } = self.document(format)?;
        Ok([start, &rules(self.residual.rules()), &end].concat())
    }

    fn levels(&self, format: &str) -> Result<Levels, Error> {
        let narrow =
            |number: i64| i32::try_from(number).map_err(|_| cannot_hold(format, "a weight or a level beyond 32 bits"));
        let mut levels = Levels::new();
        for cost in &self.residual.costs {
            levels.entry(narrow(cost.level)?).or_default().push((cost.atom, narrow(cost.weight)?));
        }
        Ok(levels)
    }
}
