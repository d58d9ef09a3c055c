//! The search within artificial bounds, for box problems that are unbounded, or whose answers lie too far out to be accurate.

use super::{BoxSolver, Search, Trial};
use crate::base::pass::pass;
use crate::run::Run;
use crate::types::error::Status;
use crate::types::problem::Problem;

/// Artificial bounds widen by this factor. Their distance starts at the first multiple of what the data suggests, since far
/// trials lose digits, and ends at the last. From the second on, rounding may hide the ray that they cut.
const WIDENING: f64 = 30.0;
const NEAREST: f64 = 1e-5;
const UNCLEAR: f64 = 1e8;
const FARTHEST: f64 = 1e13;
/// They hold nothing back if doubling their distance, or going beyond what the data suggests, would gain at most this fraction
/// of the objective.
const NO_GAIN: f64 = 1e-10;

pass! {
    /// The largest Dᵢ xᵢ², and the same for a step that the gradient pushes toward no bound.
    fn measure_reach([], [x, g, lower, upper, diagonal], []) -> [; reach_sq] {
        let is_open = g.if_positive(-lower, upper).if_less(g.constant(f64::INFINITY), g.constant(0.0), g.constant(1.0));
        *reach_sq = reach_sq.at_least((diagonal * x * x).at_least(is_open * g * g / diagonal));
    }

    fn gain_beyond([], [x, z, centre, lower, upper, own_lower, own_upper], []) -> [gain;] {
        let zero = x.constant(0.0);
        let is_held = z.if_positive(own_lower.if_less(x, zero, own_lower - lower), x.if_less(own_upper, zero, upper - own_upper));
        *gain += is_held.if_positive((z * (x - centre)).magnitude(), zero);
    }
}

impl<S: BoxSolver> Search<'_, S> {
    /// Like `find_root`, within ever wider bounds about the feasible point that is nearest to the first trial's x, the
    /// `centre`. They stand for the absent bounds, or if that x is a root in doubt, for all that are further.
    pub(super) async fn find_root_in_artificial_box(
        &mut self,
        run: &mut Run,
        trials: &mut [Trial<'_>; 3],
        centre: &mut [f64],
    ) -> Result<Status, S::Error> {
        let Problem { lower, upper, .. } = *self.problem;
        self.lower.copy_from_slice(lower);
        self.upper.copy_from_slice(upper);
        self.separable().multiplier(run.team(), trials[0].x, None, 0.0, centre);
        trials[0].x.copy_from_slice(centre);
        let is_root = self.doubt.is_some();
        let doubt = self.doubt.map_or(0.0, |doubt| doubt.radius);
        let [reach_sq] = measure_reach(run.team(), [], [centre, self.g, lower, upper, self.diagonal], []);
        let reach = Some(reach_sq.sqrt().max(doubt)).filter(|&reach| reach > 0.0).unwrap_or(1.0);
        let mut radius = self.length(run.team(), centre).max(if doubt > 0.0 { doubt } else { NEAREST * reach });
        // A caller who multiplies must be able to hold an x that is on a bound.
        let is_narrow = self.epsilon > f64::EPSILON;
        let rounded = |bound: f64| if is_narrow { f64::from(bound as f32) } else { bound };
        while radius < FARTHEST * reach {
            radius *= WIDENING;
            for i in 0..centre.len() {
                let distance = radius / self.diagonal[i].sqrt();
                self.lower[i] = if lower[i].is_finite() && !is_root {
                    lower[i]
                } else {
                    lower[i].max(rounded(centre[i] - distance))
                };
                self.upper[i] = if upper[i].is_finite() && !is_root {
                    upper[i]
                } else {
                    upper[i].min(rounded(centre[i] + distance))
                };
            }
            let status = self.find_root(run, trials).await?;
            self.dual_bound = f64::NEG_INFINITY;
            let last = &trials[0];
            let [gain] =
                gain_beyond(run.team(), [], [last.x, last.z, centre, lower, upper, self.lower, self.upper], []);
            let gain = gain * if is_root { 1.0 } else { (WIDENING * reach / radius).max(1.0) };
            match status {
                Status::Solved if gain > NO_GAIN * (last.lagrangian - self.problem.f).abs() => {}
                Status::Stalled | Status::IllConditioned if radius > UNCLEAR * reach => break,
                _ => return Ok(status),
            }
        }
        Ok(Status::Unbounded)
    }
}
