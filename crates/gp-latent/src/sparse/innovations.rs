//! A correlated block as a function of standard normal innovations: x_k = T_k x_{k-1} + R_k ε_k, where R_k R_kᵀ = D_k.

use std::array::from_fn;
use std::collections::HashMap;
use std::ops::Range;

use gp_base::linalg::Factorisation;
use gp_base::simd::{dot, vectorized};

use super::row_columns::add_scaled;
use super::unit_roots::{pull_back_root, write_root};
use crate::prior::Correlated;
use crate::sparsity::Units;

/// Units that share their matrices. A regular series has only a few such classes, however long it is.
struct Class {
    /// One of its units.
    unit: usize,
    size: usize,
    is_linked: bool,
    /// Where its R is stored by columns. Its T comes next.
    offset: usize,
}

impl Class {
    /// The entries of R and then those of T: where each is stored, its row and its column, and whether it is T's.
    fn entries(&self) -> impl Iterator<Item = (usize, usize, usize, bool)> {
        let (size, offset) = (self.size, self.offset);
        (0..size * (1 + usize::from(self.is_linked))).flat_map(move |column| {
            let (j, is_carried) = (column % size, column >= size);
            (if is_carried { 0 } else { j }..size).map(move |i| (offset + column * size + i, i, j, is_carried))
        })
    }
}

pub(super) struct Innovations {
    classes: Vec<Class>,
    /// The class and the length of each run of neighbouring units that share one.
    runs: Vec<(usize, usize)>,
    /// The size of every unit, if they are the states of a chain.
    order: Option<usize>,
    copies: usize,
    matrices: Vec<f64>,
    /// The gradient by each of those entries.
    by_matrices: Vec<f64>,
    covariance: Factorisation,
    by_state: Vec<f64>,
}

impl Innovations {
    pub fn new(block: &Correlated) -> Self {
        let (mut classes, mut found, mut length, copies) = (Vec::new(), HashMap::new(), 0, block.units.copies());
        let class_of = |unit: usize| {
            *found.entry(block.transitions.key(unit)).or_insert_with(|| {
                let (size, is_linked) = (block.units.weights(unit).len() / copies, block.units.is_linked(unit));
                classes.push(Class { unit, size, is_linked, offset: length });
                length += size * size * (1 + usize::from(is_linked));
                classes.len() - 1
            })
        };
        let class_of_unit: Vec<usize> = (0..block.units.count()).map(class_of).collect();
        let runs = class_of_unit.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect();
        let order = if let Units::Chain(chain) = &*block.units { Some(chain.order) } else { None };
        let largest = classes.iter().map(|class| class.size).max().unwrap_or(0);
        let [matrices, by_matrices] = [(); 2].map(|()| vec![0.0; length]);
        let covariance = Factorisation::new(largest);
        Self { classes, runs, order, copies, matrices, by_matrices, covariance, by_state: Vec::new() }
    }

    /// The multiplications that finding the roots takes.
    pub fn root_operations(&self) -> f64 {
        self.classes.iter().map(|class| (class.size as f64).powi(3)).sum()
    }

    /// Finds the matrices at the `block`'s current parameters.
    pub fn update(&mut self, block: &mut Correlated) {
        for &Class { unit, size, is_linked, offset } in &self.classes {
            let (root, transition) = self.matrices[offset..].split_at_mut(size * size);
            block.transitions.write(
                unit,
                &mut transition[..usize::from(is_linked) * size * size],
                &mut self.covariance.matrix,
            );
            write_root(&mut self.covariance, root, size);
        }
    }

    /// Whether each unit is its own root times its own noise, as a kernel matrix's values are.
    pub fn is_plain(&self) -> bool {
        self.order.is_none() && self.copies == 1
    }

    /// For a plain block: writes the curvature along each innovation, from the `curvatures` along the states.
    pub fn write_curvatures(&self, curvatures: &[f64], out: &mut [f64]) {
        for (class, weights) in units(&self.classes, &self.runs) {
            for (j, at) in weights.clone().enumerate() {
                let column = self.matrices[class.offset + j * (class.size + 1)..].iter();
                out[at] = column.zip(&curvatures[at..weights.end]).map(|(entry, own)| own * entry * entry).sum();
            }
        }
    }

