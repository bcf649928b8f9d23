//! Cholesky's factorisation, and what its factor tells of a matrix.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place, cholesky_in_place_scratch};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef, Par};

use super::blocking::{is_large_triangle, middle};
use super::product::add_outer_lower;
use super::triangular::{solve_lower, solve_lower_transposed};
use super::vector::{column_mut, squared_norm};

/// A Cholesky factorisation met a pivot that is not safely positive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Singular {
    /// Where it stopped.
    pub row: usize,
}

/// Scratch memory for Cholesky factorisations up to one size.
pub struct Cholesky(MemBuffer);

impl Cholesky {
    /// For matrices of at most `size` rows.
    pub fn new(size: usize) -> Self {
        Self(MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default())))
    }

    /// Replaces the lower triangle of A by L, where A = LLᵀ. Entries just above the diagonal are spoilt.
    pub fn factor(&mut self, matrix: MatMut<'_, f64>) -> Result<(), Singular> {
        if is_large_triangle(matrix.nrows()) {
            return self.factor_in_halves(matrix);
        }
        match cholesky_in_place(matrix, Default::default(), Par::Seq, MemStack::new(&mut self.0), Default::default()) {
            Ok(_) => Ok(()),
            Err(LltError::NonPositivePivot { index }) => Err(Singular { row: index }),
        }
    }

    /// L₁₁ is the factor of A₁₁, L₂₁ is A₂₁L₁₁⁻ᵀ, and L₂₂ is the factor of A₂₂ - L₂₁L₂₁ᵀ. Most of the work is in the
    /// solve and the product, which are shared among the threads.
    fn factor_in_halves(&mut self, matrix: MatMut<'_, f64>) -> Result<(), Singular> {
        let half = middle(matrix.nrows());
        let (mut first, _, mut below, mut second) = matrix.split_at_mut(half, half);
        self.factor(first.rb_mut())?;
        solve_lower(first.rb(), below.rb_mut().transpose_mut());
        add_outer_lower(second.rb_mut(), -1.0, below.rb());
        self.factor(second).map_err(|Singular { row }| Singular { row: half + row })
    }
}

/// log det LLᵀ, with one logarithm for as many pivots as can be multiplied safely.
pub fn log_determinant(factor: MatRef<'_, f64>) -> f64 {
    let (mut total, mut product) = (0.0, 1.0);
    for pivot in factor.diagonal().column_vector().iter() {
        product *= pivot;
        if !(1e-100..1e100).contains(&product) {
            (total, product) = (total + f64::ln(product), 1.0);
        }
    }
    2.0 * (total + product.ln())
}

/// About the norm of S (LLᵀ)⁻¹ S for the diagonal `sizes` S, by inverse iteration. A rounding error in each entry of
/// LLᵀ, relative to those sizes, grows by this much in a solve.
pub fn inverse_norm(lower: MatRef<'_, f64>, sizes: &[f64], scratch: &mut [f64]) -> f64 {
    scratch.iter_mut().zip(0..).for_each(|(value, i)| *value = f64::from(i).mul_add(f64::from(i), 1.0).sin());
    let mut norm = squared_norm(scratch).sqrt();
    for _ in 0..3 {
        scratch.iter_mut().zip(sizes).for_each(|(value, size)| *value *= size / norm);
        solve_lower(lower, column_mut(scratch));
        solve_lower_transposed(lower, column_mut(scratch));
        scratch.iter_mut().zip(sizes).for_each(|(value, size)| *value *= size);
        norm = squared_norm(scratch).sqrt();
    }
    if norm.is_nan() { f64::INFINITY } else { norm }
}
