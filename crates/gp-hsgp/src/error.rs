/// The most functions in one basis. Inference costs their cube.
pub const MAX_FUNCTIONS: usize = 10_000;

/// Why a basis could not be built or evaluated.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Error {
    #[error(transparent)]
    Input(#[from] gp_kernels::Error),
    #[error("a box needs finite ends in rising order, but is ({lower}, {upper})")]
    EmptyBox { lower: f64, upper: f64 },
    #[error("c must be above 1, so that the box is wider than the data, but is {c}")]
    NarrowBox { c: f64 },
    #[error("a basis must have between 1 and {MAX_FUNCTIONS} functions, but this one has {count}")]
    Size { count: usize },
    #[error("{value} at row index {row}, column index {column} is outside the box ({lower}, {upper})")]
    OutsideBox { row: usize, column: usize, value: f64, lower: f64, upper: f64 },
    #[error("a stationary kernel needs a basis of sines, and the periodic kernel one of harmonics")]
    WrongBasis,
    #[error("the kernel `{kernel}` gives no spectral density, so it has no basis")]
    NoSpectrum { kernel: String },
    #[error("the published rule covers the kernels se, matern52 and matern32, but not `{kernel}`")]
    NoRule { kernel: String },
}
