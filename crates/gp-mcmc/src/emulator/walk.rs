//! A reversible Markov chain on an emulator, whose steps serve as proposals for the true posterior.
//!
//! A step is a jump, a Hamiltonian trajectory and another jump. Each of these is reversible, and so is their sequence,
//! as it reads the same in both directions. A jump is an independence proposal from Student-t distributions at the
//! modes and over the whole, which lets the chain pass between modes and leave a narrow tail.

use gp_base::Random;

use super::density::Emulator;
use crate::frame::Frame;
use crate::hamiltonian::{Hamiltonian, Point, QUARTER_TURN, USUAL_ACCEPTANCE, probability};
use crate::transition::Transition;

/// The degrees of freedom of a jump. Its tails are then heavier than those of any usual posterior.
const JUMP_DEGREES: f64 = 4.0;

/// A tail is often a narrow ridge, which only short steps can follow. So some trajectories take steps that are so many
/// times shorter.
const CAREFUL_DIVISOR: f64 = 4.0;

/// A density that allows Hamiltonian steps of this length is so close to normal that a walk soon leaves any tail.
const NEARLY_NORMAL_STEP: f64 = QUARTER_TURN;

/// Beside a gradient of more nanoseconds than this, a thorough walk costs little. On a skewed posterior it can double
/// the effective draws in the tails.
const LEAST_FOR_THOROUGH: f64 = 3e5;

/// Below so many, every draw has a proposal of its own, so the tails have effective draws to spare.
const MOST_FOR_BRISK: f64 = 1e5;

/// The Hamiltonian steps fail in a tail long before they do on average, so they are never longer than this.
const LONGEST_STEP: f64 = 0.5 * QUARTER_TURN;

/// How much care a walk takes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Gait {
    /// The angle of a crossing. A wider one makes means more precise, and quantiles less so.
    crossing: f64,
    /// The length of its steps, over the one that the emulator was tuned to.
    step_share: f64,
    /// The share of the trajectories that take still shorter steps.
    careful_share: f64,
    /// Whether it tries jumps around a crossing. They free it from a tail, but each one that succeeds undoes the crossing.
    jumps_when_crossing: bool,
    /// The steps that make one far proposal. An odd number of crossings is still a crossing.
    repeats: usize,
}

impl Gait {
    pub const USUAL: Self = Self {
        crossing: 1.5 * QUARTER_TURN,
        step_share: 1.0,
        careful_share: 0.25,
        jumps_when_crossing: true,
        repeats: 1,
    };
    /// A step that is tuned on average fails again and again on the steep side of a skewed density, such as that of a small
    /// sd's logarithm, and each failure costs an exact chain a draw. A third of it did well on all of eight test models.
    const STEADY: Self = Self { step_share: 1.0 / 3.0, careful_share: 0.1, ..Self::USUAL };
    const BRISK: Self =
        Self { crossing: 1.65 * QUARTER_TURN, careful_share: 0.05, jumps_when_crossing: false, ..Self::USUAL };
    const THOROUGH: Self = Self { repeats: 3, ..Self::USUAL };

    /// The one whose proposals give the most effective draws in a given time, if a true gradient takes so many `nanoseconds`.
    pub fn for_proposals(emulator: &Emulator, nanoseconds: f64) -> Self {
        if nanoseconds > LEAST_FOR_THOROUGH {
            Self::THOROUGH
        } else if nanoseconds < MOST_FOR_BRISK
            && emulator.step_size > NEARLY_NORMAL_STEP
            && !emulator.has_several_modes()
        {
            Self::BRISK
        } else {
            Self::STEADY
        }
    }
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

pub(crate) struct Walk<'a> {
    emulator: &'a Emulator,
    gait: Gait,
    hamiltonian: Hamiltonian,
    position: Vec<f64>,
    /// The same in the coordinates of the emulator's first frame.
    point: Point,
    trial: Point,
    scratch: Point,
}

impl<'a> Walk<'a> {
    /// One that starts at this `position`.
    pub fn new(emulator: &'a Emulator, gait: Gait, position: &[f64]) -> Self {
        let [point, trial, scratch] = [(); 3].map(|()| Point::zeros(position.len()));
        let hamiltonian = Hamiltonian::new(position.len(), (gait.step_share * emulator.step_size).min(LONGEST_STEP));
        let mut walk = Self { emulator, gait, hamiltonian, position: position.to_vec(), point, trial, scratch };
        walk.move_to(position);
        walk
    }

    pub fn position(&self) -> &[f64] {
        &self.position
    }

