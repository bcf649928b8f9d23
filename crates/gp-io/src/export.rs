//! Predictions and draws as CSV. Numbers have the fewest digits that read back exactly.

use std::io::{self, Write};

use gp_mcmc::SampledFit;
use gp_model::{Curves, Prediction, Table};

use crate::Error;

fn number(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// Keeps the kind of an I/O error, so that a caller can tell a closed pipe.
fn output_error(error: csv::Error) -> io::Error {
    let kind = if let csv::ErrorKind::Io(cause) = error.kind() { cause.kind() } else { io::ErrorKind::Other };
    io::Error::new(kind, error)
}

/// Writes the columns of the `table` that was predicted, and then `mean`, `sd`, `lower` and `upper`.
///
/// A row with a missing input has empty results. A categorical response has a line for each
/// `category`. A column of the table that has one of these names gets `input.` before it.
pub fn write_prediction(table: &Table, prediction: &Prediction, out: impl Write) -> Result<(), Error> {
    let has_categories = prediction.values().first().is_some_and(|value| value.category().is_some());
    let results = &["category", "mean", "sd", "lower", "upper"][usize::from(!has_categories)..];
    let mut writer = csv::Writer::from_writer(out);
    let inputs = table.names().map(|name| if results.contains(&name) { format!("input.{name}") } else { name.into() });
    writer.write_record(inputs.chain(results.iter().map(|&name| name.into()))).map_err(output_error)?;
    let mut write = |row: usize, results: Vec<String>| {
        writer.write_record(table.row(row).map(String::from).chain(results)).map_err(output_error)
    };
    let mut values = prediction.values().iter().peekable();
    for row in 0..table.row_count() {
        if values.peek().is_none_or(|value| value.row() != row) {
            write(row, vec![String::new(); results.len()])?;
        }
        while let Some(value) = values.next_if(|value| value.row() == row) {
            let category = value.category().map(|category| prediction.categories()[category].clone());
            write(
                row,
                category
                    .into_iter()
                    .chain([value.mean(), value.sd(), value.lower(), value.upper()].map(number))
                    .collect(),
            )?;
        }
    }
    Ok(writer.flush()?)
}

/// Writes the columns of the `table`, and then `draw1`, `draw2`, … A row with a missing input has empty results.
pub fn write_curves(table: &Table, curves: &Curves, out: impl Write) -> Result<(), Error> {
    let mut writer = csv::Writer::from_writer(out);
    let draws = (1..=curves.iter().len()).map(|number| format!("draw{number}"));
    writer.write_record(table.names().map(String::from).chain(draws)).map_err(output_error)?;
    for row in 0..table.row_count() {
        let index = curves.rows().binary_search(&row);
        let values = curves.iter().map(|curve| index.map_or(String::new(), |index| number(curve[index])));
        writer.write_record(table.row(row).map(String::from).chain(values)).map_err(output_error)?;
    }
    Ok(writer.flush()?)
}

/// Writes `chain` and `draw`, which count from 1, each named parameter, and the sampler's
/// statistics under the names that Stan gives them.
pub fn write_draws(fit: &SampledFit, out: impl Write) -> Result<(), Error> {
    const STATISTICS: [&str; 7] =
        ["lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"];
    let names = fit.parameters().iter().map(|parameter| parameter.name());
    let columns = names.clone().map(|name| fit.draws(name)).collect::<Result<Vec<_>, _>>()?;
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(["chain", "draw"].into_iter().chain(names).chain(STATISTICS)).map_err(output_error)?;
    for (index, own) in fit.transitions().iter().enumerate() {
        let place = [index / fit.draws_per_chain(), index % fit.draws_per_chain()].map(|index| (index + 1) as f64);
        let (depth, gradients, is_divergent) =
            (own.depth() as f64, own.gradients() as f64, f64::from(own.is_divergent()));
        let statistics =
            [own.log_density(), own.acceptance(), own.step_size(), depth, gradients, is_divergent, own.energy()];
        let values = place.into_iter().chain(columns.iter().map(|column| column[index])).chain(statistics);
        writer.write_record(values.map(number)).map_err(output_error)?;
    }
    Ok(writer.flush()?)
}
