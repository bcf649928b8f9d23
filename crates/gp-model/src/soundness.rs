//! Whether a fit that was read from a file, and whose sizes agree, could have come from fitting.

use crate::design::{Component, Design, Feature, Kind, Smooth};
use crate::posterior::{Observed, Posterior};

impl Posterior {
    /// Its sizes must already be known to agree.
    pub fn is_sound(&self) -> bool {
        let holds_responses = |observed: &Observed| matches!(observed, Observed::Responses { .. });
        self.design.is_sound()
            && self.supports.iter().all(|support| holds_responses(&support.observed) == self.design.is_collapsed)
            && self.degrees_of_freedom() > 0.0
            && self.weights().is_all_finite()
            && (0..self.shape().0).flat_map(|set| self.values(set)).all(|value| value.is_finite())
    }
}

impl Design {
    fn is_sound(&self) -> bool {
        let is_plain_gaussian = self.family.is_gaussian() && self.varying == 1;
        (is_plain_gaussian || !(self.is_collapsed || self.known_noise.is_some() || self.conjugate.is_some()))
            && self.components.is_sorted_by_key(|component| component.predictor)
            && self.components.iter().all(|component| self.is_in_place(component))
    }

    fn is_in_place(&self, Component { predictor, kind, .. }: &Component) -> bool {
        let has_levels = match *kind {
            Kind::Coefficient { feature: Feature::Level { variable, .. }, .. }
            | Kind::Group { variable, .. }
            | Kind::Smooth(Smooth { by: Some(variable), .. }) => self.variables[variable].level_count() > 0,
            _ => true,
        };
        has_levels && matches!(kind, Kind::FamilyParameter { .. }) == (*predictor >= self.varying)
    }
}
