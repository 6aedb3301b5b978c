//! What may happen to a log between two runs, and series of files.

use std::time::{Duration, SystemTime};

use crate::process::{Folder, Outcome, gzip};

fn run(folder: &Folder) -> Outcome {
    folder.outcome("--records a.log --fact m(v) --state kept --keep-open", "")
}

/// A folder whose log has this text, which has been read.
fn read_once(text: &str) -> Folder {
    let folder = Folder::with_program("");
    folder.write("a.log", text);
    assert_eq!(run(&folder).status, 0);
    folder
}

/// Writes a file that was last changed some seconds from now.
fn write_later(folder: &Folder, name: &str, content: impl AsRef<[u8]>, seconds: u64) {
    folder.write(name, content);
    let time = SystemTime::now() + Duration::from_secs(seconds);
    std::fs::File::open(folder.path(name)).unwrap().set_modified(time).unwrap();
}

#[test]
fn files_in_between_are_read_if_they_are_named_as_the_old_one_is_and_otherwise_reported() {
    for (old, between, atoms, words) in [
        ("a.log.2.old", "a.log.1.old", "m(2) m(3)", &[][..]),
        ("a.2.log", "a.1.log", "m(2) m(3)", &[]),
        ("a.log.old", "a.log.1", "m(2) m(3)", &[]),
        ("a.log.1", "a.2.log", "m(3)", &["a.2.log is not read"]),
        ("a.log.1", "a.log.tmp", "m(3)", &["a.log.tmp is not read"]),
        ("a.log.1", "a-errors.log", "m(3)", &[]),
    ] {
        let folder = read_once("v\n1\n");
        folder.rename("a.log", old);
        write_later(&folder, between, "v\n2\n", 1);
        folder.write("a.log", "v\n3\n");
        run(&folder).check(atoms, 0, words);
    }
}

#[test]
fn a_late_row_in_the_old_file_hides_no_file_in_between() {
    let folder = read_once("v\n1\n");
    folder.rename("a.log", "a.log.2");
    write_later(&folder, "a.log.1", "v\n3\n", 1);
    write_later(&folder, "a.log.2", "v\n1\n2\n", 2);
    folder.write("a.log", "v\n4\n");
    run(&folder).check("m(2) m(3) m(4)", 0, &[]);
    folder.append("a.log.2", "5\n");
    run(&folder).check("", 0, &["a.log.2 has grown"]);
}

#[test]
fn a_file_that_only_starts_as_another_does_is_no_copy() {
    let folder = read_once("v\n0\n0\n0\n0\n1\n");
    folder.rename("a.log", "a.log.2");
    write_later(&folder, "a.log.1", "v\n0\n0\n0\n0\n2\n", 1);
    folder.write("a.log", "v\n0\n0\n0\n0\n3\n");
    assert_eq!(run(&folder).atoms.replace("m(0) ", ""), "m(2) m(3)");
    let folder = read_once("v\n1\n");
    folder.rename("a.log", "a.log.2");
    write_later(&folder, "a.log.1", "v\n1\n", 1);
    folder.write("a.log", "v\n2\n");
    run(&folder).check("m(1) m(2)", 0, &[]);
}

#[test]
fn a_link_may_move_on_by_several_files_or_folders() {
    for (names, atoms, words) in [
        (["x-2026-03-01.csv", "x-2026-03-02.csv", "x-2026-03-03.csv"], "m(2) m(3) m(4)", &[][..]),
        (["x.csv", "y.csv", "z.csv"], "m(2) m(4)", &["y.csv is not read"]),
        (["x/b.csv", "y/b.csv", "z/b.csv"], "m(2) m(4)", &["y/b.csv is not read"]),
    ] {
        let folder = Folder::with_program("");
        folder.write(names[0], "v\n1\n");
        folder.point("a.log", names[0]);
        run(&folder).check("m(1)", 0, &[]);
        folder.append(names[0], "2\n");
        write_later(&folder, names[1], "v\n3\n", 1);
        write_later(&folder, names[2], "v\n4\n", 2);
        folder.point("a.log", names[2]);
        run(&folder).check(atoms, 0, words);
    }
}

