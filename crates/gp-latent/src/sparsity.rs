//! The structure of a block whose rows each touch only a few of its weights.

use std::ops::Range;

/// Which weights each row touches, and which of them the prior ties together. It is all that a cost depends on.
#[derive(Debug, Clone)]
pub struct Sparsity {
    /// How the weights fall into units.
    pub units: Units,
    /// The first of the [`Units::row_width`] neighbouring weights that each row touches.
    pub first_of_row: Vec<usize>,
}

/// Runs of weights that are eliminated together.
#[derive(Debug, Clone)]
pub enum Units {
    /// Weights for each level of a grouping, with no transitions. A row touches all those of its level.
    Levels {
        /// The number of levels.
        count: usize,
        /// The number of weights in each.
        width: usize,
    },
    /// As `Levels`, with a covariance matrix for the weights of a level. Only the sparse back end takes them.
    #[allow(missing_docs)]
    Vectors { count: usize, width: usize },
    /// The weights of `Levels` as a single unit. Each place in a level is a copy, whose weights are correlated across
    /// the levels. Only the sparse back end takes them.
    #[allow(missing_docs)]
    Coupled { levels: usize, width: usize },
    /// Independent sets of sites, each with a covariance matrix. A row touches one site, and each site has a row.
    Matrices {
        /// The first site of each set, and then the number of sites.
        starts: Vec<usize>,
    },
    /// The states of Markov chains.
    Chain(Chain),
}

/// Markov chains along one input, one for each level of a grouping.
///
/// Several independent copies may run side by side. Entry a of copy c's state is weight `a * copies + c` of its site,
/// and a row touches one entry of every copy.
#[derive(Debug, Clone)]
pub struct Chain {
    /// The number of entries in one state.
    pub order: usize,
    /// The number of copies.
    pub copies: usize,
    /// Identifies the input, so that chains along the same one can be eliminated in step.
    pub axis: usize,
    /// Identifies the grouping, if there is one.
    pub grouping: Option<usize>,
    /// Each site's level and input, in rising order.
    pub sites: Vec<(usize, f64)>,
    /// The narrowest gap across which the prior's precision may be formed, which is infinite if there is none. The
    /// elimination can cut a chain only at such a gap.
    pub narrowest_cut: f64,
}

impl Chain {
    /// The distance to a site from the one before it, which is infinite at the start of a level.
    pub fn gap(&self, site: usize) -> f64 {
        match site.checked_sub(1).map(|before| (self.sites[before], self.sites[site])) {
            Some((before, here)) if before.0 == here.0 => here.1 - before.1,
            _ => f64::INFINITY,
        }
    }
}

impl Units {
    /// How many units there are.
    pub fn count(&self) -> usize {
        match self {
            Self::Levels { count, .. } | Self::Vectors { count, .. } => *count,
            Self::Coupled { .. } => 1,
            Self::Matrices { starts, .. } => starts.len() - 1,
            Self::Chain(chain) => chain.sites.len(),
        }
    }

    fn start(&self, unit: usize) -> usize {
        match self {
            Self::Levels { width, .. } | Self::Vectors { width, .. } => unit * width,
            Self::Coupled { levels, width } => unit * levels * width,
            Self::Matrices { starts, .. } => starts[unit],
            Self::Chain(chain) => unit * chain.order * chain.copies,
        }
    }

    /// The weights of one unit, counted from the start of the block.
    pub fn weights(&self, unit: usize) -> Range<usize> {
        self.start(unit)..self.start(unit + 1)
    }

    /// The number of weights in all units.
    pub fn weight_count(&self) -> usize {
        self.start(self.count())
    }

    /// The unit that holds a weight.
    pub fn unit_of(&self, weight: usize) -> usize {
        match self {
            Self::Matrices { starts, .. } => starts.partition_point(|&start| start <= weight) - 1,
            _ => weight / self.start(1),
        }
    }

    /// The number of weights that one row touches.
    pub fn row_width(&self) -> usize {
        match self {
            Self::Levels { width, .. } | Self::Vectors { width, .. } | Self::Coupled { width, .. } => *width,
            Self::Matrices { .. } => 1,
            Self::Chain(chain) => chain.copies,
        }
    }

    /// The number of independent copies in a unit that has transitions.
    pub fn copies(&self) -> usize {
        match self {
            Self::Chain(chain) => chain.copies,
            Self::Coupled { width, .. } => *width,
            _ => 1,
        }
    }

    /// Whether a unit's prior depends on the unit before it.
    pub fn is_linked(&self, unit: usize) -> bool {
        matches!(self, Self::Chain(chain) if chain.gap(unit).is_finite())
    }

    /// Whether the prior comes from transitions.
    pub fn are_correlated(&self) -> bool {
        !matches!(self, Self::Levels { .. })
    }
}
