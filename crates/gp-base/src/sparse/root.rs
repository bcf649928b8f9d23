//! The pattern of a sparse lower triangular matrix R, and products with it.

use std::ops::Range;

use pulp::Simd;

use super::rows::{add_multiple, add_products, with_registers};
use crate::simd::short_dot;

/// The entries of R by columns. Each column has its diagonal entry, and then the others from the *near* ones to the far
/// ones, which are expected to be small.
#[derive(Debug)]
pub struct RootPattern {
    starts: Vec<usize>,
    pub(super) rows: Vec<u32>,
    pub(super) most_near: usize,
}

impl RootPattern {
    /// No columns yet. Up to so many entries of each will count as near.
    pub fn new(most_near: usize) -> Self {
        Self { starts: vec![0], rows: Vec::new(), most_near }
    }

    /// Adds a column with these `rows`, of which the first is its own.
    pub fn push_column(&mut self, rows: impl Iterator<Item = u32>) {
        self.rows.extend(rows);
        self.starts.push(self.rows.len());
    }

    /// The number of columns.
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of entries.
    pub fn entry_count(&self) -> usize {
        self.rows.len()
    }

    /// Where column `j` is among the entries.
    #[inline(always)]
    pub fn column(&self, j: usize) -> Range<usize> {
        self.starts[j]..self.starts[j + 1]
    }

    /// The same without its diagonal entry.
    #[inline(always)]
    pub(super) fn below(&self, j: usize) -> Range<usize> {
        self.starts[j] + 1..self.starts[j + 1]
    }

    /// The same for its near entries alone.
    #[inline(always)]
    pub(super) fn near(&self, j: usize) -> Range<usize> {
        self.nearest(j, self.most_near)
    }

    /// The same for so many of the nearest.
    #[inline(always)]
    pub(super) fn nearest(&self, j: usize, count: usize) -> Range<usize> {
        self.starts[j] + 1..self.starts[j + 1].min(self.starts[j] + 1 + count)
    }

    /// Σ value · x(row) over some `entries`, in four strands that need not wait for each other.
    #[inline(always)]
    pub(super) fn gather<S: Simd, const N: usize>(
        &self,
        simd: S,
        entries: Range<usize>,
        values: &[f64],
        x: &[[f64; N]],
    ) -> [f64; N] {
        let ((rows, last_rows), (values, last_values)) =
            (self.rows[entries.clone()].as_chunks::<4>(), values[entries].as_chunks::<4>());
        let [mut a, mut b, mut c, mut d] = [[0.0; N]; 4];
        for (rows, values) in rows.iter().zip(values) {
            add_multiple(simd, &mut a, values[0], &x[rows[0] as usize]);
            add_multiple(simd, &mut b, values[1], &x[rows[1] as usize]);
            add_multiple(simd, &mut c, values[2], &x[rows[2] as usize]);
            add_multiple(simd, &mut d, values[3], &x[rows[3] as usize]);
        }
        for (&row, &value) in last_rows.iter().zip(last_values) {
            add_multiple(simd, &mut a, value, &x[row as usize]);
        }
        add_multiple(simd, &mut a, 1.0, &b);
        add_multiple(simd, &mut c, 1.0, &d);
        add_multiple(simd, &mut a, 1.0, &c);
        a
    }

    /// x(row) -= value · `own` for some `entries`.
    #[inline(always)]
    pub(super) fn scatter<S: Simd, const N: usize>(
        &self,
        simd: S,
        entries: Range<usize>,
        values: &[f64],
        own: [f64; N],
        x: &mut [[f64; N]],
    ) {
        for (&row, &value) in self.rows[entries.clone()].iter().zip(&values[entries]) {
            add_multiple(simd, &mut x[row as usize], -value, &own);
        }
    }

    /// out = Rᵀx, for the R that has these `values`.
    pub fn multiply_transposed<const N: usize>(&self, values: &[f64], x: &[[f64; N]], out: &mut [[f64; N]]) {
        with_registers!(simd => for (j, out) in out.iter_mut().enumerate() {
            *out = self.gather(simd, self.column(j), values, x);
        });
    }

    /// out -= RRᵀx. Returns the squared norm of each column of Rᵀx.
    pub fn subtract_product<const N: usize>(&self, values: &[f64], x: &[[f64; N]], out: &mut [[f64; N]]) -> [f64; N] {
        with_registers!(simd => {
            let mut squares = [0.0; N];
            for j in 0..self.size() {
                let half = self.gather(simd, self.column(j), values, x);
                self.scatter(simd, self.column(j), values, half, out);
                add_products(simd, &mut squares, &half, &half);
            }
            squares
        })
    }

    /// Adds `scale` · BAᵀR to `out` at the entries of R.
    pub fn add_outer_product<const N: usize>(
        &self,
        values: &[f64],
        scale: f64,
        [a, b]: [&[[f64; N]]; 2],
        out: &mut [f64],
    ) {
        with_registers!(simd => for j in 0..self.size() {
            let half = self.gather(simd, self.column(j), values, a);
            for (out, &row) in out[self.column(j)].iter_mut().zip(&self.rows[self.column(j)]) {
                *out += scale * short_dot(&half, &b[row as usize]);
            }
        });
    }
}
