//! Shares with mean μ and variance μ(1 - μ)/(1 + φ). The two shapes are μφ and (1 - μ)φ.

use std::sync::Arc;

use gp_base::Random;

use crate::automatic::{LogDensity, by_dual_numbers};
use crate::dual::Real;
use crate::family::{Family, Settings, Support};
use crate::link::Link;
use crate::observations::Observation;
use crate::prior::Prior;
use crate::special::beta_tails;

/// The beta family, whose `phi` is the sum of the two shapes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Beta {
    pub(crate) link: Link,
}

impl Beta {
    pub(crate) fn shapes<R: Real>(self, predictors: &[R]) -> [R; 2] {
        self.link.log_tails(predictors[0]).map(|log_share| (log_share + predictors[1]).exp())
    }
}

fn logit(y: f64) -> f64 {
    (y / (1.0 - y)).ln()
}

impl LogDensity for Beta {
    fn log_kernel<R: Real>(&self, Observation { response: y, .. }: Observation, predictors: &[R]) -> R {
        let [a, b] = self.shapes(predictors);
        a * y.ln() + b * (-y).ln_1p() - a.ln_gamma() - b.ln_gamma()
    }

    fn log_normaliser<R: Real>(&self, _: Observation, predictors: &[R]) -> R {
        predictors[1].exp().ln_gamma()
    }

    fn log_tails<R: Real>(&self, y: f64, predictors: &[R]) -> [R; 2] {
        let [a, b] = self.shapes(predictors);
        beta_tails(a, b, R::constant(logit(y)))
    }
}

impl Family for Beta {
    by_dual_numbers!();

    fn name(&self) -> &str {
        "beta"
    }

    fn parameters(&self, _: f64) -> Vec<(&'static str, Prior)> {
        vec![("phi", Prior::lognormal(2.5, 2.0))]
    }

    fn check(&self, Observation { response, .. }: Observation) -> Result<(), String> {
        match response > 0.0 && response < 1.0 {
            true => Ok(()),
            false => Err(format!("a beta response must lie strictly between 0 and 1, but is {response}")),
        }
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        // With small shapes a share can be all but 0 or 1, although its mean is not.
        self.link.rough_predictor(logit(row.response).clamp(-12.0, 12.0))
    }

    fn log_constant(&self, row: Observation) -> f64 {
        -row.response.ln() - (-row.response).ln_1p()
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        self.link.probabilities(eta)[0]
    }

    fn moments(&self, predictors: &[f64], _: f64) -> (f64, f64) {
        let [p, q] = self.link.probabilities(predictors[0]);
        (p, p * q / (1.0 + predictors[1].exp()))
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        // A gamma draw of a small shape underflows, so its logarithm is drawn, from one of a shape that is 1 larger.
        let [a, b] =
            self.shapes(predictors).map(|shape| random.gamma(shape + 1.0).ln() + (-random.uniform()).ln_1p() / shape);
        (1.0 + (b - a).exp()).recip().clamp(f64::MIN_POSITIVE, 1.0_f64.next_down())
    }

    fn support(&self) -> Option<Support> {
        Some(Support { highest: 1.0, ..Support::POSITIVE })
    }

    fn settings(&self) -> Settings {
        Settings { link: Some(self.link), ..Settings::default() }
    }

    fn with_settings(&self, settings: &Settings) -> Option<Arc<dyn Family>> {
        Some(Arc::new(Self { link: settings.link? }))
    }
}
