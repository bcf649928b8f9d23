//! Gaussian weights under a log likelihood that is quadratic in them.
//!
//! The prior is w = mean + Cu with u standard normal, and the likelihood has slope b at the mean
//! and curvature H. Then u has posterior precision A = I + CᵀHC = LLᵀ and mode û = A⁻¹Cᵀb. One
//! factorisation serves the Gaussian evidence, the Laplace approximation and whitening.

mod gradient;
mod prior;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut};
use gp_base::linalg::{Factorisation, Part, Product, Singular, multiply, padded};
use gp_base::simd::{LANES, dot, vectorized};

pub use gradient::PriorGradient;
pub use prior::{Role, Root, WeightPrior};

/// A weight whose information is below rounding keeps its prior and stays out of A.
const NEGLIGIBLE: f64 = 1e-16;

/// A pivot below this share of its diagonal entry is mostly rounding error, which a search would mistake for a gain.
const LOST_PIVOT: f64 = 1e-14;

/// A log likelihood up to a constant: slopeᵀδ - δᵀ curvature δ/2, with δ = w - anchor.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Quadratic {
    pub anchor: Vec<f64>,
    pub slope: Vec<f64>,
    /// Both triangles are filled.
    pub curvature: Mat<f64>,
}

impl Quadratic {
    /// Zero, in `size` weights.
    pub fn zeros(size: usize) -> Self {
        Self { anchor: vec![0.0; size], slope: vec![0.0; size], curvature: Mat::zeros(size, size) }
    }

    /// Writes the slope at `weights`, and returns the value there.
    pub fn evaluate(&self, weights: &[f64], scratch: &mut [f64], slope: &mut [f64]) -> f64 {
        for ((shift, weight), anchor) in scratch.iter_mut().zip(weights).zip(&self.anchor) {
            *shift = weight - anchor;
        }
        slope.copy_from_slice(&self.slope);
        vectorized(
            #[inline(always)]
            || {
                for (j, &shift) in scratch.iter().enumerate() {
                    if shift != 0.0 {
                        for (slope, curvature) in slope.iter_mut().zip(self.curvature.col_as_slice(j)) {
                            *slope -= shift * curvature;
                        }
                    }
                }
            },
        );
        0.5 * (dot(scratch, slope) + dot(scratch, &self.slope))
    }
}

/// The posterior of the weights, in memory that is reused from call to call.
///
/// Vectors in u hold only the active weights: the integrated ones first, then the profiled ones.
pub struct WeightPosterior {
    active: Vec<usize>,
    integrated: usize,
    is_excluded: Vec<bool>,
    active_scales: Vec<f64>,
    precision: f64,
    /// The first place and the length of each run of consecutive active weights.
    runs: Vec<(usize, usize)>,
    factor: Factorisation,
    /// û.
    standard_mode: Vec<f64>,
    /// u = û + L⁻ᵀz, and z.
    standard: Vec<f64>,
    noise: Vec<f64>,
    /// h = L⁻¹e and a = A⁻¹e for the slope e of what depends on u, and Ca.
    pulled: Vec<f64>,
    response: Vec<f64>,
    weight_response: Vec<f64>,
    slope: Vec<f64>,
    scratch: Vec<f64>,
    /// Room for the products with correlated weights.
    panels: [Mat<f64>; 2],
    images: [Vec<f64>; 3],
}

impl WeightPosterior {
    /// For priors of this shape.
    pub fn new(prior: &WeightPrior) -> Self {
        let size = prior.size();
        let vector = || vec![0.0; size];
        Self {
            active: Vec::with_capacity(size),
            integrated: 0,
            is_excluded: vec![false; size],
            active_scales: Vec::with_capacity(size),
            precision: 1.0,
            runs: Vec::with_capacity(size),
            factor: Factorisation::new(size),
            standard_mode: vector(),
            standard: vector(),
            noise: vector(),
            pulled: vector(),
            response: vector(),
            weight_response: vector(),
            slope: vector(),
            scratch: vector(),
            images: [(); 3].map(|()| vec![0.0; prior.correlated()]),
            panels: [(); 2].map(|()| if prior.correlated() > 0 { padded(size, size) } else { Mat::new() }),
        }
    }

