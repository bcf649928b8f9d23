//! A reversible Markov chain on an emulator, whose steps serve as proposals for the true posterior.
//!
//! A step is a jump, a Hamiltonian trajectory and another jump. Each of these is reversible, and so is their sequence,
//! as it reads the same in both directions. A jump is an independence proposal from Student-t distributions at the
//! modes and over the whole, which lets the chain pass between modes and leave a narrow tail.

use gp_base::Random;

use super::surrogate::Surrogate;
use crate::frame::Frame;
use crate::hamiltonian::{Hamiltonian, Point, QUARTER_TURN, USUAL_ACCEPTANCE, probability};
use crate::transition::Transition;

/// The degrees of freedom of a jump. Its tails are then heavier than those of any usual posterior.
const JUMP_DEGREES: f64 = 4.0;

/// A tail is often a narrow ridge, which only short steps can follow. So this share of the trajectories take steps that
/// are so many times shorter.
const CAREFUL_SHARE: f64 = 0.25;
const CAREFUL_DIVISOR: f64 = 4.0;

/// The steps of a survey's passes. Each pass finds the frame for the next.
const SURVEY_STEPS: [usize; 3] = [40, 80, 160];

/// An emulated density, with what a chain needs in order to move on it.
pub(crate) struct Emulator {
    pub(super) surrogate: Surrogate,
    /// The density is raised to this power, and then multiplied by exp(`tilt` · position).
    pub(super) power: f64,
    pub tilt: Vec<f64>,
    /// The mean and the covariance of the whole density, and then the shape of each mode.
    frames: Vec<Frame>,
    step_size: f64,
}

/// How far one step may go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// To a nearly independent draw, in any mode.
    Anywhere,
    /// More often than not to the other side of the centre, which makes up for the proposals that are refused.
    Across,
    /// By about half an sd.
    Nearby,
}

impl Reach {
    /// Under a normal density, the correlation between the two ends of a trajectory is the cosine of this angle.
    fn angle(self) -> f64 {
        match self {
            Self::Anywhere => QUARTER_TURN,
            Self::Across => 1.5 * QUARTER_TURN,
            Self::Nearby => QUARTER_TURN / 3.0,
        }
    }
}

impl Emulator {
    /// Finds the spread of a `surrogate` at some `power`, from a `first` guess. Also returns draws from it.
    pub(super) fn survey(
        surrogate: Surrogate,
        power: f64,
        (first, modes): (&Frame, &[Frame]),
        random: &mut Random,
    ) -> (Self, Vec<Vec<f64>>) {
        let (frames, tilt) = ([std::slice::from_ref(first), modes].concat(), vec![0.0; first.dimension()]);
        let mut emulator = Self { surrogate, power, tilt, frames, step_size: 0.5 };
        let (mut position, mut draws) = (modes[0].centre.clone(), Vec::new());
        for steps in SURVEY_STEPS {
            let mut walk = emulator.walk();
            draws.clear();
            for _ in 0..steps {
                let acceptance = walk.step(&mut position, Reach::Anywhere, random).acceptance;
                walk.hamiltonian.tune(acceptance, USUAL_ACCEPTANCE);
                draws.push(position.clone());
            }
            // The Hamiltonian steps fail in a tail long before they do on average, so they are never very long.
            emulator.step_size = walk.hamiltonian.step_size.min(0.5 * QUARTER_TURN);
            emulator.frames[0] = emulator.frames[0].fitted_to(&draws);
        }
        (emulator, draws)
    }

    /// The same on a `surrogate` that differs only in its far tails.
    pub(super) fn with_surrogate(self, surrogate: Surrogate) -> Self {
        Self { surrogate, ..self }
    }

    /// Becomes a `better` one if there is one, but keeps its tilt.
    ///
    /// If it `is_for_proposals` it needs heavier tails, as a chain is held wherever the true density is far above the
    /// proposed one. This power widens the log weights by an sd of about 0.25 in any number of dimensions.
    pub fn replace(&mut self, better: Option<Self>, is_for_proposals: bool) {
        if let Some(better) = better {
            *self = Self { tilt: std::mem::take(&mut self.tilt), ..better };
        }
        self.power = if is_for_proposals { 1.0 - 0.35 / (self.tilt.len().max(1) as f64).sqrt() } else { 1.0 };
    }

    /// The frame of its mean and its covariance.
    pub fn frame(&self) -> &Frame {
        &self.frames[0]
    }

    /// The centre of its highest mode.
    pub fn mode(&self) -> &[f64] {
        &self.frames[1].centre
    }

    /// About how many sds the tilt moves the density by.
    pub fn shift(&self) -> f64 {
        let mut by_x = self.tilt.clone();
        self.frame().pull_back(&self.tilt, &mut by_x);
        gp_base::linalg::squared_norm(&by_x).sqrt()
    }

    /// The logarithm of the density, which has the same constant as the true one.
    pub fn log_density(&self, position: &[f64]) -> f64 {
        self.evaluate(position, &mut position.to_vec())
    }

    pub(super) fn evaluate(&self, position: &[f64], gradient: &mut [f64]) -> f64 {
        let value = self.surrogate.evaluate(position, 1.0, gradient);
        gradient.iter_mut().zip(&self.tilt).for_each(|(gradient, tilt)| *gradient = self.power * *gradient + tilt);
        self.power * value + self.tilt.iter().zip(position).map(|(tilt, x)| tilt * x).sum::<f64>()
    }

