//! Cross-validation by fitting again, where the closed form has no blocks of the precision to work on.

use faer::Mat;
use gp_base::Error;
use gp_model::internal::{Compiled, Posterior};

use crate::subset::on_rows;

pub(super) fn kfold_mse(compiled: &Compiled, values: &[f64], folds: &[Vec<usize>]) -> Result<f64, Error> {
    let (training, mut total) = (&compiled.training, 0.0);
    for fold in folds {
        let mut is_kept = vec![true; training.row_count()];
        fold.iter().for_each(|&row| is_kept[row] = false);
        let refitted = on_rows(compiled, &(0..is_kept.len()).filter(|&row| is_kept[row]).collect::<Vec<_>>())?;
        let posterior = Posterior::at_point(&refitted, values.to_vec(), &refitted.condition(values)?);
        let inputs = Mat::from_fn(fold.len(), training.inputs.ncols(), |i, d| training.inputs[(fold[i], d)]);
        let predicted = posterior.evaluate(0, inputs.as_ref())?;
        total += fold
            .iter()
            .enumerate()
            .map(|(i, &row)| (training.observations.responses()[row] - predicted.at_point(i).0).powi(2))
            .sum::<f64>();
    }
    Ok(total / training.row_count() as f64)
}
