//! Draws of a whole function at once.

use faer::{Col, Mat};

use super::inputs::NewRows;
use super::{Evaluator, Predict, Quantity};
use crate::posterior::Posterior;
use crate::{Error, Random, Table, Warning};

/// The most rows in a joint draw, whose covariance then takes 0.8 GB.
const MAX_ROWS: usize = 10_000;
const MAX_ENTRIES: usize = 100_000_000;

/// Joint draws of a function at the rows of a table.
#[derive(Debug, Clone, PartialEq)]
pub struct Curves {
    rows: Vec<usize>,
    values: Mat<f64>,
    warnings: Vec<Warning>,
}

impl Curves {
    /// The indices in the table of the rows that have all their inputs.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// Each draw's values at those rows.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        (0..self.values.ncols()).map(|draw| self.values.col_as_slice(draw))
    }

    /// What limits how far the draws can be trusted.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(super) fn matrix(&self) -> &Mat<f64> {
        &self.values
    }
}

impl Posterior {
    /// `count` draws of the latent function or of the mean. A sampled fit's own draws are used in
    /// even steps, and then again.
    pub fn draw_curves(&self, table: &Table, request: &Predict, count: usize, seed: u64) -> Result<Curves, Error> {
        let (predictors, selection) = self.select(request)?;
        let refuse = |problem: &str| Err(Error::Request { problem: format!("joint draws and bands {problem}") });
        if request.quantity == Quantity::Response {
            return refuse("are of the latent function or of the mean, not of the response");
        }
        if self.design.family.is_categorical() && request.term.is_none() {
            return refuse("of a categorical response need a single term to be named");
        }
        self.check_smoothness(&predictors, selection)?;
        let NewRows { inputs, rows, warnings, .. } = NewRows::read(self, table, &predictors, selection, false)?;
        if let Some(warning) = warnings.iter().find(|warning| warning.code() == "new_level") {
            let cause = warning.message().split(", so ").next().unwrap_or_default();
            return refuse(&format!("take no new levels, but {cause}"));
        }
        if rows.len() > MAX_ROWS || count == 0 || rows.len().max(1).saturating_mul(count) > MAX_ENTRIES {
            return refuse(&format!("take at most {MAX_ROWS} rows, and from 1 to {MAX_ENTRIES} values in all"));
        }
        let (mut evaluator, mut random) =
            (Evaluator::with_threads(self, predictors.start, selection, 1)?, Random::new(seed, 0));
        let (mut values, half_dof) = (Mat::zeros(rows.len(), count), 0.5 * self.degrees_of_freedom());
        let draws: Vec<usize> = (0..count).collect();
        let set_of = |draw: usize| draw * self.shape().0 / count;
        let sets = draws.chunk_by(|&a, &b| set_of(a) == set_of(b));
        evaluator.for_each_joint(
            inputs.as_ref(),
            sets.map(|draws| (set_of(draws[0]), draws)),
            |draws, mean, root| {
                for &draw in draws {
                    let scale = if half_dof.is_finite() { (half_dof / random.gamma(half_dof)).sqrt() } else { 1.0 };
                    values
                        .col_mut(draw)
                        .copy_from(mean + root * Col::from_fn(root.ncols(), |_| scale * random.normal()));
                }
            },
        )?;
        if request.quantity == Quantity::Mean {
            values
                .col_iter_mut()
                .flat_map(|column| column.iter_mut())
                .for_each(|value| *value = self.design.family.inverse_link(*value));
        }
        match (0..rows.len()).find(|&i| !values.row(i).is_all_finite()) {
            Some(i) => Err(Error::Overflow { row: rows[i] + 1 }),
            None => Ok(Curves { rows, values, warnings }),
        }
    }
}
