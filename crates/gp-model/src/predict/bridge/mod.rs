//! A process of the sparse back end at new rows.

mod chain;
mod conditioned;
mod form;
mod matrices;
mod neighbours;
mod process_rows;

pub(super) use process_rows::{Bridge, bridge};
