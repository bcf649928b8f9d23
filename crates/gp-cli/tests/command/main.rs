//! The `eigenfield` binary, as its users call it.

mod checking;
mod exports;
mod fitting;
#[cfg(unix)]
mod interrupt;
mod report;
mod saved;
mod support;
mod tables;
