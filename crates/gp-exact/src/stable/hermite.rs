//! The squared exponential along one input, by its Hilbert-Schmidt (or Mercer) series in Newton's form.
//!
//! Let z be the distance from the centre of the data in lengthscales, take any ρ in [0, 1), and put u = √(1 - ρ²) z.
//! Mehler's formula gives k(z, z′) = Σ_j φ_j(z) φ_j(z′), where
//!
//! φ_j = (1 - ρ²)^¼ exp(-(1 - ρ) z²/2) p_j(u), and √(j + 1) p_{j+1} = u p_j - ρ √j p_{j-1}.
//!
//! The p_j are scaled Hermite polynomials. Their values at the data are as ill-conditioned as a Vandermonde matrix, but
//! the matrix V of their divided differences is not, and it follows the same recurrence. Newton's interpolation formula
//! gives φ(x) = Σ_i n_i(x) V_i. Here n_i is the exponential weight times the product of x - node over the first i
//! nodes, so it involves no cancellation.
//!
//! The factorisation Vᵀ = QR then gives the features ψ = Qᵀφ. Rotating by Q leaves the kernel unchanged, and makes ψ_i
//! exactly zero at the nodes before the i-th.

use std::cell::LazyCell;

use faer::{Col, ColRef, Mat};
use gp_base::linalg::{solve_lower, squared_norm};
use gp_base::simd::dot;

/// The limits on the nodes and on the terms of the series bound the size of V, at 48 MB, and the cost of factoring it.
const MAX_NODES: usize = 600;
const MAX_TERMS: usize = 10_000;
/// A series ends at a term this far below those before it, which is less than a rounding error.
const NEGLIGIBLE: f64 = 1e-17;
/// The terms decay as ρ^(j/2), or about exp(-(1 - ρ) j/2). To reach [`NEGLIGIBLE`], which is e⁻³⁹, (1 - ρ) j must reach
/// this before the terms run out.
const LEAST_DECAY: f64 = 80.0;
/// The largest (1 - ρ) z² at the data. The weight exp(-(1 - ρ) z²/2) is then e⁻⁶⁰⁰, or 1e-261, which is still above
/// [`SMALLEST_WEIGHT`].
const LARGEST_EXPONENT: f64 = 1200.0;
/// Below this weight, the terms of a series would underflow before they became negligible.
const SMALLEST_WEIGHT: f64 = 1e-280;

/// The features ψ of one input.
#[derive(Debug)]
pub(super) struct HermiteAxis {
    centre: f64,
    lengthscale: f64,
    rho: f64,
    /// The distinct inputs of the data, in increasing order.
    values: Vec<f64>,
    /// The interpolation nodes. They are distinct inputs in Leja's order: each is where the Newton polynomial of those
    /// before it is largest.
    nodes: Vec<f64>,
    /// The factors in n_{i+1} = n_i (x - nodes_i) steps_i, which keep the largest value of each Newton polynomial at
    /// the data equal to 1.
    steps: Vec<f64>,
    /// The logarithm of the scale of each feature, and lastly that of the remainder.
    pub log_scales: Vec<f64>,
    /// Whether every distinct input is a node.
    pub is_complete: bool,
    /// The last row of V, from which the divided differences at a new point continue.
    last_differences: Vec<f64>,
    /// Q.
    orthogonal: Mat<f64>,
    /// Rᵀ with the scales divided out. The features at the data are the Newton polynomials times this matrix.
    mixing: Mat<f64>,
    /// The norm of each row of V.
    norms: Vec<f64>,
}

/// A point or a monomial, expressed in the features of one axis.
pub(super) struct Site {
    pub features: Vec<f64>,
    /// The part of φ that is orthogonal to the features. For a monomial, it holds all the coordinates.
    remainder: Vec<f64>,
    /// Whether this is a point so far from the data that its series would be too long. The features then explain little
    /// of the kernel, so the remainder can safely be found by subtraction.
    is_far: bool,
    kind: Kind,
}

enum Kind {
    Point(f64),
    /// The centre of each linear factor. Its features are coordinates, with no scales divided out.
    Monomial(Vec<f64>),
}

