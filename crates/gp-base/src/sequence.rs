//! Points that fill a unit cube evenly, however many of them are taken.

/// Coordinate `d` of point `number`, in an additive recurrence on the golden ratio of so many `dimensions`.
pub fn even_shares(dimensions: usize) -> impl Fn(usize, usize) -> f64 {
    let ratio = (0..40).fold(2.0_f64, |ratio, _| (1.0 + ratio).powf(1.0 / (dimensions as f64 + 1.0)));
    move |number, d| (number as f64 / ratio.powi(d as i32 + 1)).fract()
}
