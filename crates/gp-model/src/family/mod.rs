//! Likelihoods. A new one is one file here, and one entry in [`built_in_families`].

mod binomial;
mod categorical;
#[cfg(test)]
mod conformance;
mod gaussian;
mod location_scale;
mod negative_binomial;
mod poisson;
mod rows;
mod student_t;

use std::any::Any;
use std::fmt::Debug;
use std::sync::{Arc, OnceLock};

pub(crate) use binomial::{Bernoulli, Binomial};
pub(crate) use categorical::{Categorical, draw_category, log_odds};
pub(crate) use gaussian::{Gaussian, Lognormal};
pub(crate) use negative_binomial::NegativeBinomial;
pub(crate) use poisson::Poisson;
pub(crate) use student_t::StudentT;

use crate::{Prior, Random};

/// The name of the noise scale: the one parameter of a family that may vary by row.
pub(crate) const SIGMA: &str = "sigma";

/// Every family that a command or a saved fit can name.
pub fn built_in_families() -> Vec<Arc<dyn Family>> {
    vec![
        Arc::new(Gaussian),
        Arc::new(Binomial),
        Arc::new(Bernoulli),
        Arc::new(Poisson),
        Arc::new(NegativeBinomial),
        Arc::new(StudentT),
        Arc::new(Lognormal),
        Arc::new(Categorical),
    ]
}

/// One row's response.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Observation {
    pub(crate) response: f64,
    pub(crate) size: f64,
    pub(crate) censored: bool,
}

impl Observation {
    /// The observed value, or the index of a category.
    pub fn response(&self) -> f64 {
        self.response
    }

    /// The number of trials, or of rows that were added up; otherwise 1.
    pub fn size(&self) -> f64 {
        self.size
    }

    /// Whether the response is only a lower bound.
    pub fn is_censored(&self) -> bool {
        self.censored
    }
}

/// The responses of many rows, by column.
#[derive(Debug, Clone, Default)]
pub struct Observations {
    responses: Vec<f64>,
    sizes: Vec<f64>,
    censored: Vec<bool>,
    logarithms: OnceLock<Vec<f64>>,
}

impl Observations {
    /// Each row's [`Observation::response`].
    pub fn responses(&self) -> &[f64] {
        &self.responses
    }

    /// Each row's [`Observation::size`].
    pub fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    /// The logarithm of each response, taken once.
    fn logarithms(&self) -> &[f64] {
        self.logarithms.get_or_init(|| self.responses.iter().map(|y| y.ln()).collect())
    }

    /// The rows, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Observation> {
        let rows = self.responses.iter().zip(&self.sizes).zip(&self.censored);
        rows.map(|((&response, &size), &censored)| Observation { response, size, censored })
    }
}

impl FromIterator<Observation> for Observations {
    fn from_iter<I: IntoIterator<Item = Observation>>(rows: I) -> Self {
        let (responses, (sizes, censored)) =
            rows.into_iter().map(|row| (row.response, (row.size, row.censored))).unzip();
        Self { responses, sizes, censored, logarithms: OnceLock::new() }
    }
}

/// A likelihood, as a function of each row's P *predictors*: the linear predictor η, and then
/// the logarithm of each of the family's own parameters.
pub trait Family: Any + Debug + Send + Sync {
    /// The name in commands and summaries.
    fn name(&self) -> &str;

    /// The family's own positive parameters with their default priors, given the `spread` of the
    /// data on the scale of η. Only a first one named `sigma` may vary from row to row.
    fn parameters(&self, spread: f64) -> Vec<(&'static str, Prior)> {
        let _ = spread;
        Vec::new()
    }

    /// Says why a row is impossible.
    fn check(&self, row: Observation) -> Result<(), String>;

    /// A finite η that would explain this row alone. It sets starting points and default priors.
    fn rough_predictor(&self, row: Observation) -> f64;

    /// The part of a row's log likelihood that no predictor affects.
    fn log_constant(&self, row: Observation) -> f64;

    /// The rest of the log likelihood, summed over rows; writes its first derivatives to `slopes`.
    ///
    /// `predictors` and `slopes` hold all rows of the first predictor, then all of the next.
    fn log_likelihood(&self, rows: &Observations, predictors: &[f64], slopes: &mut [f64]) -> f64;

    /// Writes one row's P² second and P³ third derivatives, which start at zero.
    ///
    /// Entries with two or more indices of parameters that cannot vary by row are never read.
    fn derivatives(&self, row: Observation, predictors: &[f64], second: &mut [f64], third: &mut [f64]);

    /// Where the likelihood is not log-concave: replaces one row's P² `second` derivatives by a
    /// negative semi-definite stand-in, such as their expectation.
    fn make_concave(&self, row: Observation, predictors: &[f64], second: &mut [f64]) {
        let _ = (row, predictors, second);
    }

    /// The inverse link, which must rise with η.
    fn inverse_link(&self, eta: f64) -> f64;

    /// The mean and the variance of a new response.
    fn moments(&self, predictors: &[f64], size: f64) -> (f64, f64);

    /// A new response.
    fn draw(&self, predictors: &[f64], size: f64, random: &mut Random) -> f64;

    /// Whether each row needs a number of trials.
    fn takes_trials(&self) -> bool {
        false
    }

    /// Whether rows may be censored.
    fn takes_censoring(&self) -> bool {
        false
    }

    /// Whether rows with equal inputs may be merged by adding their responses and their sizes.
    fn is_additive(&self) -> bool {
        false
    }

    /// Whether the response is a category. Its predictions are then of one category's log odds.
    #[doc(hidden)]
    fn is_categorical(&self) -> bool {
        false
    }

    /// Whether the rough predictor of an uncensored row is η plus normal noise of sd `sigma`.
    #[doc(hidden)]
    fn is_gaussian(&self) -> bool {
        false
    }

    /// Whether a few wild responses are expected, and must not set the default priors.
    #[doc(hidden)]
    fn expects_outliers(&self) -> bool {
        false
    }

    /// Whether a response has mean η.
    #[doc(hidden)]
    fn has_identity_link(&self) -> bool {
        false
    }
}

pub(crate) fn has_sigma(family: &dyn Family) -> bool {
    family.parameters(1.0).first().is_some_and(|(name, _)| *name == SIGMA)
}

pub(crate) fn check_count(what: &str, value: f64) -> Result<(), String> {
    // Above 2⁵³, f64 cannot tell whole numbers apart.
    if (0.0..9e15).contains(&value) && value.fract() == 0.0 {
        Ok(())
    } else {
        Err(format!("{what} must be a whole number from 0 to 9e15, but is {value}"))
    }
}
