//! Files and text for Gaussian-process models: tables, formulas, priors, saved fits, exports and reports.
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
mod figure;
mod files;
mod fit;
mod formula;
mod guard;
mod json;
mod prior;
mod report;
mod response;
mod saved;
mod smooth;
mod spellings;
mod syntax;
mod table;

pub use error::Error;
pub use export::{Export, ExportFormat, write_curves, write_draws, write_loo, write_prediction};
pub use figure::Figure;
pub use fit::Fit;
pub use formula::{parse_formula, parse_predictor};
pub use prior::parse_prior;
pub use report::Report;
pub use table::{TableReader, parse_csv, read_csv};

/// Shared with the command line, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::export::check_export;
    pub use crate::files::{check_writable, check_writable_folder};
    pub use crate::json::{comparison_json, loo_json, score_json};
}
