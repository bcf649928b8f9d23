//! A model with its data, on settled solvers and bases.

use std::sync::Arc;

use gp_base::Error;

use crate::columns::Columns;
use crate::design::{Design, ParameterInfo};
use crate::feasibility::check_size;
use crate::memory::Footprint;
use crate::parameter::Purpose;
use crate::sites::Sites;
use crate::solver::GaussianData;
use crate::training::Training;

/// With more points than this, one gradient costs as much as a whole search on a few hundred of the rows.
const LARGE_MATRIX: usize = 1000;

/// What the solvers of one model share. It is plain data, which threads read and never change.
pub struct Compiled {
    /// The terms and the parameters.
    pub design: Design,
    /// The rows, which models that differ only in their bases share.
    pub training: Arc<Training>,
    /// The inference that it was compiled for.
    pub purpose: Purpose,
    pub(crate) sites: Vec<Sites>,
    pub(crate) columns: Columns,
    pub(crate) gaussian: Option<GaussianData>,
}

impl Compiled {
    /// Forms the columns of a `design` whose bases are chosen, unless it is too large.
    pub fn assemble(design: Design, training: Arc<Training>, purpose: Purpose) -> Result<Self, Error> {
        let sites = Sites::find(&design, &training);
        let latent = sites.last().map_or(0, |sites| sites.weights().end);
        check_size(&design, training.row_count(), latent)?;
        Footprint::of(&design, training.row_count(), latent, purpose == Purpose::Sample).check()?;
        let predictors = if design.is_collapsed { 1 } else { design.predictors };
        let columns = Columns::new(&design, training.inputs.as_ref(), &sites, predictors);
        let gaussian = design.is_collapsed.then(|| GaussianData::new(&design, &training, &columns));
        Ok(Self { design, training, purpose, sites, columns, gaussian })
    }

    /// The noise variance in a training row, given σ².
    pub(crate) fn noise_variance(&self, row: usize, variance: f64) -> f64 {
        self.design.noise_variance(
            self.training.inputs.as_ref(),
            row,
            self.training.observations.sizes()[row],
            variance,
        )
    }

    /// The number of latent values of exact terms, which come first among the weights.
    pub fn latent_count(&self) -> usize {
        self.sites.last().map_or(0, |sites| sites.weights().end)
    }

    /// The number of latent values, basis weights and coefficients.
    pub fn weight_count(&self) -> usize {
        self.design.weight_count(self.latent_count())
    }

    /// The number of rows, once those with equal inputs are merged.
    pub fn row_count(&self) -> usize {
        self.training.row_count()
    }

    /// The memory that it takes.
    pub fn footprint(&self) -> Footprint {
        Footprint::of(&self.design, self.row_count(), self.latent_count(), self.purpose == Purpose::Sample)
    }

    /// The number of named and hidden parameters.
    pub fn parameter_count(&self) -> usize {
        self.design.parameters.len()
    }

    /// The named parameters.
    pub fn parameters(&self) -> Vec<ParameterInfo> {
        self.design.describe_parameters()
    }

    /// Whether any term is on a basis.
    pub fn has_basis(&self) -> bool {
        self.design.smooths().any(|(_, smooth)| smooth.basis.is_some())
    }

    /// Whether exact terms need a matrix so large that only one search should hold one at a time.
    pub fn has_large_matrix(&self) -> bool {
        self.matrix_points() > LARGE_MATRIX
    }

    /// The points of the exact terms that need a kernel matrix.
    pub fn matrix_points(&self) -> usize {
        if self.design.needs_matrix() { self.row_count() } else { self.latent_count() }
    }
}
