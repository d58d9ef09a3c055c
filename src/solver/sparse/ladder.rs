//! Chooses the method for a sparse H. Each rung's set-up is paid for only when the cheaper rungs have spent a fair
//! share of its price, and do not look like finishing for less.

use super::methods::{Methods, Rung, build, fits_in_memory, ordered, survey};
use super::shape::{is_dominant, is_face_thin, is_local};
use super::{Kept, relax_few, relax_trial, southwell};
use crate::Method;
use crate::base::{Flow, Phase};
use crate::hessian::Sparse;
use crate::hessian::graph::Profile;
use crate::linear::band::MAX_BANDWIDTH;
use crate::linear::cg::Goal;
use crate::linear::{SparseFaces, incomplete, multigrid, ordering};
use crate::solver::state::State;
use crate::solver::swaps::{self, Patience};
use crate::solver::{coarse, interior};

/// Relaxation goes on while each round leaves at most this share of the projected gradient.
const RELAXATION_RATE: f64 = 0.25;
/// A whole multigrid solve costs about this many products.
const MULTIGRID_PRODUCTS: f64 = 200.0;
/// On a graph with no geometry the coarse levels fill in, and cost this many.
const FILLING_MULTIGRID_PRODUCTS: f64 = 2000.0;
/// Multigrid is failing if a cycle leaves more than this share of the residual, over at least so many cycles.
const MULTIGRID_RATE: f64 = 0.7;
const MULTIGRID_CYCLES: usize = 12;
/// Up to this rate, failing multigrid still beats an incomplete factor.
const BEARABLE_RATE: f64 = 0.9;
/// A direct solve takes about this many factorizations of the whole matrix.
const FACTORIZATIONS: f64 = 10.0;
/// The share of a rung's price that is spent below it.
const RENT: f64 = 0.2;
/// CG with the diagonal gets this many products before an incomplete factor is tried.
const INCOMPLETE_PRODUCTS: f64 = 100.0;
/// No ordering is put off beyond this many products: graphs with wide levels may still be trees.
const MOST_ANALYSIS_PRODUCTS: f64 = 30_000.0;
/// Outer iterations on one rung after which the free boundary is taken to be crawling.
const CRAWL: usize = 40;
const LONG_CRAWL: usize = 3 * CRAWL;
/// Iterations that a warm start gets before the coarse-to-fine one, and that swaps' leftovers get before the
/// interior point.
const GRACE: usize = 5;

#[derive(Clone, Copy)]
enum Start {
    Local,
    Coarse,
    Swaps,
    Interior,
}

/// One solve's place on the ladder.
pub struct Climb {
    pub rung: Rung,
    forced: Option<Rung>,
    /// The next start, and the iteration from which it is due.
    start: Option<(Start, usize)>,
    may_factor: bool,
    may_precondition: bool,
    has_run_interior: bool,
    is_relaxing: bool,
    is_new: bool,
    first_work: usize,
    /// When this rung was reached.
    first_iteration: usize,
    /// The work at which the choice of rung is next reviewed.
    review_work: usize,
    /// The work and the projected gradient at the last review.
    last_review: Option<(usize, f64)>,
    /// The iterations of CG on this rung, and the logarithm of the reduction that they made.
    cycles: (usize, f64),
}

