/// The log scale at which `freedom`, which rises with it, is within `tolerance` of `goal`.
///
/// It starts from a scale and its freedom. Near the flat limit the curve is a staircase, so the search doubles its
/// steps until it has a bracket, and then alternates the secant with bisection. A scale with no value is too large.
pub fn solve_for_freedom(
    mut freedom: impl FnMut(f64) -> Option<f64>,
    start: (f64, f64),
    goal: f64,
    tolerance: f64,
) -> Option<f64> {
    let (mut below, mut above, mut last) = (None, None, (start.0, start.1 - goal));
    let mut was_above = None;
    for round in 0..120 {
        if last.1.abs() <= tolerance {
            return Some(last.0);
        }
        let is_above = last.1 > 0.0 || last.1.is_nan();
        let is_stuck = was_above.replace(is_above) == Some(is_above) && round % 2 == 0;
        *if is_above { &mut above } else { &mut below } = Some(last);
        let next = match (below, above) {
            (Some((low, short)), Some((high, excess))) if !is_stuck && excess.is_finite() => {
                low + (high - low) * short / (short - excess)
            }
            (Some((low, _)), Some((high, _))) => low.midpoint(high),
            _ if round > 9 => return None,
            _ => last.0 + 2_f64.powi(round) * if is_above { -1.0 } else { 1.0 },
        };
        last = (next, freedom(next).map_or(f64::INFINITY, |freedom| freedom - goal));
    }
    None
}
