//! Block swaps of the active set (Júdice and Pires, 1994): solve on a face, fix every variable that leaves the box,
//! and free every one whose multiplier has the wrong sign. Nothing is quicker when it works, but it can cycle, so it
//! runs only while the number of swaps keeps falling.

use super::face;
use super::search::is_mostly_null;
use super::state::{self, State};
use crate::base::Flow;
use crate::base::pass::{Lanes, pass, set_multiple};
use crate::linear::FaceSolver;

const NAME: &str = "active-set swaps";
/// A multiplier is wrong only beyond this share of `stop_d`, or its own share of the promise that is allowed, so that degenerate variables do not flip on noise.
const MULTIPLIER_SLACK: f64 = 0.01;
/// With this few swaps left, the end is worth waiting longer for.
const FEW: usize = 8;

/// When to give up: after `strikes` steps in a row that fail to bring the swaps under `decline` of their best.
#[derive(Clone, Copy)]
pub struct Patience {
    pub decline: f64,
    pub strikes: usize,
}

pass! {
    fn advance([], [x, z, step, lower, upper, scale], [unclamped, clamped]) -> [slope, size, overshoots;] {
        *slope += z * step;
        *size += scale * step * step;
        *unclamped = x + step;
        *clamped = unclamped.within(lower, upper);
        *overshoots += (*unclamped - *clamped).magnitude().if_positive(x.constant(1.0), x.constant(0.0));
    }
}

/// Starts from the best point. For the first step, a warm start keeps every variable that is on a bound there, unless
/// the caller guesses otherwise.
pub fn from_best_point(solver: &mut impl FaceSolver, state: &mut State, patience: Patience) -> Flow<usize> {
    let (n, releases, guesses) = (state.n(), !state.is_warm, u32::from(state.iterations == 0));
    let (x, z, lower, upper) = (&state.point.x[..n], &state.point.z[..n], &state.lower[..n], &state.upper[..n]);
    for (i, is_free) in state.is_free[..n].iter_mut().enumerate() {
        let (can_fall, can_rise) = (lower[i] < x[i], x[i] < upper[i]);
        let is_released = releases & (can_fall & (z[i] >= 0.0) | can_rise & (z[i] <= 0.0));
        *is_free = *is_free & guesses | u32::from(can_fall & can_rise | is_released);
    }
    run(solver, state, patience, true)
}

/// Swaps from the face `is_free`, at the best point or at the trial point, and offers each step's projection as the
/// best point. Returns the number of swaps still wanted.
pub fn run(solver: &mut impl FaceSolver, state: &mut State, patience: Patience, mut is_at_best: bool) -> Flow<usize> {
    let (mut fewest, mut strikes) = (usize::MAX, 0);
    loop {
        state.begin_iteration()?;
        face::list_free(state);
        face::prepare(solver, state, None)?;
        let base = if is_at_best { &state.point } else { &state.trial };
        set_multiple(&state.context.team, [-1.0], [base.z], [state.spare[1]]);
        face::newton_step(solver, state, None)?;

        let State { context, spare: [unclamped, product, clamped, _], .. } = state;
        let base = if is_at_best { &state.point } else { &state.trial };
        let read = [&*base.x, base.z, state.direction, state.lower, state.upper, state.scale];
        let [slope, size, overshoots] = advance(&context.team, [], read, [unclamped, clamped]);
        if is_mostly_null(slope, size) {
            state.end_iteration(NAME);
            return Ok(1 + overshoots as usize);
        }
        std::mem::swap(&mut state.trial.x, clamped);
        if overshoots > 0.0 {
            solver.multiply(context, unclamped, product);
        }
        let gain = state.evaluate_trial(solver);
        let swaps = if state.test.passes(&state.trial) { 0 } else { swap(state, overshoots > 0.0) };
        is_at_best = state.adopt_if_better(gain);
        state.end_iteration(NAME);

        (fewest, strikes) =
            if (swaps as f64) < patience.decline * fewest as f64 { (swaps, 0) } else { (fewest, strikes + 1) };
        let allowed = patience.strikes + if fewest <= FEW { 2 } else { 0 };
        if swaps == 0 || strikes >= allowed || patience.strikes == 0 && swaps > FEW || gain.actual == f64::INFINITY {
            return Ok(swaps);
        }
    }
}

/// Updates `is_free`, and counts the changes.
fn swap(state: &mut State, has_overshot: bool) -> usize {
    let (n, slack) = (state.n(), (MULTIPLIER_SLACK * state.options.stop_d).at_least(0.0));
    let (scale, harmless) = (&state.scale[..n], 0.25 * state.test.wanted_promise(&state.trial) / n as f64);
    let (x, lower, upper, g) = (&state.spare[0][..n], &state.lower[..n], &state.upper[..n], &state.g[..n]);
    let (product, share_of_g) = if has_overshot { (&state.spare[1][..n], 1.0) } else { (&state.trial.z[..n], 0.0) };
    let mut swaps = 0;
    for (i, is_free) in state.is_free[..n].iter_mut().enumerate() {
        let z = product[i] + share_of_g * g[i];
        let is_inside = (lower[i] <= x[i]) & (x[i] <= upper[i]);
        let is_pulled_in =
            state::is_pulled_in(x[i], z, lower[i], upper[i]) & ((z.abs() > slack) | (z * z > harmless * scale[i]));
        let next = u32::from(if *is_free == 1 { is_inside } else { is_pulled_in });
        swaps += std::mem::replace(is_free, next) ^ next;
    }
    swaps as usize
}
