//! Successes whose probability varies from row to row as the beta family does.

use std::sync::Arc;

use gp_base::Random;

use crate::automatic::{LogDensity, by_dual_numbers};
use crate::beta::Beta;
use crate::binomial::Binomial;
use crate::dual::Real;
use crate::family::{Family, Settings};
use crate::link::Link;
use crate::observations::Observation;
use crate::prior::Prior;

/// The beta-binomial family, whose `phi` is the sum of the two shapes.
#[derive(Debug, Clone, Copy, Default)]
pub struct BetaBinomial {
    link: Link,
}

impl BetaBinomial {
    fn mixing(self) -> Beta {
        Beta { link: self.link }
    }
}

impl LogDensity for BetaBinomial {
    fn log_kernel<R: Real>(&self, Observation { response, size, .. }: Observation, predictors: &[R]) -> R {
        let [a, b] = self.mixing().shapes(predictors);
        (a + response).ln_gamma() - a.ln_gamma() + (b + (size - response)).ln_gamma() - b.ln_gamma()
    }

    fn log_normaliser<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        predictors[1].exp().ln_gamma() - (predictors[1].exp() + row.size).ln_gamma()
    }
}

impl Family for BetaBinomial {
    by_dual_numbers!();

    fn name(&self) -> &str {
        "beta_binomial"
    }

    fn parameters(&self, spread: f64) -> Vec<(&'static str, Prior)> {
        self.mixing().parameters(spread)
    }

    fn check(&self, row: Observation) -> Result<(), String> {
        Binomial.check(row)
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        self.link.rough_predictor(Binomial.rough_predictor(row))
    }

    fn log_constant(&self, row: Observation) -> f64 {
        Binomial.log_constant(row)
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        self.mixing().inverse_link(eta)
    }

    fn moments(&self, predictors: &[f64], size: f64) -> (f64, f64) {
        let (mean, variance) = self.mixing().moments(predictors, 1.0);
        (size * mean, size * variance * (size + predictors[1].exp()))
    }

    fn draw(&self, predictors: &[f64], size: f64, random: &mut Random) -> f64 {
        let probability = self.mixing().draw(predictors, 1.0, random);
        random.binomial(size, probability)
    }

    fn takes_trials(&self) -> bool {
        true
    }

    fn predicts_inverse_link(&self) -> bool {
        false
    }

    fn settings(&self) -> Settings {
        Settings { link: Some(self.link), ..Settings::default() }
    }

    fn with_settings(&self, settings: &Settings) -> Option<Arc<dyn Family>> {
        Some(Arc::new(Self { link: settings.link? }))
    }
}
