//! Searches along the projected path x(t) = clamp(x + t d). Nothing here allocates.

mod breakpoints;

use super::outer::{Model, evaluate_trial};
use super::ray;
use super::state::{Gain, State};
use crate::base::pass::pass;
use crate::base::{Flow, Stop};
use crate::linear::STAND_IN_CURVATURE;
use breakpoints::Breakpoints;

/// Armijo's constant: the share of the gradient's promise that a step must keep.
const SUFFICIENT: f64 = 0.1;
/// The running sums lose this share of their digits' worth before they are computed afresh.
const CANCELLATION: f64 = 1e-6;
/// A step of this share of x's size cannot add up to a drift.
const HAIR: f64 = 1e-6;
/// Curvature under this share of the diagonal may be a ridge's, or what is left of a cancellation.
const NEARLY_FLAT: f64 = 1e-9;

#[derive(Clone, Copy)]
pub struct Search {
    pub is_exact: bool,
    /// Whether the model may improve the point before it is evaluated.
    pub is_polished: bool,
}

/// The objective along one segment of the path.
#[derive(Clone, Copy)]
struct Segment {
    slope: f64,
    curvature: f64,
    /// The curvature that the diagonal alone would give.
    size: f64,
}

impl Segment {
    /// Whether this is flat, with a slope that rounding cannot explain, and so falls until `t`.
    fn falls_all_the_way(self, t: f64, state: &State) -> bool {
        let is_real = self.slope * self.slope > 1e4 * state.test.noise_share() * state.point.size * self.size;
        self.curvature <= state.flat * self.size && is_real && t * self.curvature < -self.slope
    }

    /// The distance to the minimum.
    fn run(self, flat: f64) -> f64 {
        -self.slope
            / if self.curvature > flat * self.size { self.curvature } else { flat.max(STAND_IN_CURVATURE) * self.size }
    }
}

pass! {
    /// `reach` is the t at which each variable meets its bound, and is infinite for one that does not move.
    fn set_out([], [x, z, lower, upper, scale], [d, reach]) -> [slope, size; stopped, inverse_first, last] {
        let (zero, infinity) = (x.constant(0.0), x.constant(f64::INFINITY));
        let gap = d.if_positive(upper, lower) - x;
        *stopped = stopped.at_least(gap.magnitude().if_positive(zero, d.magnitude()));
        *d = gap.magnitude().if_positive(*d, zero);
        *reach = d.magnitude().if_positive(gap / *d, infinity);
        *slope += z * *d;
        *size += scale * *d * *d;
        *inverse_first = inverse_first.at_least(x.constant(1.0) / *reach);
        *last = last.at_least(reach.if_less(infinity, *reach, zero));
    }

    fn count_within([t], [reach], []) -> [count;] {
        *count += reach.if_less(t, t.constant(1.0), t.constant(0.0));
    }

    /// The slope at x + taken + t × moving.
    fn survey([t], [moving, product, taken, z, scale], []) -> [slope, curvature, size;] {
        *slope += z * moving + (taken + t * moving) * product;
        *curvature += moving * product;
        *size += scale * moving * moving;
    }

    fn go([t], [x, d, reach, lower, upper], [trial]) -> [;] {
        *trial = t.if_less(reach, (x + t * d).within(lower, upper), d.if_positive(upper, lower));
    }

    fn go_all_the_way([], [x, z, d, lower, upper, scale], [trial]) -> [slope, size;] {
        *trial = (x + d).within(lower, upper);
        *slope += z * d;
        *size += scale * d * d;
    }
}

fn is_sufficient(gain: Gain) -> bool {
    gain.actual <= SUFFICIENT * gain.linear.min(0.0) + gain.doubt
}

/// Whether a Newton step with this slope and size is mostly null space. Its length then means nothing, and its
/// projection can land so far out that rounding swamps the tolerance.
pub fn is_mostly_null(slope: f64, size: f64) -> bool {
    -slope < NEARLY_FLAT * size
}

