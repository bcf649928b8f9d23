//! The part of a prediction that is linear in the weights.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::multiply_add;

use crate::posterior::Posterior;
use crate::terms::Selection;

/// out += Φw, for the selected components of a predictor.
pub(super) fn add_weighted(
    posterior: &Posterior,
    columns: &[(Mat<f64>, usize)],
    first_column: usize,
    scale: f64,
    mut out: MatMut<'_, f64>,
) {
    for (phi, first_weight) in columns {
        let weights = posterior.weights().submatrix(*first_weight, first_column, phi.ncols(), out.ncols());
        multiply_add(out.as_mut(), scale, phi.as_ref(), weights);
    }
}

/// The selected columns of a predictor at `inputs`, block by block with the first weight of each.
pub(super) fn selected_columns(
    posterior: &Posterior,
    predictor: usize,
    inputs: MatRef<'_, f64>,
    selection: Selection<'_>,
) -> Vec<(Mat<f64>, usize)> {
    let design = &posterior.design;
    let components = design.layout(posterior.latent_count()).filter(|(component, _)| component.predictor == predictor);
    components
        .filter_map(|(component, weights)| {
            Some((component.columns(&design.variables, inputs, selection)?, weights.start))
        })
        .collect()
}
