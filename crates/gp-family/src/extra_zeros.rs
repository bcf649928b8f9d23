//! A response that is zero with some probability, and otherwise comes from another family.
//!
//! If that family has zeros of its own, this is zero inflation. If it has none, it is a hurdle.

use gp_base::Random;

use crate::automatic::{LogDensity, by_dual_numbers};
use crate::dual::Real;
use crate::family::Family;
use crate::gamma::Gamma;
use crate::gaussian::{Lognormal, Normal};
use crate::link::Link;
use crate::negative_binomial::NegativeBinomial;
use crate::observations::Observation;
use crate::poisson::Poisson;
use crate::prior::Prior;
use crate::special::log_add;

/// Its last predictor is the log odds of an extra zero.
#[derive(Debug, Clone, Copy)]
pub struct ExtraZeros<F> {
    name: &'static str,
    base: F,
}

/// Poisson counts, and the share `zi` of extra zeros.
pub const ZERO_INFLATED_POISSON: ExtraZeros<Poisson> = ExtraZeros { name: "zero_inflated_poisson", base: Poisson };
/// Negative binomial counts, and the share `zi` of extra zeros.
pub const ZERO_INFLATED_NEGATIVE_BINOMIAL: ExtraZeros<NegativeBinomial> =
    ExtraZeros { name: "zero_inflated_negative_binomial", base: NegativeBinomial };
/// Gamma amounts, and the share `hu` of zeros.
pub const HURDLE_GAMMA: ExtraZeros<Gamma> = ExtraZeros { name: "hurdle_gamma", base: Gamma };
/// Lognormal amounts, and the share `hu` of zeros.
pub const HURDLE_LOGNORMAL: ExtraZeros<Normal<true>> = ExtraZeros { name: "hurdle_lognormal", base: Lognormal };

/// The base family's predictors, and the log probabilities of an extra zero and of none.
fn split<R: Real>(predictors: &[R]) -> (&[R], [R; 2]) {
    let (of_base, last) = predictors.split_at(predictors.len() - 1);
    (of_base, Link::Logit.log_tails(last[0]))
}

fn is_hurdle(base: &impl Family) -> bool {
    base.support().is_some_and(|support| !support.is_discrete)
}

impl<F: LogDensity> LogDensity for ExtraZeros<F> {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        if row.response > 0.0 {
            return self.base.log_kernel(row, &predictors[..predictors.len() - 1]);
        }
        let (of_base, [zero, other]) = split(predictors);
        match is_hurdle(&self.base) {
            true => zero,
            false => log_add(zero, other + self.base.log_kernel(row, of_base) + self.base.log_normaliser(row, of_base)),
        }
    }

    fn log_normaliser<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let (of_base, [_, other]) = split(predictors);
        if row.response > 0.0 { other + self.base.log_normaliser(row, of_base) } else { R::constant(0.0) }
    }
}

impl<F: LogDensity> Family for ExtraZeros<F> {
    by_dual_numbers!();

    fn name(&self) -> &str {
        self.name
    }

    fn parameters(&self, spread: f64) -> Vec<(&'static str, Prior)> {
        let share = (if is_hurdle(&self.base) { "hu" } else { "zi" }, Prior::uniform(0.0, 1.0));
        [self.base.parameters(spread), vec![share]].concat()
    }

    fn bounds(&self, parameter: &str) -> Option<(f64, f64)> {
        matches!(parameter, "hu" | "zi").then_some((0.0, 1.0))
    }

    fn check(&self, row: Observation) -> Result<(), String> {
        match row.response {
            0.0 => Ok(()),
            ..0.0 => Err(format!("the response cannot be negative, but is {}", row.response)),
            _ => self.base.check(row),
        }
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        if row.response > 0.0 { self.base.rough_predictor(row) } else { 0.0 }
    }

    fn suggests_predictor(&self, row: Observation) -> bool {
        row.response > 0.0
    }

    fn log_constant(&self, row: Observation) -> f64 {
        if row.response > 0.0 { self.base.log_constant(row) } else { 0.0 }
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        self.base.inverse_link(eta)
    }

    fn moments(&self, predictors: &[f64], size: f64) -> (f64, f64) {
        let (of_base, tails) = split(predictors);
        let ((mean, variance), [zero, other]) = (self.base.moments(of_base, size), tails.map(f64::exp));
        (other * mean, other * (variance + zero * mean * mean))
    }

    fn draw(&self, predictors: &[f64], size: f64, random: &mut Random) -> f64 {
        let (of_base, [zero, _]) = split(predictors);
        if random.uniform() < zero.exp() { 0.0 } else { self.base.draw(of_base, size, random) }
    }

    fn predicts_inverse_link(&self) -> bool {
        false
    }
}
