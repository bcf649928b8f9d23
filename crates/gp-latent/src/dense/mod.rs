//! The dense back end, which factors one matrix over all the weights. Nothing is faster on a small model.

mod back_end;
mod columns;
mod gradient;
mod matrices;
mod posterior;
mod root;

pub(crate) use back_end::DenseBackEnd;
pub use back_end::DenseEngine;
pub(crate) use columns::Columns;
pub(crate) use gradient::PriorGradient;
pub(crate) use posterior::{LOST_PIVOT, WeightPosterior};
