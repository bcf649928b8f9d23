//! Tables as people save them: bytes to text, text to a layout, and the rows under its header.

mod blocks;
mod encoding;
mod layout;
mod records;

use std::path::Path;

use csv::StringRecord;
use gp_model::internal::{TextColumn, is_number};
use gp_model::{Table, Warning};

use crate::Error;
use layout::Layout;
use records::{Records, cells, error_at};

/// What a spreadsheet's last row is called when it sums the others.
const TOTALS: [&str; 8] = ["total", "totals", "grand total", "sum", "totale", "totaal", "summe", "gesamt"];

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

    /// Sets the ASCII character between cells.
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
        let (columns, totals) = read_rows(&text, &layout)?;
        let columns =
            layout.names.into_iter().zip(columns).filter(|(name, cells)| !(name.is_empty() && cells.is_blank()));
        Ok(Table::of_file(columns.collect(), layout.delimiter, guessed.into_iter().chain(totals).collect()))
    }
}

/// The columns under the header, and a warning if a row of totals was left out.
fn read_rows(text: &str, layout: &Layout) -> Result<(Vec<TextColumn>, Option<Warning>), Error> {
    let names = &layout.names;
    let required = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let mut columns = vec![TextColumn::default(); names.len()];
    let mut push = |record: &StringRecord| {
        columns.iter_mut().zip(cells(record).chain(std::iter::repeat(""))).for_each(|(column, cell)| column.push(cell));
    };
    let (mut records, mut record) = (Records::new(text, layout.body, layout.delimiter), StringRecord::new());
    // A row that looks like totals waits, since it is data if it comes first or any other follows it.
    let (mut totals, mut rows, mut is_level) = (None, 0, false);
    while let Some(start) = records.read(&mut record) {
        records.check_quotes(start, &record)?;
        let is_ragged = record.len() < required || record.iter().skip(names.len()).any(|cell| !cell.trim().is_empty());
        // In a table of one column, `""` is how programs write a missing value.
        let is_blank = cells(&record).all(str::is_empty) && !(names.len() == 1 && text[start..].starts_with('"'));
        if is_blank || is_ragged && text[start..].starts_with('#') {
            continue;
        }
        if is_ragged {
            return Err(error_at(text, start, ragged(&record, required, layout.delimiter)));
        }
        if let Some(earlier) = totals.take() {
            push(&earlier);
            is_level = true;
        }
        is_level |= rows == 0 && is_totals(&record);
        rows += 1;
        if !is_level && is_totals(&record) { totals = Some(record.clone()) } else { push(&record) }
    }
    let Some(totals) = totals else { return Ok((columns, None)) };
    let label = cells(&totals).find(|cell| !cell.is_empty()).unwrap_or_default();
    let message =
        format!("the last row, `{label}`, was left out as a row of totals; if it is data, give it another name");
    Ok((columns, Some(Warning::new("totals_row", message))))
}

fn is_totals(record: &StringRecord) -> bool {
    if !record.as_slice().trim_start().starts_with(char::is_alphabetic) {
        return false;
    }
    let mut filled = cells(record).filter(|cell| !cell.is_empty());
    let is_label = |cell: &str| TOTALS.iter().any(|word| word.eq_ignore_ascii_case(cell.trim_end_matches(':')));
    filled.next().is_some_and(is_label) && filled.clone().next().is_some() && filled.all(is_number)
}

fn ragged(record: &StringRecord, expected: usize, delimiter: Option<u8>) -> String {
    let hint = match delimiter {
        Some(b',') if record.len() > expected => "; a cell with a comma in it, such as a decimal comma, needs quotes",
        _ => "",
    };
    format!("it has {}, but the header has {expected}{hint}", gp_model::internal::counted(record.len(), "cell"))
}
