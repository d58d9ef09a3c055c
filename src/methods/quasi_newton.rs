//! A limited-memory method that spends one product a step, and keeps what each has taught when the face changes.
//!
//! A step minimizes the model of `lbfgs` over the box by a few block pivots, asks for the product with that direction,
//! and goes to the minimum along it. The gradient is kept by recurrence, and a product of its own confirms the end.

mod lbfgs;

use self::lbfgs::{BATCH, InnerProducts, MAX_PAIRS, Pairs, RowChange, Weights};
use super::method::{Method, Outcome, is_due};
use crate::base::pass::{Lanes, dot, pass};
use crate::base::processor::for_each_nonzero;
use crate::base::{Flow, Scratch, Stop, memory};
use crate::certify::Measures;
use crate::point::{View, WHAT};
use crate::state::State;

const NAME: &str = "quasi-Newton";
/// The pairs under `space_critical`.
const FEW_PAIRS: usize = 3;
/// More block pivots than these save no products.
const PIVOTS: usize = 3;
/// The steps that count as one iteration.
const STEPS: usize = 25;
/// The loop takes over if, from this step on, doubling the steps does not cut the predicted decrease by this factor, and
/// at most so many variables change sides in each step. CG is then as good, and its steps are cheaper.
const STEPS_BEFORE_REVIEW: usize = 128;
const DECLINE: f64 = 0.1;
const SETTLED_CHANGES: f64 = 1.0;
/// On a face that has stayed for `MAX_PAIRS` steps, one pair gives the steps of CG. More only hold off rounding, which is needless if each step cuts
/// the predicted decrease by this factor.
const QUICK_DECLINE: f64 = 0.7;
/// The loop also takes over after this many steps, or after twice as many as CG would need in exact arithmetic.
const MAX_STEPS: usize = 4000;
/// The work of a step for each variable, besides its product, and more for each pair.
const STEP_WORK: usize = 10;
const PAIR_WORK: usize = 5;
/// The work of a variable's change of sides, for each pair.
const CHANGE_WORK: usize = 5;
/// Its early progress is a poor guide, so its work counts only in part toward the next method's price.
const WORK_DISCOUNT: f64 = 0.5;
/// A gradient kept by recurrence goes on falling below rounding, and is followed to this fraction of it.
const BELOW_NOISE: f64 = 1e-2;

pass! {
    fn descend([inverse_theta], [z, scale], [step]) -> [;] {
        *step = -inverse_theta * z / scale;
    }

    /// `change` is 1 for a variable that the gradient frees, and −1 for one that it holds on its bound.
    fn find_changes([], [x, z, lower, upper, is_free], [change]) -> [count;] {
        *change = z.if_positive(x - lower, upper - x).if_positive(x.constant(1.0), x.constant(0.0)) - is_free;
        *count += change.magnitude();
    }

    /// `change` is 1 for a variable that `pivot` would change, and otherwise 0.
    fn find_pivots([], [x, step, lower, upper, is_free, v], [change]) -> [count;] {
        let zero = x.constant(0.0);
        let one = x.constant(1.0);
        let now = (lower - x).if_less(step, step.if_less(upper - x, one, zero), zero);
        let way = (one - now) * step.within(lower - x, upper - x);
        *change = ((now - is_free).magnitude() + (way - v).magnitude()).if_positive(one, zero);
        *count += *change;
    }

    /// With `masks`, only the free variables move.
    fn project([masks], [x, z, step, is_free, lower, upper, scale], [d]) -> [slope, length_sq; inverse_room] {
        *d = (step - masks * (step - is_free * step)).within(lower - x, upper - x);
        *slope += z * *d;
        *length_sq += scale * *d * *d;
        *inverse_room = inverse_room.at_least(d.magnitude().if_positive(*d / (d.if_positive(upper, lower) - x), d.constant(0.0)));
    }

    fn advance([t], [d, y, lower, upper], [x, z]) -> [;] {
        let bound = d.if_positive(upper, lower);
        *x = d.magnitude().if_positive(t.if_less((bound - *x) / d, (*x + t * d).within(lower, upper), bound), *x);
        *z += t * y;
    }

    fn weigh([factor], [weight, scale], [v]) -> [;] {
        *v = factor * weight * scale * *v;
    }

    /// Leaves out what underflow explains, the `rounding` of the gradients themselves, and the fixed variables, whose scale
    /// may be far too small.
    fn distance([smallest, rounding], [a, b, lower, upper, scale], []) -> [squares;] {
        let explained = smallest * scale + smallest + rounding * a.magnitude();
        let gap = ((a - b).magnitude() - explained).at_least(a.constant(0.0));
        *squares += lower.if_less(upper, gap * gap / scale, a.constant(0.0));
    }
}

