//! Times as they are written, and that a wrong one harms only its own row.

use crate::process::{Folder, Outcome, replies};

const SIX: i64 = 1_772_431_200_000;
const HOUR: i64 = 3_600_000;

/// Row `n` has the value `n`, from 1.
fn table(hours: &[f64]) -> String {
    let rows = hours.iter().zip(1..).map(|(hours, value)| format!("{},{value}\n", SIX + (hours * HOUR as f64) as i64));
    "at,v\n".to_owned() + &rows.collect::<String>()
}

fn read(file: &str, flags: &str) -> Outcome {
    let folder = Folder::with_program("");
    folder.write("r", file);
    folder.outcome(&format!("--records r --fact m(v) {flags}"), "")
}

#[test]
fn times_are_read_in_each_unit_and_zone() {
    let times = [
        ("at,v\n1772431200000999,1", "--time at:us"),
        ("{\"at\": 1772431200000999999, \"v\": 1}", "--time at:ns"),
        ("at,v\n1.7724312e9,1", "--time at:s"),
        ("Date,Time,v\n2026-03-02,06:00,1", "--time Date,Time"),
        ("\"Date,Time\",v\n2026-03-02 06:00,1", "--time Date,Time"),
        (
            "{\"d\": \"2.3.2026\", \"t\": \"7:00\", \"v\": 1}",
            "--time d,t --time-format '%d.%m.%Y %R' --time-zone Europe/Berlin",
        ),
        ("at,v\n2026-03-02 01:00:00 America/New_York,1", "--time at --time-zone Europe/Berlin"),
    ];
    for (file, flags) in times {
        let outcome = read(file, flags);
        outcome.check("m(1)", 0, &[]);
        assert_eq!(outcome.times, [SIX], "{flags}");
    }
    for flags in ["--time at --time-zone Berlin", "--time at --time-format %i", "--time at --time-format %Y%M%d"] {
        assert_eq!(read("at,v\n1,1\n", flags).status, 2);
    }
}

#[test]
fn a_zone_that_the_system_lacks_is_known() {
    let folder = Folder::with_program("");
    // The system's database has one zone: a header of TZif, one type of time, and its abbreviation.
    let counts = [0_u32, 0, 0, 0, 1, 4].map(u32::to_be_bytes).concat();
    folder.write("zones/Only", [&b"TZif"[..], &[0; 16], &counts, &[0; 6], b"UTC\0"].concat());
    for (time, flags) in [
        ("2026-03-02 06:00", "--time-zone Only"),
        ("2026-03-02 01:00", "--time-zone US/Eastern"),
        ("2026-03-02 11:30 Asia/Calcutta", "--time-format '%F %R %Z'"),
        ("2026-03-02 01:00 EST5EDT", "--time-format '%F %R %Z'"),
        ("2026-03-02T01:00[US/Eastern]", ""),
        ("2026-03-02T09:00[W-SU]", ""),
    ] {
        folder.write("r", format!("at,v\n{time},1\n"));
        let mut command = folder.command(&format!("run p.lp --format json --records r --fact m(v) --time at {flags}"));
        let output = command.env("TZDIR", folder.path("zones")).output().unwrap();
        assert!(output.status.success() && replies(&output.stdout)[0]["time"] == SIX, "{time}: {output:?}");
    }
}

#[test]
fn days_as_a_spreadsheet_counts_them_are_pointed_out() {
    for file in ["at,v\n46083.25,1\n46084.5,2\n", "at;v\n46083,25;1\n46084,5;2\n", "at,v\n46083,1\n46084,2\n"] {
        let outcome = read(file, "--time at");
        outcome.check("m(1) m(2)", 0, &["r:2", "spreadsheet"]);
        assert_eq!(outcome.said.lines().count(), 1);
        read(file, "--time at:ms").check("m(1) m(2)", 0, &[]);
    }
    read("at,v\n0,1\n46083,2\n", "--time at").check("m(1) m(2)", 0, &[]);
}

