//! Mehrotra's predictor-corrector interior-point method (1992), as a start. It takes 8 to 25 factorizations almost
//! whatever the problem. Its guess at the active set goes to the swaps, so the answer lies exactly on its bounds.
//!
//! A bound that is absent, or whose variable takes no part, has multiplier 0 and slack 1.

use super::face;
use super::state::State;
use super::swaps::{self, Patience};
use crate::base::pass::{Lanes, pass};
use crate::base::{Flow, OutOfMemory, memory};
use crate::linear::FaceSolver;

const VECTORS: usize = 11;
const MAX_ITERATIONS: usize = 80;
/// The share of the way to the boundary that a step may go.
const STEP_SHARE: f64 = 0.995;
/// Where the set of solutions is unbounded the barrier would push x along it for ever. This stops it at about a
/// thousand times the start's distance from the bounds.
const FIRST_DAMPING: f64 = 1e-6;
/// A variable retires to its bound when the barrier's curvature is this many times its own.
const RETIRING_CURVATURE: f64 = 1e2;
/// The guess is tried when at most one variable in this many has changed sides.
const SETTLED_ONE_IN: f64 = 500.0;
/// After a guess fails, the next waits until μ has fallen by this factor.
const RETRY_DECLINE: f64 = 0.03;
/// From this share of the first μ down the guess is tried in any case, and at the second the method ends.
const LATE: f64 = 1e-10;
const END: f64 = 1e-26;

#[inline]
pub fn reserve(block: &mut Vec<f64>, n: usize) -> Result<(), OutOfMemory> {
    memory::hold(block, memory::room_for_vectors(VECTORS, n), "the interior-point vectors")
}

