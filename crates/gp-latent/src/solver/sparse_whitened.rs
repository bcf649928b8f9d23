//! The joint density on the sparse back end, in the coordinates that whiten the weights under the frozen quadratic.
//!
//! It is the density of the dense back end's whitened solver, but has no gradient by the parameters. Its determinant is
//! that of the map which is used, so it is exact even if the factor is incomplete.

use gp_base::Breakdown;

use super::evidence::Response;
use super::joint::{ConditionalSolver, Expansion};
use crate::back_end::BackEnd;
use crate::quadratic::Quadratic;
use crate::sparse::{SparseBackEnd, SparseEngine};

pub(super) struct SparseWhitenedSolver<'a> {
    back_end: SparseBackEnd<'a>,
    response: Response<'a>,
    expansion: &'a Expansion,
    /// What a nearby factorisation needs of the full one at the centre, if such factorisations are used.
    central_part: Option<Quadratic>,
    log_determinant: f64,
    weights: Vec<f64>,
    eta: Vec<f64>,
    by_eta: Vec<f64>,
}

impl<'a> SparseWhitenedSolver<'a> {
    pub fn new(engine: &'a SparseEngine, response: Response<'a>, expansion: &'a Expansion) -> Self {
        let mut back_end = engine.back_end();
        let is_central = engine.has_incomplete_factor()
            && back_end.set_parameters(&expansion.values).is_ok()
            && back_end.factor(&expansion.likelihood, 1.0).is_ok();
        let central_part = is_central.then(|| back_end.likelihood_along_dependence());
        let [eta, by_eta] = [(); 2].map(|()| vec![0.0; back_end.shape().length()]);
        let weights = vec![0.0; back_end.prior().size()];
        Self { back_end, response, expansion, central_part, log_determinant: 0.0, weights, eta, by_eta }
    }
}

impl ConditionalSolver for SparseWhitenedSolver<'_> {
    /// A pinned weight has a coordinate too, which is standard normal and moves nothing.
    fn dimension(&self) -> usize {
        self.weights.len()
    }

    fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.back_end.set_parameters(values)?;
        let (likelihood, precision) = (&self.expansion.likelihood, self.expansion.precision(values));
        match &self.central_part {
            Some(part) => self.back_end.factor_nearby(likelihood, part, precision)?,
            None => self.back_end.factor(likelihood, precision)?,
        }
        self.log_determinant = self.back_end.log_determinant();
        Ok(())
    }

    fn place(&mut self, z: &[f64]) {
        self.back_end.transform(z.iter().copied(), &mut self.weights);
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn conditional_density(&mut self, z: &[f64], by_z: &mut [f64]) -> f64 {
        self.place(z);
        self.back_end.multiply(&self.weights, &mut self.eta);
        let log_likelihood =
            self.response.log_likelihood_by_varying(self.back_end.shape(), &self.eta, &mut self.by_eta);
        log_likelihood + self.back_end.gradient_by_noise(&self.by_eta, by_z) - 0.5 * self.log_determinant
    }
}