#[test]
fn a_log_that_has_moved_with_its_folder_goes_on_and_a_finished_file_is_reported() {
    for (flag, atoms, words) in [("--keep-open", "m(2)", &[][..]), ("", "m(1) m(2)", &["old/a.log"])] {
        let folder = Folder::with_program("");
        let run = |name| folder.outcome(&format!("--records {name}/a.log --fact m(v) --state kept {flag}"), "");
        folder.write("old/a.log", "v\n1\n");
        run("old").check("m(1)", 0, &[]);
        folder.rename("old", "new");
        folder.append("new/a.log", "2\n");
        run("new").check(atoms, 0, words);
        run("new").check("", 0, &[]);
    }
}

#[test]
fn a_rotated_file_that_is_damaged_is_reported_and_blocks_nothing() {
    let packed = gzip(format!("v\n2\n{}\n", "3".repeat(9)));
    for (bytes, atoms) in
        [(&packed[..packed.len() - 6], "m(2) m(333333333) m(9)"), (&packed[..5], "m(9)"), (b"w,x\n", "m(9)")]
    {
        let folder = read_once("v\n1\n");
        folder.rename("a.log", "a.log.2");
        write_later(&folder, "a.log.1.gz", bytes, 1);
        folder.write("a.log", "v\n9\n");
        run(&folder).check(atoms, 0, &["a.log.1.gz", "left out"]);
    }
}

#[test]
fn a_line_without_an_end_is_refused_in_a_copy_and_reported_after_a_rename() {
    let folder = read_once("k,v\na,1\nb,2");
    folder.write("a.log.1", folder.read("a.log"));
    folder.write("a.log", "3,4\nc,5\n");
    run(&folder).check("m(5)", 2, &["a.log.1:3", "a.log:1"]);
    run(&folder).check("", 0, &[]);
    // The start of this line was lost between the copy and the truncation.
    folder.write("a.log.1", folder.read("a.log"));
    folder.write("a.log", "6\nd,7\ne,8");
    run(&folder).check("m(7)", 1, &["a.log:1"]);
    folder.rename("a.log", "a.log.1");
    folder.write("a.log", "f,9\n");
    run(&folder).check("m(8) m(9)", 0, &["a.log.1:3", "without a line end"]);
}

#[test]
fn a_changed_header_is_no_row() {
    for header in ["value,pump", "value,machine", "Report,March\nvalue,machine"] {
        let folder = read_once("pump,v\n70,1\n");
        folder.rename("a.log", "a.log.1");
        folder.write("a.log", format!("{header}\n2,71\n3,72\n"));
        let outcome = run(&folder);
        assert!(
            outcome.atoms.is_empty() && outcome.status == 2 && outcome.said.contains("no field `v`"),
            "{outcome:?}"
        );
    }
    let folder = read_once("pump,v\n70,1\n");
    folder.append("a.log", "v,pump\n2,71\nvalue,pump\n3,72\n");
    run(&folder).check("m(2)", 3, &["a.log:3: this line is a new header", "a.log:5", "a.log:6"]);
}

#[test]
fn a_series_is_one_source_in_natural_order() {
    let folder = Folder::with_program("");
    let run = || folder.outcome("--records 'a-*.csv' --fact m(@row,v) --state kept", "");
    assert_eq!(run().status, 2);
    folder.write("a-10.csv", "v\n3\n");
    folder.write("a-9.csv.gz", gzip("v\n2"));
    folder.write("a-08.csv", "v\n1\n");
    folder.write("a-7.csv~", "v\n0\n");
    run().check("m(1,1) m(2,2) m(3,3)", 0, &[]);
    folder.write("a-10.csv.gz", gzip("v\n3\n4\n"));
    std::fs::remove_file(folder.path("a-10.csv")).unwrap();
    folder.write("a-11.csv", "v\n3\n4\n");
    run().check("m(4,4) m(5,3) m(6,4)", 0, &[]);
    std::thread::sleep(Duration::from_millis(20));
    folder.write("a-1.csv", "v\n0\n");
    run().check("", 0, &["a-1.csv has appeared"]);
    folder.write("a-*.csv", "v\n9\n");
    folder.outcome("--records 'a-*.csv' --fact m(v)", "").check("m(9)", 0, &[]);
}

