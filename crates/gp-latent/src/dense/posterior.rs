//! Gaussian weights under a log likelihood that is quadratic in them.
//!
//! The prior is w = mean + Cu with u standard normal, and the likelihood has gradient b at the mean
//! and curvature H. Then u has posterior precision A = I + CᵀHC = LLᵀ and mode û = A⁻¹Cᵀb. One
//! factorisation serves the Gaussian evidence, the Laplace approximation and whitening.

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut};
use gp_base::linalg::{Factorisation, Part, Product, Singular, multiply, padded};
use gp_base::simd::{LANES, dot, vectorized};

use super::root::Root;
use crate::block::Role;
use crate::prior::WeightPrior;
use crate::quadratic::Quadratic;

/// A weight whose information is below rounding keeps its prior and stays out of A.
const NEGLIGIBLE: f64 = 1e-16;

/// A pivot below this share of its diagonal entry is mostly rounding error, which a search would mistake for a gain.
pub(crate) const LOST_PIVOT: f64 = 1e-14;

/// Up to this size, a product with the root takes no longer than looking for zeros in it would save.
const SMALL_ROOT: usize = 64;

/// The posterior of the weights, in memory that is reused from call to call.
///
/// Vectors in u hold only the active weights: the integrated ones first, then the profiled ones.
pub(crate) struct WeightPosterior {
    pub root: Root,
    /// û with an entry for every weight.
    pub mode_by_weight: Vec<f64>,
    pub(super) active: Vec<usize>,
    pub(super) integrated: usize,
    is_excluded: Vec<bool>,
    /// A weight that has less information than this stays out of A as well.
    least_information: f64,
    active_scales: Vec<f64>,
    pub(super) precision: f64,
    /// The first place and the length of each run of consecutive active weights.
    runs: Vec<(usize, usize)>,
    pub(super) factor: Factorisation,
    /// û at the active weights.
    pub(super) active_mode: Vec<f64>,
    /// u = û + L⁻ᵀz, and z.
    pub(super) standard: Vec<f64>,
    pub(super) noise: Vec<f64>,
    /// h = L⁻¹e and a = A⁻¹e for the gradient e of what depends on u, and Ca.
    pub(super) half_adjoint: Vec<f64>,
    pub(super) adjoint: Vec<f64>,
    pub(super) weight_adjoint: Vec<f64>,
    gradient: Vec<f64>,
    scratch: Vec<f64>,
    /// Room for the products with correlated weights.
    pub(super) panels: [Mat<f64>; 2],
    pub(super) images: [Vec<f64>; 3],
}

impl WeightPosterior {
    /// For `size` weights, of which the first so many are `correlated`.
    pub fn new(size: usize, correlated: usize) -> Self {
        let vector = || vec![0.0; size];
        Self {
            root: Root::new(correlated),
            mode_by_weight: vector(),
            active: Vec::with_capacity(size),
            integrated: 0,
            is_excluded: vec![false; size],
            least_information: 0.0,
            active_scales: Vec::with_capacity(size),
            precision: 1.0,
            runs: Vec::with_capacity(size),
            factor: Factorisation::new(size),
            active_mode: vector(),
            standard: vector(),
            noise: vector(),
            half_adjoint: vector(),
            adjoint: vector(),
            weight_adjoint: vector(),
            gradient: vector(),
            scratch: vector(),
            images: [(); 3].map(|()| vec![0.0; correlated]),
            panels: [(); 2].map(|()| if correlated > 0 { padded(size, size) } else { Mat::new() }),
        }
    }

    /// Keeps these independent normal `weights` out of A, as if the likelihood said nothing about them. Only
    /// [`Self::transform`] and its gradient stay exact.
    pub fn exclude(&mut self, weights: &[usize]) {
        weights.iter().for_each(|&j| self.is_excluded[j] = true);
    }

    /// The same for as many weights as have no more than this `information` in all, which are chosen afresh for each
    /// prior. The transform then jumps as the prior moves, so it has no gradient by the parameters.
    pub fn exclude_faint(&mut self, information: f64) {
        self.least_information = information / self.is_excluded.len() as f64;
    }

