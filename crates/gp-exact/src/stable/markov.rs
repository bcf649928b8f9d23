//! A half-integer Matérn kernel in one input, expanded in the innovations of its Markov state.
//!
//! Measure the input in units of ℓ/√(2ν), and let r = ν + 1/2. The process is then white noise convolved with τ^(r-1)
//! e^-τ. With D for differentiation, the vector of (D + 1)ᵃ f for a < r is a Markov state. The features are the effects
//! of the state at the first knot, and of the independent innovation that each gap between knots adds to it. Because
//! they form a square root of the covariance, close inputs lose only half as many digits as they do in the covariance
//! matrix.
//!
//! Without noise, every distinct input is a knot. With noise a gap may span several inputs, and the remainder is the
//! process within the gap, conditional on the states at its ends.

use faer::{Col, ColRef, Mat, MatRef, Side};
use gp_base::linalg::solve_lower;
use gp_kernels::internal::Radial;

use super::expansion::{Expansion, Monomial, distinct};
use crate::limit_kernel::factorial;

/// The sd of the remainder at the data may be this many times that of the noise. A factor of ten loses two digits of
/// the variance, and allows fewer knots.
const REMAINDER_OVER_NOISE: f64 = 10.0;

#[derive(Debug)]
pub(super) struct Markov {
    /// r = ν + 1/2, the length of the state.
    order: usize,
    column: usize,
    /// √(2ν)/ℓ.
    rate: f64,
    knots: Vec<f64>,
    /// The Cholesky factor of the first state's covariance, and then of each innovation's.
    roots: Vec<Mat<f64>>,
    log_scales: Vec<f64>,
    /// The logarithm of a bound on the sd of the remainder at the data, or `None` if every input is a knot.
    log_between: Option<f64>,
}

/// The position of a point among the knots. `gap` counts the knots at or before it, and `offset` is its scaled distance
/// from the last of those, or from the first knot if there are none.
#[derive(Clone, Copy)]
struct Place {
    gap: usize,
    offset: f64,
}

/// What the covariance of the remainder needs to know about a point.
struct Interior {
    x: f64,
    place: Place,
    /// The covariance between the state and the value at the point, given the state at the knot.
    added: Col<f64>,
    /// The features of the gap that holds the point.
    within: Col<f64>,
}

/// ∫ τ^power e^-τ dτ from 0 to `end`, by a series of positive terms.
fn incomplete_gamma(power: usize, end: f64) -> f64 {
    // The integral beyond 200 is of the order of e⁻²⁰⁰, far below a rounding error.
    if end > 200.0 {
        return factorial(power);
    }
    let (mut term, mut sum, mut index) = (end.powi(power as i32) * (-end).exp(), 0.0, power as f64);
    while term > 1e-17 * sum {
        index += 1.0;
        term *= end / index;
        sum += term;
    }
    sum
}

/// Returns the covariance of the innovation that a gap of this `length` adds to the state. An infinite gap gives the
/// stationary covariance.
fn innovation(order: usize, length: f64) -> Mat<f64> {
    Mat::from_fn(order, order, |a, b| {
        let (a, b) = (order - 1 - a, order - 1 - b);
        incomplete_gamma(a + b, 2.0 * length) / (2_f64.powi((a + b + 1) as i32) * factorial(a) * factorial(b))
    })
}

/// Applies D + `shift` to a polynomial, given by its coefficients from the constant up.
fn differentiate(polynomial: &[f64], shift: f64) -> Vec<f64> {
    (0..polynomial.len())
        .map(|k| shift * polynomial[k] + polynomial.get(k + 1).map_or(0.0, |next| (k + 1) as f64 * next))
        .collect()
}

/// Returns the fewest of the increasing `values` that include both ends, and leave every other value in a gap no longer
/// than `longest_gap`.
fn thinned(values: &[f64], longest_gap: f64) -> Vec<f64> {
    let mut knots = Vec::new();
    for (index, &value) in values.iter().enumerate() {
        if knots.last().zip(values.get(index + 1)).is_none_or(|(knot, next)| next - knot > longest_gap) {
            knots.push(value);
        }
    }
    knots
}

