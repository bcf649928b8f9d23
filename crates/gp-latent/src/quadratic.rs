//! A log likelihood that is quadratic in the weights.

use std::sync::OnceLock;

use faer::{Mat, MatRef};
use gp_base::linalg::{Part, column, column_mut, multiply, multiply_parts, squared_norm};
use gp_base::simd::{dot, vectorized};
use serde::{Deserialize, Serialize};

use crate::sparse::{RowMatrices, mirror_lower};

/// gradientᵀδ - δᵀHδ/2 up to a constant, where δ = w - anchor.
#[derive(Debug, Clone)]
pub struct Quadratic {
    /// The weights that it is expanded around.
    pub anchor: Vec<f64>,
    /// Its gradient there.
    pub gradient: Vec<f64>,
    /// H among the weights that the back end treats as dense. Both triangles are filled.
    pub curvature: Mat<f64>,
    /// For a Gaussian response, the weighted sum of squares of the residuals at the anchor.
    pub squares: f64,
    pub(crate) sparse: SparseCurvature,
}

/// What the sparse back end adds to a [`Quadratic`]. It is empty on the dense one.
#[derive(Debug, Clone, Default)]
pub(crate) struct SparseCurvature {
    /// H among the nodes, entry by entry.
    pub entries: Vec<f64>,
    /// H between the dense weights and each node that some row touches.
    pub coupling: Vec<f64>,
    /// The gradient where the nodes are zero and the dense weights are at their anchor.
    pub node_gradient: Vec<f64>,
    pub dense_gradient: Vec<f64>,
    pub rows: RowLikelihood,
    /// A root of each row's curvature, once a draw has needed them.
    pub roots: OnceLock<RowMatrices>,
}

/// A quadratic log likelihood by its derivatives in each row's predictors.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct RowLikelihood {
    /// The first derivatives.
    pub gradient: Vec<f64>,
    /// Minus the second derivatives, for one pair of predictors after another.
    pub curvature: Vec<f64>,
}

impl Quadratic {
    /// Zero, in `size` dense weights.
    pub fn zeros(size: usize) -> Self {
        Self {
            anchor: vec![0.0; size],
            gradient: vec![0.0; size],
            curvature: Mat::zeros(size, size),
            squares: 0.0,
            sparse: SparseCurvature::default(),
        }
    }

    /// For dense weights alone: becomes the log likelihood of some `residuals` at its anchor, which have unit noise.
    pub(crate) fn set_least_squares(&mut self, columns: MatRef<'_, f64>, residuals: &[f64]) {
        self.set_curvature(columns.transpose(), columns);
        multiply(column_mut(&mut self.gradient), columns.transpose(), column(residuals));
        self.squares = squared_norm(residuals);
    }

    /// H = ab, which must be symmetric.
    pub(crate) fn set_curvature(&mut self, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
        multiply_parts((self.curvature.as_mut(), Part::Lower), (a, Part::Full), (b, Part::Full));
        mirror_lower(&mut self.curvature);
    }

    /// For dense weights alone: writes δ and the gradient at `weights`, and returns the value there.
    pub(crate) fn evaluate(&self, weights: &[f64], shift: &mut [f64], gradient: &mut [f64]) -> f64 {
        for ((shift, weight), anchor) in shift.iter_mut().zip(weights).zip(&self.anchor) {
            *shift = weight - anchor;
        }
        gradient.copy_from_slice(&self.gradient);
        vectorized(
            #[inline(always)]
            || {
                for (j, &shift) in shift.iter().enumerate() {
                    if shift != 0.0 {
                        for (gradient, curvature) in gradient.iter_mut().zip(self.curvature.col_as_slice(j)) {
                            *gradient -= shift * curvature;
                        }
                    }
                }
            },
        );
        0.5 * (dot(shift, gradient) + dot(shift, &self.gradient))
    }

    /// For dense weights alone: the derivative by weight `j` at `weights`.
    pub(crate) fn derivative(&self, weights: &[f64], j: usize) -> f64 {
        let shifts = weights.iter().zip(&self.anchor).map(|(weight, anchor)| weight - anchor);
        self.gradient[j] - shifts.zip(self.curvature.col_as_slice(j)).map(|(shift, h)| shift * h).sum::<f64>()
    }
}
