//! faer's in-place routines, on one thread and without allocation.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::BlockStructure;
use faer::linalg::{matmul, triangular_inverse, triangular_solve};
use faer::{Accum, Col, ColRef, Mat, MatMut, MatRef, Par};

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

    /// Replaces the lower triangle of A by L, where A = LLᵀ.
    pub fn factor(&mut self, matrix: MatMut<'_, f64>) -> Result<(), Singular> {
        match cholesky_in_place(matrix, Default::default(), Par::Seq, MemStack::new(&mut self.0), Default::default()) {
            Ok(_) => Ok(()),
            Err(LltError::NonPositivePivot { index }) => Err(Singular { row: index }),
        }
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

/// A slice as a matrix of one column.
pub fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

/// A mutable slice as a matrix of one column.
pub fn column_mut(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

/// Σ aᵢ².
pub fn squared_norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// out = ab.
pub fn multiply(out: MatMut<'_, f64>, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    matmul::matmul(out, Accum::Replace, a, b, 1.0, Par::Seq);
}

/// out += scale · ab.
pub fn multiply_add(out: MatMut<'_, f64>, scale: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    matmul::matmul(out, Accum::Add, a, b, scale, Par::Seq);
}

/// The lower triangle of out += scale · aaᵀ.
pub fn add_outer_lower(out: MatMut<'_, f64>, scale: f64, a: MatRef<'_, f64>) {
    multiply_add_lower(out, scale, a, a.transpose());
}

/// The lower triangle of out += scale · ab.
pub fn multiply_add_lower(out: MatMut<'_, f64>, scale: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    let full = BlockStructure::Rectangular;
    matmul::triangular::matmul(out, BlockStructure::TriangularLower, Accum::Add, a, full, b, full, scale, Par::Seq);
}

/// The part of a matrix that a product reads or writes.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub enum Part {
    Full,
    Lower,
    Upper,
}

impl Part {
    pub(crate) fn transposed(self) -> Self {
        match self {
            Self::Full => Self::Full,
            Self::Lower => Self::Upper,
            Self::Upper => Self::Lower,
        }
    }
}

/// out = ab, on the stated part of each.
pub fn multiply_parts(out: (MatMut<'_, f64>, Part), a: (MatRef<'_, f64>, Part), b: (MatRef<'_, f64>, Part)) {
    combine_parts(out, false, a, b);
}

/// The same, or out -= ab if it `subtracts`.
pub(crate) fn combine_parts(
    out: (MatMut<'_, f64>, Part),
    subtracts: bool,
    a: (MatRef<'_, f64>, Part),
    b: (MatRef<'_, f64>, Part),
) {
    let (accumulation, scale) = if subtracts { (Accum::Add, -1.0) } else { (Accum::Replace, 1.0) };
    let of = |part| match part {
        Part::Full => BlockStructure::Rectangular,
        Part::Lower => BlockStructure::TriangularLower,
        Part::Upper => BlockStructure::TriangularUpper,
    };
    matmul::triangular::matmul(out.0, of(out.1), accumulation, a.0, of(a.1), b.0, of(b.1), scale, Par::Seq);
}

/// rhs ← L⁻¹ rhs.
pub fn solve_lower(lower: MatRef<'_, f64>, rhs: MatMut<'_, f64>) {
    triangular_solve::solve_lower_triangular_in_place(lower, rhs, Par::Seq);
}

/// rhs ← L⁻ᵀ rhs.
pub fn solve_lower_transposed(lower: MatRef<'_, f64>, rhs: MatMut<'_, f64>) {
    triangular_solve::solve_upper_triangular_in_place(lower.transpose(), rhs, Par::Seq);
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

/// Writes the lower triangle of L⁻¹.
pub fn invert_lower(out: MatMut<'_, f64>, lower: MatRef<'_, f64>) {
    triangular_inverse::invert_lower_triangular(out, lower, Par::Seq);
}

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
