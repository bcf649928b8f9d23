//! What each form of a term costs, beside the other terms as they are.

use gp_model::Solver;
use gp_model::internal::{Design, MAX_STORED, Purpose, Smooth, Training, check_size, runs_of_equal_rows};

/// A gradient with so few points takes a few milliseconds.
pub(super) const FEW_POINTS: usize = 300;

/// The costs of one term's forms.
pub(super) struct Costs<'a> {
    design: &'a Design,
    training: &'a Training,
    purpose: Purpose,
    smooth: &'a Smooth,
    component: usize,
    /// The model with this term exact.
    exact: Design,
    /// The distinct points in the kernel matrix of the term's predictor, with this term on a basis and exact.
    points_before: usize,
    pub points: usize,
}

impl<'a> Costs<'a> {
    pub fn new(
        design: &'a Design,
        training: &'a Training,
        purpose: Purpose,
        component: usize,
        smooth: &'a Smooth,
    ) -> Self {
        let (mut exact, mut without) = (design.clone(), design.clone());
        exact.set_basis(component, None);
        without.components.remove(component);
        let predictor = design.components[component].predictor;
        let points = |design: &Design| match design.exact_sum(|own| own.predictor == predictor) {
            Some(_) if design.needs_matrix() => training.row_count(),
            Some(sum) if !design.is_collapsed => runs_of_equal_rows(training.inputs.as_ref(), &sum.variables).1.len(),
            _ => 0,
        };
        let (points_before, points) = (points(&without), points(&exact));
        Self { design, training, purpose, smooth, component, exact, points_before, points }
    }

    /// The most functions in a curve of an automatic basis, as long as they serve. A gradient costs their cube, and a
    /// sampler needs a hundred times as many gradients as an optimiser.
    pub fn cap(&self) -> usize {
        self.per_curve(if self.purpose == Purpose::Sample { 500 } else { 2500 })
    }

    /// The most functions in a curve where no cheaper form is accurate.
    pub fn last_cap(&self) -> usize {
        self.per_curve(if self.purpose == Purpose::Sample { self.most_points() } else { 0 }).max(self.cap())
    }

    fn per_curve(&self, functions: usize) -> usize {
        let storable =
            if self.smooth.variables().count() > 1 { MAX_STORED / 4 / self.training.row_count() } else { functions };
        let curves = self.smooth.copies(&self.design.variables) * self.design.categories.len().saturating_sub(1).max(1);
        (functions.min(storable) / curves).max(20)
    }

    /// The side of the largest matrix that is taken on unasked: about ten minutes' work for a point fit, and an hour's
    /// for a sampler. A likelihood that is not Gaussian needs about ten times the work for each gradient.
    fn most_points(&self) -> usize {
        match (self.purpose, self.design.is_collapsed) {
            (Purpose::Sample, true) => 2000,
            (Purpose::Sample, false) => 1000,
            (_, true) => 6000,
            (_, false) => 2500,
        }
    }

    /// The latent values of the model with this term exact. Each category has its own.
    fn latent_count(&self) -> usize {
        if self.design.is_collapsed { 0 } else { self.points * self.design.categories.len().saturating_sub(1).max(1) }
    }

    /// Whether the model with this term exact is within the limits on its size.
    pub fn exact_is_possible(&self) -> bool {
        check_size(&self.exact, self.training.row_count(), self.latent_count()).is_ok()
    }

    /// Whether it may be exact if no basis is accurate.
    pub fn exact_is_affordable(&self) -> bool {
        self.exact_is_possible() && self.points.max(self.latent_count()) <= self.most_points()
    }

    /// Whether the term dwarfs a Gaussian noise so far that the normal equations of a basis would lose most of their
    /// digits, while the exact solver can be afforded.
    pub fn needs_stable_route(&self, values: &[f64]) -> bool {
        let noise = self.design.sigma().filter(|_| self.design.is_collapsed && self.design.known_noise.is_none());
        self.training.row_count() <= 5000 && noise.is_some_and(|sigma| values[self.smooth.sd()] > 1e5 * values[sigma])
    }

    /// Whether the model is better off with this term exact than on a basis of `size` functions a curve.
    pub fn exact_is_cheaper(&self, size: usize) -> bool {
        if !self.exact_is_possible() {
            return false;
        }
        if let Some(state) = self.exact.state_size() {
            return size >= self.cap() || self.filter_is_cheaper(state, size);
        }
        // So few points take no time that anyone would notice.
        let few = if self.purpose == Purpose::Sample { 40 } else { FEW_POINTS };
        // A latent kernel matrix is factored, multiplied and differentiated beside the weights' own.
        let functions_per_point = if self.design.is_collapsed { 0.8 } else { 1.5 };
        let functions = size * self.smooth.copies(&self.design.variables) + self.functions_spared();
        self.points <= few || functions as f64 >= functions_per_point * (self.points - self.points_before) as f64
    }

    /// The basis functions of other terms that could join this one's kernel matrix at no cost.
    fn functions_spared(&self) -> usize {
        let Design { components, variables, is_collapsed, .. } = self.design;
        let could_join = |&(index, other): &(usize, &Smooth)| {
            index != self.component
                && other.solver == Solver::Auto
                && components[index].predictor == components[self.component].predictor
                && (*is_collapsed || other.variables().all(|theirs| self.smooth.variables().any(|own| own == theirs)))
        };
        self.design.smooths().filter(could_join).map(|(index, _)| components[index].size(variables)).sum()
    }

    /// Whether a state-space filter should be used in place of a basis of this `size`.
    fn filter_is_cheaper(&self, state: usize, size: usize) -> bool {
        // Nanoseconds for one gradient. The other terms' columns pass through the filter too.
        let (state, columns) = (state as f64, self.exact.weight_count(0) as f64);
        let filter =
            self.training.row_count() as f64 * (30.0 + 10.0 * state * state + columns * (8.0 * state + 0.1 * columns));
        let weights = size as f64 + columns;
        let basis = weights * weights * (1.5 + 0.03 * weights);
        // Being exact is worth a few times the cost, or a second or two.
        let gradients = if self.purpose == Purpose::Sample { 2e4 } else { 2e2 };
        filter <= 4.0 * basis || filter * gradients <= 2e9
    }
}
