//! The diagnostics against ArviZ 0.23's `rhat`, `ess` (bulk and tail) and `mcse` on the same draws.

use gp_mcmc::Diagnostics;

/// Chains, draws a chain, autocorrelation, the shift from chain to chain, and a grid that makes ties.
type Process = (usize, usize, f64, f64, f64);

const ARVIZ: [(Process, [f64; 4]); 6] = [
    ((4, 1000, 0.6, 0.0, 0.0), [1.005915276350e+00, 1.004101327846e+03, 1.812131733282e+03, 1.111222740484e-02]),
    ((4, 501, 0.97, 0.3, 0.0), [1.191348969611e+00, 2.073986795316e+01, 5.192808343527e+01, 2.570094495931e-01]),
    ((3, 200, -0.7, 0.0, 0.0), [1.006380208107e+00, 1.666890750230e+03, 4.911997123944e+02, 9.879766473016e-03]),
    ((2, 300, 0.5, 0.0, 0.25), [1.001132872144e+00, 2.022176750924e+02, 2.769219378643e+02, 2.434785225650e-02]),
    ((2, 5, 0.2, 0.0, 0.0), [3.711039066112e+00, 7.224719895936e+00, 7.224719895936e+00, 1.300543992356e-01]),
    ((4, 50, 0.999, 2.0, 0.0), [2.391448589400e+00, 5.529845504890e+00, 1.305057096248e+01, 1.017024417603e+00]),
];

/// An autoregression driven by the MINSTD generator, which any language can repeat.
fn simulate((chains, length, correlation, shift, grid): Process) -> Vec<f64> {
    let (mut state, mut x) = (1_u64, 0.0);
    let next = |index: usize| {
        state = state * 48271 % 2_147_483_647;
        x = correlation * x + state as f64 / 2_147_483_647.0 - 0.5;
        let value = x + shift * (index / length) as f64;
        if grid > 0.0 { (value / grid).floor() * grid } else { value }
    };
    (0..chains * length).map(next).collect()
}

#[test]
fn diagnostics_equal_arviz() {
    for (process, expected) in ARVIZ {
        let own = Diagnostics::new(&simulate(process), process.0).unwrap();
        for (found, expected) in [own.rhat(), own.ess_bulk(), own.ess_tail(), own.mcse()].into_iter().zip(expected) {
            assert!((found / expected - 1.0).abs() < 1e-9, "{process:?}: {found} against {expected}");
        }
    }
}

#[test]
fn draws_that_say_nothing_have_no_diagnostics() {
    let ramp: Vec<f64> = (0..9).map(f64::from).collect();
    for (draws, chains) in [(&[1.0; 8][..], 2), (&[1.0, 2.0, 3.0, f64::NAN], 1), (&ramp, 0), (&ramp, 2), (&ramp, 3)] {
        assert_eq!(Diagnostics::new(draws, chains), None);
    }
}
