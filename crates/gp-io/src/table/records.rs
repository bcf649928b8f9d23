//! The rows of delimited text, each with its place.

use csv::{Reader, ReaderBuilder, StringRecord};

use super::spacing::{Spacing, is_comment, is_decoration};
use crate::Error;
use crate::guard::unguarded;

const OPEN_QUOTE: &str = "a quote opens here and is not closed at the end of a cell";

pub(super) struct Records<'a> {
    text: &'a str,
    origin: usize,
    reader: Reader<&'a [u8]>,
}

impl<'a> Records<'a> {
    /// From the byte `origin` on. With no `delimiter`, each line is one cell.
    pub fn new(text: &'a str, origin: usize, delimiter: Option<u8>) -> Self {
        // Decoded text has no zero byte.
        let reader = ReaderBuilder::new()
            .delimiter(delimiter.unwrap_or(0))
            .has_headers(false)
            .flexible(true)
            .from_reader(&text.as_bytes()[origin..]);
        Self { text, origin, reader }
    }

    /// Where the last record ended.
    pub fn offset(&self) -> usize {
        self.origin + self.reader.position().byte() as usize
    }

    /// Reads the next record, and returns where it starts.
    pub fn read(&mut self, record: &mut StringRecord) -> Option<usize> {
        let start = self.text.len() - self.text[self.offset()..].trim_start_matches('\n').len();
        // Nothing can fail: the text is UTF-8 in memory, and records may have any length.
        self.reader.read_record(record).unwrap_or(false).then_some(start)
    }

    /// The parser lets a stray quote swallow the rows after it, so a cell of several lines must be quoted to the
    /// letter.
    pub fn check_quotes(&self, start: usize, record: &StringRecord) -> Result<(), Error> {
        let is_sound = |cell: &str| {
            !cell.contains('\n')
                || self.text[start..self.offset()].contains(&format!("\"{}\"", cell.replace('"', "\"\"")))
        };
        if record.as_slice().contains('\n') && !record.iter().all(is_sound) {
            return Err(error_at(self.text, start, OPEN_QUOTE));
        }
        Ok(())
    }
}

/// Calls `take` with the start and the cells of each row from the byte `origin` on, in a table of this `width` whose cells
/// are parted by spaces.
pub(super) fn read_spaced(
    text: &str,
    origin: usize,
    spacing: &Spacing,
    width: usize,
    mut take: impl FnMut(usize, &StringRecord) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mut start, mut record) = (origin, StringRecord::new());
    for line in text[origin..].split('\n') {
        if !is_decoration(line) && !is_comment(line) {
            record.clear();
            record.extend(spacing.cells(line, width).ok_or_else(|| error_at(text, start, OPEN_QUOTE))?);
            take(start, &record)?;
        }
        start += line.len() + 1;
    }
    Ok(())
}

/// A record's cells without the spaces around them, the quotes that such a space hid from the parser, or the apostrophe
/// that guards them in a spreadsheet.
pub(super) fn cells(record: &StringRecord) -> impl Iterator<Item = &str> + Clone {
    record.iter().map(|cell| {
        let trimmed = cell.trim();
        let quoted = cell.starts_with(' ').then(|| trimmed.strip_prefix('"')?.strip_suffix('"')).flatten();
        unguarded(quoted.map_or(trimmed, str::trim))
    })
}

pub(super) fn error_at(text: &str, offset: usize, problem: impl Into<String>) -> Error {
    Error::Table { line: 1 + text[..offset].matches('\n').count() as u64, problem: problem.into() }
}
