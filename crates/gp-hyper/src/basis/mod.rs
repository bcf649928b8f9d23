//! Choosing and checking the solver and the basis of each smooth term.
//!
//! A basis is judged at fitted hyperparameters, which depend on the basis. The caller alternates:
//! it fits, asks for a [`Review`], and fits again whatever that revises.

mod cost;
mod detail;
mod first;
mod harmonics;
mod idle;
mod missed;
mod probes;
mod report;
mod review;
mod revise;

pub(crate) use cost::FEW_POINTS;
pub(crate) use first::choose_first_bases;
pub use review::Review;
pub use revise::Stage;
