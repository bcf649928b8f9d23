//! Simulation-based calibration: if the truth is drawn from the prior and the data from the truth, the truth's rank
//! among the posterior's draws is uniform.

mod world;

use eigenfield::hyper::internal::Problem;
use eigenfield::mcmc::Sampler;
use eigenfield::model::Random;
use eigenfield::model::internal::Purpose;
use eigenfield::prelude::*;
use rayon::prelude::*;
use world::{Jacobian, Process, Replication};

use crate::support::*;

/// The draws that a truth is ranked among.
const KEPT: usize = 49;
/// For each quantity. The whole run has about 180, so it fails a correct sampler for one seed in 55.
const LEVEL: f64 = 1e-4;

/// The size of a problem, its sampler, and the draws between two that are ranked.
#[derive(Debug, Clone, Copy)]
struct Run {
    rows: usize,
    sampler: Sampler,
    thinning: usize,
}

const SMALL: Run = Run { rows: 12, sampler: Sampler::Joint, thinning: 5 };

const RESPONSES: [&str; 11] = [
    "gaussian",
    "censored",
    "varying noise",
    "student-t process",
    "lognormal",
    "student_t",
    "poisson",
    "negative_binomial",
    "binomial",
    "bernoulli",
    "categorical",
];

/// Neyman's smooth test that the values are uniform on (0, 1). Its four Legendre polynomials see a shift, a wrong
/// spread, skew and wrong tails, and their squared means add up to a χ² with four degrees of freedom.
fn p_value(values: &[f64]) -> f64 {
    let mut sums = [0.0; 4];
    for t in values.iter().map(|value| 2.0 * value - 1.0) {
        let legendre = [t, 1.5 * t * t - 0.5, (2.5 * t * t - 1.5) * t, (4.375 * t * t - 3.75) * t * t + 0.375];
        sums.iter_mut().zip(legendre).for_each(|(sum, value)| *sum += value);
    }
    let statistic = sums.iter().zip([3.0, 5.0, 7.0, 9.0]).map(|(sum, norm)| norm * sum * sum).sum::<f64>();
    let half = 0.5 * statistic / values.len() as f64;
    (1.0 + half) * (-half).exp()
}

/// Each quantity's rank, spread evenly over its share of (0, 1).
fn ranks(replication: &Replication, Run { sampler, thinning, .. }: Run, seed: u64) -> Vec<(String, f64)> {
    let Replication { model, table, parameters, latent, request } = replication;
    // Data that happen to have no censored row are plainly Gaussian.
    let is_gaussian = || Problem::new(model, table.into(), Purpose::Sample).unwrap().0.design.is_collapsed;
    let sampler = if sampler == Sampler::Alternating && is_gaussian() { Sampler::Emulated } else { sampler };
    let nuts = Nuts::new().chains(1).draws(KEPT * thinning).sampler(sampler).seed(seed).threads(1);
    let fit = nuts.sample(model, table).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    if sampler == Sampler::Auto {
        // Only anchors and non-centred coordinates take fewer factorisations than there are transitions.
        let is_sparing = fit.factorisations().unwrap() < (KEPT * thinning) as u64;
        println!("chosen: {}{}", fit.sampler(), if is_sparing { ", with few factorisations" } else { "" });
    }
    let mut random = Random::new(!seed, 1);
    let mut rank = |name: &str, truth: f64, draws: Vec<f64>| {
        let below = draws.iter().step_by(draws.len() / KEPT).filter(|&&draw| draw < truth).count();
        (name.to_string(), (below as f64 + random.uniform()) / (KEPT + 1) as f64)
    };
    let mut ranks: Vec<_> =
        parameters.iter().map(|(name, truth)| rank(name, *truth, fit.draws(name).unwrap())).collect();

    // A sampler that ignored the data would pass on all else, but not on a quantity that depends on them.
    let y = table.numbers("y").unwrap();
    let alignment = |curve: &[f64]| curve.iter().zip(&y).map(|(eta, y)| eta * y).sum::<f64>();
    let curves = fit.draw_curves(table, request.clone().threads(1), KEPT, seed).unwrap();
    ranks.push(rank("the first row", latent[0], curves.iter().map(|curve| curve[0]).collect()));
    ranks.push(rank("the curve times the response", alignment(latent), curves.iter().map(alignment).collect()));
    ranks
}