impl Climb {
    /// Begins a solve on the rung where the last one ended, if that still applies.
    pub fn begin(methods: &mut Methods, h: &Sparse, state: &mut State) -> Self {
        let options = state.options;
        if options.space_critical {
            methods.direct = None;
        }
        methods.multigrid.take_if(|multigrid| !multigrid.is_for(|i| state.lower[i] < state.upper[i]));
        let forced = match options.extras.method {
            Method::Automatic => None,
            Method::Cg => Some(Rung::Diagonal),
            Method::IncompleteCholesky => Some(Rung::Incomplete),
            Method::Multigrid => Some(Rung::Multigrid),
            Method::Cholesky | Method::InteriorPoint => Some(Rung::Direct).filter(|_| !options.space_critical),
        };
        if forced.is_some() || methods.on_rung(methods.rung).is_none() {
            methods.rung = Rung::Diagonal;
        }
        let mut climb = Self {
            rung: Rung::Diagonal,
            forced,
            start: None,
            may_factor: !options.space_critical,
            may_precondition: true,
            has_run_interior: false,
            // Relaxation would spoil a guess at the active set.
            is_relaxing: methods.rung == Rung::Diagonal && (forced.is_none() && !state.is_warm || h.entry_count() == 0),
            is_new: true,
            first_work: state.context.work(),
            first_iteration: 0,
            review_work: 0,
            last_review: None,
            cycles: (0, 0.0),
        };
        state.is_warm |= methods.rung != Rung::Diagonal;
        climb.arrive(methods.rung, state);
        climb
    }

    pub fn propose(&mut self, kept: &mut Kept, state: &mut State) -> Flow<bool> {
        if std::mem::take(&mut self.is_new) {
            state.is_warm |= state.is_near_answer();
        }
        if self.is_relaxing {
            return self.relax(&kept.h, state).map(|()| true);
        }
        let outcome = self.choose_rung(kept, state).and_then(|()| self.run_start(kept, state));
        kept.methods.rung = self.rung;
        Ok(state.forgive(outcome)?.unwrap_or_else(|| {
            self.fall_back(&mut kept.methods);
            true
        }))
    }

    /// Cuts CG short where the next review is due.
    pub fn adjust(&self, goal: Goal) -> Goal {
        match self.rung {
            _ if self.forced.is_some() => goal,
            Rung::Multigrid => Goal { max_iterations: goal.max_iterations.min(3 * MULTIGRID_CYCLES), ..goal },
            Rung::Diagonal | Rung::Incomplete => Goal { max_work: self.review_work, ..goal },
            Rung::Direct => goal,
        }
    }

    pub fn note_convergence(&mut self, iterations: usize, share_left: f64) {
        self.cycles = (self.cycles.0 + iterations, self.cycles.1 + share_left.clamp(1e-16, 1.0).ln());
    }

    /// Gives up the rung that has just failed, for lack of memory or of definiteness.
    pub fn fall_back(&mut self, methods: &mut Methods) {
        match self.rung {
            Rung::Direct => (self.may_factor, methods.direct) = (false, None),
            Rung::Multigrid => (methods.has_multigrid_failed, methods.multigrid) = (true, None),
            Rung::Incomplete => (self.may_precondition, methods.incomplete) = (false, None),
            Rung::Diagonal => {
                (self.may_factor, self.may_precondition, methods.has_multigrid_failed) = (false, false, true)
            }
        }
        (self.rung, self.forced, self.start, methods.rung) = (Rung::Diagonal, None, None, Rung::Diagonal);
    }

    fn relax(&mut self, h: &Sparse, state: &mut State) -> Flow {
        state.begin_iteration()?;
        let is_done = state.iterations == 1 && relax_few(h, state) && offer_trial(h, state) && state.is_solved();
        if !is_done {
            let before = state.point.peak;
            state.trial.x.copy_from_slice(state.point.x);
            relax_trial(h, state);
            self.is_relaxing = offer_trial(h, state) && state.point.peak <= RELAXATION_RATE * RELAXATION_RATE * before;
        }
        state.end_iteration(if h.entry_count() == 0 { "closed form" } else { "relaxation" });
        Ok(())
    }

    fn arrive(&mut self, rung: Rung, state: &State) {
        (self.rung, self.first_iteration, self.cycles) = (rung, state.iterations, (0, 0.0));
        self.start = match (rung, state.options.extras.method) {
            (Rung::Direct, Method::Cholesky) | (Rung::Diagonal | Rung::Incomplete, _) => None,
            (Rung::Direct, Method::InteriorPoint) => Some((Start::Interior, 0)),
            (Rung::Direct, _) => Some((Start::Swaps, 0)),
            (Rung::Multigrid, _) => Some((Start::Coarse, state.iterations + if state.is_warm { GRACE } else { 0 })),
        };
    }

