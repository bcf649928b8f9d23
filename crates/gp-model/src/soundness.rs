//! Whether the numbers of a fit that was read from a file could have come from fitting.

use crate::posterior::Posterior;

impl Posterior {
    /// Its sizes must already be known to agree.
    pub fn is_sound(&self) -> bool {
        self.degrees_of_freedom() > 0.0 && self.weights().is_all_finite() && (0..self.shape().0).flat_map(|set| self.values(set)).all(|value| value.is_finite())
    }
}
