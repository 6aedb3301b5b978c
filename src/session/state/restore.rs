//! Carries what a folder holds over to the current program, and warns of what no longer fits.

use std::collections::BTreeMap;

use super::capture::{ageing, name_of};
use super::contents::Contents;
use super::record::Ageing;
use crate::atoms::Atoms;
use crate::compile;
use crate::error::{Error, ErrorKind};
use crate::session::facts::{Facts, Past};
use crate::setup::Setup;
use crate::syntax::ast::Signature;

/// What a session starts from.
pub(in crate::session) struct Restored {
    pub facts: Facts,
    pub past: Past,
    pub shown: Atoms,
    pub shots: u64,
}

pub(super) fn restore(mut contents: Contents, setup: &mut Setup) -> Result<Restored, Error> {
    contents.standing.retain(|_, table| !table.rows.is_empty());
    declare_predicates(&contents, setup);
    let receiver = setup.options.warn.clone();
    let warn = |message: String| receiver.say(&format!("warning: {message}"));
    let mut facts = Facts::new(setup);
    facts.clock = contents.clock;
    for ((name, arity), table) in std::mem::take(&mut contents.standing) {
        let id = setup.resolver.find(name.trim_start_matches('-'), name.starts_with('-'), arity);
        let now_ageing = ageing(id.and_then(|id| facts.lifetime(id)));
        if compile::is_switch(&name) && id.is_none() {
            if let Some(part) = compile::part_of(&name) {
                warn(format!("the program no longer has the part `{part}/{arity}`, so it is not on any more"));
            }
            continue;
        }
        let stored = format!("the {} stored facts of `{name}/{arity}`", table.rows.len());
        if table.is_known && id.is_none_or(|id| id > setup.resolver.stray) {
            warn(format!("{stored} stay, but the program no longer knows that predicate"));
        }
        match now_ageing {
            _ if now_ageing == table.ageing => {}
            Ageing::None => warn(format!("{stored} had a window, and now stay until they are removed")),
            _ => {
                warn(format!("{stored} have no age for their new window, and count as stated by the last stored shot"))
            }
        }
        let stray_name = setup.symbols.constant(&name, false);
        for slot in table.rows.slots() {
            let row = table.rows.row(slot);
            match id {
                Some(id) => facts.restore(id, row, (now_ageing == table.ageing).then_some(table.rows[slot])),
                None => {
                    if let Ok(term) = setup.symbols.function(stray_name, row) {
                        facts.restore(setup.resolver.stray, &[term], None);
                    }
                }
            }
        }
    }
    facts.restore_generations();
    let opened = facts.opened_externals(setup);
    if !opened.is_empty() {
        setup
            .set_opened(opened)
            .map_err(|cause| Error::new(ErrorKind::State, format!("the state has a free external: {cause}")))?;
    }
    let mut past = Past::new(setup);
    let (start, mut logs) = (contents.clock.points - contents.times.len() as i64, BTreeMap::new());
    for id in past.predicates() {
        let Some(mut log) = contents.past.remove(&name_of(id, setup)) else { continue };
        log.first += start;
        log.entries.iter_mut().for_each(|entry| entry.point += start);
        logs.insert(id, log);
    }
    contents.sightings.iter_mut().for_each(|sightings| sightings.next += start);
    contents.folded.iter_mut().for_each(|folded| folded.until += start);
    let cut_short = past.restore((&contents.times, logs), (&contents.sightings, &contents.folded), &mut facts, setup);
    for (name, arity) in contents.past.keys() {
        warn(format!("the stored past of `{name}/{arity}` is dropped, as no rule looks back at it"));
    }
    for (name, arity) in cut_short.into_iter().map(|id| name_of(id, setup)) {
        warn(format!("a window reaches further back than the stored past of `{name}/{arity}`, so it starts short"));
    }
    let shown = if setup.options.changes { contents.shown } else { Atoms::default() };
    Ok(Restored { facts, past, shown, shots: contents.shots })
}

/// A predicate and its classical negation need ids, even if the program names neither. So do the
/// values of externals.
fn declare_predicates(contents: &Contents, setup: &mut Setup) {
    let mut undeclared = Vec::new();
    for (signed, arity) in contents.standing.keys() {
        let name = signed.trim_start_matches('-');
        let negative = signed.starts_with('-');
        if setup.resolver.find(name, negative, *arity).is_none()
            && setup.resolver.needs_predicate(name, negative, *arity)
        {
            undeclared.extend([name, signed].map(|name| Signature { name: name.into(), arity: *arity }));
        }
    }
    let switches = compile::external_switches().map(|(_, switch)| switch);
    if switches.iter().any(|switch| contents.standing.contains_key(&(switch.name.clone(), switch.arity))) {
        undeclared.extend(switches);
    }
    if !undeclared.is_empty() {
        setup.declare(undeclared);
    }
}
