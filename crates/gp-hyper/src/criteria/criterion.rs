//! The criteria, and what each needs of a design.

use faer::Mat;
use gp_base::{Breakdown, Error, Random};
use gp_family::internal::Density;
use gp_latent::{EvidenceSolver, GaussianSolver};
use gp_model::internal::{Compiled, Design, Meaning, Parameter, Purpose, RowUse, Treatment};
use gp_table::Table;

use super::{power, refit};
use crate::coordinates::Coordinates;

/// What to optimise in place of the evidence.
#[derive(Debug, Clone)]
pub(crate) enum Criterion {
    /// The evidence at its best common scale of the sds and σ.
    Profile,
    LooMse,
    LooNll,
    Kfold {
        folds: usize,
        seed: u64,
    },
    Gcv,
    Sure,
    /// A norm of the power function; `with_data`, times the norm of the interpolant.
    Power {
        with_data: bool,
        points: Option<Table>,
        norm: f64,
    },
}

impl Criterion {
    pub(crate) fn purpose(&self) -> Purpose {
        // The power function counts the trend's uncertainty.
        if matches!(self, Self::Power { .. }) { Purpose::Reml } else { Purpose::Ml }
    }

    /// Every criterion looks at the rows one by one, and all but the bare power function depend on their responses.
    pub(crate) fn row_use(&self) -> RowUse {
        RowUse { reads_responses: !matches!(self, Self::Power { with_data: false, .. }), may_merge: false }
    }
}

/// A criterion with what it needs of one design.
#[derive(Debug)]
pub(crate) struct Prepared {
    pub criterion: Criterion,
    folds: Vec<Vec<usize>>,
    points: Mat<f64>,
    /// Whether the criterion is blind to a common scale of the sds and σ that the model leaves free.
    is_scale_free: bool,
}

pub(super) fn needs_gaussian(design: &Design, what: &str) -> Result<(), Error> {
    let obstacle = match design {
        Design { is_collapsed: true, .. } => return Ok(()),
        Design { family, .. } if !family.is_gaussian() => format!("the {} family", family.name()),
        Design { varying: 1, additions, .. } if additions.reach_every_row() => "weights or truncation".into(),
        Design { varying: 1, .. } => "censoring".into(),
        _ => "a formula for sigma".into(),
    };
    Err(Error::Request {
        problem: format!(
            "with {obstacle} there is no closed form for {what}, which needs a plain gaussian or lognormal response"
        ),
    })
}

impl Prepared {
    /// Says why the criterion cannot estimate what the design leaves free, and fixes what it holds.
    pub fn new(criterion: Criterion, design: &mut Design, rows: usize) -> Result<Self, Error> {
        needs_gaussian(design, "this criterion")?;
        if let Some((name, _)) = design.asked_neighbours() {
            return Err(Error::term(name, "`solver=vecchia` takes the methods `nuts`, `ml`, `reml` and `map`"));
        }
        design.forbid_neighbours();
        if design.conjugate.is_some() {
            return Err(Error::parameter(
                "sigma",
                "the Student-t process integrates it out, and is fitted by `ml`, `reml`, `map` or `nuts`",
            ));
        }
        let is_sigma_free = design.sigma().is_some_and(|sigma| design.parameters[sigma].treatment == Treatment::Free);
        let sets_scale = |parameter: &Parameter| match parameter.meaning {
            Meaning::Sd | Meaning::Sigma => matches!(parameter.treatment, Treatment::Fixed(value) if value > 0.0),
            _ => matches!(parameter.prior.map(|prior| prior.0), Some(Density::Normal { .. })),
        };
        let is_scale_free = design.known_noise.is_none() && !design.parameters.iter().any(sets_scale);
        let mut prepared = Self { criterion, folds: Vec::new(), points: Mat::new(), is_scale_free: false };
        match &prepared.criterion {
            Criterion::Sure if is_sigma_free || design.is_noiseless() => {
                return Err(Error::parameter(
                    "sigma",
                    "`sure` needs the noise to be known, so sigma must be fixed above zero",
                ));
            }
            Criterion::Power { .. } if is_sigma_free => {
                return Err(Error::parameter(
                    "sigma",
                    "this criterion estimates only lengthscales, so sigma must be fixed, usually at zero",
                ));
            }
            &Criterion::Power { norm, .. } if norm.is_nan() || norm < 1.0 => {
                return Err(Error::Setting { setting: "the norm", expected: "at least 1".into(), value: norm });
            }
            &Criterion::Kfold { folds, .. } if !(2..=rows).contains(&folds) => {
                return Err(Error::Setting {
                    setting: "the number of folds",
                    expected: format!("from 2 to the {rows} rows"),
                    value: folds as f64,
                });
            }
            Criterion::Power { points, .. } => {
                let sds = design
                    .parameters
                    .iter_mut()
                    .filter(|parameter| parameter.meaning == Meaning::Sd && parameter.treatment == Treatment::Free);
                sds.for_each(|sd| sd.treatment = Treatment::Fixed(1.0));
                prepared.points = points
                    .as_ref()
                    .map_or_else(|| Ok(power::space_filling(design)), |table| power::read_points(design, table))?;
            }
            &Criterion::Kfold { folds, seed } => {
                (prepared.folds, prepared.is_scale_free) = (deal(rows, folds, seed), is_scale_free)
            }
            Criterion::Profile | Criterion::LooMse | Criterion::Gcv => prepared.is_scale_free = is_scale_free,
            Criterion::LooNll | Criterion::Sure => {}
        }
        let has_free_scale = design.parameters.iter().any(|parameter| {
            matches!(parameter.meaning, Meaning::Sd | Meaning::Sigma) && parameter.treatment == Treatment::Free
        });
        if matches!(prepared.criterion, Criterion::Profile) && has_free_scale && !is_scale_free {
            return Err(Error::parameter(
                "sigma",
                "`profile` finds the common scale of the sds and sigma, which a fixed value or a prior sets here; use \
                 `ml`",
            ));
        }
        Ok(prepared)
    }

