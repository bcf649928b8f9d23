use gp_base::{Error, Random};

/// New rows that depend on the same units.
pub(super) struct Group {
    pub rows: Vec<usize>,
    /// The unit before them, and the one whose innovation they share in.
    pub previous: Option<usize>,
    pub next: Option<usize>,
}

/// What one group's rows are made of, for one row after another.
#[derive(Default)]
pub(super) struct Dependence {
    /// The multiplier of each weight in the unit before.
    pub on_previous: Vec<f64>,
    /// The covariance with each innovation of the next unit, over the square of that innovation's scale.
    pub cross: Vec<f64>,
    /// The variance of the row's own innovation.
    pub variances: Vec<f64>,
}

/// One draw of the rows' own innovations in a group.
pub(super) enum Simulated {
    /// From the prior, together with the next unit's innovation.
    Prior { rows: Vec<f64>, innovation: Vec<f64> },
    /// Given the next unit's innovation, less their mean.
    Departure(Vec<f64>),
}

/// A kind of process, at fixed new rows. `scales` has one for each copy.
pub(super) trait Form: Send {
    fn set(&mut self, values: &[f64]);

    /// Appends to `out` for the group with this `index`.
    fn depend(&mut self, index: usize, group: &Group, scales: &[f64], out: &mut Dependence);

    /// `whitened` is the group's cross covariances, each multiplied by the inverse root of the innovation's covariance.
    fn simulate(
        &mut self,
        index: usize,
        group: &Group,
        scales: &[f64],
        whitened: &[f64],
        random: &mut Random,
    ) -> Result<Simulated, Error>;
}
