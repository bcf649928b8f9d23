//! What every form of a process must give at new rows.

use faer::MatRef;
use gp_base::{Error, Random};
use gp_latent::LocalColumns;

use super::conditioned::Conditioned;
use super::neighbours::NeighbourRows;
use crate::design::Design;
use crate::process::Process;
use crate::terms::Selection;

/// The selected terms of one process at some new rows.
pub(in crate::predict) trait Bridge: Send {
    /// Moves to these `values` of the parameters.
    fn set(&mut self, values: &[f64]) -> Result<(), Error>;

    /// The rows as columns over the weights, and over the multipliers that follow all `weight_count` of those. Adds the
    /// `variances` of their own innovations.
    fn local_columns(&mut self, weight_count: usize, variances: &mut [f64]) -> Vec<LocalColumns>;

    /// Adds each row's mean and variance, for one set after another. A set is some weights and the unit of its variances.
    fn add_conditional(&mut self, sets: &[(&[f64], f64)], means: &mut [f64], variances: &mut [f64]);

    /// Adds a joint draw of the rows given the `weights`, with its spread multiplied by `scale`.
    fn add_draw(&mut self, weights: &[f64], scale: f64, random: &mut Random, out: &mut [f64]) -> Result<(), Error>;
}

/// From a process and its `training` inputs to the new `inputs`. `None` if none of its terms is selected.
pub(in crate::predict) fn bridge<'a>(
    design: &'a Design,
    (process, training): (&'a Process, MatRef<'_, f64>),
    inputs: MatRef<'_, f64>,
    selection: Selection<'_>,
) -> Result<Option<Box<dyn Bridge + 'a>>, Error> {
    Ok(match process.has_neighbours {
        true => NeighbourRows::new(design, (process, training), inputs, selection)?.map(|own| Box::new(own) as _),
        false => Conditioned::new(design, (process, training), inputs, selection)?.map(|own| Box::new(own) as _),
    })
}
