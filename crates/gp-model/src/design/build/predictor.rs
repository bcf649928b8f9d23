//! The components and parameters of one formula, with default priors that scale with the data.

use gp_base::Error;
use gp_family::internal::Density;

use super::builder::Builder;
use crate::Predictor;
use crate::term::Piece;
use crate::terms::{Feature, Offset};

impl Builder<'_> {
    pub fn add(mut self, formula: &Predictor, centre: f64) -> Result<(), Error> {
        let intercept = format!("{}intercept", self.prefix);
        let fixed = self.model.fixed.iter().find(|(name, _)| *name == intercept).map(|&(_, value)| value);
        if let Some(level) = if formula.intercept { fixed } else { Some(0.0) } {
            self.predictor_scale = self.predictor_scale.hypot(centre - level);
        }
        // Centring keeps large inputs well conditioned, but what the modeller says of the
        // intercept is about its value at zero.
        let has_own_prior =
            self.model.priors.iter().any(|(name, prior)| *name == intercept && prior.0 != Density::Flat);
        let is_centred = formula.intercept && fixed.is_none() && !has_own_prior;
        if formula.intercept {
            self.add_coefficient("intercept", intercept, Feature::Constant, 0.0, (centre, self.predictor_scale));
        }
        let (mut has_constant, mut freed) = (formula.intercept, Vec::new());
        for term in &formula.terms {
            match &term.0[..] {
                [piece @ (Piece::Linear(_) | Piece::Factor(_) | Piece::Interaction(_))] => {
                    let features = self.features(piece, formula, &mut has_constant)?;
                    self.add_linear(&piece.label(), features, is_centred);
                }
                [Piece::Offset(column)] => self.push(column, Offset { variable: self.variable(column, false)? }),
                [Piece::Group(group)] => self.add_group(group)?,
                [Piece::Limit(limit)] => freed.push(self.add_limit(limit)?),
                pieces => self.add_smooth(pieces)?,
            }
        }
        self.widen_for_collinearity();
        self.add_free_polynomials(freed, formula.intercept);
        Ok(())
    }
}
