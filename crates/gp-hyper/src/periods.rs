//! Estimated periods. The likelihood has a peak near every whole number of cycles, so a search must start on the right one.

use gp_base::Warning;
use gp_base::text::significant;
use gp_base::threads::map_in_turn;
use gp_model::internal::{CycleFactor, Smooth, Treatment};

use crate::optimum::Optimum;
use crate::periodogram::{Line, lines};
use crate::problem::Problem;
use crate::search::{Found, close_rivals};

/// Taking lines from each octave finds a weak cycle beside a strong one, or beside a trend that swamps low frequencies.
const LINES_IN_AN_OCTAVE: usize = 3;
/// The strongest lines may be harmonics, so their periods are also tried at these multiples.
const MULTIPLES: [f64; 2] = [2.0, 3.0];
/// How many of the periods that were tried are climbed from.
const CLIMBS: usize = 4;
/// A term whose sd is this share of its natural size takes up nothing.
const SILENT: f64 = 1e-4;

/// A cycle whose period is free, with its term and the predictor that has it.
#[derive(Clone, Copy)]
struct Sought<'a> {
    cycle: &'a CycleFactor,
    term: &'a Smooth,
    predictor: usize,
}

impl Problem {
    fn sought(&self) -> impl Iterator<Item = Sought<'_>> {
        let all = self.design.smooths().flat_map(|(index, term)| {
            let predictor = self.design.components[index].predictor;
            term.cycles.iter().map(move |cycle| Sought { cycle, term, predictor })
        });
        all.filter(|sought| self.design.parameters[sought.cycle.period].treatment == Treatment::Free)
    }

    /// Starts that differ from `position` in a term with a period. Each is scanned with the earlier ones at their best.
    pub(crate) fn period_starts(&self, mut position: Vec<f64>) -> Vec<Vec<f64>> {
        let (mut starts, typical) = (Vec::new(), self.coordinates.values(&self.start(0, 0)));
        let evaluate = |position: Vec<f64>| Optimum::at(&mut self.rough_objective().ok()?, position).ok();
        for sought @ Sought { cycle, term, .. } in self.sought() {
            self.announce_climbs(CLIMBS);
            let try_period = |period: f64| {
                let mut moved = position.clone();
                // A term that was fitted at a wrong period has shrunk to nothing, and would not show the right one.
                term.sds().iter().for_each(|&sd| self.coordinates.set(&mut moved, sd, typical[sd]));
                self.coordinates.set(&mut moved, cycle.period, period);
                evaluate(moved)
            };
            let periods = self.likely_periods(sought, position.clone()).unwrap_or_default();
            let mut tried: Vec<Optimum> =
                map_in_turn(periods.into_iter(), self.starts_at_once(), try_period).into_iter().flatten().collect();
            tried.sort_by(|a, b| b.value.total_cmp(&a.value));
            if let Some(best) =
                tried.first().filter(|best| evaluate(position.clone()).is_none_or(|now| best.value > now.value))
            {
                position.clone_from(&best.position);
            }
            starts.extend(tried.into_iter().take(CLIMBS).map(|tried| tried.position));
        }
        starts
    }

    /// The periods that stand out in what the other terms leave unexplained at `position`.
    fn likely_periods(
        &self,
        Sought { cycle, term, predictor }: Sought<'_>,
        mut position: Vec<f64>,
    ) -> Option<Vec<f64>> {
        for &sd in term.sds() {
            self.coordinates.set(&mut position, sd, SILENT * self.design.parameters[sd].unit());
        }
        // The likelihood's gradient in each row is a residual that every family has.
        let (gradient, inputs) = (self.condition_at(&position).ok()?.row_gradient, self.training.inputs.as_ref());
        let residuals = gradient.chunks(self.row_count()).nth(predictor)?.iter().enumerate();
        let values: Vec<f64> = residuals.map(|(row, residual)| residual * term.multiplier(inputs, row)).collect();
        let (lowest, span) = (self.design.variables[cycle.variable].lowest, self.span(cycle));
        let times: Vec<f64> = inputs.col(cycle.variable).iter().map(|x| (x - lowest) / span).collect();
        let (lower, upper) = self.design.parameters[cycle.period].support();
        let (mut kept, octave) = (Vec::<Line>::new(), |line: &Line| line.cycles.log2().floor().max(0.0));
        for line in lines(&times, &values).into_iter().filter(|line| (lower..upper).contains(&(span / line.cycles))) {
            if kept.iter().filter(|other| octave(other) == octave(&line)).count() < LINES_IN_AN_OCTAVE {
                kept.push(line);
            }
        }
        let periods = kept.iter().map(|line| span / line.cycles);
        let multiples = periods.clone().take(2).flat_map(|period| MULTIPLES.map(|multiple| multiple * period));
        Some(periods.chain(multiples).collect())
    }

    fn span(&self, cycle: &CycleFactor) -> f64 {
        let variable = &self.design.variables[cycle.variable];
        variable.highest - variable.lowest
    }
}

impl Found {
    /// Warns if an optimum that is about as good has a period that the best has not.
    pub fn alias_warning(&self) -> Option<Warning> {
        let (problem, best) = (&self.problem, &self.peak.optimum);
        let values = problem.coordinates.values(&best.position);
        close_rivals(best, &self.rivals).find_map(|rival| {
            let theirs = problem.coordinates.values(&rival);
            // Two terms may have traded places, so a period is new only if it is half a cycle from all of the best's.
            let is_new = |cycle: &&CycleFactor| {
                let apart = |own: Sought<'_>| (values[own.cycle.period].recip() - theirs[cycle.period].recip()).abs();
                problem.sought().all(|own| apart(own) * problem.span(cycle) > 0.5)
            };
            let period = problem.sought().map(|sought| sought.cycle).find(is_new)?.period;
            let message = format!(
                "`{}` is {} at best, but {} fits about as well, so the data do not settle the period and its interval \
                 may leave out such aliases; give it a prior that says which is meant, or add rows at other times",
                problem.design.parameters[period].name,
                significant(values[period], 5),
                significant(theirs[period], 5),
            );
            Some(Warning::new("aliased_period", message))
        })
    }
}
