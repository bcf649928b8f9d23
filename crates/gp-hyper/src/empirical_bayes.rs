use std::fmt;

use gp_model::internal::{Compiled, Purpose, with_threads};
use gp_model::{Error, Model, Table};
use serde::{Deserialize, Serialize};

use crate::PointFit;
use crate::search::{DEFAULT_STARTS, Search};
use crate::verdict::{self, WIDEST_SD};

const MAX_STARTS: usize = 1000;

/// What a point estimate maximises. Where the response is not Gaussian, the evidence is Laplace's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Method {
    /// The evidence, over the hyperparameters and the free coefficients.
    #[default]
    Ml,
    /// The evidence, with the free coefficients integrated under a flat prior.
    Reml,
    /// The posterior density of the named parameters, in their own units.
    Map,
}

impl Method {
    /// Every method.
    pub const ALL: &[Self] = &[Self::Ml, Self::Reml, Self::Map];

    /// The name in commands and summaries.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ml => "ml",
            Self::Reml => "reml",
            Self::Map => "map",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Settings for a point estimate of the hyperparameters.
#[derive(Debug, Clone)]
pub struct EmpiricalBayes {
    method: Method,
    starts: usize,
    seed: u64,
    threads: Option<usize>,
}

impl EmpiricalBayes {
    /// Maximum likelihood from four starts.
    pub fn new() -> Self {
        Self { method: Method::Ml, starts: DEFAULT_STARTS, seed: 0, threads: None }
    }

    /// Chooses what to maximise.
    #[must_use]
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets the number of starts. The first four span the lengthscales, and later ones are random.
    #[must_use]
    pub fn starts(self, starts: usize) -> Self {
        Self { starts, ..self }
    }

    /// Seeds the random starts.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Uses at most this many threads. The result does not depend on it.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Estimates the free parameters, and conditions on the data there.
    pub fn optimize(&self, model: &Model, table: &Table) -> Result<PointFit, Error> {
        if !(1..=MAX_STARTS).contains(&self.starts) {
            return Err(Error::Setting {
                setting: "the number of starts",
                expected: format!("from 1 to {MAX_STARTS}"),
                value: self.starts as f64,
            });
        }
        let purpose = match self.method {
            Method::Ml => Purpose::Ml,
            Method::Reml => Purpose::Reml,
            Method::Map => Purpose::Map,
        };
        let (compiled, mut warnings) = Compiled::new(model, table, purpose)?;
        with_threads(self.threads, self.starts, || {
            let found = Search { starts: self.starts, seed: self.seed }.run(compiled)?;
            let solution = found.compiled.solve_at(&found.peak.optimum.position, &found.peak.root(WIDEST_SD))?;
            warnings.extend(verdict::warnings(&found));
            Ok(PointFit::new(self.method, &found, solution, warnings))
        })?
    }
}

impl Default for EmpiricalBayes {
    fn default() -> Self {
        Self::new()
    }
}
