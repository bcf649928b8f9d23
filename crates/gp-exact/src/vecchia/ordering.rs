//! Orders of points, which are the columns of a matrix of coordinates.

use std::collections::BinaryHeap;

use faer::Mat;
use gp_base::Random;

use super::tree::{spread, tree};

/// So few points are left as they are by [`sort_by_place`].
const LEAF: usize = 4;

/// A fixed random order.
pub(super) fn shuffled(count: usize) -> Vec<u32> {
    let mut order: Vec<u32> = (0..count as u32).collect();
    Random::new(0, 0).shuffle(&mut order);
    order
}

/// The order in which each point is the one furthest from all before it.
///
/// Choosing a point can shorten only the distances of those that are nearer to it than it was to the others, so one
/// search by radius finds all that change. Ties, of which a grid is full, are broken at random.
pub(super) fn max_min(coordinates: &Mat<f64>) -> Vec<u32> {
    let points = shuffled(coordinates.ncols());
    let (tree, mut distances) = (tree(coordinates, &points), vec![f64::MAX; points.len()]);
    // The bits of a number that is not negative are in the order of its value.
    let mut waiting: BinaryHeap<(u64, u32)> = (0..points.len() as u32).map(|k| (f64::MAX.to_bits(), k)).collect();
    let mut order = Vec::with_capacity(points.len());
    while let Some((earlier, k)) = waiting.pop() {
        let (distance, point) = (distances[k as usize], points[k as usize]);
        if distance.to_bits() < earlier {
            waiting.push((distance.to_bits(), k));
            continue;
        }
        order.push(point);
        if distance > 0.0 {
            for (squared, other) in tree.within(coordinates.col_as_slice(point as usize), distance) {
                distances[other as usize] = distances[other as usize].min(squared);
            }
        }
    }
    order
}

/// Sorts some `points` so that each run of them is compact, by halving them along their widest coordinate.
pub(super) fn sort_by_place(coordinates: &Mat<f64>, points: &mut [u32]) {
    let spreads = (0..coordinates.nrows()).map(|coordinate| (spread(coordinates, coordinate, points), coordinate));
    if let Some((_, widest)) = spreads.filter(|_| points.len() > LEAF).max_by(|a, b| a.0.total_cmp(&b.0)) {
        let (middle, along) = (points.len() / 2, |&point: &u32| coordinates[(widest, point as usize)]);
        points.select_nth_unstable_by(middle, |a, b| along(a).total_cmp(&along(b)));
        let (lower, upper) = points.split_at_mut(middle);
        [lower, upper].into_iter().for_each(|half| sort_by_place(coordinates, half));
    }
}
