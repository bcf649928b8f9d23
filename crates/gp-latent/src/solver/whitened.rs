//! The joint density on the dense back end.
//!
//! With u the standardised weights and LLᵀ their precision under the frozen quadratic, u = û + L⁻ᵀz would make z
//! standard normal if that quadratic were the truth. The density is log p(y | w) - ‖u‖²/2 - log det L.

use gp_base::Breakdown;

use super::evidence::Response;
use super::joint::{ConditionalSolver, Expansion, JointSolver};
use crate::back_end::BackEnd;
use crate::block::Role;
use crate::dense::DenseBackEnd;

/// The most information that the weak weights may have together. It bounds the curvature that they add to z's unit one.
const WEAK_INFORMATION: f64 = 0.5;

/// The same for a sampler that proposes new parameters at a fixed z. This bounds the variance that they add to the log of
/// its acceptance ratio, which is about 0.1 without them.
const FAINT_INFORMATION: f64 = 0.01;

/// The weights that the data hardly see at any of the `probes`.
pub(super) fn weak_weights(
    mut back_end: DenseBackEnd<'_>,
    expansion: &Expansion,
    probes: impl Iterator<Item = Vec<f64>>,
) -> Result<Vec<usize>, Breakdown> {
    let mut informations: Vec<Vec<f64>> = Vec::new();
    for values in probes {
        back_end.set_parameters(&values)?;
        let (scales, precision) = (back_end.prior().scale.iter(), expansion.precision(&values));
        let curvatures = expansion.likelihood.curvature.diagonal().column_vector().iter();
        informations.push(scales.zip(curvatures).map(|(s, h)| precision * s * s * h.abs()).collect());
    }
    let most = |j: usize| informations.iter().map(|at_probe| at_probe[j]).fold(0.0, f64::max);
    let mut order = back_end.priors.random_weights();
    order.retain(|&j| j >= back_end.posterior.root.size && back_end.prior().roles[j] == Role::Normal);
    order.sort_by(|&a, &b| most(a).total_cmp(&most(b)));
    let affordable = |at_probe: &Vec<f64>| {
        let totals = order.iter().scan(0.0, |total, &j| {
            *total += at_probe[j];
            Some(*total)
        });
        totals.take_while(|&total| total < WEAK_INFORMATION).count()
    };
    order.truncate(informations.iter().map(affordable).min().unwrap_or(0));
    Ok(order)
}

pub(super) struct WhitenedSolver<'a> {
    back_end: DenseBackEnd<'a>,
    response: Response<'a>,
    expansion: &'a Expansion,
    /// The weights that have a coordinate.
    random: Vec<usize>,
    log_determinant: f64,
    z: Vec<f64>,
    by_z: Vec<f64>,
    weights: Vec<f64>,
    by_weight: Vec<f64>,
    eta: Vec<f64>,
    by_eta: Vec<f64>,
}

impl<'a> WhitenedSolver<'a> {
    pub fn new(
        mut back_end: DenseBackEnd<'a>,
        response: Response<'a>,
        expansion: &'a Expansion,
        weak: &[usize],
    ) -> Self {
        let [z, by_z, weights, by_weight] = [(); 4].map(|()| vec![0.0; back_end.prior().size()]);
        let [eta, by_eta] = [(); 2].map(|()| vec![0.0; back_end.shape().length()]);
        back_end.posterior.exclude(weak);
        Self {
            random: back_end.priors.random_weights(),
            log_determinant: 0.0,
            back_end,
            response,
            expansion,
            z,
            by_z,
            weights,
            by_weight,
            eta,
            by_eta,
        }
    }

    /// One that leaves out of each factorisation the weights that the data hardly see at those parameters.
    pub fn conditional(
        mut back_end: DenseBackEnd<'a>,
        response: Response<'a>,
        expansion: &'a Expansion,
    ) -> Box<dyn ConditionalSolver + 'a> {
        back_end.posterior.exclude_faint(FAINT_INFORMATION);
        Box::new(Self::new(back_end, response, expansion, &[]))
    }

    /// Factors the model, perhaps `for_gradient` by the parameters.
    fn prepare(&mut self, values: &[f64], for_gradient: bool) -> Result<(), Breakdown> {
        self.back_end.set_prior(values, for_gradient)?;
        self.back_end.factor(&self.expansion.likelihood, self.expansion.precision(values))?;
        self.log_determinant = self.back_end.log_determinant();
        Ok(())
    }

    /// Finds the weights, and returns ‖u‖².
    fn transform(&mut self, z: &[f64]) -> f64 {
        self.random.iter().zip(z).for_each(|(&j, &z)| self.z[j] = z);
        self.back_end.posterior.transform(&self.back_end.priors.current, &self.z, &mut self.weights)
    }

    /// The log density. It leaves behind the log likelihood's gradient by the weights, which for those of the
    /// constant predictors is right only `for_gradient` by the parameters.
    fn evaluate(&mut self, z: &[f64], for_gradient: bool) -> f64 {
        let penalty = self.transform(z);
        self.back_end.multiply(&self.weights, &mut self.eta);
        let shape = self.back_end.shape();
        let (log_likelihood, predictors) = match for_gradient {
            true => (self.response.log_likelihood(&self.eta, &mut self.by_eta), shape.predictors),
            false => (self.response.log_likelihood_by_varying(shape, &self.eta, &mut self.by_eta), shape.varying),
        };
        self.back_end.project(&self.by_eta[..predictors * shape.rows], &mut self.by_weight);
        log_likelihood - 0.5 * (penalty + self.log_determinant)
    }
}

impl ConditionalSolver for WhitenedSolver<'_> {
    fn dimension(&self) -> usize {
        self.random.len()
    }

    fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.prepare(values, false)
    }

    fn place(&mut self, z: &[f64]) {
        self.transform(z);
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn conditional_density(&mut self, z: &[f64], by_z: &mut [f64]) -> f64 {
        let (log_density, DenseBackEnd { priors, posterior, .. }) = (self.evaluate(z, false), &mut self.back_end);
        posterior.gradient_by_noise(&priors.current, &self.z, &self.by_weight, &mut self.by_z);
        by_z.iter_mut().zip(&self.random).for_each(|(by_z, &j)| *by_z = self.by_z[j]);
        log_density
    }
}

impl JointSolver for WhitenedSolver<'_> {
    fn log_density(
        &mut self,
        values: &[f64],
        z: &[f64],
        gradient: &mut [f64],
        by_z: &mut [f64],
    ) -> Result<f64, Breakdown> {
        self.prepare(values, true)?;
        let log_density = self.evaluate(z, true);
        let DenseBackEnd { priors, posterior, by_prior, .. } = &mut self.back_end;
        posterior.invert();
        let by_log_precision =
            posterior.whitened_gradient(&priors.current, &self.z, &self.by_weight, &mut self.by_z, by_prior);
        let by_mean = |j: usize| self.by_weight[j] + posterior.indirect_mean_gradient(&self.expansion.likelihood, j);
        gradient.fill(0.0);
        priors.pull_back(by_mean, &by_prior.log_scale, gradient);
        self.back_end.pull_back_matrices(gradient);
        self.expansion.pull_back(by_log_precision, gradient);
        by_z.iter_mut().zip(&self.random).for_each(|(by_z, &j)| *by_z = self.by_z[j]);
        Ok(log_density)
    }
}
