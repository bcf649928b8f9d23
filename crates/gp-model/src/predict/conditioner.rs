//! What the dense back end's exact terms do at new rows, whichever way they are computed.

use faer::{Mat, MatMut, MatRef};
use gp_base::{Error, Random};

use super::exact::ByMatrix;
use super::neighbours::ByNeighbours;
use crate::posterior::Posterior;
use crate::terms::Selection;

/// The selected exact terms of one predictor, given what was observed of their sum.
pub(super) trait Conditioner: Send {
    /// Adds the terms' `means` and writes their `variances`, for the sets of values from `first_set` on.
    fn add(
        &mut self,
        inputs: MatRef<'_, f64>,
        first_set: usize,
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error>;

    /// Adds the terms' `means` for one set of values, and returns a root of their joint covariance. The `inputs` must be
    /// the same in every call. If the root has no columns, [`Self::draw_departure`] takes its place.
    fn add_joint(&mut self, inputs: MatRef<'_, f64>, set: usize, means: MatMut<'_, f64>) -> Result<Mat<f64>, Error>;

    /// One draw of the terms about the means of the last [`Self::add_joint`], if that gave no root.
    fn draw_departure(&self, inputs: MatRef<'_, f64>, random: &mut Random) -> Option<Vec<f64>>;
}

/// One for each of so many `threads` that are to divide the sets among them, or none if no such term is selected.
/// Nearest neighbours need only one, as they share out their own work.
pub(super) fn conditioners<'a>(
    posterior: &'a Posterior,
    predictor: usize,
    selection: Selection<'_>,
    threads: usize,
) -> Result<Vec<Box<dyn Conditioner + 'a>>, Error> {
    fn boxed<'a>(own: impl Conditioner + 'a) -> Box<dyn Conditioner + 'a> {
        Box::new(own)
    }
    if posterior.design.neighbours.is_some() {
        return Ok(ByNeighbours::new(posterior, predictor, selection)?.into_iter().map(boxed).collect());
    }
    (0..threads)
        .filter_map(|_| ByMatrix::new(posterior, predictor, selection).transpose())
        .map(|own| own.map(boxed))
        .collect()
}
