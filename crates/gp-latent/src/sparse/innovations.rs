//! A correlated block as a function of standard normal innovations: x_k = T_k x_{k-1} + R_k ε_k, where R_k R_kᵀ = D_k.

use std::collections::HashMap;

use faer::Mat;

use super::prior_entries::{semidefinite_cholesky, solve_and_transpose};
use crate::prior::Correlated;

/// Units that share their matrices. A regular series has only a few such classes, however long it is.
struct Class {
    /// One of its units.
    unit: usize,
    size: usize,
    is_linked: bool,
    /// Where its R is stored by columns. Its T comes next.
    offset: usize,
}

pub(super) struct Innovations {
    classes: Vec<Class>,
    class_of_unit: Vec<u32>,
    copies: usize,
    matrices: Vec<f64>,
    /// The gradient by each of those entries.
    by_matrices: Vec<f64>,
    covariance: Mat<f64>,
}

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

impl Innovations {
    pub fn new(block: &Correlated) -> Self {
        let (mut classes, mut found, mut length, copies) = (Vec::new(), HashMap::new(), 0, block.units.copies());
        let class_of = |unit: usize| {
            *found.entry(block.transitions.key(unit)).or_insert_with(|| {
                let (size, is_linked) = (block.units.weights(unit).len() / copies, block.units.is_linked(unit));
                classes.push(Class { unit, size, is_linked, offset: length });
                length += size * size * (1 + usize::from(is_linked));
                classes.len() as u32 - 1
            })
        };
        let class_of_unit = (0..block.units.count()).map(class_of).collect();
        let largest = classes.iter().map(|class| class.size).max().unwrap_or(0);
        let [matrices, by_matrices] = [(); 2].map(|()| vec![0.0; length]);
        Self { classes, class_of_unit, copies, matrices, by_matrices, covariance: Mat::zeros(largest, largest) }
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
                &mut self.covariance,
            );
            root.chunks_mut(size)
                .zip(0..)
                .for_each(|(column, j)| column.copy_from_slice(&self.covariance.col_as_slice(j)[..size]));
            semidefinite_cholesky(root, size);
        }
    }

    /// Writes the block's states `x` for this `noise`.
    pub fn forward(&self, noise: &[f64], x: &mut [f64]) {
        let mut first = 0;
        for class in self.class_of_unit.iter().map(|&class| &self.classes[class as usize]) {
            unrolled!((class.size, self.copies), shape => self.advance(class, shape, first, noise, x));
            first += class.size * self.copies;
        }
    }

    #[inline(always)]
    fn advance(&self, class: &Class, (size, copies): (usize, usize), first: usize, noise: &[f64], x: &mut [f64]) {
        let matrices = &self.matrices[class.offset..];
        for first in first..first + copies {
            for i in 0..size {
                let mut state: f64 = (0..=i).map(|j| matrices[j * size + i] * noise[first + j * copies]).sum();
                for j in (0..size).filter(|_| class.is_linked) {
                    state += matrices[(size + j) * size + i] * x[first - (size - j) * copies];
                }
                x[first + i * copies] = state;
            }
        }
    }

    /// Carries a gradient `by_x` back through [`Self::forward`], and spoils it. Writes the gradient `by_noise`, and adds
    /// to that by the parameters.
    pub fn backward(
        &mut self,
        block: &mut Correlated,
        (noise, x): (&[f64], &[f64]),
        (by_x, by_noise): (&mut [f64], &mut [f64]),
        gradient: &mut [f64],
    ) {
        let (mut first, copies) = (x.len(), self.copies);
        self.by_matrices.fill(0.0);
        for class in self.class_of_unit.iter().rev().map(|&class| &self.classes[class as usize]) {
            let (matrices, by_matrices) = (&self.matrices[class.offset..], &mut self.by_matrices[class.offset..]);
            first -= class.size * copies;
            unrolled!((class.size, copies), (size, copies) => for first in first..first + copies {
                for j in 0..size {
                    let (at, mut sum) = (first + j * copies, 0.0);
                    for i in j..size {
                        sum += matrices[j * size + i] * by_x[first + i * copies];
                        by_matrices[j * size + i] += by_x[first + i * copies] * noise[at];
                    }
                    by_noise[at] = sum;
                    for i in (0..size).filter(|_| class.is_linked) {
                        let (earlier, by_state) = (at - size * copies, by_x[first + i * copies]);
                        by_x[earlier] += matrices[(size + j) * size + i] * by_state;
                        by_matrices[(size + j) * size + i] += by_state * x[earlier];
                    }
                }
            });
        }
        for &Class { unit, size, is_linked, offset } in &self.classes {
            let (by_root, by_transition) = self.by_matrices[offset..].split_at_mut(size * size);
            pull_back_root(&self.matrices[offset..][..size * size], by_root, &mut self.covariance, size);
            let by_transition = &by_transition[..usize::from(is_linked) * size * size];
            block.transitions.pull_back(unit, by_transition, &mut self.covariance, gradient);
        }
    }
}

/// The reverse-mode rule for a Cholesky factor R: the gradient by the covariance is R⁻ᵀSR⁻¹/2, for the symmetric S whose
/// lower triangle is that of Rᵀ times the gradient `by_root`, which is spoilt.
fn pull_back_root(root: &[f64], by_root: &mut [f64], by_covariance: &mut Mat<f64>, size: usize) {
    for (i, j) in (0..size).flat_map(|j| (j..size).map(move |i| (i, j))) {
        let entry = (i..size).map(|k| root[i * size + k] * by_root[j * size + k]).sum();
        (by_root[j * size + i], by_root[i * size + j]) = (entry, entry);
    }
    (0..2).for_each(|_| solve_and_transpose(root, by_root, size));
    (0..size).for_each(|j| (j..size).for_each(|i| by_covariance[(i, j)] = 0.5 * by_root[j * size + i]));
}
