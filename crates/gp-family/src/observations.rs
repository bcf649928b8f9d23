//! The responses that a likelihood is evaluated at.

use std::sync::OnceLock;

/// One row's response.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Observation {
    pub(crate) response: f64,
    pub(crate) size: f64,
    pub(crate) censored: bool,
}

impl Observation {
    #[doc(hidden)]
    pub fn new(response: f64, size: f64, censored: bool) -> Self {
        Self { response, size, censored }
    }

    /// The observed value, or the index of a category.
    pub fn response(&self) -> f64 {
        self.response
    }

    /// The number of trials, or of rows that were added up; otherwise 1.
    pub fn size(&self) -> f64 {
        self.size
    }

    /// Whether the response is only a lower bound.
    pub fn is_censored(&self) -> bool {
        self.censored
    }
}

/// The responses of many rows, by column.
#[derive(Debug, Clone, Default)]
pub struct Observations {
    pub(crate) responses: Vec<f64>,
    pub(crate) sizes: Vec<f64>,
    pub(crate) censored: Vec<bool>,
    logarithms: OnceLock<Vec<f64>>,
}

impl Observations {
    /// Each row's [`Observation::response`].
    pub fn responses(&self) -> &[f64] {
        &self.responses
    }

    /// Each row's [`Observation::size`].
    pub fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    /// The logarithm of each response, taken once.
    pub(crate) fn logarithms(&self) -> &[f64] {
        self.logarithms.get_or_init(|| self.responses.iter().map(|y| y.ln()).collect())
    }

    /// The rows, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Observation> {
        let rows = self.responses.iter().zip(&self.sizes).zip(&self.censored);
        rows.map(|((&response, &size), &censored)| Observation { response, size, censored })
    }
}

impl FromIterator<Observation> for Observations {
    fn from_iter<I: IntoIterator<Item = Observation>>(rows: I) -> Self {
        let (responses, (sizes, censored)) =
            rows.into_iter().map(|row| (row.response, (row.size, row.censored))).unzip();
        Self { responses, sizes, censored, logarithms: OnceLock::new() }
    }
}

/// Says why `value` cannot be a count, calling it `what`.
pub fn check_count(what: &str, value: f64) -> Result<(), String> {
    // Above 2⁵³, f64 cannot tell whole numbers apart.
    if (0.0..9e15).contains(&value) && value.fract() == 0.0 {
        Ok(())
    } else {
        Err(format!("{what} must be a whole number from 0 to 9e15, but is {value}"))
    }
}
