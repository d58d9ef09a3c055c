//! Steps from the normal equations, by the loop on AᵀA. Each has the point for its origin and Aᵀr for its g, so a later
//! one corrects an earlier one's rounding (Björck, 1987). A's own residual tells when AᵀA has lost the answer.

use super::method::{Method, Outcome};
use crate::base::{Flow, Phase, Scratch, Stop};
use crate::linear::gram::Gram;
use crate::model::fit::{FitModel, StepGoal};
use crate::state::State;

/// The range of the relative tolerance of a step.
const MIN_TOLERANCE: f64 = 1e-8;
const MAX_TOLERANCE: f64 = 1e-3;
/// A step that takes more iterations than this is lost in AᵀA's rounding, unless it is the first with a sparse one.
const ITERATIONS: i64 = 100;
/// A step must cut the backward error by this factor. With a sparse AᵀA, whose QR factor is costly, the second one will do, and so many may fail.
const PROGRESS: f64 = 1e-3;
const SPARSE_PROGRESS: f64 = 0.05;
const MAX_FAILURES: usize = 2;
/// The work of the loop on a small dense AᵀA, besides its factors.
const DENSE_OVERHEAD: f64 = 2e5;

/// If A is the caller's, it is first to be read off.
pub struct NormalEquations;

impl NormalEquations {
    pub fn price(fit: &FitModel) -> f64 {
        let is_dense = fit.caller.is_none() && !fit.a.is_sparse();
        fit.shared.prices.gram + if is_dense { DENSE_OVERHEAD } else { 0.0 }
    }
}

impl Method for NormalEquations {
    fn vectors(&self) -> usize {
        4
    }

    fn applies(&self, state: &State) -> bool {
        state.model.fit().is_some_and(|fit| fit.shared.has_room && !fit.has_tried_normal_equations)
    }

    async fn run(&self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome> {
        let (Some(fit), context) = (state.model.fit_mut(), &state.run.context) else { return Ok(Outcome::Far) };
        fit.has_tried_normal_equations = true;
        if fit.caller.is_some() {
            return Ok(Outcome::Learned);
        }
        fit.a.sparse_rows()?;
        let gram = fit.shared.gram.get_or_init(|| context.timed(Phase::Analyse, || Gram::new(context, &fit.a)));
        let gram = gram.as_ref().map_err(|&stop| stop)?;
        // The price does not know how a sparse factor fills, so the solve is left once it has cost what the dual method would.
        let limit = context.work().saturating_add(fit.dual_price() as usize);
        let mut failures = 0;
        let is_dense = gram.pattern.is_none();
        let mut error = state.point.fit_certificate().backward_error(state.point.measures());
        for is_correction in std::iter::once(false).chain(std::iter::repeat(true)) {
            let State { model, point, run } = &mut *state;
            let ([step, lower, upper, z], _) = scratch.take();
            let Some(fit) = model.fit_mut() else { break };
            run.begin_iteration()?;
            let goal = StepGoal {
                tolerance: (0.1 / error).clamp(MIN_TOLERANCE, MAX_TOLERANCE),
                max_iterations: if is_dense || is_correction { ITERATIONS } else { i64::MAX },
            };
            run.context.set_budget(limit.saturating_sub(run.context.work()));
            let outcome = fit.normal_solver.step(gram, point.view(), goal, run, [step, lower, upper, z]);
            run.context.set_budget(usize::MAX);
            point.draft_step(run.team(), step);
            let is_better = state.offer().await?;
            state.end_iteration("normal equations");
            if let Err(Stop::TimeLimit | Stop::Asked | Stop::OutOfMemory(_)) = outcome {
                outcome?;
            }
            let last =
                std::mem::replace(&mut error, state.point.fit_certificate().backward_error(state.point.measures()));
            failures += usize::from(error > last * if is_dense { PROGRESS } else { SPARSE_PROGRESS });
            let is_lost = failures > if is_dense { 0 } else { MAX_FAILURES }
                || is_correction && outcome == Err(Stop::IterationLimit);
            // A fit with no residual gets one correction, which often lands on an answer that is exact in binary.
            let is_done =
                error <= 1.0 && (is_correction || !state.point.fit_certificate().is_exact(state.point.measures(), 1.0));
            if is_done || !is_better || is_lost || state.run.context.work() >= limit {
                break;
            }
        }
        Ok(Outcome::Far)
    }
}
