//! Gaussian models on more rows than memory holds.
//!
//! With bases alone, the likelihood depends on the rows only through ΦᵀΦ, Φᵀy and yᵀy, which add over chunks.
//! A small table, the pilot, stands for the rows in everything else: levels, ranges, default priors and the
//! first search.

mod chunks;
mod pilot;
mod summary;

pub use chunks::Chunks;
pub use summary::{DataSummary, Summariser};

use gp_base::Error;
use gp_kernels::internal::{Regularity, has_spectrum};
use gp_table::Table;

use crate::design::Design;
use crate::term::Piece;
use crate::{Model, Solver};

/// The rows that a model is fitted to. A fit takes a reference to a [`Table`] or to [`Chunks`] in its place.
#[derive(Debug, Clone, Copy)]
pub struct Rows<'a>(pub(crate) Source<'a>);

#[derive(Debug, Clone, Copy)]
pub(crate) enum Source<'a> {
    Table(&'a Table),
    Chunks(&'a Chunks),
    Summary(&'a Table, &'a DataSummary),
}

impl<'a> Rows<'a> {
    /// The rows of a `summary`, which a [`Summariser`] made for the same model and this `pilot`.
    pub fn summarised(pilot: &'a Table, summary: &'a DataSummary) -> Self {
        Self(Source::Summary(pilot, summary))
    }
}

impl<'a> From<&'a Table> for Rows<'a> {
    fn from(table: &'a Table) -> Self {
        Self(Source::Table(table))
    }
}

impl<'a> From<&'a Chunks> for Rows<'a> {
    fn from(chunks: &'a Chunks) -> Self {
        Self(Source::Chunks(chunks))
    }
}

pub(crate) fn refuse<T>(problem: &str) -> Result<T, Error> {
    Err(Error::Request { problem: format!("a fit to chunks or to a summary {problem}") })
}

impl Design {
    /// Puts every smooth term on a basis, or says why the rows cannot be summarised.
    pub(crate) fn require_bases(&mut self) -> Result<(), Error> {
        if !self.is_collapsed || self.known_noise.is_some() || self.censored.is_some() || self.is_noiseless() {
            return refuse("needs a gaussian or lognormal response, with one sigma above zero and no censoring");
        }
        if self.smooths().any(|(_, smooth)| smooth.solver == Solver::Exact) {
            return refuse("needs every smooth term to have a basis");
        }
        (0..self.components.len())
            .for_each(|index| self.smooth_mut(index).into_iter().for_each(|own| own.solver = Solver::Hsgp));
        Ok(())
    }
}

impl Model {
    /// Whether a large file is better read in passes than whole.
    #[doc(hidden)]
    pub fn suits_chunks(&self) -> bool {
        let suits = |piece: &Piece| match piece {
            Piece::Smooth(own) => {
                let wants_basis =
                    own.solver == Solver::Hsgp || own.m.is_some() || own.c.is_some() || own.bounds.is_some();
                let has_state =
                    own.inputs.len() == 1 && matches!(Regularity::of(&*own.kernel), Some(Regularity::Finite(_)));
                let has_basis = own.nonstationary.is_none() && !own.estimates_shape && has_spectrum(&*own.kernel);
                has_basis && own.solver != Solver::Exact && (wants_basis || !has_state)
            }
            Piece::Limit(own) => matches!(own.top, crate::limit::Top::Degree { .. }),
            _ => true,
        };
        let is_plain = self.sigma.is_none() && self.censored.is_none() && self.known_noise.is_none();
        let has_noise = !self.fixed.iter().any(|(name, value)| name == "sigma" && *value == 0.0);
        self.family.is_gaussian() && is_plain && has_noise && self.mean.terms.iter().flat_map(|term| &term.0).all(suits)
    }

    /// Whether a column of numbers may be read as levels, whose labels keep their spelling.
    #[doc(hidden)]
    pub fn has_levels(&self) -> bool {
        let mut pieces = self.mean.terms.iter().flat_map(|term| &term.0);
        pieces.any(|piece| {
            matches!(piece, Piece::Group(_) | Piece::Factor(_))
                || matches!(piece, Piece::Smooth(own) if own.by.is_some())
        })
    }
}
