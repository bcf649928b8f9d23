//! The default prior of a lengthscale.

use gp_family::Prior;

use super::builder::Builder;
use crate::parameter::{Meaning, Parameter};
use crate::term;

/// How many times longer a typical lengthscale is in a kernel of so many `inputs` than in one of two.
///
/// The squared distance between two rows grows with the number of inputs, and no row has near neighbours any more.
/// Unless the lengthscales keep up, the prior says that no two rows are related, and all the signal is noise. Growth by
/// the root keeps the distances as they are, but in simulations with 20 to 100 inputs it still lost signals that growth
/// in proportion found.
pub(crate) fn lengthscale_growth(inputs: usize) -> f64 {
    0.5 * inputs.max(2) as f64
}

impl Builder<'_> {
    /// The tail of a lognormal is light enough to keep the posterior mode finite on any data.
    pub fn add_lengthscale(&mut self, name: String, spec: &term::Smooth, range: f64) -> usize {
        let growth = lengthscale_growth(spec.inputs.len());
        self.add_parameter(match spec.is_periodic() {
            true => Parameter::new(name, Meaning::PeriodicLengthscale, 1.0, Prior::lognormal(growth.ln(), 0.75)),
            false => {
                Parameter::new(name, Meaning::Lengthscale, range, Prior::lognormal((0.25 * growth * range).ln(), 1.0))
            }
        })
    }
}
