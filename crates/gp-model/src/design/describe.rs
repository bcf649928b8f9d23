//! What a summary says of the model.

use std::fmt;

use gp_base::text::{counted, resolved, significant, trimmed};
use gp_family::internal::Density;
use gp_family::{Link, Prior};
use gp_hsgp::internal::Axis;
use gp_kernels::internal::Shaped;
use gp_table::internal::{Spelling, date_text};

use super::neighbours::Neighbours;
use super::resolved::Design;
use crate::Solver;
use crate::parameter::{Meaning, Treatment};
use crate::terms::Feature;

/// How one smooth term was computed.
#[derive(Debug, Clone, PartialEq)]
pub struct TermInfo {
    name: String,
    kernel: String,
    solver: Solver,
    is_state_space: bool,
    basis_size: Option<usize>,
    m: Vec<usize>,
    c: Vec<f64>,
    bounding_box: Vec<(f64, f64)>,
    /// Whether each side of the box is along dates.
    has_dates: Vec<bool>,
    omitted_variance: Option<f64>,
    neighbours: Option<NeighbourInfo>,
}

/// How a term was approximated by nearest neighbours, and how well.
///
/// Both errors are measured against a fit with twice as many neighbours.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct NeighbourInfo {
    count: usize,
    for_prediction: usize,
    shift: Option<f64>,
    error: Option<f64>,
}

impl NeighbourInfo {
    /// Each row was conditioned on at least this many others.
    pub fn count(&self) -> usize {
        self.count
    }

    /// A new row is predicted from this many.
    pub fn for_prediction(&self) -> usize {
        self.for_prediction
    }

    /// The error of the hyperparameters' mode, in their posterior sds.
    pub fn shift(&self) -> Option<f64> {
        self.shift
    }

    /// The largest error of a predicted latent mean or sd at a sample of places, in that sd.
    pub fn error(&self) -> Option<f64> {
        self.error
    }
}

impl fmt::Display for NeighbourInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "vecchia with {}, and {} to predict", counted(self.count, "neighbour"), self.for_prediction)?;
        let Some(error) = self.error else { return Ok(()) };
        write!(f, "; twice as many move predictions by {error:.2} sd")?;
        self.shift.map_or(Ok(()), |shift| write!(f, " and the hyperparameters by {shift:.2} sd"))
    }
}

impl TermInfo {
    /// The name that its parameters start with.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its kernel and inputs, such as `matern52(age)`.
    pub fn kernel(&self) -> &str {
        &self.kernel
    }

    /// The solver that was used: never [`Solver::Auto`].
    pub fn solver(&self) -> Solver {
        self.solver
    }

    /// Whether it is exact in state-space form, at a cost that is linear in the rows.
    pub fn is_state_space(&self) -> bool {
        self.is_state_space
    }

    /// The number of basis functions in one curve.
    pub fn basis_size(&self) -> Option<usize> {
        self.basis_size
    }

    /// The highest sine or harmonic along each input of the basis. A periodic kernel times a Matérn kernel in
    /// state-space form has one entry, its highest harmonic.
    pub fn m(&self) -> &[usize] {
        &self.m
    }

    /// The box's half-width over half the training range, for each input that is not periodic.
    pub fn c(&self) -> &[f64] {
        &self.c
    }

    /// The box, for each input that is not periodic.
    pub fn bounding_box(&self) -> &[(f64, f64)] {
        &self.bounding_box
    }

    /// The share of the prior variance that lies at frequencies beyond the basis.
    pub fn omitted_variance(&self) -> Option<f64> {
        self.omitted_variance
    }

    /// Its nearest neighbours, if the solver is [`Solver::Vecchia`].
    pub fn neighbours(&self) -> Option<&NeighbourInfo> {
        self.neighbours.as_ref()
    }
}

/// One value, or several in brackets, as a formula takes them.
pub fn as_option(values: impl Iterator<Item = String>) -> String {
    match &values.collect::<Vec<_>>()[..] {
        [single] => single.clone(),
        several => format!("({})", several.join(",")),
    }
}

/// One side of a box as a formula takes it, to within a hundredth of its length.
fn side_text((&(lower, upper), &has_dates): (&(f64, f64), &bool)) -> String {
    /// The days of the years 1 to 9999, which are those that a formula can write.
    const CALENDAR: std::ops::Range<f64> = -719_162.0..2_932_896.0;
    let is_in_calendar = has_dates && CALENDAR.contains(&lower) && CALENDAR.contains(&upper);
    let mut ticks =
        [1.0, 1440.0, 86_400.0].into_iter().filter(|ticks_in_a_day| ticks_in_a_day * (upper - lower) >= 50.0);
    let ends = match ticks.next().filter(|_| is_in_calendar) {
        Some(ticks) => [lower, upper].map(|end| date_text((end * ticks).round() / ticks)),
        None => [lower, upper].map(|end| trimmed(resolved(end, 0.1 * (upper - lower)))),
    };
    format!("({})", ends.join(","))
}

