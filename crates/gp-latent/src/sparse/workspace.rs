//! One thread's factorisation, and the solves with it.
//!
//! With S the nodes' scales, G the curvature between nodes and dense weights and H the dense weights' own, eliminating
//! the nodes leaves the dense weights the curvature H - GᵀS K⁻¹ SG.

use std::ops::Range;

use faer::MatRef;
use gp_base::linalg::{Singular, column, column_mut, multiply_add, multiply_add_lower};
use gp_base::simd::vectorized;
use gp_base::sparse::{Care, Panel};

use gp_hsgp::internal::Sums;

use super::dependence::Dependence;
use super::engine::SparseEngine;
use super::last_matrix::LastRows;
use super::node_factor::NodeFactor;
use super::prior_entries::UnitScratch;
use super::row_columns::mirror_lower;
use crate::dense::{LOST_PIVOT, PriorGradient, WeightPosterior};
use crate::prior::{BlockPriors, WeightPrior};
use crate::quadratic::Quadratic;

/// So many columns fill the vector registers.
pub(super) const WIDEST_PANEL: usize = 16;

/// Calls a method that is generic in a panel's width, on panels that cover so many columns. It passes each panel's
/// columns. A narrow panel is padded to the next power of two.
macro_rules! in_panels {
    ($count:expr, $columns:ident => $this:ident.$method:ident($($argument:expr),*)) => {
        for first in (0..$count).step_by(WIDEST_PANEL) {
            let $columns = first..usize::min(first + WIDEST_PANEL, $count);
            match $columns.len() {
                1 => $this.$method::<1>($($argument),*),
                2 => $this.$method::<2>($($argument),*),
                3..=4 => $this.$method::<4>($($argument),*),
                5..=8 => $this.$method::<8>($($argument),*),
                _ => $this.$method::<WIDEST_PANEL>($($argument),*),
            }
        }
    };
}
pub(super) use in_panels;

/// Vectors in *standard coordinates* hold the nodes, and then each dense weight's distance from its prior mean in units
/// of its scale.
pub(crate) struct SparseBackEnd<'a> {
    pub(super) engine: &'a SparseEngine,
    pub(super) priors: BlockPriors,
    /// Each node's scale, and the prior's values of its entries.
    pub(super) scales: Vec<f64>,
    pub(super) prior_values: Vec<f64>,
    /// The roots of the innovations' covariances, once a draw has needed them at the current parameters.
    pub(super) roots: Vec<f64>,
    /// At the sites of a covariance matrix: the least curvature for a state, and the variance for a multiplier.
    pub(super) pivot_sizes: Vec<f64>,
    pub(super) precision: f64,
    pub(super) factor: NodeFactor<'a>,
    /// The diagonal of its D, and once a draw has needed them, the states' roots of that and any last matrix's rows.
    pub(super) pivots: Vec<f64>,
    pub(super) pivot_roots: Vec<f64>,
    pub(super) last_rows: Option<LastRows>,
    pub(super) dependence: Dependence,
    pub(super) log_determinant: f64,
    /// The largest ratio of a diagonal entry to its pivot.
    pub(super) cancellation: f64,
    /// The dense weights' prior, what the nodes leave of their likelihood, and their posterior.
    pub(super) dense_prior: WeightPrior,
    pub(super) reduced: Quadratic,
    pub(super) dense: WeightPosterior,
    pub(super) by_dense_prior: PriorGradient,
    /// In standard coordinates: the mode, the latest draw, and P⁻¹ times the gradient by the weights.
    pub(super) mode: Vec<f64>,
    pub(super) drawn: Vec<f64>,
    pub(super) adjoint: Vec<f64>,
    /// The inverse at each entry. At the prior's entries it counts the dense weights' uncertainty too.
    pub(super) inverse: Vec<f64>,
    pub(super) is_inverted: bool,
    pub(super) scratch: Scratch,
}

/// Memory whose contents do not outlast a call.
#[derive(Default)]
pub(super) struct Scratch {
    pub sums: Sums,
    pub nodes: Vec<f64>,
    pub dense: Vec<f64>,
    pub dense_gradient: Vec<f64>,
    pub touched: Vec<f64>,
    pub panel: Panel,
    pub weighted: Vec<f64>,
    pub rows: Vec<f64>,
    pub weights: [Vec<f64>; 2],
    pub root: Option<faer::Mat<f64>>,
    pub unit: UnitScratch,
}

