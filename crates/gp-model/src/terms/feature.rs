//! The columns of linear terms.

use faer::MatRef;
use serde::{Deserialize, Serialize};

/// What a coefficient multiplies: 1, a numeric variable, the indicator of one level, or a product of those.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Feature {
    Constant,
    Number { variable: usize },
    Level { variable: usize, level: usize },
    Product(Vec<Feature>),
}

impl Feature {
    pub fn at(&self, inputs: MatRef<'_, f64>, row: usize) -> f64 {
        match *self {
            Self::Constant => 1.0,
            Self::Number { variable } => inputs[(row, variable)],
            Self::Level { variable, level } => f64::from(inputs[(row, variable)] == level as f64),
            Self::Product(ref parts) => parts.iter().map(|part| part.at(inputs, row)).product(),
        }
    }

    /// Its derivative `by` a numeric variable.
    pub fn derivative(&self, inputs: MatRef<'_, f64>, row: usize, by: usize) -> f64 {
        let Self::Product(parts) = self else { return f64::from(*self == Self::Number { variable: by }) };
        let times = |(value, derivative): (f64, f64), part: &Self| {
            (value * part.at(inputs, row), derivative * part.at(inputs, row) + value * part.derivative(inputs, row, by))
        };
        parts.iter().fold((1.0, 0.0), times).1
    }

    pub fn variables(&self) -> Vec<usize> {
        match *self {
            Self::Constant => Vec::new(),
            Self::Number { variable } | Self::Level { variable, .. } => vec![variable],
            Self::Product(ref parts) => parts.iter().flat_map(Self::variables).collect(),
        }
    }
}
