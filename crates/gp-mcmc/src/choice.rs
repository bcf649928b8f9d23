//! Which sampler suits a model, and what it needs before its chains can start.

use std::ops::RangeInclusive;

use gp_base::{Error, Random};
use gp_hyper::internal::Problem;
use gp_model::internal::Meaning;

use crate::alternating::Tuning;
use crate::anchored::ANCHORS;
use crate::emulator::{Emulator, Goal, MOST_DIMENSIONS, Training, marginal_of};
use crate::frame::Frame;
use crate::hamiltonian::USUAL_ACCEPTANCE;
use crate::nuts::Nuts;
use crate::sampler::Sampler;
use crate::target::Target;
use crate::trial;

/// Below so many nanoseconds for a gradient, the joint sampler of a Gaussian model ends within about a tenth of a second,
/// and an emulator could save little of that. Sampled weights make its trajectories several times as long.
const CHEAP_GRADIENT: f64 = 6e3;

/// Above so many, the chains' factorisations take a good part of a second, and are worth saving.
const NOTABLE_GRADIENT: f64 = 1e5;

/// Above so many, an exact chain and the predictions from it take seconds.
const DEAR_GRADIENT: f64 = 5e5;

/// Above so many, the chains take over ten seconds, so it pays to aim for fewer effective draws and go on if need be.
const VERY_DEAR_GRADIENT: f64 = 5e6;

/// Fewer draws than these gain little from anchors, and whoever asks for more wants a precision that they cannot give.
const ANCHORED_DRAWS: RangeInclusive<usize> = 4 * ANCHORS..=40_000;

/// The error that training aims for. It is measured before a round's points are added, which cut it to about a third.
const TOLERANCE: f64 = 0.5;

/// Down to this error, a better emulator makes better proposals. They save up to a third of an exact chain's work, which
/// is worth about so many gradients.
const PROPOSAL_TOLERANCE: f64 = 0.2;
const WORTH_OF_PROPOSALS: f64 = 500.0;

/// About the share of its proposals that an exact emulated chain then accepts.
const EMULATED_ACCEPTANCE: f64 = 0.8;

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

/// With fewer than this, even the longest run would have too few effective draws.
const HOPELESS_ACCEPTANCE: f64 = 0.25;

/// The alternating sampler is no better than the joint one if it accepts less than this, or its steps are shorter.
const LEAST_ACCEPTANCE: f64 = 0.1;
const LEAST_STEP_SIZE: f64 = 0.04;

/// Below so many nanoseconds for a gradient, the joint sampler takes only a few seconds and mixes more surely. The
/// alternating one must then accept this much. Otherwise, with less, it is worth improving its coordinates.
const AFFORDABLE_GRADIENT: f64 = 1.5e5;
const GOOD_ACCEPTANCE: f64 = 0.7;

/// A long trajectory is worth about a third of an effective draw, so this leaves a sixth of the draws effective.
const DRAWS_OF_A_TRAJECTORY: usize = 2;

/// A sampler that is ready to run.
pub(crate) enum Prepared {
    Joint,
    Emulating(Box<Emulation>),
}

/// What the first exploration of a posterior came to.
pub(crate) struct Explored {
    pub prepared: Prepared,
    pub factorisations: u64,
    /// A position that is above all the known modes. The search must then go on from there.
    pub higher: Option<Vec<f64>>,
}

/// An emulator, the points that it goes through, and the use that is made of it.
pub(crate) struct Emulation {
    pub emulator: Emulator,
    training: Training,
    /// Whether those points are of the model on earlier bases or coordinates. Even a small difference between two
    /// close points would spoil an interpolant, so no others may join them.
    is_inherited: bool,
    pub usage: Usage,
}

#[derive(Clone, Copy)]
pub(crate) enum Usage {
    /// It proposes the hyperparameters of a Gaussian model.
    Exact,
    /// Its own draws are kept.
    Anchored,
    Alternating(Tuning),
}

