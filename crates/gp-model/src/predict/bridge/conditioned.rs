//! New rows of a chain or of a kernel matrix.
//!
//! A new value is a linear function of the unit before it, plus an innovation of its own. That innovation is correlated
//! with the innovation of one unit, and with nothing else. In a chain these are the sites on either side. A kernel
//! matrix has no unit before, and its innovation is its level's values themselves.

use faer::{Mat, MatRef};
use gp_base::simd::dot;
use gp_base::{Breakdown, Error, Random};
use gp_latent::{LocalColumns, Scales, Transitions, semidefinite_cholesky};

use super::chain::ChainRows;
use super::form::{Dependence, Form, Group, Simulated};
use super::matrices::MatrixRows;
use super::process_rows::Bridge;
use crate::design::Design;
use crate::process::Process;
use crate::terms::Selection;

pub(super) struct Conditioned<'a> {
    process: &'a Process,
    form: Box<dyn Form + 'a>,
    groups: Vec<Group>,
    prior: (Box<dyn Scales>, Box<dyn Transitions>),
    /// Each copy's scale.
    scales: Vec<f64>,
    /// For the current group: its rows, the next unit's T and D, D's root, and that unit's whitened innovation.
    dependence: Dependence,
    transition: Vec<f64>,
    covariance: Mat<f64>,
    root: Vec<f64>,
    innovation: Vec<f64>,
}

/// x ← R⁻¹x for each of so many interleaved `copies`. An entry whose pivot is zero is known already, and becomes zero.
fn whiten(root: &[f64], copies: usize, x: &mut [f64]) {
    let size = x.len() / copies;
    for (j, column) in root.chunks(size).enumerate() {
        let (solved, later) = x[j * copies..].split_at_mut(copies);
        solved.iter_mut().for_each(|value| *value = if column[j] > 0.0 { *value / column[j] } else { 0.0 });
        if let [value] = *solved {
            later.iter_mut().zip(&column[j + 1..]).for_each(|(x, entry)| *x -= entry * value);
            continue;
        }
        for (later, entry) in later.chunks_mut(copies).zip(&column[j + 1..]) {
            later.iter_mut().zip(&*solved).for_each(|(x, value)| *x -= entry * value);
        }
    }
}

impl<'a> Conditioned<'a> {
    /// `None` if none of the process's terms is selected.
    pub fn new(
        design: &'a Design,
        (process, training): (&'a Process, MatRef<'_, f64>),
        inputs: MatRef<'_, f64>,
        selection: Selection<'_>,
    ) -> Result<Option<Self>, Error> {
        let Some(selected) = process.sum(design, |index| selection.includes(&design.components[index])) else {
            return Ok(None);
        };
        let (form, groups): (Box<dyn Form>, _) = match process.as_chain(design) {
            Some((chain, smooth)) => {
                let (form, groups) =
                    ChainRows::new(chain, smooth, inputs, selection.derivative).ok_or(Breakdown::NotFinite)?;
                (Box::new(form), groups)
            }
            None => {
                let (form, groups) = MatrixRows::new(process, selected, training, inputs, selection.derivative)?;
                (Box::new(form), groups)
            }
        };
        Ok(Some(Self {
            process,
            form,
            groups,
            prior: process.prior(design, training)?,
            scales: vec![0.0; process.sparsity.units.copies()],
            dependence: Dependence::default(),
            transition: Vec::new(),
            covariance: Mat::new(),
            root: Vec::new(),
            innovation: Vec::new(),
        }))
    }

    /// Where a unit is among all the weights. No unit is an empty range.
    fn weights_of(&self, unit: Option<usize>) -> std::ops::Range<usize> {
        let weights = unit.map_or(0..0, |unit| self.process.sparsity.units.weights(unit));
        self.process.first_weight + weights.start..self.process.first_weight + weights.end
    }

    fn depend(&mut self, index: usize) {
        let Dependence { on_previous, cross, variances } = &mut self.dependence;
        [on_previous, cross, variances].into_iter().for_each(Vec::clear);
        self.form.depend(index, &self.groups[index], &self.scales, &mut self.dependence);
    }

    /// Finds a group's dependence, with its cross covariances whitened by the next unit's root.
    fn prepare(&mut self, index: usize) {
        self.depend(index);
        let (group, copies) = (&self.groups[index], self.scales.len());
        let [earlier, size] = [group.previous, group.next].map(|unit| self.weights_of(unit).len() / copies);
        let Some(unit) = group.next else { return self.dependence.cross.clear() };
        self.transition.resize(size * earlier, 0.0);
        self.covariance.resize_with(size, size, |_, _| 0.0);
        self.prior.1.write(unit, &mut self.transition, &mut self.covariance);
        self.root.clear();
        (0..size).for_each(|j| self.root.extend(self.covariance.col_as_slice(j)));
        semidefinite_cholesky(&mut self.root, size);
        self.dependence.cross.chunks_mut(size * copies).for_each(|cross| whiten(&self.root, copies, cross));
    }

