//! The numerical factor, and solves with it.

use std::collections::BTreeSet;
use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::{Mat, MatMut, MatRef, Par};

use super::analysis::{Analysis, Supernode};
use crate::linalg::{Singular, multiply, multiply_add};
use crate::simd::vectorized;

/// A supernode with at least so many entries below its diagonal block is applied by a dense product. A smaller one
/// would not repay the call.
const DENSE_ENTRIES: usize = 256;

/// Within a diagonal block, so many columns at a time are applied to the later ones by such a product.
const STRIP: usize = 16;

/// A = LDLᵀ without pivoting, in memory that is reused. A need not be definite, if its order of rows is a stable one.
pub struct Factor<'a> {
    pub(super) analysis: &'a Analysis,
    pub(super) values: Vec<f64>,
    matrix: Vec<f64>,
    memory: MemBuffer,
    /// The rows of a solve that lie below one supernode.
    below: Vec<f64>,
}

impl<'a> Factor<'a> {
    /// Nothing is factored yet.
    pub fn new(analysis: &'a Analysis) -> Self {
        let memory = analysis.symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        Self {
            analysis,
            values: vec![0.0; analysis.factor_length()],
            matrix: vec![0.0; analysis.place_in_matrix.len()],
            memory: MemBuffer::new(memory),
            below: Vec::new(),
        }
    }

    /// Factors the matrix that has these values for its `entries`. It fails at a pivot that is zero or not finite.
    pub fn factor(&mut self, entries: impl Iterator<Item = f64>) -> Result<(), Singular> {
        if self.analysis.updates.is_some() {
            self.values.fill(0.0);
            self.analysis
                .place_in_factor
                .iter()
                .zip(entries)
                .for_each(|(&at, value)| self.values[at as usize] += value);
            return self.eliminate_columns();
        }
        self.analysis.place_in_matrix.iter().zip(entries).for_each(|(&at, value)| self.matrix[at as usize] = value);
        let outcome = self.analysis.symbolic.factorize_numeric_ldlt(
            &mut self.values,
            SparseColMatRef::new(self.analysis.pattern.as_ref(), &self.matrix),
            self.analysis.side,
            Default::default(),
            Par::Seq,
            MemStack::new(&mut self.memory),
            Default::default(),
        );
        outcome.map(drop).map_err(|faer::linalg::solvers::LdltError::ZeroPivot { index }| Singular { row: index })
    }

    /// Factors in place, by subtracting each column's outer product from the later ones. faer would work out again
    /// which those are, and on short columns that takes longer than the arithmetic.
    fn eliminate_columns(&mut self) -> Result<(), Singular> {
        for node in self.analysis.supernodes() {
            let end = node.column(1);
            let (own, later) = self.values[node.offset..].split_at_mut(node.height());
            let (pivot, below) = (own[0], &mut own[1..]);
            if pivot == 0.0 || !pivot.is_finite() {
                return Err(Singular { row: node.first });
            }
            let reciprocal = pivot.recip();
            self.analysis.for_each_update(
                node,
                &mut Vec::new(),
                #[inline(always)]
                |k, offset, places| {
                    let (column, multiplier) = (&mut later[offset - end..], below[k] * reciprocal);
                    places.iter().zip(&below[k..]).for_each(|(&at, entry)| column[at as usize] -= multiplier * entry);
                    below[k] = multiplier;
                },
            );
        }
        Ok(())
    }