pub fn is_step_mostly_null(state: &mut State) -> bool {
    let read = [&*state.point.x, state.point.z, state.direction, state.lower, state.upper, state.scale];
    let [slope, size] = go_all_the_way(&state.context.team, [], read, [state.trial.x]);
    is_mostly_null(slope, size)
}

/// Takes the whole step, or else searches along it. Tells whether a bound cut it short.
pub async fn follow_newton_step(model: &mut impl Model, state: &mut State<'_>) -> Flow<bool> {
    let search = Search { is_exact: true, is_polished: false };
    Ok(!take_full_step(model, state).await? && along_projected_path(model, state, search).await?)
}

/// Moves to clamp(x + d), for a Newton step d, if that gains enough.
async fn take_full_step(model: &mut impl Model, state: &mut State<'_>) -> Flow<bool> {
    let read = [&*state.point.x, state.point.z, state.direction, state.lower, state.upper, state.scale];
    let [slope, size] = go_all_the_way(&state.context.team, [], read, [state.trial.x]);
    if is_mostly_null(slope, size) {
        return Ok(false);
    }
    let gain = evaluate_trial(model, state).await?;
    Ok((is_sufficient(gain) || state.test.passes(&state.trial)) && state.adopt_if_better(gain))
}

/// Moves along the projected path of `state.direction`. Tells whether a bound stopped a variable.
pub async fn along_projected_path(model: &mut impl Model, state: &mut State<'_>, search: Search) -> Flow<bool> {
    let State { context, point, direction, spare: [product, reach, ..], .. } = state;
    let read = [&*point.x, point.z, state.lower, state.upper, state.scale];
    let [slope, size, stopped, inverse_first, last] = set_out(&context.team, [], read, [direction, reach]);
    if !(slope < 0.0 && size.is_normal()) {
        return Ok(stopped > 0.0);
    }
    model.multiply_direction(context, direction, product).await?;
    let [curvature] = crate::base::pass::dot(&context.team, [], [direction, product], []);
    let segment = Segment { slope, curvature, size };
    // A hair beyond the first breakpoint, so that the rounding of its reciprocal cannot leave a variable short of it.
    let (first, mut t) = ((1.0 + 4.0 * f64::EPSILON) / inverse_first, segment.run(state.flat));
    if ray::is_negative(state, state.direction, curvature, size, false) {
        return Err(Stop::Indefinite);
    }
    if first == f64::INFINITY && curvature <= state.flat * size {
        ray::judge_direction(model, state).await?;
    }
    if t < first && first.is_finite() && segment.falls_all_the_way(first, state) {
        place_trial(state, first);
        let gain = evaluate_trial(model, state).await?;
        if state.adopt_if_better(Gain { doubt: gain.doubt.min(-0.5 * gain.linear), ..gain }) {
            return Ok(true);
        }
    }
    if t <= first {
        return try_step(model, state, t, search.is_polished).await.map(|_| stopped > 0.0);
    }
    let budget = model.breakpoint_budget();
    if search.is_exact
        && (budget >= state.n() || count_within(&state.context.team, [t], [state.spare[1]], [])[0] < budget as f64)
    {
        let exact = walk(model, state, segment).await?;
        if try_step(model, state, exact, search.is_polished).await? {
            return Ok(true);
        }
    }
    if curvature < NEARLY_FLAT * size {
        t = t.min(last);
    }
    backtrack(model, state, t, first).await
}

fn place_trial(state: &mut State, t: f64) {
    let read = [&*state.point.x, state.direction, state.spare[1], state.lower, state.upper];
    go(&state.context.team, [t], read, [state.trial.x]);
}

/// Moves to x(t) if that is better.
async fn try_step(model: &mut impl Model, state: &mut State<'_>, t: f64, mut is_polished: bool) -> Flow<bool> {
    loop {
        place_trial(state, t);
        is_polished = is_polished && model.polish(state);
        let gain = evaluate_trial(model, state).await?;
        let is_adopted = state.adopt_if_better(gain);
        if is_adopted || !std::mem::take(&mut is_polished) {
            return Ok(is_adopted);
        }
    }
}

