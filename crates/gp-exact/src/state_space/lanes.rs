//! The entries of several columns in one row, which pass through the filter together.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

use faer::{MatMut, MatRef};

/// What a transition can act on: a number, or one for each of several columns.
pub(super) trait Entry: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<f64, Output = Self> {}

impl Entry for f64 {}
impl<const N: usize> Entry for Lanes<N> {}

#[derive(Clone, Copy)]
pub(super) struct Lanes<const N: usize>(pub [f64; N]);

impl<const N: usize> Lanes<N> {
    pub const ZERO: Self = Self([0.0; N]);

    /// One `row` of up to `N` `columns`. Any further lanes repeat the last column, so that none needs a branch.
    #[inline(always)]
    pub fn read(columns: MatRef<'_, f64>, row: usize) -> Self {
        Self(from_fn(|lane| columns[(row, lane.min(columns.ncols() - 1))]))
    }

    #[inline(always)]
    pub fn write(self, mut columns: MatMut<'_, f64>, row: usize) {
        let last = columns.ncols() - 1;
        for lane in 0..N {
            columns[(row, lane.min(last))] = self.0[lane];
        }
    }

    /// Σ `weights[i]` `vector[i]`.
    #[inline(always)]
    pub fn dot<const D: usize>(weights: &[f64; D], vector: &[Self; D]) -> Self {
        let mut sum = vector[0] * weights[0];
        for i in 1..D {
            sum = sum + vector[i] * weights[i];
        }
        sum
    }

    /// `vector` plus this multiple of a `direction`.
    #[inline(always)]
    pub fn move_along<const D: usize>(self, mut vector: [Self; D], direction: &[f64; D]) -> [Self; D] {
        for i in 0..D {
            vector[i] = vector[i] + self * direction[i];
        }
        vector
    }
}

macro_rules! lane_by_lane {
    ($operator:ident, $method:ident) => {
        impl<const N: usize> $operator for Lanes<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..N {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }
    };
}
lane_by_lane!(Add, add);
lane_by_lane!(Sub, sub);
lane_by_lane!(Mul, mul);

impl<const N: usize> Mul<f64> for Lanes<N> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: f64) -> Self {
        self * Self([scale; N])
    }
}
