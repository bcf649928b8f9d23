use crate::dense::Singular;
use crate::text::choices;

/// Why a model could not be fitted to a table, or could not predict one. Rows count from 1.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Error {
    #[error("there is no column `{name}`; {}", choices(name, "columns", known))]
    UnknownColumn { name: String, known: Vec<String> },
    #[error("column `{column}` {problem}")]
    Column { column: String, problem: String },
    #[error("row {row}, column `{column}`: {problem}")]
    Cell { row: usize, column: String, problem: String },
    #[error("no rows are left to fit: the table has {rows}, and none has a value in every column that the model uses")]
    NoRows { rows: usize },
    #[error("there is no parameter `{name}`; {}", choices(name, "parameters", known))]
    UnknownParameter { name: String, known: Vec<String> },
    #[error("parameter `{name}`: {problem}")]
    Parameter { name: String, problem: String },
    #[error("there is no term `{name}`; {}", choices(name, "terms", known))]
    UnknownTerm { name: String, known: Vec<String> },
    #[error("term `{term}`: {problem}")]
    Term { term: String, problem: String },
    #[error("the {family} family {problem}")]
    Family { family: String, problem: String },
    #[error("{setting} must be {expected}, but is {value}")]
    Setting { setting: &'static str, expected: String, value: f64 },
    #[error(
        "row {row}, column `{column}`: {value} is outside the box ({lower}, {upper}) of term `{term}`; refit with a \
         `range` that covers it, a larger `c`, or `solver=exact`"
    )]
    OutsideBox { row: usize, column: String, term: String, value: f64, lower: f64, upper: f64 },
    #[error("row {row}: the prediction overflows; check that the row's inputs are in the training data's units")]
    Overflow { row: usize },
    #[error("{problem}")]
    Request { problem: String },
    #[error(
        "{cause}, so the best lengthscale `{parameter}` is infinite and every prediction along it would be certain; \
         fix the lengthscale, fix sigma above zero, or use `map` or `nuts` with a light-tailed prior such as the \
         default"
    )]
    IllPosed { parameter: String, cause: String },
    #[error("the chunk at index {index} cannot be read: {problem}")]
    Chunk { index: usize, problem: String },
    #[error("the model is too large: {problem}")]
    TooLarge { problem: String },
    #[error(transparent)]
    Numerical(#[from] Breakdown),
    #[error("the sampler failed: {problem}")]
    Sampler { problem: String },
    #[error("sampling was stopped before any chain had enough draws to keep")]
    Cancelled,
    #[error("could not start the worker threads: {problem}")]
    Threads { problem: String },
}

/// Why a log density has no value at one point. A sampler or an optimiser can go on elsewhere.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Breakdown {
    #[error(
        "the covariance matrix is singular to rounding: the noise is too small for so long a lengthscale; allow more \
         noise, or use a shorter lengthscale or a rougher kernel"
    )]
    Singular,
    #[error("the log density or its gradient is not finite; check the scale of the data, priors and fixed values")]
    NotFinite,
    #[error(
        "no mode of the latent function was found: if the data separate perfectly, give the coefficients proper \
         priors; if they have wild values, give priors on the scale of the rest"
    )]
    NoMode,
    #[error(
        "a row cannot be left out, as it alone determines a coefficient; drop that term, or give it a normal prior"
    )]
    NeededRow,
}

impl From<Singular> for Breakdown {
    fn from(_: Singular) -> Self {
        Self::Singular
    }
}

impl Error {
    #[doc(hidden)]
    pub fn cell(index: usize, column: &str, problem: impl Into<String>) -> Self {
        Self::Cell { row: index + 1, column: column.into(), problem: problem.into() }
    }

    #[doc(hidden)]
    pub fn column(column: &str, problem: impl Into<String>) -> Self {
        Self::Column { column: column.into(), problem: problem.into() }
    }

    #[doc(hidden)]
    pub fn parameter(name: &str, problem: impl Into<String>) -> Self {
        Self::Parameter { name: name.into(), problem: problem.into() }
    }

    #[doc(hidden)]
    pub fn term(term: &str, problem: impl ToString) -> Self {
        Self::Term { term: term.into(), problem: problem.to_string() }
    }

    #[doc(hidden)]
    pub fn family(family: &str, problem: impl Into<String>) -> Self {
        Self::Family { family: family.into(), problem: problem.into() }
    }
}
