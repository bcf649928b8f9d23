//! The `fit` command.

use std::fs;
use std::io;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use gp_hyper::{EmpiricalBayes, Method};
use gp_io::internal::check_writable;
use gp_io::{Error, Fit, parse_formula, parse_predictor, parse_prior};
use gp_mcmc::{Nuts, Progress};
use gp_model::{Model, Table};
use indicatif::{ProgressBar, ProgressStyle};

use crate::arguments::FitArguments;
use crate::{print_summary, read_table};

pub fn run(arguments: &FitArguments) -> Result<(), Error> {
    let (model, table) = (model(arguments)?, read_table(&arguments.data)?);
    if let Some(out) = &arguments.out {
        check_output(out, &arguments.data)?;
    }
    // indicatif draws nothing unless standard error is a terminal.
    let bar = ProgressBar::new_spinner().with_message("searching for the mode");
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    let fit = match Method::ALL.iter().find(|method| method.name() == arguments.method) {
        Some(&method) => optimize(arguments, method, &model, &table),
        None => sample(arguments, &model, &table, &bar),
    };
    bar.finish_and_clear();
    let fit = fit?;
    let saved = arguments.out.iter().try_for_each(|out| fit.save(out));
    let printed = print_summary(&fit, arguments.json);
    saved.and(printed)
}

fn model(arguments: &FitArguments) -> Result<Model, Error> {
    let mut model = parse_formula(&arguments.formula, &arguments.family)?;
    if let Some(formula) = &arguments.sigma {
        model = model.sigma(parse_predictor(formula)?);
    }
    if let Some((shape, rate)) = arguments.conjugate {
        model = model.conjugate(shape, rate);
    }
    for (name, prior) in &arguments.prior {
        model = model.prior(name, parse_prior(prior)?);
    }
    Ok(arguments.fix.iter().fold(model, |model, (name, value)| model.fix(name, *value)))
}

fn check_output(out: &Path, data: &Path) -> Result<(), Error> {
    if fs::canonicalize(out).is_ok_and(|out| fs::canonicalize(data).is_ok_and(|data| data == out)) {
        return Err(Error::File { action: "write", path: out.into(), cause: io::Error::other("it is the data file") });
    }
    check_writable(out)
}

fn optimize(arguments: &FitArguments, method: Method, model: &Model, table: &Table) -> Result<Fit, Error> {
    let mut settings = EmpiricalBayes::new().method(method).seed(arguments.seed);
    settings = arguments.starts.into_iter().fold(settings, EmpiricalBayes::starts);
    settings = arguments.folds.into_iter().fold(settings, EmpiricalBayes::folds);
    settings = arguments.threads.into_iter().fold(settings, EmpiricalBayes::threads);
    Ok(settings.optimize(model, table)?.into())
}

fn sample(arguments: &FitArguments, model: &Model, table: &Table, bar: &ProgressBar) -> Result<Fit, Error> {
    let mut nuts = Nuts::new().seed(arguments.seed);
    nuts = arguments.chains.into_iter().fold(nuts, Nuts::chains);
    nuts = arguments.warmup.into_iter().fold(nuts, Nuts::warmup);
    nuts = arguments.draws.into_iter().fold(nuts, Nuts::draws);
    nuts = arguments.target_accept.into_iter().fold(nuts, Nuts::target_accept);
    nuts = arguments.threads.into_iter().fold(nuts, Nuts::threads);
    let show = |progress: Progress| {
        if progress.done() == 1 {
            bar.set_length(progress.total() as u64);
            bar.set_style(
                ProgressStyle::with_template("sampling {wide_bar} {pos}/{len}, {eta} left")
                    .unwrap_or_else(|_| ProgressStyle::default_bar()),
            );
            bar.reset_eta();
        }
        bar.set_position(progress.done() as u64);
        ControlFlow::Continue(())
    };
    Ok(nuts.sample_with_progress(model, table, show)?.into())
}