    /// Factors A and finds û, for the log likelihood `precision` × `likelihood`.
    ///
    /// A failure names the weight at which A is singular.
    pub fn update(&mut self, prior: &WeightPrior, likelihood: &Quadratic, precision: f64) -> Result<(), Singular> {
        self.precision = precision;
        likelihood.evaluate(&prior.mean, &mut self.scratch, &mut self.gradient);
        self.gradient.iter_mut().for_each(|gradient| *gradient *= precision);
        self.select_active(prior, likelihood);
        self.assemble(prior, likelihood);
        let count = self.active.len();
        self.factorise().map_err(|Singular { row }| Singular { row: self.active[row] })?;
        let mode = &mut self.active_mode[..count];
        self.root.project(prior, &self.active, &self.gradient, mode);
        self.factor.forward(mode);
        self.factor.back(mode);
        self.standard[..count].copy_from_slice(mode);
        self.mode_by_weight.fill(0.0);
        self.active.iter().zip(&*mode).for_each(|(&j, &u)| self.mode_by_weight[j] = u);
        Ok(())
    }

    fn factorise(&mut self) -> Result<(), Singular> {
        let diagonal = &mut self.scratch[..self.active.len()];
        diagonal.iter_mut().enumerate().for_each(|(k, entry)| *entry = self.factor.matrix[(k, k)]);
        self.factor.factor(diagonal.len())?;
        let lower = self.factor.lower();
        let lost = (0..diagonal.len()).find(|&k| lower[(k, k)].powi(2) < LOST_PIVOT * diagonal[k]);
        lost.map_or(Ok(()), |row| Err(Singular { row }))
    }

    fn select_active(&mut self, prior: &WeightPrior, likelihood: &Quadratic) {
        self.active.clear();
        let curvatures = likelihood.curvature.diagonal().column_vector();
        for (j, (&role, scale)) in prior.roles.iter().zip(&prior.scale).enumerate() {
            let (variance, curvature) = (scale * scale, self.precision * curvatures[j].abs());
            let is_negligible = variance * (curvature + self.gradient[j].powi(2)) < NEGLIGIBLE;
            let is_excluded = self.is_excluded[j] || variance * curvature < self.least_information;
            let keeps_prior = j >= self.root.size && role == Role::Normal && (is_negligible || is_excluded);
            if !role.is_profiled() && !keeps_prior {
                self.active.push(j);
            }
        }
        self.integrated = self.active.len();
        self.active.extend((0..prior.size()).filter(|&j| prior.roles[j].is_profiled()));
        self.active_scales.clear();
        self.active_scales.extend(self.active.iter().map(|&j| prior.scale[j]));
    }

    /// Writes the lower triangle of A.
    fn assemble(&mut self, prior: &WeightPrior, likelihood: &Quadratic) {
        let (count, correlated) = (self.active.len(), self.root.size);
        // Runs of consecutive weights are scaled as slices.
        self.runs.clear();
        self.runs.extend(
            self.active
                .chunk_by(|a, b| a + 1 == *b)
                .scan(0, |first, run| Some((std::mem::replace(first, *first + run.len()), run.len()))),
        );
        // Writes some columns of the scaled curvature: whole, or from the diagonal down.
        let write = |columns: std::ops::Range<usize>, is_whole: bool, out: &mut Mat<f64>| {
            vectorized(
                #[inline(always)]
                || {
                    for k in columns {
                        let (from, to) = (likelihood.curvature.col_as_slice(self.active[k]), out.col_as_slice_mut(k));
                        let (top, scale) =
                            (if is_whole { 0 } else { k / LANES * LANES }, self.precision * self.active_scales[k]);
                        for &(first, length) in self.runs.iter().filter(|run| run.0 + run.1 > top) {
                            let rows = first.max(top)..first + length;
                            let (from, scales) =
                                (&from[self.active[rows.start]..][..rows.len()], &self.active_scales[rows.clone()]);
                            for ((to, from), row_scale) in to[rows].iter_mut().zip(from).zip(scales) {
                                *to = scale * from * row_scale;
                            }
                        }
                    }
                },
            )
        };
        let matrix = &mut self.factor.matrix;
        if correlated > 0 {
            let [scaled, panel] = &mut self.panels;
            write(0..correlated, true, scaled);
            let root = &self.root;
            multiply_by_root(scaled, root, count, &mut self.scratch[..correlated], panel);
            let shape = [correlated; 3];
            Product {
                out: (matrix, Part::Lower),
                a: (&root.transposed, Part::Lower),
                b: (panel, Part::Full),
                transposes: false,
                shape,
                subtracts: false,
            }
            .run();
            (0..correlated).for_each(|k| {
                matrix.col_as_slice_mut(k)[correlated..count].copy_from_slice(&panel.col_as_slice(k)[correlated..count])
            });
        }
        write(correlated..count, false, matrix);
        for (k, &weight) in self.active.iter().enumerate() {
            matrix[(k, k)] += f64::from(prior.roles[weight].is_normal());
        }
    }

