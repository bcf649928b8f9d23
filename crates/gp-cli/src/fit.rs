//! The `fit` command.

use std::ops::ControlFlow;

use gp_hyper::{EmpiricalBayes, Method};
use gp_io::{Error, Fit, parse_formula, parse_predictor, parse_prior};
use gp_mcmc::{Nuts, Progress, Sampler};
use gp_model::{Link, Model, Rows, Warning};

use crate::arguments::{FitArguments, ModelArguments, NUTS};
use crate::destination::{DATA_FILE, check_file};
use crate::input::fits_in_memory;
use crate::interrupt;
use crate::output::{print_summary, warn};
use crate::progress::Monitor;

pub fn run(arguments: &FitArguments, threads: Option<usize>) -> Result<(), Error> {
    let (data, out) = (&arguments.model.data, arguments.out.as_deref());
    out.iter().try_for_each(|out| check_file(out, &[(data, DATA_FILE)]))?;
    let (model, method) =
        (model(&arguments.model)?, Method::ALL.iter().copied().find(|method| method.name() == arguments.method));
    warn(&unused_options(arguments));
    let fit = Monitor::during(|monitor| {
        let chunks = matches!(method, None | Some(Method::Ml | Method::Reml | Method::Map))
            .then(|| arguments.table.chunks(data, &model))
            .flatten();
        let fit_to = |rows: Rows<'_>| match method {
            Some(method) => optimize(arguments, threads, method, &model, rows, monitor),
            None => sample(arguments, threads, &model, rows, monitor),
        };
        let needs_whole = |error: &Error| match error {
            // The whole file may settle what one block leaves open, and otherwise gives the fault's own line.
            Error::Model(gp_model::Error::Chunk { .. } | gp_model::Error::Cell { .. }) => true,
            // Only the whole table can go to the sparse back end.
            Error::Model(gp_model::Error::TooLarge { .. }) => model.has_levels() && fits_in_memory(data),
            _ => false,
        };
        match chunks.map(|chunks| fit_to((&chunks).into())) {
            Some(fit) if !fit.as_ref().is_err_and(needs_whole) => fit,
            _ => fit_to((&arguments.table.read_before_writing(data, out)?).into()),
        }
    })?;
    let saved = arguments.out.iter().try_for_each(|out| fit.save(out));
    let printed = print_summary(&fit, arguments.json);
    saved.and(printed)
}

pub fn model(arguments: &ModelArguments) -> Result<Model, Error> {
    let mut model = parse_formula(&arguments.formula, &arguments.family)?;
    if let Some(formula) = &arguments.sigma {
        model = model.sigma(parse_predictor(formula)?);
    }
    for (parameter, formula) in &arguments.formulas {
        model = model.formula(parameter, parse_predictor(formula)?);
    }
    model =
        Link::ALL.into_iter().filter(|link| Some(link.name()) == arguments.link.as_deref()).fold(model, Model::link);
    if let Some((shape, rate)) = arguments.conjugate {
        model = model.conjugate(shape, rate);
    }
    for (name, prior) in &arguments.prior {
        model = model.prior(name, parse_prior(prior)?);
    }
    Ok(arguments.fix.iter().fold(model, |model, (name, value)| model.fix(name, *value)))
}

fn unused_options(arguments: &FitArguments) -> Option<Warning> {
    let is_sampled = arguments.method == NUTS;
    let options = [
        ("--sampler", arguments.sampler.is_some() && !is_sampled),
        ("--chains", arguments.chains.is_some() && !is_sampled),
        ("--warmup", arguments.warmup.is_some() && !is_sampled),
        ("--draws", arguments.draws.is_some() && !is_sampled),
        ("--target-accept", arguments.target_accept.is_some() && !is_sampled),
        ("--starts", arguments.starts.is_some() && is_sampled),
        ("--folds", arguments.folds.is_some() && arguments.method != Method::Kfold.name()),
    ];
    let unused: Vec<&str> = options.into_iter().filter_map(|(option, is_unused)| is_unused.then_some(option)).collect();
    let message = format!("`--method {}` does not use `{}`", arguments.method, unused.join("`, `"));
    (!unused.is_empty()).then(|| Warning::new("unused_option", message))
}

fn optimize(
    arguments: &FitArguments,
    threads: Option<usize>,
    method: Method,
    model: &Model,
    rows: Rows<'_>,
    monitor: &Monitor,
) -> Result<Fit, Error> {
    let mut settings = EmpiricalBayes::new().method(method).seed(arguments.seed);
    settings = arguments.starts.into_iter().fold(settings, EmpiricalBayes::starts);
    settings = arguments.folds.into_iter().fold(settings, EmpiricalBayes::folds);
    settings = threads.into_iter().fold(settings, EmpiricalBayes::threads);
    Ok(settings.optimize_watched(model, rows, &monitor.search)?.into())
}

fn sample(
    arguments: &FitArguments,
    threads: Option<usize>,
    model: &Model,
    rows: Rows<'_>,
    monitor: &Monitor,
) -> Result<Fit, Error> {
    let mut nuts = Nuts::new().seed(arguments.seed);
    let asked = Sampler::ALL.iter().copied().find(|sampler| Some(sampler.name()) == arguments.sampler.as_deref());
    nuts = asked.into_iter().fold(nuts, Nuts::sampler);
    nuts = arguments.chains.into_iter().fold(nuts, Nuts::chains);
    nuts = arguments.warmup.into_iter().fold(nuts, Nuts::warmup);
    nuts = arguments.draws.into_iter().fold(nuts, Nuts::draws);
    nuts = arguments.target_accept.into_iter().fold(nuts, Nuts::target_accept);
    nuts = threads.into_iter().fold(nuts, Nuts::threads);
    let show = |progress: Progress| {
        if progress.done() == 1 {
            interrupt::note_sampling();
        }
        monitor.note(progress);
        if interrupt::is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    interrupt::listen();
    Ok(nuts.sample_watched(model, rows, &monitor.search, show)?.into())
}
