//! Mehrotra's predictor-corrector interior-point method (1992), on a sparse QR factor of A above the root of the
//! barrier's curvature. It finds the bounds of a fit so stiff that steps on faces would move them a cell at a time.
//!
//! An absent bound has multiplier 0 and slack 1.

use super::givens::Givens;
use crate::base::pass::Lanes;
use crate::base::{Flow, memory};
use crate::fit::point::WHAT;
use crate::fit::state::State;

const MAX_ITERATIONS: usize = 150;
/// The share of the way to the boundary that a step may go.
const STEP_SHARE: f64 = 0.995;
/// An x that has grown to this many times the depth shows that the start was too shallow for long steps.
const OUTGROWN: f64 = 1e3;
/// How the slacks of the lower and the upper bounds change with x.
const SIGNS: [f64; 2] = [1.0, -1.0];

/// The lower bounds or the upper.
struct Side<'a> {
    /// Kept apart from x, in which they would be lost to rounding.
    slacks: &'a mut [f64],
    multipliers: &'a mut [f64],
    /// What each product of slack and multiplier is to become.
    targets: &'a mut [f64],
}

struct Iterate<'a> {
    sides: [Side<'a>; 2],
    /// 1 for the variables that can move, and the barrier's curvature.
    weights: &'a mut [f64],
    shift: &'a mut [f64],
    force: &'a mut [f64],
    /// The start's distance from the bounds, in lengths of the columns.
    depth: f64,
}

/// Follows the central path until each slack or its multiplier is rounding. The point stays if that leads no lower.
pub fn solve(state: &mut State, factor: &mut Givens) -> Flow {
    let (n, mut block) = (state.a.n, Vec::new());
    memory::ensure(&mut block, memory::room_for_vectors(10, n), WHAT)?;
    let [best, weights, shift, force, s_l, y_l, t_l, s_u, y_u, t_u] = memory::vectors(&mut block, n);
    let sides = [(s_l, y_l, t_l), (s_u, y_u, t_u)];
    let sides = sides.map(|(slacks, multipliers, targets)| Side { slacks, multipliers, targets });
    let to_beat = state.point.r_norm + 2.0 * state.point.noise();
    best.copy_from_slice(&state.point.x);

    let outcome = Iterate { sides, weights, shift, force, depth: 0.0 }.follow_central_path(state, factor);
    let is_better = outcome.is_ok() && state.point.r_norm + state.point.noise() <= to_beat;
    if !is_better {
        state.point.x.copy_from_slice(best);
        state.evaluate()?;
    }
    outcome
}

