//! Numbers with a unit beside them: `1.5 kg`, `12%`, `$3`. The number is taken as it is written, and never converted.

use gp_base::Error;

use crate::cells::{TextColumn, VOTERS, is_missing_number};
use crate::numbers::is_number;

/// What may stand before an amount of money.
const CURRENCIES: [&str; 19] =
    ["$", "€", "£", "¥", "₹", "₩", "₽", "₺", "US$", "R$", "A$", "C$", "USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR"];
/// What a unit after a number may start with, apart from a letter.
const SYMBOLS: &str = "%‰％°℃$€£¥₹₩₽₺";
/// The bytes of a unit. Anything longer is a sentence.
const LONGEST: usize = 24;

pub(crate) struct Quantity {
    pub number: String,
    pub unit: String,
}

impl Quantity {
    pub fn parse(cell: &str) -> Option<Self> {
        let unsigned = cell.strip_prefix(['-', '+', '−']).unwrap_or(cell);
        let currency = CURRENCIES.into_iter().find(|symbol| unsigned.starts_with(symbol)).unwrap_or_default();
        let (sign, remainder) = (&cell[..cell.len() - unsigned.len()], unsigned[currency.len()..].trim_start());
        let starts_unit = |&(index, c): &(usize, char)| match c {
            'e' | 'E' => {
                !remainder[index + 1..].trim_start_matches(['-', '+']).starts_with(|c: char| c.is_ascii_digit())
            }
            '/' => remainder[index + 1..].starts_with(char::is_alphabetic),
            _ => c.is_alphabetic() || SYMBOLS.contains(c),
        };
        let (digits, suffix) =
            remainder.split_at(remainder.char_indices().find(starts_unit).map_or(remainder.len(), |found| found.0));
        if currency.is_empty() && suffix.is_empty() || suffix.len() > LONGEST {
            return None;
        }
        // `007A` is a code, and `1.30 pm` a time.
        let is_code = matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..]) && suffix.starts_with(char::is_alphabetic);
        let is_time = ["am", "pm"].iter().any(|half| half.eq_ignore_ascii_case(suffix));
        let number = format!("{sign}{}", digits.trim_end());
        (is_number(&number) && !is_code && !is_time).then(|| Self { number, unit: format!("{currency}{suffix}") })
    }
}

/// Whether a cell is a number with a unit.
pub fn is_quantity(cell: &str) -> bool {
    Quantity::parse(cell).is_some()
}

/// `day` and `days` are one unit, but `m` and `ms` are two.
fn singular(unit: &str) -> &str {
    unit.strip_suffix('s').filter(|stem| stem.len() > 1).unwrap_or(unit)
}

/// Nothing is the same in any unit, so it is often written without one.
fn is_zero(cell: &str) -> bool {
    cell.bytes().all(|byte| b"0.,".contains(&byte))
}

/// The first unit in a column whose cells mostly have one.
pub(crate) fn unit_of(column: &TextColumn) -> Option<String> {
    let voters = column.present().filter(|(_, cell)| !is_zero(cell)).take(VOTERS);
    let mut quantities = voters.clone().filter_map(|(_, cell)| Quantity::parse(cell));
    let first = quantities.next()?;
    (2 * (1 + quantities.count()) > voters.count()).then_some(first.unit)
}

/// The column without its `unit`. If that `is_trained`, a later table may leave it out, except from a percentage, which
/// could then be a fraction.
pub(crate) fn without_unit(name: &str, column: &TextColumn, unit: &str, is_trained: bool) -> Result<TextColumn, Error> {
    let may_be_bare = is_trained && !unit.contains(['%', '‰', '％']);
    let source = if is_trained { "the training data" } else { "other rows" };
    let strip = |(row, cell): (usize, &str)| match Quantity::parse(cell) {
        Some(quantity) if singular(&quantity.unit) == singular(unit) => Ok(quantity.number),
        None if is_missing_number(cell) || is_zero(cell) || may_be_bare && is_number(cell) => Ok(cell.into()),
        _ => Err(Error::cell(row, name, format!("`{cell:.80}` is not a number in `{unit}`, the unit of {source}"))),
    };
    column.iter().enumerate().map(strip).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantity_is_a_number_and_its_unit() {
        let cases = [
            ("1 kg", "1", "kg"),
            ("-2,5\u{a0}°C", "-2,5", "°C"),
            ("1.5e-3eV", "1.5e-3", "eV"),
            ("12.5 %", "12.5", "%"),
            ("-$1,200.50", "-1,200.50", "$"),
            ("EUR -3", "-3", "EUR"),
            ("1 234 m2", "1 234", "m2"),
            ("3/day", "3", "/day"),
        ];
        for (cell, number, unit) in cases {
            assert_eq!(
                Quantity::parse(cell).map(|quantity| (quantity.number, quantity.unit)),
                Some((number.into(), unit.into()))
            );
        }
        for cell in ["5", "1e5", "kg", "$", "p1", "18-24 years", "<5 mg", "65+", "1/2", "007A", "1.30 pm", "inf"] {
            assert!(!is_quantity(cell), "{cell}");
        }
    }
}
