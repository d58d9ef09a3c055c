//! Decides whether a direction proves the problem unbounded, or H indefinite.

use super::outer::Model;
use super::state::{Point, State};
use crate::base::pass::{dot, pass};
use crate::base::{Flow, Stop};

/// x has run away along a flat direction when xᵀH x is under this share of what the diagonal would make it.
const RUNAWAY_ENERGY: f64 = 1e-12;
/// A ray must show that no solution lies within this many times the distance that g and the diagonal suggest.
const EMPTY_RADIUS: f64 = 1e4;
/// Curvature above −(this × ε × H's largest diagonal entry) may come from rounding of H, whatever the scaling.
const ROUNDINGS_OF_H: f64 = 500.0;

pass! {
    fn endless_part([], [x, lower, upper], [direction]) -> [; largest] {
        let (zero, infinity) = (x.constant(0.0), x.constant(f64::INFINITY));
        *direction = x.if_positive(upper, -lower).if_less(infinity, zero, x);
        *largest = largest.at_least(direction.magnitude());
    }

    fn examine([], [d, hd, g, x, scale], []) -> [curvature, size, slope, bend, image, pull;] {
        *curvature += d * hd;
        *size += scale * d * d;
        *slope += g * d;
        *bend += x * hd;
        *image += hd * hd / scale;
        *pull += d.magnitude().if_positive(g * g / scale, d.constant(0.0));
    }
}

pub fn has_run_away(point: &Point) -> bool {
    point.energy < RUNAWAY_ENERGY * point.size
}

/// Judges the ray on which the best point seems to lie.
pub async fn judge_position(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    let [largest] = endless_part(&state.context.team, [], [state.point.x, state.lower, state.upper], [state.direction]);
    if largest > 0.0 { judge_direction(model, state).await } else { Ok(()) }
}

/// Whether `curvature` along `d` is too negative for rounding to explain. Data with few digits gets more slack where
/// a bound ends the ray, since the solve can then go on.
pub fn is_negative(state: &State, d: &[f64], curvature: f64, size: f64, is_endless: bool) -> bool {
    let slack = if is_endless { (1e3 * state.epsilon).max(1e-9) } else { (1e4 * state.epsilon).max(1e-4) };
    curvature < -slack * size && {
        let [length] = dot(&state.context.team, [], [d, d], []);
        curvature < -ROUNDINGS_OF_H * state.epsilon * state.largest_scale * length
    }
}

/// Stops the solve if the curvature along `state.direction` is negative beyond rounding.
pub async fn judge_curvature(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    let [curvature, size, ..] = look_along_direction(model, state).await?;
    if is_negative(state, state.direction, curvature, size, true) { Err(Stop::Indefinite) } else { Ok(()) }
}

async fn look_along_direction(model: &mut impl Model, state: &mut State<'_>) -> Flow<[f64; 6]> {
    model.multiply(&state.context, state.direction, state.spare[0]).await?;
    Ok(examine(&state.context.team, [], [state.direction, state.spare[0], state.g, state.point.x, state.scale], []))
}

/// Stops the solve if the objective falls for ever along `state.direction`, which must meet no bound.
///
/// A solution x* has −gᵀd ≤ x*ᵀH d for every such d. So a flat d with a slope leaves no room for one within
/// −gᵀd / ‖H d‖ of the origin.
pub async fn judge_direction(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    let [curvature, size, slope, bend, image, pull] = look_along_direction(model, state).await?;
    if is_negative(state, state.direction, curvature, size, true) {
        return Err(Stop::Indefinite);
    }
    let flat = state.flat;
    let is_proof = |excess: f64, point_size: f64| {
        let (size, rounding) = (size / excess, flat * (size / excess).sqrt());
        // The slope must be the same from here as from the origin, as it is along a null direction.
        let is_straight = bend.abs() - rounding * (point_size / excess).sqrt() < -0.5 * slope;
        let is_steep = -slope > EMPTY_RADIUS * pull.sqrt() * (image.sqrt() * excess).max(rounding * excess.sqrt());
        curvature <= flat * size && is_straight && is_steep
    };
    let point_size = state.point.size;
    if is_proof(1.0, point_size) && is_proof(model.scale_excess(state).await?, point_size) {
        return Err(Stop::Unbounded);
    }
    Ok(())
}
