//! The one table that chooses the next method, for every form of H. `docs/algorithm.md` mirrors it row for row.

use super::features::{Features, is_face_thin, is_mostly_bound};
use super::pace::Pace;
use crate::base::{Flow, OutOfMemory, Pool};
use crate::exchange::Request::{Nonzeros, SparseProduct};
use crate::linear::cg::Goal;
use crate::methods::buckets::{Buckets, Sampling};
use crate::methods::coarse::CoarseToFine;
use crate::methods::colours::Colours;
use crate::methods::columns::{Columns, Rescaling};
use crate::methods::eigenvalue::EigenvalueBound;
use crate::methods::interior::InteriorPoint;
use crate::methods::local::LocalRelaxation;
use crate::methods::overrelaxation::OverRelaxation;
use crate::methods::quasi_newton::QuasiNewton;
use crate::methods::rank::RankSearch;
use crate::methods::relaxation::Relaxation;
use crate::methods::setup::{Ordering, Survey};
use crate::methods::swaps::Swaps;
use crate::methods::working_set::WorkingSet;
use crate::methods::{Method, Outcome};
use crate::operator::Faces::{self, Diagonal, Factor, Incomplete, Multigrid};
use crate::operator::Operator;
use crate::options::{Method as Asked, Options};
use crate::state::State;

/// Iterations that the loop gets from a point that is near the answer, before a method that starts afresh.
const GRACE: usize = 5;

/// When a row's price is paid.
#[derive(Clone, Copy)]
enum Pay {
    Now,
    /// If it is at most this many products.
    UpTo(f64),
    /// At a review that finds it worth paying.
    WhenDue,
}

/// Takes the scratch that any method for a dense H of `n` rows can need.
pub fn reserve(pool: &mut Pool, n: usize) -> Result<(), OutOfMemory> {
    pool.reserve(InteriorPoint.vectors(), n)
}

/// The scratch vectors that a solve with the caller's H is likely to need.
pub fn remote_vectors(options: &Options) -> usize {
    QuasiNewton { is_space_critical: options.space_critical, rival: None }.vectors()
}

/// One solve's way down the table.
pub struct Plan {
    /// The face solver that the caller has asked for, while that applies.
    forced: Option<Faces>,
    /// Whether the solve goes on from another, or from a guess; and whether it does that or starts near the answer.
    is_resumed: bool,
    is_warm: Option<bool>,
    features: Option<Features>,
    pub pace: Pace,
    /// A bit for each row that has been taken.
    taken: u32,
    /// The iteration from which the last method's grace is over.
    grace_end: usize,
}

impl Plan {
    pub fn new(state: &State) -> Self {
        let forced = match state.run.options.extras.method {
            Asked::Automatic => None,
            Asked::Cg => Some(Diagonal),
            Asked::IncompleteCholesky => Some(Incomplete),
            Asked::Multigrid => Some(Multigrid),
            Asked::Cholesky | Asked::InteriorPoint => Some(Factor),
        };
        let is_resumed = state.run.options.cold_start == 0 || state.h.faces() != Diagonal;
        Self { forced, is_resumed, is_warm: None, features: None, pace: Pace::new(state), taken: 0, grace_end: 0 }
    }

