//! Random programs in parts, with shots that switch parts and externals, against clingo from scratch.

use std::ffi::CStr;

use fastrand::Rng;
use overground::{Program, Session, Shot};

use super::{Generator, pick, random_options, random_shots, seeds, text_of};
use crate::oracle::Answers;
use crate::reference::{self, Switches};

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

fn switch(mut shot: Shot, switches: &mut Switches, rng: &mut Rng) -> Shot {
    for _ in 0..rng.u8(..3) {
        let (name, parameters) = pick(rng, &PARTS);
        let arguments: Vec<_> = parameters.iter().map(|_| rng.i32(1..4)).collect();
        let written: Vec<_> = arguments.iter().map(i32::to_string).collect();
        shot = shot.ground(format!("{}({})", name.to_string_lossy(), written.join(",")));
        switches.parts.push((name, arguments));
    }
    for _ in 0..rng.u8(..3) {
        let atom = pick(rng, &["x(0)", "x(1)", "x(2)", "-x(1)", "x(5)", "x(6)"]);
        let value = pick(rng, &[Some(true), Some(false), None]);
        shot = shot.external(atom, value);
        switches.externals.push((atom.into(), value));
    }
    shot
}

#[test]
fn the_parts_that_are_on_have_clingos_answers() {
    let (mut shots, mut satisfiable) = (0, 0);
    for seed in seeds(200) {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator::new(&mut rng);
        let (text, pool) = (generator.program(), generator.facts());
        let text = divide(&text, &mut rng);
        // A parameter in `X+k` leaves `X` unsafe, in clingo too.
        let Ok(program) = Program::parse(&text) else { continue };
        let options = random_options(&mut rng).models(MOST_ANSWERS);
        let mut session = Session::new(&program, options.clone()).unwrap();
        let mut switches = Switches::default();
        for facts in random_shots(&mut rng, &pool, SHOTS).iter().map(text_of) {
            let reply = session.submit(&switch(Shot::facts(&facts), &mut switches, &mut rng)).unwrap();
            if reply.answers().len() == MOST_ANSWERS {
                break;
            }
            let whole = format!("{text} #program base. {facts}");
            let wanted = reference::solve_switched(&whole, &["0", "--opt-mode=optN"], &switches);
            assert_eq!(Some(Answers::from(&reply)), wanted, "seed {seed}, {options:?}\n{switches:?}\n{whole}");
            shots += 1;
            satisfiable += usize::from(!reply.answers().is_empty());
        }
    }
    assert!(2 * satisfiable > shots, "only {satisfiable} of {shots} shots had an answer to compare");
}
