//! An emulated density, with what a chain needs in order to move on it.

use gp_base::Random;

use super::surrogate::Surrogate;
use super::walk::{Gait, Reach, Walk};
use crate::frame::Frame;
use crate::hamiltonian::Point;

/// The steps of a survey's passes. Each pass finds the frame for the next.
const SURVEY_STEPS: [usize; 3] = [40, 80, 160];
const LAST_SURVEY_STEPS: usize = 480;

/// Proposals come from a power of the density, whose log weights then have an sd of about 0.25 in many dimensions. In
/// a few, the power that would do that makes the tails far heavier than they need to be.
const TEMPERING: f64 = 0.35;
const LEAST_POWER: f64 = 0.87;

pub(crate) struct Emulator {
    pub(super) surrogate: Surrogate,
    /// The density is raised to this power, and then multiplied by exp(`tilt` · position).
    pub(super) power: f64,
    pub tilt: Vec<f64>,
    /// The mean and the covariance of the whole density, and then the shape of each mode.
    pub(super) frames: Vec<Frame>,
    /// The Hamiltonian step that has the usual acceptance in the first frame.
    pub(super) step_size: f64,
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
        let (mut emulator, mut draws) =
            (Self { surrogate, power, tilt, frames, step_size: 0.5 }, Vec::<Vec<f64>>::new());
        for steps in SURVEY_STEPS {
            draws = emulator.fit_frame(draws.last().unwrap_or(&modes[0].centre), steps, random);
        }
        (emulator, draws)
    }

    /// Fits the frame and the step size more closely, which is worth doing once chains are to use them.
    pub fn finish_survey(&mut self, random: &mut Random) {
        let mode = self.mode().to_vec();
        self.fit_frame(&mode, LAST_SURVEY_STEPS, random);
    }

    /// One pass of a survey from a `start`. Returns its draws.
    fn fit_frame(&mut self, start: &[f64], steps: usize, random: &mut Random) -> Vec<Vec<f64>> {
        let draws;
        (draws, self.step_size) = Walk::new(self, Gait::USUAL, start).survey(steps, random);
        self.frames[0] = self.frames[0].fitted_to(&draws);
        draws
    }

    /// This emulator on a `surrogate` that differs only in its far tails.
    pub(super) fn with_surrogate(self, surrogate: Surrogate) -> Self {
        Self { surrogate, ..self }
    }

    /// Becomes a `better` one if there is one, but keeps its tilt.
    ///
    /// If it `is_for_proposals` it needs heavier tails, as a chain is held wherever the true density is far above the
    /// proposed one.
    pub fn replace(&mut self, better: Option<Self>, is_for_proposals: bool) {
        if let Some(better) = better {
            *self = Self { tilt: std::mem::take(&mut self.tilt), ..better };
        }
        let tempered = (1.0 - TEMPERING / (self.tilt.len() as f64).sqrt()).max(LEAST_POWER);
        self.power = if is_for_proposals { tempered } else { 1.0 };
    }

    /// The frame of its mean and its covariance.
    pub fn frame(&self) -> &Frame {
        &self.frames[0]
    }

    /// The centre of its highest mode.
    pub fn mode(&self) -> &[f64] {
        &self.frames[1].centre
    }

    pub(super) fn has_several_modes(&self) -> bool {
        self.frames.len() > 2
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

    /// So many nearly independent positions, end to end.
    pub fn draws(&self, count: usize, random: &mut Random) -> Vec<f64> {
        let mut walk = Walk::new(self, Gait::USUAL, self.mode());
        let mut next = || {
            walk.step(Reach::Anywhere, random);
            walk.position().to_vec()
        };
        (0..count).flat_map(|_| next()).collect()
    }
}
