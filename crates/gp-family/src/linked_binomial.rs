//! Successes under any link. The logit has a faster family of its own.

use std::sync::Arc;

use gp_base::Random;

use crate::automatic::{LogDensity, by_dual_numbers};
use crate::binomial::Logit;
use crate::dual::Real;
use crate::family::{Family, Settings};
use crate::link::Link;
use crate::observations::Observation;

#[derive(Debug, Clone, Copy)]
pub(crate) struct LinkedBinomial<const TRIALS: bool> {
    pub link: Link,
}

impl<const TRIALS: bool> LogDensity for LinkedBinomial<TRIALS> {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let both = self.link.log_tails(predictors[0]).into_iter().zip([row.response, row.size - row.response]);
        // An outcome that was never seen may be impossible.
        both.filter(|&(_, count)| count > 0.0).fold(R::constant(0.0), |sum, (log_share, count)| sum + log_share * count)
    }
}

impl<const TRIALS: bool> Family for LinkedBinomial<TRIALS> {
    by_dual_numbers!();

    fn name(&self) -> &str {
        Logit::<TRIALS>.name()
    }

    fn check(&self, row: Observation) -> Result<(), String> {
        Logit::<TRIALS>.check(row)
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        self.link.rough_predictor(Logit::<TRIALS>.rough_predictor(row))
    }

    fn log_constant(&self, row: Observation) -> f64 {
        Logit::<TRIALS>.log_constant(row)
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        self.link.probabilities(eta)[0]
    }

    fn moments(&self, eta: &[f64], size: f64) -> (f64, f64) {
        let [p, q] = self.link.probabilities(eta[0]);
        (size * p, size * p * q)
    }

    fn draw(&self, eta: &[f64], size: f64, random: &mut Random) -> f64 {
        random.binomial(size, self.inverse_link(eta[0]))
    }

    fn counts_successes(&self) -> bool {
        true
    }

    fn takes_trials(&self) -> bool {
        TRIALS
    }

    fn is_additive(&self) -> bool {
        true
    }

    fn settings(&self) -> Settings {
        Settings { link: Some(self.link), ..Settings::default() }
    }

    fn with_settings(&self, settings: &Settings) -> Option<Arc<dyn Family>> {
        Logit::<TRIALS>.with_settings(settings)
    }
}
