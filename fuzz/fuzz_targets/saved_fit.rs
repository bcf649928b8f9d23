//! Any file is an error, or a fit that can be used. Its length and checksum are made good, so that damage
//! reaches the decoder.

#![no_main]

use std::sync::LazyLock;

use eigenfield::prelude::*;
use tempfile::NamedTempFile;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());
static TABLE: LazyLock<Table> = LazyLock::new(|| {
    eigenfield::io::parse_csv(include_bytes!("../../crates/gp-cli/tests/fixtures/v1/data.csv")).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut bytes = bytes.to_vec();
    if let Some((header, payload)) = bytes.split_at_mut_checked(32) {
        header[20..28].copy_from_slice(&(payload.len() as u64).to_le_bytes());
        header[28..].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
    }
    std::fs::write(FILE.path(), bytes).unwrap();
    let Ok(fit) = Fit::open(FILE.path()) else { return };
    assert!(!fit.summary().to_string().is_empty() && !fit.to_json().is_empty());
    if let Ok(prediction) = fit.predict(&TABLE, Predict::latent().threads(1)) {
        assert!(prediction.values().iter().all(|value| value.mean().is_finite() && value.sd() >= 0.0));
    }
});
