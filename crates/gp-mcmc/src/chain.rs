//! What every sampler's chain does, and the draws that are kept of it.

use std::ops::ControlFlow;

use gp_base::Error;
use gp_hyper::internal::Problem;

use crate::transition::Transition;

/// The weights that a fit keeps take up to 80 MB, unless that would leave too few draws of them to predict from.
const MOST_WEIGHTS: usize = 10_000_000;
const FEWEST_SETS: usize = 256;

/// A Markov chain over the hyperparameters and the weights.
pub(crate) trait Chain {
    /// Makes one transition. While it `is_warming_up`, the chain may tune itself.
    fn advance(&mut self, is_warming_up: bool) -> Result<Transition, Error>;

    /// The coordinates of the hyperparameters, with any of the chain's own after them.
    fn position(&self) -> &[f64];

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
    /// The transitions from one draw to the next.
    pub thinning: usize,
}

impl Schedule {
    /// Those of all the chains, warm-up included.
    pub fn transitions(self) -> usize {
        self.chains * (self.warmup + self.thinning * self.draws)
    }

    /// One draw in so many keeps its weights, if there are so many `weights`.
    pub fn stride(self, weights: usize) -> usize {
        let sets = (MOST_WEIGHTS / weights.max(1)).max(FEWEST_SETS);
        (self.chains * self.draws).div_ceil(sets)
    }
}

/// Draws after the warm-up, laid end to end.
#[derive(Default)]
pub(crate) struct Draws {
    /// The coordinates of the hyperparameters.
    pub positions: Vec<f64>,
    /// The values of all the parameters.
    pub values: Vec<f64>,
    pub transitions: Vec<Transition>,
    /// A *set* is the values and the weights from which one prediction is made. Each draw names the nearest.
    pub set_of_draw: Vec<usize>,
    pub set_values: Vec<f64>,
    pub set_weights: Vec<f64>,
    pub factorisations: u64,
}

impl Draws {
    pub fn set_count(&self) -> usize {
        self.set_of_draw.iter().max().map_or(0, |last| last + 1)
    }

    /// Growth by doubling could take twice the memory that was checked for.
    pub fn reserve_weights(&mut self, count: usize) -> Result<(), Error> {
        let outcome = self.set_weights.try_reserve_exact(count);
        outcome.map_err(|_| Error::TooLarge { problem: "the memory cannot hold its draws; ask for fewer".into() })
    }

    /// Appends the first `length` draws of another chain.
    pub fn append(&mut self, chain: Self, length: usize) -> Result<(), Error> {
        let first = |numbers: &[f64], (kept, all): (usize, usize)| numbers.len() / all * kept;
        let (draws, sets) = ((length, chain.transitions.len()), (chain.set_of_draw[length - 1] + 1, chain.set_count()));
        let earlier_sets = self.set_count();
        self.reserve_weights(first(&chain.set_weights, sets))?;
        self.set_weights.extend(&chain.set_weights[..first(&chain.set_weights, sets)]);
        self.set_values.extend(&chain.set_values[..first(&chain.set_values, sets)]);
        self.set_of_draw.extend(chain.set_of_draw[..length].iter().map(|set| earlier_sets + set));
        self.positions.extend(&chain.positions[..first(&chain.positions, draws)]);
        self.values.extend(&chain.values[..first(&chain.values, draws)]);
        self.transitions.extend(&chain.transitions[..length]);
        Ok(())
    }
}

/// Runs a `chain`, and calls `tick` after every transition until that breaks. It is told whether one after the warm-up
/// diverged.
pub(crate) fn record(
    chain: &mut dyn Chain,
    problem: &Problem,
    schedule: Schedule,
    tick: impl Fn(bool) -> ControlFlow<()>,
) -> Result<Draws, Error> {
    let (mut values, mut weights) = (vec![0.0; problem.parameter_count()], vec![0.0; problem.weight_count()]);
    let (mut draws, mut transition, stride) = (Draws::default(), Transition::default(), schedule.stride(weights.len()));
    draws.reserve_weights(weights.len() * schedule.draws.div_ceil(stride))?;
    for iteration in 0..schedule.warmup + schedule.thinning * schedule.draws {
        let (latest, since_warmup) =
            (chain.advance(iteration < schedule.warmup)?, iteration.checked_sub(schedule.warmup));
        if let Some(count) = since_warmup {
            transition = if count % schedule.thinning == 0 { latest } else { latest.after(transition) };
        }
        if since_warmup.is_some_and(|count| (count + 1) % schedule.thinning == 0) {
            let draw = draws.transitions.len();
            chain.complete(draw % stride == 0, &mut values, &mut weights)?;
            draws.positions.extend(&chain.position()[..problem.coordinates.dimension()]);
            draws.values.extend(&values);
            draws.transitions.push(transition);
            draws.set_of_draw.push(draw / stride);
            if draw % stride == 0 {
                draws.set_values.extend(&values);
                draws.set_weights.extend(&weights);
            }
        }
        if tick(since_warmup.is_some() && latest.is_divergent).is_break() {
            break;
        }
    }
    Ok(Draws { factorisations: chain.factorisations(), ..draws })
}
