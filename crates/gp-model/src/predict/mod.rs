//! Predictions at new rows.

mod bridge;
mod centred;
mod conditioner;
mod continuation;
mod distinct;
mod evaluated;
mod exact;
mod held_out;
mod inputs;
mod interval;
mod joint;
mod likelihood;
mod limits;
mod marginal;
mod moments;
mod nearest;
mod neighbours;
mod outline;
mod prediction;
mod predictors;
mod prior;
mod quantity;
mod region;
mod request;
mod selection;
mod sparse;
mod summary;
mod weighted;

pub use joint::Curves;
pub use likelihood::Pointwise;
pub use outline::{BasisCheck, Domain, Input, Outline, TermOutline};
pub use prediction::{Predicted, Prediction};
pub use predictors::Evaluator;
pub use request::Predict;