    /// Takes, in order, each row that applies and has not been taken, until one has proposed a point.
    pub async fn improve(&mut self, state: &mut State<'_>, pool: &mut Pool) -> Flow<Option<Outcome>> {
        let Moment {
            is_free,
            is_dense,
            is_diagonal,
            is_warm,
            wants_interior,
            is_patient,
            is_remote,
            wants_cg,
            is_worth_learning,
        } = self.look(state);
        let mut row = 1;
        macro_rules! rows(($($method:expr, $pay:expr, if $condition:expr;)*) => {$(
            row <<= 1;
            if self.taken & row == 0 && $condition && let method = $method && self.pays($pay, &method, state) {
                self.taken |= row;
                if let outcome @ Some(_) = self.take(method, state, pool).await? {
                    return Ok(outcome);
                }
            }
        )*});
        use Pay::*;
        rows! {
            self.forced.unwrap_or_default(), Now, if !is_free;
            EigenvalueBound, Now, if is_warm && state.h.faces() != Factor;
            InteriorPoint, Now, if wants_interior;
            RankSearch, Now, if is_free && is_dense && is_warm && state.h.faces() != Factor;
            Factor, Now, if is_free && is_dense && is_warm && state.h.faces() != Factor;
            Factor, UpTo(10.0), if is_free && is_dense && state.h.faces() != Factor;
            WorkingSet { is_choosy: true }, Now, if is_free && is_dense && state.h.faces() != Factor && is_mostly_bound(state.point.view());
            Relaxation, Now, if is_free && !self.is_resumed && state.h.faces() == Diagonal || is_diagonal;
            RankSearch, Now, if is_free && is_dense && state.h.faces() != Factor;
            Survey, WhenDue, if is_free;
            Factor, UpTo(24.0), if self.reviews(state);
            EigenvalueBound, Now, if state.h.faces() != Factor;
            OverRelaxation, UpTo(80.0), if !is_warm && self.reviews(state) && state.h.faces() == Diagonal && self.features(state).is_mesh;
            Multigrid, Now, if self.reviews(state) && self.features(state).is_mesh && !is_face_thin(state.point.view());
            LocalRelaxation, Now, if self.reviews(state) && state.h.faces() == Diagonal && !self.features(state).is_local;
            Multigrid, WhenDue, if self.reviews(state) && self.features(state).suits_multigrid;
            Ordering, WhenDue, if is_free;
            Factor, WhenDue, if is_free;
            Incomplete, WhenDue, if self.reviews(state) && self.lacks_preconditioner(state);
            CoarseToFine, Now, if !is_warm || self.pace.iterations() >= GRACE;
            Swaps { is_warm }, Now, if is_free;
            WorkingSet { is_choosy: false }, Now, if is_free && !is_patient && state.h.faces() == Factor;
            InteriorPoint, Now, if is_free && !is_patient && (state.h.faces() == Factor || self.is_stranded(state));
            Sampling, Now, if is_remote;
            quasi_newton(state, learning_price(state)), Now, if is_remote && !wants_cg;
            Colours, Now, if is_worth_learning;
            Columns(Nonzeros), Now, if is_worth_learning;
            Buckets, Now, if is_worth_learning;
            Columns(SparseProduct), Now, if is_worth_learning;
            Rescaling, Now, if is_worth_learning && !wants_cg;
            quasi_newton(state, None), Now, if is_worth_learning && !wants_cg && learning_price(state).is_some();
        }
        self.pace.close_review(state);
        Ok(None)
    }

    /// Cuts CG short where the plan wants to think again.
    pub fn limit(&self, h: &Operator, goal: Goal) -> Goal {
        if self.forced.is_some() || matches!(h, Operator::Remote(_)) { goal } else { self.pace.limit(h.faces(), goal) }
    }

    fn look(&mut self, state: &mut State) -> Moment {
        // Multigrid can be useless on a singular H, so it gives way even if the caller has asked for it.
        self.forced
            .take_if(|faces| faces.price(state).is_none() || *faces == Multigrid && self.pace.has_crawled_long());
        if self.pace.review(state) && self.forced.is_none() && state.h.faces() == Multigrid {
            self.doubt_multigrid(state);
        }
        let (is_dense, asked) = (matches!(state.h, Operator::Dense(..)), state.run.options.extras.method);
        let is_remote = matches!(state.h, Operator::Remote(_));
        Moment {
            is_free: self.forced.is_none(),
            is_dense,
            is_diagonal: matches!(&state.h, Operator::Sparse(sparse) if sparse.h.entry_count() == 0),
            is_warm: *self
                .is_warm
                .get_or_insert_with(|| self.is_resumed || state.point.is_near_answer(state.run.team())),
            wants_interior: asked == Asked::InteriorPoint && (self.forced.is_some() || is_dense),
            is_patient: state.run.iterations() < self.grace_end,
            is_remote,
            wants_cg: asked == Asked::Cg,
            is_worth_learning: is_remote && !state.point.certificate().is_in_noise(state.point.measures()),
        }
    }

