//! The same answers from every width of vector. One test, as the limit is the process's.

#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "library/support.rs"]
mod support;

use eigenfield::mcmc::LogDensity;
use gp_base::simd::limit_lanes;
use support::*;

const TERMS: [&str; 5] = [
    "gp(x, m=37, c=1.5) + periodic(z, period=0.7, m=3) + (1 | g)",
    "gp(x, z, kernel=matern52, m=(7, 5), c=2)",
    "gp(x, z, kernel=matern32, solver=exact)",
    "gp(x, solver=exact) * periodic(z, period=0.7)",
    "w + gp(x, kernel=matern52, solver=exact)",
];

/// AVX-512, AVX2 or NEON, and no vectors at all, as far as this processor has them.
const LANES: [usize; 3] = [8, 4, 1];

#[test]
fn every_instruction_set_gives_the_same_answers() {
    let table = simulated(45);
    for ((family, response), terms) in RESPONSES.into_iter().flat_map(|own| TERMS.map(|terms| (own, terms))) {
        limit_lanes(LANES[0]);
        let model = model(family, &format!("{response} ~ {terms}"), &[]);
        let density = LogDensity::new(&model, &table).unwrap();
        let position: Vec<f64> = density.centre().iter().zip(0..).map(|(x, k)| x + 0.2 * f64::from(k).sin()).collect();
        let [widest, narrower @ ..] = LANES.map(|lanes| {
            limit_lanes(lanes);
            let mut gradient = position.clone();
            let value = density.workspace().unwrap().evaluate(&position, &mut gradient).unwrap();
            [vec![value], gradient].concat()
        });
        // Latent values come from a matrix whose condition is up to rows / nugget, which magnifies rounding.
        let latent_exact = (family != "gaussian" || response != "y") && terms.contains("exact");
        let tolerance = if latent_exact { 45.0 / 1e-8 * f64::EPSILON } else { 1e-9 };
        for (found, expected) in narrower.iter().flat_map(|own| own.iter().zip(&widest)) {
            assert!(
                (found - expected).abs() <= tolerance * (1.0 + expected.abs()),
                "{family}, {terms}: {found} and {expected}"
            );
        }
    }
    for terms in TERMS {
        let [widest, narrower @ ..] = LANES.map(|lanes| {
            limit_lanes(lanes);
            latent(&optimize(&gaussian(&format!("y ~ {terms}"), &[]), &table), &table)
        });
        assert!(narrower.iter().all(|own| distance(own, &widest) < 1e-4), "{terms}");
    }
}
