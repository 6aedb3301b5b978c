//! Separates the facts of a loaded file, which last for one run, from its rules, which stay.

use overground_dataflows::values::Symbols;

use crate::error::{Error, ErrorKind};
use crate::syntax::ast::{Statement, StatementKind};
use crate::syntax::{Diagnostic, Parser, Sources, with_deep_stack};

/// The rules and the facts, if there are any. Each is the file with the other blanked out, so that
/// messages keep their lines and columns.
pub(super) fn separate(name: &str, text: String, may_include: bool) -> Result<[Option<String>; 2], Error> {
    let (mut sources, symbols) = (Sources::default(), Symbols::default());
    let file = sources.add(name.to_owned(), &text);
    let (statements, errors) = with_deep_stack(|| {
        let (statements, mut errors) = Parser::new(&text, file, 0, &symbols).program(None);
        let includes =
            statements.iter().filter(|statement| !may_include && matches!(statement.kind, StatementKind::Include(..)));
        errors.extend(includes.map(|statement| {
            Diagnostic::new(statement.span, "the server follows no `#include`").help("load that file by a command")
        }));
        let is_fact = |Statement { kind, part, .. }: &Statement| {
            part.is_none() && (matches!(kind, StatementKind::Facts) || kind.as_fact().is_some())
        };
        (statements.iter().map(|statement| (is_fact(statement), statement.span.range())).collect::<Vec<_>>(), errors)
    });
    if !errors.is_empty() {
        return Err(Error::new(
            ErrorKind::Program,
            errors.iter().map(|error| error.as_error(&sources)).collect::<Vec<_>>().join("\n\n"),
        ));
    }
    Ok([false, true].map(|facts| {
        let (mut kept, mut done) = (String::new(), 0);
        for (_, range) in statements.iter().filter(|(is_fact, _)| *is_fact == facts) {
            if range.start >= done {
                kept.extend(
                    text[done..range.start].chars().map(|character| if character == '\n' { '\n' } else { ' ' }),
                );
                kept.push_str(&text[range.clone()]);
                done = range.end;
            }
        }
        (done > 0).then_some(kept)
    }))
}
