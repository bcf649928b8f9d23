//! The alternating sampler, for a response that is not Gaussian. Its chain is exact.
//!
//! The weights are a function of the hyperparameters θ and of coordinates z that are nearly standard normal whatever θ
//! is. A transition first proposes θ by a step on the emulated Laplace approximation, keeps z, and accepts by the true
//! joint density. That takes one factorisation and no gradient through it. Then z moves along a Hamiltonian trajectory
//! at fixed θ, which takes only solves.

use gp_base::{Breakdown, Error, Random};
use gp_latent::ConditionalSolver;

use crate::chain::{Chain, Schedule, Start, Turns};
use crate::emulator::{Emulator, Gait, Reach, Walk};
use crate::hamiltonian::{Hamiltonian, Point, QUARTER_TURN, probability};
use crate::target::Target;
use crate::transition::Transition;

/// A chain whose proposals are all accepted forgets its start and settles its step size within so many transitions.
const SHORTEST_WARMUP: f64 = 25.0;

/// Beyond a quarter turn, successive z are negatively correlated, so means need fewer draws. Up to this angle, quantiles
/// need hardly any more.
const WIDEST_ANGLE: f64 = 1.45 * QUARTER_TURN;

/// Below so many nanoseconds for a gradient, a second Hamiltonian step adds little to the time of a whole fit.
const MOST_FOR_SECOND_STEP: f64 = 1e5;

/// What a trial has learnt, for all the chains to start from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tuning {
    /// The share of far proposals that are accepted.
    pub acceptance: f64,
    /// The Hamiltonian steps, and the acceptance that they are tuned to.
    pub step_size: f64,
    pub step_acceptance: f64,
}

/// The model factored at one θ, and a z.
struct State<'a> {
    solver: Box<dyn ConditionalSolver + 'a>,
    position: Vec<f64>,
    values: Vec<f64>,
    /// The log prior of θ, and the emulator's log density.
    log_prior: f64,
    emulated: f64,
    point: Point,
    /// Whether the solver's weights are those of the point, and not of a trajectory that was refused.
    has_weights: bool,
}

impl<'a> State<'a> {
    fn new(target: &'a Target, position: &[f64]) -> Result<Self, Error> {
        let solver = target.conditional_solver().ok_or(Breakdown::NotFinite)?;
        let (point, values) = (Point::zeros(solver.dimension()), target.problem().coordinates.values(position));
        Ok(Self {
            solver,
            position: position.to_vec(),
            values,
            log_prior: 0.0,
            emulated: 0.0,
            point,
            has_weights: false,
        })
    }

    fn update(&mut self, target: &Target, emulated: f64) -> Result<(), Breakdown> {
        let coordinates = &target.problem().coordinates;
        coordinates.write_free(&self.position, &mut self.values);
        self.solver.factor(&self.values)?;
        self.point.log_density = self.solver.conditional_density(&self.point.position, &mut self.point.gradient);
        (self.log_prior, self.emulated, self.has_weights) = (coordinates.log_prior(&self.position), emulated, true);
        Ok(())
    }

    fn log_weight(&self) -> f64 {
        self.point.log_density + self.log_prior - self.emulated
    }
}

pub(crate) struct AlternatingChain<'a> {
    target: &'a Target,
    walk: Walk<'a>,
    hamiltonian: Hamiltonian,
    random: Random,
    tuning: Tuning,
    current: State<'a>,
    proposed: State<'a>,
    /// The transitions at the start of the warm-up that are not needed, and so are skipped.
    skipped: usize,
    turns: Turns,
    /// That of the latest proposal.
    acceptance: f64,
    /// That of z, without the prior of θ.
    latest: Transition,
    factorisations: u64,
}

impl<'a> AlternatingChain<'a> {
    pub fn new(
        target: &'a Target,
        emulator: &'a Emulator,
        (tuning, schedule): (Tuning, Schedule),
        start: Start<'_>,
    ) -> Result<Self, Error> {
        let (mut random, mode) = (Random::new(start.seed, start.number), emulator.mode());
        let (mut current, proposed) = (State::new(target, mode)?, State::new(target, mode)?);
        if let Some((position, z)) = start.state.map(|state| state.split_at(mode.len())) {
            (current.position, current.point.position) = (position.to_vec(), z.to_vec());
            current.update(target, emulator.log_density(position))?;
        } else {
            // A start at z = 0 would have a far higher density than any draw, and could hold the chain there.
            for shrinkage in [1.0, 0.3, 0.0] {
                current.point.position.fill_with(|| shrinkage * random.normal());
                current.update(target, emulator.log_density(mode))?;
                if current.log_weight().is_finite() {
                    break;
                }
            }
        }
        Ok(Self {
            target,
            walk: Walk::new(
                emulator,
                Gait::for_proposals(emulator, target.problem().plan.nanoseconds),
                &current.position,
            ),
            hamiltonian: Hamiltonian::new(current.solver.dimension(), tuning.step_size),
            random,
            tuning,
            current,
            proposed,
            skipped: schedule.warmup.saturating_sub((SHORTEST_WARMUP / tuning.acceptance.powi(3)) as usize),
            turns: Turns::new(schedule),
            acceptance: 1.0,
            latest: Transition::default(),
            factorisations: 1,
        })
    }

