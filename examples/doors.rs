//! An agent picks a door that is not locked, within 40 ms, while locks come and go.

use std::time::Duration;

use overground::{Options, Program, Session, Shot};

const PROGRAM: &str = "
    { go(X) : door(X) } = 1.
    :- go(X), locked(X).
    :~ go(X). [X]
    #show go/1.
";

fn main() -> Result<(), overground::Error> {
    let options = Options::new().deadline(Duration::from_millis(40)).on_warning(|warning| eprintln!("{warning}"));
    let mut session = Session::new(&Program::parse(PROGRAM)?, options)?;
    let shots = [
        Shot::facts("door(1..3)."),
        Shot::change().add("locked(1)"),
        Shot::change().add("locked(2..3)"),
        Shot::change().add("locked("),
        Shot::change().remove("locked(3)"),
    ];
    for shot in &shots {
        match session.submit(shot) {
            Ok(reply) => {
                let atoms: Vec<_> = reply.answers().iter().flat_map(|answer| answer.atoms()).collect();
                println!("{} {atoms:?} in {:?}", reply.outcome(), reply.stats().latency.total);
            }
            Err(refusal) => println!("refused: {refusal}"),
        }
    }
    Ok(())
}
