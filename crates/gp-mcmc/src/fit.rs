use std::fmt;

use gp_base::text::{counted, resolved, significant, write_table};
use gp_base::{Error, Warning};
use gp_model::internal::{ParameterInfo, Posterior};
use gp_model::{Curves, Predict, Prediction, Table, TermInfo};
use rayon::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::diagnostics::{mean_and_variance, quantile, sorted};
use crate::summary::ParameterSummary;
use crate::{Diagnostics, Nuts, Transition, verdict};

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
}

impl<'de> Deserialize<'de> for SampledFit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Some(UncheckedSampledFit::deserialize(deserializer)?)
            .filter(|fit| fit.is_consistent() && fit.posterior.could_be_fitted())
            .ok_or_else(|| de::Error::custom("the parts of the fit do not agree"))
    }
}

fn draws_of(posterior: &Posterior, parameter: &ParameterInfo) -> Vec<f64> {
    (0..posterior.shape().0).map(|draw| parameter.fixed.unwrap_or(posterior.values(draw)[parameter.index])).collect()
}

impl SampledFit {
    pub(crate) fn new(
        nuts: &Nuts,
        posterior: Posterior,
        chains: usize,
        transitions: Vec<Transition>,
        mut warnings: Vec<Warning>,
    ) -> Result<Self, Error> {
        let summarise = |parameter: ParameterInfo| {
            let draws = draws_of(&posterior, &parameter);
            let ((mean, variance), ordered) = (mean_and_variance(&draws), sorted(&draws));
            if !variance.is_finite() {
                return Err(Error::Parameter {
                    name: parameter.name,
                    problem: "its draws overflow, as its posterior is improper; give it a proper prior".into(),
                });
            }
            let (interval, diagnostics) =
                ((quantile(&ordered, 0.025), quantile(&ordered, 0.975)), Diagnostics::new(&draws, chains));
            Ok(ParameterSummary {
                is_fixed: parameter.fixed.is_some(),
                name: parameter.name,
                mean,
                sd: variance.sqrt(),
                interval,
                diagnostics,
            })
        };
        let summaries: Vec<_> = posterior.parameters().into_par_iter().map(summarise).collect::<Result<_, _>>()?;
        warnings.extend(verdict::warnings(nuts, &summaries, &transitions));
        Ok(Self { posterior, chains, warmup: nuts.warmup, seed: nuts.seed, transitions, summaries, warnings })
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
    pub fn parameter(&self, name: &str) -> Result<&ParameterSummary, Error> {
        Ok(&self.summaries[self.posterior.find_parameter(name)?])
    }

    /// The draws of one parameter.
    pub fn draws(&self, name: &str) -> Result<Vec<f64>, Error> {
        Ok(draws_of(&self.posterior, &self.posterior.parameters()[self.posterior.find_parameter(name)?]))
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
    pub fn predict(&self, table: &Table, request: Predict) -> Result<Prediction, Error> {
        self.posterior.predict(table, &request)
    }

    /// `count` joint draws of the latent function, the mean or new responses, at the rows of `table`.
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
            "nuts: {chains} of {draws} draws after {} of warm-up, {} divergent{}\n",
            self.warmup,
            self.divergences(),
            if self.is_complete() { "" } else { ", INCOMPLETE" }
        )?;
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

    #[doc(hidden)]
    pub fn posterior(&self) -> &Posterior {
        &self.posterior
    }

    #[doc(hidden)]
    pub fn is_consistent(&self) -> bool {
        self.posterior.sizes_agree()
            && self.posterior.shape() == (self.transitions.len(), 1)
            && self.transitions.len().checked_rem(self.chains) == Some(0)
            && self.summaries.len() == self.posterior.parameters().len()
    }
}
