//! Random programs in parts, with shots that switch parts and externals, against clingo: from scratch, and where
//! the parts are ordered, grounding one generation after another.

use std::ffi::CStr;

use fastrand::Rng;
use overground::{Parts, Program, Reply, Session, Shot};

use super::{Generator, pick, random_options, random_shots, seeds, text_of};
use crate::oracle::Answers;
use crate::reference::{self, Part, Switches};

const SHOTS: usize = 8;
const MOST_ANSWERS: usize = 300;
/// Each part with its parameters. `k` may also be a constant of the program.
const PARTS: [(&CStr, &[&str]); 3] = [(c"extra", &[]), (c"step", &["k"]), (c"step", &["m", "k"])];
/// No rule derives `x`, as the value of such an external is a difference from clingo.
const EXTERNALS: &str = "#program base. #external x(0). [true] #external x(X) : b(X), X != 0. #external -x(1). [free]
    p(X) :- x(X). s :- not x(1), not -x(1). #program step(k). #external x(k+4). c(k) :- x(k+4).";

/// Puts each line into a part, and the parameters of that in place of some of its numbers.
fn divide(program: &str, rng: &mut Rng) -> String {
    let mut divided = String::from("#program extra. #program step(m,k).\n");
    for line in program.lines() {
        if line.starts_with("#const") || line.contains("/1.") || rng.u8(..3) == 0 {
            divided += &format!("#program base. {line}\n");
            continue;
        }
        let (name, parameters) = pick(rng, &PARTS);
        let mut line = line.to_owned();
        for (parameter, number) in parameters.iter().zip(["1", "2"]) {
            for before in ["(", ",", " ", "+"].into_iter().filter(|_| rng.bool()) {
                line = line.replace(&format!("{before}{number}"), &format!("{before}{parameter}"));
            }
        }
        divided += &format!("#program {}({}). {line}\n", name.to_string_lossy(), parameters.join(","));
    }
    divided + EXTERNALS
}

fn spell((name, arguments): &Part) -> String {
    format!("{}({})", name.to_string_lossy(), Vec::from_iter(arguments.iter().map(i32::to_string)).join(","))
}

/// Switches some parts off and others on. The latter are a generation of their own if `is_later`.
fn switch_parts(mut shot: Shot, switches: &mut Switches, is_later: bool, rng: &mut Rng) -> Shot {
    let random_part = |rng: &mut Rng| {
        let (name, parameters) = pick(rng, &PARTS);
        (name, Vec::from_iter(parameters.iter().map(|_| rng.i32(1..4))))
    };
    if rng.u8(..3) == 0 {
        let part = random_part(rng);
        shot = shot.unground(spell(&part));
        for generation in switches.later.iter_mut().chain([&mut switches.parts]) {
            generation.retain(|other| *other != part);
        }
    }
    switches.later.extend(is_later.then(Vec::new));
    for _ in 0..rng.u8(..3) {
        let part = random_part(rng);
        shot = shot.ground(spell(&part));
        if !switches.later.iter().flatten().chain(&switches.parts).any(|other| *other == part) {
            switches.later.last_mut().unwrap_or(&mut switches.parts).push(part);
        }
    }
    shot
}

fn switch_externals(mut shot: Shot, switches: &mut Switches, rng: &mut Rng) -> Shot {
    for _ in 0..rng.u8(..3) {
        let atom = pick(rng, &["x(0)", "x(1)", "x(2)", "-x(1)", "x(5)", "x(6)"]);
        if rng.u8(..8) == 0 {
            shot = shot.release(atom);
            switches.released.push(atom.into());
            continue;
        }
        let value = pick(rng, &[Some(true), Some(true), Some(false), Some(false), None]);
        shot = shot.external(atom, value);
        switches.externals.push((atom.into(), value));
    }
    shot
}

/// How many shots were compared, and how many of those had an answer.
#[derive(Debug, Default)]
struct Tally {
    shots: usize,
    satisfiable: usize,
}

impl Tally {
    /// Returns false if there is nothing to compare: there are too many answers, or clingo refuses a generation.
    fn compare(&mut self, reply: &Reply, program: &str, switches: &Switches, context: &str) -> bool {
        let reasons = String::from_iter(reply.reasons().iter().map(ToString::to_string));
        assert!(
            !["#seen", "#given", "#gen"].iter().any(|name| reasons.contains(name)),
            "{context}\n{program}\n{reasons}"
        );
        if reply.answers().len() == MOST_ANSWERS {
            return false;
        }
        let wanted = reference::solve_switched(program, &["0", "--opt-mode=optN"], switches);
        if wanted.is_none() && !switches.later.is_empty() {
            return false;
        }
        assert_eq!(Some(Answers::from(reply)), wanted, "{context}\n{switches:?}\n{program}");
        self.shots += 1;
        self.satisfiable += usize::from(!reply.answers().is_empty());
        true
    }

    fn check_enough(&self, programs: usize) {
        assert!(self.shots > 2 * programs && 3 * self.satisfiable > self.shots, "{self:?} of {programs} programs");
    }
}

