//! Whether a design that was read from a file can be used without indexing out of bounds.

use gp_kernels::internal::monomials_below;

use super::{Component, Design, Kind, Nonstationary, NonstationaryFactor, Smooth};

impl Design {
    pub fn is_consistent(&self) -> bool {
        let predictors = match self.categories.len() {
            0 if !self.family.is_categorical() => 1 + self.family.parameters(1.0).len(),
            categories if self.family.is_categorical() => categories.saturating_sub(1),
            _ => 0,
        };
        predictors == self.predictors
            && self.known_noise.is_none_or(|variable| variable < self.variables.len())
            && (1..=predictors).contains(&self.varying)
            && self.components.iter().all(|component| self.holds(component))
    }

    fn holds(&self, component: &Component) -> bool {
        let parameters = match &component.kind {
            Kind::Coefficient { parameter, .. }
            | Kind::FamilyParameter { parameter }
            | Kind::Group { sd: parameter, .. } => vec![*parameter],
            Kind::Offset { .. } => Vec::new(),
            Kind::Monomials(own)
                if own
                    .exponents
                    .iter()
                    .any(|powers| powers.len() != own.variables.len() || powers.iter().any(|&power| power > 20)) =>
            {
                return false;
            }
            Kind::Monomials(own) => own.sd.into_iter().collect(),
            Kind::Smooth(smooth) if !is_whole(smooth) => return false,
            Kind::Smooth(smooth) => {
                smooth.axes().map(|(_, input)| input.lengthscale).chain(smooth.parameters.iter().copied()).collect()
            }
        };
        component.predictor < self.predictors
            && parameters.iter().all(|&parameter| parameter < self.parameters.len())
            && component.variables().iter().all(|&variable| variable < self.variables.len())
    }
}

fn is_whole(smooth: &Smooth) -> bool {
    let axes = smooth.axes().count();
    axes + smooth.nonstationary.len() > 0
        && !smooth.parameters.is_empty()
        && smooth.nonstationary.iter().all(is_pinned)
        && smooth.factors.iter().all(|factor| !factor.inputs.is_empty())
        && smooth.basis.as_ref().is_none_or(|basis| basis.axes().len() == axes)
}

fn is_pinned(factor: &NonstationaryFactor) -> bool {
    let Nonstationary::Spline { order, .. } = factor.kernel else { return true };
    (1..=20).contains(&order)
        && (1..=1000).contains(&factor.bounds.len())
        && factor.bounds.len() == factor.variables.len()
        && monomials_below(factor.bounds.len(), order).nth(1000).is_none()
}
