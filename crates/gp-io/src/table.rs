use std::borrow::Cow;
use std::path::Path;

use gp_model::Table;
use gp_model::internal::TextColumn;

use crate::Error;

/// Reads a CSV file whose first row names its columns.
///
/// It is UTF-8, or UTF-16 with a byte-order mark, and its cells are parted by commas or by tabs.
pub fn read_csv(path: impl AsRef<Path>) -> Result<Table, Error> {
    parse_csv(&std::fs::read(&path).map_err(Error::file("read", path.as_ref()))?)
}

/// As [`read_csv`], from the bytes of such a file.
pub fn parse_csv(bytes: &[u8]) -> Result<Table, Error> {
    let bytes = to_utf8(bytes)?;
    let mut reader = csv::ReaderBuilder::new().delimiter(delimiter(&bytes)?).flexible(true).from_reader(&*bytes);
    let names = reader.headers().map_err(explain)?.clone();
    if names.is_empty() {
        return Err(Error::Table { line: 1, problem: "it is empty".into() });
    }
    let (mut columns, mut record) = (vec![TextColumn::default(); names.len()], csv::StringRecord::new());
    while reader.read_record(&mut record).map_err(explain)? {
        if record.len() == names.len() {
            columns.iter_mut().zip(&record).for_each(|(column, cell)| column.push(cell));
        } else if !record.as_slice().trim().is_empty() {
            let problem = format!("it has {} cells, but the header has {}", record.len(), names.len());
            return Err(Error::Table { line: record.position().map_or(1, csv::Position::line), problem });
        }
    }
    Ok(names.iter().zip(columns).fold(Table::new(), |table, (name, column)| table.with_text(name.trim(), column)))
}

fn to_utf8(bytes: &[u8]) -> Result<Cow<'_, [u8]>, Error> {
    let (rest, unit): (_, fn([u8; 2]) -> u16) = match bytes {
        [0xFF, 0xFE, rest @ ..] => (rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => (rest, u16::from_be_bytes),
        _ => return Ok(bytes.into()),
    };
    let (units, odd_byte) = rest.as_chunks();
    let text = char::decode_utf16(units.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| odd_byte.is_empty());
    text.map(|text| text.into_bytes().into())
        .ok_or(Error::Table { line: 1, problem: "it is marked as UTF-16, but is not".into() })
}

fn delimiter(bytes: &[u8]) -> Result<u8, Error> {
    let header = bytes.split(|&byte| byte == b'\n' || byte == b'\r').find(|line| !line.is_empty()).unwrap_or_default();
    match [b',', b'\t', b';'].into_iter().find(|delimiter| header.contains(delimiter)) {
        // Such files tend to have decimal commas, and `1.234` would then be misread.
        Some(b';') => Err(Error::Table {
            line: 1,
            problem: "its cells are parted by semicolons; save it with commas, and with decimal points".into(),
        }),
        found => Ok(found.unwrap_or(b',')),
    }
}

fn explain(error: csv::Error) -> Error {
    let is_undecodable = matches!(error.kind(), csv::ErrorKind::Utf8 { .. });
    let problem = if is_undecodable { "it is not UTF-8 text; save it as UTF-8".into() } else { error.to_string() };
    Error::Table { line: error.position().map_or(1, csv::Position::line), problem }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_reads_the_same_however_it_was_saved() {
        let utf16: Vec<u8> = "\u{feff}x\té\r\n1\t2.5\r\n3\t4\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in
            ["x,é\n1,2.5\n3,4".as_bytes(), "\u{feff}x, é\r\n1, 2.5\r\n  \r\n\r\n\"3\",4\r\n".as_bytes(), &utf16]
        {
            let table = parse_csv(bytes).unwrap();
            assert_eq!([table.numbers("x").unwrap(), table.numbers("é").unwrap()], [[1.0, 3.0], [2.5, 4.0]]);
        }
        assert!(parse_csv(b"x;y\n1.234;2").unwrap_err().to_string().contains("semicolons"));
    }
}
