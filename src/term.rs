//! Ground terms as plain data, so that no user has to quote or parse ASP.

use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::sync::Arc;

use overground_dataflows::plan::Fault;
use overground_dataflows::values::{Kind, MAX_DEPTH, Symbols, Value, write_quoted};
use smallvec::SmallVec;

use crate::limits;
use crate::syntax::{excerpt, is_name, is_predicate_name};

/// A ground term or atom. Terms are ordered as in clingo, and display as it prints them.
///
/// ```
/// use overground::Term;
///
/// let said = Term::function("said", [Term::constant("u1"), 7.into(), "\"). q(1".into()]);
/// assert_eq!(said.to_string(), r#"said(u1,7,"\"). q(1")"#);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    /// `#inf`
    Infimum,
    /// An integer. It must fit 63 bits.
    Integer(i64),
    /// A string, with any content.
    String(String),
    /// An atom, a function term, a constant (no arguments) or a tuple (no name).
    Function {
        /// It must be a name of the language, or empty.
        name: String,
        /// The arguments.
        arguments: Vec<Term>,
        /// Whether `-` stands before it.
        negative: bool,
    },
    /// `#sup`
    Supremum,
}

/// Why a function has no result.
pub type FunctionError = Box<dyn std::error::Error + Send + Sync>;

type Callable = dyn Fn(&[Term]) -> Result<Vec<Term>, FunctionError> + Send + Sync;

/// One of the user's functions.
#[derive(Clone)]
pub(crate) struct Function(pub Arc<Callable>);

impl fmt::Debug for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("..")
    }
}

/// Runs one level of a recursion over a term, which may be deeper than a thread's stack.
pub(crate) fn deeper<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(64 << 10, 4 << 20, work)
}

impl Term {
    /// `name(arguments)`
    pub fn function(name: impl Into<String>, arguments: impl IntoIterator<Item = Term>) -> Self {
        Self::Function { name: name.into(), arguments: arguments.into_iter().collect(), negative: false }
    }

    /// A name without arguments.
    pub fn constant(name: impl Into<String>) -> Self {
        Self::function(name, [])
    }

    /// `(arguments)`
    pub fn tuple(arguments: impl IntoIterator<Item = Term>) -> Self {
        Self::function("", arguments)
    }

    /// The name of a function term, a constant or a tuple.
    pub fn name(&self) -> Option<&str> {
        if let Self::Function { name, .. } = self { Some(name) } else { None }
    }

    /// The arguments of a function term or a tuple.
    pub fn arguments(&self) -> &[Term] {
        if let Self::Function { arguments, .. } = self { arguments } else { &[] }
    }

    /// The term of one of an answer's [`atoms`](crate::Answer::atoms), or of any text that a term displays as.
    pub fn from_spelling(mut text: &str) -> Option<Self> {
        Self::read(&mut text, 0).filter(|_| text.is_empty())
    }

    fn read(text: &mut &str, depth: usize) -> Option<Self> {
        let eat = |text: &mut &str, start: &str| {
            let Some(rest) = text.strip_prefix(start) else { return false };
            *text = rest;
            true
        };
        if eat(text, "\"") {
            return read_string(text).map(Self::String);
        }
        let (word, rest) = text.split_at(text.find(['(', ',', ')']).unwrap_or(text.len()));
        *text = rest;
        let (name, negative) = word.strip_prefix('-').map_or((word, false), |name| (name, true));
        match word {
            "#inf" => return Some(Self::Infimum),
            "#sup" => return Some(Self::Supremum),
            _ if name.starts_with(|first: char| first.is_ascii_digit()) => return word.parse().ok().map(Self::Integer),
            _ if depth > MAX_DEPTH + 1 || (name.is_empty() && !text.starts_with('(')) => return None,
            _ => {}
        }
        let mut arguments = Vec::new();
        if eat(text, "(") {
            while !eat(text, ")") {
                arguments.push(deeper(|| Self::read(text, depth + 1))?);
                eat(text, ",");
            }
        }
        Some(Self::Function { name: name.into(), arguments, negative })
    }

