//! From bytes to statements and facts.

pub(crate) mod ast;
mod diagnostic;
mod directives;
pub(crate) mod encoding;
mod evaluate;
mod facts;
mod lexer;
mod parser;
mod rules;
mod sources;
mod terms;

pub(crate) use diagnostic::{Diagnostic, excerpt};
pub(crate) use evaluate::{Constants, Evaluator, Trouble};
pub(crate) use facts::{Fact, FactReader, Form};
pub(crate) use lexer::{is_blank, is_predicate_name};
pub(crate) use parser::{Parser, with_deep_stack};
pub(crate) use sources::{FileId, Sources, Span, line_and_column};
