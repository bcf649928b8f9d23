//! The links of a probability.

use serde::{Deserialize, Serialize};

use crate::dual::Real;
use crate::special::normal_tails;

/// How a linear predictor becomes a probability.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Link {
    /// The logistic function.
    #[default]
    Logit,
    /// The normal distribution function.
    Probit,
    /// 1 - exp(-exp η), the chance of at least one event at the rate exp η.
    Cloglog,
}

impl Link {
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Logit, Self::Probit, Self::Cloglog];

    /// The name in commands and summaries.
    pub fn name(self) -> &'static str {
        match self {
            Self::Logit => "logit",
            Self::Probit => "probit",
            Self::Cloglog => "cloglog",
        }
    }

    /// log p and log(1 - p).
    pub(crate) fn log_tails<R: Real>(self, eta: R) -> [R; 2] {
        match self {
            Self::Logit => [-(-eta).softplus(), -eta.softplus()],
            Self::Probit => normal_tails(eta),
            Self::Cloglog => [(-eta.exp()).ln_1m_exp(), -eta.exp()],
        }
    }

    /// p and 1 - p.
    pub(crate) fn probabilities(self, eta: f64) -> [f64; 2] {
        self.log_tails(eta).map(f64::exp)
    }

    /// About the η that has these log `odds`.
    pub(crate) fn rough_predictor(self, odds: f64) -> f64 {
        match self {
            Self::Logit => odds,
            // The two curves are within 0.01 of each other at this ratio of their scales.
            Self::Probit => (odds / 1.7).clamp(-6.0, 6.0),
            Self::Cloglog => odds.softplus().ln(),
        }
    }
}
