//! A line for each draw, with the reserved columns and the indexed names of R's posterior package.

use std::io::{self, Write};

use super::contents::Export;
use super::sheet::Sheet;
use super::statistics::STATISTICS;

pub(super) fn write(export: &Export<'_>, out: &mut dyn Write) -> io::Result<()> {
    let Export { fit, parameters, log_likelihood, predictive, prior, .. } = export;
    let names = parameters.iter().map(|(name, _)| *name);
    let by_row = |name: &'static str| log_likelihood.rows().iter().map(move |row| format!("{name}[{}]", row + 1));
    let mut sheet = Sheet::new(out);
    sheet.text(
        [".chain", ".iteration", ".draw"].into_iter().chain(names.clone()).chain(STATISTICS.map(|own| own.in_stan)),
    )?;
    sheet.text(by_row("log_lik").chain(predictive.iter().flat_map(|_| by_row("y_rep"))))?;
    if prior.is_some() {
        sheet.text(names.map(|name| format!("prior_{name}")).chain(by_row("prior_y_rep")))?;
    }
    sheet.end_row()?;

    let mut predictive = predictive.iter().flat_map(|curves| curves.iter());
    let mut prior_predictive = prior.iter().flat_map(|(_, curves)| curves.iter());
    for (draw, transition) in fit.transitions().iter().enumerate() {
        sheet.numbers(
            [draw / fit.draws_per_chain(), draw % fit.draws_per_chain(), draw].map(|index| (index + 1) as f64),
        )?;
        sheet.numbers(
            parameters.iter().map(|(_, draws)| draws[draw]).chain(STATISTICS.map(|own| (own.read)(transition))),
        )?;
        sheet.numbers(log_likelihood.iter().map(|draws| draws[draw]))?;
        sheet.numbers(predictive.next().into_iter().flatten().copied())?;
        sheet.numbers(prior.iter().flat_map(|(parameters, _)| parameters).map(|draws| draws[draw]))?;
        sheet.numbers(prior_predictive.next().into_iter().flatten().copied())?;
        sheet.end_row()?;
    }
    sheet.finish()
}
