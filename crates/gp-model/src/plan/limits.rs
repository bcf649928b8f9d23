//! The sizes beyond which a model is refused on any machine.

use gp_base::Error;

/// The most weights that are factored as one dense matrix: each of a solver's square matrices then takes 0.8 GB.
pub const MAX_WEIGHTS: usize = 10_000;

/// The most entries of Φ that are stored, and the most in a sparse factor: 4 GB.
pub const MAX_STORED: usize = 500_000_000;

/// The most operations in one sparse factorisation, which then takes about a minute.
pub(super) const MAX_OPERATIONS: f64 = 1e12;

pub(super) fn refuse<T>(problem: String) -> Result<T, Error> {
    Err(Error::TooLarge { problem })
}

pub(super) fn check_points(points: usize, most: usize) -> Result<(), Error> {
    if points > most {
        return refuse(format!(
            "an exact GP can have {most} distinct rows, but this one has {points}; use `solver=hsgp`"
        ));
    }
    Ok(())
}

/// For so many dense `weights`, which are `what` they are, and so many columns that are `stored` over the `rows`.
pub(super) fn check_columns(weights: usize, what: &str, stored: usize, rows: usize) -> Result<(), Error> {
    if weights > MAX_WEIGHTS {
        return refuse(format!("it has {weights} {what}, but the limit is {MAX_WEIGHTS}"));
    }
    if stored.saturating_mul(rows) > MAX_STORED {
        return refuse(format!("{stored} columns for {rows} rows would take over 4 GB; use a smaller `m`"));
    }
    Ok(())
}