fn compare_parts(parts: Parts) {
    let mut tally = Tally::default();
    for seed in seeds(200) {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator::new(&mut rng);
        let (text, pool) = (generator.program(), generator.facts());
        let text = divide(&text, &mut rng);
        // A parameter in `X+k` leaves `X` unsafe, in clingo too.
        let Ok(program) = Program::builder().text("parts", &*text).parts(parts).compile() else { continue };
        let options = random_options(&mut rng).models(MOST_ANSWERS);
        let mut session = Session::new(&program, options.clone()).unwrap();
        let mut switches = Switches::default();
        for facts in random_shots(&mut rng, &pool, SHOTS).iter().map(text_of) {
            let is_later = parts == Parts::Ordered && session.shots() > 0;
            let shot = switch_parts(Shot::facts(&facts), &mut switches, is_later, &mut rng);
            let shot = switch_externals(shot, &mut switches, &mut rng).ask("p(_)").ask("q(0..2)").ask("x(1)");
            let (reply, whole) = (session.submit(&shot).unwrap(), format!("{text} #program base. {facts}"));
            if !tally.compare(&reply, &whole, &switches, &format!("seed {seed}, {options:?}")) {
                break;
            }
        }
    }
    tally.check_enough(seeds(200).count());
}

#[test]
fn the_parts_that_are_on_have_clingos_answers() {
    compare_parts(Parts::Together);
}

#[test]
fn ordered_parts_have_the_answers_of_clingos_multi_shot_grounding() {
    compare_parts(Parts::Ordered);
}

/// A rule of a planner that reads atoms of any step. `step` is `t`, or 0 in `base`.
fn rule_of_step(step: &str, heads: &[&str], rng: &mut Rng) -> String {
    let read = |rng: &mut Rng, steps: &[&str]| {
        let read_step = pick(rng, steps).replace('t', step);
        format!("{}({},{read_step})", pick(rng, &["a", "b", "c"]), pick(rng, &["X", "X", "1", "2"]))
    };
    let (fixed, any) = (["t", "t", "t-1", "t-1", "t+1", "0", "2"], ["t", "t-1", "t+1", "_", "_", "T"]);
    let mut body = vec!["X = 1..2".to_owned()];
    for _ in 0..rng.u8(..3) {
        body.push(match rng.u8(..11) {
            9 => format!("near(V,{step}), {}{}", pick(rng, &["", "not "]), read(rng, &["V", "V+1"])),
            10 => format!("#count {{ V : {}, near(V,{step}) }} = 1", read(rng, &["V"])),
            0 => format!("not {}", read(rng, &fixed)),
            1 => format!("{}{}", pick(rng, &["not ", "not ", "not not "]), read(rng, &any[..5])),
            2 => format!("#count {{ U : {} }} {} 1", read(rng, &["U"]), pick(rng, &["<", ">", "!="])),
            3 => format!("{} : {}", read(rng, &["U", "t"]), read(rng, &["U"])),
            4 => format!("{}, T {} {step}+{}", read(rng, &["T"]), pick(rng, &["<", "<=", "=", ">"]), rng.i8(-1..3)),
            5 => format!("{}query({})", pick(rng, &["", "not "]), pick(rng, &["_", "t", "t+1"]).replace('t', step)),
            _ => read(rng, &any),
        });
    }
    let (body, own) = (body.join("; "), pick(rng, heads));
    match rng.u8(..12) {
        0 => format!(":- {body}; {}.", read(rng, &fixed)),
        1 => format!(":~ {body}. [1,X,{step}]"),
        2 | 3 => format!("{{ {own}(X,{step}) }} :- {body}."),
        4 => format!("{{ {own}(Y,{step}) : Y = 1..2, not {} }} = 1 :- {body}.", read(rng, &fixed)),
        // clingo may lose a disjunction with a condition if anything in it depends on its head.
        5 => format!("{own}(1,{step}) | {own}(Y,{step}) : not {}, Y = 2 :- X = 1..2.", read(rng, &any[..5])),
        _ => format!("{own}(X,{step}) :- {body}."),
    }
}

#[test]
fn the_steps_of_incmode_have_clingos_answers() {
    let mut tally = Tally::default();
    for seed in seeds(200) {
        let mut rng = Rng::with_seed(seed);
        let mut text = String::from("near(1..2,0..1). { near(3,2) }. near((0;2),2..3).\n");
        for (part, step, heads) in
            [("base", "0", &["a", "b"][..]), ("step(t)", "t", &["a", "b"]), ("check(t)", "t", &["c"])]
        {
            let rules = Vec::from_iter((0..rng.u8(1..4)).map(|_| rule_of_step(step, heads, &mut rng)));
            text += &format!("#program {part}.\n{}\n", rules.join("\n"));
        }
        let program = Program::parse(&format!("#include <incmode>. #const imin=4. #const imax=4. {text}")).unwrap();
        let options = random_options(&mut rng).models(MOST_ANSWERS);
        let mut session = Session::new(&program, options.clone()).unwrap();
        let mut switches = Switches { parts: vec![(c"check", vec![0])], ..Switches::default() };
        for step in 0.. {
            let Some(shot) = session.next_step() else { break };
            switches.externals = vec![(format!("query({step})"), Some(true))];
            let reply = session.submit(&shot.ask("a(_,_)").ask("b(1..2,0..2)")).unwrap();
            if !tally.compare(
                &reply,
                &format!("{text} #external query(t)."),
                &switches,
                &format!("seed {seed}, {options:?}"),
            ) {
                break;
            }
            switches.later.push(vec![(c"check", vec![step + 1]), (c"step", vec![step + 1])]);
        }
    }
    tally.check_enough(seeds(200).count());
}
