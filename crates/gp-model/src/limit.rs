//! The terms that a Gaussian process tends to as its lengthscale grows.

/// A polyharmonic smoothing spline: `spline(x, order=r)` in a formula.
///
/// Its kernel is sd² (-1)ʳ ‖τ‖^(2r-1), and the polynomials of degree below r are free. Several
/// inputs must be in the same units.
#[derive(Debug, Clone)]
pub struct Spline(pub(crate) Limit);

/// Polynomial regression: `polynomial(x, degree=m)` in a formula.
///
/// The degrees below m are free, and degree m has the kernel sd² (x·x′)ᵐ.
#[derive(Debug, Clone)]
pub struct Polynomial(pub(crate) Limit);

#[derive(Debug, Clone)]
pub(crate) struct Limit {
    pub inputs: Vec<String>,
    pub name: Option<String>,
    /// Polynomials of lower degree are free.
    pub order: u32,
    pub top: Top,
}

/// What a term has beside its free polynomials.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Top {
    Spline { is_thin_plate: bool },
    Degree { is_penalised: bool },
}

impl Limit {
    fn on(inputs: impl IntoIterator<Item = impl Into<String>>, order: u32, top: Top) -> Self {
        Self { inputs: inputs.into_iter().map(Into::into).collect(), name: None, order, top }
    }
}

impl Spline {
    /// Of order 2 on these columns: on one, the cubic smoothing spline.
    pub fn on(inputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Limit::on(inputs, 2, Top::Spline { is_thin_plate: false }))
    }

    /// Sets the order r: 1 is piecewise linear, and 3 is quintic.
    #[must_use]
    pub fn order(self, order: u32) -> Self {
        Self(Limit { order, ..self.0 })
    }

    /// Uses the kernel sd² (-1)ʳ ‖τ‖^(2r-2) log ‖τ‖ in two inputs: at order 2, the thin-plate spline.
    #[must_use]
    pub fn thin_plate(self) -> Self {
        Self(Limit { top: Top::Spline { is_thin_plate: true }, ..self.0 })
    }

    /// Names the term, and so its sd.
    #[must_use]
    pub fn name(self, name: &str) -> Self {
        Self(Limit { name: Some(name.into()), ..self.0 })
    }
}

impl Polynomial {
    /// Of this total degree in these columns.
    pub fn on(inputs: impl IntoIterator<Item = impl Into<String>>, degree: u32) -> Self {
        Self(Limit::on(inputs, degree, Top::Degree { is_penalised: true }))
    }

    /// Frees the top degree too, which is least squares. The term then has no sd.
    #[must_use]
    pub fn unpenalised(self) -> Self {
        Self(Limit { top: Top::Degree { is_penalised: false }, ..self.0 })
    }

    /// Names the term, and so its sd.
    #[must_use]
    pub fn name(self, name: &str) -> Self {
        Self(Limit { name: Some(name.into()), ..self.0 })
    }
}
