//! The outer loop of Conn, Gould and Toint (1988). It is written once, as an `async fn`, for programs and fits: with a stored
//! matrix it never suspends, and with the caller's each suspension is a return to the caller.

use bqp_kernel::tolerances::MAX_DATA_ROUNDINGS;

use super::search::{self, Search};
use super::stagnation::Stagnation;
use super::{ray, subspace};
use crate::base::pass::{dot, pass};
use crate::base::{Flow, Pool, Scratch, Stop};
use crate::certify::{Gain, Measures};
use crate::methods::Outcome;
use crate::plan::Plan;
use crate::point::View;
use crate::state::State;

/// The scratch vectors of an iteration: its direction, and what a search takes. A ray takes no more.
pub const VECTORS: usize = 1 + search::VECTORS;

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    /// The objective has its proof. It is for `refinement` to say whether x is settled.
    Solved,
    /// The solve is to go on with the matrix that has been learned from the caller.
    Learned,
}

/// Minimizes from the point, which has been evaluated. However it ends, the point is the best one found.
pub async fn minimize(state: &mut State<'_>, pool: &mut Pool) -> Flow<Ending> {
    let n = state.point.n();
    let mut plan = Plan::new(state);
    let mut stagnation = Stagnation::new(state.point);
    if state.point.has_linear() {
        ray::refuse_negative_diagonal(state, &mut pool.lend(VECTORS, n)?)?;
        push_linear_variables(state, &mut pool.lend(VECTORS, n)?).await?;
    }
    let mut has_stepped = false;
    loop {
        if state.point.certificate().is_far_in_null_space(state.point.measures()) {
            ray::judge_position(state, &mut pool.lend(VECTORS, n)?).await?;
        }
        let is_due = std::mem::take(&mut has_stepped) && !state.point.is_solved();
        let has_ended = is_due && stagnation.has_ended(state, &mut pool.lend(VECTORS, n)?).await?;
        if state.point.is_solved() || has_ended && !plan.has_last_resort(state) {
            return ending(state);
        }
        match plan.improve(state, pool).await? {
            Some(Outcome::Learned) => return Ok(Ending::Learned),
            Some(_) => continue,
            None => {}
        }

        let scratch = &mut pool.lend(VECTORS, n)?;
        state.run.begin_iteration()?;
        subspace::correct(state, scratch).await?;
        if !state.point.is_solved() {
            cauchy_step(state, scratch).await?;
        }
        let method = subspace::improve(state, &mut plan, stagnation.steps_on_one_face(), scratch).await?;
        state.end_iteration(method);
        has_stepped = true;
    }
}

/// What a point amounts to, once it passes or no step improves it.
fn ending(state: &State) -> Flow<Ending> {
    match state.point.certificate().passes_at_floor(state.point.measures()) {
        true if has_underflowed(state) || rests_on_lost_digits(state) => Err(Stop::NotFinite),
        true => Ok(Ending::Solved),
        false => Err(Stop::Stalled),
    }
}

/// Whether q is too small for single precision, and so is some of H's diagonal, which has then lost its digits. An estimate
/// of the diagonal can hide that, but not a slope that passes only by the underflow of another.
fn has_underflowed(State { model, point, run }: &State) -> bool {
    let Measures { objective, gap, .. } = point.measures();
    let smallest = point.precision().smallest();
    let View { x, z, lower, upper, scale, .. } = point.view();
    let is_lost = |i: usize| lower[i] < upper[i] && (scale[i] < smallest || model.is_linear(i));
    let is_steep = |i: usize| {
        let step = (-z[i] / scale[i]).max(lower[i] - x[i]).min(upper[i] - x[i]).abs();
        step * scale[i] > point.n() as f64 * smallest * (1.0 + point.largest_scale())
    };
    let is_excused = point.certificate().rests_on_underflow(point.measures());
    point.precision().is_narrow()
        && !point.is_shifted()
        && objective.abs() < smallest
        && objective.abs() + gap > 0.0
        && !point.certificate().is_absolute()
        && run.team().combined([f64::from((0..point.n()).any(|i| is_lost(i) || is_excused && is_steep(i)))], 0) == [1.0]
}

/// Whether a diagonal entry that has underflowed in single precision belongs to so large an xᵢ that its lost digits matter to q.
fn rests_on_lost_digits(State { model, point, .. }: &State) -> bool {
    let smallest = point.precision().smallest();
    let least = smallest * point.precision().epsilon;
    let allowed = MAX_DATA_ROUNDINGS * point.precision().epsilon * point.measures().objective.abs();
    let View { x, scale, .. } = point.view();
    let is_in_doubt =
        |i: usize| (least..smallest).contains(&scale[i]) && least * x[i] * x[i] > allowed && !model.is_linear(i);
    point.precision().is_narrow() && !point.is_shifted() && model.caller().is_none() && (0..point.n()).any(is_in_doubt)
}

pass! {
    fn steepest_descent([], [z, scale], [direction]) -> [;] {
        *direction = -z / scale;
    }
}

/// Moves to the generalized Cauchy point: the first minimizer along the projected path of steepest descent.
async fn cauchy_step(state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow {
    let ([direction], mut scratch) = scratch.take();
    let View { z, scale, .. } = state.point.view();
    steepest_descent(state.run.team(), [], [z, scale], [direction]);
    let search = Search { is_exact: state.run.options.exact_arcsearch, is_relaxed: true, longest: f64::INFINITY };
    search::along_projected_path(state, direction, search, &mut scratch).await.map(drop)
}

/// Sends each variable that has no curvature to the bound that its gradient points at.
async fn push_linear_variables(state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow {
    let ([endless], mut scratch) = scratch.take();
    let g = state.point.view().g;
    (0..g.len()).for_each(|i| endless[i] = if state.point.is_endless(i) { -g[i].signum() } else { 0.0 });
    let (View { x, z, lower, upper, .. }, next) = state.point.draft();
    next.copy_from_slice(x);
    for i in (0..x.len()).filter(|&i| state.model.is_linear(i) && z[i] != 0.0) {
        match if z[i] > 0.0 { lower[i] } else { upper[i] } {
            bound if bound.is_finite() => next[i] = bound,
            bound => endless[i] = bound.signum(),
        }
    }
    if next != x {
        state.run.begin_iteration()?;
        let gain = state.evaluate().await?;
        // The gradient of a zero row has no rounding error.
        state.consider(Gain { rounding: 0.0, ..gain }).await;
        state.end_iteration("linear variables");
    }
    if dot(state.run.team(), [], [endless, endless], []) != [0.0] {
        ray::judge_direction(state, endless, &mut scratch).await?;
    }
    Ok(())
}
