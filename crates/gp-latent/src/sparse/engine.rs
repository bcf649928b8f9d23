//! What the sparse back ends of one model share: the numbering of the nodes, the pattern and its analysis.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use gp_base::Error;
use gp_base::sparse::Analysis;

use super::node_factor::Elimination;
use super::ordering::elimination_order;
use super::recurrences::series_of;
use super::row_columns::RowColumns;
use crate::block::{Block, BlockColumns, Shape};
use crate::dense::Columns;
use crate::local::LocalColumns;
use crate::prior::{BlockPriors, Neighboured, PlacedColumns};
use crate::sparsity::{Sparsity, Units};

/// Marks a weight that has no node, or a node that no row touches.
pub(super) const NONE: u32 = u32::MAX;

/// Linear functions of the weights at some new rows.
#[derive(Default)]
pub struct Targets {
    /// The number of rows.
    pub rows: usize,
    /// Columns for the dense weights from some first one on.
    pub dense: Vec<(usize, Mat<f64>)>,
    /// Columns for the other weights, each with the predictor that it adds to. Among n weights, column n + j is the multiplier of weight j times its scale.
    pub local: Vec<(usize, LocalColumns)>,
}

/// A model whose blocks with local columns are eliminated by a sparse factorisation.
pub struct SparseEngine {
    pub(super) priors: BlockPriors,
    pub(super) training: RowColumns,
    pub(super) targets: Option<RowColumns>,
    pub(super) nodes: Nodes,
    pub(super) is_multiplier: Vec<bool>,
    /// The weights that are not nodes.
    pub(super) dense_weights: Vec<usize>,
    /// The nodes that some training row touches, and each node's place among them.
    pub(super) touched: Vec<u32>,
    pub(super) place_among_touched: Vec<u32>,
    /// The two nodes of each entry. First are the diagonals of the `independent` weights, then the correlated blocks'
    /// entries, then those of the `neighboured` blocks and of the `likelihood`, and last the targets'.
    pub(super) entries: Vec<[u32; 2]>,
    pub(super) independent: usize,
    pub(super) neighboured: Range<usize>,
    pub(super) likelihood: Range<usize>,
    pub(super) elimination: Elimination,
}

/// The rows of the sparse matrix, in the order of their elimination.
pub(super) struct Nodes {
    /// Each weight's node, and that of its multiplier.
    pub state: Vec<u32>,
    pub multiplier: Vec<u32>,
    /// Each node's weight.
    pub weight: Vec<u32>,
}

impl Nodes {
    /// For the local `blocks`, each with its first weight.
    fn new(priors: &BlockPriors, blocks: &[(usize, &Sparsity)]) -> Self {
        let [mut state, mut multiplier] = [(); 2].map(|()| vec![NONE; priors.current.size()]);
        let links = priors
            .neighboured
            .iter()
            .map(|own| (blocks.partition_point(|block| block.0 < own.weights.start), own.prior.entries()));
        let (patterns, mut weight) = (blocks.iter().map(|block| block.1).collect::<Vec<_>>(), Vec::new());
        let order = match priors.root_layout() {
            Some(layout) => layout.points.iter().map(|&site| (0, site as usize)).collect(),
            None => elimination_order(&patterns, &links.collect::<Vec<_>>()),
        };
        for (block, unit) in order {
            let (first_weight, Sparsity { units, .. }) = blocks[block];
            let mut number = |nodes: &mut [u32]| {
                for j in units.weights(unit).map(|j| first_weight + j) {
                    nodes[j] = weight.len() as u32;
                    weight.push(j as u32);
                }
            };
            match units {
                Units::Levels { .. } => number(&mut state),
                // A kernel matrix is all but singular. In this order the pivot is that matrix plus the noise.
                Units::Matrices { .. } => [&mut state, &mut multiplier].into_iter().for_each(|nodes| number(nodes)),
                Units::Chain(_) | Units::Vectors { .. } | Units::Coupled { .. } => {
                    [&mut multiplier, &mut state].into_iter().for_each(|nodes| number(nodes))
                }
            }
        }
        Self { state, multiplier, weight }
    }

    pub fn count(&self) -> usize {
        self.weight.len()
    }

    /// Turns columns over weights and multipliers into columns over nodes. A unit's stay neighbours.
    fn renumber(&self, columns: LocalColumns) -> LocalColumns {
        columns.renumbered(|first| {
            let node = self.state.get(first).unwrap_or_else(|| &self.multiplier[first - self.state.len()]);
            // An empty row may start at any column.
            if *node == NONE { 0 } else { *node as usize }
        })
    }
}

impl SparseEngine {
    /// The blocks without local columns must be in the order of their predictors.
    ///
    /// # Errors
    ///
    /// If the factor would have more entries than can be indexed.
    pub fn new(shape: Shape, blocks: Vec<Block>) -> Result<Self, Error> {
        Self::with_targets(shape, blocks, None)
    }