    /// The name, the classical negation and the arguments, if it can be a fact. The error says why not.
    pub(crate) fn as_atom(&self) -> Result<(&str, bool, &[Term]), String> {
        match self {
            Self::Function { name, arguments, negative } if !name.is_empty() => {
                Ok((checked_name(name, arguments)?, *negative, arguments))
            }
            _ => Err(format!("a fact needs a name, and `{}` has none", excerpt(&self.to_string()))),
        }
    }

    pub(crate) fn intern(&self, symbols: &Symbols) -> Result<Value, String> {
        match self {
            Self::Infimum => Ok(Value::INFIMUM),
            Self::Supremum => Ok(Value::SUPREMUM),
            Self::Integer(number) => {
                Value::integer(*number).ok_or_else(|| format!("{} in `{number}`", limits::describe(Fault::Overflow)))
            }
            Self::String(text) => Ok(symbols.string(text)),
            Self::Function { name, arguments, negative } => {
                let name = symbols.constant(checked_name(name, arguments)?, *negative);
                let intern = |argument: &Self| deeper(|| argument.intern(symbols));
                let arguments: SmallVec<[Value; 8]> = arguments.iter().map(intern).collect::<Result<_, _>>()?;
                symbols.function(name, &arguments).map_err(|_| limits::describe(Fault::Term))
            }
        }
    }

    pub(crate) fn of(value: Value, symbols: &Symbols) -> Self {
        let parts = symbols.parts(value);
        let (text, negative) = symbols.spelling(parts.first().copied().unwrap_or(value)).unwrap_or_default();
        match value.kind() {
            Kind::Integer => Self::Integer(value.to_count()),
            Kind::Special if value == Value::INFIMUM => Self::Infimum,
            Kind::Special => Self::Supremum,
            Kind::String => Self::String(text),
            Kind::Constant | Kind::Function => {
                let arguments = parts.iter().skip(1).map(|&part| deeper(|| Self::of(part, symbols))).collect();
                Self::Function { name: text, arguments, negative }
            }
        }
    }

    /// A predicate's `name` starts with `-` if it is classically negated.
    pub(crate) fn atom(name: &str, row: &[Value], symbols: &Symbols) -> Self {
        let arguments = row.iter().map(|&value| Self::of(value, symbols)).collect();
        Self::Function { name: name.trim_start_matches('-').into(), arguments, negative: name.starts_with('-') }
    }

    /// Appends it as JSON: a number, a string, or an object with `name`, `args` and `negative`.
    pub(crate) fn write_json(&self, out: &mut Vec<u8>) {
        let quote = |out: &mut Vec<u8>, text: &str| {
            serde_json::to_writer(out, text).expect("a string can be written to memory")
        };
        let (name, arguments, negative) = match self {
            Self::Integer(number) => return out.extend(itoa::Buffer::new().format(*number).bytes()),
            Self::String(text) => return quote(out, text),
            Self::Infimum => ("#inf", &[][..], false),
            Self::Supremum => ("#sup", &[][..], false),
            Self::Function { name, arguments, negative } => (name.as_str(), &arguments[..], *negative),
        };
        out.push(b'{');
        if !name.is_empty() {
            out.extend(b"\"name\": ");
            quote(out, name);
        }
        if name.is_empty() || !arguments.is_empty() {
            out.extend(if name.is_empty() { "\"args\": [" } else { ", \"args\": [" }.bytes());
            for (index, argument) in arguments.iter().enumerate() {
                if index > 0 {
                    out.extend_from_slice(b", ");
                }
                deeper(|| argument.write_json(out));
            }
            out.push(b']');
        }
        out.extend(if negative { ", \"negative\": true}" } else { "}" }.bytes());
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Infimum => 0,
            Self::Integer(_) => 1,
            Self::Function { arguments, .. } if arguments.is_empty() => 2,
            Self::String(_) => 3,
            Self::Function { .. } => 4,
            Self::Supremum => 5,
        }
    }
}

