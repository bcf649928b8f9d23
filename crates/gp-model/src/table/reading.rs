//! A column as the numbers or the labels that a model asks for.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::cells::{Cells, TextColumn, is_missing, is_missing_number, is_value, truth_value};
use super::dates::{DateColumn, holds_dates};
use super::numbers::NumberStyle;
use super::{DateOrder, DecimalMark, Table, date_text};
use crate::Error;

/// What a column held, and how that was written where there is a choice.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Spelling {
    Numbers(Option<NumberStyle>),
    Dates(Option<DateOrder>),
    Times,
    Words,
}

impl Spelling {
    fn noun(self) -> &'static str {
        match self {
            Self::Numbers(_) => "numbers",
            Self::Dates(_) => "dates",
            Self::Times => "times of day",
            Self::Words => "words",
        }
    }
}

/// How a column was read in training, which settles what a later table leaves open.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Precedent {
    pub spelling: Spelling,
    /// Whether only its exact name told it from another column.
    has_namesake: bool,
}

fn style_of(precedent: Option<Precedent>) -> Option<NumberStyle> {
    if let Spelling::Numbers(style) = precedent?.spelling { style } else { None }
}

fn order_of(precedent: Option<Precedent>) -> Option<DateOrder> {
    if let Spelling::Dates(order) = precedent?.spelling { order } else { None }
}

impl Table {
    fn cells(&self, name: &str, precedent: Option<Precedent>) -> Result<&Cells, Error> {
        Ok(&self.columns[self.position(name, precedent.is_some_and(|own| own.has_namesake))?].1)
    }

    fn precedent(&self, name: &str, spelling: Spelling) -> Precedent {
        Precedent { spelling, has_namesake: self.has_namesake(name) }
    }

    /// A column as numbers. With `logical`, yes/no and true/false are 1 and 0.
    pub(crate) fn optional_numbers(&self, name: &str, logical: bool) -> Result<Vec<Option<f64>>, Error> {
        Ok(self.read_numbers(name, logical, None)?.0)
    }

    /// The same, following any `precedent` and giving its own.
    pub(crate) fn read_numbers(
        &self,
        name: &str,
        logical: bool,
        precedent: Option<Precedent>,
    ) -> Result<(Vec<Option<f64>>, Precedent), Error> {
        let cells = self.cells(name, precedent)?;
        let (values, spelling) = match cells {
            Cells::Numbers(values) => (values.iter().copied().map(Some).collect(), Spelling::Numbers(None)),
            Cells::Text(column) if holds_dates(column) => {
                DateColumn::parse(name, column)?.days(self.date_order, order_of(precedent))?
            }
            Cells::Text(column) => {
                let mark = self.decimal_mark_of(name, column, style_of(precedent))?;
                let read = |(row, cell)| number(cell, mark, logical).map_err(|problem| Error::cell(row, name, problem));
                let values = column.iter().enumerate().map(read).collect::<Result<_, _>>()?;
                (values, Spelling::Numbers(NumberStyle::of(column, mark)))
            }
        };
        if let Some(row) = values.iter().position(|value| value.is_some_and(|value| !value.is_finite())) {
            return Err(Error::cell(row, name, format!("{} is not a finite number", cells.text(row))));
        }
        // Numbers that a program gives may stand for days; those in a file would be years or serial numbers.
        if let (Some(Precedent { spelling: trained, .. }), Cells::Text(column)) = (precedent, cells)
            && let Some((row, cell)) = column.present().next().filter(|_| trained.noun() != spelling.noun())
        {
            let problem =
                format!("the training data have {} here, and `{cell}` is among {}", trained.noun(), spelling.noun());
            return Err(Error::cell(row, name, problem));
        }
        Ok((values, self.precedent(name, spelling)))
    }

