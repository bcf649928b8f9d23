//! The latent values of exact terms under a likelihood that is not Gaussian.

use std::ops::Range;

use faer::Mat;

use crate::design::Design;
use crate::runs::runs_of_equal_rows;
use crate::training::Training;

/// The distinct inputs of one predictor's exact terms. Their sum at each is a weight.
pub(crate) struct Sites {
    pub predictor: usize,
    pub first_weight: usize,
    /// A training row for each site.
    pub inputs: Mat<f64>,
    pub of_row: Vec<usize>,
}

impl Sites {
    /// The sites of each predictor that has exact terms; none in a collapsed model.
    pub fn find(design: &Design, training: &Training) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        for predictor in (0..design.varying).filter(|_| !design.is_collapsed) {
            let Some(exact) = design.exact_sum(|component| component.predictor == predictor) else { continue };
            let (order, lengths) = runs_of_equal_rows(training.inputs.as_ref(), &exact.variables);
            let (mut of_row, mut rows) = (vec![0; order.len()], vec![0; lengths.len()]);
            let site_of_each = lengths.iter().enumerate().flat_map(|(site, &length)| std::iter::repeat_n(site, length));
            order.iter().zip(site_of_each).for_each(|(&row, site)| (of_row[row], rows[site]) = (site, row));
            let inputs = Mat::from_fn(rows.len(), training.inputs.ncols(), |site, variable| {
                training.inputs[(rows[site], variable)]
            });
            all.push(Self { predictor, first_weight: all.last().map_or(0, |last| last.weights().end), inputs, of_row });
        }
        all
    }

    pub fn weights(&self) -> Range<usize> {
        self.first_weight..self.first_weight + self.inputs.nrows()
    }
}
