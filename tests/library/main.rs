//! The library as a whole, in one binary so that it links once.

mod automatic_basis;
mod dense;
mod gradients;
mod hazards;
mod point_estimates;
mod prediction;
mod sampling;
mod saved_fits;
mod support;
mod sweep;
