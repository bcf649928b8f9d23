//! Draws from the factor alone, where the only correlated weights are those of one kernel matrix that is eliminated last.
//!
//! A perturbation needs noise whose covariance is the matrix A among the states, and then noise Rε at the multipliers.
//! Every state comes before every multiplier, so the factor begins with that of A, and A's root cancels against the
//! forward solve. Only the multipliers' own rows of that solve are left, and no row of the data needs noise.

use faer::{Mat, MatRef};
use gp_base::linalg::{column, column_mut, multiply_add, solve_lower, solve_lower_transposed};

use super::engine::SparseEngine;
use super::workspace::SparseBackEnd;
use crate::sparsity::Units;

impl SparseEngine {
    /// The number of that matrix's sites, if there is one such.
    pub(super) fn last_matrix(&self) -> Option<usize> {
        let [block] = &self.priors.correlated[..] else { return None };
        let size = block.weights().len();
        let is_alone = matches!(*block.units, Units::Matrices { .. }) && block.units.count() == 1;
        let is_last = self.nodes.multiplier[block.first_weight] as usize + size == self.nodes.count();
        (is_alone && is_last && self.priors.neighboured.is_empty()).then_some(size)
    }
}

/// The multipliers' rows of the unit triangle L: under the matrix's states, and then among themselves.
pub(super) struct LastRows(Mat<f64>);

impl LastRows {
    fn blocks(&self) -> (MatRef<'_, f64>, MatRef<'_, f64>) {
        self.0.split_at_col(self.0.nrows())
    }
}

impl SparseBackEnd<'_> {
    /// Copies those rows, and finds R.
    pub(super) fn prepare_last_matrix(&mut self) {
        self.last_rows = self.engine.last_matrix().map(|size| {
            self.find_roots();
            LastRows(self.factor.last_rows(size, 2 * size))
        });
    }

    /// Turns the multipliers' standard normal ε into their part of a forward solve. The states among the `nodes` must
    /// have been turned into theirs.
    pub(super) fn solve_last_rows(&mut self, nodes: &mut [f64]) {
        let Some((under_states, own)) = self.last_rows.as_ref().map(LastRows::blocks) else { return };
        let (size, first) = (own.nrows(), nodes.len() - own.nrows());
        let ((states, multipliers), scratch) = (nodes.split_at_mut(first), &mut self.scratch.nodes);
        (first - size..first).for_each(|j| scratch[j] = -self.pivots[j] * states[j]);
        let (solved, side) = scratch[first - size..].split_at_mut(size);
        side.fill(0.0);
        let root = MatRef::from_column_major_slice(&self.roots, size, size);
        multiply_add(column_mut(side), 1.0, root, column(multipliers));
        multiply_add(column_mut(side), 1.0, under_states, column(solved));
        solve_lower(own, column_mut(side));
        multipliers.iter_mut().zip(side).zip(&self.pivots[first..]).for_each(|((x, side), pivot)| *x = *side / pivot);
    }

    /// The transpose of that, for a gradient by the `nodes` that has been divided by the pivots. It leaves the one by ε.
    pub(super) fn pull_back_last_rows(&mut self, nodes: &mut [f64]) {
        let Some((under_states, own)) = self.last_rows.as_ref().map(LastRows::blocks) else { return };
        let (size, first) = (own.nrows(), nodes.len() - own.nrows());
        let ((states, multipliers), side) = (nodes.split_at_mut(first), &mut self.scratch.nodes[..size]);
        side.copy_from_slice(multipliers);
        solve_lower_transposed(own, column_mut(side));
        multiply_add(column_mut(&mut states[first - size..]), -1.0, under_states.transpose(), column(side));
        multipliers.fill(0.0);
        let root = MatRef::from_column_major_slice(&self.roots, size, size);
        multiply_add(column_mut(multipliers), 1.0, root.transpose(), column(side));
    }
}
