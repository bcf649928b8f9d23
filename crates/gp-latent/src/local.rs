//! Columns in which each row has one run of entries.

use faer::{MatMut, MatRef};

/// A sparse matrix by rows. The runs of two rows that start at the same column have the same length, or one is empty.
#[derive(Debug, Clone)]
pub struct LocalColumns {
    pub(crate) firsts: Vec<usize>,
    /// Where each row's entries start, and then their number.
    starts: Vec<usize>,
    values: Vec<f64>,
}

impl Default for LocalColumns {
    fn default() -> Self {
        Self { firsts: Vec::new(), starts: vec![0], values: Vec::new() }
    }
}

impl LocalColumns {
    /// From each row's first column, and the same number of `values` for one row after another.
    pub fn uniform(firsts: Vec<usize>, values: Vec<f64>) -> Self {
        let width = values.len() / firsts.len().max(1);
        Self { starts: (0..=firsts.len()).map(|row| row * width).collect(), firsts, values }
    }

    /// Adds a row with these `values` from the `first` column on.
    pub fn push(&mut self, first: usize, values: impl IntoIterator<Item = f64>) {
        self.firsts.push(first);
        self.values.extend(values);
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

    /// out += scale · Φ weights.
    pub fn multiply_add(&self, mut out: MatMut<'_, f64>, scale: f64, weights: MatRef<'_, f64>) {
        for column in 0..out.ncols() {
            for (row, (first, values)) in self.rows().enumerate() {
                let product = values.iter().zip(first..).map(|(value, j)| value * weights[(j, column)]);
                out[(row, column)] += scale * product.sum::<f64>();
            }
        }
    }
}
