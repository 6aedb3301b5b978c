//! Decimal numbers, scaled exactly.

/// `digits` times ten to the power of `exponent`.
pub(super) struct Decimal {
    negative: bool,
    /// Without leading zeros.
    digits: Vec<u8>,
    exponent: i64,
}

/// The integer that a text is written as: digits without leading zeros, after `-` at most.
pub(super) fn is_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    matches!(digits, [b'1'..=b'9', ..] if digits.iter().all(u8::is_ascii_digit)) || text == "0"
}

impl Decimal {
    /// `marks` are the decimal marks that it may have.
    pub fn parse(text: &str, marks: &[char]) -> Option<Self> {
        let negative = text.starts_with(['-', '\u{2212}']);
        let text = text.strip_prefix(['-', '+', '\u{2212}']).unwrap_or(text);
        let (mantissa, exponent) = text
            .split_once(['e', 'E'])
            .map_or(Some((text, 0)), |(mantissa, exponent)| Some((mantissa, exponent.parse::<i32>().ok()?)))?;
        let (whole, fraction) = mantissa.split_once(marks).unwrap_or((mantissa, ""));
        let written = || whole.bytes().chain(fraction.bytes());
        let is_number = written().next().is_some() && written().all(|byte| byte.is_ascii_digit());
        let digits = || written().skip_while(|&digit| digit == b'0').map(|digit| digit - b'0').collect();
        is_number.then(|| Self { negative, digits: digits(), exponent: i64::from(exponent) - fraction.len() as i64 })
    }

    /// The least power of ten that makes it an integer, and at least 10 if it was written with a fraction.
    pub fn factor(&self) -> u64 {
        10_u64.pow((-self.exponent).clamp(0, 18) as u32)
    }

    /// It times a factor, rounded half away from zero, or with `truncates` towards zero. `None` beyond 64 bits.
    pub fn times(mut self, factor: u64, truncates: bool) -> Option<i64> {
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
            assert_eq!(Decimal::parse(text, &['.', ',']).unwrap().times(factor, false), Some(product), "{text}");
        }
        assert_eq!(Decimal::parse("1e999999999", &['.']).unwrap().times(1, false), None);
        assert!(
            ["", ".", "1.2.3", "1,5", "1e", "NaN", "1 000"].iter().all(|text| Decimal::parse(text, &['.']).is_none())
        );
    }
}