    /// The entries that the `targets` need of the inverse join the pattern, so that the selected inverse has them.
    /// With nearest neighbours, they are left to solves.
    pub(super) fn with_targets(shape: Shape, blocks: Vec<Block>, targets: Option<Targets>) -> Result<Self, Error> {
        let (priors, mut placed) = BlockPriors::split(blocks);
        if priors.root_layout().is_some() {
            placed = leave_only_sites(&priors, placed, shape.rows)?;
        }
        let patterns = placed.iter().filter_map(|block| match &block.columns {
            BlockColumns::Local { sparsity, .. } => Some((block.weights.start, sparsity)),
            _ => None,
        });
        let nodes = Nodes::new(&priors, &patterns.collect::<Vec<_>>());
        let dense_weights: Vec<usize> = (0..nodes.state.len()).filter(|&j| nodes.state[j] == NONE).collect();
        let place_of = |weight: usize| dense_weights.partition_point(|&other| other < weight);

        let is_independent = |&node: &u32| {
            let j = nodes.weight[node as usize] as usize;
            nodes.multiplier[j] == NONE && !priors.neighboured.iter().any(|block| block.weights.contains(&j))
        };
        let mut entries: Vec<[u32; 2]> =
            (0..nodes.count() as u32).filter(is_independent).map(|node| [node; 2]).collect();
        let independent = entries.len();
        priors.correlated.iter().for_each(|block| block.append_pattern(&nodes.state, &nodes.multiplier, &mut entries));
        let after_correlated = entries.len();
        for Neighboured { weights, prior } in &priors.neighboured {
            let own = &nodes.state[weights.clone()];
            entries.extend(prior.entries().iter().map(|sites| sites.map(|site| own[site as usize])));
        }
        let neighboured = after_correlated..entries.len();

        let (mut dense, mut local) = (Mat::zeros(dense_weights.len(), shape.rows), Vec::new());
        let (mut spans, mut series) = (vec![0..0; shape.predictors], Vec::new());
        for PlacedColumns { predictor, weights, columns } in
            placed.into_iter().filter(|block| block.predictor < shape.predictors)
        {
            if let BlockColumns::Local { sparsity, values } = columns {
                let firsts = sparsity.first_of_row.into_iter().map(|first| weights.start + first).collect();
                local.push((predictor, nodes.renumber(LocalColumns::uniform(firsts, values))));
                continue;
            }
            let (first, span) = (place_of(weights.start), &mut spans[predictor]);
            *span = if span.start == span.end { first } else { span.start }..first + weights.len();
            series.extend(series_of(&columns, first));
            dense.subrows_mut(first, weights.len()).copy_from(Columns::store(shape.rows, columns).transpose());
        }
        // The rows count their entries from the end of the prior's.
        let mut of_rows = Vec::new();
        let training = RowColumns::new(shape, dense, spans.clone(), local).with_series(&series).paired(&mut of_rows);
        let likelihood = entries.len()..entries.len() + of_rows.len();

        let targets = targets.map(|Targets { rows, dense: parts, local }| {
            let mut dense = Mat::zeros(dense_weights.len(), rows);
            for (first_weight, columns) in parts {
                dense.subrows_mut(place_of(first_weight), columns.ncols()).copy_from(columns.transpose());
            }
            let mut on_nodes = Vec::new();
            for (predictor, columns) in local {
                let is_dense =
                    |(first, values): (usize, &[f64])| !values.is_empty() && nodes.state.get(first) == Some(&NONE);
                if !columns.rows().any(is_dense) {
                    on_nodes.push((predictor, nodes.renumber(columns)));
                    continue;
                }
                for (row, (first, values)) in columns.rows().enumerate() {
                    values.iter().zip(place_of(first)..).for_each(|(value, place)| dense[(place, row)] += value);
                }
            }
            let columns = RowColumns::new(Shape { rows, ..shape }, dense, spans, on_nodes);
            // A target reads dozens of scattered neighbours, and so many new entries would fill the factor.
            if priors.neighboured.is_empty() { columns.paired(&mut of_rows) } else { columns }
        });
        entries.append(&mut of_rows);

        let mut place_among_touched = vec![NONE; nodes.count()];
        training.touched_nodes().for_each(|node| place_among_touched[node] = 0);
        let touched: Vec<u32> =
            (0..nodes.count() as u32).filter(|&node| place_among_touched[node as usize] == 0).collect();
        touched.iter().zip(0..).for_each(|(&node, place)| place_among_touched[node as usize] = place);
        let is_multiplier = (0..).zip(&nodes.weight).map(|(node, &j)| nodes.multiplier[j as usize] == node).collect();
        let too_large = |_| Error::TooLarge {
            problem: "its terms cross in too many ways for their sparse factor to be held".into(),
        };
        let elimination = match priors.root_layout() {
            Some(layout) => Elimination::Incomplete(Arc::clone(&layout.pattern)),
            None => Elimination::Exact(Analysis::new(nodes.count(), &entries).map_err(too_large)?.into()),
        };
        Ok(Self {
            priors,
            training,
            targets,
            nodes,
            is_multiplier,
            dense_weights,
            touched,
            place_among_touched,
            entries,
            independent,
            neighboured,
            likelihood,
            elimination,
        })
    }

    /// The entries that the prior has values at.
    pub(super) fn prior_entries(&self) -> &[[u32; 2]] {
        &self.entries[..self.likelihood.start]
    }
}

/// Stores the columns of every block over so many `rows` but those of the nearest neighbours. An incomplete factor has
/// no room for other nodes, which would tie distant sites together.
fn leave_only_sites(
    priors: &BlockPriors,
    placed: Vec<PlacedColumns>,
    rows: usize,
) -> Result<Vec<PlacedColumns>, Error> {
    let ([sites], []) = (&priors.neighboured[..], &priors.correlated[..]) else {
        return Err(Error::Request { problem: "an incomplete factor takes only one block with a correlation".into() });
    };
    let is_local = |block: &PlacedColumns| matches!(block.columns, BlockColumns::Local { .. });
    let store = |block: PlacedColumns| match block.weights == sites.weights || !is_local(&block) {
        true => block,
        false => PlacedColumns { columns: BlockColumns::stored(Columns::store(rows, block.columns)), ..block },
    };
    Ok(placed.into_iter().map(store).collect())
}
