use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::{Monomials, Smooth, Variable};

/// One summand of one predictor: some columns, each times a weight.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Component {
    /// The term that it belongs to.
    pub name: String,
    pub predictor: usize,
    pub kind: Kind,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// The column is the feature minus `centre`.
    Coefficient {
        parameter: usize,
        feature: Feature,
        centre: f64,
    },
    /// A constant predictor, whose weight is the logarithm of a family's parameter.
    FamilyParameter {
        parameter: usize,
    },
    /// A column whose weight is 1.
    Offset {
        variable: usize,
    },
    Group {
        variable: usize,
        sd: usize,
    },
    Smooth(Smooth),
    Monomials(Monomials),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Feature {
    Constant,
    Number { variable: usize },
    Level { variable: usize, level: usize },
}

impl Feature {
    pub fn at(self, inputs: MatRef<'_, f64>, row: usize) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Number { variable } => inputs[(row, variable)],
            Self::Level { variable, level } => f64::from(inputs[(row, variable)] == level as f64),
        }
    }
}

/// Which part of a predictor is wanted. The default is all of it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Selection<'a> {
    pub term: Option<&'a str>,
    /// Whether `term` is the predictor's intercept.
    pub is_intercept: bool,
    /// The variable to differentiate by.
    pub derivative: Option<usize>,
}

impl Selection<'_> {
    pub fn includes(&self, component: &Component) -> bool {
        self.term.is_none_or(|term| term == component.name)
    }
}

impl Component {
    /// The number of weights. An exact term has none of its own.
    pub fn size(&self, variables: &[Variable]) -> usize {
        match &self.kind {
            Kind::Group { variable, .. } => variables[*variable].level_count(),
            Kind::Smooth(smooth) => smooth.basis.as_ref().map_or(0, |basis| basis.size() * smooth.copies(variables)),
            Kind::Monomials(monomials) => monomials.exponents.len(),
            _ => 1,
        }
    }

    pub fn variables(&self) -> Vec<usize> {
        match &self.kind {
            Kind::Coefficient { feature: Feature::Number { variable } | Feature::Level { variable, .. }, .. }
            | Kind::Offset { variable }
            | Kind::Group { variable, .. } => vec![*variable],
            Kind::Smooth(smooth) => smooth.variables().collect(),
            Kind::Monomials(monomials) => monomials.variables.clone(),
            _ => Vec::new(),
        }
    }

    /// The component's columns in the selection, or `None` if it adds nothing to it.
    pub fn columns(
        &self,
        variables: &[Variable],
        inputs: MatRef<'_, f64>,
        selection: Selection<'_>,
    ) -> Option<Mat<f64>> {
        let single = |value: &dyn Fn(usize) -> f64| Some(Mat::from_fn(inputs.nrows(), 1, |row, _| value(row)));
        match (&self.kind, selection.derivative) {
            // Alone, a linear term is not centred, and its centre goes to the intercept.
            (&Kind::Coefficient { centre, .. }, None) if !selection.includes(self) && selection.is_intercept => {
                single(&|_| -centre)
            }
            _ if !selection.includes(self) => None,
            (&Kind::Coefficient { feature, centre, .. }, None) => {
                single(&|row| feature.at(inputs, row) - if selection.term.is_none() { centre } else { 0.0 })
            }
            (Kind::FamilyParameter { .. }, None) => single(&|_| 1.0),
            (&Kind::Offset { variable }, None) => single(&|row| inputs[(row, variable)]),
            (&Kind::Group { variable, .. }, None) => {
                Some(Mat::from_fn(inputs.nrows(), self.size(variables), |row, level| {
                    Feature::Level { variable, level }.at(inputs, row)
                }))
            }
            (Kind::Monomials(monomials), derivative) => monomials.columns(variables, inputs, derivative),
            (Kind::Smooth(smooth), derivative) => smooth.columns(variables, inputs, derivative),
            (
                &(Kind::Coefficient { feature: Feature::Number { variable }, .. } | Kind::Offset { variable }),
                Some(by),
            ) if variable == by => single(&|_| 1.0),
            (_, Some(_)) => None,
        }
    }
}
