//! Random programs in the whole language. They are small, and their grounding ends.

use fastrand::Rng;

use super::pick;

/// From the bottom: only the first [`BASE`] have no rules. Each with its arity.
pub const PREDICATES: [(&str, usize); 11] =
    [("b", 1), ("c", 1), ("e", 2), ("f", 0), ("p", 1), ("s", 0), ("q", 1), ("-q", 1), ("r", 2), ("t", 0), ("u", 1)];
const BASE: usize = 4;
const VALUES: [&str; 16] = ["0", "0", "1", "1", "1", "1", "2", "2", "2", "2", "3", "-1", "a", "-a", "g(1)", "(1,2)"];
const RARE_VALUES: [&str; 8] = ["\"s\"", "#inf", "#sup", "g(a)", "k", "()", "-g(2)", "(2,)"];
const COMPARISONS: [&str; 6] = ["<", "<=", "=", "!=", ">=", ">"];
const FUNCTIONS: [&str; 7] = ["#count", "#count", "#sum", "#sum", "#sum+", "#min", "#max"];

type Bound = Vec<String>;

pub struct Generator<'a> {
    rng: &'a mut Rng,
    /// Whether negation, aggregates and conditions only read lower predicates, which keeps them settled.
    stratified: bool,
    /// One in how many rules guesses.
    guessing: u8,
    /// The position of the rule's head predicate.
    level: usize,
    variables: usize,
}

impl<'a> Generator<'a> {
    pub fn new(rng: &'a mut Rng) -> Self {
        Self { stratified: rng.bool(), guessing: pick(rng, &[2, 3, 3, 5, 30]), rng, level: 0, variables: 0 }
    }

    fn one_in(&mut self, odds: u8) -> bool {
        self.rng.u8(..odds) == 0
    }

    fn several(&mut self, counts: &[usize], separator: &str, mut item: impl FnMut(&mut Self) -> String) -> String {
        (0..pick(self.rng, counts)).map(|_| item(self)).collect::<Vec<_>>().join(separator)
    }

    fn value(&mut self) -> String {
        if self.one_in(25) { pick(self.rng, &RARE_VALUES) } else { pick(self.rng, &VALUES) }.into()
    }

    fn simple(&mut self, bound: &Bound) -> String {
        if bound.is_empty() || self.one_in(5) { self.value() } else { bound[self.rng.usize(..bound.len())].clone() }
    }

    fn arithmetic(&mut self, bound: &Bound) -> String {
        let (left, right) = (self.simple(bound), self.simple(bound));
        match self.rng.u8(..12) {
            0 => format!("|{left}|"),
            1 => format!("-({left})"),
            2 => format!("~({left})"),
            3 => format!("({left})**{}", self.rng.i8(-1..3)),
            _ => format!("({left}){}({right})", pick(self.rng, &["+", "+", "-", "-", "*", "/", "\\", "&", "?", "^"])),
        }
    }

    /// In a head, it stays within a few values, so that every recursion ends.
    fn term(&mut self, bound: &Bound, in_head: bool) -> String {
        match self.rng.u8(..28) {
            0..=2 if in_head => format!("({})\\3", self.arithmetic(bound)),
            0..=2 => self.arithmetic(bound),
            3 => format!("({};{})", self.simple(bound), self.simple(bound)),
            4 => format!("{}..{}", self.rng.i8(0..3), self.rng.i8(0..3)),
            5 => format!("{}..({})\\3", self.rng.i8(0..2), self.simple(bound)),
            6 if !in_head => format!("g({})", self.simple(bound)),
            _ => self.simple(bound),
        }
    }

    fn fresh(&mut self, bound: &mut Bound) -> String {
        self.variables += 1;
        // Few names, so that local variables of different elements share them.
        let name =
            (0..).map(|index| format!("X{}", (self.variables + index) % 7)).take(7).find(|name| !bound.contains(name));
        bound.extend(name.clone());
        name.unwrap_or_else(|| "_".into())
    }

