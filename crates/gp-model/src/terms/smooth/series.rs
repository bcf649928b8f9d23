//! Bases whose products run by the recurrence of sines, which is faster than reading stored columns.

use faer::{Mat, MatRef};
use gp_hsgp::internal::{Axis, SineColumns, SineSurface};
use gp_hsgp::{Basis, Interval};
use gp_latent::BlockColumns;

use super::process::Smooth;
use crate::variable::Variable;

/// Series that are shorter than this on average are no faster than their stored columns.
const SHORTEST_SERIES: usize = 4;

impl Smooth {
    /// The interval of a basis that is just the first sines of one input, and so need not be stored.
    pub(super) fn plain_sines(&self) -> Option<Interval> {
        match (self.basis.as_ref()?.axes(), self.site_variables().count()) {
            (&[Axis::Sines(interval)], 1) => Some(interval),
            _ => None,
        }
    }

    /// Whether its basis is just products of sines on two inputs.
    pub(crate) fn is_plain_surface(&self) -> bool {
        let axes = self.basis.as_ref().map(Basis::axes);
        matches!(axes, Some([Axis::Sines(_), Axis::Sines(_)])) && self.site_variables().count() == 2
    }

    /// The columns of all the levels, if they are series of sines in the last input, each times a function of the others.
    pub(super) fn sine_columns(&self, variables: &[Variable], inputs: MatRef<'_, f64>) -> Option<BlockColumns> {
        let basis = self.basis.as_ref()?;
        let (&Axis::Sines(interval), (_, input)) = (basis.axes().last()?, self.axes().last()?) else { return None };
        let sines = SineColumns::new(interval, &inputs.col(input.variable).iter().copied().collect::<Vec<_>>());
        if self.plain_sines().is_some() {
            return Some(BlockColumns::Sines(basis.size(), sines));
        }
        let tuples: Vec<_> = basis.tuples().map(<[u32]>::split_last).collect::<Option<_>>()?;
        let runs: Vec<_> = tuples.chunk_by(|a, b| a.1 == b.1 && a.0 + 1 == *b.0).collect();
        let along = [self.axes().next()?.1, input].map(|input| inputs.col(input.variable));
        let surface = self.is_plain_surface().then(|| SineSurface::new(basis, along)).flatten().map(Box::new);
        if runs.len() * SHORTEST_SERIES > tuples.len() || runs.iter().any(|run| *run[0].0 != 0) {
            let stored = |own| BlockColumns::Stored {
                matrix: self.curve_columns(inputs, None),
                series: Vec::new(),
                surface: Some(own),
            };
            return surface.map(stored);
        }
        let (mut matrix, size, levels) = (self.curve_columns(inputs, None), basis.size(), self.copies(variables));
        if let Some(by) = self.by {
            let entry = |row, j| if inputs[(row, by)] as usize == j / size { matrix[(row, j % size)] } else { 0.0 };
            matrix = Mat::from_fn(inputs.nrows(), size * levels, entry);
        }
        let of_run = |next: &mut usize, run: &&[_]| {
            Some((run.len(), sines.starting_from(matrix.col_as_slice(std::mem::replace(next, *next + run.len())))))
        };
        let series = runs.iter().cycle().take(runs.len() * levels).scan(0, of_run).collect();
        Some(BlockColumns::Stored { matrix, series, surface })
    }
}
