//! Decides which pasts are kept although no rule reads them: those of `--keep`, and those that earlier rules have read.
//! So a slip in the rules destroys no past.

use std::time::Duration;

use overground_dataflows::values::Symbols;

use super::contents::Contents;
use super::record::Record;
use crate::compile::Keep;
use crate::compile::lookback::Owner;
use crate::error::Error;
use crate::options::Window;
use crate::setup::Setup;

/// Gives a setup the windows of its options, and those `earlier` ones that none covers.
pub(super) fn add_windows(setup: &mut Setup, earlier: &[Keep]) -> Result<(), Error> {
    let of_option =
        |(name, arity, length): &(String, _, _)| Keep::of_length((name.clone(), *arity), *length, Owner::Option);
    let chosen = Vec::from_iter(setup.options.keeps.iter().map(of_option));
    let mut all = Vec::from_iter(setup.checked.keeps());
    let of_rules = all.len();
    all.extend(chosen.iter().filter(|keep| !keep.keeps_nothing()).cloned());
    for keep in earlier.iter().filter(|keep| keep.owner != Owner::Option && !keep.keeps_nothing()) {
        if chosen.iter().all(|other| other.predicate != keep.predicate) && !all.iter().any(|other| other.covers(keep)) {
            if keep.owner == Owner::Rule {
                let (literal, signature) = (keep.literal(), keep.signature());
                let effect = format!("its past is kept all the same, until `--keep {signature}=0` drops it");
                setup.options.warn.say(&format!("warning: no rule reads `{literal}` any more; {effect}"));
            }
            all.push(Keep::inherited(keep));
        }
    }
    setup.keep(&all[of_rules..])
}

/// The windows of the run that has written some records. Formats 1 and 2 do not say, so where no rule reads their
/// past, it is taken to reach as far back as it is stored.
pub(super) fn of_records(records: &[Vec<u8>], setup: &Setup) -> Option<Vec<Keep>> {
    if let Some(windows) = Record::from_bytes(records.first()?)?.windows() {
        return Some(windows.to_vec());
    }
    let (mut contents, symbols) = (Contents::default(), Symbols::default());
    records.iter().try_for_each(|record| contents.add(record, &symbols))?;
    let length = match (contents.times.first(), contents.times.last()) {
        (Some(Some(first)), Some(Some(last))) => Window::Time(Duration::from_millis(last.abs_diff(*first))),
        _ => Window::Shots(contents.times.len() as u64),
    };
    let read = Vec::from_iter(setup.checked.keeps());
    let keep = |predicate| {
        let own = read.iter().find(|keep| keep.predicate == predicate);
        own.cloned().unwrap_or_else(|| Keep::of_length(predicate, length, Owner::Rule))
    };
    Some(contents.past.into_keys().map(keep).collect())
}
