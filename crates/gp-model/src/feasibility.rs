//! Models that no solver could fit are refused here, before anything large is allocated.

use faer::Mat;
use gp_base::Error;
use gp_base::linalg::{Cholesky, add_outer_lower};
use gp_exact::internal::MAX_POINTS;

use crate::Solver;
use crate::columns::is_stored;
use crate::design::Design;
use crate::terms::{Component, Selection, Smooth};
use crate::training::Training;

/// The most weights in one model: each of a solver's square matrices then takes 0.8 GB.
pub const MAX_WEIGHTS: usize = 10_000;

/// The most entries of Φ that are stored: 4 GB.
pub const MAX_STORED: usize = 500_000_000;

/// Refuses a model of so many distinct `rows` and `latent` values if it is beyond the limits on any machine.
pub fn check_size(design: &Design, rows: usize, latent: usize) -> Result<(), Error> {
    let refuse = |problem: String| Err(Error::TooLarge { problem });
    for (points, most) in [(if design.needs_matrix() { rows } else { 0 }, MAX_POINTS), (latent, MAX_WEIGHTS)] {
        if points > most {
            return refuse(format!(
                "an exact GP can have {most} distinct rows, but this one has {points}; use `solver=hsgp`"
            ));
        }
    }
    let weights = design.weight_count(latent);
    if weights > MAX_WEIGHTS {
        return refuse(format!(
            "it has {weights} basis functions, levels and coefficients, but the limit is {MAX_WEIGHTS}"
        ));
    }
    let stored = stored_columns(design);
    if stored.saturating_mul(rows) > MAX_STORED {
        return refuse(format!("{stored} columns for {rows} rows would take over 4 GB; use a smaller `m`"));
    }
    Ok(())
}

/// The columns of Φ that are kept as a matrix over the rows.
pub fn stored_columns(design: &Design) -> usize {
    let is_dense = design.is_collapsed && design.exact_sum(|_| true).is_some();
    design.layout(0).filter(|(component, _)| is_dense || is_stored(component)).map(|(_, weights)| weights.len()).sum()
}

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
