use gp_base::linalg::{Singular, column, column_mut, multiply_add};
use gp_base::sparse::Care;
use gp_base::{Breakdown, Random};

use super::engine::NONE;
use super::inversion::Through;
use super::row_matrices::RowMatrices;
use super::workspace::SparseBackEnd;
use crate::back_end::{BackEnd, Informed, WeightSummary};
use crate::block::{Role, Shape};
use crate::prior::WeightPrior;
use crate::quadratic::{Quadratic, RowLikelihood};

impl SparseBackEnd<'_> {
    /// Puts some `weights` in the scratch, parted into nodes and dense weights. Multipliers are zero.
    fn gather(&mut self, weights: &[f64]) {
        let (engine, scratch) = (self.engine, &mut self.scratch);
        for ((node, &j), &is_multiplier) in
            scratch.nodes.iter_mut().zip(&engine.nodes.weight).zip(&engine.is_multiplier)
        {
            *node = if is_multiplier { 0.0 } else { weights[j as usize] };
        }
        scratch.dense.iter_mut().zip(&engine.dense_weights).for_each(|(dense, &j)| *dense = weights[j]);
    }

    /// Writes Φ(ŵ - anchor) to the scratch rows.
    fn shift_rows_to_mode(&mut self, likelihood: &Quadratic) {
        let (mut shift, mut rows) =
            (std::mem::take(&mut self.scratch.weights[0]), std::mem::take(&mut self.scratch.rows));
        shift.resize(likelihood.anchor.len(), 0.0);
        self.mode(&mut shift);
        shift.iter_mut().zip(&likelihood.anchor).for_each(|(shift, anchor)| *shift -= anchor);
        rows.resize(self.shape().length(), 0.0);
        self.multiply(&shift, &mut rows);
        (self.scratch.weights[0], self.scratch.rows) = (shift, rows);
    }

    /// The likelihood in the varying predictors, expanded around the mode.
    fn rows_at_mode(&mut self, likelihood: &Quadratic) -> RowLikelihood {
        self.shift_rows_to_mode(likelihood);
        let (shape, rows) = (self.shape(), &likelihood.sparse.rows);
        let mut gradient: Vec<f64> =
            rows.gradient[..shape.varying * shape.rows].iter().map(|g| self.precision * g).collect();
        RowMatrices::new(shape, &rows.curvature).multiply_add(
            &mut gradient,
            -self.precision,
            false,
            &self.scratch.rows,
        );
        let pairs = (0..shape.varying).flat_map(|a| (0..shape.varying).map(move |b| shape.rows_of_pair(a, b)));
        let curvature = pairs.flat_map(|pair| &rows.curvature[pair]).map(|value| self.precision * value).collect();
        RowLikelihood { gradient, curvature }
    }

    /// Copies the dense weights' part of the prior.
    pub(super) fn update_dense_prior(&mut self) {
        let prior = &self.priors.current;
        for (k, &j) in self.engine.dense_weights.iter().enumerate() {
            (self.dense_prior.mean[k], self.dense_prior.scale[k]) = (prior.mean[j], prior.scale[j]);
            self.dense_prior.roles[k] = prior.roles[j];
        }
    }
}

