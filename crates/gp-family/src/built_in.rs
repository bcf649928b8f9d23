//! The list of the built-in families.

use std::sync::Arc;

use crate::binomial::{Bernoulli, Binomial};
use crate::categorical::Categorical;
use crate::family::Family;
use crate::gaussian::{Gaussian, Lognormal};
use crate::negative_binomial::NegativeBinomial;
use crate::poisson::Poisson;
use crate::student_t::StudentT;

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
