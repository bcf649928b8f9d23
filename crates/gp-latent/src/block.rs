//! What a term of a model hands to a back end: some weights, their columns and their prior.

use std::ops::Range;

use dyn_clone::DynClone;
use faer::Mat;
use gp_hsgp::internal::{SineColumns, SineSeries, SineSurface};

use crate::process::NeighbourPrior;
use crate::sparsity::Sparsity;

/// The rows of a model and their predictors. A vector over them holds all rows of one predictor, then all of the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    /// The number of rows.
    pub rows: usize,
    /// The predictors that the likelihood reads. Blocks of later ones are in no row.
    pub predictors: usize,
    /// The first so many predictors have random weights, and the others are constant.
    pub varying: usize,
}

impl Shape {
    /// The length of a vector over all rows of all predictors.
    pub fn length(self) -> usize {
        self.predictors * self.rows
    }

    /// Where the rows of one predictor are in such a vector.
    pub fn rows_of(self, predictor: usize) -> Range<usize> {
        predictor * self.rows..(predictor + 1) * self.rows
    }

    /// Where entry (a, b) of every row's matrix is, in a vector that holds one such entry after another.
    pub fn rows_of_pair(self, a: usize, b: usize) -> Range<usize> {
        self.rows_of(a * self.predictors + b)
    }
}

/// Weights w = mean + Sx that add Φw to one predictor. S is diagonal, and x is standard normal unless the block has
/// a correlation.
pub struct Block {
    /// The predictor that it adds to.
    pub predictor: usize,
    /// Φ.
    pub columns: BlockColumns,
    /// The mean and S.
    pub scales: Box<dyn Scales>,
    /// The prior of x, if its entries are not independent.
    pub correlation: Option<Correlation>,
}

/// What ties the weights of a block with local columns together.
pub enum Correlation {
    /// For the units of a chain, or for covariance matrices.
    Transitions(Box<dyn Transitions>),
    /// For levels of one weight each, which are sites. The scales must be 1, and the back end the sparse one.
    Neighbours(Box<NeighbourPrior>),
}

/// A block's columns, in the form that their structure allows.
pub enum BlockColumns {
    /// Every entry.
    Stored {
        /// A row for each row of the data.
        matrix: Mat<f64>,
        /// The same columns again if they are series of sines end to end, each with its length. A recurrence is
        /// faster than reading them.
        series: Vec<(usize, SineSeries)>,
        /// The same again if they are sines on two inputs, whose quadratic forms are far cheaper.
        surface: Option<Box<SineSurface>>,
    },
    /// The first so many sines of one input, which are never stored.
    Sines(usize, SineColumns),
    /// A few neighbouring columns in each row.
    Local {
        /// Which columns those are.
        sparsity: Sparsity,
        /// Their entries, for one row after another.
        values: Vec<f64>,
    },
}

impl BlockColumns {
    /// Columns with no structure.
    pub fn stored(matrix: Mat<f64>) -> Self {
        Self::Stored { matrix, series: Vec::new(), surface: None }
    }

    /// The number of weights.
    pub fn size(&self) -> usize {
        match self {
            Self::Stored { matrix, .. } => matrix.ncols(),
            Self::Sines(count, _) => *count,
            Self::Local { sparsity, .. } => sparsity.units.weight_count(),
        }
    }
}

/// What inference does with a weight.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Integrated under its normal prior. A scale of zero pins it to its mean.
    Normal,
    /// Integrated under a flat prior. Its scale only conditions the arithmetic.
    Flat,
    /// Maximised, with the penalty of its normal prior.
    ProfiledNormal,
    /// Maximised freely.
    ProfiledFlat,
}

impl Role {
    /// Whether it is maximised rather than integrated.
    pub fn is_profiled(self) -> bool {
        matches!(self, Self::ProfiledNormal | Self::ProfiledFlat)
    }

    /// Whether it has a normal prior.
    pub fn is_normal(self) -> bool {
        matches!(self, Self::Normal | Self::ProfiledNormal)
    }
}

/// The prior mean and scales of a block, as functions of the model's parameters. Each solver has its own clone.
///
/// A gradient here is by each coefficient, and by the logarithm of each positive parameter. A block with local columns
/// must have a mean of zero and the role [`Role::Normal`].
pub trait Scales: DynClone + Send + Sync {
    /// What inference does with the block's weights.
    fn role(&self) -> Role {
        Role::Normal
    }

    /// Whether it is one weight that always equals its mean.
    fn is_pinned(&self) -> bool {
        false
    }

    /// Writes each weight's scale at these `values` of the parameters, and returns the mean that they share.
    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64;

    /// Adds to the `gradient` by the parameters, at the values last written. `by_mean` is zero unless it is pinned.
    fn pull_back(&self, by_mean: f64, by_log_scale: &[f64], gradient: &mut [f64]);
}

/// The prior x_k = T_k x_{k-1} + e_k of a block's units, where the innovation e_k has covariance D_k.
///
/// A unit that follows no other has no T. Matrices are symmetric in their lower triangle, or else stored by columns,
/// and may be larger than the unit.
pub trait Transitions: DynClone + Send + Sync {
    /// Moves to these `values` of the parameters.
    fn set(&mut self, values: &[f64]);

    /// Writes T and D for one `unit`.
    fn write(&mut self, unit: usize, transition: &mut [f64], covariance: &mut Mat<f64>);

    /// Units that have the same key have the same T and D at all values of the parameters.
    fn key(&self, unit: usize) -> u64 {
        unit as u64
    }

    /// Adds to the `gradient` by the parameters, from those by one unit's T and D. It may overwrite the latter.
    fn pull_back(&mut self, unit: usize, by_transition: &[f64], by_covariance: &mut Mat<f64>, gradient: &mut [f64]);
}

dyn_clone::clone_trait_object!(Scales);
dyn_clone::clone_trait_object!(Transitions);
