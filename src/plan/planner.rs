//! Goes down a plan's list, and runs its stages.

use super::budget::Budget;
use super::situation::{Milestones, PlanRow, Situation};
use super::stage::Stage;
use super::{dense, forced, least_squares, operator, sparse};
use crate::base::{Flow, OutOfMemory, Pool};
use crate::io::log;
use crate::linear::cg::Goal;
use crate::methods::analysis::{FillEstimate, Ordering, Renumbering};
use crate::methods::block_pivoting::BlockPivoting;
use crate::methods::coloured_probing::ColouredProbing;
use crate::methods::column_probing::{ColumnProbing, Rescaling};
use crate::methods::coordinate_descent::CoordinateDescent;
use crate::methods::dual_newton::DualNewton;
use crate::methods::eigenvalue_bound::EigenvalueBound;
use crate::methods::gauss_seidel::GaussSeidel;
use crate::methods::hashed_probing::{HashedProbing, Sampling};
use crate::methods::interior_point::InteriorPoint;
use crate::methods::lawson_hanson::LawsonHanson;
use crate::methods::lawson_hanson_qr::LawsonHansonQr;
use crate::methods::low_rank_search::LowRankSearch;
use crate::methods::nonsmooth_multigrid::NonsmoothMultigrid;
use crate::methods::normal_equations::NormalEquations;
use crate::methods::projected_sor::ProjectedSor;
use crate::methods::quasi_newton::QuasiNewton;
use crate::methods::southwell::Southwell;
use crate::methods::tridiagonal_scan::TridiagonalScan;
use crate::methods::{Method, Outcome};
use crate::model::{FaceKind, Model};
use crate::state::State;
use crate::types::exchange::Request;
use crate::types::options::Options;

/// The iterations that the loop gets from a point near the answer, before a method that starts afresh.
const ITERATIONS_NEAR_ANSWER: usize = 5;

/// Takes the scratch that any method for a dense H of `n` rows can need, and at least so many vectors.
pub fn reserve(pool: &mut Pool, n: usize, least: usize) -> Result<(), OutOfMemory> {
    pool.reserve(InteriorPoint.vectors().max(least), n)
}

/// The scratch vectors that a solve with the caller's H is likely to need.
pub fn operator_vectors(options: &Options) -> usize {
    QuasiNewton { is_space_critical: options.space_critical, next_price: f64::INFINITY }.vectors()
}

/// One solve's way through its plan.
pub struct Plan {
    pub budget: Budget,
    /// The face solver that the caller has asked for, while that applies.
    forced: Option<FaceKind>,
    milestones: Milestones,
    has_begun: bool,
    /// A bit for each stage that has been run.
    done: u64,
    /// The iteration from which the point no longer counts as near the answer.
    near_until: usize,
}

impl Plan {
    pub fn new(state: &State) -> Self {
        let is_resumed = state.run.options.cold_start == 0
            || state.model.face_kind() != FaceKind::Diagonal
            || state.point.is_shifted();
        let milestones = Milestones { is_resumed, is_first_pass: true, ..Milestones::default() };
        let forced = forced::face_solver(state);
        Self { budget: Budget::new(state), forced, milestones, has_begun: false, done: 0, near_until: 0 }
    }

