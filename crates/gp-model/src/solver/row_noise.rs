//! Independent noise whose variance is σ² plus a known part for each row, under basis terms alone.

use faer::Mat;
use faer::reborrow::{Reborrow, ReborrowMut};
use gp_base::linalg::multiply;
use gp_hsgp::internal::{Quadratic, WeightPosterior, WeightPrior};

use crate::columns::Scratch;
use crate::compiled::Compiled;

pub(super) struct RowNoise {
    /// The σ² that the rest belongs to. If that is fixed, the rows are read once.
    variance: f64,
    pub likelihood: Quadratic,
    pub squares: f64,
    pub log_determinant: f64,
    precisions: Vec<f64>,
    by_row: Vec<f64>,
    scratch: Scratch,
    matrices: [Mat<f64>; 3],
}

impl RowNoise {
    pub fn new(likelihood: Quadratic, rows: usize) -> Self {
        let matrices = [(); 3].map(|()| likelihood.curvature.clone());
        let [precisions, by_row] = [(); 2].map(|()| vec![0.0; rows]);
        Self {
            variance: f64::NAN,
            likelihood,
            squares: 0.0,
            log_determinant: 0.0,
            precisions,
            by_row,
            scratch: Scratch::default(),
            matrices,
        }
    }

    pub fn update(&mut self, compiled: &Compiled, variance: f64, residuals: &[f64]) {
        if std::mem::replace(&mut self.variance, variance) == variance {
            return;
        }
        (self.squares, self.log_determinant) = (0.0, 0.0);
        for (row, residual) in residuals.iter().enumerate() {
            let noise = compiled.noise_variance(row, variance);
            (self.precisions[row], self.by_row[row]) = (noise.recip(), residual / noise);
            self.squares += residual * residual / noise;
            self.log_determinant += noise.ln();
        }
        compiled.columns.project(&self.by_row, &mut self.scratch, &mut self.likelihood.slope);
        compiled.columns.gram(&self.precisions, &mut self.scratch, &mut self.likelihood.curvature);
    }

    /// σ² (Σ w²r² - Σ w + tr(RᵀΦᵀW²ΦR)), for residuals r at the mode and RRᵀ the weights' covariance.
    pub fn by_log_sigma(
        &mut self,
        compiled: &Compiled,
        residuals: &[f64],
        shift: &[f64],
        posterior: &WeightPosterior,
        prior: &WeightPrior,
    ) -> f64 {
        compiled.columns.multiply(shift, &mut self.by_row);
        let mut total = 0.0;
        for ((entry, residual), precision) in self.by_row.iter_mut().zip(residuals).zip(&self.precisions) {
            total += ((residual - *entry) * precision).powi(2) - precision;
            *entry = precision * precision;
        }
        let [gram, root, product] = &mut self.matrices;
        compiled.columns.gram(&self.by_row, &mut self.scratch, gram);
        let root = posterior.covariance_root(prior, root);
        let mut product = product.subcols_mut(0, root.ncols());
        multiply(product.rb_mut(), gram.as_ref(), root.rb());
        self.variance
            * (total + root.rb().col_iter().zip(product.rb().col_iter()).map(|(a, b)| a.transpose() * b).sum::<f64>())
    }
}