    fn atom(&mut self, (name, arity): (&str, usize), mut argument: impl FnMut(&mut Self) -> String) -> String {
        if arity == 0 { name.into() } else { format!("{name}({})", self.several(&[arity], ",", &mut argument)) }
    }

    fn readable(&mut self, monotone: bool) -> (&'static str, usize) {
        let end =
            if self.stratified { (self.level + usize::from(monotone)).min(PREDICATES.len()) } else { PREDICATES.len() };
        PREDICATES[if self.one_in(3) { self.rng.usize(..BASE) } else { self.rng.usize(..end) }]
    }

    fn binder(&mut self, bound: &mut Bound, monotone: bool) -> String {
        let (predicate, before) = (self.readable(monotone), bound.clone());
        self.atom(predicate, |this| match this.rng.u8(..24) {
            0..=1 => "_".into(),
            2 => format!("g({})", this.fresh(bound)),
            3 => format!("({},{})", this.fresh(bound), this.fresh(bound)),
            // Solving for a variable invents values, which must not feed a recursion.
            4 if PREDICATES[..BASE].contains(&predicate) => {
                pick(this.rng, &["V+1", "2*V", "1-V", "-V", "2*V-1"]).replace('V', &this.fresh(bound))
            }
            5..=11 if !before.is_empty() => this.term(&before, false),
            12 => this.term(&before, false),
            _ => this.fresh(bound),
        })
    }

    fn test(&mut self, bound: &Bound) -> String {
        let sign = pick(self.rng, &["not ", "not ", "not ", "not not ", ""]);
        let comparison = |this: &mut Self| format!(" {} {}", pick(this.rng, &COMPARISONS), this.term(bound, false));
        match self.rng.u8(..24) {
            0 => format!("{sign}{}", pick(self.rng, &["#true", "#false"])),
            // clingo takes a negated chain for true if a term of it can be seen to be undefined.
            1 if sign == "not " => {
                let separator = format!(" {} ", pick(self.rng, &COMPARISONS));
                format!("not {}", self.several(&[2, 3], &separator, |this| this.simple(bound)))
            }
            1 => format!("{sign}{}{}", self.term(bound, false), self.several(&[1, 2], "", comparison)),
            2..=7 => format!("{}{}", self.term(bound, false), comparison(self)),
            _ => {
                let predicate = self.readable(false);
                let wild = !predicate.0.starts_with('-');
                format!(
                    "{sign}{}",
                    self.atom(predicate, |this| if wild && this.one_in(7) {
                        "_".into()
                    } else {
                        this.term(bound, false)
                    })
                )
            }
        }
    }

    fn equation(&mut self, bound: &mut Bound) -> String {
        let term = self.term(bound, true);
        let variable = self.fresh(bound);
        match self.rng.u8(..6) {
            0 => format!("0 <= {variable} < {}", self.rng.u8(1..4)),
            1 => format!("{term} = {variable}"),
            2 => format!("({variable},1) = ({term},1)"),
            _ => format!("{variable} = {term}"),
        }
    }

    fn literals(&mut self, bound: &mut Bound, binders: &[usize], monotone: bool) -> Vec<String> {
        let mut literals: Vec<_> = (0..pick(self.rng, binders)).map(|_| self.binder(bound, monotone)).collect();
        if self.one_in(8) {
            literals.push(self.equation(bound));
        }
        literals.extend((0..pick(self.rng, &[0, 0, 0, 1, 1, 2])).map(|_| self.test(bound)));
        self.rng.shuffle(&mut literals);
        literals
    }

    /// `: literals`, or nothing, with the variables that are then bound.
    fn condition(&mut self, bound: &Bound, binders: &[usize]) -> (String, Bound) {
        let mut bound = bound.clone();
        let literals = self.literals(&mut bound, binders, false);
        (if literals.is_empty() { String::new() } else { format!(" : {}", literals.join(", ")) }, bound)
    }

