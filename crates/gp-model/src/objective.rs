//! The function that an optimiser maximises.

use faer::Mat;
use gp_base::Breakdown;

use crate::compiled::Compiled;
use crate::criteria::Prepared;
use crate::solver::{EvidenceSolver, GaussianSolver};
use crate::watch::Watch;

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
        self.compiled.watch.iter().for_each(Watch::count_gradient);
        if_finite(value, gradient)
    }

    /// An estimate of minus the Hessian at the `position` that was last evaluated, if the solver gave one.
    pub fn take_information(&mut self, position: &[f64]) -> Option<Mat<f64>> {
        const STEP: f64 = 1e-4;
        let Maximised::Evidence(solver) = &mut self.maximised else { return None };
        let (by_logs, coordinates) = (solver.take_information()?, &self.compiled.coordinates);
        // The priors are independent, so one step along every coordinate gives each one's curvature.
        let [up, down] = [STEP, -STEP].map(|step| {
            let (moved, mut gradient): (Vec<f64>, _) = (position.iter().map(|x| x + step).collect(), position.to_vec());
            coordinates.add_prior(&moved, &vec![0.0; self.slopes.len()], &mut gradient);
            gradient
        });
        let rates: Vec<f64> =
            coordinates.stretches(position).map(|(index, stretch)| stretch / self.values[index]).collect();
        let of_prior = |k: usize| ((down[k] - up[k]) / (2.0 * STEP)).max(0.0);
        Some(Mat::from_fn(rates.len(), rates.len(), |i, k| {
            rates[i] * rates[k] * by_logs[(i, k)] + if i == k { of_prior(k) } else { 0.0 }
        }))
    }
}

pub(crate) fn if_finite(value: f64, gradient: &[f64]) -> Result<f64, Breakdown> {
    if value.is_finite() && gradient.iter().all(|slope| slope.is_finite()) {
        Ok(value)
    } else {
        Err(Breakdown::NotFinite)
    }
}