    /// Carries a gradient `by_out` back through that, between [`Self::backward`] and [`Self::pull_back`].
    pub fn back_through_curvatures(&mut self, curvatures: &[f64], by_out: &[f64]) {
        for (class, weights) in units(&self.classes, &self.runs) {
            for (j, at) in weights.clone().enumerate() {
                let start = class.offset + j * (class.size + 1);
                let entries = self.matrices[start..].iter().zip(&curvatures[at..weights.end]);
                let totals = self.by_matrices[start..].iter_mut();
                totals.zip(entries).for_each(|(total, (entry, own))| *total += 2.0 * by_out[at] * own * entry);
            }
        }
    }

    /// Writes the block's states `x` for this `noise`.
    pub fn forward(&self, noise: &[f64], x: &mut [f64]) {
        match self.order {
            Some(1) => vectorized(
                #[inline(always)]
                || self.along_chain::<1>(noise, x),
            ),
            Some(2) => vectorized(
                #[inline(always)]
                || self.along_chain::<2>(noise, x),
            ),
            Some(3) => vectorized(
                #[inline(always)]
                || self.along_chain::<3>(noise, x),
            ),
            None if self.is_plain() => {
                for (class, weights) in units(&self.classes, &self.runs) {
                    let (root, x) = (&self.matrices[class.offset..], &mut x[weights.clone()]);
                    x.fill(0.0);
                    for ((j, column), noise) in root.chunks(class.size).enumerate().zip(&noise[weights]) {
                        x[j..].iter_mut().zip(&column[j..]).for_each(|(x, entry)| *x += entry * noise);
                    }
                }
            }
            _ => self.through_any_units(noise, x),
        }
    }

    /// The same for units of any size, which may have both copies and transitions.
    fn through_any_units(&self, noise: &[f64], x: &mut [f64]) {
        let copies = self.copies;
        x.fill(0.0);
        for (class, entries) in units(&self.classes, &self.runs) {
            let (earlier, own) = x.split_at_mut(entries.start * copies);
            for (place, i, j, is_carried) in class.entries() {
                let from = match is_carried {
                    true => &earlier[(entries.start - class.size + j) * copies..],
                    false => &noise[(entries.start + j) * copies..],
                };
                add_scaled(&mut own[i * copies..], self.matrices[place], &from[..copies]);
            }
        }
    }

    fn back_through_any_units(&mut self, (noise, x): (&[f64], &[f64]), by_x: &[f64], by_noise: &mut [f64]) {
        let (copies, mut end) = (self.copies, x.len());
        // Until its own unit is reached, `by_noise` holds the gradient by the states.
        by_noise.copy_from_slice(by_x);
        for &(class, _) in self.runs.iter().rev().flat_map(|run| std::iter::repeat_n(run, run.1)) {
            let class = &self.classes[class];
            let start = end - class.size * copies;
            by_noise[start..end].clone_into(&mut self.by_state);
            by_noise[start..end].fill(0.0);
            for (place, i, j, is_carried) in class.entries() {
                let (source, first) = if is_carried { (x, start - class.size * copies) } else { (noise, start) };
                let (by_state, from) = (&self.by_state[i * copies..][..copies], first + j * copies);
                self.by_matrices[place] += dot(by_state, &source[from..][..copies]);
                add_scaled(&mut by_noise[from..], self.matrices[place], by_state);
            }
            end = start;
        }
    }

    /// A class's R and T, by columns. T is zero at the start of a chain.
    #[inline(always)]
    fn matrices_of<const N: usize>(&self, class: &Class) -> [[[f64; N]; N]; 2] {
        let entry = |j: usize, i: usize| self.matrices[class.offset + j * N + i];
        let root = from_fn(|j| from_fn(|i| if i >= j { entry(j, i) } else { 0.0 }));
        [root, from_fn(|j| from_fn(|i| if class.is_linked { entry(N + j, i) } else { 0.0 }))]
    }

    /// The state and a run's matrices stay in registers, so a unit takes only as long as it must wait for the last.
    #[inline(always)]
    fn along_chain<const N: usize>(&self, noise: &[f64], x: &mut [f64]) {
        let copies = self.copies;
        for copy in 0..copies {
            let (mut state, mut first) = ([0.0; N], copy);
            for &(class, length) in &self.runs {
                let [root, transition] = self.matrices_of::<N>(&self.classes[class]);
                for _ in 0..length {
                    let innovation = add_product([0.0; N], &root, from_fn(|j| noise[first + j * copies]));
                    state = add_product(innovation, &transition, state);
                    (0..N).for_each(|i| x[first + i * copies] = state[i]);
                    first += N * copies;
                }
            }
        }
    }

