//! Cross-validation by fitting again. Near the flat limit and without noise, a fold's block of the precision is
//! singular to rounding, so the closed form fails.

use std::sync::Arc;

use faer::Mat;

use crate::Error;
use crate::compiled::Compiled;
use crate::design::{Design, Selection};
use crate::posterior::Posterior;
use crate::predict::Evaluator;
use crate::training::Training;

pub(super) fn kfold_mse(compiled: &Compiled, position: &[f64], folds: &[Vec<usize>]) -> Result<f64, Error> {
    let Compiled { design, training, purpose, .. } = compiled;
    let inputs =
        |rows: &[usize]| Mat::from_fn(rows.len(), training.inputs.ncols(), |i, d| training.inputs[(rows[i], d)]);
    let (observations, mut total): (Vec<_>, _) = (training.observations.iter().collect(), 0.0);
    for fold in folds {
        let kept: Vec<usize> = (0..training.row_count()).filter(|row| !fold.contains(row)).collect();
        let own = kept.iter().map(|&row| observations[row]).collect();
        let rest = Arc::new(Training { inputs: inputs(&kept), observations: own, ..**training });
        let refitted = Compiled::assemble(Design { row_count: kept.len(), ..design.clone() }, rest, *purpose)?;
        let posterior = Posterior::at_point(&refitted, position, &refitted.condition(position)?);
        let predicted = Evaluator::new(&posterior, 0, Selection::default())?.evaluate(inputs(fold).as_ref())?;
        total += fold
            .iter()
            .enumerate()
            .map(|(i, &row)| (observations[row].response() - predicted.at_point(i).0).powi(2))
            .sum::<f64>();
    }
    Ok(total / training.row_count() as f64)
}
