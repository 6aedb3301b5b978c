//! Keeps clasp's options, the user's too, from making an answer wrong.
//!
//! An option that asks for another result is refused. One that only tunes the search is turned down
//! wherever clasp 3.3.9 errs or hangs under it. Both go by the configuration that clasp has made of the
//! options, as they can be abbreviated, or come from a named configuration or a file.

use crate::solver::backends::native::{Call, Control};
use crate::solver::problem::Objective;

/// clasp's options that one of ours replaces.
const REPLACED: [(&str, &str); 8] = [
    ("--models", "-n"),
    ("--enum-mode", "-e"),
    ("--opt-mode", "--opt-mode"),
    ("--project", "--project"),
    ("--parallel-mode", "-t"),
    ("--solve-limit", "--deadline"),
    ("--const", "-c"),
    ("--warn", "-W"),
];

/// The entries of the configuration that a file must leave alone, each with its default and its option.
const RESERVED: [(&str, &str, &str); 4] = [
    ("solve.models", "-1", "--models"),
    ("solve.enum_mode", "auto", "--enum-mode"),
    ("solve.opt_mode", "opt", "--opt-mode"),
    ("solve.project", "no", "--project"),
];

/// The entries under which clasp's models are no answer sets.
const UNSOUND: [(&str, &str); 2] = [("asp.supp_models", "--supp-models"), ("asp.no_ufs_check", "--no-ufs-check")];

/// clasp's default heuristic, with and without regard to `#heuristic`.
pub(super) const DOMAIN: &str = "Domain,92";
pub(super) const UNSTEERED: &str = "Vsids,92";

/// `bb,inc` and `bb,dec` may raise a lower bound one unit at a time, deaf to interrupts. Up to this
/// sum of weights, that takes about a millisecond.
const MOST_UNITS: i64 = 1 << 16;

fn replaced(name: &str) -> Option<String> {
    let (option, ours) = REPLACED.iter().find(|(option, _)| option.starts_with(name))?;
    Some(format!("clasp's option `{option}` cannot be passed on; use Overground's own `{ours}`"))
}

fn check_name(option: &str) -> Result<(), String> {
    let name = option.split('=').next().unwrap_or_default();
    if name.len() < 3 || !name.starts_with("--") {
        return Err(format!("give clasp's option `{option}` in its long form, as in `--clasp=--restarts=L,100`"));
    }
    if "--single-shot".starts_with(name) && name.len() > 4 {
        return Err(
            "clasp's option `--single-shot` cannot be passed on, as no deadline would hold; leave it out".into()
        );
    }
    // Of an abbreviation that fits several options, clasp's own complaint is the better one.
    let is_ambiguous = || Control::new(&[option]).is_err_and(|complaint| complaint.contains("ambiguous"));
    replaced(name).filter(|_| !is_ambiguous()).map_or(Ok(()), Err)
}

/// Checks the user's options for a search on this many threads. The error is ready to print.
pub(crate) fn check_options(options: &[String], threads: usize) -> Result<(), String> {
    if options.is_empty() {
        return Ok(());
    }
    options.iter().try_for_each(|option| check_name(option))?;
    let parallel_mode = format!("--parallel-mode={threads}");
    let arguments: Vec<_> = options.iter().chain([&parallel_mode]).map(String::as_str).collect();
    let control = Control::new(&arguments).map_err(|reason| {
        format!("clasp refuses its options: {}", reason.trim_start_matches("In context '<libclingo>': "))
    })?;
    for (path, option) in UNSOUND {
        if control.is_on(path)? {
            return Err(format!("clasp's option `{option}` cannot be passed on, as its models are no answer sets"));
        }
    }
    for (path, default, option) in RESERVED {
        if control.setting(path)? != default {
            return Err(replaced(option).unwrap_or_default());
        }
    }
    Ok(())
}

/// What a solver will meet that some of clasp's options go wrong on.
#[derive(Default)]
pub(super) struct Hazards {
    /// It has weight rules, or may get some in a later step.
    pub sums: bool,
    /// Our check of minimality judges its assignments.
    pub head_cycles: bool,
    /// It must find more than one answer, or take further steps.
    pub needs_all_models: bool,
    /// The greatest sum of weights on one priority.
    pub heaviest_cost: i64,
    /// Whether several levels are scaled into one sum.
    pub scaled_levels: bool,
    /// How many sums it minimises, one before another.
    pub priorities: usize,
}

impl Hazards {
    pub fn of_costs(objective: &Objective) -> Self {
        let (heaviest_cost, priorities) = (objective.heaviest(), objective.sums.len());
        Self { heaviest_cost, priorities, scaled_levels: objective.is_scaled(), ..Self::default() }
    }
}

