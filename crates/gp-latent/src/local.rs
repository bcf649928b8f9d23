//! Columns in which each row has one run of entries.

use faer::{MatMut, MatRef};
use gp_base::simd::{dot, vectorized};

/// A sparse matrix by rows. The runs of two rows that start at the same column have the same length, or one is empty.
#[derive(Debug, Clone)]
pub struct LocalColumns {
    pub(crate) firsts: Vec<usize>,
    /// Where each row's entries start, and then their number.
    starts: Vec<usize>,
    values: Vec<f64>,
    /// Whether every row has exactly one entry, as for a group's effects.
    is_single: bool,
    /// Whether each row's entry is then known to be in the column after the last row's, as in a sorted series.
    is_diagonal: bool,
}

impl Default for LocalColumns {
    fn default() -> Self {
        Self { firsts: Vec::new(), starts: vec![0], values: Vec::new(), is_single: true, is_diagonal: false }
    }
}

impl LocalColumns {
    /// From each row's first column, and the same number of `values` for one row after another.
    pub fn uniform(firsts: Vec<usize>, values: Vec<f64>) -> Self {
        let width = values.len() / firsts.len().max(1);
        let starts = (0..=firsts.len()).map(|row| row * width).collect();
        Self { starts, firsts, values, is_single: width == 1, is_diagonal: false }
    }

    /// The same with each row's first column replaced by its `number`.
    pub(crate) fn renumbered(mut self, number: impl Fn(usize) -> usize) -> Self {
        self.firsts.iter_mut().for_each(|first| *first = number(*first));
        self.is_diagonal = self.is_single && !self.firsts.is_empty() && self.firsts.is_sorted_by(|a, b| a + 1 == *b);
        self
    }

    /// Adds a row with these `values` from the `first` column on.
    pub fn push(&mut self, first: usize, values: impl IntoIterator<Item = f64>) {
        self.firsts.push(first);
        self.values.extend(values);
        self.is_diagonal = false;
        self.is_single &= self.values.len() == self.firsts.len();
        self.starts.push(self.values.len());
    }

    /// A row's first column, and its entries from there on.
    #[inline(always)]
    pub fn row(&self, row: usize) -> (usize, &[f64]) {
        (self.firsts[row], &self.values[self.starts[row]..self.starts[row + 1]])
    }

    /// The same, to be changed.
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values[self.starts[row]..self.starts[row + 1]]
    }

    /// Every row in turn.
    #[inline(always)]
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (usize, &[f64])> {
        (0..self.firsts.len()).map(|row| self.row(row))
    }

    /// Adds `scale` Φ `weights` to `out`, for the rows from the `first` on.
    pub(crate) fn add_product(&self, first: usize, scale: f64, weights: &[f64], out: &mut [f64]) {
        if self.is_diagonal {
            let entries = self.values[first..].iter().zip(&weights[self.firsts[0] + first..]);
            return out.iter_mut().zip(entries).for_each(|(out, (value, weight))| *out += scale * value * weight);
        }
        if self.is_single {
            let entries = self.firsts[first..].iter().zip(&self.values[first..]);
            return out.iter_mut().zip(entries).for_each(|(out, (&j, value))| *out += scale * value * weights[j]);
        }
        vectorized(
            #[inline(always)]
            || {
                for (out, (j, values)) in out.iter_mut().zip((first..).map(|row| self.row(row))) {
                    *out += scale * dot(values, &weights[j..][..values.len()]);
                }
            },
        );
    }

    /// Adds Φᵀ `by_row` to `out`.
    pub(crate) fn add_projection(&self, by_row: &[f64], out: &mut [f64]) {
        if self.is_diagonal {
            let entries = self.values.iter().zip(by_row);
            return out[self.firsts[0]..]
                .iter_mut()
                .zip(entries)
                .for_each(|(out, (value, by_row))| *out += value * by_row);
        }
        if self.is_single {
            // Neighbouring rows often share their column, and each would wait for the sum before it. So the four
            // quarters of the rows take turns.
            let (count, quarter) = (by_row.len(), by_row.len() / 4);
            let (firsts, values) = (&self.firsts[..count], &self.values[..count]);
            let mut add = |row: usize| out[firsts[row]] += values[row] * by_row[row];
            (0..quarter).for_each(|row| (0..4).for_each(|part| add(part * quarter + row)));
            return (4 * quarter..count).for_each(add);
        }
        vectorized(
            #[inline(always)]
            || {
                for ((j, values), by_row) in self.rows().zip(by_row) {
                    out[j..][..values.len()].iter_mut().zip(values).for_each(|(out, value)| *out += by_row * value);
                }
            },
        );
    }

    /// out += scale · Φ weights.
    pub fn multiply_add(&self, mut out: MatMut<'_, f64>, scale: f64, weights: MatRef<'_, f64>) {
        if let (Some(out), Some(weights)) = (out.as_mut().try_as_col_major_mut(), weights.try_as_col_major()) {
            for (out, weights) in out.col_iter_mut().zip(weights.col_iter()) {
                self.add_product(0, scale, weights.as_slice(), out.as_slice_mut());
            }
        } else {
            let mut copy = out.to_owned();
            self.multiply_add(copy.as_mut(), scale, weights.to_owned().as_ref());
            out.copy_from(copy);
        }
    }
}