    #[inline(always)]
    fn back_along_chain<const N: usize>(&mut self, (noise, x): (&[f64], &[f64]), by_x: &[f64], by_noise: &mut [f64]) {
        let copies = self.copies;
        for copy in 0..copies {
            // The gradient by the next state, and the transpose of the transition that leads there.
            let (mut by_state, mut onward, mut first) = ([0.0; N], [[0.0; N]; N], x.len() + copy);
            for &(class, length) in self.runs.iter().rev() {
                let (class, mut sums) = (&self.classes[class], [[[0.0; N]; N]; 2]);
                let [root, transition] =
                    self.matrices_of::<N>(class).map(|columns| from_fn(|i| from_fn(|j| columns[j][i])));
                for _ in 0..length {
                    first -= N * copies;
                    by_state = add_product(from_fn(|i| by_x[first + i * copies]), &onward, by_state);
                    onward = transition;
                    for (j, entry) in add_product([0.0; N], &root, by_state).into_iter().enumerate() {
                        let at = first + j * copies;
                        let earlier = if class.is_linked { x[at - N * copies] } else { 0.0 };
                        by_noise[at] = entry;
                        sums[0][j] = add_product(sums[0][j], &[by_state], [noise[at]]);
                        sums[1][j] = add_product(sums[1][j], &[by_state], [earlier]);
                    }
                }
                let sums = sums[..1 + usize::from(class.is_linked)].as_flattened().as_flattened();
                self.by_matrices[class.offset..].iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
            }
        }
    }

    /// Carries a gradient `by_x` back through [`Self::forward`]. Writes the gradient `by_noise`, and keeps that by the
    /// matrices.
    pub fn backward(&mut self, (noise, x): (&[f64], &[f64]), by_x: &[f64], by_noise: &mut [f64]) {
        self.by_matrices.fill(0.0);
        match self.order {
            Some(1) => vectorized(
                #[inline(always)]
                || self.back_along_chain::<1>((noise, x), by_x, by_noise),
            ),
            Some(2) => vectorized(
                #[inline(always)]
                || self.back_along_chain::<2>((noise, x), by_x, by_noise),
            ),
            Some(3) => vectorized(
                #[inline(always)]
                || self.back_along_chain::<3>((noise, x), by_x, by_noise),
            ),
            None if self.is_plain() => {
                for (class, weights) in units(&self.classes, &self.runs) {
                    for (j, at) in weights.clone().enumerate() {
                        let (start, by_x) = (class.offset + j * (class.size + 1), &by_x[at..weights.end]);
                        by_noise[at] = dot(&self.matrices[start..][..by_x.len()], by_x);
                        add_scaled(&mut self.by_matrices[start..], noise[at], by_x);
                    }
                }
            }
            _ => self.back_through_any_units((noise, x), by_x, by_noise),
        }
    }

    /// Adds what follows from that to the `gradient` by the parameters.
    pub fn pull_back(&mut self, block: &mut Correlated, gradient: &mut [f64]) {
        for &Class { unit, size, is_linked, offset } in &self.classes {
            let (by_root, by_transition) = self.by_matrices[offset..].split_at_mut(size * size);
            pull_back_root(&self.matrices[offset..][..size * size], by_root, &mut self.covariance.matrix, size);
            let by_transition = &by_transition[..usize::from(is_linked) * size * size];
            block.transitions.pull_back(unit, by_transition, &mut self.covariance.matrix, gradient);
        }
    }
}

/// The class of each unit, and the weights that it has if there is one copy.
fn units<'a>(classes: &'a [Class], runs: &[(usize, usize)]) -> impl Iterator<Item = (&'a Class, Range<usize>)> {
    let each = runs.iter().flat_map(|&(class, length)| std::iter::repeat_n(&classes[class], length));
    each.scan(0, |next, class| Some((class, std::mem::replace(next, *next + class.size)..*next)))
}

/// `sum` plus a matrix, which is given by its `columns`, times `x`. Call it inside [`vectorized`].
#[inline(always)]
fn add_product<const N: usize, const M: usize>(mut sum: [f64; N], columns: &[[f64; N]; M], x: [f64; M]) -> [f64; N] {
    for (column, x) in columns.iter().zip(x) {
        for (sum, entry) in sum.iter_mut().zip(column) {
            *sum = entry.mul_add(x, *sum);
        }
    }
    sum
}
