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
use faer::reborrow::{Reborrow, ReborrowMut};
use gp_exact::internal::{Part, multiply_add, multiply_parts, solve_lower};
use gp_kernels::internal::{dot, vectorized};

use super::{Quadratic, Role, WeightPosterior, WeightPrior, substitute_back, substitute_forward};

/// The gradient of an objective by a [`WeightPrior`].
#[derive(Debug, Clone)]
pub struct PriorGradient {
    /// By the log scale of each independent weight.
    pub log_scale: Vec<f64>,
    /// By the covariance of the correlated weights, in the lower triangle.
    pub covariance: Mat<f64>,
    /// The smoother's trace, Σ (1 - (A⁻¹)_jj), where a flat weight counts 1.
    pub degrees_of_freedom: f64,
}

impl PriorGradient {
    /// For priors of this shape.
    pub fn new(prior: &WeightPrior) -> Self {
        let correlated = prior.correlated();
        Self {
            log_scale: vec![0.0; prior.size()],
            covariance: Mat::zeros(correlated, correlated),
            degrees_of_freedom: 0.0,
        }
    }
}

/// Each of these reads L⁻¹, so [`WeightPosterior::invert`] comes first.
impl WeightPosterior {
    /// The gradient of the log evidence, with the data's fit weighted by κ = `fit_weight`.
    pub fn evidence_gradient(&mut self, prior: &WeightPrior, fit_weight: f64, out: &mut PriorGradient) {
        self.response.fill(0.0);
        self.fill_gradient::<false>(prior, fit_weight, out);
    }

    /// The gradient of the Laplace evidence, where `slope` is that of -log det A/2 by the mode ŵ.
    pub fn laplace_gradient(&mut self, prior: &WeightPrior, slope: &[f64], out: &mut PriorGradient) {
        prior.pull(&self.active, slope, &mut self.pulled);
        self.respond(prior);
        self.fill_gradient::<false>(prior, 1.0, out);
    }

    /// The gradient of log p(y | w) - ‖u‖²/2 - log det L at the last [`Self::transform`] of `z`,
    /// where `slope` is the true log likelihood's.
    ///
    /// Returns the derivative by the log of the precision that scales the frozen likelihood.
    pub fn whitened_gradient(
        &mut self,
        prior: &WeightPrior,
        z: &[f64],
        slope: &[f64],
        by_z: &mut [f64],
        out: &mut PriorGradient,
    ) -> f64 {
        let count = self.active.len();
        prior.pull(&self.active, slope, &mut self.pulled);
        for (k, &j) in self.active.iter().enumerate() {
            self.pulled[k] -= f64::from(prior.roles[j].is_normal()) * self.standard[k];
        }
        self.respond(prior);
        self.fill_gradient::<true>(prior, 1.0, out);

        let mut by_precision = -dot(&self.pulled[..count], &self.noise[..count]) - count as f64;
        for (k, &j) in self.active.iter().enumerate() {
            by_z[j] = self.pulled[k];
            if prior.roles[j].is_normal() {
                by_precision += out.log_scale[j] + 1.0 - self.standard[k].powi(2);
            }
        }
        for j in self.inactive(prior) {
            out.log_scale[j] = prior.scale[j] * slope[j] * z[j];
            by_z[j] = prior.scale[j] * slope[j] - z[j];
        }
        0.5 * by_precision
    }

    /// How the last gradient's objective moves with the mean of the pinned weight `j` through the
    /// other weights: -(HCa)_j.
    pub fn indirect_mean_gradient(&self, likelihood: &Quadratic, j: usize) -> f64 {
        -self.precision * dot(likelihood.curvature.col_as_slice(j), &self.weight_response)
    }

    /// From e in `pulled`, computes h, a and Ca.
    fn respond(&mut self, prior: &WeightPrior) {
        let count = self.active.len();
        substitute_forward(&self.factor, &mut self.pulled[..count]);
        self.response[..count].copy_from_slice(&self.pulled[..count]);
        substitute_back(&self.factor, &mut self.response[..count]);
        self.weight_response.fill(0.0);
        prior.push(&self.active, &self.response, &mut self.weight_response);
    }

    fn fill_gradient<const WHITENED: bool>(&mut self, prior: &WeightPrior, fit_weight: f64, out: &mut PriorGradient) {
        let count = self.integrated;
        out.log_scale.fill(0.0);
        out.degrees_of_freedom = count as f64;
        vectorized(
            #[inline(always)]
            || {
                for (k, &j) in self.active[..count].iter().enumerate().filter(|&(_, &j)| prior.roles[j] == Role::Normal)
                {
                    let column = &self.inverse_factor.col_as_slice(k)[k..count];
                    let variance = dot(column, column);
                    out.degrees_of_freedom -= variance;
                    out.log_scale[j] = variance - 1.0
                        + fit_weight * self.standard[k].powi(2)
                        + 2.0 * self.response[k] * self.standard_mode[k];
                    if WHITENED {
                        out.log_scale[j] += triangular_form(column, &self.pulled[k..], &self.noise[k..]);
                    }
                }
            },
        );
        if prior.correlated() > 0 {
            self.fill_covariance_gradient::<WHITENED>(prior, fit_weight, &mut out.covariance);
        }
    }

    /// Writes the symmetric part of C⁻ᵀ U C⁻¹/2.
    fn fill_covariance_gradient<const WHITENED: bool>(
        &mut self,
        prior: &WeightPrior,
        fit_weight: f64,
        out: &mut Mat<f64>,
    ) {
        let (count, correlated) = (self.integrated, prior.correlated());
        // (I + 2Ψ(hzᵀ)) L⁻¹ by running sums, as Ψ is the triangle of a rank-one matrix.
        for k in 0..correlated {
            let (inverse, panel) = (self.inverse_factor.col_as_slice(k), self.panel.col_as_slice_mut(k));
            let mut later = 0.0;
            for i in (0..count).rev() {
                let own = if WHITENED { self.noise[i] * inverse[i] } else { 0.0 };
                panel[i] = inverse[i] + self.pulled[i] * (own + 2.0 * later);
                later += own;
            }
        }
        let (corner, below) = self.inverse_factor.submatrix(0, 0, count, correlated).split_at_row(correlated);
        let (upper, lower) = self.panel.subrows(0, count).split_at_row(correlated);
        let mut u = out.as_mut();
        multiply_parts((u.rb_mut(), Part::Full), (corner.transpose(), Part::Upper), (upper, Part::Full));
        multiply_add(u.rb_mut(), 1.0, below.transpose(), lower);
        for k in 0..correlated {
            let (by_standard, by_response) = (fit_weight * self.standard[k], 2.0 * self.standard_mode[k]);
            for i in 0..correlated {
                u[(i, k)] += by_standard * self.standard[i] + by_response * self.response[i];
            }
            u[(k, k)] -= 1.0;
        }
        solve_lower(prior.root.transpose(), u.rb_mut());
        solve_lower(prior.root.transpose(), u.rb_mut().transpose_mut());
        for k in 0..correlated {
            for i in k..correlated {
                u[(i, k)] = 0.25 * (u.rb()[(i, k)] + u.rb()[(k, i)]);
            }
        }
    }
}

/// 2 mᵀΨ(hzᵀ)m.
#[inline(always)]
fn triangular_form(m: &[f64], h: &[f64], z: &[f64]) -> f64 {
    let (mut earlier, mut total) = (0.0, 0.0);
    for ((m, h), z) in m.iter().zip(h).zip(z) {
        let through = earlier + m * h;
        total += m * z * (earlier + through);
        earlier = through;
    }
    total
}
