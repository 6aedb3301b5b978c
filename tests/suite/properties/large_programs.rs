//! Random programs of hundreds of atoms, which our own short search cannot answer.
//!
//! Each has some problems on one graph, which rules, constraints and costs then tie together, and some
//! knots of ground rules in which sums range over equivalent atoms.

use fastrand::Rng;

use super::pick;

const SWITCHES: usize = 6;

/// Each defines `aN/1` and `pN/2`, where `N` is its number. `b` is the `aN` of an earlier one, or `node`.
const PROBLEMS: [&str; 11] = [
    "{ pN(X,1..3) } = 1 :- b(X). :- pN(X,C), pN(Y,C), edge(X,Y), X != Y. aN(X) :- pN(X,1).",
    "pN(X,Y) | pN(Y,X) :- edge(X,Y), X != Y. #edge ((N,X),(N,Y)) : pN(X,Y). aN(X) :- node(X), not pN(_,X).",
    "{ pN(X,Y) : edge(X,Y) } 1 :- node(X). aN(X) :- mark(X), b(X). aN(Y) :- aN(X), pN(X,Y).",
    "{ aN(X) } :- node(X). pN(X,Y) :- edge(X,Y), aN(X), aN(Y). :- pN(X,Y), X != Y, not b(X).",
    "aN(X) :- node(X), not not aN(X). pN(X,Y) : edge(X,Y) :- aN(X), edge(X,_).",
    "{ pN(X,0) } :- mark(X). aN(X) :- pN(X,0). aN(X) :- b(X), #sum { W,Y : aN(Y), edge(Y,X), w(Y,W) } >= 3.",
    "{ aN(X) : b(X) } 6. pN(0,S) :- S = #count { X : aN(X), mark(X) }. :- pN(0,0), f(1).",
    "aN(X) :- node(X), not pN(X,0). pN(X,0) :- node(X), not aN(X). :- edge(X,Y), pN(X,0), pN(Y,0).",
    "{ pN(X,0) } :- node(X). aN(X) :- b(X), pN(Y,0) : edge(X,Y). aN(X) :- mark(X), aN(Y) : edge(Y,X).",
    "1 { pN(X,1..2) } 2 :- b(X). aN(X) :- node(X), #min { C : pN(Y,C), edge(X,Y) } = 2.",
    "{ aN(X) } :- b(X). pN(X,0) :- mark(X), 1 <= #sum { W,Y : aN(Y), w(Y,W), edge(X,Y); -2 : aN(X) } <= 4.",
];

/// It has one head cycle. clingo, which is the referee, errs on programs with several.
const SATURATION: &str = "{ aN(X) } :- b(X). pN(X,1) | pN(X,2) :- mark(X). pN(X,1..2) :- mark(X), allN.
    allN :- pN(X,C), pN(Y,C), edge(X,Y), aN(X). allN :- f(2). allN :- pN(X,1), pN(Y,2), edge(Y,X), not aN(Y).";

/// `a` and `b` are any two of the `aN`.
const TIES: [&str; 8] = [
    ":- mark(X), a(X), b(X), f(0).",
    ":- mark(X), not a(X), not b(X), not f(3).",
    ":- f(4), #count { X : a(X) } > 9.",
    ":- #sum { W,X : a(X), w(X,W); -1,X,b : b(X) } > 30.",
    ":- edge(X,Y), mark(X), a(X), not b(Y).",
    ":- w(X,5), f(2), a(X), not b(X).",
    ":- edge(X,Y), w(X,W), W > 2, a(X), a(Y), X < Y.",
    ":- f(5), not a(X) : mark(X).",
];

/// `K` is a factor, and `L` a level.
const COSTS: [&str; 7] = [
    ":~ a(X), w(X,W). [K*W@L,X]",
    ":~ a(X), b(Y), edge(X,Y). [-K@L,X,Y]",
    ":~ a(X), mark(X), w(X,W). [-K*W@L]",
    ":~ node(X), not a(X), f(2). [K@L,X]",
    ":~ a(X), w(X,W). [K*(W-3)@W\\3,X]",
    ":~ not f(1). [K@L]",
    ":~ k(G,I), I > 8. [K@L,G,I]",
];

pub struct Large {
    pub text: String,
    /// All the predicates that it shows, as atoms over the variables `X` and `Y`.
    pub shown: Vec<String>,
    /// The facts that shots choose from, each with its odds of holding, in percent.
    pub pool: Vec<(String, u8)>,
}

