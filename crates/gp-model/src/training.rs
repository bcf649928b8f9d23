//! The training rows, merged where the likelihood allows.

use faer::{Mat, MatRef};
use gp_base::Error;
use gp_family::{Observation, Observations};

use crate::design::Design;
use crate::parameter::{Purpose, Treatment};
use crate::plan::{Plan, Structures};
use crate::runs::runs_of_equal_rows;

#[derive(Debug)]
pub struct Training {
    /// A column for each of the design's variables.
    pub inputs: Mat<f64>,
    /// In a collapsed model, the mean rough predictor and the count of the merged rows.
    pub observations: Observations,
    /// In a collapsed model, the sum of squares about those means.
    pub within_squares: f64,
    /// The part of the log likelihood that the solvers leave out.
    pub log_constant: f64,
    /// The spread of the data on the scale of the linear predictor.
    pub spread: f64,
    pub structures: Structures,
}

impl Training {
    /// `table_rows` says where each row came from, for error messages. Rows without noise merge
    /// even unless they `may_merge`, as their repeats say nothing.
    pub fn new(
        design: &Design,
        inputs: MatRef<'_, f64>,
        rows: &[Observation],
        table_rows: &[usize],
        spread: f64,
        may_merge: bool,
    ) -> Result<Self, Error> {
        let family = &*design.family;
        let (order, mut lengths) = runs_of_equal_rows(inputs, &(0..inputs.ncols()).collect::<Vec<_>>());
        let is_noiseless = design.is_noiseless() && design.known_noise.is_none();
        if !((design.is_collapsed || (family.is_additive() && rows.iter().all(|row| row.detail().is_none())))
            && design.known_noise.is_none()
            && (may_merge || is_noiseless))
        {
            lengths = vec![1; rows.len()];
        }
        let sigma = design.sigma().map(|sigma| &design.parameters[sigma]);
        if spread == 0.0
            && rows.len() > 1
            && sigma.is_some_and(|sigma| sigma.treatment == Treatment::Free && sigma.has_default_prior)
        {
            return Err(Error::column(
                &design.response,
                "is constant, so sigma would be zero, and any lengthscale infinite; fix sigma",
            ));
        }

        let (mut merged, mut firsts, mut within_squares, mut log_constant) = (Vec::new(), Vec::new(), 0.0, 0.0);
        let mut remainder = &order[..];
        for length in lengths {
            let run;
            (run, remainder) = remainder.split_at(length);
            let first = rows[run[0]];
            let total = |of: &dyn Fn(Observation) -> f64| run.iter().map(|&row| of(rows[row])).sum::<f64>();
            firsts.push(run[0]);
            if !design.is_collapsed {
                log_constant += total(&|row| row.log_constant(family));
                let added_up = || Observation::new(total(&|row| row.response()), total(&|row| row.size()), false);
                merged.push(if length == 1 { first } else { added_up() });
                continue;
            }
            if let Some(&other) = run.iter().find(|&&row| is_noiseless && rows[row].response() != first.response()) {
                let problem = format!(
                    "it has the inputs of row {} but another response, which sigma = 0 rules out",
                    table_rows[run[0]] + 1
                );
                return Err(Error::cell(table_rows[other], &design.response, problem));
            }
            let origin = family.rough_predictor(first);
            let mean = origin + total(&|row| family.rough_predictor(row) - origin) / length as f64;
            within_squares += total(&|row| (family.rough_predictor(row) - mean).powi(2));
            // The solver has the normal's constant, which leaves the Jacobian of the response's transform.
            let log_jacobian = total(&|row| family.log_constant(row) + 0.5 * std::f64::consts::TAU.ln());
            log_constant += if is_noiseless { log_jacobian / length as f64 } else { log_jacobian };
            merged.push(Observation::new(mean, length as f64, false));
        }
        let inputs = Mat::from_fn(firsts.len(), inputs.ncols(), |row, variable| inputs[(firsts[row], variable)]);
        Ok(Self {
            inputs,
            observations: merged.into_iter().collect(),
            within_squares,
            log_constant,
            spread,
            structures: Structures::default(),
        })
    }

    /// The back end that suits a `design` on these rows, unless it is too large for any.
    pub fn plan(&self, design: &Design, purpose: Purpose) -> Result<Plan, Error> {
        Plan::new(design, self.inputs.as_ref(), &self.structures, purpose)
    }

    pub fn row_count(&self) -> usize {
        self.inputs.nrows()
    }
}
