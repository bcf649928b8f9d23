use crate::Kernel;

/// k = (-1)ʳ ‖τ‖^(2r-1). It is no correlation: it is positive definite only on combinations of
/// values that vanish for every polynomial of degree below r.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Polyharmonic {
    pub order: u32,
}

impl Kernel for Polyharmonic {
    fn name(&self) -> &str {
        "spline"
    }

    fn profile(&self, values: &mut [f64], slopes: &mut [f64]) {
        let (sign, power) = (if self.order.is_multiple_of(2) { 1.0 } else { -1.0 }, f64::from(self.order) - 0.5);
        for (value, slope) in values.iter_mut().zip(slopes) {
            let squared = std::mem::replace(value, sign * value.powf(power));
            *slope = if squared > 0.0 { power * *value / squared } else { 0.0 };
        }
    }
}
