//! The entries that a correlated block's prior has in the sparse matrix, and the gradient by them.
//!
//! Each copy of each unit has a run of entries: the lower triangle of -D among its multipliers, then the ones that join
//! them to its states, and then -T, which joins them to the states of the unit before.

use faer::Mat;

use super::unit_roots::{semidefinite_cholesky, solve_and_transpose};
use crate::prior::Correlated;
use crate::sparsity::Units;

/// A covariance matrix's sites are eliminated on the likelihood's curvature, which can vanish, as it does for a certain
/// binary outcome. So it is kept from falling below this share of the prior precision. That moves a result by about
/// 1e-8, which is also what rounding then does.
const LEAST_CURVATURE: f64 = 1e-8;

/// Runs some code with a unit's size and its copies, which are constants for a plain Matérn chain. Its loops then unroll.
macro_rules! unrolled {
    ($shape:expr, $names:pat => $code:expr) => {
        match $shape {
            (1, 1) => {
                let $names = (1, 1);
                $code
            }
            (2, 1) => {
                let $names = (2, 1);
                $code
            }
            (3, 1) => {
                let $names = (3, 1);
                $code
            }
            $names => $code,
        }
    };
}

/// Room for one unit's matrices.
#[derive(Default)]
pub(super) struct UnitScratch {
    transition: Vec<f64>,
    covariance: Option<Mat<f64>>,
    root: Vec<f64>,
    by_root: Vec<f64>,
    vector: Vec<f64>,
}

/// One unit of a block. Entry a of copy c is the weight `first + a * copies + c`.
#[derive(Clone, Copy)]
struct Unit {
    index: usize,
    first: usize,
    size: usize,
    copies: usize,
    is_linked: bool,
}

impl Unit {
    fn triangle(self) -> usize {
        self.size * (self.size + 1) / 2
    }

    fn run_length(self) -> usize {
        self.triangle() + self.size + if self.is_linked { self.size * self.size } else { 0 }
    }

    fn weight(self, entry: usize, copy: usize) -> usize {
        self.first + entry * self.copies + copy
    }

    /// The row and the column of each entry in the lower triangle.
    fn lower(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size).flat_map(move |j| (j..self.size).map(move |i| (i, j)))
    }
}

impl UnitScratch {
    fn matrices(&mut self, size: usize) -> (&mut [f64], &mut Mat<f64>) {
        let covariance = self.covariance.get_or_insert_with(Mat::new);
        if covariance.nrows() < size {
            *covariance = Mat::zeros(size, size);
        }
        (&mut self.transition, covariance)
    }

    /// Finds the root R of one unit's D, from a `run` of its entries.
    fn find_root(&mut self, unit: Unit, run: &[f64]) {
        self.root.clear();
        self.root.resize(unit.size * unit.size, 0.0);
        unit.lower().zip(run).for_each(|((i, j), entry)| self.root[j * unit.size + i] = -entry);
        semidefinite_cholesky(&mut self.root, unit.size);
    }
}

/// A right-hand side that held Rε at each multiplier: the standard normal ε, and the gradient by that right-hand side.
/// Both have an entry for each weight.
#[derive(Clone, Copy)]
pub(super) struct Perturbation<'a> {
    pub noise: &'a [f64],
    pub by_innovation: &'a [f64],
}

impl Correlated {
    fn unit(&self, index: usize) -> Unit {
        let (weights, copies) = (self.units.weights(index), self.units.copies());
        let (first, is_linked) = (self.first_weight + weights.start, self.units.is_linked(index));
        Unit { index, first, size: weights.len() / copies, copies, is_linked }
    }

    /// Appends its `entries`, given each weight's node and that of its multiplier.
    pub(super) fn append_pattern(&self, state: &[u32], multiplier: &[u32], entries: &mut Vec<[u32; 2]>) {
        for unit in (0..self.units.count()).map(|index| self.unit(index)) {
            for copy in 0..unit.copies {
                let weight = |entry: usize| unit.weight(entry, copy);
                entries.extend(unit.lower().map(|(i, j)| [multiplier[weight(i)], multiplier[weight(j)]]));
                entries.extend((0..unit.size).map(|i| [multiplier[weight(i)], state[weight(i)]]));
                for j in (0..unit.size).filter(|_| unit.is_linked) {
                    let earlier = state[weight(j) - unit.size * unit.copies];
                    entries.extend((0..unit.size).map(|i| [multiplier[weight(i)], earlier]));
                }
            }
        }
    }

