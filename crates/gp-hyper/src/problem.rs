//! A compiled model as a function of unconstrained coordinates.

use std::ops::Deref;
use std::sync::Arc;

use gp_base::{Error, Warning};
use gp_latent::Conditional;
use gp_model::internal::{Compiled, Design, Meaning, guesses};

use crate::coordinates::Coordinates;
use crate::criteria::Prepared;
use crate::stream::Stream;
use crate::watch::Watch;

/// A noise sd below this share of the data's spread adds under 1e-10 to the diagonal of a kernel matrix, which is about
/// where rounding begins to stop a search.
const NEGLIGIBLE_NOISE: f64 = 1e-5;

/// What an optimiser or a sampler works on: a compiled model, with a coordinate for each of its free parameters.
///
/// It dereferences to the [`Compiled`] model. Threads share it, and each makes an objective of its own.
pub struct Problem {
    pub(crate) compiled: Compiled,
    /// The map from a position to the values of the parameters.
    pub coordinates: Coordinates,
    /// What is optimised in place of the evidence, if anything is.
    pub(crate) criterion: Option<Arc<Prepared>>,
    pub(crate) stream: Option<Stream>,
    pub(crate) watch: Option<Watch>,
}

impl Deref for Problem {
    type Target = Compiled;

    fn deref(&self) -> &Compiled {
        &self.compiled
    }
}

/// One coordinate of a position.
#[derive(Debug, Clone, Copy)]
pub struct Coordinate<'a> {
    /// Its parameter's name.
    pub name: &'a str,
    /// Whether it is the lengthscale of a kernel.
    pub is_lengthscale: bool,
    /// Whether it is a coefficient. Any other is on the scale of a logarithm or of a logit.
    pub is_coefficient: bool,
    /// Its parameter's natural size: for a lengthscale, the range of its input.
    pub unit: f64,
}

impl Problem {
    /// The evidence of a model that holds all its rows, with nobody watching.
    pub(crate) fn plain(compiled: Compiled) -> Self {
        let coordinates = Coordinates::new(&compiled.design, compiled.purpose);
        Self { compiled, coordinates, criterion: None, stream: None, watch: None }
    }

    /// The same data and inference, on other solvers and bases.
    pub(crate) fn redesigned(&self, design: Design) -> Result<Self, Error> {
        let plain = Self::plain(Compiled::assemble(design, self.training.clone(), self.purpose)?);
        let revised =
            Self { criterion: self.criterion.clone(), stream: self.stream.clone(), watch: self.watch.clone(), ..plain };
        if self.awaits_rows() { Ok(revised) } else { revised.read_rows() }
    }

    /// Whether it stands on a pilot, and has yet to read its rows.
    pub(crate) fn awaits_rows(&self) -> bool {
        self.stream.as_ref().is_some_and(|stream| !stream.is_read)
    }

    /// Reads all the rows, on the current thread pool. Each later change of a basis reads them again.
    pub(crate) fn read_rows(mut self) -> Result<Self, Error> {
        if let Some(chunks) = self.stream.as_ref().and_then(|stream| stream.chunks.clone()) {
            let summary = self.summarise(&chunks)?;
            self.stream = Some(Stream::read(&mut self.compiled, &summary, Some(chunks))?);
        }
        Ok(self)
    }

    /// The warning, if any, that came of reading all the rows.
    pub fn stream_warning(&self) -> Option<Warning> {
        self.stream.as_ref()?.warning.clone()
    }

    /// Lets the `watch` see the search on this model, and on those that it is revised to.
    #[must_use]
    pub fn watched_by(self, watch: &Watch) -> Self {
        Self { watch: Some(watch.clone()), ..self }
    }

    /// Tells the watch that so many `climbs` begin, with a refinement of the best to follow.
    pub(crate) fn announce_climbs(&self, climbs: usize) {
        self.watch.iter().for_each(|watch| watch.begin_round(self, self.coordinates.dimension(), climbs));
    }

    /// Tells the watch that a sampler will make so many `transitions` after the search.
    pub fn announce_sampling(&self, transitions: usize) {
        self.watch.iter().for_each(|watch| watch.expect_sampling(self, transitions));
    }

    /// Tells the watch that the search is over, and that an emulator of the posterior is being made.
    pub fn announce_emulator(&self) {
        self.watch.iter().for_each(|watch| watch.begin_emulating(self));
    }

    /// Tells the watch that a gradient has been taken.
    pub fn count_gradient(&self) {
        self.watch.iter().for_each(Watch::count_gradient);
    }

    /// Whether any term's solver, box, count or harmonics is left to be chosen.
    pub fn is_automatic(&self) -> bool {
        self.design.smooths().any(|(_, smooth)| smooth.is_automatic() || self.design.harmonics_in_use(smooth).is_some())
    }

    /// Whether a Gaussian model's noise at `position` is next to nothing beside the data's spread.
    pub fn is_nearly_noiseless(&self, position: &[f64]) -> bool {
        let sigma = self.design.sigma().filter(|_| {
            self.design.is_collapsed && self.design.conjugate.is_none() && self.design.known_noise.is_none()
        });
        sigma.is_some_and(|sigma| {
            self.coordinates.values(position)[sigma] < NEGLIGIBLE_NOISE * self.design.parameters[sigma].unit()
        })
    }

    /// The value of each named parameter that has a coordinate.
    pub fn named_values(&self, position: &[f64]) -> Vec<(String, f64)> {
        let mut values = self.coordinates.values(position);
        if !self.design.is_collapsed {
            self.design.convert_to_reported(&mut values);
        }
        self.coordinates
            .derivatives(position)
            .map(|(index, _)| (self.design.parameters[index].name.clone(), values[index]))
            .collect()
    }

    /// The coordinates of a position, in order.
    pub fn coordinates(&self) -> impl Iterator<Item = Coordinate<'_>> {
        self.coordinates.parameters().map(|parameter| Coordinate {
            name: &parameter.name,
            is_lengthscale: matches!(parameter.meaning, Meaning::Lengthscale | Meaning::PeriodicLengthscale),
            is_coefficient: parameter.meaning == Meaning::Coefficient,
            unit: parameter.unit(),
        })
    }

    /// How far each coordinate should move, beside a lengthscale's logarithm, if the objective is to change about as much.
    pub(crate) fn step_scales(&self) -> Vec<f64> {
        let counts = self.design.informants();
        self.coordinates.indices().map(|index| counts[index].sqrt().recip()).collect()
    }

    /// The `number`th place to start a search.
    pub fn start(&self, number: usize, seed: u64) -> Vec<f64> {
        self.coordinates.position(guesses(&self.design, number, seed))
    }

    /// The value at `position` of the criterion that the model was compiled for, if any.
    pub fn criterion_value(&self, position: &[f64]) -> Result<Option<f64>, Error> {
        self.criterion
            .as_ref()
            .map(|criterion| {
                Ok(criterion.evaluate(self, &mut self.gaussian_solver(false)?, &self.coordinates.values(position))?.0)
            })
            .transpose()
    }

    /// The posterior of the weights at `position`.
    pub(crate) fn condition_at(&self, position: &[f64]) -> Result<Conditional, Error> {
        self.condition(&self.coordinates.values(position))
    }

    /// Warns if rounding at `position` is large enough to show in draws.
    pub fn rounding_warning(&self, position: &[f64]) -> Option<Warning> {
        self.design.is_collapsed.then(|| self.condition_at(position).ok()?.rounding_warning(1e-4)).flatten()
    }
}
