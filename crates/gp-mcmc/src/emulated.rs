//! The exact form of the emulated sampler, for a Gaussian response.
//!
//! A step on the emulator is the proposal. As that step is reversible, accepting it by the ratio of the weights, each of
//! which is the true density over the emulated one, leaves the true posterior invariant (Liu's surrogate transitions,
//! or delayed acceptance). A transition then takes one factorisation, which also gives the draw of the weights.

use gp_base::{Error, Random};
use gp_hyper::internal::Problem;
use gp_latent::GaussianSolver;

use crate::chain::{Chain, Schedule, Start, Turns};
use crate::emulator::{Emulator, Gait, Walk};
use crate::hamiltonian::probability;
use crate::transition::Transition;

/// The model, factored at one position.
pub(crate) struct Factored<'a> {
    problem: &'a Problem,
    solver: GaussianSolver<'a>,
    pub position: Vec<f64>,
    /// The log posterior at the last position that could be factored.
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

    /// Replaces a whole draw by its mirror image. That costs next to nothing, and the pair's mean is exact.
    pub fn mirror(&mut self, values: &mut [f64], weights: &mut [f64]) {
        self.solver.mirror(weights);
        self.problem.design.read_coefficients(&weights[self.problem.latent_count()..], values);
    }
}

pub(crate) struct EmulatedChain<'a> {
    walk: Walk<'a>,
    random: Random,
    current: Factored<'a>,
    proposed: Factored<'a>,
    log_weight: f64,
    /// The transitions that are left before the chain looks at the true density.
    unchecked: usize,
    turns: Turns,
    latest: Transition,
    factorisations: u64,
}

/// A chain that starts from a draw of the emulator forgets that within so many exact transitions.
const EXACT_WARMUP: usize = 20;

impl<'a> EmulatedChain<'a> {
    pub fn new(
        problem: &'a Problem,
        emulator: &'a Emulator,
        schedule: Schedule,
        start: Start<'_>,
    ) -> Result<Self, Error> {
        let position = start.state.unwrap_or(emulator.mode());
        let (mut current, proposed) = (Factored::new(problem, position)?, Factored::new(problem, position)?);
        current.update()?;
        Ok(Self {
            walk: Walk::new(emulator, Gait::for_proposals(emulator, problem.plan.nanoseconds), position),
            random: Random::new(start.seed, start.number),
            log_weight: current.log_density - emulator.log_density(position),
            latest: Transition { log_density: current.log_density, acceptance: 1.0, ..Transition::default() },
            current,
            proposed,
            unchecked: if start.state.is_some() { 0 } else { schedule.warmup.saturating_sub(EXACT_WARMUP) },
            turns: Turns::new(schedule),
            factorisations: 1,
        })
    }

    fn propose(&mut self) -> Transition {
        let reach = self.walk.reach(1.0, &mut self.random);
        self.walk.step(reach, &mut self.random)
    }
}

impl Chain for EmulatedChain<'_> {
    fn advance(&mut self, is_warming_up: bool) -> Result<Transition, Error> {
        if self.unchecked > 0 {
            self.unchecked -= 1;
            return Ok(self.propose());
        }
        // With no free hyperparameter, the first factorisation serves every draw.
        if self.current.position.is_empty() || !self.turns.next(is_warming_up) {
            return Ok(Transition { gradients: 0, ..self.latest });
        }
        let transition = self.propose();
        self.proposed.position.copy_from_slice(self.walk.position());
        self.factorisations += 1;
        let log_weight =
            self.proposed.update().map_or(f64::NAN, |()| self.proposed.log_density - transition.log_density);
        let acceptance = probability(log_weight - self.log_weight);
        if self.random.uniform() < acceptance {
            std::mem::swap(&mut self.current, &mut self.proposed);
            self.log_weight = log_weight;
        } else {
            self.walk.move_to(&self.current.position);
        }
        self.latest = Transition { log_density: self.current.log_density, acceptance, ..transition };
        Ok(self.latest)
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
