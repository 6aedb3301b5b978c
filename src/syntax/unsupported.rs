//! The constructs that are refused by name.

use super::diagnostic::Diagnostic;
use super::sources::Span;

/// For a construct that is refused: its name as the subject of a sentence, and what to do instead.
pub(super) fn unsupported(construct: &str) -> Option<(&'static str, &'static str)> {
    Some(match construct {
        "#script" => (
            "`#script` is",
            "the command that `pip` installs runs `#script (python) ... #end.` in the files that it is given",
        ),
        "#theory" => ("`#theory` and theory atoms are", "express the constraints with rules and aggregates"),
        "&" => ("theory atoms (`&name { ... }`) are", "express the constraints with rules and aggregates"),
        "#maxint" => ("DLV's `#maxint` is", "use `#const`, and an interval such as `X = 0..n`"),
        "#int" => ("DLV's `#int` is", "use an interval such as `X = 0..n`"),
        "#succ" => ("DLV's `#succ` is", "write `Y = X+1`"),
        "#times" => ("DLV's `#times` is", "use `#sum`, or multiply in a recursive rule"),
        "#hide" => ("`#hide` is", "write `#show.`, and a `#show` for each predicate that you want"),
        "#domain" => ("`#domain` is", "add the atom to the body of each rule that needs it"),
        "in" => {
            ("a window over a window, or inside a term, is", "name the inner one with a rule, as in `b :- a in [3].`")
        }
        "⊞" => ("the symbols of LARS are", "write `a in [5]`, `a always in [5]` or `a at T in [5]`"),
        _ => return None,
    })
}

pub(crate) fn refusal(construct: &str, span: Span) -> Diagnostic {
    let (name, instead) = unsupported(construct).unwrap_or(("this", "remove it"));
    Diagnostic::new(span, format!("{name} not supported")).help(instead)
}
