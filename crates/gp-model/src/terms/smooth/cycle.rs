//! Factors whose period is estimated. They have no basis, as harmonics would move with the period.

use gp_kernels::Factor;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cycle {
    Cosine,
    Periodic,
    Oscillator,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CycleFactor {
    pub kernel: Cycle,
    pub variable: usize,
    /// The parameter that is its period.
    pub period: usize,
}

impl Cycle {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cosine => "cosine",
            Self::Periodic => "periodic",
            Self::Oscillator => "oscillator",
        }
    }
}

impl CycleFactor {
    /// With every parameter at 1.
    pub fn factor(&self) -> Factor {
        match self.kernel {
            Cycle::Cosine => Factor::cosine(1.0),
            Cycle::Periodic => Factor::with_free_period(1.0, 1.0),
            Cycle::Oscillator => Factor::oscillator(1.0, 1.0),
        }
        .on(&[self.variable])
    }
}
