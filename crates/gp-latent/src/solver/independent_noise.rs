//! Noise that is independent from row to row.
//!
//! If it is σ² in every row, ΦᵀΦ is formed once, and on the dense back end a gradient costs the same whatever the
//! number of rows. If a part is known, that product is formed again whenever σ moves.

use faer::{ColRef, Mat};
use gp_base::Breakdown;

use super::gaussian_data::GaussianData;
use super::noise::{Fitted, Noise, Precision};
use crate::back_end::{BackEnd, Informed};
use crate::quadratic::Quadratic;

/// Beyond this sum of squares, in units of σ², rounding would swamp the residual.
const LARGEST_SQUARES: f64 = 1e14;

pub(super) struct IndependentNoise<'a> {
    data: &'a GaussianData,
    back_end: Box<dyn BackEnd + 'a>,
    variance: f64,
    known: Option<KnownNoise>,
    mode: Vec<f64>,
}

/// The likelihood at one σ², where each row's noise has a known part.
struct KnownNoise {
    likelihood: Quadratic,
    log_determinant: f64,
    precisions: Vec<f64>,
    by_row: Vec<f64>,
}

impl<'a> IndependentNoise<'a> {
    pub fn new(data: &'a GaussianData, back_end: Box<dyn BackEnd + 'a>) -> Self {
        let known = data.rows.known_variances.as_ref().map(|known| KnownNoise {
            likelihood: data.unit.clone(),
            log_determinant: 0.0,
            precisions: known.clone(),
            by_row: known.clone(),
        });
        Self { data, back_end, variance: f64::NAN, known, mode: data.unit.anchor.clone() }
    }

    fn precisions(&self) -> Vec<f64> {
        (0..self.data.residuals.len()).map(|row| self.data.rows.noise_variance(row, self.variance).recip()).collect()
    }
}

impl KnownNoise {
    fn update(&mut self, data: &GaussianData, back_end: &mut dyn BackEnd, variance: f64) {
        (self.likelihood.squares, self.log_determinant) = (0.0, 0.0);
        for (row, residual) in data.residuals.iter().enumerate() {
            let noise = data.rows.noise_variance(row, variance);
            (self.precisions[row], self.by_row[row]) = (noise.recip(), residual / noise);
            self.likelihood.squares += residual * residual / noise;
            self.log_determinant += noise.ln();
        }
        back_end.expand(&self.by_row, &self.precisions, &mut self.likelihood);
    }

    /// Twice the derivative of the evidence by σ²: Σ w²(r² + v) - w, for each row's precision w, its residual r at the
    /// mode and its posterior variance v.
    fn by_variance(&mut self, data: &GaussianData, back_end: &mut dyn BackEnd, shift: &mut [f64]) -> f64 {
        back_end.mode(shift);
        shift.iter_mut().zip(&self.likelihood.anchor).for_each(|(shift, anchor)| *shift -= anchor);
        back_end.multiply(shift, &mut self.by_row);
        let rows = self.by_row.iter().zip(&data.residuals).zip(&self.precisions);
        let of_residuals: f64 = rows.map(|((fitted, residual), w)| ((residual - fitted) * w).powi(2) - w).sum();
        back_end.row_covariances(false, &mut self.by_row);
        of_residuals + self.by_row.iter().zip(&self.precisions).map(|(v, w)| v * w * w).sum::<f64>()
    }
}

impl Noise for IndependentNoise<'_> {
    fn weights(&mut self) -> (&mut dyn BackEnd, &Quadratic) {
        (&mut *self.back_end, self.known.as_ref().map_or(&self.data.unit, |known| &known.likelihood))
    }

    fn factor(&mut self, values: &[f64], variance: f64) -> Result<Fitted, Breakdown> {
        self.back_end.set_parameters(values)?;
        let (rows, has_moved) = (&self.data.rows, std::mem::replace(&mut self.variance, variance) != variance);
        let (likelihood, precision, log_determinant) = match &mut self.known {
            None => (&self.data.unit, variance.recip(), rows.total as f64 * variance.ln()),
            Some(known) => {
                if has_moved {
                    known.update(self.data, &mut *self.back_end, variance);
                }
                (&known.likelihood, 1.0, known.log_determinant)
            }
        };
        if precision * (likelihood.squares + rows.within_squares) > LARGEST_SQUARES {
            return Err(Breakdown::Singular);
        }
        self.back_end.factor(likelihood, precision)?;
        let misfit = precision * (self.back_end.residual_squares(likelihood) + rows.within_squares);
        Ok(Fitted { count: rows.total as f64, log_determinant, misfit })
    }

    fn pull_back(&mut self, fitted: Fitted, fit_weight: f64, gradient: &mut [f64]) -> f64 {
        let Some(known) = &mut self.known else {
            return fitted.misfit + self.back_end.pull_back(&self.data.unit, fit_weight, None, gradient) - fitted.count;
        };
        let has_sigma = self.variance > 0.0;
        let by_variance =
            if has_sigma { known.by_variance(self.data, &mut *self.back_end, &mut self.mode) } else { 0.0 };
        self.back_end.pull_back(&known.likelihood, fit_weight, None, gradient);
        self.variance * by_variance
    }

    fn average_information(&mut self, values: &[f64], parameters: &[Informed]) -> Option<Mat<f64>> {
        let (alpha, rows, variance) = (self.alpha(), &self.data.rows, self.variance);
        let by_noise = |row: usize, k: usize| {
            if Some(parameters[k].parameter) == rows.sigma {
                2.0 * variance / rows.counts[row] * alpha[row]
            } else {
                0.0
            }
        };
        let by_noise = Mat::from_fn(alpha.len(), parameters.len(), by_noise);
        let (back_end, likelihood) = self.weights();
        back_end.average_information(likelihood, (values, parameters), &alpha, by_noise)
    }

    fn alpha(&mut self) -> Vec<f64> {
        let mut fitted = self.data.residuals.clone();
        self.back_end.mode(&mut self.mode);
        self.back_end.multiply(&self.mode, &mut fitted);
        let rows = self.data.rows.means.iter().zip(fitted).zip(self.precisions());
        rows.map(|((mean, fitted), precision)| (mean - fitted) * precision).collect()
    }

    fn precision(&mut self) -> Precision<'_> {
        let (diagonal, (back_end, _)) = (self.precisions(), self.weights());
        let root = back_end.root_among_rows();
        let has_blocks = root.is_some();
        let root = root.unwrap_or_else(|| {
            let mut variances = diagonal.clone();
            back_end.row_covariances(true, &mut variances);
            Mat::from_fn(variances.len(), 1, |row, _| variances[row].max(0.0).sqrt())
        });
        Precision { explained: ColRef::from_slice(&diagonal).as_diagonal() * root, diagonal, inverse: None, has_blocks }
    }

    fn rounding_error(&self) -> f64 {
        self.back_end.rounding_error()
    }
}
