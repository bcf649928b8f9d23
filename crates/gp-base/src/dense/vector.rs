//! Slices as vectors.

use faer::{MatMut, MatRef};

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
    crate::simd::dot(values, values)
}
