//! Cholesky factors of the covariances of single units, which may be singular. All matrices are stored by columns.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{Factorisation, Part, multiply_parts, solve_lower_transposed};

/// Most units have two or three rows, where a call would cost more than the arithmetic. From this size on it does not.
const LARGE: usize = 16;

/// Replaces the lower triangle of a `matrix` by its Cholesky factor. A column whose pivot is not positive becomes zero.
pub fn semidefinite_cholesky(matrix: &mut [f64], size: usize) {
    for j in 0..size {
        let (done, later) = matrix.split_at_mut((j + 1) * size);
        let column = &mut done[j * size + j..];
        let scale = if column[0] > 0.0 { column[0].sqrt().recip() } else { 0.0 };
        column.iter_mut().for_each(|entry| *entry *= scale);
        for (k, other) in (j + 1..size).zip(later.chunks_mut(size)) {
            other[k..].iter_mut().zip(&column[k - j..]).for_each(|(entry, own)| *entry -= own * column[k - j]);
        }
    }
}

/// Writes that `root` of the matrix of this `size` which a `covariance` holds, and spoils the matrix.
pub(super) fn write_root(covariance: &mut Factorisation, root: &mut [f64], size: usize) {
    let copy = |from: &Mat<f64>, to: &mut [f64]| {
        to.chunks_mut(size).zip(0..).for_each(|(column, j)| column.copy_from_slice(&from.col_as_slice(j)[..size]));
    };
    copy(&covariance.matrix, root);
    if size >= LARGE && covariance.factor(size).is_ok() {
        copy(&covariance.matrix, root);
    } else {
        semidefinite_cholesky(root, size);
    }
}

/// M ← (R⁻ᵀM)ᵀ for the lower triangular `root`, skipping its zero columns.
pub(super) fn solve_and_transpose(root: &[f64], matrix: &mut [f64], size: usize) {
    if size >= LARGE && (0..size).all(|i| root[i * size + i] > 0.0) {
        let root = MatRef::from_column_major_slice(&root[..size * size], size, size);
        solve_lower_transposed(root, MatMut::from_column_major_slice_mut(&mut matrix[..size * size], size, size));
    } else {
        for column in matrix.chunks_mut(size) {
            for i in (0..size).rev() {
                let of_root = &root[i * size + i..(i + 1) * size];
                let known: f64 = of_root[1..].iter().zip(&column[i + 1..]).map(|(a, b)| a * b).sum();
                column[i] = if of_root[0] > 0.0 { (column[i] - known) / of_root[0] } else { 0.0 };
            }
        }
    }
    (0..size).for_each(|j| (0..j).for_each(|i| matrix.swap(j * size + i, i * size + j)));
}

/// The reverse-mode rule for a Cholesky factor R: the gradient by the covariance is R⁻ᵀSR⁻¹/2, for the symmetric S whose
/// lower triangle is that of Rᵀ times the gradient `by_root`, which is spoilt.
pub(super) fn pull_back_root(root: &[f64], by_root: &mut [f64], by_covariance: &mut Mat<f64>, size: usize) {
    if size >= LARGE {
        let [root, by_root] =
            [root, by_root].map(|own| MatRef::from_column_major_slice(&own[..size * size], size, size));
        let out = (by_covariance.submatrix_mut(0, 0, size, size), Part::Lower);
        multiply_parts(out, (root.transpose(), Part::Upper), (by_root, Part::Lower));
    }
    for j in 0..size {
        for i in j..size {
            let by_sum = || (i..size).map(|k| root[i * size + k] * by_root[j * size + k]).sum();
            let entry = if size >= LARGE { by_covariance[(i, j)] } else { by_sum() };
            (by_root[j * size + i], by_root[i * size + j]) = (entry, entry);
        }
    }
    (0..2).for_each(|_| solve_and_transpose(root, by_root, size));
    (0..size).for_each(|j| (j..size).for_each(|i| by_covariance[(i, j)] = 0.5 * by_root[j * size + i]));
}
