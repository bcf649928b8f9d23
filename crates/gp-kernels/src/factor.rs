use std::f64::consts::TAU;
use std::sync::Arc;

use faer::{Mat, MatRef};

use crate::error::{check_length, check_positive};
use crate::simd::{dot, vectorized};
use crate::{Error, Kernel, SquaredExponential};

/// A kernel with its inputs and lengthscales.
#[derive(Debug, Clone)]
pub struct Factor {
    form: Form,
    inputs: Vec<usize>,
    period: Option<f64>,
    pub(crate) lengthscales: Vec<f64>,
}

#[derive(Debug, Clone)]
enum Form {
    Stationary(Arc<dyn Kernel>),
    SameLevel,
    Linear,
}

/// One point of `to`, against the consecutive points of `from` that start at `first`.
#[derive(Clone, Copy)]
pub(crate) struct Pairs<'a> {
    pub from: &'a Mat<f64>,
    pub first: usize,
    pub to: &'a Mat<f64>,
    pub point: usize,
}

impl<'a> Pairs<'a> {
    #[inline(always)]
    fn along(self, coordinate: usize) -> (&'a [f64], f64) {
        (&self.from.col_as_slice(coordinate)[self.first..], self.to[(self.point, coordinate)])
    }

    fn sum_over_coordinates(self, out: &mut [f64], rate: impl Fn(usize) -> f64, term: impl Fn(f64, f64, f64) -> f64) {
        vectorized(
            #[inline(always)]
            || {
                out.fill(0.0);
                for coordinate in 0..self.from.ncols() {
                    let ((from, to), rate) = (self.along(coordinate), rate(coordinate));
                    out.iter_mut().zip(from).for_each(|(out, &from)| *out += term(from, to, rate));
                }
            },
        );
    }
}

impl Factor {
    /// `kernel` on the first inputs, one for each lengthscale.
    pub fn new(kernel: impl Kernel, lengthscales: &[f64]) -> Self {
        Self::shared(Arc::new(kernel), lengthscales)
    }

    #[doc(hidden)]
    pub fn shared(kernel: Arc<dyn Kernel>, lengthscales: &[f64]) -> Self {
        let inputs = (0..lengthscales.len()).collect();
        Self { form: Form::Stationary(kernel), inputs, period: None, lengthscales: lengthscales.to_vec() }
    }

    /// 1 where the first input is equal, and 0 elsewhere: it makes a summand independent by level.
    pub fn same_level() -> Self {
        Self { form: Form::SameLevel, inputs: vec![0], period: None, lengthscales: Vec::new() }
    }

    /// x·x′ on the first input: it makes a summand the coefficient of that input.
    pub fn linear() -> Self {
        Self { form: Form::Linear, ..Self::same_level() }
    }

    /// exp(-2 Σ_d sin²(πτ_d/period)/ℓ_d²) on the first inputs, one for each lengthscale.
    pub fn periodic(period: f64, lengthscales: &[f64]) -> Self {
        Self { period: Some(period), ..Self::new(SquaredExponential, lengthscales) }
    }

    /// Reads these columns instead. A single lengthscale is shared by all of them.
    #[must_use]
    pub fn on(mut self, inputs: &[usize]) -> Self {
        self.inputs = inputs.to_vec();
        self
    }

    pub(crate) fn check(&self, columns: usize) -> Result<(), Error> {
        if matches!(self.form, Form::Stationary(_)) && self.lengthscales.len() != 1 {
            check_length("lengthscales", self.inputs.len(), self.lengthscales.len())?;
        }
        if let Some(&input) = self.inputs.iter().find(|&&input| input >= columns) {
            return Err(Error::MissingInput { input, columns });
        }
        self.period.map_or(Ok(()), |period| check_positive("the period", period))?;
        self.lengthscales.iter().try_for_each(|&value| check_positive("a lengthscale", value))
    }

    /// The coordinates in which distance is Euclidean. A periodic input lies on the unit circle,
    /// where the chord is 2 sin(πτ/period), so the kernel matrix needs no sines.
    pub(crate) fn embed(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        match self.period {
            None => Mat::from_fn(x.nrows(), self.inputs.len(), |i, d| x[(i, self.inputs[d])]),
            Some(period) => Mat::from_fn(x.nrows(), 2 * self.inputs.len(), |i, d| {
                let angle = TAU * (x[(i, self.inputs[d / 2])].rem_euclid(period) / period);
                if d % 2 == 0 { angle.cos() } else { angle.sin() }
            }),
        }
    }

