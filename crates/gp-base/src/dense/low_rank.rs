//! Matrices that may not have full rank.

use faer::{Col, ColRef, Mat, MatRef};

/// R with RRᵀ equal to a positive semi-definite matrix up to rounding, by Cholesky's method with
/// pivoting. It stops at the numerical rank, where faer's would go on into the rounding errors.
pub fn semidefinite_root(matrix: MatRef<'_, f64>) -> Mat<f64> {
    let size = matrix.nrows();
    let mut left: Vec<f64> = matrix.diagonal().column_vector().iter().copied().collect();
    let floor = left.iter().fold(0.0, |floor: f64, &variance| floor.max(4.0 * f64::EPSILON * variance));
    let (mut root, mut errors) = (Vec::<f64>::new(), 0.0_f64);
    for rank in 0..size {
        let Some((pivot, &largest)) = left.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1)) else { break };
        // The most negative variance shows how large the errors in the matrix itself are.
        errors = left.iter().fold(errors, |errors, variance| errors.max(-variance));
        if largest <= floor.max(10.0 * errors) {
            break;
        }
        let earlier = MatRef::from_column_major_slice(&root, size, rank);
        let next = (matrix.col(pivot) - earlier * earlier.row(pivot).transpose()) / largest.sqrt();
        next.iter().zip(&mut left).for_each(|(entry, left)| *left -= entry * entry);
        left[pivot] = 0.0;
        root.extend(next.iter());
    }
    MatRef::from_column_major_slice(&root, size, root.len().checked_div(size).unwrap_or(0)).to_owned()
}

/// Coefficients with which the `columns` give `y` to within rounding, if there are any.
pub fn exact_combination(columns: MatRef<'_, f64>, y: ColRef<'_, f64>) -> Option<Col<f64>> {
    let inverse = (y.nrows() > 0).then(|| columns.thin_svd().ok())??.pseudoinverse();
    let first = &inverse * y;
    let coefficients = &inverse * (y - columns * &first) + first;
    ((y - columns * &coefficients).norm_max() <= 64.0 * f64::EPSILON * y.norm_max()).then_some(coefficients)
}
