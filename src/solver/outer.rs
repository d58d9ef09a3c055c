//! The outer loop of Conn, Gould and Toint (1988). It is written once, as an `async fn`: with a stored H it never
//! suspends, and with the caller's H each suspension is a return to the caller.

use std::pin::pin;
use std::task::{Context as Poller, Poll, Waker};

use super::progress::{Outlook, Progress};
use super::search::{self, Search};
use super::state::{Gain, State};
use super::{face, ray};
use crate::base::pass::{dot, pass};
use crate::base::{Context, Flow, Stop};
use crate::linear::cg::{Goal, System};

/// A start is far out if the origin's projection has less than this share of its size.
const FAR: f64 = 1e-8;
/// A second attempt starts from the origin's projection if that has less than this share of the size.
const NEARER: f64 = 1e-2;

const POLISHING_ITERATIONS: usize = 30;

/// H, and the methods that suit the way it is given.
pub trait Model {
    /// out = H v, by a product that results may rest on.
    async fn multiply(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow;

    /// out = H v, for a v that may be mostly zeros.
    async fn multiply_direction(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        self.multiply(context, v, out).await
    }

    /// (H a)_i, (H b)_i and h_ii. They only guide a search.
    async fn row_products(&mut self, context: &Context, i: usize, a: &[f64], b: &[f64]) -> Flow<[f64; 3]>;

    /// The most breakpoints that are worth passing one at a time.
    fn breakpoint_budget(&self) -> usize {
        usize::MAX
    }

    /// Whether h_ii is known not to be positive.
    fn is_linear(&self, i: usize) -> bool;

    /// out = |H| |x| at the best point, or an estimate.
    fn magnitudes(&self, state: &State, out: &mut [f64]);

    /// The factor by which `state.scale` overstates H's diagonal along `state.direction`.
    async fn scale_excess(&mut self, _state: &mut State<'_>) -> Flow<f64> {
        Ok(1.0)
    }

    /// Runs whichever start the work done so far justifies. Tells whether one ran.
    async fn propose(&mut self, state: &mut State<'_>) -> Flow<bool>;

    /// Improves the trial x cheaply, if it can.
    fn polish(&mut self, _state: &mut State) -> bool {
        false
    }

    /// Sets `state.direction` to a Newton step on the face that `face::choose` left. Names the method.
    async fn solve_face(&mut self, state: &mut State<'_>, goal: Goal, is_settled: bool) -> Flow<&'static str>;
}

struct Unpreconditioned<'a, M>(&'a mut M);

impl<M: Model> System for Unpreconditioned<'_, M> {
    async fn multiply(&mut self, context: &Context, _: &[f64], p: &[f64], q: &mut [f64]) -> Flow<f64> {
        self.0.multiply_direction(context, p, q).await?;
        Ok(dot(&context.team, [], [p, q], [])[0])
    }
}

/// Minimizes from `state.point.x`. However it ends, `state.point` is the best point found.
pub async fn minimize(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    refresh(model, state).await?;
    if state.iterations == 0 {
        state.point.measures.softness = 1.0;
        state.end_iteration("start");
        replace_far_start(model, state).await?;
    }
    let outcome = iterate(model, state).await;
    if is_spoiled_by_drift(state, outcome) && place_origin(state) < NEARER * state.point.size {
        return try_again_from_origin(model, state, outcome).await;
    }
    outcome
}

async fn iterate(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    let mut progress = Progress::new(state);
    loop {
        let may_be_unbounded = state.point.has_run_away() && ray::judge_position(model, state).await?;
        if state.has_linear && push_linear_variables(model, state).await? {
            continue;
        }
        if state.is_solved() {
            return Ok(());
        }
        if model.propose(state).await? {
            continue;
        }
        state.begin_iteration()?;
        cauchy_step(model, state).await?;
        let method = subspace_steps(model, state, progress.steps_on_one_face()).await?;
        state.end_iteration(method);
        match progress.review(model, state) {
            Outlook::Open => {}
            Outlook::AtFloor if state.test.passes_at_floor(&state.point) && !may_be_unbounded => return Ok(()),
            Outlook::Stuck if state.flaw > 1e3 * state.epsilon => return Err(Stop::Indefinite),
            Outlook::AtFloor | Outlook::Stuck => return Err(Stop::Stalled),
        }
    }
}

/// Runs a future that never suspends.
#[inline(always)]
pub fn finish<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Poller::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("a stored H never waits"),
    }
}

/// Computes the best point's gradient and measures anew.
#[inline(always)]
pub async fn refresh(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    state.exchange_points();
    let outcome = evaluate_trial(model, state).await;
    state.exchange_points();
    outcome?;
    if state.point.objective.is_finite() { Ok(()) } else { Err(Stop::NotFinite) }
}

#[inline(always)]
pub async fn evaluate_trial(model: &mut impl Model, state: &mut State<'_>) -> Flow<Gain> {
    state.round_trial();
    model.multiply(&state.context, state.trial.x, state.trial.z).await?;
    Ok(state.measure_trial())
}

pass! {
    fn project_origin([], [g, lower, upper, scale], [x]) -> [size;] {
        *x = lower.constant(0.0).within(lower, upper);
        *size += scale * *x * *x - g * (-g / scale).within(lower - *x, upper - *x);
    }
}

