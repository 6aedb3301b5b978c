//! Divides a text of clingo's language into its rules and its facts, so that texts with the same rules can share a session.
//!
//! It only reads tokens, as an application may send a large text for each step. What is not surely a well-formed fact counts
//! as a rule, and clingo checks the rules.

use std::ops::Range;

use logos::Logos;

use super::lexer::Token;

type Lexeme = (Token, Range<usize>);

/// A deeper fact counts as a rule.
const DEEPEST: usize = 64;

/// The statements of a text, by kind.
#[derive(Debug, Default, PartialEq)]
pub struct Division<'a> {
    /// All that is not in a list below. It ends in `base`. Each term of `#show` is put into a tuple, which tells it from an
    /// atom.
    pub rules: String,
    /// The statements among the rules that start a part, declare an external or give a cost.
    pub outline: String,
    /// The facts of `base`, without their dots.
    pub facts: Vec<&'a str>,
    /// What the constraints of `base` demand that have one ground literal.
    pub assumptions: Vec<String>,
    /// The files of `#include`.
    pub includes: Vec<&'a str>,
}

/// Whether clingo reads a string as we do.
fn is_plain_string(text: &str) -> bool {
    let mut bytes = text.bytes();
    std::iter::from_fn(|| Some(bytes.next()? != b'\\' || matches!(bytes.next(), Some(b'\\' | b'"' | b'n'))))
        .all(|it| it)
}

/// Whether some tokens are one atom without variables or calls.
fn is_ground_atom(lexemes: &[Lexeme], text: &str) -> bool {
    use Token::*;
    let arguments = match lexemes {
        [(Minus, _), (Name, _), rest @ ..] | [(Name, _), rest @ ..] => rest,
        _ => return false,
    };
    // For each open parenthesis: whether it starts a tuple.
    let (mut open, mut last) = (smallvec::SmallVec::<[bool; DEEPEST]>::new(), Name);
    for (position, (token, range)) in arguments.iter().enumerate() {
        let follows_term = matches!(last, Name | Number | String | CloseParenthesis);
        let fits = match token {
            OpenParenthesis if position == 0 || !open.is_empty() => {
                open.push(last != Name);
                open.len() < DEEPEST && (last == Name || !follows_term)
            }
            _ if open.is_empty() => false,
            CloseParenthesis => {
                let is_tuple = open.pop() == Some(true);
                follows_term || (is_tuple && matches!(last, OpenParenthesis | Comma))
            }
            Name => !follows_term,
            Number => !follows_term && (range.len() == 1 || !text[range.clone()].starts_with('0')),
            String => !follows_term && is_plain_string(&text[range.clone()]),
            Minus => true,
            Comma | Semicolon | Dots | Plus | Star | Slash | Backslash => follows_term,
            _ => false,
        };
        if !fits {
            return false;
        }
        last = *token;
    }
    open.is_empty()
}

/// The text from the first of some tokens to the last.
fn text_of<'a>(lexemes: &[Lexeme], text: &'a str) -> &'a str {
    lexemes.first().zip(lexemes.last()).map_or("", |((_, first), (_, last))| &text[first.start..last.end])
}

/// How many tokens the term of a `#show` has, given those after that word. 0 if it shows a predicate, or nothing.
fn length_of_shown_term(lexemes: &[Lexeme]) -> usize {
    use Token::*;
    match lexemes {
        [(Minus, _), (Name, _), (Slash, _), (Number, _), (Dot, _)] | [(Name, _), (Slash, _), (Number, _), (Dot, _)] => {
            0
        }
        _ => lexemes.iter().take_while(|(token, _)| !matches!(token, Colon | Dot)).count(),
    }
}

impl<'a> Division<'a> {
    /// `None` if only clingo can run the text, or say what is wrong with it.
    pub fn new(text: &'a str) -> Option<Self> {
        let (mut division, mut statement, mut is_in_base) = (Self::default(), Vec::new(), true);
        let mut lexemes = Token::lexer(text).spanned().peekable();
        while let Some((token, range)) = lexemes.next() {
            let token = token.ok()?;
            // Past 32 bits, clingo's numbers wrap.
            if token == Token::Number && range.len() > 9 && text[range.clone()].parse::<i32>().is_err() {
                return None;
            }
            statement.push((token, range));
            let has_brackets = matches!(lexemes.peek(), Some((Ok(Token::OpenBracket), _)));
            if token == Token::CloseBracket || (token == Token::Dot && !has_brackets) {
                division.add(&statement, text, &mut is_in_base)?;
                statement.clear();
            }
        }
        if !is_in_base {
            division.add_to_outline("#program base.");
        }
        statement.is_empty().then_some(division)
    }