/// Turns down what is not safe under the hazards, before the solver gets any rule.
pub(super) fn make_safe(control: &mut Control, hazards: &Hazards) -> Call<()> {
    // Merging equivalent atoms miscounts the sums that they are in.
    if hazards.sums {
        control.configure("asp.eq", "0")?;
    }
    // It loses answers, of programs without sums too.
    if control.is_on("asp.backprop")? {
        control.configure("asp.backprop", "0")?;
    }
    // Translating the choice `{ a } :- not a` crashes.
    match control.setting("asp.trans_ext")?.as_str() {
        "all" => control.configure("asp.trans_ext", "weight")?,
        "choice" => control.configure("asp.trans_ext", "no")?,
        _ => {}
    }
    // With variables eliminated no assignment is total, and with clauses dropped models are lost.
    if (hazards.head_cycles || hazards.needs_all_models) && control.is_on("sat_prepro")? {
        control.configure("sat_prepro", "no")?;
    }
    if hazards.heaviest_cost == 0 {
        return Ok(());
    }
    for solver in 0..control.solvers()? {
        let entry = |name: &str| format!("solver.{solver}.{name}");
        // Cores that are found by looking ahead, or without learning, lose answers or crash.
        if control.is_on(&entry("no_lookback"))? || control.setting(&entry("heuristic"))?.starts_with("unit") {
            control.configure(&entry("no_lookback"), "0")?;
            control.configure(&entry("heuristic"), "Vsids")?;
        }
        if control.is_on(&entry("lookahead"))? {
            control.configure(&entry("lookahead"), "no")?;
        }
        let path = entry("opt_strategy");
        match control.setting(&path)?.as_str() {
            // These never end once a propagator has refuted the whole program, and may lose their bound
            // as they pass from one priority to the next.
            "bb,hier" | "bb,inc" | "bb,dec" if hazards.head_cycles || hazards.priorities > 1 => {
                control.configure(&path, "bb,lin")?;
            }
            "bb,inc" | "bb,dec" if hazards.heaviest_cost > MOST_UNITS => control.configure(&path, "bb,lin")?,
            // Cores that mix the levels can take thousands of times as long as those of one level after another.
            cores if hazards.scaled_levels && cores.starts_with("usc") && !cores.contains("stratify") => {
                control.configure(&path, &format!("{cores},stratify"))?;
            }
            _ => {}
        }
    }
    Ok(())
}

/// Makes each thread follow `#heuristic`, but for one that does not learn, which cannot.
pub(super) fn use_domain_heuristic(control: &mut Control) -> Call<()> {
    for solver in 0..control.solvers()? {
        if !control.is_on(&format!("solver.{solver}.no_lookback"))? {
            control.configure(&format!("solver.{solver}.heuristic"), DOMAIN)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_refused_however_it_is_given() {
        let folder = tempfile::tempdir().unwrap();
        let in_file = |name: &str, options: &str| {
            std::fs::write(folder.path().join(name), format!("[mine]: {options}\n")).unwrap();
            format!("--configuration={}", folder.path().join(name).display())
        };
        for (option, named) in [
            ("--supp-m".into(), "--supp-models"),
            ("--no-ufs-check".into(), "--no-ufs-check"),
            ("--cons=n=3".into(), "`-c`"),
            (in_file("supported", "--supp-models"), "--supp-models"),
            (in_file("brave", "--enum-mode=brave"), "--enum-mode"),
            (in_file("bounded", "--opt-mode=opt,3"), "--opt-mode"),
        ] {
            let complaint = check_options(std::slice::from_ref(&option), 1).unwrap_err();
            assert!(complaint.contains(named), "{option}: {complaint}");
        }
        assert_eq!(check_options(&[in_file("harmless", "--restarts=L,100")], 1), Ok(()));
    }

    #[test]
    fn cores_take_scaled_levels_one_after_another() {
        for strategy in ["usc", "usc,k,4", "usc,one,disjoint", "usc,3", "usc,pmres,stratify"] {
            let mut control = Control::new(&[&format!("--opt-strategy={strategy}")]).unwrap();
            make_safe(&mut control, &Hazards { scaled_levels: true, heaviest_cost: 9, ..Hazards::default() }).unwrap();
            let setting = control.setting("solver.0.opt_strategy").unwrap();
            assert_eq!(setting.matches("stratify").count(), 1, "{strategy}: {setting}");
        }
    }

    #[test]
    fn hazards_turn_down_the_options_of_every_thread() {
        let mut control =
            Control::new(&["--parallel-mode=5", "--backprop", "--sat-prepro=2", "--trans-ext=all"]).unwrap();
        assert_eq!(control.setting("solver.4.opt_strategy").unwrap(), "bb,inc");
        let hazards = Hazards { sums: true, needs_all_models: true, heaviest_cost: 1 << 20, ..Hazards::default() };
        make_safe(&mut control, &hazards).unwrap();
        let paths = ["asp.eq", "asp.trans_ext", "sat_prepro", "solver.4.opt_strategy"];
        assert_eq!(paths.map(|path| control.setting(path).unwrap()), ["0", "weight", "no", "bb,lin"]);
        assert!(!control.is_on("asp.backprop").unwrap());
        let mut control = Control::new(&["--heuristic=Unit", "--lookahead=body"]).unwrap();
        make_safe(&mut control, &hazards).unwrap();
        assert!(control.setting("solver.0.heuristic").unwrap().starts_with("vsids"));
        assert!(!control.is_on("solver.0.lookahead").unwrap());
    }
}
