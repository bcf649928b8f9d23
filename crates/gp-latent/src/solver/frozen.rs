//! What the joint solvers of one model share.

use gp_base::Breakdown;

use super::evidence::Response;
use super::joint::{ConditionalSolver, Expansion, JointSolver};
use super::laplace::LaplaceSolver;
use super::non_centred::NonCentredSolver;
use super::perturbed::{FromFactor, PerturbedSolver};
use super::sparse_whitened::SparseWhitenedSolver;
use super::whitened::{WhitenedSolver, weak_weights};
use crate::engine::Engine;

/// A quadratic stand-in for the likelihood, from which a sampler's coordinates are made.
pub struct Frozen {
    expansion: Expansion,
    /// Whether the true log likelihood is concave in every row at the mode.
    pub is_concave: bool,
    /// Weights that are only scaled by their prior, which spares their rows of a dense factorisation.
    weak: Vec<usize>,
    is_non_centred: bool,
}

/// Roots and dense factors that take so many multiplications for each row cost about what the rest of a non-centred
/// gradient does.
const OPERATIONS_PER_ROW: f64 = 200.0;

/// With more rows than this for each local weight, the data say too much about them.
const MOST_ROWS_PER_WEIGHT: f64 = 20.0;

impl Frozen {
    /// Expands the likelihood around the mode of the weights at these `values` of the parameters.
    pub fn new(engine: &Engine, response: Response<'_>, values: &[f64]) -> Result<Self, Breakdown> {
        let (expansion, is_concave) = LaplaceSolver::new(engine, response).freeze(values, false)?;
        Ok(Self { expansion, is_concave, weak: Vec::new(), is_non_centred: false })
    }

    /// Fits the quadratic to the likelihood over the weights' whole posterior. That suits many skewed rows, but serves a
    /// wide posterior of the parameters less well than the expansion at the mode does.
    pub fn average(&mut self, engine: &Engine, response: Response<'_>) -> Result<(), Breakdown> {
        self.expansion = LaplaceSolver::new(engine, response).freeze(&self.expansion.values, true)?.0;
        Ok(())
    }

    /// Finds the weights that the data hardly see at any of the `probes`, which are values of the parameters.
    pub fn find_weak(&mut self, engine: &Engine, probes: impl Iterator<Item = Vec<f64>>) {
        if let Engine::Dense(engine) = engine {
            self.weak = weak_weights(engine.back_end(), &self.expansion, probes).unwrap_or_default();
        }
    }

    /// Changes to coordinates that need no sparse factorisation, if the model has any that are cheap or there is
    /// `no_other_way`, and says whether it did. They suit a model whose rows say little about each local weight.
    pub fn try_non_centred(&mut self, engine: &Engine, no_other_way: bool) -> bool {
        if let Engine::Sparse(engine) = engine
            && engine.has_non_centred()
        {
            let map = engine.non_centred(&self.expansion.likelihood);
            self.is_non_centred = {
                let rows = map.shape().rows as f64;
                (no_other_way || map.operations() < OPERATIONS_PER_ROW * rows)
                    && rows < MOST_ROWS_PER_WEIGHT * map.local_weights() as f64
            };
        }
        self.is_non_centred
    }

    /// Whether it has made that change.
    pub fn is_non_centred(&self) -> bool {
        self.is_non_centred
    }

    /// A workspace for one thread that needs no gradient by the parameters.
    pub fn conditional_solver<'a>(
        &'a self,
        engine: &'a Engine,
        response: Response<'a>,
    ) -> Box<dyn ConditionalSolver + 'a> {
        match engine {
            Engine::Sparse(engine) if engine.can_whiten() => {
                Box::new(SparseWhitenedSolver::new(engine, response, &self.expansion))
            }
            Engine::Sparse(engine) if engine.draws_from_factor() => {
                Box::new(FromFactor(PerturbedSolver::new(engine.back_end(), response, &self.expansion)))
            }
            Engine::Sparse(_) => self.solver(engine, response),
            Engine::Dense(engine) => WhitenedSolver::conditional(engine.back_end(), response, &self.expansion),
        }
    }

    /// One that gives that gradient too.
    pub fn solver<'a>(&'a self, engine: &'a Engine, response: Response<'a>) -> Box<dyn JointSolver + 'a> {
        match engine {
            Engine::Dense(engine) => {
                Box::new(WhitenedSolver::new(engine.back_end(), response, &self.expansion, &self.weak))
            }
            Engine::Sparse(engine) if self.is_non_centred => Box::new(NonCentredSolver::new(
                engine.non_centred(&self.expansion.likelihood),
                response,
                &self.expansion,
            )),
            Engine::Sparse(engine) => Box::new(PerturbedSolver::new(engine.back_end(), response, &self.expansion)),
        }
    }
}
