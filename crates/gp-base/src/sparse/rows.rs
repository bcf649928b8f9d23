//! Arithmetic on the rows of a panel, in whole vector registers.
//!
//! Left to itself, the compiler vectorises a loop over such rows across the rows, or cuts a row into uneven pieces.

use pulp::Simd;

/// Evaluates an expression with the widest vector instructions that this processor has, which it knows by a name.
macro_rules! with_registers {
    ($simd:ident => $body:expr) => {
        match $crate::simd::instructions() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => with_registers!(@ $simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => with_registers!(@ $simd, $body),
            _ => {
                let $simd = pulp::Scalar::new();
                with_registers!(@ $simd, $body)
            }
        }
    };
    (@ $simd:ident, $body:expr) => {
        $crate::sparse::rows::run_with($simd, #[inline(always)] || $body)
    };
}
pub(super) use with_registers;

/// The bound makes the closure one that is called once. Any other would be reached through a shim, which is not inlined
/// and so loses the vector instructions.
#[inline(always)]
pub(super) fn run_with<R>(simd: impl Simd, work: impl FnOnce() -> R) -> R {
    simd.vectorize(work)
}

/// sum += scale · row.
#[inline(always)]
pub(super) fn add_multiple<S: Simd, const N: usize>(simd: S, sum: &mut [f64; N], scale: f64, row: &[f64; N]) {
    let ((sums, last_sums), (rows, last_rows)) = (S::as_mut_simd_f64s(sum), S::as_simd_f64s(row));
    for k in 0..N / S::F64_LANES {
        sums[k] = simd.mul_add_f64s(simd.splat_f64s(scale), rows[k], sums[k]);
    }
    for k in 0..N % S::F64_LANES {
        last_sums[k] = scale.mul_add(last_rows[k], last_sums[k]);
    }
}

/// sum += ab, entry by entry.
#[inline(always)]
pub(super) fn add_products<S: Simd, const N: usize>(simd: S, sum: &mut [f64; N], a: &[f64; N], b: &[f64; N]) {
    let ((sums, last_sums), (a, last_a), (b, last_b)) =
        (S::as_mut_simd_f64s(sum), S::as_simd_f64s(a), S::as_simd_f64s(b));
    for k in 0..N / S::F64_LANES {
        sums[k] = simd.mul_add_f64s(a[k], b[k], sums[k]);
    }
    for k in 0..N % S::F64_LANES {
        last_sums[k] = last_a[k].mul_add(last_b[k], last_sums[k]);
    }
}

/// scale · row.
#[inline(always)]
pub(super) fn scaled<S: Simd, const N: usize>(simd: S, scale: f64, row: &[f64; N]) -> [f64; N] {
    let mut product = [0.0; N];
    add_multiple(simd, &mut product, scale, row);
    product
}