    /// Multigrid that is failing is built anew if it was made for other values. If not, it is only kept as a last resort.
    fn doubt_multigrid(&mut self, state: &mut State) {
        let Operator::Sparse(sparse) = &mut state.h else { return };
        if self.pace.is_multigrid_slow() && sparse.is_multigrid_old {
            (sparse.multigrid, sparse.choice.faces) = (None, Diagonal);
        } else {
            sparse.choice.set_allowed(Multigrid, false);
        }
    }

    fn reviews(&self, state: &State) -> bool {
        self.forced.is_none() && self.pace.is_reviewing() && state.h.faces() != Factor
    }

    fn features(&mut self, state: &State) -> Features {
        *self.features.get_or_insert_with(|| Features::of(state))
    }

    fn lacks_preconditioner(&mut self, state: &State) -> bool {
        let has_one =
            state.h.faces() == Incomplete || state.h.faces() == Multigrid && self.pace.is_multigrid_bearable();
        !has_one && (self.pace.is_crawling() || self.features(state).may_be_local)
    }

    /// Whether the solve crawls, with no better face solver to be had.
    fn is_stranded(&self, state: &State) -> bool {
        let is_last =
            matches!(state.h, Operator::Dense(..)) && Factor.price(state).is_none() || state.h.faces() == Incomplete;
        is_last && self.pace.is_crawling()
    }

    #[inline(always)]
    fn pays(&self, pay: Pay, method: &impl Method, state: &State) -> bool {
        match pay {
            Pay::Now => method.price(state).is_some(),
            Pay::UpTo(products) => {
                method.price(state).is_some_and(|price| price <= products * state.h.product_work() as f64)
            }
            Pay::WhenDue => {
                self.pace.is_reviewing() && method.price(state).is_some_and(|price| self.pace.is_due(price))
            }
        }
    }

    /// Runs a method. None if it has only prepared H.
    #[inline(always)]
    async fn take<M: Method>(&mut self, method: M, state: &mut State<'_>, pool: &mut Pool) -> Flow<Option<Outcome>> {
        let (faces, scratch) = (state.h.faces(), pool.lend(method.vectors(), state.point.n()));
        let Some(mut scratch) = state.run.forgive(scratch.map_err(Into::into))? else { return Ok(None) };
        let outcome = method.run(state, &mut scratch).await;
        let outcome = state.forgive(outcome)?.unwrap_or(Outcome::Far);
        if state.h.faces() != faces {
            self.pace.note_new_faces(state);
        }
        if outcome == Outcome::Prepared {
            self.features = None;
            return Ok(state.point.is_solved().then_some(Outcome::Near));
        }
        self.grace_end = state.run.iterations() + if outcome == Outcome::Near { GRACE } else { 0 };
        Ok(Some(outcome))
    }
}

fn quasi_newton(state: &State, rival: Option<f64>) -> QuasiNewton {
    QuasiNewton { is_space_critical: state.run.options.space_critical, rival }
}

/// The price of the first way of learning the caller's H that applies.
fn learning_price(state: &State) -> Option<f64> {
    let by_columns = |request| Columns(request).price(state);
    Colours.price(state).or(by_columns(Nonzeros)).or(Buckets.price(state)).or(by_columns(SparseProduct))
}

/// What the rows' conditions ask about.
struct Moment {
    /// No face solver is forced.
    is_free: bool,
    is_dense: bool,
    is_diagonal: bool,
    is_warm: bool,
    wants_interior: bool,
    /// The last method left the point near the answer, and the loop has not had its grace.
    is_patient: bool,
    is_remote: bool,
    wants_cg: bool,
    is_worth_learning: bool,
}
