use std::path::Path;

use gp_model::Table;
use gp_model::internal::TextColumn;

use crate::Error;

/// Reads a CSV file whose first row names its columns.
pub fn read_csv(path: impl AsRef<Path>) -> Result<Table, Error> {
    parse_csv(&std::fs::read(&path).map_err(Error::file("read", path.as_ref()))?)
}

/// As [`read_csv`], from the bytes of such a file.
pub fn parse_csv(bytes: &[u8]) -> Result<Table, Error> {
    let mut reader = csv::Reader::from_reader(bytes);
    let names = reader.headers().map_err(explain)?.clone();
    if names.is_empty() {
        return Err(Error::Table { line: 1, problem: "it is empty".into() });
    }
    let (mut columns, mut record) = (vec![TextColumn::default(); names.len()], csv::StringRecord::new());
    while reader.read_record(&mut record).map_err(explain)? {
        columns.iter_mut().zip(&record).for_each(|(column, cell)| column.push(cell));
    }
    Ok(names.iter().zip(columns).fold(Table::new(), |table, (name, column)| table.with_text(name.trim(), column)))
}

fn explain(error: csv::Error) -> Error {
    let problem = match error.kind() {
        csv::ErrorKind::UnequalLengths { expected_len, len, .. } => {
            format!("it has {len} cells, but the header has {expected_len}")
        }
        csv::ErrorKind::Utf8 { .. } => "it is not UTF-8 text".into(),
        _ => error.to_string(),
    };
    Error::Table { line: error.position().map_or(1, csv::Position::line), problem }
}