impl Iterate<'_> {
    fn follow_central_path(&mut self, state: &mut State, factor: &mut Givens) -> Flow {
        let (mut count, root_n) = (0.0, (state.a.n as f64).sqrt());
        for _ in 0..MAX_ITERATIONS {
            let size = (state.point.x_norm + state.point.r_norm) / root_n;
            if size > OUTGROWN * self.depth {
                self.depth = size;
                count = self.start(state)?;
            }
            let gap = self.pairs(&state.point.step).map(|[s, y, ..]| s * y).sum::<f64>();
            let (mu, noise) = (gap / count, state.point.noise() / root_n);
            if state.is_proved() {
                return Ok(());
            }
            let is_open = mu.sqrt() > 0.1 * (state.tolerance() * state.point.r_norm.max(noise));
            if !is_open || state.point.is_exact() {
                break;
            }
            state.run.begin_iteration()?;
            self.factorize(state, factor)?;

            self.sides.iter_mut().for_each(|side| side.targets.fill(0.0));
            let share = self.newton_step(state, factor).min(1.0);
            let predicted = self.pairs(&state.point.step).map(|[s, y, ds, dy]| (s + share * ds) * (y + share * dy));
            let centering = (predicted.sum::<f64>() / gap).within(0.0, 1.0).powi(3);
            // The second-order term assumes a full predictor step, and does harm after a very short one.
            self.aim(&state.point.step, centering * mu, (10.0 * share).min(1.0));
            let share = (STEP_SHARE * self.newton_step(state, factor)).min(1.0);
            if !state.point.step.iter().all(|step| step.is_finite()) {
                break;
            }
            self.advance(state, share)?;
            state.end_iteration("interior point");
        }
        self.snap(state)
    }

    /// Moves x well inside the box, and onto the central path. Returns the number of bounds.
    fn start(&mut self, state: &mut State) -> Flow<f64> {
        let (point, mut count) = (&mut *state.point, 0.0);
        for (j, &norm) in state.a.norms.iter().enumerate() {
            let (lower, upper) = (point.lower[j], point.upper[j]);
            let margin = if norm > 0.0 { (self.depth / norm).min(0.3 * (upper - lower)) } else { 0.0 };
            point.x[j] = point.x[j].within(lower + margin, upper - margin);
            for (side, slack) in self.sides.iter_mut().zip([point.x[j] - lower, upper - point.x[j]]) {
                let (slack, is_present) = (slack.max(margin), margin > 0.0 && slack.is_finite());
                (side.slacks[j], side.multipliers[j]) =
                    if is_present { (slack, self.depth.powi(2) / slack) } else { (1.0, 0.0) };
                count += f64::from(is_present);
            }
        }
        state.evaluate().map(|()| count)
    }

    fn factorize(&mut self, state: &State, factor: &mut Givens) -> Flow {
        let point = &*state.point;
        for (j, &norm) in state.a.norms.iter().enumerate() {
            self.weights[j] = f64::from(norm > 0.0 && point.lower[j] < point.upper[j]);
            let barrier = self.sides.iter().map(|side| side.multipliers[j] / side.slacks[j]);
            self.shift[j] = barrier.sum::<f64>();
        }
        factor.prepare(state, self.weights, self.shift)
    }

    /// Each bound's slack and multiplier, and their changes with a step in x.
    fn pairs<'a>(&'a self, step: &'a [f64]) -> impl Iterator<Item = [f64; 4]> + 'a {
        let pair = move |side: &Side, sign: f64, j: usize| side.pair(j, sign * step[j]);
        (self.sides.iter().zip(SIGNS))
            .flat_map(move |(side, sign)| (0..step.len()).map(move |j| pair(side, sign, j)))
            .filter(|&[_, y, ..]| y > 0.0)
    }

    /// Sets the point's step for the targets. Returns the share of it at which a slack or a multiplier vanishes.
    fn newton_step(&mut self, state: &mut State, factor: &mut Givens) -> f64 {
        state.price();
        let [lower, upper] = &self.sides;
        for (j, force) in self.force.iter_mut().enumerate() {
            *force = lower.targets[j] / lower.slacks[j] - upper.targets[j] / upper.slacks[j] - state.point.z[j];
        }
        factor.solve(&state.run.context, self.force, &mut state.point.step);
        self.pairs(&state.point.step).fold(0.0, |most, [s, y, ds, dy]| (-ds / s).max(-dy / y).max(most)).recip()
    }

    fn aim(&mut self, step: &[f64], mu: f64, trust: f64) {
        for (side, sign) in self.sides.iter_mut().zip(SIGNS) {
            for (j, step) in step.iter().enumerate() {
                let [_, y, ds, dy] = side.pair(j, sign * step);
                side.targets[j] = y.if_positive(mu - trust * ds * dy, 0.0);
            }
        }
    }

    fn advance(&mut self, state: &mut State, share: f64) -> Flow {
        for (side, sign) in self.sides.iter_mut().zip(SIGNS) {
            for (j, step) in state.point.step.iter().enumerate() {
                let [s, y, ds, dy] = side.pair(j, sign * step);
                (side.slacks[j], side.multipliers[j]) = (y.if_positive(s + share * ds, 1.0), y + share * dy);
            }
        }
        state.a.multiply(&state.run.context, &state.point.step, &mut state.point.image);
        state.advance(share)
    }

    /// Puts each variable on a bound whose slack is less than its multiplier, in lengths of its column.
    fn snap(&self, state: &mut State) -> Flow {
        let State { a, point, run, .. } = state;
        let side_of =
            |j: usize| (0..2).find(|&k| self.sides[k].slacks[j] * a.norms[j].powi(2) < self.sides[k].multipliers[j]);
        for j in 0..a.n {
            point.step[j] = side_of(j).map_or(0.0, |k| -SIGNS[k] * self.sides[k].slacks[j]);
            point.x[j] = side_of(j).map_or(point.x[j], |k| [point.lower[j], point.upper[j]][k]);
        }
        a.multiply(&run.context, &point.step, &mut point.image);
        state.advance(1.0)
    }
}

impl Side<'_> {
    /// A slack and its multiplier, and their changes if the slack's is `ds`.
    fn pair(&self, j: usize, ds: f64) -> [f64; 4] {
        let (s, y) = (self.slacks[j], self.multipliers[j]);
        [s, y, ds, (self.targets[j] - y * ds) / s - y]
    }
}
