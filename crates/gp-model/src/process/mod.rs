//! Exact terms whose values at the training inputs are weights. They come first among a model's weights.
//!
//! On the dense back end, that is the sum of each predictor's exact terms, unless the response is Gaussian and they join
//! the noise. On the sparse one, it is a Markov chain for each term that has one, and for the others a kernel matrix for
//! each level of their `by`, or nearest neighbours in its place.

mod block;
mod sites;

pub(crate) use sites::{Arrangement, Process};
