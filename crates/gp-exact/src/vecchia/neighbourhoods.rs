//! The observed points that a new point is predicted from.
//!
//! In a wide gap the nearest points all lie on one stretch of its edge, and say little that the first few did not. So
//! a neighbourhood also takes the nearest points from ever thinner samples of the data, which reach out on all sides.
//!
//! New points that lie in one cell of a grid share a neighbourhood, and so a factorisation. A point's cell depends only
//! on itself and on the data, so its prediction does not depend on what else is predicted.

use std::collections::BTreeMap;

use faer::Mat;
use gp_base::threads::map;

use super::ordering::shuffled;
use super::tree::{Tree, tree};

/// Each sample has this many times fewer points than the last, so in a plane they are twice as far apart.
const THINNING: usize = 4;
const THINNEST: usize = 16;

/// So many of all the points count for as much as one of a thinner sample.
const THIN_COST: usize = 3;

/// In more dimensions than these, a cell has too many corners and holds too few new points.
const MOST_GRIDDED: usize = 3;

/// The observed points of a cell, and its new ones.
pub(super) struct Cell {
    pub observed: Vec<u32>,
    pub targets: Vec<u32>,
}

/// Some observed points, ready to be searched.
pub struct Neighbourhoods {
    order: Vec<u32>,
    /// Each is on some first points of that order, from all of them down. There are none if all are to be used.
    trees: Vec<Box<dyn Tree>>,
    count: usize,
}

impl Neighbourhoods {
    /// For neighbourhoods of `count` columns of the `coordinates`, in which a lengthscale is about 1.
    pub fn new(coordinates: &Mat<f64>, count: usize) -> Self {
        let order = shuffled(coordinates.ncols());
        let sizes =
            std::iter::successors(Some(order.len()), |size| Some(size / THINNING).filter(|&size| size >= THINNEST));
        let trees = map(sizes.filter(|_| count < order.len()), |size| tree(coordinates, &order[..size]));
        Self { order, trees, count }
    }

    /// Parts the `targets`, which are columns of coordinates, among cells.
    pub(super) fn cells(&self, targets: &Mat<f64>) -> Vec<Cell> {
        let all = 0..targets.ncols() as u32;
        if self.trees.is_empty() {
            return vec![Cell { observed: (0..self.order.len() as u32).collect(), targets: all.collect() }];
        }
        let mut by_corner: BTreeMap<Vec<u64>, Vec<u32>> = BTreeMap::new();
        for (target, key) in
            all.clone().zip(map(all, |target| self.corner_and_side(targets.col_as_slice(target as usize))))
        {
            by_corner.entry(key.into_iter().map(f64::to_bits).collect()).or_default().push(target);
        }
        map(by_corner.into_iter(), |(key, targets)| {
            let mut corner: Vec<f64> = key.into_iter().map(f64::from_bits).collect();
            let side = corner.pop().unwrap_or(0.0);
            Cell { observed: self.around(&corner, side), targets }
        })
    }

    /// The lowest corner of a `point`'s cell, and then its side. The cell is about as wide as the nearest eighth of a
    /// neighbourhood, and wider far from the data, but no wider than a lengthscale.
    fn corner_and_side(&self, point: &[f64]) -> Vec<f64> {
        let found = self.trees[0].nearest(point, (self.count / 8).max(2));
        let [nearest, furthest] = [found.first(), found.last()].map(|found| found.map_or(0.0, |found| found.0.sqrt()));
        let side = f64::max(furthest - nearest, nearest / 3.0).min(1.0).log2().ceil().exp2();
        let is_gridded = point.len() <= MOST_GRIDDED && point.iter().all(|x| (x / side).is_finite());
        let side = if is_gridded { side } else { 0.0 };
        point.iter().map(|&x| if is_gridded { (x / side).floor() * side } else { x }).chain([side]).collect()
    }

    /// The points that come first in the searches from a cell's centre and from its corners.
    fn around(&self, corner: &[f64], side: f64) -> Vec<u32> {
        let shifted =
            |share: &dyn Fn(usize) -> f64| corner.iter().enumerate().map(|(k, x)| x + share(k) * side).collect();
        let corners =
            (0..if side > 0.0 { 1 << corner.len() } else { 0 }).map(|bits| shifted(&|k| f64::from(bits >> k & 1)));
        let probes: Vec<Vec<f64>> = corners.chain([shifted(&|_| 0.5)]).collect();
        // Most neighbourhoods are full before the searches reach a quarter of their size.
        let mut reach = self.count.div_ceil(4);
        loop {
            let mut ranked: Vec<(u32, usize)> = Vec::new();
            for (level, tree) in self.trees.iter().enumerate() {
                let cost = if level == 0 { 1 } else { THIN_COST };
                for found in probes.iter().map(|probe| tree.nearest(probe, reach.div_ceil(cost))) {
                    ranked.extend(found.into_iter().enumerate().map(|(rank, (_, point))| (point, rank * cost)));
                }
            }
            ranked.sort_unstable();
            ranked.dedup_by_key(|(point, _)| *point);
            if ranked.len() >= self.count || reach >= self.count {
                ranked.sort_by_key(|&(_, rank)| rank);
                let mut observed: Vec<u32> =
                    ranked.iter().take(self.count).map(|&(point, _)| self.order[point as usize]).collect();
                observed.sort_unstable();
                return observed;
            }
            reach *= 2;
        }
    }
}
