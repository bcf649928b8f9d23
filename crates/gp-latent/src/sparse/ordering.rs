//! The order in which the units of the sparse blocks are eliminated, and what that costs.
//!
//! Without chains, this is the approximate minimum degree order. A chain is stable only in the order of its input, so
//! with chains a few orders that respect this are compared by their cost.
//!
//! That order is dear where the chains of many levels meet a shared term: each site is filled with all the shared sites
//! before it, and a level costs the cube of its length. Nested dissection (George, 1973) makes that the square. It cuts
//! a chain in the middle and eliminates both halves first, so it is used only where the gaps allow a cut.

use std::cmp::Reverse;
use std::ops::Range;

use gp_base::sparse::{EliminationTree, Graph};

use crate::sparsity::{Chain, Sparsity, Units};

/// No more orders than this are compared. Only a model with five or more sparse terms has so many.
const MOST_CANDIDATES: usize = 40;

/// A run of so few sites is not worth cutting.
const LONGEST_UNCUT: usize = 7;

/// Cuts cost a few digits, so they must save this factor in the operations.
const WORTH_OF_DIGITS: f64 = 3.0;

/// The size of one sparse factorisation.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct EliminationCost {
    /// Its rows.
    pub nodes: f64,
    /// The entries of its factor.
    pub entries: f64,
    /// Its multiplications and additions.
    pub operations: f64,
}

/// A block, and the pairs of its units that a prior of nearest neighbours joins.
pub(super) type Links<'a> = (usize, &'a [[u32; 2]]);

/// What it costs to factor a model whose blocks with local columns have these patterns.
pub fn elimination_cost(blocks: &[&Sparsity]) -> EliminationCost {
    UnitGraph::new(blocks, &[]).best_order().1
}

/// The block and the number of each unit, in the order of elimination.
pub(super) fn elimination_order(blocks: &[&Sparsity], links: &[Links<'_>]) -> Vec<(usize, usize)> {
    let graph = UnitGraph::new(blocks, links);
    graph.best_order().0.into_iter().map(|vertex| graph.unit(vertex)).collect()
}

/// A vertex for each unit, joined to those that share a row with it and to its neighbours under the prior.
struct UnitGraph<'a> {
    blocks: &'a [&'a Sparsity],
    /// Each block's first vertex, and then the number of vertices.
    starts: Vec<usize>,
    graph: Graph,
    rows_of_vertex: Vec<f64>,
    has_links: bool,
}

impl<'a> UnitGraph<'a> {
    fn new(blocks: &'a [&'a Sparsity], links: &[Links<'_>]) -> Self {
        let mut starts = vec![0];
        blocks.iter().enumerate().for_each(|(k, block)| starts.push(starts[k] + block.units.count()));
        let vertices_of_rows = |(block, start): (&&Sparsity, &usize)| -> Vec<u32> {
            block.first_of_row.iter().map(|&first| (start + block.units.unit_of(first)) as u32).collect()
        };
        let of_rows: Vec<Vec<u32>> = blocks.iter().zip(&starts).map(vertices_of_rows).collect();
        let (mut edges, mut rows_of_vertex) = (Vec::new(), vec![0.0; starts[blocks.len()]]);
        for (k, vertices) in of_rows.iter().enumerate() {
            vertices.iter().for_each(|&vertex| rows_of_vertex[vertex as usize] += 1.0);
            for others in &of_rows[..k] {
                let mut shared: Vec<[u32; 2]> = vertices.iter().zip(others).map(|(&a, &b)| [a, b]).collect();
                shared.sort_unstable_by_key(|&[a, b]| u64::from(a) << 32 | u64::from(b));
                shared.dedup();
                edges.append(&mut shared);
            }
            let linked = (0..blocks[k].units.count()).filter(|&unit| blocks[k].units.is_linked(unit));
            edges.extend(linked.map(|unit| (starts[k] + unit) as u32).map(|vertex| [vertex, vertex - 1]));
        }
        for &(block, pairs) in links {
            edges.extend(pairs.iter().filter(|[a, b]| a != b).map(|pair| pair.map(|unit| starts[block] as u32 + unit)));
        }
        Self {
            blocks,
            graph: Graph::new(rows_of_vertex.len(), &edges),
            starts,
            rows_of_vertex,
            has_links: !links.is_empty(),
        }
    }

    fn unit(&self, vertex: u32) -> (usize, usize) {
        let block = self.starts.partition_point(|&start| start <= vertex as usize) - 1;
        (block, vertex as usize - self.starts[block])
    }

    fn vertices(&self, block: usize) -> Range<u32> {
        self.starts[block] as u32..self.starts[block + 1] as u32
    }

