//! What each form of a term costs, beside the other terms as they are.

use gp_hsgp::Basis;
use gp_model::Solver;
use gp_model::internal::{
    BackEnd, Design, MAX_STORED, Plan, Purpose, Smooth, Training, WORTH_OF_EXACTNESS, runs_of_equal_rows,
};

/// A gradient with so few points takes a few milliseconds.
pub(crate) const FEW_POINTS: usize = 300;

/// The nanoseconds of a gradient with a dense kernel matrix, over the cube of its points.
const NANOSECONDS_PER_CUBED_POINT: f64 = 0.04;

/// The costs of one term's forms.
pub(super) struct Costs<'a> {
    design: &'a Design,
    training: &'a Training,
    purpose: Purpose,
    smooth: &'a Smooth,
    component: usize,
    /// The model with this term exact, and its plan unless it is then too large.
    exact: Design,
    exact_plan: Option<Plan>,
    /// The distinct points in the kernel matrix of the term's predictor, if this term is exact. On the sparse back end,
    /// it is the size of a dense matrix that would cost the same.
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
        let mut exact = design.clone();
        exact.set_basis(component, None);
        let exact_plan = training.plan(&exact, purpose).ok();
        let mut costs = Self { design, training, purpose, smooth, component, exact, exact_plan, points: 0 };
        costs.points = match exact_plan {
            Some(Plan { back_end: BackEnd::Dense, has_neighbours: false, .. }) => costs.dense_points(&costs.exact),
            Some(plan) => (plan.nanoseconds / NANOSECONDS_PER_CUBED_POINT).cbrt() as usize,
            None => training.row_count(),
        };
        costs
    }

    /// The points that the term's predictor would have in a kernel matrix on the dense back end.
    fn dense_points(&self, design: &Design) -> usize {
        let predictor = self.design.components[self.component].predictor;
        match design.exact_sum(|term| term.predictor == predictor) {
            Some(sum) if !design.is_collapsed => {
                runs_of_equal_rows(self.training.inputs.as_ref(), &sum.variables).1.len()
            }
            Some(_) if design.filter_size().is_none() => self.training.row_count(),
            _ => 0,
        }
    }

    /// The model with this term on a `basis`, or else on a single function, which costs next to nothing.
    fn on_basis(&self, basis: Option<&Basis>) -> Design {
        let mut design = self.design.clone();
        design.set_basis(self.component, basis.cloned().or_else(|| Basis::harmonics(1.0, 0).ok()));
        design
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
        let (levels, categories) =
            (self.smooth.copies(&self.design.variables), self.design.categories.len().max(2) - 1);
        // On the sparse back end each level has its own matrix, so it is their cubes that add up, unless they are
        // correlated.
        let is_dense = self.design.required_back_end == Some(BackEnd::Dense) || self.smooth.coregion.is_some();
        let functions = if is_dense {
            functions.min(storable) / levels
        } else {
            storable.min((functions as f64 / (levels as f64).cbrt()) as usize)
        };
        (functions / categories).max(20)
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

    /// The same limits, as the time of a gradient with nearest neighbours among latent values.
    fn most_nanoseconds(&self) -> f64 {
        if self.purpose == Purpose::Sample { 2e9 } else { 2e10 }
    }

    /// Whether it may be exact if no basis is accurate.
    pub fn exact_is_affordable(&self) -> bool {
        // On the dense back end each category has its own latent values.
        let is_affordable = |plan: Plan| match plan.back_end {
            BackEnd::Dense if plan.has_neighbours => true,
            BackEnd::Sparse if plan.has_neighbours => plan.nanoseconds <= self.most_nanoseconds(),
            BackEnd::Dense => self.points * (self.design.categories.len().max(2) - 1) <= self.most_points(),
            BackEnd::Sparse => self.points <= self.most_points(),
        };
        self.exact_plan.is_some_and(is_affordable)
    }

    /// Whether the term dwarfs a Gaussian noise so far that the normal equations of a basis would lose most of their
    /// digits, while the exact solver can be afforded.
    pub fn needs_stable_route(&self, values: &[f64]) -> bool {
        let noise = self.design.sigma().filter(|_| self.design.is_collapsed && self.design.known_noise.is_none());
        self.training.row_count() <= 5000
            && noise.is_some_and(|sigma| self.smooth.largest_sd(values) > 1e5 * values[sigma])
    }

    /// Whether the model goes to the sparse back end if this term is exact.
    pub fn exact_is_sparse(&self) -> bool {
        self.exact_plan.is_some_and(|plan| plan.back_end == BackEnd::Sparse)
    }

    /// Whether this term would be on nearest neighbours if it had no basis.
    pub fn exact_has_neighbours(&self) -> bool {
        self.exact_plan.is_some_and(|plan| plan.has_neighbours)
    }

    /// Whether it takes under half as long with this term exact as an `other` model does, which is worth a change.
    pub fn exact_is_cheaper_than(&self, other: &Costs<'_>) -> bool {
        let [own, other] =
            [self.exact_plan, other.exact_plan].map(|plan| plan.map_or(f64::INFINITY, |plan| plan.nanoseconds));
        own < 0.5 * other
    }

    /// Whether the model is better off with this term exact than on any basis.
    pub fn exact_is_cheap(&self) -> bool {
        self.prefers_exact(None)
    }

    /// Whether it is better off with this term exact than on this `basis`.
    pub fn exact_is_cheaper(&self, basis: &Basis) -> bool {
        self.prefers_exact(Some(basis))
    }

    fn prefers_exact(&self, basis: Option<&Basis>) -> bool {
        let Some(exact) = self.exact_plan else { return false };
        let plan = |basis| self.training.plan(&self.on_basis(basis), self.purpose).ok();
        let (Some(without), Some(on_basis)) = (plan(None), plan(basis)) else { return true };
        if exact.has_neighbours && !on_basis.has_neighbours {
            return WORTH_OF_EXACTNESS * exact.nanoseconds < on_basis.nanoseconds;
        }
        let is_chain =
            self.exact.components[self.component].kind.as_smooth().is_some_and(|term| term.as_chain().is_some());
        let is_linear = if exact.back_end == BackEnd::Dense { self.exact.filter_size().is_some() } else { is_chain };
        let size = basis.map_or(0, Basis::size);
        if is_linear && size >= self.cap() && self.exact_is_affordable() {
            return true;
        }
        if exact.back_end == BackEnd::Dense
            && on_basis.back_end == BackEnd::Dense
            && !is_linear
            && !(exact.has_neighbours || on_basis.has_neighbours)
        {
            return self.matrix_is_cheaper(size);
        }
        // An exact term needs no revisions and leaves nothing out. That is worth a few times its share of the cost, or
        // a fraction of a second over a whole fit.
        let slack = if self.purpose == Purpose::Sample {
            1e5
        } else if exact.back_end == BackEnd::Dense && is_linear {
            1e7
        } else {
            2e6
        };
        let [of_exact, of_basis] = [exact, on_basis].map(|plan| plan.nanoseconds - without.nanoseconds);
        of_exact <= if is_linear { 4.0 } else { 1.5 } * of_basis + slack + 0.1 * without.nanoseconds
    }

    /// Whether a dense kernel matrix should be used in place of a basis of this `size`.
    fn matrix_is_cheaper(&self, size: usize) -> bool {
        // So few points take no time that anyone would notice.
        let few = if self.purpose == Purpose::Sample { 40 } else { FEW_POINTS };
        // A latent kernel matrix is factored, multiplied and differentiated beside the weights' own.
        let functions_per_point = if self.design.is_collapsed { 0.8 } else { 1.5 };
        let functions = size * self.smooth.copies(&self.design.variables) + self.functions_spared();
        let added = self.points - self.dense_points(&self.on_basis(None));
        self.points <= few || functions as f64 >= functions_per_point * added as f64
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
}
