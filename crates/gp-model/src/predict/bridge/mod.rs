//! A process of the sparse back end at new rows.
//!
//! A new value is a linear function of the unit before it, plus an innovation of its own. That innovation is correlated
//! with the innovation of one unit, and with nothing else. In a chain these are the sites on either side. A kernel
//! matrix has no unit before, and its innovation is its level's values themselves.

mod chain;
mod conditioned;
mod form;
mod matrices;

pub(super) use conditioned::Bridge;
