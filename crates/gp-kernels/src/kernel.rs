use std::any::Any;
use std::fmt::Debug;

/// A stationary correlation function: a profile of scaled distance, and its spectrum.
///
/// Both are stated at unit variance and unit lengthscales, and work on whole slices so that
/// they can be vectorised. The two slices of a call have one length.
pub trait Kernel: Any + Debug + Send + Sync {
    /// The name in formulas and summaries.
    fn name(&self) -> &str;

    /// Replaces each squared distance r² in `values` by k, and writes dk/d(r²) to `slopes`.
    ///
    /// k(0) is 1. A slope must be finite: where it is not at r = 0, write zero.
    fn profile(&self, values: &mut [f64], slopes: &mut [f64]);

    /// Replaces each squared angular frequency u = ‖ω‖² in `values` by log S, and writes
    /// d log S / du to `slopes`, where S(ω) = ∫ k(τ) exp(-iω·τ) dτ in `inputs` dimensions.
    ///
    /// A kernel that leaves this out has no spectrum, and only the exact solver takes it.
    fn log_spectrum(&self, inputs: usize, values: &mut [f64], slopes: &mut [f64]) {
        let _ = (inputs, slopes);
        values.fill(f64::NAN);
    }
}

/// Whether a basis can stand for the kernel.
pub fn has_spectrum(kernel: &dyn Kernel) -> bool {
    let mut value = [1.0];
    kernel.log_spectrum(1, &mut value, &mut [0.0]);
    !value[0].is_nan()
}
