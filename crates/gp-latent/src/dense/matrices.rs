//! The covariance matrices of a correlated block, among weights that are factored together.

use faer::Mat;
use gp_base::linalg::{Factorisation, Singular};

use super::gradient::PriorGradient;
use super::posterior::WeightPosterior;
use crate::prior::Correlated;

impl Correlated {
    /// The sites of its largest matrix.
    pub(crate) fn largest_unit(&self) -> usize {
        (0..self.units.count()).map(|unit| self.units.weights(unit).len()).max().unwrap_or(0)
    }

    /// Gives a `posterior` their roots, from its `first` weight on. A gradient by the parameters may follow only
    /// `for_gradient`. The `scratch` must have room for the largest matrix.
    pub(crate) fn write_roots(
        &mut self,
        (posterior, first): (&mut WeightPosterior, usize),
        scratch: &mut Factorisation,
        for_gradient: bool,
    ) -> Result<(), Singular> {
        for unit in 0..self.units.count() {
            // The Cholesky factor of the matrix in reverse order, reversed again, is an upper triangular root.
            let weights = self.units.weights(unit);
            self.transitions.write(unit, &mut [], &mut scratch.matrix);
            reverse(&mut scratch.matrix, weights.len());
            scratch.factor(weights.len())?;
            posterior.root.set_block(first + weights.start, scratch, for_gradient);
        }
        Ok(())
    }

    /// Adds to the `gradient` by the parameters what one `by_prior` implies, from its `first` weight on.
    pub(crate) fn pull_back_matrices(
        &mut self,
        (by_prior, first): (&PriorGradient, usize),
        scratch: &mut Mat<f64>,
        gradient: &mut [f64],
    ) {
        for unit in 0..self.units.count() {
            let weights = self.units.weights(unit);
            let (first, count) = (first + weights.start, weights.len());
            for j in 0..count {
                let column = &by_prior.covariance.col_as_slice(first + j)[first + j..first + count];
                scratch.col_as_slice_mut(j)[j..count].copy_from_slice(column);
            }
            self.transitions.pull_back(unit, &[], scratch, gradient);
        }
    }
}

/// Reverses the order of the first `size` rows and columns of a symmetric matrix, within its lower triangle.
fn reverse(matrix: &mut Mat<f64>, size: usize) {
    for j in 0..size / 2 {
        for i in j..size - 1 - j {
            let mirror = (size - 1 - j, size - 1 - i);
            (matrix[(i, j)], matrix[mirror]) = (matrix[mirror], matrix[(i, j)]);
        }
    }
}
