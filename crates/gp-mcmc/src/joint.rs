//! The joint sampler: NUTS by nuts-rs, on the hyperparameters and any whitened weights.

use std::collections::HashMap;

use gp_base::{Breakdown, Error, Random};
use nuts_rs::{Chain as _, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use crate::chain::{Chain, Schedule, Start};
use crate::frame::Frame;
use crate::target::{Density, Target};
use crate::transition::Transition;

/// A start that the sampler refuses is drawn again, nearer to the mode each time.
const START_ATTEMPTS: i32 = 30;

pub(crate) struct JointChain<'a> {
    /// With nothing left to sample there is none, and every draw is exact.
    nuts: Option<Nuts<'a>>,
    density: Density<'a>,
    frame: &'a Frame,
    position: Vec<f64>,
    random: Random,
    /// nuts-rs reports a step size only after adapting and jittering it for the next transition. So each transition
    /// takes its step size from the one before, and at least one must precede the first that is kept.
    next_step_size: f64,
    factorisations: u64,
}

impl<'a> JointChain<'a> {
    /// A chain that is tuned to this `acceptance`.
    pub fn new(
        (schedule, acceptance): (Schedule, f64),
        target: &'a Target,
        frame: &'a Frame,
        start: Start<'_>,
    ) -> Result<Self, Error> {
        let (density, mut random) = (target.density()?, Random::new(start.seed, 2 * start.number));
        let position = vec![0.0; density.dimension()];
        let nuts = (!position.is_empty()).then(|| begin((schedule, acceptance), target, frame, start, &mut random));
        let mut chain =
            Self { nuts: nuts.transpose()?, density, frame, position, random, next_step_size: 0.0, factorisations: 0 };
        if schedule.warmup == 0 {
            chain.advance(false)?;
        }
        Ok(chain)
    }
}

impl Chain for JointChain<'_> {
    fn advance(&mut self, _: bool) -> Result<Transition, Error> {
        let Some(nuts) = &mut self.nuts else { return Ok(Transition { acceptance: 1.0, ..Transition::default() }) };
        let (x, _, stats, progress) = nuts.expanded_draw().map_err(failure)?;
        self.frame.place(&x, &mut self.position);
        self.factorisations += progress.num_gradients;
        Ok(Transition {
            log_density: stats.point.logp,
            energy: stats.point.energy,
            step_size: std::mem::replace(&mut self.next_step_size, progress.step_size),
            acceptance: stats.adapt.step_size.mean_tree_accept,
            gradients: progress.num_gradients,
            depth: stats.depth,
            is_at_max_depth: stats.maxdepth_reached,
            is_divergent: progress.diverging,
        })
    }

    fn position(&self) -> &[f64] {
        &self.position
    }

    fn complete(&mut self, _: bool, values: &mut [f64], weights: &mut [f64]) -> Result<(), Error> {
        self.factorisations += 1;
        Ok(self.density.complete(&self.position, &mut self.random, values, weights)?)
    }

    fn factorisations(&self) -> u64 {
        self.factorisations
    }
}

struct Framed<'a> {
    density: Density<'a>,
    frame: &'a Frame,
    position: Vec<f64>,
    gradient: Vec<f64>,
}

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Rejected(Breakdown);

impl LogpError for Rejected {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Framed<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".into(), self.position.len() as u64)])
    }
}

impl CpuLogpFunc for Framed<'_> {
    type LogpError = Rejected;
    type FlowParameters = ();
    type ExpandedVector = ();

    fn dim(&self) -> usize {
        self.position.len()
    }

    fn logp(&mut self, x: &[f64], by_x: &mut [f64]) -> Result<f64, Rejected> {
        self.frame.place(x, &mut self.position);
        let value = self.density.evaluate(&self.position, &mut self.gradient).map_err(Rejected)?;
        self.frame.pull_back(&self.gradient, by_x);
        Ok(value)
    }

    fn expand_vector<R: rand::Rng + ?Sized>(&mut self, _: &mut R, _: &[f64]) -> Result<(), CpuMathError> {
        Ok(())
    }
}

type Nuts<'a> = <DiagNutsSettings as Settings>::Chain<CpuMath<Framed<'a>>>;

fn begin<'a>(
    (schedule, acceptance): (Schedule, f64),
    target: &'a Target,
    frame: &'a Frame,
    start: Start<'_>,
    random: &mut Random,
) -> Result<Nuts<'a>, Error> {
    let mut settings = DiagNutsSettings {
        num_tune: schedule.warmup as u64,
        num_draws: schedule.transitions_for(schedule.draws) as u64,
        ..Default::default()
    };
    settings.adapt_options.step_size_settings.target_accept = acceptance;
    let density = target.density()?;
    let dimension = density.dimension();
    let framed = Framed { density, frame, position: vec![0.0; dimension], gradient: vec![0.0; dimension] };
    let mut generator = ChaCha8Rng::seed_from_u64(start.seed);
    generator.set_stream(2 * start.number + 1);
    let mut chain = settings.new_chain(start.number, CpuMath::new(framed), &mut generator).map_err(failure)?;
    if let Some(state) = start.state {
        let (mut x, framed) = (state.to_vec(), frame.dimension());
        frame.standardise(state, &mut x[..framed]);
        if chain.set_position(&x).is_ok() {
            return Ok(chain);
        }
    }
    let mut outcome = Ok(());
    for attempt in 0..START_ATTEMPTS {
        // nuts-rs scales its first metric by the gradient, which is then about 1 on every axis.
        let x: Vec<f64> = (0..dimension)
            .map(|_| 0.7_f64.powi(attempt) * (0.5 + random.uniform()).copysign(random.normal()))
            .collect();
        outcome = chain.set_position(&x);
        if outcome.is_ok() {
            break;
        }
    }
    outcome.map(|()| chain).map_err(failure)
}

fn failure(error: impl std::fmt::Display) -> Error {
    Error::Sampler { problem: format!("{error:#}") }
}
