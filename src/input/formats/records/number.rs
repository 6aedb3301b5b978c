//! Decimal numbers, scaled exactly.

use smallvec::SmallVec;

pub(super) const POINT: char = '.';
pub(super) const COMMA: char = ',';
const SIGNS: [char; 3] = ['-', '+', '\u{2212}'];
/// The characters that separate thousands and never decimals.
const THOUSANDS_SEPARATORS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

/// `digits` times ten to the power of `exponent`.
pub(super) struct Decimal {
    negative: bool,
    /// Without leading zeros.
    digits: SmallVec<[u8; 24]>,
    exponent: i64,
}

/// Whether a text is a plain integer: an optional `-`, and digits without leading zeros.
pub(super) fn is_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    matches!(digits, [b'1'..=b'9', ..] if digits.iter().all(u8::is_ascii_digit)) || text == "0"
}

/// The number, if the text is a positive integer that is too short to be out of any range.
#[inline]
pub(super) fn short_integer(text: &str) -> Option<i64> {
    let digits = Some(text.as_bytes()).filter(|digits| digits.len() <= 18 && matches!(digits, [b'1'..=b'9', ..]))?;
    digits.iter().try_fold(0, |number, digit| digit.is_ascii_digit().then(|| 10 * number + i64::from(digit - b'0')))
}

fn are_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// As `split_once` for an ASCII byte, but several times as fast on a short text.
fn split_at_byte(text: &str, is_it: impl Fn(u8) -> bool) -> Option<(&str, &str)> {
    text.bytes().position(is_it).map(|at| (&text[..at], &text[at + 1..]))
}

fn separators_of(text: &str) -> impl DoubleEndedIterator<Item = char> {
    text.bytes().map(char::from).filter(|&separator| separator == POINT || separator == COMMA)
}

/// Whether digits stand in groups of three with one kind of separator, or in groups of two before the last, as in
/// India.
fn is_grouped(whole: &str) -> bool {
    if !whole.as_bytes().last_chunk::<3>().is_some_and(|last| last.iter().all(u8::is_ascii_digit)) {
        return false;
    }
    let Some(separator) = whole.chars().find(|separator| !separator.is_ascii_digit()) else { return false };
    let groups: SmallVec<[&str; 8]> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    let are_all = |length| first.len() <= length && middle.iter().all(|group| group.len() == length);
    (separator == POINT || separator == COMMA || THOUSANDS_SEPARATORS.contains(&separator))
        && groups.iter().all(|group| are_digits(group))
        && first.starts_with(|digit| digit != '0')
        && last.len() == 3
        && (are_all(3) || are_all(2))
}

fn other(separator: char) -> char {
    if separator == POINT { COMMA } else { POINT }
}

/// What a number shows of its writer's decimal separator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shows {
    Nothing,
    Separator(char),
    /// The number's only separator may be for decimals or for thousands, as in `1,234`.
    Ambiguous(char),
}

pub(super) fn shows(text: &str) -> Shows {
    let mut separators = separators_of(text);
    match (separators.next_back(), separators.next()) {
        (None, _) => Shows::Nothing,
        (Some(last), Some(first)) => Shows::Separator(if first == last { other(last) } else { last }),
        (Some(only), None) if is_grouped(text.strip_prefix(SIGNS).unwrap_or(text)) => Shows::Ambiguous(only),
        (Some(only), None) => Shows::Separator(only),
    }
}

impl Decimal {
    /// Parses a number with at most one point or comma, which is then its decimal separator.
    pub fn plain(text: &str) -> Option<Self> {
        let has_one_separator = matches!(separators_of(text).count(), 0 | 1) && !text.contains(THOUSANDS_SEPARATORS);
        has_one_separator.then(|| Self::parse(text, separators_of(text).next().unwrap_or(POINT)))?
    }

    /// Parses a number with this decimal separator. Any other separator may be for thousands.
    pub fn parse(text: &str, separator: char) -> Option<Self> {
        let negative = text.starts_with(['-', '\u{2212}']);
        let text = text.strip_prefix(SIGNS).unwrap_or(text);
        let (mantissa, exponent) = split_at_byte(text, |byte| byte | 0x20 == b'e')
            .map_or(Some((text, 0)), |(mantissa, exponent)| Some((mantissa, exponent.parse::<i32>().ok()?)))?;
        let (whole, fraction) = split_at_byte(mantissa, |byte| char::from(byte) == separator).unwrap_or((mantissa, ""));
        let is_number =
            (are_digits(whole) || is_grouped(whole)) && are_digits(fraction) && whole.len() + fraction.len() > 0;
        let written = whole.bytes().filter(u8::is_ascii_digit).chain(fraction.bytes());
        let digits = || written.skip_while(|&digit| digit == b'0').map(|digit| digit - b'0').collect();
        is_number.then(|| Self { negative, digits: digits(), exponent: i64::from(exponent) - fraction.len() as i64 })
    }