    fn chain(&self, block: usize) -> Option<&'a Chain> {
        if let Units::Chain(chain) = &self.blocks[block].units { Some(chain) } else { None }
    }

    fn best_order(&self) -> (Vec<u32>, EliminationCost) {
        let mut free: Vec<usize> = (0..self.blocks.len()).filter(|&block| self.chain(block).is_none()).collect();
        free.sort_by_key(|&block| Reverse(self.blocks[block].units.count()));
        let mut by_degree: Vec<u32> = match free.len() {
            0 | 1 if !self.has_links => (0..self.graph.size() as u32).collect(),
            _ => self.graph.minimum_degree_order(),
        };
        // A lone kernel matrix meets nearly every other unit anyway, and draws are cheaper if it comes last.
        let correlated =
            (0..self.blocks.len()).filter(|&block| !matches!(self.blocks[block].units, Units::Levels { .. }));
        if let [block] = correlated.collect::<Vec<_>>()[..]
            && self.vertices(block).len() == 1
        {
            by_degree.sort_by_key(|vertex| self.vertices(block).contains(vertex));
        }
        let cheapest = |all_sweeps: &[Vec<Vec<u32>>]| {
            let candidates = all_sweeps.iter().flat_map(|sweeps| {
                let waits = rising_sequences(free.len(), sweeps.len()).into_iter().take(MOST_CANDIDATES / 2);
                waits.map(|waits| self.interleave(sweeps, free.iter().copied().zip(waits), &by_degree))
            });
            let costed = candidates.map(|order| self.evaluate(&order));
            costed.min_by(|a, b| a.1.operations.total_cmp(&b.1.operations)).unwrap_or_default()
        };
        let mut sweeps = vec![self.sweeps(true), self.sweeps(false)];
        sweeps.dedup();
        let (whole, dissected) = (cheapest(&sweeps), sweeps[0].iter().map(|sweep| self.dissected(sweep)).collect());
        let cut = (dissected != sweeps[0]).then(|| cheapest(&[dissected]));
        cut.filter(|cut| WORTH_OF_DIGITS * cut.1.operations < whole.1.operations).unwrap_or(whole)
    }

    /// The same `sweep` by nested dissection, if it is that of a single chain with levels.
    fn dissected(&self, sweep: &[u32]) -> Vec<u32> {
        let block = self.unit(sweep[0]).0;
        let is_alone = |chain: &&Chain| chain.grouping.is_some() && chain.sites.len() == sweep.len();
        let Some(chain) = self.chain(block).filter(is_alone) else { return sweep.to_vec() };
        let mut sites = Vec::with_capacity(sweep.len());
        for level in chain.sites.chunk_by(|a, b| a.0 == b.0) {
            dissect(chain, sites.len()..sites.len() + level.len(), &mut sites);
        }
        sites.into_iter().map(|site| (self.starts[block] + site) as u32).collect()
    }

    /// The chains' vertices, in passes along one input each. A pass takes one level after another if it is `by_level`,
    /// and otherwise all the chains on that input at once. Finer groupings come first, as they bring less fill.
    fn sweeps(&self, by_level: bool) -> Vec<Vec<u32>> {
        let mut chains: Vec<(usize, &Chain)> =
            (0..self.blocks.len()).filter_map(|block| Some((block, self.chain(block)?))).collect();
        let key = |chain: &Chain| (chain.axis, chain.grouping.filter(|_| by_level));
        let levels = |chain: &Chain| chain.sites.last().map_or(0, |site| site.0);
        chains.sort_by_key(|(_, chain)| (Reverse((levels(chain), chain.sites.len())), key(chain)));
        let mut sweeps = Vec::new();
        while let Some(&(_, leader)) = chains.first() {
            let together = chains.extract_if(.., |(_, chain)| key(chain) == key(leader));
            let mut sites: Vec<_> =
                together.flat_map(|(block, chain)| chain.sites.iter().zip(self.vertices(block))).collect();
            sites.sort_by(|(a, _), (b, _)| if by_level && a.0 != b.0 { a.0.cmp(&b.0) } else { a.1.total_cmp(&b.1) });
            sweeps.push(sites.into_iter().map(|(_, vertex)| vertex).collect());
        }
        sweeps
    }

    /// The `sweeps` with the other blocks' vertices among them. Each such block waits for some number of the sweeps,
    /// and its vertex follows the last neighbour that it has in those.
    fn interleave(
        &self,
        sweeps: &[Vec<u32>],
        waits: impl Iterator<Item = (usize, usize)>,
        by_degree: &[u32],
    ) -> Vec<u32> {
        // A chain's vertices have odd ranks, which leaves the even ones for those that follow them.
        let mut ranks = vec![0; self.graph.size()];
        sweeps.iter().flatten().zip(0..).for_each(|(&vertex, place)| ranks[vertex as usize] = 2 * place + 1);
        for (block, count) in waits.filter(|&(_, count)| count > 0) {
            let end = 2 * sweeps[..count].iter().map(Vec::len).sum::<usize>();
            for vertex in self.vertices(block) {
                let neighbours = self.graph.neighbours(vertex).iter().map(|&other| ranks[other as usize]);
                let last = neighbours.filter(|&rank| rank % 2 == 1 && rank < end).max();
                ranks[vertex as usize] = last.map_or(0, |rank| rank + 1);
            }
        }
        let mut order = by_degree.to_vec();
        order.sort_by_key(|&vertex| ranks[vertex as usize]);
        order
    }

    /// An equivalent of the `order` in which supernodes can form, and its cost.
    fn evaluate(&self, order: &[u32]) -> (Vec<u32>, EliminationCost) {
        let tree = EliminationTree::new(&self.graph, order);
        let is_matrix = |block: usize| matches!(self.blocks[block].units, Units::Matrices { .. });
        let size = |vertex: u32, of_matrix: bool| {
            let (block, unit) = self.unit(vertex);
            if is_matrix(block) == of_matrix { self.blocks[block].units.weights(unit).len() as f64 } else { 0.0 }
        };
        let mut below = tree.column_counts(|vertex| size(vertex, false));
        let matrices = (0..self.blocks.len()).filter(|&block| is_matrix(block)).count() as f64;
        if matrices > 0.0 {
            // A column reaches only those sites of a matrix that some row under it in the tree has touched.
            let (sites, rows) =
                (tree.column_counts(|vertex| size(vertex, true)), tree.subtree_sums(self.rows_of_vertex.clone()));
            below
                .iter_mut()
                .zip(sites)
                .zip(rows)
                .for_each(|((below, sites), rows)| *below += sites.min(matrices * rows));
        }
        let mut cost = EliminationCost::default();
        for (block, Sparsity { units, .. }) in self.blocks.iter().enumerate() {
            for (unit, below) in below[self.starts[block]..self.starts[block + 1]].iter().enumerate() {
                // A multiplier of coupled levels meets only its own copy, which is next to nothing beside the weights.
                let has_dense_multipliers = units.are_correlated() && !matches!(units, Units::Coupled { .. });
                let nodes = units.weights(unit).len() as f64 * if has_dense_multipliers { 2.0 } else { 1.0 };
                cost.nodes += nodes;
                cost.entries += nodes * (below + 0.5 * (nodes + 1.0));
                cost.operations += nodes * (below * (below + nodes) + nodes * nodes / 3.0);
            }
        }
        (tree.into_postorder(), cost)
    }
}

