//! The samplers that a modeller can ask for.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How the posterior is sampled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Sampler {
    /// Whichever of the others suits the model. The choice depends on counts of operations, and never on a clock.
    #[default]
    Auto,
    /// NUTS on all the unknowns that cannot be integrated out. It factors the model at every leapfrog step. Where
    /// `Auto` finds coordinates that need no factorisation, it takes longer trajectories than NUTS would.
    Joint,
    /// For a Gaussian response: a chain on an emulator of the hyperparameters' posterior. It is exact unless the model
    /// is dear to factor, and then [`SampledFit::emulator_error`](crate::SampledFit::emulator_error) is measured.
    Emulated,
    /// For any other response: the hyperparameters and the weights move in turn, with one factorisation for both.
    Alternating,
}

impl Sampler {
    /// Every sampler.
    pub const ALL: &[Self] = &[Self::Auto, Self::Joint, Self::Emulated, Self::Alternating];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Joint => "joint",
            Self::Emulated => "emulated",
            Self::Alternating => "alternating",
        }
    }
}

impl fmt::Display for Sampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
