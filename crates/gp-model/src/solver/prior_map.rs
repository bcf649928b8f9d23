//! From parameter values to the prior of the weights, and from its gradient back.

use std::ops::Range;

use faer::Mat;
use gp_base::linalg::Factorisation;
use gp_base::{Breakdown, Error};
use gp_family::internal::Density;
use gp_hsgp::Spectrum;
use gp_hsgp::internal::{PriorGradient, Role, Root, WeightPosterior, WeightPrior};
use gp_kernels::internal::Points;

use crate::compiled::Compiled;
use crate::design::{Design, ExactSum};
use crate::nugget::NUGGET;
use crate::parameter::{Parameter, Treatment};
use crate::sites::Sites;
use crate::terms::{Coefficient, FamilyParameter, Group, Kind, Monomials};

pub(super) struct PriorMap<'a> {
    design: &'a Design,
    /// Each component's kind, weights and spectrum.
    parts: Vec<(&'a Kind, Range<usize>, Option<Spectrum>)>,
    latents: Vec<Latent>,
    pub prior: WeightPrior,
}

/// The kernel matrix of one predictor's sites, in reverse order: its Cholesky factor, reversed
/// again, is the upper triangular root that [`WeightPrior`] takes.
struct Latent {
    weights: Range<usize>,
    exact: ExactSum,
    points: Points,
    factor: Factorisation,
    gradient: Vec<f64>,
}

/// The mean and the scale of a coefficient's weight.
fn coefficient_prior(parameter: &Parameter, value: f64, values: &[f64]) -> (f64, f64) {
    match (parameter.treatment, parameter.prior.map(|prior| prior.0)) {
        (Treatment::Fixed(_) | Treatment::Free, _) => (value, 0.0),
        (Treatment::Mixture { mixing }, Some(Density::StudentT { mean, scale, .. })) => {
            (mean, scale * values[mixing].sqrt())
        }
        (_, Some(Density::Normal { mean, sd })) => (mean, sd),
        _ => (parameter.centre, parameter.unit()),
    }
}

fn role(parameter: &Parameter) -> Role {
    match (parameter.treatment, parameter.prior.is_some_and(|prior| prior.0 != Density::Flat)) {
        (Treatment::Integrated, false) => Role::Flat,
        (Treatment::Profiled, false) => Role::ProfiledFlat,
        (Treatment::Profiled, true) => Role::ProfiledNormal,
        _ => Role::Normal,
    }
}

/// The weight of a family's parameter. A sigma of zero must stay finite, as it multiplies zeros.
pub(crate) fn log_weight(value: f64) -> f64 {
    value.max(1e-300).ln()
}

impl<'a> PriorMap<'a> {
    pub fn new(compiled: &'a Compiled) -> Result<Self, Error> {
        let (design, first) = (&compiled.design, compiled.latent_count());
        let mut prior = WeightPrior::standard(design.weight_count(first), first);
        let mut parts = Vec::new();
        for (component, weights) in design.layout(first) {
            if let Kind::Coefficient(Coefficient { parameter, .. }) = component.kind {
                prior.roles[weights.start] = role(&design.parameters[parameter]);
            }
            if let Kind::Monomials(own @ Monomials { sd: None, .. }) = &component.kind {
                for (monomial, j) in weights.clone().enumerate() {
                    (prior.roles[j], prior.scale[j]) =
                        (Role::Flat, own.predictor_scale / own.size(&design.variables, monomial));
                }
            }
            let spectrum = if let Kind::Smooth(smooth) = &component.kind { smooth.spectrum() } else { None };
            parts.push((&component.kind, weights, spectrum));
        }
        let latents = compiled
            .sites
            .iter()
            .filter_map(|sites| Latent::new(design, sites).transpose())
            .collect::<Result<_, _>>()?;
        Ok(Self { design, parts, latents, prior })
    }

    /// The weights that are not pinned to a value.
    pub fn random_weights(&self) -> Vec<usize> {
        let is_random = |kind: &Kind| match *kind {
            Kind::Coefficient(Coefficient { parameter, .. }) => {
                !matches!(self.design.parameters[parameter].treatment, Treatment::Fixed(_) | Treatment::Free)
            }
            Kind::FamilyParameter(_) | Kind::Offset(_) => false,
            Kind::Group(_) | Kind::Smooth(_) | Kind::Monomials(_) => true,
        };
        let own = self.parts.iter().filter(|(kind, ..)| is_random(kind)).flat_map(|(_, weights, _)| weights.clone());
        (0..self.prior.correlated()).chain(own).collect()
    }

    /// How many weights are integrated under a flat prior.
    pub fn flat_count(&self) -> f64 {
        self.prior.roles.iter().filter(|&&role| role == Role::Flat).count() as f64
    }

