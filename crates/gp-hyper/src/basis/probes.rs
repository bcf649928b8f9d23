//! Further starts for a search, at the scales that its first starts and its bases could not show.

use gp_base::Error;
use gp_model::Solver;
use gp_model::internal::{Design, Meaning, Needs, Smooth, Treatment};

use super::cost::FEW_POINTS;
use super::detail::{Detail, find_details};
use super::first::HOPELESS_SHARE;
use super::review::{Review, SEARCH_CAP};
use crate::problem::Problem;

/// Gains in log likelihood, which are those of 3 and of 6 standard errors. A false alarm costs a fit that is thrown
/// away, so more is asked before a large kernel matrix is taken on, or a warning is given.
const WORTH_A_FIT: f64 = 4.5;
pub(super) const BEYOND_DOUBT: f64 = 18.0;
const CHEAP_POINTS: usize = 1000;

/// The fixed starts end at about the sixth halving of the range. A climb finds a lengthscale from within a factor of
/// three or so, so further rungs are three halvings apart.
const FIRST_RUNG: usize = 6;
const RUNG_STEP: usize = 3;
const MOST_RUNGS: usize = 6;
/// An idle term is tried from the typical gap upwards, two halvings apart.
const MOST_REVIVALS: usize = 4;

/// A lengthscale below this share of a detail's size may have collapsed to make its term noise, and is no guide.
const COLLAPSED: f64 = 0.03;
/// An sd starts at this share of its typical value or more, where the evidence still has a gradient along it.
const LEAST_SD: f64 = 0.01;

/// A model on the forms that can show some scale, and a start there.
pub struct Probe {
    /// `None` if the model's own forms can.
    design: Option<Design>,
    /// The position to climb from.
    pub start: Vec<f64>,
}

impl Probe {
    /// The model to climb on, if that is not the `reviewed` one itself.
    pub fn model(self, reviewed: &Problem) -> Result<Option<Problem>, Error> {
        self.design.map(|design| reviewed.redesigned(design)).transpose()
    }
}

pub(super) fn is_beyond_doubt(detail: &Detail) -> bool {
    detail.gain() > BEYOND_DOUBT && (detail.is_common() || detail.gain() > detail.gain_by_differences())
}

