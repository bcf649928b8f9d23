//! Fine structure that a small basis has taken for noise.
//!
//! The likelihood's slopes g are uncorrelated if nothing is missed. In cells of one size,
//! T = Σ_cells Σ_{i≠j} g_i g_j is the score for a process that is constant within each. Were the
//! signs of g random, its variance would be 2 Σ_cells Σ_{i≠j} g_i² g_j², whatever their sizes.

use faer::MatRef;

use super::cost::{basis_cap, exact_is_cheaper};
use super::{Review, SEARCH_CAP};
use crate::Error;
use crate::compiled::Compiled;
use crate::design::{Smooth, SmoothFactor, SmoothInput, Treatment};

/// In standard errors. A false alarm costs only a fit that is then thrown away.
const WORTH_A_FIT: f64 = 3.0;

/// The cell size at which neighbouring residuals agree most.
#[derive(Debug, Clone, Copy)]
pub(super) struct Detail {
    /// A cell's side, as a share of each input's range or period.
    pub share: f64,
    /// T in standard errors.
    pub score: f64,
}

impl Review<'_> {
    /// Looks in cells whose side is at most this share of the range.
    pub(super) fn find_detail(&self, component: usize, smooth: &Smooth, widest: f64) -> Option<Detail> {
        let Compiled { design, training, .. } = self.compiled;
        let (inputs, rows) = (training.inputs.as_ref(), training.row_count());
        let slopes = &self.conditional.row_slopes[design.components[component].predictor * rows..][..rows];
        let axes = smooth.axes().count() as u32;
        let depth = (rows.ilog2().div_ceil(axes) + 2).min(63 / axes);
        let level = |row: usize| smooth.by.map_or(0, |by| inputs[(row, by)] as usize);
        let mut cells: Vec<_> = (0..rows)
            .map(|row| (level(row), cell(smooth, inputs, row, depth), slopes[row] * smooth.multiplier(inputs, row)))
            .collect();
        cells.sort_by_key(|&(level, cell, _)| (level, cell));

        let at_depth = |halvings: u32| {
            let shift = (depth - halvings) * axes;
            let (mut total, mut variance) = (0.0, 0.0);
            for cell in cells.chunk_by(|a, b| a.0 == b.0 && a.1 >> shift == b.1 >> shift).filter(|cell| cell.len() > 1)
            {
                let [first, second, fourth] =
                    [1, 2, 4].map(|power| cell.iter().map(|(.., slope)| slope.powi(power)).sum::<f64>());
                total += first * first - second;
                variance += 2.0 * (second * second - fourth);
            }
            Detail { share: 0.5_f64.powi(halvings as i32), score: total / variance.sqrt() }
        };
        let found = (1..=depth).map(at_depth).filter(|detail| detail.share <= widest && detail.score.is_finite());
        found.max_by(|a, b| a.score.total_cmp(&b.score))
    }

    /// For each automatic basis whose residuals show detail: the model with a basis that can take
    /// it, and a start at its lengthscale. Whichever fit has the higher evidence is right.
    pub fn probes(&self) -> Result<Vec<(Compiled, Vec<f64>)>, Error> {
        let Compiled { design, training, purpose, coordinates, .. } = self.compiled;
        let values = coordinates.values(&self.centre);
        let mut probes = Vec::new();
        for (index, needs) in &self.needs {
            let smooth = needs.smooth;
            let is_free =
                smooth.axes().any(|(_, input)| design.parameters[input.lengthscale].treatment == Treatment::Free);
            if smooth.basis.is_none() || smooth.has_given_count() || !is_free {
                continue;
            }
            let Some(detail) = self.find_detail(*index, smooth, 1.0).filter(|detail| detail.score > WORTH_A_FIT) else {
                continue;
            };
            let mut start = self.centre.clone();
            for (factor, input) in smooth.axes() {
                let span = if factor.period.is_some() { std::f64::consts::TAU } else { input.range.1 - input.range.0 };
                coordinates.set(
                    &mut start,
                    input.lengthscale,
                    (0.7 * detail.share * span).min(values[input.lengthscale]),
                );
            }
            coordinates.set(&mut start, smooth.sd(), design.parameters[smooth.sd()].unit());
            design.sigma().into_iter().for_each(|sigma| coordinates.set(&mut start, sigma, 0.5 * values[sigma]));

            let shorter = coordinates.values(&start);
            let needs = needs.shortened(smooth.axes().map(|(_, input)| shorter[input.lengthscale]).collect());
            let cap = basis_cap(design, training, *purpose, smooth).min(2 * SEARCH_CAP);
            let basis = needs.choose(None, cap).map_err(|error| Error::term(&design.components[*index].name, error))?;
            let is_exact =
                smooth.is_wholly_automatic() && exact_is_cheaper(design, training, *purpose, *index, basis.size());
            let mut design = design.clone();
            design.smooth_mut(*index).into_iter().for_each(|smooth| smooth.basis = (!is_exact).then(|| basis.clone()));
            probes.push((self.compiled.redesigned(design)?, start));
        }
        Ok(probes)
    }
}

/// A row's cell after `depth` halvings of every input, with the bits interleaved, so that the
/// cells of each coarser level are runs in sorted order.
fn cell(smooth: &Smooth, inputs: MatRef<'_, f64>, row: usize, depth: u32) -> u64 {
    let axes = smooth.axes().count() as u32;
    let along = |(axis, (factor, input)): (u32, (&SmoothFactor, &SmoothInput))| {
        let (x, (lowest, highest)) = (inputs[(row, input.variable)], input.range);
        let share = factor.period.map_or((x - lowest) / (highest - lowest), |period| x.rem_euclid(period) / period);
        let index = ((share * (1_u64 << depth) as f64) as u64).min((1 << depth) - 1);
        (0..depth).map(|bit| (index >> bit & 1) << (bit * axes + axis)).sum::<u64>()
    };
    (0..).zip(smooth.axes()).map(along).sum()
}
