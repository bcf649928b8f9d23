//! Draws from the prior: the parameters, then each term, then the responses.

use faer::{ColRef, Mat};
use gp_base::linalg::{column, column_mut, multiply_add};
use gp_base::threads::with_threads;
use gp_base::{Error, Random};
use gp_table::Table;
use rayon::prelude::*;

use super::joint::{MAX_ENTRIES, check_entries};
use super::prior_process::Process;
use super::{Curves, Predict, Quantity};
use crate::Model;
use crate::compiled::Compiled;
use crate::design::{Design, Kind, Nonstationary, ObservedRows, Parameter, Purpose, Selection, Treatment};
use crate::posterior::Posterior;

impl Model {
    /// `count` draws from the prior of the latent function, the mean or the response, at the
    /// complete rows of `table`. Its responses only set the scale of the default priors.
    ///
    /// Every prior must be proper. A term whose basis is automatic is drawn as the GP that the
    /// basis stands for, whatever its lengthscale.
    pub fn draw_prior(&self, table: &Table, request: Predict, count: usize, seed: u64) -> Result<Curves, Error> {
        let (compiled, warnings) = Compiled::new(self, table.into(), Purpose::Sample)?;
        Ok(Curves { warnings, ..compiled.design.draw_prior(table, &request, count, seed)? })
    }
}

impl Posterior {
    /// The most values in one set of joint draws, whether from the prior or from the posterior.
    pub const MAX_DRAWN_VALUES: usize = MAX_ENTRIES;

    /// As [`Model::draw_prior`], with the priors of this fit.
    pub fn draw_prior(&self, table: &Table, request: &Predict, count: usize, seed: u64) -> Result<Curves, Error> {
        self.design.draw_prior(table, request, count, seed)
    }

    /// All parameters in each of the draws that [`Self::draw_prior`] makes with this seed. One whose prior is improper
    /// is NaN.
    pub fn draw_prior_parameters(&self, count: usize, seed: u64) -> Vec<Vec<f64>> {
        let of_draw = |draw: usize| {
            let mut values = self.design.draw_parameters(&mut Random::new(seed, draw as u64));
            // An intercept takes on a slope's flat prior only if that slope is centred.
            let mut is_improper: Vec<f64> = values.iter().map(|value| f64::from(value.is_nan())).collect();
            values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
            self.design.uncentre_intercepts(&mut values);
            self.design.uncentre_intercepts(&mut is_improper);
            values.iter().zip(is_improper).map(|(&value, flag)| if flag == 0.0 { value } else { f64::NAN }).collect()
        };
        (0..count).map(of_draw).collect()
    }
}

impl Design {
    /// With each intercept at the centre of its linear terms, and NaN for an improper prior.
    fn draw_parameters(&self, random: &mut Random) -> Vec<f64> {
        let draw = |parameter: &Parameter| match (parameter.treatment, self.conjugate) {
            (Treatment::Fixed(value), _) => Some(value),
            (Treatment::Conjugate, Some((shape, rate))) => Some((rate / random.gamma(shape)).sqrt()),
            _ => parameter.prior?.draw(parameter.is_positive(), random),
        };
        self.parameters.iter().map(draw).map(|value| value.unwrap_or(f64::NAN)).collect()
    }

    fn check_proper(&self) -> Result<(), Error> {
        let is_free = |kind: &Kind| match kind {
            Kind::Monomials(own) => own.sd.is_none(),
            Kind::Smooth(own) => {
                own.nonstationary.iter().any(|factor| matches!(factor.kernel, Nonstationary::Spline { .. }))
            }
            _ => false,
        };
        if let Some(component) = self.components.iter().find(|own| is_free(&own.kind)) {
            return Err(Error::term(
                &component.name,
                "it leaves a polynomial free under a flat prior, so nothing can be drawn from its prior; a `gp` term \
                 has a proper one",
            ));
        }
        let values = self.draw_parameters(&mut Random::new(0, 0));
        match values.iter().position(|value| value.is_nan()) {
            Some(index) => Err(Error::parameter(
                &self.parameters[index].name,
                "its prior is flat, so nothing can be drawn from it; give it a proper prior, or fix it",
            )),
            None => Ok(()),
        }
    }