/// The least p-value of any quantity.
fn calibrate(response: &str, process: Process, jacobian: Jacobian, run: Run, replications: u64) -> f64 {
    let of_seed = |seed| ranks(&Replication::draw(response, process, jacobian, run.rows, seed), run, seed);
    // Cases that shared their seeds would share their flukes.
    let name = format!("{response}{process:?}");
    let first = name.bytes().fold(0_u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    let all: Vec<_> = (u64::from(first)..u64::from(first) + replications).into_par_iter().map(of_seed).collect();
    let of_quantity = |k: usize| (p_value(&all.iter().map(|ranks| ranks[k].1).collect::<Vec<_>>()), &all[0][k].0);
    let (least, name) = (0..all[0].len()).map(of_quantity).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    println!("| {response} | {process:?} | {jacobian:?} | {run:?} | {} | {least:.1e} | {name} |", all[0].len());
    least
}

#[test]
fn the_test_of_uniformity_has_its_level_and_sees_a_wrong_spread() {
    let mut random = Random::new(1, 0);
    let mut of = |draw: fn(&mut Random) -> f64| p_value(&(0..500).map(|_| draw(&mut random)).collect::<Vec<_>>());
    assert_close((0..2000).filter(|_| of(Random::uniform) < 0.05).count() as f64, 100.0, 30.0);
    assert!(of(|random| 0.1 + 0.8 * random.uniform()) < LEVEL);
}

#[test]
fn a_quick_part_is_calibrated_and_a_forgotten_jacobian_is_not() {
    for (response, process) in [("gaussian", Process::Basis), ("poisson", Process::Exact)] {
        assert!(calibrate(response, process, Jacobian::Kept, SMALL, 100) > LEVEL);
        assert!(calibrate(response, process, Jacobian::Forgotten, SMALL, 300) < LEVEL);
    }
}

#[test]
fn a_quick_part_is_calibrated_on_the_sparse_back_end() {
    for response in ["gaussian", "poisson"] {
        assert!(calibrate(response, Process::Sparse, Jacobian::Kept, SMALL, 100) > LEVEL);
    }
}

#[test]
#[ignore = "takes minutes"]
fn the_whole_is_calibrated() {
    let on_both =
        RESPONSES.into_iter().flat_map(|response| [Process::Exact, Process::Basis].map(|own| (response, own)));
    let others = [
        ("gaussian", Process::StateSpace),
        ("student-t process", Process::StateSpace),
        ("gaussian", Process::Flat),
        ("gaussian", Process::Sum),
        ("poisson", Process::Sum),
    ];
    let is_wrong =
        |&(response, process): &(&str, Process)| calibrate(response, process, Jacobian::Kept, SMALL, 500) <= LEVEL;
    assert_eq!(on_both.chain(others).filter(is_wrong).collect::<Vec<_>>(), []);
    assert!(calibrate("gaussian", Process::Basis, Jacobian::Forgotten, SMALL, 500) < LEVEL);
}

/// The sampler of few factorisations that suits a response.
fn emulating(response: &str) -> Run {
    let is_gaussian = matches!(response, "gaussian" | "student-t process");
    Run { sampler: if is_gaussian { Sampler::Emulated } else { Sampler::Alternating }, thinning: 10, ..SMALL }
}

#[test]
fn a_quick_part_is_calibrated_with_an_emulator() {
    for (response, process) in [("gaussian", Process::Exact), ("poisson", Process::Sparse)] {
        assert!(calibrate(response, process, Jacobian::Kept, emulating(response), 100) > LEVEL);
    }
}

#[test]
#[ignore = "takes minutes"]
fn the_sparse_back_end_and_the_emulators_are_calibrated() {
    let small = RESPONSES.map(|response| (response, Process::Exact, emulating(response)));
    let sparse = ["gaussian", "student_t", "poisson", "bernoulli"].map(|response| (response, Process::Sparse, SMALL));
    let is_wrong = |&(response, process, run): &(&str, Process, Run)| {
        calibrate(response, process, Jacobian::Kept, run, 200) <= LEVEL
    };
    assert_eq!(small.into_iter().chain(sparse).filter(is_wrong).count(), 0);
}

#[test]
#[ignore = "takes minutes"]
fn the_automatic_choice_is_calibrated_on_larger_problems() {
    let cases = [
        ("gaussian", Process::Exact, 250),
        ("student-t process", Process::Exact, 250),
        ("gaussian", Process::Sparse, 300),
        ("poisson", Process::Sparse, 150),
        ("bernoulli", Process::Sparse, 150),
        ("student_t", Process::Sparse, 150),
        ("bernoulli", Process::Pairs, 600),
        ("poisson", Process::SparsePairs, 150),
        ("poisson", Process::Map, 80),
        ("bernoulli", Process::Map, 80),
    ];
    let is_wrong = |&(response, process, rows): &(&str, Process, usize)| {
        calibrate(response, process, Jacobian::Kept, Run { rows, sampler: Sampler::Auto, thinning: 20 }, 200) <= LEVEL
    };
    assert_eq!(cases.into_iter().filter(is_wrong).collect::<Vec<_>>(), []);
}

#[test]
#[ignore = "takes minutes"]
fn further_families_slopes_and_periods_are_calibrated() {
    let families = [
        "gamma",
        "weibull",
        "beta",
        "beta_binomial",
        "tweedie",
        "zero_inflated_poisson",
        "zero_inflated_negative_binomial",
        "hurdle_gamma",
        "hurdle_lognormal",
        "truncated",
    ];
    let terms = [Process::Slopes, Process::Cycle].into_iter().flat_map(|own| [("gaussian", own), ("poisson", own)]);
    let is_wrong =
        |&(response, process): &(&str, Process)| calibrate(response, process, Jacobian::Kept, SMALL, 200) <= LEVEL;
    let cases = families.map(|family| (family, Process::Exact)).into_iter().chain(terms);
    assert_eq!(cases.filter(is_wrong).collect::<Vec<_>>(), []);
}

#[test]
#[ignore = "takes minutes"]
fn further_responses_and_ties_between_levels_are_calibrated() {
    let responses = ["ordinal", "probit", "cloglog", "weighted", "coarse"].map(|response| (response, Process::Exact));
    let terms = [
        Process::Periodic,
        Process::Oscillator,
        Process::OscillatorChain,
        Process::Horseshoe,
        Process::Unshared,
        Process::ZeroSum,
        Process::Kinship,
        Process::Distances,
        Process::Correlated,
        Process::CorrelatedBasis,
        Process::CorrelatedChain,
    ];
    let terms = terms.into_iter().flat_map(|own| [("gaussian", own), ("poisson", own)]);
    let derivatives = [Process::Derivative, Process::DerivativeBasis]
        .into_iter()
        .flat_map(|own| [("gaussian", own), ("student_t", own)]);
    let is_wrong =
        |&(response, process): &(&str, Process)| calibrate(response, process, Jacobian::Kept, SMALL, 200) <= LEVEL;
    assert_eq!(responses.into_iter().chain(terms).chain(derivatives).filter(is_wrong).collect::<Vec<_>>(), []);
}