impl SparseEngine {
    pub(crate) fn back_end(&self) -> SparseBackEnd<'_> {
        let (nodes, size, all) = (self.nodes.count(), self.dense_weights.len(), &self.priors.current);
        let roles = self.dense_weights.iter().map(|&j| all.roles[j]).collect();
        let [dense, dense_gradient] = [(); 2].map(|()| vec![0.0; size]);
        SparseBackEnd {
            engine: self,
            priors: self.priors.clone(),
            scales: vec![0.0; nodes],
            prior_values: Vec::with_capacity(self.likelihood.start),
            roots: Vec::new(),
            pivot_sizes: vec![0.0; nodes],
            precision: 1.0,
            factor: NodeFactor::new(&self.elimination),
            pivots: Vec::new(),
            pivot_roots: Vec::new(),
            last_rows: None,
            dependence: Dependence::new(size),
            log_determinant: 0.0,
            cancellation: 1.0,
            dense_prior: WeightPrior { roles, ..WeightPrior::standard(size) },
            reduced: Quadratic::zeros(size),
            dense: WeightPosterior::new(size, 0),
            by_dense_prior: PriorGradient::new(size, 0),
            mode: vec![0.0; nodes + size],
            drawn: Vec::new(),
            adjoint: Vec::new(),
            inverse: Vec::new(),
            is_inverted: false,
            scratch: Scratch { nodes: vec![0.0; nodes], dense, dense_gradient, ..Scratch::default() },
        }
    }

    /// Gᵀ, with a column for each touched node.
    pub(super) fn coupling<'a>(&self, likelihood: &'a Quadratic) -> MatRef<'a, f64> {
        MatRef::from_column_major_slice(&likelihood.sparse.coupling, self.dense_weights.len(), self.touched.len())
    }
}

