//! Notices when rounding leaves nothing to gain. It can end a solve, but only the certificate can call that a success.

use crate::base::pass::pass;
use crate::base::random::random_weight;
use crate::base::{Flow, Scratch};
use crate::model::FaceKind;
use crate::point::{Point, View};
use crate::state::State;

/// Iterations in the noise before giving up. Each is a fresh draw of rounding errors, and may meet `stop_d`. That
/// matters less if it can be waived.
const TRIES_IN_NOISE: usize = 6;
const TRIES_IF_WAIVED: usize = 2;
/// Iterations without a move before giving up. Between them a stronger method may take over.
const TRIES_WITHOUT_MOVING: usize = 4;
/// Iterations that improve neither the gradient nor, beyond rounding, the objective.
const TRIES_WITHOUT_GAIN: usize = 40;
/// A gradient within this factor of a product's error may be no more than that.
const NEAR_NOISE: f64 = 10.0;

pub struct Stagnation {
    least_norm_pg: f64,
    least_remainder: f64,
    /// xᵀD x at the last review.
    x_dx: f64,
    reviews: usize,
    in_noise: usize,
    without_moving: usize,
    without_gain: usize,
}

impl Stagnation {
    pub fn new(point: &Point) -> Self {
        let least_norm_pg = point.measures().norm_pg;
        let least_remainder = point.certificate().remainder(point.measures());
        Self {
            least_norm_pg,
            least_remainder,
            x_dx: point.measures().x_dx,
            reviews: 0,
            in_noise: 0,
            without_moving: 0,
            without_gain: 0,
        }
    }

    /// The longer a solve takes, the more thoroughly each face is searched before any variable is freed.
    pub fn steps_on_one_face(&self) -> usize {
        2 + self.reviews * self.reviews / 16
    }

    /// Looks back on an iteration. True if more would be of no use.
    pub async fn has_ended(&mut self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<bool> {
        self.reviews += 1;
        let step = state.point.take_descent();
        let point = *state.point.measures();
        let certificate = *state.point.certificate();
        let is_proved = certificate.is_proved(&point);
        let remainder = certificate.remainder(&point);
        let has_grown = point.x_dx > NEAR_NOISE * std::mem::replace(&mut self.x_dx, point.x_dx);
        let is_closer =
            if is_proved { point.norm_pg < 0.5 * self.least_norm_pg } else { remainder < 0.5 * self.least_remainder };
        if is_closer {
            self.least_norm_pg = point.norm_pg;
            self.least_remainder = remainder;
            self.without_moving = 0;
            self.without_gain = 0;
            return Ok(false);
        }
        let descent = step.unwrap_or(0.0);
        let rounding = certificate.rho() * ((point.x_dx * point.error_scale_sq).sqrt() + point.objective.abs());
        self.without_gain = if descent > rounding { 0 } else { self.without_gain + 1 };
        self.without_moving = if step.is_some() { 0 } else { self.without_moving + 1 };
        let is_idle = descent <= (NEAR_NOISE * rounding).max(certificate.epsilon() * point.objective.abs());
        if self.without_gain % 2 == 1 {
            // Long steps that bounds bend leave a rough gradient, which hides one that would pass.
            state.point.set_least_ridge(false);
        }
        if is_idle && !certificate.is_fit() {
            let error = error_of_products(state, scratch).await?;
            let relative_gradient = (point.predicted_decrease / point.x_dx).sqrt();
            // A step that goes far and gains nothing has followed that error along H's null space.
            if relative_gradient <= NEAR_NOISE * error || has_grown {
                state.point.admit_error(&state.run.context, error);
            }
            // That error misses the terms that are too small to change a sum. An exact Newton step leaves no more than those.
            let was_exact = is_proved && state.model.face_kind() == FaceKind::Factor && state.model.ridge() == 0.0;
            self.in_noise += usize::from(
                was_exact || relative_gradient <= 2.0 * error || state.point.certificate().is_in_noise(&point),
            );
        }
        let is_waived = state.point.certificate().passes_at_floor(state.point.measures());
        let is_at_floor = self.in_noise >= if is_waived { TRIES_IF_WAIVED } else { TRIES_IN_NOISE };
        Ok(state.point.is_solved()
            || is_at_floor
            || self.without_moving >= TRIES_WITHOUT_MOVING
            || self.without_gain >= TRIES_WITHOUT_GAIN)
    }
}

pass! {
    /// The predicted decrease of the error, with that of g's rounding, in the rows whose variables z can move.
    fn decrease_from_error([epsilon], [x, z, g, lower, upper, scale, product], []) -> [predicted_decrease;] {
        let error = (product + g - z).magnitude() + epsilon * product.magnitude();
        *predicted_decrease += error * (error / scale).at_most(z.if_positive(x - lower, upper - x));
    }
}

/// How far the gradient moves when x's last digit does, as a fraction of x.
async fn error_of_products(State { model, point, run }: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<f64> {
    let ([perturbed, product], _) = scratch.take();
    let epsilon = point.certificate().epsilon();
    let View { x, z, g, lower, upper, scale, .. } = point.view();
    for (i, perturbed) in perturbed.iter_mut().enumerate() {
        *perturbed = x[i] + x[i] * epsilon * random_weight(i, 97);
    }
    model.multiply(&run.context, perturbed, product).await?;
    let [predicted_decrease] =
        decrease_from_error(run.team(), [0.5 * epsilon], [x, z, g, lower, upper, scale, product], []);
    Ok((predicted_decrease / point.measures().x_dx).sqrt())
}
