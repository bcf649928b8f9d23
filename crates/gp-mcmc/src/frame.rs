//! Coordinates in which a posterior is about standard normal.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat, Side};

/// The affine map from x to the position centre + root · x.
#[derive(Debug, Clone)]
pub(crate) struct Frame {
    pub centre: Vec<f64>,
    root: Mat<f64>,
    inverse: Mat<f64>,
    /// log |det root|.
    pub log_volume: f64,
}

impl Frame {
    pub fn new(centre: Vec<f64>, root: Mat<f64>) -> Self {
        if centre.is_empty() {
            return Self { centre, inverse: root.clone(), root, log_volume: 0.0 };
        }
        let factors = root.partial_piv_lu();
        let log_volume = factors.U().diagonal().column_vector().iter().map(|pivot| pivot.abs().ln()).sum();
        Self { centre, inverse: factors.inverse(), root, log_volume }
    }

    /// The frame with the mean and the covariance of some `positions`. This one counts as a few more of them, so that
    /// a chain that hardly moved cannot make it singular.
    pub fn fitted_to(&self, positions: &[Vec<f64>]) -> Self {
        let (size, count) = (self.dimension(), positions.len() as f64);
        let mean = Col::from_fn(size, |k| positions.iter().map(|position| position[k]).sum::<f64>() / count);
        let departures = Mat::from_fn(size, positions.len(), |k, draw| positions[draw][k] - mean[k]);
        let prior_count = 2.0 + size as f64;
        let squares = &departures * departures.transpose() + prior_count * &self.root * self.root.transpose();
        match (squares / (count + prior_count)).llt(Side::Lower) {
            Ok(factor) => Self::new(mean.iter().copied().collect(), factor.L().to_owned()),
            Err(_) => self.clone(),
        }
    }

    pub fn dimension(&self) -> usize {
        self.centre.len()
    }

    /// Writes the `position` of `x`. Any further coordinates are copied.
    pub fn place(&self, x: &[f64], position: &mut [f64]) {
        let framed = self.dimension();
        position[..framed].copy_from_slice(&self.centre);
        position[framed..].copy_from_slice(&x[framed..]);
        for (k, x) in x[..framed].iter().enumerate() {
            position.iter_mut().zip(self.root.col_as_slice(k)).for_each(|(position, entry)| *position += x * entry);
        }
    }

    /// The reverse of [`Self::place`].
    pub fn standardise(&self, position: &[f64], x: &mut [f64]) {
        x.fill(0.0);
        for (k, (position, centre)) in position.iter().zip(&self.centre).enumerate() {
            x.iter_mut().zip(self.inverse.col_as_slice(k)).for_each(|(x, entry)| *x += (position - centre) * entry);
        }
    }

    /// The same in a new vector.
    pub fn standardised(&self, position: &[f64]) -> Vec<f64> {
        let mut x = position.to_vec();
        self.standardise(position, &mut x);
        x
    }

    /// Turns a gradient `by_position` into that `by_x`.
    pub fn pull_back(&self, by_position: &[f64], by_x: &mut [f64]) {
        by_x.copy_from_slice(by_position);
        multiply_transposed(&self.root, by_position, by_x);
    }

    /// The reverse of [`Self::pull_back`].
    pub fn push_forward(&self, by_x: &[f64], by_position: &mut [f64]) {
        multiply_transposed(&self.inverse, by_x, by_position);
    }

    /// The unit vectors x along which one coordinate of the position falls or rises fastest.
    pub fn directions(&self) -> impl Iterator<Item = Vec<f64>> {
        self.root
            .row_iter()
            .flat_map(|row| [-1.0, 1.0].map(|sign| row.iter().map(|entry| sign * entry / row.norm_l2()).collect()))
    }

    /// The likeliest points at which one coordinate is so many `sds` from the centre.
    pub fn tails(&self, sds: f64) -> impl Iterator<Item = Vec<f64>> {
        self.directions().map(move |mut position| {
            self.place(&position.iter().map(|entry| sds * entry).collect::<Vec<_>>(), &mut position);
            position
        })
    }
}

/// A frame has so few dimensions that a library's product would cost more to call than to compute.
fn multiply_transposed(matrix: &Mat<f64>, vector: &[f64], out: &mut [f64]) {
    for (k, out) in out[..matrix.ncols()].iter_mut().enumerate() {
        *out = matrix.col_as_slice(k).iter().zip(vector).map(|(a, b)| a * b).sum();
    }
}
