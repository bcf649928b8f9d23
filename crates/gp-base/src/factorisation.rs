use faer::{Mat, MatMut, MatRef};

use crate::dense::{Cholesky, Singular, invert_lower, log_determinant, solve_lower, solve_lower_transposed};
use crate::substitution;
use crate::tiles::{self, SMALL, padded};

/// A = LLᵀ and X = L⁻ᵀ, for matrices up to one size, in padded memory that is reused.
pub struct Factorisation {
    /// The lower triangle of A, which becomes L.
    pub matrix: Mat<f64>,
    /// It is made only when it is asked for.
    inverse: Mat<f64>,
    is_inverted: bool,
    size: usize,
    cholesky: Cholesky,
}

impl Factorisation {
    /// For at most `capacity` rows.
    pub fn new(capacity: usize) -> Self {
        let (matrix, inverse) = (padded(capacity, capacity), padded(capacity.min(SMALL), capacity.min(SMALL)));
        Self { matrix, inverse, is_inverted: false, size: capacity, cholesky: Cholesky::new(capacity) }
    }

    /// Factors the first `size` rows and columns.
    pub fn factor(&mut self, size: usize) -> Result<(), Singular> {
        (self.size, self.is_inverted) = (size, false);
        if size <= SMALL {
            tiles::factor(&mut self.matrix, size)
        } else {
            self.cholesky.factor(self.matrix.submatrix_mut(0, 0, size, size))
        }
    }

    /// L, in the lower triangle.
    pub fn lower(&self) -> MatRef<'_, f64> {
        self.matrix.submatrix(0, 0, self.size, self.size)
    }

    /// log det of the first `size` rows and columns of A.
    pub fn log_determinant(&self, size: usize) -> f64 {
        log_determinant(self.matrix.submatrix(0, 0, size, size))
    }

    /// Computes X, unless it has already.
    pub fn invert(&mut self) {
        let size = self.size;
        if std::mem::replace(&mut self.is_inverted, true) {
            return;
        }
        if size <= SMALL {
            return tiles::invert(&self.matrix, &mut self.inverse, size);
        }
        if self.inverse.ncols() < self.matrix.ncols() {
            self.inverse = Mat::zeros(self.matrix.nrows(), self.matrix.ncols());
        }
        invert_lower(
            self.inverse.submatrix_mut(0, 0, size, size).transpose_mut(),
            self.matrix.submatrix(0, 0, size, size),
        );
    }

    /// X, padded and zero below its diagonal, after [`Self::invert`].
    pub fn inverse(&self) -> &Mat<f64> {
        debug_assert!(self.is_inverted);
        &self.inverse
    }

    /// X, with the memory of L to be written to.
    pub fn split(&mut self) -> (&Mat<f64>, &mut Mat<f64>) {
        (&self.inverse, &mut self.matrix)
    }

    /// x ← L⁻¹x.
    pub fn forward(&self, x: &mut [f64]) {
        substitution::forward(&self.matrix, x);
    }

    /// x ← L⁻ᵀx.
    pub fn back(&self, x: &mut [f64]) {
        substitution::back(&self.matrix, x);
    }

    /// rhs ← L⁻¹ rhs, or L⁻ᵀ rhs if `is_transposed`.
    pub fn solve(&self, rhs: MatMut<'_, f64>, is_transposed: bool) {
        match (rhs.ncols() < 4 && rhs.row_stride() == 1, is_transposed) {
            (false, false) => solve_lower(self.lower(), rhs),
            (false, true) => solve_lower_transposed(self.lower(), rhs),
            (true, _) => {
                for column in rhs.col_iter_mut().filter_map(|column| column.try_as_col_major_mut()) {
                    if is_transposed { self.back(column.as_slice_mut()) } else { self.forward(column.as_slice_mut()) }
                }
            }
        }
    }

    /// The factorisation of a matrix that has this one in its corner. `below` is the new rows of L beside `corner`'s.
    pub fn extended(&self, below: MatRef<'_, f64>, corner: &Self) -> Self {
        let (old, total) = (self.size, self.size + corner.size);
        let mut whole = Self::new(total);
        whole.matrix.submatrix_mut(0, 0, old, old).copy_from_triangular_lower(self.lower());
        whole.matrix.submatrix_mut(old, 0, corner.size, old).copy_from(below);
        whole.matrix.submatrix_mut(old, old, corner.size, corner.size).copy_from_triangular_lower(corner.lower());
        tiles::complete_last_block(&mut whole.matrix, total);
        whole
    }
}

impl Clone for Factorisation {
    fn clone(&self) -> Self {
        let (matrix, inverse) = (self.matrix.clone(), self.inverse.clone());
        Self { matrix, inverse, cholesky: Cholesky::new(self.matrix.ncols()), ..*self }
    }
}

#[cfg(test)]
mod tests {
    use faer::{ColRef, Side};

    use super::*;
    use crate::dense::Part;
    use crate::tiles::Product;

    #[test]
    fn every_size_matches_faer_in_memory_that_is_reused() {
        let mut own = Factorisation::new(SMALL + 3);
        for size in (0..40).rev().chain([64, SMALL + 3, 131]) {
            let a = Mat::from_fn(size, size, |i, j| 1.0 / (1 + i + j) as f64 + 0.1 * f64::from(i == j));
            own.matrix.submatrix_mut(0, 0, size, size).copy_from_triangular_lower(&a);
            own.factor(size).unwrap();
            let lower = Mat::from_fn(size, size, |i, j| if i < j { 0.0 } else { own.lower()[(i, j)] });
            assert!((a.llt(Side::Lower).unwrap().L() - &lower).norm_max() < 1e-13, "{size}");

            let rhs: Vec<f64> = (0..size).map(|i| (i as f64).cos()).collect();
            let mut solved = rhs.clone();
            own.forward(&mut solved);
            own.back(&mut solved);
            assert!((&a * ColRef::from_slice(&solved) - ColRef::from_slice(&rhs)).norm_max() < 1e-12, "{size}");

            own.invert();
            let (mut inverse, mut whole, mut rest) = (padded(size, size), padded(size, size), padded(size, size));
            let (x, shape) = (own.inverse(), [size; 3]);
            Product {
                out: (&mut inverse, Part::Full),
                a: (x, Part::Upper),
                b: (x, Part::Lower),
                transposes: true,
                shape,
                subtracts: false,
            }
            .run();
            whole.submatrix_mut(0, 0, size, size).copy_from(&a);
            (0..size).for_each(|i| rest[(i, i)] = 1.0);
            Product {
                out: (&mut rest, Part::Full),
                a: (&whole, Part::Full),
                b: (&inverse, Part::Full),
                transposes: false,
                shape,
                subtracts: true,
            }
            .run();
            assert!(rest.submatrix(0, 0, size, size).norm_max() < 1e-12, "{size}");
        }
        own.matrix[(0, 0)] = -1.0;
        assert_eq!(own.factor(5), Err(Singular { row: 0 }));
    }
}
