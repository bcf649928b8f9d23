//! A model resolved against its training data: everything that a prediction must hold fixed.

mod build;
mod constant;
mod describe;
mod encode;
mod resolved;
mod rows;
mod source;
mod treatment;
mod validity;

pub(crate) use build::{input_columns, lengthscale_growth};
pub(crate) use describe::as_option;
pub use describe::{ParameterInfo, TermInfo};
pub(crate) use encode::ObservedRows;
pub(crate) use resolved::{Design, ExactSum};
pub(crate) use rows::{Variables, missing_rows_warning};
pub(crate) use source::fingerprint;
