use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
use gp_hyper::Method;
use gp_model::internal::built_in_families;

const EXAMPLES: &str = "\
Examples:
  eigenfield fit data/menarche.csv 'reached | trials(total) ~ gp(age)' --family binomial --out menarche.fit
  eigenfield predict menarche.fit data/menarche.csv --what mean
  eigenfield fit data/motorcycle.csv 'accel ~ gp(time, kernel=matern52)' --method ml";

pub const NUTS: &str = "nuts";

/// Gaussian-process inference: state a model, and get its posterior.
#[derive(Debug, Parser)]
#[command(name = "eigenfield", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Fit a model to a table, and print its summary
    #[command(after_help = EXAMPLES)]
    Fit(Box<FitArguments>),
    /// Predict new rows from a saved fit, as CSV
    Predict(PredictArguments),
    /// Print the draws of a saved fit, as CSV
    Draws {
        /// A fit saved with --out
        fit: PathBuf,
    },
    /// Print a point fit's degrees of freedom and leave-one-out scores on a table
    Score {
        /// A fit saved with --out
        fit: PathBuf,
        /// A CSV file with the model's columns, or - for standard input
        data: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the summary of a saved fit
    Summary {
        /// A fit saved with --out
        fit: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Debug, Args)]
pub struct FitArguments {
    /// A CSV file with a header, or - for standard input
    pub data: PathBuf,
    /// The model, such as 'y ~ x + gp(t) + periodic(t, period=7) + (1 | group)'
    pub formula: String,
    /// The distribution of the response
    #[arg(long, default_value = "gaussian", value_parser = families())]
    pub family: String,
    /// Let log sigma vary by its own formula, such as '~ gp(t)'
    #[arg(long, value_name = "FORMULA")]
    pub sigma: Option<String>,
    /// Fit the Student-t process, with 1/sigma^2 ~ gamma(A0, B0)
    #[arg(long, value_name = "A0,B0", value_parser = pair, allow_hyphen_values = true)]
    pub conjugate: Option<(f64, f64)>,
    /// Sample the posterior, or find a point estimate
    #[arg(long, default_value = NUTS, value_parser = methods())]
    pub method: String,
    /// Replace a default prior, as in 'gp1.sd=half_normal(2)'
    #[arg(long, value_name = "NAME=DIST", value_parser = assignment)]
    pub prior: Vec<(String, String)>,
    /// Hold a parameter at a value, as in sigma=0.2
    #[arg(long, value_name = "NAME=VALUE", value_parser = fixed_value)]
    pub fix: Vec<(String, f64)>,
    /// Save the fit to this file
    #[arg(long, value_name = "FIT")]
    pub out: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// The seed, which gives the same result on any number of threads
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The most threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// The number of chains [default: 4]
    #[arg(long, value_name = "N", help_heading = "NUTS")]
    pub chains: Option<usize>,
    /// The tuning transitions of each chain [default: 200]
    #[arg(long, value_name = "N", help_heading = "NUTS")]
    pub warmup: Option<usize>,
    /// The draws that each chain keeps [default: 1000]
    #[arg(long, value_name = "N", help_heading = "NUTS")]
    pub draws: Option<usize>,
    /// The acceptance probability that the step size is tuned to [default: 0.85, and 0.97 if that diverges]
    #[arg(long, value_name = "P", help_heading = "NUTS")]
    pub target_accept: Option<f64>,
    /// The number of starts [default: 4]
    #[arg(long, value_name = "N", help_heading = "Point estimates")]
    pub starts: Option<usize>,
    /// The number of folds for kfold [default: 10]
    #[arg(long, value_name = "N", help_heading = "Point estimates")]
    pub folds: Option<usize>,
}

#[derive(Debug, Args)]
pub struct PredictArguments {
    /// A fit saved with --out
    pub fit: PathBuf,
    /// A CSV file with the model's input columns, or - for standard input
    pub newdata: PathBuf,
    /// What to predict [default: mean, or latent for a term or a derivative]
    #[arg(long)]
    pub what: Option<What>,
    /// The probability that each interval holds
    #[arg(long, value_name = "P", default_value_t = 0.95)]
    pub level: f64,
    /// The kind of interval
    #[arg(long, default_value = "equal")]
    pub interval: Interval,
    /// Print this many joint draws of the function, in place of summaries
    #[arg(long, value_name = "N", conflicts_with_all = ["interval", "level"])]
    pub draws: Option<usize>,
    /// The seed of those draws
    #[arg(long, value_name = "N", default_value_t = 0, requires = "draws")]
    pub seed: u64,
    /// Predict this term alone
    #[arg(long, value_name = "NAME")]
    pub term: Option<String>,
    /// Predict the derivative by this column
    #[arg(long, value_name = "COLUMN")]
    pub derivative: Option<String>,
    /// The most threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum What {
    /// The whole linear predictor
    Latent,
    /// That through the inverse link
    Mean,
    /// A new observation, with its noise
    Response,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum Interval {
    /// Equal-tailed
    Equal,
    /// Of highest density, and so shortest
    Hdi,
    /// A band that holds the function at all rows at once
    Band,
}

fn families() -> PossibleValuesParser {
    PossibleValuesParser::new(built_in_families().iter().map(|family| family.name().to_string()))
}

fn methods() -> PossibleValuesParser {
    PossibleValuesParser::new([NUTS].into_iter().chain(Method::ALL.iter().map(|method| method.name())))
}

fn number(text: &str) -> Result<f64, String> {
    text.trim().parse().map_err(|_| format!("`{text}` is not a number"))
}

fn pair(text: &str) -> Result<(f64, f64), String> {
    let (first, second) = text.split_once(',').ok_or("expected two numbers with a comma between")?;
    Ok((number(first)?, number(second)?))
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected a parameter's name, then `=`")?;
    Ok((name.trim().into(), value.into()))
}

fn fixed_value(text: &str) -> Result<(String, f64), String> {
    let (name, value) = assignment(text)?;
    Ok((name, number(&value)?))
}
