//! The chains of one model on settled bases, from the choice of a sampler to their draws.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use gp_base::Error;
use gp_base::threads::map_in_turn;
use gp_hyper::internal::{Found, Peak, Problem};

use crate::alternating::AlternatingChain;
use crate::anchored::ANCHORS;
use crate::chain::{Chain, Schedule, Start, record};
use crate::choice::{self, Emulation, Explored, LARGEST_ANCHORED_ERROR, Prepared, Usage};
use crate::diagnostics::FEWEST_DRAWS;
use crate::draws::Draws;
use crate::emulated::EmulatedChain;
use crate::emulator::{largest_difference, tail_ends};
use crate::frame::Frame;
use crate::hamiltonian::USUAL_ACCEPTANCE;
use crate::joint::JointChain;
use crate::long::LongChain;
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

/// A few anchors measure an emulator's error to within a fifth or so, so it must then be this far below its limit.
const CLEARLY_SMALL_ERROR: f64 = 0.75 * LARGEST_ANCHORED_ERROR;

/// Changes in the log density of these sizes are about an emulator's usual errors in the tails and at their ends.
const SAME_DENSITY: f64 = 0.3;
const SAME_TAIL: f64 = 1.0;

/// A sound chain seldom repeats one position for so many draws. The emulator is shown up to so many where one did.
const LONG_STAY: usize = 16;
const MOST_STAYS: usize = 8;

pub(crate) type OnProgress<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

pub(crate) struct Session {
    pub target: Target,
    /// From the most mass to the least. The first so many are `rivals` of the best, itself included.
    pub modes: Vec<Frame>,
    rivals: usize,
    pub prepared: Prepared,
    pub factorisations: u64,
    /// What each chain keeps of its last run and the state in which that ended, if it is to go on from there.
    earlier: Vec<(Draws, Vec<f64>)>,
    lengthenings: usize,
}

