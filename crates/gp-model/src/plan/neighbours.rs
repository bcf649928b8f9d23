//! The cost of nearest neighbours among latent values.
//!
//! Their pattern takes too long to find for every form that is only considered. So their factor is estimated from the
//! sites that cut the region in two, which end up as a dense matrix in any order of elimination (George, 1973). An
//! incomplete factor has no such fill.

use gp_latent::EliminationCost;

use crate::design::Design;
use crate::process::Process;

/// The processes that have neighbours.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct NeighbourSites {
    /// All their sites, and the most in one level of one of them.
    pub sites: f64,
    pub largest_level: f64,
    processes: f64,
    /// The most inputs that one has.
    pub inputs: f64,
    is_incomplete: bool,
}

impl NeighbourSites {
    pub fn add(&mut self, design: &Design, process: &Process) {
        let terms = process.components.iter().filter_map(|&index| design.components[index].kind.as_smooth());
        let (sites, levels) =
            (process.site_rows.len() as f64, process.by.map_or(1, |by| design.variables[by].level_count()));
        self.sites += sites;
        self.largest_level = self.largest_level.max(sites / levels as f64);
        self.processes += 1.0;
        self.is_incomplete = process.is_incomplete;
        self.inputs = terms.map(|term| term.axes().count() as f64).fold(self.inputs, f64::max);
    }

    /// The `cost` of an elimination once each site has `k` neighbours.
    pub fn fill(self, k: f64, cost: EliminationCost) -> EliminationCost {
        if self.sites == 0.0 {
            return cost;
        }
        if self.is_incomplete {
            // Pooled neighbourhoods have about this many sites, and elimination works among the nearest half of them.
            let column = f64::min(3.5 * k, self.largest_level / 2.0);
            let (entries, operations) = (self.sites * column, self.sites * column * column / 2.0);
            return EliminationCost { nodes: self.sites, entries, operations };
        }
        let (level, together) = (self.largest_level, self.processes * self.largest_level);
        let cut = 2.0 * self.processes * k.powf(self.inputs.recip()) * level.powf(1.0 - self.inputs.recip());
        // The nodes of other terms tie distant sites together, and so join the cut.
        let others = (cost.nodes - self.sites).min(level);
        let (cut, whole, column) = (cut + others / 2.0, together + others, 10.0 * k * self.processes);
        // These multiples are measured in a plane. No factor is worse than a dense one.
        let entries = f64::min(together * column + 4.0 * cut.powi(2), whole.powi(2) / 2.0);
        let operations = f64::min(together * column.powi(2) + 3.0 * cut.powi(3), whole.powi(3) / 3.0);
        let levels = self.sites / together;
        EliminationCost {
            entries: cost.entries + levels * entries,
            operations: cost.operations + levels * operations,
            ..cost
        }
    }

    /// The other nodes of an elimination that has this `cost`, if they are to be dense weights instead.
    pub fn displaced(self, cost: EliminationCost) -> usize {
        if self.is_incomplete { (cost.nodes - self.sites) as usize } else { 0 }
    }

    /// The nanoseconds that their prior takes at new parameters.
    pub fn prior_nanoseconds(self, k: f64) -> f64 {
        let k = k.min(self.largest_level);
        self.sites * k * (100.0 + 6.0 * k)
    }
}
