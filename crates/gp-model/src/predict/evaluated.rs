/// Given a set of values and its weights, a predictor is normal. Only exact terms, continued terms and
/// unseen levels give it any variance.
pub struct Evaluated {
    pub(super) rows: usize,
    /// Every row, for one column of weights after another.
    pub(super) means: Vec<f64>,
    /// Every row, for one set of values after another.
    pub(super) variances: Vec<f64>,
    /// Whether those are known to be zero, so that their memory need never be touched.
    pub(super) is_certain: bool,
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

    /// Copies some neighbouring rows from the `first` on to those of a `tile`. They are copied together, as they share
    /// their lines of the cache.
    pub(super) fn copy_rows(&self, first: usize, tile: &mut [&mut EvaluatedRow]) {
        for row in tile.iter_mut() {
            row.means.resize(self.means.len() / self.rows, 0.0);
            row.variances.resize(self.variances.len() / self.rows, 0.0);
        }
        for (column, means) in self.means.chunks(self.rows).enumerate() {
            tile.iter_mut().zip(&means[first..]).for_each(|(row, mean)| row.means[column] = *mean);
        }
        if self.is_certain {
            return tile.iter_mut().for_each(|row| row.variances.fill(0.0));
        }
        for (set, variances) in self.variances.chunks(self.rows).enumerate() {
            tile.iter_mut().zip(&variances[first..]).for_each(|(row, variance)| row.variances[set] = *variance);
        }
    }
}

/// The same for one row, whose numbers are neighbours in memory.
#[derive(Clone, Default)]
pub(super) struct EvaluatedRow {
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
}

impl EvaluatedRow {
    /// The mean and the squared scale of a point fit.
    pub fn at_point(&self) -> (f64, f64) {
        (self.means[0], self.variances[0] + self.means[1..].iter().map(|entry| entry * entry).sum::<f64>())
    }
}
