//! The chains of one model on settled bases, from the choice of a sampler to their draws.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use gp_base::threads::map_in_turn;
use gp_base::{Error, Random};
use gp_hyper::internal::{Found, Peak};

use crate::alternating::AlternatingChain;
use crate::chain::{Chain, Draws, Schedule, record};
use crate::choice::{LARGEST_ANCHORED_ERROR, Prepared};
use crate::diagnostics::FEWEST_DRAWS;
use crate::emulated::EmulatedChain;
use crate::frame::Frame;
use crate::hamiltonian::USUAL_ACCEPTANCE;
use crate::joint::JointChain;
use crate::nuts::{Nuts, Progress};
use crate::target::Target;
use crate::{anchored, memory};

/// The widest sd that a curvature may give a frame.
const WIDEST_SD: f64 = 2.0;

/// An emulator is shown every mode with this share of the best one's mass, by Laplace's method, which is rough.
const NEGLIGIBLE_MASS: f64 = 1e-3;

/// A mode with this share gets a chain of the joint sampler, so that R-hat can tell if they mix.
const RIVAL_MASS: f64 = 0.1;

/// The joint sampler's target acceptance after a divergence, unless the modeller gave one.
const CAREFUL_ACCEPTANCE: f64 = 0.97;

pub(crate) type OnProgress<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

pub(crate) struct Session {
    pub target: Target,
    /// From the most mass to the least. The first so many are `rivals` of the best, itself included.
    pub modes: Vec<Frame>,
    rivals: usize,
    pub prepared: Prepared,
    pub factorisations: u64,
}

/// The chains that were kept, with their draws end to end.
pub(crate) struct Outcome {
    pub chains: usize,
    pub draws: Draws,
    /// If the draws are the emulator's own, its measured error.
    pub emulator_error: Option<f64>,
}

/// Counts the transitions of all chains, and tells each when to stop.
struct Ticker<'a> {
    on_progress: OnProgress<'a>,
    total: usize,
    done: AtomicUsize,
    is_stopped: AtomicBool,
    /// Whether a divergence ends the run, and whether one has. Any chain's will do, so threads cannot change that.
    retries: bool,
    must_retry: AtomicBool,
}

impl<'a> Ticker<'a> {
    fn new(on_progress: OnProgress<'a>, total: usize, retries: bool) -> Self {
        Self { on_progress, total, done: 0.into(), is_stopped: false.into(), retries, must_retry: false.into() }
    }

    fn tick(&self, is_divergent: bool) -> ControlFlow<()> {
        if self.must_retry.fetch_or(is_divergent && self.retries, Relaxed) {
            return ControlFlow::Break(());
        }
        let progress = Progress { done: self.done.fetch_add(1, Relaxed) + 1, total: self.total };
        if self.is_stopped.load(Relaxed) || (self.on_progress)(progress).is_break() {
            self.is_stopped.store(true, Relaxed);
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    }
}

impl Session {
    pub fn new(nuts: &Nuts, Found { problem, peak, rivals }: Found) -> Result<Self, Error> {
        let mut peaks = vec![peak.clone()];
        for rival in rivals.into_iter().filter(|rival| peak.optimum.value - rival.value < 10.0) {
            peaks.extend(Some(Peak::at(&mut problem.objective()?, rival)).filter(Peak::is_converged));
        }
        peaks.sort_by(|a, b| b.log_mass(WIDEST_SD).total_cmp(&a.log_mass(WIDEST_SD)));
        let having = |share: f64| {
            let least = peaks[0].log_mass(WIDEST_SD) + share.ln();
            peaks.iter().filter(move |peak| peak.log_mass(WIDEST_SD) >= least)
        };
        let frame = |peak: &Peak| Frame::new(peak.optimum.position.clone(), peak.root(WIDEST_SD));
        let modes: Vec<Frame> = having(NEGLIGIBLE_MASS).map(frame).collect();
        let mut target = Target::new(problem, &modes[0].centre)?;
        let (prepared, factorisations) = Prepared::new(nuts, &mut target, &modes)?;
        // Up to half the chains start at other modes.
        let rivals = having(RIVAL_MASS).count().min(1 + nuts.chains / 2);
        Ok(Self { target, modes, rivals, prepared, factorisations })
    }

