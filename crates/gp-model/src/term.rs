use std::ops::Mul;
use std::sync::Arc;

use gp_kernels::internal::has_spectrum;
use gp_kernels::{Kernel, SquaredExponential};
use serde::{Deserialize, Serialize};

use crate::group::Group;
use crate::limit::{Limit, Polynomial, Spline};
use crate::terms::{Cycle, Nonstationary};

/// How a smooth term is computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Solver {
    /// Whichever is cheaper.
    #[default]
    Auto,
    /// The kernel matrix itself.
    Exact,
    /// A Hilbert-space basis.
    Hsgp,
    /// Vecchia's nearest-neighbour approximation.
    Vecchia,
}

impl Solver {
    /// The name in formulas and summaries.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Exact => "exact",
            Self::Hsgp => "hsgp",
            Self::Vecchia => "vecchia",
        }
    }
}

/// A Gaussian process: `gp(x, …)` in a formula.
#[derive(Debug, Clone)]
pub struct Gp(pub(crate) Smooth);

/// A Gaussian process with the kernel exp(-2 sin²(πτ/P)/ℓ²): `periodic(x, period=P)` in a formula.
#[derive(Debug, Clone)]
pub struct Periodic(pub(crate) Smooth);

/// One summand of a linear predictor. Wherever it takes a column, it takes an expression such as `log(x)`.
///
/// `*` multiplies smooth terms, or a smooth and a linear one. Between linear terms it crosses them as R does, so that
/// `a * b` stands for `a`, `b` and their interaction.
#[derive(Debug, Clone)]
pub struct Term(pub(crate) Vec<Piece>);

#[derive(Debug, Clone)]
pub(crate) enum Piece {
    Linear(String),
    Factor(String),
    /// Of two or more of those.
    Interaction(Vec<Piece>),
    Group(Box<Group>),
    Offset(String),
    Smooth(Box<Smooth>),
    Limit(Limit),
}

#[derive(Debug, Clone)]
pub(crate) struct Smooth {
    pub inputs: Vec<String>,
    pub kernel: Arc<dyn Kernel>,
    pub estimates_shape: bool,
    /// It takes the kernel's place.
    pub nonstationary: Option<Nonstationary>,
    /// So does this.
    pub cycle: Option<Cycle>,
    pub period: Option<f64>,
    pub name: Option<String>,
    pub by: Option<By>,
    pub tie: Option<Tie>,
    pub isotropic: bool,
    pub separable: bool,
    pub spherical: bool,
    pub solver: Solver,
    pub neighbours: Option<usize>,
    pub m: Option<Vec<usize>>,
    pub c: Option<Vec<f64>>,
    pub bounds: Option<Vec<(f64, f64)>>,
    pub range: Option<Vec<(f64, f64)>>,
}

#[derive(Debug, Clone)]
pub(crate) struct By {
    pub column: String,
    /// Whether the modeller said that its values are levels.
    pub is_factor: bool,
}

/// How the curves of `by` stand to each other, unless they are independent with shared hyperparameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tie {
    Unshared,
    ZeroSum,
}

impl Piece {
    /// The columns and the expressions that it reads.
    pub fn names(&self) -> Vec<&String> {
        match self {
            Self::Linear(name) | Self::Factor(name) | Self::Offset(name) => vec![name],
            Self::Interaction(parts) => parts.iter().flat_map(Self::names).collect(),
            Self::Group(group) => group
                .effects
                .terms
                .iter()
                .flat_map(|term| &term.0)
                .flat_map(Self::names)
                .chain([&group.column])
                .collect(),
            Self::Smooth(smooth) => smooth.inputs.iter().chain(smooth.by.iter().map(|by| &by.column)).collect(),
            Self::Limit(limit) => limit.inputs.iter().collect(),
        }
    }
}

impl Smooth {
    fn on(inputs: impl IntoIterator<Item = impl Into<String>>, period: Option<f64>) -> Self {
        Self {
            inputs: inputs.into_iter().map(Into::into).collect(),
            kernel: Arc::new(SquaredExponential),
            estimates_shape: false,
            nonstationary: None,
            cycle: None,
            period,
            name: None,
            by: None,
            tie: None,
            isotropic: false,
            separable: false,
            spherical: false,
            solver: Solver::Auto,
            neighbours: None,
            m: None,
            c: None,
            bounds: None,
            range: None,
        }
    }