/// The folder was written under `--keep-open` from `a.log`, which had been rotated once, with one row in an open tick.
#[test]
fn a_log_goes_on_from_a_bookmark_of_format_2() {
    let folder = Folder::with_program("");
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/states/format-2-log")).unwrap().flatten()
    {
        folder.write(&format!("kept/{}", entry.file_name().display()), std::fs::read(entry.path()).unwrap());
    }
    folder.write("a.log", "2000;2\n3000;3\n3500;4\n4000;5\n");
    folder.outcome("--records a.log --fact m(v) --time at --tick 1s --state kept --keep-open", "").check(
        "m(3) m(4)",
        0,
        &[],
    );
}

#[test]
fn a_series_goes_on_under_another_path() {
    let folder = Folder::with_program("");
    let run = |name| folder.outcome(&format!("--records '{name}/a-*.csv' --fact m(v) --state kept --keep-open"), "");
    folder.write("l/a-1.csv", "v\n1\n");
    folder.write("l/a-2.csv", "v\n2\n");
    run("l").check("m(1) m(2)", 0, &[]);
    folder.write("l/a-3.csv", "v\n3\n");
    run("./l/../l").check("m(3)", 0, &[]);
    folder.rename("l", "m");
    folder.append("m/a-3.csv", "4\n");
    run("m").check("m(4)", 0, &[]);
    folder.write("m/a-3.csv.gz", gzip("v\n3\n4\n"));
    std::fs::remove_file(folder.path("m/a-3.csv")).unwrap();
    folder.rename("m", "l");
    run("l").check("", 0, &[]);
    std::fs::remove_file(folder.path("l/a-3.csv.gz")).unwrap();
    folder.write("l/a-4.csv", "v\n5\n");
    run("l").check("m(5)", 0, &["a-3.csv no longer starts"]);
    folder.rename("l", "n");
    std::fs::remove_file(folder.path("n/a-4.csv")).unwrap();
    run("n").check("m(1) m(2)", 0, &["has counted under another path"]);
}

#[test]
fn a_log_that_has_moved_is_followed_through_its_next_rotation() {
    let folder = Folder::with_program("");
    let run = |name| folder.outcome(&format!("--records {name}/a.log --fact m(v) --state kept --keep-open"), "");
    folder.write("l/a.log", "v\n1\n");
    run("l").check("m(1)", 0, &[]);
    folder.rename("l", "m");
    run("m").check("", 0, &[]);
    folder.append("m/a.log", "2\n");
    folder.rename("m/a.log", "m/a.log.1");
    folder.write("m/a.log", "v\n3\n");
    run("m").check("m(2) m(3)", 0, &[]);
}

/// The file has had no record, so only its inode is known, which another file may get once it is gone.
#[test]
fn an_inode_alone_makes_no_file_a_rotated_one() {
    for (name, atoms, words) in [("doors.csv", "m(2)", &["doors.csv is not read"][..]), ("a.log.old", "m(1) m(2)", &[])]
    {
        let folder = read_once("v\n");
        folder.rename("a.log", name);
        write_later(&folder, name, "v\n1\n", 1);
        folder.write("a.log", "v\n2\n");
        run(&folder).check(atoms, 0, words);
    }
}

#[test]
fn a_later_file_that_starts_alike_is_not_taken_for_the_one_that_was_read() {
    for (between, live, atoms) in
        [("v\n0\n2\n", "v\n3\n", "m(1) m(0) m(2) m(3)"), ("v\n2\n", "v\n0\n3\n", "m(1) m(2) m(0) m(3)")]
    {
        let folder = read_once("v\n0\n");
        write_later(&folder, "a.log.2.gz", gzip("v\n0\n1\n"), 1);
        write_later(&folder, "a.log.1", between, 2);
        folder.write("a.log", live);
        run(&folder).check(atoms, 0, &[]);
    }
}

#[test]
fn copies_of_a_log_with_one_record_are_not_taken_for_it() {
    let folder = read_once("v\n0\n");
    write_later(&folder, "a.log.2", "v\n0\n", 1);
    write_later(&folder, "a.log.1", "v\n0\n1\n", 2);
    folder.append("a.log", "1\n2\n");
    run(&folder).check("m(1) m(2)", 0, &[]);
}

