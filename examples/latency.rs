//! Prints the milliseconds of each of some shots of typed events: `latency EVENTS SHOTS`.

use std::time::Instant;

use overground::{Options, Program, Session, Shot, Term};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let number = |position, default| std::env::args().nth(position).map_or(Ok(default), |word| word.parse::<i64>());
    let events = number(1, 1000)?;
    let shots = [0, 1].map(|turn| {
        (0..events).map(|n| Term::function("e", [n.into(), turn.into()])).fold(Shot::change(), Shot::event_term)
    });
    let mut session = Session::new(&Program::parse("p(X) :- e(X,X). #show p/1.")?, Options::new())?;
    let mut times = Vec::new();
    for shot in shots.iter().cycle().take(number(2, 10)? as usize) {
        let started = Instant::now();
        session.submit(shot)?;
        times.push(started.elapsed());
    }
    times.iter().for_each(|time| println!("{}", 1e3 * time.as_secs_f64()));
    Ok(())
}
