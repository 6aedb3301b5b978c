//! The hand-off of small ground programs, whose atoms are letters. Those from `s` on are settled.

use super::*;

/// An OPT with all these rules and facts, and its hand-off.
fn handoff_of(rules: &[&str], facts: &str) -> (Opt, Handoff) {
    let mut opt = Opt::with_templates(rules);
    let mut handoff = Handoff::new(&mut opt, false, 1);
    opt.shot(&(0..rules.len()).map(|rule| format!("+{rule} ")).chain([facts.into()]).collect::<String>());
    handoff.note_changes(&opt);
    (opt, handoff)
}

fn next_shot(opt: &mut Opt, handoff: &mut Handoff, changes: &str) {
    opt.shot(changes);
    handoff.note_changes(opt);
}

/// The atoms that the residual lists: in capitals if they are true, and in small letters if they need a search.
fn listed(residual: &Residual) -> String {
    let letter =
        |listed: &Listed| (if listed.atom.is_none() { b'A' } else { b'a' } + listed.predicate.index() as u8) as char;
    String::from_iter(BTreeSet::from_iter(residual.listed.iter().map(letter)))
}

fn formed(opt: &mut Opt, handoff: &mut Handoff) -> (Vec<Residual>, RegionStats) {
    let (Delivery::Regions { formed, .. }, stats) = handoff.regions(opt, &Symbols::default()) else {
        panic!("no regions")
    };
    (formed.into_iter().map(|(_, residual)| residual).collect(), stats)
}

#[test]
fn only_what_the_well_founded_semantics_leaves_open_gets_a_number() {
    // `a` is true, so `b` is false. The loop of `c` and `d` then has no support, so `e` is true.
    let rules = ["a :- not z", "b :- not a", "c :- b", "c :- d", "d :- c", "e :- not d", "f :- e, not g", "g :- not f"];
    let (mut opt, mut handoff) = handoff_of(&rules, "");
    let residual = handoff.whole(&mut opt, &Symbols::default(), false).unwrap();
    assert_eq!((listed(&residual), residual.atoms, residual.rules().len()), ("AEfg".into(), 2, 2));
    assert!(handoff.locals.iter().all(|&local| local == u32::MAX), "the slice has left its array blank");
}

#[test]
fn a_shot_hands_off_only_the_regions_that_it_touches() {
    let (mut opt, mut handoff) = handoff_of(&["a b :- s", "c d :- t"], "+s");
    assert_eq!(Vec::from_iter(formed(&mut opt, &mut handoff).0.iter().map(listed)), ["ab"]);
    next_shot(&mut opt, &mut handoff, "+t");
    let (residuals, stats) = formed(&mut opt, &mut handoff);
    assert_eq!((Vec::from_iter(residuals.iter().map(listed)), stats.largest, stats.live), (vec!["cd".into()], 1, 2));
}

#[test]
fn a_region_that_the_facts_refute_is_no_reason_to_keep_a_solver() {
    let (mut opt, mut handoff) = handoff_of(&[":- s"], "+s");
    let (residuals, stats) = formed(&mut opt, &mut handoff);
    assert!(matches!(&residuals[..], [only] if only.is_contradiction()));
    assert_eq!(stats.largest, 0);
}

#[test]
fn a_kept_solver_flips_the_facts_that_have_changed_and_is_stale_once_another_does() {
    let symbols = Symbols::default();
    let (mut opt, mut handoff) = handoff_of(&["a b :- s, t"], "+s +t");
    formed(&mut opt, &mut handoff);
    next_shot(&mut opt, &mut handoff, "-s");
    let Some(Delivery::Load(loaded)) = handoff.load(&mut opt, &symbols) else { panic!("no load") };
    let [(external, false)] = loaded.externals[..] else { panic!("{loaded:?}") };
    next_shot(&mut opt, &mut handoff, "+s");
    let Some(Delivery::Step(step)) = handoff.step(&mut opt, &symbols) else { panic!("no step") };
    assert_eq!((step.rules().len(), step.externals), (0, vec![(external, true)]));
    next_shot(&mut opt, &mut handoff, "-t");
    assert!(handoff.step(&mut opt, &symbols).is_none());
}
