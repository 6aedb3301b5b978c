use std::sync::Arc;

use overground_dataflows::plan::Schema;

use super::*;

/// `{ a }.` for each origin, and with `is_refuted` two constraints on the first that contradict each other.
fn choices(origins: &[u32], is_refuted: bool) -> Residual {
    let mut residual = Residual::default();
    for &origin in origins {
        let atom = residual.add_atom();
        residual.add_choice(atom, &[]);
        residual.origins.push(origin);
    }
    if is_refuted {
        residual.add_rule(&[], &[1]);
        residual.add_rule(&[], &[-1]);
    }
    residual
}

fn wanting_all_answers() -> Components {
    let combined = CombinedAnswer::new(Arc::new(Schema::default()), Arc::default());
    Components::new(Goal { models: 0, ..Goal::plain() }, None, combined)
}

fn states(components: &Components) -> Vec<Standing> {
    components.all.values().map(|component| component.state).collect()
}

fn shot(components: &mut Components, retired: &[u32], formed: Vec<(u32, Residual)>) -> (Vec<Standing>, SearchResult) {
    let retired = retired.iter().map(|&id| RegionId(id)).collect();
    let formed = formed.into_iter().map(|(id, residual)| (RegionId(id), residual)).collect();
    components.take(Delivery::Regions { retired, formed }).unwrap();
    (states(components), components.search(None, &Interrupt::default()).unwrap())
}

#[test]
fn only_components_that_changed_are_searched_again() {
    use Standing::{Refuted, Unfinished, Varied};
    let mut components = wanting_all_answers();
    assert_eq!(
        shot(&mut components, &[], vec![(0, choices(&[7, 8], false))]),
        (vec![Unfinished; 2], SearchResult::Solved)
    );
    let changed = shot(&mut components, &[0], vec![(0, choices(&[7, 9], false))]);
    assert_eq!(changed, (vec![Varied, Unfinished], SearchResult::Solved));
    assert_eq!(shot(&mut components, &[], vec![(1, choices(&[5], true))]).1, SearchResult::Refuted);
    assert_eq!(states(&components), [Varied, Varied, Refuted]);
    assert_eq!(shot(&mut components, &[1], Vec::new()), (vec![Varied; 2], SearchResult::Solved));
}

#[test]
fn the_answers_are_all_combinations_of_the_components_answers() {
    let mut components = wanting_all_answers();
    let (_, result) = shot(&mut components, &[], vec![(0, choices(&[1, 2], false)), (1, choices(&[3], false))]);
    let mut count = 0;
    let mut take = |_| {
        count += 1;
        true
    };
    assert!(components.list(result, false, &Interrupt::default(), &mut take).unwrap());
    assert_eq!(count, 8);
}