pub struct QuasiNewton {
    pub is_space_critical: bool,
    /// The price of the next method. This one gives way once that is due.
    pub next_price: f64,
}

impl QuasiNewton {
    /// The work of a step with all its pairs, besides its product.
    pub fn step_work(n: usize) -> usize {
        (STEP_WORK + PAIR_WORK * MAX_PAIRS) * n
    }
}

impl Method for QuasiNewton {
    fn vectors(&self) -> usize {
        5 + 2 * if self.is_space_critical { FEW_PAIRS } else { MAX_PAIRS }
    }

    async fn run(&self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome> {
        state.run.begin_iteration()?;
        let ([z, is_free, v, step, change], mut rest) = scratch.take();
        let mut products = memory::boxed(InnerProducts::ZERO, WHAT);
        if let Some(caller) = state.model.caller_mut() {
            caller.agree_on(&state.run.context, products.as_ref().map(drop).map_err(|&error| error.into()))?;
        }
        is_free.fill(0.0);
        let pairs =
            Pairs::new(rest.take_all().take(2 * state.point.total()), products.as_deref_mut().map_err(|error| *error)?);
        let preconditions = state.model.caller().is_some_and(|caller| caller.preconditions);
        let first_work = state.run.context.work();
        let steps = 0;
        let first_decrease = state.point.measures().predicted_decrease;
        let mut iterate = QuasiNewtonState {
            z,
            is_free,
            v,
            step,
            change,
            pairs,
            gamma: preconditions.then_some(1.0),
            path_length: 0.0,
            is_noisy: false,
            steps,
            first_work,
            first_decrease,
            least_decrease: first_decrease,
            reviewed_decrease: first_decrease,
            changes: 0,
            steps_on_face: 0,
            decrease_on_face: first_decrease,
            largest_curvature: 1.0,
        };
        loop {
            let before = *state.point.measures();
            let (best, x) = state.point.draft();
            x.copy_from_slice(best.x);
            iterate.z.copy_from_slice(best.z);
            iterate.path_length = before.x_dx.sqrt();
            let ending = iterate.take_steps(state, self.next_price).await;
            if ending == Err(Stop::NotFinite) {
                return Err(Stop::NotFinite);
            }
            let gain = state.evaluate().await?;
            let is_noisy = iterate.measure_noise(state);
            state.consider(gain).await;
            state.end_iteration(NAME);
            let now = state.point.measures();
            let certificate = state.point.certificate();
            if state.point.is_solved() {
                return Ok(Outcome::Near);
            }
            let is_closer = now.predicted_decrease < DECLINE * before.predicted_decrease
                || now.norm_pg < DECLINE.sqrt() * before.norm_pg;
            match ending? {
                // No other method could do better with noisy products, or learn H from them.
                _ if is_noisy && !is_closer => return Err(Stop::Stalled),
                _ if is_noisy => state.run.begin_iteration()?,
                Outcome::Near if is_closer && !certificate.is_in_noise(now) => state.run.begin_iteration()?,
                outcome => return Ok(outcome),
            }
        }
    }
}

/// The iterate is the point's draft.
struct QuasiNewtonState<'a> {
    z: &'a mut [f64],
    is_free: &'a mut [f64],
    v: &'a mut [f64],
    step: &'a mut [f64],
    change: &'a mut [f64],
    pairs: Pairs<'a>,
    /// The factor on the caller's preconditioner, while that is in use.
    gamma: Option<f64>,
    /// The lengths of x and of the steps since z was fresh, to which its error is in proportion.
    path_length: f64,
    is_noisy: bool,
    steps: usize,
    first_work: usize,
    /// The first predicted decrease, the least so far, and that when the number of steps was last a power of two.
    first_decrease: f64,
    least_decrease: f64,
    reviewed_decrease: f64,
    /// The variables that have changed sides since then.
    changes: usize,
    /// The steps since the face last changed, and the least predicted decrease before them.
    steps_on_face: i32,
    decrease_on_face: f64,
    /// The largest dᵀH d / dᵀD d of any step, or 1. The rounding of a product grows with it.
    largest_curvature: f64,
}

