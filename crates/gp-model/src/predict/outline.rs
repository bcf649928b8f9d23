//! What a report needs in order to draw a model: its data, its terms, and predictions on grids.

use faer::{ColRef, Mat};
use gp_base::{Error, Warning};
use gp_family::Observation;
use gp_table::Table;
use gp_table::internal::Spelling;

use super::centred::centre;
use super::inputs::NewRows;
use super::joint::Curves;
use super::prediction::Predicted;
use super::quantity::Observing;
use super::request::Predict;
use crate::parameter::Meaning;
use crate::posterior::Posterior;
use crate::terms::{DerivativeRows, Smooth};

/// The number of steps at which a basis is compared with its kernel, which is enough for a smooth plot.
const LAGS: usize = 120;
/// The joint draws that place the edges of a band more finely than a figure shows.
const FIGURE_DRAWS: usize = 1000;

/// What the numbers of an input stand for.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub enum Domain {
    Numbers,
    /// Days since 1970-01-01.
    Dates,
    /// Days since midnight.
    Times,
    /// Indices of these labels.
    Levels(Vec<String>),
}

/// One variable of a model, in each complete row of a table.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Input {
    pub name: String,
    pub domain: Domain,
    pub values: Vec<f64>,
}

/// A term that varies with some inputs. They are indices among an [`Outline`]'s.
#[derive(Debug, Clone, Default)]
#[allow(missing_docs)]
pub struct TermOutline {
    pub name: String,
    pub predictor: usize,
    pub is_smooth: bool,
    /// Each input, with its period if the term just repeats along it.
    pub inputs: Vec<(usize, Option<f64>)>,
    pub by: Option<usize>,
    pub multipliers: Vec<usize>,
    /// Whether its inputs share one lengthscale, and whether they are longitude and latitude on the sphere.
    pub is_isotropic: bool,
    pub is_spherical: bool,
}

/// A fitted model beside the complete rows of a table.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Outline<'a> {
    posterior: &'a Posterior,
    pub response: String,
    pub trials: Option<String>,
    pub categories: Vec<String>,
    pub inputs: Vec<Input>,
    pub terms: Vec<TermOutline>,
    pub observations: Vec<Observation>,
    /// The inputs that say which rows observe a derivative, and by what.
    pub derivative_rows: Option<DerivativeRows>,
    /// Where each row came from in the table, and whether they are the training rows.
    pub rows: Vec<usize>,
    pub are_training: bool,
    pub warning: Option<Warning>,
}

/// The prior correlation along one input of a basis, at the fitted lengthscales.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct BasisCheck {
    pub term: String,
    pub input: usize,
    pub lags: Vec<f64>,
    pub exact: Vec<f64>,
    /// What the basis gives from the middle of the data, and inwards from their lower end.
    pub from_middle: Vec<f64>,
    pub from_end: Vec<f64>,
}

impl<'a> Outline<'a> {
    /// The rows of `table` must be within the training levels and every box that the modeller gave.
    pub fn new(posterior: &'a Posterior, table: &Table) -> Result<Self, Error> {
        let (design, observed) = (&posterior.design, posterior.design.observe(table)?);
        let inputs = design.variables.iter().enumerate().map(|(index, variable)| Input {
            name: variable.column.clone(),
            domain: match (&variable.levels, design.spelling(&variable.column)) {
                (Some(levels), _) => Domain::Levels(levels.clone()),
                (_, Some(Spelling::Dates(_))) => Domain::Dates,
                (_, Some(Spelling::Times)) => Domain::Times,
                _ => Domain::Numbers,
            },
            values: observed.inputs.col_as_slice(index).to_vec(),
        });
        Ok(Self {
            posterior,
            response: design.response.clone(),
            trials: design.trials.clone(),
            categories: design.categories.clone(),
            inputs: inputs.collect(),
            terms: outline_terms(posterior),
            observations: observed.observations,
            derivative_rows: design.derivative_rows(),
            rows: observed.rows,
            are_training: observed.are_training,
            warning: observed.warning,
        })
    }

    /// Whether the parameter at this index of the values must be positive.
    pub fn is_positive(&self, parameter: usize) -> bool {
        let parameter = &self.posterior.design.parameters[parameter];
        parameter.is_positive() && parameter.meaning != Meaning::Gap
    }

    fn new_rows(
        &self,
        count: usize,
        input: impl Fn(usize, usize) -> f64,
        like: impl Fn(usize) -> Option<Observation>,
    ) -> NewRows {
        let inputs = Mat::from_fn(count, self.inputs.len(), input);
        let noise = self.posterior.design.known_noise;
        let observing = |row: usize| {
            let known = noise.map(|variable| inputs[(row, variable)]);
            like(row).map_or(Observing::with_size(known.unwrap_or(1.0)), |like| Observing::like(like, known))
        };
        NewRows {
            observing: (0..count).map(observing).collect(),
            inputs,
            rows: (0..count).collect(),
            warnings: Vec::new(),
        }
    }

    /// Predicts `count` rows of one trial each, whose inputs are `input(row, index)`, on the current thread pool.
    pub fn predict(
        &self,
        count: usize,
        input: impl Fn(usize, usize) -> f64,
        request: Predict,
    ) -> Result<Vec<Predicted>, Error> {
        self.posterior
            .predict_rows(&self.new_rows(count, input, |_| None), &request.threads(rayon::current_num_threads()))
    }

