//! Gradients by the prior of the weights, differentiated through the factorisation.
//!
//! Write a change of the prior covariance as C E Cᵀ. Every objective here changes by ⟨U, E⟩/2, with
//!
//! U = A⁻¹ - I + κ uuᵀ + 2 a ûᵀ + 2 L⁻ᵀ Ψ(hzᵀ) L⁻¹.
//!
//! Ψ keeps the upper triangle and halves the diagonal. The evidence has u = û and a = z = 0; the
//! Laplace approximation adds a, for the mode's effect on the curvature; whitening has every term.
//! An independent weight needs only U_jj, which is its gradient by log s_j and costs O(m).

use faer::Mat;
use gp_base::linalg::{Part, Product, padded};
use gp_base::simd::{LANES, dot, vectorized};

use super::posterior::WeightPosterior;
use crate::block::Role;
use crate::prior::WeightPrior;
use crate::quadratic::Quadratic;

/// The gradient of an objective by a [`WeightPrior`].
#[derive(Debug, Clone)]
pub(crate) struct PriorGradient {
    /// By the log scale of each independent weight.
    pub log_scale: Vec<f64>,
    /// By the covariance of the correlated weights, in the lower triangle, and padded.
    pub covariance: Mat<f64>,
    /// The smoother's trace, Σ (1 - (A⁻¹)_jj), where a flat weight counts 1.
    pub degrees_of_freedom: f64,
}

impl PriorGradient {
    /// For `size` weights, of which the first so many are `correlated`.
    pub fn new(size: usize, correlated: usize) -> Self {
        Self { log_scale: vec![0.0; size], covariance: padded(correlated, correlated), degrees_of_freedom: 0.0 }
    }
}

/// Each of these reads L⁻¹, so [`WeightPosterior::invert`] comes first.
impl WeightPosterior {
    /// The gradient of the log evidence, with the data's fit weighted by κ = `fit_weight`.
    pub fn evidence_gradient(&mut self, prior: &WeightPrior, fit_weight: f64, out: &mut PriorGradient) {
        self.adjoint.fill(0.0);
        self.fill_gradient::<false>(prior, fit_weight, out);
    }

    /// The gradient of the Laplace evidence, where `gradient` is that of -log det A/2 by the mode ŵ.
    pub fn laplace_gradient(&mut self, prior: &WeightPrior, gradient: &[f64], out: &mut PriorGradient) {
        self.root.project(prior, &self.active, gradient, &mut self.half_adjoint);
        self.solve_adjoint(prior);
        self.fill_gradient::<false>(prior, 1.0, out);
    }

    /// The gradient of log p(y | w) - ‖u‖²/2 - log det L at the last [`Self::transform`] of `z`,
    /// where `gradient` is the true log likelihood's.
    ///
    /// Returns the derivative by the log of the precision that scales the frozen likelihood.
    pub fn whitened_gradient(
        &mut self,
        prior: &WeightPrior,
        z: &[f64],
        gradient: &[f64],
        by_z: &mut [f64],
        out: &mut PriorGradient,
    ) -> f64 {
        let count = self.active.len();
        self.gradient_by_noise(prior, z, gradient, by_z);
        self.finish_adjoint(prior);
        self.fill_gradient::<true>(prior, 1.0, out);

        let mut by_precision = -dot(&self.half_adjoint[..count], &self.noise[..count]) - count as f64;
        for (k, &j) in self.active.iter().enumerate() {
            if prior.roles[j].is_normal() {
                by_precision += out.log_scale[j] + 1.0 - self.standard[k].powi(2);
            }
        }
        for j in self.inactive(prior) {
            out.log_scale[j] = prior.scale[j] * gradient[j] * z[j];
        }
        0.5 * by_precision
    }

    /// The part of [`Self::whitened_gradient`] that is `by_z`, which needs no inverse. It leaves h behind.
    pub fn gradient_by_noise(&mut self, prior: &WeightPrior, z: &[f64], gradient: &[f64], by_z: &mut [f64]) {
        self.root.project(prior, &self.active, gradient, &mut self.half_adjoint);
        for (k, &j) in self.active.iter().enumerate() {
            self.half_adjoint[k] -= f64::from(prior.roles[j].is_normal()) * self.standard[k];
        }
        self.factor.forward(&mut self.half_adjoint[..self.active.len()]);
        // This holds for an inactive weight, and the active ones are written over.
        (0..by_z.len()).for_each(|j| by_z[j] = prior.scale[j] * gradient[j] - z[j]);
        self.active.iter().zip(&self.half_adjoint).for_each(|(&j, h)| by_z[j] = *h);
    }

    /// How the last gradient's objective moves with the mean of the pinned weight `j` through the
    /// other weights: -(HCa)_j.
    pub fn indirect_mean_gradient(&self, likelihood: &Quadratic, j: usize) -> f64 {
        -self.precision * dot(likelihood.curvature.col_as_slice(j), &self.weight_adjoint)
    }

    /// From e in `half_adjoint`, computes h, a and Ca.
    fn solve_adjoint(&mut self, prior: &WeightPrior) {
        self.factor.forward(&mut self.half_adjoint[..self.active.len()]);
        self.finish_adjoint(prior);
    }

    /// From h, computes a and Ca.
    fn finish_adjoint(&mut self, prior: &WeightPrior) {
        let count = self.active.len();
        self.adjoint[..count].copy_from_slice(&self.half_adjoint[..count]);
        self.factor.back(&mut self.adjoint[..count]);
        self.weight_adjoint.fill(0.0);
        self.root.add_product(prior, &self.active, &self.adjoint, &mut self.weight_adjoint);
    }

