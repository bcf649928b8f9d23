//! Any bytes are an error, or a table whose numeric columns are whole and finite.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let table = match eigenfield::io::parse_csv(bytes) {
        Ok(table) => table,
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    for values in table.names().filter_map(|name| table.numbers(name).ok()) {
        assert!(values.len() == table.row_count() && values.iter().all(|value| value.is_finite()));
    }
    assert!((0..table.row_count()).all(|row| table.row(row).count() == table.names().count()));
});
