use faer::MatRef;
use gp_base::Error;

use super::footprint::Footprint;
use super::structure::Structures;
use super::{dense, sparse};
use crate::back_end::BackEnd;
use crate::design::Design;
use crate::parameter::{Purpose, Treatment};
use crate::process::Arrangement;

/// A gradient of so few nanoseconds gains nothing from sparsity, which has a fixed cost of about the same size.
const NEGLIGIBLE: f64 = 2e4;

/// Only exact terms that join the noise have the stable route, which flat kernels need. So they stay there on few rows,
/// and on more where a likelihood alone may drive a single term to its flat limit.
const FEW_ROWS: usize = 300;
const ROWS_FOR_FLAT_LIMIT: usize = 2000;

/// The sparse back end loses twice as many digits as the noise lies below the response's spread. Exact terms that join
/// the noise lose none, so they stay there where the noise is fixed under this share.
const FAINT_NOISE: f64 = 1e-4;

/// Nearest neighbours must be checked, and their number often doubles. So an exact form may cost this many times more.
pub const WORTH_OF_EXACTNESS: f64 = 6.0;

/// A latent kernel matrix is kept while a fit with it takes seconds, which is up to so many sites for a point fit and
/// for a sampler.
const MOST_SITES: [f64; 2] = [600.0, 200.0];

/// In more inputs than this, a site needs so many neighbours that they save little. The matrix is then
/// kept while a fit takes a minute or two.
const FEW_INPUTS: f64 = 3.0;
const MOST_SITES_IN_MANY_INPUTS: [f64; 2] = [2500.0, 1000.0];

/// The back end that suits a design.
#[derive(Debug, Clone, Copy)]
pub struct Plan {
    /// The cheaper one that can take it.
    pub back_end: BackEnd,
    /// Whether any exact terms are approximated by nearest neighbours there.
    pub has_neighbours: bool,
    /// About how long one gradient takes on one core. If weights are to be sampled, it is that of the joint density,
    /// which is also about the time of one transition of the alternating sampler.
    pub nanoseconds: f64,
    /// The same for a gradient of the evidence, which for such a model takes a whole Laplace approximation.
    pub evidence_nanoseconds: f64,
    /// The memory that it takes.
    pub footprint: Footprint,
}

impl Plan {
    /// For a design whose bases are chosen, at its training `inputs`.
    ///
    /// # Errors
    ///
    /// If the model is beyond the limits of both back ends.
    pub fn new(
        design: &Design,
        inputs: MatRef<'_, f64>,
        structures: &Structures,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let on = |arrangement @ Arrangement { back_end, has_neighbours }| {
            let cost = if back_end == BackEnd::Dense { dense::cost } else { sparse::cost };
            let structure = structures.get(design, arrangement, inputs);
            let (nanoseconds, footprint) = cost(design, inputs.nrows(), structure, purpose)?;
            let evidence_nanoseconds = match design.is_collapsed {
                true => nanoseconds,
                false => cost(design, inputs.nrows(), structure, Purpose::Map)?.0,
            };
            Ok(Self { back_end, has_neighbours, nanoseconds, evidence_nanoseconds, footprint })
        };
        let usual = Self::usual(design, inputs.nrows(), purpose, |back_end| {
            let has_neighbours = back_end == BackEnd::Dense && design.has_neighbour_noise(inputs.nrows(), purpose);
            on(Arrangement { back_end, has_neighbours })
        });
        if design.is_collapsed || !design.smooths().any(|(_, smooth)| design.takes_neighbours(smooth)) {
            return usual;
        }
        let latent = Arrangement { back_end: BackEnd::Sparse, has_neighbours: true };
        if design.asked_neighbours().is_some() {
            return on(latent);
        }
        let sites = structures.get(design, latent, inputs).neighbours;
        let [for_point, for_sampler] = if sites.inputs > FEW_INPUTS { MOST_SITES_IN_MANY_INPUTS } else { MOST_SITES };
        let most_exact = if purpose == Purpose::Sample { for_sampler } else { for_point };
        if design.required_back_end.is_some() || sites.largest_level <= most_exact {
            return usual;
        }
        on(latent)
            .ok()
            .filter(|own| usual.as_ref().ok().is_none_or(|usual| own.nanoseconds < usual.nanoseconds))
            .map_or(usual, Ok)
    }

    /// The best plan in which latent values have no neighbours. `on` gives the plan on one back end.
    fn usual(
        design: &Design,
        rows: usize,
        purpose: Purpose,
        on: impl Fn(BackEnd) -> Result<Self, Error>,
    ) -> Result<Self, Error> {
        let has_exact = design.has_exact_terms();
        let has_levels = design.components.iter().any(|component| component.kind.repeated_by().is_some());
        if let Some(term) = design.correlated_term() {
            let (what, remedy) = match term.kind.is_curve() {
                true => ("correlated curves on a basis", "leave their solver to be chosen"),
                false => ("correlated slopes", "use `||`"),
            };
            let problem = format!(
                "{what} cannot stand beside a Gaussian response's `solver=vecchia`, or a sigma of zero; {remedy}"
            );
            let needs_dense = design.is_noiseless() || (design.is_collapsed && design.asked_neighbours().is_some());
            return if needs_dense { Err(Error::term(&term.name, problem)) } else { on(BackEnd::Sparse) };
        }
        // The sparse back end divides by each row's noise variance.
        if design.is_noiseless() || design.asked_neighbours().is_some() || !(has_exact || has_levels) {
            return on(BackEnd::Dense);
        }
        if let Some(back_end) = design.required_back_end {
            return on(back_end);
        }
        let Ok(dense) = on(BackEnd::Dense) else { return on(BackEnd::Sparse) };
        let may_be_flat =
            matches!(purpose, Purpose::Ml | Purpose::Reml) && !has_levels && design.smooths().count() == 1;
        let rows_kept = match purpose {
            Purpose::Sample => 0,
            _ if may_be_flat => ROWS_FOR_FLAT_LIMIT,
            _ => FEW_ROWS,
        };
        let needs_digits = rows <= rows_kept || has_faint_noise(design);
        if dense.nanoseconds < NEGLIGIBLE || (design.is_collapsed && has_exact && needs_digits) {
            return Ok(dense);
        }
        let worth = if dense.has_neighbours { WORTH_OF_EXACTNESS } else { 1.0 };
        Ok(on(BackEnd::Sparse)
            .ok()
            .filter(|sparse| sparse.nanoseconds + NEGLIGIBLE < worth * dense.nanoseconds)
            .unwrap_or(dense))
    }
}

fn has_faint_noise(design: &Design) -> bool {
    let sigma = design.sigma().filter(|_| design.known_noise.is_none()).map(|sigma| &design.parameters[sigma]);
    sigma.is_some_and(|sigma| matches!(sigma.treatment, Treatment::Fixed(value) if value < FAINT_NOISE * sigma.unit()))
}
