//! clingo's total order of terms.

use std::cmp::Ordering;

use super::symbols::Content;
use super::{Kind, Symbols, Value};

impl Symbols {
    /// The order of two rows of one width, by their first terms that differ.
    pub fn compare_rows(&self, left: &[Value], right: &[Value]) -> Ordering {
        let differing = left.iter().zip(right).find(|(left, right)| left != right);
        differing.map_or(Ordering::Equal, |(&left, &right)| self.compare(left, right))
    }

    /// Compares two terms: `#inf`, integers, constants, strings, function terms, `#sup`.
    #[inline]
    pub fn compare(&self, left: Value, right: Value) -> Ordering {
        match (left.as_integer(), right.as_integer()) {
            (Some(left), Some(right)) => left.cmp(&right),
            _ => self.compare_terms(left, right),
        }
    }

    /// Equal subterms are equal values, so only the first pair that differs is entered.
    fn compare_terms(&self, mut left: Value, mut right: Value) -> Ordering {
        while left.kind() == Kind::Function && right.kind() == Kind::Function && left != right {
            let (ours, theirs) = (self.parts(left), self.parts(right));
            let sign = |name| ours[0] != theirs[0] && self.sort_key(name)[0] == 1;
            let shapes = (sign(ours[0]), ours.len()).cmp(&(sign(theirs[0]), theirs.len()));
            match ours.iter().zip(&theirs).find(|(ours, theirs)| ours != theirs) {
                Some((&ours, &theirs)) if shapes.is_eq() => (left, right) = (ours, theirs),
                _ => return shapes,
            }
        }
        rank(left).cmp(&rank(right)).then_with(|| match left.kind() {
            Kind::Constant | Kind::String if left != right => {
                self.sort_key(left).cmp(&self.sort_key(right)).then_with(|| self.compare_texts(left, right))
            }
            _ => left.cmp(&right),
        })
    }

    fn compare_texts(&self, left: Value, right: Value) -> Ordering {
        self.read(left, |ours| {
            self.read(right, |theirs| match (ours, theirs) {
                (Content::Text { text, negative }, Content::Text { text: other, negative: sign }) => {
                    (negative, text).cmp(&(sign, other))
                }
                _ => Ordering::Equal,
            })
        })
    }
}

fn rank(value: Value) -> u8 {
    match value.kind() {
        Kind::Special if value == Value::INFIMUM => 0,
        Kind::Integer => 1,
        Kind::Constant => 2,
        Kind::String => 3,
        Kind::Function => 4,
        Kind::Special => 5,
    }
}
