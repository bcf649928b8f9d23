use faer::MatRef;

/// A value or a shape that a covariance function cannot take.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Error {
    #[error("{name} must be positive and finite, but is {value}")]
    NotPositive { name: &'static str, value: f64 },
    #[error("{name} has {value} at row index {row}, column index {column}")]
    NotFinite { name: &'static str, row: usize, column: usize, value: f64 },
    #[error("expected {expected} {name}, but found {found}")]
    Length { name: &'static str, expected: usize, found: usize },
    #[error("the kernel reads the input at index {input}, but there are only {columns} columns")]
    MissingInput { input: usize, columns: usize },
    #[error("{name} must be from {least} to {most}, but is {value}")]
    Order { name: &'static str, value: u32, least: u32, most: u32 },
    #[error("a spline cannot be a factor of a product, which would not be positive definite in any sense")]
    SplineProduct,
    #[error("the process is too rough to have a derivative by the input at index {input}")]
    NoDerivative { input: usize },
}

/// Refuses zero, negative numbers, infinity and NaN.
pub fn check_positive(name: &'static str, value: f64) -> Result<(), Error> {
    if value > 0.0 && value.is_finite() { Ok(()) } else { Err(Error::NotPositive { name, value }) }
}

/// Refuses a count other than the expected one.
pub fn check_length(name: &'static str, expected: usize, found: usize) -> Result<(), Error> {
    if expected == found { Ok(()) } else { Err(Error::Length { name, expected, found }) }
}

/// Refuses the first entry that is infinite or NaN.
pub fn check_finite(name: &'static str, matrix: MatRef<'_, f64>) -> Result<(), Error> {
    for (column, values) in matrix.col_iter().enumerate() {
        if let Some(row) = values.iter().position(|value| !value.is_finite()) {
            return Err(Error::NotFinite { name, row, column, value: values[row] });
        }
    }
    Ok(())
}
