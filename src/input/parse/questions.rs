//! What a shot asks about its answer, and what it assumes of it.

use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::{Fault, PredicateId};
use overground_dataflows::values::{Marker, Value};

use crate::input::shot::Question;
use crate::limits;
use crate::setup::Setup;
use crate::syntax::ast::Signature;
use crate::syntax::{Fact, FactReader, Form, excerpt};

/// The most atoms that a shot may assume.
const MOST_ASSUMED: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Questions {
    pub assumed: Vec<Assumption>,
    /// The predicates that they name, and that the program does not know.
    pub unknown: Vec<Signature>,
}

impl Questions {
    /// The error has an offset in the text, and the cause.
    pub(in crate::input) fn read(
        &mut self,
        question: Question,
        text: &str,
        setup: &Setup,
    ) -> Result<(), (usize, String)> {
        match question {
            Question::Assume => self.assume(text, setup),
        }
    }

    fn assume(&mut self, text: &str, setup: &Setup) -> Result<(), (usize, String)> {
        let negated = text.trim_start().strip_prefix("not").filter(|rest| rest.starts_with(char::is_whitespace));
        let atom = negated.unwrap_or(text);
        let start = text.len() - atom.len();
        let mut complaint = None;
        let mut reader = FactReader::new(&setup.symbols, &setup.checked.constants, MOST_ASSUMED);
        let result = reader.read(atom, Form::Atom, &mut |fact| {
            match self.resolve(fact, setup) {
                Ok(_) if self.assumed.len() == MOST_ASSUMED => {
                    complaint = Some(format!("a shot may assume at most {MOST_ASSUMED} atoms"))
                }
                Ok((predicate, arguments)) => {
                    self.assumed.push(Assumption { predicate, arguments, holds: negated.is_none() })
                }
                Err(cause) => complaint = Some(cause),
            }
            complaint.is_none()
        });
        if let Some(span) = reader.evaluator.undefined.get() {
            return Err((start + span.start as usize, format!("`{}` is undefined", excerpt(&atom[span.range()]))));
        }
        complaint.map_or(Ok(()), |cause| Err((0, cause)))?;
        let form = "an assumption is one atom without variables, or `not` and such an atom";
        result.map_err(|error| (start + error.span.start as usize, format!("{form}: {}", error.message)))
    }

    /// The predicate and the row that an atom has among the facts.
    fn resolve(
        &mut self,
        (name, negative, arguments): Fact<'_>,
        setup: &Setup,
    ) -> Result<(PredicateId, Vec<Value>), String> {
        let Setup { resolver, symbols, .. } = setup;
        if let Some(predicate) = resolver.find(name, negative, arguments.len()) {
            return Ok((predicate, arguments.to_vec()));
        }
        self.note_unknown(Signature::new(name, negative, arguments.len()));
        let term =
            symbols.function(symbols.constant(name, negative), arguments).map_err(|_| limits::describe(Fault::Term))?;
        Ok((resolver.stray, vec![term]))
    }

    fn note_unknown(&mut self, signature: Signature) {
        if self.unknown.last() != Some(&signature) {
            self.unknown.push(signature);
        }
    }

    pub fn mark(&self, marker: &mut Marker<'_>) {
        self.assumed.iter().for_each(|assumption| marker.mark(&assumption.arguments));
    }
}