    /// What a formula calls it.
    pub fn function(&self) -> &'static str {
        if self.period.is_some() || self.cycle == Some(Cycle::Periodic) { "periodic" } else { "gp" }
    }

    pub fn has_basis_settings(&self) -> bool {
        self.m.is_some() || self.c.is_some() || self.bounds.is_some()
    }

    pub fn can_have_basis(&self) -> bool {
        self.nonstationary.is_none()
            && self.cycle.is_none()
            && !self.estimates_shape
            && !self.spherical
            && has_spectrum(&*self.kernel)
    }

    pub fn asks_for_neighbours(&self) -> bool {
        self.solver == Solver::Vecchia || self.neighbours.is_some()
    }
}

/// A list of settings has one entry for each input, or one for all of them.
impl Gp {
    /// On these columns, with the squared exponential kernel and a lengthscale for each.
    pub fn on(inputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Smooth::on(inputs, None))
    }

    /// Brownian motion from the origin of these columns: min(x, x′) for one that is positive.
    pub fn brownian(inputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Smooth { nonstationary: Some(Nonstationary::Brownian), ..Smooth::on(inputs, None) })
    }

    /// The kernel x·x′: a plane through the origin, whose slopes share an sd.
    pub fn linear(inputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Smooth { nonstationary: Some(Nonstationary::Linear), ..Smooth::on(inputs, None) })
    }

    /// The kernel (1 + Σ x_d x′_d/ℓ_d²)^`degree`.
    pub fn polynomial(inputs: impl IntoIterator<Item = impl Into<String>>, degree: u32) -> Self {
        Self(Smooth { nonstationary: Some(Nonstationary::Polynomial { degree }), ..Smooth::on(inputs, None) })
    }

    /// The kernel cos(2πτ/P) on one column: a sine wave of unknown phase, whose period P is `<term>.period`.
    pub fn cosine(inputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Smooth { cycle: Some(Cycle::Cosine), ..Smooth::on(inputs, None) })
    }

    /// A damped oscillator on one column, driven by noise. `<term>.period` is its period without the damping, and it
    /// rings for about `<term>.quality` over π periods.
    pub fn oscillator(inputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Smooth { cycle: Some(Cycle::Oscillator), ..Smooth::on(inputs, None) })
    }

    /// Makes the kernel's shape a parameter: `<term>.nu` of a [`Matern`](crate::Matern), or `<term>.alpha`
    /// of a [`RationalQuadratic`](crate::RationalQuadratic). The kernel's own value centres its default prior.
    #[must_use]
    pub fn estimate_shape(self) -> Self {
        Self(Smooth { estimates_shape: true, ..self.0 })
    }

    /// Uses another stationary kernel.
    #[must_use]
    pub fn kernel(self, kernel: impl Kernel) -> Self {
        self.shared_kernel(Arc::new(kernel))
    }

    #[doc(hidden)]
    pub fn shared_kernel(self, kernel: Arc<dyn Kernel>) -> Self {
        Self(Smooth { kernel, nonstationary: None, cycle: None, ..self.0 })
    }

    /// Makes the kernel a product of one-dimensional kernels, one for each input.
    #[must_use]
    pub fn separable(self) -> Self {
        Self(Smooth { separable: true, ..self.0 })
    }

    /// Takes the two inputs as longitude and latitude in degrees, with one lengthscale in kilometres.
    #[must_use]
    pub fn sphere(self) -> Self {
        Self(Smooth { spherical: true, isotropic: true, ..self.0 })
    }

    /// Uses [`Solver::Vecchia`], and conditions each row on at least this many others.
    #[must_use]
    pub fn neighbours(self, count: usize) -> Self {
        Self(Smooth { neighbours: Some(count), ..self.0 })
    }

    /// Uses a basis with the full grid of this many functions along each input.
    #[must_use]
    pub fn m(self, counts: impl IntoIterator<Item = usize>) -> Self {
        Self(Smooth { m: Some(counts.into_iter().collect()), ..self.0 })
    }

    /// Uses a basis whose box is the training midpoint, plus or minus c times half the range.
    #[must_use]
    pub fn c(self, factors: impl IntoIterator<Item = f64>) -> Self {
        Self(Smooth { c: Some(factors.into_iter().collect()), ..self.0 })
    }

    /// Uses a basis on this box, in place of [`Self::c`].
    #[must_use]
    pub fn bounding_box(self, bounds: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self(Smooth { bounds: Some(bounds.into_iter().collect()), ..self.0 })
    }

    /// States where predictions will be made, so that a basis is accurate there too.
    #[must_use]
    pub fn range(self, range: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self(Smooth { range: Some(range.into_iter().collect()), ..self.0 })
    }
}