    fn draw_prior(&self, table: &Table, request: &Predict, count: usize, seed: u64) -> Result<Curves, Error> {
        let quantity = request.quantity;
        if request.term.is_some()
            || request.derivative.is_some()
            || self.family.is_categorical() && quantity != Quantity::Response
        {
            let problem = "prior draws are of the whole predictor, its mean or the response, and only of the response \
                           if that is categorical";
            return Err(Error::Request { problem: problem.into() });
        }
        self.check_proper()?;
        let observed = self.observe(table)?;
        check_entries(observed.rows.len(), count)?;
        let processes: Vec<Process<'_>> =
            self.smooths().map(|(index, smooth)| Process::new(self, index, smooth, &observed.inputs)).collect();
        let mut values = Mat::zeros(observed.rows.len(), count);
        let fill = |(draw, curve): (usize, &mut [f64])| {
            let mut random = Random::new(seed, draw as u64);
            let predictors = self.draw_predictors(&observed, &processes, &mut random)?;
            let mut own = vec![0.0; self.predictors];
            for (i, (value, row)) in curve.iter_mut().zip(&observed.observations).enumerate() {
                own.iter_mut().zip(predictors.row(i).iter()).for_each(|(own, eta)| *own = *eta);
                let size = self.known_noise.map_or(row.size(), |variable| observed.inputs[(i, variable)]);
                *value = self.realise(quantity, &mut own, size, &mut random);
            }
            Ok::<_, Error>(())
        };
        let curves: Vec<&mut [f64]> =
            values.col_iter_mut().filter_map(|curve| Some(curve.try_as_col_major_mut()?.as_slice_mut())).collect();
        with_threads(request.threads, count, || curves.into_par_iter().enumerate().try_for_each(fill))??;
        let ObservedRows { rows, warning, .. } = observed;
        let curves =
            Curves { rows, values, categories: self.categories_of(quantity), warnings: warning.into_iter().collect() };
        match curves.overflowing_row() {
            Some(row) => {
                Err(Error::cell(row, &self.response, "a draw from the prior overflows, so the priors are far too wide"))
            }
            None => Ok(curves),
        }
    }

    /// A column for each predictor.
    fn draw_predictors(
        &self,
        observed: &ObservedRows,
        processes: &[Process<'_>],
        random: &mut Random,
    ) -> Result<Mat<f64>, Error> {
        let (values, inputs) = (self.draw_parameters(random), observed.inputs.as_ref());
        // In the Student-t process, sds are relative to σ.
        let unit = self.conjugate.and(self.sigma()).map_or(1.0, |sigma| values[sigma]);
        let mut predictors = Mat::zeros(inputs.nrows(), self.predictors);
        for component in &self.components {
            let eta = predictors.col_as_slice_mut(component.predictor);
            let weights = match &component.kind {
                &Kind::Coefficient { parameter, .. } => vec![values[parameter]],
                &Kind::FamilyParameter { parameter } => vec![values[parameter].max(f64::MIN_POSITIVE).ln()],
                Kind::Offset { .. } => vec![1.0],
                &Kind::Group { variable, sd } => {
                    let effects: Vec<f64> =
                        (0..component.size(&self.variables)).map(|_| unit * values[sd] * random.normal()).collect();
                    eta.iter_mut()
                        .zip(inputs.col(variable).iter())
                        .for_each(|(eta, &level)| *eta += effects[level as usize]);
                    continue;
                }
                Kind::Monomials(own) => {
                    let sd = own.sd.map_or(f64::NAN, |sd| unit * values[sd]);
                    (0..own.exponents.len()).map(|monomial| sd * own.share(monomial) * random.normal()).collect()
                }
                Kind::Smooth(_) => continue,
            };
            if let Some(columns) = component.columns(&self.variables, inputs, Selection::default()) {
                multiply_add(column_mut(eta), 1.0, columns.as_ref(), column(&weights));
            }
        }
        for process in processes {
            let mut eta = predictors.col_mut(process.predictor());
            eta += unit * ColRef::from_slice(&process.draw(&values, random)?);
        }
        Ok(predictors)
    }
}
