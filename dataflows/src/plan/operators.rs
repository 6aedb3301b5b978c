//! What the operators of the language compute.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::values::{Symbols, Value};

/// Why an operation has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoResult {
    /// The operands do not suit it. The instance is dropped.
    Undefined,
    /// The result is outside the range of integers. The shot is refused.
    Overflow,
}

/// An operator with one operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum UnaryOperator {
    /// `-X`, for integers, constants and function terms.
    Minus,
    /// `~X`
    Complement,
    /// `|X|`
    Absolute,
}

impl UnaryOperator {
    /// The result for this operand.
    pub fn apply(self, operand: Value, symbols: &Symbols) -> Result<Value, NoResult> {
        let result = match (self, operand.as_integer()) {
            (Self::Minus, None) => return symbols.negate(operand).ok_or(NoResult::Undefined),
            (_, None) => return Err(NoResult::Undefined),
            (Self::Minus, Some(number)) => -number,
            (Self::Complement, Some(number)) => !number,
            (Self::Absolute, Some(number)) => number.abs(),
        };
        Value::integer(result).ok_or(NoResult::Overflow)
    }
}

/// An operator on two integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BinaryOperator {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`, which rounds towards zero.
    Divide,
    /// `\`, which has the sign of the dividend.
    Remainder,
    /// `**`, which is 0 for a negative exponent.
    Power,
    /// `&`
    And,
    /// `?`
    Or,
    /// `^`
    Xor,
}

impl BinaryOperator {
    /// If one side is a constant integer, and the result is `factor * side + offset` for the other side: which of the two
    /// that is, the factor and the offset. Such a term can be solved for that side.
    pub fn linear(self, constants: [Option<i64>; 2]) -> Option<(usize, i64, i64)> {
        let (side, constant) = match constants {
            [None, Some(constant)] => (0, constant),
            [Some(constant), None] => (1, constant),
            _ => return None,
        };
        match self {
            Self::Add => Some((side, 1, constant)),
            Self::Subtract if side == 0 => Some((side, 1, -constant)),
            Self::Subtract => Some((side, -1, constant)),
            Self::Multiply if constant != 0 => Some((side, constant, 0)),
            _ => None,
        }
    }

    /// The result for these operands.
    #[inline]
    pub fn apply(self, left: Value, right: Value) -> Result<Value, NoResult> {
        let (Some(left), Some(right)) = (left.as_integer(), right.as_integer()) else {
            return Err(NoResult::Undefined);
        };
        let result = match self {
            Self::Add => Some(left + right),
            Self::Subtract => Some(left - right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide | Self::Remainder if right == 0 => return Err(NoResult::Undefined),
            Self::Divide => Some(left / right),
            Self::Remainder => Some(left % right),
            Self::Power if right < 0 && left == 0 => return Err(NoResult::Undefined),
            Self::Power if right < 0 => Some(0),
            // Past 64, only the exponent's parity matters to the bases that do not overflow.
            Self::Power => left.checked_pow(right.min(64 + right % 2) as u32),
            Self::And => Some(left & right),
            Self::Or => Some(left | right),
            Self::Xor => Some(left ^ right),
        };
        result.and_then(Value::integer).ok_or(NoResult::Overflow)
    }
}

/// A relation between two terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparison {
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `=`
    Equal,
    /// `!=`
    Unequal,
    /// `>=`
    AtLeast,
    /// `>`
    Greater,
}

impl Comparison {
    /// Whether it holds between two terms.
    #[inline]
    pub fn holds(self, left: Value, right: Value, symbols: &Symbols) -> bool {
        match self {
            Self::Equal => left == right,
            Self::Unequal => left != right,
            _ => self.accepts(symbols.compare(left, right)),
        }
    }

    /// Whether it holds between terms that are in this order.
    #[inline]
    pub fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Equal => order.is_eq(),
            Self::Unequal => order.is_ne(),
            Self::AtLeast => order.is_ge(),
            Self::Greater => order.is_gt(),
        }
    }

    /// The comparison that holds exactly when this one does not.
    pub fn negated(self) -> Self {
        match self {
            Self::Less => Self::AtLeast,
            Self::AtMost => Self::Greater,
            Self::Equal => Self::Unequal,
            Self::Unequal => Self::Equal,
            Self::AtLeast => Self::Less,
            Self::Greater => Self::AtMost,
        }
    }

    /// The same comparison with its sides exchanged.
    pub fn flipped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::AtLeast => Self::AtMost,
            Self::Greater => Self::Less,
            symmetric => symmetric,
        }
    }
}

/// What is known of an aggregate's guards when only bounds on its value are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Certainty {
    /// Some guard fails for every value within the bounds.
    Never,
    /// It depends on the value.
    Maybe,
    /// Every guard holds for every value within the bounds.
    Always,
}

impl Certainty {
    /// Each guard comes with the order of the least, and of the greatest, value to its term.
    #[inline]
    pub fn of(guards: impl IntoIterator<Item = (Comparison, Ordering, Ordering)>) -> Self {
        let mut certainty = Self::Always;
        for (comparison, least, greatest) in guards {
            let orders = [Ordering::Less, Ordering::Equal, Ordering::Greater];
            let within = || orders.into_iter().filter(|order| (least..=greatest).contains(order));
            if !within().any(|order| comparison.accepts(order)) {
                return Self::Never;
            }
            if !within().all(|order| comparison.accepts(order)) {
                certainty = Self::Maybe;
            }
        }
        certainty
    }
}

/// An aggregate function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    /// `#count`
    Count,
    /// `#sum`
    Sum,
    /// `#sum+`
    SumPositive,
    /// `#min`
    Min,
    /// `#max`
    Max,
    /// `#avg`
    Average,
    /// `#nth`, with its position from the least, or if that is negative from the greatest.
    Nth(i64),
    /// `#percentile`, from 1 to 100.
    Percentile(i64),
}

impl Function {
    /// The value over no element. A statistic has none, and gives [`Value::PADDING`].
    pub fn neutral(self) -> Value {
        match self {
            Self::Min => Value::SUPREMUM,
            Self::Max => Value::INFIMUM,
            Self::Count | Self::Sum | Self::SumPositive => Value::ZERO,
            Self::Average | Self::Nth(_) | Self::Percentile(_) => Value::PADDING,
        }
    }

    /// Whether this is `#min` or `#max`.
    pub fn is_extremum(self) -> bool {
        matches!(self, Self::Min | Self::Max)
    }

    /// Whether its value is the first term of one of its tuples.
    pub fn picks(self) -> bool {
        matches!(self, Self::Min | Self::Max | Self::Nth(_) | Self::Percentile(_))
    }

    /// Whether it ranges over settled atoms only, and may have no value.
    pub fn is_statistic(self) -> bool {
        matches!(self, Self::Average | Self::Nth(_) | Self::Percentile(_))
    }

    /// What a tuple that starts with `first` adds to a count or a sum.
    #[inline]
    pub fn weight(self, first: Value) -> i64 {
        match self {
            Self::Count => 1,
            Self::SumPositive => first.as_integer().unwrap_or(0).max(0),
            _ => first.as_integer().unwrap_or(0),
        }
    }
}

impl std::fmt::Display for Function {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Count => out.write_str("#count"),
            Self::Sum => out.write_str("#sum"),
            Self::SumPositive => out.write_str("#sum+"),
            Self::Min => out.write_str("#min"),
            Self::Max => out.write_str("#max"),
            Self::Average => out.write_str("#avg"),
            Self::Nth(position) => write!(out, "#nth({position})"),
            Self::Percentile(percent) => write!(out, "#percentile({percent})"),
        }
    }
}
