//! The default prior of a lengthscale.

use super::Builder;
use crate::design::{Meaning, Parameter};
use crate::{Prior, term};

impl Builder<'_> {
    /// The tail of a lognormal is light enough to keep the posterior mode finite on any data.
    pub fn add_lengthscale(&mut self, name: String, spec: &term::Smooth, range: f64) -> usize {
        self.add_parameter(match spec.period {
            Some(_) => Parameter::new(name, Meaning::PeriodicLengthscale, 1.0, Prior::lognormal(0.0, 0.75)),
            None => Parameter::new(name, Meaning::Lengthscale, range, Prior::lognormal((0.25 * range).ln(), 1.0)),
        })
    }
}
