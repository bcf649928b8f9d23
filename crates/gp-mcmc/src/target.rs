//! The posterior density that a sampler explores.

use gp_base::{Breakdown, Error, Random};
use gp_hyper::internal::{Problem, if_finite};
use gp_latent::{ConditionalSolver, EvidenceSolver, Frozen, GaussianSolver, JointSolver};

/// A position holds the model's coordinates, then any whitened weights. A Gaussian response has
/// none, as its weights are integrated out and drawn afterwards.
pub struct Target {
    problem: Problem,
    likelihood: Option<Frozen>,
}

/// A [`Target`] with its workspace. An evaluation allocates nothing.
pub struct Density<'a> {
    problem: &'a Problem,
    solver: Solver<'a>,
    values: Vec<f64>,
    by_parameter: Vec<f64>,
}

enum Solver<'a> {
    Collapsed(Box<GaussianSolver<'a>>),
    Joint(Box<dyn JointSolver + 'a>),
}

impl Target {
    /// Whitens around the latent mode at the coordinates `centre`.
    pub fn new(problem: Problem, centre: &[f64]) -> Result<Self, Error> {
        let likelihood = match problem.design.is_collapsed {
            true => None,
            false => Some(Frozen::new(&problem.engine, problem.response(), &problem.coordinates.values(centre))?),
        };
        Ok(Self { problem, likelihood })
    }

    /// Leaves unwhitened the weights that the data hardly see at any of the coordinates `probes`. That changes the
    /// cost of a gradient, but not the posterior.
    pub fn spare_weak_weights(&mut self, probes: &[Vec<f64>]) {
        let values = probes.iter().map(|probe| self.problem.coordinates.values(probe));
        if let Some(frozen) = &mut self.likelihood {
            frozen.find_weak(&self.problem.engine, values);
        }
    }

    /// Whitens by a quadratic that follows the likelihood beyond the mode. That does not change the posterior either.
    pub(crate) fn average_likelihood(&mut self) -> Result<(), Error> {
        let Self { problem, likelihood } = self;
        Ok(likelihood.iter_mut().try_for_each(|frozen| frozen.average(&problem.engine, problem.response()))?)
    }

    /// Changes to coordinates that need no factorisation, if the model has any that are cheap or there is
    /// `no_other_way`, and says whether it did.
    pub fn try_non_centred(&mut self, no_other_way: bool) -> bool {
        self.likelihood.as_mut().is_some_and(|frozen| frozen.try_non_centred(&self.problem.engine, no_other_way))
    }

    pub(crate) fn is_non_centred(&self) -> bool {
        self.likelihood.as_ref().is_some_and(Frozen::is_non_centred)
    }

    /// Whether some row's log likelihood curves upwards, as a Student-t one does at an outlier.
    pub(crate) fn has_convex_rows(&self) -> bool {
        self.likelihood.as_ref().is_some_and(|frozen| !frozen.is_concave)
    }

    /// The model.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub(crate) fn into_problem(self) -> Problem {
        self.problem
    }

    /// The density of the whitened weights at given parameters, unless the weights are integrated out.
    pub(crate) fn conditional_solver(&self) -> Option<Box<dyn ConditionalSolver + '_>> {
        Some(self.likelihood.as_ref()?.conditional_solver(&self.problem.engine, self.problem.response()))
    }

    /// A workspace for one thread.
    pub fn density(&self) -> Result<Density<'_>, Error> {
        let problem = &self.problem;
        let solver = match &self.likelihood {
            None => Solver::Collapsed(Box::new(problem.gaussian_solver(false)?)),
            Some(frozen) => Solver::Joint(frozen.solver(&problem.engine, problem.response())),
        };
        let [values, by_parameter] = [(); 2].map(|()| vec![0.0; problem.parameter_count()]);
        Ok(Density { problem, solver, values, by_parameter })
    }
}

impl Density<'_> {
    /// The length of a position.
    pub fn dimension(&self) -> usize {
        self.problem.coordinates.dimension()
            + if let Solver::Joint(solver) = &self.solver { solver.dimension() } else { 0 }
    }

    /// The log density, up to a constant. Writes its `gradient`.
    pub fn evaluate(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Breakdown> {
        let coordinates = &self.problem.coordinates;
        let ((free, z), (by_free, by_z)) =
            (position.split_at(coordinates.dimension()), gradient.split_at_mut(coordinates.dimension()));
        coordinates.write_values(free, &mut self.values);
        let log_likelihood = match &mut self.solver {
            Solver::Collapsed(solver) => solver.log_evidence(&self.values, &mut self.by_parameter)?,
            Solver::Joint(solver) => solver.log_density(&self.values, z, &mut self.by_parameter, by_z)?,
        };
        if_finite(log_likelihood + coordinates.add_prior(free, &self.by_parameter, by_free), gradient)
    }

    /// Writes the `values` of all parameters and the `weights` that go with `position`.
    pub fn complete(
        &mut self,
        position: &[f64],
        random: &mut Random,
        values: &mut [f64],
        weights: &mut [f64],
    ) -> Result<(), Breakdown> {
        let (free, z) = position.split_at(self.problem.coordinates.dimension());
        self.problem.coordinates.write_values(free, values);
        match &mut self.solver {
            Solver::Collapsed(solver) => {
                solver.factor(values)?;
                solver.draw(true, values, random, weights);
            }
            Solver::Joint(solver) => {
                solver.factor(values)?;
                solver.place(z);
                weights.copy_from_slice(solver.weights());
            }
        }
        self.problem.design.read_coefficients(&weights[self.problem.latent_count()..], values);
        Ok(())
    }
}
