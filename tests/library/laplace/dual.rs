//! Hyper-dual numbers, which carry a function's first and second derivatives through its formula exactly.

use std::f64::consts::TAU;
use std::ops::{Add, Div, Mul, Sub};

/// A value, its derivatives by s and by t, and its mixed derivative by both.
#[derive(Clone, Copy)]
pub struct Dual(pub [f64; 4]);

impl From<f64> for Dual {
    fn from(constant: f64) -> Self {
        Self([constant, 0.0, 0.0, 0.0])
    }
}

impl Dual {
    /// The chain rule, for a `function` that gives its value and its first two derivatives.
    fn chain(self, function: impl Fn(f64) -> [f64; 3]) -> Self {
        let [x, s, t, st] = self.0;
        let [value, first, second] = function(x);
        Self([value, first * s, first * t, first * st + second * s * t])
    }

    pub fn exp(self) -> Self {
        self.chain(|x| [x.exp(); 3])
    }

    pub fn ln(self) -> Self {
        self.chain(|x| [x.ln(), 1.0 / x, -1.0 / (x * x)])
    }

    /// Φ(x) = 1/2 + φ(x) (x + x³/3 + x⁵/(3·5) + …), which has ten digits or more from -4.5 up to 12.
    pub fn normal_cdf(self) -> Self {
        self.chain(|x| {
            let density = (-0.5 * x * x).exp() / TAU.sqrt();
            let series = (1..200).rev().fold(1.0, |tail, k| 1.0 + tail * x * x / f64::from(2 * k + 1));
            [0.5 + density * x * series, density, -x * density]
        })
    }
}

impl<T: Into<Self>> Add<T> for Dual {
    type Output = Self;

    fn add(self, other: T) -> Self {
        let other = other.into();
        Self(std::array::from_fn(|k| self.0[k] + other.0[k]))
    }
}

impl<T: Into<Self>> Sub<T> for Dual {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        self.add(other.into().mul(-1.0))
    }
}

impl<T: Into<Self>> Mul<T> for Dual {
    type Output = Self;

    fn mul(self, other: T) -> Self {
        let ([a, a_s, a_t, a_st], [b, b_s, b_t, b_st]) = (self.0, other.into().0);
        Self([a * b, a_s * b + a * b_s, a_t * b + a * b_t, a_st * b + a_s * b_t + a_t * b_s + a * b_st])
    }
}

impl<T: Into<Self>> Div<T> for Dual {
    type Output = Self;

    fn div(self, other: T) -> Self {
        self.mul(other.into().chain(|x| [1.0 / x, -1.0 / (x * x), 2.0 / (x * x * x)]))
    }
}
