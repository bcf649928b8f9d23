//! Which character parts the cells, and which row names the columns.
//!
//! The header is the first row with the most words among those as wide as the table. A wrong
//! choice cannot pass unseen, as the model's columns would then not be found.

use std::cmp::Reverse;

use csv::StringRecord;
use gp_model::internal::is_value;

use super::records::{Records, cells, error_at};
use crate::Error;

/// Where two fit equally well, the earlier is likelier, as it is rarer inside a cell.
const DELIMITERS: [u8; 4] = *b"\t;,|";
/// The rows that are looked at.
const SAMPLE: usize = 400;

pub(super) struct Layout {
    /// `None` in a table of one column.
    pub delimiter: Option<u8>,
    pub names: Vec<String>,
    /// Where the rows start.
    pub body: usize,
}

/// A row that is not blank.
struct Row {
    record: StringRecord,
    start: usize,
    end: usize,
    follows_blank: bool,
}

/// The first rows, as one delimiter parts them.
struct Sample<'a> {
    text: &'a str,
    delimiter: Option<u8>,
    rows: Vec<Row>,
    /// The commonest number of cells, and of cells that are not empty.
    width: usize,
    filled: usize,
}

impl Layout {
    pub fn find(text: &str, delimiter: Option<char>, skip: Option<usize>) -> Result<Self, Error> {
        let mut origin: usize = text.split_inclusive('\n').take(skip.unwrap_or(0)).map(str::len).sum();
        let mut stated = delimiter.map(checked).transpose()?;
        let first_line = text[origin..].split_inclusive('\n').next().unwrap_or_default();
        // Excel's way to state the delimiter.
        if let [b's', b'e', b'p', b'=', own] = *first_line.trim_end_matches('\n').trim_matches('"').as_bytes() {
            (origin, stated) = (origin + first_line.len(), stated.or(checked(own.into()).ok()));
        }
        let header_of =
            |sample: &Sample<'_>| if skip.is_some() { sample.rows.first().map(|_| 0) } else { sample.header() };
        let candidates = stated.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref).iter();
        let parted = candidates
            .map(|&delimiter| Sample::new(text, origin, Some(delimiter)))
            .filter_map(|sample| Some((header_of(&sample)?, sample)))
            .filter(|(header, sample)| stated.is_some() || sample.parts_the_header(*header))
            .min_by_key(|(header, sample)| Reverse(sample.support(*header)));
        let (header, sample) = match parted {
            Some(found) => found,
            None => {
                let sample = Sample::new(text, origin, stated);
                let first = sample.rows.first().ok_or_else(|| error_at(text, origin, "the table is empty"))?;
                (header_of(&sample).ok_or_else(|| no_header(text, first))?, sample)
            }
        };
        sample.layout(header, skip.is_some())
    }
}

fn checked(delimiter: char) -> Result<u8, Error> {
    let byte = u8::try_from(delimiter).ok().filter(|byte| byte.is_ascii() && !b"\0\"\r\n".contains(byte));
    byte.ok_or_else(|| Error::Setting {
        setting: "the delimiter",
        expected: "an ASCII character other than a quote or a line end",
        value: delimiter.into(),
    })
}

fn no_header(text: &str, row: &Row) -> Error {
    error_at(
        text,
        row.start,
        "no row names the columns; add a header, or give `--skip` with the number of lines above it",
    )
}

/// Ties go to the larger, as a title is narrower than its table.
fn commonest(counts: impl Iterator<Item = usize>) -> usize {
    let mut counts: Vec<usize> = counts.collect();
    counts.sort_unstable();
    counts.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
}

impl Row {
    fn filled(&self) -> usize {
        cells(&self.record).filter(|cell| !cell.is_empty()).count()
    }

    /// The empty corner above row names counts as a word.
    fn words(&self) -> usize {
        let words = cells(&self.record).filter(|cell| !is_value(cell)).count();
        words + usize::from(words > 0 && words + 1 == self.record.len() && cells(&self.record).next() == Some(""))
    }

    fn has_spaces_after_delimiters(&self) -> bool {
        self.record.iter().skip(1).any(|cell| cell.starts_with(' '))
    }
}

