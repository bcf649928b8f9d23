//! Tables, formulas and saved fits, and the checks that take a fit back to its data.

mod columns;
mod likelihood;
mod predictive;
mod properties;
mod serialised;
mod spaced;
mod summaries;
mod support;
mod tables;
