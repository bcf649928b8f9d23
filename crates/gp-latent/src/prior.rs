//! The prior of all the weights, gathered from the blocks.

use std::ops::Range;

use gp_exact::internal::RootLayout;

use crate::block::{Block, BlockColumns, Correlation, Role, Scales, Transitions};
use crate::process::NeighbourPrior;
use crate::sparsity::Units;

/// Each weight's mean, scale and role, at one value of the parameters.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct WeightPrior {
    pub mean: Vec<f64>,
    pub scale: Vec<f64>,
    pub roles: Vec<Role>,
}

impl WeightPrior {
    /// Each weight's squared scale, or zero unless it is integrated under its normal prior.
    pub(crate) fn variances(&self) -> impl Iterator<Item = f64> {
        self.scale.iter().zip(&self.roles).map(|(scale, &role)| f64::from(role == Role::Normal) * scale * scale)
    }

    /// Standard normal weights.
    pub(crate) fn standard(size: usize) -> Self {
        Self { mean: vec![0.0; size], scale: vec![1.0; size], roles: vec![Role::Normal; size] }
    }

    /// The number of weights.
    pub fn size(&self) -> usize {
        self.mean.len()
    }
}

/// A block's columns, with their place in the model.
pub(crate) struct PlacedColumns {
    pub predictor: usize,
    pub weights: Range<usize>,
    pub columns: BlockColumns,
}

/// A block whose prior comes from transitions.
#[derive(Clone)]
pub(crate) struct Correlated {
    pub first_weight: usize,
    pub units: std::sync::Arc<Units>,
    pub transitions: Box<dyn Transitions>,
}

impl Correlated {
    /// Where it is among all the weights.
    pub fn weights(&self) -> Range<usize> {
        self.first_weight..self.first_weight + self.units.weight_count()
    }
}

/// A block whose prior comes from nearest neighbours.
#[derive(Clone)]
pub(crate) struct Neighboured {
    pub weights: Range<usize>,
    pub prior: NeighbourPrior,
}

/// The blocks' priors, and their latest values.
#[derive(Clone)]
pub(crate) struct BlockPriors {
    scales: Vec<(Range<usize>, Box<dyn Scales>)>,
    pub correlated: Vec<Correlated>,
    /// The sparse back end moves these itself, as that can fail.
    pub neighboured: Vec<Neighboured>,
    pub current: WeightPrior,
    /// How many weights are integrated under a flat prior.
    pub flat_count: usize,
}

impl BlockPriors {
    /// Numbers the weights in the order of the `blocks`, and parts the priors from the columns.
    pub fn split(blocks: Vec<Block>) -> (Self, Vec<PlacedColumns>) {
        let mut current = WeightPrior::standard(blocks.iter().map(|block| block.columns.size()).sum());
        let (mut all_scales, mut correlated, mut placed, mut next) = (Vec::new(), Vec::new(), Vec::new(), 0);
        let mut neighboured = Vec::new();
        for Block { predictor, columns, scales, correlation } in blocks {
            let weights = next..next + columns.size();
            current.roles[weights.clone()].fill(scales.role());
            match (correlation, &columns) {
                (Some(Correlation::Transitions(transitions)), BlockColumns::Local { sparsity, .. }) => {
                    correlated.push(Correlated {
                        first_weight: next,
                        units: sparsity.units.clone().into(),
                        transitions,
                    });
                }
                (Some(Correlation::Neighbours(prior)), _) => {
                    neighboured.push(Neighboured { weights: weights.clone(), prior: *prior })
                }
                _ => {}
            }
            next = weights.end;
            all_scales.push((weights.clone(), scales));
            placed.push(PlacedColumns { predictor, weights, columns });
        }
        let flat_count = current.roles.iter().filter(|&&role| role == Role::Flat).count();
        (Self { scales: all_scales, correlated, neighboured, current, flat_count }, placed)
    }

    /// That of any block of nearest neighbours whose factor is to be incomplete.
    pub fn root_layout(&self) -> Option<&RootLayout> {
        self.neighboured.iter().find_map(|block| block.prior.root_layout())
    }

    /// The weights that are not pinned to a value.
    pub fn random_weights(&self) -> Vec<usize> {
        self.scales.iter().filter(|(_, scales)| !scales.is_pinned()).flat_map(|(weights, _)| weights.clone()).collect()
    }

    /// Moves to these `values` of the parameters.
    pub fn set(&mut self, values: &[f64]) {
        for (weights, scales) in &mut self.scales {
            let mean = scales.write(values, &mut self.current.scale[weights.clone()]);
            self.current.mean[weights.clone()].fill(mean);
        }
        self.correlated.iter_mut().for_each(|block| block.transitions.set(values));
    }

    /// Adds to the `gradient` by the parameters. `by_mean` gives that by a pinned weight.
    pub fn pull_back(&self, by_mean: impl Fn(usize) -> f64, by_log_scale: &[f64], gradient: &mut [f64]) {
        for (weights, scales) in &self.scales {
            let by_mean = if scales.is_pinned() { by_mean(weights.start) } else { 0.0 };
            scales.pull_back(by_mean, &by_log_scale[weights.clone()], gradient);
        }
    }
}
