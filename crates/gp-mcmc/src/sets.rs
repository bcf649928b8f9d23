//! Draws of the parameters that are kept apart from the sets of weights that a fit predicts from.

use gp_model::internal::Posterior;
use serde::{Deserialize, Serialize};

/// A fit has these where it keeps fewer sets than draws, or where its sets were drawn at anchors.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct DrawsApart {
    /// Every parameter, for one draw after another.
    values: Vec<f64>,
    /// The set that stands in for each draw.
    set_of_draw: Vec<usize>,
}

impl DrawsApart {
    pub fn new(values: Vec<f64>, set_of_draw: Vec<usize>) -> Self {
        Self { values, set_of_draw }
    }

    /// The values of all the parameters in one draw.
    pub fn values(&self, draw: usize) -> &[f64] {
        let width = self.values.len() / self.set_of_draw.len();
        &self.values[draw * width..][..width]
    }

    /// Turns a value for each set into one for each draw.
    pub fn spread(&self, by_set: &[f64]) -> Vec<f64> {
        self.set_of_draw.iter().map(|&set| by_set[set]).collect()
    }

    /// Whether these could be so many `draws` beside this `posterior`, as they may not be if read from a file.
    pub fn agree_with(&self, posterior: &Posterior, draws: usize) -> bool {
        self.set_of_draw.len() == draws
            && draws.checked_mul(posterior.design.parameters.len()) == Some(self.values.len())
            && self.set_of_draw.iter().all(|&set| set < posterior.shape().0)
            && self.values.iter().all(|value| value.is_finite())
    }
}
