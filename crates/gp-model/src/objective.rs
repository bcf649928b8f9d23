//! The function that an optimiser maximises.

use crate::Breakdown;
use crate::compiled::Compiled;
use crate::criteria::Prepared;
use crate::solver::{EvidenceSolver, GaussianSolver};

/// The log evidence plus the log prior that the purpose uses, or else a criterion.
pub struct Objective<'a> {
    compiled: &'a Compiled,
    maximised: Maximised<'a>,
    values: Vec<f64>,
    slopes: Vec<f64>,
}

pub(crate) enum Maximised<'a> {
    Evidence(Box<dyn EvidenceSolver + 'a>),
    Criterion(&'a Prepared, Box<GaussianSolver<'a>>),
}

impl<'a> Objective<'a> {
    pub(crate) fn new(compiled: &'a Compiled, maximised: Maximised<'a>) -> Self {
        let [values, slopes] = [(); 2].map(|()| vec![0.0; compiled.parameter_count()]);
        Self { compiled, maximised, values, slopes }
    }

    /// The value at `position`. Writes its `gradient`.
    pub fn evaluate(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Breakdown> {
        let coordinates = &self.compiled.coordinates;
        let value = match &mut self.maximised {
            Maximised::Criterion(criterion, solver) => {
                criterion.differentiate(self.compiled, solver, position, gradient)?
            }
            Maximised::Evidence(solver) => {
                coordinates.write_values(position, &mut self.values);
                solver.log_evidence(&self.values, &mut self.slopes)?
                    + coordinates.add_prior(position, &self.slopes, gradient)
            }
        };
        if_finite(value, gradient)
    }
}

pub(crate) fn if_finite(value: f64, gradient: &[f64]) -> Result<f64, Breakdown> {
    if value.is_finite() && gradient.iter().all(|slope| slope.is_finite()) {
        Ok(value)
    } else {
        Err(Breakdown::NotFinite)
    }
}
