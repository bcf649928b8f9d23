//! The search over degrees of freedom and lengthscale, which reaches the flat limit.
//!
//! By the sd, the way there is a narrow ridge, and the limit of a smooth kernel is a staircase with a long, level
//! tread for each degree. A climb stalls on both.

use crate::climb::climb;
use crate::optimum::Optimum;
use crate::problem::Problem;

/// An optimum of the evidence is followed to the limit if its lengthscale is this many ranges.
const LONG: f64 = 3.0;
/// Other criteria are scanned over the limit's degrees of freedom, with up to this many rows.
const SCANNED_ROWS: usize = 500;
const MOST_SCANNED_FREEDOM: f64 = 20.0;
/// The limit wins a tie.
const TIE: f64 = 1e-4;

/// An optimum at the limit, or on the way back from it, if that is as good as `best`.
pub(crate) fn improve(problem: &Problem, best: &Optimum) -> Option<Optimum> {
    let term = problem.flat_term()?;
    let is_scanned = !term.is_by_evidence() && problem.row_count() <= SCANNED_ROWS;
    let best_dof = (is_scanned || term.flatness(&best.position) > LONG).then(|| term.freedom(&best.position))??;
    let most =
        if is_scanned { (best_dof + 5.0).min(MOST_SCANNED_FREEDOM).min(problem.row_count() as f64) } else { 0.0 };
    let scanned = (0..).map(|step| 1.25 + 0.5 * f64::from(step)).take_while(|&dof| dof < most);

    let (mut objective, mut last) = (problem.objective().ok()?, best.position.clone());
    let candidates = scanned.chain([best_dof]).filter_map(|dof| {
        last = term.moved(&last, term.limit(), dof)?;
        Optimum::at(&mut objective, last.clone()).ok()
    });
    let start = candidates
        .max_by(|a, b| a.value.total_cmp(&b.value))
        .filter(|start| is_scanned || start.value > best.value - 1.0)?;
    let limit = Some(climb(&mut objective, start, 1e-9)).filter(|limit| limit.value > best.value - TIE)?;

    let on_the_way = term.freedom(&limit.position).and_then(|dof| term.moved(&limit.position, LONG, dof));
    let rival = on_the_way
        .and_then(|start| Optimum::at(&mut objective, start).ok())
        .map(|start| climb(&mut objective, start, 1e-9));
    Some(rival.filter(|rival| rival.value > limit.value + TIE).unwrap_or(limit))
}