    pub fn step_size(&self) -> f64 {
        self.hamiltonian.step_size
    }

    /// Proposes θ, and returns the change in its position and that in the log weight.
    pub fn move_hyperparameters(&mut self, reach: Reach) -> (Vec<f64>, f64) {
        let (current, proposed) = (&mut self.current, &mut self.proposed);
        if current.position.is_empty() {
            return (Vec::new(), 0.0);
        }
        let emulated = self.walk.step(reach, &mut self.random).log_density;
        if self.walk.position() == current.position {
            return (vec![0.0; current.position.len()], 0.0);
        }
        proposed.position.copy_from_slice(self.walk.position());
        proposed.point.position.copy_from_slice(&current.point.position);
        self.factorisations += 1;
        let change =
            proposed.update(self.target, emulated).map_or(f64::NAN, |()| proposed.log_weight() - current.log_weight());
        let step = proposed.position.iter().zip(&current.position).map(|(to, from)| to - from).collect();
        if self.random.uniform() < probability(change) {
            std::mem::swap(current, proposed);
        } else {
            self.walk.move_to(&current.position);
        }
        (step, change)
    }

    /// That of a trajectory. It goes beyond a quarter turn if that takes no further gradient, or only a cheap one.
    fn angle(&self) -> f64 {
        let steps = if self.target.problem().plan.nanoseconds < MOST_FOR_SECOND_STEP { 2.0 } else { 1.0 };
        (steps * self.step_size()).clamp(QUARTER_TURN, WIDEST_ANGLE)
    }

    pub fn move_weights(&mut self, is_warming_up: bool) -> Transition {
        let (angle, State { solver, point, has_weights, .. }) = (self.angle(), &mut self.current);
        let (before, density) = (point.log_density, |z: &[f64], by_z: &mut [f64]| solver.conditional_density(z, by_z));
        let transition = self.hamiltonian.transition(point, angle, density, &mut self.random);
        *has_weights = point.log_density != before;
        if is_warming_up {
            self.hamiltonian.tune(transition.acceptance, self.tuning.step_acceptance);
        }
        transition
    }
}

impl Chain for AlternatingChain<'_> {
    fn advance(&mut self, is_warming_up: bool) -> Result<Transition, Error> {
        if self.skipped > 0 {
            self.skipped -= 1;
            return Ok(Transition::default());
        }
        let proposes = self.turns.next(is_warming_up) && !self.current.position.is_empty();
        if proposes {
            let reach = self.walk.reach(self.tuning.acceptance, &mut self.random);
            self.acceptance = probability(self.move_hyperparameters(reach).1);
        }
        // If the next transition is to move only z, this one need not.
        self.latest = if proposes && !is_warming_up && self.turns.are_spaced() {
            let (log_density, before) = (self.current.point.log_density, self.latest);
            Transition { log_density, energy: before.energy + before.log_density - log_density, gradients: 1, ..before }
        } else {
            self.move_weights(is_warming_up)
        };
        let (transition, log_prior) = (self.latest, self.current.log_prior);
        let (log_density, energy) = (transition.log_density + log_prior, transition.energy - log_prior);
        Ok(Transition { log_density, energy, acceptance: self.acceptance, ..transition })
    }

    fn position(&self) -> &[f64] {
        &self.current.position
    }

    fn state(&self) -> Vec<f64> {
        [&self.current.position[..], &self.current.point.position].concat()
    }

    fn complete(&mut self, _: bool, values: &mut [f64], weights: &mut [f64]) -> Result<(), Error> {
        let (problem, current) = (self.target.problem(), &mut self.current);
        if !current.has_weights {
            current.solver.place(&current.point.position);
        }
        values.copy_from_slice(&current.values);
        weights.copy_from_slice(current.solver.weights());
        problem.design.read_coefficients(&weights[problem.latent_count()..], values);
        Ok(())
    }

    fn factorisations(&self) -> u64 {
        self.factorisations
    }
}
