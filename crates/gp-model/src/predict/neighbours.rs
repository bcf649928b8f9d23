//! Terms of a Gaussian model at new rows, given the responses at the nearest training rows.
//!
//! A joint draw follows Matheron's rule. The terms are drawn from their prior at the new rows and at their neighbours,
//! and what the neighbours would predict of that draw is taken away. So each row has the sd that it has alone.

use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{column, column_mut};
use gp_base::{Breakdown, Error, Random};
use gp_exact::internal::{Conditioning, Kriging, Neighbourhoods, Vecchia};
use gp_kernels::internal::Points;

use super::conditioner::Conditioner;
use super::weighted::{Weighted, selected_columns};
use crate::design::ExactSum;
use crate::nugget::nugget;
use crate::posterior::{Observed, Posterior};
use crate::terms::{Component, Selection};

/// The neighbours of a draw from the prior. It has no noise, so a few screen off the rest.
const PRIOR_NEIGHBOURS: usize = 30;

/// So many columns of residuals are held at once, unless a point fit has more.
const MOST_COLUMNS: usize = 16;

pub(super) struct ByNeighbours<'a> {
    posterior: &'a Posterior,
    training: MatRef<'a, f64>,
    responses: &'a [f64],
    counts: &'a [f64],
    derivative: Option<usize>,
    /// Whether each of the terms is selected.
    mask: Vec<bool>,
    /// All the terms and the selected ones, each with its view of the training rows.
    all: (ExactSum, Points),
    selected: (ExactSum, Points),
    /// All the terms at the values that say which rows are near.
    metric: ExactSum,
    /// The other terms at the training rows.
    others: Weighted,
    neighbourhoods: Neighbourhoods,
    noise: Vec<f64>,
    joint: Option<Joint>,
}

/// What joint draws at some fixed new rows need.
struct Joint {
    kriging: Kriging,
    /// The training rows that they read, and the inputs of those and then of the new rows.
    observed: Vec<u32>,
    inputs: Mat<f64>,
    /// The prior of each term at those inputs, for one set of values.
    priors: Vec<Vecchia>,
    set: Option<usize>,
}

impl<'a> ByNeighbours<'a> {
    /// `None` unless some such term is selected.
    pub fn new(posterior: &'a Posterior, predictor: usize, selection: Selection<'_>) -> Result<Option<Self>, Error> {
        let (design, is_selected) =
            (&posterior.design, |own: &Component| own.predictor == predictor && selection.includes(own));
        let (Some(neighbours), Some(support), Some(all), Some(selected)) =
            (&design.neighbours, posterior.supports.first(), design.exact_noise(), design.exact_sum(is_selected))
        else {
            return Ok(None);
        };
        let (Observed::Responses { means, counts }, training) = (&support.observed, support.inputs()) else {
            return Ok(None);
        };
        let (points, exact) = (all.points(training)?, design.smooths().filter(|(_, smooth)| smooth.basis.is_none()));
        let metric = all.at(&neighbours.values);
        let coordinates = metric.covariance.scaled_coordinates(&points);
        Ok(Some(Self {
            posterior,
            training,
            responses: means,
            counts,
            derivative: selection.derivative,
            mask: exact.map(|(index, _)| is_selected(&design.components[index])).collect(),
            all: (all, points),
            metric,
            selected: selected.points(training).map(|points| (selected, points))?,
            others: selected_columns(posterior, predictor, training, Selection::default()),
            neighbourhoods: Neighbourhoods::new(&coordinates, neighbours.for_prediction),
            noise: Vec::new(),
            joint: None,
        }))
    }

    fn kriging(&self, inputs: MatRef<'_, f64>) -> Result<Kriging, Error> {
        Ok(Kriging::new(&self.neighbourhoods, &self.metric.covariance.scaled_coordinates(&self.metric.points(inputs)?)))
    }

