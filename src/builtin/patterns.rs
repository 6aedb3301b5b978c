//! Regular expressions, each compiled once.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::RwLock;
use regex::Regex;

use crate::syntax::excerpt;

/// In bytes. The `regex` crate also refuses a pattern that takes over 10 MiB once it is compiled.
const LONGEST_PATTERN: usize = 10_000;
/// Patterns that come from facts may never recur, so some of a call's are dropped once it has this many.
const MOST_PATTERNS: usize = 10_000;
const DROPPED_ONE_IN: usize = 64;

pub(crate) fn compile(pattern: &str) -> Result<Regex, String> {
    let wrong = |cause: &str| format!("`{}` is no pattern: {cause}", excerpt(pattern));
    if pattern.len() > LONGEST_PATTERN {
        return Err(wrong(&format!("it is longer than the limit of {LONGEST_PATTERN} bytes")));
    }
    // The last line of the crate's message has the cause, and those before draw the pattern.
    Regex::new(pattern)
        .map_err(|error| wrong(error.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ")))
}

/// The patterns that one call has been given.
#[derive(Default)]
pub(super) struct Patterns(RwLock<HashMap<String, Arc<Regex>>>);

impl Patterns {
    pub fn get(&self, pattern: &str) -> Result<Arc<Regex>, String> {
        if let Some(known) = self.0.read().get(pattern) {
            return Ok(Arc::clone(known));
        }
        let all = &mut *self.0.write();
        if all.len() >= MOST_PATTERNS {
            // Most stay, so that a call with a few more than this compiles only a few again.
            let mut turns = (0..DROPPED_ONE_IN).cycle();
            all.retain(|_, _| turns.next() != Some(0));
        }
        // Another worker may have been first.
        if !all.contains_key(pattern) {
            all.insert(pattern.into(), Arc::new(compile(pattern)?));
        }
        Ok(Arc::clone(&all[pattern]))
    }
}