    #[inline(always)]
    fn lengthscale_of(&self, coordinate: usize) -> usize {
        let input = if self.period.is_some() { coordinate / 2 } else { coordinate };
        input.min(self.lengthscales.len() - 1)
    }

    /// Writes k for as many pairs as `values` holds, and dk/d(r²) if there are lengthscales.
    pub(crate) fn evaluate(&self, pairs: Pairs<'_>, values: &mut [f64], slopes: &mut [f64]) {
        match &self.form {
            Form::Stationary(kernel) => {
                let rate = |coordinate| self.lengthscales[self.lengthscale_of(coordinate)].recip();
                pairs.sum_over_coordinates(values, rate, |from, to, rate| ((from - to) * rate).powi(2));
                kernel.profile(values, slopes);
            }
            Form::SameLevel => {
                pairs.sum_over_coordinates(values, |_| 1.0, |from, to, _| f64::from(from != to));
                values.iter_mut().for_each(|differences| *differences = f64::from(*differences == 0.0));
            }
            Form::Linear => pairs.sum_over_coordinates(values, |_| 1.0, |from, to, _| from * to),
        }
    }

    /// Adds Σ_i weights_i ∂r_i²/∂log ℓ to the gradient by each lengthscale.
    pub(crate) fn add_gradient(&self, pairs: Pairs<'_>, weights: &[f64], scratch: &mut [f64], gradient: &mut [f64]) {
        if self.lengthscales.is_empty() {
            return;
        }
        vectorized(
            #[inline(always)]
            || {
                for coordinate in 0..pairs.from.ncols() {
                    let ((from, to), index) = (pairs.along(coordinate), self.lengthscale_of(coordinate));
                    let rate = self.lengthscales[index].recip();
                    for (squared, from) in scratch.iter_mut().zip(from) {
                        *squared = ((from - to) * rate).powi(2);
                    }
                    gradient[index] -= 2.0 * dot(weights, scratch);
                }
            },
        );
    }

    /// How fast each coordinate that `input` feeds moves with it, at one point.
    fn velocities(&self, at: &Mat<f64>, point: usize, input: usize) -> impl Iterator<Item = (usize, f64)> {
        (0..at.ncols()).filter_map(move |coordinate| match self.period {
            None => (self.inputs[coordinate] == input).then_some((coordinate, 1.0)),
            Some(period) => (self.inputs[coordinate / 2] == input).then(|| {
                let other = at[(point, coordinate ^ 1)];
                (coordinate, TAU / period * if coordinate % 2 == 0 { -other } else { other })
            }),
        })
    }

    /// Turns the `slopes` of [`Self::evaluate`] into ∂k/∂x′, for `input` of the single point x′.
    pub(crate) fn differentiate(&self, pairs: Pairs<'_>, input: usize, slopes: &mut [f64]) {
        let velocities: Vec<_> = self.velocities(pairs.to, pairs.point, input).collect();
        for (i, slope) in slopes.iter_mut().enumerate() {
            let along = |&(coordinate, velocity): &(usize, f64)| {
                let (from, to) = pairs.along(coordinate);
                velocity
                    * match self.form {
                        Form::Stationary(_) => {
                            2.0 * *slope * (to - from[i]) / self.lengthscales[self.lengthscale_of(coordinate)].powi(2)
                        }
                        Form::SameLevel => 0.0,
                        Form::Linear => from[i],
                    }
            };
            *slope = velocities.iter().map(along).sum();
        }
    }

    /// k, ∂k/∂x′ and ∂²k/∂x∂x′ where x = x′, or `None` if the process has no derivative by `input`.
    pub(crate) fn jet(&self, at: &Mat<f64>, point: usize, input: usize) -> Option<[f64; 3]> {
        let (mut value, mut slope) = ([0.0], [0.0]);
        self.evaluate(Pairs { from: at, first: point, to: at, point }, &mut value, &mut slope);
        self.velocities(at, point, input).try_fold([value[0], 0.0, 0.0], |[k, first, mixed], (coordinate, velocity)| {
            match self.form {
                Form::Stationary(_) if slope[0] < 0.0 => {
                    let rate = velocity / self.lengthscales[self.lengthscale_of(coordinate)];
                    Some([k, first, mixed - 2.0 * slope[0] * rate * rate])
                }
                Form::Linear => Some([k, first + at[(point, coordinate)], mixed + 1.0]),
                _ => None,
            }
        })
    }
}
