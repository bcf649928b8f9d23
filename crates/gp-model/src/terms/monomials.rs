//! A polynomial term, or the unpenalised polynomial part of a spline.

use faer::{Mat, MatRef};
use gp_latent::{Role, Scales};
use serde::{Deserialize, Serialize};

use super::scales::{FixedScales, SharedSd};
use super::summand::{LinearFactors, PriorSampler, Summand, weight_sampler};
use crate::parameter::Parameter;
use crate::variable::Variable;

/// The highest degree of a polynomial, and the highest order of a spline.
pub const MAX_ORDER: u32 = 20;

/// Some monomials: all free under a flat prior, or all of one degree and with one sd.
///
/// Each power of an input is taken as the monic Chebyshev polynomial on its range, which keeps
/// the columns far from parallel. That adds only lower degrees, which are free.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Monomials {
    pub variables: Vec<usize>,
    /// For each monomial, the power of each variable.
    pub exponents: Vec<Vec<u32>>,
    pub sd: Option<usize>,
    /// The spread of the data on the scale of the term's predictor, which sets the units of weights that have no prior.
    #[serde(rename = "reach")]
    pub predictor_scale: f64,
}

/// The monic Chebyshev polynomial on a variable's range at `x`, and its derivative.
fn chebyshev(degree: u32, variable: &Variable, x: f64) -> (f64, f64) {
    let (x, quarter) = (x - variable.lowest.midpoint(variable.highest), 0.25 * (variable.highest - variable.lowest));
    let (mut previous, mut current) = ((0.0, 0.0), (1.0, 0.0));
    for k in 0..degree {
        let back = quarter * quarter * if k == 1 { 2.0 } else { 1.0 };
        (previous, current) =
            (current, (x * current.0 - back * previous.0, current.0 + x * current.1 - back * previous.1));
    }
    current
}

impl Monomials {
    /// A monomial's column as linear factors: each one's variable and root.
    fn factors(&self, variables: &[Variable], monomial: usize) -> LinearFactors {
        let roots = |(&variable, &degree): (&usize, &u32)| {
            let Variable { lowest, highest, .. } = variables[variable];
            let angles = (0..degree).map(move |k| std::f64::consts::PI * (f64::from(k) + 0.5) / f64::from(degree));
            angles.map(move |angle| (variable, lowest.midpoint(highest) + 0.5 * (highest - lowest) * angle.cos()))
        };
        self.variables.iter().zip(&self.exponents[monomial]).flat_map(roots).collect()
    }

    /// About the largest value of a monomial's column.
    pub fn size(&self, variables: &[Variable], monomial: usize) -> f64 {
        let quarters =
            self.variables.iter().map(|&variable| 0.25 * (variables[variable].highest - variables[variable].lowest));
        quarters.zip(&self.exponents[monomial]).map(|(quarter, &degree)| quarter.powi(degree as i32)).product()
    }

    /// The prior sd of a monomial's weight, over the term's: the root of its coefficient in (x·x′)ᵐ.
    pub fn share(&self, monomial: usize) -> f64 {
        let factorial = |count: u32| (1..=count).map(f64::from).product::<f64>();
        let exponents = self.exponents[monomial].iter().copied();
        (factorial(exponents.clone().sum()) / exponents.map(factorial).product::<f64>()).sqrt()
    }
}

impl Summand for Monomials {
    fn width(&self) -> usize {
        self.exponents.len()
    }

    fn variables(&self) -> Vec<usize> {
        self.variables.clone()
    }

    fn parameters(&self) -> Vec<usize> {
        self.sd.into_iter().collect()
    }

    fn scales(&self, variables: &[Variable], _: &[Parameter]) -> Option<Box<dyn Scales>> {
        let monomials = 0..self.exponents.len();
        Some(match self.sd {
            Some(sd) => Box::new(SharedSd { sd, shares: monomials.map(|monomial| self.share(monomial)).collect() }),
            None => {
                let scales = monomials.map(|monomial| self.predictor_scale / self.size(variables, monomial)).collect();
                Box::new(FixedScales { role: Role::Flat, mean: 0.0, scales })
            }
        })
    }

    fn columns(&self, variables: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        let entry = |row: usize, monomial: usize| {
            let factors = self.variables.iter().zip(&self.exponents[monomial]).map(|(&variable, &degree)| {
                let (value, by_x) = chebyshev(degree, &variables[variable], inputs[(row, variable)]);
                if derivative == Some(variable) { by_x } else { value }
            });
            factors.product()
        };
        (derivative.is_none_or(|by| self.variables.contains(&by)))
            .then(|| Mat::from_fn(inputs.nrows(), self.exponents.len(), entry))
    }

    fn linear_factors(&self, variables: &[Variable]) -> Vec<LinearFactors> {
        (0..self.exponents.len()).map(|monomial| self.factors(variables, monomial)).collect()
    }

    fn is_well_formed(&self) -> bool {
        self.exponents
            .iter()
            .all(|powers| powers.len() == self.variables.len() && powers.iter().all(|&power| power <= MAX_ORDER))
    }

    fn is_random_effect(&self) -> bool {
        true
    }

    fn is_curve(&self) -> bool {
        true
    }

    fn has_flat_prior(&self, _: &[Parameter]) -> bool {
        self.sd.is_none()
    }

    fn has_free_polynomial(&self) -> bool {
        self.sd.is_none()
    }

    fn prior_sampler<'a>(&'a self, _: &'a str, variables: &'a [Variable], inputs: MatRef<'a, f64>) -> PriorSampler<'a> {
        weight_sampler(self, variables, inputs, |draw| {
            let sd = self.sd.map_or(f64::NAN, |sd| draw.unit * draw.values[sd]);
            (0..self.exponents.len()).map(|monomial| sd * self.share(monomial) * draw.random.normal()).collect()
        })
    }
}
