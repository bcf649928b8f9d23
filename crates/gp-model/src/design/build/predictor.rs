//! The components and parameters of one formula, with default priors that scale with the data.

use gp_base::Error;
use gp_base::text::counted;
use gp_family::Prior;
use gp_family::internal::Density;

use super::builder::Builder;
use super::spread::mean_and_spread;
use crate::Predictor;
use crate::parameter::{Meaning, Parameter};
use crate::plan::MAX_WEIGHTS;
use crate::term::Piece;
use crate::terms::{Coefficient, Feature, Group, Offset};
use crate::variable::Variable;

/// The sd of a coefficient's default prior, in units of the coefficient that would explain all the data's spread.
const COEFFICIENT_WIDTH: f64 = 2.5;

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
                    let remedy = if levels.len() > MAX_WEIGHTS { "; a group effect can have so many" } else { "" };
                    let problem = format!("cannot be a linear term with {count}, such as `{:.80}`{remedy}", levels[0]);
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
}
