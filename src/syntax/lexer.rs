//! The tokens of the language.

use logos::{FilterResult, Lexer, Logos};

/// Why some text is no token.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Malformed {
    #[default]
    Character,
    UnclosedComment,
    UnclosedString,
}

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(error = Malformed)]
#[logos(skip r"[ \t\r\n\f\x1a]+")]
#[rustfmt::skip]
pub(super) enum Token {
    #[regex(r"[_']*[a-z]['A-Za-z0-9_]*")] Name,
    #[regex(r"[_']*[A-Z]['A-Za-z0-9_]*")] Variable,
    #[token("_")] Anonymous,
    #[regex(r"[0-9]+|0x[0-9A-Fa-f]+|0o[0-7]+|0b[01]+")] Number,
    #[token("\"", string)] String,
    #[regex(r"#[a-z]+")] #[token("#sum+")] #[token("#trigger_frequency")] Keyword,
    #[token("not")] Not,
    #[token(".")] Dot,
    #[token("..")] Dots,
    #[token(",")] Comma,
    #[token(";")] Semicolon,
    #[token(":")] Colon,
    #[token(":-")] If,
    #[token(":~")] WeakIf,
    #[token("|")] Bar,
    #[token("(")] OpenParenthesis,
    #[token(")")] CloseParenthesis,
    #[token("{")] OpenBrace,
    #[token("}")] CloseBrace,
    #[token("[")] OpenBracket,
    #[token("]")] CloseBracket,
    #[token("+")] Plus,
    #[token("-")] Minus,
    #[token("*")] Star,
    #[token("**")] Stars,
    #[token("/")] Slash,
    #[token("\\")] Backslash,
    #[token("&")] Ampersand,
    #[token("?")] Question,
    #[token("^")] Caret,
    #[token("~")] Tilde,
    #[token("@")] At,
    #[token("<")] Less,
    #[token("<=")] AtMost,
    #[token("=")] #[token("==")] Equal,
    #[token("!=")] #[token("<>")] Unequal,
    #[token(">=")] AtLeast,
    #[token(">")] Greater,
    /// Comments are skipped, so the lexer never gives this; the parser uses it past the last token.
    #[token("%", comment)] End,
}

/// Finds the end of a string. The parser checks the escapes.
fn string(lexer: &mut Lexer<'_, Token>) -> Result<(), Malformed> {
    let rest = lexer.remainder().as_bytes();
    let mut length = 0;
    loop {
        match rest.get(length) {
            None | Some(b'\n') => return Err(Malformed::UnclosedString),
            Some(b'"') => break,
            Some(b'\\') if matches!(rest.get(length + 1), Some(b'"' | b'\\')) => length += 2,
            Some(_) => length += 1,
        }
    }
    lexer.bump(length + 1);
    Ok(())
}

/// As in clingo, block comments nest, and a line comment inside one hides the rest of its line.
fn comment(lexer: &mut Lexer<'_, Token>) -> FilterResult<(), Malformed> {
    let rest = lexer.remainder().as_bytes();
    let line = |start: usize| memchr::memchr(b'\n', &rest[start..]).map_or(rest.len(), |length| start + length);
    if !rest.starts_with(b"*") {
        lexer.bump(line(0));
        return FilterResult::Skip;
    }
    let (mut length, mut depth) = (1, 1);
    while depth > 0 {
        match rest[length..] {
            [] => break,
            [b'*', b'%', ..] => (length, depth) = (length + 2, depth - 1),
            [b'%', b'*', ..] => (length, depth) = (length + 2, depth + 1),
            [b'%', ..] => length = line(length),
            _ => length += 1,
        }
    }
    lexer.bump(length);
    if depth == 0 { FilterResult::Skip } else { FilterResult::Error(Malformed::UnclosedComment) }
}

/// Whether a line holds nothing but space and comments.
pub(crate) fn is_blank(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || (line.starts_with(['%', '\x1a']) && Token::lexer(line).next().is_none())
}

/// Well-formed text on one line and without comments. `replace` may give another text for a variable or a constant.
pub(crate) fn substitute(text: &str, replace: impl Fn(&str) -> Option<String>) -> String {
    let (mut lexer, mut result, mut end) = (Token::lexer(text), String::new(), 0);
    while let Some(token) = lexer.next() {
        if lexer.span().start > end {
            result.push(' ');
        }
        end = lexer.span().end;
        let is_term = token == Ok(Token::Variable) || (token == Ok(Token::Name) && !lexer.remainder().starts_with('('));
        match is_term.then(|| replace(lexer.slice())).flatten() {
            Some(replacement) => result.push_str(&replacement),
            None => result.push_str(lexer.slice()),
        }
    }
    result
}

/// Whether a text is a constant.
pub(crate) fn is_name(text: &str) -> bool {
    let rest = text.trim_start_matches(['_', '\'']).as_bytes();
    rest.first().is_some_and(u8::is_ascii_lowercase)
        && rest.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'\''))
        && text != "not"
}

/// Whether a text is the name of a predicate, with or without classical negation.
pub(crate) fn is_predicate_name(text: &str) -> bool {
    let name = text.strip_prefix('-').unwrap_or(text);
    let mut lexer = Token::lexer(name);
    matches!(lexer.next(), Some(Ok(Token::Name | Token::Variable))) && lexer.slice() == name
}