    pub fn is_whole(&self) -> bool {
        self.digits.iter().rev().take(usize::try_from(-self.exponent).unwrap_or(0)).all(|&digit| digit == 0)
    }

    /// Ten to the power of the number of decimals that were written, which makes the number an integer.
    pub fn factor(&self) -> u64 {
        10_u64.pow((-self.exponent).clamp(0, 18) as u32)
    }

    /// As [`Decimal::times`], where 64 bits hold each step.
    fn small_times(&self, factor: u64, truncates: bool) -> Option<i64> {
        let digits =
            self.digits.iter().try_fold(0_i64, |sum, &digit| sum.checked_mul(10)?.checked_add(digit.into()))?;
        let divisor = 10_i64.checked_pow(u32::try_from(-self.exponent).ok()?)?;
        let half = if truncates { 0 } else { divisor / 2 };
        let product = digits.checked_mul(factor.try_into().ok()?)?.checked_add(half)? / divisor;
        Some(if self.negative { -product } else { product })
    }

    /// The number times a factor, rounded half away from zero, or with `truncates` towards zero. `None` beyond 64 bits.
    pub fn times(mut self, factor: u64, truncates: bool) -> Option<i64> {
        if let Some(product) = self.small_times(factor, truncates) {
            return Some(product);
        }
        let mut carry = 0_u128;
        for digit in self.digits.iter_mut().rev() {
            carry += u128::from(*digit) * u128::from(factor);
            *digit = (carry % 10) as u8;
            carry /= 10;
        }
        while carry > 0 {
            self.digits.insert(0, (carry % 10) as u8);
            carry /= 10;
        }
        if self.digits.is_empty() {
            return Some(0);
        }
        let digit = |place: i64| {
            usize::try_from(place).ok().and_then(|place| self.digits.get(place)).map_or(0, |&digit| i64::from(digit))
        };
        let whole_digits = self.digits.len() as i64 + self.exponent;
        let whole = (0..whole_digits).try_fold(0_i64, |sum, place| sum.checked_mul(10)?.checked_add(digit(place)))?;
        let rounded = whole.checked_add(i64::from(!truncates && digit(whole_digits) >= 5))?;
        Some(if self.negative { -rounded } else { rounded })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_product_is_exact_and_rounds_half_away_from_zero() {
        let cases = [
            ("21.45", 10, 215),
            ("-21,45", 10, -215),
            ("1.005", 100, 101),
            ("0.0049999999999999999999999", 100, 0),
            (".5", 1, 1),
            ("007", 3, 21),
            ("1.5e3", 10, 15_000),
            ("5E-9", 1, 0),
            ("0e999999999", 1, 0),
            ("0.1666666666666666666666667", 3, 1),
        ];
        for (text, factor, product) in cases {
            assert_eq!(Decimal::plain(text).unwrap().times(factor, false), Some(product), "{text}");
        }
        assert_eq!(Decimal::plain("1e999999999").unwrap().times(1, false), None);
        assert!(["", ".", "1.2.3", "1e", "NaN", "1 000"].iter().all(|text| Decimal::plain(text).is_none()));
    }

    #[test]
    fn thousands_must_stand_in_groups() {
        for (text, tenths) in [
            ("1,234.5", 12_345),
            ("-1.234.567", -12_345_670),
            ("1 234,5", 12_345),
            ("12,34,567", 12_345_670),
            ("1'000.0", 10_000),
        ] {
            let Shows::Separator(separator) = shows(text) else { panic!("{text}") };
            assert_eq!(
                Decimal::parse(text, separator).and_then(|number| number.times(10, false)),
                Some(tenths),
                "{text}"
            );
        }
        assert!(
            ["1,23.5", "1234,567.0", "0,123.5", "1,234,56", "1 234,567.8"]
                .iter()
                .all(|text| Decimal::parse(text, POINT).is_none())
        );
        assert_eq!(
            ["1,234", "0,234", "1234,567"].map(shows),
            [Shows::Ambiguous(COMMA), Shows::Separator(COMMA), Shows::Separator(COMMA)]
        );
    }
}
