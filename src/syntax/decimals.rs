//! Says what to write for a decimal such as `90.5`.
//!
//! The lexer cannot refuse one, as `n(1).2 { a; b }.` and `a :- N > 1.2 { b; c }.` are programs. So it is looked for
//! only where a statement is wrong anyway.

use super::diagnostic::Diagnostic;
use super::excerpt::excerpt;
use super::sources::Span;

/// The error for a decimal whose point is at the start of a wrong span, or next to that span.
pub(super) fn decimal_near(source: &str, span: Span) -> Option<Diagnostic> {
    let (start, end) = (span.start as usize, span.end as usize);
    [start, start.saturating_sub(1), end].into_iter().find_map(|point| {
        let (before, after) = (source.get(..point)?, source.get(point..)?.strip_prefix('.')?);
        let whole = &before[before.trim_end_matches(|it: char| it.is_ascii_digit()).len()..];
        let fraction = &after[..after.len() - after.trim_start_matches(|it: char| it.is_ascii_digit()).len()];
        let is_in_name = before[..point - whole.len()].ends_with(|it: char| it.is_alphabetic() || it == '_');
        if whole.is_empty() || fraction.is_empty() || is_in_name {
            return None;
        }
        let span = Span { start: (point - whole.len()) as u32, end: (point + 1 + fraction.len()) as u32, ..span };
        let (digits, factor) = (format!("{whole}{fraction}"), format!("1{}", "0".repeat(fraction.len())));
        let scaled = Some(digits.trim_start_matches('0')).filter(|digits| !digits.is_empty()).unwrap_or("0");
        let (written, scaled, factor) = (excerpt(&source[span.range()]), excerpt(scaled), excerpt(&factor));
        let help = format!("use a smaller unit: write `{scaled}`, and read a record's field as `field*{factor}`");
        Some(Diagnostic::new(span, format!("`{written}` is a decimal, and numbers are integers")).help(help))
    })
}
