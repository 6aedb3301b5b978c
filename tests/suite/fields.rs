//! Numbers, quotes, encodings and layouts of records, as they are really written.

use std::io::{self, Read};

use overground::{Input, Options, Program, Records, Session, Sources};

use crate::process::{Folder, Outcome, gzip};

fn read(file: impl AsRef<[u8]>, flags: &str) -> Outcome {
    let folder = Folder::with_program("");
    folder.write("r", file);
    folder.outcome(&format!("--records r {flags}"), "")
}

#[test]
fn an_integer_is_read_in_any_spelling_and_nothing_else_is_one() {
    read("v\n+7\n08\n9.0\n1e1\n\"1,100\"\n", "--fact m(v:int)").check("m(7) m(8) m(9) m(10) m(1100)", 0, &[]);
    read("v\n7.5\nseven\n1.234\n1e30\n", "--fact m(v:int)").check("", 4, &["r:2", "*10", "r:3", "out of the range"]);
    read("k,v\n1,na\n2,N/A\n3,nan\n4,NULL\n5,None\n6,\\N\n", "--fact m(v:int) --fact k(k)").check(
        "k(1) k(2) k(3) k(4) k(5) k(6)",
        0,
        &["`v` in 6"],
    );
}

#[test]
fn thousands_marks_are_read_where_the_column_leaves_no_doubt() {
    read("c;v\n0,5;1.000\n", "--fact m(c*10,v*1)").check("m(5,1000)", 0, &[]);
    read("k;v\n1;12.000\n", "--fact m(v:int)").check("m(12000)", 0, &[]);
    read("k;v\n1;1.234\n2;980,5\n3;1.234,5\n4;1 234\n", "--fact m(v*10)").check(
        "m(12340) m(9805) m(12345) m(12340)",
        0,
        &[],
    );
    read("k;v\n1;0.5\n2;1,234\n3;1.234\n", "--fact m(v*10)").check("m(5) m(12340) m(12)", 0, &[]);
    read("k,v\n1,\"1,234\"\n2,5\n", "--fact m(v*10)").check("m(50)", 1, &["r:2", "decimals or thousands"]);
    Folder::with_program("").outcome("--records - --fact m(v*10)", "k;v\n1;1.234\n2;0,5\n").check(
        "m(12) m(5)",
        0,
        &["stdin:3", "line 2"],
    );
}

