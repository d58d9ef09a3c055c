//! Notices when rounding leaves nothing to gain.

use crate::base::Scratch;
use crate::base::pass::pass;
use crate::point::stopping::{LEAST_SOFTNESS, Measures};
use crate::point::{FLAW_MARGIN, Point, Precision, View};
use crate::state::State;

/// Iterations in the noise before giving up. Each is a fresh draw of rounding errors, and may pass the test.
const TRIES_IN_NOISE: usize = 6;
/// Iterations without a move before giving up. Between them a stronger method may take over.
const TRIES_WITHOUT_MOVING: usize = 4;
/// Iterations that improve neither the gradient nor, beyond rounding, the objective. One that creeps counts thrice.
const TRIES_WITHOUT_GAIN: usize = 40;
/// Gains that H's own error explains end a solve only once the promise is this share of that error.
const FLAWED_PROMISE: f64 = 1e-2;
/// With a promise under this share of the objective, flat steps follow curvature that was lost in the making of H.
const FAINT: f64 = 1e-12;
/// A gain counts beyond this many roundings of the objective. Rounding in g leaves slopes that yield less for ever.
const GAIN_ROUNDINGS: f64 = 100.0;
/// A gradient is noise within this many roundings of the terms that were summed for it.
const NOISE_ROUNDINGS: f64 = 8.0;

/// At the floor, the promise varies by this factor from one iteration to the next.
const JITTER: f64 = 100.0;
/// A projected gradient this far above `stop_d` will not pass by luck, and gets this many tries.
const HOPELESS: f64 = 30.0;
const HOPELESS_TRIES: usize = 2;

pub enum Outlook {
    Open,
    /// The point is as good as rounding allows.
    AtFloor,
    /// It may not be, but no step helps.
    Stuck,
    /// The only steps that help follow negative curvature, beyond the caller's rounding.
    Bent,
}

pub struct Progress {
    best_norm_pg: f64,
    best_promise: f64,
    /// Whether an earlier point was accurate, whose objective was no lower than this one's.
    was_accurate: bool,
    reviews: usize,
    in_noise: usize,
    within_flaw: usize,
    without_moving: usize,
    without_gain: usize,
}

impl Progress {
    pub fn new(point: &Point) -> Self {
        let (best_norm_pg, best_promise) = (point.measures().norm_pg, point.measures().promise);
        Self {
            best_norm_pg,
            best_promise,
            was_accurate: false,
            reviews: 0,
            in_noise: 0,
            within_flaw: 0,
            without_moving: 0,
            without_gain: 0,
        }
    }

    /// The longer a solve takes, the more thoroughly each face is searched before any variable is let go.
    pub fn steps_on_one_face(&self) -> usize {
        2 + self.reviews * self.reviews / 16
    }

    /// Looks back on an iteration.
    pub fn review(&mut self, state: &mut State, scratch: &mut Scratch) -> Outlook {
        self.reviews += 1;
        let (step, point, test) = (state.point.take_descent(), *state.point.measures(), *state.point.test());
        let (descent, Precision { epsilon, flaw, .. }) = (step.unwrap_or(0.0), state.point.precision());
        self.was_accurate |= test.is_accurate(&point);
        let is_near_floor = test.is_accurate(&Measures { promise: point.promise / JITTER, stretch: 0.0, ..point });
        let is_closer = if test.is_accurate(&point) {
            point.norm_pg < 0.5 * self.best_norm_pg
        } else {
            point.promise < 0.25 * self.best_promise
        };
        if test.passes(&point) || is_closer {
            (self.best_norm_pg, self.best_promise) = (point.norm_pg, point.promise.min(self.best_promise));
            (self.without_moving, self.without_gain) = (0, 0);
            return Outlook::Open;
        }
        let is_gain = descent > (GAIN_ROUNDINGS * epsilon * point.objective.abs()).max(f64::EPSILON * point.size);
        let is_creeping = point.softness <= LEAST_SOFTNESS && self.best_promise < FAINT * point.objective.abs();
        self.without_gain =
            if is_gain && !is_creeping { 0 } else { self.without_gain + if is_creeping { 3 } else { 1 } };
        self.without_moving = if step.is_some() { 0 } else { self.without_moving + 1 };
        // Rounding in the objective is about ε × size, and no real gain can hide a gradient that is all noise.
        let is_noise = descent <= 1e3 * epsilon * point.size && test.passes(&beyond_rounding(state, scratch));
        self.in_noise += usize::from(is_noise);
        let is_hopeless = point.norm_pg > HOPELESS * test.stop_d && descent <= test.allowance(&point);
        let is_stuck = self.without_moving >= TRIES_WITHOUT_MOVING || self.without_gain >= TRIES_WITHOUT_GAIN;
        let flawed = FLAW_MARGIN * flaw * point.size;
        self.within_flaw += usize::from(descent < flawed && point.promise < FLAWED_PROMISE * flawed);
        let is_rounding = flaw <= 1e3 * epsilon;
        // Far out along the null space, the gradients' rounding can pass for negative curvature.
        let is_far_out = point.has_run_away() && point.energy > 0.0;
        let stuck = if is_rounding || is_far_out { Outlook::Stuck } else { Outlook::Bent };
        if self.within_flaw >= TRIES_IN_NOISE * if is_rounding { 1 } else { 5 } {
            if is_rounding || test.is_accurate(&point) { Outlook::AtFloor } else { stuck }
        } else if is_noise && self.in_noise >= if is_hopeless { HOPELESS_TRIES } else { TRIES_IN_NOISE } {
            Outlook::AtFloor
        } else if !is_stuck {
            Outlook::Open
        } else if is_noise || self.was_accurate && is_near_floor {
            Outlook::AtFloor
        } else {
            stuck
        }
    }
}

pass! {
    fn above_rounding([epsilon, smallest], [x, z, g, lower, upper, scale, magnitude], []) -> [promise; norm_pg] {
        let noise = epsilon * (magnitude + g.magnitude() + scale * smallest);
        let z = noise.if_less(z.magnitude(), z, z.constant(0.0));
        *promise += -z * (-z / scale).within(lower - x, upper - x);
        *norm_pg = norm_pg.at_least((-z).within(lower - x, upper - x).magnitude());
    }
}

/// The best point's measures, without the elements of its gradient that could be rounding error.
fn beyond_rounding(State { h, point, run }: &State, scratch: &mut Scratch) -> Measures {
    let (([magnitudes], _), epsilon) = (scratch.take(), point.precision().epsilon);
    let view @ View { x, z, g, lower, upper, scale, .. } = point.view();
    h.magnitudes(run.team(), view, magnitudes);
    let read = [x, z, g, lower, upper, scale, magnitudes];
    let [promise, norm_pg] =
        above_rounding(run.team(), [NOISE_ROUNDINGS * epsilon, point.precision().smallest()], read, []);
    Measures { norm_pg, promise, stretch: 0.0, ..*point.measures() }
}