/// Ground rules over the atoms `k(group, 0..size)`. Most only repeat one of the first, which are guessed.
fn knot(rng: &mut Rng, group: usize) -> String {
    let (size, guessed) = (rng.usize(8..16), rng.usize(1..3));
    let literal = |rng: &mut Rng, atom: usize| format!("{}k({group},{atom})", pick(rng, &["", "", "not "]));
    let mut text = format!("{{ k({group},1..{guessed}) }}.\n");
    for head in (guessed + 1..size).chain([rng.usize(guessed + 1..size)]) {
        let mut body = match rng.u8(..10) {
            0..3 => {
                let atoms = rng.choose_multiple(1..size, 6);
                let element = |atom| format!("{},{atom} : {}", rng.u8(1..4), literal(rng, atom));
                let elements: Vec<_> = atoms.into_iter().map(element).collect();
                format!("#sum {{ {} }} >= {}", elements.join("; "), rng.u8(2..7))
            }
            kind => {
                let atom = rng.usize(1..if kind < 7 { guessed + 1 } else { size });
                literal(rng, atom)
            }
        };
        if rng.u8(..8) == 0 {
            body += &format!(", f({})", rng.usize(..SWITCHES));
        }
        text += &format!("k({group},{head}) :- {body}.\n");
    }
    // An odd loop would often leave the whole program without an answer.
    text.replace(&format!("not k({group},{})", size - 1), "f(0)")
}

impl Large {
    pub fn new(rng: &mut Rng) -> Self {
        let (mut lines, mut shown, mut sets) = (Vec::new(), Vec::new(), Vec::new());
        let saturated = rng.usize(..12);
        for number in 0..rng.usize(1..4) {
            let problem = if number == saturated { SATURATION } else { pick(rng, &PROBLEMS) };
            let base =
                if sets.is_empty() || rng.bool() { "node(".into() } else { format!("a{}(", rng.usize(..number)) };
            lines.push(problem.replace('N', &number.to_string()).replace("b(", &base));
            sets.push(format!("a{number}("));
            shown.extend([format!("a{number}(X)"), format!("p{number}(X,Y)")]);
        }
        let over_sets = |rng: &mut Rng, rule: &str| {
            let [a, b] = [(); 2].map(|()| &sets[rng.usize(..sets.len())]);
            rule.replace("a(", a).replace("b(", b)
        };
        for _ in 0..rng.usize(..4) {
            let tie = pick(rng, &TIES);
            lines.push(over_sets(rng, tie));
        }
        for _ in 0..pick(rng, &[0, 0, 1, 2, 4]) {
            let cost = pick(rng, &COSTS);
            let factor = pick(rng, &["1", "1", "1", "7", "1000003"]);
            lines.push(over_sets(rng, cost).replace('K', factor).replace('L', pick(rng, &["0", "1", "2"])));
        }
        for group in 0..pick(rng, &[0, 1, 2, 4]) {
            lines.push(knot(rng, group));
            lines.push(over_sets(rng, &format!(":- k({group},1), not k({group},7), a({group}).")));
        }
        shown.push("k(X,Y)".into());
        if rng.bool() {
            rng.shuffle(&mut shown);
            shown.truncate(rng.usize(1..3));
        }
        if rng.u8(..6) == 0 {
            lines.push(over_sets(rng, "#heuristic a(X) : w(X,W). [W,true]"));
        }
        let signature = |atom: &String| format!("#show {}.", atom.replace("(X)", "/1").replace("(X,Y)", "/2"));
        lines.extend(shown.iter().map(signature));
        let nodes = rng.usize(15..40);
        lines.push(format!("node(0..{}).\n", nodes - 1));
        let mut pool: Vec<_> = (0..SWITCHES).map(|switch| (format!("f({switch})"), 50)).collect();
        for node in 0..nodes {
            let near =
                |rng: &mut Rng| if rng.u8(..6) == 0 { rng.usize(..nodes) } else { (node + rng.usize(1..4)) % nodes };
            pool.extend([(); 2].map(|()| (format!("edge({node},{})", near(rng)), 75)));
            pool.extend([(format!("mark({node})"), 25), (format!("w({node},{})", rng.u8(1..7)), 90)]);
        }
        pool.push((format!("a0({})", rng.usize(..nodes)), 20));
        Self { text: lines.join("\n"), shown, pool }
    }
}