impl Markov {
    /// Returns `None` if there are several inputs, or if more than `most` features are needed. No row may have a noise
    /// sd below exp(`log_noise`).
    pub fn new(radial: &Radial, order: usize, x: MatRef<'_, f64>, log_noise: f64, most: usize) -> Option<Self> {
        let &[(column, lengthscale)] = &radial.inputs[..] else { return None };
        let power = (2 * order - 1) as f64;
        let (values, rate) = (distinct(x, column), power.sqrt() / lengthscale);
        let log_scale = radial.sd.ln() - 0.5 * innovation(order, f64::INFINITY)[(0, 0)].ln();
        let log_between = log_scale.min(log_noise + REMAINDER_OVER_NOISE.ln());
        // A gap of length h adds a variance below h^power / (power (r - 1)!²).
        let longest_gap =
            (power * (factorial(order - 1) * (log_between - log_scale).exp()).powi(2)).powf(power.recip());
        let knots = thinned(&values, longest_gap / rate);
        let gaps = std::iter::once(f64::INFINITY).chain(knots.windows(2).map(|pair| (pair[1] - pair[0]) * rate));
        let roots = gaps
            .map(|gap| Some(innovation(order, gap).llt(Side::Lower).ok()?.L().to_owned()))
            .collect::<Option<_>>()?;
        let log_scales = vec![log_scale; order * knots.len()];
        let log_between = (knots.len() < values.len()).then_some(log_between);
        (log_scales.len() <= most).then_some(Self { order, column, rate, knots, roots, log_scales, log_between })
    }

    /// Returns the scale of the features divided by that of the remainder.
    fn scale_over_remainder(&self) -> f64 {
        (self.log_scales[0] - self.log_remainder()).exp()
    }

    /// Returns the transition over a `length`, as a function that gives component `a` of the expected state at its end.
    fn transition(&self, length: f64) -> impl Fn(ColRef<'_, f64>, usize) -> f64 {
        // The decay has underflowed to zero well before 1000, and the cap keeps it from meeting an infinite power.
        let length = length.min(1e3);
        let decay = (-length).exp();
        move |state, a| decay * (a..self.order).rev().fold(0.0, |sum, b| state[b] + sum * (length / (b + 1 - a) as f64))
    }

    fn place(&self, x: f64) -> Place {
        let gap = self.knots.partition_point(|&knot| knot <= x);
        Place { gap, offset: (x - self.knots[gap.max(1) - 1]).abs() * self.rate }
    }

    /// Returns the features of the gap that a point lies in. They are zero at a knot, and outside the range of the
    /// knots.
    fn within(&self, x: f64) -> Col<f64> {
        let Place { gap, offset } = self.place(x);
        if gap == 0 || gap == self.knots.len() || offset == 0.0 {
            return Col::zeros(self.order);
        }
        let (added, moved) = (innovation(self.order, offset), self.transition((self.knots[gap] - x) * self.rate));
        let mut features = Col::from_fn(self.order, |a| moved(added.col(0), a));
        solve_lower(self.roots[gap].as_ref(), features.as_mat_mut());
        features
    }

    fn interior(&self, x: f64) -> Interior {
        let place = self.place(x);
        Interior { x, place, added: innovation(self.order, place.offset).col(0).to_owned(), within: self.within(x) }
    }

    /// Returns the Taylor coefficients of a monomial at `x`, in the scaled input. A `direction` of -1 reverses that
    /// input.
    fn taylor(&self, monomial: &Monomial, x: f64, direction: f64) -> Vec<f64> {
        monomial.iter().fold(vec![(-self.log_scales[0]).exp()], |lower, (_, centre)| {
            let at = |k: Option<usize>| k.and_then(|k| lower.get(k)).copied().unwrap_or(0.0);
            (0..=lower.len())
                .map(|k| (x - centre) * at(Some(k)) + direction / self.rate * at(k.checked_sub(1)))
                .collect()
        })
    }

    /// A polynomial p is the process driven by the input (D + 1)ʳ p in place of white noise. Returns the innovation
    /// that this input adds to the state, over the `length` before the origin of the `taylor` coefficients.
    fn increment(&self, taylor: Vec<f64>, length: f64) -> Col<f64> {
        let noise = (0..self.order).fold(taylor, |polynomial, _| differentiate(&polynomial, 1.0));
        Col::from_fn(self.order, |a| {
            let power = self.order - 1 - a;
            let terms = noise
                .iter()
                .enumerate()
                .map(|(k, term)| term * (-1_f64).powi(k as i32) * incomplete_gamma(power + k, length));
            terms.sum::<f64>() / factorial(power)
        })
    }

    /// Returns the weights that a monomial gives to the features of one gap. Gap 0 stands for the state at the first
    /// knot.
    fn gap_coordinates(&self, monomial: &Monomial, gap: usize) -> Col<f64> {
        let mut taylor = self.taylor(monomial, self.knots[gap], 1.0);
        let mut state = match gap {
            0 => Col::from_fn(self.order, |_| {
                let next = differentiate(&taylor, 1.0);
                std::mem::replace(&mut taylor, next)[0]
            }),
            _ => self.increment(taylor, (self.knots[gap] - self.knots[gap - 1]) * self.rate),
        };
        solve_lower(self.roots[gap].as_ref(), state.as_mat_mut());
        state
    }
}

