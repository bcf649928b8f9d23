//! Dual numbers, which carry a gradient through arithmetic. Nested three deep, they give third derivatives.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::special::polygammas;

/// A number, perhaps with derivatives.
pub(crate) trait Real:
    Copy
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn constant(value: f64) -> Self;

    fn value(self) -> f64;

    /// The largest magnitude among its value and its derivatives.
    fn magnitude(self) -> f64;

    /// A function of it, given that function's value and then its `derivatives` at [`Self::value`].
    fn apply(self, derivatives: &[f64]) -> Self;

    fn exp(self) -> Self {
        self.apply(&[self.value().exp(); 4])
    }

    fn ln(self) -> Self {
        self.logarithm(self.value(), self.value().ln())
    }

    fn ln_1p(self) -> Self {
        self.logarithm(1.0 + self.value(), self.value().ln_1p())
    }

    /// The `value` of the logarithm of an `argument` that differs from this number by a constant.
    fn logarithm(self, argument: f64, value: f64) -> Self {
        let r = argument.recip();
        self.apply(&[value, r, -r * r, 2.0 * r * r * r])
    }

    fn recip(self) -> Self {
        let r = self.value().recip();
        self.apply(&[r, -r * r, 2.0 * r.powi(3), -6.0 * r.powi(4)])
    }

    /// log(1 + eˣ).
    fn softplus(self) -> Self {
        let (x, (p, q)) = (self.value(), crate::rows::probabilities(self.value()));
        self.apply(&[x.max(0.0) + (-x.abs()).exp().ln_1p(), p, p * q, p * q * (q - p)])
    }

    /// log(1 - eˣ), for a negative x. Which form keeps its digits is from Mächler (2012).
    fn ln_1m_exp(self) -> Self {
        let (x, odds) = (self.value(), (-self.value()).exp_m1().recip());
        let value = if x > -std::f64::consts::LN_2 { (-x.exp_m1()).ln() } else { (-x.exp()).ln_1p() };
        let second = -odds * (1.0 + odds);
        self.apply(&[value, -odds, second, second * (1.0 + 2.0 * odds)])
    }

    fn ln_gamma(self) -> Self {
        let [first, second, third] = polygammas(self.value());
        self.apply(&[libm::lgamma(self.value()), first, second, third])
    }
}

impl Real for f64 {
    fn constant(value: f64) -> Self {
        value
    }

    fn value(self) -> f64 {
        self
    }

    fn magnitude(self) -> f64 {
        self.abs()
    }

    fn apply(self, derivatives: &[f64]) -> Self {
        derivatives[0]
    }
}

/// A value with its gradient by `N` variables.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Dual<T, const N: usize> {
    pub value: T,
    pub gradient: [T; N],
}

pub(crate) type First<const N: usize> = Dual<f64, N>;
pub(crate) type Third<const N: usize> = Dual<Dual<First<N>, N>, N>;

impl<T: Real, const N: usize> Dual<T, N> {
    /// Each of the `values` as a variable of its own.
    pub fn variables(values: [T; N]) -> [Self; N] {
        from_fn(|k| Self { value: values[k], gradient: from_fn(|other| T::constant(f64::from(other == k))) })
    }

    fn map(self, linear: impl Fn(T) -> T) -> Self {
        Self { value: linear(self.value), gradient: self.gradient.map(linear) }
    }
}

impl<const N: usize> Third<N> {
    pub fn at(values: [f64; N]) -> [Self; N] {
        Self::variables(Dual::variables(First::variables(values)))
    }

    pub fn second(&self, a: usize, b: usize) -> f64 {
        self.gradient[a].gradient[b].value
    }

    pub fn third(&self, a: usize, b: usize, c: usize) -> f64 {
        self.gradient[a].gradient[b].gradient[c]
    }
}

impl<T: Real, const N: usize> Real for Dual<T, N> {
    fn constant(value: f64) -> Self {
        Self { value: T::constant(value), gradient: [T::constant(0.0); N] }
    }

    fn value(self) -> f64 {
        self.value.value()
    }

    fn magnitude(self) -> f64 {
        self.gradient.into_iter().map(T::magnitude).fold(self.value.magnitude(), f64::max)
    }

    fn apply(self, derivatives: &[f64]) -> Self {
        let slope = self.value.apply(&derivatives[1..]);
        Self { value: self.value.apply(derivatives), gradient: self.gradient.map(|entry| entry * slope) }
    }
}

impl<T: Real, const N: usize> Add for Dual<T, N> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, gradient: from_fn(|k| self.gradient[k] + other.gradient[k]) }
    }
}

impl<T: Real, const N: usize> Mul for Dual<T, N> {
    type Output = Self;

    #[allow(clippy::suspicious_arithmetic_impl, reason = "it is the product rule")]
    fn mul(self, other: Self) -> Self {
        let gradient = from_fn(|k| self.gradient[k] * other.value + self.value * other.gradient[k]);
        Self { value: self.value * other.value, gradient }
    }
}

impl<T: Real, const N: usize> Neg for Dual<T, N> {
    type Output = Self;

    fn neg(self) -> Self {
        self.map(T::neg)
    }
}

impl<T: Real, const N: usize> Sub for Dual<T, N> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<T: Real, const N: usize> Div for Dual<T, N> {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        Mul::mul(self, other.recip())
    }
}

impl<T: Real, const N: usize> Add<f64> for Dual<T, N> {
    type Output = Self;

    fn add(self, other: f64) -> Self {
        Self { value: self.value + other, ..self }
    }
}

impl<T: Real, const N: usize> Sub<f64> for Dual<T, N> {
    type Output = Self;

    fn sub(self, other: f64) -> Self {
        self + -other
    }
}

impl<T: Real, const N: usize> Mul<f64> for Dual<T, N> {
    type Output = Self;

    fn mul(self, other: f64) -> Self {
        self.map(|entry| entry * other)
    }
}
