//! Effects that vary by level, as the modeller states them.

use std::sync::Arc;

use gp_table::Table;

use crate::Predictor;
use crate::term::{Piece, Term};

/// An intercept and slopes for each level of a column, which are normal and correlated: `(1 + x | g)` in a formula.
///
/// Its parameters are `g.sd`, `g.sd.x` and `g.cor.intercept.x`.
#[derive(Debug, Clone)]
pub struct Group {
    pub(crate) column: String,
    pub(crate) effects: Predictor,
    pub(crate) is_correlated: bool,
    pub(crate) is_horseshoe: bool,
    pub(crate) covariance: Option<Arc<Table>>,
}

impl Group {
    /// An intercept alone. The `column` may be `a:b`, which has a level for each pair that occurs.
    pub fn on(column: &str) -> Self {
        Self {
            column: column.into(),
            effects: Predictor::new(),
            is_correlated: true,
            is_horseshoe: false,
            covariance: None,
        }
    }

    /// Lets a linear term or an interaction vary too.
    #[must_use]
    pub fn slope(self, term: impl Into<Term>) -> Self {
        Self { effects: self.effects.term(term), ..self }
    }

    /// Leaves only the slopes: `(0 + x | g)` in a formula.
    #[must_use]
    pub fn without_intercept(self) -> Self {
        Self { effects: self.effects.without_intercept(), ..self }
    }

    /// Makes the effects independent: `(x || g)` in a formula.
    #[must_use]
    pub fn uncorrelated(self) -> Self {
        Self { is_correlated: false, ..self }
    }

    /// Gives the intercepts the regularised horseshoe prior, under which most are near zero and a few may be large:
    /// `(1 | g, prior=horseshoe)` in a formula. `g.sd` is then its global scale, and `g.slab` the size of a large effect.
    #[must_use]
    pub fn horseshoe(self) -> Self {
        Self { is_horseshoe: true, ..self }
    }

    /// Gives the intercepts the covariance `g.sd`² times a `matrix`, such as a phylogeny's: `(1 | g, cov=FILE)` in a formula.
    ///
    /// It has a column for each level, under that name. Its rows are in the same order, or are named by a first column.
    #[must_use]
    pub fn covariance(self, matrix: Table) -> Self {
        Self { covariance: Some(Arc::new(matrix)), ..self }
    }

    /// With the `effects` of a formula.
    #[doc(hidden)]
    #[must_use]
    pub fn with_effects(self, effects: Predictor) -> Self {
        Self { effects, ..self }
    }
}

impl From<Group> for Term {
    fn from(group: Group) -> Self {
        Self(vec![Piece::Group(Box::new(group))])
    }
}