#[test]
fn a_doubt_about_the_hour_that_comes_twice_is_said_once() {
    for (hours, line) in
        [(&[1, 1, 2, 2, 2, 2, 3, 3][..], Some(3)), (&[1, 1, 2, 2, 2, 2], Some(3)), (&[1, 2, 2, 3], None)]
    {
        let rows = |rest: &str| String::from_iter(hours.iter().map(|hour| format!("2026-10-25T0{hour}:00:00{rest}\n")));
        let folder = Folder::with_program("");
        folder.write("r", rows(",1"));
        folder.write("s", rows(" m(1)"));
        for (name, flags) in [("r", "--records r --header at,v --fact m(v) --time at"), ("s", "--stream s")] {
            let said = folder.outcome(&format!("{flags} --time-zone Europe/Berlin --tick 1h"), "").said;
            assert_eq!(said.lines().count(), usize::from(line.is_some()), "{said}");
            assert!(
                line.is_none_or(|line| said.contains(&format!("{name}:{line}:")) && said.contains("twice")),
                "{said}"
            );
        }
    }
}

#[test]
fn arrival_is_the_machines_time() {
    let before = jiff::Timestamp::now().as_millisecond();
    let times = read("v\n1\n2\n", "--time @arrival").times;
    assert!([before, times[0], times[1], jiff::Timestamp::now().as_millisecond()].is_sorted());
}

#[test]
fn one_wrong_time_harms_only_its_own_row() {
    for flags in ["--time at", "--time at --tick 1min", "--time at --lateness 1min"] {
        read(&table(&[0.0, 24.0, 0.1, 0.2, 0.3]), flags).check("m(1) m(3) m(4) m(5)", 1, &["r:3"]);
        read(&table(&[24.0, 0.0, 0.1, 0.2, 0.3]), flags).check("m(2) m(3) m(4) m(5)", 1, &["r:2"]);
        read(&table(&[0.0, -24.0, 0.1, 0.2]), flags).check("m(1) m(3) m(4)", 1, &["r:3"]);
        read(&table(&[0.0, 0.1, 24.0, 0.2]), flags).check("m(1) m(2) m(4)", 1, &["r:4"]);
        read(&table(&[24.0, 0.0, 0.1]), flags).check("m(2) m(3)", 1, &["r:2"]);
        read(&table(&[0.0, 24.0, -24.0]), flags).check("m(1) m(2)", 1, &["r:4"]);
        read(&table(&[0.0, 2.0, 4.0, 6.0]), flags).check("m(1) m(2) m(3) m(4)", 0, &[]);
    }
    let folder = Folder::with_program("");
    folder.write(
        "s",
        [0, 24 * HOUR, 1, 2, 3].map(|time| format!("{{\"time\": {time}, \"events\": [\"a\"]}}\n")).concat(),
    );
    folder.outcome("--stream s", "").check("a a a a", 1, &["s:2"]);
}

#[test]
fn a_pipe_sets_nothing_aside_unless_it_is_told() {
    let (folder, rows) = (Folder::with_program(""), table(&[0.0, 24.0, 0.1, 0.2, 0.3]));
    folder.outcome("--records - --fact m(v) --time at", &rows).check("m(1) m(2)", 3, &["backwards"]);
    folder.outcome("--records - --fact m(v) --time at --max-jump 1h", &rows).check(
        "m(1) m(3) m(4) m(5)",
        1,
        &["stdin:3"],
    );
}

#[test]
fn a_jump_that_is_borne_out_is_followed_past_the_gap() {
    let outcome = read(&table(&[0.0, 63.0, 63.0]), "--time at --tick 1s");
    outcome.check("m(1) m(2) m(3)", 0, &["r:3", "no time points"]);
    assert_eq!(outcome.shots, 2);
    read(&table(&[0.0, 0.5, 0.5]), "--time at --tick 1ms").check("m(1) m(2) m(3)", 0, &["r:3"]);
    read(&table(&[0.0, 63.0]), "--time at --tick 1s").check("m(1)", 1, &["--max-gap"]);
}

