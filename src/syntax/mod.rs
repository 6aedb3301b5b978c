//! From bytes to statements and facts.

pub(crate) mod ast;
mod decimals;
pub(crate) mod decoding;
mod diagnostic;
mod directives;
mod division;
pub(crate) mod encoding;
mod evaluate;
mod excerpt;
mod facts;
mod lars;
mod lexer;
mod parser;
mod program;
mod rules;
mod scanner;
mod sources;
mod stack;
mod terms;
mod unsupported;
mod windows;

pub(crate) use diagnostic::Diagnostic;
pub use division::Division;
pub(crate) use evaluate::{Constants, EvalError, Evaluator, Fact};
pub(crate) use excerpt::excerpt;
pub(crate) use facts::{FactReader, explain_eval_error, parse_atom, parse_term, with_room_for};
pub(crate) use lexer::{is_blank, is_name, is_predicate_name, substitute};
pub(crate) use parser::Parser;
pub(crate) use scanner::Form;
pub(crate) use sources::{Sources, Span, line_and_column};
pub(crate) use stack::with_deep_stack;
pub(crate) use unsupported::refusal;