impl HermiteAxis {
    /// Expands the kernel on the increasing, distinct `values`, and adds nodes until the features fall below
    /// exp(`log_cut`). Returns `None` if the data span too many lengthscales.
    pub fn new(mut values: Vec<f64>, lengthscale: f64, log_cut: f64) -> Option<Self> {
        let (lowest, highest) = (*values.first()?, *values.last()?);
        let radius = 0.5 * (highest - lowest) / lengthscale;
        // ρ is free, and is chosen so that the zeros of the last polynomial just span the data. That needs a rough
        // guess at the number of nodes, which grows with the width of the data and with the depth of the cut.
        let expected = (30.0 + radius * (-log_cut).max(0.0).sqrt()).min(values.len().min(MAX_NODES) as f64);
        let squared_rate = 4.0 * expected / (radius * radius);
        let mut axis = Self {
            centre: lowest.midpoint(highest),
            lengthscale,
            rho: 2.0 / (squared_rate.hypot(2.0) + squared_rate),
            values: values.clone(),
            nodes: Vec::new(),
            steps: Vec::new(),
            log_scales: Vec::new(),
            is_complete: false,
            last_differences: Vec::new(),
            orthogonal: Mat::new(),
            mixing: Mat::new(),
            norms: Vec::new(),
        };
        if (1.0 - axis.rho) * (MAX_TERMS as f64) < LEAST_DECAY || (1.0 - axis.rho) * radius * radius > LARGEST_EXPONENT
        {
            return None;
        }
        axis.choose_nodes(&mut values, 0.5 * (highest - lowest), log_cut);
        let differences = axis.divided_differences()?;
        let (qr, scales) = (differences.qr(), &axis.log_scales);
        let count = axis.nodes.len();
        axis.mixing =
            Mat::from_fn(
                count,
                count,
                |i, k| if i < k { 0.0 } else { qr.thin_R()[(k, i)] * (scales[i] - scales[k]).exp() },
            );
        axis.orthogonal = qr.compute_thin_Q();
        axis.last_differences = differences.col_as_slice(count - 1).to_vec();
        axis.norms = differences.col_iter().map(|column| column.norm_l2()).collect();
        Some(axis)
    }

    /// du/dx.
    fn rate(&self) -> f64 {
        (1.0 - self.rho * self.rho).sqrt() / self.lengthscale
    }

    /// Returns the logarithm of the factor that multiplies every p_j in φ_j.
    fn log_weight(&self, x: f64) -> f64 {
        0.25 * (-self.rho * self.rho).ln_1p() - 0.5 * (1.0 - self.rho) * ((x - self.centre) / self.lengthscale).powi(2)
    }

    /// Moves `candidates` to the nodes in Leja's order, and records the scale of each Newton polynomial.
    fn choose_nodes(&mut self, candidates: &mut Vec<f64>, half_range: f64, log_cut: f64) {
        let first = candidates.iter().map(|&x| self.log_weight(x)).fold(f64::NEG_INFINITY, f64::max);
        let mut newton: Vec<f64> = candidates.iter().map(|&x| (self.log_weight(x) - first).exp()).collect();
        self.log_scales.push(first);
        while let Some(best) = (0..newton.len()).max_by(|&a, &b| newton[a].abs().total_cmp(&newton[b].abs())) {
            let (node, count) = (candidates.swap_remove(best), self.nodes.len());
            newton.swap_remove(best);
            newton.iter_mut().zip(&*candidates).for_each(|(value, x)| *value *= x - node);
            let largest = newton.iter().fold(0.0, |largest, value| value.abs().max(largest));
            let size = [largest, half_range].into_iter().find(|&size| size > 0.0).unwrap_or(self.lengthscale);
            newton.iter_mut().for_each(|value| *value /= size);
            self.nodes.push(node);
            self.steps.push(size.recip());
            self.log_scales.push(self.log_scales[count] + (size * self.rate()).ln() - 0.5 * ((count + 1) as f64).ln());
            if self.log_scales[count + 1] < log_cut || count + 1 == MAX_NODES {
                break;
            }
        }
        self.is_complete = candidates.is_empty();
    }

    /// Advances the recurrence from term `j` to the next, for a divided difference of this `order` whose last node is
    /// `x`. `lower` is term `j` of the divided difference without that node. Each order is scaled so that its first
    /// non-zero term is 1.
    fn next_term(&self, j: usize, x: f64, order: usize, [before, current]: [f64; 2], lower: f64) -> f64 {
        let (u, j) = (self.rate() * (x - self.centre), j as f64);
        (u * current + (order as f64).sqrt() * lower - self.rho * j.sqrt() * before) / (j + 1.0).sqrt()
    }

