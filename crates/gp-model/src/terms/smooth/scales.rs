//! The prior scales of a basis's weights.

use gp_hsgp::Spectrum;
use gp_latent::Scales;

/// The root of the spectral density at each function's frequency, for one level after another.
#[derive(Clone)]
pub(super) struct SpectralScales {
    pub spectrum: Spectrum,
    /// The sd, and then the lengthscales.
    pub parameters: Vec<usize>,
}

impl Scales for SpectralScales {
    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64 {
        self.spectrum.set(values[self.parameters[0]], |slot| values[self.parameters[1 + slot]]);
        scales.chunks_mut(self.spectrum.scales().len()).for_each(|level| level.copy_from_slice(self.spectrum.scales()));
        0.0
    }

    fn pull_back(&self, _: f64, by_log_scale: &[f64], gradient: &mut [f64]) {
        for level in by_log_scale.chunks(self.spectrum.scales().len()) {
            self.spectrum.add_gradient(level, |slot, part| gradient[self.parameters[slot]] += part);
        }
    }
}
