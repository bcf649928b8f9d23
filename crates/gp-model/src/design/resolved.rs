//! The design itself, and the questions that follow from its terms and parameters alone.

use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatRef};
use gp_base::{Breakdown, Error};
use gp_exact::internal::{NoiseScale, StateSpace};
use gp_family::Family;
use gp_family::internal::SIGMA;
use gp_hsgp::Basis;
use gp_kernels::Covariance;
use gp_kernels::internal::Points;
use serde::{Deserialize, Serialize};

use super::neighbours::Neighbours;
use super::responses::Additions;
use super::source::Source;
use crate::back_end::BackEnd;
use crate::correlation::CorrelationMatrix;
use crate::named::Named;
use crate::parameter::{Parameter, Treatment};
use crate::terms::{Coefficient, Component, DerivativeRows, Feature, Kind, LinearFactors, Smooth};
use crate::variable::Variable;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Design {
    pub family: Named<dyn Family>,
    /// Whether the likelihood is Gaussian in the weights, so that they integrate out exactly.
    pub is_collapsed: bool,
    /// The shape and the rate of the Student-t process.
    pub conjugate: Option<(f64, f64)>,
    pub response: String,
    pub trials: Option<String>,
    pub censored: Option<String>,
    #[serde(default)]
    pub additions: Additions,
    /// The variable that is each row's known noise sd.
    pub known_noise: Option<usize>,
    pub categories: Vec<String>,
    /// The rows that were fitted.
    pub row_count: usize,
    /// They may hold a million labels, so the variants of a design share them.
    pub variables: Arc<[Variable]>,
    pub components: Vec<Component>,
    pub parameters: Vec<Parameter>,
    /// The family's predictors. The first `varying` reach to the last that has a formula.
    pub predictors: usize,
    pub varying: usize,
    #[serde(default)]
    pub source: Source,
    /// What the weights were laid out for. Format 1 has only the dense back end.
    #[serde(default)]
    pub back_end: BackEnd,
    /// How terms that have no basis are approximated by nearest neighbours, if they are.
    #[serde(default)]
    pub neighbours: Option<Neighbours>,
    /// A back end that must be used, whatever it costs.
    #[serde(skip)]
    pub required_back_end: Option<BackEnd>,
}

/// The sum of a predictor's exact terms.
#[derive(Clone)]
pub struct ExactSum {
    /// It reads the columns of the input matrix.
    pub covariance: Covariance,
    /// The model's parameter for each of the covariance's.
    pub parameters: Vec<usize>,
    pub variables: Vec<usize>,
}

impl ExactSum {
    /// One term alone, whatever its solver.
    pub fn of(smooth: &Smooth) -> Option<Self> {
        Self::of_all(std::iter::once(smooth))
    }

    /// The sum of some terms, if there are any.
    pub fn of_all<'a>(smooths: impl Iterator<Item = &'a Smooth>) -> Option<Self> {
        let (mut covariance, mut parameters, mut variables) = (None, Vec::new(), Vec::new());
        for smooth in smooths {
            covariance = smooth.add_to(covariance);
            parameters.extend(&smooth.parameters);
            variables.extend(smooth.site_variables());
        }
        Some(Self { covariance: covariance?, parameters, variables })
    }

    /// The covariance of the `observed` values with the `new` ones, or with their `derivative` by a variable.
    pub fn cross(&self, observed: &Points, new: &Points, derivative: Option<usize>) -> Mat<f64> {
        let mut cross = Mat::new();
        self.fill_cross(observed, new, derivative, &mut cross);
        cross
    }

    /// As [`Self::cross`], into a matrix that is used again.
    pub fn fill_cross(&self, observed: &Points, new: &Points, derivative: Option<usize>, cross: &mut Mat<f64>) {
        if derivative.is_some() {
            let entry = |i, j| self.covariance.between((observed, i, None), (new, j, derivative));
            *cross = Mat::from_fn(observed.count(), new.count(), entry);
        } else {
            cross.resize_with(observed.count(), new.count(), |_, _| 0.0);
            self.covariance.fill(observed, new, cross);
        }
    }

    pub fn points(&self, inputs: MatRef<'_, f64>) -> Result<Points, Error> {
        self.covariance.points(inputs).map_err(|_| Breakdown::NotFinite.into())
    }

    /// A copy at these `values` of the model's parameters.
    pub fn at(&self, values: &[f64]) -> Self {
        let mut moved = self.clone();
        moved.set(values);
        moved
    }

    pub fn set(&mut self, values: &[f64]) {
        self.covariance.set_parameters(self.parameters.iter().map(|&parameter| values[parameter]));
    }
}