#[test]
fn likely_mistakes_get_one_warning() {
    let outcome = read("v\n1\nNA\nNA\n", "--fact m(v)");
    outcome.check(r#"m(1) m("NA") m("NA")"#, 0, &["r:3", ":int"]);
    assert_eq!(outcome.said.lines().count(), 1);
    read("at\n20260302\n", "--fact m --time at").check("m", 0, &["r:2", "%Y%m%d"]);
    read("at\n1772431200\n", "--fact m --time at").check("m", 0, &["r:2", "at:s"]);
    read("{\"v\": 1}\n".repeat(10), "--fact m(w)").check("", 0, &["r:10", "`w`", "check its name"]);
    read(r#"{"data": [{"v": 1}]}"#, "--fact m(v)").check("", 0, &["--records-at data"]);
}

#[test]
fn equal_rows_of_a_tick_are_pointed_out_or_told_apart() {
    let sales = "at,v\n1,5\n2,5\n";
    let run = |program, pattern| {
        Folder::with_program(program).outcome(&format!("--records - --fact {pattern} --time at --tick 1s"), sales)
    };
    run("t(S) :- S = #sum { V : s(V) }. #show t/1.", "s(v)").check("t(5)", 0, &["stdin:3", "@seq"]);
    run("t(S) :- S = #sum { V,R : s(R,V) }. #show t/1.", "s(@row,v)").check("t(10)", 0, &[]);
    run("t(S) :- S = #max { V : s(V) }. #show t/1.", "s(v)").check("t(5)", 0, &[]);
}

#[test]
fn a_quote_swallows_no_row_in_silence() {
    let pattern = "--fact m(k)";
    read("k,n,v\n1,\"cut\n2,ok,2\n3,\"fine\",3\n", pattern).check("m(2) m(3)", 1, &["r:2", "quote"]);
    read("k,n,v\n1,\"cut\n2,ok,2\n", pattern).check("m(2)", 1, &["r:2", "quote"]);
    let inches = "k\tv\n1\t\"12 inch\n2\tx\n3\t5\"\n4\ty\n";
    read(inches, pattern).check("m(1) m(4)", 0, &["r:2", "--no-quotes"]);
    read(inches, "--no-quotes --fact m(k)").check("m(1) m(2) m(3) m(4)", 0, &[]);
    read("k,n,v\n1,\"two\nlines, here\",3\n", pattern).check("m(1)", 0, &[]);
    read("a,b,c\n\" a \" , b ,\" 5\" \n", "--fact m(a,b,c,c:string)").check(r#"m(" a ","b",5," 5")"#, 0, &[]);
}

#[test]
fn headers_are_found_or_given() {
    read("k,\"Temp\n(C)\",v\n1,2,3\n", "--fact 'm(k,\"Temp (C)\",v)'").check("m(1,2,3)", 0, &[]);
    read("k,v,\"Temp\n(C)\"\n1,2,3\n", "--fact m(k,v)").check("m(1,2)", 0, &[]);
    read("[t],k\n1,2\n", "--fact m(k)").check("m(2)", 0, &[]);
    read("{t};k\n1;2\n", "--fact m(k)").check("m(2)", 0, &[]);
    read("a\t1\nb\t2\n", "--header k,v --fact m(v)").check("m(1) m(2)", 0, &[]);
    read("1;2,5\n", "--header k,v --fact m(k,v*10)").check("m(1,25)", 0, &[]);
    assert_eq!(read("1,2\n", "--header k,v --fact m(w)").status, 2);
}

#[test]
fn a_named_encoding_holds_for_every_line() {
    let (bytes, ..) = encoding_rs::GBK.encode("v\n谢\n王\n");
    read(&bytes, "--encoding gbk --fact m(v)").check(r#"m("谢") m("王")"#, 0, &[]);
    read(gzip(&bytes), "--encoding gbk --fact m(v)").check(r#"m("谢") m("王")"#, 0, &[]);
    read(b"v\n\xe9\nb\n", "--encoding utf-8 --fact m(v)").check(r#"m("b")"#, 1, &["r:2"]);
}

#[test]
fn a_packed_file_that_is_cut_short_says_so() {
    let packed = gzip("v\n1\n2\n");
    read(&packed[..packed.len() - 4], "--fact m(v)").check("m(1) m(2)", 1, &["cannot read r"]);
}

const LAYOUTS: [&str; 8] = [
    "{\"v\":1}{\"v\":2}",
    "{\"v\":1},\n{\"v\":2},\n",
    "\x1e{\"v\":1}\n\x1e{\"v\":2}\n",
    "{ \"v\": 1\n, \"w\": \"}\"\n}\n{\n\"c\":\n{\n\"v\": 7\n},\n\"d\": [\n{\"v\": 8},\n{\"v\": 9}\n],\n\"v\"\n:\n2\n} ",
    "\t[ { \"v\": 1\n}\n,\n{\n\"c\": [\n1\n],\n\"v\": 2\n}\n]\n",
    "[{\"v\":1}][{\"v\":2}]",
    "\r\n[\r\n]\r\n[{\"v\":1,\"w\":\"\\\"]\"},\r\n\r\n{\"v\":2}]",
    "k,v\n\"a\nb\",1\r\nc,2",
];

#[test]
fn json_is_read_in_any_layout() {
    for layout in LAYOUTS {
        read(layout, "--fact m(v)").check("m(1) m(2)", 0, &[]);
    }
    let pages = "{\"a\": {\"x\": [\"rows\"], \"rows\": [{\"v\": 1}], \"b\": {\"rows\": [{\"v\": 7}]}}}\n{\"a\": {\"rows\": [\n{\"v\": 2}]}}";
    read(pages, "--records-at a.rows --fact m(v)").check("m(1) m(2)", 0, &[]);
    read(r#"{"d":[{"p":"{\"v\":1}"},{"p":"{\"v\":2}"}]}"#, "--records-at d --fact m(p.v)").check("m(1) m(2)", 0, &[]);
    assert_eq!(read(pages, "--records-at rows --fact m(v)").status, 2);
}

#[test]
fn a_broken_json_record_takes_no_other_along() {
    let broken = [
        "v\":0}\n{\"v\":1}\n{\"v\":2}\n",
        "{\"v\":\n{\"v\":1}\n{\"v\":2}\n",
        "{\"v\":1}\n{\"w\":[0,\n{\"v\":2}\n",
        "{\"v\":1}\n{\"w\":\"cut\n{\"v\":2}\n",
        "[\n{\"v\":1},\n{\"v\":0,\n{\"v\":2}\n]\n",
        "{\n  \"v\": 1\n}\n{\n  \"a\": 0,\n  \"w\": \"cut\n  \"c\": [\n    {\"v\": 7}\n  ]\n}\n{\n  \"v\": 2\n}\n",
        "[{\"v\":1},{\"v\":2},{\"v\":",
    ];
    for text in broken {
        read(text, "--fact m(v)").check("m(1) m(2)", 1, &["r:"]);
    }
}

#[test]
fn a_path_leads_into_a_string_that_holds_json() {
    read(r#"{"p": "{\"a\": [{\"v\": 1}]}"}"#, "--fact m(p.a.0.v)").check("m(1)", 0, &[]);
    read("k,p\n1,\"{\"\"v\"\": 2}\"\n2,{cut\n", "--fact m(p.v)").check("m(2)", 1, &["r:3", "`p.v`"]);
}

/// Gives one byte at a time, and would block before each.
struct Halting(io::Cursor<Vec<u8>>, bool);

impl Read for Halting {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        if self.1 { Err(io::ErrorKind::WouldBlock.into()) } else { self.0.read(&mut buffer[..1]) }
    }
}

#[test]
fn every_format_goes_on_after_a_pause_at_any_byte() {
    let utf16 = |text: &str| Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    for bytes in LAYOUTS.into_iter().flat_map(|text| [text.into(), gzip(text), utf16(text)]) {
        let input = Input::reader("r", Halting(io::Cursor::new(bytes.clone()), false));
        let mut shots = Sources::new().records(input, Records::new().fact("m(v)")).open().unwrap();
        let mut session = Session::new(&Program::parse("").unwrap(), Options::new().workers(1)).unwrap();
        let mut atoms = Vec::new();
        loop {
            match shots.next_within(std::time::Duration::ZERO) {
                std::task::Poll::Ready(Some(shot)) => {
                    atoms.extend(session.submit(&shot).unwrap().answers()[0].atoms().map(String::from))
                }
                std::task::Poll::Ready(None) => break,
                std::task::Poll::Pending => {}
            }
        }
        assert_eq!(atoms, ["m(1)", "m(2)"], "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn records_that_could_be_misread_are_read_rightly_or_reported() {
    let cases: [(&str, &str, &str, usize, &[&str]); 9] = [
        ("{\"t\":1,\"T\":20}\n{\"T\":30}\n", "m(t)", "m(1)", 0, &["missing"]),
        ("{\"T\":1}\n{\"T\":2}\n", "m(t)", "m(1) m(2)", 0, &[]),
        (
            "n, who, x\n1, \"Berg, \"\"A\"\"\" , y\n2, \"6 inch, y\n",
            "m(n,who)",
            r#"m(1,"Berg, \"A\"") m(2,"\"6 inch")"#,
            0,
            &[],
        ),
        ("k,v\na,1\n\0\0\0b,2\n", "m(k,v)", r#"m("a",1) m("b",2)"#, 0, &["r:3", "zero bytes"]),
        ("k,v\na,1\0\0\0b,2\nc,3\n\0\0", "m(v)", "m(3)", 2, &["r:2", "r:4", "zero bytes"]),
        ("{\"v\":1}\n\0\0\0{\"v\":2}\n", "m(v)", "m(1) m(2)", 0, &["r:2", "zero bytes"]),
        ("#fields\tport\tv\tsize\n443\t1\t900\n", "m(v)", "m(900)", 0, &["r:2", "one less"]),
        ("k,v,note\na,1\nb,2,x\n", "m(v)", "m(1) m(2)", 0, &[]),
        ("a,b,c,v\nMar,2,06:00,1\n", "m(v) --time a,b,c --time-format '%b %d %R'", "m(1)", 0, &[]),
    ];
    for (text, flags, atoms, refused, words) in cases {
        let folder = Folder::with_program("");
        folder.write("r", text);
        folder.outcome(&format!("--records r --fact {flags}"), "").check(atoms, refused, words);
    }
}
