//! Unconstrained coordinates for the free parameters, and their priors.

use crate::design::{Design, Meaning, Parameter, Purpose, Treatment};
use crate::prior::Density;
use crate::{Prior, Random};

#[derive(Debug, Clone, Copy)]
enum Transform {
    Exp,
    Logistic { lower: f64, width: f64 },
    Affine { centre: f64, scale: f64 },
}

impl Transform {
    fn of(parameter: &Parameter) -> Self {
        match parameter.prior {
            Some(Prior(Density::Uniform { lower, upper })) => Self::Logistic { lower, width: upper - lower },
            prior if parameter.is_positive() || prior.is_some_and(|prior| prior.is_positive()) => Self::Exp,
            _ => Self::Affine { centre: parameter.centre, scale: parameter.unit() },
        }
    }

    /// The value at `x`, its derivative, and the derivative of that derivative's logarithm.
    fn apply(self, x: f64) -> (f64, f64, f64) {
        match self {
            Self::Exp => (x.exp(), x.exp(), 1.0),
            Self::Logistic { lower, width } => {
                let (p, q) = ((1.0 + (-x).exp()).recip(), (1.0 + x.exp()).recip());
                (lower + width * p, width * p * q, q - p)
            }
            Self::Affine { centre, scale } => (centre + scale * x, scale, 0.0),
        }
    }

    /// The coordinate of `value`, or of a value well inside the support if it is not.
    fn invert(self, value: f64) -> f64 {
        match self {
            Self::Exp => value.ln(),
            Self::Logistic { lower, width } => {
                let p = ((value - lower) / width).clamp(if lower == 0.0 && value > 0.0 { 1e-12 } else { 0.05 }, 0.95);
                (p / (1.0 - p)).ln()
            }
            Self::Affine { centre, scale } => (value - centre) / scale,
        }
    }
}

/// The map from a position to the values of all parameters.
#[derive(Debug)]
pub(crate) struct Coordinates {
    free: Vec<(usize, Transform)>,
    parameters: Vec<Parameter>,
    has_jacobian: bool,
}

impl Coordinates {
    pub fn new(design: &Design, purpose: Purpose) -> Self {
        let free = design.parameters.iter().enumerate().filter(|(_, parameter)| parameter.treatment == Treatment::Free);
        Self {
            free: free.map(|(index, parameter)| (index, Transform::of(parameter))).collect(),
            parameters: design.parameters.clone(),
            has_jacobian: purpose == Purpose::Sample,
        }
    }

    pub fn dimension(&self) -> usize {
        self.free.len()
    }

    /// The parameter of each coordinate.
    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.free.iter().map(|&(index, _)| &self.parameters[index])
    }

    /// Writes every value. One that is neither free nor fixed gets 1, for the solver to replace.
    pub fn write_values(&self, position: &[f64], values: &mut [f64]) {
        for (value, parameter) in values.iter_mut().zip(&self.parameters) {
            *value = if let Treatment::Fixed(fixed) = parameter.treatment { fixed } else { 1.0 };
        }
        self.free.iter().zip(position).for_each(|(&(index, transform), &x)| values[index] = transform.apply(x).0);
    }

    pub fn values(&self, position: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.parameters.len()];
        self.write_values(position, &mut values);
        values
    }

    /// Moves `position` so that a parameter, if it is free, has about this value.
    pub fn set(&self, position: &mut [f64], parameter: usize, value: f64) {
        if let Some(coordinate) = self.free.iter().position(|&(index, _)| index == parameter) {
            position[coordinate] = self.free[coordinate].1.invert(value);
        }
    }

    /// Each coordinate's parameter, and the derivative of its value.
    pub fn stretches(&self, position: &[f64]) -> impl Iterator<Item = (usize, f64)> {
        self.free.iter().zip(position).map(|(&(index, transform), &x)| (index, transform.apply(x).1))
    }

    /// Returns the log prior, and writes the gradient of it plus a likelihood whose `slopes` are
    /// by each coefficient and by the logarithm of each positive parameter.
    pub fn add_prior(&self, position: &[f64], slopes: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for ((&(index, transform), &x), gradient) in self.free.iter().zip(position).zip(gradient) {
            let (parameter, (value, stretch, stretch_slope)) = (&self.parameters[index], transform.apply(x));
            let (log_prior, prior_slope) = parameter.prior.map_or((0.0, 0.0), |prior| prior.log_density(value));
            *gradient =
                slopes[index] * if parameter.is_positive() { stretch / value } else { stretch } + prior_slope * stretch;
            total += log_prior;
            if self.has_jacobian {
                total += (stretch / parameter.unit()).ln();
                *gradient += stretch_slope;
            }
        }
        total
    }

    /// The `number`th place to start a search.
    ///
    /// The first is in the bulk of the priors. The next three run through short and long
    /// lengthscales with little and much noise, and later ones are drawn from the seed.
    pub fn start(&self, number: usize, seed: u64) -> Vec<f64> {
        const LADDER: [(f64, f64); 4] = [(0.25, 0.4), (0.05, 0.15), (0.012, 0.1), (1.0, 0.6)];
        let mut random = Random::new(seed, number as u64);
        let mut previous_term = "";
        let mut terms = 0;
        let start = |&(index, transform): &(usize, Transform)| {
            let parameter = &self.parameters[index];
            if parameter.meaning == Meaning::Lengthscale {
                let term = parameter.name.split(".lengthscale").next().unwrap_or_default();
                terms += i32::from(std::mem::replace(&mut previous_term, term) != term);
            }
            let (length, noise) = LADDER
                .get(number)
                .copied()
                .unwrap_or_else(|| (0.005 * 400f64.powf(random.uniform()), 0.02 * 40f64.powf(random.uniform())));
            let share = match parameter.meaning {
                // Terms on one input would be twins at equal lengthscales, so they start apart.
                Meaning::Lengthscale => {
                    length * if number.is_multiple_of(3) { 0.2_f64 } else { 5.0 }.powi((terms - 1) % 3)
                }
                Meaning::PeriodicLengthscale => 1.6 * length.sqrt(),
                Meaning::Sigma => noise,
                _ => 1.0,
            };
            let from_prior = parameter.prior.and_then(|prior| prior.typical());
            let from_data = if parameter.is_positive() { share * parameter.unit() } else { parameter.centre };
            let value = match from_prior {
                Some(typical)
                    if !parameter.has_default_prior
                        && (number == 0 || parameter.scale == 0.0 || !parameter.is_positive()) =>
                {
                    typical
                }
                _ => from_data,
            };
            transform.invert(value)
        };
        self.free.iter().map(start).collect()
    }
}
