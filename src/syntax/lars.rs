//! The forms of LARS, and of its reasoners' languages, that are refused by name.
//!
//! Each check runs only where the text could not be valid anyway, so none of them refuses a correct program.

use super::ast::{Term, TermKind};
use super::diagnostic::Diagnostic;
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::sources::Span;

/// What a window of tuples has in place of a unit.
const TUPLE_UNITS: [&str; 8] = ["#", "t", "tuple", "tuples", "event", "events", "atoms", "rows"];
const PREFIX_OPERATORS: [&str; 5] = ["always", "box", "diamond", "sometimes", "eventually"];
const FORMS: &str = "write `a in [5]`, `a always in [5]` or `a at T in [5]`";

fn unsupported(span: Span, subject: &str, instead: &str) -> Diagnostic {
    Diagnostic::new(span, format!("{subject} not supported")).help(instead)
}

pub(super) fn at_without_window(span: Span) -> Diagnostic {
    unsupported(span, "`at` without a window is", "say how far to look back, as in `a at T in [1 min]`")
}

impl Parser<'_> {
    fn at_window_word(&self) -> bool {
        self.at(Token::Name) && matches!(self.text(), "in" | "always" | "at" | "count")
    }

    /// Called inside a window's brackets, before or after a number.
    pub(super) fn refuse_tuple_window(&self, is_after_number: bool) -> Parsed<()> {
        if self.text() == "#" || (is_after_number && TUPLE_UNITS.contains(&self.text())) {
            let instead = "send each event as a shot of its own: `a in [last 3]` then sees the last 3 events";
            return Err(unsupported(self.span, "a window of tuples is", instead));
        }
        Ok(())
    }

    /// Called after an atom in a head.
    pub(super) fn refuse_window_in_head(&self, atom: Span) -> Parsed<()> {
        let mut ahead = self.clone();
        let is_at = ahead.eat_word("at") && !matches!(ahead.text(), "least" | "most");
        if is_at {
            let instead = "a rule derives for the present only: make the time an argument, as in `a(T) :- b at T in [5].`, or look back, as in `a :- b in {5}.`";
            return Err(unsupported(atom.to(self.span), "`at` in a head is", instead));
        }
        if self.at_window_word() {
            let error = Diagnostic::new(atom.to(self.span), "a window cannot stand in a head");
            return Err(error.help("the past is fixed: derive the plain atom, and look back at it in a body"));
        }
        Ok(())
    }

    /// Called after a window.
    pub(super) fn refuse_nested_window(&self) -> Parsed<()> {
        if self.at_window_word() {
            let instead = "name the inner one with a rule, as in `b :- a in [3].`, and look back at `b`";
            return Err(unsupported(self.span, "a window over a window is", instead));
        }
        Ok(())
    }

    /// Called after a term that is no atom.
    pub(super) fn refuse_window_over_formula(&self, term: &Term) -> Parsed<()> {
        if self.at_window_word() && matches!(&term.kind, TermKind::Function(name, _) if name.is_empty()) {
            let instead = "name them with a rule, as in `c :- a, b.`, and look back at `c`";
            return Err(unsupported(term.span, "a window over several atoms is", instead));
        }
        Ok(())
    }

    /// Called after the parenthesis that opens a tuple.
    pub(super) fn refuse_window_over_negation(&self) -> Parsed<()> {
        if !self.at(Token::Not) {
            return Ok(());
        }
        let (mut ahead, mut depth) = (self.clone(), 1);
        while depth > 0 {
            match ahead.peek() {
                None | Some(Token::Dot | Token::End) => return Ok(()),
                Some(Token::OpenParenthesis) => depth += 1,
                Some(Token::CloseParenthesis) => depth -= 1,
                Some(_) => {}
            }
            ahead.advance();
        }
        if ahead.at_window_word() {
            let instead = "write `not a always in [5]` for not every time, or `not a in [5]` for never";
            return Err(unsupported(self.span, "a window over `not` is", instead));
        }
        Ok(())
    }

    /// Called after an atom in a body that no window follows.
    pub(super) fn refuse_other_spelling(&self, atom: &Term) -> Parsed<()> {
        let word = self.text_of(atom.span);
        if self.at(Token::Name) && PREFIX_OPERATORS.contains(&word) {
            return Err(unsupported(atom.span, &format!("`{word}` before its atom is"), FORMS));
        }
        if !self.at(Token::OpenBracket) {
            return Ok(());
        }
        // A number without a unit is more likely the weight of a weak constraint that lacks its dot.
        let mut ahead = self.clone();
        if ahead.eat(Token::OpenBracket) && ahead.eat(Token::Number) {
            ahead.refuse_tuple_window(true)?;
            if ahead.at(Token::Name) {
                return Err(unsupported(self.span, "a window without `in` is", FORMS));
            }
        }
        Ok(())
    }

    /// Called at the start of a literal.
    pub(super) fn refuse_at_operator(&self) -> Parsed<()> {
        if self.at(Token::At)
            && self.rest().starts_with(|next: char| next.is_ascii_uppercase() || "({0123456789".contains(next))
        {
            let instead = "in a body, write `a at T in [5]`. In a head, make the time an argument, as in `a(T)`";
            return Err(unsupported(self.span, "the `@` operator of LARS is", instead));
        }
        Ok(())
    }
}