/// The chains that were kept, with their draws end to end.
pub(crate) struct Outcome {
    pub chains: usize,
    pub draws: Draws,
    /// If the draws are the emulator's own, its measured error.
    pub emulator_error: Option<f64>,
    /// The state in which each chain ended. Draws at anchors have none.
    states: Vec<Vec<f64>>,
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
        if is_divergent && self.retries {
            self.must_retry.store(true, Relaxed);
        }
        if self.must_retry.load(Relaxed) {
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
    /// Explores the posterior around what was `found`. If the search `may_reopen`, this stops at any position that is
    /// above all the modes, and returns that too.
    pub fn new(nuts: &Nuts, found: Found, may_reopen: bool) -> Result<(Self, Option<Vec<f64>>), Error> {
        let Found { problem, peak, rivals } = found;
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
        let target = Target::new(problem, &modes[0].centre)?;
        let Explored { prepared, factorisations, higher } = Prepared::explore(nuts, &target, &modes, may_reopen)?;
        // Up to half the chains start at other modes.
        let rivals = having(RIVAL_MASS).count().min(1 + nuts.chains / 2);
        Ok((Self { target, modes, rivals, prepared, factorisations, earlier: Vec::new(), lengthenings: 0 }, higher))
    }

    /// Moves to a `revised` model with the emulator that it has, if the two models have nearly the same density at some
    /// `positions` across the posterior and where its tails end. Otherwise that model is handed back.
    pub fn carry_over(
        &mut self,
        nuts: &Nuts,
        revised: Problem,
        positions: &[Vec<f64>],
    ) -> Result<Option<Problem>, Error> {
        let neighbours = |problem: &Problem| problem.design.neighbours.as_ref().map(|own| own.count);
        // Under convex rows, the density that is emulated depends on the number of weights.
        if self.target.has_convex_rows() || neighbours(&revised) != neighbours(self.target.problem()) {
            return Ok(Some(revised));
        }
        // A tail may have ended only because the earlier bases could not show its lengthscales.
        let is_lengthscale: Vec<bool> = revised.coordinates().map(|coordinate| coordinate.is_lengthscale).collect();
        let ends = self.prepared.emulation().map(|own| tail_ends(&own.emulator, |end| is_lengthscale[end / 2]));
        let ends: Vec<Vec<f64>> = ends.into_iter().flatten().map(|end| end.position).collect();
        for (positions, tolerance) in [(positions, SAME_DENSITY), (&ends, SAME_TAIL)] {
            self.factorisations += 2 * positions.len() as u64;
            if largest_difference([self.target.problem(), &revised], positions)? > tolerance {
                return Ok(Some(revised));
            }
        }
        self.factorisations += self.prepared.bequeath(nuts, &self.target)?;
        self.target = Target::new(revised, &self.modes[0].centre)?;
        self.earlier.clear();
        Ok(None)
    }

    /// Chooses the sampler and tunes it, which is worth doing only on the bases that the chains will have.
    pub fn settle(&mut self, nuts: &Nuts) -> Result<(), Error> {
        self.factorisations += self.prepared.settle(nuts, &mut self.target)?;
        Ok(())
    }

    /// Runs the chains, again and with more care if they show that this is needed.
    pub fn run(&mut self, nuts: &mut Nuts, schedule: Schedule, on_progress: OnProgress<'_>) -> Result<Outcome, Error> {
        let mut anchors = anchored::first_count(self.target.problem());
        loop {
            let is_joint = self.is_joint();
            let kept: usize = self.earlier.iter().map(|(draws, _)| schedule.transitions_for(draws.count())).sum();
            let ticker =
                Ticker::new(on_progress, schedule.transitions() - kept, is_joint && nuts.target_accept.is_none());
            if let Some(Emulation { emulator, usage: Usage::Anchored, .. }) = self.prepared.emulation() {
                let plan = (schedule, anchors, nuts.seed);
                let sampled = anchored::sample(self.target.problem(), emulator, plan, |_| ticker.tick(false))?;
                let is_stopped = ticker.is_stopped.into_inner();
                self.factorisations += anchors as u64;
                if let Some((draws, error)) =
                    sampled.filter(|&(_, error)| is_stopped || error <= LARGEST_ANCHORED_ERROR)
                {
                    if !is_stopped && anchors < ANCHORS && error > CLEARLY_SMALL_ERROR {
                        anchors = ANCHORS;
                        continue;
                    }
                    // Cells that were not reached leave gaps in every chain, so what is left counts as one.
                    let chains = if draws.count() < nuts.chains * nuts.draws { 1 } else { nuts.chains };
                    return Ok(Outcome { chains, draws, emulator_error: Some(error), states: Vec::new() });
                }
                self.factorisations += self.prepared.mend(&self.target, Vec::new())?;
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
                self.factorisations += chains.iter().map(|ended| ended.factorisations).sum::<u64>();
                return join(chains);
            }
            nuts.target_accept = Some(CAREFUL_ACCEPTANCE);
        }
    }

    pub fn is_joint(&self) -> bool {
        self.prepared.emulation().is_none()
    }

    /// Changes to the joint sampler if that can be afforded, and says whether it did.
    pub fn give_way(&mut self) -> bool {
        let gives_way = !self.is_joint() && choice::affords_joint(self.target.problem());
        if gives_way {
            (self.prepared, self.earlier) = (Prepared::Joint, Vec::new());
        }
        gives_way
    }

    /// Thins the draws of a complete `outcome` by a `factor`, for the next run to add to. Any emulator is first shown
    /// where the chains were held, as that is mostly where it is far too low.
    pub fn lengthen(&mut self, outcome: Outcome, schedule: Schedule, factor: f64) -> Result<(), Error> {
        let stays = outcome.draws.longest_stays(LONG_STAY, MOST_STAYS);
        if !stays.is_empty() {
            self.factorisations += self.prepared.mend(&self.target, stays)?;
        }
        let stride = schedule.stride(self.target.problem().weight_count());
        let of_chain = |chain: usize| chain * schedule.draws..(chain + 1) * schedule.draws;
        let thinned = (0..).map(|chain| outcome.draws.thinned(of_chain(chain), factor, stride));
        self.earlier = outcome.states.into_iter().zip(thinned).map(|(state, draws)| (draws, state)).collect();
        self.lengthenings += 1;
        Ok(())
    }

    fn run_chains(&self, nuts: &Nuts, schedule: Schedule, ticker: &Ticker<'_>) -> Result<Vec<Ended>, Error> {
        let problem = self.target.problem();
        let run = |index: usize| {
            let (earlier, number) = (self.earlier.get(index), (self.lengthenings * schedule.chains + index) as u64);
            let start = Start { seed: nuts.seed, number, state: earlier.map(|(_, state)| &state[..]) };
            let mut chain = self.chain(nuts, schedule, index, start)?;
            let draws = earlier.map(|(draws, _)| draws.clone()).unwrap_or_default();
            let draws = record(&mut *chain, problem, (schedule, draws), |is_divergent| ticker.tick(is_divergent))?;
            Ok(Ended { draws, state: chain.state(), factorisations: chain.factorisations() })
        };
        let at_once = problem.footprint().solvers_at_once(memory::bytes_of_draws(schedule, problem));
        map_in_turn(0..schedule.chains, at_once, run).into_iter().collect()
    }

    fn chain(
        &self,
        nuts: &Nuts,
        schedule: Schedule,
        index: usize,
        start: Start<'_>,
    ) -> Result<Box<dyn Chain + '_>, Error> {
        let target = &self.target;
        Ok(match self.prepared.emulation() {
            None => {
                let frame = &self.modes[if index < self.rivals { index } else { 0 }];
                let acceptance = nuts.target_accept.unwrap_or(USUAL_ACCEPTANCE);
                match target.is_non_centred() {
                    true => Box::new(LongChain::new((schedule, acceptance), target, frame, start)?),
                    false => Box::new(JointChain::new((schedule, acceptance), target, frame, start)?),
                }
            }
            Some(Emulation { emulator, usage: Usage::Exact | Usage::Anchored, .. }) => {
                Box::new(EmulatedChain::new(target.problem(), emulator, schedule, start)?)
            }
            Some(Emulation { emulator, usage: Usage::Alternating(tuning), .. }) => {
                Box::new(AlternatingChain::new(target, emulator, (*tuning, schedule), start)?)
            }
        })
    }
}

/// What one chain leaves behind.
struct Ended {
    draws: Draws,
    state: Vec<f64>,
    factorisations: u64,
}

/// Chains that were stopped are cut to the common length that keeps the most draws.
fn join(mut chains: Vec<Ended>) -> Result<Outcome, Error> {
    let lengths: Vec<usize> = chains.iter().map(|chain| chain.draws.count()).collect();
    let kept = |length: usize| length * lengths.iter().filter(|&&other| other >= length).count();
    let long_enough = lengths.iter().copied().filter(|&length| length >= FEWEST_DRAWS);
    let length = long_enough.max_by_key(|&length| kept(length)).ok_or(Error::Cancelled)?;
    chains.retain(|chain| chain.draws.count() >= length);
    let mut outcome =
        Outcome { chains: chains.len(), draws: Draws::default(), emulator_error: None, states: Vec::new() };
    for Ended { draws, state, .. } in chains {
        outcome.draws.append(draws, length)?;
        outcome.states.push(state);
    }
    Ok(outcome)
}
