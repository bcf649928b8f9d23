//! Which solver a model gets.

use gp_base::{Breakdown, Error};
use gp_exact::internal::Workload;

use super::{Conditional, EvidenceSolver, GaussianSolver, LaplaceSolver};
use crate::compiled::Compiled;
use crate::parameter::{Purpose, Treatment};

impl Compiled {
    /// The workload of a solver that `is_searching`, and otherwise is used at one position.
    fn workload(&self, is_searching: bool) -> Workload {
        match self.purpose {
            Purpose::Sample => Workload::Sampling,
            _ if is_searching
                && self.design.parameters.iter().any(|parameter| parameter.treatment == Treatment::Free) =>
            {
                Workload::Search
            }
            _ => Workload::Once,
        }
    }

    /// The solver that the model needs, with a workspace of its own.
    pub fn solver(&self, is_searching: bool) -> Result<Box<dyn EvidenceSolver + '_>, Error> {
        Ok(match &self.gaussian {
            Some(data) => Box::new(GaussianSolver::new(self, data, self.workload(is_searching))?),
            None => Box::new(LaplaceSolver::new(self)?),
        })
    }

    /// The same for a Gaussian response, whose solver also gives residuals and draws.
    pub fn gaussian_solver(&self, is_searching: bool) -> Result<GaussianSolver<'_>, Error> {
        GaussianSolver::new(self, self.gaussian.as_ref().ok_or(Breakdown::NotFinite)?, self.workload(is_searching))
    }

    /// The posterior of the weights at these `values` of all the parameters.
    pub fn condition(&self, values: &[f64]) -> Result<Conditional, Error> {
        Ok(self.solver(false)?.condition(values)?)
    }

    /// The free parameters, if the evidence has a large matrix and they all belong to it.
    pub(crate) fn informed_parameters(&self) -> Option<Vec<usize>> {
        let applies = self.design.is_collapsed && self.design.conjugate.is_none() && self.has_large_matrix();
        let own = self.design.exact_sum(|_| applies)?.parameters;
        let free =
            (0..self.parameter_count()).filter(|&index| self.design.parameters[index].treatment == Treatment::Free);
        free.map(|index| (own.contains(&index) || self.design.sigma() == Some(index)).then_some(index)).collect()
    }
}