impl QuasiNewtonState<'_> {
    /// Steps until the iterate seems to be an answer, or another method should take over.
    async fn take_steps(&mut self, state: &mut State<'_>, next_price: f64) -> Flow<Outcome> {
        let steps_per_iteration =
            usize::try_from(state.run.options.cg_maxit).map_or(STEPS, |most| most.clamp(1, STEPS));
        let first_decrease = self.least_decrease;
        loop {
            let line @ [slope, length_sq, _] = self.find_direction(state).await?;
            if !(slope < 0.0 && length_sq.is_normal() && self.step_along(state, line).await?) {
                let is_near = self.least_decrease < f64::EPSILON * first_decrease;
                return Ok(if is_near { Outcome::Near } else { Outcome::Far });
            }
            let n = state.point.total();
            let State { model, point, run } = &mut *state;
            let reached = model.predict_measures(&run.context, point, self.z);
            let certificate = *point.certificate();
            if !point.is_shifted() {
                model.show(point.trial_view().x, reached.objective).await;
            }
            // The iterate is rounded at each step, which a fit's gradient feels too.
            let error_scale_sq = reached.error_scale_sq.max(reached.x_dx);
            let is_at_floor = certificate.is_in_noise(&Measures {
                predicted_decrease: reached.predicted_decrease / BELOW_NOISE,
                error_scale_sq,
                ..reached
            });
            if certificate.passes(&reached) || is_at_floor {
                return Ok(Outcome::Near);
            }
            self.least_decrease = self.least_decrease.min(reached.predicted_decrease);
            self.steps_on_face += 1;
            let is_quick = self.least_decrease < QUICK_DECLINE.powi(self.steps_on_face) * self.decrease_on_face;
            if is_quick && self.steps_on_face >= MAX_PAIRS as i32 {
                self.pairs.forget_older();
            }
            let spent = (run.context.work() - self.first_work) as f64;
            let forecast =
                spent * certificate.shortfall(&reached).ln() / (0.5 * (self.first_decrease / self.least_decrease).ln());
            let is_slow = self.steps >= STEPS_BEFORE_REVIEW && self.steps.is_power_of_two() && {
                let before = std::mem::replace(&mut self.reviewed_decrease, self.least_decrease);
                let is_settled = std::mem::take(&mut self.changes) as f64 <= SETTLED_CHANGES * (self.steps / 2) as f64;
                self.steps >= 2 * STEPS_BEFORE_REVIEW && is_settled && self.least_decrease > DECLINE * before
            };
            let is_late = self.steps >= MAX_STEPS.min(2 * n + STEPS);
            if is_slow || is_late || is_due(next_price, WORK_DISCOUNT * spent, forecast) {
                return Ok(Outcome::Far);
            }
            run.context.spend((STEP_WORK + PAIR_WORK * self.pairs.len()) * n)?;
            if self.steps.is_multiple_of(steps_per_iteration) {
                state.end_iteration_at(Some(&reached), NAME);
                state.run.begin_iteration()?;
            }
        }
    }

    /// Puts the next direction d among the pairs. Returns zᵀd, dᵀD d, and the inverse of the longest feasible step.
    async fn find_direction(&mut self, state: &mut State<'_>) -> Flow<[f64; 3]> {
        let State { model, point, run } = state;
        let Self { z, is_free, v, step, change, pairs, gamma, changes, .. } = self;
        let View { x, lower, upper, scale, .. } = point.trial_view();
        let team = run.team();
        let [count] = find_changes(team, [], [x, z, lower, upper, is_free], [change]);
        if count > 0.0 {
            change_rows(pairs, change, |row| {
                is_free[row] += change[row];
                RowChange { row, weight: change[row] * scale[row], force: 0.0 }
            });
        }
        let mut changed_rows = count;
        *changes += count as usize;
        let (theta, slopes) = pairs.update_products(team, [z, is_free, scale]);
        let masks = f64::from(gamma.is_some());
        if let Some(factor) = *gamma {
            let first = pairs.before_preconditioner(&slopes);
            descend(team, [1.0], [z, scale], [v]);
            pairs.add_to(team, &first, v);
            weigh(team, [factor], [is_free, scale], [v]);
            model.solve(&run.context, is_free, v, step).await?;
            // A preconditioner that is not positive definite is asked no more.
            gamma.take_if(|_| dot(team, [], [v, step], [])[0] <= 0.0);
            v.copy_from_slice(step);
            weigh(team, [1.0], [is_free, scale], [v]);
            pairs.add_to(team, &pairs.after_preconditioner(team, &first, v), step);
        } else {
            let mut sums = slopes.map(|slope| -slope / theta);
            v.fill(0.0);
            for round in 1..=PIVOTS {
                descend(team, [1.0 / theta], [z, scale], [step]);
                pairs.add_to(team, &pairs.solve(theta, sums), step);
                if round == PIVOTS {
                    break;
                }
                let [pivots] = find_pivots(team, [], [x, step, lower, upper, is_free, v], [change]);
                if pivots == 0.0 {
                    break;
                }
                changed_rows += pivots;
                let at = View { z, ..point.trial_view() };
                change_rows(pairs, change, |row| pivot(row, theta, &at, step[row], [is_free, v]));
                let more = pairs.apply_changes(team);
                if more == Weights::default() {
                    break;
                }
                sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
            }
        }
        run.context.count(changed_rows as usize * CHANGE_WORK * pairs.len());
        if changed_rows > 0.0 {
            self.steps_on_face = 0;
            self.decrease_on_face = self.least_decrease;
        }
        let line = project(team, [masks], [x, z, step, is_free, lower, upper, scale], [pairs.next()[0]]);
        if line[0] < 0.0 && line[1].is_finite() {
            return Ok(line);
        }
        descend(team, [1.0 / theta], [z, scale], [step]);
        Ok(project(team, [0.0], [x, z, step, is_free, lower, upper, scale], [pairs.next()[0]]))
    }

    /// Goes to the minimum along the direction, or as far as the box allows. False if it has next to no curvature.
    async fn step_along(
        &mut self,
        State { model, point, run }: &mut State<'_>,
        [slope, length_sq, inverse_room]: [f64; 3],
    ) -> Flow<bool> {
        let least_curvature = point.certificate().flat();
        let [d, y] = self.pairs.next();
        let team = &run.context.team;
        let (View { lower, upper, scale, .. }, x) = point.draft();
        let curvature = model.multiply_direction(&run.context, None, d, y).await?;
        self.steps += 1;
        run.cg_iterations += 1;
        if curvature.is_nan() || curvature <= least_curvature * length_sq {
            return Ok(false);
        }
        self.largest_curvature = self.largest_curvature.max(curvature / length_sq);
        let best = -slope / curvature;
        let t = (-slope / curvature).min(1.0 / inverse_room);
        advance(team, [t], [d, y, lower, upper], [x, self.z]);
        self.pairs.store(team, scale, curvature);
        self.path_length += t * length_sq.sqrt();
        self.gamma = self.gamma.map(|gamma| gamma * if self.steps == 1 { best } else { best.clamp(0.1, 10.0).sqrt() });
        Ok(true)
    }

    /// Compares the fresh gradient with the recurrence's. True if the products are noisier than rounding.
    fn measure_noise(&mut self, State { model, point, run }: &mut State) -> bool {
        let View { z, lower, upper, scale, .. } = point.trial_view();
        // Each step has rounded the recurrence's z once.
        let constants = [point.precision().smallest(), (self.steps + 2) as f64 * f64::EPSILON];
        let [squares] = distance(run.team(), constants, [z, self.z, lower, upper, scale], []);
        let error = squares.sqrt() / self.path_length;
        let is_noisy =
            model.is_callers() && error.is_finite() && !point.certificate().explains(error / self.largest_curvature);
        if is_noisy {
            point.admit_error(&run.context, error);
        }
        self.is_noisy |= is_noisy;
        self.is_noisy
    }
}

