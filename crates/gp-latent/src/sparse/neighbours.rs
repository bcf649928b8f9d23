//! The blocks whose prior comes from nearest neighbours. Their entries in the sparse matrix are their precision, WᵀW,
//! unless the factor is incomplete and takes Wᵀ itself.

use std::ops::Range;

use gp_base::linalg::Singular;
use gp_base::simd::dot;

use super::engine::SparseEngine;
use super::node_factor::NodeFactor;
use super::workspace::SparseBackEnd;
use crate::prior::Neighboured;

impl SparseEngine {
    /// Where each such block is among the entries.
    fn entries_by_block(&self) -> impl Iterator<Item = Range<usize>> {
        self.priors.neighboured.iter().scan(self.neighboured.start, |next, block| {
            Some(std::mem::replace(next, *next + block.prior.entries().len())..*next)
        })
    }

    /// One `block`'s part of a vector in `standard` coordinates.
    fn part_of(&self, block: &Neighboured, standard: &[f64]) -> Vec<f64> {
        self.nodes.state[block.weights.clone()].iter().map(|&node| standard[node as usize]).collect()
    }
}

impl SparseBackEnd<'_> {
    /// Appends their entries to the prior's, at these `values` of the parameters.
    pub(super) fn set_neighboured(&mut self, values: &[f64]) -> Result<(), Singular> {
        if let NodeFactor::Incomplete(factor, _) = &mut self.factor {
            return self.priors.neighboured[0].prior.set(values, &mut factor.root);
        }
        self.prior_values.resize(self.engine.neighboured.end, 0.0);
        let mut blocks = self.priors.neighboured.iter_mut().zip(self.engine.entries_by_block());
        blocks.try_for_each(|(block, entries)| block.prior.set(values, &mut self.prior_values[entries]))
    }

    /// -log det Q.
    pub(super) fn neighboured_log_determinant(&self) -> f64 {
        self.priors.neighboured.iter().map(|block| block.prior.log_determinant()).sum()
    }

    /// aᵀQb. The entries of Q are huge where sites are close, so W loses fewer digits.
    pub(super) fn neighboured_product(&self, a: &[f64], b: &[f64]) -> f64 {
        let of_block = |block: &Neighboured| {
            let whiten = |standard: &[f64]| block.prior.whiten(&self.engine.part_of(block, standard));
            let first = whiten(a);
            if std::ptr::eq(a, b) { dot(&first, &first) } else { dot(&first, &whiten(b)) }
        };
        self.priors.neighboured.iter().map(of_block).sum()
    }

    /// nodes -= Qx for an `x` in standard coordinates. Returns xᵀQx.
    pub(super) fn subtract_neighboured_precision(&self, x: &[f64], nodes: &mut [f64]) -> f64 {
        if let NodeFactor::Incomplete(factor, _) = &self.factor {
            return factor.pattern().subtract_product::<1>(&factor.root, x.as_chunks().0, nodes.as_chunks_mut().0)[0];
        }
        let of_block = |block: &Neighboured| {
            let whitened = block.prior.whiten(&self.engine.part_of(block, x));
            let own = self.engine.nodes.state[block.weights.clone()].iter();
            own.zip(block.prior.colour(&whitened)).for_each(|(&node, product)| nodes[node as usize] -= product);
            dot(&whitened, &whitened)
        };
        self.priors.neighboured.iter().map(of_block).sum()
    }

    /// tr(I - ZQ) for the inverse Z.
    pub(super) fn neighboured_degrees_of_freedom(&self) -> f64 {
        if let NodeFactor::Incomplete(factor, by_root) = &self.factor {
            return self.pivots.len() as f64 - dot(&factor.root, by_root);
        }
        let copies = |[i, j]: [u32; 2]| if i == j { 1.0 } else { 2.0 };
        let products = self
            .engine
            .neighboured
            .clone()
            .map(|entry| copies(self.engine.entries[entry]) * self.inverse[entry] * self.prior_values[entry]);
        self.priors.neighboured.iter().map(|block| block.weights.len()).sum::<usize>() as f64 - products.sum::<f64>()
    }

    /// x ← Wᵀx, or Wx if it `is_transposed`, for an `x` with an entry for each weight.
    pub(super) fn multiply_by_neighboured_roots(&self, is_transposed: bool, x: &mut [f64]) {
        for Neighboured { weights, prior } in &self.priors.neighboured {
            let x = &mut x[weights.clone()];
            let product = if is_transposed { prior.whiten(x) } else { prior.colour(x) };
            x.copy_from_slice(&product);
        }
    }

    /// Adds to the `gradient`, once G has taken the place of the inverse. A draw had this `noise` for each weight.
    pub(super) fn pull_back_neighboured(&self, noise: Option<&[f64]>, gradient: &mut [f64]) {
        for (block, entries) in self.priors.neighboured.iter().zip(self.engine.entries_by_block()) {
            let perturbation =
                noise.map(|noise| (self.engine.part_of(block, &self.adjoint), &noise[block.weights.clone()]));
            let perturbation = perturbation.as_ref().map(|(adjoint, noise)| [&adjoint[..], noise]);
            let sensitivity = match &self.factor {
                NodeFactor::Exact(..) => &self.inverse[entries],
                NodeFactor::Incomplete(_, by_root) => by_root,
            };
            block.prior.pull_back(sensitivity, perturbation, gradient);
        }
    }
}
