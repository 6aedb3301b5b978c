//! Mutates valid input for the three readers. None may panic, hang, or lose the last good facts.
//!
//! A run is seeded and short; `FUZZ_SECONDS` makes each reader's last that long.

use std::time::{Duration, Instant};

use fastrand::Rng;
use overground::{ErrorKind, Options, Program, Session, Shot, Shots};

use crate::oracle::Case;
use crate::properties::Generator;

const QUICK_ROUNDS: u64 = 1500;
/// A long run fails on an input that takes this long. The quick one is not timed.
const HANG: Duration = Duration::from_secs(20);
#[rustfmt::skip]
const PIECES: &[&str] = &[
    "(", ")", "{", "}", "[", "]", ".", "..", ",", ";", ":", ":-", ":~", "|", "\"", "\\", "%", "%*", "*%", "\n", "\r", "\0", "-", "**",
    "/", "@", "&", "?", "_", "X", "not ", " v ", "=", "!=", "<", "#count", "#sum+", "#min", "#show", "#const n=", "#inf", "#true",
    "#external ", "#project ", "#heuristic ", "#edge ", "#script", "0", "0x", "99", "4611686018427387903", "-4611686018427387904",
    "é", "\u{feff}", "\u{ffff}", "𝄞", "\\u0000", "\\ud834", "null", "1e999", "\"time\":", "\"add\":[", "\"facts\":[]", "f(", "1..", "(;)",
];

fn mutate(rng: &mut Rng, seed: &str, other: &str) -> Vec<u8> {
    let mut bytes = seed.as_bytes().to_vec();
    for _ in 0..[1, 1, 1, 2, 3, 8][rng.usize(..6)] {
        let start = rng.usize(..=bytes.len());
        let range = start..bytes.len().min(start + [0, 0, 1, 1, 3, 20][rng.usize(..6)]);
        let piece = PIECES[rng.usize(..PIECES.len())].as_bytes();
        let replacement = match rng.u8(..40) {
            0..=3 => vec![rng.u8(..)],
            4..=9 => Vec::new(),
            10..=17 => other.bytes().skip(rng.usize(..=other.len())).take(rng.usize(..30)).collect(),
            18 => piece.repeat(rng.usize(..12_000)),
            19 => bytes[range.clone()].repeat(rng.usize(..200)),
            _ => piece.to_vec(),
        };
        bytes.splice(range, replacement);
    }
    if rng.u8(..30) == 0 {
        String::from_utf8_lossy(&bytes).encode_utf16().flat_map(u16::to_be_bytes).skip(rng.usize(..2)).collect()
    } else {
        bytes
    }
}

/// `read` returns whether it accepted the input.
fn fuzz(mut seed: impl FnMut(&mut Rng) -> String, mut read: impl FnMut(&[u8]) -> bool) {
    let limit = std::env::var("FUZZ_SECONDS").ok().map(|seconds| Duration::from_secs(seconds.parse().unwrap()));
    let (started, mut rounds, mut accepted, mut slowest) = (Instant::now(), 0, 0, (Duration::ZERO, Vec::new()));
    while limit.map_or(rounds < QUICK_ROUNDS, |limit| started.elapsed() < limit) {
        let mut rng = Rng::with_seed(rounds);
        let (first, second) = (seed(&mut rng), seed(&mut rng));
        let (input, begun) = (mutate(&mut rng, &first, &second), Instant::now());
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read(&input)));
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("round {rounds}: {}", input.escape_ascii())));
        assert!(limit.is_none() || begun.elapsed() < HANG, "round {rounds} hangs: {}", input.escape_ascii());
        (rounds, slowest) = (rounds + 1, slowest.max((begun.elapsed(), input)));
    }
    println!(
        "{rounds} inputs, {accepted} accepted; the slowest took {:?}: {:.600}",
        slowest.0,
        slowest.1.escape_ascii().to_string()
    );
    assert!(accepted > rounds / 50 && accepted < rounds, "{accepted} of {rounds} inputs were accepted");
}

#[test]
fn programs() {
    let cases = Case::all(&["core", "language"]);
    let seed = |rng: &mut Rng| {
        if rng.bool() { cases[rng.usize(..cases.len())].program.clone() } else { Generator::new(rng).program() }
    };
    fuzz(seed, |input| {
        let Ok(program) = Program::builder().text("fuzz.lp", input).compile() else { return false };
        let options = Options::new().workers(1).split(input.len() % 2 == 0).deadline(Duration::from_millis(50));
        let reply =
            Session::new(&program, options).unwrap().submit(&Shot::facts("b(0..2). c(1;a). e(1,2). f. n(1..2). go."));
        assert_ne!(reply.err().map(|error| error.kind()), Some(ErrorKind::Internal));
        true
    });
}

/// Each line is a shot, and a refused one must change nothing.
fn fuzz_stream(seed: impl FnMut(&mut Rng) -> String) {
    let program = Program::parse(
        "#const k=2. p(X+1) :- b(X). n(N) :- N = #count { X : e(X,_); X : c(X) }. #show p/1. #show n/1.",
    )
    .unwrap();
    let start = || Session::new(&program, Options::new().workers(1)).unwrap();
    let (mut session, mut last, mut shots) = (start(), None, 0);
    fuzz(seed, |input| {
        // Time only goes forward, and predicates are only added, so a session is not kept for long.
        shots += 1;
        if shots % 200 == 0 {
            (session, last) = (start(), None);
        }
        Shots::stream("fuzz", std::io::Cursor::new(input.to_vec())).take(20).all(|shot| {
            let reply = session.submit(&shot).map_err(|error| {
                assert!(matches!(error.kind(), ErrorKind::Shot | ErrorKind::Limit), "{error}");
                let unchanged = session.submit(&Shot::change()).unwrap();
                assert!(last.as_deref().is_none_or(|last| last == unchanged.answers()), "{error}");
            });
            reply.map(|reply| last = Some(reply.answers().to_vec())).is_ok()
        })
    });
}

#[test]
fn facts() {
    fuzz_stream(|rng| Generator::new(rng).facts().join(". ") + ". b(1..k;3*4). s(\"a\\\"b\", (x,)). % end");
}

#[test]
fn json() {
    fuzz_stream(|rng| {
        let facts = Generator::new(rng).facts();
        let (first, second) = facts.split_at(facts.len() / 2);
        let time = [serde_json::json!(1_766_188_800_000_i64), "2025-12-20T00:00:00Z".into()];
        serde_json::json!({ ["add", "facts"][rng.usize(..2)]: first, "remove": second, "time": time[rng.usize(..2)] })
            .to_string()
    });
}