    /// The diagonal of D.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        self.analysis.supernodes().flat_map(move |node| (0..node.width).map(move |k| self.values[node.column(k) + k]))
    }

    /// The last `rows` of the last `columns` of L, with its unit diagonal.
    pub fn last_rows(&self, rows: usize, columns: usize) -> Mat<f64> {
        let (size, mut corner) = (self.analysis.size(), Mat::zeros(rows, columns));
        for (j, column) in (size - columns..size).enumerate() {
            let node = self.analysis.supernode(self.analysis.supernode_of[column] as usize);
            let (k, below) = (column - node.first, node.below.iter().map(|&row| row as usize));
            let entries = (column..node.first + node.width).chain(below).zip(&self.values[node.column(k) + k..]);
            for (row, &entry) in entries.filter(|&(row, _)| row + rows >= size) {
                corner[(row + rows - size, j)] = if row == column { 1.0 } else { entry };
            }
        }
        corner
    }

    /// x ← A⁻¹x.
    pub fn solve(&mut self, x: &mut [f64]) {
        self.solve_panel::<1>(x.as_chunks_mut().0);
    }

    /// x ← D⁻¹L⁻¹x, which is the first half of a solve.
    pub fn solve_forward(&mut self, x: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || self.whole_forward::<1>(x.as_chunks_mut().0),
        );
    }

    /// x ← L⁻ᵀx, which is the second half.
    pub fn solve_backward(&mut self, x: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || self.backward::<1>(x.as_chunks_mut().0),
        );
    }

    /// X ← A⁻¹X for `N` columns, which are stored by rows so that one vector instruction serves several.
    pub fn solve_panel<const N: usize>(&mut self, x: &mut [[f64; N]]) {
        vectorized(
            #[inline(always)]
            || {
                self.whole_forward(x);
                self.backward(x);
            },
        );
    }

    /// X ← D⁻¹L⁻¹X.
    #[inline(always)]
    fn whole_forward<const N: usize>(&mut self, x: &mut [[f64; N]]) {
        // Columns may be so short that finding each supernode would take as long as using it.
        let Some((starts, rows)) = self.analysis.columns() else { return self.forward(self.analysis.supernodes(), x) };
        let values = &self.values[..rows.len()];
        for (j, ends) in starts.windows(2).enumerate() {
            let column = ends[0] as usize..ends[1] as usize;
            eliminate_column(j, &rows[column.clone()][1..], &values[column], x);
        }
    }

    /// XᵀA⁻¹X for `N` columns, which are zero but for the sum of some `rows`, each with its number.
    ///
    /// Only the ancestors of those rows are visited. So `x` must be zero, and is left so.
    pub fn inverse_form<const N: usize>(
        &mut self,
        rows: impl Iterator<Item = (usize, [f64; N])>,
        x: &mut [[f64; N]],
    ) -> [[f64; N]; N] {
        let (analysis, mut reached) = (self.analysis, BTreeSet::new());
        for (row, values) in rows {
            subtract(&mut x[row], -1.0, &values);
            let mut next = Some(row);
            while let Some(index) =
                next.map(|row| analysis.supernode_of[row] as usize).filter(|&index| reached.insert(index))
            {
                next = analysis.supernode(index).below.first().map(|&row| row as usize);
            }
        }
        let (supernodes, mut form) = (reached.iter().map(|&index| analysis.supernode(index)), [[0.0; N]; N]);
        vectorized(
            #[inline(always)]
            || {
                self.forward(supernodes.clone(), x);
                for (node, k) in supernodes.flat_map(|node| (0..node.width).map(move |k| (node, k))) {
                    let (solved, pivot) =
                        (std::mem::replace(&mut x[node.first + k], [0.0; N]), self.values[node.column(k) + k]);
                    form.iter_mut().zip(solved).for_each(|(row, own)| subtract(row, -pivot * own, &solved));
                }
            },
        );
        form
    }

    /// X ← D⁻¹L⁻¹X, if X and the result are zero outside these `supernodes`.
    #[inline(always)]
    fn forward<const N: usize>(&mut self, supernodes: impl Iterator<Item = Supernode<'a>>, x: &mut [[f64; N]]) {
        for node in supernodes {
            let values = &self.values[node.offset..node.column(node.width)];
            if node.width == 1 {
                eliminate_column(node.first, node.below, values, x);
                continue;
            }
            let is_dense = node.width * node.below.len() >= DENSE_ENTRIES;
            for strip in strips(node) {
                for (k, column) in strip.clone().zip(values.chunks(node.height()).skip(strip.start)) {
                    let solved = x[node.first + k];
                    for (row, &entry) in x[node.first + k + 1..].iter_mut().zip(&column[k + 1..strip.end]) {
                        subtract(row, entry, &solved);
                    }
                    for (&row, &entry) in node.below.iter().zip(&column[node.width..]).take_while(|_| !is_dense) {
                        subtract(&mut x[row as usize], entry, &solved);
                    }
                }
                if strip.end < node.width {
                    let (solved, later) = x[node.first..][strip.start..node.width].split_at_mut(strip.len());
                    let block = block_under(strip, node, values);
                    multiply_add(transposed(later), -1.0, transposed(solved).as_ref(), block.transpose());
                }
            }
            if is_dense {
                self.below.resize(N * node.below.len(), 0.0);
                let solved = transposed(&mut x[node.first..][..node.width]);
                multiply(
                    transposed::<N>(self.below.as_chunks_mut().0),
                    solved.as_ref(),
                    block_below(node, values).transpose(),
                );
                for (&row, product) in node.below.iter().zip(self.below.as_chunks().0) {
                    subtract(&mut x[row as usize], 1.0, product);
                }
            }
            (0..node.width).for_each(|k| divide(&mut x[node.first + k], values[k * (node.height() + 1)]));
        }
    }

    /// X ← L⁻ᵀX.
    #[inline(always)]
    fn backward<const N: usize>(&mut self, x: &mut [[f64; N]]) {
        if let Some((starts, rows)) = self.analysis.columns() {
            let values = &self.values[..rows.len()];
            for (j, ends) in starts.windows(2).enumerate().rev() {
                let below = ends[0] as usize + 1..ends[1] as usize;
                substitute_column(j, &rows[below.clone()], &values[below], x);
            }
            return;
        }
        for node in self.analysis.supernodes().rev() {
            let values = &self.values[node.offset..node.column(node.width)];
            if node.width == 1 {
                substitute_column(node.first, node.below, &values[1..], x);
                continue;
            }
            let is_dense = node.width * node.below.len() >= DENSE_ENTRIES;
            if is_dense {
                self.below.clear();
                node.below.iter().for_each(|&row| self.below.extend(x[row as usize]));
                let known = transposed::<N>(self.below.as_chunks_mut().0);
                multiply_add(
                    transposed(&mut x[node.first..][..node.width]),
                    -1.0,
                    known.as_ref(),
                    block_below(node, values),
                );
            }
            for strip in strips(node).rev() {
                if strip.end < node.width {
                    let (own, known) = x[node.first..][strip.start..node.width].split_at_mut(strip.len());
                    let block = block_under(strip.clone(), node, values);
                    multiply_add(transposed(own), -1.0, transposed(known).as_ref(), block);
                }
                for k in strip.clone().rev() {
                    let (column, mut solved) = (&values[k * node.height()..][..node.height()], x[node.first + k]);
                    for (row, &entry) in x[node.first + k + 1..].iter().zip(&column[k + 1..strip.end]) {
                        subtract(&mut solved, entry, row);
                    }
                    for (&row, &entry) in node.below.iter().zip(&column[node.width..]).take_while(|_| !is_dense) {
                        subtract(&mut solved, entry, &x[row as usize]);
                    }
                    x[node.first + k] = solved;
                }
            }
        }
    }
}