/// Tells the pairs of the `change` of each row whose mark is not zero.
#[inline(always)]
fn change_rows(pairs: &mut Pairs, marks: &[f64], mut change: impl FnMut(usize) -> RowChange) {
    let mut changes = [RowChange::default(); BATCH];
    let mut count = 0;
    for_each_nonzero(
        marks,
        #[inline(always)]
        |row| {
            changes[count] = change(row);
            count = (count + 1) % BATCH;
            if count == 0 {
                pairs.change_rows(&changes);
            }
        },
    );
    pairs.change_rows(&changes[..count]);
}

/// Frees a variable that its `step` leaves inside the box, or else prescribes in `v` its way to the bound.
#[inline(always)]
fn pivot(row: usize, theta: f64, at: &View, step: f64, [is_free, v]: [&mut [f64]; 2]) -> RowChange {
    let least = at.lower[row] - at.x[row];
    let most = at.upper[row] - at.x[row];
    let now = f64::from((least < step) & (step < most));
    let way = (1.0 - now) * step.within(least, most);
    let freed = now - std::mem::replace(&mut is_free[row], now);
    let moved = way - std::mem::replace(&mut v[row], way);
    RowChange { row, weight: freed * at.scale[row], force: moved * at.scale[row] - freed * at.z[row] / theta }
}
