//! Which sampler suits a model, and what it needs before its chains can start.

use std::ops::RangeInclusive;

use gp_base::Error;
use gp_hyper::internal::Problem;
use gp_model::internal::Meaning;

use crate::alternating::{self, Tuning};
use crate::anchored::ANCHORS;
use crate::emulator::{Emulator, MOST_DIMENSIONS, Training};
use crate::frame::Frame;
use crate::hamiltonian::USUAL_ACCEPTANCE;
use crate::nuts::Nuts;
use crate::sampler::Sampler;
use crate::target::Target;

/// Below so many nanoseconds for a gradient, the joint sampler ends within about half a second, and an emulator could
/// save little of that.
const CHEAP_GRADIENT: f64 = 2e4;

/// Above so many, an exact chain and the predictions from it take seconds.
const DEAR_GRADIENT: f64 = 5e5;

/// Fewer draws than these gain little from anchors, and whoever asks for more wants a precision that they cannot give.
const ANCHORED_DRAWS: RangeInclusive<usize> = 4 * ANCHORS..=40_000;

/// The errors that training aims for. At the first, an exact chain accepts four proposals in five.
const EXACT_TOLERANCE: f64 = 0.35;
const ANCHORED_TOLERANCE: f64 = 0.25;

/// The largest measured error at which draws from the emulator are kept. An error e moves no mean by more than about
/// e sds, and by far less unless it is a linear function of that parameter.
pub(crate) const LARGEST_ANCHORED_ERROR: f64 = 0.3;

/// Anchors cannot show mass that the emulator lacks. This error at the end of a tail means that it may lack a hundredth.
const OPEN_TAIL: f64 = 2.5;

/// With a larger error than this, an exact chain would be held for long spells.
const USELESS_ERROR: f64 = 1.0;

/// The Laplace approximation is poor, as the rows say little about each weight, if fewer proposals than this are accepted,
/// or if they had to be moved by more than so many sds.
const FAIR_ACCEPTANCE: f64 = 0.4;
const LARGE_SHIFT: f64 = 0.7;

/// The alternating sampler is no better than the joint one if it accepts less than this, or its steps are shorter.
const LEAST_ACCEPTANCE: f64 = 0.2;
const LEAST_STEP_SIZE: f64 = 0.04;

/// Below so many nanoseconds for a gradient, the joint sampler takes only a few seconds and mixes more surely. The
/// alternating one must then accept this much.
const AFFORDABLE_GRADIENT: f64 = 1.5e5;
const GOOD_ACCEPTANCE: f64 = 0.7;

/// A sampler that is ready to run.
pub(crate) enum Prepared {
    Joint,
    Emulated(Emulator),
    Anchored(Emulator, Box<Training>),
    Alternating(Emulator, Tuning),
}

impl Prepared {
    /// Also returns the factorisations that the preparation took.
    pub fn new(nuts: &Nuts, target: &mut Target, modes: &[Frame]) -> Result<(Self, u64), Error> {
        let (problem, is_auto) = (target.problem(), nuts.sampler == Sampler::Auto);
        let is_quick = problem.plan.nanoseconds < CHEAP_GRADIENT;
        if nuts.sampler == Sampler::Joint || (is_auto && (is_quick || modes[0].dimension() > MOST_DIMENSIONS)) {
            return Ok((Self::Joint, 0));
        }
        let wants_anchors = suits_anchors(problem, nuts.chains * nuts.draws);
        let mut training = Training::begin(problem, modes.to_vec(), nuts.seed)?;
        let emulator = training.refine(problem, if wants_anchors { ANCHORED_TOLERANCE } else { EXACT_TOLERANCE })?;
        let (error, evaluations) = (training.error, training.evaluations);
        let Some(emulator) = emulator.filter(|_| !is_auto || error < USELESS_ERROR) else {
            return Ok((Self::Joint, evaluations));
        };
        if problem.design.is_collapsed {
            // The error of a round is that from before its points were added, so the anchors may yet find it small.
            let is_anchored = wants_anchors && error < 2.0 * LARGEST_ANCHORED_ERROR && training.tail_error < OPEN_TAIL;
            return Ok((
                if is_anchored {
                    Self::Anchored(emulator, training.into())
                } else {
                    Self::Emulated(emulator.for_proposals())
                },
                evaluations,
            ));
        }
        let mut emulator = emulator.for_proposals();
        let tuning =
            alternating::try_out(target, &mut emulator, nuts.target_accept.unwrap_or(USUAL_ACCEPTANCE), nuts.seed)?;
        let is_misled = tuning.acceptance < FAIR_ACCEPTANCE || emulator.shift() > LARGE_SHIFT;
        let least = if problem.plan.nanoseconds < AFFORDABLE_GRADIENT { GOOD_ACCEPTANCE } else { LEAST_ACCEPTANCE };
        let is_poor = tuning.acceptance < least || tuning.step_size < LEAST_STEP_SIZE;
        let is_joint = is_auto && ((is_misled && target.try_non_centred()) || is_poor);
        let prepared = if is_joint { Self::Joint } else { Self::Alternating(emulator, tuning) };
        Ok((prepared, evaluations + tuning.factorisations))
    }

