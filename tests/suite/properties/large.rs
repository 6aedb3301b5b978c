//! Large random programs on long streams, under random flags and options for clasp, held against clingo.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use fastrand::Rng;
use overground::{Enumeration, OptMode, Options, Program, Reply, Session, Shot};

use super::large_programs::Large;
use super::{pick, random_options, seeds, text_of};
use crate::oracle::Answers;
use crate::reference;

const SHOTS: usize = 100;
/// The most answers that are listed.
const MANY: usize = 100;
/// A shot on which clingo needs more conflicts is left out.
const REFEREES_LIMIT: &str = "--solve-limit=3000";
/// With the strategies left to us, a shot that takes this long has stalled.
const STALL: Duration = Duration::from_secs(60);
/// The user's own strategy may well be hopeless, and must then only stop when it is told to.
const PATIENCE: Duration = Duration::from_millis(500);

/// Each line has alternatives, of which a run may take one.
const CLASP_OPTIONS: [&str; 13] = [
    "--configuration=trendy --configuration=frumpy --configuration=crafty --configuration=jumpy --configuration=handy \
     --configuration=many --configuration=tweety",
    "--opt-strategy=bb,lin --opt-strategy=bb,hier --opt-strategy=bb,inc --opt-strategy=bb,dec --opt-strategy=usc \
     --opt-strategy=usc,one --opt-strategy=usc,k,4 --opt-strategy=usc,pmres --opt-strategy=usc,oll,7",
    "--heuristic=Berkmin --heuristic=Vmtf --heuristic=Domain --heuristic=Unit --heuristic=None --no-lookback",
    "--eq=0 --eq=1 --eq=5 --eq=-1 --eq-dfs",
    "--backprop --no-gamma --learn-explicit",
    "--sat-prepro=1 --sat-prepro=2 --sat-prepro=3",
    "--trans-ext=all --trans-ext=choice --trans-ext=card --trans-ext=weight --trans-ext=scc --trans-ext=integ \
     --trans-ext=no",
    "--lookahead=atom --lookahead=body --lookahead=hybrid,20 --nant --dom-mod=false,opt",
    "--opt-usc-shrink=min --opt-usc-shrink=bin --opt-usc-shrink=rgs --opt-heuristic=sign,model --restart-on-model",
    "--restarts=L,1 --restarts=no --restarts=D,10,0.7 --rand-freq=0.2 --rand-prob=3,10 --shuffle=1,1",
    "--loops=no --loops=distinct --loops=shared --otfs=2 --reverse-arcs=3 --strengthen=no --contraction=2,dynamic",
    "--sign-def=pos --sign-def=rnd --save-progress=2 --forget-on-step=15 --del-max=20 --acyc-prop=0",
    "--update-mode=conflict --share=all --distribute=all --global-restarts=3,L,10 --partial-check --seed=7",
];

#[derive(Debug)]
struct Question {
    models: usize,
    enumeration: Enumeration,
    project: bool,
    opt_mode: OptMode,
    threads: Option<usize>,
    clasp_options: Vec<&'static str>,
}

impl Question {
    fn new(rng: &mut Rng) -> Self {
        let is_tuned = rng.bool();
        let mut clasp_options = Vec::new();
        for line in CLASP_OPTIONS.iter().filter(|_| is_tuned) {
            let option = pick(rng, &Vec::from_iter(line.split_whitespace()));
            clasp_options.extend((rng.u8(..4) == 0).then_some(option));
        }
        let enumeration = pick(rng, &[Enumeration::Brave, Enumeration::Cautious]);
        Self {
            models: pick(rng, &[1, 1, 3, MANY]),
            enumeration: if rng.u8(..4) == 0 { enumeration } else { Enumeration::Answers },
            project: rng.u8(..4) == 0,
            opt_mode: if rng.u8(..10) == 0 { OptMode::Ignore } else { OptMode::Auto },
            threads: (is_tuned && rng.bool()).then(|| pick(rng, &[1, 2, 2, 5, 16])),
            clasp_options,
        }
    }

    fn is_tuned(&self) -> bool {
        self.threads.is_some() || !self.clasp_options.is_empty()
    }

    fn options(&self, rng: &mut Rng) -> Options {
        let mut options = random_options(rng).models(self.models).enumeration(self.enumeration).project(self.project);
        options = options.opt_mode(self.opt_mode).deadline(if self.is_tuned() { PATIENCE } else { STALL });
        if let Some(threads) = self.threads {
            options = options.threads(threads);
        }
        self.clasp_options.iter().fold(options, |options, &option| options.clasp_option(option))
    }

    /// `None` if clingo finds it hard.
    fn ask_referee(&self, program: &str, flags: &[&str]) -> Option<Answers> {
        let mode = if self.opt_mode == OptMode::Ignore { "--opt-mode=ignore" } else { "--opt-mode=optN" };
        reference::solve_with(program, &[&[mode, REFEREES_LIMIT], flags].concat())
    }