    /// The same, less its average under the `weights` of the rows, which add to 1.
    pub fn predict_centred(
        &self,
        weights: &[f64],
        input: impl Fn(usize, usize) -> f64,
        request: Predict,
    ) -> Result<Vec<Predicted>, Error> {
        let curves =
            self.posterior.draw_rows(self.new_rows(weights.len(), &input, |_| None), &request, FIGURE_DRAWS, 0)?;
        let mut values = self.predict(weights.len(), input, request.clone())?;
        centre(&mut values, curves, weights, &request);
        Ok(values)
    }

    /// `count` new sets of responses, at these indices among the rows.
    pub fn replicate(&self, rows: &[usize], count: usize, seed: u64) -> Result<Curves, Error> {
        let new = self.new_rows(
            rows.len(),
            |i, index| self.inputs[index].values[rows[i]],
            |i| Some(self.observations[rows[i]]),
        );
        self.posterior.draw_rows(new, &Predict::response(), count, seed)
    }

    /// One for each input of each basis.
    pub fn basis_checks(&self) -> Vec<BasisCheck> {
        let (design, sets) = (&self.posterior.design, self.posterior.shape().0);
        let typical = |index: usize| {
            ((0..sets).map(|set| self.posterior.values(set)[index].ln()).sum::<f64>() / sets as f64).exp()
        };
        let of_term = |(index, smooth): (usize, &Smooth)| {
            let plain = smooth.bare();
            let values: Vec<f64> =
                [1.0].into_iter().chain(plain.parameters[1..].iter().map(|&parameter| typical(parameter))).collect();
            let longest_lags = smooth.axes().map(|(factor, input)| {
                let variable = &design.variables[input.variable];
                let half_range = 0.5 * (variable.highest - variable.lowest);
                (
                    input.variable,
                    factor.period.map_or(half_range.min(4.0 * typical(input.lengthscale)), |period| {
                        half_range.min(0.5 * period)
                    }),
                )
            });
            let mut longest_lags: Vec<(usize, f64)> = longest_lags.collect();
            longest_lags.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
            longest_lags.dedup_by_key(|(input, _)| *input);
            let check = |(input, longest_lag)| {
                self.check_basis(&design.process_name(index), &plain, &values, input, longest_lag)
            };
            longest_lags.into_iter().filter_map(check).collect::<Vec<_>>()
        };
        design.smooths().flat_map(of_term).collect()
    }

    fn check_basis(
        &self,
        term: &str,
        smooth: &Smooth,
        values: &[f64],
        input: usize,
        longest_lag: f64,
    ) -> Option<BasisCheck> {
        let (variables, mut spectrum, mut covariance) =
            (&self.posterior.design.variables, smooth.spectrum()?, smooth.add_to(None)?);
        spectrum.set(1.0, |slot| values[1 + slot]);
        covariance.set_parameters(values.iter().copied());
        let lags: Vec<f64> = (0..=LAGS).map(|k| longest_lag * k as f64 / LAGS as f64).collect();
        let middle = |index: usize| variables[index].lowest.midpoint(variables[index].highest);
        let line = |origin: f64| {
            Mat::from_fn(
                lags.len(),
                variables.len(),
                |k, index| if index == input { origin + lags[k] } else { middle(index) },
            )
        };
        let on_basis = |origin: f64| {
            let scaled =
                smooth.curve_columns(line(origin).as_ref(), None) * ColRef::from_slice(spectrum.scales()).as_diagonal();
            Some((&scaled * scaled.row(0).transpose()).iter().copied().collect())
        };
        let points = line(middle(input));
        Some(BasisCheck {
            term: term.into(),
            input,
            exact: covariance.matrix(points.as_ref(), points.subrows(0, 1)).ok()?.col_as_slice(0).to_vec(),
            from_middle: on_basis(middle(input))?,
            from_end: on_basis(variables[input].lowest)?,
            lags,
        })
    }
}

/// Components of one name, such as the coefficients of a column's levels, are one term.
fn outline_terms(posterior: &Posterior) -> Vec<TermOutline> {
    let mut terms: Vec<TermOutline> = Vec::new();
    let varying = posterior
        .design
        .components
        .iter()
        .filter(|component| !component.variables().is_empty() && component.kind.as_offset().is_none());
    for component in varying {
        let index = terms.iter().position(|term| term.name == component.name).unwrap_or_else(|| {
            terms.push(TermOutline {
                name: component.name.clone(),
                predictor: component.predictor,
                ..TermOutline::default()
            });
            terms.len() - 1
        });
        let term = &mut terms[index];
        let mut inputs: Vec<(usize, Option<f64>)> =
            component.variables().into_iter().map(|variable| (variable, None)).collect();
        term.is_smooth |= component.kind.is_curve();
        if let Some(smooth) = component.kind.as_smooth() {
            (term.by, term.multipliers) = (smooth.grouping(), smooth.multipliers.clone());
            if let [factor] = &smooth.factors[..] {
                (term.is_isotropic, term.is_spherical) = (factor.is_isotropic, factor.is_spherical);
            }
            inputs.truncate(inputs.len() - smooth.multipliers.len() - usize::from(term.by.is_some()));
            inputs.iter_mut().zip(smooth.axes()).for_each(|(input, (factor, _))| input.1 = factor.period);
        }
        for input in inputs {
            match term.inputs.iter_mut().find(|earlier| earlier.0 == input.0) {
                Some(earlier) => earlier.1 = None,
                None => term.inputs.push(input),
            }
        }
    }
    terms
}