    /// log det A over the integrated weights, where a flat prior has density 1 in its weight's units.
    pub fn log_determinant(&self, prior: &WeightPrior) -> f64 {
        let flat = self.active.iter().filter(|&&j| prior.roles[j] == Role::Flat);
        self.factor.log_determinant(self.integrated) - 2.0 * flat.map(|&j| prior.scale[j].ln()).sum::<f64>()
    }

    /// Σ u_j² over the active weights that have this role.
    fn penalty(&self, prior: &WeightPrior, role: Role) -> f64 {
        self.active.iter().zip(&self.standard).filter(|&(&j, _)| prior.roles[j] == role).map(|(_, u)| u * u).sum()
    }

    /// Writes ŵ = mean + Cû.
    pub fn mode(&self, prior: &WeightPrior, weights: &mut [f64]) {
        weights.copy_from_slice(&prior.mean);
        self.root.add_product(prior, &self.active, &self.active_mode, weights);
    }

    /// Writes u = û + A⁻¹Cᵀ gradient with an entry for every weight, and the `weights` there.
    pub fn shifted_mode(&mut self, prior: &WeightPrior, gradient: &[f64], u: &mut [f64], weights: &mut [f64]) {
        let packed = &mut self.scratch[..self.active.len()];
        self.root.project(prior, &self.active, gradient, packed);
        self.factor.forward(packed);
        self.factor.back(packed);
        packed.iter_mut().zip(&self.active_mode).for_each(|(shift, mode)| *shift += mode);
        u.fill(0.0);
        packed.iter().zip(&self.active).for_each(|(packed, &j)| u[j] = *packed);
        weights.copy_from_slice(&prior.mean);
        self.root.add_product(prior, &self.active, packed, weights);
    }

    /// u ← A⁻¹(u + Cᵀ gradient), with an entry for every weight. No weight may be correlated.
    pub fn solve(&mut self, prior: &WeightPrior, gradient: &[f64], u: &mut [f64]) {
        u.iter_mut().zip(gradient).zip(&prior.scale).for_each(|((u, gradient), scale)| *u += scale * gradient);
        self.pull_back_spread(u);
        self.spread(u);
    }

    /// z ← L⁻ᵀz, with an entry for every weight. Standard normal z become a draw of u less its mode.
    pub fn spread(&mut self, z: &mut [f64]) {
        self.solve_among_active(z, Factorisation::back);
    }

    /// The transpose of that.
    pub fn pull_back_spread(&mut self, gradient: &mut [f64]) {
        self.solve_among_active(gradient, Factorisation::forward);
    }

    fn solve_among_active(&mut self, x: &mut [f64], solve: fn(&Factorisation, &mut [f64])) {
        let packed = &mut self.scratch[..self.active.len()];
        packed.iter_mut().zip(&self.active).for_each(|(packed, &j)| *packed = x[j]);
        solve(&self.factor, packed);
        packed.iter().zip(&self.active).for_each(|(packed, &j)| x[j] = *packed);
    }

    /// The number of active weights that are integrated.
    pub fn integrated(&self) -> usize {
        self.integrated
    }

    /// Each active weight, with its pivot in the LDLᵀ form of A.
    pub fn pivots(&self) -> impl Iterator<Item = (usize, f64)> {
        self.active.iter().enumerate().map(|(k, &j)| (j, self.factor.lower()[(k, k)].powi(2)))
    }

    /// Writes mean + C(û + L⁻ᵀz), which for standard normal `z` is a draw from the posterior.
    ///
    /// Returns Σ u_j² over the weights with a normal prior. No weight may be profiled.
    pub fn transform(&mut self, prior: &WeightPrior, z: &[f64], weights: &mut [f64]) -> f64 {
        let count = self.active.len();
        self.scratch.copy_from_slice(z);
        for (noise, &j) in self.noise.iter_mut().zip(&self.active) {
            *noise = std::mem::take(&mut self.scratch[j]);
        }
        let standard = &mut self.standard[..count];
        standard.copy_from_slice(&self.noise[..count]);
        self.factor.back(standard);
        standard.iter_mut().zip(&self.active_mode).for_each(|(u, mode)| *u += mode);
        for (j, (weight, inactive)) in weights.iter_mut().zip(&self.scratch).enumerate() {
            *weight = prior.mean[j] + prior.scale[j] * inactive;
        }
        self.root.add_product(prior, &self.active, standard, weights);
        self.penalty(prior, Role::Normal) + dot(&self.scratch, &self.scratch)
    }