/// Shortens t until x(t) gains enough, passing any number of breakpoints for one product. The objective falls all the
/// way to the `first` breakpoint, so the search ends there at the latest.
async fn backtrack(model: &mut impl Model, state: &mut State<'_>, mut t: f64, first: f64) -> Flow<bool> {
    let mut cut = 0.5;
    while t > first {
        place_trial(state, t);
        let gain = evaluate_trial(model, state).await?;
        if is_sufficient(gain) && state.adopt_if_better(gain) {
            return Ok(true);
        }
        state.context.spend(0)?;
        (t, cut) = (t.min(f64::MAX) * cut, 0.6 * cut);
    }
    place_trial(state, first);
    let gain = evaluate_trial(model, state).await?;
    // A variable within rounding of its bound reaches it with no visible gain, and must not block the next step too.
    let is_harmless = gain.actual <= gain.doubt && gain.doubt <= HAIR * state.rounding * state.point.size;
    let is_adopted = state.adopt_if_better(gain);
    if !is_adopted && is_harmless {
        state.exchange_points();
    }
    Ok(is_adopted || is_harmless)
}

/// The t of the first local minimum on the path. Each breakpoint costs one row of H.
async fn walk(model: &mut impl Model, state: &mut State<'_>, mut segment: Segment) -> Flow<f64> {
    let [_, _, moving, taken] = &mut state.spare;
    moving.copy_from_slice(state.direction);
    taken.fill(0.0);
    let mut breakpoints = Breakpoints::default();
    let (mut t, mut fresh_size, mut is_fresh) = (0.0, segment.size, true);
    for _ in 0..model.breakpoint_budget() {
        if !(segment.slope < 0.0 && segment.size > 0.0) {
            break;
        }
        let State { context, spare: [product, reach, moving, taken], .. } = state;
        let run = Segment { size: fresh_size, ..segment }.run(state.flat);
        if let Some(i) = breakpoints.pop_within(t + run, reach, state.spare_indices) {
            let [bend, shift, diagonal] = model.row_products(context, i, moving, taken).await?;
            let speed = std::mem::take(&mut moving[i]);
            segment.slope += (reach[i] - t) * segment.curvature - speed * (state.point.z[i] + reach[i] * bend + shift);
            segment.curvature += speed * (speed * diagonal - 2.0 * bend);
            segment.size -= state.scale[i] * speed * speed;
            (t, taken[i], is_fresh) = (reach[i], reach[i] * speed, false);
            context.spend(60)?;
            if segment.size > CANCELLATION * fresh_size {
                continue;
            }
        } else if segment.curvature > NEARLY_FLAT * fresh_size {
            return Ok(t + run);
        } else if is_fresh {
            judge_flat_end(model, state, segment).await?;
            return Ok(t + run);
        }
        model.multiply_direction(context, moving, product).await?;
        let [slope, curvature, size] =
            survey(&context.team, [t], [moving, product, taken, state.point.z, state.scale], []);
        (segment, fresh_size, is_fresh) = (Segment { slope, curvature, size }, size, true);
    }
    Ok(t)
}

/// Judges the variables that are still moving where the walk ends on a flat segment.
async fn judge_flat_end(model: &mut impl Model, state: &mut State<'_>, segment: Segment) -> Flow {
    if ray::is_negative(state, state.spare[2], segment.curvature, segment.size, false) {
        state.direction.copy_from_slice(state.spare[2]);
        return Err(Stop::Indefinite);
    }
    let [_, reach, moving, _] = &mut state.spare;
    moving.iter_mut().zip(&**reach).filter(|(_, reach)| reach.is_finite()).for_each(|(speed, _)| *speed = 0.0);
    std::mem::swap(&mut state.direction, moving);
    ray::judge_direction(model, state).await?;
    std::mem::swap(&mut state.direction, &mut state.spare[2]);
    Ok(())
}