    /// Moves the `kriging` of the `new` points to one set of values. Returns their variances, in that set's unit.
    fn move_to(&mut self, set: usize, kriging: &mut Kriging, new: &Points) -> Result<Vec<f64>, Error> {
        let (design, values) = (&self.posterior.design, self.posterior.values(set));
        self.all.0.set(values);
        self.selected.0.set(values);
        let variance = design.sigma().map_or(1.0, |sigma| values[sigma].powi(2)) / self.posterior.variance_unit(values);
        let noise = self
            .counts
            .iter()
            .enumerate()
            .map(|(row, &count)| design.noise_variance(self.training, row, count, variance));
        self.noise = noise.collect();

        let ((selected, seen), derivative) = (&self.selected, self.derivative);
        let prior_variance = |row: usize| selected.covariance.between((new, row, derivative), (new, row, derivative));
        let mut variances: Vec<f64> = (0..new.count()).map(prior_variance).collect();
        let cross = |seen: &Points, new: &Points, out: &mut Mat<f64>| selected.fill_cross(seen, new, derivative, out);
        let observed = (&self.all.1, &self.noise[..]);
        kriging
            .update(&self.all.0.covariance, observed, (seen, new), cross, &mut variances)
            .map_err(Breakdown::from)?;
        Ok(variances)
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

    fn prepare_joint(&self, new: MatRef<'_, f64>) -> Result<Joint, Error> {
        if self.derivative.is_some() {
            return super::limits::refuse("of a derivative cannot be made with nearest neighbours");
        }
        let kriging = self.kriging(new)?;
        let observed = kriging.observed();
        let inputs = Mat::from_fn(observed.len() + new.nrows(), new.ncols(), |i, variable| match observed.get(i) {
            Some(&row) => self.training[(row as usize, variable)],
            None => new[(i - observed.len(), variable)],
        });
        let mut priors = Vec::new();
        for (covariance, _) in self.metric.covariance.summands() {
            let points = covariance.points(inputs.as_ref()).map_err(|_| Breakdown::NotFinite)?;
            priors.push(Vecchia::new(Arc::new(Conditioning::new(
                &covariance.scaled_coordinates(&points),
                PRIOR_NEIGHBOURS,
            ))));
        }
        Ok(Joint { kriging, observed, inputs, priors, set: None })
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
        let (mut kriging, new) = (self.kriging(inputs)?, self.selected.0.points(inputs)?);
        let sets: Vec<usize> = (first_set..).take(variances.len() / rows).collect();
        let mut means = MatMut::from_column_major_slice_mut(means, rows, sets.len() * width);
        for run in sets.chunk_by(|&earlier, &set| posterior.repeats_hyperparameters(earlier, set)) {
            let own = self.move_to(run[0], &mut kriging, &new)?;
            for part in run.chunks(MOST_COLUMNS) {
                let out = means.as_mut().subcols_mut((part[0] - first_set) * width, part.len() * width);
                kriging.add_means(self.residuals(part[0]..part[0] + part.len()).as_ref(), out);
            }
            for (&set, scaled) in run.iter().zip(variances.chunks_mut(rows).skip(run[0] - first_set)) {
                let unit = posterior.variance_unit(posterior.values(set));
                scaled.iter_mut().zip(&own).for_each(|(scaled, own)| *scaled = unit * own);
            }
        }
        Ok(())
    }

    fn add_joint(&mut self, inputs: MatRef<'_, f64>, set: usize, means: MatMut<'_, f64>) -> Result<Mat<f64>, Error> {
        let mut joint = self.joint.take().map_or_else(|| self.prepare_joint(inputs), Ok)?;
        if joint.set.replace(set).is_none_or(|earlier| !self.posterior.repeats_hyperparameters(earlier, set)) {
            self.move_to(set, &mut joint.kriging, &self.selected.0.points(inputs)?)?;
            for (prior, (covariance, _)) in joint.priors.iter_mut().zip(self.all.0.covariance.summands()) {
                let points = covariance.points(joint.inputs.as_ref()).map_err(|_| Breakdown::NotFinite)?;
                let nuggets = vec![nugget(&covariance, &points); points.count()];
                prior.factor(&covariance, &points, &nuggets).map_err(Breakdown::from)?;
            }
        }
        joint.kriging.add_means(self.residuals(set..set + 1).as_ref(), means);
        self.joint = Some(joint);
        Ok(Mat::zeros(inputs.nrows(), 0))
    }

    fn draw_departure(&self, inputs: MatRef<'_, f64>, random: &mut Random) -> Option<Vec<f64>> {
        let Joint { kriging, observed, priors, set, .. } = self.joint.as_ref()?;
        let (mut departure, mut negated) = (vec![0.0; inputs.nrows()], vec![0.0; self.responses.len()]);
        observed.iter().for_each(|&row| negated[row as usize] = self.noise[row as usize].sqrt() * random.normal());
        for (prior, &is_selected) in priors.iter().zip(&self.mask) {
            let drawn = prior.draw(|| random.normal());
            observed.iter().zip(&drawn).for_each(|(&row, value)| negated[row as usize] -= value);
            if is_selected {
                departure.iter_mut().zip(&drawn[observed.len()..]).for_each(|(total, value)| *total += value);
            }
        }
        kriging.add_means(column(&negated), column_mut(&mut departure));
        let scale = self.posterior.variance_unit(self.posterior.values((*set)?)).sqrt();
        Some(departure.into_iter().map(|value| scale * value).collect())
    }
}
