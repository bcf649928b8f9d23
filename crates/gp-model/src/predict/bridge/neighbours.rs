//! New rows that are predicted from the values at their nearest sites.

use std::collections::HashMap;
use std::ops::Range;

use faer::{Mat, MatRef};
use gp_base::{Error, Random};
use gp_latent::LocalColumns;

use super::process_rows::Bridge;
use crate::design::Design;
use crate::predict::nearest::{Kriged, Nearest};
use crate::process::Process;
use crate::terms::Selection;

pub(super) struct NeighbourRows {
    weights: Range<usize>,
    nearest: Nearest,
    /// The rows that are at a site, as all training rows are, each with that site.
    at_sites: Vec<(usize, u32)>,
    /// The other rows.
    others: Vec<usize>,
    kriged: Kriged,
}

impl NeighbourRows {
    /// `None` if none of the process's terms is selected.
    pub fn new(
        design: &Design,
        (process, training): (&Process, MatRef<'_, f64>),
        inputs: MatRef<'_, f64>,
        selection: Selection<'_>,
    ) -> Result<Option<Self>, Error> {
        let sites = process.site_inputs(training, 0..process.site_rows.len());
        let Some(nearest) = Nearest::new(design, &process.components, sites, selection)? else { return Ok(None) };
        let variables = process.sum(design, |_| true).map(|sum| sum.variables).unwrap_or_default();
        // Adding zero gives -0 the bits of 0.
        let key = |inputs: MatRef<'_, f64>, row: usize| -> Vec<u64> {
            variables.iter().map(|&variable| (inputs[(row, variable)] + 0.0).to_bits()).collect()
        };
        let known = process.site_rows.iter().filter(|_| nearest.is_whole());
        let site_of: HashMap<_, u32> = known.map(|&row| key(training, row)).zip(0..).collect();
        let (mut at_sites, mut others) = (Vec::new(), Vec::new());
        for row in 0..inputs.nrows() {
            match site_of.get(&key(inputs, row)) {
                Some(&site) => at_sites.push((row, site)),
                None => others.push(row),
            }
        }
        let kriged =
            nearest.rows(Mat::from_fn(others.len(), inputs.ncols(), |i, j| inputs[(others[i], j)]).as_ref())?;
        Ok(Some(Self { weights: process.weights(), nearest, at_sites, others, kriged }))
    }

    /// Each row, with the sites that it reads and their multipliers.
    fn multipliers(&self) -> impl Iterator<Item = (usize, &[u32], &[f64])> {
        let of_others =
            self.kriged.kriging.weights().map(|(k, sites, multipliers)| (self.others[k], sites, multipliers));
        self.at_sites.iter().map(|(row, site)| (*row, std::slice::from_ref(site), &[1.0][..])).chain(of_others)
    }

    fn add_means(&self, weights: &[f64], means: &mut [f64]) {
        let values = &weights[self.weights.clone()];
        for (row, sites, multipliers) in self.multipliers() {
            means[row] += sites.iter().zip(multipliers).map(|(&site, own)| own * values[site as usize]).sum::<f64>();
        }
    }

    /// Adds some `values` of the rows that are not at a site, times a `scale`.
    fn add_to_others(&self, scale: f64, values: &[f64], out: &mut [f64]) {
        self.others.iter().zip(values).for_each(|(&row, value)| out[row] += scale * value);
    }
}

impl Bridge for NeighbourRows {
    fn set(&mut self, values: &[f64]) -> Result<(), Error> {
        self.nearest.update(values, None, &mut self.kriged)
    }

    /// The neighbours are scattered, so a row has one in each set of columns.
    fn local_columns(&mut self, _: usize, variances: &mut [f64]) -> Vec<LocalColumns> {
        self.add_to_others(1.0, &self.kriged.variances, variances);
        let mut rows: Vec<_> = self.multipliers().collect();
        rows.sort_unstable_by_key(|&(row, ..)| row);
        let of_neighbour = |k: usize| {
            let mut columns = LocalColumns::default();
            for (_, sites, multipliers) in &rows {
                columns.push(
                    self.weights.start + sites.get(k).map_or(0, |&site| site as usize),
                    multipliers.get(k).copied(),
                );
            }
            columns
        };
        (0..rows.iter().map(|(_, sites, _)| sites.len()).max().unwrap_or(0)).map(of_neighbour).collect()
    }

    fn add_conditional(&mut self, sets: &[(&[f64], f64)], means: &mut [f64], variances: &mut [f64]) {
        let rows = means.len() / sets.len();
        for ((&(weights, unit), means), variances) in
            sets.iter().zip(means.chunks_mut(rows)).zip(variances.chunks_mut(rows))
        {
            self.add_means(weights, means);
            self.add_to_others(unit, &self.kriged.variances, variances);
        }
    }

    fn add_draw(&mut self, weights: &[f64], scale: f64, random: &mut Random, out: &mut [f64]) -> Result<(), Error> {
        self.add_means(weights, out);
        if !self.others.is_empty() {
            self.nearest.prepare_draws(&mut self.kriged)?;
            self.add_to_others(scale, &self.nearest.draw_departure(&self.kriged, random).unwrap_or_default(), out);
        }
        Ok(())
    }
}
