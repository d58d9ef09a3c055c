//! The outer loop of Conn, Gould and Toint (1988). It is written once, as an `async fn`: with a stored H it never
//! suspends, and with the caller's H each suspension is a return to the caller.

use super::progress::{Outlook, Progress};
use super::search::{self, Search};
use super::{ray, subspace};
use crate::base::pass::{dot, pass};
use crate::base::{Flow, Pool, Scratch, Stop};
use crate::methods::Outcome;
use crate::plan::Plan;
use crate::point::{Gain, View};
use crate::state::State;

/// The scratch vectors of an iteration: its direction, and what a search takes.
pub const VECTORS: usize = 1 + search::VECTORS;

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Solved,
    /// The solve is to go on with the H that has been learned from the caller.
    Learned,
}

/// Minimizes from the point, which has been evaluated. However it ends, the point is the best one found.
pub async fn minimize(state: &mut State<'_>, pool: &mut Pool) -> Flow<Ending> {
    let (n, mut plan, mut progress) = (state.point.n(), Plan::new(state), Progress::new(state.point));
    if state.point.has_linear() {
        push_linear_variables(state, &mut pool.lend(VECTORS, n)?).await?;
    }
    loop {
        let may_be_unbounded =
            state.point.measures().has_run_away() && ray::judge_position(state, &mut pool.lend(VECTORS, n)?).await?;
        if state.point.is_solved() {
            return Ok(Ending::Solved);
        }
        match plan.improve(state, pool).await? {
            Some(Outcome::Learned) => return Ok(Ending::Learned),
            Some(_) => continue,
            None => {}
        }

        let scratch = &mut pool.lend(VECTORS, n)?;
        state.run.begin_iteration()?;
        cauchy_step(state, scratch).await?;
        let method = subspace::improve(state, &mut plan, progress.steps_on_one_face(), scratch).await?;
        state.end_iteration(method);

        match progress.review(state, scratch) {
            Outlook::Open => {}
            Outlook::AtFloor if state.point.test().passes_at_floor(state.point.measures()) && !may_be_unbounded => {
                return Ok(Ending::Solved);
            }
            Outlook::Bent => return Err(Stop::Indefinite),
            Outlook::AtFloor | Outlook::Stuck => return Err(Stop::Stalled),
        }
    }
}

pass! {
    fn steepest_descent([], [z, scale], [direction]) -> [;] {
        *direction = -z / scale;
    }
}

/// Moves to the generalized Cauchy point: the first minimizer along the projected path of steepest descent.
async fn cauchy_step(state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow {
    let (([direction], mut scratch), View { z, scale, .. }) = (scratch.take(), state.point.view());
    steepest_descent(state.run.team(), [], [z, scale], [direction]);
    let search = Search { is_exact: state.run.options.exact_arcsearch, is_polished: true };
    search::along_projected_path(state, direction, search, &mut scratch).await.map(drop)
}

/// Sends each variable that has no curvature to the bound that its gradient points at.
async fn push_linear_variables(state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow {
    let (([endless], mut scratch), g) = (scratch.take(), state.point.view().g);
    (0..g.len()).for_each(|i| endless[i] = if state.point.is_endless(i) { -g[i].signum() } else { 0.0 });
    let (View { x, z, lower, upper, .. }, next) = state.point.draft();
    next.copy_from_slice(x);
    for i in (0..x.len()).filter(|&i| state.h.is_linear(i) && z[i] != 0.0) {
        match if z[i] > 0.0 { lower[i] } else { upper[i] } {
            bound if bound.is_finite() => next[i] = bound,
            bound => endless[i] = bound.signum(),
        }
    }
    if next != x {
        state.run.begin_iteration()?;
        let gain = state.evaluate().await?;
        // The gradient of a zero row has no rounding error.
        state.consider(Gain { doubt: 0.0, ..gain }).await;
        state.end_iteration("linear variables");
    }
    if dot(state.run.team(), [], [endless, endless], []) != [0.0] {
        ray::judge_direction(state, endless, &mut scratch).await?;
    }
    Ok(())
}
