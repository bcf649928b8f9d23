//! The pairs of points at which a kernel is evaluated in one call.

use faer::Mat;

/// One point of `to`, against the consecutive points of `from` that start at `first`.
#[derive(Clone, Copy)]
pub(crate) struct Pairs<'a> {
    pub from: &'a Mat<f64>,
    pub first: usize,
    pub to: &'a Mat<f64>,
    pub point: usize,
}

impl<'a> Pairs<'a> {
    #[inline(always)]
    pub fn along(self, coordinate: usize) -> (&'a [f64], f64) {
        (&self.from.col_as_slice(coordinate)[self.first..], self.to[(self.point, coordinate)])
    }
}