impl Review<'_> {
    /// Starts for each term where its residuals show detail. In the `first` round, a small table also gets one at each
    /// scale of its inputs, as so few residuals can hide much. Whichever fit has the higher evidence is right.
    pub fn probes(&self, is_first: bool) -> Result<Vec<Probe>, Error> {
        let mut probes: Vec<Probe> = Vec::new();
        for (index, smooth) in self.searched_terms() {
            let series = find_details(self.problem, &self.conditional, index, smooth);
            let rows = self.problem.training.row_count();
            let is_cheap = |rung: &&Detail| rows <= FEW_POINTS || (rows <= CHEAP_POINTS && rung.is_in_clusters());
            let rungs = series.iter().filter(|_| is_first).flat_map(|details| rungs(details)).filter(is_cheap);
            for detail in suspects(&series).into_iter().chain(rungs.take(MOST_RUNGS)) {
                let start = self.start_at(smooth, detail);
                // The climb on an exact term has been through the scales near its own.
                let is_new = (smooth.basis.is_some() || self.lengthscales_differ(&start, &self.centre))
                    && probes.iter().all(|probe| self.lengthscales_differ(&start, &probe.start));
                if is_new {
                    probes.extend(self.probe(index, smooth, detail, start)?);
                }
            }
        }
        probes.extend(self.revivals()?);
        for (index, smooth) in self.searched_terms() {
            probes.extend(self.in_place_of_noise(index, smooth)?);
        }
        Ok(probes)
    }

    /// A start at which an exact term takes over most of the noise, at the scale of the gaps between rows.
    ///
    /// Where two terms share an input, one may do the work of both. The other is then free to explain noise that is
    /// slightly correlated. The residuals hardly show that, as the two terms have bent to follow it.
    fn in_place_of_noise(&self, index: usize, smooth: &Smooth) -> Result<Option<Probe>, Error> {
        let (design, coordinates) = (&self.problem.design, &self.problem.coordinates);
        let is_plain = smooth.multipliers.is_empty() && smooth.axes().all(|(factor, _)| factor.period.is_none());
        let may_give_way = is_plain && smooth.basis.is_none() && design.rivals(index).count() > 1;
        let Some(sigma) = design.sigma().filter(|_| may_give_way && design.is_collapsed) else { return Ok(None) };
        let details = find_details(self.problem, &self.conditional, index, smooth).swap_remove(0);
        let Some(finest) = details.iter().rfind(|detail| detail.has_neighbours()) else { return Ok(None) };
        let (noise, mut start) = (coordinates.values(&self.centre)[sigma], self.moderated(&self.centre));
        for ((_, input), side) in smooth.axes().zip(&finest.sides).filter(|(_, side)| side.is_finite()) {
            coordinates.set(&mut start, input.lengthscale, 0.7 * side);
        }
        coordinates.set(&mut start, smooth.sd(), noise);
        coordinates.set(&mut start, sigma, 0.5 * noise);
        if self.lengthscales_differ(&start, &self.centre) { self.probe(index, smooth, finest, start) } else { Ok(None) }
    }

    /// Starts for an idle term at several scales, with an sd as small as the noise so that the other terms stay put.
    fn revivals(&self) -> Result<Vec<Probe>, Error> {
        let (design, coordinates) = (&self.problem.design, &self.problem.coordinates);
        let terms = self.searched_terms().filter(|_| !self.problem.is_dear_to_climb());
        let Some((index, smooth, without)) = self.problem.idle_term(terms, &self.centre, self.conditional.log_evidence)
        else {
            return Ok(Vec::new());
        };
        let (values, typical) = (coordinates.values(&without), coordinates.values(&self.problem.start(0, 0)));
        let sd = design.sigma().filter(|_| smooth.multipliers.is_empty()).map_or(0.0, |sigma| values[sigma]);
        let details = find_details(self.problem, &self.conditional, index, smooth).swap_remove(0);
        let revival = |detail: &Detail| {
            let mut start = self.moderated(&without);
            for &parameter in &smooth.parameters {
                coordinates.set(&mut start, parameter, typical[parameter]);
            }
            coordinates.set(&mut start, smooth.sd(), if sd > 0.0 { sd } else { 0.1 * typical[smooth.sd()] });
            for ((_, input), side) in
                smooth.axes().zip(&detail.sides).filter(|((factor, _), _)| factor.period.is_none())
            {
                coordinates.set(&mut start, input.lengthscale, 0.7 * side.min(input.range.1 - input.range.0));
            }
            self.probe(index, smooth, detail, start).transpose()
        };
        let scales = details.iter().filter(|detail| detail.has_neighbours()).rev().step_by(2);
        scales.take(MOST_REVIVALS).filter_map(revival).collect()
    }

    /// The terms that have a lengthscale to estimate, and no basis size from the modeller.
    pub(super) fn searched_terms(&self) -> impl Iterator<Item = (usize, &Smooth)> {
        let design = &self.problem.design;
        design.smooths().filter(|(_, smooth)| {
            !smooth.has_given_count()
                && smooth.axes().any(|(_, input)| design.parameters[input.lengthscale].treatment == Treatment::Free)
        })
    }

    fn lengthscales_differ(&self, a: &[f64], b: &[f64]) -> bool {
        self.problem
            .coordinates()
            .zip(a.iter().zip(b))
            .any(|(coordinate, (a, b))| coordinate.is_lengthscale && (a - b).abs() > 1.0)
    }

    /// The `position` with typical shape parameters, and no sd near zero. A poor fit can send those to extremes where
    /// the gradient vanishes, as when it takes a missed process for normal noise and so sends `nu` to infinity.
    fn moderated(&self, position: &[f64]) -> Vec<f64> {
        let (design, coordinates) = (&self.problem.design, &self.problem.coordinates);
        let (values, typical) = (coordinates.values(position), coordinates.values(&self.problem.start(0, 0)));
        let mut moderated = position.to_vec();
        for (index, parameter) in design.parameters.iter().enumerate() {
            let least = LEAST_SD * typical[index];
            match parameter.meaning {
                Meaning::Shape => coordinates.set(&mut moderated, index, typical[index]),
                Meaning::Sd if values[index] < least => coordinates.set(&mut moderated, index, least),
                _ => {}
            }
        }
        moderated
    }

    /// The centre, but with the term as large as the data and as fine as the `detail`, and with less noise.
    fn start_at(&self, smooth: &Smooth, detail: &Detail) -> Vec<f64> {
        let (design, coordinates) = (&self.problem.design, &self.problem.coordinates);
        let (values, typical) = (coordinates.values(&self.centre), coordinates.values(&self.problem.start(0, 0)));
        let mut start = self.moderated(&self.centre);
        for ((_, input), side) in smooth.axes().zip(&detail.sides) {
            let longest = if side.is_finite() { 0.7 * side } else { typical[input.lengthscale] };
            let fitted =
                Some(values[input.lengthscale]).filter(|fitted| !side.is_finite() || *fitted > COLLAPSED * longest);
            coordinates.set(&mut start, input.lengthscale, fitted.map_or(longest, |fitted| fitted.min(longest)));
        }
        smooth.sds().iter().for_each(|&sd| coordinates.set(&mut start, sd, design.parameters[sd].unit()));
        if let Some(sigma) = design.sigma() {
            coordinates.set(&mut start, sigma, values[sigma] * detail.noise_share.sqrt().clamp(0.1, 0.5));
        }
        start
    }

    /// Whether any form that can be afforded would show the `detail`.
    pub(super) fn can_probe(&self, index: usize, smooth: &Smooth, detail: &Detail) -> Result<bool, Error> {
        Ok(self.probe(index, smooth, detail, self.start_at(smooth, detail))?.is_some())
    }

    /// The probe from `start` on the cheapest form that can show it, if one can be afforded.
    fn probe(&self, index: usize, smooth: &Smooth, detail: &Detail, start: Vec<f64>) -> Result<Option<Probe>, Error> {
        let (design, coordinates) = (&self.problem.design, &self.problem.coordinates);
        let Some((_, current)) = self.needs.iter().find(|(term, _)| *term == index && smooth.basis.is_some()) else {
            let is_worth_it = !self.problem.is_dear_to_climb() || is_beyond_doubt(detail);
            return Ok(is_worth_it.then_some(Probe { design: None, start }));
        };
        let (needs, costs) = (
            Needs::trial(smooth, &coordinates.values(&start), current.information()),
            self.costs(design, index, smooth),
        );
        let basis = needs
            .choose(None, costs.last_cap().min(2 * SEARCH_CAP))
            .map_err(|error| Error::term(&design.components[index].name, error))?;
        let is_hopeless = needs.omitted_share(&basis) > HOPELESS_SHARE;
        let is_worth_it = costs.exact_is_affordable() && (costs.points <= CHEAP_POINTS || is_beyond_doubt(detail));
        let is_exact = smooth.is_wholly_automatic()
            && (costs.exact_is_cheaper(&basis) || (is_hopeless && is_worth_it && smooth.solver == Solver::Auto));
        let mut design = design.clone();
        design.set_basis(index, (!is_exact).then_some(basis));
        design.expect_neighbours(coordinates.values(&start));
        Ok((is_exact || !is_hopeless).then_some(Probe { design: Some(design), start }))
    }
}

/// The detail with the highest score, and the one whose differences are least like noise, if they are worth a fit.
fn suspects(series: &[Vec<Detail>]) -> Vec<&Detail> {
    let best = |by: fn(&Detail) -> f64| series.iter().flatten().max_by(|a, b| by(a).total_cmp(&by(b)));
    let by_differences = best(Detail::gain_by_differences).filter(|detail| detail.gain_by_differences() > WORTH_A_FIT);
    best(|detail| detail.score).filter(|detail| detail.gain() > WORTH_A_FIT).into_iter().chain(by_differences).collect()
}

/// Cell sizes from the last fixed start down to the typical gap. A size is skipped if the next one parts no points, as
/// the inputs then have no such scale.
fn rungs(details: &[Detail]) -> impl Iterator<Item = &Detail> {
    let parts_points = |detail: &&Detail| {
        details.get(detail.halvings - 1 + RUNG_STEP).is_none_or(|finer| finer.contrasts < detail.contrasts)
    };
    let steps = details.iter().skip(1).skip_while(|detail| detail.halvings_of_range < FIRST_RUNG).step_by(RUNG_STEP);
    steps.take_while(|detail| detail.has_neighbours()).filter(parts_points)
}
