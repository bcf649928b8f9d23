//! Files and text for Gaussian-process models: tables, formulas, priors, saved fits and exports.
//!
//! ```
//! use gp_io::{parse_formula, parse_prior};
//!
//! let model = parse_formula("reached | trials(total) ~ gp(age, kernel=matern52)", "binomial")?
//!     .prior("gp1.sd", parse_prior("half_normal(5)")?);
//! # Ok::<(), gp_io::Error>(())
//! ```

mod error;
mod export;
mod fit;
mod formula;
mod json;
mod prior;
mod saved;
mod smooth;
mod syntax;
mod table;

pub use error::Error;
pub use export::{write_curves, write_draws, write_prediction};
pub use fit::Fit;
pub use formula::{parse_formula, parse_predictor};
pub use prior::parse_prior;
pub use table::{parse_csv, read_csv};

/// Shared with the command line, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::json::score_json;
    pub use crate::saved::check_writable;
}