#[test]
fn a_stored_clock_can_be_set_back() {
    let folder = Folder::with_program("was(V) :- m(V) in [1ms..2 days]. #show was/1.");
    let run = |rows: &str| folder.outcome("--records - --fact m(v) --time at --state kept", rows);
    run(&table(&[0.0, 24.0])).check("was(1)", 0, &[]);
    run(&table(&[1.0])).check("", 1, &["backwards"]);
    assert_eq!(folder.run("state kept --rewind 2026-03-09T00:00:00Z", "").0, 2);
    let (status, state, _) = folder.run("state kept --rewind 2026-03-02T06:30:00Z", "");
    assert!(
        status == 0 && state.contains(&format!("\"time\": {}", SIX + HOUR / 2)) && state.contains("\"shots\": 3"),
        "{state}"
    );
    run(&table(&[25.0])).check("was(1)", 0, &[]);
}

#[test]
fn rules_read_parts_of_the_time_in_its_zone() {
    let program = "m(@now.year,@now.month,@now.day,@now.weekday,@now.hour,@now.minute,@now.second) :- a in [1 day], a in [2 hours]. #show m/7.";
    let line = r#"{"time": "2026-03-01T23:04:05Z", "events": ["a"]}"#;
    Folder::with_program(program).outcome("--stream - --time-zone Europe/Berlin", line).check(
        "m(2026,3,2,1,0,4,5)",
        0,
        &[],
    );
    Folder::with_program("m(T) :- T = @now.day(1).").outcome("", "").check("day(1) m(1)", 0, &[]);
    let log = "2026-10-25T02:50:00 a\n2026-10-25T02:10:00 a\n";
    let times = Folder::with_program("").outcome("--stream - --time-zone Europe/Berlin --tick 10min", log).times;
    assert_eq!(times, [1_792_889_400_000, 1_792_890_600_000]);
}

#[test]
fn a_decision_outlives_a_missed_deadline() {
    let program = "{ on } = 1 :- start. on :- on in {1}. #show on/0.
                   { in(P,1..15) } = 1 :- P = 1..16, hard. :- in(P,H), in(Q,H), P < Q.";
    let input = "{\"events\": [\"start\"]}\n{\"events\": [\"hard\"]}\n{}\n";
    Folder::with_program(program).outcome("--stream - --deadline 2s", input).check("on on", 0, &[]);
}

#[test]
fn times_ahead_of_the_machine_do_not_confirm_each_other_against_an_honest_one() {
    let now = (jiff::Timestamp::now().as_millisecond() - SIX) as f64 / HOUR as f64;
    let rows = |hours: &[f64]| table(&Vec::from_iter(hours.iter().map(|hours| now + hours)));
    for flags in ["--time at", "--time at --keep-open"] {
        for ahead in [0.5, 24.0] {
            read(&rows(&[-0.3, ahead, ahead, ahead, ahead, -0.2]), flags).check("m(1) m(6)", 4, &["machine's clock"]);
            read(&rows(&[ahead, ahead, -0.3, -0.2]), flags).check("m(3) m(4)", 2, &["machine's clock"]);
        }
        read(&rows(&[24.0, 48.0, 48.1]), flags).check("m(1) m(2) m(3)", 0, &[]);
    }
    read(&rows(&[-0.1, 24.0, 48.0]), "--time at").check("m(1) m(2) m(3)", 0, &[]);
    read(&rows(&[-0.1, 24.0, 48.0]), "--time at --keep-open").check("m(1)", 0, &[]);
    // A lone device is followed, after a long pause at once.
    read(&rows(&[-9.0, 2.0, 2.1]), "--time at --keep-open").check("m(1) m(2) m(3)", 0, &[]);
    let outcome = read(&rows(&[&[-0.5][..], &[0.1; 99]].concat()), "--time at --keep-open");
    assert_eq!((outcome.shots, outcome.refused), (100, 0));
}

#[test]
fn the_second_field_of_a_time_may_have_a_comma_in_its_name() {
    let folder = Folder::with_program("");
    folder.write("a.csv", "day,\"clock,utc\",v\n2026-03-02,06:00:00,1\n");
    folder.write("a.json", r#"{"day":"2026-03-02","clock,utc":"06:00:00","v":1}"#);
    folder.write("b.json", r#"{"day":"2026-03-02","in":{"clock,utc":"06:00:00"},"v":1}"#);
    for (name, path) in [("a.csv", ""), ("a.json", ""), ("b.json", "in.")] {
        folder.outcome(&format!("--records {name} --fact m(v) --time day,{path}clock,utc"), "").check("m(1)", 0, &[]);
    }
}