impl Design {
    /// Each component with its weights, which start after the `first` latent values.
    pub fn layout(&self, first: usize) -> impl Iterator<Item = (&Component, Range<usize>)> {
        self.components.iter().scan(first, |next, component| {
            let weights = *next..*next + component.size(&self.variables);
            *next = weights.end;
            Some((component, weights))
        })
    }

    pub fn weight_count(&self, first: usize) -> usize {
        self.layout(first).last().map_or(first, |(_, weights)| weights.end)
    }

    /// Each smooth term, with the index of its component.
    pub fn smooths(&self) -> impl Iterator<Item = (usize, &Smooth)> {
        self.components.iter().enumerate().filter_map(|(index, component)| Some((index, component.kind.as_smooth()?)))
    }

    pub fn smooth_mut(&mut self, component: usize) -> Option<&mut Smooth> {
        self.components[component].kind.as_smooth_mut()
    }

    /// Puts a smooth term on a basis, or makes it exact.
    pub fn set_basis(&mut self, component: usize, basis: Option<Basis>) {
        if let Some(smooth) = self.smooth_mut(component) {
            smooth.basis = basis;
        }
    }

    /// Each smooth term that has no basis, with the index of its component.
    pub fn exact_terms(&self) -> impl Iterator<Item = (usize, &Smooth)> {
        self.smooths().filter(|(_, smooth)| smooth.basis.is_none())
    }

    pub fn has_exact_terms(&self) -> bool {
        self.exact_terms().next().is_some()
    }

    /// The sum of the exact terms that are `included`, if there are any.
    pub fn exact_sum(&self, included: impl Fn(&Component) -> bool) -> Option<ExactSum> {
        let exact = self.exact_terms().filter(|(index, _)| included(&self.components[*index]));
        ExactSum::of_all(exact.map(|(_, smooth)| smooth))
    }

    /// The exact terms that are counted as noise, as they are in a Gaussian model on the dense back end.
    pub fn exact_noise(&self) -> Option<ExactSum> {
        self.exact_sum(|_| self.is_collapsed && self.back_end == BackEnd::Dense)
    }

    /// The smooth terms of a `component`'s predictor that share an input with it, itself included.
    pub fn rivals(&self, component: usize) -> impl Iterator<Item = (usize, &Smooth)> {
        let Component { kind, predictor, name, .. } = &self.components[component];
        self.smooths().filter(move |&(index, other)| {
            // The processes of one term reach different levels, or different contrasts of them.
            (index == component || self.components[index].name != *name)
                && self.components[index].predictor == *predictor
                && kind.as_smooth().is_some_and(|smooth| smooth.shares_an_input(other))
        })
    }

    /// The name of a `component`, with what tells it apart if its term has several processes.
    pub fn process_name(&self, component: usize) -> String {
        let Component { name, kind, .. } = &self.components[component];
        let loading = kind.as_smooth().and_then(|smooth| smooth.loading.as_ref());
        loading.map_or_else(|| name.clone(), |loading| format!("{name}.{}", loading.label))
    }

    /// The size of the Kalman filter's state, if one could serve all the exact terms of a Gaussian model.
    pub fn filter_size(&self) -> Option<usize> {
        StateSpace::state_size(&self.exact_sum(|_| self.is_collapsed && self.asked_neighbours().is_none())?.covariance)
    }

    /// Whether exact terms are counted as noise, and need a matrix over all the rows.
    pub fn needs_matrix(&self) -> bool {
        self.exact_noise().is_some() && self.filter_size().is_none()
    }

    /// Whether a term is exact at a cost that is linear in the rows.
    pub fn is_state_space(&self, smooth: &Smooth) -> bool {
        match self.back_end {
            BackEnd::Dense => smooth.basis.is_none() && self.filter_size().is_some(),
            BackEnd::Sparse => smooth.as_chain().is_some(),
        }
    }

    /// The highest harmonic of a term that is a chain for each of its periodic factor's harmonics.
    pub fn harmonics_in_use(&self, smooth: &Smooth) -> Option<usize> {
        smooth.harmonics.filter(|_| self.back_end == BackEnd::Sparse && smooth.as_chain().is_some())
    }