impl Prepared {
    /// Makes a first emulator, if one is wanted and can be had. If the search for the `modes` `may_reopen`, this stops at
    /// any sign that it should.
    pub fn explore(nuts: &Nuts, target: &Target, modes: &[Frame], may_reopen: bool) -> Result<Explored, Error> {
        let (problem, is_auto) = (target.problem(), nuts.sampler == Sampler::Auto);
        // Outliers can hold the alternating sampler in states that its short trial never meets.
        let is_quick =
            (problem.design.is_collapsed || target.has_convex_rows()) && problem.plan.nanoseconds < CHEAP_GRADIENT;
        if nuts.sampler == Sampler::Joint || (is_auto && (is_quick || modes[0].dimension() > MOST_DIMENSIONS)) {
            return Ok(Explored { prepared: Self::Joint, factorisations: 0, higher: None });
        }
        problem.announce_emulator();
        let mut training = Training::begin(&*marginal_of(target), modes.to_vec(), nuts.seed)?;
        // Under convex rows, the density that is emulated is not the one that the search climbed.
        let goal = Goal { needs_highest_mode: may_reopen && !target.has_convex_rows(), ..Goal::only(TOLERANCE) };
        let (emulator, factorisations) = (training.refine(&*marginal_of(target), goal)?, training.evaluations);
        let higher = training.above_modes().filter(|_| goal.needs_highest_mode).map(<[f64]>::to_vec);
        let emulator = emulator.filter(|_| !is_auto || training.error < USELESS_ERROR);
        let emulating = |emulator| {
            Self::Emulating(Box::new(Emulation { emulator, training, is_inherited: false, usage: Usage::Exact }))
        };
        Ok(Explored { prepared: emulator.map_or(Self::Joint, emulating), factorisations, higher })
    }

    /// Trains any emulator for as long as its use repays. Returns the factorisations that this took.
    fn sharpen(&mut self, nuts: &Nuts, target: &Target) -> Result<u64, Error> {
        let Self::Emulating(emulation) = self else { return Ok(0) };
        let (Emulation { emulator, training, is_inherited, usage }, problem) = (&mut **emulation, target.problem());
        let (before, is_anchored) =
            (training.evaluations, suits_anchors(problem, nuts.chains * nuts.draws) && is_sound(training));
        let (marginal, goal) = (marginal_of(target), goal_for_proposals(problem));
        let is_rough = !is_anchored && !*is_inherited && training.error > goal.wanted;
        let repays = is_rough
            && problem.plan.nanoseconds > NOTABLE_GRADIENT
            && training.round_nanoseconds(&*marginal) < goal.nanoseconds;
        let better = if repays { training.refine(&*marginal, goal)? } else { None };
        training.free_room();
        emulator.replace(better, !is_anchored);
        *usage = if is_anchored { Usage::Anchored } else { Usage::Exact };
        Ok(training.evaluations - before)
    }

    /// Finishes any emulator on this `target`, so that it can serve one on other bases. Returns the factorisations.
    pub fn bequeath(&mut self, nuts: &Nuts, target: &Target) -> Result<u64, Error> {
        let factorisations = self.sharpen(nuts, target)?;
        if let Self::Emulating(emulation) = self {
            emulation.is_inherited = true;
        }
        Ok(factorisations)
    }

    /// Decides how any emulator is to be used, or gives it up. Returns the factorisations that this took.
    pub fn settle(&mut self, nuts: &Nuts, target: &mut Target) -> Result<u64, Error> {
        let (evaluations, problem) = (self.sharpen(nuts, target)?, target.problem());
        let Self::Emulating(emulation) = self else { return Ok(0) };
        let Emulation { emulator, usage, is_inherited, .. } = &mut **emulation;
        // This stream of the seed lies far from those of the chains, of the trial and of a preview.
        emulator.finish_survey(&mut Random::new(nuts.seed, u64::MAX / 4));
        if problem.design.is_collapsed {
            return Ok(evaluations);
        }
        let (tuning, factorisations) =
            trial::try_out(target, emulator, nuts.target_accept.unwrap_or(USUAL_ACCEPTANCE), nuts.seed)?;
        *usage = Usage::Alternating(tuning);
        let is_misled = tuning.acceptance < FAIR_ACCEPTANCE || emulator.shift() > LARGE_SHIFT;
        let least = if problem.plan.nanoseconds < AFFORDABLE_GRADIENT { GOOD_ACCEPTANCE } else { LEAST_ACCEPTANCE };
        let is_poor = tuning.acceptance < least || tuning.step_size < LEAST_STEP_SIZE;
        let is_hopeless = tuning.acceptance < HOPELESS_ACCEPTANCE;
        if nuts.sampler == Sampler::Auto && ((is_misled && target.try_non_centred(is_hopeless)) || is_poor) {
            *self = Self::Joint;
        } else if tuning.acceptance < GOOD_ACCEPTANCE {
            target.average_likelihood()?;
            // Under convex rows, the density that is emulated depends on the coordinates.
            *is_inherited |= target.has_convex_rows();
        }
        Ok(evaluations + factorisations)
    }

