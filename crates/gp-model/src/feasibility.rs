//! Models that the data cannot determine, whatever their size.

use faer::Mat;
use gp_base::Error;
use gp_base::linalg::{Cholesky, add_outer_lower};

use crate::Solver;
use crate::design::Design;
use crate::terms::{Component, Selection, Smooth};
use crate::training::Training;

/// Without noise, the likelihood is a density only if an exact term takes the noise's place.
pub fn check_noise(design: &Design) -> Result<(), Error> {
    let is_exact = |(_, smooth): (usize, &Smooth)| smooth.basis.is_none() && smooth.solver != Solver::Hsgp;
    if design.is_noiseless() && !(design.is_collapsed && design.smooths().any(is_exact)) {
        return Err(Error::parameter(
            "sigma",
            "it can be zero only in an uncensored Gaussian model with an exact smooth term",
        ));
    }
    Ok(())
}

/// Coefficients with no prior need columns that are linearly independent.
pub fn check_identified(design: &Design, training: &Training) -> Result<(), Error> {
    for predictor in 0..design.varying {
        let is_flat = |component: &&Component| component.kind.has_flat_prior(&design.parameters);
        let own = design.components.iter().filter(|component| component.predictor == predictor).filter(is_flat);
        let blocks: Vec<(&Component, Mat<f64>)> = own
            .filter_map(|own| {
                Some((own, own.columns(&design.variables, training.inputs.as_ref(), Selection::default())?))
            })
            .collect();
        let flat: Vec<_> = blocks
            .iter()
            .flat_map(|(component, block)| block.col_iter().map(move |column| (component, column)))
            .collect();
        let columns = Mat::from_fn(flat.len(), training.row_count(), |k, row| flat[k].1[row]);
        let mut gram = Mat::zeros(flat.len(), flat.len());
        add_outer_lower(gram.as_mut(), 1.0, columns.as_ref());
        let squares: Vec<f64> = gram.diagonal().column_vector().iter().copied().collect();
        let redundant = match Cholesky::new(flat.len()).factor(gram.as_mut()) {
            Ok(()) => (0..flat.len()).find(|&k| gram[(k, k)].powi(2) < 1e-12 * squares[k]),
            Err(singular) => Some(singular.row),
        };
        if let Some(Component { name, kind, .. }) = redundant.map(|k| flat[k].0) {
            let Some(coefficient) = kind.as_coefficient() else {
                return Err(Error::term(
                    name,
                    "the data do not determine its free polynomial; lower its order or degree, or drop a linear term \
                     that it repeats",
                ));
            };
            let problem = "its column is constant or a combination of earlier ones, so the data cannot determine it; \
                           drop it, fix it, or give it a normal prior";
            return Err(Error::parameter(&design.parameters[coefficient.parameter].name, problem));
        }
    }
    Ok(())
}
