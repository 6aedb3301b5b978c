//! Compiles small programs for the unit tests of the passes.

use overground_dataflows::plan::PredicateId;

use super::ir::Rules;
use super::{Checked, Input, Lowered, Setting, assemble};
use crate::error::Error;

fn compile(text: &str) -> Result<Checked, Error> {
    assemble(&[Input::Text { name: "test".into(), text: text.into() }], &[], None, &|_| None, None)
}

pub(super) fn checked(text: &str) -> Checked {
    compile(text).unwrap()
}

pub(super) fn error(text: &str) -> String {
    compile(text).err().expect("the program is wrong").to_string()
}

pub(super) fn default_setting() -> Setting {
    Setting { split: true, ..Setting::default() }
}

pub(super) fn lowered(text: &str) -> Lowered {
    lowered_with(text, &default_setting())
}

pub(super) fn lowered_with(text: &str, setting: &Setting) -> Lowered {
    let checked = checked(text);
    Lowered::new(&checked, setting, &checked.symbols.pinned_copy()).unwrap()
}

pub(super) fn id(rules: &Rules, name: &str) -> PredicateId {
    rules.ids().find(|&id| rules[id].name == name).unwrap()
}

/// The names of the user's predicates that `wanted` accepts, in alphabetical order.
pub(super) fn names(rules: &Rules, wanted: impl Fn(PredicateId) -> bool) -> Vec<&str> {
    let ids = rules.ids().filter(|&id| !rules[id].is_internal() && wanted(id));
    let mut names = Vec::from_iter(ids.map(|id| rules[id].name.as_str()));
    names.sort_unstable();
    names
}
