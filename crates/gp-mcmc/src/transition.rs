//! The record of one step of a chain.

use serde::{Deserialize, Serialize};

/// What the sampler did to make one draw.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Transition {
    pub(crate) log_density: f64,
    pub(crate) energy: f64,
    pub(crate) step_size: f64,
    pub(crate) acceptance: f64,
    pub(crate) gradients: u64,
    pub(crate) depth: u64,
    pub(crate) is_at_max_depth: bool,
    pub(crate) is_divergent: bool,
}

impl Transition {
    /// The log density at the draw, in the sampler's coordinates and up to a constant.
    pub fn log_density(&self) -> f64 {
        self.log_density
    }

    /// The Hamiltonian at the draw.
    pub fn energy(&self) -> f64 {
        self.energy
    }

    /// The leapfrog step size that led to the draw.
    pub fn step_size(&self) -> f64 {
        self.step_size
    }

    /// The mean acceptance probability along the trajectory.
    pub fn acceptance(&self) -> f64 {
        self.acceptance
    }

    /// The number of gradients.
    pub fn gradients(&self) -> u64 {
        self.gradients
    }

    /// The number of times that the trajectory was doubled, which only NUTS does.
    pub fn depth(&self) -> u64 {
        self.depth
    }

    /// Whether the trajectory diverged.
    pub fn is_divergent(&self) -> bool {
        self.is_divergent
    }

    /// This transition, with the work and the faults of an `earlier` one whose draw was not kept.
    pub(crate) fn after(self, earlier: Self) -> Self {
        Self {
            gradients: self.gradients + earlier.gradients,
            is_at_max_depth: self.is_at_max_depth || earlier.is_at_max_depth,
            is_divergent: self.is_divergent || earlier.is_divergent,
            ..self
        }
    }
}
