use gp_base::Warning;

/// The posterior of one predicted value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Predicted {
    pub(super) row: usize,
    pub(super) category: Option<usize>,
    pub(super) mean: f64,
    pub(super) sd: f64,
    pub(super) lower: f64,
    pub(super) upper: f64,
}

impl Predicted {
    /// The index of its row in the table.
    pub fn row(&self) -> usize {
        self.row
    }

    /// For a categorical response, its index among [`Prediction::categories`].
    pub fn category(&self) -> Option<usize> {
        self.category
    }

    /// The posterior mean.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The posterior standard deviation.
    pub fn sd(&self) -> f64 {
        self.sd
    }

    /// The lower end of the interval.
    pub fn lower(&self) -> f64 {
        self.lower
    }

    /// The upper end of the interval.
    pub fn upper(&self) -> f64 {
        self.upper
    }
}

/// Predicted values in the order of the rows, with one for each category of a categorical response.
///
/// A row with a missing input has none, and a warning counts such rows.
#[derive(Debug, Clone, PartialEq)]
pub struct Prediction {
    pub(super) values: Vec<Predicted>,
    pub(super) categories: Vec<String>,
    pub(super) warnings: Vec<Warning>,
}

impl Prediction {
    /// The predicted values.
    pub fn values(&self) -> &[Predicted] {
        &self.values
    }

    /// The categories of a categorical response; otherwise none.
    pub fn categories(&self) -> &[String] {
        &self.categories
    }

    /// What limits how far the values can be trusted.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}