    fn guarded(&mut self, aggregate: &str, bound: &Bound) -> String {
        let guard = |this: &mut Self| (this.term(bound, false), pick(this.rng, &COMPARISONS));
        let ((left, first), (right, second)) = (guard(self), guard(self));
        match self.rng.u8(..8) {
            0 => format!("{left} {first} {aggregate} {second} {right}"),
            1 => format!("{left} {aggregate} {right}"),
            2 | 3 => format!("{left} {first} {aggregate}"),
            _ => format!("{aggregate} {second} {right}"),
        }
    }

    fn tuple(&mut self, bound: &Bound) -> String {
        self.several(&[1, 1, 2], ",", |this| {
            if this.one_in(6) { this.rng.i8(-2..3).to_string() } else { this.term(bound, false) }
        })
    }

    fn body_aggregate(&mut self, bound: &Bound) -> String {
        let function = if self.one_in(5) { "" } else { pick(self.rng, &FUNCTIONS) };
        let elements = self.several(&[0, 1, 1, 1, 1, 2, 2, 3], "; ", |this| {
            let (condition, mut local) =
                this.condition(bound, if function.is_empty() { &[0, 0, 1] } else { &[1, 1, 1, 2] });
            match function {
                "" if this.one_in(3) => this.test(&local) + &condition,
                "" => this.binder(&mut local, false) + &condition,
                _ => this.tuple(&local) + &condition,
            }
        });
        format!("{function} {{ {elements} }}")
    }

    fn body(&mut self, bound: &mut Bound) -> String {
        let mut items = self.literals(bound, &[0, 1, 1, 1, 2, 2, 3], true);
        for _ in 0..pick(self.rng, &[0, 0, 0, 0, 1, 1, 1, 2]) {
            items.push(match self.rng.u8(..7) {
                0 | 1 => {
                    let (condition, mut local) = self.condition(bound, &[1, 1, 2]);
                    (if self.one_in(2) { self.test(&local) } else { self.binder(&mut local, false) }) + &condition
                }
                2 => {
                    // The name is new, so that the aggregate cannot depend on its own value.
                    let (aggregate, value) = (self.body_aggregate(bound), format!("N{}", bound.len()));
                    bound.push(value.clone());
                    format!("{value} = {aggregate}; not 3 < {value} < a; not #inf < {value} < -2")
                }
                _ => {
                    let aggregate = self.body_aggregate(bound);
                    format!("{}{}", pick(self.rng, &["", "", "", "not ", "not not "]), self.guarded(&aggregate, bound))
                }
            });
        }
        if items.is_empty() { "#true".into() } else { items.join("; ") }
    }

    fn head_literal(&mut self, bound: &Bound) -> String {
        if self.one_in(14) {
            let test = self.test(bound).replace('_', "1");
            return if test.starts_with("not ") || test.contains(' ') { test } else { format!("not {test}") };
        }
        let other = self.rng.usize(self.level..PREDICATES.len());
        let level = if self.one_in(2) { self.level } else { other };
        self.atom(PREDICATES[level], |this| this.term(bound, true))
    }

    fn head(&mut self, bound: &Bound) -> String {
        if !self.one_in(self.guessing) {
            return if self.one_in(20) {
                self.head_literal(bound)
            } else {
                self.atom(PREDICATES[self.level], |this| this.term(bound, true))
            };
        }
        let (form, function) = (self.rng.u8(..9), pick(self.rng, &FUNCTIONS));
        let elements = self.several(if form < 3 { &[2, 2, 3] } else { &[1, 1, 2, 3] }, "; ", |this| {
            let (condition, local) = if form < 2 || this.one_in(2) {
                (String::new(), bound.clone())
            } else {
                this.condition(bound, &[1, 1, 2])
            };
            let tuple = match (form, function) {
                // In a head, clingo lets a negative weight count towards `#sum+`.
                (8, "#sum+") => format!("|{}|,{} : ", this.term(&local, false), this.tuple(&local)),
                (8, _) => this.tuple(&local) + " : ",
                _ => String::new(),
            };
            format!("{tuple}{}{condition}", this.head_literal(&local))
        });
        match form {
            0..=2 => elements,
            3..=5 => format!("{{ {elements} }}"),
            _ => self.guarded(&format!("{} {{ {elements} }}", if form == 8 { function } else { "" }), bound),
        }
    }

