//! Criteria for the hyperparameters of a Gaussian model, other than the evidence.

mod criterion;
mod power;
mod refit;
mod score;

pub(crate) use criterion::{Criterion, Prepared};
pub(crate) use score::score;
