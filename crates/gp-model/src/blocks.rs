//! A design as the blocks of a latent vector.

use faer::MatRef;
use gp_base::Error;
use gp_latent::{Block, Shape};

use crate::back_end::BackEnd;
use crate::design::Design;
use crate::process::Process;

impl Design {
    /// So many `rows` as the solvers see them. A Gaussian likelihood reads only the mean.
    pub(crate) fn shape(&self, rows: usize) -> Shape {
        Shape { rows, predictors: if self.is_collapsed { 1 } else { self.predictors }, varying: self.varying }
    }

    /// The `processes` and then the terms that have weights, at these `inputs`.
    pub(crate) fn blocks(&self, processes: &[Process], inputs: MatRef<'_, f64>) -> Result<Vec<Block>, Error> {
        let of_terms = self.components.iter().filter_map(|component| {
            component.block(&self.variables, &self.parameters, inputs, self.back_end == BackEnd::Sparse)
        });
        processes.iter().map(|process| process.block(self, inputs)).chain(of_terms.map(Ok)).collect()
    }

    /// Weights that take the data's level out of the residuals, after the `first` latent values.
    pub(crate) fn anchor(&self, first: usize) -> Vec<f64> {
        let mut anchor = vec![0.0; self.weight_count(first)];
        for (component, weights) in self.layout(first) {
            let guess =
                component.kind.as_coefficient().map(|coefficient| self.parameters[coefficient.parameter].centre);
            anchor[weights].fill(component.kind.known_weight(&self.parameters).or(guess).unwrap_or(0.0));
        }
        anchor
    }
}
