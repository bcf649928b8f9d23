//! Covariances of a process's derivatives by its inputs, one pair of points at a time.

use std::f64::consts::TAU;
use std::ops::Mul;

use faer::Mat;

use crate::factor::{Factor, Form};
use crate::pairs::Pairs;

/// k, ∂k/∂x, ∂k/∂x′ and ∂²k/∂x∂x′.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Jet(pub [f64; 4]);

impl Mul for Jet {
    type Output = Self;

    fn mul(self, Self(b): Self) -> Self {
        let Self(a) = self;
        Self([
            a[0] * b[0],
            a[0] * b[1] + a[1] * b[0],
            a[0] * b[2] + a[2] * b[0],
            a[0] * b[3] + a[1] * b[2] + a[2] * b[1] + a[3] * b[0],
        ])
    }
}

impl Factor {
    /// Whether the process has a derivative by `input`.
    pub(crate) fn is_differentiable(&self, input: usize) -> bool {
        let mut slope = [0.0];
        match &self.form {
            _ if !self.inputs.contains(&input) => true,
            Form::Linear | Form::Polynomial { .. } | Form::Homogeneous { .. } | Form::Cycle(_) => true,
            Form::Spline(kernel) => kernel.order > kernel.lowest_order(),
            _ => self.kernel().is_some_and(|kernel| {
                kernel.profile(&mut [0.0], &mut slope);
                slope[0] < 0.0
            }),
        }
    }

    /// How fast a coordinate of a point moves with `input`.
    fn velocity(&self, at: &Mat<f64>, point: usize, coordinate: usize, input: Option<usize>) -> f64 {
        match self.period {
            None if self.is_spherical => {
                let [x, y, z] = [0, 1, 2].map(|coordinate| at[(point, coordinate)]);
                let across = x.hypot(y);
                let per_radian = match input.and_then(|input| self.inputs.iter().position(|&own| own == input)) {
                    Some(0) => [-y, x, 0.0],
                    Some(_) => [-z * x / across, -z * y / across, across],
                    None => [0.0; 3],
                };
                per_radian[coordinate].to_radians()
            }
            None => {
                f64::from(Some(self.inputs[coordinate]) == input)
                    / self.frame.as_ref().map_or(1.0, |frame| frame[coordinate].1)
            }
            Some(period) if Some(self.inputs[coordinate / 2]) == input => {
                let other = at[(point, coordinate ^ 1)];
                TAU / period * if coordinate.is_multiple_of(2) { -other } else { other }
            }
            Some(_) => 0.0,
        }
    }

    /// The jet of the first of `pairs`, by one input of each point. It must be differentiable by them.
    pub(crate) fn jet(&self, pairs: Pairs<'_>, inputs: [Option<usize>; 2]) -> Jet {
        if let Form::Cycle(cycle) = &self.form {
            let (from, to) = pairs.along(0);
            let (at, [u, v]) = (cycle.at(from[0] - to), inputs.map(|input| f64::from(input == Some(self.inputs[0]))));
            return Jet([at.value, u * at.slope, -v * at.slope, -u * v * at.curvature]);
        }
        let (mut value, mut slope) = ([0.0], [0.0]);
        self.evaluate(pairs, &mut value, &mut slope);
        // k is a function of s, the squared distance or the inner product. This is the jet of s.
        let (mut s, mut norms) = ([0.0; 4], [[0.0; 2]; 2]);
        for coordinate in 0..self.coordinates() {
            let (x, other, weight) = (
                pairs.from[(pairs.first, coordinate)],
                pairs.to[(pairs.point, coordinate)],
                self.rate(coordinate).powi(2),
            );
            let u = self.velocity(pairs.from, pairs.first, coordinate, inputs[0]);
            let v = self.velocity(pairs.to, pairs.point, coordinate, inputs[1]);
            let terms = match self.kernel() {
                Some(_) => [(x - other).powi(2), 2.0 * (x - other) * u, -2.0 * (x - other) * v, -2.0 * u * v],
                None => [x * other, u * other, x * v, u * v],
            };
            s.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
            norms = [
                [norms[0][0] + x * x, norms[0][1] + 2.0 * x * u],
                [norms[1][0] + other * other, norms[1][1] + 2.0 * other * v],
            ];
        }
        let second = if s[1] * s[2] == 0.0 { 0.0 } else { self.second_derivative(s[0]) * s[1] * s[2] };
        let mut jet = [value[0], slope[0] * s[1], slope[0] * s[2], slope[0] * s[3] + second];
        let own = inputs.map(|input| self.inputs.iter().position(|&own| Some(own) == input));
        for (k, entry) in jet.iter_mut().enumerate().skip(1) {
            let (by_first, by_second) = (k & 1, k >> 1);
            if let Form::Homogeneous { radial, .. } = self.form {
                *entry += radial * norms[0][by_first] * norms[1][by_second];
            }
            if let Some(pins) = &self.pins
                && (by_first == 0 || own[0].is_some())
                && (by_second == 0 || own[1].is_some())
            {
                pins.add(
                    pairs,
                    [own[0].filter(|_| by_first == 1), own[1].filter(|_| by_second == 1)],
                    std::slice::from_mut(entry),
                );
            }
        }
        Jet(jet)
    }

    /// d²k/ds². A kernel gives only its slope, whose fourth-order difference in log s is good to 1e-12.
    fn second_derivative(&self, s: f64) -> f64 {
        const STEP: f64 = 1e-3;
        match (&self.form, self.kernel()) {
            (&Form::Polynomial { degree }, _) if degree > 1 => {
                f64::from(degree * (degree - 1)) * (1.0 + s).powi(degree as i32 - 2)
            }
            (&Form::Homogeneous { degree, .. }, _) if degree > 1 => {
                f64::from(degree * (degree - 1)) * s.powi(degree as i32 - 2)
            }
            (_, Some(kernel)) => {
                let mut slopes = [0.0; 4];
                kernel.profile(&mut [-2.0, -1.0, 1.0, 2.0].map(|steps: f64| s * (steps * STEP).exp()), &mut slopes);
                (8.0 * (slopes[2] - slopes[1]) - (slopes[3] - slopes[0])) / (12.0 * STEP * s)
            }
            _ => 0.0,
        }
    }
}
