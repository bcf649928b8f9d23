//! A rough factorisation at parameters near those of an earlier, full one, which is all that a sampler's coordinates need.
//!
//! With an incomplete factor, most of the work is in solving for the nodes' dependence [Y y] on the dense weights. But
//! that changes little across a posterior, so the earlier one is kept. With the nodes held to y - Yδ, the log posterior
//! is a quadratic in δ that has two parts. The likelihood's part only scales with its precision, and the prior's part
//! takes one product with its root. The nodes then take one step from there towards their mode.

use faer::Mat;
use gp_base::linalg::{Singular, add_outer_lower, column, column_mut, multiply};
use gp_base::sparse::Care;

use super::engine::SparseEngine;
use super::node_factor::{Elimination, NodeFactor};
use super::row_columns::mirror_lower;
use super::workspace::{SparseBackEnd, WIDEST_PANEL, in_panels};
use crate::quadratic::Quadratic;

impl SparseEngine {
    /// Whether a nearby factorisation is much cheaper than a full one.
    pub(crate) fn has_incomplete_factor(&self) -> bool {
        matches!(self.elimination, Elimination::Incomplete(_))
    }
}

impl SparseBackEnd<'_> {
    /// The likelihood's part of the quadratic in δ, just after a full factorisation at unit precision.
    pub fn likelihood_along_dependence(&mut self) -> Quadratic {
        let mut part = self.reduced.clone();
        self.add_prior_along_dependence(-1.0, &mut part);
        part
    }

    /// Factors roughly, given that `part` of the `likelihood`. Only [`Self::transform`], its gradient and the log
    /// determinant may follow, and they agree with each other exactly.
    pub fn factor_nearby(&mut self, likelihood: &Quadratic, part: &Quadratic, precision: f64) -> Result<(), Singular> {
        self.precision = precision;
        self.factor_nodes(likelihood, Care::Rough)?;
        let mut reduced = std::mem::replace(&mut self.reduced, Quadratic::zeros(0));
        faer::zip!(&mut reduced.curvature, &part.curvature).for_each(|faer::unzip!(to, from)| *to = precision * from);
        reduced.gradient.iter_mut().zip(&part.gradient).for_each(|(to, from)| *to = precision * from);
        self.add_prior_along_dependence(1.0, &mut reduced);
        self.reduced = reduced;
        self.dense.update(&self.dense_prior, &self.reduced, 1.0)?;
        self.find_mode();

        // Every node is touched, has a unit scale, and has one entry of the likelihood.
        let (mut step, sparse) = (std::mem::take(&mut self.scratch.nodes), &likelihood.sparse);
        multiply(column_mut(&mut step), self.engine.coupling(likelihood).transpose(), column(&self.scratch.dense));
        for (k, step) in step.iter_mut().enumerate() {
            *step = precision * (sparse.node_gradient[k] - sparse.entries[k] * self.mode[k] - *step);
        }
        self.subtract_neighboured_precision(&self.mode, &mut step);
        self.factor.solve_forward(&mut step);
        self.factor.solve_backward(&mut step);
        self.mode.iter_mut().zip(&step).for_each(|(mode, step)| *mode += step);
        self.scratch.nodes = step;
        Ok(())
    }

    /// Adds `sign` times -‖W(y - Yδ)‖²/2 to a `quadratic` in δ.
    fn add_prior_along_dependence(&mut self, sign: f64, quadratic: &mut Quadratic) {
        let size = self.dense_prior.size();
        self.scratch.touched.resize((size + 1) * self.pivots.len(), 0.0);
        in_panels!(size + 1, columns => self.whiten_dependence(columns));
        let (whitened, mut gram) = (
            faer::MatRef::from_column_major_slice(&self.scratch.touched, size + 1, self.pivots.len()),
            Mat::zeros(size + 1, size + 1),
        );
        add_outer_lower(gram.as_mut(), sign, whitened);
        mirror_lower(&mut gram);
        quadratic.curvature += gram.submatrix(0, 0, size, size);
        quadratic.gradient.iter_mut().zip(gram.col_as_slice(size)).for_each(|(gradient, more)| *gradient += more);
    }

    /// Writes W times some `columns` of [Y y] to the scratch, which has a row for each node.
    fn whiten_dependence<const N: usize>(&mut self, columns: std::ops::Range<usize>) {
        let NodeFactor::Incomplete(factor, _) = &self.factor else { return };
        let whitened = self.scratch.panel.reset::<N>(self.pivots.len());
        factor.pattern().multiply_transposed(&factor.root, self.dependence.panel(&columns).rows(), whitened);
        Self::copy_touched(whitened, (self.engine, &self.scales), &mut self.scratch.touched, columns);
    }
}
