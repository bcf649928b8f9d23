//! Which character parts the cells, and which row names the columns.
//!
//! The header is the first row with the most words among those as wide as the table. A wrong
//! choice cannot pass unseen, as the model's columns would then not be found.

use std::cmp::Reverse;

use csv::StringRecord;
use gp_table::internal::is_value;

use super::layout::{DELIMITERS, HEAD, Layout, commonest};
use super::records::{Records, cells, error_at};
use super::spaced;
use crate::Error;

/// The rows that are looked at.
const SAMPLE: usize = 400;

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
        if matches!(stated, None | Some(b' '))
            && let Some(layout) = spaced::find(text, origin, skip.is_some(), stated.is_some())
        {
            return Ok(layout);
        }
        let header_of =
            |sample: &Sample<'_>| if skip.is_some() { sample.rows.first().map(|_| 0) } else { sample.header() };
        let candidates = stated.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref).iter();
        let parted = candidates
            .map(|&delimiter| Sample::new(text, origin, Some(delimiter)))
            .filter(|sample| stated.is_some() || sample.rows.iter().any(|row| row.record.len() > 1))
            .filter_map(|sample| Some((header_of(&sample)?, sample)))
            .filter(|(header, sample)| stated.is_some() || sample.parts_the_header(*header))
            .min_by_key(|(header, sample)| Reverse(sample.support(*header)));
        let (header, sample) = match parted {
            Some(found) => found,
            None => {
                let sample = Sample::new(text, origin, stated);
                let first = sample.rows.first().ok_or_else(|| error_at(text, origin, "the table is empty"))?;
                // A line of several numbers is no value as a whole, but it is no name either.
                let is_named = |&header: &usize| {
                    skip.is_some() || !sample.rows[header].record.as_slice().split_whitespace().all(is_value)
                };
                (header_of(&sample).filter(is_named).ok_or_else(|| no_header(text, first))?, sample)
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
            if record.as_slice().bytes().any(|byte| !byte.is_ascii_whitespace() && !DELIMITERS.contains(&byte)) {
                let follows_blank = rows.last().is_some_and(|last| last.end < start);
                rows.push(Row { record: record.clone(), start, end: records.offset(), follows_blank });
            }
        }
        let uncommented = || rows.iter().filter(|row| !text[row.start..].starts_with("# "));
        let (width, filled) =
            (commonest(uncommented().map(|row| row.record.len())), commonest(uncommented().map(Row::filled)));
        // NumPy copies its header as it was typed, so it may have spaces where the numbers have commas.
        if rows.iter().all(|row| row.words() == 0 || row.record.len() == 1 && text[row.start..].starts_with("# ")) {
            for row in rows.iter_mut().filter(|row| row.record.len() == 1) {
                let names = row.record[0].strip_prefix("# ").map(|own| StringRecord::from_iter(own.split_whitespace()));
                if let Some(names) = names.filter(|names| width > 1 && names.len() == width) {
                    row.record = names;
                }
            }
        }
        Self { text, delimiter, rows, width, filled }
    }

    fn header(&self) -> Option<usize> {
        let is_wide = |row: &Row| {
            let names_all_but_row_names = row.words() == row.record.len() && row.record.len() + 1 >= self.width;
            row.words() > 0 && (2 * row.filled() > self.filled || names_all_but_row_names)
        };
        let rank = |&(index, row): &(usize, &Row)| {
            let (is_comment, is_mostly_values) =
                (self.text[row.start..].starts_with('#'), 2 * row.words() <= row.filled());
            // A comment is the header only if it fits and nothing else does, as in a file from NumPy. Then it is the
            // last.
            let is_misfit = is_comment && row.record.len() > self.width;
            let place = if is_comment { self.rows.len() - index } else { index };
            (is_misfit, is_mostly_values, is_comment, Reverse(row.words().min(self.width)), place)
        };
        let (mut index, _) =
            self.rows.iter().enumerate().take(HEAD).filter(|(_, row)| is_wide(row)).min_by_key(rank)?;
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
        let (row, next) = (&self.rows[header], self.rows.get(header + 1));
        let is_set_apart =
            header > 0 || row.has_spaces_after_delimiters() || next.is_some_and(|next| next.follows_blank);
        let is_above_one_column =
            self.width == 1 || next.is_some_and(|next| next.record.len() == 1 && next.words() == 1);
        row.record.len() > 1 && !(is_set_apart && is_above_one_column)
    }

    /// How many more of the rows from the header on are as wide as it is than are not.
    fn support(&self, header: usize) -> isize {
        let (named, has_row_names) = (self.rows[header].record.len(), self.has_row_names(header));
        let fits = |row: &Row| has_row_names || row.record.len() == named || cells(&row.record).skip(named).eq([""]);
        self.rows[header..].iter().map(|row| if fits(row) { 1 } else { -1 }).sum()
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
        Ok(Layout { delimiter: self.delimiter, spacing: None, names, body: row.end })
    }
}
