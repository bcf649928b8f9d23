//! Inputs that are longitude and latitude.

use faer::MatRef;
use gp_kernels::internal::on_earth;

use crate::term::Smooth;

/// Checks a term on the sphere and its `inputs`, and returns about the longest distance between rows, in kilometres.
pub(super) fn check_sphere(spec: &Smooth, inputs: MatRef<'_, f64>, variables: &[usize]) -> Result<f64, String> {
    let (&[longitude, latitude], false) = (variables, spec.separable || spec.nonstationary.is_some()) else {
        return Err(
            "`sphere=true` needs two inputs, longitude and then latitude, and a stationary kernel that is not \
                    separable"
                .into(),
        );
    };
    for (column, (variable, limit)) in spec.inputs.iter().zip([(longitude, 360.0), (latitude, 90.0)]) {
        if let Some(value) = inputs.col(variable).iter().find(|value| value.abs() > limit) {
            return Err(format!(
                "`sphere=true` takes longitude and then latitude, in degrees, but `{column}` has the value {value}"
            ));
        }
    }
    let places: Vec<_> = inputs.row_iter().map(|row| on_earth(row[longitude], row[latitude])).collect();
    let furthest = |from: [f64; 3]| {
        let distance = |to: &[f64; 3]| (0..3).map(|d| (to[d] - from[d]).powi(2)).sum::<f64>().sqrt();
        places.iter().map(|to| (distance(to), *to)).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    };
    Ok(furthest(furthest(places.first().copied().unwrap_or_default()).1).0)
}
