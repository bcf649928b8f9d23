//! How a column is stored, and what one cell of text can be.

use std::borrow::Cow;

/// The cells whose majority says whether a column holds dates, or numbers with a unit.
pub(crate) const VOTERS: usize = 101;

/// Missing in any column.
const MISSING: [&str; 12] = ["", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NULL", "null", "\\N"];

/// Missing among numbers or dates, in any letter case. Among words, each could be a level.
const MISSING_NUMBER: [&str; 17] = [
    ".", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#null!", "nan", "-nan", "nat", "null", "nil", "none",
    "missing",
];

/// With what spreadsheets in German, French and Spanish write.
const TRUE: [&str; 7] = ["true", "t", "yes", "y", "wahr", "vrai", "verdadero"];
const FALSE: [&str; 7] = ["false", "f", "no", "n", "falsch", "faux", "falso"];

#[derive(Debug, Clone)]
pub(crate) enum Cells {
    Numbers(Vec<f64>),
    Text(TextColumn),
}

impl Cells {
    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Text(column) => column.ends.len(),
        }
    }

    pub fn text(&self, row: usize) -> Cow<'_, str> {
        match self {
            Self::Numbers(values) => values[row].to_string().into(),
            Self::Text(column) => column.cell(row).into(),
        }
    }
}

/// Cells of text without the spaces around them, laid end to end.
#[derive(Debug, Clone, Default)]
pub struct TextColumn {
    text: String,
    ends: Vec<usize>,
}

impl TextColumn {
    /// Appends a cell.
    pub fn push(&mut self, cell: &str) {
        self.text.push_str(cell.trim());
        self.ends.push(self.text.len());
    }

    /// Keeps only the first `rows`.
    pub fn truncate(&mut self, rows: usize) {
        self.ends.truncate(rows);
        self.text.truncate(self.ends.last().copied().unwrap_or(0));
    }

    /// Whether no cell holds anything.
    pub fn is_blank(&self) -> bool {
        self.text.is_empty()
    }

    /// Whether any cell has this character.
    pub(crate) fn contains(&self, symbol: char) -> bool {
        self.text.contains(symbol)
    }

    /// The cell of a row.
    pub fn cell(&self, row: usize) -> &str {
        &self.text[row.checked_sub(1).map_or(0, |last| self.ends[last])..self.ends[row]]
    }

    /// Every cell, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.ends.len()).map(|row| self.cell(row))
    }

    /// Each row with its cell, unless that would be missing among numbers.
    pub(crate) fn present(&self) -> impl Iterator<Item = (usize, &str)> + Clone {
        self.iter().enumerate().filter(|(_, cell)| !is_missing_number(cell))
    }
}

impl<T: AsRef<str>> FromIterator<T> for TextColumn {
    fn from_iter<I: IntoIterator<Item = T>>(cells: I) -> Self {
        let mut column = Self::default();
        cells.into_iter().for_each(|cell| column.push(cell.as_ref()));
        column
    }
}

pub(crate) fn is_missing(cell: &str) -> bool {
    MISSING.contains(&cell)
}

/// Whether a cell would be missing among numbers or dates.
pub fn is_missing_number(cell: &str) -> bool {
    !cell.ends_with(|c: char| c.is_ascii_digit()) && (is_missing(cell) || is_among(&MISSING_NUMBER, cell))
}

pub(crate) fn truth_value(cell: &str) -> Option<f64> {
    is_among(&TRUE, cell).then_some(1.0).or_else(|| is_among(&FALSE, cell).then_some(0.0))
}

fn is_among(words: &[&str], cell: &str) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}
