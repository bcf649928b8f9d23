//! What every sampler's chain does, and the loop that runs one.

use std::ops::ControlFlow;

use gp_base::Error;
use gp_hyper::internal::Problem;

use crate::draws::Draws;
use crate::transition::Transition;

/// Every draw keeps its weights while they take under 16 MB. Beyond that one in four does, which is about the share of
/// the draws that are effective, up to 80 MB unless that would leave too few to predict from.
const FEW_WEIGHTS: usize = 2_000_000;
const USUAL_STRIDE: usize = 4;
const MOST_WEIGHTS: usize = 10_000_000;
const FEWEST_SETS: usize = 256;

/// A Markov chain over the hyperparameters and the weights.
pub(crate) trait Chain {
    /// Makes one transition. While it `is_warming_up`, the chain may tune itself.
    fn advance(&mut self, is_warming_up: bool) -> Result<Transition, Error>;

    /// The coordinates of the hyperparameters, perhaps with others after them.
    fn position(&self) -> &[f64];

    /// All its coordinates, from which a later chain can go on.
    fn state(&self) -> Vec<f64> {
        self.position().to_vec()
    }

    /// Writes the `values` of all the parameters. The `weights` that go with them are needed only if it `is_whole`.
    fn complete(&mut self, is_whole: bool, values: &mut [f64], weights: &mut [f64]) -> Result<(), Error>;

    /// How often it has factored the model.
    fn factorisations(&self) -> u64;
}

/// How long the chains run, and what they keep.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Schedule {
    pub chains: usize,
    pub warmup: usize,
    pub draws: usize,
    /// The transitions from one draw to the next, on average. It is at least 1.
    pub thinning: f64,
    /// The transitions from one proposal of the hyperparameters to the next. The others move only the weights, or
    /// follow a long trajectory further.
    pub spacing: usize,
}

/// Where and how a chain begins.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Start<'a> {
    pub seed: u64,
    /// No two chains of a run have the same number, even if one goes on from the other.
    pub number: u64,
    /// The state of the chain that it goes on from.
    pub state: Option<&'a [f64]>,
}

impl Schedule {
    /// Those of all the chains, warm-up included.
    pub fn transitions(self) -> usize {
        self.chains * (self.warmup + self.transitions_for(self.draws))
    }

    /// Those that one chain makes after its warm-up until it has so many `draws`.
    pub fn transitions_for(self, draws: usize) -> usize {
        (self.thinning * draws as f64).round() as usize
    }

    /// One draw in so many keeps its weights, if there are so many `weights`.
    pub fn stride(self, weights: usize) -> usize {
        let within = |total: usize| (self.chains * self.draws).div_ceil((total / weights.max(1)).max(FEWEST_SETS));
        within(FEW_WEIGHTS).min(USUAL_STRIDE).max(within(MOST_WEIGHTS))
    }
}

/// Which of a chain's transitions propose hyperparameters.
pub(crate) struct Turns {
    spacing: usize,
    taken: usize,
}

impl Turns {
    pub fn new(schedule: Schedule) -> Self {
        Self { spacing: schedule.spacing, taken: 0 }
    }

    /// Whether some do not.
    pub fn are_spaced(&self) -> bool {
        self.spacing > 1
    }

    /// Whether the next one does, as all of the warm-up's do.
    pub fn next(&mut self, is_warming_up: bool) -> bool {
        self.taken += usize::from(!is_warming_up);
        is_warming_up || (self.taken - 1).is_multiple_of(self.spacing)
    }
}

/// Runs a `chain` until it has added enough to its earlier `draws`, and calls `tick` after every transition until that
/// breaks. It is told whether one after the warm-up diverged.
pub(crate) fn record(
    chain: &mut dyn Chain,
    problem: &Problem,
    (schedule, mut draws): (Schedule, Draws),
    tick: impl Fn(bool) -> ControlFlow<()>,
) -> Result<Draws, Error> {
    let (mut values, mut weights) = (vec![0.0; problem.parameter_count()], vec![0.0; problem.weight_count()]);
    let stride = schedule.stride(weights.len());
    draws.reserve_weights(weights.len() * (schedule.draws.div_ceil(stride) - draws.set_count()))?;
    for _ in 0..schedule.warmup {
        chain.advance(true)?;
        if tick(false).is_break() {
            return Ok(draws);
        }
    }
    let mut transition = Transition::default();
    for done in schedule.transitions_for(draws.count()) + 1..=schedule.transitions_for(schedule.draws) {
        let latest = chain.advance(false)?;
        transition = latest.after(transition);
        if done == schedule.transitions_for(draws.count() + 1) {
            let is_whole = draws.count().is_multiple_of(stride);
            chain.complete(is_whole, &mut values, &mut weights)?;
            let position = &chain.position()[..problem.coordinates.dimension()];
            draws.push(position, &values, std::mem::take(&mut transition), is_whole.then_some(&weights));
        }
        if tick(latest.is_divergent).is_break() {
            break;
        }
    }
    Ok(draws)
}
