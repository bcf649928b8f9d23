//! What a request means under a model's family, and its value at one draw of the predictors.

use gp_base::{Error, Random};
use gp_family::internal::{Detail, draw_category, draw_truncated};

use super::request::{Predict, Quantity};
use crate::design::Design;

/// How a new row's response would be observed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Observing {
    /// Its number of trials, or its known noise sd.
    pub size: f64,
    pub truncation: [f64; 2],
}

impl Observing {
    pub fn with_size(size: f64) -> Self {
        Self { size, truncation: Detail::ANYWHERE }
    }

    /// As a `row` was observed, with the `known_noise` sd that it may have.
    pub fn like(row: gp_family::Observation, known_noise: Option<f64>) -> Self {
        Self { size: known_noise.unwrap_or(row.size()), truncation: row.detail().unwrap_or_default().truncation }
    }
}

impl Design {
    /// What a `request` asks for. Where two quantities are the same, it is the one that is simpler to find.
    pub(super) fn quantity(&self, request: &Predict) -> Result<Quantity, Error> {
        let refuse = |problem: &str| Err(Error::Request { problem: problem.into() });
        match request.quantity {
            Quantity::Expected if self.additions.is_truncated() => {
                refuse("the expected value of a truncated response is the mean of a predicted `response`")
            }
            Quantity::Expected if self.family.has_identity_link() => Ok(Quantity::Mean),
            Quantity::Expected | Quantity::Probability if self.family.is_categorical() => Ok(Quantity::Mean),
            Quantity::Probability if self.family.settings().grades.is_none() => {
                refuse("only an ordinal or a categorical response has a probability for each value; ask for its `mean`")
            }
            Quantity::Mean if !self.family.predicts_inverse_link() => Ok(Quantity::Expected),
            quantity => Ok(quantity),
        }
    }

    /// The same for joint draws, which have one value in each row.
    pub(super) fn drawn_quantity(&self, request: &Predict) -> Result<Quantity, Error> {
        match self.quantity(request)? {
            Quantity::Probability => super::limits::refuse("cannot be of the probability of each grade"),
            quantity => Ok(quantity),
        }
    }

    /// The `quantity` at a row with these `predictors`.
    pub(super) fn realise(
        &self,
        quantity: Quantity,
        predictors: &mut [f64],
        row: Observing,
        random: &mut Random,
    ) -> f64 {
        if self.known_noise.is_some() && predictors.len() > 1 {
            predictors[1] = predictors[1].exp().hypot(row.size).ln();
        }
        match quantity {
            Quantity::Latent => predictors[0],
            Quantity::Mean | Quantity::Probability => self.family.inverse_link(predictors[0]),
            Quantity::Expected => self.family.moments(predictors, row.size).0,
            Quantity::Response if self.family.is_categorical() => draw_category(predictors, random) as f64,
            Quantity::Response => draw_truncated(&*self.family, predictors, row.size, row.truncation, random),
        }
    }

    pub(super) fn categories_of(&self, quantity: Quantity) -> Vec<String> {
        if quantity == Quantity::Response { self.categories.clone() } else { Vec::new() }
    }
}

impl Quantity {
    /// Whether it depends on the family's parameters and on how a row is observed.
    pub fn reads_whole_family(self) -> bool {
        !matches!(self, Self::Latent | Self::Mean)
    }
}
