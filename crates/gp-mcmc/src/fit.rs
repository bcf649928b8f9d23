use std::fmt;

use gp_base::text::{counted, resolved, significant, write_table};
use gp_base::{Error, Warning};
use gp_model::internal::{ParameterInfo, Posterior};
use gp_model::{Curves, Predict, Prediction, Table, TermInfo};
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::nuts::Nuts;
use crate::sampler::Sampler;
use crate::sets::DrawsApart;
use crate::summary::ParameterSummary;
use crate::transition::Transition;
use crate::verdict;

/// Draws from the posterior of a model. They are ordered chain by chain, without the warm-up.
#[derive(Debug, Clone, Serialize)]
pub struct SampledFit {
    posterior: Posterior,
    chains: usize,
    warmup: usize,
    seed: u64,
    transitions: Vec<Transition>,
    summaries: Vec<ParameterSummary>,
    warnings: Vec<Warning>,
    effort: Option<Effort>,
    pub(crate) apart: Option<DrawsApart>,
}

/// How the draws were made.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Effort {
    pub sampler: Sampler,
    pub thinning: f64,
    pub factorisations: u64,
    pub emulator_error: Option<f64>,
}

/// The fields of a [`SampledFit`], before anything has checked them.
#[derive(Deserialize)]
#[serde(remote = "SampledFit", rename = "SampledFit")]
struct UncheckedSampledFit {
    posterior: Posterior,
    chains: usize,
    warmup: usize,
    seed: u64,
    transitions: Vec<Transition>,
    summaries: Vec<ParameterSummary>,
    warnings: Vec<Warning>,
    /// Format 1 has neither of these. All its fits are from the joint sampler, with a set for each draw.
    #[serde(default)]
    effort: Option<Effort>,
    #[serde(default)]
    apart: Option<DrawsApart>,
}

impl<'de> Deserialize<'de> for SampledFit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Some(UncheckedSampledFit::deserialize(deserializer)?)
            .filter(|fit| fit.is_consistent() && fit.posterior.could_be_fitted())
            .ok_or_else(|| de::Error::custom("the parts of the fit do not agree"))
    }
}

impl SampledFit {
    pub(crate) fn new(
        nuts: &Nuts,
        (posterior, apart): (Posterior, Option<DrawsApart>),
        (chains, transitions, summaries): (usize, Vec<Transition>, Vec<ParameterSummary>),
        effort: Effort,
        mut warnings: Vec<Warning>,
    ) -> Self {
        let (warmup, seed, effort) = (nuts.warmup, nuts.seed, Some(effort));
        warnings.extend(verdict::warnings(nuts, &summaries, &transitions));
        Self { posterior, chains, warmup, seed, transitions, summaries, warnings, effort, apart }
    }

    fn draws_of(&self, parameter: &ParameterInfo) -> Vec<f64> {
        (0..self.transitions.len()).map(|draw| parameter.fixed.unwrap_or(self.values(draw)[parameter.index])).collect()
    }

    /// The values of all the parameters in one draw, hidden ones included.
    #[doc(hidden)]
    pub fn values(&self, draw: usize) -> &[f64] {
        self.apart.as_ref().map_or_else(|| self.posterior.values(draw), |apart| apart.values(draw))
    }

    /// The sampler that made the draws. It is never [`Sampler::Auto`].
    pub fn sampler(&self) -> Sampler {
        self.effort.map_or(Sampler::Joint, |effort| effort.sampler)
    }

    /// The transitions that a chain made from one draw to the next, on average.
    pub fn thinning(&self) -> f64 {
        self.effort.map_or(1.0, |effort| effort.thinning)
    }

    /// At how many values of the hyperparameters the sampler factored the model, warm-up included. A fit that was saved
    /// in format 1 does not know.
    pub fn factorisations(&self) -> Option<u64> {
        self.effort.map(|effort| effort.factorisations)
    }

    /// If the draws are from an emulator: the sd of its error in the log posterior, as measured at 128 of them.
    ///
    /// `None` means that the chains were exact.
    pub fn emulator_error(&self) -> Option<f64> {
        self.effort?.emulator_error
    }

    /// The number of chains.
    pub fn chains(&self) -> usize {
        self.chains
    }

    /// The number of draws in each chain.
    pub fn draws_per_chain(&self) -> usize {
        self.transitions.len() / self.chains
    }

    /// False if sampling was stopped before it had all its draws.
    pub fn is_complete(&self) -> bool {
        self.warnings.iter().all(|warning| warning.code() != "incomplete")
    }

    /// The seed that gives these draws.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Every named parameter.
    pub fn parameters(&self) -> &[ParameterSummary] {
        &self.summaries
    }

