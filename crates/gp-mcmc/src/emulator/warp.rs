//! Coordinates in which a log likelihood is nearly quadratic.
//!
//! The sampler moves on the logarithms of sds and lengthscales. But a likelihood levels off as an sd shrinks or a
//! lengthscale grows, and its ridges bend there: it is smooth in the variance, and in the reciprocal lengthscale. Far
//! the other way it is logarithmic again, as log(noise + variance) is. So each coordinate is given a map of that form,
//! with the power under which the gradients are most nearly linear in the positions.

use faer::{Col, Mat, Side};
use gp_base::simd::dot;

use crate::frame::Frame;
use crate::hamiltonian::Point;

/// The powers of a parameter that are tried. Zero keeps its logarithm.
const POWERS: [f64; 7] = [0.0, 0.5, -0.5, 1.0, -1.0, 2.0, -2.0];
const SWEEPS: usize = 2;

/// Along a direction in which the likelihood is level, the frame's sd is this many times the points' own.
const WIDEST: f64 = 2.0;

/// The power gives way to the logarithm where it has grown by this many factors of e from the centre. A later knee
/// leaves holes in the emulator where one term takes over from another, and an earlier one fits the bulk less well.
const KNEE: f64 = 1.0;

/// Each coordinate x becomes log(1 + exp(λ(x - c) - knee))/λ, for its power λ and its centre c.
#[derive(Debug, Clone)]
pub(super) struct Warp {
    powers: Vec<f64>,
    centre: Vec<f64>,
}

impl Warp {
    /// The best warp around a `centre` for some `points` with these `weights`, and the frame of the quadratic in it.
    pub fn fit(centre: &[f64], points: &[Point], weights: &[f64]) -> Option<(Self, Frame)> {
        let mut best = Self { powers: vec![0.0; centre.len()], centre: centre.to_vec() };
        if centre.is_empty() {
            return Some((best, Frame::new(Vec::new(), Mat::new())));
        }
        let mut scatter = Scatter::new(centre.len(), points.len());
        (0..centre.len()).for_each(|k| scatter.write(&best, k, points, weights));
        let (mut least, mut root) = scatter.fit_quadratic()?;
        for _ in 0..SWEEPS {
            let before = least;
            for k in 0..centre.len() {
                let mut trial = best.clone();
                for power in POWERS {
                    trial.powers[k] = power;
                    scatter.write(&trial, k, points, weights);
                    // A gain of under a fiftieth is as likely to be chance.
                    if let Some(fitted) = scatter.fit_quadratic().filter(|fitted| fitted.0 < 0.98 * least) {
                        (best.powers[k], (least, root)) = (power, fitted);
                    }
                }
                scatter.write(&best, k, points, weights);
            }
            if least == before {
                break;
            }
        }
        Some((best, Frame::new(scatter.means, root)))
    }

    /// Coordinate `k` at `x`, and its derivative there.
    pub fn apply(&self, k: usize, x: f64) -> (f64, f64) {
        match self.powers[k] {
            0.0 => (x - self.centre[k], 1.0),
            power => {
                let (value, derivative) = softplus(power * (x - self.centre[k]) - KNEE);
                (value / power, derivative)
            }
        }
    }

    /// A `point` in the warped coordinates.
    pub fn carry(&self, point: &Point) -> Point {
        let mut warped = point.clone();
        for (k, (x, gradient)) in warped.position.iter_mut().zip(&mut warped.gradient).enumerate() {
            let (value, derivative) = self.apply(k, *x);
            (*x, *gradient) = (value, *gradient / derivative);
        }
        warped
    }
}

/// Weighted points in warped coordinates, with a column for each coordinate. A trial of one power rewrites only its own.
struct Scatter {
    /// Each is less its mean, and times the root of the point's weight.
    positions: Mat<f64>,
    gradients: Mat<f64>,
    /// Those of the positions.
    means: Vec<f64>,
}

impl Scatter {
    fn new(dimension: usize, count: usize) -> Self {
        let [positions, gradients] = [(); 2].map(|()| Mat::zeros(count, dimension));
        Self { positions, gradients, means: vec![0.0; dimension] }
    }

    /// Writes coordinate `k` of the `points` under a `warp`.
    fn write(&mut self, warp: &Warp, k: usize, points: &[Point], weights: &[f64]) {
        let (positions, gradients) = (self.positions.col_as_slice_mut(k), self.gradients.col_as_slice_mut(k));
        for ((x, gradient), point) in positions.iter_mut().zip(&mut *gradients).zip(points) {
            let (value, derivative) = warp.apply(k, point.position[k]);
            (*x, *gradient) = (value, point.gradient[k] / derivative);
        }
        let centre = |values: &mut [f64]| {
            let mean = dot(values, weights);
            values.iter_mut().zip(weights).for_each(|(value, weight)| *value = weight.sqrt() * (*value - mean));
            mean
        };
        self.means[k] = centre(positions);
        centre(gradients);
    }

    /// The Fisher divergence of the normal distribution whose gradients are nearest to the points' own, and a root of its
    /// covariance.
    ///
    /// Let C = LLᵀ be the covariance of the positions, G that of the gradients, and LᵀGL = UΛUᵀ. The best covariance is
    /// LUΛ^(-1/2)UᵀLᵀ, and the divergence is twice the sum of tr Λ^(1/2) and the covariances of each position with its
    /// gradient. For a quadratic it is zero, wherever the points lie.
    fn fit_quadratic(&self) -> Option<(f64, Mat<f64>)> {
        let Self { positions, gradients, means } = self;
        let lower = (positions.transpose() * positions).llt(Side::Lower).ok()?.L().to_owned();
        let scaled = gradients * &lower;
        let eigen = (scaled.transpose() * &scaled).self_adjoint_eigen(Side::Lower).ok()?;
        let curvatures: Vec<f64> = eigen.S().column_vector().iter().map(|value| value.max(0.0).sqrt()).collect();
        let covariances: f64 =
            (0..means.len()).map(|k| dot(positions.col_as_slice(k), gradients.col_as_slice(k))).sum();
        let sds = Col::from_fn(means.len(), |k| (curvatures[k] + WIDEST.powi(-2)).sqrt().recip());
        let divergence = 2.0 * (curvatures.iter().sum::<f64>() + covariances);
        divergence.is_finite().then(|| (divergence, lower * eigen.U() * sds.as_diagonal()))
    }
}

/// log(1 + eˣ), and its derivative.
fn softplus(x: f64) -> (f64, f64) {
    let small = (-x.abs()).exp();
    (x.max(0.0) + small.ln_1p(), if x > 0.0 { 1.0 } else { small } / (1.0 + small))
}