impl Periodic {
    /// On these columns, each with this period and its own lengthscale.
    pub fn on(inputs: impl IntoIterator<Item = impl Into<String>>, period: f64) -> Self {
        Self(Smooth::on(inputs, Some(period)))
    }

    /// On one column, with the period as the parameter `<term>.period`.
    pub fn with_unknown_period(inputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Smooth { cycle: Some(Cycle::Periodic), ..Smooth::on(inputs, None) })
    }

    /// Uses a basis of the harmonics from 0 to `highest`.
    #[must_use]
    pub fn m(self, highest: usize) -> Self {
        Self(Smooth { m: Some(vec![highest]), ..self.0 })
    }
}

macro_rules! smooth_term {
    ($term:ty) => {
        impl $term {
            /// Names the term, and so its parameters.
            #[must_use]
            pub fn name(self, name: &str) -> Self {
                Self(Smooth { name: Some(name.into()), ..self.0 })
            }

            /// Gives each level of `column` its own curve, with shared hyperparameters.
            ///
            /// A column with fractional numbers has no levels: the curve is then its coefficient. Whole
            /// numbers are levels, with a warning, since they could be meant either way.
            #[must_use]
            pub fn by(self, column: &str) -> Self {
                Self(Smooth { by: Some(By { column: column.into(), is_factor: false }), ..self.0 })
            }

            /// As [`Self::by`], with every distinct value a level: `by=factor(g)` in a formula.
            #[must_use]
            pub fn by_factor(self, column: &str) -> Self {
                Self(Smooth { by: Some(By { column: column.into(), is_factor: true }), ..self.0 })
            }

            /// Gives each level of [`Self::by`] its own hyperparameters, such as `gp1.sd.<level>`: `shared=false` in a
            /// formula. It replaces [`Self::zero_sum`].
            #[must_use]
            pub fn unshared(self) -> Self {
                Self(Smooth { tie: Some(Tie::Unshared), ..self.0 })
            }

            /// Makes the curves of [`Self::by`] add to zero, so that a common curve beside them is their mean. It
            /// replaces [`Self::unshared`].
            #[must_use]
            pub fn zero_sum(self) -> Self {
                Self(Smooth { tie: Some(Tie::ZeroSum), ..self.0 })
            }

            /// Gives all inputs one lengthscale.
            #[must_use]
            pub fn isotropic(self) -> Self {
                Self(Smooth { isotropic: true, ..self.0 })
            }

            /// Chooses the solver.
            #[must_use]
            pub fn solver(self, solver: Solver) -> Self {
                Self(Smooth { solver, ..self.0 })
            }
        }

        impl From<$term> for Term {
            fn from(term: $term) -> Self {
                Self(vec![Piece::Smooth(Box::new(term.0))])
            }
        }

        impl<T: Into<Term>> Mul<T> for $term {
            type Output = Term;

            fn mul(self, other: T) -> Term {
                Term::from(self) * other
            }
        }
    };
}

smooth_term!(Gp);
smooth_term!(Periodic);

impl Term {
    /// A coefficient on a column of numbers, or one for each level but the first of a column of text.
    pub fn linear(column: &str) -> Self {
        Self(vec![Piece::Linear(column.into())])
    }

    /// A coefficient for each distinct value but the first, whatever the column holds: `factor(g)` in a formula.
    pub fn factor(column: &str) -> Self {
        Self(vec![Piece::Factor(column.into())])
    }

    /// A normal effect for each level of a column, with a shared sd: `(1 | g)` in a formula.
    pub fn group(column: &str) -> Self {
        Group::on(column).into()
    }

    /// A column that is added as it is.
    pub fn offset(column: &str) -> Self {
        Self(vec![Piece::Offset(column.into())])
    }
}

/// The product of the kernels. Only the first smooth factor has an sd.
impl<T: Into<Term>> Mul<T> for Term {
    type Output = Self;

    fn mul(mut self, other: T) -> Self {
        self.0.extend(other.into().0);
        self
    }
}

impl From<Spline> for Term {
    fn from(term: Spline) -> Self {
        Self(vec![Piece::Limit(term.0)])
    }
}

impl From<Polynomial> for Term {
    fn from(term: Polynomial) -> Self {
        Self(vec![Piece::Limit(term.0)])
    }
}
