//! The results of the user's functions.
//!
//! A row is retracted by computing it again, so a function must give the same values then, pure or
//! not. Each result is kept with the signed count of the rows that were computed from it, and goes
//! at the end of the shot in which that is 0.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::plan::{FunctionId, StatementId};
use crate::values::{LiveValues, Value};

/// Gives the values for some arguments, or says why it cannot.
pub type Function = Box<dyn Fn(&[Value]) -> Result<Vec<Value>, String> + Send + Sync>;

type Key = (FunctionId, SmallVec<[Value; 3]>);

struct Entry {
    result: Result<Arc<[Value]>, String>,
    /// The signed count of the rows that were computed from the result.
    rows: i64,
    /// The statement that asked last.
    statement: Option<StatementId>,
}

#[derive(Default)]
struct Results {
    entries: HashMap<Key, Entry>,
    /// The keys whose count of rows has been 0 at some time in this shot. It may have grown again since.
    unused: Vec<Key>,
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

    /// The values of a call, for a row with the signed count `rows`; `None` if the function failed. The
    /// function runs under the lock, so that two workers never get different results.
    pub(crate) fn call(&self, key: Key, rows: i64, statement: Option<StatementId>) -> Option<Arc<[Value]>> {
        let Results { entries, unused } = &mut *self.results.lock();
        let entry = entries.entry(key.clone()).or_insert_with_key(|(function, arguments)| {
            let as_set = |mut values: Vec<Value>| {
                values.sort_unstable();
                values.dedup();
                values.into()
            };
            Entry { result: self.functions[function.index()](arguments).map(as_set), rows: 0, statement }
        });
        entry.rows += rows;
        entry.statement = statement;
        if entry.rows == 0 {
            unused.push(key);
        }
        entry.result.as_ref().ok().cloned()
    }

    /// For a question between shots: the values that the rows were computed from, or else those of a new call,
    /// which are not kept.
    pub fn values(&self, function: FunctionId, arguments: &[Value]) -> Option<Vec<Value>> {
        match self.results.lock().entries.get(&(function, arguments.into())) {
            Some(entry) => entry.result.as_deref().ok().map(<[Value]>::to_vec),
            None => self.functions[function.index()](arguments).ok(),
        }
    }

    pub(crate) fn end_shot(&self) {
        let Results { entries, unused } = &mut *self.results.lock();
        for key in unused.drain(..) {
            if entries.get(&key).is_some_and(|entry| entry.rows == 0) {
                entries.remove(&key);
            }
        }
    }

    /// Why a call failed that a row still depends on, if possible one of this statement.
    pub fn failure(&self, statement: StatementId) -> Option<String> {
        let results = self.results.lock();
        let failures = results
            .entries
            .values()
            .filter_map(|entry| Some((entry.statement != Some(statement), entry.result.as_ref().err()?)));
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
        let calls = Calls::new(vec![Box::new(move |_| Ok(vec![Value::count(counter.fetch_add(1, Relaxed))]))]);
        let shot = |rows| {
            let values = calls.call((FunctionId(0), SmallVec::new()), rows, None).unwrap();
            calls.end_shot();
            values[0].to_count()
        };
        assert_eq!([1, 1, -2, 1].map(shot), [0, 0, 0, 1]);
    }
}