    /// What to try once the anchors have shown too large an error: a better emulator, and failing that the exact chain.
    /// Also returns the factorisations that this took.
    pub fn after_poor_anchors(self, problem: &Problem) -> Result<(Self, u64), Error> {
        let Self::Anchored(emulator, mut training) = self else { return Ok((self, 0)) };
        let before = training.evaluations;
        training.error = f64::INFINITY;
        let better = training.refine(problem, 0.5 * ANCHORED_TOLERANCE)?;
        let spent = training.evaluations - before;
        Ok(match better.filter(|_| spent > 0 && training.tail_error < OPEN_TAIL) {
            Some(better) => (Self::Anchored(better, training), spent),
            None => (Self::Emulated(emulator.for_proposals()), spent),
        })
    }

    pub fn sampler(&self) -> Sampler {
        match self {
            Self::Joint => Sampler::Joint,
            Self::Emulated(_) | Self::Anchored(..) => Sampler::Emulated,
            Self::Alternating(..) => Sampler::Alternating,
        }
    }

    /// The transitions between draws that should leave about a quarter of the draws effective.
    pub fn first_thinning(&self) -> usize {
        match self {
            // An independence sampler that accepts the share a has an efficiency of at most a/(2 - a).
            Self::Alternating(_, Tuning { acceptance, .. }) => {
                (0.4 * (2.0 - acceptance) / acceptance).round().max(1.0) as usize
            }
            _ => 1,
        }
    }
}

/// A coefficient that is sampled as a hyperparameter is tied so closely to the others that a cell is too coarse for it.
fn suits_anchors(problem: &Problem, draws: usize) -> bool {
    problem.design.is_collapsed
        && ANCHORED_DRAWS.contains(&draws)
        && problem.plan.nanoseconds > DEAR_GRADIENT
        && problem.coordinates.dimension() > 0
        && problem.coordinates.parameters().all(|parameter| parameter.meaning != Meaning::Coefficient)
}

/// Refuses a sampler that cannot take the model.
pub(crate) fn check(sampler: Sampler, problem: &Problem) -> Result<(), Error> {
    let problem = match (sampler, problem.design.is_collapsed, problem.coordinates.dimension()) {
        (Sampler::Auto | Sampler::Joint, ..) => return Ok(()),
        (Sampler::Emulated, false, _) => {
            "the `emulated` sampler needs an uncensored Gaussian response with no formula for its noise; use \
             `alternating` or `auto`"
                .into()
        }
        (Sampler::Alternating, true, _) => {
            "the weights of this Gaussian model are integrated out, so there is nothing to alternate with; use the \
             sampler `emulated` or `auto`"
                .into()
        }
        (.., count) if count > MOST_DIMENSIONS => format!(
            "the `{sampler}` sampler takes up to {MOST_DIMENSIONS} hyperparameters, and this model has {count}; use \
             `joint` or `auto`"
        ),
        _ => return Ok(()),
    };
    Err(Error::Request { problem })
}
