//! Which models can be fitted to chunks or to a summary.

use gp_base::Error;
use gp_kernels::internal::{Regularity, has_spectrum};

use crate::design::Design;
use crate::term::Piece;
use crate::{Model, Solver};

/// The error for a model that cannot be fitted in this way.
pub fn refuse_chunks<T>(problem: &str) -> Result<T, Error> {
    Err(Error::Request { problem: format!("a fit to chunks or to a summary {problem}") })
}

impl Design {
    /// Puts every smooth term on a basis, or says why the rows cannot be summarised.
    pub fn require_bases(&mut self) -> Result<(), Error> {
        if !self.is_collapsed || self.known_noise.is_some() || self.censored.is_some() || self.is_noiseless() {
            return refuse_chunks("needs a gaussian or lognormal response, with one sigma above zero and no censoring");
        }
        if self.smooths().any(|(_, smooth)| smooth.solver == Solver::Exact) {
            return refuse_chunks("needs every smooth term to have a basis");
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