    /// One parameter, by name.
    ///
    /// # Errors
    ///
    /// If the model has no parameter of that name.
    pub fn parameter(&self, name: &str) -> Result<&ParameterSummary, Error> {
        Ok(&self.summaries[self.posterior.find_parameter(name)?])
    }

    /// The draws of one parameter.
    ///
    /// # Errors
    ///
    /// If the model has no parameter of that name.
    pub fn draws(&self, name: &str) -> Result<Vec<f64>, Error> {
        Ok(self.draws_of(&self.posterior.parameters()[self.posterior.find_parameter(name)?]))
    }

    /// What the sampler did for each draw.
    pub fn transitions(&self) -> &[Transition] {
        &self.transitions
    }

    /// The number of divergent transitions after the warm-up.
    pub fn divergences(&self) -> usize {
        self.transitions.iter().filter(|transition| transition.is_divergent()).count()
    }

    /// The number of gradients after the warm-up.
    pub fn gradients(&self) -> u64 {
        self.transitions.iter().map(Transition::gradients).fold(0, u64::saturating_add)
    }

    /// The solver and the basis of each smooth term.
    pub fn terms(&self) -> Vec<TermInfo> {
        self.posterior.terms()
    }

    /// What limits how far the fit can be trusted.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Predicts each row of `table`, averaging over the draws.
    ///
    /// # Errors
    ///
    /// If the table lacks a column or has a cell that cannot be read, if a row has a level that cannot be predicted or
    /// lies outside a box that the modeller gave, or if the request does not suit the model.
    pub fn predict(&self, table: &Table, request: Predict) -> Result<Prediction, Error> {
        self.posterior.predict(table, &request)
    }

    /// `count` joint draws of the latent function, the mean or new responses, at the rows of `table`.
    ///
    /// # Errors
    ///
    /// As for [`Self::predict`], and also if a row has a new level, or if the draws are too many.
    pub fn draw_curves(&self, table: &Table, request: Predict, count: usize, seed: u64) -> Result<Curves, Error> {
        self.posterior.draw_curves(table, &request, count, seed)
    }

    /// The model, the posterior and the priors, for people to read. The warnings are apart.
    pub fn summary(&self) -> impl fmt::Display {
        fmt::from_fn(|f| self.write_summary(f))
    }

    fn write_summary(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.posterior.write_heading(f)?;
        let (chains, draws) = (counted(self.chains, "chain"), self.draws_per_chain());
        writeln!(
            f,
            "nuts: {chains} of {draws} draws after {} of warm-up, {} divergent{}",
            self.warmup,
            self.divergences(),
            if self.is_complete() { "" } else { ", INCOMPLETE" }
        )?;
        self.write_effort(f)?;
        let mut rows = vec![
            ["parameter", "mean", "sd", "2.5%", "97.5%", "rhat", "ess_bulk", "ess_tail", "prior"]
                .map(String::from)
                .to_vec(),
        ];
        for (summary, info) in self.summaries.iter().zip(self.posterior.parameters()) {
            let mut row = vec![summary.name.clone(), summary.mean.to_string()];
            if let Some(diagnostics) = &summary.diagnostics {
                row[1] = resolved(summary.mean, summary.sd);
                row.extend([
                    significant(summary.sd, 3),
                    resolved(summary.interval.0, summary.sd),
                    resolved(summary.interval.1, summary.sd),
                ]);
                row.extend([
                    format!("{:.3}", diagnostics.rhat()),
                    format!("{:.0}", diagnostics.ess_bulk()),
                    format!("{:.0}", diagnostics.ess_tail()),
                ]);
            }
            row.resize(rows[0].len() - 1, String::new());
            row.push(info.note);
            rows.push(row);
        }
        write_table(f, &rows)
    }

    fn write_effort(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(Effort { sampler, thinning, factorisations, emulator_error }) = self.effort {
            write!(f, "sampler: {sampler}, with {}", counted(factorisations as usize, "factorisation"))?;
            if thinning > 1.0 {
                write!(f, ", keeping one transition in {thinning}")?;
            }
            if let Some(error) = emulator_error {
                write!(f, "; the log posterior is emulated to within {}", significant(error, 2))?;
            }
            writeln!(f)?;
        }
        writeln!(f)
    }

    #[doc(hidden)]
    pub fn posterior(&self) -> &Posterior {
        &self.posterior
    }

    #[doc(hidden)]
    pub fn is_consistent(&self) -> bool {
        self.posterior.sizes_agree()
            && self.posterior.shape().1 == 1
            && self.apart.as_ref().map_or(self.posterior.shape().0 == self.transitions.len(), |apart| {
                !self.transitions.is_empty() && apart.agree_with(&self.posterior, self.transitions.len())
            })
            && self.transitions.len().checked_rem(self.chains) == Some(0)
            && self.summaries.len() == self.posterior.parameters().len()
    }
}
