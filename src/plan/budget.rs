//! The work that a solve has spent and is forecast to need, and so which prices are due.
//!
//! Prices are compared only at a *review*. Reviews come at doubling intervals of work, since each cuts a run of CG short.

use crate::linear::cg::Goal;
use crate::methods::is_due;
use crate::model::FaceKind;
use crate::state::State;

/// The least work between two reviews, in products.
const REVIEW_PRODUCTS: usize = 12;
/// After this many iterations with one face solver, convergence counts as slow. After the second it is very slow.
const SLOW_ITERATIONS: usize = 40;
const VERY_SLOW_ITERATIONS: usize = 120;
/// Multigrid's convergence factor is measured over at least this many cycles.
const MULTIGRID_CYCLES: usize = 12;
/// Multigrid is slow above this convergence factor.
const SLOW_MULTIGRID: f64 = 0.7;
/// Above this one an incomplete factor does better.
const USELESS_MULTIGRID: f64 = 0.9;
/// CG has stagnated if it leaves over this fraction of its residual, and a price is under this fraction of its forecast.
const STAGNATION: f64 = 0.25;

#[derive(Clone, Copy)]
struct Reading {
    work: usize,
    /// The largest element of the scaled projected gradient.
    gradient: f64,
}

impl Reading {
    fn of(state: &State) -> Self {
        Self { work: state.run.context.work(), gradient: state.point.measures().max_term.sqrt() }
    }
}

#[derive(Clone, Copy)]
struct Review {
    spent: f64,
    /// The work still needed, if the gradient goes on falling as it has since the last review.
    forecast: f64,
}

/// How the present face solver has done.
#[derive(Default)]
struct FaceSolverRecord {
    first_iteration: usize,
    iterations: usize,
    cg_iterations: usize,
    /// ln(‖last residual‖ / ‖first residual‖), summed over CG's runs.
    log_reduction: f64,
    /// The variables that joined or left the face before the last of those.
    face_changes: f64,
}

#[derive(Default)]
pub struct Budget {
    first_work: usize,
    next_review: usize,
    last_reading: Option<Reading>,
    review: Option<Review>,
    record: FaceSolverRecord,
}

impl Budget {
    pub fn new(state: &State) -> Self {
        let mut budget = Self { first_work: state.run.context.work(), ..Self::default() };
        budget.note_new_face_solver(state);
        budget
    }

    /// Opens a review if it is time, and a better face solver could be had.
    pub fn open_review(&mut self, state: &State) {
        self.record.iterations = state.run.iterations() - self.record.first_iteration;
        let is_time = match state.model.face_kind() {
            FaceKind::Factor => false,
            FaceKind::Multigrid => self.is_slow() || self.is_multigrid_slow(),
            FaceKind::Diagonal | FaceKind::Incomplete => self.is_slow() || state.run.context.work() >= self.next_review,
        };
        self.review = is_time.then(|| Review { spent: self.spent(state), forecast: self.forecast(state) });
    }

    fn forecast(&self, state: &State) -> f64 {
        let now = Reading::of(state);
        let Some(last) = self.last_reading.filter(|last| now.gradient < last.gradient) else { return f64::INFINITY };
        let needed_reduction = state.point.certificate().shortfall(state.point.measures());
        (now.work - last.work) as f64 * needed_reduction.ln() / (last.gradient / now.gradient).ln()
    }

    pub fn close_review(&mut self, state: &State) {
        let now = Reading::of(state);
        if now.work >= self.next_review || self.review.is_some() {
            self.next_review =
                now.work + (now.work - self.first_work).max(REVIEW_PRODUCTS * state.model.product_work());
            self.last_reading = Some(now);
        }
    }

    pub fn spent(&self, state: &State) -> f64 {
        (state.run.context.work() - self.first_work) as f64
    }

    pub fn is_reviewing(&self) -> bool {
        self.review.is_some()
    }

    pub fn is_due(&self, price: f64) -> bool {
        self.review.is_some_and(|review| is_due(price, review.spent, review.forecast))
    }

    /// Whether CG has stagnated, so that more of it would only delay paying this `price`.
    pub fn has_cg_stagnated(&self, price: f64) -> bool {
        self.record.cg_iterations > 0
            && self.record.log_reduction > STAGNATION.ln()
            && self.review.is_some_and(|review| price < STAGNATION * review.forecast)
    }

    pub fn note_new_face_solver(&mut self, state: &State) {
        self.record = FaceSolverRecord { first_iteration: state.run.iterations(), ..FaceSolverRecord::default() };
        self.review = None;
    }

    pub fn note_cg(&mut self, iterations: usize, relative_residual: f64, face_changes: f64) {
        self.record.face_changes = face_changes;
        self.record.cg_iterations += iterations;
        self.record.log_reduction += relative_residual.clamp(1e-16, 1.0).ln();
    }

    /// Cuts CG short where the next review comes.
    pub fn limit(&self, kind: FaceKind, goal: Goal) -> Goal {
        match kind {
            FaceKind::Multigrid => Goal { max_iterations: goal.max_iterations.min(3 * MULTIGRID_CYCLES), ..goal },
            FaceKind::Diagonal | FaceKind::Incomplete => Goal { max_work: self.next_review, ..goal },
            FaceKind::Factor => goal,
        }
    }

    /// Those with the present face solver.
    pub fn iterations(&self) -> usize {
        self.record.iterations
    }

    pub fn face_changes(&self) -> f64 {
        self.record.face_changes
    }

    pub fn is_slow(&self) -> bool {
        self.iterations() >= SLOW_ITERATIONS
    }

    pub fn is_very_slow(&self) -> bool {
        self.iterations() >= VERY_SLOW_ITERATIONS
    }

    fn converges_faster_than(&self, factor: f64) -> bool {
        self.record.log_reduction < factor.ln() * self.record.cg_iterations as f64
    }

    pub fn is_multigrid_slow(&self) -> bool {
        self.record.cg_iterations >= MULTIGRID_CYCLES && !self.converges_faster_than(SLOW_MULTIGRID)
    }

    pub fn is_multigrid_useful(&self) -> bool {
        self.converges_faster_than(USELESS_MULTIGRID) && !self.is_very_slow()
    }
}
