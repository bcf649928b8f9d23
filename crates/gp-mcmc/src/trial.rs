//! Short chains of the alternating sampler, which tune it and show whether it suits the model.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use gp_base::Error;
use gp_base::threads::map_in_turn;

use crate::alternating::{AlternatingChain, Tuning};
use crate::chain::{Chain, Schedule, Start};
use crate::emulator::{Emulator, Reach};
use crate::hamiltonian::probability;
use crate::target::Target;

/// A pass has so many chains of so many proposals, which give an acceptance rate to within about 0.04. Before those,
/// a few transitions forget where the chain began.
const CHAINS: u64 = 2;
const PROPOSALS: usize = 45;
const SETTLING: usize = 8;

/// A tilt of fewer sds than this changes the acceptance too little to measure it again.
const SMALL_SHIFT: f64 = 0.35;

/// A proposal whose log weight changes by more than this says little about the bulk of the posterior.
const WILD_CHANGE: f64 = 5.0;

/// The change in the position, and that in the log weight.
type Proposal = (Vec<f64>, f64);

/// Tilts the `emulator` by what a first pass shows of the Laplace approximation's error. If that is much, a second pass
/// measures how well the sampler now works. Also returns the factorisations that they took.
pub(crate) fn try_out(
    target: &Target,
    emulator: &mut Emulator,
    step_acceptance: f64,
    seed: u64,
) -> Result<(Tuning, u64), Error> {
    let (mut tuning, mut factorisations) = (Tuning { acceptance: 1.0, step_size: 0.8, step_acceptance }, 0);
    for pass in 0..2 {
        // The fit's own chains have the low streams of the seed, and the emulator has the highest.
        let starts = (0..CHAINS).map(|chain| Start { seed, number: u64::MAX - 1 - CHAINS * pass - chain, state: None });
        let at_once = target.problem().footprint().solvers_at_once(0.0);
        let chains = map_in_turn(starts, at_once, |start| run(target, emulator, tuning, start));
        let (mut proposals, mut step_size) = (Vec::new(), f64::INFINITY);
        for chain in chains {
            let (made, tuned, spent) = chain?;
            proposals.extend(made);
            (step_size, factorisations) = (step_size.min(tuned), factorisations + spent);
        }
        let acceptance = proposals.iter().map(|&(_, change)| probability(change)).sum::<f64>() / proposals.len() as f64;
        tuning = Tuning { acceptance, step_size, step_acceptance };
        if pass == 0 {
            emulator.tilt = regress(&proposals, emulator);
        }
        if emulator.shift() < SMALL_SHIFT {
            break;
        }
    }
    Ok((tuning, factorisations))
}

/// One chain's proposals, its step size at the end, and its factorisations.
fn run(
    target: &Target,
    emulator: &Emulator,
    tuning: Tuning,
    start: Start<'_>,
) -> Result<(Vec<Proposal>, f64, u64), Error> {
    let schedule = Schedule { chains: 1, warmup: 0, draws: PROPOSALS, thinning: 1.0, spacing: 1 };
    let mut chain = AlternatingChain::new(target, emulator, (tuning, schedule), start)?;
    let propose = |_| {
        chain.move_weights(true);
        chain.move_hyperparameters(Reach::Anywhere)
    };
    let proposals = (0..SETTLING + PROPOSALS).map(propose).collect::<Vec<_>>().split_off(SETTLING);
    Ok((proposals, chain.step_size(), chain.factorisations()))
}

/// The slope of the log weight along each hyperparameter, by ridge regression in the emulator's frame.
fn regress(proposals: &[Proposal], emulator: &Emulator) -> Vec<f64> {
    // The changes scatter by about 1, and the slope over one sd is seldom above 0.3. This is the ratio of their squares.
    const RIDGE: f64 = 10.0;
    let (frame, size) = (emulator.frame(), emulator.tilt.len());
    let (mut squares, mut products, mut x) =
        (RIDGE * Mat::<f64>::identity(size, size), Col::zeros(size), vec![0.0; size]);
    for (step, change) in proposals.iter().filter(|(_, change)| change.abs() < WILD_CHANGE) {
        frame.standardise(
            &step.iter().zip(&frame.centre).map(|(step, centre)| step + centre).collect::<Vec<_>>(),
            &mut x,
        );
        let x = faer::ColRef::from_slice(&x);
        squares += x * x.transpose();
        products += *change * x;
    }
    let by_x: Vec<f64> = squares.partial_piv_lu().solve(&products).iter().copied().collect();
    frame.push_forward(&by_x, &mut x);
    x
}
