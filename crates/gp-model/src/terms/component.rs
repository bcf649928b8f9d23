//! A term in its place in a model, and the selection of some terms for a prediction.

use faer::{Mat, MatRef};
use gp_latent::{Block, BlockColumns, Correlation, Sparsity, Units};
use serde::{Deserialize, Serialize};

use super::derivative_rows::{DerivativeRows, as_observed};
use super::feature::Feature;
use super::kind::Kind;
use super::summand::{by_rows, single_column};
use crate::parameter::Parameter;
use crate::variable::Variable;

/// One summand of one predictor: some columns, each times a weight.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Component {
    /// The term that it belongs to.
    pub name: String,
    pub predictor: usize,
    pub kind: Kind,
    /// The rows that observe its derivative, if it is in the mean of a model that has such rows.
    #[serde(default)]
    pub derivative_rows: Option<DerivativeRows>,
}

/// Which part of a predictor is wanted. The default is all of it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Selection<'a> {
    pub term: Option<&'a str>,
    /// Whether `term` is the predictor's intercept.
    pub is_intercept: bool,
    /// Whether the intercept is left out, as it only stands for the thresholds of an ordinal response.
    pub drops_intercept: bool,
    /// The variable to differentiate by.
    pub derivative: Option<usize>,
}

impl Selection<'_> {
    pub fn includes(&self, component: &Component) -> bool {
        self.term.is_none_or(|term| term == component.name) && !(self.drops_intercept && component.is_intercept())
    }
}

impl Component {
    /// One whose derivative no row observes.
    pub fn new(name: String, predictor: usize, kind: Kind) -> Self {
        Self { name, predictor, kind, derivative_rows: None }
    }

    /// The number of weights. An exact term has none of its own.
    pub fn size(&self, variables: &[Variable]) -> usize {
        self.kind.width() * self.kind.repeated_by().map_or(1, |by| variables[by].level_count())
    }

    pub fn variables(&self) -> Vec<usize> {
        self.kind.variables()
    }

    pub fn is_intercept(&self) -> bool {
        self.kind.as_coefficient().is_some_and(|coefficient| coefficient.feature == Feature::Constant)
    }

    /// Which weights each of the training `inputs` touches, if the term repeats.
    pub fn sparsity(&self, variables: &[Variable], inputs: MatRef<'_, f64>) -> Option<Sparsity> {
        let (by, width) = (self.kind.repeated_by()?, self.kind.width());
        let first_of_row = inputs.col(by).iter().map(|&level| level as usize * width).collect();
        let count = variables[by].level_count();
        let units = match self.kind.correlation() {
            Some(_) if self.kind.is_curve() => Units::Coupled { levels: count, width },
            Some(_) => Units::Vectors { count, width },
            None => Units::Levels { count, width },
        };
        Some(Sparsity { units, first_of_row })
    }

    /// The term as a block at the training `inputs`, unless it has no weights of its own.
    pub fn block(
        &self,
        variables: &[Variable],
        parameters: &[Parameter],
        inputs: MatRef<'_, f64>,
        is_sparse: bool,
    ) -> Option<Block> {
        let scales = self.kind.scales(variables, parameters)?;
        // The sparse back end keeps the levels of a repeated term apart.
        let is_local = is_sparse && self.kind.repeated_by().is_some();
        let fast =
            if is_local || self.derivative_rows.is_some() { None } else { self.kind.fast_columns(variables, inputs) };
        let columns = fast.or_else(|| {
            let matrix = self.columns(variables, inputs, Selection::default())?;
            Some(match self.sparsity(variables, inputs) {
                Some(sparsity) => BlockColumns::Local { sparsity, values: by_rows(&matrix) },
                None => BlockColumns::stored(matrix),
            })
        })?;
        Some(Block {
            predictor: self.predictor,
            columns,
            scales,
            correlation: self.kind.correlation().map(Correlation::Transitions),
        })
    }

    /// The component's columns in the selection, for one level if it repeats, or `None` if it adds nothing to it.
    pub fn columns(
        &self,
        variables: &[Variable],
        inputs: MatRef<'_, f64>,
        selection: Selection<'_>,
    ) -> Option<Mat<f64>> {
        as_observed(self.derivative_rows, inputs, selection.derivative, |derivative| {
            self.columns_in_every_row(variables, inputs, Selection { derivative, ..selection })
        })
    }

    fn columns_in_every_row(
        &self,
        variables: &[Variable],
        inputs: MatRef<'_, f64>,
        selection: Selection<'_>,
    ) -> Option<Mat<f64>> {
        // A linear term that is selected alone is not centred, and its centre goes to the intercept.
        let linear = self.kind.as_coefficient().filter(|_| selection.derivative.is_none());
        if !selection.includes(self) {
            return linear.filter(|_| selection.is_intercept).map(|linear| single_column(inputs, |_| -linear.centre));
        }
        match linear.filter(|_| selection.term.is_some() || selection.drops_intercept) {
            Some(linear) => Some(single_column(inputs, |row| linear.feature.at(inputs, row))),
            None => self.kind.columns(variables, inputs, selection.derivative),
        }
    }
}