    /// Adds the prepared group's `means` given these `weights`.
    fn add_means(&mut self, index: usize, weights: &[f64], means: &mut [f64]) {
        let (group, copies) = (&self.groups[index], self.scales.len());
        let (previous, next) = (&weights[self.weights_of(group.previous)], &weights[self.weights_of(group.next)]);
        for (&row, on_previous) in group.rows.iter().zip(self.dependence.on_previous.chunks(previous.len().max(1))) {
            means[row] += dot(on_previous, previous);
        }
        if next.is_empty() {
            return;
        }
        next.clone_into(&mut self.innovation);
        for (k, entry) in self.transition.iter().enumerate() {
            let (i, j) = (k % (next.len() / copies), k / (next.len() / copies));
            (0..copies).for_each(|copy| self.innovation[i * copies + copy] -= entry * previous[j * copies + copy]);
        }
        whiten(&self.root, copies, &mut self.innovation);
        for (&row, cross) in group.rows.iter().zip(self.dependence.cross.chunks(next.len())) {
            means[row] += dot(cross, &self.innovation);
        }
    }

    /// The current group's whitened cross covariance for its `i`th row, which is empty if no unit follows.
    fn whitened(&self, i: usize) -> &[f64] {
        let length = self.dependence.cross.len() / self.dependence.variances.len();
        &self.dependence.cross[i * length..][..length]
    }
}

impl Bridge for Conditioned<'_> {
    fn set(&mut self, values: &[f64]) -> Result<(), Error> {
        self.form.set(values);
        self.prior.0.write(values, &mut self.scales);
        self.prior.1.set(values);
        Ok(())
    }

    fn local_columns(&mut self, weight_count: usize, variances: &mut [f64]) -> Vec<LocalColumns> {
        let mut runs = vec![[(0, Vec::new()), (0, Vec::new())]; variances.len()];
        for index in 0..self.groups.len() {
            self.depend(index);
            let (group, Dependence { on_previous, cross, variances: own }) = (&self.groups[index], &self.dependence);
            let (previous, next) = (self.weights_of(group.previous), self.weights_of(group.next));
            for (i, &row) in group.rows.iter().enumerate() {
                let run = |values: &[f64], length: usize| values[i * length..][..length].to_vec();
                runs[row] = [
                    (previous.start, run(on_previous, previous.len())),
                    (weight_count + next.start, run(cross, next.len())),
                ];
                variances[row] += own[i];
            }
        }
        let mut columns = vec![LocalColumns::default(); 2];
        runs.into_iter()
            .for_each(|runs| columns.iter_mut().zip(runs).for_each(|(columns, (first, run))| columns.push(first, run)));
        columns
    }

    fn add_conditional(&mut self, sets: &[(&[f64], f64)], means: &mut [f64], variances: &mut [f64]) {
        let rows = means.len() / sets.len();
        for index in 0..self.groups.len() {
            self.prepare(index);
            sets.iter()
                .zip(means.chunks_mut(rows))
                .for_each(|((weights, _), means)| self.add_means(index, weights, means));
            for (i, &row) in self.groups[index].rows.iter().enumerate() {
                let explained =
                    self.whitened(i).iter().zip(self.scales.iter().cycle()).map(|(r, scale)| (r * scale).powi(2));
                let variance = (self.dependence.variances[i] - explained.sum::<f64>()).max(0.0);
                sets.iter().enumerate().for_each(|(set, (_, unit))| variances[set * rows + row] += unit * variance);
            }
        }
    }

    fn add_draw(&mut self, weights: &[f64], scale: f64, random: &mut Random, out: &mut [f64]) -> Result<(), Error> {
        for index in 0..self.groups.len() {
            self.prepare(index);
            self.add_means(index, weights, out);
            let group = &self.groups[index];
            let departures = match self.form.simulate(index, group, &self.scales, &self.dependence.cross, random)? {
                Simulated::Departure(departures) => departures,
                Simulated::Prior { rows, .. } if group.next.is_none() => rows,
                // This is Matheron's rule: a draw from the prior, less the mean that its own innovation would give.
                Simulated::Prior { rows, mut innovation } => {
                    whiten(&self.root, self.scales.len(), &mut innovation);
                    rows.iter().enumerate().map(|(i, value)| value - dot(self.whitened(i), &innovation)).collect()
                }
            };
            group.rows.iter().zip(departures).for_each(|(&row, departure)| out[row] += scale * departure);
        }
        Ok(())
    }
}
