//! Several sources, tables, offsets, and files that are read now and then as they grow.

use crate::process::{Folder, gzip};

#[test]
fn sources_are_merged_by_time_and_each_flag_belongs_to_the_one_before() {
    let folder = Folder::with_program("over(K,V) :- a(K,V), most(K,M), V > M. #show over/2. #show b/1.");
    folder.write("most.csv", "k,most\nx,5\ny,7\n");
    folder.write("a.csv", "at,k,v\n1000,x,6\n3000,y,6\n4000,y,8\n");
    folder.write("b.json", r#"[{"t": 2, "v": 1}, {"t": 4, "v": 2}]"#);
    let flags =
        "--records a.csv --time at --fact a(k,v) --table most.csv --fact most(k,most) --records b.json --fact b(v)";
    let outcome = folder.outcome(&format!("{flags} --time t:s"), "");
    outcome.check(r#"over("x",6) b(1) over("y",8) b(2)"#, 0, &[]);
    assert_eq!(outcome.times, [1000, 2000, 4000, 4000]);
    for wrong in [flags, "--fact a(k) --records a.csv --records b.json", "--table most.csv --fact a(k) --time k"] {
        assert_eq!(folder.outcome(wrong, "").status, 2, "{wrong}");
    }
}

#[test]
fn a_table_stands_whatever_the_shots_do_and_is_not_stored() {
    let folder = Folder::with_program("");
    folder.write("t", "v\n1\n2\n");
    let flags = "--table t --fact t(v) --stream - --state kept";
    folder.outcome(flags, "a(.\nb.\n{\"remove\": [\"t(1)\"]}\n").check("b t(1) t(2) b t(1) t(2)", 1, &["stdin:1"]);
    folder.write("t", "v\n3\n");
    folder.outcome(flags, "{}").check("b t(3)", 0, &[]);
    folder.write("t", "v\n3.5\n");
    let outcome = folder.outcome(flags, "{}");
    assert!(outcome.status == 2 && outcome.shots == 0 && outcome.said.contains("t:2"), "{outcome:?}");
}

#[test]
fn offsets_count_each_record_once_also_in_open_ticks() {
    let folder = Folder::with_program("");
    let records = [(0, 7, 1000), (1, 3, 1500), (0, 8, 2100), (1, 4, 1900), (0, 8, 2100), (1, 5, 3100), (0, 9, 9000)];
    let lines = records.map(|(p, o, t)| format!("{{\"p\": {p}, \"o\": {o}, \"t\": {t}}}\n"));
    let flags = "--records - --fact m(p,o) --offset p,o --time t --tick 1s --lateness 1s --state kept --keep-open";
    folder.outcome(flags, &lines[..6].concat()).check("m(0,7) m(1,3) m(1,4)", 0, &[]);
    assert!(folder.run("state kept", "").1.contains(r#""offsets": {"0": 7, "1": 4}"#));
    folder.outcome(flags, &lines.concat()).check("m(0,8) m(1,5)", 0, &[]);
}

#[test]
fn rows_go_on_being_numbered_across_restarts() {
    let folder = Folder::with_program("");
    let flags = "--records - --fact m(@row,v) --offset v --state kept";
    folder.outcome(flags, "v\n5\n6\n").check("m(1,5) m(2,6)", 0, &[]);
    folder.outcome(flags, "v\n6\n7\n").check("m(3,7)", 0, &[]);
}

#[test]
fn a_half_written_line_is_left_or_read_again() {
    let folder = Folder::with_program("");
    for (state, first, words) in [("a", "m(1) m(12)", &["r:3", "--keep-open"][..]), ("b --keep-open", "m(1)", &[])] {
        let run = || folder.outcome(&format!("--records r --fact m(v) --state {state}"), "");
        folder.write("r", "v\n1\n12");
        run().check(first, 0, &[]);
        run().check("", 0, &[]);
        folder.append("r", "3\n4\n");
        run().check("m(123) m(4)", 0, words);
        run().check("", 0, &[]);
    }
}

#[test]
fn a_late_row_is_told_which_options_would_have_let_it_in() {
    let both = "an earlier run has closed that time; to wait for such input, every run needs `--keep-open`, and `--lateness` too";
    for (flags, rows, refusal) in [
        ("", "2500", Some(both)),
        ("", "1900", Some(both)),
        ("--lateness 500ms", "1900", Some(both)),
        ("--keep-open", "1900", Some(both)),
        ("--lateness 500ms --keep-open", "1900", None),
        ("", "4000\n3900", Some("`--lateness` allows more")),
        ("--lateness 500ms", "4000\n3900", None),
    ] {
        let folder = Folder::with_program("");
        let command = format!("run p.lp --records r --fact m(v) --time v --tick 1s --state kept {flags}");
        folder.write("r", "v\n1000\n2000\n");
        folder.run(&command, "");
        folder.append("r", format!("{rows}\n"));
        let (_, output, said) = folder.run(&command, "");
        let all = output + &said;
        assert_eq!(all.contains("too late: its time is 1970-01-01T00:00:0"), refusal.is_some(), "{flags}: {all}");
        assert!(refusal.is_none_or(|refusal| all.contains(refusal)), "{flags}: {all}");
    }
}

#[test]
fn a_rotation_between_runs_is_followed_or_reported() {
    let folder = Folder::with_program("");
    let run = || folder.outcome("--records a.log --fact m(v) --time v --tick 10ms --state kept --keep-open", "");
    folder.write("a.log.1", "v\n1\n");
    folder.write("a.log", "v\n10\n20\n");
    run().check("m(10)", 0, &[]);
    folder.rename("a.log.1", "a.log.3");
    folder.write("a.log.2.gz", gzip("v\n10\n20\n21\n"));
    folder.write("a.log.1", "30\n");
    folder.write("a.log", "v\n31\n40\n");
    run().check("m(20) m(21) m(30) m(31)", 0, &[]);
    folder.write("a.log", "50\n60\n");
    run().check("m(50)", 0, &["a.log", "not beside it"]);
}

#[test]
fn a_finished_file_that_was_edited_is_not_taken_for_rotated() {
    let folder = Folder::with_program("");
    let run = || folder.outcome("--records a.csv --fact m(v) --state kept", "");
    folder.write("a.csv", "v\n1\n2\n");
    run().check("m(1) m(2)", 0, &[]);
    folder.write("a.csv.1", "v\n1\n2\n");
    folder.write("a.csv", "v\n1\n5\n");
    assert_eq!(run().status, 2);
}

#[test]
fn a_wrong_call_reads_nothing() {
    let folder = Folder::with_program("m(V) :- s(V) in [1 min]. #show m/1.");
    folder.write("r", "at,v\n2.3.2026,1\n");
    let run = |flags: &str| folder.outcome(&format!("--records r --state kept {flags}"), "");
    for flags in
        ["--fact s(v)", "--fact s(w) --time at", "--fact s(w) --time at --keep-open", "--fact s(w) --time at --follow"]
    {
        let outcome = run(flags);
        assert!(outcome.status == 2 && outcome.shots == 0, "{outcome:?}");
    }
    run("--fact s(v) --time at").check("", 1, &["--time-format"]);
    run("--fact s(v) --time at --time-format %d.%m.%Y").check("m(1)", 0, &[]);
}

#[test]
fn files_in_between_are_told_apart_and_pass_on_what_they_know() {
    let folder = Folder::with_program("");
    let run = || folder.outcome("--records a.log --fact m(v*10) --state kept --keep-open", "");
    folder.write("a.log", "k;v\n");
    run().check("", 0, &[]);
    folder.rename("a.log", "a.log.4");
    folder.write("a.log.3", "a;1\nb;0,2\n");
    run().check("m(10) m(2)", 0, &[]);
    folder.write("a.log.2", "a;1\nb;3\n");
    folder.write("a.log.1.xz", "?");
    let later = std::time::SystemTime::now() + std::time::Duration::from_secs(1);
    std::fs::File::open(folder.path("a.log.1.xz")).unwrap().set_modified(later).unwrap();
    folder.write("a.log", "a;1\nb;1.250\n");
    run().check("m(10) m(30) m(10) m(12500)", 0, &["a.log.1.xz"]);
}

#[test]
fn rows_that_wait_for_the_first_tick_are_found_after_a_rotation() {
    let folder = Folder::with_program("");
    let run = || folder.outcome("--records a.log --fact m(v) --time v --tick 10ms --state kept --keep-open", "");
    folder.write("a.log", "v\n1\n");
    run().check("", 0, &[]);
    folder.rename("a.log", "a.log.1");
    folder.write("a.log", "v\n2\n10\n");
    run().check("m(1) m(2)", 0, &[]);
}

#[test]
fn a_source_that_is_being_written_is_waited_for_until_the_next_run() {
    let folder = Folder::with_program("");
    let run = || {
        folder.outcome("--records a --fact m(v) --time v --records b --fact m(v) --time v --state kept --keep-open", "")
    };
    folder.write("a", "v\n0\n10\n20\n");
    folder.write("b", "v\n1\n");
    run().check("m(0) m(1)", 0, &[]);
    folder.append("b", "11\n");
    run().check("m(10) m(11)", 0, &[]);
    std::fs::File::open(folder.path("b")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    run().check("m(20)", 0, &[]);
}

#[test]
fn a_file_is_known_again_under_other_flags() {
    let folder = Folder::with_program("");
    let run = |flags: &str| folder.outcome(&format!("--records link --fact m(v) --state kept {flags}"), "");
    std::os::unix::fs::symlink("r", folder.path("link")).unwrap();
    folder.write("r", "k,v\n0,1\n\"x\ny");
    run("").check("m(1)", 1, &["link:3"]);
    folder.append("r", "\na,b\nc,d\ne,f\ng\",2\n");
    run("--keep-open").check("m(2)", 0, &["has grown"]);
    folder.append("r", "0,3\n");
    run("").check("m(3)", 0, &[]);
    run("--keep-open").check("", 0, &[]);
}

#[test]
fn row_numbers_of_two_sources_in_one_predicate_get_a_warning() {
    let folder = Folder::with_program("m(N) :- N = #count { R : e(R) }. #show m/1.");
    ["a", "b"].into_iter().for_each(|name| folder.write(name, "at\n0\n"));
    let flags = "--tick 1s --records a --fact e(@row) --time at --records b --fact e(@row) --time at";
    folder.outcome(flags, "").check("m(1)", 0, &["`@row` is not unique in `e/1`"]);
}
