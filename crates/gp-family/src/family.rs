//! The trait that every likelihood implements.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use gp_base::Random;
use serde::{Deserialize, Serialize};

use crate::link::Link;
use crate::observations::{Observation, Observations};
use crate::ordinal::Grades;
use crate::prior::Prior;

/// The name of the noise scale, which may vary by row in any family.
pub const SIGMA: &str = "sigma";

/// A likelihood, as a function of each row's P *predictors*: the linear predictor η, and then
/// the logarithm of each of the family's own parameters, or its logit if it has [`Self::bounds`].
pub trait Family: Any + Debug + Send + Sync {
    /// The name in commands and summaries.
    fn name(&self) -> &str;

    /// The family's own parameters with their default priors, given the `spread` of the data on the scale of η.
    /// In a family of your own, only a first one named `sigma` may vary from row to row.
    fn parameters(&self, spread: f64) -> Vec<(&'static str, Prior)> {
        let _ = spread;
        Vec::new()
    }

    /// The ends between which a `parameter` lies, unless it is just positive. Its predictor is then the logit of its
    /// share of the way from one to the other.
    fn bounds(&self, parameter: &str) -> Option<(f64, f64)> {
        let _ = parameter;
        None
    }

    /// Says why a row is impossible.
    ///
    /// # Errors
    ///
    /// The reason, if no value of the parameters could give this row.
    fn check(&self, row: Observation) -> Result<(), String>;

    /// A finite η that would explain this row alone. It sets starting points and default priors.
    fn rough_predictor(&self, row: Observation) -> f64;

    /// The part of a row's log likelihood that no predictor affects.
    fn log_constant(&self, row: Observation) -> f64;

    /// The log likelihood less its constants, summed over the rows. Writes its derivatives to `gradient`.
    ///
    /// `predictors` and `gradient` hold all rows of the first predictor, then all of the next.
    fn log_likelihood(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64;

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

    /// Whether [`Self::log_likelihood`] reads [`Observation::is_censored`] as a lower bound.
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

    /// As [`Self::log_likelihood`] where only η varies by row, for a caller that reads only the gradient by η.
    #[doc(hidden)]
    fn log_likelihood_by_eta(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        self.log_likelihood(rows, predictors, gradient)
    }

    /// Whether a response of size 1 is either 0 or 1, with the [`Self::inverse_link`] as its mean.
    #[doc(hidden)]
    fn counts_successes(&self) -> bool {
        false
    }

    /// Whether a response is η plus noise, which has mean zero and does not depend on η.
    #[doc(hidden)]
    fn has_identity_link(&self) -> bool {
        false
    }

    /// Whether it reads a row's detail, and so takes weights and a formula for any parameter.
    #[doc(hidden)]
    fn takes_details(&self) -> bool {
        false
    }

    /// Where responses can lie, if its tails are known, so that it takes any censoring and truncation.
    #[doc(hidden)]
    fn support(&self) -> Option<Support> {
        None
    }

    /// Whether a row's [`Self::rough_predictor`] means anything, as that of an extra zero does not.
    #[doc(hidden)]
    fn suggests_predictor(&self, _row: Observation) -> bool {
        true
    }

    /// Whether a predicted mean is the [`Self::inverse_link`], and not the first of the [`Self::moments`].
    #[doc(hidden)]
    fn predicts_inverse_link(&self) -> bool {
        true
    }

    /// What tells it from the other families of its name.
    #[doc(hidden)]
    fn settings(&self) -> Settings {
        Settings::default()
    }

    /// The family of this name that has those, if there is one.
    #[doc(hidden)]
    fn with_settings(&self, _settings: &Settings) -> Option<Arc<dyn Family>> {
        None
    }
}

/// The choices within one family. They are saved beside its name.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Settings {
    pub link: Option<Link>,
    pub grades: Option<Grades>,
}

/// The responses that are possible: those above the `lowest`, up to the `highest`.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub struct Support {
    pub lowest: f64,
    pub highest: f64,
    pub is_discrete: bool,
}

impl Support {
    pub(crate) const REAL: Self = Self { lowest: f64::NEG_INFINITY, highest: f64::INFINITY, is_discrete: false };
    pub(crate) const POSITIVE: Self = Self { lowest: 0.0, ..Self::REAL };
    pub(crate) const COUNTS: Self = Self { lowest: -1.0, is_discrete: true, ..Self::REAL };

    /// Whether there is probability both up to `y` and beyond it.
    pub(crate) fn surrounds(self, y: f64) -> bool {
        self.lowest < y && y < self.highest
    }
}

/// Whether the family has a noise scale.
pub fn has_sigma(family: &dyn Family) -> bool {
    family.parameters(1.0).first().is_some_and(|(name, _)| *name == SIGMA)
}
