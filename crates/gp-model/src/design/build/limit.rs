//! Splines and polynomials, and the polynomials that they leave free.

use std::collections::HashSet;

use gp_base::Error;
use gp_family::Prior;
use gp_family::internal::Density;
use gp_kernels::internal::{monomials_below, monomials_of_degree};

use super::builder::Builder;
use crate::Solver;
use crate::limit::{Limit, Top};
use crate::parameter::Treatment;
use crate::terms::{Feature, MAX_ORDER, Monomials, Nonstationary, NonstationaryFactor, Smooth};

/// Each monomial is a dense column, and their number grows as the number of inputs to the power of the degree.
const MAX_MONOMIALS: usize = 300;

/// Polynomials that a term leaves free: its name, its variables, and the least degree that is not.
pub(super) type Freed = (String, Vec<usize>, u32);

impl Builder<'_> {
    pub fn add_limit(&mut self, spec: &Limit) -> Result<Freed, Error> {
        let name = match spec.top {
            Top::Spline { .. } => self.name_term(spec.name.as_deref(), "spline"),
            Top::Degree { .. } => self.name_term(spec.name.as_deref(), "polynomial"),
        };
        check(spec).map_err(|problem| Error::term(&name, problem))?;
        let variables: Vec<usize> =
            spec.inputs.iter().map(|column| self.variable(column, false)).collect::<Result<_, _>>()?;
        let bounds: Vec<(f64, f64)> = variables
            .iter()
            .map(|&variable| (self.design.variables[variable].lowest, self.design.variables[variable].highest))
            .collect();
        if let Some(d) = bounds.iter().position(|(lowest, highest)| lowest == highest) {
            return Err(Error::term(&name, format!("its input `{}` is constant", spec.inputs[d])));
        }
        let quarter = 0.25 * bounds.iter().fold(0.0, |norm: f64, (lowest, highest)| norm.hypot(highest - lowest));
        match spec.top {
            Top::Spline { is_thin_plate } => {
                let sd =
                    self.add_sd(&name, quarter.powf(f64::from(spec.order) - if is_thin_plate { 1.0 } else { 0.5 }));
                // The sd sets how fine the wiggles are, as a lengthscale would, so it may be far from its guess.
                let parameter = &mut self.design.parameters[sd];
                parameter.prior = Some(Prior::lognormal(parameter.unit().ln(), 2.0));
                let kernel = Nonstationary::Spline { order: spec.order, is_thin_plate };
                let nonstationary =
                    vec![NonstationaryFactor { kernel, variables: variables.clone(), lengthscales: 0, bounds }];
                let smooth = Smooth { nonstationary, parameters: vec![sd], solver: Solver::Exact, ..Smooth::default() };
                self.push(&name, smooth);
            }
            Top::Degree { is_penalised: true } => {
                let sd = Some(self.add_sd(&name, quarter.powi(spec.order as i32)));
                let exponents = monomials_of_degree(variables.len(), spec.order).collect();
                self.push(
                    &name,
                    Monomials { variables: variables.clone(), exponents, sd, predictor_scale: self.predictor_scale },
                );
            }
            Top::Degree { is_penalised: false } => return Ok((name, variables, spec.order + 1)),
        }
        Ok((name, variables, spec.order))
    }

    /// Gives each free monomial one column: the formula's own if it has one, and else a new one.
    pub fn add_free_polynomials(&mut self, terms: Vec<Freed>, has_intercept: bool) {
        let mut seen = HashSet::new();
        for (name, variables, bound) in terms {
            let mut exponents = Vec::new();
            for powers in monomials_below(variables.len(), bound) {
                let mut factors: Vec<(usize, u32)> =
                    variables.iter().copied().zip(powers.iter().copied()).filter(|&(_, power)| power > 0).collect();
                factors.sort_unstable();
                if seen.insert(factors.clone()) && !self.free_own_columns(&factors, has_intercept) {
                    exponents.push(powers);
                }
            }
            if !exponents.is_empty() {
                self.push(&name, Monomials { variables, exponents, sd: None, predictor_scale: self.predictor_scale });
            }
        }
    }

    /// Frees the coefficients whose columns make a monomial, unless the modeller has said otherwise of any.
    fn free_own_columns(&mut self, factors: &[(usize, u32)], has_intercept: bool) -> bool {
        let components = self.design.components.iter().filter(|component| component.predictor == self.predictor);
        let coefficients = components
            .filter_map(|component| component.kind.as_coefficient())
            .map(|linear| (linear.parameter, &linear.feature));
        // Without an intercept, the first text column has an indicator for every level.
        let levels = coefficients.clone().find_map(|(_, feature)| match *feature {
            Feature::Level { variable, .. } if !has_intercept => Some(variable),
            _ => None,
        });
        let is_part = |feature: &Feature| match *feature {
            Feature::Constant => factors.is_empty(),
            Feature::Level { variable, .. } => factors.is_empty() && levels == Some(variable),
            Feature::Number { variable } => factors == [(variable, 1)],
            Feature::Product(ref parts) => {
                let is_factor = |&(variable, power)| power == 1 && parts.contains(&Feature::Number { variable });
                parts.len() == factors.len() && factors.iter().all(is_factor)
            }
        };
        let parts: Vec<usize> =
            coefficients.filter(|&(_, feature)| is_part(feature)).map(|(parameter, _)| parameter).collect();
        let is_settled = |&parameter: &usize| {
            let name = &self.design.parameters[parameter].name;
            self.model.fixed.iter().any(|(given, _)| given == name)
                || self.model.priors.iter().any(|(given, prior)| given == name && prior.0 != Density::Flat)
        };
        if parts.is_empty() || parts.iter().any(is_settled) {
            return false;
        }
        for parameter in parts {
            let parameter = &mut self.design.parameters[parameter];
            (parameter.treatment, parameter.prior) = (Treatment::Integrated, Some(Prior::flat()));
        }
        true
    }
}

fn check(Limit { inputs, order, top, .. }: &Limit) -> Result<(), String> {
    super::smooth::check_inputs(inputs)?;
    let (what, least) = match top {
        Top::Spline { is_thin_plate: true } if inputs.len() != 2 => return Err("a thin plate needs two inputs".into()),
        Top::Spline { is_thin_plate } => ("order", 1 + u32::from(*is_thin_plate)),
        Top::Degree { .. } => ("degree", 1),
    };
    if !(least..=MAX_ORDER).contains(order) {
        return Err(format!("the {what} must be from {least} to {MAX_ORDER}, but is {order}"));
    }
    let bound = order + u32::from(matches!(top, Top::Degree { .. }));
    match monomials_below(inputs.len(), bound).nth(MAX_MONOMIALS) {
        Some(_) => Err(format!("it has more than {MAX_MONOMIALS} monomials; lower its {what}")),
        None => Ok(()),
    }
}
