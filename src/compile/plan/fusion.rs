//! Lets the rules of an aggregate's tuples give the rows of its stage, with no map in between.

use overground_dataflows::plan::{Finish, Logic, Output, Register, Relation, RelationId, Source};

/// Makes `logic` give what a projection makes of its result.
fn project(logic: &mut Logic, projection: &Logic) {
    let columns = std::mem::take(&mut logic.output);
    for &register in &projection.output {
        logic.output.push(columns.get(register as usize).copied().unwrap_or_else(|| {
            logic.registers.push(projection.registers[register as usize]);
            logic.registers.len() as Register - 1
        }));
    }
    logic.repeats = false;
}

/// Moves the sources of each relation that only one aggregate reads, as it is, into that.
pub(super) fn fuse(relations: &mut [Relation], outputs: &[(RelationId, Output)]) {
    let mut readers = vec![0; relations.len()];
    for read in relations.iter().flat_map(Relation::inputs).chain(outputs.iter().map(|&(relation, _)| relation)) {
        readers[read.index()] += 1;
    }
    for index in 0..relations.len() {
        let (Finish::Aggregate { .. }, [Source::Map(tuples, projection)]) =
            (&relations[index].finish, &relations[index].sources[..])
        else {
            continue;
        };
        let (tuples, projection) = (tuples.index(), projection.clone());
        debug_assert!(projection.steps.is_empty());
        let Relation { sources, finish, .. } = &mut relations[tuples];
        if *finish == Finish::Keep && readers[tuples] == 1 && sources.iter().all(|source| source.logic().is_some()) {
            let mut sources = std::mem::take(sources);
            for source in &mut sources {
                if let Source::Map(_, logic) | Source::Join { logic, .. } = source {
                    project(logic, &projection);
                }
            }
            relations[index].sources = sources;
        }
    }
}
