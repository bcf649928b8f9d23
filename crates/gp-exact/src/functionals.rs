use std::f64::consts::PI;
use std::ops::Range;

use faer::{Mat, MatRef};
use gp_kernels::Covariance;
use gp_kernels::internal::{check_finite, check_length};

use crate::Error;
use crate::linalg::column;

const MAX_NODES: usize = 1000;

/// Linear functionals of a process, to observe or to predict: its values, its derivatives, and sums of its values.
#[derive(Debug, Clone)]
pub struct Functionals {
    /// Each functional is a weighted sum of a run of terms, and each term has a row here.
    points: Mat<f64>,
    terms: Vec<Term>,
    runs: Vec<Range<usize>>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Term {
    pub weight: f64,
    pub derivative: Option<usize>,
}

impl Functionals {
    fn each(x: MatRef<'_, f64>, derivative: Option<usize>) -> Result<Self, Error> {
        check_finite("the input matrix", x)?;
        Ok(Self {
            points: x.to_owned(),
            terms: vec![Term { weight: 1.0, derivative }; x.nrows()],
            runs: (0..x.nrows()).map(|row| row..row + 1).collect(),
        })
    }

    /// The value at each row of `x`.
    pub fn values(x: MatRef<'_, f64>) -> Result<Self, Error> {
        Self::each(x, None)
    }

    /// The derivative by the column `input`, at each row of `x`.
    pub fn derivatives(x: MatRef<'_, f64>, input: usize) -> Result<Self, Error> {
        if input >= x.ncols() {
            return Err(gp_kernels::Error::MissingInput { input, columns: x.ncols() }.into());
        }
        Self::each(x, Some(input))
    }

    /// One functional: Σ_i weights_i f(x_i).
    pub fn weighted_sum(x: MatRef<'_, f64>, weights: &[f64]) -> Result<Self, Error> {
        check_length("weights", x.nrows(), weights.len())?;
        check_finite("the weights", column(weights))?;
        let terms = weights.iter().map(|&weight| Term { weight, derivative: None }).collect();
        Ok(Self { terms, runs: std::iter::once(0..weights.len()).collect(), ..Self::values(x)? })
    }

    /// One functional: the average along the segment between two points, by Gauss-Legendre quadrature.
    ///
    /// Three `nodes` for each lengthscale of the segment, and ten more, are plenty for the squared
    /// exponential. The error for Matérn ν falls as nodes^-(2ν + 1).
    pub fn average(from: &[f64], to: &[f64], nodes: usize) -> Result<Self, Error> {
        check_length("coordinates", from.len(), to.len())?;
        if !(1..=MAX_NODES).contains(&nodes) {
            return Err(Error::Count { name: "the number of nodes", value: nodes, most: MAX_NODES });
        }
        let (shares, weights): (Vec<f64>, Vec<f64>) = (0..nodes).map(|node| legendre_node(node, nodes)).unzip();
        Self::weighted_sum(
            Mat::from_fn(nodes, from.len(), |i, d| from[d] + shares[i] * (to[d] - from[d])).as_ref(),
            &weights,
        )
    }

    /// These, then `others`.
    pub fn and(mut self, others: &Self) -> Result<Self, Error> {
        check_length("input columns", self.inputs(), others.inputs())?;
        let first = self.terms.len();
        self.points.resize_with(first + others.terms.len(), others.inputs(), |i, d| others.points[(i - first, d)]);
        self.terms.extend(&others.terms);
        self.runs.extend(others.runs.iter().map(|run| first + run.start..first + run.end));
        Ok(self)
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.runs.len()
    }

    pub(crate) fn inputs(&self) -> usize {
        self.points.ncols()
    }

    pub(crate) fn points(&self) -> MatRef<'_, f64> {
        self.points.as_ref()
    }

    /// The terms of one functional, each with its row of [`Self::points`].
    pub(crate) fn terms(&self, index: usize) -> impl Iterator<Item = (usize, Term)> {
        self.runs[index].clone().map(|row| (row, self.terms[row]))
    }

    /// Whether each is just the value at its own point.
    pub(crate) fn are_values(&self) -> bool {
        self.runs.iter().all(|run| run.len() == 1)
            && self.terms.iter().all(|term| term.weight == 1.0 && term.derivative.is_none())
    }

    pub(crate) fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let (mut rows, mut runs) = (Vec::new(), Vec::new());
        for index in indices {
            runs.push(rows.len()..rows.len() + self.runs[index].len());
            rows.extend(self.runs[index].clone());
        }
        Self {
            points: Mat::from_fn(rows.len(), self.inputs(), |i, d| self.points[(rows[i], d)]),
            terms: rows.iter().map(|&row| self.terms[row]).collect(),
            runs,
        }
    }

    /// The covariance between each of these and each of `others`.
    pub(crate) fn covariance(&self, others: &Self, covariance: &Covariance) -> Result<Mat<f64>, Error> {
        check_length("input columns", self.inputs(), others.inputs())?;
        if self.are_values() && others.are_values() {
            return Ok(covariance.matrix(self.points(), others.points())?);
        }
        let mut derivatives = self.terms.iter().chain(&others.terms).filter_map(|term| term.derivative);
        derivatives.try_for_each(|input| covariance.check_differentiable(input))?;
        let (own, other) = (covariance.points(self.points())?, covariance.points(others.points())?);
        Ok(Mat::from_fn(self.count(), others.count(), |a, b| {
            let pairs = self.terms(a).flat_map(|first| others.terms(b).map(move |second| (first, second)));
            pairs
                .map(|((i, s), (j, t))| {
                    s.weight * t.weight * covariance.between((&own, i, s.derivative), (&other, j, t.derivative))
                })
                .sum()
        }))
    }

    /// The variance of each.
    pub(crate) fn variances(&self, covariance: &Covariance) -> Result<Vec<f64>, Error> {
        if self.are_values() {
            let points = covariance.points(self.points())?;
            return Ok((0..self.count()).map(|point| covariance.variance(&points, point)).collect());
        }
        (0..self.count())
            .map(|index| self.select([index]))
            .map(|one| Ok(one.covariance(&one, covariance)?[(0, 0)]))
            .collect()
    }
}

/// A node of the Gauss-Legendre rule on (0, 1) and its weight, by Newton's method on the recurrence.
fn legendre_node(index: usize, count: usize) -> (f64, f64) {
    let (mut x, mut slope) = ((PI * (index as f64 + 0.75) / (count as f64 + 0.5)).cos(), 1.0);
    for _ in 0..8 {
        let step = |(previous, current): (f64, f64), k: f64| {
            (current, ((2.0 * k - 1.0) * x * current - (k - 1.0) * previous) / k)
        };
        let (previous, value) = (1..=count).map(|k| k as f64).fold((0.0, 1.0), step);
        slope = count as f64 * (x * value - previous) / (x * x - 1.0);
        x -= value / slope;
    }
    (0.5 * (1.0 - x), ((1.0 - x * x) * slope * slope).recip())
}
