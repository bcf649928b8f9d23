//! How the nodes' mode depends on the dense weights.
//!
//! In standard coordinates it is y - Yδ, where δ is the dense weights' distance from their anchor and
//! [Y y] = K⁻¹S[G b], for the nodes' gradient b. Eliminating the nodes finds that matrix, and keeping it saves a solve
//! wherever the dense weights move.

use std::ops::Range;

use faer::{MatMut, MatRef};
use gp_base::linalg::{column, column_mut, multiply_add, used_rows};
use gp_base::sparse::Panel;

use super::workspace::{WIDEST_PANEL, in_panels};

/// [Y y], in panels of its columns.
pub(super) struct Dependence {
    panels: Vec<Panel>,
    /// The columns of Y.
    size: usize,
}

impl Dependence {
    /// For so many dense weights.
    pub fn new(size: usize) -> Self {
        Self { panels: (0..=size).step_by(WIDEST_PANEL).map(|_| Panel::default()).collect(), size }
    }

    /// The panel that holds these `columns`.
    pub fn panel(&mut self, columns: &Range<usize>) -> &mut Panel {
        &mut self.panels[columns.start / WIDEST_PANEL]
    }

    /// nodes += `share` · y - Y `change`.
    pub fn add_product(&mut self, share: f64, change: &[f64], nodes: &mut [f64]) {
        in_panels!(self.size + 1, columns => self.add_panel_product(columns, (share, change), nodes));
    }

    fn add_panel_product<const N: usize>(&mut self, columns: Range<usize>, parts: (f64, &[f64]), nodes: &mut [f64]) {
        // A panel's columns beyond y are zero.
        let multiples: [f64; N] = std::array::from_fn(|k| parts.1.get(columns.start + k).map_or(parts.0, |own| -own));
        let transposed = self.transposed::<N>(&columns);
        multiply_add(column_mut(nodes), 1.0, transposed.transpose(), column(&multiples));
    }

    /// The panel of these `columns`, with a column for each node.
    fn transposed<const N: usize>(&mut self, columns: &Range<usize>) -> MatRef<'_, f64> {
        let rows = self.panel(columns).rows::<N>();
        MatRef::from_column_major_slice(rows.as_flattened(), N, rows.len())
    }

    /// dense -= Yᵀ `nodes`.
    pub fn subtract_projection(&mut self, nodes: &[f64], dense: &mut [f64]) {
        in_panels!(self.size + 1, columns => self.subtract_panel_projection(columns, nodes, dense));
    }

    fn subtract_panel_projection<const N: usize>(&mut self, columns: Range<usize>, nodes: &[f64], dense: &mut [f64]) {
        let mut sums = [0.0; N];
        multiply_add(column_mut(&mut sums), 1.0, self.transposed::<N>(&columns), column(nodes));
        dense[columns.start..].iter_mut().zip(sums).for_each(|(dense, sum)| *dense -= sum);
    }

    /// outᵀ -= Y `root`. The rows at the foot of a triangular root are zero, and are skipped.
    pub fn subtract_images(&mut self, root: MatRef<'_, f64>, mut out: MatMut<'_, f64>) {
        let height = used_rows(root);
        for (first, panel) in (0..height).step_by(WIDEST_PANEL).zip(&mut self.panels) {
            let (count, values) = (WIDEST_PANEL.min(height - first), panel.rows::<1>().as_flattened());
            let transposed = MatRef::from_column_major_slice(values, values.len() / out.ncols().max(1), out.ncols());
            multiply_add(out.as_mut(), -1.0, root.subrows(first, count).transpose(), transposed.subrows(0, count));
        }
    }
}
