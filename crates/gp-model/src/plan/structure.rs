//! The sizes that take a sort of the rows or a symbolic factorisation to find.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use faer::MatRef;
use gp_latent::{EliminationCost, Sparsity, Units, elimination_cost};

use super::limits::MAX_WEIGHTS;
use super::neighbours::NeighbourSites;
use crate::back_end::BackEnd;
use crate::design::Design;
use crate::process::{Arrangement, Process};

/// The blocks with local columns that a design has on one back end.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Structure {
    /// The weights of the processes, and the most sites in one kernel matrix.
    pub latent: usize,
    pub largest_matrix: usize,
    /// The entries of all the kernel matrices.
    pub kernel_entries: f64,
    /// The weights that any row touches, and those that one row does.
    pub touched: usize,
    pub row_width: usize,
    /// It leaves out the fill that any `neighbours` bring.
    pub elimination: EliminationCost,
    pub neighbours: NeighbourSites,
}

/// What a term brings to a structure: its component, its weights in a level, and whether it is exact or a chain with
/// so many harmonics.
type TermKey = (usize, usize, Option<Option<usize>>);

/// The structures that were found on one set of rows. A search asks for the same few many times.
#[derive(Debug, Default)]
pub struct Structures(Mutex<HashMap<(Arrangement, Vec<TermKey>), Structure>>);

impl Structures {
    pub(super) fn get(&self, design: &Design, arrangement: Arrangement, inputs: MatRef<'_, f64>) -> Structure {
        let terms = design.components.iter().enumerate().filter_map(|(index, component)| {
            let exact = component.kind.as_smooth().filter(|smooth| smooth.basis.is_none());
            let width = component
                .kind
                .repeated_by()
                .filter(|_| arrangement.back_end == BackEnd::Sparse)
                .map(|_| component.kind.width());
            (exact.is_some() || width.is_some())
                .then(|| (index, width.unwrap_or(0), exact.map(|smooth| smooth.harmonics)))
        });
        let key = (arrangement, terms.collect());
        let mut found = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *found.entry(key).or_insert_with(|| Structure::find(design, arrangement, inputs))
    }
}

impl Structure {
    fn find(design: &Design, arrangement: Arrangement, inputs: MatRef<'_, f64>) -> Self {
        let processes = Process::find(design, arrangement, inputs);
        let mut structure = Self { latent: Process::weight_count(&processes), ..Self::default() };
        for process in &processes {
            let units = &process.sparsity.units;
            if process.has_neighbours {
                structure.neighbours.add(design, process);
            }
            structure.touched += process.site_rows.len() * units.row_width();
            for unit in (0..units.count()).filter(|_| matches!(units, Units::Matrices { .. })) {
                structure.largest_matrix = structure.largest_matrix.max(units.weights(unit).len());
                structure.kernel_entries += (units.weights(unit).len() as f64).powi(2);
            }
        }
        if arrangement.back_end == BackEnd::Sparse && structure.largest_matrix <= MAX_WEIGHTS {
            let by_level: Vec<Sparsity> = design
                .components
                .iter()
                .filter_map(|component| component.sparsity(&design.variables, inputs))
                .collect();
            structure.touched += by_level.iter().map(|block| block.units.weight_count()).sum::<usize>();
            let blocks: Vec<&Sparsity> = processes.iter().map(|process| &process.sparsity).chain(&by_level).collect();
            structure.row_width = blocks.iter().map(|block| block.units.row_width()).sum();
            structure.elimination = elimination_cost(&blocks);
        }
        structure
    }
}
