//! The components and parameters of one formula, with default priors that scale with the data.

use faer::MatRef;
use gp_base::Error;
use gp_base::text::counted;
use gp_family::Prior;
use gp_family::internal::Density;
use gp_table::Table;

use super::mean_and_spread;
use crate::design::Design;
use crate::feasibility::MAX_WEIGHTS;
use crate::parameter::{Meaning, Parameter};
use crate::term::Piece;
use crate::terms::{Coefficient, Component, Feature, Group, Kind, Offset};
use crate::variable::Variable;
use crate::{Model, Predictor};

/// Default priors reach this many of the data's spreads.
const COEFFICIENT_WIDTH: f64 = 2.5;
const SD_WIDTH: f64 = 2.0;

/// One predictor while its terms are added.
pub(super) struct Builder<'a> {
    pub design: &'a mut Design,
    pub model: &'a Model,
    pub table: &'a Table,
    pub inputs: MatRef<'a, f64>,
    pub predictor: usize,
    /// What the names of its parameters start with.
    pub prefix: String,
    /// How far its terms may have to move it.
    pub predictor_scale: f64,
    /// The kind of each term so far that is named by its number.
    pub kinds: Vec<&'static str>,
}

impl Builder<'_> {
    pub fn add(mut self, formula: &Predictor, centre: f64) -> Result<(), Error> {
        let intercept = format!("{}intercept", self.prefix);
        let fixed = self.model.fixed.iter().find(|(name, _)| *name == intercept).map(|&(_, value)| value);
        if let Some(level) = if formula.intercept { fixed } else { Some(0.0) } {
            self.predictor_scale = self.predictor_scale.hypot(centre - level);
        }
        // Centring keeps large inputs well conditioned, but what the modeller says of the
        // intercept is about its value at zero.
        let has_own_prior =
            self.model.priors.iter().any(|(name, prior)| *name == intercept && prior.0 != Density::Flat);
        let is_centred = formula.intercept && fixed.is_none() && !has_own_prior;
        if formula.intercept {
            self.add_coefficient("intercept", intercept, Feature::Constant, 0.0, (centre, self.predictor_scale));
        }
        let (mut has_constant, mut freed) = (formula.intercept, Vec::new());
        for term in &formula.terms {
            match &term.0[..] {
                [Piece::Linear(column)] => {
                    let variable = self.variable(column, self.table.is_categorical(column)?)?;
                    self.add_linear(column, variable, is_centred, &mut has_constant)?;
                }
                [Piece::Factor(column)] => {
                    let variable = self.variable(column, true)?;
                    self.add_linear(&format!("factor({column})"), variable, is_centred, &mut has_constant)?;
                }
                [Piece::Offset(column)] => self.push(column, Offset { variable: self.variable(column, false)? }),
                [Piece::Group(column)] => {
                    let kind = Group { variable: self.variable(column, true)?, sd: self.add_sd(column, 1.0) };
                    self.push(column, kind);
                }
                [Piece::Limit(limit)] => freed.push(self.add_limit(limit)?),
                pieces => self.add_smooth(pieces)?,
            }
        }
        self.add_free_polynomials(freed, formula.intercept);
        Ok(())
    }

    pub fn variable(&self, column: &str, as_levels: bool) -> Result<usize, Error> {
        self.design
            .variable(column, as_levels)
            .ok_or_else(|| Error::column(column, "must hold numbers here, but holds text"))
    }

    /// The `given` name, or else the term's kind and its number among those of that kind.
    pub fn name_term(&mut self, given: Option<&str>, kind: &'static str) -> String {
        self.kinds.push(kind);
        given.map_or_else(|| format!("{kind}{}", self.kinds.iter().filter(|&&own| own == kind).count()), String::from)
    }

    pub fn push(&mut self, name: &str, kind: impl Into<Kind>) {
        self.design.components.push(Component {
            name: format!("{}{name}", self.prefix),
            predictor: self.predictor,
            kind: kind.into(),
        });
    }

    pub fn add_parameter(&mut self, parameter: Parameter) -> usize {
        self.design.parameters.push(parameter);
        self.design.parameters.len() - 1
    }

    fn add_linear(
        &mut self,
        term: &str,
        variable: usize,
        is_centred: bool,
        has_constant: &mut bool,
    ) -> Result<(), Error> {
        let name = format!("{}b.{term}", self.prefix);
        let Variable { column, levels, .. } = &self.design.variables[variable];
        let features: Vec<(String, Feature)> = match levels {
            None => vec![(name, Feature::Number { variable })],
            Some(levels) => {
                let first = usize::from(std::mem::replace(has_constant, true));
                if levels.len() == first || levels.len() > MAX_WEIGHTS {
                    let count = counted(levels.len(), "level");
                    let problem = format!("cannot be a linear term with {count}, such as `{:.80}`", levels[0]);
                    return Err(Error::column(column, problem));
                }
                (first..levels.len())
                    .map(|level| (format!("{name}.{}", levels[level]), Feature::Level { variable, level }))
                    .collect()
            }
        };
        for (name, feature) in features {
            let inputs = self.inputs;
            let (mean, spread) = mean_and_spread((0..inputs.nrows()).map(|row| feature.at(inputs, row)));
            let size = match feature {
                Feature::Number { .. } if spread == 0.0 && !is_centred => mean.abs(),
                Feature::Number { .. } => spread,
                _ => 1.0,
            };
            let scale = if size > 0.0 { self.predictor_scale / size } else { 0.0 };
            self.add_coefficient(term, name, feature, if is_centred { mean } else { 0.0 }, (0.0, scale));
        }
        Ok(())
    }

    fn add_coefficient(&mut self, term: &str, name: String, feature: Feature, centre: f64, (guess, scale): (f64, f64)) {
        let default = if self.design.conjugate.is_some() {
            Prior::flat()
        } else {
            Prior::normal(guess, COEFFICIENT_WIDTH * scale)
        };
        let parameter = self
            .add_parameter(Parameter { centre: guess, ..Parameter::new(name, Meaning::Coefficient, scale, default) });
        self.push(term, Coefficient { parameter, feature, centre });
    }

    /// The sd of a term that multiplies something of this `size`.
    pub fn add_sd(&mut self, term: &str, size: f64) -> usize {
        let per_unit = if size > 0.0 { size.recip() } else { 0.0 };
        let (scale, default) = match self.design.conjugate {
            // A ratio of signal to noise, of which the data's spread says nothing.
            Some(_) => (3.0 * per_unit, Prior::lognormal((3.0 * per_unit).ln(), 2.0)),
            None => (self.predictor_scale * per_unit, Prior::half_normal(SD_WIDTH * self.predictor_scale * per_unit)),
        };
        self.add_parameter(Parameter::new(format!("{}{term}.sd", self.prefix), Meaning::Sd, scale, default))
    }
}