impl fmt::Display for TermInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}, ", self.name, self.kernel)?;
        if let Some(neighbours) = &self.neighbours {
            return neighbours.fmt(f);
        }
        let Some(size) = self.basis_size else {
            f.write_str(if self.is_state_space { "exact, in state-space form" } else { "exact" })?;
            self.m.iter().try_for_each(|&highest| write!(f, " with {}", counted(highest, "harmonic")))?;
            return self.write_omitted(f);
        };
        write!(f, "hsgp with {}, m={}", counted(size, "function"), as_option(self.m.iter().map(usize::to_string)))?;
        if !self.c.is_empty() {
            let c = as_option(self.c.iter().map(|&c| trimmed(significant(c, 3))));
            write!(f, ", c={c}, box={}", as_option(self.bounding_box.iter().zip(&self.has_dates).map(side_text)))?;
        }
        self.write_omitted(f)
    }
}

impl TermInfo {
    fn write_omitted(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.omitted_variance {
            Some(share) if share < 1e-12 => f.write_str("; leaves out under 1e-12 of the variance"),
            Some(share) => write!(f, "; leaves out {share:.1e} of the variance"),
            None => Ok(()),
        }
    }
}

/// What a summary says of one named parameter, apart from its value.
#[derive(Debug, Clone)]
pub struct ParameterInfo {
    /// Where its value is among all the model's.
    pub index: usize,
    /// Its name.
    pub name: String,
    /// Its value, if that was given.
    pub fixed: Option<f64>,
    /// The prior that the method used.
    pub prior: Option<Prior>,
    /// The prior or the treatment, in words.
    pub note: String,
}

impl Design {
    pub fn describe_terms(&self) -> Vec<TermInfo> {
        let column = |variable: usize| &*self.variables[variable].column;
        let describe = |(index, smooth): (usize, &crate::terms::Smooth)| {
            let factors = smooth.factors.iter().map(|factor| {
                let inputs = factor.inputs.iter().map(|input| column(input.variable)).collect::<Vec<_>>().join(", ");
                let inputs = inputs + if factor.is_spherical { ", sphere=true" } else { "" };
                match (
                    factor.period,
                    Shaped::of(&*factor.kernel).filter(|_| !factor.estimates_shape).map(Shaped::shape),
                ) {
                    (Some(period), _) => format!("periodic({inputs}, period={period})"),
                    (_, Some((name, value))) => format!("{}({inputs}, {name}={value})", factor.kernel.name()),
                    _ => format!("{}({inputs})", factor.kernel.name()),
                }
            });
            let others = smooth.nonstationary.iter().map(|factor| {
                factor
                    .describe(&factor.variables.iter().map(|&variable| column(variable)).collect::<Vec<_>>().join(", "))
            });
            let product = factors
                .chain(others)
                .chain(smooth.cycles.iter().map(|cycle| format!("{}({})", cycle.kernel.name(), column(cycle.variable))))
                .chain(
                    smooth
                        .distances
                        .iter()
                        .map(|own| format!("{}(distances({}))", own.kernel.name(), column(own.variable))),
                )
                .chain(smooth.kinship.as_ref().map(|kinship| format!("given({})", column(kinship.variable))))
                .chain(smooth.multipliers.iter().map(|&variable| column(variable).into()))
                .collect::<Vec<_>>()
                .join(" * ");
            let neighbours = self.neighbours.as_ref().filter(|_| self.takes_neighbours(smooth));
            let neighbours = neighbours.map(|&Neighbours { count, for_prediction, shift, error, .. }| NeighbourInfo {
                count,
                for_prediction,
                shift,
                error,
            });
            let mut info = TermInfo {
                name: self.process_name(index),
                kernel: product
                    + &smooth.by.map_or(String::new(), |by| {
                        let noun = if smooth.coregion.is_some() { "correlated level" } else { "level" };
                        format!(" by {} ({})", column(by), counted(self.variables[by].level_count(), noun))
                    }),
                solver: match (&smooth.basis, neighbours) {
                    (Some(_), _) => Solver::Hsgp,
                    (_, Some(_)) => Solver::Vecchia,
                    _ => Solver::Exact,
                },
                neighbours,
                is_state_space: self.is_state_space(smooth),
                basis_size: smooth.basis.as_ref().map(|basis| basis.size()),
                m: Vec::from_iter(self.harmonics_in_use(smooth)),
                c: Vec::new(),
                bounding_box: Vec::new(),
                has_dates: Vec::new(),
                omitted_variance: smooth.omitted_variance,
            };
            let Some(basis) = &smooth.basis else { return info };
            for ((axis, extent), (_, input)) in basis.axes().iter().zip(basis.extents()).zip(smooth.axes()) {
                info.m.push(axis.order(extent as u32 - 1) as usize);
                if let Axis::Sines(interval) = axis {
                    let data = &self.variables[input.variable];
                    info.c.push(2.0 * interval.half_width() / (data.highest - data.lowest));
                    info.bounding_box.push((interval.lower(), interval.upper()));
                    info.has_dates.push(matches!(self.spelling(&data.column), Some(Spelling::Dates(_))));
                }
            }
            info
        };
        self.smooths().map(describe).collect()
    }

