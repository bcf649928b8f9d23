//! The numerical factor, and solves with it.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::{Par, Side};

use super::analysis::Analysis;
use crate::linalg::Singular;
use crate::simd::vectorized;

/// A = LDLᵀ without pivoting, in memory that is reused. A need not be definite, if its order of rows is a stable one.
pub struct Factor<'a> {
    pub(super) analysis: &'a Analysis,
    pub(super) values: Vec<f64>,
    matrix: Vec<f64>,
    memory: MemBuffer,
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
        }
    }

    /// Factors the matrix that has these values for its `entries`. It fails at a pivot that is zero or not finite.
    pub fn factor(&mut self, entries: impl Iterator<Item = f64>) -> Result<(), Singular> {
        self.analysis.place_in_matrix.iter().zip(entries).for_each(|(&at, value)| self.matrix[at as usize] = value);
        let outcome = self.analysis.symbolic.factorize_numeric_ldlt(
            &mut self.values,
            SparseColMatRef::new(self.analysis.pattern.as_ref(), &self.matrix),
            Side::Upper,
            Default::default(),
            Par::Seq,
            MemStack::new(&mut self.memory),
            Default::default(),
        );
        outcome.map(drop).map_err(|faer::linalg::solvers::LdltError::ZeroPivot { index }| Singular { row: index })
    }

    /// The diagonal of D.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        let supernodes = (0..self.analysis.supernode_count()).map(|index| self.analysis.supernode(index));
        supernodes.flat_map(move |node| (0..node.width).map(move |k| self.values[node.column(k) + k]))
    }

    /// x ← A⁻¹x.
    pub fn solve(&self, x: &mut [f64]) {
        self.solve_panel::<1>(x.as_chunks_mut().0);
    }

    /// X ← A⁻¹X for `N` columns, which are stored by rows so that one vector instruction serves several.
    pub fn solve_panel<const N: usize>(&self, x: &mut [[f64; N]]) {
        vectorized(
            #[inline(always)]
            || {
                self.forward(x);
                self.backward(x);
            },
        );
    }

    /// X ← D⁻¹L⁻¹X.
    #[inline(always)]
    fn forward<const N: usize>(&self, x: &mut [[f64; N]]) {
        for index in 0..self.analysis.supernode_count() {
            let node = self.analysis.supernode(index);
            for k in 0..node.width {
                let (within, below) = self.values[node.column(k)..][..node.height()].split_at(node.width);
                let solved = x[node.first + k];
                for (row, &entry) in x[node.first + k + 1..].iter_mut().zip(&within[k + 1..]) {
                    subtract(row, entry, &solved);
                }
                for (&row, &entry) in node.below.iter().zip(below) {
                    subtract(&mut x[row as usize], entry, &solved);
                }
                let reciprocal = within[k].recip();
                for lane in 0..N {
                    x[node.first + k][lane] = solved[lane] * reciprocal;
                }
            }
        }
    }

    /// X ← L⁻ᵀX.
    #[inline(always)]
    fn backward<const N: usize>(&self, x: &mut [[f64; N]]) {
        for index in (0..self.analysis.supernode_count()).rev() {
            let node = self.analysis.supernode(index);
            for k in (0..node.width).rev() {
                let (within, below) = self.values[node.column(k)..][..node.height()].split_at(node.width);
                let mut solved = x[node.first + k];
                for (row, &entry) in x[node.first + k + 1..].iter().zip(&within[k + 1..]) {
                    subtract(&mut solved, entry, row);
                }
                for (&row, &entry) in node.below.iter().zip(below) {
                    subtract(&mut solved, entry, &x[row as usize]);
                }
                x[node.first + k] = solved;
            }
        }
    }
}

#[inline(always)]
fn subtract<const N: usize>(from: &mut [f64; N], scale: f64, row: &[f64; N]) {
    for lane in 0..N {
        from[lane] -= scale * row[lane];
    }
}