    /// Puts it at a `position`, as when its last step has been refused.
    pub fn move_to(&mut self, position: &[f64]) {
        let Self { emulator, point, scratch, .. } = self;
        self.position.copy_from_slice(position);
        emulator.frame().standardise(position, &mut point.position);
        point.log_density = emulator.evaluate_framed(&point.position, &mut point.gradient, scratch);
    }

    /// Mostly a far one, if such proposals have this `acceptance`. The more often they fail, the more of the work goes
    /// to near ones, which can free a chain from a tail. Jumps matter most where there are several modes.
    pub fn reach(&self, acceptance: f64, random: &mut Random) -> Reach {
        let share_of_jumps = if self.emulator.has_several_modes() { 0.7 } else { 0.15 };
        match [random.uniform(), random.uniform()] {
            [near, _] if near < (2.0 * (1.0 - acceptance).powi(2)).clamp(0.03, 0.5) => Reach::Nearby,
            [_, jump] if jump < share_of_jumps => Reach::Anywhere,
            _ => Reach::Across,
        }
    }

    /// Moves on. The transition has the emulator's log density at the end.
    pub fn step(&mut self, reach: Reach, random: &mut Random) -> Transition {
        let (emulator, usual, before) = (self.emulator, self.hamiltonian.step_size, self.point.log_density);
        // Under a normal density, the correlation between the two ends of a trajectory is the cosine of its angle.
        let (angle, repeats) = match reach {
            Reach::Anywhere => (QUARTER_TURN, self.gait.repeats),
            Reach::Across => (self.gait.crossing, self.gait.repeats),
            Reach::Nearby => (QUARTER_TURN / 3.0, 1),
        };
        let mut transition = Transition::default();
        for _ in 0..repeats {
            self.jump(reach, random);
            let density = |x: &[f64], by_x: &mut [f64]| emulator.evaluate_framed(x, by_x, &mut self.scratch);
            self.hamiltonian.step_size /=
                if random.uniform() < self.gait.careful_share { CAREFUL_DIVISOR } else { 1.0 };
            transition = self.hamiltonian.transition(&mut self.point, angle, density, random).after(transition);
            self.hamiltonian.step_size = usual;
            self.jump(reach, random);
        }
        // A walk that has not moved keeps the very same position, so that its caller can tell.
        if self.point.log_density != before {
            emulator.frame().place(&self.point.position, &mut self.position);
        }
        Transition { log_density: self.point.log_density, ..transition }
    }

    /// Takes so many `steps` to anywhere while it tunes their size. Returns the positions, and that size.
    pub(super) fn survey(mut self, steps: usize, random: &mut Random) -> (Vec<Vec<f64>>, f64) {
        let next = |_| {
            let acceptance = self.step(Reach::Anywhere, random).acceptance;
            self.hamiltonian.tune(acceptance, USUAL_ACCEPTANCE);
            self.position.clone()
        };
        ((0..steps).map(next).collect(), self.hamiltonian.step_size)
    }

    fn jump(&mut self, reach: Reach, random: &mut Random) {
        if reach == Reach::Nearby || (reach == Reach::Across && !self.gait.jumps_when_crossing) {
            return;
        }
        let Self { emulator, point, trial, scratch, .. } = self;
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
        let weight_there = trial.log_density - log_jump_density(&emulator.frames, scratch);
        emulator.frame().place(&point.position, &mut scratch.position);
        let weight_here = point.log_density - log_jump_density(&emulator.frames, scratch);
        if random.uniform() < probability(weight_there - weight_here) {
            std::mem::swap(point, trial);
        }
    }
}

/// The log density of a jump from these `frames` to the position in the `scratch`, up to a constant.
fn log_jump_density(frames: &[Frame], Point { position, gradient: x, .. }: &mut Point) -> f64 {
    let of_frame = |frame: &Frame| {
        frame.standardise(position, x);
        let kernel = 1.0 + x.iter().map(|x| x * x).sum::<f64>() / JUMP_DEGREES;
        kernel.powf(-0.5 * (JUMP_DEGREES + x.len() as f64)) * (frames[0].log_volume - frame.log_volume).exp()
    };
    frames.iter().map(of_frame).sum::<f64>().ln()
}

/// Whether `x` lies among the nearest 95% or so of a standard normal's draws.
fn is_in_bulk(x: &[f64]) -> bool {
    gp_base::linalg::squared_norm(x) < x.len() as f64 + 2.0 * (2.0 * x.len() as f64).sqrt()
}