/// Appends a run of a `chain`'s `sites` to an `order`: those on either side of one near its middle, and then that one.
fn dissect(chain: &Chain, sites: Range<usize>, order: &mut Vec<usize>) {
    let (middle, quarter) = (sites.start.midpoint(sites.end), sites.len() / 4);
    let may_cut = |&site: &usize| sites.len() > LONGEST_UNCUT && chain.gap(site + 1) >= chain.narrowest_cut;
    match (middle - quarter..middle + quarter).filter(may_cut).min_by_key(|site| site.abs_diff(middle)) {
        Some(cut) => {
            dissect(chain, sites.start..cut, order);
            dissect(chain, cut + 1..sites.end, order);
            order.push(cut);
        }
        None => order.extend(sites),
    }
}

/// All sequences of this `length` that never fall, of numbers from 0 to `most`.
fn rising_sequences(length: usize, most: usize) -> Vec<Vec<usize>> {
    (0..length).fold(vec![Vec::new()], |shorter, _| {
        let extend = |start: Vec<usize>| {
            (start.last().copied().unwrap_or(0)..=most).map(move |next| [&start[..], &[next]].concat())
        };
        shorter.into_iter().flat_map(extend).take(MOST_CANDIDATES).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The operations for fifty levels of so many `sites`, which all meet one shared chain.
    fn operations(sites: usize, narrowest_cut: f64) -> f64 {
        let chain = |levels: usize| {
            let all = (0..levels * sites).map(|site| (site / sites, (site % sites) as f64)).collect();
            let grouping = (levels > 1).then_some(1);
            let units = Units::Chain(Chain { order: 2, copies: 1, axis: 0, grouping, sites: all, narrowest_cut });
            Sparsity { units, first_of_row: (0..50 * sites).map(|row| 2 * (row % (levels * sites))).collect() }
        };
        elimination_cost(&[&chain(1), &chain(50)]).operations
    }

    #[test]
    fn chains_are_cut_only_where_their_gaps_allow() {
        assert!(operations(100, 0.5) < operations(100, 1.5) / WORTH_OF_DIGITS);
        assert_eq!(operations(100, 1.5), operations(100, f64::INFINITY));
    }
}
