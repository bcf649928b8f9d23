//! What a climb's own steps show of the curvature.
//!
//! An average information is the curvature only if the model is true. On real data it can be several times too large
//! along a ridge, and Newton's method then creeps. So it is corrected by the update of Broyden, Fletcher, Goldfarb and
//! Shanno, for the latest steps.

use std::collections::VecDeque;

use faer::{Col, ColRef, Mat};

use crate::optimum::Optimum;

/// Over a longer step than this, the curvature changes too much for its mean to say anything of the end.
const LONGEST_STEP: f64 = 0.5;
const MEMORY: usize = 4;

/// One step lowers a curvature by no more than this factor, as in Powell's damping, so that it stays positive.
const LEAST_SHARE: f64 = 0.2;

/// Each step, with the fall of the gradient along it.
#[derive(Default)]
pub(crate) struct Secants(VecDeque<[Col<f64>; 2]>);

impl Secants {
    pub fn add(&mut self, from: &Optimum, to: &Optimum) {
        let difference = |a: &[f64], b: &[f64]| ColRef::from_slice(a) - ColRef::from_slice(b);
        let step = difference(&to.position, &from.position);
        if step.norm_max() > LONGEST_STEP {
            return self.0.clear();
        }
        if self.0.len() == MEMORY {
            self.0.pop_front();
        }
        self.0.push_back([step, difference(&from.gradient, &to.gradient)]);
    }

    /// A `curvature` that is changed as little as it can be to agree with the steps.
    pub fn correct(&self, mut curvature: Mat<f64>) -> Mat<f64> {
        for [step, fall] in &self.0 {
            let expected = &curvature * step;
            let (of_expected, of_fall) = (step.transpose() * &expected, step.transpose() * fall);
            if of_expected > 0.0 {
                let is_low = of_fall < LEAST_SHARE * of_expected;
                let trust = if is_low { (1.0 - LEAST_SHARE) * of_expected / (of_expected - of_fall) } else { 1.0 };
                let fall = trust * fall + (1.0 - trust) * &expected;
                curvature += &fall * fall.transpose() / (step.transpose() * &fall);
                curvature -= &expected * expected.transpose() / of_expected;
            }
        }
        curvature
    }
}
