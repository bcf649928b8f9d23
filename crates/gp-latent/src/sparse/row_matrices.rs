//! A small matrix among the predictors of each row.

use faer::{Mat, Side};

use super::unit_roots::semidefinite_cholesky;
use crate::block::Shape;

/// The matrices among the varying predictors. Entries are stored as the likelihood's curvature is.
#[derive(Debug, Clone)]
pub(crate) struct RowMatrices {
    shape: Shape,
    pub(super) values: Vec<f64>,
}

impl RowMatrices {
    pub fn new(shape: Shape, values: &[f64]) -> Self {
        Self { shape, values: values.to_vec() }
    }

    /// Each matrix, stored by columns, replaced by what `change` makes of it.
    fn map(&self, mut change: impl FnMut(&mut [f64], usize)) -> Self {
        let (shape, size) = (self.shape, self.shape.varying);
        let starts: Vec<usize> = (0..size * size).map(|k| shape.rows_of_pair(k % size, k / size).start).collect();
        let (mut values, mut matrix) = (vec![0.0; self.values.len()], vec![0.0; size * size]);
        for row in 0..shape.rows {
            matrix.iter_mut().zip(&starts).for_each(|(entry, start)| *entry = self.values[start + row]);
            change(&mut matrix, size);
            matrix.iter().zip(&starts).for_each(|(entry, start)| values[start + row] = *entry);
        }
        Self { shape, values }
    }

    /// A root of each matrix, which must be positive semi-definite.
    pub fn roots(&self) -> Self {
        if self.shape.varying == 1 {
            return Self { shape: self.shape, values: self.values.iter().map(|value| value.max(0.0).sqrt()).collect() };
        }
        self.map(|matrix, size| {
            semidefinite_cholesky(matrix, size);
            (0..size).for_each(|j| matrix[j * size..][..j].fill(0.0));
        })
    }

    /// Each matrix with a `function` applied to its eigenvalues.
    pub(super) fn map_eigenvalues(&self, function: impl Fn(f64) -> f64) -> Self {
        self.map(|matrix, size| {
            if let [value] = matrix {
                *value = function(*value);
            } else if let Ok(eigen) =
                Mat::from_fn(size, size, |i, j| matrix[j * size + i]).self_adjoint_eigen(Side::Lower)
            {
                let (vectors, values) = (eigen.U(), eigen.S().column_vector());
                for (k, entry) in matrix.iter_mut().enumerate() {
                    *entry =
                        (0..size).map(|e| vectors[(k % size, e)] * function(values[e]) * vectors[(k / size, e)]).sum();
                }
            }
        })
    }

    /// out += scale · Mx in each row, or Mᵀx if it `is_transposed`.
    pub fn multiply_add(&self, out: &mut [f64], scale: f64, is_transposed: bool, x: &[f64]) {
        let shape = self.shape;
        for (a, b) in (0..shape.varying).flat_map(|a| (0..shape.varying).map(move |b| (a, b))) {
            let entries = &self.values[if is_transposed { shape.rows_of_pair(b, a) } else { shape.rows_of_pair(a, b) }];
            let products = entries.iter().zip(&x[shape.rows_of(b)]);
            out[shape.rows_of(a)].iter_mut().zip(products).for_each(|(out, (entry, x))| *out += scale * entry * x);
        }
    }
}
