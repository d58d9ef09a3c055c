//! Searches along the projected path x(t) = clamp(x + t d). Nothing here allocates.

use super::breakpoints::Breakpoints;
use super::ray;
use crate::base::pass::pass;
use crate::base::scratch::as_indices;
use crate::base::{Flow, Scratch};
use crate::linear::STAND_IN_CURVATURE;
use crate::methods::relaxation::{Data, sweep_twice};
use crate::operator::Operator;
use crate::options::Method;
use crate::point::{Gain, Point, View};
use crate::state::State;
use crate::state::newton::{NEARLY_FLAT, is_mostly_null};

/// The scratch vectors of a search.
pub const VECTORS: usize = 5 + ray::VECTORS;
/// Armijo's constant: the share of the gradient's promise that a step must keep.
const SUFFICIENT: f64 = 0.1;
/// The running sums lose this share of their digits' worth before they are computed afresh.
const CANCELLATION: f64 = 1e-6;
/// A step of this share of x's size cannot add up to a drift.
const HAIR: f64 = 1e-6;

#[derive(Clone, Copy)]
pub struct Search {
    pub is_exact: bool,
    /// Whether relaxation may improve the point before it is evaluated.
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
    fn falls_all_the_way(self, t: f64, point: &Point) -> bool {
        let is_real = self.slope * self.slope > 1e4 * point.test().noise_share() * point.measures().size * self.size;
        self.curvature <= point.precision().flat * self.size && is_real && t * self.curvature < -self.slope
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

/// Drafts clamp(x + d), for a Newton step d. Tells whether that is mostly null space.
pub fn draft_full_step(state: &mut State, direction: &[f64]) -> bool {
    let (View { x, z, lower, upper, scale, .. }, trial) = state.point.draft();
    let [slope, size] = go_all_the_way(state.run.team(), [], [x, z, direction, lower, upper, scale], [trial]);
    is_mostly_null(slope, size)
}

/// Takes the whole step if that gains enough, or else searches along it. Tells whether a bound cut it short.
pub async fn follow_newton_step(state: &mut State<'_>, direction: &mut [f64], scratch: &mut Scratch<'_>) -> Flow<bool> {
    if !draft_full_step(state, direction) {
        let (gain, point) = (state.evaluate().await?, &*state.point);
        if (is_sufficient(gain) || point.test().passes(point.trial_measures())) && state.consider(gain).await {
            return Ok(false);
        }
    }
    along_projected_path(state, direction, Search { is_exact: true, is_polished: false }, scratch).await
}

/// Moves along the projected path of `direction`. Tells whether a bound stopped a variable.
pub async fn along_projected_path(
    state: &mut State<'_>,
    direction: &mut [f64],
    search: Search,
    scratch: &mut Scratch<'_>,
) -> Flow<bool> {
    let ([product, reach], scratch) = &mut scratch.take();
    let (View { x, z, lower, upper, scale, .. }, flat) = (state.point.view(), state.point.precision().flat);
    let [slope, size, stopped, inverse_first, last] =
        set_out(state.run.team(), [], [x, z, lower, upper, scale], [direction, reach]);
    if !(slope < 0.0 && size.is_normal()) {
        return Ok(stopped > 0.0);
    }
    let curvature = state.h.multiply_direction(&state.run.context, None, direction, product).await?;
    let segment = Segment { slope, curvature, size };
    // A hair beyond the first breakpoint, so that the rounding of its reciprocal cannot leave a variable short of it.
    let (first, t) = ((1.0 + 4.0 * f64::EPSILON) / inverse_first, segment.run(flat));
    ray::refuse_negative(state, direction, curvature, size, false)?;
    if first == f64::INFINITY && curvature <= flat * size {
        ray::judge_direction(state, direction, scratch).await?;
    }
    let path = Path { direction, reach };
    if t < first && first.is_finite() && segment.falls_all_the_way(first, state.point) {
        let gain = path.evaluate(state, first).await?;
        if state.consider(Gain { doubt: gain.doubt.min(-0.5 * gain.linear), ..gain }).await {
            return Ok(true);
        }
    }
    if t <= first {
        return path.try_step(state, t, search.is_polished.then_some(product)).await.map(|_| stopped > 0.0);
    }
    let budget = state.h.row_budget();
    if search.is_exact && (budget == usize::MAX || count_within(state.run.team(), [t], [reach], [])[0] < budget as f64)
    {
        let exact = path.walk(state, segment, product, scratch).await?;
        if path.try_step(state, exact, search.is_polished.then_some(product)).await? {
            return Ok(true);
        }
    }
    path.backtrack(state, if curvature < NEARLY_FLAT * size { t.min(last) } else { t }, first).await
}

#[derive(Clone, Copy)]
struct Path<'a> {
    direction: &'a [f64],
    /// The t at which each variable meets its bound.
    reach: &'a [f64],
}

impl Path<'_> {
    fn draft(self, state: &mut State, t: f64) {
        let (View { x, lower, upper, .. }, trial) = state.point.draft();
        go(state.run.team(), [t], [x, self.direction, self.reach, lower, upper], [trial]);
    }