/// Makes the origin's projection the trial x. Returns its size, with that of a first step from it.
fn place_origin(state: &mut State) -> f64 {
    project_origin(&state.context.team, [], [state.g, state.lower, state.upper, state.scale], [state.trial.x])[0]
}

/// Whether x is mostly in H's null space, and the rounding that this brings has cost the solve its answer.
fn is_spoiled_by_drift(state: &State, outcome: Flow) -> bool {
    let State { point, test, .. } = state;
    let needless = (point.energy.abs() / point.size).sqrt();
    match outcome {
        Ok(()) => test.is_adrift(point),
        Err(Stop::Stalled) => test.is_adrift(point) || needless < 0.1 && 0.1 * needless * point.norm_pg < test.stop_d,
        Err(_) => false,
    }
}

/// Solves again from the trial x, and goes back to the `first` attempt's point if that does not succeed.
async fn try_again_from_origin(model: &mut impl Model, state: &mut State<'_>, first: Flow) -> Flow {
    if state.begin_iteration().is_err() {
        return first;
    }
    state.kept_x.copy_from_slice(state.point.x);
    evaluate_trial(model, state).await?;
    state.exchange_points();
    state.end_iteration("start near the origin");
    match iterate(model, state).await {
        Err(Stop::Stalled | Stop::IterationLimit | Stop::TimeLimit) => {
            state.point.x.copy_from_slice(state.kept_x);
            refresh(model, state).await.and(first)
        }
        second => second,
    }
}

/// Tries the origin's projection in place of a start that is far out. A singular H would never bring that back, and an
/// answer at the origin has no figures that iterations could get right.
#[inline(always)]
async fn replace_far_start(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    if state.point.objective > 0.0 && !state.is_solved() && place_origin(state) < FAR * state.point.size {
        state.begin_iteration()?;
        let gain = evaluate_trial(model, state).await?;
        state.adopt_if_better(gain);
        state.end_iteration("start near the origin");
    }
    Ok(())
}

/// Sends each variable that has no curvature to the bound that its gradient points at.
async fn push_linear_variables(model: &mut impl Model, state: &mut State<'_>) -> Flow<bool> {
    state.has_linear = false;
    state.trial.x.copy_from_slice(state.point.x);
    state.direction.fill(0.0);
    let mut is_endless = false;
    for i in (0..state.n()).filter(|&i| model.is_linear(i) && state.point.z[i] != 0.0) {
        let bound = if state.point.z[i] > 0.0 { state.lower[i] } else { state.upper[i] };
        if bound.is_finite() {
            state.trial.x[i] = bound;
        } else {
            (state.direction[i], is_endless) = (bound.signum(), true);
        }
    }
    if is_endless {
        ray::judge_direction(model, state).await?;
    }
    if state.trial.x == state.point.x {
        return Ok(false);
    }
    state.begin_iteration()?;
    let gain = evaluate_trial(model, state).await?;
    // The gradient of a zero row has no rounding error.
    state.adopt_if_better(Gain { doubt: 0.0, ..gain });
    state.end_iteration("linear variables");
    Ok(true)
}

pass! {
    fn steepest_descent([], [z, scale], [direction]) -> [;] {
        *direction = -z / scale;
    }
}

/// Moves to the generalized Cauchy point: the first minimizer along the projected path of steepest descent.
async fn cauchy_step(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    steepest_descent(&state.context.team, [], [state.point.z, state.scale], [state.direction]);
    let search = Search { is_exact: state.options.exact_arcsearch, is_polished: true };
    search::along_projected_path(model, state, search).await.map(drop)
}

/// Improves the variables that the Cauchy point leaves free. While bounds cut its steps short, it goes on to ever
/// smaller faces, up to `most_steps` times: that is what ends the method on degenerate problems.
async fn subspace_steps(model: &mut impl Model, state: &mut State<'_>, most_steps: usize) -> Flow<&'static str> {
    let asked_for = state.options.ratio_cg_vs_sd.clamp(1, 100) as usize;
    let (mut method, mut is_blocked) = ("Cauchy", false);
    for step in 0..asked_for.max(most_steps) {
        if state.is_solved() || step >= asked_for && !is_blocked {
            break;
        }
        let changes = face::choose(state, !is_blocked);
        if state.free_count == 0 {
            break;
        }
        let is_settled = changes as i64 <= state.options.change_max;
        method = model.solve_face(state, face::goal(state), is_settled).await?;
        let is_null = !state.test.is_absolute() && search::is_step_mostly_null(state);
        let (is_accurate, before) = (state.test.is_accurate(&state.point), state.point.promise);
        if !(is_null && is_accurate) {
            is_blocked = search::follow_newton_step(model, state).await?;
        }
        if is_null && state.point.promise == before {
            // A factor's ridge has blown up the gradient's rounding error. CG with the diagonal does not.
            face::choose(state, !is_blocked);
            let goal = face::goal(state);
            let goal = Goal { max_iterations: goal.max_iterations.min(POLISHING_ITERATIONS), ..goal };
            face::iterate(&mut Unpreconditioned(model), state, goal, true).await?;
            is_blocked = search::follow_newton_step(model, state).await?;
        }
    }
    Ok(method)
}
