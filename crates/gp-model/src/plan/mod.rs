//! Which back end a design gets, and what it will cost there in time and in memory.
//!
//! All of it is found from counts and from a symbolic factorisation, before anything large is allocated. No clock is
//! read, so the choice is the same on every machine.

mod choice;
mod dense;
mod footprint;
mod limits;
mod neighbours;
mod sparse;
mod structure;

pub use choice::{Plan, WORTH_OF_EXACTNESS};
pub use footprint::Footprint;
pub use limits::{MAX_STORED, MAX_WEIGHTS};
pub use structure::Structures;
