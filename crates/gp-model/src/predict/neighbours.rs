//! Terms of a Gaussian model at new rows, given the responses at the nearest training rows.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};
use gp_base::{Error, Random};

use super::conditioner::Conditioner;
use super::nearest::{Kriged, Nearest};
use super::weighted::{Weighted, selected_columns};
use crate::posterior::{Observed, Posterior};
use crate::terms::Selection;

/// So many columns of residuals are held at once, unless a point fit has more.
const MOST_COLUMNS: usize = 16;

pub(super) struct ByNeighbours<'a> {
    posterior: &'a Posterior,
    training: MatRef<'a, f64>,
    responses: &'a [f64],
    counts: &'a [f64],
    nearest: Nearest,
    /// The other terms at the training rows.
    others: Weighted,
    /// The rows of joint draws, and the set of values that they are at.
    joint: Option<(Kriged, usize)>,
}

impl<'a> ByNeighbours<'a> {
    /// `None` unless some such term is selected.
    pub fn new(posterior: &'a Posterior, predictor: usize, selection: Selection<'_>) -> Result<Option<Self>, Error> {
        let Some(support) = posterior.supports.iter().find(|support| support.predictor == predictor) else {
            return Ok(None);
        };
        let (Observed::Responses { means, counts }, training) = (&support.observed, support.inputs()) else {
            return Ok(None);
        };
        let components: Vec<usize> = posterior.design.neighbour_terms().map(|(index, _)| index).collect();
        Ok(Nearest::new(&posterior.design, &components, training.to_owned(), selection)?.map(|nearest| Self {
            posterior,
            training,
            responses: means,
            counts,
            nearest,
            others: selected_columns(posterior, predictor, training, Selection::default()),
            joint: None,
        }))
    }

    /// Moves some `rows` to one set of values. Their variances are in that set's unit.
    fn move_to(&mut self, set: usize, rows: &mut Kriged) -> Result<(), Error> {
        let (design, values) = (&self.posterior.design, self.posterior.values(set));
        let variance = design.sigma().map_or(1.0, |sigma| values[sigma].powi(2)) / self.posterior.variance_unit(values);
        let of_row = |(row, &count): (usize, &f64)| design.noise_variance(self.training, row, count, variance);
        self.nearest.update(values, Some(self.counts.iter().enumerate().map(of_row).collect()), rows)
    }

    /// The responses less the other terms, for each column of weights in some `sets`.
    fn residuals(&self, sets: Range<usize>) -> Mat<f64> {
        let width = self.posterior.shape().1;
        let mut residuals = Mat::zeros(self.responses.len(), sets.len() * width);
        (0..sets.len()).for_each(|set| residuals.col_as_slice_mut(set * width).copy_from_slice(self.responses));
        let weights = self.posterior.weights().subcols(sets.start * width, sets.len() * width);
        self.others.multiply_add(residuals.as_mut(), -1.0, weights);
        residuals
    }
}

impl Conditioner for ByNeighbours<'_> {
    fn add(
        &mut self,
        inputs: MatRef<'_, f64>,
        first_set: usize,
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        let (posterior, rows, width) = (self.posterior, inputs.nrows(), self.posterior.shape().1);
        let mut kriged = self.nearest.rows(inputs)?;
        let sets: Vec<usize> = (first_set..).take(variances.len() / rows).collect();
        let mut means = MatMut::from_column_major_slice_mut(means, rows, sets.len() * width);
        for run in sets.chunk_by(|&earlier, &set| posterior.repeats_hyperparameters(earlier, set)) {
            self.move_to(run[0], &mut kriged)?;
            for part in run.chunks(MOST_COLUMNS) {
                let out = means.as_mut().subcols_mut((part[0] - first_set) * width, part.len() * width);
                kriged.kriging.add_means(self.residuals(part[0]..part[0] + part.len()).as_ref(), out);
            }
            for (&set, scaled) in run.iter().zip(variances.chunks_mut(rows).skip(run[0] - first_set)) {
                let unit = posterior.variance_unit(posterior.values(set));
                scaled.iter_mut().zip(&kriged.variances).for_each(|(scaled, own)| *scaled = unit * own);
            }
        }
        Ok(())
    }

    fn add_joint(&mut self, inputs: MatRef<'_, f64>, set: usize, means: MatMut<'_, f64>) -> Result<Mat<f64>, Error> {
        let (mut kriged, is_current) = match self.joint.take() {
            Some((kriged, earlier)) => (kriged, self.posterior.repeats_hyperparameters(earlier, set)),
            None => (self.nearest.rows(inputs)?, false),
        };
        if !is_current {
            self.move_to(set, &mut kriged)?;
            self.nearest.prepare_draws(&mut kriged)?;
        }
        kriged.kriging.add_means(self.residuals(set..set + 1).as_ref(), means);
        self.joint = Some((kriged, set));
        Ok(Mat::zeros(inputs.nrows(), 0))
    }

    fn draw_departure(&self, _: MatRef<'_, f64>, random: &mut Random) -> Option<Vec<f64>> {
        let (kriged, set) = self.joint.as_ref()?;
        let scale = self.posterior.variance_unit(self.posterior.values(*set)).sqrt();
        Some(self.nearest.draw_departure(kriged, random)?.into_iter().map(|value| scale * value).collect())
    }
}