    fn fill_gradient<const WHITENED: bool>(&mut self, prior: &WeightPrior, fit_weight: f64, out: &mut PriorGradient) {
        let count = self.integrated;
        out.log_scale.fill(0.0);
        out.degrees_of_freedom = count as f64;
        for first in (0..count).step_by(LANES) {
            let [variances, forms] = vectorized(
                #[inline(always)]
                || self.row_sums::<WHITENED>(first),
            );
            for (k, &j) in self.active[..count]
                .iter()
                .enumerate()
                .skip(first)
                .take(LANES)
                .filter(|&(_, &j)| prior.roles[j] == Role::Normal)
            {
                out.degrees_of_freedom -= variances[k - first];
                out.log_scale[j] = variances[k - first] - 1.0
                    + fit_weight * self.standard[k].powi(2)
                    + 2.0 * self.adjoint[k] * self.active_mode[k]
                    + forms[k - first];
            }
        }
        if self.root.size > 0 {
            self.fill_covariance_gradient::<WHITENED>(fit_weight, &mut out.covariance);
        }
    }

    /// For some rows m of L⁻ᵀ from the `first`: ‖m‖², and 2 mᵀΨ(hzᵀ)m by running sums, as Ψ is the triangle of a
    /// rank-one matrix.
    #[inline(always)]
    fn row_sums<const WHITENED: bool>(&self, first: usize) -> [[f64; LANES]; 2] {
        let [mut variances, mut forms, mut earlier] = [[0.0; LANES]; 3];
        for i in first..self.integrated {
            let (m, h, z) =
                (&self.factor.inverse().col_as_slice(i)[first..][..LANES], self.half_adjoint[i], self.noise[i]);
            for lane in 0..LANES {
                variances[lane] += m[lane] * m[lane];
                if WHITENED {
                    let through = earlier[lane] + m[lane] * h;
                    forms[lane] += m[lane] * z * (earlier[lane] + through);
                    earlier[lane] = through;
                }
            }
        }
        [variances, forms]
    }

    /// Writes the symmetric part of R⁻ᵀ U R⁻¹/2. With Y = R⁻ᵀL⁻ᵀ, twice that is Y (I + Ψ + Ψᵀ) Yᵀ - R⁻ᵀR⁻¹ and terms of
    /// rank one.
    fn fill_covariance_gradient<const WHITENED: bool>(&mut self, fit_weight: f64, out: &mut Mat<f64>) {
        let (count, size, inverse_root) = (self.integrated, self.root.size, &self.root.inverse_transposed);
        let ([y, mixed], x) = (&mut self.panels, self.factor.inverse());
        Product {
            out: (y, Part::Full),
            a: (inverse_root, Part::Lower),
            b: (x, Part::Upper),
            transposes: false,
            shape: [size, count, size],
            subtracts: false,
        }
        .run();
        if WHITENED {
            vectorized(
                #[inline(always)]
                || mix(y, &self.half_adjoint[..count], &self.noise, size, mixed),
            );
        }
        let (mixed, shape) = (if WHITENED { &*mixed } else { &*y }, [size, size, count]);
        Product {
            out: (out, Part::Lower),
            a: (mixed, Part::Full),
            b: (y, Part::Full),
            transposes: true,
            shape,
            subtracts: false,
        }
        .run();
        Product {
            out: (out, Part::Lower),
            a: (inverse_root, Part::Lower),
            b: (inverse_root, Part::Upper),
            transposes: true,
            shape: [size; 3],
            subtracts: true,
        }
        .run();

        let [u, a, mode] = &mut self.images;
        vectorized(
            #[inline(always)]
            || {
                for (image, vector) in
                    [(&mut *u, &self.standard), (&mut *a, &self.adjoint), (&mut *mode, &self.active_mode)]
                {
                    image.fill(0.0);
                    for (k, value) in vector[..size].iter().enumerate() {
                        image[k..]
                            .iter_mut()
                            .zip(&inverse_root.col_as_slice(k)[k..])
                            .for_each(|(image, entry)| *image += value * entry);
                    }
                }
                for k in 0..size {
                    let (by_u, by_a, by_mode) = (fit_weight * u[k], mode[k], a[k]);
                    let sources = u[k..].iter().zip(&a[k..]).zip(&mode[k..]);
                    out.col_as_slice_mut(k)[k..]
                        .iter_mut()
                        .zip(sources)
                        .for_each(|(out, ((u, a), mode))| *out = 0.5 * (*out + by_u * u + by_a * a + by_mode * mode));
                }
            },
        );
    }
}

/// out = Y (I + Ψ(hzᵀ) + Ψ(hzᵀ)ᵀ), by running sums along the first `rows`.
#[inline(always)]
fn mix(y: &Mat<f64>, h: &[f64], z: &[f64], rows: usize, out: &mut Mat<f64>) {
    for first in (0..rows).step_by(LANES) {
        let [mut earlier, mut later] = [[0.0; LANES]; 2];
        for (i, h) in h.iter().enumerate() {
            let (y, out) = (&y.col_as_slice(i)[first..][..LANES], &mut out.col_as_slice_mut(i)[first..][..LANES]);
            for lane in 0..LANES {
                earlier[lane] += y[lane] * h;
                out[lane] = y[lane] + z[i] * earlier[lane];
            }
        }
        for (i, h) in h.iter().enumerate().rev() {
            let (y, out) = (&y.col_as_slice(i)[first..][..LANES], &mut out.col_as_slice_mut(i)[first..][..LANES]);
            for lane in 0..LANES {
                out[lane] += h * later[lane];
                later[lane] += y[lane] * z[i];
            }
        }
    }
}