    /// Computes L⁻¹, which the gradients and [`Self::covariance_root`] read.
    pub fn invert(&mut self) {
        self.factor.invert();
    }

    /// The weights that the likelihood says nothing about, and which keep their prior.
    pub fn inactive<'a>(&'a self, prior: &'a WeightPrior) -> impl Iterator<Item = usize> + 'a {
        (0..prior.size())
            .filter(|&j| !prior.roles[j].is_profiled() && self.active[..self.integrated].binary_search(&j).is_err())
    }

    /// Writes R = CL⁻ᵀ to the first columns of `out` and returns them. RRᵀ is the posterior
    /// covariance of the active weights, given the profiled ones.
    pub fn covariance_root<'a>(&self, out: &'a mut Mat<f64>) -> MatMut<'a, f64> {
        let (count, correlated) = (self.integrated, self.root.size);
        let mut root = out.as_mut().subcols_mut(0, count);
        root.fill(0.0);
        for k in correlated..count {
            for i in k..count {
                root[(self.active[k], i)] = self.active_scales[k] * self.factor.inverse()[(k, i)];
            }
        }
        if correlated > 0 {
            let inverse = self.factor.inverse().submatrix(0, 0, correlated, count);
            multiply(
                root.rb_mut().subrows_mut(0, correlated),
                self.root.upper.submatrix(0, 0, correlated, correlated),
                inverse,
            );
        }
        root
    }

    /// A root of the covariance that the weights would gain if the profiled ones were integrated.
    pub fn profiled_root(&self, prior: &WeightPrior) -> Mat<f64> {
        let count = self.active.len();
        let mut root = Mat::zeros(prior.size(), count - self.integrated);
        for (column, k) in (self.integrated..count).enumerate() {
            let mut standard: Vec<f64> = (0..count).map(|i| f64::from(i == k)).collect();
            self.factor.back(&mut standard);
            self.root.add_product(prior, &self.active, &standard, root.col_as_slice_mut(column));
        }
        root
    }

    /// A root of the covariance of all the weights, given the profiled ones. Those that stay out of A keep their prior.
    pub fn full_root(&mut self, prior: &WeightPrior) -> Mat<f64> {
        self.invert();
        let untouched: Vec<usize> = self.inactive(prior).filter(|&j| prior.scale[j] > 0.0).collect();
        let mut root = Mat::zeros(prior.size(), self.integrated + untouched.len());
        self.covariance_root(&mut root);
        untouched.iter().zip(self.integrated..).for_each(|(&j, column)| root[(j, column)] = prior.scale[j]);
        root
    }

    /// A root of the covariance of the active weights, with the profiled ones counted as uncertain.
    pub fn root_with_profiled(&mut self, prior: &WeightPrior) -> Mat<f64> {
        self.invert();
        let mut root = Mat::zeros(prior.size(), self.integrated);
        faer::concat![[self.covariance_root(&mut root), self.profiled_root(prior)]]
    }
}

/// out = HR, for the first so many `rows` of the columns of the `curvature` H that belong to correlated weights.
/// `diagonal` is scratch.
fn multiply_by_root(curvature: &Mat<f64>, root: &Root, rows: usize, diagonal: &mut [f64], out: &mut Mat<f64>) {
    let size = root.size;
    // One process has no curvature between its sites, as each row sees only one. That spares most of the product.
    let is_diagonal =
        |j: usize| curvature.col_as_slice(j)[j + 1..size].iter().fold(true, |all, &entry| all & (entry == 0.0));
    if size <= SMALL_ROOT || !(0..size).all(is_diagonal) {
        let (a, b) = ((curvature, Part::Full), (&root.upper, Part::Upper));
        return Product {
            out: (out, Part::Full),
            a,
            b,
            transposes: false,
            shape: [rows, size, size],
            subtracts: false,
        }
        .run();
    }
    diagonal.iter_mut().enumerate().for_each(|(j, own)| *own = curvature[(j, j)]);
    for j in 0..size {
        let products = root.upper.col_as_slice(j).iter().zip(&*diagonal).map(|(entry, own)| entry * own);
        out.col_as_slice_mut(j).iter_mut().zip(products).for_each(|(out, product)| *out = product);
    }
    let others = curvature.submatrix(size, 0, rows - size, size);
    multiply(out.submatrix_mut(size, 0, rows - size, size), others, root.upper.submatrix(0, 0, size, size));
}
