//! The Kalman filter. It is Cholesky's method for C with the rows in the order of their input, at a constant cost for
//! each row.
//!
//! Let P be the stationary covariance of the state, A its transition, and Hᵀ the map from the state to the process. The
//! forward pass carries Δ, the part of P that the earlier rows explain, so that the predicted covariance is P - Δ. A
//! row has innovation variance S = Hᵀ(P - Δ)H + noise and gain K = (P - Δ)H/S, and adds KSKᵀ to Δ. Working with Δ means
//! that the covariance of the process noise is never needed.
//!
//! The backward pass is the adjoint of the forward one. It carries N, the negative Hessian of the later rows' log
//! likelihood by the predicted mean of the state. Each row replaces N by (I - KHᵀ)ᵀ N (I - KHᵀ) + HHᵀ/S.

use std::array::from_fn;

use faer::{MatMut, MatRef};
use gp_base::linalg::Singular;
use gp_base::simd::vectorized;
use gp_kernels::internal::MarkovProcess;

use super::dynamics::{Dynamics, GAPS_AT_ONCE, Square, Transition, Vector, dot, plus, times};
use super::lanes::Lanes;
use super::timeline::Timeline;

/// What the innovation variances, which are the squared pivots of C, tell about it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Pivots {
    pub log_determinant: f64,
    /// The estimated relative rounding error of a result.
    pub error: f64,
}

/// What the filter keeps of one row.
#[derive(Debug, Clone, Copy)]
pub(super) struct Step<const D: usize> {
    /// The decay of the transition that leads to the row, which saves computing its exponentials again.
    decay: Vector<D>,
    /// K.
    pub gain: Vector<D>,
    /// 1/√S.
    root_precision: f64,
}

impl<const D: usize> Step<D> {
    /// Δ after the row, from that `before` it.
    #[inline(always)]
    fn explain(&self, before: &Square<D>) -> Square<D> {
        let innovation = self.root_precision.powi(-2);
        from_fn(|i| from_fn(|j| before[i][j] + self.gain[i] * self.gain[j] * innovation))
    }
}

/// A filter whose state has `D` entries.
#[derive(Debug)]
pub(super) struct Kalman<const D: usize, const OSCILLATES: bool> {
    pub dynamics: Dynamics<D, OSCILLATES>,
    pub timeline: Timeline,
    steps: Vec<Step<D>>,
}

impl<const D: usize, const OSCILLATES: bool> Kalman<D, OSCILLATES> {
    pub fn new(processes: &[MarkovProcess], timeline: Timeline) -> Self {
        Self { dynamics: Dynamics::new(processes), timeline, steps: Vec::new() }
    }

    /// Iterates over the rows in the order of their input, giving the index of each, the transition that leads to it
    /// and its step.
    #[inline(always)]
    pub fn rows(
        &self,
    ) -> impl DoubleEndedIterator<Item = (usize, Transition<D, OSCILLATES>, &Step<D>)> + ExactSizeIterator {
        self.steps.iter().enumerate().map(
            #[inline(always)]
            |(t, step)| (self.timeline.row(t), self.dynamics.with_decay(self.timeline.gap(t), step.decay), step),
        )
    }

    /// Runs the forward pass, given the `parameters` of the summands and the `noise` variance of each row.
    pub fn factor(&mut self, parameters: &[f64], noise: &[f64]) -> Result<Pivots, Singular> {
        self.dynamics.set(parameters);
        let (Self { dynamics, timeline, steps, .. }, count) = (self, noise.len());
        let variance = dot(&dynamics.observed, &dynamics.cross);
        steps.clear();
        steps.reserve(count);
        vectorized(
            #[inline(always)]
            || {
                let (mut explained, mut least) = ([[0.0; D]; D], f64::INFINITY);
                let (mut log_determinant, mut product, mut motions) = (0.0, 1.0, [[0.0; GAPS_AT_ONCE]; D]);
                for t in 0..count {
                    if OSCILLATES && t % GAPS_AT_ONCE == 0 {
                        dynamics.write_motions((t..count).map(|later| timeline.gap(later)), &mut motions);
                    }
                    let (row, decay) =
                        (timeline.row(t), dynamics.decay(timeline.gap(t), |i| motions[i][t % GAPS_AT_ONCE]));
                    explained = dynamics.with_decay(timeline.gap(t), decay).forward_both(&explained);
                    let cross = plus(&dynamics.cross, -1.0, &times(&explained, &dynamics.observed));
                    let innovation = dot(&dynamics.observed, &cross) + noise[row];
                    // S is a difference of numbers as large as the prior variance, so below 1e-14 of that it has at
                    // most two correct digits.
                    if !(innovation > 1e-14 * variance && innovation.is_finite()) {
                        return Err(Singular { row });
                    }
                    let precision = innovation.recip();
                    explained = from_fn(|i| from_fn(|j| explained[i][j] + cross[i] * cross[j] * precision));
                    steps.push(Step {
                        decay,
                        gain: cross.map(|entry| entry * precision),
                        root_precision: precision.sqrt(),
                    });
                    // `least` estimates the smallest eigenvalue of C. That can be well below every S, for which a
                    // factor of a hundred is allowed, but it cannot be below the noise.
                    least = least.min(noise[row].max(0.01 * innovation));
                    product *= innovation;
                    // A logarithm is slow, so one is taken only when the product is on its way out of range.
                    if !(1e-100..1e100).contains(&product) {
                        (log_determinant, product) = (log_determinant + product.ln(), 1.0);
                    }
                }
                Ok(Pivots {
                    log_determinant: log_determinant + product.ln(),
                    error: f64::EPSILON * (variance / least).max(1.0),
                })
            },
        )
    }

