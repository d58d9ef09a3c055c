//! Decides whether a direction proves the problem unbounded, or H indefinite.

use crate::base::pass::{add_multiple, dot, pass, set_multiple};
use crate::base::{Flow, Scratch, Stop, Team};
use crate::linear::cg::Goal;
use crate::operator::Operator;
use crate::operator::caller::scramble;
use crate::point::{Precision, View};
use crate::state::State;
use crate::state::newton::{self, Effort};

/// The scratch vectors that judging a direction takes.
pub const VECTORS: usize = 2;
/// Random vectors whose curvature estimates an unknown diagonal along a ray.
const PROBES: u64 = 4;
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
pub async fn judge_position(state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<bool> {
    let (([direction], mut scratch), View { x, lower, upper, .. }) = (scratch.take(), state.point.view());
    let [largest] = endless_part(state.run.team(), [], [x, lower, upper], [direction]);
    if largest > 0.0 && judge_direction(state, direction, &mut scratch).await? {
        purify(state, direction, &mut scratch).await?;
        return judge_direction(state, direction, &mut scratch).await;
    }
    Ok(false)
}

/// Takes out of `direction` what H does not annihilate, by a step on the face of its large elements.
async fn purify(state: &mut State<'_>, direction: &mut [f64], scratch: &mut Scratch<'_>) -> Flow {
    let ([force, pure], mut scratch) = scratch.take();
    drop_strays(state.run.team(), state.point.view().scale, direction);
    state.h.multiply(&state.run.context, direction, pure).await?;
    set_multiple(state.run.team(), [-1.0], [pure], [force]);
    state.point.set_face(|_, is_free| {
        is_free.iter_mut().zip(&*direction).for_each(|(is_free, &d)| *is_free = f64::from(d != 0.0))
    });
    let (outcome, usual) = (state.prepare(None), newton::effort(state));
    state.forgive(outcome)?;
    let goal = Goal { relative: PURITY, absolute: 0.0, noise: 0.0, size: 0.0, ..usual.goal };
    newton::iterate(state, Effort { goal, ..usual }, force, pure, &mut scratch).await?;
    let View { lower, upper, .. } = state.point.view();
    add_multiple(state.run.team(), [1.0], [direction], [pure]);
    endless_part(state.run.team(), [], [pure, lower, upper], [direction]);
    Ok(())
}

fn drop_strays(team: &Team, scale: &[f64], direction: &mut [f64]) {
    let [largest] = drop_small(team, [0.0], [scale], [direction]);
    drop_small(team, [STRAY * largest], [scale], [direction]);
}

/// Stops the solve if `curvature` along `d` is too negative for rounding to explain. Data with few digits gets more
/// slack where a bound ends the ray, since the solve can then go on.
pub fn refuse_negative(state: &mut State, d: &[f64], curvature: f64, size: f64, is_endless: bool) -> Flow {
    let Precision { epsilon, largest_scale, .. } = state.point.precision();
    let slack = if is_endless { (1e3 * epsilon).max(1e-9) } else { (1e4 * epsilon).max(1e-4) };
    if curvature < -slack * size
        && curvature < -ROUNDINGS_OF_H * epsilon * largest_scale * dot(state.run.team(), [], [d, d], [])[0]
    {
        state.point.set_ray(d);
        return Err(Stop::Indefinite);
    }
    Ok(())
}

/// Stops the solve if the objective falls for ever along `direction`, which must meet no bound. Otherwise tells whether
/// a purer direction might yet show that.
///
/// A solution x* has −gᵀd ≤ x*ᵀH d for every such d. So a flat d with a slope leaves no room for one within
/// −gᵀd / ‖H d‖ of the origin.
pub async fn judge_direction(state: &mut State<'_>, direction: &mut [f64], scratch: &mut Scratch<'_>) -> Flow<bool> {
    let flat = state.point.precision().flat;
    for _ in 0..2 {
        let [curvature, size, slope, bend, image, pull] = look_along(state, direction, scratch).await?;
        refuse_negative(state, direction, curvature, size, true)?;
        let rounding = flat * size.sqrt();
        // The slope must be the same from here as from the origin, as it is along a null direction.
        let is_straight = bend.abs() - rounding * state.point.measures().size.sqrt() < -0.5 * slope;
        let least_slope = (EMPTY_RADIUS * image.sqrt().max(rounding)).max(FAINT_SLOPE * size.sqrt()) * pull.sqrt();
        if !(curvature <= flat * size && is_straight && -slope > least_slope) {
            return Ok(slope < 0.0 && is_straight);
        } else if curvature * scale_excess(state, direction, scratch).await? <= flat * size {
            state.point.set_ray(direction);
            return Err(Stop::Unbounded);
        }
        // Beside a variable with a zero row, any trace of the others looks like curvature.
        drop_strays(state.run.team(), state.point.view().scale, direction);
    }
    Ok(false)
}

/// Repeats a verdict on the point's ray, if this H bears it out.
pub async fn confirm(state: &mut State<'_>, verdict: Stop, scratch: &mut Scratch<'_>) -> Flow {
    let ([direction], mut scratch) = scratch.take();
    direction.copy_from_slice(state.point.ray());
    if verdict == Stop::Unbounded {
        return judge_direction(state, direction, &mut scratch).await.map(drop);
    }
    let [curvature, size, ..] = look_along(state, direction, &mut scratch).await?;
    refuse_negative(state, direction, curvature, size, true)
}

async fn look_along(
    State { h, point, run }: &mut State<'_>,
    direction: &[f64],
    scratch: &mut Scratch<'_>,
) -> Flow<[f64; 6]> {
    let (([product], _), View { x, g, scale, .. }) = (scratch.take(), point.view());
    h.multiply(&run.context, direction, product).await?;
    Ok(examine(run.team(), [], [direction, product, g, x, scale], []))
}

/// The factor by which an estimated scale overstates H's diagonal along `direction`. With random signs, the mean of
/// vᵀH v is Σ h_ii v_i².
async fn scale_excess(state: &mut State<'_>, direction: &[f64], scratch: &mut Scratch<'_>) -> Flow<f64> {
    if !matches!(state.h, Operator::Remote(_)) {
        return Ok(1.0);
    }
    let (([v], mut scratch), mut excess) = (scratch.take(), f64::INFINITY);
    for seed in 1..=PROBES {
        v.iter_mut().zip(direction).enumerate().for_each(|(i, (v, d))| *v = d * scramble(i, seed));
        let [curvature, size, ..] = look_along(state, v, &mut scratch).await?;
        excess = excess.min(size / curvature.abs());
    }
    Ok(excess.clamp(1.0, 1e100))
}