    /// Returns Vᵀ, with a row for each term until they are negligible, or `None` if that takes too many.
    fn divided_differences(&self) -> Option<Mat<f64>> {
        let count = self.nodes.len();
        let mut terms = vec![vec![0.0; count], (0..count).map(|i| f64::from(i == 0)).collect()];
        let mut largest = vec![1.0_f64; count];
        for j in 0..MAX_TERMS {
            let (before, current) = (&terms[j], &terms[j + 1]);
            let lower = |i: usize| i.checked_sub(1).map_or(0.0, |i| current[i]);
            let next: Vec<f64> =
                (0..count).map(|i| self.next_term(j, self.nodes[i], i, [before[i], current[i]], lower(i))).collect();
            largest.iter_mut().zip(&next).for_each(|(largest, term)| *largest = largest.max(term.abs()));
            if j > count && (0..count).all(|i| next[i].abs() + current[i].abs() < NEGLIGIBLE * largest[i]) {
                return Some(Mat::from_fn(j + 1, count, |j, i| terms[j + 1][i]));
            }
            terms.push(next);
        }
        None
    }

    /// Returns each n_i at `x`. The last is the product over all the nodes.
    fn newton(&self, x: f64) -> Vec<f64> {
        let mut values = vec![(self.log_weight(x) - self.log_scales[0]).exp()];
        for (i, (node, step)) in self.nodes.iter().zip(&self.steps).enumerate() {
            values.push(values[i] * (x - node) * step);
        }
        values
    }

    /// Returns the features at any inputs, with a row for each.
    pub fn features(&self, x: ColRef<'_, f64>) -> Mat<f64> {
        let mut features = self.at_data(x);
        for (row, &x) in
            x.iter().enumerate().filter(|(_, x)| self.values.binary_search_by(|value| value.total_cmp(x)).is_err())
        {
            features.row_mut(row).copy_from(ColRef::from_slice(&self.point(x).features).transpose());
        }
        features
    }

    /// Returns the features at inputs of the data, where the Newton polynomial of all the nodes is zero or negligible.
    pub fn at_data(&self, x: ColRef<'_, f64>) -> Mat<f64> {
        let newton: Vec<Vec<f64>> = x.iter().map(|&x| self.newton(x)).collect();
        Mat::from_fn(x.nrows(), self.nodes.len(), |row, i| newton[row][i]) * &self.mixing
    }

    /// Returns the factor by which a feature amplifies rounding errors, given its largest value at the data.
    pub fn amplification(&self, feature: usize, size: f64) -> f64 {
        let terms =
            (feature..self.nodes.len()).map(|i| self.norms[i] * (self.log_scales[i] - self.log_scales[feature]).exp());
        terms.fold(0.0, f64::max) / size
    }

    /// Returns the column of the inverse of the features that belongs to the node `x`. It comes from the weights that
    /// divided differences give to that node, which are plain products.
    pub fn inverse_column(&self, x: f64) -> Option<Col<f64>> {
        let node = self.nodes.iter().position(|&node| node == x)?;
        let mut column = Col::zeros(self.nodes.len());
        column[node] = self.newton(x)[node].recip();
        (node + 1..self.nodes.len())
            .for_each(|k| column[k] = column[k - 1] / ((x - self.nodes[k]) * self.steps[k - 1]));
        solve_lower(self.mixing.as_ref(), column.as_mat_mut());
        Some(column)
    }

    /// A point outside the data needs a longer series than the nodes did. One that needs more terms than this is
    /// treated as far away.
    fn most_terms(&self) -> usize {
        4 * self.last_differences.len() + 100
    }

    /// Returns the terms of the divided difference of this `order` whose last node is `x`, given the terms of the one
    /// without that node. Also returns whether they became negligible.
    fn series(&self, x: f64, order: usize, first: f64, lower: impl Fn(usize) -> f64) -> (Vec<f64>, bool) {
        let (mut terms, mut squares) = (vec![0.0; order + 1], first * first);
        terms[order] = first;
        for j in order..self.most_terms() - 1 {
            let next = self.next_term(j, x, order, [terms[j.saturating_sub(1)], terms[j]], lower(j));
            terms.push(next);
            squares += next * next;
            if j >= self.last_differences.len() && next.abs() + terms[j].abs() <= NEGLIGIBLE * squares.sqrt() {
                return (terms, true);
            }
        }
        (terms, false)
    }

    /// Removes from `terms` their projection on the columns of Q, and returns the coordinates of that projection.
    fn project_out(&self, terms: &mut [f64]) -> Col<f64> {
        let along = self.orthogonal.transpose() * ColRef::from_slice(&terms[..self.orthogonal.nrows()]);
        terms.iter_mut().zip((&self.orthogonal * &along).iter()).for_each(|(term, part)| *term -= part);
        along
    }