    /// Appends the `values` of its entries.
    pub(super) fn append_values(&mut self, scratch: &mut UnitScratch, values: &mut Vec<f64>) {
        for index in 0..self.units.count() {
            let (unit, start) = (self.unit(index), values.len());
            scratch.transition.resize(if unit.is_linked { unit.size * unit.size } else { 0 }, 0.0);
            let (transition, covariance) = scratch.matrices(unit.size);
            self.transitions.write(index, transition, covariance);
            (0..unit.size).for_each(|j| values.extend(covariance.col_as_slice(j)[j..unit.size].iter().map(|d| -d)));
            values.extend(std::iter::repeat_n(1.0, unit.size).chain(transition.iter().map(|t| -t)));
            (1..unit.copies).for_each(|_| values.extend_from_within(start..start + unit.run_length()));
        }
    }

    /// Calls `visit` with each unit and with its place among the entries, from `next` on.
    fn for_each_unit(&self, next: &mut usize, mut visit: impl FnMut(Unit, usize)) {
        for unit in (0..self.units.count()).map(|index| self.unit(index)) {
            visit(unit, std::mem::replace(next, *next + unit.copies * unit.run_length()));
        }
    }

    /// If these are covariance matrices: writes each weight's prior variance at its multiplier, and the least curvature
    /// that it may have at its state. Its `values` start at `next`.
    ///
    /// Just after a cut in a chain, a multiplier's pivot is the innovation's variance alone. What is later subtracted is
    /// as large as its reciprocal, so it too is set beside the prior variance, which is 1.
    pub(super) fn write_pivot_sizes(
        &self,
        (values, next): (&[f64], &mut usize),
        [state, multiplier]: [&[u32]; 2],
        sizes: &mut [f64],
    ) {
        let are_matrices = matches!(*self.units, Units::Matrices { .. });
        self.for_each_unit(next, |unit, start| {
            if unit.is_linked && state[unit.first - 1] > multiplier[unit.first] {
                sizes[multiplier[unit.first] as usize] = 1.0;
            }
            let diagonal = (0..unit.size)
                .filter(|_| are_matrices)
                .map(|j| (unit.first + j, -values[start + j * unit.size - j * j.saturating_sub(1) / 2]));
            let largest = diagonal.clone().map(|(_, variance)| variance).fold(1e-100, f64::max);
            for (weight, variance) in diagonal {
                (sizes[multiplier[weight] as usize], sizes[state[weight] as usize]) =
                    (variance, LEAST_CURVATURE / largest);
            }
        });
    }

    /// x ← B⁻¹DB⁻ᵀx, which is the prior covariance of unscaled weights. Its `values` start at `next`.
    pub(super) fn multiply_by_covariance(&self, (values, next): (&[f64], &mut usize), x: &mut [f64]) {
        let mut units = Vec::with_capacity(self.units.count());
        self.for_each_unit(next, |unit, start| units.push((unit, &values[start..start + unit.run_length()])));
        // The entries of -T, each with the weight that it leads to in the first copy and the one that it leads from.
        let links = |&(unit, run): &(Unit, &[f64]), visit: &mut dyn FnMut(f64, usize, usize)| {
            for (k, &minus_t) in run[unit.triangle() + unit.size..].iter().enumerate() {
                let (to, from) =
                    (unit.weight(k % unit.size, 0), unit.weight(k / unit.size, 0) - unit.size * unit.copies);
                (0..unit.copies).for_each(|copy| visit(minus_t, to + copy, from + copy));
            }
        };
        units.iter().rev().for_each(|unit| links(unit, &mut |minus_t, to, from| x[from] -= minus_t * x[to]));
        let mut multipliers = Vec::new();
        for pair @ (unit, run) in &units {
            let weights = &mut x[unit.first..][..unit.size * unit.copies];
            weights.clone_into(&mut multipliers);
            weights.fill(0.0);
            for ((i, j), minus_d) in unit.lower().zip(*run) {
                for [i, j] in (0..unit.copies).map(|copy| [i, j].map(|entry| entry * unit.copies + copy)) {
                    weights[i] -= minus_d * multipliers[j];
                    weights[j] -= if i == j { 0.0 } else { minus_d * multipliers[i] };
                }
            }
            links(pair, &mut |minus_t, to, from| x[to] -= minus_t * x[from]);
        }
    }

    /// Appends the `roots` R of its units' D, each by columns. Its `values` start at `next`.
    pub(super) fn append_roots(
        &self,
        (values, next): (&[f64], &mut usize),
        scratch: &mut UnitScratch,
        roots: &mut Vec<f64>,
    ) {
        let mut earlier: &[f64] = &[];
        self.for_each_unit(next, |unit, start| {
            // The units of a regular series are all alike.
            let run = &values[start..start + unit.triangle()];
            if std::mem::replace(&mut earlier, run) != run {
                scratch.find_root(unit, run);
            }
            roots.extend(&scratch.root);
        });
    }

