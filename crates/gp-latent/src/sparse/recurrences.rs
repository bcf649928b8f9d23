//! Products of the dense columns with one vector, where most of those columns are sines.
//!
//! Such a product is bound by the memory that it reads. A recurrence reads two numbers for each row, however many sines
//! there are.

use std::ops::Range;

use faer::Mat;
use gp_base::linalg::{column, column_mut, multiply, multiply_add};
use gp_hsgp::internal::{SineSeries, Sums};

use crate::block::BlockColumns;

/// Some neighbouring dense weights, and their columns as a recurrence.
pub(super) type Series = (Range<usize>, SineSeries);

/// The runs of sines in a block of `columns`, whose `first` weight has this place among the dense ones.
pub(super) fn series_of(columns: &BlockColumns, first: usize) -> Vec<Series> {
    match columns {
        BlockColumns::Sines(count, sines) => vec![(first..first + count, sines.clone().into())],
        BlockColumns::Stored { series, .. } => {
            let place = |next: &mut usize, (length, sines): &(usize, SineSeries)| {
                Some((std::mem::replace(next, *next + length)..*next, sines.clone()))
            };
            series.iter().scan(first, place).collect()
        }
        BlockColumns::Local { .. } => Vec::new(),
    }
}

/// The dense columns of one predictor.
pub(super) struct Recurrences {
    series: Vec<Series>,
    /// The runs between those, with a row for each row of the data.
    others: Vec<(Range<usize>, Mat<f64>)>,
}

impl Recurrences {
    /// For a `span` of the `dense` columns, which are transposed, if the `series` cover most of it.
    pub fn new(dense: &Mat<f64>, span: Range<usize>, series: &[Series]) -> Option<Self> {
        let series: Vec<Series> = series.iter().filter(|(run, _)| span.contains(&run.start)).cloned().collect();
        if 2 * series.iter().map(|(run, _)| run.len()).sum::<usize>() <= span.len() {
            return None;
        }
        let starts = [span.start].into_iter().chain(series.iter().map(|(run, _)| run.end));
        let ends = series.iter().map(|(run, _)| run.start).chain([span.end]);
        let stored =
            |(start, end): (usize, usize)| (start..end, dense.subrows(start, end - start).transpose().to_owned());
        let others = starts.zip(ends).filter(|(start, end)| start < end).map(stored).collect();
        Some(Self { series, others })
    }

    /// out = Φ weights, where the `weights` are all the dense ones.
    pub fn multiply(&self, weights: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        self.series.iter().for_each(|(run, sines)| sines.add_product(&weights[run.clone()], out));
        for (run, matrix) in &self.others {
            multiply_add(column_mut(out), 1.0, matrix.as_ref(), column(&weights[run.clone()]));
        }
    }

    /// Writes Φᵀ values to its own places in `out`.
    pub fn project(&self, values: &[f64], sums: &mut Sums, out: &mut [f64]) {
        self.series.iter().for_each(|(run, sines)| sines.project(values, sums, &mut out[run.clone()]));
        for (run, matrix) in &self.others {
            multiply(column_mut(&mut out[run.clone()]), matrix.transpose(), column(values));
        }
    }
}
