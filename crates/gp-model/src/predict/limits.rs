//! The limits on the size of joint draws.

use gp_base::Error;

use crate::terms::MAX_EXACT_ROWS;

/// The most values in one set of draws, which then takes 0.8 GB.
pub(super) const MAX_ENTRIES: usize = 100_000_000;

pub(super) fn refuse<T>(problem: &str) -> Result<T, Error> {
    Err(Error::Request { problem: format!("joint draws and bands {problem}") })
}

pub(super) fn check_exact_rows(rows: usize) -> Result<(), Error> {
    if rows > MAX_EXACT_ROWS { refuse(&format!("of an exact term take at most {MAX_EXACT_ROWS} rows")) } else { Ok(()) }
}

pub(super) fn check_entries(rows: usize, count: usize) -> Result<(), Error> {
    if count == 0 || rows.max(1).saturating_mul(count) > MAX_ENTRIES {
        return refuse(&format!("take from 1 to {MAX_ENTRIES} values in all, but this is {count} draws of {rows}"));
    }
    Ok(())
}