    /// The same in the coordinates x of the first frame. It leaves the position and its gradient in the `scratch`.
    pub(super) fn evaluate_framed(&self, x: &[f64], by_x: &mut [f64], scratch: &mut Point) -> f64 {
        self.frame().place(x, &mut scratch.position);
        let value = self.evaluate(&scratch.position, &mut scratch.gradient);
        self.frame().pull_back(&scratch.gradient, by_x);
        value
    }

    /// The log density of a jump to `position`, up to a constant.
    fn log_jump_density(&self, position: &[f64], x: &mut [f64]) -> f64 {
        let of_frame = |frame: &Frame| {
            frame.standardise(position, x);
            let kernel = 1.0 + x.iter().map(|x| x * x).sum::<f64>() / JUMP_DEGREES;
            kernel.powf(-0.5 * (JUMP_DEGREES + x.len() as f64)) * (self.frame().log_volume - frame.log_volume).exp()
        };
        self.frames.iter().map(of_frame).sum::<f64>().ln()
    }

    /// So many nearly independent positions, end to end.
    pub fn draws(&self, count: usize, random: &mut Random) -> Vec<f64> {
        let (mut walk, mut position) = (self.walk(), self.mode().to_vec());
        let mut next = || {
            walk.step(&mut position, Reach::Anywhere, random);
            position.clone()
        };
        (0..count).flat_map(|_| next()).collect()
    }

    /// The memory for one chain.
    pub fn walk(&self) -> Walk<'_> {
        let dimension = self.tilt.len();
        let [point, trial, scratch] = [(); 3].map(|()| Point::zeros(dimension));
        Walk { emulator: self, hamiltonian: Hamiltonian::new(dimension, self.step_size), point, trial, scratch }
    }
}

pub(crate) struct Walk<'a> {
    emulator: &'a Emulator,
    hamiltonian: Hamiltonian,
    /// In the coordinates of the emulator's first frame.
    point: Point,
    trial: Point,
    scratch: Point,
}

impl Walk<'_> {
    /// Mostly a far one, if such proposals have this `acceptance`. The more often they fail, the more of the work goes
    /// to near ones, which can free a chain from a tail. Jumps matter most where there are several modes.
    pub fn reach(&self, acceptance: f64, random: &mut Random) -> Reach {
        let share_of_jumps = if self.emulator.frames.len() > 2 { 0.7 } else { 0.15 };
        match [random.uniform(), random.uniform()] {
            [near, _] if near < (1.0 - acceptance).clamp(0.1, 0.5) => Reach::Nearby,
            [_, jump] if jump < share_of_jumps => Reach::Anywhere,
            _ => Reach::Across,
        }
    }

    /// Moves on from `position`. The transition has the emulator's log density at the end.
    pub fn step(&mut self, position: &mut [f64], reach: Reach, random: &mut Random) -> Transition {
        let emulator = self.emulator;
        emulator.frame().standardise(position, &mut self.point.position);
        self.point.log_density =
            emulator.evaluate_framed(&self.point.position, &mut self.point.gradient, &mut self.scratch);
        self.jump(reach, random);
        let density = |x: &[f64], by_x: &mut [f64]| emulator.evaluate_framed(x, by_x, &mut self.scratch);
        let usual = self.hamiltonian.step_size;
        self.hamiltonian.step_size /= if random.uniform() < CAREFUL_SHARE { CAREFUL_DIVISOR } else { 1.0 };
        let transition = self.hamiltonian.transition(&mut self.point, reach.angle(), density, random);
        self.hamiltonian.step_size = usual;
        self.jump(reach, random);
        emulator.frame().place(&self.point.position, position);
        Transition { log_density: self.point.log_density, ..transition }
    }

    fn jump(&mut self, reach: Reach, random: &mut Random) {
        if reach == Reach::Nearby {
            return;
        }
        let (emulator, Self { point, trial, scratch, .. }) = (self.emulator, self);
        let source = &emulator.frames[(random.uniform() * emulator.frames.len() as f64) as usize];
        let stretch = (0.5 * JUMP_DEGREES / random.gamma(0.5 * JUMP_DEGREES)).sqrt();
        trial.position.fill_with(|| stretch * random.normal());
        source.place(&trial.position, &mut scratch.position);
        emulator.frame().standardise(&scratch.position, &mut trial.position);
        // A jump within the bulk would undo a crossing. The rule reads the same from both ends, so it is reversible.
        if reach == Reach::Across && is_in_bulk(&point.position) && is_in_bulk(&trial.position) {
            return;
        }
        trial.log_density = emulator.evaluate_framed(&trial.position, &mut trial.gradient, scratch);
        let weight_there = trial.log_density - emulator.log_jump_density(&scratch.position, &mut scratch.gradient);
        emulator.frame().place(&point.position, &mut scratch.position);
        let weight_here = point.log_density - emulator.log_jump_density(&scratch.position, &mut scratch.gradient);
        if random.uniform() < probability(weight_there - weight_here) {
            std::mem::swap(point, trial);
        }
    }
}

/// Whether `x` lies among the nearest 95% or so of a standard normal's draws.
fn is_in_bulk(x: &[f64]) -> bool {
    gp_base::linalg::squared_norm(x) < x.len() as f64 + 2.0 * (2.0 * x.len() as f64).sqrt()
}