impl BackEnd for SparseBackEnd<'_> {
    fn shape(&self) -> Shape {
        self.engine.training.shape
    }

    fn prior(&self) -> &WeightPrior {
        &self.priors.current
    }

    fn flat_count(&self) -> usize {
        self.priors.flat_count
    }

    fn set_parameters(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.priors.set(values);
        self.update_dense_prior();
        let of_weight = &self.priors.current.scale;
        self.scales.iter_mut().zip(&self.engine.nodes.weight).for_each(|(scale, &j)| *scale = of_weight[j as usize]);
        self.roots.clear();
        self.prior_values.clear();
        self.prior_values.resize(self.engine.independent, 1.0);
        for block in &mut self.priors.correlated {
            block.append_values(&mut self.scratch.unit, &mut self.prior_values);
        }
        let (nodes, mut next) = (&self.engine.nodes, self.engine.independent);
        for block in &self.priors.correlated {
            block.write_pivot_sizes(
                (&self.prior_values, &mut next),
                [&nodes.state, &nodes.multiplier],
                &mut self.pivot_sizes,
            );
        }
        Ok(self.set_neighboured(values)?)
    }

    fn multiply(&mut self, weights: &[f64], predictors: &mut [f64]) {
        self.gather(weights);
        self.engine.training.multiply(&self.scratch.nodes, &self.scratch.dense, predictors);
    }

    fn new_likelihood(&self) -> Quadratic {
        let (engine, size) = (self.engine, self.priors.current.size());
        let mut likelihood = Quadratic::zeros(engine.dense_weights.len());
        likelihood.sparse.dense_gradient = std::mem::replace(&mut likelihood.gradient, vec![0.0; size]);
        likelihood.anchor = vec![0.0; size];
        likelihood.sparse.entries = vec![0.0; engine.likelihood.len()];
        likelihood.sparse.coupling = vec![0.0; engine.dense_weights.len() * engine.touched.len()];
        likelihood.sparse.node_gradient = vec![0.0; engine.nodes.count()];
        likelihood
    }

    fn expand(&mut self, gradient: &[f64], curvature: &[f64], likelihood: &mut Quadratic) {
        let (engine, sparse) = (self.engine, &mut likelihood.sparse);
        gradient.clone_into(&mut sparse.rows.gradient);
        curvature.clone_into(&mut sparse.rows.curvature);
        sparse.roots.take();
        engine.training.project(
            gradient,
            &mut self.scratch.sums,
            &mut sparse.node_gradient,
            &mut sparse.dense_gradient,
        );
        for (gradient, &node) in
            likelihood.gradient.iter_mut().zip(&engine.nodes.state).filter(|(_, node)| **node != NONE)
        {
            *gradient = sparse.node_gradient[node as usize];
        }
        engine.dense_weights.iter().zip(&sparse.dense_gradient).for_each(|(&j, value)| likelihood.gradient[j] = *value);
        let parts = (&mut sparse.entries[..], &mut sparse.coupling[..], &mut likelihood.curvature);
        engine.training.gram(curvature, &engine.place_among_touched, parts, &mut self.scratch.weighted);

        // The nodes' prior is centred at zero, so the gradient is carried there from their anchor.
        self.gather(&likelihood.anchor);
        let anchor = &self.scratch.nodes;
        for (entry, value) in engine.entries[engine.likelihood.clone()].iter().zip(&sparse.entries) {
            let [i, j] = entry.map(|node| node as usize);
            sparse.node_gradient[i] += value * anchor[j];
            sparse.node_gradient[j] += if i == j { 0.0 } else { value * anchor[i] };
        }
        self.scratch.touched.clear();
        self.scratch.touched.extend(engine.touched.iter().map(|&node| anchor[node as usize]));
        let coupling =
            faer::MatRef::from_column_major_slice(&sparse.coupling, engine.dense_weights.len(), engine.touched.len());
        multiply_add(column_mut(&mut sparse.dense_gradient), 1.0, coupling, column(&self.scratch.touched));
    }

    fn factor(&mut self, likelihood: &Quadratic, precision: f64) -> Result<(), Singular> {
        (self.precision, self.is_inverted) = (precision, false);
        self.factor_nodes(likelihood, Care::Full)?;
        self.factor_dense(likelihood)
    }

    fn log_determinant(&self) -> f64 {
        self.log_determinant + self.neighboured_log_determinant() + self.dense.log_determinant(&self.dense_prior)
    }

    fn mode(&self, weights: &mut [f64]) {
        self.write_weights(&self.mode, weights);
    }

    fn standard_mode(&self) -> &[f64] {
        &self.mode
    }

    fn shifted_mode(
        &mut self,
        likelihood: &Quadratic,
        by_predictors: &[f64],
        standard: &mut [f64],
        weights: &mut [f64],
    ) {
        standard.fill(0.0);
        self.solve(likelihood, by_predictors, standard, Care::Rough);
        standard.iter_mut().zip(&self.mode).for_each(|(shift, mode)| *shift += mode);
        self.write_weights(standard, weights);
    }

    fn prior_product(&self, a: &[f64], b: &[f64], role: Role) -> f64 {
        let (engine, count) = (self.engine, self.engine.nodes.count());
        let dense = a[count..].iter().zip(&b[count..]).zip(&self.dense_prior.roles);
        let of_dense: f64 = dense.map(|((a, b), other)| if *other == role { a * b } else { 0.0 }).sum();
        if role != Role::Normal {
            return of_dense;
        }
        let independent =
            engine.entries[..engine.independent].iter().map(|&[node, _]| a[node as usize] * b[node as usize]);
        // xᵀBᵀD⁻¹Bx′ is μᵀDμ′, which needs no inverse.
        let correlated = self.sum_over_innovations(|_, [i, j]| 0.5 * (a[i] * b[j] + a[j] * b[i]));
        of_dense + independent.sum::<f64>() + correlated + self.neighboured_product(a, b)
    }

    /// A chain can all but interpolate, so the residuals are taken row by row, where nothing large cancels.
    fn residual_squares(&mut self, likelihood: &Quadratic) -> f64 {
        self.shift_rows_to_mode(likelihood);
        let RowLikelihood { gradient, curvature } = &likelihood.sparse.rows;
        let rows = gradient.iter().zip(curvature).zip(&self.scratch.rows);
        rows.map(|((gradient, weight), shift)| weight * (gradient / weight - shift).powi(2)).sum()
    }

    fn row_covariances(&mut self, with_profiled: bool, covariances: &mut [f64]) {
        self.invert(with_profiled, Some((&self.engine.training, covariances)));
    }

    fn pull_back(
        &mut self,
        likelihood: &Quadratic,
        fit_weight: f64,
        by_predictors: Option<&[f64]>,
        gradient: &mut [f64],
    ) -> f64 {
        by_predictors.iter().for_each(|by_predictors| self.solve_adjoint(likelihood, by_predictors));
        let through = if by_predictors.is_some() { Through::Mode } else { Through::Nothing };
        self.write_gradient(fit_weight, through, gradient)
    }

    fn average_information(
        &mut self,
        likelihood: &Quadratic,
        parameters: (&[f64], &[Informed]),
        alpha: &[f64],
        by_noise: faer::Mat<f64>,
    ) -> Option<faer::Mat<f64>> {
        self.find_information(likelihood, parameters, alpha, by_noise).ok()
    }

    fn draw(&mut self, likelihood: &Quadratic, scale: f64, random: &mut Random, weights: &mut [f64]) {
        match self.engine.draws_from_factor() {
            true => self.transform(std::iter::repeat_with(|| scale * random.normal()), weights),
            false => self.draw_in_two_steps(likelihood, scale, random, weights),
        }
    }

    fn draw_dense(&mut self, _: &Quadratic, scale: f64, random: &mut Random, weights: &mut [f64]) {
        self.scratch.dense_gradient.fill_with(|| scale * random.normal());
        self.dense.transform(&self.dense_prior, &self.scratch.dense_gradient, &mut self.scratch.dense);
        self.engine.dense_weights.iter().zip(&self.scratch.dense).for_each(|(&j, weight)| weights[j] = *weight);
    }

    fn summarise(&mut self, likelihood: &Quadratic, scale: f64) -> WeightSummary {
        let mut mean = likelihood.anchor.clone();
        self.mode(&mut mean);
        WeightSummary {
            mean,
            dense_weights: self.engine.dense_weights.clone(),
            root: self.dense.full_root(&self.dense_prior) * scale,
            profiled_root: self.dense.profiled_root(&self.dense_prior) * scale,
            likelihood: Some(self.rows_at_mode(likelihood)),
        }
    }

    fn rounding_error(&self) -> f64 {
        f64::EPSILON * self.cancellation
    }
}