    /// The same for the same rules, however many facts, comments and blank lines stand between them.
    pub fn digest(&self) -> u128 {
        xxhash_rust::xxh3::xxh3_128(self.rules.as_bytes())
    }

    fn add_to_outline(&mut self, statement: &str) {
        self.rules.extend([statement, "\n"]);
        self.outline.extend([statement, "\n"]);
    }

    fn add(&mut self, statement: &[Lexeme], text: &'a str, is_in_base: &mut bool) -> Option<()> {
        use Token::*;
        let is_data = |atom| *is_in_base && is_ground_atom(atom, text);
        let whole = text_of(statement, text);
        match (text_of(&statement[..1], text), statement) {
            (_, [atom @ .., (Dot, _)]) if is_data(atom) => self.facts.push(text_of(atom, text)),
            (":-", [_, (Not, _), atom @ .., (Dot, _)]) if is_data(atom) => {
                self.assumptions.push(text_of(atom, text).into());
            }
            (":-", [_, atom @ .., (Dot, _)]) if is_data(atom) => {
                self.assumptions.push(format!("not {}", text_of(atom, text)));
            }
            ("#include", [_, (String, name), _]) if *is_in_base && !whole.contains('\\') => {
                self.includes.push(&text[name.start + 1..name.end - 1]);
            }
            ("#include" | "#script" | "#theory", _) => return None,
            ("#program", [_, rest @ .., _]) => {
                let starts_base = text_of(rest, text) == "base";
                if !(std::mem::replace(is_in_base, starts_base) && starts_base) {
                    self.add_to_outline(whole);
                }
            }
            ("#external" | ":~" | "#minimize" | "#minimise" | "#maximize" | "#maximise", _) => {
                self.add_to_outline(whole);
            }
            ("#show", [_, rest @ ..]) if length_of_shown_term(rest) > 0 => {
                let (term, body) = rest.split_at(length_of_shown_term(rest));
                self.rules.extend(["#show ((", text_of(term, text), "),) ", text_of(body, text), "\n"]);
            }
            _ => self.rules.extend([whole, "\n"]),
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn facts_and_ground_constraints_of_base_leave_the_rules() {
        let text = r#"#program base. p(1..3;a). -q("x.",(1,),f(-2)). r(X) :- p(X). % s.
            :- not r(1). :- -q. :- r(1), r(2). :~ r(X). [1@X] #show r/1. #show X : r(X). #include "more.lp".
            #program step(t). on(t). :- on(t)."#;
        let division = Division::new(text).unwrap();
        assert_eq!(division.facts, ["p(1..3;a)", r#"-q("x.",(1,),f(-2))"#]);
        assert_eq!((division.assumptions, division.includes), (vec!["r(1)".into(), "not -q".into()], vec!["more.lp"]));
        assert_eq!(division.outline, ":~ r(X). [1@X]\n#program step(t).\n#program base.\n");
        assert_eq!(
            division.rules.replace('\n', " "),
            "r(X) :- p(X). :- r(1), r(2). :~ r(X). [1@X] #show r/1. #show ((X),) : r(X). \
             #program step(t). on(t). :- on(t). #program base. "
        );
    }

    #[test]
    fn what_is_not_surely_a_fact_is_left_to_clingo() {
        for text in
            ["p(X).", "p(@f).", "p(a,).", "p(1 2).", "p(07).", "p(1)(2).", "p(1+).", r#"p("\t")."#, "p q.", "p(."]
        {
            assert_eq!(Division::new(text).unwrap().rules.trim_end(), text);
        }
        for text in ["p(1)", "p(2147483648).", "p(\"a).", "#script (lua) #end.", "#include <incmode>."] {
            assert_eq!(Division::new(text), None, "{text}");
        }
    }
}