/// The forward step for column `j`, whose `values` are its pivot and then its entries in the rows `below`.
#[inline(always)]
fn eliminate_column<const N: usize>(j: usize, below: &[u32], values: &[f64], x: &mut [[f64; N]]) {
    let solved = x[j];
    for (&row, &entry) in below.iter().zip(&values[1..]) {
        subtract(&mut x[row as usize], entry, &solved);
    }
    divide(&mut x[j], values[0]);
}

/// The backward step for column `j`, which has these `entries` in the rows `below`. The nearest row was solved last, so
/// it is taken last, and the others need not wait for it.
#[inline(always)]
fn substitute_column<const N: usize>(j: usize, below: &[u32], entries: &[f64], x: &mut [[f64; N]]) {
    let mut solved = x[j];
    for (&row, &entry) in below.iter().zip(entries).rev() {
        subtract(&mut solved, entry, &x[row as usize]);
    }
    x[j] = solved;
}

/// A supernode's columns, in runs whose own triangles are solved entry by entry.
#[inline(always)]
fn strips(node: Supernode<'_>) -> impl DoubleEndedIterator<Item = Range<usize>> {
    (0..node.width).step_by(STRIP).map(move |first| first..node.width.min(first + STRIP))
}

/// The rows of a supernode's diagonal block that lie under one `strip`.
fn block_under<'a>(strip: Range<usize>, node: Supernode<'_>, values: &'a [f64]) -> MatRef<'a, f64> {
    let whole = MatRef::from_column_major_slice(values, node.height(), node.width);
    whole.submatrix(strip.end, strip.start, node.width - strip.end, strip.len())
}

fn block_below<'a>(node: Supernode<'_>, values: &'a [f64]) -> MatRef<'a, f64> {
    MatRef::from_column_major_slice(values, node.height(), node.width).subrows(node.width, node.below.len())
}

/// Some rows of a panel, as the columns of a matrix.
fn transposed<const N: usize>(rows: &mut [[f64; N]]) -> MatMut<'_, f64> {
    let count = rows.len();
    MatMut::from_column_major_slice_mut(rows.as_flattened_mut(), N, count)
}

#[inline(always)]
fn divide<const N: usize>(row: &mut [f64; N], pivot: f64) {
    let reciprocal = pivot.recip();
    row.iter_mut().for_each(|entry| *entry *= reciprocal);
}

#[inline(always)]
fn subtract<const N: usize>(from: &mut [f64; N], scale: f64, row: &[f64; N]) {
    for lane in 0..N {
        from[lane] = (-scale).mul_add(row[lane], from[lane]);
    }
}