#[test]
fn a_file_whose_header_changes_in_its_first_lines_is_read_once() {
    let folder = read_once("v,w\n0,9\n");
    folder.rename("a.log", "a.log.2");
    write_later(&folder, "a.log.1", "1,9\nw,v\n9,2\n9,3\n9,4\n", 1);
    folder.write("a.log", "9,5\n");
    run(&folder).check("m(1) m(2) m(3) m(4) m(5)", 1, &["is a new header"]);
}

#[test]
fn the_rest_of_a_line_is_no_record_after_a_copy_without_rows() {
    let folder = read_once("v,w\n100,9\n");
    std::fs::copy(folder.path("a.log"), folder.path("a.log.2")).unwrap();
    write_later(&folder, "a.log.1", "v,w\n", 1);
    write_later(&folder, "a.log", "7\n5,9\n", 2);
    run(&folder).check("m(5)", 1, &["a.log:1", "in the middle of"]);
}

#[test]
fn a_line_without_an_end_counts_when_the_live_file_needs_the_header_before_it() {
    let folder = read_once("{\"v\":1}\n");
    folder.rename("a.log", "a.log.2");
    write_later(&folder, "a.log.1", "w,v\n9,2", 1);
    write_later(&folder, "a.log", "9,3\n", 2);
    run(&folder).check("m(2) m(3)", 0, &["a.log.1:2", "without a line end"]);
}

#[test]
fn the_folder_that_a_link_has_left_comes_first_where_times_are_equal() {
    let folder = Folder::with_program("");
    let run = || folder.outcome("--records live/a.log --fact m(v) --state kept --keep-open", "");
    folder.write("d1/a.log", "v\n1\n");
    folder.point("live", "d1");
    run().check("m(1)", 0, &[]);
    folder.rename("d1/a.log", "d1/a.log.1");
    let time = SystemTime::now() + Duration::from_secs(1);
    for (name, text) in [("d1/a.log", "v\n2\n"), ("d2/a.log.1", "v\n3\n"), ("d2/a.log", "v\n4\n")] {
        folder.write(name, text);
        std::fs::File::open(folder.path(name)).unwrap().set_modified(time).unwrap();
    }
    folder.point("live", "d2");
    run().check("m(2) m(3) m(4)", 0, &[]);
}

#[test]
fn no_half_of_a_line_counts_when_a_rename_follows_the_truncation() {
    let folder = read_once("v,w\n1,9\n");
    write_later(&folder, "a.log.2", "v,w\n1,9\n12", 1);
    write_later(&folder, "a.log", "34,9\n", 2);
    folder.rename("a.log", "a.log.1");
    write_later(&folder, "a.log", "v,w\n5,9\n", 3);
    run(&folder).check("m(5)", 2, &["a.log.2:3", "a.log.1:1"]);
}

#[test]
fn a_packed_copy_without_rows_cuts_no_line() {
    let folder = read_once("v,w\n1,9\n");
    std::fs::copy(folder.path("a.log"), folder.path("a.log.2")).unwrap();
    write_later(&folder, "a.log.1.gz", gzip("v,w\n"), 1);
    write_later(&folder, "a.log", "5,9\n", 2);
    run(&folder).check("m(5)", 0, &[]);
}

#[test]
fn a_header_that_is_cut_blocks_no_row() {
    let folder = read_once("id,v\n9,1\n");
    std::fs::copy(folder.path("a.log"), folder.path("a.log.2")).unwrap();
    write_later(&folder, "a.log.1", "id,", 1);
    write_later(&folder, "a.log", "v\n9,5\n", 2);
    run(&folder).check("m(5)", 2, &["in the middle of"]);
}

#[test]
fn a_series_has_hidden_files_if_it_names_them_and_passes_over_names_that_are_no_text() {
    let folder = Folder::with_program("");
    folder.write(".a-1.csv", "v\n1\n");
    folder.write("a-2.csv", "v\n2\n");
    let name: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(b"caf\xe9.txt");
    std::fs::write(folder.path("").join(name), "").unwrap();
    folder.outcome("--records .a-*.csv --fact m(v)", "").check("m(1)", 0, &[]);
    folder.outcome("--records *.csv --fact m(v)", "").check("m(2)", 0, &[]);
}
