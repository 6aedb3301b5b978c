//! What is known of a record beside its fields, raw lines, and replies that say nothing new.

use crate::process::{Folder, replies};
use crate::time::lines;

const TWO_LOGS: &str = "--records a.csv --fact 'e(@seq,@source,@time)' --time at \
    --records b.csv --fact 'e(@seq,@source,@time)' --time at --tick 10s --lateness 5s --now-unit s";
const DOORS: &str = r"--records gate.log --fact 'refused(card:int, name)' --fact 'opened(who:symbol)'
    --regex 'refused card (?<card>\S+) of (?<name>.*)$' --regex 'opened for (?<who>\w+)$'";

#[test]
fn seq_follows_time_over_all_sources_and_goes_on_after_a_restart() {
    let folder = Folder::with_program("");
    folder.write("a.csv", "at\n2026-03-02T06:00:03Z\n2026-03-02T06:00:01Z\n2026-03-02T06:00:19Z\n");
    folder.write("b.csv", "at\n2026-03-02T06:00:02Z\n2026-03-02T06:00:18Z\n");
    let first = lines(&folder, &format!("{TWO_LOGS} --state kept --keep-open"), "");
    assert_eq!(first, [r#"e(1,"a.csv",1772431201) e(2,"b.csv",1772431202) e(3,"a.csv",1772431203)"#]);
    folder.append("b.csv", "2026-03-02T06:00:17Z\n");
    let second = lines(&folder, &format!("{TWO_LOGS} --state kept"), "");
    assert_eq!(second, [r#"e(4,"b.csv",1772431217) e(5,"b.csv",1772431218) e(6,"a.csv",1772431219)"#]);
}

#[test]
fn a_field_that_has_such_a_name_is_still_read() {
    let folder = Folder::with_program("");
    folder.write("in.csv", "@seq,v\n70,1\n");
    folder.outcome("--records in.csv --fact 'e(@seq,v)'", "").check("e(70,1)", 0, &[]);
}

#[test]
fn each_line_is_read_by_the_first_pattern_that_matches_it() {
    let folder = Folder::with_program("");
    folder.write("gate.log", "\u{feff}refused card 17 of \"Bo\\\r\nnothing to do\r\n\r\n{ opened for ann\r\n");
    folder.outcome(DOORS, "").check(r#"refused(17,"\"Bo\\") opened(ann)"#, 0, &["gate.log: 1 line matches no"]);
}

#[test]
fn a_line_counts_once_across_restarts_and_only_when_it_is_whole() {
    let (folder, flags) = (Folder::with_program(""), format!("{DOORS} --state kept --keep-open"));
    folder.write("gate.log", "opened for ann\nnoise\nopened for b");
    assert_eq!(lines(&folder, &flags, ""), ["opened(ann)"]);
    folder.append("gate.log", "ob\n");
    folder.rename("gate.log", "gate.log.1");
    folder.write("gate.log", "noise\nopened for cy\n");
    assert_eq!(lines(&folder, &flags, ""), ["opened(bob)", "opened(cy)"]);
}

#[test]
fn row_counts_the_lines_of_a_file_and_of_a_pipe() {
    let (folder, text) = (Folder::with_program(""), "1 a\njunk\n2 b\n");
    folder.write("in.log", text);
    for source in ["in.log", "-"] {
        let flags = format!(r"--records {source} --regex '^\d (?<u>.)' --fact 'p(u:symbol,@row)'");
        folder.outcome(&flags, text).check("p(a,1) p(b,3)", 0, &["1 line matches no"]);
    }
}

#[test]
fn a_wrong_regex_or_a_missing_group_is_a_wrong_call() {
    let folder = Folder::with_program("");
    for (flags, cause) in [
        ("--fact 'e(v)' --regex '(?<v>'", "unclosed group"),
        ("--fact 'e(v)' --regex '(?<w>.)'", "(?<v>...)"),
        ("--fact 'e(v,w)' --regex '(?<v>a)' --regex '(?<w>b)'", "each group that `e` needs"),
        ("--fact 'e(v)' --regex '(?<v>a)(?<at>1)' --regex '(?<v>b)' --time at", "has no group `(?<at>...)`"),
    ] {
        let (status, _, said) = folder.run(&format!("run p.lp --records - {flags}"), "");
        assert!(status == 2 && said.contains(cause), "{said}");
    }
}

#[test]
fn a_refusal_has_the_start_of_its_record() {
    let (folder, long) = (Folder::with_program("f(V*V) :- e(V)."), format!("x{}", "é".repeat(600)));
    let input = format!("v\nbad\n4000000000\n{long}\n");
    let all = replies(folder.run("run p.lp --format json --records - --fact 'e(v:int)'", &input).1);
    assert_eq!(Vec::from_iter(all.iter().map(|reply| &reply["record"])), ["bad", "4000000000", &long[..999]]);
}

#[test]
fn only_replies_that_say_nothing_new_are_skipped() {
    let folder = Folder::with_program(":- stop. :~ dear. [1] #show a/0.");
    let run = |input: &str| {
        let output = folder.run("run p.lp --stream - --format json --changes --skip-unchanged --state kept", input).1;
        Vec::from_iter(replies(output).iter().map(|reply| reply["shot"].as_u64().unwrap()))
    };
    assert_eq!(run("a.\na. b.\na(\na. stop.\nstop.\na.\na. dear.\na. dear. b.\n"), [1, 3, 4, 6, 7]);
    assert_eq!(run("a. dear.\ndear.\n"), [10]);
}
