use std::borrow::{Borrow, Cow};

use crate::{Error, Model, Random};

/// How a missing value is spelt in a column of text.
const MISSING: [&str; 9] = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"];

/// Named columns of one length.
///
/// Text is read as numbers wherever a model needs numbers. A text cell that is empty or `NA` is
/// missing; a NaN or an infinity among numbers is an error.
#[derive(Debug, Clone, Default)]
pub struct Table {
    columns: Vec<(String, Cells)>,
}

#[derive(Debug, Clone)]
enum Cells {
    Numbers(Vec<f64>),
    Text(TextColumn),
}

/// Cells of text, laid end to end.
#[derive(Debug, Clone, Default)]
pub struct TextColumn {
    text: String,
    ends: Vec<usize>,
}

impl TextColumn {
    /// Appends a cell.
    pub fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.ends.push(self.text.len());
    }
}

impl Table {
    /// A table with no columns.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a column of numbers.
    #[must_use]
    pub fn column(mut self, name: &str, values: impl IntoIterator<Item = impl Borrow<f64>>) -> Self {
        self.columns.push((name.into(), Cells::Numbers(values.into_iter().map(|value| *value.borrow()).collect())));
        self
    }

    /// Adds a column of text.
    #[must_use]
    pub fn text_column(self, name: &str, values: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut column = TextColumn::default();
        values.into_iter().for_each(|value| column.push(value.as_ref()));
        self.with_text(name, column)
    }

    #[doc(hidden)]
    pub fn with_text(mut self, name: &str, column: TextColumn) -> Self {
        self.columns.push((name.into(), Cells::Text(column)));
        self
    }

    /// The names of the columns, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(name, _)| name.as_str())
    }

    /// The length of the first column.
    pub fn row_count(&self) -> usize {
        self.columns.first().map_or(0, |(_, cells)| cells.len())
    }

    /// The cells of a row, as text.
    pub fn row(&self, index: usize) -> impl Iterator<Item = Cow<'_, str>> {
        self.columns.iter().filter(move |(_, cells)| index < cells.len()).map(move |(_, cells)| cells.text(index))
    }

    /// A column that has a number in every row.
    pub fn numbers(&self, name: &str) -> Result<Vec<f64>, Error> {
        let present =
            |(row, value): (usize, Option<f64>)| value.ok_or_else(|| Error::cell(row, name, "the value is missing"));
        self.optional_numbers(name, false)?.into_iter().enumerate().map(present).collect()
    }

    /// The table with normal noise of this `sd` added to the response of `model`.
    #[doc(hidden)]
    pub fn perturbed(&self, model: &Model, sd: f64, seed: u64) -> Result<Self, Error> {
        let (mut random, mut table, mut column) = (Random::new(seed, 0), self.clone(), TextColumn::default());
        for value in self.optional_numbers(&model.response, false)? {
            column.push(&value.map_or(String::new(), |value| (value + sd * random.normal()).to_string()));
        }
        table.columns.retain(|(name, _)| *name != model.response);
        Ok(table.with_text(&model.response, column))
    }

    fn find(&self, name: &str) -> Result<&Cells, Error> {
        let mut matches = self.columns.iter().filter(|(own, _)| own == name).map(|(_, cells)| cells);
        match (matches.next(), matches.next()) {
            (None, _) => {
                Err(Error::UnknownColumn { name: name.into(), known: self.names().map(String::from).collect() })
            }
            (Some(_), Some(_)) => Err(Error::column(name, "appears more than once")),
            (Some(cells), None) if cells.len() != self.row_count() => Err(Error::column(
                name,
                format!("has {} rows, but the first column has {}", cells.len(), self.row_count()),
            )),
            (Some(cells), None) => Ok(cells),
        }
    }

    /// A column as numbers. With `logical`, yes/no and true/false are 1 and 0.
    pub(crate) fn optional_numbers(&self, name: &str, logical: bool) -> Result<Vec<Option<f64>>, Error> {
        let cells = self.find(name)?;
        let read = |row: usize| {
            let value = match cells {
                Cells::Numbers(values) => values[row],
                Cells::Text(_) => {
                    let cell = cells.text(row);
                    let cell = cell.trim();
                    if MISSING.contains(&cell) {
                        return Ok(None);
                    }
                    let value = cell.parse().ok().or_else(|| truth_value(cell).filter(|_| logical));
                    value.ok_or_else(|| {
                        Error::cell(
                            row,
                            name,
                            format!(
                                "`{cell}` is not {}",
                                if logical { "0 or 1, yes or no, or true or false" } else { "a number" }
                            ),
                        )
                    })?
                }
            };
            if value.is_finite() {
                Ok(Some(value))
            } else {
                Err(Error::cell(row, name, format!("{value} is not a finite number")))
            }
        };
        (0..cells.len()).map(read).collect()
    }

    /// A column as the labels of levels, in which `3.0` is `3`.
    pub(crate) fn labels(&self, name: &str) -> Result<Vec<Option<String>>, Error> {
        let cells = self.find(name)?;
        if matches!(cells, Cells::Numbers(_)) {
            self.optional_numbers(name, false)?;
        }
        let label = |row| {
            let cell = cells.text(row);
            let cell = cell.trim();
            let whole = cell.trim_end_matches('0').strip_suffix('.').filter(|whole| whole.parse::<i64>().is_ok());
            (!MISSING.contains(&cell)).then(|| whole.unwrap_or(cell).to_string())
        };
        Ok((0..cells.len()).map(label).collect())
    }

    /// Whether most of a column's values are words. A stray word among numbers does not make a category.
    pub(crate) fn is_text(&self, name: &str) -> Result<bool, Error> {
        let cells @ Cells::Text(_) = self.find(name)? else { return Ok(false) };
        let vote = |row| match cells.text(row).trim() {
            cell if MISSING.contains(&cell) => 0,
            cell if cell.parse::<f64>().is_ok() => -1,
            _ => 1_i64,
        };
        Ok((0..cells.len()).map(vote).sum::<i64>() > 0)
    }
}

impl Cells {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Text(column) => column.ends.len(),
        }
    }

    fn text(&self, row: usize) -> Cow<'_, str> {
        match self {
            Self::Numbers(values) => values[row].to_string().into(),
            Self::Text(TextColumn { text, ends }) => {
                text[row.checked_sub(1).map_or(0, |last| ends[last])..ends[row]].into()
            }
        }
    }
}

fn truth_value(cell: &str) -> Option<f64> {
    [("true", 1.0), ("yes", 1.0), ("false", 0.0), ("no", 0.0)]
        .into_iter()
        .find_map(|(word, value)| cell.eq_ignore_ascii_case(word).then_some(value))
}
