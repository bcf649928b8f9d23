//! The alternating sampler, for a response that is not Gaussian. Its chain is exact.
//!
//! The weights are a function of the hyperparameters θ and of coordinates z that are nearly standard normal whatever θ
//! is. A transition first proposes θ by a step on the emulated Laplace approximation, keeps z, and accepts by the true
//! joint density. That takes one factorisation and no gradient through it. Then z moves along a Hamiltonian trajectory
//! at fixed θ, which takes only solves.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use gp_base::{Breakdown, Error, Random};
use gp_latent::JointSolver;

use crate::chain::Chain;
use crate::emulator::{Emulator, Reach, Walk};
use crate::hamiltonian::{Hamiltonian, Point, QUARTER_TURN, probability};
use crate::target::Target;
use crate::transition::Transition;

/// The transitions of each of a trial's two parts. They give an acceptance rate to within about 0.04.
const TRIAL: usize = 100;

/// A proposal whose log weight changes by more than this says little about the bulk of the posterior.
const WILD_CHANGE: f64 = 5.0;

/// What a trial has learnt, for all the chains to start from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tuning {
    /// The share of far proposals that are accepted.
    pub acceptance: f64,
    /// The Hamiltonian steps, and the acceptance that they are tuned to.
    pub step_size: f64,
    pub step_acceptance: f64,
    pub factorisations: u64,
}

/// The model factored at one θ, and a z.
struct State<'a> {
    solver: Box<dyn JointSolver + 'a>,
    position: Vec<f64>,
    /// The log prior of θ, less the emulator's log density.
    offset: f64,
    point: Point,
}

impl<'a> State<'a> {
    fn new(target: &'a Target, position: &[f64]) -> Result<Self, Error> {
        let solver = target.joint_solver().ok_or(Breakdown::NotFinite)?;
        Ok(Self { point: Point::zeros(solver.dimension()), solver, position: position.to_vec(), offset: 0.0 })
    }

    fn update(&mut self, target: &Target, emulated: f64) -> Result<(), Breakdown> {
        let coordinates = &target.problem().coordinates;
        self.solver.factor(&coordinates.values(&self.position))?;
        self.point.log_density = self.solver.conditional_density(&self.point.position, &mut self.point.gradient);
        self.offset = coordinates.log_prior(&self.position) - emulated;
        Ok(())
    }

    fn log_weight(&self) -> f64 {
        self.point.log_density + self.offset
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
    factorisations: u64,
}

impl<'a> AlternatingChain<'a> {
    pub fn new(target: &'a Target, emulator: &'a Emulator, tuning: Tuning, mut random: Random) -> Result<Self, Error> {
        let (mut current, proposed) = (State::new(target, emulator.mode())?, State::new(target, emulator.mode())?);
        // A start at z = 0 would have a far higher density than any draw, and could hold the chain there.
        for shrinkage in [1.0, 0.3, 0.0] {
            current.point.position.fill_with(|| shrinkage * random.normal());
            current.update(target, emulator.log_density(emulator.mode()))?;
            if current.log_weight().is_finite() {
                break;
            }
        }
        let hamiltonian = Hamiltonian::new(current.solver.dimension(), tuning.step_size);
        Ok(Self { target, walk: emulator.walk(), hamiltonian, random, tuning, current, proposed, factorisations: 1 })
    }

    /// Proposes θ, and returns the change in its position and that in the log weight.
    fn move_hyperparameters(&mut self, reach: Reach) -> (Vec<f64>, f64) {
        let (current, proposed) = (&mut self.current, &mut self.proposed);
        if current.position.is_empty() {
            return (Vec::new(), 0.0);
        }
        proposed.position.copy_from_slice(&current.position);
        proposed.point.position.copy_from_slice(&current.point.position);
        let emulated = self.walk.step(&mut proposed.position, reach, &mut self.random).log_density;
        self.factorisations += 1;
        let change =
            proposed.update(self.target, emulated).map_or(f64::NAN, |()| proposed.log_weight() - current.log_weight());
        let step = proposed.position.iter().zip(&current.position).map(|(to, from)| to - from).collect();
        if self.random.uniform() < probability(change) {
            std::mem::swap(current, proposed);
        }
        (step, change)
    }

