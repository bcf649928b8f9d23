//! What one term's hyperparameters need of its box and its functions.

use gp_hsgp::internal::{Axis, Demand, MAX_FUNCTIONS, Ranking, WallTolerance};
use gp_hsgp::{Basis, Error, Interval};
use gp_kernels::SquaredExponential;

use super::process::{Smooth, SmoothFactor, SmoothInput};

/// The information that a basis may leave out.
const OMITTED_INFORMATION: f64 = 0.1;

/// However weak the data, they are taken to see a tenth of the prior variance.
const LEAST_INFORMATION: f64 = 10.0;

/// A new basis beats the checks by a margin, so that a small change of the estimates does not undo it.
const CHOSEN_INFORMATION: f64 = 0.5 * OMITTED_INFORMATION;
const CHOSEN_WALL: WallTolerance = WallTolerance { edge: 1e-3, centre: 2e-3 };
/// Precise data extrapolate far, so they feel a wall from further off. Beyond this information the wall's correlation
/// with their edge must fall in proportion, by up to a hundred times. In comparisons with the exact GP, that kept
/// forecasts within a tenth of an sd.
const PRECISE_INFORMATION: f64 = 5000.0;
/// At the distances that matter, a derivative is ten to twenty times as correlated with its mirror image as a value is.
const DERIVATIVE_WALL: f64 = 0.05;
/// A box is at least this many times as wide as the range of its input, however short the lengthscale.
const LEAST_C: f64 = 1.2;
/// A near wall keeps a chain from longer lengthscales, so its draws cannot show that they need a wider box. A sampler's
/// box therefore gets this many times the room that they ask for, until it has the second times the data's volume.
const SPARE_ROOM: (f64, f64) = (2.5, 1.6);

pub struct Needs<'a> {
    pub smooth: &'a Smooth,
    /// The first is at the centre of the hyperparameters.
    demands: Vec<Demand>,
}

impl<'a> Needs<'a> {
    /// `information` gives Σ_i W_i in each of the `scenarios`, which are values of all parameters. It does so for the
    /// rows that observe the curve's value, and for those that observe its derivative.
    pub fn new(smooth: &'a Smooth, scenarios: &[Vec<f64>], information: impl Fn(&[f64]) -> [f64; 2]) -> Self {
        let axes_along = |variable: usize| {
            smooth
                .axes()
                .enumerate()
                .filter(|(_, (_, input))| input.variable == variable)
                .map(|(axis, _)| axis)
                .collect()
        };
        let demand = |values: &Vec<f64>| {
            let [of_value, of_derivative] = information(values).map(|sum| smooth.largest_sd(values).powi(2) * sum);
            Demand {
                lengthscales: smooth.axes().map(|(_, input)| values[input.lengthscale]).collect(),
                information: of_value.min(1e16),
                of_derivative: smooth.derivative_rows.map(|rows| (of_derivative, axes_along(rows.along))),
            }
        };
        let mut demands: Vec<Demand> = scenarios.iter().map(demand).collect();
        demands[0].information += LEAST_INFORMATION;
        Self { smooth, demands }
    }

    /// Before the data have said anything.
    pub fn first(smooth: &'a Smooth, scenarios: &[Vec<f64>]) -> Self {
        Self::new(smooth, scenarios, |values| [100.0 / smooth.largest_sd(values).powi(2), 0.0])
    }

    /// For a trial fit from these `values`, at which the data's information is not yet known.
    pub fn trial(smooth: &'a Smooth, values: &[f64], information: f64) -> Self {
        let lengthscales = smooth.axes().map(|(_, input)| values[input.lengthscale]).collect();
        Self { smooth, demands: vec![Demand { lengthscales, information: information.min(1e3), of_derivative: None }] }
    }

    /// sd² Σ_i W_i at the centre. A derivative counts as the change that it makes over a lengthscale.
    pub fn information(&self) -> f64 {
        let Demand { lengthscales, information, of_derivative } = &self.demands[0];
        let aperiodic =
            |axis: &&usize| self.smooth.axes().nth(**axis).is_some_and(|(factor, _)| factor.period.is_none());
        let of_axes = of_derivative
            .iter()
            .flat_map(|(sum, axes)| axes.iter().filter(aperiodic).map(move |&axis| sum / lengthscales[axis].powi(2)));
        (information + of_axes.sum::<f64>()).min(1e16 + LEAST_INFORMATION)
    }

    /// The least half-width along an axis that is not periodic, about the middle of its range.
    fn half_width(&self, axis: usize, tolerance: WallTolerance) -> f64 {
        let is_differentiated = self.demands[0].of_derivative.as_ref().is_some_and(|(_, axes)| axes.contains(&axis));
        let tolerance =
            WallTolerance { edge: tolerance.edge * if is_differentiated { DERIVATIVE_WALL } else { 1.0 }, ..tolerance };
        let longest = self.demands.iter().map(|demand| demand.lengthscales[axis]).fold(0.0, f64::max);
        self.smooth.axes().nth(axis).map_or(0.0, |(factor, input)| {
            tolerance.half_width(
                &*factor.kernel,
                0.5 * (input.range.1 - input.range.0),
                self.demands[0].lengthscales[axis],
                longest,
            )
        })
    }

    /// The room that precise data need. It is the squared exponential's, as rougher kernels extrapolate less far.
    fn room_to_forecast(&self, axis: usize) -> f64 {
        let edge = CHOSEN_WALL.edge * (PRECISE_INFORMATION / self.information()).clamp(0.01, 1.0);
        WallTolerance { edge, ..CHOSEN_WALL }.room(&SquaredExponential, self.demands[0].lengthscales[axis])
    }