    fn choose_rung(&mut self, kept: &mut Kept, state: &mut State) -> Flow {
        // Multigrid can be useless on a singular H, so it may give way even if the caller has asked for it.
        self.forced.take_if(|rung| *rung == Rung::Multigrid && state.iterations >= LONG_CRAWL);
        let next = match self.forced {
            Some(rung) => rung,
            None if self.rung == Rung::Direct => return Ok(()),
            None => self.review(kept, state)?,
        };
        if next != self.rung || next == Rung::Multigrid && kept.methods.multigrid.is_none() {
            self.arrive(next, state);
            survey(kept, state)?;
            state.context.timed(Phase::Analyse, || build(next, kept, state))?;
            if kept.methods.on_rung(next).is_none() {
                self.fall_back(&mut kept.methods);
            }
        }
        Ok(())
    }

    /// The rung to go on with.
    fn review(&mut self, kept: &mut Kept, state: &mut State) -> Flow<Rung> {
        let is_crawling = state.iterations >= self.first_iteration + CRAWL;
        if self.rung == Rung::Multigrid {
            let is_slow = self.cycles.0 >= MULTIGRID_CYCLES && self.is_slower_than(MULTIGRID_RATE);
            if is_slow && std::mem::take(&mut kept.methods.is_multigrid_old) {
                kept.methods.multigrid = None;
                return Ok(Rung::Multigrid);
            } else if !is_slow && !is_crawling {
                return Ok(Rung::Multigrid);
            }
            kept.methods.has_multigrid_failed = true;
        } else if state.context.work() < self.review_work && !is_crawling {
            return Ok(self.rung);
        }
        let (work, product) = (state.context.work(), kept.h.product_work() as f64);
        let is_first_review = self.last_review.is_none();
        let (spent, forecast) = ((work - self.first_work) as f64, self.forecast(state));
        // Reviews get rarer, since each cuts a run of CG short.
        self.review_work = work + spent.max(15.0 * product) as usize;
        let is_due = |price: f64| {
            spent >= RENT * price && (forecast > price || spent > 2.0 * price) || is_crawling && spent >= 0.02 * price
        };

        let profile = kept.methods.profiles.map_or_else(|| Profile::of(&kept.h), |[own, _]| own);
        if self.may_factor && profile.bandwidth <= MAX_BANDWIDTH {
            return Ok(Rung::Direct);
        }
        let suits_multigrid = !kept.methods.has_multigrid_failed && multigrid::suits(&kept.h, state.scale);
        if suits_multigrid && is_local(&kept.h, profile) && !is_dominant(&kept.h) && !is_face_thin(state) {
            return Ok(Rung::Multigrid);
        }
        if is_first_review && self.rung == Rung::Diagonal && !is_local(&kept.h, profile) {
            self.start = Some((Start::Local, 0));
            return Ok(self.rung);
        }
        if !is_due(MULTIGRID_PRODUCTS * product) {
            return Ok(self.rung);
        }
        let [_, narrowest] = survey(kept, state)?;
        if suits_multigrid && (is_local(&kept.h, narrowest) || is_due(FILLING_MULTIGRID_PRODUCTS * product)) {
            return Ok(Rung::Multigrid);
        }
        if self.may_factor && is_factor_due(kept, state, narrowest, is_due)? {
            return Ok(Rung::Direct);
        }
        if is_crawling && !self.has_run_interior && self.rung == Rung::Incomplete {
            self.start = Some((Start::Interior, 0));
        }
        let is_mesh = is_local(&kept.h, narrowest) && spent >= INCOMPLETE_PRODUCTS * product;
        let suits_incomplete =
            self.may_precondition && (is_mesh || is_crawling) && (incomplete::factor_work(&kept.h) as f64) < spent;
        let is_multigrid_bearable = self.rung == Rung::Multigrid
            && !self.is_slower_than(BEARABLE_RATE)
            && state.iterations < self.first_iteration + LONG_CRAWL;
        Ok(if suits_incomplete && !is_multigrid_bearable { Rung::Incomplete } else { self.rung })
    }

