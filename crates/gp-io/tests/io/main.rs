//! Tables, formulas and saved fits, and the checks that take a fit back to its data.

mod likelihood;
mod predictive;
mod properties;
mod serialised;
mod support;
mod tables;
