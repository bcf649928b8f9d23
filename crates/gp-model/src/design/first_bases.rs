//! The bases that a design starts with, before anything has been fitted.

use gp_base::Error;

use super::guess::guesses;
use super::resolved::Design;
use crate::Solver;
use crate::parameter::Treatment;
use crate::terms::Needs;
use crate::transform::Transform;

impl Design {
    /// All the parameters at the first two guesses, which put the lengthscales at a quarter and a twentieth of their
    /// inputs' ranges. A guess outside the support of its prior is moved inside.
    pub fn first_guesses(&self) -> [Vec<f64>; 2] {
        [0, 1].map(|number| {
            let mut guess = guesses(self, number, 0);
            let values = self.parameters.iter().enumerate().map(|(index, parameter)| match parameter.treatment {
                Treatment::Fixed(value) => value,
                Treatment::Free => {
                    let transform = Transform::of(parameter);
                    transform.apply(transform.invert(guess(index))).0
                }
                _ => 1.0,
            });
            values.collect()
        })
    }

    /// Gives a basis to each smooth term that need not be exact. What the modeller gave of it is used as given, and
    /// whatever is left open suits the [`Self::first_guesses`].
    pub fn lay_first_bases(&mut self) -> Result<(), Error> {
        let (guesses, categories) = (self.first_guesses(), self.categories.len().max(2) - 1);
        for component in &mut self.components {
            let Some(smooth) = component.kind.as_smooth_mut().filter(|smooth| smooth.solver != Solver::Exact) else {
                continue;
            };
            // A first basis is small, as it only has to find the scale that its successor is chosen for.
            let cap = (60 * smooth.axes().count().pow(2)).min(300 / categories).max(40);
            let basis = Needs::first(smooth, &guesses).choose(None, cap);
            smooth.basis = Some(basis.map_err(|error| Error::term(&component.name, error))?);
        }
        Ok(())
    }
}