impl<'a> Sample<'a> {
    fn new(text: &'a str, origin: usize, delimiter: Option<u8>) -> Self {
        let (mut records, mut record, mut rows) =
            (Records::new(text, origin, delimiter), StringRecord::new(), Vec::<Row>::new());
        while let Some(start) = records.read(&mut record).filter(|_| rows.len() < SAMPLE) {
            if cells(&record).any(|cell| !cell.is_empty()) {
                let follows_blank = rows.last().is_some_and(|last| last.end < start);
                rows.push(Row { record: record.clone(), start, end: records.offset(), follows_blank });
            }
        }
        let uncommented = || rows.iter().filter(|row| !text[row.start..].starts_with("# "));
        let (width, filled) =
            (commonest(uncommented().map(|row| row.record.len())), commonest(uncommented().map(Row::filled)));
        Self { text, delimiter, rows, width, filled }
    }

    fn is_comment(&self, row: &Row) -> bool {
        self.text[row.start..].starts_with('#')
    }

    fn header(&self) -> Option<usize> {
        let wide = self.rows.iter().enumerate().filter(|(_, row)| {
            2 * row.filled() > self.filled || row.words() == row.record.len() && row.record.len() + 1 >= self.width
        });
        // A comment is the header only if nothing else could be, as in a file from NumPy.
        let is_named = |row: &Row| 2 * row.words() > row.filled();
        let (mut index, _) = wide.filter(|(_, row)| row.words() > 0).min_by_key(|&(index, row)| {
            let place = if self.is_comment(row) { self.rows.len() - index } else { index };
            (
                row.record.len() > self.width && self.is_comment(row),
                !is_named(row),
                self.is_comment(row),
                Reverse(row.words().min(self.width)),
                place,
            )
        })?;
        // A title with a comma can be as wide as the table. A gap or its spacing gives it away.
        while let [title, next, after, ..] = &self.rows[index..]
            && next.words() >= title.words().min(self.width)
            && (after.words() < next.words() || after.follows_blank)
            && (next.follows_blank || title.has_spaces_after_delimiters() && !after.has_spaces_after_delimiters())
        {
            index += 1;
        }
        Some(index)
    }

    /// R leaves the row names out of the header. Under commas it quotes them, which tells them from decimal commas.
    fn has_row_names(&self, header: usize) -> bool {
        let (named, body) = (self.rows[header].record.len(), &self.rows[header + 1..]);
        let is_quoted = |row: &Row| self.text[row.start..].starts_with('"');
        body.iter().all(|row| row.record.len() == named + 1 && (self.delimiter != Some(b',') || is_quoted(row)))
            && body.iter().any(|row| cells(&row.record).last() != Some(""))
    }

    /// Whether the delimiter is one at all, and not the commas in one column of numbers or of prose.
    fn parts_the_header(&self, header: usize) -> bool {
        let row = &self.rows[header];
        let is_prose = self.width == 1 && (header > 0 || row.has_spaces_after_delimiters());
        row.record.len() > 1 && !is_prose
    }

    /// How many rows, from the header on, are as wide as it is.
    fn support(&self, header: usize) -> usize {
        let named = self.rows[header].record.len();
        let fits = |row: &&Row| row.record.len() == named || cells(&row.record).skip(named).eq([""]);
        if self.has_row_names(header) {
            self.rows.len() - header
        } else {
            self.rows[header..].iter().filter(fits).count()
        }
    }

    fn layout(&self, header: usize, is_stated: bool) -> Result<Layout, Error> {
        let row = &self.rows[header];
        // Rows of data above a supposed header show that it is a stray row in a table that has none.
        let is_data = |own: &&Row| own.record.len() == row.record.len() && own.words() == 0 && own.filled() > 1;
        if let Some(data) = self.rows[..header].iter().find(is_data).filter(|_| !is_stated) {
            return Err(no_header(self.text, data));
        }
        let mut names: Vec<String> =
            cells(&row.record).map(|name| name.trim_start_matches('\u{feff}').into()).collect();
        if let Some(first) = names[0].strip_prefix("# ").filter(|first| !first.starts_with("of ")) {
            names[0] = first.into();
        }
        if self.has_row_names(header) {
            names.insert(0, String::new());
        }
        Ok(Layout { delimiter: self.delimiter, names, body: row.end })
    }
}
