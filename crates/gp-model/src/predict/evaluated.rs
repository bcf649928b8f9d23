/// Given a set of values and its weights, a predictor is normal. Only exact terms, continued terms and
/// unseen levels give it any variance.
pub struct Evaluated {
    pub(super) rows: usize,
    /// Every row, for one column of weights after another.
    pub(super) means: Vec<f64>,
    /// Every row, for one set of values after another.
    pub(super) variances: Vec<f64>,
}

impl Evaluated {
    pub fn means(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        self.means[row..].iter().step_by(self.rows).copied()
    }

    pub fn variances(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        self.variances[row..].iter().step_by(self.rows).copied()
    }

    /// The mean and the variance at a row in one draw of a sampled fit.
    pub fn in_draw(&self, row: usize, draw: usize) -> (f64, f64) {
        (self.means[draw * self.rows + row], self.variances[draw * self.rows + row])
    }

    /// The mean and the squared scale at a row of a point fit.
    pub fn at_point(&self, row: usize) -> (f64, f64) {
        (self.means[row], self.variances[row] + self.means(row).skip(1).map(|entry| entry * entry).sum::<f64>())
    }
}