    pub fn describe_parameters(&self) -> Vec<ParameterInfo> {
        let in_days = self.parameters_in_days();
        let named = self.parameters.iter().enumerate().filter(|(_, parameter)| parameter.is_named());
        let describe = |(index, parameter): (usize, &crate::parameter::Parameter)| {
            let note = match (parameter.treatment, parameter.prior, self.conjugate) {
                (Treatment::Fixed(_), ..) => "fixed".into(),
                (Treatment::Conjugate, _, Some((shape, rate))) => format!("1/sigma^2 ~ {}", Prior::gamma(shape, rate)),
                (_, Some(prior), _) if parameter.meaning == Meaning::Gap => format!("{prior} on its gap"),
                (_, Some(prior), _)
                    if parameter.is_positive()
                        && matches!(prior.0, Density::Normal { .. } | Density::StudentT { .. }) =>
                {
                    format!("{prior}, cut off at 0")
                }
                (_, Some(prior), _) if prior.0 != Density::Flat && self.is_centred_intercept(index) => {
                    format!("{prior} at the mean inputs")
                }
                (_, Some(prior), _) => prior.to_string(),
                (Treatment::Integrated, None, _) => "flat".into(),
                _ => String::new(),
            };
            let unit = in_days.contains(&index).then_some("in days");
            let note = [&*note].into_iter().chain(unit).filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
            ParameterInfo {
                index,
                name: parameter.name.clone(),
                fixed: parameter.fixed(),
                prior: parameter.prior,
                note,
            }
        };
        let mut described: Vec<ParameterInfo> = named.map(describe).collect();
        // The threshold that stands in for the intercept comes first in the model, but belongs among the others.
        if let Some(grades) = self.family.settings().grades.filter(|_| !described.is_empty()) {
            let place = described.len().saturating_sub(grades.with_gaps().count() - grades.anchor).max(1);
            described[..place].rotate_left(1);
        }
        described
    }

    /// The lengthscales and the periods along dates or times of day. A periodic kernel's lengthscale has no unit.
    fn parameters_in_days(&self) -> Vec<usize> {
        let of_term = |(_, smooth): (usize, &crate::terms::Smooth)| {
            let axes = smooth.axes().filter(|(factor, _)| factor.period.is_none());
            let lengthscales = axes.map(|(_, input)| (input.variable, input.lengthscale));
            lengthscales.chain(smooth.cycles.iter().map(|cycle| (cycle.variable, cycle.period))).collect::<Vec<_>>()
        };
        let counts_days = |&(variable, _): &(usize, usize)| {
            matches!(self.spelling(&self.variables[variable].column), Some(Spelling::Dates(_) | Spelling::Times))
        };
        self.smooths().flat_map(of_term).filter(counts_days).map(|(_, parameter)| parameter).collect()
    }

    fn is_centred_intercept(&self, index: usize) -> bool {
        let coefficients = || {
            self.components.iter().filter_map(|component| Some((component.predictor, component.kind.as_coefficient()?)))
        };
        let intercept =
            coefficients().find(|(_, linear)| linear.parameter == index && linear.feature == Feature::Constant);
        intercept.is_some_and(|(predictor, _)| {
            coefficients().any(|(other, linear)| other == predictor && linear.centre != 0.0)
        })
    }

    /// The family, the data and each smooth term, a line each.
    pub fn write_heading(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let family = if self.conjugate.is_some() { "Student-t process" } else { self.family.name() };
        let link = self.family.settings().link.filter(|&link| link != Link::Logit);
        let link = link.map_or(String::new(), |link| format!(" with the {} link", link.name()));
        writeln!(f, "{}: {family}{link}, {}", self.response, counted(self.row_count, "row"))?;
        if self.source.precedent(&self.response, false).is_some_and(|own| own.derivation.is_some()) {
            writeln!(f, "parameters, predictions and scores are all on the scale of {}", self.response)?;
        }
        self.describe_terms().iter().try_for_each(|term| writeln!(f, "{term}"))?;
        for (index, component) in self.components.iter().enumerate() {
            // A term's first component is its highest part.
            if let Some(monomials) = component.kind.as_monomials()
                && self.components[..index].iter().all(|earlier| earlier.name != component.name)
            {
                let inputs: Vec<&str> =
                    monomials.variables.iter().map(|&variable| &*self.variables[variable].column).collect();
                let degree = monomials.exponents.iter().map(|powers| powers.iter().sum::<u32>()).max().unwrap_or(0);
                writeln!(
                    f,
                    "{}: polynomial({}, degree={degree}, penalised={})",
                    component.name,
                    inputs.join(", "),
                    monomials.sd.is_some()
                )?;
            }
        }
        Ok(())
    }
}
