//! Which predictors and terms a request needs.

use std::ops::Range;

use gp_base::Error;
use gp_family::internal::SIGMA;

use super::request::{Predict, Quantity};
use crate::parameter::Treatment;
use crate::posterior::Posterior;
use crate::terms::{Component, FamilyParameter, Selection};

impl Posterior {
    /// A basis has a derivative even where the process that it stands for has none.
    pub(super) fn check_smoothness(&self, predictors: &Range<usize>, selection: Selection<'_>) -> Result<(), Error> {
        let Some(by) = selection.derivative else { return Ok(()) };
        let is_used =
            |component: &Component| predictors.contains(&component.predictor) && selection.includes(component);
        let used = self.design.smooths().filter(|&(index, _)| is_used(&self.design.components[index]));
        let is_smooth = used
            .filter_map(|(_, smooth)| smooth.add_to(None))
            .all(|covariance| covariance.check_differentiable(by).is_ok());
        if is_smooth { Ok(()) } else { Err(self.design.too_rough(by)) }
    }

    /// The predictors that a request needs, and which part of them.
    pub(super) fn select<'a>(&self, request: &'a Predict) -> Result<(Range<usize>, Selection<'a>), Error> {
        let design = &self.design;
        if (request.term.is_some() || request.derivative.is_some()) && request.quantity != Quantity::Latent {
            return Err(Error::Request {
                problem: "a single term or a derivative can be predicted only on the latent scale".into(),
            });
        }
        let variable = |column: &String| {
            design.variable(column, false).ok_or_else(|| Error::column(column, "is not a numeric input of the model"))
        };
        let selection =
            Selection { derivative: request.derivative.as_ref().map(variable).transpose()?, ..Selection::default() };
        let Some(name) = request.term.as_deref() else {
            let needs_all = design.family.is_categorical() || request.quantity == Quantity::Response;
            return Ok((0..if needs_all { design.predictors } else { 1 }, selection));
        };
        let is_absent =
            |constant: &FamilyParameter| design.parameters[constant.parameter].treatment == Treatment::Fixed(0.0);
        match design.components.iter().find(|component| component.name == name) {
            Some(component) if component.kind.as_family_parameter().is_some_and(is_absent) => {
                Err(Error::term(name, "this model has no such noise, so it has no logarithm"))
            }
            Some(component) => {
                let is_intercept = component.is_intercept();
                Ok((
                    component.predictor..component.predictor + 1,
                    Selection { term: Some(name), is_intercept, ..selection },
                ))
            }
            None if name == SIGMA && design.varying == 2 && design.categories.is_empty() => Ok((1..2, selection)),
            None => {
                let mut known: Vec<String> = design.components.iter().map(|component| component.name.clone()).collect();
                known.dedup();
                Err(Error::UnknownTerm { name: name.into(), known })
            }
        }
    }
}