    async fn evaluate(self, state: &mut State<'_>, t: f64) -> Flow<Gain> {
        self.draft(state, t);
        state.evaluate().await
    }

    /// Moves to x(t) if that is better. Given a vector for it, a sparse H is relaxed from there first.
    async fn try_step(self, state: &mut State<'_>, t: f64, between: Option<&mut [f64]>) -> Flow<bool> {
        self.draft(state, t);
        if let (Some(between), Operator::Sparse(sparse)) = (between, &state.h)
            && state.run.options.extras.method != Method::Cg
        {
            let (View { g, lower, upper, .. }, x) = state.point.draft();
            sweep_twice(&state.run.context, &sparse.h, Data { g, lower, upper }, x, between);
            if state.offer().await? {
                return Ok(true);
            }
            self.draft(state, t);
        }
        state.offer().await
    }

    /// Shortens t until x(t) gains enough, passing any number of breakpoints for one product. The objective falls all
    /// the way to the `first` breakpoint, so the search ends there at the latest.
    async fn backtrack(self, state: &mut State<'_>, mut t: f64, first: f64) -> Flow<bool> {
        let mut cut = 0.5;
        while t > first {
            let gain = self.evaluate(state, t).await?;
            if is_sufficient(gain) && state.consider(gain).await {
                return Ok(true);
            }
            state.run.context.spend(0)?;
            (t, cut) = (t.min(f64::MAX) * cut, 0.6 * cut);
        }
        let (gain, point) = (self.evaluate(state, first).await?, &*state.point);
        // A variable within rounding of its bound reaches it with no visible gain, and must not block the next step too.
        let is_harmless =
            gain.actual <= gain.doubt && gain.doubt <= HAIR * point.precision().rounding * point.measures().size;
        let is_adopted = state.consider(gain).await;
        if !is_adopted && is_harmless {
            state.point.adopt();
        }
        Ok(is_adopted || is_harmless)
    }

    /// The t of the first local minimum on the path. Each breakpoint costs one row of H.
    async fn walk(
        self,
        state: &mut State<'_>,
        mut segment: Segment,
        product: &mut [f64],
        scratch: &mut Scratch<'_>,
    ) -> Flow<f64> {
        let ([moving, taken, heap], mut scratch) = scratch.take();
        let (State { h, point, run }, reach) = (&mut *state, self.reach);
        let (View { z, scale, .. }, context, flat) = (point.view(), &run.context, point.precision().flat);
        moving.copy_from_slice(self.direction);
        taken.fill(0.0);
        let mut breakpoints = Breakpoints::default();
        let (mut t, mut fresh_size, mut is_fresh) = (0.0, segment.size, true);
        for _ in 0..h.row_budget() {
            if !(segment.slope < 0.0 && segment.size > 0.0) {
                break;
            }
            let run = Segment { size: fresh_size, ..segment }.run(flat);
            if let Some(i) = breakpoints.pop_within(t + run, reach, as_indices(heap)) {
                let [bend, shift, diagonal] = h.row_products(context, i, moving, taken).await?;
                let speed = std::mem::take(&mut moving[i]);
                segment.slope += (reach[i] - t) * segment.curvature - speed * (z[i] + reach[i] * bend + shift);
                segment.curvature += speed * (speed * diagonal - 2.0 * bend);
                segment.size -= scale[i] * speed * speed;
                (t, taken[i], is_fresh) = (reach[i], reach[i] * speed, false);
                context.spend(60)?;
                if segment.size > CANCELLATION * fresh_size {
                    continue;
                }
            } else if segment.curvature > NEARLY_FLAT * fresh_size {
                return Ok(t + run);
            } else if is_fresh {
                // The walk ends on a flat segment. Those of its variables that no bound will stop may be a ray.
                ray::refuse_negative(state, moving, segment.curvature, segment.size, false)?;
                moving.iter_mut().zip(reach).filter(|(_, reach)| reach.is_finite()).for_each(|(speed, _)| *speed = 0.0);
                return ray::judge_direction(state, moving, &mut scratch).await.map(|_| t + run);
            }
            h.multiply_direction(context, None, moving, product).await?;
            let [slope, curvature, size] = survey(&context.team, [t], [moving, product, taken, z, scale], []);
            (segment, fresh_size, is_fresh) = (Segment { slope, curvature, size }, size, true);
        }
        Ok(t)
    }
}