impl SparseBackEnd<'_> {
    /// Factors K, and checks by the signs of its pivots that the nodes' posterior precision is positive definite.
    pub(super) fn factor_nodes(&mut self, likelihood: &Quadratic, care: Care) -> Result<(), Singular> {
        let (engine, diagonal) = (self.engine, &mut self.scratch.nodes);
        diagonal.copy_from_slice(&self.pivot_sizes);
        let scaled = engine.entries[engine.likelihood.clone()].iter().zip(&likelihood.sparse.entries);
        let of_likelihood = scaled.map(|(&[i, j], value)| {
            let mut value = self.precision * self.scales[i as usize] * value * self.scales[j as usize];
            if i == j {
                if value.abs() < diagonal[i as usize] {
                    value = diagonal[i as usize];
                }
                diagonal[i as usize] = value;
            }
            value
        });
        self.factor.factor(self.prior_values.iter().copied().chain(of_likelihood), care)?;
        self.factor.write_pivots(&mut self.pivots);
        self.pivot_roots.clear();

        let (mut negative, mut product, mut total, mut cancellation) = (0, 1.0, 0.0, 1.0_f64);
        for (&pivot, diagonal) in self.pivots.iter().zip(&*diagonal) {
            negative += usize::from(pivot < 0.0);
            if diagonal.abs() > cancellation * pivot.abs() {
                cancellation = (diagonal / pivot).abs();
            }
            // One logarithm serves as many pivots as can be multiplied safely.
            product *= pivot.abs();
            if !(1e-100..1e100).contains(&product) {
                (total, product) = (total + f64::ln(product), 1.0);
            }
        }
        (self.log_determinant, self.cancellation) = (total + product.ln(), cancellation);
        let multipliers: usize = self.priors.correlated.iter().map(|block| block.weights().len()).sum();
        if negative == multipliers && self.log_determinant.is_finite() { Ok(()) } else { Err(Singular { row: 0 }) }
    }

    /// Eliminates the nodes from the likelihood, and factors what that leaves.
    pub(super) fn factor_dense(&mut self, likelihood: &Quadratic) -> Result<(), Singular> {
        let (engine, precision) = (self.engine, self.precision);
        self.reduced
            .anchor
            .iter_mut()
            .zip(&engine.dense_weights)
            .for_each(|(anchor, &j)| *anchor = likelihood.anchor[j]);
        faer::zip!(&mut self.reduced.curvature, &likelihood.curvature)
            .for_each(|faer::unzip!(to, from)| *to = precision * from);
        self.reduce(likelihood);
        self.dense.update(&self.dense_prior, &self.reduced, 1.0)?;
        self.find_mode();

        let lost = |(j, pivot): (usize, f64)| {
            precision * self.dense_prior.scale[j].powi(2) * likelihood.curvature[(j, j)] / pivot
        };
        self.cancellation = self.dense.pivots().map(lost).fold(self.cancellation, f64::max);
        let is_finite = gp_base::linalg::squared_norm(&self.mode).is_finite();
        if is_finite && self.cancellation * LOST_PIVOT < 1.0 { Ok(()) } else { Err(Singular { row: 0 }) }
    }

    /// Subtracts GᵀS K⁻¹ S [G b] from the reduced curvature and gradient, for the nodes' gradient b.
    fn reduce(&mut self, likelihood: &Quadratic) {
        let (engine, coupling, size) = (self.engine, self.engine.coupling(likelihood), self.engine.dense_weights.len());
        self.scratch.touched.resize((size + 1) * engine.touched.len(), 0.0);
        in_panels!(size + 1, columns => self.find_dependence(likelihood, columns));
        let solved = MatRef::from_row_major_slice(&self.scratch.touched, engine.touched.len(), size + 1);
        multiply_add_lower(self.reduced.curvature.as_mut(), -self.precision, coupling, solved.subcols(0, size));
        mirror_lower(&mut self.reduced.curvature);
        let gradient = self.reduced.gradient.iter_mut().zip(&likelihood.sparse.dense_gradient);
        gradient.for_each(|(to, from)| *to = self.precision * from);
        multiply_add(column_mut(&mut self.reduced.gradient), -self.precision, coupling, solved.subcols(size, 1));
    }

    /// Solves for some `columns` of the nodes' dependence, and copies them to the scratch at the touched nodes, in the
    /// weights' own units.
    fn find_dependence<const N: usize>(&mut self, likelihood: &Quadratic, columns: Range<usize>) {
        let (engine, size, sparse) = (self.engine, self.engine.dense_weights.len(), &likelihood.sparse);
        let panel = self.dependence.panel(&columns).reset::<N>(engine.nodes.count());
        vectorized(
            #[inline(always)]
            || {
                for (k, node) in engine.touched.iter().map(|&node| node as usize).enumerate() {
                    let (scale, coupling) = (self.precision * self.scales[node], &sparse.coupling[k * size..][..size]);
                    let row = panel[node].iter_mut().zip(&coupling[columns.start..]);
                    row.for_each(|(to, from)| *to = scale * from);
                    if let Some(last) = panel[node].get_mut(size - columns.start) {
                        *last = scale * sparse.node_gradient[node];
                    }
                }
            },
        );
        self.factor.solve_panel(panel, Care::Full);
        Self::copy_touched(panel, (engine, &self.scales), &mut self.scratch.touched, columns);
    }

    /// Writes S times a `panel` to some `columns` of a matrix that has a row for each touched node.
    pub(super) fn copy_touched<const N: usize>(
        panel: &[[f64; N]],
        (engine, scales): (&SparseEngine, &[f64]),
        matrix: &mut [f64],
        columns: Range<usize>,
    ) {
        let length = matrix.len() / engine.touched.len().max(1);
        vectorized(
            #[inline(always)]
            || {
                for (row, node) in
                    matrix.chunks_mut(length.max(1)).zip(engine.touched.iter().map(|&node| node as usize))
                {
                    let scale = scales[node];
                    row[columns.clone()].iter_mut().zip(&panel[node]).for_each(|(to, from)| *to = scale * from);
                }
            },
        );
    }

    /// Finds the nodes' mode from that of the dense weights.
    pub(super) fn find_mode(&mut self) {
        let (nodes, dense) = self.mode.split_at_mut(self.engine.nodes.count());
        dense.copy_from_slice(&self.dense.mode_by_weight);
        self.dense.mode(&self.dense_prior, &mut self.scratch.dense);
        self.scratch.dense.iter_mut().zip(&self.reduced.anchor).for_each(|(shift, anchor)| *shift -= anchor);
        nodes.fill(0.0);
        self.dependence.add_product(1.0, &self.scratch.dense, nodes);
    }

    /// X ← S K⁻¹S · precision · X. X is some `columns` of the matrix that the scratch holds at the touched nodes, in
    /// rows of this `length`.
    pub(super) fn solve_in_place<const N: usize>(&mut self, length: usize, columns: Range<usize>) {
        let panel = self.scratch.panel.reset::<N>(self.engine.nodes.count());
        for (row, &node) in self.scratch.touched.chunks(length).zip(&self.engine.touched) {
            let scale = self.precision * self.scales[node as usize];
            panel[node as usize].iter_mut().zip(&row[columns.clone()]).for_each(|(to, from)| *to = scale * from);
        }
        self.factor.solve_panel(panel, Care::Full);
        Self::copy_touched(panel, (self.engine, &self.scales), &mut self.scratch.touched, columns);
    }

    /// Moves the `nodes` as their mode does when the `dense` weights change by so much in standard coordinates.
    pub(super) fn follow_dense(&mut self, dense: &[f64], nodes: &mut [f64]) {
        let changes = self.scratch.dense.iter_mut().zip(dense).zip(&self.dense_prior.scale);
        changes.for_each(|((change, u), scale)| *change = scale * u);
        self.dependence.add_product(0.0, &self.scratch.dense, nodes);
    }

    /// x ← P⁻¹(x + Φᵀ`by_predictors`) in standard coordinates. It leaves in the scratch what the nodes leave of the
    /// dense weights' part of the second term.
    pub(super) fn solve(&mut self, likelihood: &Quadratic, by_predictors: &[f64], x: &mut [f64], care: Care) {
        let (nodes, dense) = x.split_at_mut(self.engine.nodes.count());
        self.engine.training.project(
            by_predictors,
            &mut self.scratch.sums,
            &mut self.scratch.nodes,
            &mut self.scratch.dense_gradient,
        );
        nodes
            .iter_mut()
            .zip(&self.scratch.nodes)
            .zip(&self.scales)
            .for_each(|((x, gradient), scale)| *x += scale * gradient);
        self.factor.solve(nodes, care);
        let Scratch { touched, dense_gradient, .. } = &mut self.scratch;
        touched.clear();
        touched.extend(self.engine.touched.iter().map(|&node| self.scales[node as usize] * nodes[node as usize]));
        multiply_add(column_mut(dense_gradient), -self.precision, self.engine.coupling(likelihood), column(touched));
        self.dense.solve(&self.dense_prior, dense_gradient, dense);
        self.follow_dense(dense, nodes);
    }

    /// Writes the `weights` at a point in `standard` coordinates.
    pub(super) fn write_weights(&self, standard: &[f64], weights: &mut [f64]) {
        let (engine, prior) = (self.engine, &self.priors.current);
        for (j, &node) in engine.nodes.state.iter().enumerate() {
            weights[j] = prior.scale[j] * standard.get(node as usize).unwrap_or(&0.0);
        }
        for (&j, u) in engine.dense_weights.iter().zip(&standard[engine.nodes.count()..]) {
            weights[j] = prior.mean[j] + prior.scale[j] * u;
        }
    }

    /// Puts in the scratch the nodes and the dense weights of a point in `standard` coordinates, in the weights' own
    /// units. A difference of two points is not `from_mean`.
    pub(super) fn unstandardise(
        scratch: &mut Scratch,
        (scales, prior): (&[f64], &WeightPrior),
        standard: &[f64],
        from_mean: bool,
    ) {
        scratch.nodes.iter_mut().zip(standard).zip(scales).for_each(|((node, x), scale)| *node = scale * x);
        for (j, (weight, u)) in scratch.dense.iter_mut().zip(&standard[scales.len()..]).enumerate() {
            *weight = prior.scale[j] * u + if from_mean { prior.mean[j] } else { 0.0 };
        }
    }
}
