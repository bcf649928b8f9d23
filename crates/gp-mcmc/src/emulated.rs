//! The exact form of the emulated sampler, for a Gaussian response.
//!
//! A step on the emulator is the proposal. As that step is reversible, accepting it by the ratio of the weights, each of
//! which is the true density over the emulated one, leaves the true posterior invariant (Liu's surrogate transitions,
//! or delayed acceptance). A transition then takes one factorisation, which also gives the draw of the weights.

use gp_base::{Error, Random};
use gp_hyper::internal::Problem;
use gp_latent::GaussianSolver;

use crate::chain::Chain;
use crate::emulator::{Emulator, Reach, Walk};
use crate::hamiltonian::probability;
use crate::transition::Transition;

/// The model, factored at one position.
pub(crate) struct Factored<'a> {
    problem: &'a Problem,
    solver: GaussianSolver<'a>,
    pub position: Vec<f64>,
    /// The log posterior there, which is minus infinity if the model could not be factored.
    pub log_density: f64,
}

impl<'a> Factored<'a> {
    /// Nothing is factored yet.
    pub fn new(problem: &'a Problem, position: &[f64]) -> Result<Self, Error> {
        let (solver, position) = (problem.gaussian_solver(false)?, position.to_vec());
        Ok(Self { problem, solver, position, log_density: f64::NEG_INFINITY })
    }

    /// Factors the model at the position.
    pub fn update(&mut self) -> Result<(), Error> {
        let coordinates = &self.problem.coordinates;
        self.log_density = f64::NEG_INFINITY;
        self.log_density =
            self.solver.factor(&coordinates.values(&self.position))? + coordinates.log_prior(&self.position);
        Ok(())
    }

    /// Writes a draw of the `weights`, and the `values` of the parameters that go with them.
    pub fn draw(&mut self, is_whole: bool, random: &mut Random, values: &mut [f64], weights: &mut [f64]) {
        self.problem.coordinates.write_values(&self.position, values);
        self.solver.draw(is_whole, values, random, weights);
        self.problem.design.read_coefficients(&weights[self.problem.latent_count()..], values);
    }
}

pub(crate) struct EmulatedChain<'a> {
    walk: Walk<'a>,
    random: Random,
    current: Factored<'a>,
    proposed: Factored<'a>,
    log_weight: f64,
    /// The warm-up that is left. Only its last transitions look at the true density.
    warmup: usize,
    factorisations: u64,
}

/// A chain that starts from a draw of the emulator forgets that within so many exact transitions.
const EXACT_WARMUP: usize = 20;

impl<'a> EmulatedChain<'a> {
    pub fn new(problem: &'a Problem, emulator: &'a Emulator, warmup: usize, random: Random) -> Result<Self, Error> {
        let (mut current, proposed) =
            (Factored::new(problem, emulator.mode())?, Factored::new(problem, emulator.mode())?);
        current.update()?;
        let log_weight = current.log_density - emulator.log_density(&current.position);
        Ok(Self { walk: emulator.walk(), random, current, proposed, log_weight, warmup, factorisations: 1 })
    }
}

impl Chain for EmulatedChain<'_> {
    fn advance(&mut self, _: bool) -> Result<Transition, Error> {
        self.warmup = self.warmup.saturating_sub(1);
        if self.warmup < EXACT_WARMUP {
            self.proposed.position.copy_from_slice(&self.current.position);
        }
        let reach = Reach::draw(1.0, &mut self.random);
        let transition = self.walk.step(&mut self.proposed.position, reach, &mut self.random);
        // With no free hyperparameter, the first factorisation serves every draw.
        if self.warmup > EXACT_WARMUP || self.current.position.is_empty() {
            return Ok(transition);
        }
        self.factorisations += 1;
        let log_weight =
            self.proposed.update().map_or(f64::NAN, |()| self.proposed.log_density - transition.log_density);
        let acceptance = probability(log_weight - self.log_weight);
        if self.random.uniform() < acceptance {
            std::mem::swap(&mut self.current, &mut self.proposed);
            self.log_weight = log_weight;
        }
        Ok(Transition { log_density: self.current.log_density, acceptance, ..transition })
    }

    fn position(&self) -> &[f64] {
        &self.current.position
    }

    fn complete(&mut self, is_whole: bool, values: &mut [f64], weights: &mut [f64]) -> Result<(), Error> {
        self.current.draw(is_whole, &mut self.random, values, weights);
        Ok(())
    }

    fn factorisations(&self) -> u64 {
        self.factorisations
    }
}
