//! A cheap stand-in for the marginal posterior of the hyperparameters, and a chain that moves on it.
//!
//! The hyperparameters are few and their posterior is smooth, so a hundred or so of its values and gradients determine
//! it closely. For a response that is not Gaussian, it is the Laplace approximation that is emulated.

mod density;
mod interpolant;
mod marginal;
mod surrogate;
mod tails;
#[cfg(test)]
mod tests;
mod training;
mod trend;
mod walk;
mod warp;

pub(crate) use density::Emulator;
pub(crate) use interpolant::MOST_DIMENSIONS;
pub(crate) use marginal::{largest_difference, marginal_of};
pub(crate) use tails::ends as tail_ends;
pub(crate) use training::{Goal, Training};
pub(crate) use walk::{Gait, Reach, Walk};
