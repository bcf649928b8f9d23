//! Which models are dear to search, and cheap stand-ins for a Gaussian one whose kernel matrix is large.

use std::sync::Arc;

use faer::Mat;
use gp_base::{Error, Random};

use super::Compiled;
use crate::design::Design;
use crate::parameter::Treatment;
use crate::training::Training;

/// With more points than this, one gradient costs as much as a whole search on a pilot.
const LARGE_MATRIX: usize = 1000;
const PILOT_ROWS: usize = 256;

/// A gradient takes milliseconds with this many weights, unless a filter must pass their columns over more than about
/// this many rows times squared weights.
const CHEAP_WEIGHTS: usize = 300;
const CHEAP_FILTER: usize = 200_000_000;

impl Compiled {
    /// Whether a new basis is worth every start again, and not only a climb from the last optimum.
    pub fn is_cheap_to_climb(&self) -> bool {
        let (weights, is_filtered) = (self.weight_count(), self.design.state_size().is_some());
        weights <= CHEAP_WEIGHTS && !(is_filtered && self.row_count() * weights * weights > CHEAP_FILTER)
    }

    /// Whether exact terms need a matrix so large that only one search should hold one at a time.
    pub fn has_large_matrix(&self) -> bool {
        self.matrix_points() > LARGE_MATRIX
    }

    /// The points of the exact terms that need a kernel matrix.
    pub(crate) fn matrix_points(&self) -> usize {
        if self.design.needs_matrix() { self.row_count() } else { self.latent_count() }
    }

    /// The free parameters, if the evidence has a large matrix and they all belong to it.
    pub(crate) fn informed_parameters(&self) -> Option<Vec<usize>> {
        let applies = self.design.is_collapsed
            && self.design.conjugate.is_none()
            && self.criterion.is_none()
            && self.has_large_matrix();
        let own = self.design.exact_sum(|_| applies)?.parameters;
        let free =
            (0..self.parameter_count()).filter(|&index| self.design.parameters[index].treatment == Treatment::Free);
        free.map(|index| (own.contains(&index) || self.design.sigma() == Some(index)).then_some(index)).collect()
    }

    /// The same Gaussian model on some of its rows. Merged rows keep their counts, but not their own spread.
    pub(crate) fn on_rows(&self, rows: &[usize]) -> Result<Self, Error> {
        let (all, inputs) = (self.training.observations.iter().collect::<Vec<_>>(), &self.training.inputs);
        let training = Training {
            inputs: Mat::from_fn(rows.len(), inputs.ncols(), |i, d| inputs[(rows[i], d)]),
            observations: rows.iter().map(|&row| all[row]).collect(),
            within_squares: 0.0,
            ..*self.training
        };
        let design = Design { row_count: rows.len(), ..self.design.clone() };
        Self::assemble(design, Arc::new(training), self.purpose)
    }

    /// The model on rows scattered over the data, which show its long lengthscales, and on neighbouring rows,
    /// which show its short ones. None, unless it has a large matrix.
    pub fn pilots(&self) -> Vec<Self> {
        let Some(exact) =
            self.design.exact_sum(|_| self.design.is_collapsed && self.criterion.is_none() && self.has_large_matrix())
        else {
            return Vec::new();
        };
        let mut scattered: Vec<usize> = (0..self.row_count()).collect();
        Random::new(0, 0).shuffle(&mut scattered);
        let distance = |row: usize| {
            let along = |&own: &usize| {
                let (x, variable) = (self.training.inputs.col(own), &self.design.variables[own]);
                ((x[row] - x[self.row_count() / 2]) / (variable.highest - variable.lowest).max(f64::MIN_POSITIVE))
                    .powi(2)
            };
            exact.variables.iter().map(along).sum::<f64>()
        };
        let mut neighbouring = scattered.clone();
        neighbouring.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        [scattered, neighbouring].iter().filter_map(|rows| self.on_rows(&rows[..PILOT_ROWS]).ok()).collect()
    }
}
