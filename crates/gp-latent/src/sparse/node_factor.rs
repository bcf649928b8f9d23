//! The factor K = LDLᵀ among the nodes, which is exact or else incomplete.

use std::sync::Arc;

use faer::Mat;
use gp_base::linalg::Singular;
use gp_base::sparse::{Analysis, Care, Factor, IncompleteFactor, RootPattern, SelectedInverse};

/// What the factors of one model share.
pub(super) enum Elimination {
    Exact(Box<Analysis>),
    /// The nodes are the sites of one block of nearest neighbours, whose prior has a root with this pattern.
    Incomplete(Arc<RootPattern>),
}

pub(super) enum NodeFactor<'a> {
    Exact(Factor<'a>, SelectedInverse),
    /// The entries are then only the likelihood's, one for each node. The prior's root Wᵀ is written to the factor, and
    /// the vector stands in for the inverse Z at the prior's entries: it holds ZWᵀ at those of Wᵀ.
    Incomplete(IncompleteFactor<'a>, Vec<f64>),
}

impl<'a> NodeFactor<'a> {
    pub fn new(elimination: &'a Elimination) -> Self {
        match elimination {
            Elimination::Exact(analysis) => Self::Exact(Factor::new(analysis), SelectedInverse::default()),
            Elimination::Incomplete(pattern) => Self::Incomplete(IncompleteFactor::new(pattern), Vec::new()),
        }
    }

    /// Factors the matrix that has these values for its `entries`. Only an incomplete factor heeds the `care`.
    pub fn factor(&mut self, entries: impl Iterator<Item = f64>, care: Care) -> Result<(), Singular> {
        match self {
            Self::Exact(factor, _) => factor.factor(entries),
            Self::Incomplete(factor, _) => factor.factor(entries, care),
        }
    }

    /// Replaces the `pivots` by the diagonal of D.
    pub fn write_pivots(&self, pivots: &mut Vec<f64>) {
        pivots.clear();
        match self {
            Self::Exact(factor, _) => factor.pivots().for_each(|pivot| pivots.push(pivot)),
            Self::Incomplete(factor, _) => pivots.extend(factor.pivots()),
        }
    }

    /// The last `rows` of the last `columns` of an exact factor's L. An incomplete one has no multipliers to need them.
    pub fn last_rows(&self, rows: usize, columns: usize) -> Mat<f64> {
        if let Self::Exact(factor, _) = self { factor.last_rows(rows, columns) } else { Mat::new() }
    }

    /// x ← K⁻¹x.
    pub fn solve(&mut self, x: &mut [f64], care: Care) {
        self.solve_panel::<1>(x.as_chunks_mut().0, care);
    }

    /// The same for `N` columns. Even an incomplete factor solves with K itself.
    pub fn solve_panel<const N: usize>(&mut self, x: &mut [[f64; N]], care: Care) {
        match self {
            Self::Exact(factor, _) => factor.solve_panel(x),
            Self::Incomplete(factor, _) => factor.solve_panel(x, care),
        }
    }

    /// x ← D⁻¹L⁻¹x.
    pub fn solve_forward(&mut self, x: &mut [f64]) {
        match self {
            Self::Exact(factor, _) => factor.solve_forward(x),
            Self::Incomplete(factor, _) => factor.forward::<1>(x.as_chunks_mut().0),
        }
    }

    /// x ← L⁻ᵀx.
    pub fn solve_backward(&mut self, x: &mut [f64]) {
        match self {
            Self::Exact(factor, _) => factor.solve_backward(x),
            Self::Incomplete(factor, _) => factor.backward::<1>(x.as_chunks_mut().0),
        }
    }

    /// Xᵀ(LDLᵀ)⁻¹X, where X is the sum of some `rows`. The scratch `x` must be zero, and is left so.
    pub fn inverse_form<const N: usize>(
        &mut self,
        rows: impl Iterator<Item = (usize, [f64; N])>,
        x: &mut [[f64; N]],
    ) -> [[f64; N]; N] {
        match self {
            Self::Exact(factor, _) => factor.inverse_form(rows, x),
            Self::Incomplete(factor, _) => factor.inverse_form(rows, x),
        }
    }

    /// Writes the inverse at each of the `entries`.
    pub fn invert(&mut self, entries: &mut [f64]) {
        match self {
            Self::Exact(factor, selected) => selected.compute(factor, entries),
            Self::Incomplete(factor, by_root) => {
                by_root.resize(factor.root.len(), 0.0);
                factor.differentiate(entries, by_root);
            }
        }
    }

    /// Adds `scale` · BAᵀ to what an incomplete factor keeps in place of the inverse, if it has been inverted.
    pub fn add_outer_product<const N: usize>(&mut self, scale: f64, both: [&[[f64; N]]; 2]) {
        if let Self::Incomplete(factor, by_root) = self
            && !by_root.is_empty()
        {
            factor.pattern().add_outer_product(&factor.root, scale, both, by_root);
        }
    }
}
