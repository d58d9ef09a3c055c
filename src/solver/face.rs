//! Chooses a face, and computes steps on it.
//!
//! A step takes its weights from `spare[0]` and its right-hand side from `spare[1]`, and goes to `direction`.

use super::outer::finish;
use super::state::State;
use crate::Options;
use crate::base::pass::{Lanes, pass};
use crate::base::{Context, Flow, Stop};
use crate::linear::cg::{self, Goal, OnFace, System, Vectors};
use crate::linear::{Face, FaceSolver, Strength};
use crate::options::default_tolerance;

/// Past this many iterations, controls that cut CG short are ignored, so that no value of theirs can hang a solve.
const PATIENT_ITERATIONS: usize = 1000;
/// Past this many iterations CG's steps get ever more accurate: loose ones can miss H's smallest eigenvalues for ever.
const CRAWLING_ITERATIONS: f64 = 100.0;
/// The accuracy of a start's steps where there is no factor.
const INEXACT_NEWTON: f64 = 1e-4;

pass! {
    fn weigh([releases], [x, z, lower, upper, scale], [weight, residual]) -> [;] {
        let (zero, inverse) = (x.constant(0.0), x.constant(1.0) / scale);
        let released = z.magnitude().if_positive(z.if_positive(x - lower, upper - x).if_positive(releases * inverse, zero), zero);
        *weight = lower.if_less(x, x.if_less(upper, inverse, released), released);
        *residual = weight.if_positive(-z, zero);
    }

    fn overshoot([], [x, step, lower, upper], []) -> [; most] {
        *most = most.at_least((lower - x - step).at_least(x + step - upper));
    }
}

/// Frees the variables between their bounds, and if `releases` also those whose gradient points into the box. Returns
/// how many came or went.
pub fn choose(state: &mut State, releases: bool) -> usize {
    let [weight, residual, ..] = &mut state.spare;
    let read = [&*state.point.x, state.point.z, state.lower, state.upper, state.scale];
    weigh(&state.context.team, [f64::from(u8::from(releases))], read, [weight, residual]);
    let mut changes = 0;
    for (is_free, &weight) in state.is_free.iter_mut().zip(&**weight) {
        changes += std::mem::replace(is_free, u32::from(weight > 0.0)) ^ u32::from(weight > 0.0);
    }
    list_free(state);
    changes as usize
}

/// Frees the variables that `direction` moves, for the step that cancels the gradient in `spare[1]`.
pub fn choose_support(state: &mut State) {
    let [weight, residual, ..] = &mut state.spare;
    for (i, is_free) in state.is_free.iter_mut().enumerate() {
        *is_free = u32::from(state.direction[i] != 0.0);
        (weight[i], residual[i]) = if *is_free == 1 { (1.0 / state.scale[i], -residual[i]) } else { (0.0, 0.0) };
    }
    list_free(state);
}

/// Makes `free` the list of the variables that `is_free` marks.
#[inline]
pub fn list_free(state: &mut State) {
    let mut count = 0;
    for (i, &is_free) in state.is_free.iter().enumerate() {
        state.free[count] = i as u32;
        count += is_free as usize;
    }
    state.free_count = count;
}

/// What the controls ask of CG.
pub fn goal(state: &State) -> Goal {
    let defaults = Options::default();
    let options = if state.iterations > PATIENT_ITERATIONS { &defaults } else { state.options };
    let tightening = (state.options.stop_d / default_tolerance::<f64>()).min(1.0);
    let crawl = (state.iterations as f64 / CRAWLING_ITERATIONS).max(1.0);
    let is_cut_short = options.stop_cg_absolute * tightening > state.options.stop_d;
    Goal {
        relative: options.stop_cg_relative.within(0.0, 0.9) / crawl.powi(4),
        // Half of stop_d leaves room for the difference between CG's residual and a fresh gradient.
        absolute: (0.5 * state.options.stop_d).max(options.stop_cg_absolute * tightening),
        promise: if is_cut_short { f64::INFINITY } else { 0.25 * state.test.wanted_promise(&state.point) },
        noise: state.epsilon * state.epsilon,
        size: state.point.size,
        flat: state.flat,
        max_iterations: usize::try_from(options.cg_maxit).map_or(state.n() + 1, |most| most.max(1)),
        max_work: usize::MAX,
    }
}

/// Whether x + step is in the box.
pub fn stays_inside(context: &Context, [x, lower, upper]: [&[f64]; 3], step: &[f64]) -> bool {
    overshoot(&context.team, [], [x, step, lower, upper], []) == [0.0]
}

/// Runs CG on the face. On a settled one it goes on for as long as the step stays in the box. Returns the share of
/// the residual that is left.
pub async fn iterate(system: &mut impl System, state: &mut State<'_>, goal: Goal, is_settled: bool) -> Flow<f64> {
    let State { context, direction, spare: [weight, residual, p, q], .. } = state;
    let vectors = Vectors { weight, residual, solution: direction, scratch: [p, q] };
    let is_worth_more =
        |step: &[f64]| is_settled && stays_inside(context, [state.point.x, state.lower, state.upper], step);
    cg::solve(system, context, goal, vectors, is_worth_more, &mut state.cg_iterations).await
}

pub fn prepare(solver: &mut impl FaceSolver, state: &State, shift: Option<&[f64]>) -> Flow {
    let face = Face { free: &state.free[..state.free_count], scale: state.scale, shift };
    if solver.prepare(&state.context, face)? { Ok(()) } else { Err(Stop::NoFactor) }
}

/// The subspace step. With a factor, CG only refines what a ridge or rounding has spoiled, and usually ends at once.
pub fn step(solver: &mut impl FaceSolver, state: &mut State, mut goal: Goal, is_settled: bool) -> Flow<f64> {
    prepare(solver, state, None)?;
    let (is_direct, before) = (solver.strength() == Strength::Direct, state.cg_iterations);
    if is_direct {
        goal.max_iterations = 20;
    }
    let left = finish(iterate(&mut OnFace { solver, shift: None }, state, goal, is_settled));
    if is_direct && state.cg_iterations > before {
        state.cg_iterations -= 1;
    }
    left
}

/// A start's step, on the face that was prepared with `shift`. The right-hand side may be anything off the face.
#[inline]
pub fn newton_step(solver: &mut impl FaceSolver, state: &mut State, shift: Option<&[f64]>) -> Flow {
    if solver.strength() == Strength::Direct {
        return solver.solve(&state.context, state.spare[1], state.direction);
    }
    let [weight, residual, ..] = &mut state.spare;
    for (i, &is_free) in state.is_free.iter().enumerate() {
        let diagonal = state.scale[i] + shift.map_or(0.0, |shift| shift[i]);
        (weight[i], residual[i]) = if is_free == 1 { (1.0 / diagonal, residual[i]) } else { (0.0, 0.0) };
    }
    let goal = Goal { relative: INEXACT_NEWTON, absolute: 0.0, max_iterations: 2000, ..goal(state) };
    finish(iterate(&mut OnFace { solver, shift }, state, goal, false)).map(drop)
}
