//! Which models can be fitted to chunks or to a summary.

use gp_base::Error;
use gp_kernels::internal::{Regularity, has_spectrum};

use crate::back_end::BackEnd;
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
        // A summary holds ΦᵀΦ as one matrix.
        self.required_back_end = Some(BackEnd::Dense);
        (0..self.components.len())
            .for_each(|index| self.smooth_mut(index).into_iter().for_each(|smooth| smooth.solver = Solver::Hsgp));
        Ok(())
    }
}

impl Model {
    /// Whether a large file is better read in passes than whole.
    #[doc(hidden)]
    pub fn suits_chunks(&self) -> bool {
        let suits = |piece: &Piece| match piece {
            Piece::Smooth(smooth) => {
                let wants_basis = smooth.solver == Solver::Hsgp
                    || smooth.m.is_some()
                    || smooth.c.is_some()
                    || smooth.bounds.is_some();
                let has_state =
                    smooth.inputs.len() == 1 && matches!(Regularity::of(&*smooth.kernel), Some(Regularity::Finite(_)));
                let has_basis =
                    smooth.nonstationary.is_none() && !smooth.estimates_shape && has_spectrum(&*smooth.kernel);
                has_basis && smooth.solver != Solver::Exact && (wants_basis || !has_state)
            }
            Piece::Limit(limit) => matches!(limit.top, crate::limit::Top::Degree { .. }),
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
        self.has_curves_by_level() || pieces.any(|piece| matches!(piece, Piece::Group(_) | Piece::Factor(_)))
    }

    pub(super) fn has_curves_by_level(&self) -> bool {
        let mut pieces = self.mean.terms.iter().flat_map(|term| &term.0);
        pieces.any(|piece| matches!(piece, Piece::Smooth(smooth) if smooth.by.is_some()))
    }
}
