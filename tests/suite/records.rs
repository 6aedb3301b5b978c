//! Tables and JSON records as events.

use crate::process::Folder;
use crate::time::lines;

fn events(file: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    let folder = Folder::with_program("");
    folder.write("r", file);
    lines(&folder, &format!("--records r {flags}"), "")
}

const PATTERN: &str = r#"--fact 't(sensor:symbol, "Temp (C)"*10)'"#;

#[test]
fn every_form_of_a_table_gives_the_same_events() {
    let clean = "sensor,Temp (C)\ns1,20.55\ns2,-3\n";
    let utf16: Vec<u8> =
        "\u{feff}sensor\tTemp (C)\r\ns1\t20.55\r\ns2\t-3".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms: [&[u8]; 6] = [
        clean.as_bytes(),
        &utf16,
        b"Readings of May\n\nSENSOR;temp (c)\ns1;20,55\n;\ns2;-3\n",
        b"note,sensor,Temp (C)\r\"two\nlines, \xe9\",s1,\"20.55\"\r,s2,-3\r",
        b"{\"sensor\": \"s1\", \"Temp (C)\": 20.55}\n{\"sensor\": \"s2\", \"Temp (C)\": \"-3\"}\n",
        b"[{\"sensor\": \"s1\",\n \"Temp (C)\": 2.055e1}, {\"sensor\": \"s2\", \"Temp (C)\": -3}]",
    ];
    for form in forms {
        assert_eq!(events(form, PATTERN), ["t(s1,206)", "t(s2,-30)"], "{}", String::from_utf8_lossy(form));
    }
}

#[test]
fn a_field_never_becomes_a_fact_of_its_own() {
    assert_eq!(events("a,b\n\"x\"\"). q(1\",007\n", "--fact 'p(a,b)'"), [r#"p("x\"). q(1","007")"#]);
}

#[test]
fn a_bad_record_is_refused_with_its_line_and_field() {
    let lines = events("v\n1\n2.25\n3\n", "--fact 'p(v)'");
    assert!(lines[1].starts_with("r:3:") && lines[1].contains("`v`") && lines[1].contains("*100"), "{lines:?}");
    assert_eq!([&lines[0], &lines[2]], ["p(1)", "p(3)"]);
}

#[test]
fn missing_fields_are_counted_and_missing_columns_are_an_error() {
    let folder = Folder::with_program("");
    let (status, _, errors) = folder.run("run p.lp --records - --fact p(b)", "a,b\n1,\n2,3\n");
    assert!(status == 0 && errors.contains("1 record"), "{errors}");
    let (status, _, errors) = folder.run("run p.lp --records - --fact p(c)", "a,b\n1,2\n");
    assert!(status == 2 && errors.contains("`c`"), "{errors}");
}

#[test]
fn times_are_read_and_never_guessed() {
    let table = "at,v\n2026-01-02 00:00:00,1\n2026-01-02T01:00:30.1234567891+01:00,2\n2026-01-02T00:01:00Z,3\n";
    assert_eq!(events(table, "--fact p(v) --time at --tick 1min"), ["p(1) p(2)", "p(3)"]);
    assert!(events("at,v\n01/02/2026,1\n", "--fact p(v) --time at")[0].contains("--time-format"));
    assert_eq!(events("at,v\n01/02/2026,1\n", "--fact p(v) --time at --time-format %d/%m/%Y"), ["p(1)"]);
    assert_eq!(events("at,v\n9999-12-31T23:59:59Z,1\n", "--fact p(v) --time at"), ["p(1)"]);
}
