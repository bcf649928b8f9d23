//! The columns on the left of a formula, as one observation for each row.

use faer::MatRef;
use gp_base::Error;
use gp_family::internal::{Detail, check_count};
use gp_family::{Family, Observation};
use serde::{Deserialize, Serialize};

/// It stands for a missing upper end, which only a row that is censored to an interval needs.
pub(super) const NO_UPPER_END: f64 = -1e100;

/// The columns that give a row its [`Detail`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Additions {
    /// The upper ends of censored intervals.
    pub upper: Option<String>,
    pub weights: Option<String>,
    pub truncation: [Option<String>; 2],
}

impl Additions {
    pub fn is_truncated(&self) -> bool {
        self.truncation.iter().any(Option::is_some)
    }

    /// Whether every row has a detail.
    pub fn reach_every_row(&self) -> bool {
        self.weights.is_some() || self.is_truncated()
    }
}

/// The range of a [`Detail`] for the modeller's `bounds`, which are both included.
pub(crate) fn truncation_range(family: &dyn Family, [lower, upper]: [Option<f64>; 2]) -> Result<[f64; 2], String> {
    let (bounds, Some(support)) =
        ([lower.unwrap_or(f64::NEG_INFINITY), upper.unwrap_or(f64::INFINITY)], family.support())
    else {
        return Ok(Detail::ANYWHERE);
    };
    let range = if support.is_discrete { [bounds[0].ceil() - 1.0, bounds[1].floor()] } else { bounds };
    match range[0].max(support.lowest) < range[1].min(support.highest) {
        true => Ok(range),
        false => Err(format!("no response can lie between the bounds {} and {}", bounds[0], bounds[1])),
    }
}

pub(super) struct ResponseColumns<'a> {
    pub family: &'a dyn Family,
    pub response: &'a String,
    pub trials: &'a Option<String>,
    pub censored: &'a Option<String>,
    pub additions: &'a Additions,
    /// Whether a parameter other than `sigma` has a formula.
    pub has_varying_shape: bool,
}

impl<'a> ResponseColumns<'a> {
    fn slots(&self) -> [Option<&'a String>; 7] {
        let Additions { upper, weights, truncation: [lower_bound, upper_bound] } = self.additions;
        let [a, b, c, d, e, f] =
            [self.trials, self.censored, upper, weights, lower_bound, upper_bound].map(Option::as_ref);
        [Some(self.response), a, b, c, d, e, f]
    }

    /// The response, and then those of the others that the model has.
    pub fn names(&self) -> impl Iterator<Item = &'a String> + use<'a> {
        self.slots().into_iter().flatten()
    }

    /// From the `values` of those columns in some `rows` of their table.
    pub fn read(&self, values: MatRef<'_, f64>, rows: &[usize]) -> Result<Vec<Observation>, Error> {
        let slots = self.slots();
        let of_row = |(i, &row): (usize, &usize)| {
            let mut cells = values.row(i).iter().copied();
            let fault = |(column, problem): (Option<&String>, String)| {
                Error::cell(row, column.unwrap_or(self.response), problem)
            };
            self.observation(slots.map(|slot| slot.and_then(|_| cells.next()))).map_err(fault)
        };
        rows.iter().enumerate().map(of_row).collect()
    }

    /// A fault comes with its column, unless that is the response.
    fn observation(&self, cells: [Option<f64>; 7]) -> Result<Observation, (Option<&String>, String)> {
        let [response, trials, flag, upper, weight, lower_bound, upper_bound] = cells;
        let (response, size, weight) = (response.unwrap_or_default(), trials.unwrap_or(1.0), weight.unwrap_or(1.0));
        check_count("the number of trials", size).map_err(|problem| (self.trials.as_ref(), problem))?;
        let censoring = self
            .censoring(response, flag.unwrap_or(0.0), upper)
            .map_err(|problem| (self.censored.as_ref(), problem))?;
        if weight < 0.0 {
            return Err((self.additions.weights.as_ref(), format!("a weight cannot be negative, but is {weight}")));
        }
        let plain = Observation::new(response, size, censoring != Detail::ANYWHERE);
        self.family.check(plain).map_err(|problem| (None, problem))?;
        let is_served = !plain.is_censored() || (flag == Some(1.0) && self.family.takes_censoring());
        if is_served && !self.has_varying_shape && !self.additions.reach_every_row() {
            return Ok(plain);
        }
        if !is_served && self.family.support().is_none() {
            return Err((self.censored.as_ref(), "this family takes only right censoring".into()));
        }

        let truncation =
            truncation_range(self.family, [lower_bound, upper_bound]).map_err(|problem| (None, problem))?;
        let is_possible = match plain.is_censored() {
            true => censoring[0].max(truncation[0]) < censoring[1].min(truncation[1]),
            false => {
                lower_bound.is_none_or(|bound| bound <= response) && upper_bound.is_none_or(|bound| response <= bound)
            }
        };
        if !is_possible {
            return Err((None, format!("{response} lies outside the bounds that the response is truncated to")));
        }
        Ok(plain.with_detail(Detail { weight, censoring, truncation }))
    }

    /// Where a `response` lies, by brms's code for its censoring.
    fn censoring(&self, response: f64, flag: f64, upper: Option<f64>) -> Result<[f64; 2], String> {
        let is_discrete = self.family.support().is_some_and(|support| support.is_discrete);
        match (flag, upper.map(|upper| if is_discrete { upper.floor() } else { upper })) {
            (0.0, _) => Ok(Detail::ANYWHERE),
            (1.0, _) => Ok([response, f64::INFINITY]),
            (-1.0, _) => Ok([f64::NEG_INFINITY, response]),
            (2.0, Some(upper)) if upper > response => Ok([response, upper]),
            (2.0, Some(_)) => Err(format!("an interval needs an upper end above its response, which is {response}")),
            (2.0, None) => Err("an interval needs a column of upper ends, as in `y | cens(c, y2)`".into()),
            _ => Err(format!("censoring must be 0 (none), 1 (right), -1 (left) or 2 (interval), but is {flag}")),
        }
    }
}