    /// As many answers as are wanted, or the consequences.
    fn wanted(&self, program: &str) -> Option<Answers> {
        let brave = match self.enumeration {
            Enumeration::Brave => true,
            Enumeration::Cautious => false,
            _ => {
                let models = self.models.to_string();
                return self.ask_referee(program, &[&models, if self.project { "--project" } else { "--project=no" }]);
            }
        };
        let mut estimates = self.ask_referee(program, &["0", if brave { "-ebrave" } else { "-ecautious" }])?;
        estimates.sets.sort_by_key(BTreeSet::len);
        let last = if brave { estimates.sets.last() } else { estimates.sets.first() };
        Some(Answers { sets: Vec::from_iter(last.cloned()), cost: estimates.cost })
    }

    fn check(
        &self,
        large: &Large,
        program: &str,
        wanted: &Answers,
        reply: &Reply,
        rng: &mut Rng,
    ) -> Result<(), String> {
        let found = Answers::from(reply);
        let is_whole = self.enumeration != Enumeration::Answers || wanted.sets.len() < self.models;
        let has_twins = found.sets.windows(2).any(|pair| pair[0] == pair[1]);
        if (found.sets.len(), &found.cost) != (wanted.sets.len(), &wanted.cost)
            || (is_whole && found != *wanted)
            || (self.project && has_twins)
        {
            return Err(format!("wanted {wanted:?}, found {found:?}"));
        }
        let Some(answer) = rng.choice(&found.sets).filter(|answer| !wanted.sets.contains(answer)) else {
            return Ok(());
        };
        let mut forced: String = answer.iter().map(|atom| format!(":- not {atom}. listed({atom}). ")).collect();
        forced.extend(large.shown.iter().map(|atom| format!(":- {atom}, not listed({atom}). ")));
        match self.ask_referee(&format!("{program}{forced}"), &["1"]) {
            Some(again) if again.sets != [answer.clone()] || again.cost != found.cost => {
                Err(format!("{answer:?} is no optimal answer"))
            }
            _ => Ok(()),
        }
    }
}

/// How many shots were compared, and how many of those had an answer.
fn check_seed(seed: u64) -> (usize, usize) {
    let mut rng = Rng::with_seed(seed);
    let (large, question) = (Large::new(&mut rng), Question::new(&mut rng));
    let options = question.options(&mut rng);
    // A crash in clasp leaves no other trace.
    println!("seed {seed}: {question:?}");
    let mut session = match Session::new(&Program::parse(&large.text).unwrap(), options.clone()) {
        Err(error) if error.to_string().starts_with("clasp refuses its options") => return (0, 0),
        session => session.unwrap(),
    };
    let mut holds: Vec<_> = large.pool.iter().map(|&(_, odds)| rng.u8(..100) < odds).collect();
    let (mut compared, mut satisfiable, mut hard) = (0, 0, 0);
    for shot in 0..SHOTS {
        for _ in 0..pick(&mut rng, &[1, 2, 2, 6, 40]) {
            // The first few are the switches.
            let among = pick(&mut rng, &[6, holds.len(), holds.len()]);
            let index = rng.usize(..among);
            holds[index] = rng.u8(..100) < large.pool[index].1;
        }
        let facts = text_of(large.pool.iter().zip(&holds).filter(|(_, holds)| **holds).map(|((fact, _), _)| fact));
        let program = format!("{}{facts}", large.text);
        let fail = |fault: String| -> ! { panic!("seed {seed}, shot {shot}: {fault}\n{options:?}\n{program}") };
        let wanted = question.wanted(&program);
        let mut submit =
            |facts: &str| session.submit(&Shot::facts(facts)).unwrap_or_else(|error| fail(error.to_string()));
        match wanted.map(|wanted| (wanted, submit(&facts))) {
            Some((wanted, reply)) if !reply.interrupted() => {
                question.check(&large, &program, &wanted, &reply, &mut rng).unwrap_or_else(|fault| fail(fault));
                compared += 1;
                satisfiable += usize::from(!wanted.sets.is_empty());
                continue;
            }
            Some(_) if !question.is_tuned() => fail("it stalled".into()),
            Some(_) => {
                let started = Instant::now();
                while submit("clash. -clash.").interrupted() {
                    if started.elapsed() > STALL {
                        fail("it does not stop".into());
                    }
                }
            }
            None => {}
        }
        hard += 1;
        if hard == 3 {
            break;
        }
    }
    (compared, satisfiable)
}

#[test]
fn large_programs_have_clingos_answers_under_any_options() {
    let (mut compared, mut satisfiable) = (0, 0);
    // These find answers repeated on several threads, lost by looking ahead and missed by `bb,hier`, and a stall under
    // `#heuristic`.
    let known = [1202, 1594, 3035, 21085];
    for seed in seeds(12).chain(known.into_iter().filter(|_| std::env::var_os("SEEDS").is_none())) {
        let counts = check_seed(seed);
        compared += counts.0;
        satisfiable += counts.1;
    }
    println!("{compared} shots were compared, of which {satisfiable} had an answer");
    assert!(3 * satisfiable > compared);
}
