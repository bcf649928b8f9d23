//! What needs entries of the inverse: the rows' covariances, and the gradient.
//!
//! Let RRᵀ be the covariance of the dense weights and U = -K⁻¹SGR. Then the nodes have covariance K⁻¹ + UUᵀ, and R
//! stacked on U is a root of what the dense weights' uncertainty brings to all. U is made a panel at a time.

use faer::{Mat, MatMut, MatRef};
use gp_base::simd::{short_dot, vectorized};

use super::prior_entries::Perturbation;
use super::row_columns::RowColumns;
use super::workspace::{SparseBackEnd, WIDEST_PANEL, in_panels};
use crate::block::Role;

/// Some rows, and where their covariances go.
pub(super) type RowOutput<'a> = Option<(&'a RowColumns, &'a mut [f64])>;

/// The point at which an objective's gradient by the weights was taken, once its adjoint has been solved for.
#[derive(Clone, Copy)]
pub(super) enum Through<'a> {
    /// The objective reads no weights.
    Nothing,
    Mode,
    /// The latest draw, which had this standard normal noise for each weight.
    Draw(&'a [f64]),
}

impl SparseBackEnd<'_> {
    /// Finds the inverse at every entry, and the covariances of any `rows`.
    pub(super) fn invert(&mut self, with_profiled: bool, mut rows: RowOutput<'_>) {
        let engine = self.engine;
        self.inverse.resize(engine.entries.len(), 0.0);
        self.factor.invert(&mut self.inverse);
        if let Some((columns, covariances)) = &mut rows {
            let first = engine.likelihood.start;
            for (value, &[i, j]) in self.inverse[first..].iter_mut().zip(&engine.entries[first..]) {
                *value *= self.scales[i as usize] * self.scales[j as usize] * if i == j { 0.5 } else { 1.0 };
            }
            columns.write_covariances(&self.inverse[first..], covariances);
        }

        let size = engine.dense_weights.len();
        let mut root = self.scratch.root.take().unwrap_or_else(|| Mat::zeros(size, size));
        self.dense.invert();
        let rank = self.dense.covariance_root(&mut root).ncols();
        self.add_root(root.subcols(0, rank), &mut rows);
        self.scratch.root = Some(root);
        if with_profiled {
            let root = self.dense.profiled_root(&self.dense_prior);
            self.add_root(root.as_ref(), &mut rows);
        }
        self.is_inverted = !with_profiled;
    }

    /// Adds what a `root` among the dense weights brings to the inverse at the prior's entries, and to the `rows`.
    pub(super) fn add_root(&mut self, root: MatRef<'_, f64>, rows: &mut RowOutput<'_>) {
        in_panels!(root.ncols(), columns => self.add_panel(root.subcols(columns.start, columns.len()), rows));
    }

    /// The same for up to `N` columns.
    fn add_panel<const N: usize>(&mut self, root: MatRef<'_, f64>, rows: &mut RowOutput<'_>) {
        let (engine, count) = (self.engine, self.engine.nodes.count());
        let panel = self.scratch.panel.reset::<N>(count);
        let transposed = MatMut::from_column_major_slice_mut(panel.as_flattened_mut(), N, count);
        self.dependence.subtract_images(root, transposed.subrows_mut(0, root.ncols()));
        self.factor.add_outer_product(1.0, [&*panel; 2]);
        let entries = self.inverse.iter_mut().zip(engine.prior_entries());
        vectorized(
            #[inline(always)]
            || {
                for (value, &[i, j]) in entries {
                    *value += short_dot(&panel[i as usize], &panel[j as usize]);
                }
            },
        );
        if let Some((columns, covariances)) = rows {
            panel.iter_mut().zip(&self.scales).for_each(|(node, scale)| *node = node.map(|value| value * scale));
            columns.add_covariances(panel, root, &mut self.scratch.rows, covariances);
        }
    }

    /// Writes the `gradient` of [`crate::BackEnd::pull_back`], and returns the degrees of freedom.
    ///
    /// With v the mode, v′ the point that the objective reads and a its adjoint, a change δK of the prior's entries
    /// changes the objective by -tr(G δK)/2, where G = K⁻¹ + UUᵀ + κvvᵀ + av′ᵀ + v′aᵀ.
    pub(super) fn write_gradient(&mut self, fit_weight: f64, through: Through<'_>, gradient: &mut [f64]) -> f64 {
        if !self.is_inverted {
            self.invert(false, None);
        }
        self.is_inverted = false;
        self.dense.evidence_gradient(&self.dense_prior, fit_weight, &mut self.by_dense_prior);
        let degrees_of_freedom = self.by_dense_prior.degrees_of_freedom + self.node_degrees_of_freedom();

        let (engine, count) = (self.engine, self.engine.nodes.count());
        let (point, noise) = match through {
            Through::Nothing => (None, None),
            Through::Mode => (Some(&self.mode), None),
            Through::Draw(noise) => (Some(&self.drawn), Some(noise)),
        };
        for (value, entry) in self.inverse.iter_mut().zip(engine.prior_entries()) {
            let [i, j] = entry.map(|node| node as usize);
            *value += fit_weight * self.mode[i] * self.mode[j]
                + point.map_or(0.0, |point| self.adjoint[i] * point[j] + point[i] * self.adjoint[j]);
        }
        fn as_panel(vector: &[f64]) -> &[[f64; 1]] {
            vector.as_chunks().0
        }
        self.factor.add_outer_product(fit_weight, [as_panel(&self.mode); 2]);
        if let Some(point) = point {
            self.factor.add_outer_product(1.0, [as_panel(&self.adjoint), as_panel(point)]);
            self.factor.add_outer_product(1.0, [as_panel(point), as_panel(&self.adjoint)]);
        }

        let [by_log_scale, by_innovation] = &mut self.scratch.weights;
        by_log_scale.clear();
        by_log_scale.resize(engine.nodes.state.len(), 0.0);
        let of_noise = |place: usize, j: usize| noise.map_or(0.0, |noise| self.adjoint[place] * noise[j]);
        for (value, &[node, _]) in self.inverse.iter().zip(&engine.entries[..engine.independent]) {
            let j = engine.nodes.weight[node as usize] as usize;
            by_log_scale[j] = value - 1.0 - of_noise(node as usize, j);
        }
        for (k, &j) in
            engine.dense_weights.iter().enumerate().filter(|&(k, _)| self.dense_prior.roles[k] == Role::Normal)
        {
            let through = point.map_or(0.0, |point| 2.0 * self.adjoint[count + k] * point[count + k]);
            by_log_scale[j] = self.by_dense_prior.log_scale[k] + through - of_noise(count + k, j);
        }

        gradient.fill(0.0);
        let perturbation = noise.map(|noise| {
            by_innovation.clear();
            by_innovation
                .extend(engine.nodes.multiplier.iter().map(|&node| self.adjoint.get(node as usize).unwrap_or(&0.0)));
            Perturbation { noise, by_innovation }
        });
        let mut next = engine.independent;
        for block in &mut self.priors.correlated {
            let entries = (&self.prior_values[..], &self.inverse[..], &mut next);
            block.pull_back(entries, perturbation, &mut self.scratch.unit, (by_log_scale, gradient));
        }

        self.dense.mode(&self.dense_prior, &mut self.scratch.dense);
        let by_mean = |j: usize| {
            let k = engine.dense_weights.partition_point(|&other| other < j);
            let through = point.map(|_| {
                let changes = self.adjoint[count..].iter().zip(&self.dense_prior.scale).map(|(a, scale)| a * scale);
                let taken: f64 = changes.zip(self.reduced.curvature.col_as_slice(k)).map(|(a, h)| a * h).sum();
                self.scratch.dense_gradient[k] - taken
            });
            fit_weight * self.reduced.derivative(&self.scratch.dense, k) + through.unwrap_or(0.0)
        };
        self.priors.pull_back(by_mean, by_log_scale, gradient);
        self.pull_back_neighboured(noise, gradient);
        degrees_of_freedom
    }

    /// Σ (1 - Z_jj) over the independent nodes, less tr(ZD) over the multipliers, for the inverse Z.
    fn node_degrees_of_freedom(&self) -> f64 {
        let independent: f64 = self.inverse[..self.engine.independent].iter().map(|value| 1.0 - value).sum();
        independent - self.sum_over_innovations(|entry, _| self.inverse[entry]) + self.neighboured_degrees_of_freedom()
    }

    /// Σ D_ij M_ij over all pairs of multipliers, for a symmetric M that is given by an entry's index and its nodes.
    pub(super) fn sum_over_innovations(&self, matrix: impl Fn(usize, [usize; 2]) -> f64) -> f64 {
        let entries = self.engine.entries[..self.engine.neighboured.start].iter().zip(&self.prior_values);
        let entries = entries.enumerate().skip(self.engine.independent);
        let of_entry = |(entry, (nodes, minus_d)): (usize, (&[u32; 2], &f64))| {
            let [i, j] = nodes.map(|node| node as usize);
            let copies = if i == j { 1.0 } else { 2.0 };
            if self.engine.is_multiplier[j] { -copies * minus_d * matrix(entry, [i, j]) } else { 0.0 }
        };
        entries.map(of_entry).sum()
    }
}
