//! Vecchia's (1988) nearest-neighbour approximation, at a cost that is linear in the points.
//!
//! A joint density is a product of each point's density given all the earlier ones. Here a point is conditioned only on
//! the nearest of those. The points are put in max-min order, so that early ones span the whole region and carry its
//! long-range structure. Points that lie close together share one set of neighbours and so one Cholesky factor, which is
//! both faster and more accurate (Guinness, 2018).

mod blocks;
mod factor;
mod gradient;
mod kriging;
mod neighbourhoods;
mod ordering;
mod precision;
mod root;
#[cfg(test)]
mod tests;
mod tree;

pub use blocks::Conditioning;
pub use factor::Vecchia;
pub use gradient::Change;
pub use kriging::Kriging;
pub use neighbourhoods::Neighbourhoods;
pub use precision::{Pattern, PrecisionAdjoint, Sensitivity};
pub use root::RootLayout;
