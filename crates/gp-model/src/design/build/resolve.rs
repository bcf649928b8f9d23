//! The steps that resolve a model against its training table.

use std::collections::HashSet;

use faer::MatRef;
use gp_base::{Error, Warning};
use gp_family::internal::{Bernoulli, SIGMA, has_sigma};
use gp_family::{Family, Observation};
use gp_table::Table;
use gp_table::internal::Vocabulary;

use super::builder::Builder;
use super::inputs::input_columns;
use super::response::{check_family, read_observations};
use super::spread::{bulk, mean_and_spread};
use crate::Model;
use crate::design::resolved::Design;
use crate::design::rows::{CompleteRows, Variables, similar_levels_warning};
use crate::named::Named;
use crate::parameter::{Meaning, Parameter, Purpose, Treatment};
use crate::term::Piece;
use crate::terms::{Component, FamilyParameter};
use crate::training::Training;

/// Each category has a copy of every term, and the third derivatives of a row grow as the cube of their number.
const MAX_CATEGORIES: usize = 50;

/// What the function that will be optimised or sampled needs of the rows.
#[derive(Debug, Clone, Copy)]
pub struct RowUse {
    /// Whether it depends on the responses, so that constant ones leave it with no optimum.
    pub reads_responses: bool,
    /// Whether rows with equal inputs may be merged, which they may not if each is to be held out.
    pub may_merge: bool,
}

impl RowUse {
    /// What the evidence and the posterior density need.
    pub const LIKELIHOOD: Self = Self { reads_responses: true, may_merge: true };
}

impl Design {
    /// Resolves `model` against `table`. Every smooth term is left without a basis.
    pub fn build(
        model: &Model,
        table: &Table,
        purpose: Purpose,
        row_use: RowUse,
    ) -> Result<(Self, Training, Vec<Warning>), Error> {
        let (mut design, complete, observations, spread) = Self::resolve(model, table)?;
        let inputs = complete.values.subcols(0, design.variables.len());
        if matches!(purpose, Purpose::Ml | Purpose::Reml) && row_use.reads_responses {
            design.check_well_posed(inputs, &observations)?;
        }
        let unused_priors = design.assign_treatments(purpose)?;
        let training = Training::new(&design, inputs, &observations, &complete.rows, spread, row_use.may_merge)?;
        let leveled = design
            .variables
            .iter()
            .filter_map(|variable| Some((&variable.column, variable.levels.as_ref()?)))
            .chain([(&design.response, &design.categories)]);
        let similar = leveled.filter_map(|(column, levels)| similar_levels_warning(column, levels));
        let readings = design.reading_warnings(model, table)?;
        let warnings = complete.warning.into_iter().chain(similar).chain(readings).chain(unused_priors).collect();
        Ok((design, training, warnings))
    }

    /// The design before any inference is chosen, with its rows, their responses and their spread.
    pub fn resolve(model: &Model, table: &Table) -> Result<(Self, CompleteRows, Vec<Observation>, f64), Error> {
        check_family(model)?;
        let family = &*model.family;
        let mut variables = Variables::new(table);
        for (column, as_levels) in input_columns(model, table)? {
            variables.require(column, as_levels)?;
        }
        let known_noise = model.known_noise.as_ref().map(|(column, _)| variables.require(column, false)).transpose()?;
        let input_count = variables.count();
        let vocabulary = if family.name() == Bernoulli.name() { Vocabulary::Logical } else { Vocabulary::Numbers };
        let response = variables.read(&model.response, family.is_categorical(), vocabulary)?;
        let trials =
            model.trials.as_ref().map(|column| variables.read(column, false, Vocabulary::Numbers)).transpose()?;
        let censored =
            model.censored.as_ref().map(|column| variables.read(column, false, Vocabulary::Censoring)).transpose()?;
        let mut complete = variables.complete_rows()?;
        let observations = read_observations(model, &complete.values, &complete.rows, response, trials, censored)?;
        let categories = complete.variables[response].levels.take().unwrap_or_default();
        if family.is_categorical() && !(2..=MAX_CATEGORIES).contains(&categories.len()) {
            let problem = format!("must have from 2 to {MAX_CATEGORIES} categories, but has {}", categories.len());
            return Err(Error::column(&model.response, problem));
        }
        if let Some((variable, i)) = known_noise
            .and_then(|variable| Some((variable, complete.values.col(variable).iter().position(|&sd| sd < 0.0)?)))
        {
            return Err(Error::cell(
                complete.rows[i],
                &complete.variables[variable].column,
                "a noise sd cannot be negative",
            ));
        }
        complete.variables.truncate(input_count);

        let mut design = Self {
            family: Named(model.family.clone()),
            is_collapsed: family.is_gaussian()
                && model.sigma.is_none()
                && !observations.iter().any(|row| row.is_censored()),
            conjugate: model.conjugate,
            response: model.response.clone(),
            trials: model.trials.clone(),
            censored: model.censored.clone(),
            known_noise,
            categories,
            row_count: observations.len(),
            variables: std::mem::take(&mut complete.variables).into(),
            components: Vec::new(),
            parameters: Vec::new(),
            back_end: Default::default(),
            neighbours: None,
            required_back_end: model.back_end,
            predictors: 0,
            varying: 0,
            source: std::mem::take(&mut complete.source),
        };
        let inputs = complete.values.subcols(0, input_count);
        let spread = design.add_predictors(model, table, inputs, &observations)?;
        design.check_names()?;
        design.check_neighbours()?;
        design.apply_settings(model)?;
        Ok((design, complete, observations, spread))
    }

