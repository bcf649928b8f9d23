//! The joint density on the sparse back end, in coordinates that need no factorisation.

use gp_base::Breakdown;

use super::evidence::Response;
use super::joint::{ConditionalSolver, Expansion, JointSolver};
use crate::sparse::NonCentred;

pub(super) struct NonCentredSolver<'a> {
    map: NonCentred<'a>,
    response: Response<'a>,
    expansion: &'a Expansion,
    /// The runs of weights that have a coordinate.
    random: Vec<std::ops::Range<usize>>,
    /// These two have an entry for every weight.
    z: Vec<f64>,
    by_z: Vec<f64>,
    by_parameter: Vec<f64>,
    weights: Vec<f64>,
    eta: Vec<f64>,
    by_eta: Vec<f64>,
}

impl<'a> NonCentredSolver<'a> {
    pub fn new(map: NonCentred<'a>, response: Response<'a>, expansion: &'a Expansion) -> Self {
        let [z, by_z, weights] = [(); 3].map(|()| vec![0.0; map.priors.current.size()]);
        let [eta, by_eta] = [(); 2].map(|()| vec![0.0; map.shape().length()]);
        let random =
            map.priors.random_weights().chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect();
        Self { map, response, expansion, random, z, by_z, by_parameter: Vec::new(), weights, eta, by_eta }
    }

    fn transform(&mut self, mut z: &[f64]) -> f64 {
        self.random
            .iter()
            .for_each(|run| self.z[run.clone()].copy_from_slice(z.split_off(..run.len()).unwrap_or_default()));
        self.map.transform(&self.z, &mut self.weights, &mut self.eta)
    }
}

impl ConditionalSolver for NonCentredSolver<'_> {
    fn dimension(&self) -> usize {
        self.random.iter().map(|run| run.len()).sum()
    }

    fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.by_parameter.resize(values.len(), 0.0);
        Ok(self.map.set_parameters(values, self.expansion.precision(values))?)
    }

    fn place(&mut self, z: &[f64]) {
        self.transform(z);
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The gradient by the parameters costs next to nothing here, so it is found too.
    fn conditional_density(&mut self, z: &[f64], mut by_z: &mut [f64]) -> f64 {
        let log_prior = self.transform(z);
        let log_likelihood = self.response.log_likelihood(&self.eta, &mut self.by_eta);
        let by_log_precision = self.map.pull_back(&self.z, &self.by_eta, &mut self.by_parameter, &mut self.by_z);
        self.expansion.pull_back(by_log_precision, &mut self.by_parameter);
        for run in &self.random {
            by_z.split_off_mut(..run.len()).unwrap_or_default().copy_from_slice(&self.by_z[run.clone()]);
        }
        log_likelihood + log_prior
    }
}

impl JointSolver for NonCentredSolver<'_> {
    fn log_density(
        &mut self,
        values: &[f64],
        z: &[f64],
        gradient: &mut [f64],
        by_z: &mut [f64],
    ) -> Result<f64, Breakdown> {
        self.factor(values)?;
        let log_density = self.conditional_density(z, by_z);
        gradient.copy_from_slice(&self.by_parameter);
        Ok(log_density)
    }
}
