//! Which atoms a window by key is about, and what their key is.

use overground_dataflows::values::{Symbols, Value};
use smallvec::SmallVec;

/// What an argument must be. Variables are numbered in the order in which they first occur.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Value(Value),
    Variable(usize),
    Function(Value, Vec<Shape>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Selection {
    pub arguments: Vec<Shape>,
    /// The variables of the key, in ascending order.
    pub key: Vec<usize>,
}

type Bound = SmallVec<[Value; 8]>;

fn matches(shapes: &[Shape], values: &[Value], bound: &mut Bound, symbols: &Symbols) -> bool {
    shapes.iter().zip(values).all(|(shape, &value)| match shape {
        Shape::Value(wanted) => value == *wanted,
        Shape::Variable(number) if *number < bound.len() => value == bound[*number],
        Shape::Variable(_) => {
            bound.push(value);
            true
        }
        Shape::Function(name, inner) => {
            let parts = symbols.parts(value);
            parts.len() == inner.len() + 1
                && parts[0] == *name
                && crate::term::deeper(|| matches(inner, &parts[1..], bound, symbols))
        }
    })
}

impl Selection {
    /// `None` if the atom with these arguments is not selected.
    #[inline]
    pub fn key_of(&self, row: &[Value], symbols: &Symbols) -> Option<SmallVec<[Value; 4]>> {
        let is_plain = |(position, shape)| matches!(shape, &Shape::Variable(number) if number == position);
        if self.arguments.iter().enumerate().all(is_plain) {
            return Some(self.key.iter().map(|&number| row[number]).collect());
        }
        let mut bound = Bound::new();
        matches(&self.arguments, row, &mut bound, symbols)
            .then(|| self.key.iter().map(|&number| bound[number]).collect())
    }

    /// A text that is the same in every program, such as `(K0,failed,V1)`.
    pub fn spell(&self, symbols: &Symbols) -> String {
        self.spell_all(&self.arguments, symbols)
    }

    fn spell_all(&self, shapes: &[Shape], symbols: &Symbols) -> String {
        let spell = |shape: &Shape| match shape {
            Shape::Value(value) => symbols.spell(*value),
            Shape::Variable(number) => format!("{}{number}", if self.key.contains(number) { 'K' } else { 'V' }),
            Shape::Function(name, inner) => {
                symbols.spell(*name) + &crate::term::deeper(|| self.spell_all(inner, symbols))
            }
        };
        format!("({})", Vec::from_iter(shapes.iter().map(spell)).join(","))
    }
}
