//! One chain, through nuts-rs.

use std::collections::HashMap;
use std::ops::ControlFlow;

use faer::Mat;
use gp_base::linalg::{column, column_mut, multiply, multiply_add};
use gp_base::{Breakdown, Error, Random};
use nuts_rs::{Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::Nuts;
use crate::target::{Density, Target};

/// A start that the sampler refuses is drawn again, nearer to the mode each time.
const START_ATTEMPTS: i32 = 30;

/// The target acceptance at first, and after a divergence, unless the modeller gave one.
const USUAL_ACCEPTANCE: f64 = 0.85;
pub(crate) const CAREFUL_ACCEPTANCE: f64 = 0.97;

/// What the sampler did to make one draw.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Transition {
    log_density: f64,
    energy: f64,
    step_size: f64,
    acceptance: f64,
    gradients: u64,
    depth: u64,
    is_at_max_depth: bool,
    is_divergent: bool,
}

impl Transition {
    /// The log density at the draw, in the sampler's coordinates and up to a constant.
    pub fn log_density(&self) -> f64 {
        self.log_density
    }

    /// The Hamiltonian at the draw.
    pub fn energy(&self) -> f64 {
        self.energy
    }

    /// The leapfrog step size that led to the draw.
    pub fn step_size(&self) -> f64 {
        self.step_size
    }

    /// The mean acceptance probability along the trajectory.
    pub fn acceptance(&self) -> f64 {
        self.acceptance
    }

    /// The number of gradients.
    pub fn gradients(&self) -> u64 {
        self.gradients
    }

    /// The number of times that the trajectory was doubled.
    pub fn depth(&self) -> u64 {
        self.depth
    }

    /// Whether the trajectory diverged.
    pub fn is_divergent(&self) -> bool {
        self.is_divergent
    }

    pub(crate) fn is_at_max_depth(&self) -> bool {
        self.is_at_max_depth
    }
}

/// The sampler's coordinates x for the model's own: centre + root · x is near the mode for
/// standard normal x. Whitened weights follow unchanged.
pub(crate) struct Frame {
    pub centre: Vec<f64>,
    pub root: Mat<f64>,
}

impl Frame {
    /// The likeliest points at which one coordinate is so many `sds` from the centre.
    pub fn tails(&self, sds: f64) -> impl Iterator<Item = Vec<f64>> {
        self.root.row_iter().flat_map(move |row| {
            [-sds, sds].map(|sds| {
                let x: Vec<f64> = row.iter().map(|entry| sds * entry / row.norm_l2()).collect();
                let mut position = x.clone();
                self.place(&x, &mut position);
                position
            })
        })
    }

    fn place(&self, x: &[f64], position: &mut [f64]) {
        let framed = self.centre.len();
        position[..framed].copy_from_slice(&self.centre);
        position[framed..].copy_from_slice(&x[framed..]);
        multiply_add(column_mut(&mut position[..framed]), 1.0, self.root.as_ref(), column(&x[..framed]));
    }
}

/// The draws of one chain after its warm-up, laid end to end.
#[derive(Default)]
pub(crate) struct Draws {
    /// The model's own coordinates.
    pub positions: Vec<f64>,
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
    pub transitions: Vec<Transition>,
}

impl Draws {
    /// Makes room for just so many more positions, values, weights and transitions. Growth by doubling could take twice
    /// the memory that was checked for.
    fn reserve(&mut self, [positions, values, weights, transitions]: [usize; 4]) -> Result<(), Error> {
        let outcome = (self.positions.try_reserve_exact(positions))
            .and(self.values.try_reserve_exact(values))
            .and(self.weights.try_reserve_exact(weights))
            .and(self.transitions.try_reserve_exact(transitions));
        outcome.map_err(|_| Error::TooLarge { problem: "the memory cannot hold its draws; ask for fewer".into() })
    }