    fn statement(&mut self) -> String {
        let (form, mut bound) = (self.rng.u8(..40), Bound::new());
        self.level = if form < 12 { PREDICATES.len() } else { self.rng.usize(BASE..PREDICATES.len()) };
        let body = self.body(&mut bound);
        let cost = |this: &mut Self, bound: &Bound| {
            format!("{}@{},{}", this.rng.i8(-2..4), this.rng.i8(-1..2), this.tuple(bound))
        };
        let derived = PREDICATES[self.rng.usize(BASE..PREDICATES.len())];
        let about = self.atom(derived, |this| this.term(&bound, true));
        match form {
            0..=2 if body != "#true" => format!(":- {body}."),
            0..=4 => format!(":~ {body}. [{}]", cost(self, &bound)),
            5 => format!(":~ {body}. [{}@{}]", self.term(&bound, false), self.term(&bound, false)),
            6 => {
                let elements = self.several(&[1, 2], "; ", |this| {
                    let (condition, local) = this.condition(&Bound::new(), &[1, 2]);
                    format!("{}@{},{}{condition}", this.term(&local, false), this.rng.u8(..2), this.tuple(&local))
                });
                format!("{} {{ {elements} }}.", pick(self.rng, &["#minimize", "#maximize"]))
            }
            7 => format!("#show h({}) : {body}.", self.term(&bound, false)),
            8 => format!("#show {} : {body}.", self.term(&bound, false)),
            9 => format!("#edge ({},{}) : {body}.", self.term(&bound, false), self.term(&bound, false)),
            10 => match self.rng.u8(..4) {
                0 => format!("#external {about} : {body}."),
                1 => format!("#project {about} : {body}."),
                _ => format!(
                    "#heuristic {about} : {body}. [{},{}]",
                    self.term(&bound, false),
                    pick(self.rng, &["true", "sign", "level"])
                ),
            },
            11 => pick(
                self.rng,
                &[
                    "#show p/1.",
                    "#show -q/1. #show r/2.",
                    "#defined z/1.",
                    "%* a %* nested *% comment *%",
                    "#program base.",
                    "#external f. [free]",
                ],
            )
            .into(),
            _ => format!("{} :- {body}.", self.head(&bound)),
        }
    }

    pub fn program(&mut self) -> String {
        let constant = if self.one_in(4) { "#const k = 1+1.\n" } else { "" };
        format!("{constant}{}\n", self.several(&[2, 3, 4, 5, 6, 8], "\n", Self::statement))
    }

    /// Atoms that rules may derive, and that a question may name.
    pub fn possible_atoms(&mut self) -> Vec<String> {
        let mut atom = |_| {
            let first = if self.one_in(5) { 0 } else { BASE };
            let predicate = PREDICATES[self.rng.usize(first..PREDICATES.len())];
            self.atom(predicate, Self::value)
        };
        (0..12).map(&mut atom).collect()
    }

    /// Facts that shots may state, mostly of predicates without rules.
    pub fn facts(&mut self) -> Vec<String> {
        let mut facts: Vec<_> = (0..16)
            .map(|_| {
                let end = if self.one_in(4) { PREDICATES.len() } else { BASE };
                let predicate = if self.one_in(40) {
                    pick(self.rng, &[("-p", 1), ("z", 1), ("-z", 1), ("c", 2)])
                } else {
                    PREDICATES[self.rng.usize(..end)]
                };
                self.atom(predicate, Self::value)
            })
            .collect();
        facts.sort();
        facts.dedup();
        facts
    }
}