    pub fn emulation(&self) -> Option<&Emulation> {
        if let Self::Emulating(emulation) = self { Some(emulation) } else { None }
    }

    /// Improves an emulator that has been found wanting, perhaps at some `positions`. If one for anchors cannot be
    /// improved, the chain becomes exact. Returns the factorisations that this took.
    pub fn mend(&mut self, target: &Target, positions: Vec<Vec<f64>>) -> Result<u64, Error> {
        let Self::Emulating(emulation) = self else { return Ok(0) };
        let (Emulation { emulator, training, is_inherited, usage }, marginal) = (&mut **emulation, marginal_of(target));
        let before = training.evaluations;
        if std::mem::take(is_inherited) {
            training.begin_again(&*marginal)?;
        }
        training.doubt(&*marginal, positions)?;
        let goal = match usage {
            Usage::Anchored => Goal::only(TOLERANCE),
            _ => goal_for_proposals(target.problem()),
        };
        let better = training.refine(&*marginal, goal)?;
        training.free_room();
        if matches!(usage, Usage::Anchored) && !(better.is_some() && is_sound(training)) {
            *usage = Usage::Exact;
        }
        emulator.replace(better, !matches!(usage, Usage::Anchored));
        Ok(training.evaluations - before)
    }

    pub fn sampler(&self) -> Sampler {
        match self.emulation().map(|emulation| emulation.usage) {
            None => Sampler::Joint,
            Some(Usage::Exact | Usage::Anchored) => Sampler::Emulated,
            Some(Usage::Alternating(_)) => Sampler::Alternating,
        }
    }

    /// The thinning and the spacing of proposals that should leave about a quarter of the draws effective.
    pub fn pace(&self, target: &Target) -> (f64, usize) {
        let problem = target.problem();
        let acceptance = match self.emulation().map(|emulation| emulation.usage) {
            None if target.is_non_centred() => return (1.0, DRAWS_OF_A_TRAJECTORY),
            None | Some(Usage::Anchored) => return (1.0, 1),
            Some(Usage::Exact) => EMULATED_ACCEPTANCE,
            Some(Usage::Alternating(tuning)) => tuning.acceptance,
        };
        // An independence sampler that accepts the share a has an efficiency of at most a/(2 - a).
        let efficiency = acceptance / (2.0 - acceptance);
        let enough = match problem.plan.nanoseconds {
            cost if cost > VERY_DEAR_GRADIENT => 0.45,
            cost if cost > DEAR_GRADIENT => 0.5,
            _ => 0.6,
        };
        let has_draws_to_spare = efficiency > enough && problem.plan.nanoseconds > NOTABLE_GRADIENT;
        ((0.4 / efficiency).max(1.0), if has_draws_to_spare { 2 } else { 1 })
    }

    /// So many positions, end to end, that are spread about as the posterior is. Only an emulator can give any.
    pub fn preview(&self, count: usize, random: &mut Random) -> Option<Vec<f64>> {
        Some(self.emulation()?.emulator.draws(count, random))
    }
}

/// Whether the joint sampler would end within a few seconds.
pub(crate) fn joint_is_quick(problem: &Problem) -> bool {
    problem.plan.nanoseconds < NOTABLE_GRADIENT
}

/// Whether it would end within about half a minute.
pub(crate) fn affords_joint(problem: &Problem) -> bool {
    problem.plan.nanoseconds < DEAR_GRADIENT
}

fn goal_for_proposals(problem: &Problem) -> Goal {
    let nanoseconds = WORTH_OF_PROPOSALS * problem.plan.nanoseconds;
    Goal { wanted: PROPOSAL_TOLERANCE, nanoseconds, ..Goal::only(TOLERANCE) }
}

/// Whether the emulator's own draws are likely to pass the anchors' check.
fn is_sound(training: &Training) -> bool {
    training.error <= TOLERANCE && training.tail_error() < OPEN_TAIL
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
