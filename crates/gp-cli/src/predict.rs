//! The `predict` and `prior` commands.

use std::io;

use gp_io::{Error, Fit, write_curves, write_prediction};
use gp_model::Predict;

use crate::arguments::{Interval, PredictArguments, PriorArguments, What};
use crate::fit::model;
use crate::output::{warn, warn_if_incomplete};

fn request(what: What, threads: Option<usize>) -> Predict {
    let request = match what {
        What::Latent => Predict::latent(),
        What::Mean => Predict::mean(),
        What::Expected => Predict::expected(),
        What::Probability => Predict::probability(),
        What::Response => Predict::response(),
    };
    threads.into_iter().fold(request, Predict::threads)
}

pub fn run(arguments: &PredictArguments, threads: Option<usize>) -> Result<(), Error> {
    let (fit, table) = (Fit::open(&arguments.fit)?, arguments.table.read(&arguments.newdata)?);
    warn_if_incomplete(fit.warnings());
    let is_part = arguments.term.is_some() || arguments.derivative.is_some();
    let mut request = request(arguments.what.unwrap_or(if is_part { What::Latent } else { What::Mean }), threads);
    request = arguments.term.as_deref().into_iter().fold(request, Predict::term);
    request = arguments.derivative.as_deref().into_iter().fold(request, Predict::derivative);
    if let Some(count) = arguments.draws {
        let curves = fit.draw_curves(&table, request, count, arguments.seed)?;
        warn(curves.warnings());
        return write_curves(&table, &curves, io::stdout().lock());
    }
    request = match arguments.interval {
        Interval::Equal => request,
        Interval::Hdi => request.highest_density(),
        Interval::Band => request.band(),
    };
    let prediction = fit.predict(&table, request.level(arguments.level))?;
    warn(prediction.warnings());
    write_prediction(&table, &prediction, io::stdout().lock())
}

pub fn prior(arguments: &PriorArguments, threads: Option<usize>) -> Result<(), Error> {
    let (model, table) = (model(&arguments.model)?, arguments.table.read(&arguments.model.data)?);
    let curves = model.draw_prior(&table, request(arguments.what, threads), arguments.draws, arguments.seed)?;
    warn(curves.warnings());
    write_curves(&table, &curves, io::stdout().lock())
}
