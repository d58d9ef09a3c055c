//! Notices when rounding leaves nothing to gain.

use super::outer::Model;
use super::state::State;
use crate::base::pass::Lanes;
use crate::base::{Flow, Stop};

/// Iterations in the noise before giving up. Each is a fresh draw of rounding errors, and may pass the test.
const TRIES_IN_NOISE: usize = 6;
/// Iterations without a move before giving up. Between them a stronger method may take over.
const TRIES_WITHOUT_MOVING: usize = 4;
/// Iterations that improve neither the gradient nor, beyond rounding, the objective.
const TRIES_WITHOUT_GAIN: usize = 60;
/// A gain counts beyond this many roundings of the objective. Rounding in g leaves slopes that yield less for ever.
const GAIN_ROUNDINGS: f64 = 100.0;
/// A gradient is noise within this many roundings of the terms that were summed for it.
const NOISE_ROUNDINGS: f64 = 8.0;

pub struct Progress {
    best_norm_pg: f64,
    reviews: usize,
    in_noise: usize,
    without_moving: usize,
    without_gain: usize,
}

impl Progress {
    pub fn new(state: &State) -> Self {
        Self { best_norm_pg: state.point.norm_pg, reviews: 0, in_noise: 0, without_moving: 0, without_gain: 0 }
    }

    /// The longer a solve takes, the more thoroughly each face is searched before any variable is let go.
    pub fn steps_on_one_face(&self) -> usize {
        2 + self.reviews * self.reviews / 16
    }

    /// Looks back on an iteration.
    pub fn review(&mut self, model: &impl Model, state: &mut State) -> Flow {
        self.reviews += 1;
        let descent = std::mem::take(&mut state.descent);
        if state.is_solved() || state.point.norm_pg < 0.5 * self.best_norm_pg {
            self.best_norm_pg = state.point.norm_pg;
            (self.without_moving, self.without_gain) = (0, 0);
            return Ok(());
        }
        let is_gain = descent > GAIN_ROUNDINGS * state.epsilon * state.point.objective.abs();
        self.without_gain = if is_gain { 0 } else { self.without_gain + 1 };
        self.without_moving = if std::mem::take(&mut state.has_moved) { 0 } else { self.without_moving + 1 };
        // Rounding in the objective is about ε × size, and no real gain can hide a gradient that is all noise.
        if descent <= 1e3 * state.epsilon * state.point.size && is_all_noise(model, state) {
            self.in_noise += 1;
        }
        let is_over = self.in_noise >= TRIES_IN_NOISE
            || self.without_moving >= TRIES_WITHOUT_MOVING
            || self.without_gain >= TRIES_WITHOUT_GAIN;
        if is_over { Err(Stop::Stalled) } else { Ok(()) }
    }
}

/// Whether every element of the projected gradient passes the stopping test or could be rounding error.
fn is_all_noise(model: &impl Model, state: &mut State) -> bool {
    let magnitudes = std::mem::take(&mut state.spare[0]);
    model.magnitudes(state, magnitudes);
    let is_noise = magnitudes.iter().enumerate().all(|(i, magnitude)| {
        let x = state.point.x[i];
        let projected = (-state.point.z[i]).within(state.lower[i] - x, state.upper[i] - x);
        projected.abs() <= state.options.stop_d.max(NOISE_ROUNDINGS * state.epsilon * (magnitude + state.g[i].abs()))
    });
    state.spare[0] = magnitudes;
    is_noise
}
