//! Predictions at new points, each of which is the exact GP's given the observations in its neighbourhood.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{Singular, multiply, squared_norm};
use gp_base::threads::map;
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use super::factor::Local;
use super::neighbourhoods::{Cell, Neighbourhoods};

/// The cells that one thread takes at a time.
const SHARE: usize = 16;

/// Fixed new points, and the weight that each gives to its neighbours at the latest parameters.
pub struct Kriging {
    cells: Vec<Cell>,
    /// For each cell, a column of weights for each of its targets.
    weights: Vec<Mat<f64>>,
}

impl Kriging {
    /// For the columns of the `targets`, which are in the coordinates of the `neighbourhoods`.
    pub fn new(neighbourhoods: &Neighbourhoods, targets: &Mat<f64>) -> Self {
        let cells = neighbourhoods.cells(targets);
        Self { weights: cells.iter().map(|cell| Mat::zeros(cell.observed.len(), cell.targets.len())).collect(), cells }
    }

    /// Finds the weights, and takes from the targets' prior `variances` what their neighbours explain.
    ///
    /// The observations have this `covariance` and `noise`. `cross` writes the covariance of some of them with some
    /// targets, which are both selections: the first of `seen`, and the second of `new`.
    pub fn update(
        &mut self,
        covariance: &Covariance,
        observed: (&Points, &[f64]),
        (seen, new): (&Points, &Points),
        cross: impl Fn(&Points, &Points, &mut Mat<f64>) + Sync,
        variances: &mut [f64],
    ) -> Result<(), Singular> {
        let of_share = |(cells, weights): (&[Cell], &mut [Mat<f64>])| {
            let capacity = cells.iter().map(|cell| cell.observed.len()).max().unwrap_or(0);
            let (mut local, mut near, mut targets) =
                (Local::new(observed.0, capacity), seen.selection(), new.selection());
            let mut explained = Vec::new();
            for (cell, weights) in cells.iter().zip(weights) {
                local.factor(covariance, observed, &cell.observed)?;
                near.select(seen, &cell.observed);
                targets.select(new, &cell.targets);
                cross(&near, &targets, weights);
                local.factor.solve(weights.as_mut(), false);
                explained.extend(
                    cell.targets.iter().enumerate().map(|(k, &target)| (target, squared_norm(weights.col_as_slice(k)))),
                );
                local.factor.solve(weights.as_mut(), true);
            }
            Ok(explained)
        };
        for share in map(self.cells.chunks(SHARE).zip(self.weights.chunks_mut(SHARE)), of_share) {
            for (target, explained) in share? {
                variances[target as usize] = (variances[target as usize] - explained).max(0.0);
            }
        }
        Ok(())
    }

    /// Each target, with the observed points that it reads and their weights.
    pub fn weights(&self) -> impl Iterator<Item = (usize, &[u32], &[f64])> {
        self.cells.iter().zip(&self.weights).flat_map(|(Cell { observed, targets }, weights)| {
            targets.iter().enumerate().map(|(k, &target)| (target as usize, &observed[..], weights.col_as_slice(k)))
        })
    }

    /// The observed points that any target reads, in rising order.
    pub fn observed(&self) -> Vec<u32> {
        let mut all: Vec<u32> = self.cells.iter().flat_map(|cell| cell.observed.iter().copied()).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Adds to each column of `means` what the same column of observed `values` predicts.
    pub fn add_means(&self, values: MatRef<'_, f64>, mut means: MatMut<'_, f64>) {
        let of_cell = |(cell, weights): (&Cell, &Mat<f64>)| {
            let near = Mat::from_fn(cell.observed.len(), values.ncols(), |i, k| values[(cell.observed[i] as usize, k)]);
            let mut predicted = Mat::zeros(cell.targets.len(), values.ncols());
            multiply(predicted.as_mut(), weights.transpose(), near.as_ref());
            predicted
        };
        for (cell, predicted) in self.cells.iter().zip(map(self.cells.iter().zip(&self.weights), of_cell)) {
            for (&target, predicted) in cell.targets.iter().zip(predicted.row_iter()) {
                faer::zip!(means.as_mut().row_mut(target as usize), predicted)
                    .for_each(|faer::unzip!(mean, own)| *mean += own);
            }
        }
    }
}
