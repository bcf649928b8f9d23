//! Predictions and draws as CSV.

use std::io::{self, Write};

use gp_mcmc::{Loo, SampledFit};
use gp_model::{Curves, Prediction, Table};

use super::sheet::Sheet;
use super::statistics::STATISTICS;
use crate::Error;

/// A sheet with the header of a `table` and then the `results`, whose names its columns give way to.
fn beside<W: Write>(
    table: &Table,
    results: impl Iterator<Item = impl AsRef<str>> + Clone,
    out: W,
) -> io::Result<Sheet<W>> {
    let is_result = |name: &str| results.clone().any(|own| own.as_ref() == name);
    let rename = |name: &str| {
        let mut names = std::iter::successors(Some(format!("input.{name}")), |name| Some(format!("input.{name}")));
        if is_result(name) {
            names.find(|new| table.names().all(|own| own != new)).unwrap_or_default()
        } else {
            name.into()
        }
    };
    let mut sheet = Sheet::new(out);
    sheet.text(table.names().map(rename))?;
    sheet.text(results)?;
    sheet.end_row().map(|()| sheet)
}

/// Writes the columns of the `table` that was predicted, and then `mean`, `sd`, `lower` and `upper`.
///
/// A row with a missing input has empty results. A categorical response has a line for each
/// `category`. A column of the table that has one of these names gets `input.` before it.
///
/// Here and in all other CSV, text that a spreadsheet would run as a formula gets `'` before it.
pub fn write_prediction(table: &Table, prediction: &Prediction, out: impl Write) -> Result<(), Error> {
    let has_categories = prediction.values().first().is_some_and(|value| value.category().is_some());
    let results = &["category", "mean", "sd", "lower", "upper"][usize::from(!has_categories)..];
    let (mut sheet, mut values) = (beside(table, results.iter(), out)?, prediction.values().iter().peekable());
    for row in 0..table.row_count() {
        if values.peek().is_none_or(|value| value.row() != row) {
            sheet.text(table.row(row))?;
            sheet.blanks(results.len())?;
            sheet.end_row()?;
        }
        while let Some(value) = values.next_if(|value| value.row() == row) {
            sheet.text(table.row(row))?;
            sheet.text(value.category().map(|category| &prediction.categories()[category]))?;
            sheet.numbers([value.mean(), value.sd(), value.lower(), value.upper()])?;
            sheet.end_row()?;
        }
    }
    Ok(sheet.finish()?)
}

/// Writes the columns of the `table`, and then `draw1`, `draw2`, … A row with a missing input has empty results.
pub fn write_curves(table: &Table, curves: &Curves, out: impl Write) -> Result<(), Error> {
    let count = curves.iter().len();
    let mut sheet = beside(table, (1..=count).map(|number| format!("draw{number}")), out)?;
    for row in 0..table.row_count() {
        sheet.text(table.row(row))?;
        match (curves.rows().binary_search(&row), curves.categories()) {
            (Err(_), _) => sheet.blanks(count)?,
            (Ok(index), []) => sheet.numbers(curves.iter().map(|curve| curve[index]))?,
            (Ok(index), categories) => sheet.text(curves.iter().map(|curve| &categories[curve[index] as usize]))?,
        }
        sheet.end_row()?;
    }
    Ok(sheet.finish()?)
}

/// Writes the columns of the `table`, and then `elpd_loo`, `p_loo` and `pareto_k`, which are empty in a row that was
/// not fitted.
pub fn write_loo(table: &Table, loo: &Loo, out: impl Write) -> Result<(), Error> {
    let results = ["elpd_loo", "p_loo", "pareto_k"];
    let (mut sheet, mut rows) = (beside(table, results.iter(), out)?, loo.pointwise().iter().peekable());
    for row in 0..table.row_count() {
        sheet.text(table.row(row))?;
        match rows.next_if(|own| own.row() == row) {
            Some(own) => sheet.numbers([own.elpd(), own.p_loo(), own.pareto_k()])?,
            None => sheet.blanks(results.len())?,
        }
        sheet.end_row()?;
    }
    Ok(sheet.finish()?)
}

/// Writes `chain` and `draw`, which count from 1, each named parameter, and the sampler's
/// statistics under the names that Stan gives them.
pub fn write_draws(fit: &SampledFit, out: impl Write) -> Result<(), Error> {
    let names = fit.parameters().iter().map(|parameter| parameter.name());
    let parameters = fit.posterior().parameters();
    let mut sheet = Sheet::new(out);
    sheet.text(["chain", "draw"].into_iter().chain(names).chain(STATISTICS.map(|own| own.in_stan)))?;
    sheet.end_row()?;
    for (index, transition) in fit.transitions().iter().enumerate() {
        sheet
            .numbers([index / fit.draws_per_chain(), index % fit.draws_per_chain()].map(|index| (index + 1) as f64))?;
        let values = fit.values(index);
        sheet.numbers(parameters.iter().map(|own| own.fixed.unwrap_or(values[own.index])))?;
        sheet.numbers(STATISTICS.map(|own| (own.read)(transition)))?;
        sheet.end_row()?;
    }
    Ok(sheet.finish()?)
}