    /// Applies W to up to `N` `columns`, which replaces each value by its standardised innovation.
    ///
    /// Each row waits for the one before it, so several columns at once take little longer than one.
    #[inline(always)]
    pub fn whiten<const N: usize>(&self, mut columns: MatMut<'_, f64>) {
        let mut state = [Lanes::<N>::ZERO; D];
        for (row, transition, step) in self.rows() {
            let predicted = transition.forward(&state);
            let innovation = Lanes::read(columns.as_ref(), row) - Lanes::dot(&self.dynamics.observed, &predicted);
            state = innovation.move_along(predicted, &step.gain);
            (innovation * step.root_precision).write(columns.as_mut(), row);
        }
    }

    /// Applies Wᵀ, by running the adjoint of [`Self::whiten`] from the last row back.
    #[inline(always)]
    pub fn finish_solve<const N: usize>(&self, mut columns: MatMut<'_, f64>) {
        let mut adjoint = [Lanes::<N>::ZERO; D];
        for (row, transition, step) in self.rows().rev() {
            let solved = Lanes::read(columns.as_ref(), row) * step.root_precision - Lanes::dot(&step.gain, &adjoint);
            adjoint = transition.backward(&solved.move_along(adjoint, &self.dynamics.observed));
            solved.write(columns.as_mut(), row);
        }
    }

    /// Kα at any `parameters`. One pass sums over the earlier rows, and another over the later ones.
    pub fn times_vector(&self, parameters: &[f64], alpha: &[f64]) -> Vec<f64> {
        let (mut dynamics, mut product) = (self.dynamics.clone(), vec![0.0; alpha.len()]);
        dynamics.set(parameters);
        let rows: Vec<_> =
            (0..alpha.len()).map(|t| (self.timeline.row(t), dynamics.transition(self.timeline.gap(t)))).collect();
        let [mut earlier, mut later] = [[0.0; D]; 2];
        for (row, transition) in &rows {
            earlier = plus(&transition.forward(&earlier), alpha[*row], &dynamics.cross);
            product[*row] = dot(&dynamics.observed, &earlier);
        }
        for (row, transition) in rows.iter().rev() {
            product[*row] += dot(&dynamics.cross, &later);
            later = transition.backward(&plus(&later, alpha[*row], &dynamics.observed));
        }
        product
    }

    /// Takes derivatives by log sd, log ℓ and log Q that were summed for each entry of the state, and adds them to the
    /// `gradient` of the summand that the entry belongs to.
    fn distribute(&self, by_parameter: [Vector<D>; 3], gradient: &mut [f64]) {
        for (i, &(summand, _)) in self.dynamics.places.iter().enumerate() {
            let (process, sd) = self.dynamics.summands[summand];
            let own = &mut gradient[sd..=sd + process.parameter_count()];
            own.iter_mut().zip(by_parameter).for_each(|(total, sums)| *total += sums[i]);
        }
    }

