//! What to tell a user who goes past a limit.

use overground_dataflows::plan::{Fault, MAX_INTERVAL};
use overground_dataflows::values::{MAX_DEPTH, MAX_SIZE, Value};

pub(crate) fn describe(fault: Fault) -> String {
    match fault {
        Fault::Overflow => {
            format!("integer overflow (integers range from {} to {})", Value::MIN_INTEGER, Value::MAX_INTEGER)
        }
        Fault::Term => format!("a term is past the limit of {MAX_DEPTH} in depth or of {MAX_SIZE} subterms"),
        Fault::Interval => format!("an interval is longer than the limit of {MAX_INTERVAL} integers"),
        Fault::Function => "a function failed".into(),
        Fault::Weight => {
            format!("a weight, or the sum of an aggregate's weights, is past the solver's limit of {}", i32::MAX)
        }
    }
}
