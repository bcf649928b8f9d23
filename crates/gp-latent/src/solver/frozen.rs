//! What the joint solvers of one model share.

use gp_base::Breakdown;

use super::evidence::Response;
use super::joint::{Expansion, JointSolver};
use super::laplace::LaplaceSolver;
use super::perturbed::PerturbedSolver;
use super::whitened::{WhitenedSolver, weak_weights};
use crate::engine::Engine;

/// A quadratic stand-in for the likelihood, from which a sampler's coordinates are made.
pub struct Frozen {
    expansion: Expansion,
    /// Weights that are only scaled by their prior, which spares their rows of a dense factorisation.
    weak: Vec<usize>,
}

impl Frozen {
    /// Expands the likelihood around the mode of the weights at these `values` of the parameters.
    pub fn new(engine: &Engine, response: Response<'_>, values: &[f64]) -> Result<Self, Breakdown> {
        let likelihood = LaplaceSolver::new(engine, response).freeze(values)?;
        let sigma = response.sigma.map(|sigma| (sigma, values[sigma]));
        Ok(Self { expansion: Expansion { likelihood, sigma }, weak: Vec::new() })
    }

    /// Finds the weights that the data hardly see at any of the `probes`, which are values of the parameters.
    pub fn find_weak(&mut self, engine: &Engine, probes: impl Iterator<Item = Vec<f64>>) {
        if let Engine::Dense(engine) = engine {
            self.weak = weak_weights(engine.back_end(), &self.expansion, probes).unwrap_or_default();
        }
    }

    /// A workspace for one thread.
    pub fn solver<'a>(&'a self, engine: &'a Engine, response: Response<'a>) -> Box<dyn JointSolver + 'a> {
        match engine {
            Engine::Dense(engine) => {
                Box::new(WhitenedSolver::new(engine.back_end(), response, &self.expansion, &self.weak))
            }
            Engine::Sparse(engine) => Box::new(PerturbedSolver::new(engine.back_end(), response, &self.expansion)),
        }
    }
}