    /// Runs the chains, again and with more care if they show that this is needed.
    pub fn run(&mut self, nuts: &mut Nuts, schedule: Schedule, on_progress: OnProgress<'_>) -> Result<Outcome, Error> {
        loop {
            let is_joint = matches!(self.prepared, Prepared::Joint);
            let ticker = Ticker::new(on_progress, schedule.transitions(), is_joint && nuts.target_accept.is_none());
            if let Prepared::Anchored(emulator, _) = &self.prepared {
                let sampled =
                    anchored::sample(self.target.problem(), emulator, (schedule, nuts.seed), |_| ticker.tick(false))?;
                let is_stopped = ticker.is_stopped.into_inner();
                self.factorisations += anchored::ANCHORS as u64;
                if let Some((draws, error)) =
                    sampled.filter(|&(_, error)| is_stopped || error <= LARGEST_ANCHORED_ERROR)
                {
                    // Cells that were not reached leave gaps in every chain, so what is left counts as one.
                    let chains = if draws.transitions.len() < nuts.chains * nuts.draws { 1 } else { nuts.chains };
                    return Ok(Outcome { chains, draws, emulator_error: Some(error) });
                }
                let poor = std::mem::replace(&mut self.prepared, Prepared::Joint);
                let (prepared, factorisations) = poor.after_poor_anchors(self.target.problem())?;
                (self.prepared, self.factorisations) = (prepared, self.factorisations + factorisations);
                continue;
            }
            if is_joint {
                // Where a divergence would bring no further run, the weights must be weak further out.
                let sds = if nuts.target_accept.is_none() { 2.0 } else { 3.0 };
                let probes =
                    self.modes[..self.rivals].iter().flat_map(|mode| mode.tails(sds).chain([mode.centre.clone()]));
                self.target.spare_weak_weights(&probes.collect::<Vec<_>>());
            }
            let chains = self.run_chains(nuts, schedule, &ticker)?;
            if !ticker.must_retry.into_inner() || ticker.is_stopped.into_inner() {
                if !self.target.is_non_centred() {
                    self.factorisations += chains.iter().map(|chain| chain.factorisations).sum::<u64>();
                }
                return join(chains);
            }
            nuts.target_accept = Some(CAREFUL_ACCEPTANCE);
        }
    }

    fn run_chains(&self, nuts: &Nuts, schedule: Schedule, ticker: &Ticker<'_>) -> Result<Vec<Draws>, Error> {
        let problem = self.target.problem();
        let run = |number: usize| {
            record(&mut *self.chain(nuts, schedule, number)?, problem, schedule, |is_divergent| {
                ticker.tick(is_divergent)
            })
        };
        let at_once = problem.footprint().solvers_at_once(memory::bytes_of_draws(schedule, problem));
        map_in_turn(0..schedule.chains, at_once, run).into_iter().collect()
    }

    fn chain(&self, nuts: &Nuts, schedule: Schedule, number: usize) -> Result<Box<dyn Chain + '_>, Error> {
        let (target, random) = (&self.target, Random::new(nuts.seed, number as u64));
        Ok(match &self.prepared {
            Prepared::Joint => {
                let frame = &self.modes[if number < self.rivals { number } else { 0 }];
                let acceptance = nuts.target_accept.unwrap_or(USUAL_ACCEPTANCE);
                Box::new(JointChain::new((schedule, acceptance), target, frame, (nuts.seed, number as u64))?)
            }
            Prepared::Emulated(emulator) | Prepared::Anchored(emulator, _) => {
                Box::new(EmulatedChain::new(target.problem(), emulator, schedule.warmup, random)?)
            }
            Prepared::Alternating(emulator, tuning) => {
                Box::new(AlternatingChain::new(target, emulator, *tuning, random)?)
            }
        })
    }
}

/// Chains that were stopped are cut to the common length that keeps the most draws.
fn join(mut chains: Vec<Draws>) -> Result<Outcome, Error> {
    let lengths: Vec<usize> = chains.iter().map(|chain| chain.transitions.len()).collect();
    let kept = |length: usize| length * lengths.iter().filter(|&&other| other >= length).count();
    let long_enough = lengths.iter().copied().filter(|&length| length >= FEWEST_DRAWS);
    let length = long_enough.max_by_key(|&length| kept(length)).ok_or(Error::Cancelled)?;
    chains.retain(|chain| chain.transitions.len() >= length);
    let mut outcome = Outcome { chains: chains.len(), draws: Draws::default(), emulator_error: None };
    chains.into_iter().try_for_each(|chain| outcome.draws.append(chain, length))?;
    Ok(outcome)
}
