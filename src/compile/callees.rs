//! The functions that a program calls.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use overground_dataflows::calls::{self, Calls, NoValues};
use overground_dataflows::plan::SiteId;
use overground_dataflows::values::{Symbols, Value};

use crate::builtin::Builtin;
use crate::syntax::excerpt;
use crate::term::{Function, Term};

#[derive(Clone)]
pub(crate) enum Callee {
    /// All calls of one of the user's functions share it, and so its results.
    Users(Function),
    /// Each call of a built-in function has its own, for its patterns and for the place of its warning.
    Builtin(Arc<Builtin>, SiteId),
}

impl Callee {
    pub(super) fn call(&self, arguments: &[Value], symbols: &Symbols) -> Result<calls::Values, NoValues> {
        let function = match self {
            Self::Builtin(builtin, _) => return builtin.call(arguments, symbols),
            Self::Users(function) => function,
        };
        let arguments = Vec::from_iter(arguments.iter().map(|&value| Term::of(value, symbols)));
        let call = AssertUnwindSafe(|| (function.0)(&arguments).map_err(|cause| cause.to_string()));
        let values = catch_unwind(call).unwrap_or_else(|_| Err("it panicked".into()));
        values.and_then(|values| values.iter().map(|value| value.intern(symbols)).collect()).map_err(NoValues::Failed)
    }
}

/// The functions of one dataflow, whose values are in this table.
pub(crate) fn calls(callees: &[(String, Callee)], symbols: &Arc<Symbols>) -> Calls {
    let serve = |(name, callee): &(String, Callee)| {
        let pure_at = if let Callee::Builtin(_, site) = callee { Some(*site) } else { None };
        let (name, callee, symbols) = (name.clone(), callee.clone(), Arc::clone(symbols));
        let call = move |arguments: &[Value]| match callee.call(arguments, &symbols) {
            Err(NoValues::Failed(cause)) => {
                let call = Term::function(&name, arguments.iter().map(|&value| Term::of(value, &symbols)));
                Err(NoValues::Failed(format!("`@{}` failed ({cause})", excerpt(&call.to_string()))))
            }
            result => result,
        };
        calls::Function { call: Box::new(call), pure_at }
    };
    Calls::new(callees.iter().map(serve).collect())
}
