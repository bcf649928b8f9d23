//! The list of the built-in families.

use std::sync::Arc;

use crate::beta::Beta;
use crate::beta_binomial::BetaBinomial;
use crate::binomial::{Bernoulli, Binomial};
use crate::categorical::Categorical;
use crate::extra_zeros::{HURDLE_GAMMA, HURDLE_LOGNORMAL, ZERO_INFLATED_NEGATIVE_BINOMIAL, ZERO_INFLATED_POISSON};
use crate::family::Family;
use crate::gamma::Gamma;
use crate::gaussian::{Gaussian, Lognormal};
use crate::negative_binomial::NegativeBinomial;
use crate::ordinal::Ordinal;
use crate::poisson::Poisson;
use crate::student_t::StudentT;
use crate::tweedie::Tweedie;
use crate::weibull::Weibull;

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
        Arc::new(Ordinal::default()),
        Arc::new(Gamma),
        Arc::new(Weibull),
        Arc::new(Beta::default()),
        Arc::new(BetaBinomial::default()),
        Arc::new(Tweedie),
        Arc::new(ZERO_INFLATED_POISSON),
        Arc::new(ZERO_INFLATED_NEGATIVE_BINOMIAL),
        Arc::new(HURDLE_GAMMA),
        Arc::new(HURDLE_LOGNORMAL),
    ]
}

/// What brms and R call some of them, and then their own names.
pub const FAMILY_ALIASES: [(&str, &str); 8] = [
    ("normal", "gaussian"),
    ("student", "student_t"),
    ("negbinomial", "negative_binomial"),
    ("zero_inflated_negbinomial", "zero_inflated_negative_binomial"),
    ("cumulative", "ordinal"),
    ("Gamma", "gamma"),
    ("Beta", "beta"),
    ("tw", "tweedie"),
];
