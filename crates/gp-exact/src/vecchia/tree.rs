//! Searches among points in any number of dimensions, by kiddo's k-d tree.

use std::num::NonZero;

use faer::Mat;
use kiddo::{ImmutableKdTree, SquaredEuclidean};

/// A squared distance, and the place of a point among those that the tree was built on.
pub(super) type Found = (f64, u32);

pub(super) trait Tree: Send + Sync {
    /// The `count` nearest points, or all if there are fewer, from the nearest on.
    fn nearest(&self, to: &[f64], count: usize) -> Vec<Found>;

    /// The points within a `squared` distance, in no order.
    fn within(&self, of: &[f64], squared: f64) -> Vec<Found>;
}

/// A tree on some columns of a matrix that has a column for each point. There must be at least one.
pub(super) fn tree(coordinates: &Mat<f64>, points: &[u32]) -> Box<dyn Tree> {
    match coordinates.nrows() {
        0..=2 => Box::new(Padded::<2>::new(coordinates, points)),
        3 => Box::new(Padded::<3>::new(coordinates, points)),
        4..=6 => Box::new(Padded::<6>::new(coordinates, points)),
        _ => Box::new(Padded::<12>::new(coordinates, points)),
    }
}

/// kiddo's dimension is a constant, and it splits along each axis in turn, so an axis of zeros would waste its splits.
/// Spare axes repeat the coordinates instead, scaled so that distances stay the same. If there are too few axes, they
/// take the coordinates that spread the most.
struct Padded<const K: usize> {
    /// Each axis's coordinate and its scale.
    axes: [(usize, f64); K],
    /// kiddo refuses only more points than can be indexed, which leaves nothing to be found.
    tree: Option<ImmutableKdTree<f64, K>>,
}

impl<const K: usize> Padded<K> {
    fn new(coordinates: &Mat<f64>, points: &[u32]) -> Self {
        let mut kept: Vec<usize> = (0..coordinates.nrows()).collect();
        if kept.len() > K {
            let spreads: Vec<f64> = kept.iter().map(|&coordinate| spread(coordinates, coordinate, points)).collect();
            kept.sort_by(|&a, &b| spreads[b].total_cmp(&spreads[a]));
        }
        let count = kept.len().clamp(1, K);
        let copies = |axis: usize| (0..K).filter(|other| other % count == axis % count).count() as f64;
        let axes = std::array::from_fn(|axis| (*kept.get(axis % count).unwrap_or(&0), copies(axis).sqrt().recip()));
        let mut padded = Self { axes, tree: None };
        let placed: Vec<_> =
            points.iter().map(|&point| padded.place(coordinates.col_as_slice(point as usize))).collect();
        padded.tree = ImmutableKdTree::new_from_slice(&placed).ok();
        padded
    }

    fn place(&self, point: &[f64]) -> [f64; K] {
        self.axes.map(|(coordinate, scale)| scale * point.get(coordinate).unwrap_or(&0.0))
    }
}

impl<const K: usize> Tree for Padded<K> {
    fn nearest(&self, to: &[f64], count: usize) -> Vec<Found> {
        let Some((tree, count)) = self.tree.as_ref().zip(NonZero::new(count)) else { return Vec::new() };
        let found = tree.query(&self.place(to)).nearest_n::<SquaredEuclidean<f64>>(count).execute();
        found.into_iter().map(|found| (found.distance, found.item)).collect()
    }

    fn within(&self, of: &[f64], squared: f64) -> Vec<Found> {
        let Some(tree) = &self.tree else { return Vec::new() };
        let found = tree.query(&self.place(of)).within::<SquaredEuclidean<f64>>(squared).unsorted().execute();
        found.into_iter().map(|found| (found.distance, found.item)).collect()
    }
}

/// The range of one coordinate over some `points`.
pub(super) fn spread(coordinates: &Mat<f64>, coordinate: usize, points: &[u32]) -> f64 {
    let values = points.iter().map(|&point| coordinates[(coordinate, point as usize)]);
    values.clone().fold(f64::NEG_INFINITY, f64::max) - values.fold(f64::INFINITY, f64::min)
}
