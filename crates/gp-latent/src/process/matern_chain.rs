use std::sync::Arc;

use faer::Mat;
use gp_kernels::internal::{MaternStates, MaternStep};

use crate::block::Transitions;
use crate::sparsity::Chain;

/// A half-integer Matérn process of unit variance, as the transitions of a chain.
#[derive(Clone)]
pub struct MaternChain {
    states: MaternStates,
    lengthscale: usize,
    gaps: Arc<Vec<f64>>,
    rate: f64,
    /// The last gap in the process's own units, and its step. Regular inputs repeat one gap all along.
    latest: (f64, MaternStep),
}

impl MaternChain {
    /// Along the sites of a `chain`, with this parameter as its `lengthscale`.
    pub fn new(chain: &Chain, lengthscale: usize) -> Self {
        let (states, gaps) = (MaternStates::new(chain.order), (0..chain.sites.len()).map(|site| chain.gap(site)));
        Self { states, lengthscale, gaps: Arc::new(gaps.collect()), rate: 1.0, latest: (0.0, states.step(0.0)) }
    }

    fn move_to(&mut self, site: usize) {
        let length = self.rate * self.gaps[site];
        if length != self.latest.0 {
            self.latest = (length, self.states.step(length));
        }
    }
}

impl Transitions for MaternChain {
    fn set(&mut self, values: &[f64]) {
        self.rate = self.states.rate(values[self.lengthscale]);
    }

    fn write(&mut self, site: usize, transition: &mut [f64], covariance: &mut Mat<f64>) {
        self.move_to(site);
        let (order, step) = (self.states.order(), &self.latest.1);
        for (j, column) in transition.chunks_mut(order).enumerate() {
            column.iter_mut().enumerate().for_each(|(i, entry)| *entry = step.transition[i][j]);
        }
        (0..order).for_each(|j| covariance.col_as_slice_mut(j)[..order].copy_from_slice(&step.covariance[j][..order]));
    }

    fn key(&self, site: usize) -> u64 {
        self.gaps[site].to_bits()
    }

    fn pull_back(&mut self, site: usize, by_transition: &[f64], by_covariance: &mut Mat<f64>, gradient: &mut [f64]) {
        self.move_to(site);
        let (order, (length, step)) = (self.states.order(), &self.latest);
        let change = self.states.by_log_length(*length, step);
        let mut by_log_length = 0.0;
        for (j, column) in by_transition.chunks(order).enumerate() {
            for (i, by_transition) in column.iter().enumerate() {
                by_log_length += by_transition * change.transition[i][j]
                    + by_covariance[(i.max(j), i.min(j))] * change.covariance[i][j];
            }
        }
        gradient[self.lengthscale] -= by_log_length;
    }
}
