//! Decides whether a direction proves the problem unbounded, or H indefinite.

use super::face;
use super::outer::Model;
use super::state::State;
use crate::base::pass::{add_multiple, dot, pass};
use crate::base::{Flow, Stop};
use crate::linear::cg::Goal;

/// Elements whose square is under this share of the largest are taken for error in a ray that fails without them.
const STRAY: f64 = 1e-9;
/// A ray must show that no solution lies within this many times the distance that the gradient and the diagonal suggest.
const EMPTY_RADIUS: f64 = 1e4;
/// In a fit, which is bounded, curvature that is lost to rounding leaves g a slope of up to √ε of its size.
const FAINT_SLOPE: f64 = 3e-8;
/// The share of a doubtful ray's image under H that purifying it leaves.
const PURITY: f64 = 1e-5;
/// Curvature above −(this × ε × H's largest diagonal entry) may come from rounding of H, whatever the scaling.
const ROUNDINGS_OF_H: f64 = 500.0;

pass! {
    fn endless_part([], [x, lower, upper], [direction]) -> [; largest] {
        let (zero, infinity) = (x.constant(0.0), x.constant(f64::INFINITY));
        *direction = x.if_positive(upper, -lower).if_less(infinity, zero, x);
        *largest = largest.at_least(direction.magnitude());
    }

    fn drop_small([least], [scale], [d]) -> [; largest] {
        *largest = largest.at_least(scale * *d * *d);
        *d = (scale * *d * *d).if_less(least, least.constant(0.0), *d);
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

/// Judges the ray on which the best point seems to lie. Tells whether the objective may yet fall along it for ever.
pub async fn judge_position(model: &mut impl Model, state: &mut State<'_>) -> Flow<bool> {
    let [largest] = endless_part(&state.context.team, [], [state.point.x, state.lower, state.upper], [state.direction]);
    if largest > 0.0 && is_suspect(model, state).await? {
        purify(model, state).await?;
        return is_suspect(model, state).await;
    }
    Ok(false)
}

/// Takes out of `state.direction` what H does not annihilate, by a step on the face of its large elements.
async fn purify(model: &mut impl Model, state: &mut State<'_>) -> Flow {
    drop_strays(state);
    model.multiply(&state.context, state.direction, state.spare[1]).await?;
    state.trial.z.copy_from_slice(state.direction);
    face::choose_support(state);
    let goal = Goal { relative: PURITY, absolute: 0.0, noise: 0.0, size: 0.0, ..face::goal(state) };
    model.solve_face(state, goal, false).await?;
    let team = &state.context.team;
    add_multiple(team, [1.0], [state.direction], [state.trial.z]);
    endless_part(team, [], [state.trial.z, state.lower, state.upper], [state.direction]);
    Ok(())
}

fn drop_strays(state: &mut State) {
    let [largest] = drop_small(&state.context.team, [0.0], [state.scale], [state.direction]);
    drop_small(&state.context.team, [STRAY * largest], [state.scale], [state.direction]);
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
    is_suspect(model, state).await.map(drop)
}

/// Judges like `judge_direction`, and tells whether a purer direction might yet prove the problem unbounded.
async fn is_suspect(model: &mut impl Model, state: &mut State<'_>) -> Flow<bool> {
    for _ in 0..2 {
        let [curvature, size, slope, bend, image, pull] = look_along_direction(model, state).await?;
        if is_negative(state, state.direction, curvature, size, true) {
            return Err(Stop::Indefinite);
        }
        let rounding = state.flat * size.sqrt();
        // The slope must be the same from here as from the origin, as it is along a null direction.
        let is_straight = bend.abs() - rounding * state.point.size.sqrt() < -0.5 * slope;
        let is_steep =
            -slope > (EMPTY_RADIUS * image.sqrt().max(rounding)).max(FAINT_SLOPE * size.sqrt()) * pull.sqrt();
        if !(curvature <= state.flat * size && is_straight && is_steep) {
            return Ok(slope < 0.0 && is_straight);
        } else if curvature * model.scale_excess(state).await? <= state.flat * size {
            return Err(Stop::Unbounded);
        }
        // Beside a variable with a zero row, any trace of the others looks like curvature.
        drop_strays(state);
    }
    Ok(false)
}
