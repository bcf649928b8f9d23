//! The scales that the inputs have, from the gaps between neighbouring rows to the whole range.
//!
//! The range alone says nothing of a lengthscale where rows come in clusters, or where one lies far off.

mod detail;
mod starts;
mod stray;

pub(crate) use detail::{Detail, find_details};
pub(crate) use starts::start;
pub(crate) use stray::stray_warnings;
