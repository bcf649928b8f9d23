use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::{Design, Feature, Kind, Variable};

/// Some monomials: all free under a flat prior, or all of one degree and with one sd.
///
/// Each power of an input is taken as the monic Chebyshev polynomial on its range, which keeps
/// the columns far from parallel. That adds only lower degrees, which are free.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Monomials {
    pub variables: Vec<usize>,
    /// For each monomial, the power of each variable.
    pub exponents: Vec<Vec<u32>>,
    pub sd: Option<usize>,
    /// How far the term may have to move its predictor.
    pub reach: f64,
}

/// The monic Chebyshev polynomial on a variable's range at `x`, and its slope.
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
    pub fn columns(
        &self,
        variables: &[Variable],
        inputs: MatRef<'_, f64>,
        derivative: Option<usize>,
    ) -> Option<Mat<f64>> {
        let entry = |row: usize, monomial: usize| {
            let factors = self.variables.iter().zip(&self.exponents[monomial]).map(|(&variable, &degree)| {
                let (value, slope) = chebyshev(degree, &variables[variable], inputs[(row, variable)]);
                if derivative == Some(variable) { slope } else { value }
            });
            factors.product()
        };
        (derivative.is_none_or(|by| self.variables.contains(&by)))
            .then(|| Mat::from_fn(inputs.nrows(), self.exponents.len(), entry))
    }

    /// A monomial's column as linear factors: each one's variable and root.
    fn factors(&self, variables: &[Variable], monomial: usize) -> Vec<(usize, f64)> {
        let roots = |(&own, &degree): (&usize, &u32)| {
            let Variable { lowest, highest, .. } = variables[own];
            let angles = (0..degree).map(move |k| std::f64::consts::PI * (f64::from(k) + 0.5) / f64::from(degree));
            angles.map(move |angle| (own, lowest.midpoint(highest) + 0.5 * (highest - lowest) * angle.cos()))
        };
        self.variables.iter().zip(&self.exponents[monomial]).flat_map(roots).collect()
    }

    /// About the largest value of a monomial's column.
    pub fn size(&self, variables: &[Variable], monomial: usize) -> f64 {
        let quarters = self.variables.iter().map(|&own| 0.25 * (variables[own].highest - variables[own].lowest));
        quarters.zip(&self.exponents[monomial]).map(|(quarter, &degree)| quarter.powi(degree as i32)).product()
    }

    /// The prior sd of a monomial's weight, over the term's: the root of its coefficient in (x·x′)ᵐ.
    pub fn share(&self, monomial: usize) -> f64 {
        let factorial = |count: u32| (1..=count).map(f64::from).product::<f64>();
        let exponents = self.exponents[monomial].iter().copied();
        (factorial(exponents.clone().sum()) / exponents.map(factorial).product::<f64>()).sqrt()
    }
}

impl Design {
    /// Each weight of a Gaussian model whose column is a product of linear factors, with their variables and roots.
    pub fn polynomial_columns(&self) -> Vec<(usize, Vec<(usize, f64)>)> {
        let of_component = |(component, weights): (&super::Component, std::ops::Range<usize>)| match &component.kind {
            Kind::Coefficient { feature: Feature::Constant, .. } => vec![(weights.start, Vec::new())],
            &Kind::Coefficient { feature: Feature::Number { variable }, centre, .. } => {
                vec![(weights.start, vec![(variable, centre)])]
            }
            Kind::Monomials(own) => {
                weights.zip(0..).map(|(weight, k)| (weight, own.factors(&self.variables, k))).collect()
            }
            _ => Vec::new(),
        };
        self.layout(0).flat_map(of_component).collect()
    }
}