    /// Appends the first `length` draws of another chain.
    pub fn append(&mut self, chain: Self, length: usize) -> Result<(), Error> {
        let [positions, values, weights] = [&chain.positions, &chain.values, &chain.weights]
            .map(|numbers| &numbers[..numbers.len() / chain.transitions.len() * length]);
        self.reserve([positions.len(), values.len(), weights.len(), length])?;
        self.positions.extend(positions);
        self.values.extend(values);
        self.weights.extend(weights);
        self.transitions.extend(&chain.transitions[..length]);
        Ok(())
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
        let framed = self.frame.centre.len();
        self.frame.place(x, &mut self.position);
        let value = self.density.evaluate(&self.position, &mut self.gradient).map_err(Rejected)?;
        by_x[framed..].copy_from_slice(&self.gradient[framed..]);
        multiply(column_mut(&mut by_x[..framed]), self.frame.root.transpose(), column(&self.gradient[..framed]));
        Ok(value)
    }

    fn expand_vector<R: rand::Rng + ?Sized>(&mut self, _: &mut R, _: &[f64]) -> Result<(), CpuMathError> {
        Ok(())
    }
}

/// Runs chain `number`, and calls `tick` after every transition until that breaks. It is told
/// whether a kept draw diverged.
pub(crate) fn run(
    nuts: &Nuts,
    target: &Target,
    frame: &Frame,
    number: u64,
    tick: impl Fn(bool) -> ControlFlow<()>,
) -> Result<Draws, Error> {
    let (mut density, mut random) = (target.density()?, Random::new(nuts.seed, 2 * number));
    let mut position = vec![0.0; density.dimension()];
    let mut chain = (!position.is_empty()).then(|| start(nuts, target, frame, number, &mut random)).transpose()?;
    let (mut values, mut weights) =
        (vec![0.0; target.problem().parameter_count()], vec![0.0; target.problem().weight_count()]);
    let mut draws = Draws::default();
    draws.reserve([frame.centre.len(), values.len(), weights.len(), 1].map(|each| each * nuts.draws))?;
    // nuts-rs reports a step size only after adapting and jittering it for the next transition. So each transition
    // takes its step size from the one before, and at least one must precede the first that is kept.
    let mut next_step_size = 0.0;
    if let Some(chain) = chain.as_mut().filter(|_| nuts.warmup == 0) {
        next_step_size = chain.draw().map_err(failure)?.1.step_size;
    }
    for iteration in 0..nuts.warmup + nuts.draws {
        // With nothing left to sample, every draw is exact.
        let mut transition = Transition { acceptance: 1.0, ..Transition::default() };
        if let Some(chain) = &mut chain {
            let (x, _, stats, progress) = chain.expanded_draw().map_err(failure)?;
            frame.place(&x, &mut position);
            transition = Transition {
                log_density: stats.point.logp,
                energy: stats.point.energy,
                step_size: std::mem::replace(&mut next_step_size, progress.step_size),
                acceptance: stats.adapt.step_size.mean_tree_accept,
                gradients: progress.num_gradients,
                depth: stats.depth,
                is_at_max_depth: stats.maxdepth_reached,
                is_divergent: progress.diverging,
            };
        }
        if iteration >= nuts.warmup {
            density.complete(&position, &mut random, &mut values, &mut weights)?;
            draws.positions.extend(&position[..frame.centre.len()]);
            draws.values.extend(&values);
            draws.weights.extend(&weights);
            draws.transitions.push(transition);
        }
        if tick(iteration >= nuts.warmup && transition.is_divergent).is_break() {
            break;
        }
    }
    Ok(draws)
}

type Sampler<'a> = <DiagNutsSettings as Settings>::Chain<CpuMath<Framed<'a>>>;

fn start<'a>(
    nuts: &Nuts,
    target: &'a Target,
    frame: &'a Frame,
    number: u64,
    random: &mut Random,
) -> Result<Sampler<'a>, Error> {
    let mut settings =
        DiagNutsSettings { num_tune: nuts.warmup as u64, num_draws: nuts.draws as u64, ..Default::default() };
    settings.adapt_options.step_size_settings.target_accept = nuts.target_accept.unwrap_or(USUAL_ACCEPTANCE);
    let density = target.density()?;
    let dimension = density.dimension();
    let framed = Framed { density, frame, position: vec![0.0; dimension], gradient: vec![0.0; dimension] };
    let mut generator = ChaCha8Rng::seed_from_u64(nuts.seed);
    generator.set_stream(2 * number + 1);
    let mut chain = settings.new_chain(number, CpuMath::new(framed), &mut generator).map_err(failure)?;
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
