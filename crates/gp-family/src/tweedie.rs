//! A Poisson number of gamma amounts, added up. The sum has mean μ = e^η and variance φμᵖ, for a power p from 1 to 2.
//!
//! With α = (2 - p)/(p - 1), the log density is (yμ¹⁻ᵖ/(1 - p) - μ²⁻ᵖ/(2 - p))/φ, and for y > 0 also log(W/y). Here
//! W = Σ zʲ/(j! Γ(jα)) over j ≥ 1, with z = (y/(p - 1))^α/(φ^(1+α) (2 - p)) (Dunn and Smyth, 2005).

use gp_base::Random;

use crate::automatic::{LogDensity, by_dual_numbers};
use crate::dual::Real;
use crate::family::Family;
use crate::link::Link;
use crate::observations::Observation;
use crate::prior::Prior;

/// A term of W whose logarithm is this far below the largest one's is lost in rounding.
const NEGLIGIBLE: f64 = 37.0;

/// Strides of half an sd pass that within about twenty terms, so more mean that something has overflowed.
const MOST_TERMS: u32 = 500;

/// The Tweedie family, with the log link, a dispersion `phi` and a `power`.
#[derive(Debug, Clone, Copy)]
pub struct Tweedie;

/// p - 1 and 2 - p, from the last predictor.
fn distances<R: Real>(predictors: &[R]) -> [R; 2] {
    Link::Logit.log_tails(predictors[2]).map(R::exp)
}

impl LogDensity for Tweedie {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let (eta, log_phi, [above_one, below_two]) = (predictors[0], predictors[1], distances(predictors));
        -(-eta * above_one - log_phi).exp() / above_one * row.response - (eta * below_two - log_phi).exp() / below_two
    }

    fn log_normaliser<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        if row.response == 0.0 {
            return R::constant(0.0);
        }
        let (log_y, log_phi, [above_one, below_two]) = (row.response.ln(), predictors[1], distances(predictors));
        let alpha = below_two / above_one;
        let log_z = alpha * (-above_one.ln() + log_y) - (alpha + 1.0) * log_phi - below_two.ln();
        let log_term = |j: f64| log_z * j - (alpha * j).ln_gamma() - libm::lgamma(j + 1.0);

        // The terms are nearly a normal curve in j. Over strides of half its sd, the trapezoid rule is exact to rounding.
        let peak = ((below_two.value() * log_y - log_phi.value()).exp() / below_two.value()).round().max(1.0);
        let stride = (0.5 * (peak * above_one.value()).sqrt()).floor().max(1.0);
        let (largest, mut sum) = (log_term(peak), R::constant(1.0));
        for step in [stride, -stride] {
            let places = (1..MOST_TERMS).map(|k| peak + step * f64::from(k)).take_while(|&j| j >= 1.0);
            let terms = places.map(|j| log_term(j) - largest).take_while(|term| term.value() > -NEGLIGIBLE);
            sum = terms.fold(sum, |sum, term| sum + term.exp());
        }
        largest + (sum * stride).ln()
    }
}

impl Family for Tweedie {
    by_dual_numbers!();

    fn name(&self) -> &str {
        "tweedie"
    }

    /// φ has the response's units to the power 2 - p, so its prior is wide. As p nears 1 the density falls apart into
    /// spikes, which rounded data would hit.
    fn parameters(&self, _: f64) -> Vec<(&'static str, Prior)> {
        vec![("phi", Prior::lognormal(0.0, 4.0)), ("power", Prior::uniform(1.01, 1.99))]
    }

    fn bounds(&self, parameter: &str) -> Option<(f64, f64)> {
        (parameter == "power").then_some((1.0, 2.0))
    }

    fn check(&self, Observation { response, .. }: Observation) -> Result<(), String> {
        if response < 0.0 { Err(format!("a Tweedie response cannot be negative, but is {response}")) } else { Ok(()) }
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        if row.response > 0.0 { row.response.ln() } else { 0.0 }
    }

    fn suggests_predictor(&self, row: Observation) -> bool {
        row.response > 0.0
    }

    fn log_constant(&self, row: Observation) -> f64 {
        -self.rough_predictor(row)
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn moments(&self, predictors: &[f64], _: f64) -> (f64, f64) {
        (predictors[0].exp(), (predictors[1] + (1.0 + distances(predictors)[0]) * predictors[0]).exp())
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        let (eta, log_phi, [above_one, below_two]) = (predictors[0], predictors[1], distances(predictors));
        match random.poisson((below_two * eta - log_phi).exp() / below_two) {
            0.0 => 0.0,
            count => random.gamma(count * below_two / above_one) * above_one * (log_phi + above_one * eta).exp(),
        }
    }
}
