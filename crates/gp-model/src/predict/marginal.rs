//! The predictive distribution of each new row on its own, and bands over all of them.

use std::ops::Range;

use gp_base::Error;
use gp_base::threads::{map, with_threads};
use gp_exact::internal::band_multiple;
use gp_table::Table;

use super::centred::{centre, equal_weights};
use super::evaluated::EvaluatedRow;
use super::inputs::NewRows;
use super::prediction::{Predicted, Prediction};
use super::predictors::Evaluator;
use super::request::{Bounds, Predict, Quantity};
use super::summary::Digest;
use crate::posterior::Posterior;

/// The draws behind a band or a centred curve. They leave an error of about 1% in an sd.
const JOINT_DRAWS: usize = 4000;

/// The rows that one line of the cache holds, and those that a thread takes at a time.
const TILE_ROWS: usize = 8;
const RUN_ROWS: usize = 12 * TILE_ROWS;

/// Where a prediction is only a product with the draws' weights, the rows are cut into at least so many shares of up
/// to so many rows. A thread multiplies few enough of them at a time that the product stays in its cache.
const FEWEST_SHARES: usize = 8;
const SHARE_ROWS: usize = 2048;
const CACHED_ROWS: usize = 2 * TILE_ROWS;

impl Posterior {
    fn is_weights_alone(&self) -> bool {
        self.shape().0 > 1 && !self.has_exact_terms()
    }

    /// Predicts each row of `table` on its own, in memory that does not grow with rows times draws.
    pub fn predict(&self, table: &Table, request: &Predict) -> Result<Prediction, Error> {
        if !(request.level > 0.0 && request.level < 1.0) {
            return Err(Error::Setting {
                setting: "the level",
                expected: "between 0 and 1".into(),
                value: request.level,
            });
        }
        if request.is_centred {
            let curves = self.draw_curves(table, request, JOINT_DRAWS, 0)?;
            let plain = Predict { is_centred: false, bounds: Bounds::EqualTailed, ..request.clone() };
            let (mut prediction, weights) = (self.predict(table, &plain)?, equal_weights(curves.rows.len()));
            centre(&mut prediction.values, curves, &weights, request);
            return Ok(prediction);
        }
        if request.bounds == Bounds::Band {
            return self.predict_band(table, request);
        }
        let (predictors, selection) = self.select(request)?;
        let quantity = self.design.quantity(request)?;
        let mut new = NewRows::read(self, table, &predictors, selection, quantity)?;
        self.design.check_smoothness(&predictors, selection)?;
        // Rows share a factorisation with their neighbours only if they are in one batch.
        if let Some((_, smooth)) = self.design.neighbour_terms().next() {
            new.sort_by(&smooth.variables().collect::<Vec<_>>());
        }
        let mut values = self.predict_rows(&new, request)?;
        values.sort_by_key(|value| value.row);
        let grades = self.design.family.settings().grades.filter(|_| quantity == Quantity::Probability);
        let categories = grades.map_or_else(
            || self.design.categories.clone(),
            |grades| grades.values.iter().map(f64::to_string).collect(),
        );
        Ok(Prediction { values, categories, warnings: new.warnings })
    }

    pub(super) fn predict_rows(&self, new: &NewRows, request: &Predict) -> Result<Vec<Predicted>, Error> {
        let (predictors, selection) = self.select(request)?;
        let digest = Digest::new(self, request, predictors)?;
        let of_share = |share: Range<usize>| {
            let mut evaluator = Evaluator::new(self, digest.needed_predictors(), selection)?;
            let (mut values, mut at_once) = (Vec::new(), evaluator.rows_at_once());
            if self.is_weights_alone() {
                at_once = at_once.min(CACHED_ROWS);
            }
            for (first, rows) in (share.start..).step_by(at_once).zip(new.rows[share].chunks(at_once)) {
                let evaluated = evaluator.evaluate(new.inputs.subrows(first, rows.len()))?;
                let summarise = |(run, rows): (usize, &[usize])| {
                    // The memory for a tile is kept, as the allocator would hand it back to the system each time.
                    let (mut tile, mut values) =
                        (vec![vec![EvaluatedRow::default(); evaluated.len()]; TILE_ROWS], Vec::new());
                    for (start, rows) in (run * RUN_ROWS..).step_by(TILE_ROWS).zip(rows.chunks(TILE_ROWS)) {
                        for (k, predictor) in evaluated.iter().enumerate() {
                            predictor.copy_rows(start, &mut tile.iter_mut().map(|row| &mut row[k]).collect::<Vec<_>>());
                        }
                        for ((&row, &observing), predictors) in
                            rows.iter().zip(&new.observing[first + start..]).zip(&tile)
                        {
                            values.extend(digest.summarise(predictors, row, observing));
                        }
                    }
                    values
                };
                values.extend(map(rows.chunks(RUN_ROWS).enumerate(), summarise).concat());
            }
            Ok::<_, Error>(values)
        };
        // Exact terms are conditioned anew for each share, so they have only one, and divide their sets among the threads.
        let count = new.rows.len();
        let length = match self.is_weights_alone() {
            true => count.div_ceil(FEWEST_SHARES).next_multiple_of(CACHED_ROWS).clamp(CACHED_ROWS, SHARE_ROWS),
            false => usize::MAX,
        };
        let shares = (0..count).step_by(length).map(|first| first..count.min(first.saturating_add(length)));
        let shares = with_threads(request.threads, usize::MAX, || map(shares, of_share))?;
        let values = shares.into_iter().collect::<Result<Vec<_>, _>>()?.concat();
        match values
            .iter()
            .find(|value| !value.mean.is_finite() || [value.sd, value.lower, value.upper].iter().any(|x| x.is_nan()))
        {
            Some(value) => Err(Error::Overflow { row: value.row + 1 }),
            None => Ok(values),
        }
    }

    fn predict_band(&self, table: &Table, request: &Predict) -> Result<Prediction, Error> {
        if request.quantity == Quantity::Response {
            return Err(Error::Request {
                problem: "a band is of the latent function or of the mean, not of the response".into(),
            });
        }
        let pointwise = Predict { bounds: Bounds::EqualTailed, ..request.clone() };
        let is_linked = self.design.quantity(request)? == Quantity::Mean;
        let quantity = if is_linked { Quantity::Latent } else { request.quantity };
        let latent = Predict { quantity, ..pointwise.clone() };
        let curves = self.draw_curves(table, &latent, JOINT_DRAWS, 0)?;
        let centres: Vec<(f64, f64)> =
            self.predict(table, &latent)?.values.iter().map(|value| (value.mean, value.sd)).collect();
        let (multiple, mut prediction) =
            (band_multiple(curves.values.as_ref(), &centres, request.level), self.predict(table, &pointwise)?);
        let link = |eta: f64| if is_linked { self.design.family.inverse_link(eta) } else { eta };
        for (value, (mean, sd)) in prediction.values.iter_mut().zip(centres) {
            (value.lower, value.upper) = (link(mean - multiple * sd), link(mean + multiple * sd));
        }
        Ok(prediction)
    }
}
