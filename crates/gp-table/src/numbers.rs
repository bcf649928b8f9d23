//! Numbers as locales write them.
//!
//! Most cells read only one way. Only one to three digits, a point or a comma, and three more
//! digits read two ways, which are a factor of 1,000 apart.

use std::borrow::Cow;

use DecimalMark::{Comma, Point};
use serde::{Deserialize, Serialize};

use crate::cells::TextColumn;

/// What parts the whole number from the fraction. The other mark, a space or an apostrophe may part thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DecimalMark {
    /// As in `1,234.5`.
    Point,
    /// As in `1.234,5`.
    Comma,
}

impl DecimalMark {
    pub(crate) fn symbol(self) -> char {
        if self == Point { '.' } else { ',' }
    }

    pub(crate) fn other(self) -> Self {
        if self == Point { Comma } else { Point }
    }

    pub(crate) fn name(self) -> &'static str {
        if self == Point { "point" } else { "comma" }
    }

    pub(crate) fn parse(self, cell: &str) -> Option<f64> {
        let as_written = if self == Point { cell.parse().ok() } else { None };
        as_written.or_else(|| self.respell(cell)?.parse().ok())
    }

    /// The cell in ASCII, with a decimal point and no thousands separators. It may still be no number.
    pub(crate) fn respell(self, cell: &str) -> Option<String> {
        let ascii: String = cell.chars().map(to_ascii).collect();
        let (sign, remainder) = ascii.split_at(usize::from(ascii.starts_with(['-', '+'])));
        let (whole, tail) = remainder.split_at(remainder.find([self.symbol(), 'e', 'E']).unwrap_or(remainder.len()));
        Some(format!("{sign}{}{}", ungrouped(whole)?, tail.replacen(self.symbol(), ".", 1)))
    }
}

/// Unicode's compatibility forms would go too far, and make 22 of 2².
fn to_ascii(c: char) -> char {
    match c {
        '−' | '–' => '-',
        '’' => '\'',
        '！'..='～' => char::from((u32::from(c) - 0xFEE0) as u8),
        _ if c.is_whitespace() => ' ',
        _ => c,
    }
}

/// The digits of a whole number, which may come in threes, or in India's twos and a last three.
fn ungrouped(whole: &str) -> Option<Cow<'_, str>> {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else { return Some(whole.into()) };
    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return None };
    let are_all = |length: usize| middle.iter().all(|group| group.len() == length) && first.len() <= length;
    let is_regular = ".,' ".contains(separator)
        && first.starts_with(|c| ('1'..='9').contains(&c))
        && last.len() == 3
        && (are_all(3) || separator == ',' && are_all(2));
    let digits = groups.concat();
    (is_regular && digits.bytes().all(|byte| byte.is_ascii_digit())).then_some(digits.into())
}

/// Whether a cell is a number in any locale.
pub fn is_number(cell: &str) -> bool {
    Point.parse(cell).or_else(|| Comma.parse(cell)).is_some()
}

/// How a column's numbers were written.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct NumberStyle {
    pub(crate) mark: DecimalMark,
    /// Whether the other mark parted thousands.
    pub(crate) is_grouped: bool,
}

impl NumberStyle {
    /// The style of a column that was read with `mark`, unless it has neither a point nor a comma.
    pub(crate) fn of(column: &TextColumn, mark: DecimalMark) -> Option<Self> {
        let has = |candidate: DecimalMark| {
            column.contains(candidate.symbol()) && column.present().any(|(_, cell)| cell.contains(candidate.symbol()))
        };
        let is_grouped = has(mark.other());
        (is_grouped || has(mark)).then_some(Self { mark, is_grouped })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_reads_under_each_mark_that_could_have_written_it() {
        let cases = [
            ("1.234", Some(1.234), Some(1234.0)),
            ("-1,234", Some(-1234.0), Some(-1.234)),
            ("0,234", None, Some(0.234)),
            ("1234,567", None, Some(1234.567)),
            ("1,234.5", Some(1234.5), None),
            ("12,34,567.5", Some(1_234_567.5), None),
            ("1.234.567,5", None, Some(1_234_567.5)),
            ("−1\u{202f}234,5", None, Some(-1234.5)),
            ("1’234.5", Some(1234.5), None),
            ("1,5E-03", None, Some(0.0015)),
            ("１２.５", Some(12.5), None),
            ("1,23,4", None, None),
            ("1 23", None, None),
            ("1,234 567", None, None),
            ("2²", None, None),
            (",", None, None),
        ];
        for (cell, by_point, by_comma) in cases {
            assert_eq!((Point.parse(cell), Comma.parse(cell)), (by_point, by_comma), "{cell}");
        }
    }
}
