//! Linear terms and their interactions, with default priors that scale with the data.

use std::collections::HashMap;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use gp_base::Error;
use gp_base::text::counted;
use gp_family::Prior;

use super::builder::Builder;
use super::spread::mean_and_spread;
use crate::Predictor;
use crate::parameter::{Meaning, Parameter};
use crate::plan::MAX_WEIGHTS;
use crate::term::Piece;
use crate::terms::{Coefficient, Feature};

/// The sd of a coefficient's default prior, in units of the coefficient that would explain all the data's spread.
const COEFFICIENT_WIDTH: f64 = 2.5;

/// This is added to the diagonal of the columns' correlations, so that they can be inverted even if some are redundant.
/// A variance inflation within a thousandth of its reciprocal then shows such a column.
const RIDGE: f64 = 1e-14;

/// Beyond so many coefficients, their collinearity would take longer to find than a fit does.
const MOST_INFLATED: usize = 500;

impl Builder<'_> {
    /// The columns of a linear `piece` of a `formula`, each with its name.
    ///
    /// As in R, a factor leaves out its first level if the formula has the same term without that factor. `has_constant`
    /// says whether the columns so far add up to a constant.
    pub fn features(
        &self,
        piece: &Piece,
        formula: &Predictor,
        has_constant: &mut bool,
    ) -> Result<Vec<(String, Feature)>, Error> {
        let parts = piece.linear_parts().unwrap_or_default();
        let (mut products, mut spans_constant) = (vec![(Vec::new(), Vec::new())], true);
        for (k, part) in parts.iter().enumerate() {
            let others: Vec<&Piece> = parts[..k].iter().chain(&parts[k + 1..]).collect();
            let has_margin = if others.is_empty() {
                *has_constant
            } else {
                formula.terms.iter().any(|term| term.multiplies(&others))
            };
            let own = self.columns_of(part, has_margin, MAX_WEIGHTS / products.len())?;
            spans_constant &= !has_margin && matches!(own[0].1, Feature::Level { .. });
            let times = |(name, feature): &(String, Feature), (names, features): &(Vec<String>, Vec<Feature>)| {
                (
                    [&names[..], std::slice::from_ref(name)].concat(),
                    [&features[..], std::slice::from_ref(feature)].concat(),
                )
            };
            products = own.iter().flat_map(|own| products.iter().map(move |earlier| times(own, earlier))).collect();
        }
        let skipped = usize::from(spans_constant && std::mem::replace(has_constant, true));
        let finish = |(names, mut features): (Vec<String>, Vec<Feature>)| {
            (names.join(":"), if features.len() == 1 { features.remove(0) } else { Feature::Product(features) })
        };
        Ok(products.into_iter().skip(skipped).map(finish).collect())
    }

    /// The same for one column, which may have up to `most` levels.
    fn columns_of(&self, part: &Piece, skips_first: bool, most: usize) -> Result<Vec<(String, Feature)>, Error> {
        let (Piece::Linear(column) | Piece::Factor(column)) = part else { return Ok(Vec::new()) };
        let variable = self.variable(column, matches!(part, Piece::Factor(_)) || self.table.is_categorical(column)?)?;
        let Some(levels) = &self.design.variables[variable].levels else {
            return Ok(vec![(part.label(), Feature::Number { variable })]);
        };
        if levels.len() == usize::from(skips_first) || levels.len() > most {
            let count = counted(levels.len(), "level");
            let remedy = if levels.len() > most { "; a group effect can have so many" } else { "" };
            return Err(Error::column(
                column,
                format!("cannot be a linear term with {count}, such as `{:.80}`{remedy}", levels[0]),
            ));
        }
        let of_level =
            |level: usize| (format!("{}.{}", part.label(), levels[level]), Feature::Level { variable, level });
        Ok((usize::from(skips_first)..levels.len()).map(of_level).collect())
    }

    /// A feature's mean over the rows, and its spread about that. An indicator counts as having the spread 1.
    pub fn mean_and_size(&self, feature: &Feature) -> (f64, f64) {
        let (mean, spread) = mean_and_spread((0..self.inputs.nrows()).map(|row| feature.at(self.inputs, row)));
        let is_indicator = feature.variables().iter().all(|&variable| self.design.variables[variable].levels.is_some());
        (mean, if is_indicator { 1.0 } else { spread })
    }

    pub fn add_linear(&mut self, term: &str, features: Vec<(String, Feature)>, is_centred: bool) {
        for (name, feature) in features {
            let (mean, size) = self.mean_and_size(&feature);
            let size = if size == 0.0 && !is_centred { mean.abs() } else { size };
            let scale = if size > 0.0 { self.predictor_scale / size } else { 0.0 };
            let name = format!("{}b.{name}", self.prefix);
            self.add_coefficient(term, name, feature, if is_centred { mean } else { 0.0 }, (0.0, scale));
        }
    }

    pub fn add_coefficient(
        &mut self,
        term: &str,
        name: String,
        feature: Feature,
        centre: f64,
        (guess, scale): (f64, f64),
    ) {
        let default = Parameter::new(name, Meaning::Coefficient, scale, self.coefficient_prior(guess, scale));
        let parameter = self.add_parameter(Parameter { centre: guess, ..default });
        self.push(term, Coefficient { parameter, feature, centre });
    }

    fn coefficient_prior(&self, guess: f64, scale: f64) -> Prior {
        if self.design.conjugate.is_some() { Prior::flat() } else { Prior::normal(guess, COEFFICIENT_WIDTH * scale) }
    }

    /// Widens the priors of the terms that share a column, by the root of each one's variance inflation among them.
    ///
    /// In `year * group` or `year + I(year^2)` such terms all but cancel, so their coefficients are far larger than any
    /// that could stand alone.
    pub fn widen_for_collinearity(&mut self) {
        let tied = self.tied_coefficients();
        let mut columns = Mat::from_fn(self.inputs.nrows(), tied.len(), |row, k| tied[k].feature.at(self.inputs, row));
        for k in 0..tied.len() {
            let column = columns.col_as_slice_mut(k);
            let (mean, spread) = mean_and_spread(column.iter().copied());
            column.iter_mut().for_each(|value| *value = if spread > 0.0 { (*value - mean) / spread } else { 0.0 });
        }
        let mut correlations = Mat::<f64>::identity(tied.len(), tied.len()) * RIDGE;
        gp_base::linalg::add_outer_lower(correlations.as_mut(), (columns.nrows() as f64).recip(), columns.transpose());
        let Ok(inverse) = correlations.llt(Side::Lower).map(|factor| factor.inverse()) else { return };
        // Columns that the data cannot tell apart keep the priors that they have.
        for (k, Coefficient { parameter, .. }) in
            tied.into_iter().enumerate().filter(|&(k, _)| inverse[(k, k)] * RIDGE < 1e-3)
        {
            let scale = self.design.parameters[parameter].scale * inverse[(k, k)].sqrt();
            (self.design.parameters[parameter].prior, self.design.parameters[parameter].scale) =
                (Some(self.coefficient_prior(0.0, scale)), scale);
        }
    }

    /// The coefficients that share a column of the table with an interaction or an expression in another term.
    fn tied_coefficients(&self) -> Vec<Coefficient> {
        let design = &*self.design;
        let own = design.components.iter().filter(|component| component.predictor == self.predictor);
        let linear: Vec<_> =
            own.filter_map(|component| Some((&*component.name, component.kind.as_coefficient()?))).collect();
        let origins = |linear: &Coefficient| -> Vec<&str> {
            linear
                .feature
                .variables()
                .into_iter()
                .flat_map(|variable| design.source.origins(&design.variables[variable]))
                .collect()
        };
        // For each column: the first term that reads it, whether another does, and whether any is more than the column.
        let mut readers: HashMap<&str, (&str, bool, bool)> = HashMap::new();
        for &(term, coefficient) in &linear {
            let variables = coefficient.feature.variables();
            for origin in origins(coefficient) {
                let (first, is_shared, is_derived) = readers.entry(origin).or_insert((term, false, false));
                *is_shared |= *first != term;
                *is_derived |= variables.iter().any(|&variable| design.variables[variable].column != origin);
            }
        }
        let is_tied = |linear: &&Coefficient| {
            origins(linear).into_iter().any(|origin| matches!(readers[origin], (_, true, true)))
        };
        let tied: Vec<Coefficient> = linear.iter().map(|&(_, linear)| linear).filter(is_tied).cloned().collect();
        if tied.len() > MOST_INFLATED { Vec::new() } else { tied }
    }
}
