use std::sync::Arc;

use gp_family::internal::{Bernoulli, Binomial, Categorical, Gaussian, Lognormal, NegativeBinomial, Poisson, StudentT};
use gp_family::{Family, Prior};

use crate::Term;
use crate::back_end::BackEnd;

/// An intercept plus a sum of terms: the right-hand side of a formula.
#[derive(Debug, Clone)]
pub struct Predictor {
    pub(crate) intercept: bool,
    pub(crate) terms: Vec<Term>,
}

impl Predictor {
    /// An intercept alone.
    pub fn new() -> Self {
        Self { intercept: true, terms: Vec::new() }
    }

    /// Adds a term.
    #[must_use]
    pub fn term(mut self, term: impl Into<Term>) -> Self {
        self.terms.push(term.into());
        self
    }

    /// Drops the intercept.
    #[must_use]
    pub fn without_intercept(self) -> Self {
        Self { intercept: false, ..self }
    }
}

impl Default for Predictor {
    fn default() -> Self {
        Self::new()
    }
}

/// What the modeller says: a response, its family, terms and priors.
///
/// Nothing is checked until it meets a table.
#[derive(Debug, Clone)]
pub struct Model {
    pub(crate) response: String,
    pub(crate) family: Arc<dyn Family>,
    pub(crate) trials: Option<String>,
    pub(crate) censored: Option<String>,
    /// The column of noise sds, and whether there is a `sigma` beside it.
    pub(crate) known_noise: Option<(String, bool)>,
    pub(crate) conjugate: Option<(f64, f64)>,
    pub(crate) mean: Predictor,
    pub(crate) sigma: Option<Predictor>,
    pub(crate) priors: Vec<(String, Prior)>,
    pub(crate) fixed: Vec<(String, f64)>,
    pub(crate) back_end: Option<BackEnd>,
}

impl Model {
    /// A response from a family of your own.
    pub fn new(response: &str, family: impl Family) -> Self {
        Self::with_shared_family(response, Arc::new(family), Predictor::new())
    }

    #[doc(hidden)]
    pub fn with_shared_family(response: &str, family: Arc<dyn Family>, mean: Predictor) -> Self {
        Self {
            response: response.into(),
            family,
            trials: None,
            censored: None,
            known_noise: None,
            conjugate: None,
            mean,
            sigma: None,
            priors: Vec::new(),
            fixed: Vec::new(),
            back_end: None,
        }
    }

    #[doc(hidden)]
    pub fn response_name(&self) -> &str {
        &self.response
    }

    /// Normal noise with sd `sigma`.
    pub fn gaussian(response: &str) -> Self {
        Self::new(response, Gaussian)
    }

    /// Successes out of `trials`, with the logit link.
    pub fn binomial(successes: &str, trials: &str) -> Self {
        Self::new(successes, Binomial).trials(trials)
    }

    /// Zeros and ones, with the logit link.
    pub fn bernoulli(response: &str) -> Self {
        Self::new(response, Bernoulli)
    }

    /// Counts, with the log link.
    pub fn poisson(response: &str) -> Self {
        Self::new(response, Poisson)
    }

    /// Counts with variance μ + μ²/`shape`, and the log link.
    pub fn negative_binomial(response: &str) -> Self {
        Self::new(response, NegativeBinomial)
    }

    /// Student-t noise with scale `sigma` and `nu` degrees of freedom.
    pub fn student_t(response: &str) -> Self {
        Self::new(response, StudentT)
    }

    /// Normal noise with sd `sigma` on the logarithm of the response.
    pub fn lognormal(response: &str) -> Self {
        Self::new(response, Lognormal)
    }

    /// One of several categories, by softmax. Each but the first has its own copy of the terms.
    pub fn categorical(response: &str) -> Self {
        Self::new(response, Categorical)
    }

    /// Names the column that holds each row's number of trials.
    #[must_use]
    pub fn trials(self, column: &str) -> Self {
        Self { trials: Some(column.into()), ..self }
    }

    /// Names the column that is 1 where the response is only a lower bound, and 0 elsewhere.
    #[must_use]
    pub fn censored(self, column: &str) -> Self {
        Self { censored: Some(column.into()), ..self }
    }

    /// Names the column that holds each row's known noise sd. The model then has no `sigma`.
    #[must_use]
    pub fn known_noise(self, column: &str) -> Self {
        Self { known_noise: Some((column.into(), false)), ..self }
    }

    /// As [`Self::known_noise`], with further noise of sd `sigma` in every row.
    #[must_use]
    pub fn known_noise_and_sigma(self, column: &str) -> Self {
        Self { known_noise: Some((column.into(), true)), ..self }
    }

    /// Makes a Gaussian model the Student-t process: 1/σ² ~ Gamma(`shape`, `rate`) is integrated
    /// out, and each term's sd is relative to σ.
    #[must_use]
    pub fn conjugate(self, shape: f64, rate: f64) -> Self {
        Self { conjugate: Some((shape, rate)), ..self }
    }

    /// Adds a term.
    #[must_use]
    pub fn term(self, term: impl Into<Term>) -> Self {
        Self { mean: self.mean.term(term), ..self }
    }

    /// Drops the intercept.
    #[must_use]
    pub fn without_intercept(self) -> Self {
        Self { mean: self.mean.without_intercept(), ..self }
    }

    /// Lets log σ vary by its own predictor, whose parameters start with `sigma.`.
    #[must_use]
    pub fn sigma(self, predictor: Predictor) -> Self {
        Self { sigma: Some(predictor), ..self }
    }

    /// Replaces the default prior of a parameter.
    #[must_use]
    pub fn prior(mut self, parameter: &str, prior: Prior) -> Self {
        self.priors.push((parameter.into(), prior));
        self
    }

    /// Sets aside the choice by cost, so that the back ends can be compared. It is not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn back_end(self, back_end: BackEnd) -> Self {
        Self { back_end: Some(back_end), ..self }
    }

    /// Holds a parameter at a value.
    #[must_use]
    pub fn fix(mut self, parameter: &str, value: f64) -> Self {
        self.fixed.push((parameter.into(), value));
        self
    }
}
