//! The `eigenfield` command. Results go to standard output; progress and warnings to standard error.

mod arguments;
mod fit;

use std::io::{self, Read, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use gp_io::internal::score_json;
use gp_io::{Error, Fit, parse_csv, read_csv, write_curves, write_draws, write_prediction};
use gp_model::{Predict, Table, Warning};

use arguments::{Arguments, Command, Interval, PredictArguments, What};

fn main() -> ExitCode {
    match run(Arguments::parse().command) {
        // The reader has seen enough, as `head` has.
        Err(Error::Output(cause)) if cause.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::FAILURE
        }
        Ok(()) => ExitCode::SUCCESS,
    }
}

fn run(command: Command) -> Result<(), Error> {
    match command {
        Command::Fit(arguments) => fit::run(&arguments),
        Command::Predict(arguments) => predict(&arguments),
        Command::Score { fit, data, json } => score(&fit, &data, json),
        Command::Summary { fit, json } => print_summary(&Fit::open(fit)?, json),
        Command::Draws { fit: path } => match Fit::open(&path)? {
            Fit::Sampled(fit) => write_draws(&fit, io::stdout().lock()),
            _ => Err(Error::SavedFit {
                path,
                problem: "it is a point estimate, which has no draws; refit with `--method nuts`".into(),
            }),
        },
    }
}

fn predict(arguments: &PredictArguments) -> Result<(), Error> {
    let (fit, table) = (Fit::open(&arguments.fit)?, read_table(&arguments.newdata)?);
    let is_part = arguments.term.is_some() || arguments.derivative.is_some();
    let mut request = match arguments.what.unwrap_or(if is_part { What::Latent } else { What::Mean }) {
        What::Latent => Predict::latent(),
        What::Mean => Predict::mean(),
        What::Response => Predict::response(),
    };
    request = arguments.term.as_deref().into_iter().fold(request, Predict::term);
    request = arguments.derivative.as_deref().into_iter().fold(request, Predict::derivative);
    request = arguments.threads.into_iter().fold(request, Predict::threads);
    if let Some(count) = arguments.draws {
        let curves = fit.draw_curves(&table, request, count, arguments.seed)?;
        warn(curves.warnings());
        return write_curves(&table, &curves, io::stdout().lock());
    }
    request = match arguments.interval {
        Interval::Equal => request,
        Interval::Hdi => request.highest_density(),
        Interval::Band => request.simultaneous(),
    };
    let prediction = fit.predict(&table, request.level(arguments.level))?;
    warn(prediction.warnings());
    write_prediction(&table, &prediction, io::stdout().lock())
}

fn score(fit: &Path, data: &Path, as_json: bool) -> Result<(), Error> {
    let Fit::Point(fit) = Fit::open(fit)? else {
        return Err(gp_model::Error::Request {
            problem: "only a point estimate can be scored; refit with `--method map`".into(),
        }
        .into());
    };
    let score = fit.score(&read_table(data)?)?;
    warn(score.warnings());
    Ok(if as_json { writeln!(io::stdout(), "{}", score_json(&score)) } else { write!(io::stdout(), "{score}") }?)
}

fn read_table(path: &Path) -> Result<Table, Error> {
    if path != "-" {
        return read_csv(path);
    }
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes).map_err(|cause| Error::File { action: "read", path: path.into(), cause })?;
    parse_csv(&bytes)
}

fn print_summary(fit: &Fit, as_json: bool) -> Result<(), Error> {
    let printed =
        if as_json { writeln!(io::stdout(), "{}", fit.to_json()) } else { write!(io::stdout(), "{}", fit.summary()) };
    warn(fit.warnings());
    Ok(printed?)
}

fn warn(warnings: &[Warning]) {
    for warning in warnings {
        _ = writeln!(io::stderr(), "warning [{}]: {warning}", warning.code());
    }
}