    /// Keeps these independent normal `weights` out of A, as if the likelihood said nothing about them. Only
    /// [`Self::transform`] and its gradient stay exact.
    pub fn exclude(&mut self, weights: &[usize]) {
        weights.iter().for_each(|&j| self.is_excluded[j] = true);
    }

    /// Factors A and finds û, for the log likelihood `precision` × `likelihood`.
    ///
    /// A failure names the weight at which A is singular.
    pub fn update(&mut self, prior: &WeightPrior, likelihood: &Quadratic, precision: f64) -> Result<(), Singular> {
        self.precision = precision;
        likelihood.evaluate(&prior.mean, &mut self.scratch, &mut self.slope);
        self.slope.iter_mut().for_each(|slope| *slope *= precision);
        self.select_active(prior, likelihood);
        self.assemble(prior, likelihood);
        let count = self.active.len();
        self.factorise().map_err(|Singular { row }| Singular { row: self.active[row] })?;
        let mode = &mut self.standard_mode[..count];
        prior.pull(&self.active, &self.slope, mode);
        self.factor.forward(mode);
        self.factor.back(mode);
        self.standard[..count].copy_from_slice(mode);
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
        let matters = |j: usize| {
            let information = self.precision * likelihood.curvature[(j, j)].abs() + self.slope[j].powi(2);
            let is_negligible = prior.scale[j].powi(2) * information < NEGLIGIBLE;
            j < prior.correlated() || prior.roles[j] != Role::Normal || !(is_negligible || self.is_excluded[j])
        };
        self.active.clear();
        self.active.extend((0..prior.size()).filter(|&j| !prior.roles[j].is_profiled() && matters(j)));
        self.integrated = self.active.len();
        self.active.extend((0..prior.size()).filter(|&j| prior.roles[j].is_profiled()));
        self.active_scales.clear();
        self.active_scales.extend(self.active.iter().map(|&j| prior.scale[j]));
    }

    /// Writes the lower triangle of A.
    fn assemble(&mut self, prior: &WeightPrior, likelihood: &Quadratic) {
        let (count, correlated) = (self.active.len(), prior.correlated());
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
            let (root, shape) = (&prior.root, [count, correlated, correlated]);
            Product {
                out: (panel, Part::Full),
                a: (scaled, Part::Full),
                b: (&root.upper, Part::Upper),
                transposes: false,
                shape,
                subtracts: false,
            }
            .run();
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
    pub fn penalty(&self, prior: &WeightPrior, role: Role) -> f64 {
        self.active.iter().zip(&self.standard).filter(|&(&j, _)| prior.roles[j] == role).map(|(_, u)| u * u).sum()
    }

    /// Writes ŵ = mean + Cû.
    pub fn mode(&self, prior: &WeightPrior, weights: &mut [f64]) {
        weights.copy_from_slice(&prior.mean);
        prior.push(&self.active, &self.standard_mode, weights);
    }

    /// Writes û with an entry for every weight.
    pub fn standard_mode(&self, standard: &mut [f64]) {
        standard.fill(0.0);
        self.active.iter().zip(&self.standard_mode).for_each(|(&j, &u)| standard[j] = u);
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
        standard.iter_mut().zip(&self.standard_mode).for_each(|(u, mode)| *u += mode);
        for (j, (weight, inactive)) in weights.iter_mut().zip(&self.scratch).enumerate() {
            *weight = prior.mean[j] + prior.scale[j] * inactive;
        }
        prior.push(&self.active, standard, weights);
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
    pub fn covariance_root<'a>(&self, prior: &WeightPrior, out: &'a mut Mat<f64>) -> MatMut<'a, f64> {
        let (count, correlated) = (self.integrated, prior.correlated());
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
                prior.root.upper.submatrix(0, 0, correlated, correlated),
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
            prior.push(&self.active, &standard, root.col_as_slice_mut(column));
        }
        root
    }
}