impl Expansion for Markov {
    fn log_scales(&self) -> &[f64] {
        &self.log_scales
    }

    fn features(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        let (x, mut features) = (x.col(self.column), Mat::zeros(x.nrows(), self.log_scales.len()));
        let gaps: Vec<usize> = x.iter().map(|&x| self.place(x).gap).collect();
        for (index, (knot, root)) in self.knots.iter().zip(&self.roots).enumerate() {
            for (row, &gap) in gaps.iter().enumerate().filter(|&(_, &gap)| index < gap.max(1)) {
                let moved = self.transition((x[row] - knot).abs() * self.rate);
                for a in 0..self.order {
                    // The process is reversible, and the first state's features are even and odd in turn.
                    let sign = if gap == 0 && a == 1 { -1.0 } else { 1.0 };
                    features[(row, index * self.order + a)] = sign * moved(root.col(a), 0);
                }
            }
        }
        for (row, &gap) in gaps.iter().enumerate().filter(|&(_, gap)| (1..self.knots.len()).contains(gap)) {
            features.row_mut(row).subcols_mut(gap * self.order, self.order).copy_from(self.within(x[row]).transpose());
        }
        features
    }

    fn log_remainder(&self) -> f64 {
        self.log_between.unwrap_or(self.log_scales[0])
    }

    fn remainder(&self, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
        let [a, b] = [a, b].map(|x| x.col(self.column).iter().map(|&x| self.interior(x)).collect::<Vec<_>>());
        let unit = self.scale_over_remainder().powi(2);
        Mat::from_fn(a.len(), b.len(), |i, j| {
            let (first, second) = (&a[i], &b[j]);
            if first.place.gap != second.place.gap {
                return 0.0;
            }
            let nearer = if first.place.offset < second.place.offset { first } else { second };
            let shared = self.transition((first.x - second.x).abs() * self.rate)(nearer.added.as_ref(), 0);
            unit * (shared - first.within.transpose() * &second.within)
        })
    }

    fn subtract_neighbours(&self, x: MatRef<'_, f64>, features: &mut Mat<f64>) -> Vec<(usize, usize)> {
        let (x, mut rows) = (x.col(self.column), (0..x.nrows()).collect::<Vec<_>>());
        rows.sort_by(|&a, &b| x[b].total_cmp(&x[a]));
        // A pair is close if it is within a quarter of the mean spacing and a tenth of a scaled unit. Subtracting such
        // rows after rounding would cancel their leading digits.
        let close = (0.25 * (x[rows[0]] - x[rows[rows.len() - 1]]) / rows.len() as f64).min(0.1 / self.rate);
        let pairs: Vec<(usize, usize)> =
            rows.windows(2).map(|pair| (pair[0], pair[1])).filter(|&(a, b)| x[a] - x[b] < close).collect();
        // The first component of `state` stays zero. Its change over the step is found from `loss` instead, which is
        // free of cancellation.
        let mut state = Col::zeros(self.order);
        for &(row, neighbour) in &pairs {
            let step = (x[row] - x[neighbour]) * self.rate;
            let (loss, stepped) = ((-step).exp_m1(), self.transition(step));
            let gap = self.place(x[neighbour]).gap;
            for (j, feature) in (gap * self.order..features.ncols()).zip(self.within(x[neighbour]).iter()) {
                features[(row, j)] -= feature;
            }
            for index in 0..gap {
                let moved = self.transition((x[neighbour] - self.knots[index]) * self.rate);
                for (j, root) in (index * self.order..).zip(self.roots[index].col_iter()) {
                    (1..self.order).for_each(|a| state[a] = moved(root, a));
                    features[(row, j)] = moved(root, 0) * loss + stepped(state.as_ref(), 0);
                }
            }
        }
        pairs
    }

    fn log_neglected(&self) -> Option<f64> {
        self.log_between.is_none().then_some(f64::NEG_INFINITY)
    }

    fn coordinates(&self, monomial: &Monomial) -> Option<Vec<f64>> {
        let gaps = (0..self.knots.len())
            .flat_map(|gap| self.gap_coordinates(monomial, gap).iter().copied().collect::<Vec<_>>());
        monomial.iter().all(|factor| factor.0 == self.column).then(|| gaps.collect())
    }

    fn monomial_remainder(&self, monomial: &Monomial, x: MatRef<'_, f64>) -> Vec<f64> {
        let at = |&x: &f64| {
            let Place { gap, offset } = self.place(x);
            let added = self.increment(self.taylor(monomial, x, if gap == 0 { -1.0 } else { 1.0 }), offset)[0];
            let held = self.within(x).transpose() * self.gap_coordinates(monomial, gap.min(self.knots.len() - 1));
            self.scale_over_remainder() * (added - held)
        };
        x.col(self.column).iter().map(at).collect()
    }
}