    /// Expresses any point in the features, by treating it as one more node.
    pub fn point(&self, x: f64) -> Site {
        let (newton, count) = (self.newton(x), self.nodes.len());
        let lower = |j: usize| self.last_differences.get(j).map_or(0.0, |difference| difference * newton[count]);
        let (mut remainder, mut has_ended) = self.series(x, count, newton[count], lower);
        let mut largest = squared_norm(&remainder).sqrt() * self.log_scales[count].exp();
        let (along, mut features) =
            (self.project_out(&mut remainder), self.mixing.transpose() * ColRef::from_slice(&newton[..count]));

        // Away from the nodes the terms of Newton's form can exceed φ, whose norm is 1. Then φ itself is more accurate.
        let plain = LazyCell::new(|| {
            let (mut terms, has_ended) = self.series(x, 0, self.log_weight(x).exp(), |_| 0.0);
            (self.project_out(&mut terms), terms, has_ended)
        });
        let is_swamped = |largest: f64| largest > 1.0 || largest.is_nan();
        if is_swamped(largest) {
            (remainder, has_ended) =
                (plain.1.iter().map(|term| term * (-self.log_scales[count]).exp()).collect(), plain.2);
        }
        for k in (0..count).rev() {
            largest += newton[k].abs() * self.norms[k] * self.log_scales[k].exp();
            features[k] = if is_swamped(largest) {
                plain.0[k] * (-self.log_scales[k]).exp()
            } else {
                features[k] + along[k] * (self.log_scales[count] - self.log_scales[k]).exp()
            };
        }
        Site {
            features: features.iter().copied().collect(),
            remainder,
            is_far: !has_ended || newton[0] < SMALLEST_WEIGHT,
            kind: Kind::Point(x),
        }
    }

    /// Expresses in the features the product of x - centre over the `centres`.
    pub fn monomial(&self, centres: Vec<f64>) -> Site {
        let mut remainder = vec![0.0; self.most_terms() + centres.len()];
        remainder[0] = (1.0 + self.rho).sqrt() / (1.0 - self.rho * self.rho).powf(0.25);
        (2..remainder.len()).for_each(|j| remainder[j] = remainder[j - 2] * ((j - 1) as f64 / j as f64).sqrt());
        for centre in &centres {
            let times_u = |j: usize| {
                (j as f64).sqrt() * remainder[j.saturating_sub(1)]
                    + self.rho * ((j + 1) as f64).sqrt() * remainder[j + 1]
            };
            remainder = (0..remainder.len() - 1)
                .map(|j| times_u(j) / self.rate() + (self.centre - centre) * remainder[j])
                .collect();
        }
        let features = self.orthogonal.transpose() * ColRef::from_slice(&remainder[..self.orthogonal.nrows()]);
        Site { features: features.iter().copied().collect(), remainder, is_far: false, kind: Kind::Monomial(centres) }
    }

    /// Returns the tail sums of the inner product of a `point` and another site: entry i leaves out the first i
    /// features. It is divided by the scale of feature i, which is squared unless the other site is a monomial.
    pub fn tails(&self, point: &Site, other: &Site) -> Vec<f64> {
        let (count, power) = (self.nodes.len(), other.power());
        let whole = match (&point.kind, &other.kind) {
            (Kind::Point(x), Kind::Point(y)) if other.is_far => {
                Some((-0.5 * ((x - y) / self.lengthscale).powi(2)).exp())
            }
            (Kind::Point(x), Kind::Monomial(centres)) => Some(centres.iter().map(|centre| x - centre).product()),
            _ => None,
        };
        let product = |k: usize| point.features[k] * other.features[k];
        let mut tails = vec![0.0; count + 1];
        tails[count] = match whole.filter(|_| point.is_far) {
            Some(whole) => {
                let explained: f64 = (0..count).map(|k| product(k) * (power * self.log_scales[k]).exp()).sum();
                (whole - explained) * (-power * self.log_scales[count]).exp()
            }
            None if std::ptr::eq(point, other) => squared_norm(&point.remainder),
            None => {
                let shared = point.remainder.len().min(other.remainder.len());
                dot(&point.remainder[..shared], &other.remainder[..shared])
            }
        };
        for k in (0..count).rev() {
            tails[k] = product(k) + tails[k + 1] * (power * (self.log_scales[k + 1] - self.log_scales[k])).exp();
        }
        tails
    }
}

impl Site {
    /// Returns the power of the scales that is divided out of its inner product with a point.
    pub fn power(&self) -> f64 {
        if matches!(self.kind, Kind::Point(_)) { 2.0 } else { 1.0 }
    }
}
