//! The functions that rules call, and the results of those that may not be pure.
//!
//! A row is retracted by computing it again, so a function must give the same values then, pure or
//! not. Each such result is kept with the signed count of the rows that were computed from it, and goes
//! at the end of the shot in which that is 0. A try keeps the results of earlier shots, as undoing it needs them.

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::plan::{FunctionId, SiteId, StatementId};
use crate::values::{LiveValues, Value};

/// The values of one call.
pub type Values = SmallVec<[Value; 2]>;

/// Why a call has no values, not even an empty set of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoValues {
    /// The arguments do not suit it. The instance is dropped.
    Undefined,
    /// The shot is refused, with this cause.
    Failed(String),
}

type Call = dyn Fn(&[Value]) -> Result<Values, NoValues> + Send + Sync;

/// A function that rules call.
pub struct Function {
    /// Gives the values for some arguments, in any order.
    pub call: Box<Call>,
    /// If the same arguments always give the same values: the one place where it is called. Only it may be undefined.
    pub pure_at: Option<SiteId>,
}

impl Function {
    fn values(&self, arguments: &[Value]) -> Result<Values, NoValues> {
        let mut values = (self.call)(arguments)?;
        values.sort_unstable();
        values.dedup();
        Ok(values)
    }
}

type Key = (FunctionId, SmallVec<[Value; 3]>);

struct Entry {
    result: Result<Values, NoValues>,
    /// The signed count of the rows that were computed from the result.
    rows: i64,
    /// The statement that asked last.
    statement: Option<StatementId>,
    /// The value of `Results::shots` when the function was called.
    called_after: u64,
}

#[derive(Default)]
struct Results {
    entries: HashMap<Key, Entry>,
    /// The keys whose count of rows has been 0 at some time in this shot. It may have grown again since.
    unused: HashSet<Key>,
    /// How many shots have ended that were no tries.
    shots: u64,
}

/// The functions of one dataflow.
#[derive(Default)]
pub struct Calls {
    functions: Vec<Function>,
    results: Mutex<Results>,
}

impl Calls {
    /// `functions` is indexed by [`FunctionId`].
    pub fn new(functions: Vec<Function>) -> Self {
        Self { functions, results: Mutex::default() }
    }

    /// The values of a call, for a row with the signed count `rows`. The error has the site if the call is undefined.
    ///
    /// A function that is not pure runs under the lock, so that two workers never get different results. A pure one is
    /// remembered only if it fails, for the message.
    pub(crate) fn call(&self, key: Key, rows: i64, statement: Option<StatementId>) -> Result<Values, Option<SiteId>> {
        let function = &self.functions[key.0.index()];
        match function.pure_at.map(|_| function.values(&key.1)) {
            Some(Ok(values)) => return Ok(values),
            Some(Err(NoValues::Undefined)) => return Err(function.pure_at),
            Some(Err(NoValues::Failed(_))) | None => {}
        }
        let Results { entries, unused, shots } = &mut *self.results.lock();
        let entry = entries.entry(key.clone()).or_insert_with_key(|(_, arguments)| Entry {
            result: function.values(arguments),
            rows: 0,
            statement,
            called_after: *shots,
        });
        entry.rows += rows;
        entry.statement = statement;
        if entry.rows == 0 {
            unused.insert(key);
        }
        entry.result.clone().map_err(|_| None)
    }

    /// For a question between shots: the result of a pure function, or the one that rows were computed from, if any were.
    pub fn known(&self, function: FunctionId, arguments: &[Value]) -> Option<Result<Values, NoValues>> {
        match &self.functions[function.index()] {
            pure @ Function { pure_at: Some(_), .. } => Some(pure.values(arguments)),
            _ => Some(self.results.lock().entries.get(&(function, arguments.into()))?.result.clone()),
        }
    }

    /// For a question between shots: the values of a new call, which are not kept. `None` if it failed.
    pub fn call_once(&self, function: FunctionId, arguments: &[Value]) -> Option<Vec<Value>> {
        self.functions[function.index()].values(arguments).ok().map(Values::into_vec)
    }

    /// Drops the results that no row depends on. It must be called once the dataflow has closed a shot.
    pub fn end_shot(&self, is_try: bool) {
        let Results { entries, unused, shots } = &mut *self.results.lock();
        unused.retain(|key| {
            let Some(entry) = entries.get(key).filter(|entry| entry.rows == 0) else { return false };
            let is_needed_to_undo = is_try && entry.called_after < *shots;
            if !is_needed_to_undo {
                entries.remove(key);
            }
            is_needed_to_undo
        });
        *shots += u64::from(!is_try);
    }

    /// Why a call failed that a row still depends on, if possible one of this statement.
    pub fn failure(&self, statement: StatementId) -> Option<String> {
        let results = self.results.lock();
        let failures = results.entries.values().filter_map(|entry| match &entry.result {
            Err(NoValues::Failed(message)) => Some((entry.statement != Some(statement), message)),
            _ => None,
        });
        failures.min().map(|(_, message)| message.clone())
    }

    pub(crate) fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for ((_, arguments), entry) in &self.results.lock().entries {
            live.keep(arguments);
            live.keep(entry.result.as_deref().unwrap_or_default());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

    #[test]
    fn an_impure_function_gives_one_result_until_its_rows_are_retracted() {
        let counter = AtomicI64::new(0);
        let call = Box::new(move |_: &[Value]| Ok(Values::from_iter([Value::count(counter.fetch_add(1, Relaxed))])));
        let calls = Calls::new(vec![Function { call, pure_at: None }]);
        let shot = |(rows, is_try)| {
            let values = calls.call((FunctionId(0), SmallVec::new()), rows, None).unwrap();
            calls.end_shot(is_try);
            values[0].to_count()
        };
        assert_eq!([1, 1, -2, 1].map(|rows| shot((rows, false))), [0, 0, 0, 1]);
        // A try does not end a result of an earlier shot, and leaves none of its own.
        assert_eq!([(-1, true), (1, false), (-1, false)].map(shot), [1, 1, 1]);
        assert_eq!([(1, true), (-1, true), (1, false)].map(shot), [2, 2, 3]);
    }
}