    /// The rows that observe a derivative of the mean, if the model has such rows.
    pub fn derivative_rows(&self) -> Option<DerivativeRows> {
        self.components.first()?.derivative_rows
    }

    /// The parameter that is the noise scale of every row.
    pub fn sigma(&self) -> Option<usize> {
        self.parameters.iter().position(|parameter| parameter.name == SIGMA)
    }

    pub fn too_rough(&self, variable: usize) -> Error {
        Error::column(
            &self.variables[variable].column,
            "has a kernel so rough that the process has no derivative by it; only a term with a smoother kernel has one",
        )
    }

    /// The noise variance in a row of `inputs` that is the mean of `count` responses, given σ².
    pub fn noise_variance(&self, inputs: MatRef<'_, f64>, row: usize, count: f64, variance: f64) -> f64 {
        variance / count + self.known_noise.map_or(0.0, |variable| inputs[(row, variable)].powi(2))
    }

    /// Whether some row has no noise.
    pub fn is_noiseless(&self) -> bool {
        self.known_noise.is_none_or(|variable| self.variables[variable].lowest == 0.0)
            && self.sigma().is_some_and(|sigma| self.parameters[sigma].treatment == Treatment::Fixed(0.0))
    }

    pub fn noise_scale(&self) -> NoiseScale {
        self.conjugate.map_or(NoiseScale::Known, |(shape, rate)| NoiseScale::Conjugate { shape, rate })
    }

    /// Each weight of a Gaussian model whose column is a product of linear factors, with those factors.
    pub fn polynomial_columns(&self) -> Vec<(usize, LinearFactors)> {
        self.layout(0)
            .flat_map(|(component, weights)| weights.zip(component.kind.linear_factors(&self.variables)))
            .collect()
    }

    /// Completes `values` from the `weights` that follow the latent values.
    pub fn read_coefficients(&self, weights: &[f64], values: &mut [f64]) {
        for (component, range) in self.layout(0) {
            if let Some(coefficient) = component.kind.as_coefficient() {
                values[coefficient.parameter] = weights[range.start];
            }
        }
        self.convert_to_reported(values);
    }

    /// Turns `values` into those that are reported, by a linear map. Each intercept moves from the centre of the linear
    /// terms to their zero, and an ordinal response gets its thresholds.
    pub fn convert_to_reported(&self, values: &mut [f64]) {
        let mut intercept = None;
        for component in &self.components {
            let Some(&Coefficient { parameter, ref feature, centre }) = component.kind.as_coefficient() else {
                continue;
            };
            if *feature == Feature::Constant {
                intercept = Some(parameter);
            } else if let Some(intercept) = intercept {
                values[intercept] -= centre * values[parameter];
            }
        }
        if let Some((grades, anchor)) = self.family.settings().grades.zip(intercept) {
            let gaps: Vec<usize> =
                self.components.iter().filter_map(|own| Some(own.kind.as_family_parameter()?.parameter)).collect();
            let widths: Vec<f64> = gaps.iter().map(|&gap| values[gap]).collect();
            values[anchor] = -values[anchor];
            for (gap, (path, sign)) in
                gaps.into_iter().zip(grades.with_gaps().map(|threshold| grades.path_to(threshold)))
            {
                values[gap] = values[anchor] + sign * widths[path].iter().sum::<f64>();
            }
        }
    }

    /// Those of the terms that have three or more correlated effects or curves.
    pub(super) fn all_correlation_matrices(&self) -> Vec<CorrelationMatrix> {
        let of_term = |component: &Component| match &component.kind {
            Kind::Slopes(slopes) => Some(slopes.covariance()),
            Kind::Smooth(smooth) => smooth.coregion.clone(),
            _ => None,
        };
        let covariances = self.components.iter().filter_map(of_term).filter(|own| own.correlations.len() > 1);
        covariances.map(|own| CorrelationMatrix { size: own.size(), parameters: own.correlations }).collect()
    }

    /// The same without those that are fixed.
    pub fn correlation_matrices(&self) -> Vec<CorrelationMatrix> {
        let mut matrices = self.all_correlation_matrices();
        matrices.retain(|matrix| self.parameters[matrix.parameters[0]].fixed().is_none());
        matrices
    }

    /// The first term whose weights are correlated within or across levels, which only the sparse back end takes.
    pub fn correlated_term(&self) -> Option<&Component> {
        self.components.iter().find(|component| component.kind.correlation().is_some())
    }
}