    /// Whether CG's iterations on this rung have left at least `rate` of the residual each, on average.
    fn is_slower_than(&self, rate: f64) -> bool {
        self.cycles.1 >= rate.ln() * self.cycles.0 as f64
    }

    /// The work still needed, if the projected gradient goes on falling as it has since the last review.
    fn forecast(&mut self, state: &State) -> f64 {
        let (work, gradient) = (state.context.work(), state.point.peak.sqrt());
        match self.last_review.replace((work, gradient)) {
            Some((then, before)) if gradient < before => {
                (work - then) as f64 * state.test.shortfall(&state.point).ln() / (before / gradient).ln()
            }
            _ => f64::INFINITY,
        }
    }

    fn run_start(&mut self, Kept { h, methods, .. }: &mut Kept, state: &mut State) -> Flow<bool> {
        let Some((start, _)) = self.start.take_if(|(_, due)| state.iterations >= *due) else { return Ok(false) };
        let mut block = std::mem::take(&mut methods.interior);
        match start {
            Start::Local => {
                state.begin_iteration()?;
                southwell::relax(h, state)?;
                offer_trial(h, state);
                state.end_iteration("local relaxation");
            }
            Start::Coarse => {
                let Some(multigrid) = methods.multigrid.as_deref_mut() else { return Ok(false) };
                state.begin_iteration()?;
                coarse::start(h, multigrid, state)?;
                offer_trial(h, state);
                state.end_iteration("coarse-to-fine start");
            }
            Start::Swaps => {
                let Some((method, _)) = methods.on_rung(self.rung) else { return Ok(false) };
                let left = swaps::from_best_point(
                    &mut SparseFaces { h, method },
                    state,
                    Patience { decline: 0.75, strikes: 2 },
                )?;
                self.start = Some((Start::Interior, state.iterations + if left <= GRACE { GRACE } else { 0 }));
            }
            Start::Interior => {
                let Some((method, _)) = methods.on_rung(self.rung) else { return Ok(false) };
                self.has_run_interior = true;
                interior::run(&mut SparseFaces { h, method }, state, &mut block, false)?;
            }
        }
        methods.interior = block;
        Ok(true)
    }
}

/// Evaluates the trial x, and takes it if it is better.
fn offer_trial(h: &Sparse, state: &mut State) -> bool {
    state.round_trial();
    h.multiply(&state.context.team, state.trial.x, state.trial.z);
    state.context.count(h.product_work());
    let gain = state.measure_trial();
    state.adopt_if_better(gain)
}

/// Prices a Cholesky factor: roughly at first, and exactly once the ordering that this takes is due itself.
fn is_factor_due(kept: &mut Kept, state: &State, narrowest: Profile, is_due: impl Fn(f64) -> bool) -> Flow<bool> {
    let h = &kept.h;
    if kept.methods.ordering.is_none() {
        // A factor has a dense block at least as large as a separator, for which a level of the graph stands.
        let separator = narrowest.envelope as f64 / h.n() as f64;
        let guess = ordering::analysis_work(h) + FACTORIZATIONS * ordering::factor_work(h.n(), 0.0, separator.powi(3));
        if !is_due(guess.min(MOST_ANALYSIS_PRODUCTS * h.product_work() as f64)) {
            return Ok(false);
        }
    }
    let ordering = state.context.timed(Phase::Analyse, || ordered(kept))?;
    Ok(is_due(FACTORIZATIONS * ordering.work) && fits_in_memory(ordering))
}