    /// The criterion, and the objective to maximise, which is scaled like a log likelihood.
    pub fn evaluate(
        &self,
        compiled: &Compiled,
        solver: &mut GaussianSolver<'_>,
        values: &[f64],
    ) -> Result<(f64, f64), Breakdown> {
        let residuals = solver.residuals(values)?;
        let (count, scale) = (residuals.count(), residuals.quadratic_form / residuals.count());
        let of_error = |error: f64| (error, -0.5 * count * error.ln());
        let (value, objective) = match &self.criterion {
            Criterion::Profile => [residuals.log_normaliser - 0.5 * count * (1.0 + scale.ln()); 2].into(),
            Criterion::LooMse => of_error(residuals.loo_mse()),
            Criterion::Kfold { .. } if !residuals.has_blocks => {
                of_error(refit::kfold_mse(compiled, values, &self.folds).map_err(|_| Breakdown::Singular)?)
            }
            Criterion::Kfold { .. } => of_error(residuals.kfold_mse(&self.folds)?),
            Criterion::Gcv => of_error(residuals.gcv()),
            Criterion::LooNll => {
                let value = residuals.loo_nll() - compiled.training.log_constant / count;
                (value, -count * value)
            }
            Criterion::Sure => {
                (residuals.sure(), -0.5 * count * count * residuals.sure() / residuals.noise.iter().sum::<f64>())
            }
            &Criterion::Power { with_data, norm, .. } => {
                let factor = if with_data { residuals.quadratic_form.sqrt() } else { 1.0 };
                let power = power::power_norm(compiled, values, &solver.condition(values)?, &self.points, norm)
                    .map_err(|_| Breakdown::Singular)?;
                (factor * power, -count * (factor * power).ln())
            }
        };
        // This is zero at the profile likelihood's scale, and moves nothing that the criterion can see.
        let objective = objective - if self.is_scale_free { 0.25 * count * scale.ln().powi(2) } else { 0.0 };
        if objective.is_finite() { Ok((value, objective)) } else { Err(Breakdown::NotFinite) }
    }

    /// The objective, with its gradient by central differences.
    pub fn differentiate(
        &self,
        compiled: &Compiled,
        coordinates: &Coordinates,
        solver: &mut GaussianSolver<'_>,
        position: &[f64],
        gradient: &mut [f64],
    ) -> Result<f64, Breakdown> {
        // The coordinates are of order 1, so this step has a truncation error near 1e-8 and stays clear of rounding.
        const STEP: f64 = 1e-4;
        let objective = self.evaluate(compiled, solver, &coordinates.values(position))?.1;
        for (k, entry) in gradient.iter_mut().enumerate() {
            let [up, down] = [STEP, -STEP].map(|step| {
                let mut moved = position.to_vec();
                moved[k] += step;
                self.evaluate(compiled, solver, &coordinates.values(&moved))
            });
            *entry = (up?.1 - down?.1) / (2.0 * STEP);
        }
        Ok(objective)
    }
}

/// Rows dealt at random into folds of nearly one size.
fn deal(rows: usize, folds: usize, seed: u64) -> Vec<Vec<usize>> {
    let mut order: Vec<usize> = (0..rows).collect();
    Random::new(seed, u64::MAX).shuffle(&mut order);
    (0..folds).map(|fold| order.iter().copied().skip(fold).step_by(folds).collect()).collect()
}
