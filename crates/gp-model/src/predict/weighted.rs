//! The part of a prediction that is linear in the weights.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::multiply_add;
use gp_latent::LocalColumns;

use crate::posterior::Posterior;
use crate::terms::Selection;

/// One term's columns at some rows.
pub(super) struct TermColumns {
    pub component: usize,
    pub first_weight: usize,
    /// For one level, if the term repeats.
    pub values: Mat<f64>,
    /// Then each row's level, unless training did not see it.
    pub levels: Option<Vec<Option<usize>>>,
}

impl TermColumns {
    /// Its columns among all the weights, if the term repeats.
    pub fn to_local(&self) -> Option<LocalColumns> {
        let (mut local, width) = (LocalColumns::default(), self.values.ncols());
        for (level, values) in self.levels.as_ref()?.iter().zip(self.values.row_iter()) {
            let first = self.first_weight + level.unwrap_or(0) * width;
            local.push(first, values.iter().copied().filter(|_| level.is_some()));
        }
        Some(local)
    }
}

/// Some terms' columns, ready to be multiplied by weights.
pub(super) struct Weighted {
    pub dense: Vec<(usize, Mat<f64>)>,
    pub local: Vec<LocalColumns>,
}

impl Weighted {
    pub fn new(terms: Vec<TermColumns>) -> Self {
        let local = terms.iter().filter_map(TermColumns::to_local).collect();
        let dense = terms.into_iter().filter(|term| term.levels.is_none());
        Self { dense: dense.map(|term| (term.first_weight, term.values)).collect(), local }
    }

    /// out += scale Φ weights.
    pub fn multiply_add(&self, mut out: MatMut<'_, f64>, scale: f64, weights: MatRef<'_, f64>) {
        for (first, columns) in &self.dense {
            multiply_add(out.as_mut(), scale, columns.as_ref(), weights.subrows(*first, columns.ncols()));
        }
        self.local.iter().for_each(|columns| columns.multiply_add(out.as_mut(), scale, weights));
    }
}

/// The columns of a predictor's selected terms at `inputs`.
pub(super) fn term_columns(
    posterior: &Posterior,
    predictor: usize,
    inputs: MatRef<'_, f64>,
    selection: Selection<'_>,
) -> Vec<TermColumns> {
    let variables = &posterior.design.variables;
    let layout = posterior.design.layout(posterior.latent_count()).enumerate();
    let selected = layout.filter(|(_, (component, _))| component.predictor == predictor).filter_map(
        |(index, (component, weights))| {
            let values = component.columns(variables, inputs, selection)?;
            let levels = component.kind.repeated_by().map(|by| {
                let seen = |&code: &f64| Some(code as usize).filter(|&level| level < variables[by].level_count());
                inputs.col(by).iter().map(seen).collect()
            });
            Some(TermColumns { component: index, first_weight: weights.start, values, levels })
        },
    );
    selected.collect()
}

/// The same, ready to be multiplied.
pub(super) fn selected_columns(
    posterior: &Posterior,
    predictor: usize,
    inputs: MatRef<'_, f64>,
    selection: Selection<'_>,
) -> Weighted {
    Weighted::new(term_columns(posterior, predictor, inputs, selection))
}
