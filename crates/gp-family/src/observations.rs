//! The responses that a likelihood is evaluated at.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::family::Family;

/// A sampler's threads each hold a current and a proposed value of the parameters. This serves eight threads.
const KEPT_NORMALISERS: usize = 16;

/// One row's response.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Observation {
    pub(crate) response: f64,
    pub(crate) size: f64,
    pub(crate) censored: bool,
    pub(crate) detail: Option<Detail>,
}

/// What a row can have beyond its response. A range excludes its lower end and includes its upper one.
///
/// A row also has one if a parameter other than `sigma` varies, as the hand-written loops assume that none does.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Detail {
    /// The power of its likelihood.
    pub weight: f64,
    /// Where a censored response lies.
    pub censoring: [f64; 2],
    /// Outside this range, the row would not have been seen.
    pub truncation: [f64; 2],
}

impl Detail {
    /// The range that leaves nothing out.
    pub const ANYWHERE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
}

impl Default for Detail {
    fn default() -> Self {
        Self { weight: 1.0, censoring: Self::ANYWHERE, truncation: Self::ANYWHERE }
    }
}

impl Observation {
    /// A row with this [`Self::response`], [`Self::size`] and [`Self::is_censored`], such as a test of a family needs.
    pub fn new(response: f64, size: f64, censored: bool) -> Self {
        Self { response, size, censored, detail: None }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_detail(self, detail: Detail) -> Self {
        Self { detail: Some(detail), censored: detail.censoring != Detail::ANYWHERE, ..self }
    }

    #[doc(hidden)]
    pub fn detail(&self) -> Option<Detail> {
        self.detail
    }

    /// The `family`'s [`Family::log_constant`], with this row's weight and censoring.
    #[doc(hidden)]
    pub fn log_constant(self, family: &dyn Family) -> f64 {
        if self.censored && self.detail.is_some() { 0.0 } else { self.weight() * family.log_constant(self) }
    }

    pub(crate) fn weight(&self) -> f64 {
        self.detail.map_or(1.0, |detail| detail.weight)
    }

    /// Where the response lies, if it is censored.
    pub(crate) fn censored_to(&self) -> Option<[f64; 2]> {
        self.censored.then(|| self.detail.map_or([self.response, f64::INFINITY], |detail| detail.censoring))
    }

    /// The observed value, or the index of a category.
    pub fn response(&self) -> f64 {
        self.response
    }

    /// The number of trials, or of rows that were added up; otherwise 1.
    pub fn size(&self) -> f64 {
        self.size
    }

    /// Whether the response is only a bound. In a family of your own it is a lower one.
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
    /// It is empty if no row has one.
    details: Vec<Option<Detail>>,
    logarithms: OnceLock<Vec<f64>>,
    censored_rows: OnceLock<Vec<usize>>,
    has_unit_sizes: OnceLock<bool>,
    normalisers: Arc<Mutex<VecDeque<KeptNormalisers>>>,
}

/// With the name of the family and the predictors of its parameters that they were found for.
type KeptNormalisers = ((String, Vec<f64>), Arc<Normalisers>);

/// The part of a log likelihood that does not depend on η, and its gradient.
#[derive(Debug)]
pub(crate) struct Normalisers {
    pub total: f64,
    pub gradient: Vec<f64>,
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

    pub(crate) fn censored_rows(&self) -> &[usize] {
        self.censored_rows.get_or_init(|| (0..self.censored.len()).filter(|&row| self.censored[row]).collect())
    }

    pub(crate) fn has_unit_sizes(&self) -> bool {
        *self.has_unit_sizes.get_or_init(|| self.sizes.iter().all(|&size| size == 1.0))
    }

    pub(crate) fn has_details(&self) -> bool {
        !self.details.is_empty()
    }

    /// What `find` gives for this `family` at these `parameters`. The latest few are kept, as Newton's method and a
    /// sampler move η many times for each move of the parameters.
    pub(crate) fn normalisers(
        &self,
        family: &str,
        parameters: &[f64],
        find: impl FnOnce() -> Arc<Normalisers>,
    ) -> Arc<Normalisers> {
        let (key, kept) = ((family.to_string(), parameters.to_vec()), || {
            self.normalisers.lock().unwrap_or_else(PoisonError::into_inner)
        });
        let known = kept().iter().find(|(other, _)| *other == key).map(|(_, found)| found.clone());
        known.unwrap_or_else(|| {
            let (found, mut kept) = (find(), kept());
            kept.truncate(KEPT_NORMALISERS - 1);
            kept.push_front((key, found.clone()));
            found
        })
    }

    /// The rows, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Observation> {
        (0..self.responses.len()).map(|i| Observation {
            detail: self.details.get(i).copied().flatten(),
            ..Observation::new(self.responses[i], self.sizes[i], self.censored[i])
        })
    }
}

impl FromIterator<Observation> for Observations {
    fn from_iter<I: IntoIterator<Item = Observation>>(rows: I) -> Self {
        let mut all = Self::default();
        for Observation { response, size, censored, detail } in rows {
            if detail.is_some() {
                all.details.resize(all.responses.len(), None);
                all.details.push(detail);
            }
            all.responses.push(response);
            all.sizes.push(size);
            all.censored.push(censored);
        }
        all
    }
}

/// Says why `value` is not positive, calling it `what`. A zero has the `remedy`.
pub(crate) fn check_positive(what: &str, value: f64, remedy: &str) -> Result<(), String> {
    match value > 0.0 {
        true => Ok(()),
        false => Err(format!("{what} must be positive, but is {value}{}", if value == 0.0 { remedy } else { "" })),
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