    fn move_weights(&mut self, is_warming_up: bool) -> Transition {
        let State { solver, point, .. } = &mut self.current;
        let density = |z: &[f64], by_z: &mut [f64]| solver.conditional_density(z, by_z);
        let transition = self.hamiltonian.transition(point, QUARTER_TURN, density, &mut self.random);
        if is_warming_up {
            self.hamiltonian.tune(transition.acceptance, self.tuning.step_acceptance);
        }
        transition
    }
}

impl Chain for AlternatingChain<'_> {
    fn advance(&mut self, is_warming_up: bool) -> Result<Transition, Error> {
        let reach = Reach::draw(self.tuning.acceptance, &mut self.random);
        let change = self.move_hyperparameters(reach).1;
        let transition = self.move_weights(is_warming_up);
        let log_prior = self.target.problem().coordinates.log_prior(&self.current.position);
        let (log_density, energy) = (transition.log_density + log_prior, transition.energy - log_prior);
        Ok(Transition { log_density, energy, acceptance: probability(change), ..transition })
    }

    fn position(&self) -> &[f64] {
        &self.current.position
    }

    fn complete(&mut self, _: bool, values: &mut [f64], weights: &mut [f64]) -> Result<(), Error> {
        let (problem, State { solver, position, point, .. }) = (self.target.problem(), &mut self.current);
        problem.coordinates.write_values(position, values);
        weights.copy_from_slice(solver.weights(&point.position));
        problem.design.read_coefficients(&weights[problem.latent_count()..], values);
        Ok(())
    }

    fn factorisations(&self) -> u64 {
        self.factorisations
    }
}

/// Runs one short chain, and tilts the `emulator` by what that shows of the Laplace approximation's error. A second
/// one then measures how well the sampler works.
pub(crate) fn try_out(
    target: &Target,
    emulator: &mut Emulator,
    step_acceptance: f64,
    seed: u64,
) -> Result<Tuning, Error> {
    let mut tuning = Tuning { acceptance: 1.0, step_size: 0.5, step_acceptance, factorisations: 0 };
    for part in 0..2 {
        let mut chain = AlternatingChain::new(target, emulator, tuning, Random::new(seed, u64::MAX - 1 - part))?;
        let propose = |_| {
            chain.move_weights(true);
            chain.move_hyperparameters(Reach::Anywhere)
        };
        let proposals: Vec<(Vec<f64>, f64)> = (0..TRIAL).map(propose).collect();
        // The first few still show where the chain began.
        let proposals = &proposals[TRIAL / 10..];
        tuning.acceptance =
            proposals.iter().map(|&(_, change)| probability(change)).sum::<f64>() / proposals.len() as f64;
        tuning.step_size = chain.hamiltonian.step_size;
        tuning.factorisations += chain.factorisations;
        drop(chain);
        if part == 0 {
            emulator.tilt = regress(proposals, emulator);
        }
    }
    Ok(tuning)
}

/// The slope of the log weight along each hyperparameter, by ridge regression in the emulator's frame.
fn regress(proposals: &[(Vec<f64>, f64)], emulator: &Emulator) -> Vec<f64> {
    // The changes scatter by about 1, and the slope over one sd is seldom above 0.3. This is the ratio of their squares.
    const RIDGE: f64 = 10.0;
    let (frame, size) = (emulator.frame(), emulator.tilt.len());
    let (mut squares, mut products, mut x) =
        (RIDGE * Mat::<f64>::identity(size, size), Col::zeros(size), vec![0.0; size]);
    for (step, change) in proposals.iter().filter(|(_, change)| change.abs() < WILD_CHANGE) {
        frame.standardise(
            &step.iter().zip(&frame.centre).map(|(step, centre)| step + centre).collect::<Vec<_>>(),
            &mut x,
        );
        let x = faer::ColRef::from_slice(&x);
        squares += x * x.transpose();
        products += *change * x;
    }
    let by_x: Vec<f64> = squares.partial_piv_lu().solve(&products).iter().copied().collect();
    frame.push_forward(&by_x, &mut x);
    x
}