    /// Adds `weight` αᵀ∂Cα/2 to the `gradient`, for each α among up to `N` `columns`.
    ///
    /// For a row j before a row i, entry (i, j) of C is HᵀAPH, with A the transition from j to i. So one pass can carry
    /// the sum of APH α_j over the earlier rows, and the derivatives of that sum by log ℓ and by log Q.
    #[inline(always)]
    pub fn add_quadratic<const N: usize>(&self, columns: MatRef<'_, f64>, weight: f64, gradient: &mut [f64]) {
        let Dynamics { observed, cross, .. } = &self.dynamics;
        let [mut sum, mut derivative, mut by_sd, mut by_lengthscale] = [[Lanes::<N>::ZERO; D]; 4];
        let [mut sum_by_quality, mut by_quality] = [[Lanes::<N>::ZERO; D]; 2];
        for (row, transition, _) in self.rows() {
            let alpha = Lanes::read(columns, row);
            if OSCILLATES {
                let change = self.dynamics.by_log_quality(&transition).forward(&sum);
                sum_by_quality = transition.forward(&sum_by_quality);
                for i in 0..D {
                    sum_by_quality[i] = sum_by_quality[i] + change[i];
                    by_quality[i] = by_quality[i] + alpha * sum_by_quality[i];
                }
            }
            let before = transition.forward(&sum);
            let change = self.dynamics.by_log_lengthscale(&transition, &before);
            (sum, derivative) = (alpha.move_along(before, cross), transition.forward(&derivative));
            for i in 0..D {
                derivative[i] = derivative[i] + change[i];
                by_sd[i] = by_sd[i] + alpha * (before[i] + sum[i]);
                by_lengthscale[i] = by_lengthscale[i] + alpha * derivative[i];
            }
        }
        let total = |lanes: Lanes<N>| lanes.0[..columns.ncols()].iter().sum::<f64>();
        let sums = [by_sd, by_lengthscale, by_quality];
        self.distribute(sums.map(|sums| from_fn(|i| weight * observed[i] * total(sums[i]))), gradient);
    }

    /// Calls `visit` with Δ before and after each row.
    #[inline(always)]
    pub fn for_each_explained(&self, mut visit: impl FnMut(&Square<D>, &Square<D>)) {
        let mut explained = [[0.0; D]; D];
        for (_, transition, step) in self.rows() {
            let before = transition.forward_both(&explained);
            explained = step.explain(&before);
            visit(&before, &explained);
        }
    }

    /// Runs the backward pass. For each row, `visit` is given its place, its transition, its diagonal entry of C⁻¹, the
    /// product NK for the N of the later rows alone, and N with this row included.
    #[inline(always)]
    pub fn for_each_adjoint(
        &self,
        mut visit: impl FnMut(usize, &Transition<D, OSCILLATES>, f64, &Vector<D>, &Square<D>),
    ) {
        let (h, mut later) = (&self.dynamics.observed, [[0.0; D]; D]);
        for (t, (_, transition, step)) in self.rows().enumerate().rev() {
            let adjoint_gain = times(&later, &step.gain);
            let diagonal = step.root_precision.powi(2) + dot(&step.gain, &adjoint_gain);
            let shift = plus(&adjoint_gain, -0.5 * diagonal, h);
            let adjoint: Square<D> = from_fn(|i| from_fn(|j| later[i][j] - (h[i] * shift[j] + shift[i] * h[j])));
            visit(t, &transition, diagonal, &adjoint_gain, &adjoint);
            later = transition.backward_both(&adjoint);
        }
    }

    /// Adds -tr(C⁻¹∂C)/2 to the `gradient`, and writes the `diagonal` of C⁻¹. `history` is scratch space for the Δ
    /// before each row.
    pub fn add_trace(&self, history: &mut Vec<f64>, gradient: &mut [f64], diagonal: &mut [f64]) {
        let Dynamics { observed, cross, .. } = &self.dynamics;
        history.clear();
        self.for_each_explained(|before, _| history.extend_from_slice(before.as_flattened()));
        let history = history.as_chunks::<D>().0.as_chunks::<D>().0;
        let [mut by_sd, mut by_lengthscale, mut by_quality] = [[0.0; D]; 3];
        self.for_each_adjoint(|t, transition, inverse_entry, adjoint_gain, adjoint| {
            diagonal[self.timeline.row(t)] = inverse_entry;
            by_sd = plus(&plus(&by_sd, 2.0, adjoint_gain), -inverse_entry, observed);
            for (explained, adjoint) in history[t].iter().zip(adjoint) {
                let derivative = self.dynamics.by_log_lengthscale(transition, explained);
                by_lengthscale = from_fn(|i| by_lengthscale[i] + adjoint[i] * derivative[i]);
            }
            // This derivative of A is no multiple of A, so it needs the Δ that A was applied to.
            if OSCILLATES && t > 0 {
                let (change, earlier) =
                    (self.dynamics.by_log_quality(transition), self.steps[t - 1].explain(&history[t - 1]));
                let half = earlier.map(|row| transition.forward(&row));
                for (j, adjoint) in adjoint.iter().enumerate() {
                    let derivative = change.forward(&from_fn(|i| half[i][j]));
                    by_quality = from_fn(|i| by_quality[i] + adjoint[i] * derivative[i]);
                }
            }
        });
        self.distribute([from_fn(|i| by_sd[i] * cross[i]), by_lengthscale, by_quality], gradient);
    }
}
