//! Terms and atoms, spelled as clingo prints them.

use super::symbols::Content;
use super::{Kind, Symbols, Value};

enum Pending {
    Term(Value),
    Punctuation(&'static str),
}

impl Symbols {
    /// The text of a term.
    pub fn spell(&self, value: Value) -> String {
        let mut text = String::new();
        self.write(value, &mut text);
        text
    }

    /// Appends the atom `name(arguments)`.
    pub fn write_atom(&self, name: &str, arguments: &[Value], out: &mut String) {
        out.push_str(name);
        let mut separator = '(';
        for &argument in arguments.iter().filter(|&&argument| argument != Value::PADDING) {
            out.push(std::mem::replace(&mut separator, ','));
            self.write(argument, out);
        }
        if separator == ',' {
            out.push(')');
        }
    }

    /// Appends a term, without recursion, as terms may be deep.
    pub fn write(&self, value: Value, out: &mut String) {
        let mut stack = Vec::new();
        let mut next = Some(Pending::Term(value));
        while let Some(pending) = next {
            match pending {
                Pending::Punctuation(text) => out.push_str(text),
                Pending::Term(term) => self.write_outermost(term, out, &mut stack),
            }
            next = stack.pop();
        }
    }

    fn write_outermost(&self, term: Value, out: &mut String, stack: &mut Vec<Pending>) {
        match term.kind() {
            Kind::Integer => out.push_str(itoa::Buffer::new().format(term.to_count())),
            Kind::Special if term == Value::INFIMUM => out.push_str("#inf"),
            Kind::Special if term == Value::SUPREMUM => out.push_str("#sup"),
            Kind::Special => out.push('_'),
            Kind::Constant => {
                if self.write_name(term, out) {
                    out.push_str("()");
                }
            }
            Kind::String => self.read(term, |content| {
                if let Content::Text { text, .. } = content {
                    write_quoted(text, out);
                }
            }),
            Kind::Function => {
                let parts = self.parts(term);
                let is_tuple = self.write_name(parts[0], out);
                out.push('(');
                let mut after = if is_tuple && parts.len() == 2 { ",)" } else { ")" };
                for &argument in parts[1..].iter().rev() {
                    stack.push(Pending::Punctuation(std::mem::replace(&mut after, ",")));
                    stack.push(Pending::Term(argument));
                }
            }
        }
    }

    /// Appends a signed name, and tells whether it is the empty name of a tuple.
    fn write_name(&self, name: Value, out: &mut String) -> bool {
        self.read(name, |content| {
            let Content::Text { text, negative } = content else { return false };
            if *negative {
                out.push('-');
            }
            out.push_str(text);
            text.is_empty()
        })
    }
}

/// Appends a string with its quotes and escapes.
pub fn write_quoted(text: &str, out: &mut String) {
    out.push('"');
    for character in text.chars() {
        match character {
            '"' => out.push_str("\\\""),
            '\\' => out.push_str("\\\\"),
            '\n' => out.push_str("\\n"),
            other => out.push(other),
        }
    }
    out.push('"');
}