    /// x ← Rx or Rᵀx in each unit, for an `x` with an entry for each weight. It takes its own `roots` off the front.
    pub(super) fn multiply_by_roots(&self, roots: &mut &[f64], is_transposed: bool, x: &mut [f64]) {
        for unit in (0..self.units.count()).map(|index| self.unit(index)) {
            let root = roots.split_off(..unit.size * unit.size).unwrap_or_default();
            let x = &mut x[unit.first..][..unit.size * unit.copies];
            unrolled!((unit.size, unit.copies), (size, copies) => for copy in 0..copies {
                // Each entry is overwritten only once the others no longer need it.
                for step in 0..size {
                    let (i, mut sum) = (if is_transposed { step } else { size - 1 - step }, 0.0);
                    for k in if is_transposed { i..size } else { 0..i + 1 } {
                        sum += root[i.min(k) * size + i.max(k)] * x[k * copies + copy];
                    }
                    x[i * copies + copy] = sum;
                }
            });
        }
    }

    /// Adds to the gradients by the parameters and by the scales, for an objective that changes by -tr(G δK)/2.
    /// `adjoint` holds G at the entries, which start at `next`.
    pub(super) fn pull_back(
        &mut self,
        (values, adjoint, next): (&[f64], &[f64], &mut usize),
        perturbation: Option<Perturbation<'_>>,
        scratch: &mut UnitScratch,
        (by_log_scale, gradient): (&mut [f64], &mut [f64]),
    ) {
        for index in 0..self.units.count() {
            let unit = self.unit(index);
            let start = std::mem::replace(next, *next + unit.copies * unit.run_length());
            scratch.transition.clear();
            scratch.transition.resize(if unit.is_linked { unit.size * unit.size } else { 0 }, 0.0);
            let (by_transition, by_covariance) = scratch.matrices(unit.size);
            (0..unit.size).for_each(|j| by_covariance.col_as_slice_mut(j)[j..unit.size].fill(0.0));
            for (copy, run) in adjoint[start..*next].chunks(unit.run_length()).enumerate() {
                // Multiplying a copy by s is the same as multiplying its D by s².
                let mut by_scale = 0.0;
                for (((i, j), g), minus_d) in unit.lower().zip(run).zip(&values[start..]) {
                    by_covariance[(i, j)] += 0.5 * g;
                    by_scale -= g * minus_d * if i == j { 1.0 } else { 2.0 };
                }
                by_log_scale[self.first_weight + copy] += by_scale;
                by_transition.iter_mut().zip(&run[unit.triangle() + unit.size..]).for_each(|(sum, g)| *sum += g);
            }
            if let Some(perturbation) = perturbation {
                scratch.find_root(unit, &values[start..]);
                scratch.add_root_gradient(unit, perturbation, &mut by_log_scale[self.first_weight..]);
            }
            let (by_transition, by_covariance) = scratch.matrices(unit.size);
            self.transitions.pull_back(unit.index, by_transition, by_covariance, gradient);
        }
    }
}

impl UnitScratch {
    /// Writes Rx or Rᵀx for one copy's part of `x` to the scratch vector.
    fn multiply_by_root(&mut self, unit: Unit, copy: usize, is_transposed: bool, x: &[f64]) {
        self.vector.clear();
        self.vector.resize(unit.size, 0.0);
        for (i, j) in unit.lower() {
            let (to, from) = if is_transposed { (j, i) } else { (i, j) };
            self.vector[to] += self.root[j * unit.size + i] * x[unit.weight(from, copy)];
        }
    }

    /// Adds the gradient of aᵀRε by D and by each copy's log scale. With t = Rᵀa, the first is R⁻ᵀSR⁻¹/2 for the
    /// symmetric S whose lower triangle is that of tεᵀ, which is the reverse-mode rule for a Cholesky factor.
    fn add_root_gradient(&mut self, unit: Unit, perturbation: Perturbation<'_>, by_log_scale: &mut [f64]) {
        let size = unit.size;
        self.by_root.clear();
        self.by_root.resize(size * size, 0.0);
        for (copy, by_log_scale) in by_log_scale[..unit.copies].iter_mut().enumerate() {
            self.multiply_by_root(unit, copy, true, perturbation.by_innovation);
            for (i, j) in unit.lower() {
                let product = self.vector[i] * perturbation.noise[unit.weight(j, copy)];
                self.by_root[j * size + i] += product;
                if i == j { *by_log_scale += product } else { self.by_root[i * size + j] += product }
            }
        }
        (0..2).for_each(|_| solve_and_transpose(&self.root, &mut self.by_root, size));
        let by_covariance = self.covariance.get_or_insert_with(Mat::new);
        unit.lower().for_each(|(i, j)| by_covariance[(i, j)] += 0.5 * self.by_root[j * size + i]);
    }
}
