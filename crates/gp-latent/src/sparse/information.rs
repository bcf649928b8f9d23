//! The average information of a Gaussian model's parameters (Gilmour, Thompson and Cullis, 1995).
//!
//! For responses of covariance C, let P be their precision once all the weights are fitted, and α = Py. The mean of the
//! observed and the expected information is then about (∂C α)ᵀ P (∂C α)/2. That costs one more panel of solves, and lets
//! a search take Newton's steps.

use faer::{Mat, MatRef};
use gp_base::Breakdown;
use gp_base::linalg::{multiply, multiply_add};

use super::workspace::{SparseBackEnd, WIDEST_PANEL, in_panels};
use crate::back_end::{BackEnd, INFORMATION_STEP, Informed};
use crate::quadratic::Quadratic;

impl SparseBackEnd<'_> {
    /// See [`BackEnd::average_information`].
    pub(super) fn find_information(
        &mut self,
        likelihood: &Quadratic,
        (values, parameters): (&[f64], &[Informed]),
        alpha: &[f64],
        mut changes: Mat<f64>,
    ) -> Result<Mat<f64>, Breakdown> {
        let engine = self.engine;
        let (mut nodes, mut dense) = (vec![0.0; engine.nodes.count()], vec![0.0; engine.dense_weights.len()]);
        engine.training.project(alpha, &mut self.scratch.sums, &mut nodes, &mut dense);
        let (here, columns) = (self.times_prior_covariance(&nodes, &dense), engine.training.dense_columns());
        let mut of_all_dense = Mat::zeros(columns.ncols(), parameters.len());
        for (k, informed) in parameters.iter().enumerate() {
            self.set_parameters(&informed.moved(values))?;
            let mut change = self.times_prior_covariance(&nodes, &dense);
            change.iter_mut().zip(&here).for_each(|(there, here)| *there = (*there - here) / INFORMATION_STEP);
            let (of_nodes, of_dense) = change.split_at(nodes.len());
            engine.training.add_local_product(of_nodes, changes.col_as_slice_mut(k));
            of_all_dense.col_as_slice_mut(k).copy_from_slice(&of_dense[..columns.ncols()]);
        }
        multiply_add(changes.as_mut(), 1.0, columns, of_all_dense.as_ref());
        self.set_parameters(values)?;
        let precisions = &likelihood.sparse.rows.curvature;
        let mut weighted = changes.clone();
        for k in 0..parameters.len() {
            weighted
                .col_as_slice_mut(k)
                .iter_mut()
                .zip(precisions)
                .for_each(|(entry, own)| *entry *= self.precision * own);
        }
        Ok(0.5 * (changes.transpose() * &weighted - self.explained_products(likelihood, &weighted)))
    }

    /// The weights' prior covariance times a vector, on the nodes and then on the dense weights.
    fn times_prior_covariance(&self, nodes: &[f64], dense: &[f64]) -> Vec<f64> {
        let numbering = &self.engine.nodes;
        let mut by_weight: Vec<f64> = numbering
            .state
            .iter()
            .zip(&self.priors.current.scale)
            .map(|(&node, scale)| scale * nodes.get(node as usize).unwrap_or(&0.0))
            .collect();
        let mut next = self.engine.independent;
        self.priors
            .correlated
            .iter()
            .for_each(|block| block.multiply_by_covariance((&self.prior_values, &mut next), &mut by_weight));
        let of_nodes = numbering.weight.iter().zip(&self.scales).map(|(&j, scale)| scale * by_weight[j as usize]);
        let of_dense = dense.iter().zip(self.dense_prior.variances()).map(|(value, variance)| variance * value);
        of_nodes.chain(of_dense).collect()
    }

    /// BᵀΦ Σ ΦᵀB for the covariance Σ of the weights, with the profiled ones counted as uncertain.
    fn explained_products(&mut self, likelihood: &Quadratic, by_rows: &Mat<f64>) -> Mat<f64> {
        let (engine, count) = (self.engine, by_rows.ncols());
        let (mut touched, mut dense) =
            (Mat::zeros(engine.touched.len(), count), Mat::zeros(engine.dense_weights.len(), count));
        let columns = engine.training.dense_columns();
        multiply(dense.subrows_mut(0, columns.ncols()), columns.transpose(), by_rows.as_ref());
        for k in 0..count {
            engine.training.project_on_nodes(by_rows.col_as_slice(k), &mut self.scratch.nodes);
            engine
                .touched
                .iter()
                .enumerate()
                .for_each(|(i, &node)| touched[(i, k)] = self.scratch.nodes[node as usize]);
        }
        self.scratch.touched.clear();
        self.scratch.touched.extend(touched.row_iter().flat_map(|row| row.iter()));
        in_panels!(count, columns => self.solve_in_place(count, columns));
        let solved = MatRef::from_row_major_slice(&self.scratch.touched, engine.touched.len(), count);
        let through_dense = self.dense.root_with_profiled(&self.dense_prior).transpose()
            * (dense - engine.coupling(likelihood) * solved);
        touched.transpose() * solved / self.precision + through_dense.transpose() * &through_dense
    }
}
