//! Predictions at new rows.

mod continuation;
mod exact;
mod held_out;
mod inputs;
mod joint;
mod likelihood;
mod outline;
mod prediction;
mod predictors;
mod prior;
mod reach;
mod request;
mod summary;

use std::ops::Range;

use gp_base::Error;
use gp_base::threads::with_threads;
use gp_exact::internal::band_multiple;
use gp_family::internal::SIGMA;
use gp_table::Table;
use inputs::NewRows;
use rayon::prelude::*;

use crate::terms::FamilyParameter;
pub use joint::Curves;
pub use likelihood::Pointwise;
pub use outline::{BasisCheck, Domain, Input, Outline, TermOutline};
pub use prediction::{Predicted, Prediction};
pub use predictors::Evaluator;
pub use request::Predict;
use request::{Bounds, Quantity};
use summary::Digest;

use crate::parameter::Treatment;
use crate::posterior::Posterior;
use crate::terms::{Component, Selection};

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

    fn predict_rows(&self, new: &NewRows, request: &Predict) -> Result<Vec<Predicted>, Error> {
        let (predictors, selection) = self.select(request)?;
        let digest = Digest::new(self, request, predictors.clone())?;
        let values = with_threads(request.threads, usize::MAX, || {
            let mut evaluators = predictors
                .map(|predictor| Evaluator::new(self, predictor, selection))
                .collect::<Result<Vec<_>, _>>()?;
            let (mut values, at_once) = (Vec::new(), self.rows_at_once(evaluators.len()));
            for (first, rows) in (0..).step_by(at_once).zip(new.rows.chunks(at_once)) {
                let inputs = new.inputs.subrows(first, rows.len());
                let evaluated =
                    evaluators.iter_mut().map(|evaluator| evaluator.evaluate(inputs)).collect::<Result<Vec<_>, _>>()?;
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

    /// A basis has a derivative even where the process that it stands for has none.
    fn check_smoothness(&self, predictors: &Range<usize>, selection: Selection<'_>) -> Result<(), Error> {
        let Some(by) = selection.derivative else { return Ok(()) };
        let is_used =
            |component: &Component| predictors.contains(&component.predictor) && selection.includes(component);
        let used = self.design.smooths().filter(|&(index, _)| is_used(&self.design.components[index]));
        let is_smooth = used
            .filter_map(|(_, smooth)| smooth.add_to(None))
            .all(|covariance| covariance.check_differentiable(by).is_ok());
        if is_smooth { Ok(()) } else { Err(self.design.too_rough(by)) }
    }

    fn rows_at_once(&self, predictors: usize) -> usize {
        const ENTRIES: usize = 1 << 22;
        let weights = self.weights();
        let widest = self
            .supports
            .iter()
            .filter(|_| self.design.state_size().is_none())
            .map(|support| support.rows)
            .fold(weights.nrows().max(predictors * weights.ncols()), usize::max);
        (ENTRIES / widest).clamp(1, 4096)
    }

    /// The predictors that a request needs, and which part of them.
    fn select<'a>(&self, request: &'a Predict) -> Result<(Range<usize>, Selection<'a>), Error> {
        let design = &self.design;
        if (request.term.is_some() || request.derivative.is_some()) && request.quantity != Quantity::Latent {
            return Err(Error::Request {
                problem: "a single term or a derivative can be predicted only on the latent scale".into(),
            });
        }
        let variable = |column: &String| {
            design.variable(column, false).ok_or_else(|| Error::column(column, "is not a numeric input of the model"))
        };
        let selection =
            Selection { derivative: request.derivative.as_ref().map(variable).transpose()?, ..Selection::default() };
        let Some(name) = request.term.as_deref() else {
            let needs_all = design.family.is_categorical() || request.quantity == Quantity::Response;
            return Ok((0..if needs_all { design.predictors } else { 1 }, selection));
        };
        let is_absent =
            |constant: &FamilyParameter| design.parameters[constant.parameter].treatment == Treatment::Fixed(0.0);
        match design.components.iter().find(|component| component.name == name) {
            Some(component) if component.kind.as_family_parameter().is_some_and(is_absent) => {
                Err(Error::term(name, "this model has no such noise, so it has no logarithm"))
            }
            Some(component) => {
                let is_intercept = component.is_intercept();
                Ok((
                    component.predictor..component.predictor + 1,
                    Selection { term: Some(name), is_intercept, ..selection },
                ))
            }
            None if name == SIGMA && design.varying == 2 && design.categories.is_empty() => Ok((1..2, selection)),
            None => {
                let mut known: Vec<String> = design.components.iter().map(|component| component.name.clone()).collect();
                known.dedup();
                Err(Error::UnknownTerm { name: name.into(), known })
            }
        }
    }
}
