use gp_base::Error;

use crate::diagnostics::FEWEST_DRAWS;
use crate::sampler::Sampler;

const MAX_CHAINS: usize = 1000;
const MAX_DRAWS: usize = 10_000_000;

/// Settings for sampling the posterior.
#[derive(Debug, Clone)]
pub struct Nuts {
    pub(crate) chains: usize,
    pub(crate) warmup: usize,
    pub(crate) draws: usize,
    /// Whether the chains may run longer than their draws need.
    pub(crate) may_thin: bool,
    pub(crate) sampler: Sampler,
    pub(crate) target_accept: Option<f64>,
    pub(crate) seed: u64,
    pub(crate) threads: Option<usize>,
}

/// How far sampling has come, in transitions over all chains, warm-up included.
///
/// The count starts again if the draws show that a basis must grow, that the steps must shrink, or that the chains
/// must be longer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Progress {
    pub(crate) done: usize,
    pub(crate) total: usize,
}

impl Progress {
    /// The transitions so far.
    pub fn done(&self) -> usize {
        self.done
    }

    /// The transitions in all.
    pub fn total(&self) -> usize {
        self.total
    }
}

impl Nuts {
    /// Four chains of 1,000 draws after a warm-up of 200, with seed 0.
    pub fn new() -> Self {
        Self {
            chains: 4,
            warmup: 200,
            draws: 1000,
            may_thin: true,
            sampler: Sampler::Auto,
            target_accept: None,
            seed: 0,
            threads: None,
        }
    }

    /// Sets the number of chains.
    #[must_use]
    pub fn chains(self, chains: usize) -> Self {
        Self { chains, ..self }
    }

    /// Sets the transitions that each chain spends on tuning. They are not kept.
    #[must_use]
    pub fn warmup(self, warmup: usize) -> Self {
        Self { warmup, ..self }
    }

    /// Sets the draws that each chain keeps.
    ///
    /// Unless this is set, the chains run up to ten times as long and are thinned, if that is what it takes for every
    /// parameter to have 100 effective draws a chain.
    #[must_use]
    pub fn draws(self, draws: usize) -> Self {
        Self { draws, may_thin: false, ..self }
    }

    /// Chooses the sampler, in place of [`Sampler::Auto`].
    #[must_use]
    pub fn sampler(self, sampler: Sampler) -> Self {
        Self { sampler, ..self }
    }

    /// Sets the acceptance probability that the step size is tuned to.
    ///
    /// Unless this is set it is 0.85, and the joint sampler's first divergence starts the run again at 0.97.
    #[must_use]
    pub fn target_accept(self, target_accept: f64) -> Self {
        Self { target_accept: Some(target_accept), ..self }
    }

    /// Sets the seed, which gives the same draws on any number of threads.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Uses at most this many threads.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let counts = [
            ("the number of chains", self.chains, 1, MAX_CHAINS),
            ("the warm-up", self.warmup, 0, MAX_DRAWS),
            ("the number of draws", self.draws, FEWEST_DRAWS, MAX_DRAWS),
        ];
        if let Some((setting, count, least, most)) =
            counts.into_iter().find(|&(_, count, least, most)| !(least..=most).contains(&count))
        {
            return Err(Error::Setting { setting, expected: format!("from {least} to {most}"), value: count as f64 });
        }
        if let Some(value) = self.target_accept.filter(|&value| !(value > 0.0 && value < 1.0)) {
            return Err(Error::Setting { setting: "the target acceptance", expected: "between 0 and 1".into(), value });
        }
        Ok(())
    }
}

impl Default for Nuts {
    fn default() -> Self {
        Self::new()
    }
}
