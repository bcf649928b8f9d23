//! The cost of the sparse back end.
//!
//! The coefficients are nanoseconds on one core. Their sum is within a factor of about three of a gradient's time,
//! which is enough to choose between forms.

use gp_base::Error;
use gp_latent::EliminationCost;

use super::dense::LAPLACE_SHARE;
use super::footprint::{Footprint, bytes};
use super::limits::{MAX_OPERATIONS, MAX_STORED, MAX_WEIGHTS, check_columns, check_points, refuse};
use super::structure::Structure;
use crate::design::Design;
use crate::parameter::Purpose;

/// The nanoseconds for a gradient, and the memory, unless the model is beyond the limits.
pub(super) fn cost(
    design: &Design,
    rows: usize,
    structure: Structure,
    purpose: Purpose,
) -> Result<(f64, Footprint), Error> {
    let neighbours = design.neighbour_counts()[0] as f64;
    let EliminationCost { nodes, entries, operations } = structure.neighbours.fill(neighbours, structure.elimination);
    let components = design.components.iter().filter(|component| component.kind.repeated_by().is_none());
    let dense = components.map(|component| component.size(&design.variables)).sum::<usize>()
        + structure.neighbours.displaced(structure.elimination);
    check_points(structure.largest_matrix, MAX_WEIGHTS)?;
    check_columns(dense, "coefficients and basis functions outside `by` terms", dense + structure.row_width, rows)?;
    if entries > MAX_STORED as f64 || operations > MAX_OPERATIONS {
        return refuse(format!(
            "its groups and exact terms cross so much that their factor has {entries:.1e} entries and takes \
             {operations:.1e} operations, but the limits are {:.0e} and {MAX_OPERATIONS:.0e}; use fewer levels in the \
             second largest grouping, or `solver=hsgp`",
            MAX_STORED as f64
        ));
    }

    let [n, p, touched, width] = [rows, dense, structure.touched, structure.row_width].map(|count| count as f64);
    // Short columns are factored entry by entry, and long ones by dense products.
    let of_nodes = 20.0 * nodes + 5.0 * entries + f64::min(0.4 * operations, 20.0 * entries + 0.05 * operations);
    let of_dense = p * (0.4 * entries + 1.0 * nodes + 0.04 * touched * p) + p * p * (1.0 + 0.015 * p);
    let factorisation = of_nodes + of_dense;
    let prior = 30.0 * structure.latent as f64
        + 10.0 * structure.kernel_entries
        + structure.neighbours.prior_nanoseconds(neighbours);
    let gradient = prior + 2.0 * factorisation + of_nodes;
    let product = n * (2.0 + 0.4 * p + width);
    let gram = n * (10.0 + p * (1.0 + 0.05 * p + 0.4 * width) + 0.3 * width * width);
    // Newton's method takes about four steps, and the rows' variances cost about two Gram matrices.
    let laplace = gradient + 3.0 * factorisation + 6.0 * (gram + product) + 100.0 * n;
    let nanoseconds = match design.is_collapsed {
        true if design.known_noise.is_some() => gradient + 3.0 * gram,
        true => gradient + product + 0.01 * gram,
        false if purpose == Purpose::Sample => gradient + prior + 5.0 * product + 20.0 * n + LAPLACE_SHARE * laplace,
        false => laplace,
    };

    // The factor's entries bound the matrix's own, which have their nodes and their places beside their values.
    let (columns, coupling) = (bytes(rows, dense + structure.row_width + 4), bytes(structure.touched, dense));
    let of_rows = bytes(rows, design.predictors * (20 + 3 * design.predictors));
    let each_solver = 40.0 * entries + (240.0 + 8.0 * p) * nodes + coupling + of_rows + 8.0 * bytes(dense, dense);
    let shared = 2.1 * columns + coupling + 40.0 * entries + 40.0 * nodes;
    Ok((nanoseconds, Footprint { shared, each_solver, remedy: "use a smaller `m`, fewer levels or fewer rows" }))
}
