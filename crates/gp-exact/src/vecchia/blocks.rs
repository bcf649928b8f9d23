//! What each point is conditioned on.

use faer::Mat;
use gp_base::threads::map;

use super::ordering::{max_min, sort_by_place};
use super::tree::{Tree, tree};

/// A point joins a block if its matrix then has no more than this many times the entries that its members would have
/// apart. In many dimensions few neighbours are shared, and most points stay alone.
const MOST_GROWTH: f64 = 1.3;

/// The points that one thread groups at a time.
const RUN: usize = 1024;

/// Points that share a Cholesky factor. Each *member* is conditioned on all the points before it in the block.
#[derive(Debug)]
pub(super) struct Block {
    /// In max-min order.
    pub points: Vec<u32>,
    /// The places of the members among them. Each point is a member of one block.
    pub members: Vec<usize>,
}

/// The order of some points and the neighbours of each, which stay fixed while the parameters change.
#[derive(Debug)]
pub struct Conditioning {
    /// From those of the earliest points to those of the latest.
    pub(super) blocks: Vec<Block>,
    pub(super) order: Vec<u32>,
}

impl Conditioning {
    /// Each column of the `coordinates` is conditioned on at least its `count` nearest predecessors.
    pub fn new(coordinates: &Mat<f64>, count: usize) -> Self {
        let order = max_min(coordinates);
        let mut ranks = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&point, rank)| ranks[point as usize] = rank);
        let mut end = order.len().min(count.saturating_mul(2).max(1));
        let mut blocks = vec![Block { points: order[..end].to_vec(), members: (0..end).collect() }];
        // The points of one doubling are about equally far apart, so neighbours among them have much in common.
        while end < order.len() {
            let start = end;
            end = order.len().min(2 * start);
            let grouping = Grouping {
                coordinates,
                order: &order[..end],
                ranks: &ranks,
                tree: tree(coordinates, &order[..end]),
                count,
            };
            let mut points = order[start..end].to_vec();
            sort_by_place(coordinates, &mut points);
            blocks.extend(map(points.chunks(RUN), |run| grouping.group(run)).into_iter().flatten());
        }
        Self { blocks, order }
    }

    /// The number of points in each block.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        self.blocks.iter().map(|block| block.points.len())
    }

    /// The most points in a block.
    pub(super) fn widest(&self) -> usize {
        self.sizes().max().unwrap_or(0)
    }
}

/// The points up to some place in the order.
struct Grouping<'a> {
    coordinates: &'a Mat<f64>,
    order: &'a [u32],
    ranks: &'a [u32],
    tree: Box<dyn Tree>,
    count: usize,
}

impl Grouping<'_> {
    /// The ranks of a `point` and of its nearest predecessors.
    fn family(&self, point: u32) -> Vec<u32> {
        let (rank, place) = (self.ranks[point as usize], self.coordinates.col_as_slice(point as usize));
        let mut asked = (self.count + 4) * self.order.len() / rank as usize + 1;
        loop {
            let found = self.tree.nearest(place, asked).into_iter().map(|(_, other)| other);
            let mut family: Vec<u32> = found.filter(|&other| other < rank).take(self.count).collect();
            if family.len() == self.count || asked >= self.order.len() {
                family.push(rank);
                return family;
            }
            asked *= 2;
        }
    }

    /// Makes blocks of a `run` of points, which are in the order of their places.
    fn group(&self, run: &[u32]) -> Vec<Block> {
        let (mut blocks, mut members, mut union) = (Vec::new(), Vec::new(), Vec::new());
        for &point in run {
            let mut family = self.family(point);
            family.sort_unstable();
            let mut joined = [&union[..], &family].concat();
            joined.sort();
            joined.dedup();
            let apart = ((members.len() + 1) * family.len().pow(2)) as f64;
            if members.len() >= self.count.max(4) || joined.len().pow(2) as f64 > MOST_GROWTH * apart {
                blocks.push(self.block(&std::mem::take(&mut members), &union));
                joined = family;
            }
            members.push(self.ranks[point as usize]);
            union = joined;
        }
        blocks.push(self.block(&members, &union));
        blocks
    }

    /// From the ranks of its `members` and the sorted ranks of `all` its points.
    fn block(&self, members: &[u32], all: &[u32]) -> Block {
        let members = members.iter().map(|member| all.partition_point(|rank| rank < member)).collect();
        Block { points: all.iter().map(|&rank| self.order[rank as usize]).collect(), members }
    }
}
