//! The power function: the posterior sd of a process with unit scale.

use faer::Mat;
use gp_base::Error;
use gp_base::sequence::even_shares;
use gp_latent::Conditional;
use gp_model::internal::{Compiled, Design, Evaluator, Posterior, Selection};
use gp_table::Table;

/// The number of points that fill the bounding box, and that are evaluated in one batch.
const SPACE_FILLING: usize = 1024;

/// The corners of the data's bounding box, where the power function tends to be largest, and points that fill it.
pub(super) fn space_filling(design: &Design) -> Mat<f64> {
    let inputs = design.variables.len();
    let shares = even_shares(inputs);
    let corners = if inputs <= 8 { 1 << inputs } else { 0 };
    Mat::from_fn(corners + SPACE_FILLING, inputs, |point, d| {
        let share = if point < corners { (point >> d & 1) as f64 } else { shares(point, d) };
        let variable = &design.variables[d];
        let value = variable.lowest + share * (variable.highest - variable.lowest);
        if variable.levels.is_some() { value.round() } else { value }
    })
}

pub(super) fn read_points(design: &Design, table: &Table) -> Result<Mat<f64>, Error> {
    let rows = design.encode(table, &[])?;
    Ok(rows.values.subcols(0, design.variables.len()).to_owned())
}

/// (mean of P^norm)^(1/norm) over the `points`, which for an infinite norm is the largest P.
pub(super) fn power_norm(
    compiled: &Compiled,
    values: &[f64],
    conditional: &Conditional,
    points: &Mat<f64>,
    norm: f64,
) -> Result<f64, Error> {
    let posterior = Posterior::at_point(compiled, values.to_vec(), conditional);
    let (mut evaluator, mut powers) = (Evaluator::new(&posterior, 0..1, Selection::default())?, Vec::new());
    for first in (0..points.nrows()).step_by(SPACE_FILLING) {
        let part = points.subrows(first, SPACE_FILLING.min(points.nrows() - first));
        let evaluated = evaluator.evaluate(part)?.swap_remove(0);
        powers.extend((0..part.nrows()).map(|row| evaluated.at_point(row).1.sqrt()));
    }
    let largest = powers.iter().copied().fold(0.0, f64::max);
    Ok(largest
        * (powers.iter().map(|power| (power / largest).powf(norm)).sum::<f64>() / powers.len() as f64)
            .powf(norm.recip()))
}
