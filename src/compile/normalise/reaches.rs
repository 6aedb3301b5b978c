//! The time points that a window stands for, from its words and lengths.

use overground_dataflows::plan::UnaryOperator;

use super::{Normaliser, Scope};
use crate::compile::keeping::LONGEST;
use crate::compile::lookback::{Distances, Occurrences, Reach};
use crate::compile::selection::{Selection, Shape};
use crate::syntax::Diagnostic;
use crate::syntax::ast::{Lengths, Term, TermKind, Window, WindowKind};
use crate::time::divides_day;

/// The variables of a selection so far.
#[derive(Default)]
struct Numbering<'t> {
    /// Their names. `_` and an operation have none.
    names: Vec<Option<&'t str>>,
    key: Vec<usize>,
    /// The user's variables that the key depends on.
    keyed: Vec<&'t str>,
}

fn add_variables<'t>(term: &'t Term, names: &mut Vec<&'t str>) {
    if let TermKind::Variable(name) = &term.kind {
        names.push(name);
    }
    for child in term.children() {
        add_variables(child, names);
    }
}

impl Normaliser<'_> {
    /// The lengths, and whether they are milliseconds. A wrong one is reported, and counts as `least`.
    pub(super) fn lengths(&mut self, lengths: &Lengths, least: i64) -> (Vec<i64>, bool) {
        let mut numbers = Vec::new();
        for (term, unit) in &lengths.lengths {
            let number = self.integer(term).and_then(|number| number.checked_mul(unit.unwrap_or(1)));
            numbers.push(number.filter(|number| (least..=LONGEST).contains(number)).unwrap_or_else(|| {
                let error = Diagnostic::new(term.span, format!("this length must be an integer from {least} to 2^50"));
                self.errors.push(error.help("write a number, or a constant of `#const` or `-c`"));
                least
            }));
        }
        (numbers, lengths.lengths[0].1.is_some())
    }

    /// `arguments` are those of the window's atom.
    pub(super) fn reach(&mut self, window: &Window, arguments: &[Term], scope: &Scope) -> Reach {
        let is_positive = matches!(window.kind, WindowKind::This | WindowKind::Previous | WindowKind::Last);
        let (mut numbers, timed) = self.lengths(&window.lengths, is_positive.into());
        let mut refuse = |message, help| self.errors.push(Diagnostic::new(window.lengths.span, message).help(help));
        let occurrences = match window.kind {
            WindowKind::Range => {
                let range = if let [low, high] = numbers[..] { low..=high } else { 0..=numbers[0] };
                if range.is_empty() {
                    refuse("this window ends before it starts", "give the nearer distance first");
                }
                return Reach::Distances(Distances { ranges: vec![range], timed });
            }
            WindowKind::Set => {
                numbers.sort_unstable();
                let runs = numbers.chunk_by(|left, right| right - left <= 1);
                return Reach::Distances(Distances {
                    ranges: runs.map(|run| run[0]..=run[run.len() - 1]).collect(),
                    timed,
                });
            }
            WindowKind::This | WindowKind::Previous => {
                if !timed || !divides_day(numbers[0]) {
                    refuse(
                        "a period must be a length of time that divides a day",
                        "write one such as `15 min`, `8 h` or `1 d`",
                    );
                }
                // Every key has the same periods, so `per` is only checked.
                self.selection(window, arguments, scope);
                return Reach::Period { length: numbers[0], is_previous: window.kind == WindowKind::Previous };
            }
            WindowKind::Last => {
                if timed {
                    refuse("`last` counts occurrences, and takes no unit", "for a length of time, leave out `last`");
                }
                Occurrences::Last(numbers[0])
            }
            WindowKind::Session => Occurrences::Session { gap: numbers[0], timed },
        };
        let per = window.per.iter().map(|(name, _)| name.clone()).collect();
        Reach::Keyed { occurrences, selection: self.selection(window, arguments, scope), per }
    }

    fn selection(&mut self, window: &Window, arguments: &[Term], scope: &Scope) -> Selection {
        let mut numbering = Numbering::default();
        let arguments = arguments.iter().map(|term| self.shape(term, window, scope, &mut numbering)).collect();
        for (name, span) in window.per.iter().filter(|(name, _)| !numbering.keyed.contains(&name.as_str())) {
            let error = Diagnostic::new(*span, format!("`per` needs `{name}` as an argument of the window's atom"));
            self.errors.push(error.help("write it as in `temp(S,V) in [last 3 per S]`"));
        }
        Selection { arguments, key: numbering.key }
    }

    /// An operation matches any value. It is part of the key if all its variables are, and so is a term that the user
    /// sees as a constant: an interval, or a parameter of the part.
    fn shape<'t>(&mut self, term: &'t Term, window: &Window, scope: &Scope, numbering: &mut Numbering<'t>) -> Shape {
        let (inner, is_negative) = match &term.kind {
            TermKind::Unary(UnaryOperator::Minus, inner) => (&**inner, true),
            _ => (term, false),
        };
        if let TermKind::Function(name, arguments) = &inner.kind
            && !arguments.is_empty()
        {
            let shapes = arguments.iter().map(|term| self.shape(term, window, scope, numbering)).collect();
            return Shape::Function(self.symbols.constant(name, is_negative), shapes);
        }
        let mut variables = Vec::new();
        add_variables(term, &mut variables);
        if variables.is_empty()
            && let Some(value) = self.term(term, &mut scope.clone(), &mut Vec::new()).as_value()
        {
            return Shape::Value(value);
        }
        let name = variables.first().copied().filter(|name| *name != "_" && matches!(term.kind, TermKind::Variable(_)));
        if let Some(number) = numbering.names.iter().position(|known| name.is_some() && *known == name) {
            return Shape::Variable(number);
        }
        if variables.iter().all(|name| window.per.iter().any(|(listed, _)| listed == name)) {
            numbering.key.push(numbering.names.len());
            numbering.keyed.extend(variables);
        }
        numbering.names.push(name);
        Shape::Variable(numbering.names.len() - 1)
    }
}
