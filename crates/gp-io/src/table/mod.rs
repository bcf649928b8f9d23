//! Tables as people save them: bytes to text, text to a layout, and the rows under its header.

mod alignment;
mod blocks;
mod detection;
mod encoding;
mod layout;
mod records;
mod spaced;
mod spacing;
mod summaries;

use std::path::Path;

use csv::StringRecord;
use gp_model::Table;
use gp_table::internal::TextColumn;
use layout::Layout;
use records::{Records, cells, error_at, read_spaced};
use summaries::{kept_summary_warning, remove_summaries};

use crate::Error;

/// Reads a table as [`TableReader::new`] does.
pub fn read_csv(path: impl AsRef<Path>) -> Result<Table, Error> {
    TableReader::new().read(path)
}

/// As [`read_csv`], from the bytes of such a file.
pub fn parse_csv(bytes: &[u8]) -> Result<Table, Error> {
    TableReader::new().parse(bytes)
}

/// Settings for reading a table from delimited text. Whatever is not set is found from the file.
///
/// ```
/// use gp_io::TableReader;
///
/// let file = b"Field notes\r\n\r\nDate;L\xe4nge\r\n03/04/2020;1.234,5\r\n";
/// let table = TableReader::new().encoding("windows-1252").parse(file)?;
/// assert_eq!(table.numbers("länge")?, [1234.5]);
/// assert!(table.numbers("date").is_err());
/// assert_eq!(table.date_order(gp_model::DateOrder::DayMonthYear).numbers("date")?, [18_355.0]);
/// # Ok::<(), gp_io::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct TableReader {
    encoding: Option<String>,
    delimiter: Option<char>,
    skip: Option<usize>,
}

impl TableReader {
    /// Finds the encoding, the delimiter and the header from the file.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the encoding of a file with no byte-order mark, such as `windows-1250` or `shift_jis`.
    #[must_use]
    pub fn encoding(self, label: &str) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// Sets the ASCII character between cells. A space stands for any run of them.
    #[must_use]
    pub fn delimiter(self, delimiter: char) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// Takes the header from just after so many lines.
    #[must_use]
    pub fn skip(self, lines: usize) -> Self {
        Self { skip: Some(lines), ..self }
    }

    /// Reads a file.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Table, Error> {
        self.parse(&std::fs::read(&path).map_err(Error::file("read", path.as_ref()))?)
    }

    /// Reads the bytes of a file.
    pub fn parse(&self, bytes: &[u8]) -> Result<Table, Error> {
        let (text, guessed) = encoding::decode(bytes, self.encoding.as_deref())?;
        let layout = Layout::find(&text, self.delimiter, self.skip)?;
        let mut columns = read_rows(&text, &layout)?;
        let warnings = [guessed, remove_summaries(&mut columns), kept_summary_warning(&columns)];
        let columns =
            layout.names.into_iter().zip(columns).filter(|(name, cells)| !(name.is_empty() && cells.is_blank()));
        Ok(Table::of_file(columns.collect(), layout.delimiter, warnings.into_iter().flatten().collect()))
    }
}

/// The columns under the header.
fn read_rows(text: &str, layout: &Layout) -> Result<Vec<TextColumn>, Error> {
    let names = &layout.names;
    let required = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let mut columns = vec![TextColumn::default(); names.len()];
    let mut take = |start: usize, record: &StringRecord| {
        let is_ragged = record.len() < required || record.iter().skip(names.len()).any(|cell| !cell.trim().is_empty());
        // In a table of one column, `""` is how programs write a missing value.
        let is_blank = cells(record).all(str::is_empty) && !(names.len() == 1 && text[start..].starts_with('"'));
        if is_blank || is_ragged && text[start..].starts_with('#') {
            return Ok(());
        }
        if is_ragged {
            return Err(error_at(text, start, ragged(record, required, layout.delimiter)));
        }
        columns.iter_mut().zip(cells(record).chain(std::iter::repeat(""))).for_each(|(column, cell)| column.push(cell));
        Ok(())
    };
    if let Some(spacing) = &layout.spacing {
        read_spaced(text, layout.body, spacing, names.len(), take)?;
    } else {
        let (mut records, mut record) = (Records::new(text, layout.body, layout.delimiter), StringRecord::new());
        while let Some(start) = records.read(&mut record) {
            records.check_quotes(start, &record)?;
            take(start, &record)?;
        }
    }
    Ok(columns)
}

fn ragged(record: &StringRecord, expected: usize, delimiter: Option<u8>) -> String {
    let hint = match delimiter {
        Some(b',') if record.len() > expected => "; a cell with a comma in it, such as a decimal comma, needs quotes",
        Some(b' ') if record.len() > expected => "; a cell with a space in it needs quotes",
        Some(b' ') => "; write `NA` for a missing value",
        _ => "",
    };
    format!("it has {}, but the header has {expected}{hint}", gp_base::text::counted(record.len(), "cell"))
}
