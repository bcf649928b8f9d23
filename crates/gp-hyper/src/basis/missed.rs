//! The last check of a fit, for structure in its residuals that the search did not or could not take up.

use gp_base::text::significant;
use gp_base::{Error, Warning};
use gp_model::internal::{Smooth, Treatment};

use super::detail::{Detail, find_details};
use super::probes::{BEYOND_DOUBT, is_beyond_doubt};
use super::review::Review;

/// Neighbours that differ by under half of what `sigma` says have this share of its variance.
const FAR_BELOW_SIGMA: f64 = 0.25;
/// Residuals that are correlated by less than a fifth leave this share, and change little.
const NOTICEABLY_BELOW: f64 = 0.8;

impl Review<'_> {
    /// Checks the final fit against its residuals alone, whatever the search found.
    pub(super) fn warn_of_missed_detail(&self) -> Result<Option<Warning>, Error> {
        let design = &self.problem.design;
        let has_noise =
            design.sigma().is_some_and(|sigma| !matches!(design.parameters[sigma].treatment, Treatment::Fixed(_)))
                && !self.problem.is_nearly_noiseless(&self.centre);
        for (index, smooth) in self.searched_terms() {
            let details = find_details(self.problem, &self.conditional, index, smooth).concat();
            let plain = details.iter().filter(|detail| detail.is_common() && is_beyond_doubt(detail));
            let Some(detail) = plain.min_by(|a, b| a.noise_share.total_cmp(&b.noise_share)) else { continue };
            let is_unaffordable = detail.noise_share < NOTICEABLY_BELOW && !self.can_probe(index, smooth, detail)?;
            let (name, near) = (&design.components[index].name, self.describe_cell(smooth, detail));
            let remedy = if is_unaffordable {
                "no form of it that can be afforded shows so short a lengthscale; use `solver=exact`, fewer rows, or \
                 for a Gaussian series a Matérn kernel"
            } else {
                "add a second term for that scale, use a rougher kernel, or widen the lengthscale's prior"
            };
            if has_noise && detail.noise_share < FAR_BELOW_SIGMA && detail.gain_by_differences() > BEYOND_DOUBT {
                let message = format!(
                    "rows within {near} of each other differ by only {} of what `sigma` implies, so term `{name}` \
                     takes real structure for noise; {remedy}",
                    significant(detail.noise_share.sqrt(), 2)
                );
                return Ok(Some(Warning::new("sigma_too_large", message)));
            }
            if is_unaffordable {
                let message = format!("the residuals along term `{name}` are correlated within {near}, and {remedy}");
                return Ok(Some(Warning::new("hidden_detail", message)));
            }
        }
        Ok(None)
    }

    /// A cell's sides, in the inputs' own units.
    fn describe_cell(&self, smooth: &Smooth, detail: &Detail) -> String {
        let cut = smooth.axes().zip(&detail.sides).filter(|(_, side)| side.is_finite());
        let words = cut.map(|((factor, input), side)| {
            let side = side * factor.period.map_or(1.0, |period| period / std::f64::consts::TAU);
            let unit = if factor.is_spherical { " km" } else { "" };
            format!("{}{unit} in `{}`", significant(side, 2), self.problem.design.variables[input.variable].column)
        });
        words.collect::<Vec<_>>().join(" and ")
    }
}
