//! A Gaussian model on some of its rows.

use std::sync::Arc;

use faer::Mat;
use gp_base::Error;
use gp_model::internal::{Compiled, Design, Training};

/// The same Gaussian model on some of its rows. Merged rows keep their counts, but not their own spread.
pub(crate) fn on_rows(compiled: &Compiled, rows: &[usize]) -> Result<Compiled, Error> {
    let (all, inputs) = (compiled.training.observations.iter().collect::<Vec<_>>(), &compiled.training.inputs);
    let training = Training {
        inputs: Mat::from_fn(rows.len(), inputs.ncols(), |i, d| inputs[(rows[i], d)]),
        observations: rows.iter().map(|&row| all[row]).collect(),
        within_squares: 0.0,
        structures: Default::default(),
        ..*compiled.training
    };
    let design = Design { row_count: rows.len(), ..compiled.design.clone() };
    Compiled::assemble(design, Arc::new(training), compiled.purpose)
}