    fn rows(&self, model: &Model) -> &'static [PlanRow] {
        match model {
            _ if self.forced.is_some() => forced::PLAN,
            Model::Dense(..) => dense::PLAN,
            Model::Sparse(_) => sparse::PLAN,
            Model::Operator(_) => operator::PLAN,
            Model::Fit(_) => least_squares::PLAN,
        }
    }

    /// Runs stages until one has proposed a point. None leaves the next step to the loop.
    pub async fn improve(&mut self, state: &mut State<'_>, pool: &mut Pool) -> Flow<Option<Outcome>> {
        if !std::mem::replace(&mut self.has_begun, true) {
            self.milestones.is_warm = self.milestones.is_resumed || state.point.is_near_answer(state.run.team());
        }
        self.milestones.is_near_answer = state.run.iterations() < self.near_until;
        self.review(state);
        loop {
            for &(stage, condition) in self.rows(&state.model) {
                let is_pending = self.done >> stage as u8 & 1 == 0;
                if is_pending
                    && condition(&Situation { state, budget: &self.budget, milestones: self.milestones })
                    && let proposed @ Some(_) = self.run_stage(stage, state, pool).await?
                {
                    return Ok(proposed);
                }
            }
            if !std::mem::take(&mut self.milestones.is_first_pass) {
                self.budget.close_review(state);
                return Ok(None);
            }
        }
    }

    /// Takes note that the loop has stagnated. Tells whether a fit's normal equations are still to be tried.
    pub fn has_last_resort(&mut self, state: &State) -> bool {
        NormalEquations.applies(state) && !std::mem::replace(&mut self.milestones.has_stagnated, true)
    }

    /// Cuts CG short where the next review comes.
    pub fn limit(&self, model: &Model, goal: Goal) -> Goal {
        if self.forced.is_some() || model.caller().is_some() {
            goal
        } else {
            self.budget.limit(model.face_kind(), goal)
        }
    }

    /// Opens a review if it is time. Multigrid can be useless on a singular H, so it gives way even if it is forced.
    fn review(&mut self, state: &mut State) {
        self.forced
            .take_if(|kind| !state.model.offers(*kind) || *kind == FaceKind::Multigrid && self.budget.is_very_slow());
        self.budget.open_review(state);
        let is_multigrid_failing =
            self.budget.is_reviewing() && self.forced.is_none() && state.model.face_kind() == FaceKind::Multigrid;
        match state.model.sparse_mut().filter(|_| is_multigrid_failing) {
            Some(sparse) if self.budget.is_multigrid_slow() && sparse.is_multigrid_old => {
                // It was built for other values of H, and may do better if it is built anew.
                sparse.multigrid = None;
                sparse.choice.kind = FaceKind::Diagonal;
            }
            Some(sparse) => sparse.choice.set_allowed(FaceKind::Multigrid, false),
            None => {}
        }
    }

    async fn run_stage(&mut self, stage: Stage, state: &mut State<'_>, pool: &mut Pool) -> Flow<Option<Outcome>> {
        macro_rules! run(($method:expr) => { self.run_method(stage, $method, state, pool).await });
        let is_warm = self.milestones.is_warm;
        match stage {
            Stage::Renumbering => run!(Renumbering),
            Stage::Ordering => run!(Ordering),
            Stage::EigenvalueBound => run!(EigenvalueBound),
            Stage::EarlyLowRankSearch | Stage::LowRankSearch => {
                run!(LowRankSearch { is_early: stage == Stage::EarlyLowRankSearch })
            }
            Stage::FillEstimate => run!(FillEstimate),
            Stage::Sampling => run!(Sampling),
            Stage::ColouredProbing => run!(ColouredProbing),
            Stage::SparseColumnProbing => run!(ColumnProbing(Request::Nonzeros)),
            Stage::HashedProbing => run!(HashedProbing),
            Stage::ColumnProbing => run!(ColumnProbing(Request::SparseProduct)),
            Stage::Rescaling => run!(Rescaling),

            Stage::ForcedFaceSolver => run!(self.forced.unwrap_or_default()),
            Stage::CheapFactor | Stage::LowFillFactor | Stage::Factor | Stage::LongRowFactor | Stage::SparseQr => {
                run!(FaceKind::Factor)
            }
            Stage::LongRowQr => {
                state.model.fit_mut().into_iter().for_each(|fit| fit.needs_qr = true);
                // The methods that need a factor, and the last resort, get another turn with this one.
                self.done &= !(1 << Stage::BlockPivoting as u8 | 1 << Stage::InteriorPoint as u8);
                self.milestones.has_stagnated = false;
                self.budget.note_new_face_solver(state);
                run!(FaceKind::Factor)
            }
            Stage::Multigrid => run!(FaceKind::Multigrid),
            Stage::IncompleteFactor => run!(FaceKind::Incomplete),

            Stage::GaussSeidel => run!(GaussSeidel),
            Stage::ProjectedSor => run!(ProjectedSor),
            Stage::EarlySouthwell | Stage::Southwell => run!(Southwell),
            Stage::TridiagonalScan => run!(TridiagonalScan),
            Stage::NonsmoothMultigrid | Stage::NonsmoothAlgebraicMultigrid => {
                run!(NonsmoothMultigrid { is_warm, is_algebraic: stage != Stage::NonsmoothMultigrid })
            }
            Stage::BlockPivoting => run!(BlockPivoting { is_warm }),
            Stage::EarlyLawsonHanson | Stage::LawsonHanson => {
                run!(LawsonHanson { gives_up_early: stage == Stage::EarlyLawsonHanson })
            }
            Stage::InteriorPoint => run!(InteriorPoint),
            Stage::QuasiNewton => run!(quasi_newton(state)),
            Stage::CoordinateDescent => run!(CoordinateDescent),
            Stage::NormalEquations => run!(NormalEquations),
            Stage::DualNewton => run!(DualNewton),
            Stage::EarlyDenseQr => run!(least_squares::early_qr(state)),
            Stage::DenseQr => run!(LawsonHansonQr::UNLIMITED),
            _ => unreachable!("a shortcut or a rule is in no plan's list"),
        }
    }

    /// None if the method does not apply, or has only prepared H.
    #[inline(always)]
    async fn run_method<M: Method>(
        &mut self,
        stage: Stage,
        method: M,
        state: &mut State<'_>,
        pool: &mut Pool,
    ) -> Flow<Option<Outcome>> {
        if !(method.applies(state) && stage.is_on()) {
            return Ok(None);
        }
        self.done |= 1 << stage as u8;
        log::detail(&state.run.options, format_args!("stage: {}", stage.name()));
        let face_solver = state.model.face_kind();
        let scratch = pool.lend(method.vectors(), state.point.n());
        let Some(mut scratch) = state.run.forgive(scratch.map_err(Into::into))? else { return Ok(None) };
        let outcome = method.run(state, &mut scratch).await;
        let outcome = state.forgive(outcome)?.unwrap_or(Outcome::Far);
        if state.model.face_kind() != face_solver {
            self.budget.note_new_face_solver(state);
        }
        if outcome == Outcome::Prepared {
            return Ok(state.point.is_solved().then_some(Outcome::Near));
        }
        self.near_until = state.run.iterations() + if outcome == Outcome::Near { ITERATIONS_NEAR_ANSWER } else { 0 };
        self.milestones.spent_until_near = self.budget.spent(state);
        Ok(Some(outcome))
    }
}

fn quasi_newton(state: &State) -> QuasiNewton {
    let next_price = match state.model {
        Model::Fit(_) => least_squares::next_price(state),
        Model::Operator(_) => operator::learning_price(state),
        _ => sparse::next_price(state),
    };
    QuasiNewton { is_space_critical: state.run.options.space_critical, next_price }
}