    /// The room for a sampler whose lengthscales have `asked` for so much, beside data of this `half_range`.
    fn spare_room(&self, asked: f64, half_range: f64) -> f64 {
        let widest = SPARE_ROOM.1.powf((self.smooth.aperiodic_inputs().count() as f64).recip());
        if self.demands.len() > 1 { f64::min(SPARE_ROOM.0 * asked, (widest - 1.0) * half_range) } else { 0.0 }
    }

    fn is_wide_along(&self, axis: usize, interval: &Interval) -> bool {
        let Some((_, input)) = self.smooth.axes().nth(axis) else { return true };
        interval.room(input.range.0.midpoint(input.range.1)) >= self.half_width(axis, WallTolerance::REQUIRED)
    }

    /// Whether the box leaves room. Sides that the modeller gave count only `with_given`.
    pub fn is_wide_enough(&self, basis: &Basis, with_given: bool) -> bool {
        basis.axes().iter().zip(self.smooth.axes()).enumerate().all(|(index, (axis, (_, input)))| match axis {
            Axis::Sines(interval) if with_given || input.interval.is_none() => self.is_wide_along(index, interval),
            _ => true,
        })
    }

    pub fn is_large_enough(&self, basis: &Basis) -> bool {
        self.omitted(basis, &self.demands, OMITTED_INFORMATION) < OMITTED_INFORMATION
    }

    /// The variance that `basis` leaves out at the centre, in units of what the data can see.
    pub fn omitted_information(&self, basis: &Basis) -> f64 {
        self.omitted(basis, &self.demands[..1], OMITTED_INFORMATION)
    }

    /// The share of the prior variance that `basis` leaves out, at the centre.
    pub fn omitted_share(&self, basis: &Basis) -> f64 {
        self.omitted(basis, &[Demand { information: 1.0, of_derivative: None, ..self.demands[0].clone() }], 0.1)
            .min(1.0)
    }

    fn omitted(&self, basis: &Basis, demands: &[Demand], tolerance: f64) -> f64 {
        let counts = (3 * basis.size(), 6 * basis.size().max(300));
        Ranking::new(basis.axes().to_vec(), &self.smooth.shapes(), demands, tolerance, counts).omitted_by(basis)
    }

    /// An axis for each input. `keep` may supply the interval of one that is not periodic.
    fn axes(&self, keep: impl Fn(usize, Interval) -> Option<Interval>) -> Result<Vec<Axis>, Error> {
        let axis = |(index, (factor, input)): (usize, (&SmoothFactor, &SmoothInput))| {
            if let Some(period) = factor.period {
                return Ok(Axis::Harmonics { period });
            }
            let (lowest, highest) = input.range;
            let (middle, half_range) = (lowest.midpoint(highest), 0.5 * (highest - lowest));
            let asked = self.half_width(index, CHOSEN_WALL);
            let room = self.room_to_forecast(index).max(self.spare_room(asked - half_range, half_range));
            let half_width = asked.max(half_range + room).max(LEAST_C * half_range);
            let ideal = Interval::new(middle - half_width, middle + half_width)?;
            Ok(Axis::Sines(keep(index, ideal).unwrap_or(ideal)))
        };
        self.smooth.axes().enumerate().map(axis).collect()
    }

    fn best(&self, axes: Vec<Axis>, cap: usize) -> (Basis, bool) {
        // Posterior draws have shorter lengthscales than the curvature at their mode suggests, so allow a tenth more.
        let margin = if self.demands.len() > 1 { 0.9 } else { 1.0 };
        let shorten = |demand: &Demand| Demand {
            lengthscales: demand.lengthscales.iter().map(|value| margin * value).collect(),
            ..demand.clone()
        };
        let demands: Vec<Demand> = self.demands.iter().map(shorten).collect();
        let ranking = Ranking::new(axes, &self.smooth.shapes(), &demands, CHOSEN_INFORMATION, (1, 2 * cap));
        let needed = ranking.needed(CHOSEN_INFORMATION).filter(|&needed| needed <= cap);
        (ranking.best(needed.unwrap_or(cap)), needed.is_some())
    }

    /// A basis of about `cap` functions at most, on a box no narrower than `floor`'s.
    /// What the modeller gave is used as given.
    pub fn choose(&self, floor: Option<&Basis>, cap: usize) -> Result<Basis, Error> {
        let inputs: Vec<_> = self.smooth.axes().map(|(_, input)| input).collect();
        let axes = self.axes(|index, ideal| {
            let wider = interval_of(floor, index).filter(|earlier| earlier.half_width() > ideal.half_width());
            inputs[index].interval.or(wider)
        })?;
        if let Some(counts) = inputs.iter().map(|input| input.count).collect::<Option<Vec<_>>>() {
            return Basis::grid(axes, &counts);
        }
        let best = self.best(axes.clone(), cap).0;
        if !self.smooth.has_given_count() {
            return Ok(best);
        }
        Basis::grid(
            axes,
            &inputs.iter().zip(best.extents()).map(|(input, extent)| input.count.unwrap_or(extent)).collect::<Vec<_>>(),
        )
    }

    /// A full grid that would pass the checks, if one is allowed. It keeps the sides of `basis` that do.
    pub fn recommend(&self, basis: &Basis) -> Option<Basis> {
        let axes = self
            .axes(|index, _| interval_of(Some(basis), index).filter(|interval| self.is_wide_along(index, interval)))
            .ok()?;
        let (best, is_enough) = self.best(axes.clone(), MAX_FUNCTIONS / 4);
        Basis::grid(axes, &best.extents()).ok().filter(|_| is_enough)
    }
}

fn interval_of(basis: Option<&Basis>, axis: usize) -> Option<Interval> {
    if let Axis::Sines(interval) = basis?.axes()[axis] { Some(interval) } else { None }
}
