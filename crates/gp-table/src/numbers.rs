//! Numbers as locales write them.
//!
//! Most cells read only one way. Only one to three digits, a point or a comma, and three more
//! digits read two ways, which are a factor of 1,000 apart.

use std::borrow::Cow;

use DecimalMark::{Comma, Point};
use gp_base::Error;
use serde::{Deserialize, Serialize};

use crate::cells::{Cells, TextColumn};
use crate::table::Table;

/// So many cells that show a decimal point settle a column.
const ENOUGH_POINTS: usize = 100;
/// The cells of each other column that are asked about a doubtful one.
const WITNESSES: usize = 1000;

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
        let (sign, rest) = ascii.split_at(usize::from(ascii.starts_with(['-', '+'])));
        let (whole, tail) = rest.split_at(rest.find([self.symbol(), 'e', 'E']).unwrap_or(rest.len()));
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
    mark: DecimalMark,
    /// Whether the other mark parted thousands.
    is_grouped: bool,
}

impl NumberStyle {
    /// The style of a column that was read with `mark`, unless it has neither a point nor a comma.
    pub(crate) fn of(column: &TextColumn, mark: DecimalMark) -> Option<Self> {
        let has = |own: DecimalMark| {
            column.contains(own.symbol()) && column.present().any(|(_, cell)| cell.contains(own.symbol()))
        };
        let is_grouped = has(mark.other());
        (is_grouped || has(mark)).then_some(Self { mark, is_grouped })
    }
}

/// What the cells of a column show of its decimal mark.
#[derive(Default)]
struct Survey {
    points: usize,
    commas: usize,
    /// Whether a cell has a point that can only part thousands.
    groups_by_points: bool,
    has_words: bool,
    /// The first row that reads two ways, and the mark that it has.
    doubt: Option<(usize, DecimalMark)>,
}

impl Survey {
    fn of(column: &TextColumn, most_cells: usize) -> Self {
        let mut survey = Self::default();
        for (row, cell) in column.present().take(most_cells) {
            if cell.bytes().all(|byte| byte.is_ascii_digit()) {
                continue;
            }
            match (Point.parse(cell), Comma.parse(cell)) {
                (Some(_), None) => survey.points += 1,
                (None, Some(_)) => {
                    survey.commas += 1;
                    survey.groups_by_points |= cell.contains('.');
                }
                (Some(one), Some(other)) if one != other => {
                    survey.doubt.get_or_insert((row, if cell.contains([',', '，']) { Comma } else { Point }));
                }
                (Some(_), Some(_)) => {}
                (None, None) => survey.has_words = true,
            }
            if survey.points > survey.commas + ENOUGH_POINTS {
                break;
            }
        }
        survey
    }

    fn mark(&self) -> Option<DecimalMark> {
        (self.points + self.commas > 0).then_some(if self.commas > self.points { Comma } else { Point })
    }
}

impl Table {
    /// The decimal mark of a column: as it was stated, as its own cells show, as the other columns
    /// show, as it was in training, or as goes with the file's delimiter.
    pub(crate) fn decimal_mark_of(
        &self,
        name: &str,
        column: &TextColumn,
        trained: Option<NumberStyle>,
    ) -> Result<DecimalMark, Error> {
        if let Some(stated) = self.decimal_mark {
            return Ok(stated);
        }
        let own = Survey::of(column, usize::MAX);
        let Some((row, written)) = own.doubt else { return Ok(own.mark().unwrap_or(Point)) };
        let trained = trained.filter(|style| style.mark == written || style.is_grouped).map(|style| style.mark);
        // One stray comma must not make thousands of the decimal points in a plain file.
        let may_group =
            written == Comma || self.delimiter == Some(b';') || own.groups_by_points || trained == Some(Comma);
        let settled = match (own.mark().or_else(|| self.common_mark()), trained) {
            (Some(Comma), _) if !may_group => None,
            (Some(shown), Some(trained)) if shown != trained && own.mark().is_none() => None,
            (Some(shown), _) => Some(shown),
            (None, trained) => match (self.delimiter, written) {
                (Some(b','), Point) => Some(Point),
                _ if trained.is_some() => trained,
                (Some(b';'), Comma) => Some(Comma),
                (Some(b';'), Point) => None,
                (Some(b','), Comma) | (_, Point) => Some(Point),
                (_, Comma) => None,
            },
        };
        settled.ok_or_else(|| {
            let problem = format!(
                "the {} in `{}` could mark decimals or thousands, and the table does not settle it; give `--decimal \
                 point` or `--decimal comma` (in Rust, `Table::decimal_mark`)",
                written.name(),
                column.cell(row)
            );
            Error::cell(row, name, problem)
        })
    }

    /// The mark of all the columns of numbers that show one, if they agree.
    fn common_mark(&self) -> Option<DecimalMark> {
        let mut marks = self.columns.iter().filter_map(|(_, cells)| match cells {
            Cells::Text(column) => Some(Survey::of(column, WITNESSES)).filter(|survey| !survey.has_words)?.mark(),
            Cells::Numbers(_) => None,
        });
        marks.next().filter(|&first| marks.all(|mark| mark == first))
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
