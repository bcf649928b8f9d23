//! Results for other programs.

mod arviz;
mod posterior;
mod sheet;
mod size;
mod tables;

use std::io::Write;
use std::path::Path;

use gp_mcmc::{LogLikelihood, SampledFit, Transition};
use gp_model::{Curves, Predict, Table, Warning};

use crate::Error;
use crate::files::replace;
pub use size::check_export;
pub use tables::{write_curves, write_draws, write_loo, write_prediction};

/// Something that the sampler reports of each draw, with the names that other programs know it by.
#[derive(Clone, Copy)]
struct Statistic {
    in_stan: &'static str,
    in_arviz: &'static str,
    read: fn(&Transition) -> f64,
}

const STATISTICS: [Statistic; 7] = [
    Statistic { in_stan: "lp__", in_arviz: "lp", read: Transition::log_density },
    Statistic { in_stan: "accept_stat__", in_arviz: "acceptance_rate", read: Transition::acceptance },
    Statistic { in_stan: "stepsize__", in_arviz: "step_size", read: Transition::step_size },
    Statistic { in_stan: "treedepth__", in_arviz: "tree_depth", read: |own| own.depth() as f64 },
    Statistic { in_stan: "n_leapfrog__", in_arviz: "n_steps", read: |own| own.gradients() as f64 },
    Statistic { in_stan: "divergent__", in_arviz: "diverging", read: |own| own.is_divergent().into() },
    Statistic { in_stan: "energy__", in_arviz: "energy", read: Transition::energy },
];

/// The file that an [`Export`] is written as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// JSON for `arviz.from_json`.
    ArvizJson,
    /// CSV for `as_draws_df` in R's posterior package.
    PosteriorCsv,
}

/// A sampled fit's draws with the sampler's statistics and the pointwise log likelihood, for ArviZ or R.
#[derive(Debug, Clone)]
pub struct Export<'a> {
    fit: &'a SampledFit,
    table: &'a Table,
    /// The free parameters, each with its draws.
    parameters: Vec<(&'a str, Vec<f64>)>,
    log_likelihood: LogLikelihood,
    predictive: Option<Curves>,
    /// The same parameters' draws from the prior, and the responses that go with them.
    prior: Option<(Vec<Vec<f64>>, Curves)>,
}

impl<'a> Export<'a> {
    /// With the log likelihood of the complete rows of `table`.
    pub fn new(fit: &'a SampledFit, table: &'a Table) -> Result<Self, Error> {
        // A constant has no diagnostics, but a posterior with no variable cannot be opened at all.
        let has_free = fit.parameters().iter().any(|own| !own.is_fixed());
        let names = fit.parameters().iter().filter(|own| !(own.is_fixed() && has_free)).map(|own| own.name());
        let parameters = names.map(|name| Ok((name, fit.draws(name)?))).collect::<Result<_, Error>>()?;
        Ok(Self { fit, table, parameters, log_likelihood: fit.log_likelihood(table)?, predictive: None, prior: None })
    }

    /// Adds new responses at those rows, a set for each draw.
    pub fn with_posterior_predictive(self, seed: u64) -> Result<Self, Error> {
        let outline = gp_model::internal::Outline::new(self.fit.posterior(), self.table)?;
        let rows: Vec<usize> = (0..outline.rows.len()).collect();
        Ok(Self { predictive: Some(outline.replicate(&rows, self.fit.transitions().len(), seed)?), ..self })
    }

    /// Adds as many draws of the parameters and the responses from the prior, which must be proper.
    pub fn with_prior(self, seed: u64) -> Result<Self, Error> {
        let (posterior, count) = (self.fit.posterior(), self.fit.transitions().len());
        let request = Predict::response().threads(rayon::current_num_threads());
        let responses = posterior.draw_prior(self.table, &request, count, seed)?;
        let (draws, known) = (posterior.draw_prior_parameters(count, seed), posterior.parameters());
        let exported = known.iter().filter(|info| self.parameters.iter().any(|(name, _)| *name == info.name));
        let parameters = exported.map(|info| draws.iter().map(|values| values[info.index]).collect()).collect();
        Ok(Self { prior: Some((parameters, responses)), ..self })
    }

    /// Whether rows were left out.
    pub fn warnings(&self) -> &[Warning] {
        self.log_likelihood.warnings()
    }

    /// Writes it to a stream.
    pub fn write(&self, format: ExportFormat, out: impl Write) -> Result<(), Error> {
        Ok(self.write_to(format, &mut std::io::BufWriter::new(out))?)
    }

    /// Writes it to a file. Whatever was at `path` stays as it was unless this succeeds.
    pub fn save(&self, format: ExportFormat, path: impl AsRef<Path>) -> Result<(), Error> {
        replace(path.as_ref(), |out| self.write_to(format, out))
    }

    fn write_to(&self, format: ExportFormat, out: &mut dyn Write) -> std::io::Result<()> {
        match format {
            ExportFormat::ArvizJson => arviz::write(self, out),
            ExportFormat::PosteriorCsv => posterior::write(self, out),
        }?;
        out.flush()
    }
}
