//! The Kalman filter, which is Cholesky's method for C in the order of the input, at O(1) for each row.
//!
//! It carries the covariance Δ that earlier rows explain. A row then has innovation variance S = Hᵀ(P - Δ)H + noise
//! and gain K = (P - Δ)H/S. The backward pass carries N, the curvature that later rows give to the state.

use std::array::from_fn;

use gp_base::linalg::Singular;
use gp_base::simd::vectorized;

use super::dynamics::{Dynamics, Square, Transition, Vector, dot, plus, times};
use super::timeline::Timeline;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Factored {
    pub log_determinant: f64,
    pub error: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Step<const D: usize> {
    decay: Vector<D>,
    pub gain: Vector<D>,
    /// 1/√S.
    root_precision: f64,
}

#[derive(Debug)]
pub(super) struct Kalman<const D: usize> {
    pub dynamics: Dynamics<D>,
    pub timeline: Timeline,
    steps: Vec<Step<D>>,
}

impl<const D: usize> Kalman<D> {
    pub fn new(orders: &[usize], timeline: Timeline) -> Self {
        Self { dynamics: Dynamics::new(orders), timeline, steps: Vec::new() }
    }

    /// Each row's index, with the transition that leads to it and its step, in the order of the input.
    #[inline(always)]
    pub fn rows(&self) -> impl DoubleEndedIterator<Item = (usize, Transition<D>, &Step<D>)> + ExactSizeIterator {
        self.steps.iter().enumerate().map(
            #[inline(always)]
            |(t, step)| (self.timeline.row(t), self.dynamics.with_decay(self.timeline.gap(t), step.decay), step),
        )
    }

    pub fn factor(&mut self, parameters: &[f64], noise: &[f64]) -> Result<Factored, Singular> {
        self.dynamics.set(parameters);
        let (Self { dynamics, timeline, steps, .. }, count) = (self, noise.len());
        let variance = dot(&dynamics.observed, &dynamics.cross);
        steps.clear();
        steps.reserve(count);
        vectorized(
            #[inline(always)]
            || {
                let (mut explained, mut least) = ([[0.0; D]; D], f64::INFINITY);
                let (mut log_determinant, mut product) = (0.0, 1.0);
                for t in 0..count {
                    let (row, decay) = (timeline.row(t), dynamics.decay(timeline.gap(t)));
                    explained = dynamics.with_decay(timeline.gap(t), decay).forward_both(&explained);
                    let cross = plus(&dynamics.cross, -1.0, &times(&explained, &dynamics.observed));
                    let innovation = dot(&dynamics.observed, &cross) + noise[row];
                    if !(innovation > 1e-14 * variance && innovation.is_finite()) {
                        return Err(Singular { row });
                    }
                    let precision = innovation.recip();
                    explained = from_fn(|i| from_fn(|j| explained[i][j] + cross[i] * cross[j] * precision));
                    steps.push(Step {
                        decay,
                        gain: cross.map(|own| own * precision),
                        root_precision: precision.sqrt(),
                    });
                    // An eigenvalue of C can be well below every pivot, but not below the noise.
                    least = least.min(noise[row].max(0.01 * innovation));
                    product *= innovation;
                    if !(1e-100..1e100).contains(&product) {
                        (log_determinant, product) = (log_determinant + product.ln(), 1.0);
                    }
                }
                Ok(Factored {
                    log_determinant: log_determinant + product.ln(),
                    error: f64::EPSILON * (variance / least).max(1.0),
                })
            },
        )
    }

    /// Replaces each value by its standardised innovation.
    pub fn whiten(&self, values: &mut [f64]) {
        let mut state = [0.0; D];
        for (row, transition, step) in self.rows() {
            state = transition.forward(&state);
            let innovation = values[row] - dot(&self.dynamics.observed, &state);
            (state, values[row]) = (plus(&state, innovation, &step.gain), innovation * step.root_precision);
        }
    }

    /// The transpose of that map.
    pub fn finish_solve(&self, values: &mut [f64]) {
        let mut later = [0.0; D];
        for (row, transition, step) in self.rows().rev() {
            values[row] = values[row] * step.root_precision - dot(&step.gain, &later);
            later = transition.backward(&plus(&later, values[row], &self.dynamics.observed));
        }
    }

    /// Adds to each summand's slopes by log sd and by log ℓ what its entries of the state have summed.
    fn distribute(&self, [by_sd, by_lengthscale]: [Vector<D>; 2], slopes: &mut [f64]) {
        for (i, &(summand, _)) in self.dynamics.places.iter().enumerate() {
            slopes[2 * summand] += by_sd[i];
            slopes[2 * summand + 1] += by_lengthscale[i];
        }
    }

    /// Adds `weight` αᵀ∂Cα/2, by carrying Σ A PH α over the earlier rows, and its derivative.
    pub fn add_quadratic(&self, alpha: &[f64], weight: f64, slopes: &mut [f64]) {
        let Dynamics { observed, cross, .. } = &self.dynamics;
        let [mut sum, mut stretched, mut by_sd, mut by_lengthscale] = [[0.0; D]; 4];
        for (row, transition, _) in self.rows() {
            let before = transition.forward(&sum);
            stretched = plus(&transition.forward(&stretched), 1.0, &self.dynamics.stretch(&transition, &before));
            sum = plus(&before, alpha[row], cross);
            (by_sd, by_lengthscale) =
                (plus(&by_sd, alpha[row], &plus(&before, 1.0, &sum)), plus(&by_lengthscale, alpha[row], &stretched));
        }
        self.distribute([by_sd, by_lengthscale].map(|sums| from_fn(|i| weight * observed[i] * sums[i])), slopes);
    }

    /// Calls `visit` with Δ before and after each row.
    #[inline(always)]
    pub fn for_each_explained(&self, mut visit: impl FnMut(&Square<D>, &Square<D>)) {
        let mut explained = [[0.0; D]; D];
        for (_, transition, step) in self.rows() {
            let (before, innovation) = (transition.forward_both(&explained), step.root_precision.powi(-2));
            explained = from_fn(|i| from_fn(|j| before[i][j] + step.gain[i] * step.gain[j] * innovation));
            visit(&before, &explained);
        }
    }

    /// From the last row back, calls `visit` with its place, its transition, its entry of C⁻¹, NK for the N of
    /// the later rows, and N once it has joined them.
    #[inline(always)]
    pub fn for_each_curvature(&self, mut visit: impl FnMut(usize, &Transition<D>, f64, &Vector<D>, &Square<D>)) {
        let (h, mut later) = (&self.dynamics.observed, [[0.0; D]; D]);
        for (t, (_, transition, step)) in self.rows().enumerate().rev() {
            let pulled = times(&later, &step.gain);
            let diagonal = step.root_precision.powi(2) + dot(&step.gain, &pulled);
            let shift = plus(&pulled, -0.5 * diagonal, h);
            let curvature: Square<D> = from_fn(|i| from_fn(|j| later[i][j] - (h[i] * shift[j] + shift[i] * h[j])));
            visit(t, &transition, diagonal, &pulled, &curvature);
            later = transition.backward_both(&curvature);
        }
    }

    /// Adds -tr(C⁻¹∂C)/2, and writes the diagonal of C⁻¹. `history` is scratch.
    pub fn add_trace(&self, history: &mut Vec<f64>, slopes: &mut [f64], diagonal: &mut [f64]) {
        let Dynamics { observed, cross, .. } = &self.dynamics;
        history.clear();
        self.for_each_explained(|before, _| history.extend_from_slice(before.as_flattened()));
        let history = history.as_chunks::<D>().0.as_chunks::<D>().0;
        let [mut by_sd, mut by_lengthscale] = [[0.0; D]; 2];
        self.for_each_curvature(|t, transition, own, pulled, curvature| {
            diagonal[self.timeline.row(t)] = own;
            by_sd = plus(&plus(&by_sd, 2.0, pulled), -own, observed);
            for (explained, curvature) in history[t].iter().zip(curvature) {
                let stretched = self.dynamics.stretch(transition, explained);
                by_lengthscale = from_fn(|i| by_lengthscale[i] + curvature[i] * stretched[i]);
            }
        });
        self.distribute([from_fn(|i| by_sd[i] * cross[i]), by_lengthscale], slopes);
    }
}