    /// Returns the spread of the data on the scale of the linear predictor.
    fn add_predictors(
        &mut self,
        model: &Model,
        table: &Table,
        inputs: MatRef<'_, f64>,
        rows: &[Observation],
    ) -> Result<f64, Error> {
        let family = &*model.family;
        let offsets: Vec<usize> = (model.mean.terms.iter().flat_map(|term| &term.0))
            .filter_map(|piece| if let Piece::Offset(column) = piece { self.variable(column, false) } else { None })
            .collect();
        let rough =
            |i: usize| family.rough_predictor(rows[i]) - offsets.iter().map(|&offset| inputs[(i, offset)]).sum::<f64>();
        let rough: Vec<f64> = (0..rows.len()).map(rough).collect();
        let (lowest, highest) =
            family.expects_outliers().then(|| bulk(rough.clone())).flatten().unwrap_or((f64::MIN, f64::MAX));
        let (centre, spread) = mean_and_spread(rough.iter().map(|value| value.clamp(lowest, highest)));
        // Without a noise scale the predictor has no units, and 1 is a large change.
        let observed = if has_sigma(family) { spread } else { spread.max(1.0) };
        // Constant data have no spread, so their level must stand for it.
        let spread = [observed, centre.abs()].into_iter().find(|&size| size > 0.0).unwrap_or(1.0);

        let prefixes = match &self.categories[..] {
            [] => vec![String::new()],
            [_, others @ ..] => others.iter().map(|category| format!("{category}.")).collect(),
        };
        let formulas = prefixes.into_iter().map(|prefix| (&model.mean, prefix, centre, spread));
        let log_sigma = (0.5 * spread).ln();
        for (formula, prefix, centre, spread) in
            formulas.chain(model.sigma.iter().map(|formula| (formula, format!("{SIGMA}."), log_sigma, 1.0)))
        {
            let predictor = self.predictors;
            Builder {
                design: self,
                model,
                table,
                inputs,
                predictor,
                prefix,
                predictor_scale: spread,
                kinds: Vec::new(),
            }
            .add(formula, centre)?;
            self.predictors += 1;
        }
        self.varying = self.predictors;

        for (name, default) in family.parameters(spread).into_iter().skip(usize::from(model.sigma.is_some())) {
            let mut parameter = match name {
                SIGMA => Parameter::new(name.into(), Meaning::Sigma, spread, default),
                _ => Parameter::new(name.into(), Meaning::Shape, default.typical().unwrap_or(1.0), default),
            };
            if self.conjugate.is_some() {
                (parameter.treatment, parameter.prior) = (Treatment::Conjugate, None);
            }
            if matches!(model.known_noise, Some((_, false))) {
                (parameter.meaning, parameter.treatment, parameter.prior) =
                    (Meaning::Absent, Treatment::Fixed(0.0), None);
            }
            let kind = FamilyParameter { parameter: self.parameters.len() }.into();
            self.components.push(Component { name: name.into(), predictor: self.predictors, kind });
            self.parameters.push(parameter);
            self.predictors += 1;
        }
        Ok(observed)
    }

    pub fn variable(&self, column: &str, as_levels: bool) -> Option<usize> {
        self.variables.iter().position(|variable| variable.column == column && variable.levels.is_some() == as_levels)
    }

    fn check_names(&self) -> Result<(), Error> {
        let mut seen = HashSet::new();
        match self.parameters.iter().find(|parameter| !seen.insert(&parameter.name)) {
            Some(twin) => {
                Err(Error::parameter(&twin.name, "two terms have this parameter; drop one, or give it another name"))
            }
            None => Ok(()),
        }
    }
}
