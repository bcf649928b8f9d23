//! The joint density of hyperparameters and whitened weights, for likelihoods that are not Gaussian.
//!
//! The likelihood is replaced by a frozen quadratic only to choose coordinates: at each θ,
//! u = û + L⁻ᵀz would make z standard normal if that quadratic were the truth. The density
//! log p(y | w) - ‖u‖²/2 - log det L uses the true likelihood, so the posterior is exact, and
//! z is nearly independent of θ however informative the data are.

use gp_base::{Breakdown, Error};
use gp_hsgp::internal::{PriorGradient, Quadratic, Role, WeightPosterior};

use super::prior_map::PriorMap;
use crate::columns::Scratch;
use crate::compiled::Compiled;

/// The expansion of the log likelihood at central hyperparameters.
pub struct Frozen {
    pub likelihood: Quadratic,
    /// The noise scale and its central value. The expansion is rescaled as that moves.
    pub sigma: Option<(usize, f64)>,
    /// Weights that are only scaled by their prior, which spares their rows of the factorisation.
    pub weak: Vec<usize>,
}

/// The most information that the weak weights may have together. It bounds the curvature that they add to z's unit one.
const WEAK_INFORMATION: f64 = 0.5;

impl Frozen {
    fn precision(&self, values: &[f64]) -> f64 {
        self.sigma.map_or(1.0, |(sigma, central)| (central / values[sigma]).powi(2))
    }

    /// Finds the weights that the data hardly see at any of the `probes`, which are values of the parameters.
    pub fn find_weak(&mut self, compiled: &Compiled, probes: impl Iterator<Item = Vec<f64>>) -> Result<(), Error> {
        self.weak.clear();
        let (mut map, mut informations) = (PriorMap::new(compiled)?, Vec::new());
        for values in probes {
            if map.update(&values).is_err() {
                return Ok(());
            }
            let (scales, precision) = (map.prior.scale.iter(), self.precision(&values));
            let curvatures = self.likelihood.curvature.diagonal().column_vector().iter();
            informations.push(scales.zip(curvatures).map(|(s, h)| precision * s * s * h.abs()).collect::<Vec<_>>());
        }
        let most = |j: usize| informations.iter().map(|own| own[j]).fold(0.0, f64::max);
        let mut order = map.random_weights();
        order.retain(|&j| j >= map.prior.correlated() && map.prior.roles[j] == Role::Normal);
        order.sort_by(|&a, &b| most(a).total_cmp(&most(b)));
        let affordable = |own: &Vec<f64>| {
            let totals = order.iter().scan(0.0, |total, &j| {
                *total += own[j];
                Some(*total)
            });
            totals.take_while(|&total| total < WEAK_INFORMATION).count()
        };
        order.truncate(informations.iter().map(affordable).min().unwrap_or(0));
        self.weak = order;
        Ok(())
    }
}

pub struct WhitenedSolver<'a> {
    compiled: &'a Compiled,
    frozen: &'a Frozen,
    map: PriorMap<'a>,
    posterior: WeightPosterior,
    gradient: PriorGradient,
    /// The weights that have a coordinate.
    random: Vec<usize>,
    z: Vec<f64>,
    by_z: Vec<f64>,
    weights: Vec<f64>,
    by_weight: Vec<f64>,
    eta: Vec<f64>,
    by_eta: Vec<f64>,
    scratch: Scratch,
}

impl<'a> WhitenedSolver<'a> {
    pub fn new(compiled: &'a Compiled, frozen: &'a Frozen) -> Result<Self, Error> {
        let map = PriorMap::new(compiled)?;
        let [z, by_z, weights, by_weight] = [(); 4].map(|()| vec![0.0; map.prior.size()]);
        let [eta, by_eta] = [(); 2].map(|()| vec![0.0; compiled.design.predictors * compiled.training.row_count()]);
        let (mut posterior, gradient, random) =
            (WeightPosterior::new(&map.prior), PriorGradient::new(&map.prior), map.random_weights());
        posterior.exclude(&frozen.weak);
        Ok(Self {
            compiled,
            frozen,
            map,
            posterior,
            gradient,
            random,
            z,
            by_z,
            weights,
            by_weight,
            eta,
            by_eta,
            scratch: Scratch::default(),
        })
    }

    /// The number of whitened coordinates.
    pub fn dimension(&self) -> usize {
        self.random.len()
    }

    /// Finds the weights, and returns ‖u‖².
    fn transform(&mut self, values: &[f64], z: &[f64]) -> Result<f64, Breakdown> {
        self.map.update(values)?;
        self.posterior.update(&self.map.prior, &self.frozen.likelihood, self.frozen.precision(values))?;
        self.random.iter().zip(z).for_each(|(&j, &z)| self.z[j] = z);
        Ok(self.posterior.transform(&self.map.prior, &self.z, &mut self.weights))
    }

    pub fn weights(&mut self, values: &[f64], z: &[f64]) -> Result<&[f64], Breakdown> {
        self.transform(values, z)?;
        Ok(&self.weights)
    }

    /// log p(y, z | θ) up to a constant, with its `slopes` by the parameters and its gradient `by_z`.
    pub fn log_density(
        &mut self,
        values: &[f64],
        z: &[f64],
        slopes: &mut [f64],
        by_z: &mut [f64],
    ) -> Result<f64, Breakdown> {
        let Compiled { design, training, columns, .. } = self.compiled;
        let penalty = self.transform(values, z)?;
        columns.multiply(&self.weights, &mut self.eta);
        let log_likelihood = design.family.log_likelihood(&training.observations, &self.eta, &mut self.by_eta);
        columns.project(&self.by_eta, &mut self.scratch, &mut self.by_weight);

        self.posterior.invert();
        let by_log_precision = self.posterior.whitened_gradient(
            &self.map.prior,
            &self.z,
            &self.by_weight,
            &mut self.by_z,
            &mut self.gradient,
        );
        let by_mean = |j: usize| self.by_weight[j] + self.posterior.indirect_mean_gradient(&self.frozen.likelihood, j);
        self.map.pull_back(&self.gradient, by_mean, slopes);
        if let Some((sigma, _)) = self.frozen.sigma {
            slopes[sigma] -= 2.0 * by_log_precision;
        }
        by_z.iter_mut().zip(&self.random).for_each(|(by_z, &j)| *by_z = self.by_z[j]);
        Ok(log_likelihood + training.log_constant - 0.5 * (penalty + self.posterior.log_determinant(&self.map.prior)))
    }
}