    pub fn update(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        let WeightPrior { mean, scale, root, .. } = &mut self.prior;
        for (kind, weights, spectrum) in &mut self.parts {
            let j = weights.start;
            match (&**kind, spectrum) {
                (&Kind::Coefficient(Coefficient { parameter, .. }), _) => {
                    (mean[j], scale[j]) =
                        coefficient_prior(&self.design.parameters[parameter], values[parameter], values);
                }
                (&Kind::FamilyParameter(FamilyParameter { parameter }), _) => {
                    (mean[j], scale[j]) = (log_weight(values[parameter]), 0.0)
                }
                (Kind::Offset(_), _) => (mean[j], scale[j]) = (1.0, 0.0),
                (&Kind::Group(Group { sd, .. }), _) => scale[weights.clone()].fill(values[sd]),
                (Kind::Smooth(smooth), Some(spectrum)) => {
                    spectrum.set(values[smooth.sd()], |slot| values[smooth.parameters[1 + slot]]);
                    scale[weights.clone()]
                        .chunks_mut(spectrum.scales().len())
                        .for_each(|copy| copy.copy_from_slice(spectrum.scales()));
                }
                (Kind::Monomials(own @ Monomials { sd: Some(sd), .. }), _) => {
                    weights.clone().enumerate().for_each(|(monomial, j)| scale[j] = values[*sd] * own.share(monomial));
                }
                (Kind::Smooth(_), None) | (Kind::Monomials(_), _) => {}
            }
        }
        self.latents.iter_mut().try_for_each(|latent| latent.write_root(values, root))
    }

    /// Writes the `slopes` by the parameters. `by_mean` gives that by a pinned weight.
    pub fn pull_back(&mut self, gradient: &PriorGradient, by_mean: impl Fn(usize) -> f64, slopes: &mut [f64]) {
        slopes.fill(0.0);
        for (kind, weights, spectrum) in &self.parts {
            let by_log_scale = &gradient.log_scale[weights.clone()];
            match (*kind, spectrum) {
                (
                    &(Kind::Coefficient(Coefficient { parameter, .. })
                    | Kind::FamilyParameter(FamilyParameter { parameter })),
                    _,
                ) => match self.design.parameters[parameter].treatment {
                    Treatment::Free => slopes[parameter] = by_mean(weights.start),
                    Treatment::Mixture { mixing } => slopes[mixing] = 0.5 * by_log_scale[0],
                    _ => {}
                },
                (&(Kind::Group(Group { sd, .. }) | Kind::Monomials(Monomials { sd: Some(sd), .. })), _) => {
                    slopes[sd] = by_log_scale.iter().sum()
                }
                (Kind::Smooth(smooth), Some(spectrum)) => {
                    for copy in by_log_scale.chunks(spectrum.scales().len()) {
                        spectrum.add_gradient(copy, |slot, slope| slopes[smooth.parameters[slot]] += slope);
                    }
                }
                _ => {}
            }
        }
        self.latents.iter_mut().for_each(|latent| latent.add_gradient(&gradient.covariance, slopes));
    }

    /// The mode of the weights beside a root of their covariance, scaled by `sigma`.
    pub fn mode_and_root(&self, posterior: &mut WeightPosterior, sigma: f64) -> Mat<f64> {
        let (prior, size) = (&self.prior, self.prior.size());
        let mut storage = Mat::zeros(size, size);
        posterior.invert();
        let root = posterior.covariance_root(prior, &mut storage);
        let untouched: Vec<usize> = posterior.inactive(prior).filter(|&j| prior.scale[j] > 0.0).collect();
        let mut weights = Mat::zeros(size, 1 + root.ncols() + untouched.len());
        posterior.mode(prior, weights.col_as_slice_mut(0));
        weights.as_mut().subcols_mut(1, root.ncols()).copy_from(&root * sigma);
        untouched.iter().zip(1 + root.ncols()..).for_each(|(&j, column)| weights[(j, column)] = sigma * prior.scale[j]);
        weights
    }
}

impl Latent {
    fn new(design: &Design, sites: &Sites) -> Result<Option<Self>, Error> {
        let Some(exact) = design.exact_sum(|component| component.predictor == sites.predictor) else { return Ok(None) };
        let (points, count) = (exact.points(sites.inputs.reverse_rows())?, sites.inputs.nrows());
        let gradient = vec![0.0; exact.parameters.len()];
        Ok(Some(Self { weights: sites.weights(), exact, points, factor: Factorisation::new(count), gradient }))
    }

    /// Adds the nugget's share of the mean diagonal entry to each one. The map is its own adjoint.
    fn add_nugget(&mut self) {
        let mut diagonal = self.factor.matrix.diagonal_mut().column_vector_mut().subrows_mut(0, self.weights.len());
        let nugget = NUGGET * diagonal.as_ref().sum() / self.weights.len() as f64;
        diagonal.as_mut().iter_mut().for_each(|entry| *entry += nugget);
    }

    fn write_root(&mut self, values: &[f64], root: &mut Root) -> Result<(), Breakdown> {
        self.exact.set(values);
        self.exact.covariance.fill_lower(&self.points, &mut self.factor.matrix);
        self.add_nugget();
        self.factor.factor(self.weights.len())?;
        root.set_block(self.weights.start, &mut self.factor);
        Ok(())
    }

    fn add_gradient(&mut self, by_covariance: &Mat<f64>, slopes: &mut [f64]) {
        let (first, count) = (self.weights.start, self.weights.len());
        for j in 0..count {
            let row = by_covariance.row(first + count - 1 - j).subcols(first, count - j);
            self.factor.matrix.col_as_slice_mut(j)[j..]
                .iter_mut()
                .zip(row.iter().rev())
                .for_each(|(to, from)| *to = *from);
        }
        self.add_nugget();
        self.exact.covariance.contract(&self.points, &self.factor.matrix, &mut self.gradient);
        self.exact.parameters.iter().zip(&self.gradient).for_each(|(&parameter, slope)| slopes[parameter] += slope);
    }
}
