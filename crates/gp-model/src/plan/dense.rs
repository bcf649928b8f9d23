//! The cost of the dense back end.
//!
//! The coefficients are nanoseconds on one core. Their sum is within a factor of about three of a gradient's time,
//! which is enough to choose between forms.

use gp_base::Error;
use gp_exact::internal::MAX_POINTS;

use super::footprint::{Footprint, bytes};
use super::limits::{MAX_WEIGHTS, check_columns, check_points};
use super::structure::Structure;
use crate::design::Design;
use crate::parameter::Purpose;

/// Before a sampler makes some 4,000 transitions on one choice of bases, about 100 Laplace approximations are made on it.
pub(super) const LAPLACE_SHARE: f64 = 0.025;

/// The nanoseconds for a gradient, and the memory, unless the model is beyond the limits.
pub(super) fn cost(
    design: &Design,
    rows: usize,
    structure: Structure,
    purpose: Purpose,
) -> Result<(f64, Footprint), Error> {
    let has_exact_noise = design.exact_sum(|_| design.is_collapsed).is_some();
    let state = design.filter_size();
    let neighbours = design.has_neighbour_noise(rows, purpose).then(|| design.neighbour_counts()[0].min(rows) as f64);
    let points = if has_exact_noise && state.is_none() && neighbours.is_none() { rows } else { 0 };
    let weights = design.weight_count(structure.latent);
    let is_stored = |component: &&crate::terms::Component| has_exact_noise || component.kind.is_stored();
    let stored: usize =
        design.components.iter().filter(is_stored).map(|component| component.size(&design.variables)).sum();
    check_points(points, MAX_POINTS)?;
    check_points(structure.latent, MAX_WEIGHTS)?;
    check_columns(weights, "basis functions, levels and coefficients", stored, rows)?;

    let [n, m, latent] = [rows, weights, structure.latent].map(|count| count as f64);
    let functions =
        design.components.iter().filter(|component| component.kind.is_stored() || component.kind.is_curve());
    let columns = functions.map(|component| component.size(&design.variables)).sum::<usize>() as f64;
    let of_weights = m * m * (1.5 + 0.03 * m) + latent * latent * (10.0 + 0.15 * latent);
    // The quadratic forms of a surface of sines take time in proportion to its size.
    let surfaces = design.smooths().filter(|(_, smooth)| smooth.is_plain_surface());
    let surface = surfaces.map(|(index, _)| design.components[index].size(&design.variables)).max().unwrap_or(0) as f64;
    let gram = n * (5.0 + columns + surface + 0.05 * (columns * columns - surface * surface));
    // Newton's method takes about four steps, and the rows' variances take a pass through Φ for each other weight.
    let passes = if design.varying == 1 && 2.0 * surface > m { 3.0 * (m - surface) + 8.0 } else { m };
    let laplace = 1.5 * of_weights + 4.0 * (gram + 25.0 * n) + n * passes.min(m) * (1.0 + 0.08 * columns);
    let nanoseconds = of_weights
        + match state {
            Some(state) => n * (30.0 + 10.0 * (state * state) as f64 + m * (6.0 * state as f64 + 0.06 * m)),
            None if let Some(k) = neighbours => n * (k * (200.0 + 12.0 * k) + m * (10.0 * k + 0.2 * m)),
            None if has_exact_noise => n * n * (10.0 + 0.04 * n + 0.2 * m),
            None if design.is_collapsed && design.known_noise.is_some() => 3.0 * gram,
            // The Gram matrix is formed once for a hundred gradients or so.
            None if design.is_collapsed => 0.01 * gram,
            None if purpose == Purpose::Sample => n * (10.0 + 0.3 * columns) + LAPLACE_SHARE * laplace,
            None => laplace,
        };

    let (columns, of_weights) = (bytes(rows, stored), bytes(weights, weights));
    // The multiples of each matrix are measured peaks.
    let of_latent = if purpose == Purpose::Sample { 19.0 } else { 12.0 } * bytes(structure.latent, structure.latent);
    // A row of the sparse factor has about five times as many entries as the neighbours that were asked for.
    let of_neighbours = neighbours.map_or(0.0, |k| 8.0 * n * (5.5 * k + 20.0));
    let of_exact = 2.4 * bytes(points, points) + of_latent + of_neighbours;
    let whitened_columns = if has_exact_noise { 2.2 * columns } else { 0.0 };
    let each_solver = of_exact + whitened_columns + if design.is_collapsed { 6.0 } else { 7.0 } * of_weights;
    let remedy = match of_exact > columns.max(of_weights) {
        true => "use `solver=hsgp` or fewer rows",
        false => "use a smaller `m`, fewer levels or fewer rows",
    };
    Ok((nanoseconds, Footprint { shared: 2.1 * columns, each_solver, remedy }))
}
