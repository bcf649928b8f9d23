//! The predictive distribution of each new row on its own, and bands over all of them.

use gp_base::Error;
use gp_base::threads::with_threads;
use gp_exact::internal::band_multiple;
use gp_table::Table;
use rayon::prelude::*;

use super::inputs::NewRows;
use super::prediction::{Predicted, Prediction};
use super::predictors::Evaluator;
use super::request::{Bounds, Predict, Quantity};
use super::summary::Digest;
use crate::posterior::Posterior;

impl Posterior {
    /// Predicts each row of `table` on its own, in memory that does not grow with rows times draws.
    pub fn predict(&self, table: &Table, request: &Predict) -> Result<Prediction, Error> {
        if !(request.level > 0.0 && request.level < 1.0) {
            return Err(Error::Setting {
                setting: "the level",
                expected: "between 0 and 1".into(),
                value: request.level,
            });
        }
        if request.bounds == Bounds::Band {
            return self.predict_band(table, request);
        }
        let (predictors, selection) = self.select(request)?;
        let new = NewRows::read(self, table, &predictors, selection, request.quantity == Quantity::Response)?;
        self.check_smoothness(&predictors, selection)?;
        let values = self.predict_rows(&new, request)?;
        Ok(Prediction { values, categories: self.design.categories.clone(), warnings: new.warnings })
    }

    pub(super) fn predict_rows(&self, new: &NewRows, request: &Predict) -> Result<Vec<Predicted>, Error> {
        let (predictors, selection) = self.select(request)?;
        let digest = Digest::new(self, request, predictors.clone())?;
        let values = with_threads(request.threads, usize::MAX, || {
            let mut evaluator = Evaluator::new(self, predictors, selection)?;
            let (mut values, at_once) = (Vec::new(), evaluator.rows_at_once());
            for (first, rows) in (0..).step_by(at_once).zip(new.rows.chunks(at_once)) {
                let evaluated = evaluator.evaluate(new.inputs.subrows(first, rows.len()))?;
                let summarise = |(i, &row): (usize, &usize)| digest.summarise(&evaluated, i, row, new.sizes[first + i]);
                values.par_extend(rows.par_iter().enumerate().flat_map_iter(summarise));
            }
            Ok::<_, Error>(values)
        })??;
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
        let quantity = if request.quantity == Quantity::Mean { Quantity::Latent } else { request.quantity };
        let latent = Predict { quantity, ..pointwise.clone() };
        let curves = self.draw_curves(table, &latent, 4000, 0)?;
        let centres: Vec<(f64, f64)> =
            self.predict(table, &latent)?.values.iter().map(|value| (value.mean, value.sd)).collect();
        let (multiple, mut prediction) =
            (band_multiple(curves.values.as_ref(), &centres, request.level), self.predict(table, &pointwise)?);
        let link =
            |eta: f64| if request.quantity == Quantity::Mean { self.design.family.inverse_link(eta) } else { eta };
        for (value, (mean, sd)) in prediction.values.iter_mut().zip(centres) {
            (value.lower, value.upper) = (link(mean - multiple * sd), link(mean + multiple * sd));
        }
        Ok(prediction)
    }
}
