//! The constants that say when the steps of `#include <incmode>` end.

use overground_dataflows::values::Symbols;

use crate::syntax::{Constants, Diagnostic, Span};

const RESULTS: [&str; 3] = ["SAT", "UNSAT", "UNKNOWN"];

pub(crate) struct Incmode {
    /// The values of `imin`, `imax` and `istop`.
    pub least: i64,
    pub most: Option<i64>,
    pub stops_at: String,
}

impl Incmode {
    /// As in clingo, a constant of the wrong kind counts as absent. That gets a warning at `span`.
    pub(super) fn new(constants: &Constants, symbols: &Symbols, span: Span, warnings: &mut Vec<Diagnostic>) -> Self {
        let mut number = |name| {
            let number = constants.get(name)?.as_integer();
            if number.is_none() {
                warnings.push(Diagnostic::new(span, format!("`{name}` is no integer, so it does not count")));
            }
            number
        };
        let (least, most) = (number("imin").unwrap_or(0), number("imax"));
        let given = constants.get("istop").map(|&value| symbols.spelling(value).map(|(text, _)| text));
        if given.as_ref().is_some_and(|text| !text.as_deref().is_some_and(|text| RESULTS.contains(&text))) {
            let warning = Diagnostic::new(span, "`istop` is no result that a step can have");
            warnings.push(warning.help(r#"write "SAT", "UNSAT" or "UNKNOWN", in quotes"#));
        }
        Self { least, most, stops_at: given.flatten().unwrap_or_else(|| "SAT".into()) }
    }
}