    /// A column as the labels of levels. A number or a date has one label however it is written,
    /// except that `007` and `1.10` keep their zeros, as they may be codes.
    pub(crate) fn read_labels(
        &self,
        name: &str,
        precedent: Option<Precedent>,
    ) -> Result<(Vec<Option<String>>, Precedent), Error> {
        let spelt = |values: Vec<Option<f64>>, text: fn(f64) -> String| {
            values.into_iter().map(|value| value.map(text)).collect()
        };
        let (labels, spelling) = match self.cells(name, precedent)? {
            Cells::Numbers(_) => {
                (spelt(self.optional_numbers(name, false)?, |value| (value + 0.0).to_string()), Spelling::Numbers(None))
            }
            Cells::Text(column) => {
                let were_words = precedent.is_some_and(|own| own.spelling == Spelling::Words);
                let dates = (!were_words && holds_dates(column))
                    .then(|| DateColumn::parse(name, column)?.days(self.date_order, order_of(precedent)));
                match dates {
                    Some(Ok((days, spelling @ Spelling::Dates(_)))) => (spelt(days, date_text), spelling),
                    _ => self.text_labels(name, column, precedent, were_words),
                }
            }
        };
        Ok((labels, self.precedent(name, spelling)))
    }

    fn text_labels(
        &self,
        name: &str,
        column: &TextColumn,
        precedent: Option<Precedent>,
        were_words: bool,
    ) -> (Vec<Option<String>>, Spelling) {
        let are_numbers = |&mark: &DecimalMark| column.present().all(|(_, cell)| mark.parse(cell).is_some());
        let has_numbers = !were_words && column.present().next().is_some();
        let mark = has_numbers
            .then(|| self.decimal_mark_of(name, column, style_of(precedent)).ok())
            .flatten()
            .filter(are_numbers);
        let label = |cell: &str| {
            let plain = mark.and_then(|mark| mark.respell(cell).filter(|_| mark.parse(cell).is_some()));
            let cell = plain.as_deref().unwrap_or(cell);
            let whole = cell.trim_end_matches('0').strip_suffix('.').filter(|whole| whole.parse::<i64>().is_ok());
            (!is_missing(cell)).then(|| whole.unwrap_or(cell).to_string())
        };
        let spelling = mark.map_or(Spelling::Words, |mark| Spelling::Numbers(NumberStyle::of(column, mark)));
        (column.iter().map(label).collect(), spelling)
    }

    /// Whether most of a column's cells, and most of its distinct values, are words. Stray words
    /// among numbers do not make a category, however many rows have them.
    pub(crate) fn is_text(&self, name: &str) -> Result<bool, Error> {
        let Cells::Text(column) = self.cells(name, None)? else { return Ok(false) };

        let cells = column.present().map(|(_, cell)| cell);
        // Numbers in half the rows settle it, and most columns are numbers.
        let values = cells
            .clone()
            .filter(|cell| cell.parse::<f64>().is_ok() || is_value(cell))
            .take(self.row_count().div_ceil(2))
            .count();
        if 2 * values >= self.row_count() || 2 * values >= cells.clone().count() {
            return Ok(false);
        }
        let distinct: HashSet<&str> = cells.collect();
        Ok(2 * distinct.iter().filter(|cell| is_value(cell)).count() < distinct.len())
    }
}

fn number(cell: &str, mark: DecimalMark, logical: bool) -> Result<Option<f64>, String> {
    if is_missing_number(cell) {
        return Ok(None);
    }
    if let Some(value) = mark.parse(cell).or_else(|| truth_value(cell).filter(|_| logical)) {
        return Ok(Some(value));
    }
    let cell: String = cell.chars().take(80).collect();
    Err(if logical {
        format!("`{cell}` is not 0 or 1, yes or no, or true or false")
    } else if mark.other().parse(&cell).is_some() {
        format!("`{cell}` is not a number where the decimal mark is a {}, as it is in this column", mark.name())
    } else if truth_value(&cell).is_some() {
        format!("`{cell}` is not a number; a response of yes and no takes the bernoulli family")
    } else {
        format!("`{cell}` is not a number")
    })
}
