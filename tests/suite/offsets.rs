//! A broker's partitions, and records that are skipped for their offsets.

use crate::process::{Folder, Outcome};

fn run(folder: &Folder, flags: &str, rows: &str) -> Outcome {
    folder
        .outcome(&format!("--records - --header k,p,o,t,v --fact m(v) --state kept {flags}"), &rows.replace(' ', "\n"))
}

#[test]
fn any_number_of_fields_name_a_partition() {
    let folder = Folder::with_program("");
    run(&folder, "--offset k,p,o", "n,0,0,0,1 s,0,0,0,2 n/0,0,0,0,3 n,0/0,0,0,4 s,0,0,0,2").check(
        "m(1) m(2) m(3) m(4)",
        0,
        &[],
    );
    assert!(folder.run("state kept", "").1.contains(r#""s/0": 0"#));
}

#[test]
fn skipped_records_are_reported_unless_they_are_seen_to_be_the_old_ones() {
    let old = "n,0,5,10,1 n,0,6,20,2 n,0,7,30,3 n,0,8,40,4";
    for (time, again, words) in [
        ("", old, &[][..]),
        ("", "n,0,7,30,3 n,0,8,40,4", &[]),
        ("", "n,0,5,10,1 n,0,6,20,7", &["nothing shows"]),
        ("", "n,0,0,90,7", &["before the first", "--forget-offsets", "in all, 1"]),
        ("", "n,0,5,90,7", &["differs"]),
        ("", "n,0,7,90,7 n,0,8,90,7", &["differs", "in all, 2"]),
        ("", "s,0,6,90,7", &["nothing shows", "topic,partition,offset"]),
        ("--time t", "n,0,6,90,7", &["later than"]),
    ] {
        let (folder, flags) = (Folder::with_program(""), format!("--offset p,o {time}"));
        run(&folder, &flags, old).check("m(1) m(2) m(3) m(4)", 0, &[]);
        run(&folder, &flags, again).check("", 0, words);
    }
}

#[test]
fn offsets_can_be_forgotten() {
    let folder = Folder::with_program("");
    run(&folder, "--offset p,o", "n,0,9,0,1").check("m(1)", 0, &[]);
    let (status, state, _) = folder.run("state kept --forget-offsets", "");
    assert!(status == 0 && !state.contains("offsets") && state.contains(r#""shots": 1"#), "{state}");
    run(&folder, "--offset p,o", "n,0,0,0,2").check("m(2)", 0, &[]);
    run(&folder, "--offset k,p,o", "n,0,1,0,3").check("m(3)", 0, &["`n/0` is new"]);
}

/// Each run gets a longer start of the same records, as a pipe or as a file.
#[test]
fn partitions_that_catch_up_in_turns_are_merged_and_count_once() {
    for seed in crate::properties::seeds(12) {
        let (folder, mut random) = (Folder::with_program(""), fastrand::Rng::with_seed(seed));
        let ordering = ["", "--lateness 5ms", "--tick 20ms"][seed as usize % 3];
        let (mut next, mut rows, mut ends) = ([0; 3], String::new(), Vec::new());
        for goal in [1, 20, 40, 60] {
            while next != [goal; 3] {
                let partition = random.usize(..3);
                for offset in next[partition]..goal.min(next[partition] + random.usize(1..15)) {
                    rows += &format!("n,{partition},{offset},{},{}\n", offset / 2 * 10, offset * 3 + partition);
                    next[partition] = offset + 1;
                }
            }
            ends.push(rows.len());
        }
        let mut counted = Vec::new();
        for (index, &end) in ends.iter().enumerate() {
            folder.write("r", &rows[..end]);
            let (source, ending) = (["-", "r"][seed as usize % 2], if index < 3 { "--keep-open" } else { "" });
            let flags = format!("--records {source} --header k,p,o,t,v --fact m(v) --time t --offset p,o --state kept");
            let outcome = folder.outcome(&format!("{flags} {ordering} {ending}"), &rows[..end]);
            assert_eq!(outcome.said, "", "seed {seed}");
            counted
                .extend(outcome.atoms.split_whitespace().map(|atom| atom[2..atom.len() - 1].parse::<usize>().unwrap()));
        }
        counted.sort_unstable();
        assert_eq!(counted, Vec::from_iter(0..180), "seed {seed}");
    }
}
