//! Coordinates in which a log likelihood is nearly quadratic.
//!
//! The sampler moves on the logarithms of sds and lengthscales. But a likelihood levels off as an sd shrinks or a
//! lengthscale grows, and its ridges bend there: it is smooth in the variance, and in the reciprocal lengthscale. Far
//! the other way it is logarithmic again, as log(noise + variance) is. So each coordinate is given a map of that form,
//! with the power under which the gradients are most nearly linear in the positions.

use faer::{Col, Mat, Side};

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
        let (mut least, mut frame) = best.fit_quadratic(points, weights)?;
        for k in (0..centre.len()).cycle().take(SWEEPS * centre.len()) {
            for power in POWERS {
                let mut trial = best.clone();
                trial.powers[k] = power;
                // A gain of under a fiftieth is as likely to be chance.
                if let Some(fitted) = trial.fit_quadratic(points, weights).filter(|fitted| fitted.0 < 0.98 * least) {
                    (best, (least, frame)) = (trial, fitted);
                }
            }
        }
        Some((best, frame))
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

    /// The normal distribution whose gradients are nearest to the points' own, and that Fisher divergence.
    ///
    /// Let C = LLᵀ be the covariance of the positions, G that of the gradients, and LᵀGL = UΛUᵀ. The best covariance is
    /// LUΛ^(-1/2)UᵀLᵀ, and the divergence is twice the sum of tr Λ^(1/2) and the covariances of each position with its
    /// gradient. For a quadratic it is zero, wherever the points lie.
    fn fit_quadratic(&self, points: &[Point], weights: &[f64]) -> Option<(f64, Frame)> {
        let (warped, size): (Vec<Point>, _) =
            (points.iter().map(|point| self.carry(point)).collect(), self.powers.len());
        if size == 0 {
            return Some((0.0, Frame::new(Vec::new(), Mat::new())));
        }
        let centred = |read: fn(&Point) -> &[f64]| {
            let mean =
                Col::from_fn(size, |k| warped.iter().zip(weights).map(|(point, w)| w * read(point)[k]).sum::<f64>());
            (Mat::from_fn(size, warped.len(), |k, i| weights[i].sqrt() * (read(&warped[i])[k] - mean[k])), mean)
        };
        let ((positions, mean), (gradients, _)) = (centred(|point| &point.position), centred(|point| &point.gradient));
        let lower = (&positions * positions.transpose()).llt(Side::Lower).ok()?.L().to_owned();
        let scaled = lower.transpose() * &gradients;
        let eigen = (&scaled * scaled.transpose()).self_adjoint_eigen(Side::Lower).ok()?;
        let curvatures: Vec<f64> = eigen.S().column_vector().iter().map(|value| value.max(0.0).sqrt()).collect();
        let covariances: f64 =
            positions.col_iter().zip(gradients.col_iter()).map(|(x, by_x)| x.transpose() * by_x).sum();
        let sds = Col::from_fn(size, |k| (curvatures[k] + WIDEST.powi(-2)).sqrt().recip());
        let frame = Frame::new(mean.iter().copied().collect(), lower * eigen.U() * sds.as_diagonal());
        Some((2.0 * (curvatures.iter().sum::<f64>() + covariances), frame)).filter(|fitted| fitted.0.is_finite())
    }
}

/// log(1 + eˣ), and its derivative.
fn softplus(x: f64) -> (f64, f64) {
    let small = (-x.abs()).exp();
    (x.max(0.0) + small.ln_1p(), if x > 0.0 { 1.0 } else { small } / (1.0 + small))
}