struct Iterate<'a> {
    x: &'a mut [f64],
    z: &'a mut [f64],
    /// The distances to the lower and upper bounds, kept apart from x, in which they would be lost to rounding.
    slacks: [&'a mut [f64]; 2],
    multipliers: [&'a mut [f64]; 2],
    /// What each product of slack and multiplier is to become.
    targets: [&'a mut [f64]; 2],
    /// The barrier's curvature.
    shift: &'a mut [f64],
    /// −1 or +1 where a variable seems headed for a bound; twice that once it has been so for two steps.
    sides: &'a mut [f64],
    /// 1 for the variables that take part.
    takes_part: &'a mut [f64],
    /// The share of the diagonal that is added to the barrier's curvature. It falls with μ.
    damping: f64,
}

/// The change of a multiplier `y`, when its slack `s` changes by `ds` and their product is to become `target`.
#[inline(always)]
fn multiplier_step<L: Lanes>(s: L, y: L, ds: L, target: L) -> L {
    (target - y * ds) / s - y
}

pass! {
    fn linearize([damping], [z, s_l, s_u, y_l, y_u, scale], [shift, rhs]) -> [gap, bounds;] {
        let (zero, one) = (z.constant(0.0), z.constant(1.0));
        (*shift, *rhs) = (y_l / s_l + y_u / s_u + damping * scale, -z);
        *gap += s_l * y_l + s_u * y_u;
        *bounds += y_l.if_positive(one, zero) + y_u.if_positive(one, zero);
    }

    /// After steps of length a in x and b in y, the gap has grown by a × primal + b × dual + a b × both.
    fn predict([], [dx, s_l, s_u, y_l, y_u], []) -> [primal, dual, both; primal_reach, dual_reach] {
        let (zero, one, r_l, r_u) = (dx.constant(0.0), dx.constant(1.0), dx / s_l, -dx / s_u);
        let (dy_l, dy_u) = (-y_l * (one + r_l), -y_u * (one + r_u));
        *primal += dx * (y_l - y_u);
        *dual += s_l * dy_l + s_u * dy_u;
        *both += dx * (dy_l - dy_u);
        *primal_reach = primal_reach.at_least(y_l.if_positive(-r_l, zero).at_least(y_u.if_positive(-r_u, zero)));
        *dual_reach = dual_reach.at_least(y_l.if_positive(one + r_l, zero).at_least(y_u.if_positive(one + r_u, zero)));
    }

    fn correct([mu, trust], [dx, z, s_l, s_u, y_l, y_u], [target_l, target_u, rhs]) -> [;] {
        let zero = dx.constant(0.0);
        *target_l = y_l.if_positive(mu - trust * dx * multiplier_step(s_l, y_l, dx, zero), zero);
        *target_u = y_u.if_positive(mu + trust * dx * multiplier_step(s_u, y_u, -dx, zero), zero);
        *rhs = *target_l / s_l - *target_u / s_u - z;
    }

    /// Turns the targets into the multipliers' steps.
    fn aim([], [dx, s_l, s_u, y_l, y_u], [dy_l, dy_u]) -> [; primal_reach, dual_reach] {
        let zero = dx.constant(0.0);
        (*dy_l, *dy_u) = (multiplier_step(s_l, y_l, dx, *dy_l), multiplier_step(s_u, y_u, -dx, *dy_u));
        *primal_reach = primal_reach.at_least(y_l.if_positive(-dx / s_l, zero).at_least(y_u.if_positive(dx / s_u, zero)));
        *dual_reach = dual_reach.at_least(y_l.if_positive(-*dy_l / y_l, zero).at_least(y_u.if_positive(-*dy_u / y_u, zero)));
    }

    /// A variable is headed for a bound if its slack shrinks faster than its multiplier (Tapia's indicator).
    fn advance([primal, dual], [dx, dy_l, dy_u, takes_part], [x, s_l, s_u, y_l, y_u, side]) -> [changes;] {
        let (zero, one, fast) = (dx.constant(0.0), dx.constant(1.0), dx.constant(-0.2));
        let to_lower = y_l.if_positive((dx / *s_l).if_less(fast.at_most(dy_l / *y_l), one, zero), zero);
        let to_upper = y_u.if_positive((-dx / *s_u).if_less(fast.at_most(dy_u / *y_u), one, zero), zero);
        let (now, before) = (to_upper - to_lower, side.within(-one, one));
        *changes += takes_part * (now - before).magnitude();
        *side = takes_part.if_positive((now * before).if_positive(now + now, now), *side);
        *x += primal * dx;
        (*s_l, *s_u) = (y_l.if_positive(*s_l + primal * dx, one), y_u.if_positive(*s_u - primal * dx, one));
        (*y_l, *y_u) = (*y_l + dual * dy_l, *y_u + dual * dy_u);
    }

    fn project([snaps], [x, side, lower, upper], [trial]) -> [;] {
        let side = side * snaps;
        *trial = side.if_negative(lower, side.if_positive(upper, x.within(lower, upper)));
    }
}

/// Runs until a guess solves the problem, or no more can be learned. If `shrinks`, variables that are no longer in
/// doubt leave the factorizations.
pub fn run(solver: &mut impl FaceSolver, state: &mut State, block: &mut Vec<f64>, shrinks: bool) -> Flow {
    reserve(block, state.n())?;
    block.resize(memory::room_for_vectors(VECTORS, state.n()), 0.0);
    let [x, z, s_l, s_u, y_l, y_u, t_l, t_u, shift, sides, takes_part] = memory::vectors::<VECTORS>(block, state.n());
    let mut iterate = Iterate {
        x,
        z,
        slacks: [s_l, s_u],
        multipliers: [y_l, y_u],
        targets: [t_l, t_u],
        shift,
        sides,
        takes_part,
        damping: FIRST_DAMPING,
    };
    if !iterate.start(solver, state) {
        return Ok(());
    }
    let outcome = iterate.follow_central_path(solver, state, shrinks);
    if outcome.is_err() {
        let gain = iterate.evaluate(solver, state, false);
        if gain.actual < 0.0 {
            state.adopt_if_better(gain);
        }
    }
    outcome
}

/// The variables that size the start: they can move and have a bound, and their scale is H's own, not a stand-in.
fn typical_variables(solver: &impl FaceSolver, state: &State) -> impl Iterator<Item = usize> {
    let (lower, upper) = (&*state.lower, &*state.upper);
    (0..state.n()).filter(move |&i| {
        lower[i] < upper[i] && (lower[i].is_finite() || upper[i].is_finite()) && solver.diagonal_entry(i) > 0.0
    })
}

impl Iterate<'_> {
    fn follow_central_path(&mut self, solver: &mut impl FaceSolver, state: &mut State, shrinks: bool) -> Flow {
        let (mut first_mu, mut next_try) = (None, f64::INFINITY);
        for count in 1..=MAX_ITERATIONS {
            state.begin_iteration()?;
            let (mu, changes) = self.step(solver, state)?;
            let first_mu = *first_mu.get_or_insert(mu);
            if shrinks {
                self.retire(state, mu);
            }
            let gain = self.evaluate(solver, state, false);
            state.end_iteration_at(&state.trial, "interior point");
            if !(gain.actual.is_finite() && mu.is_finite()) {
                return Ok(());
            }
            if state.trial.has_run_away() && gain.actual < -1e6 * state.point.objective.abs() {
                state.adopt_if_better(gain);
                return Ok(());
            }
            let is_last = count == MAX_ITERATIONS || mu <= END * first_mu;
            let is_settled =
                mu < RETRY_DECLINE * RETRY_DECLINE * first_mu && changes * SETTLED_ONE_IN <= state.n() as f64;
            if is_last || mu <= next_try && (is_settled || mu <= LATE * first_mu || state.test.passes(&state.trial)) {
                let swaps = self.try_guess(solver, state)?;
                if is_last || swaps == 0 || state.is_solved() {
                    return Ok(());
                }
                next_try = RETRY_DECLINE * mu;
            }
        }
        Ok(())
    }

    /// Moves the best point well inside the box, and gives it multipliers. False if no variable has a bound.
    fn start(&mut self, solver: &mut impl FaceSolver, state: &mut State) -> bool {
        let (x, lower, upper) = (&*state.point.x, &*state.lower, &*state.upper);
        let (mut count, mut squares) = (0.0, 0.0);
        for i in typical_variables(solver, state) {
            // A far bound says nothing of the distances that matter.
            let distance = (x[i] - lower[i]).min(upper[i] - x[i]).min(x[i].abs());
            count += 1.0;
            squares += state.scale[i] * distance * distance + state.point.z[i] * state.point.z[i] / state.scale[i];
        }
        let depth = (squares / count).sqrt();
        if !depth.is_normal() {
            return false;
        }
        for i in 0..x.len() {
            let margin = (depth / state.scale[i].sqrt()).min(0.3 * (upper[i] - lower[i]));
            self.x[i] = x[i].within(lower[i] + margin, upper[i] - margin);
            self.takes_part[i] = f64::from(u8::from(lower[i] < upper[i]));
            self.slacks[0][i] = (self.x[i] - lower[i]).max(margin);
            self.slacks[1][i] = (upper[i] - self.x[i]).max(margin);
        }
        self.evaluate(solver, state, false);
        let force = |i: usize| {
            self.slacks[0][i].min(self.slacks[1][i]).min(10.0 * depth / state.scale[i].sqrt()) * self.z[i].abs()
        };
        let mu = typical_variables(solver, state).map(force).sum::<f64>() / count;
        for i in 0..state.n() {
            self.center(i, mu.max(1e-6 * depth * depth));
        }
        true
    }

    /// Gives variable `i` multipliers on the central path for `mu`.
    fn center(&mut self, i: usize, mu: f64) {
        for (slacks, multipliers) in self.slacks.iter_mut().zip(&mut self.multipliers) {
            let is_present = self.takes_part[i] == 1.0 && slacks[i].is_finite();
            (slacks[i], multipliers[i]) = if is_present { (slacks[i], mu / slacks[i]) } else { (1.0, 0.0) };
        }
    }

    /// Makes the iterate the trial point, on the bounds that it is headed for if `snaps`.
    fn evaluate(&mut self, solver: &mut impl FaceSolver, state: &mut State, snaps: bool) -> super::state::Gain {
        let read = [&*self.x, self.sides, state.lower, state.upper];
        project(&state.context.team, [f64::from(u8::from(snaps))], read, [state.trial.x]);
        if snaps {
            return state.evaluate_trial(solver);
        }
        solver.multiply(&state.context, state.trial.x, state.trial.z);
        let gain = state.measure_trial();
        self.z.copy_from_slice(state.trial.z);
        if state.epsilon == f64::EPSILON { gain } else { state.evaluate_trial(solver) }
    }

    /// One predictor-corrector step. Returns the μ before it, and how many variables changed sides.
    fn step(&mut self, solver: &mut impl FaceSolver, state: &mut State) -> Flow<(f64, f64)> {
        let Self {
            x,
            z,
            slacks: [s_l, s_u],
            multipliers: [y_l, y_u],
            targets: [t_l, t_u],
            shift,
            sides,
            takes_part,
            damping,
        } = self;
        state
            .is_free
            .iter_mut()
            .zip(&**takes_part)
            .for_each(|(is_free, &takes_part)| *is_free = u32::from(takes_part > 0.0));
        face::list_free(state);
        let [gap, bounds] =
            linearize(&state.context.team, [*damping], [z, s_l, s_u, y_l, y_u, state.scale], [shift, state.spare[1]]);
        let mu = gap / bounds.max(1.0);
        face::prepare(solver, state, Some(shift))?;

        face::newton_step(solver, state, Some(shift))?;
        let [primal, dual, both, primal_reach, dual_reach] =
            predict(&state.context.team, [], [state.direction, s_l, s_u, y_l, y_u], []);
        let (a, b) = (1.0 / primal_reach.max(1.0), 1.0 / dual_reach.max(1.0));
        let centering = ((gap + a * primal + b * dual + a * b * both) / gap).within(0.0, 1.0).powi(3);
        // The second-order term assumes a full predictor step, and does harm after a very short one.
        let trust = (10.0 * a.min(b)).min(1.0);

        correct(
            &state.context.team,
            [centering * mu, trust],
            [state.direction, z, s_l, s_u, y_l, y_u],
            [t_l, t_u, state.spare[1]],
        );
        face::newton_step(solver, state, Some(shift))?;
        let team = &state.context.team;
        let reaches = aim(team, [], [state.direction, s_l, s_u, y_l, y_u], [t_l, t_u]);
        let [a, b] = reaches.map(|reach| (STEP_SHARE / reach).min(1.0));
        let [changes] = advance(team, [a, b], [state.direction, t_l, t_u, takes_part], [x, s_l, s_u, y_l, y_u, sides]);
        *damping *= (1.0 - a.min(b) * (1.0 - centering)).max(0.0);
        state.context.spend(12 * x.len())?;
        Ok((mu, changes))
    }

    /// Puts variables that are sure of their bound on it, and brings back those whose gradient has turned.
    fn retire(&mut self, state: &State, mu: f64) {
        for i in (0..state.n()).filter(|&i| state.lower[i] < state.upper[i]) {
            let (side, near) = (self.sides[i], usize::from(self.sides[i] > 0.0));
            let (bound, width) = ([state.lower[i], state.upper[i]][near], state.upper[i] - state.lower[i]);
            if self.takes_part[i] == 0.0 && side * self.z[i] > 0.0 {
                let slack = (mu / state.scale[i]).sqrt().min(0.5 * width);
                (self.x[i], self.sides[i], self.takes_part[i]) = (bound - side.signum() * slack, 0.0, 1.0);
                (self.slacks[near][i], self.slacks[1 - near][i]) = (slack, width - slack);
                self.center(i, mu);
            } else if side.abs() == 2.0
                && side * self.z[i] < 0.0
                && self.multipliers[near][i] > RETIRING_CURVATURE * state.scale[i] * self.slacks[near][i]
            {
                (self.x[i], self.takes_part[i]) = (bound, 0.0);
                self.center(i, mu);
            }
        }
    }

    /// Puts the variables on the bounds that they are headed for, and solves for the others. Returns the number of
    /// swaps still wanted.
    fn try_guess(&mut self, solver: &mut impl FaceSolver, state: &mut State) -> Flow<usize> {
        let gain = self.evaluate(solver, state, true);
        for (i, is_free) in state.is_free.iter_mut().enumerate() {
            *is_free = u32::from(self.sides[i] == 0.0 && state.lower[i] < state.upper[i]);
        }
        let is_at_best = state.adopt_if_better(gain);
        if state.is_solved() {
            return Ok(0);
        }
        swaps::run(solver, state, Patience { decline: 0.7, strikes: 0 }, is_at_best)
    }
}
