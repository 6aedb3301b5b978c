//! Carries what a folder holds over to the current program, and warns of what no longer fits.

use std::collections::BTreeMap;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;

use super::capture::{ageing, name_of};
use super::contents::Contents;
use super::hindsight::{self, Hindsight};
use super::record::{Ageing, Predicate};
use super::requests::Requests;
use crate::atoms::Atoms;
use crate::compile::{self, Keep};
use crate::error::{Error, ErrorKind};
use crate::input::Rows;
use crate::reply::Current;
use crate::session::facts::{Facts, Past, StoredPast};
use crate::session::supervisor::Supervisor;
use crate::setup::Setup;
use crate::syntax::ast::Signature;

/// What a session starts from.
pub(in crate::session) struct Restored {
    pub facts: Facts,
    pub past: EarlierPast,
    pub shown: Atoms,
    pub shots: u64,
    pub current: Current,
    /// The hash of the rules that have given `current`, if its shot can be answered again.
    pub rules: Option<u64>,
    pub requests: Requests,
}

/// A past that has yet to be loaded.
pub(in crate::session) struct EarlierPast {
    stored: StoredPast,
    /// The predicates whose past must be derived first. That needs the input tables.
    wanted: Vec<PredicateId>,
}

impl EarlierPast {
    pub fn needs_tables(&self) -> bool {
        !self.wanted.is_empty()
    }

    pub fn load(mut self, setup: &Setup, facts: &mut Facts, past: &mut Past, supervisor: &mut Supervisor) {
        let (warn, mut whole) = (|message| setup.options.warn.say(&format!("warning: {message}")), Vec::new());
        for id in self.wanted {
            let (name, arity) = name_of(id, setup);
            match (Hindsight { setup, facts, past, stored: &mut self.stored }).derive(id, supervisor) {
                Ok(is_whole) => whole.extend(is_whole.then_some(id)),
                Err(error) => warn(format!("the past of `{name}/{arity}` cannot be derived: {error}")),
            }
        }
        for id in past.restore(self.stored, facts, setup).into_iter().filter(|id| !whole.contains(id)) {
            let (name, arity) = name_of(id, setup);
            warn(format!("a window reaches further back than the stored past of `{name}/{arity}`, so it starts short"));
        }
        past.start(facts);
    }
}

fn id_of((name, arity): &Predicate, setup: &Setup) -> Option<PredicateId> {
    setup.resolver.find(name.trim_start_matches('-'), name.starts_with('-'), *arity)
}

/// Gives the facts the events of the last shot, if those are stored.
fn restore_events(contents: &Contents, setup: &Setup, facts: &mut Facts) {
    let Some((_, unlogged)) = &contents.present else { return };
    let (mut events, last) = (Rows::default(), contents.times.len() as i64 - 1);
    let logged =
        contents.past.iter().filter_map(|(predicate, log)| Some((predicate, &**log.at(last)?.events.as_ref()?)));
    for (predicate, rows) in unlogged.iter().map(|(predicate, rows): &(_, Changes)| (predicate, rows)).chain(logged) {
        let (id, name) = (id_of(predicate, setup), setup.symbols.constant(&predicate.0, false));
        for (row, _) in rows.iter() {
            match id {
                Some(id) => events.push(id, row),
                None => setup
                    .symbols
                    .function(name, row)
                    .into_iter()
                    .for_each(|it| events.push(setup.resolver.stray, &[it])),
            }
        }
    }
    let is_unlogged = |id| unlogged.iter().any(|(predicate, _)| id_of(predicate, setup) == Some(id));
    facts.restore_events(&events, is_unlogged);
}

/// `earlier` are the windows of the rules under which the contents were stored.
pub(super) fn restore(mut contents: Contents, earlier: &[Keep], setup: &mut Setup) -> Result<Restored, Error> {
    contents.standing.retain(|_, table| !table.rows.is_empty());
    declare_predicates(&contents, setup);
    let receiver = setup.options.warn.clone();
    let warn = |message: String| receiver.say(&format!("warning: {message}"));
    let mut facts = Facts::new(setup);
    facts.clock = contents.clock;
    for ((name, arity), table) in std::mem::take(&mut contents.standing) {
        let id = id_of(&(name.clone(), arity), setup);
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
    restore_events(&contents, setup, &mut facts);
    let (start, mut logs) = (contents.clock.points - contents.times.len() as i64, BTreeMap::new());
    for id in setup.checked.lookbacks.predicates() {
        let Some(mut log) = contents.past.remove(&name_of(id, setup)) else { continue };
        log.first += start;
        log.entries.iter_mut().for_each(|entry| entry.point += start);
        logs.insert(id, log);
    }
    contents.sightings.iter_mut().for_each(|sightings| sightings.next += start);
    contents.folded.iter_mut().for_each(|folded| folded.until += start);
    for (name, arity) in contents.past.keys() {
        warn(format!("the stored past of `{name}/{arity}` is dropped, as no rule looks back at it"));
    }
    let Contents { times, sightings, folded, shots, current, present, requests, .. } = contents;
    let wanted = if logs.is_empty() { Vec::new() } else { hindsight::wanted(setup, earlier) };
    Ok(Restored {
        facts,
        past: EarlierPast { stored: StoredPast { times, logs, sightings, folded }, wanted },
        shown: if setup.options.changes { contents.shown } else { Atoms::default() },
        shots,
        current,
        rules: present.map(|(rules, _)| rules),
        requests,
    })
}

/// A predicate and its classical negation need ids, even if the program names neither. So do the
/// values of externals.
fn declare_predicates(contents: &Contents, setup: &mut Setup) {
    let mut undeclared = Vec::new();
    let of_events = contents.present.iter().flat_map(|(_, events)| events).map(|(predicate, _)| predicate);
    for (signed, arity) in contents.standing.keys().chain(of_events) {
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