/// Fails unless `name` is a name of the language. Any other would not read back as the same term.
fn checked_name<'a>(name: &'a str, arguments: &[Term]) -> Result<&'a str, String> {
    if name.is_empty() || is_name(name) || (!arguments.is_empty() && !name.starts_with('-') && is_predicate_name(name))
    {
        return Ok(name);
    }
    Err(format!(
        "`{}` is no name, which starts in lower case and has only letters, digits and `_`; make it a string",
        excerpt(name)
    ))
}

/// Reads a string, from after its opening quote.
fn read_string(text: &mut &str) -> Option<String> {
    let (mut content, mut characters) = (String::new(), text.chars());
    loop {
        match characters.next()? {
            '"' => break,
            '\\' => content.push(characters.next().map(|escaped| if escaped == 'n' { '\n' } else { escaped })?),
            other => content.push(other),
        }
    }
    *text = characters.as_str();
    Some(content)
}

impl From<i64> for Term {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

/// A string, not a constant.
impl From<&str> for Term {
    fn from(text: &str) -> Self {
        Self::String(text.into())
    }
}

impl From<String> for Term {
    fn from(text: String) -> Self {
        Self::String(text)
    }
}

impl fmt::Display for Term {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Infimum => out.write_str("#inf"),
            Self::Supremum => out.write_str("#sup"),
            Self::Integer(number) => write!(out, "{number}"),
            Self::String(text) => {
                let mut quoted = String::new();
                write_quoted(text, &mut quoted);
                out.write_str(&quoted)
            }
            Self::Function { name, arguments, negative } => {
                write!(out, "{}{name}", if *negative { "-" } else { "" })?;
                if arguments.is_empty() && !name.is_empty() {
                    return Ok(());
                }
                out.write_char('(')?;
                for (index, argument) in arguments.iter().enumerate() {
                    deeper(|| write!(out, "{}{argument}", if index > 0 { "," } else { "" }))?;
                }
                out.write_str(if name.is_empty() && arguments.len() == 1 { ",)" } else { ")" })
            }
        }
    }
}

impl Ord for Term {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank()).then_with(|| match (self, other) {
            (Self::Integer(ours), Self::Integer(theirs)) => ours.cmp(theirs),
            (Self::String(ours), Self::String(theirs)) => ours.cmp(theirs),
            (
                Self::Function { name, arguments, negative },
                Self::Function { name: other, arguments: others, negative: sign },
            ) => (negative, arguments.len(), name)
                .cmp(&(sign, others.len(), other))
                .then_with(|| deeper(|| arguments.cmp(others))),
            _ => Ordering::Equal,
        })
    }
}

impl PartialOrd for Term {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_are_spelled_and_ordered_as_the_engine_does_it() {
        let texts = [
            "#inf",
            "-3",
            "2",
            "()",
            "a",
            "-a",
            r#""""#,
            r#""\"),\n\\""#,
            "(1,)",
            "g(b)",
            "(1,2)",
            "f(1,(a,\"(\"))",
            "-f(1)",
            "#sup",
        ];
        let symbols = Symbols::default();
        let terms = texts.map(|text| Term::from_spelling(text).unwrap());
        let values = terms.each_ref().map(|term| term.intern(&symbols).unwrap());
        for (index, text) in texts.iter().enumerate() {
            assert_eq!((terms[index].to_string().as_str(), symbols.spell(values[index]).as_str()), (*text, *text));
            assert_eq!(Term::of(values[index], &symbols), terms[index]);
            for other in 0..texts.len() {
                assert_eq!(terms[index].cmp(&terms[other]), symbols.compare(values[index], values[other]));
            }
        }
    }

    #[test]
    fn a_name_that_would_read_as_more_is_refused() {
        for name in ["a). b(1", "A", "1", "not", "-a", "é"] {
            assert!(Term::constant(name).intern(&Symbols::default()).unwrap_err().contains("is no name"), "{name}");
        }
    }
}
