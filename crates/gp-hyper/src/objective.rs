//! The function that an optimiser maximises.

use faer::Mat;
use gp_base::{Breakdown, Error};
use gp_latent::{Conditional, EvidenceSolver, GaussianSolver};
use gp_model::internal::{Compiled, Purpose};

use crate::criteria::Prepared;
use crate::problem::Problem;

/// The log evidence plus the log prior that the purpose uses, or else a criterion.
pub struct Objective<'a> {
    pub(crate) problem: &'a Problem,
    maximised: Maximised<'a>,
    values: Vec<f64>,
    by_parameter: Vec<f64>,
}

enum Maximised<'a> {
    Evidence(Box<dyn EvidenceSolver + 'a>),
    Criterion(&'a Prepared, Box<GaussianSolver<'a>>),
}

type MakeSolver = fn(&Compiled, bool) -> Result<Box<dyn EvidenceSolver + '_>, Error>;

impl Problem {
    /// The function to maximise, with its own workspace.
    pub fn objective(&self) -> Result<Objective<'_>, Error> {
        self.objective_by(Compiled::solver)
    }

    /// The same for a climb that is only to come near the top.
    pub(crate) fn rough_objective(&self) -> Result<Objective<'_>, Error> {
        self.objective_by(Compiled::rough_solver)
    }

    /// The same for one or two positions, at which no information is wanted.
    pub(crate) fn passing_objective(&self) -> Result<Objective<'_>, Error> {
        self.objective_by(|compiled, _| compiled.rough_solver(false))
    }

    fn objective_by(&self, solver: MakeSolver) -> Result<Objective<'_>, Error> {
        let maximised = match &self.criterion {
            Some(criterion) => Maximised::Criterion(criterion, Box::new(self.gaussian_solver(true)?)),
            None => Maximised::Evidence(solver(self, true)?),
        };
        let [values, by_parameter] = [(); 2].map(|()| vec![0.0; self.parameter_count()]);
        Ok(Objective { problem: self, maximised, values, by_parameter })
    }
}

impl Objective<'_> {
    /// The value at `position`. Writes its `gradient`.
    pub fn evaluate(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Breakdown> {
        let coordinates = &self.problem.coordinates;
        let value = match &mut self.maximised {
            Maximised::Criterion(criterion, solver) => {
                criterion.differentiate(self.problem, coordinates, solver, position, gradient)?
            }
            Maximised::Evidence(solver) => {
                coordinates.write_values(position, &mut self.values);
                solver.log_evidence(&self.values, &mut self.by_parameter)?
                    + coordinates.add_prior(position, &self.by_parameter, gradient)
            }
        };
        self.problem.count_gradient();
        if_finite(value, gradient)
    }

    /// The posterior of the weights at `position`. That is quicker than afresh if it is near the last one.
    pub(crate) fn condition(&mut self, position: &[f64]) -> Result<Conditional, Error> {
        match &mut self.maximised {
            Maximised::Evidence(solver) => Ok(solver.condition(&self.problem.coordinates.values(position))?),
            Maximised::Criterion(..) => self.problem.condition_at(position),
        }
    }

    /// An estimate of minus the Hessian at the `position` that was last evaluated, if the solver gave one.
    pub fn take_information(&mut self, position: &[f64]) -> Option<Mat<f64>> {
        // Central differences with this step are accurate to about 1e-8, as the coordinates are of order 1.
        const STEP: f64 = 1e-4;
        let Maximised::Evidence(solver) = &mut self.maximised else { return None };
        let (by_logs, coordinates) = (solver.take_information()?, &self.problem.coordinates);
        // The priors are independent, so one step along every coordinate gives each one's curvature.
        let [up, down] = [STEP, -STEP].map(|step| {
            let (moved, mut gradient): (Vec<f64>, _) = (position.iter().map(|x| x + step).collect(), position.to_vec());
            coordinates.add_prior(&moved, &vec![0.0; self.by_parameter.len()], &mut gradient);
            gradient
        });
        let rates = coordinates.rates(position);
        // The likelihood is level in the logarithm of a small σ but not in σ², which gives it a curvature of -2 times its
        // gradient. An information leaves that out. At a sampler's mode the gradient is -1, and this may be all there is.
        let sigma = self.problem.design.sigma().filter(|_| self.problem.purpose == Purpose::Sample);
        let of_level = |(index, _): (usize, f64)| {
            if sigma == Some(index) { (-2.0 * self.by_parameter[index]).clamp(0.0, 2.0) } else { 0.0 }
        };
        let of_levels: Vec<f64> = coordinates.derivatives(position).map(of_level).collect();
        let of_prior = |k: usize| ((down[k] - up[k]) / (2.0 * STEP)).max(0.0) + of_levels[k];
        let mut information = rates.transpose() * by_logs * &rates;
        (0..position.len()).for_each(|k| information[(k, k)] += of_prior(k));
        Some(information)
    }
}

/// The `value`, unless it or its `gradient` is not finite.
pub fn if_finite(value: f64, gradient: &[f64]) -> Result<f64, Breakdown> {
    // A fold has no early exit, so it is vectorised, which shows with thousands of sampled weights.
    if value.is_finite() && gradient.iter().fold(true, |all, entry| all & entry.is_finite()) {
        Ok(value)
    } else {
        Err(Breakdown::NotFinite)
    }
}
