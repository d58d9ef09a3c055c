//! The steps by which the best point changes: a trial x is drafted, evaluated, and adopted if it is better.

use super::stopping::{LEAST_SOFTNESS, Measures};
use super::storage::{Point, Vectors, View};
use crate::base::pass::pass;
use crate::base::{Context, Flow, Team};

/// A start is near the answer if its projected gradient is under this share of g.
const NEAR: f64 = 0.1;
/// Negative curvature up to this share of the diagonal may come from rounding in the making of H.
const LARGEST_FLAW: f64 = 1e-5;
/// H's error is taken to be this many times what has been seen of it.
pub const FLAW_MARGIN: f64 = 10.0;

/// How the trial point compares with the best one.
#[derive(Clone, Copy)]
pub struct Gain {
    /// The change of the objective, from the step and both gradients: accurate where two objectives' difference is not.
    pub actual: f64,
    /// The change that the gradient alone predicts.
    pub linear: f64,
    /// How much of the change could be rounding error in the gradients.
    pub doubt: f64,
}

pass! {
    fn pull_of_g([], [x, g, lower, upper, scale], []) -> [pull;] {
        *pull += lower.if_less(x, x.if_less(upper, g * g / scale, x.constant(0.0)), x.constant(0.0));
    }

    /// `z` comes in as H x + `share_of_g` × g.
    fn measure([share_of_g], [x, g, lower, upper, scale, old_x, old_z], [z]) -> [energy, linear_term, size, promise, stretch, twice_change, slope, stride, exposure; norm_pg, peak] {
        *energy += x * (*z - share_of_g * g);
        *z += g - share_of_g * g;
        *linear_term += g * x;
        *size += scale * x * x;
        let term = -*z * (-*z / scale).within(lower - x, upper - x);
        *promise += term;
        *peak = peak.at_least(term);
        *stride += scale * (x - old_x) * (x - old_x);
        *stretch += (x - lower).at_most(upper - x).if_positive(x * *z, x.constant(0.0));
        *twice_change += (x - old_x) * (*z + old_z);
        *slope += (x - old_x) * old_z;
        *exposure += (x - old_x).magnitude() * (scale * x.magnitude().at_least(old_x.magnitude())).at_least(g.magnitude());
        *norm_pg = norm_pg.at_least((-*z).within(lower - x, upper - x).magnitude());
    }

    fn free_where_movable([releases], [x, z, lower, upper], [is_free]) -> [changes, count;] {
        let (zero, one) = (x.constant(0.0), x.constant(1.0));
        let released = z.magnitude().if_positive(z.if_positive(x - lower, upper - x).if_positive(releases, zero), zero);
        let now = lower.if_less(x, x.if_less(upper, one, released), released);
        *changes += (now - std::mem::replace(is_free, now)).magnitude();
        *count += now;
    }
}

/// A point beside the best one, and the curvature and the size of the step between them, which are 0 if there is none.
struct Comparison {
    measures: Measures,
    gain: Gain,
    curvature: f64,
    stride: f64,
}

#[inline(always)]
fn compare(
    context: &Context,
    (old, best): (View, &Measures),
    x: &[f64],
    z: &mut [f64],
    share_of_g: f64,
    rounding: f64,
) -> Comparison {
    let View { x: old_x, z: old_z, g, lower, upper, scale, .. } = old;
    let [energy, linear_term, size, promise, stretch, twice_change, linear, stride, exposure, norm_pg, peak] =
        measure(&context.team, [share_of_g], [x, g, lower, upper, scale, old_x, old_z], [z]);
    context.count(2 * x.len());
    let objective = 0.5 * energy + linear_term;
    if !objective.is_finite() {
        let gain = Gain { actual: f64::INFINITY, linear, doubt: 0.0 };
        return Comparison { measures: Measures { objective, ..Measures::UNKNOWN }, gain, curvature: 0.0, stride: 0.0 };
    }
    let (curvature, stride) = if best.norm_pg.is_finite() { (twice_change - 2.0 * linear, stride) } else { (0.0, 0.0) };
    let softness = if stride > 0.0 {
        (curvature / stride).max(LEAST_SOFTNESS).min(4.0 * best.softness).min(1.0)
    } else {
        best.softness
    };
    let measures = Measures { objective, norm_pg, promise, energy, size, stretch, peak, softness };
    Comparison {
        measures,
        gain: Gain { actual: 0.5 * twice_change, linear, doubt: rounding * exposure },
        curvature,
        stride,
    }
}

impl Point {
    /// Completes the drafted x with a product by `multiply(x, out)`.
    #[inline(always)]
    pub async fn evaluate(
        &mut self,
        context: &Context,
        multiply: impl AsyncFnOnce(&[f64], &mut [f64]) -> Flow,
    ) -> Flow<Gain> {
        let is_narrow = self.precision().epsilon != f64::EPSILON;
        let [x, z] = self.write().trial;
        if is_narrow {
            // The stopping test must hold for the x that the caller receives.
            x.iter_mut().for_each(|x| *x = f64::from(*x as f32));
        }
        multiply(x, z).await?;
        Ok(self.measure_trial(context))
    }

    fn measure_trial(&mut self, context: &Context) -> Gain {
        let (known, rounding, (best, [x, z])) = (self.facts.best, self.precision().rounding, self.write().split());
        let Comparison { measures, gain, curvature, stride } = compare(context, (best, &known), x, z, 0.0, rounding);
        let (precision, facts) = (self.facts.precision, &mut self.facts);
        facts.trial = measures;
        if (-LARGEST_FLAW * stride..0.5 * precision.epsilon * stride - 4.0 * gain.doubt).contains(&curvature) {
            facts.sure_size = if precision.flaw > 0.0 { facts.sure_size } else { known.size };
            facts.precision.flaw = precision.flaw.max(-curvature / stride).max(precision.epsilon / FLAW_MARGIN);
        }
        gain
    }

    /// The measures that the drafted x would have if its gradient were `z`.
    pub fn foresee(&self, context: &Context, z: &mut [f64]) -> Measures {
        compare(context, (self.view(), self.measures()), self.trial_view().x, z, 1.0, 0.0).measures
    }

    /// Tells the stopping test of a step with this share of the diagonal's curvature.
    pub fn note_softness(&mut self, softness: f64) {
        self.facts.best.softness = self.facts.best.softness.min(softness.max(LEAST_SOFTNESS));
    }

    /// Takes note of an error of `share` × x in the caller's products. True if they have more than rounding explains.
    pub fn admit_noise(&mut self, share: f64) -> bool {
        let facts = &mut self.facts;
        let is_noisy = facts.test.admit_noise(share);
        if is_noisy {
            facts.precision.rounding = facts.precision.rounding.max(share);
        }
        is_noisy
    }

    /// Drafts the best x, for an evaluation that owes nothing to the last.
    pub fn draft_afresh(&mut self) {
        self.facts.best = Measures { softness: self.facts.best.softness, ..Measures::UNKNOWN };
        let (best, x) = self.draft();
        x.copy_from_slice(best.x);
    }

    /// Makes the trial point the best one, and the other way round.
    pub fn adopt(&mut self) {
        let facts = &mut self.facts;
        (facts.best, facts.trial, facts.is_exchanged) = (facts.trial, facts.best, !facts.is_exchanged);
    }

    /// Takes the trial point if it is surely lower. Where rounding hides the difference, the gradient decides: a gain
    /// that is only noise would let x drift along H's null space, ever faster as the noise grows with x.
    pub fn adopt_if_better(&mut self, gain: Gain) -> bool {
        let facts = &mut self.facts;
        let (trial, best, test, flaw) = (&facts.trial, &facts.best, &facts.test, facts.precision.flaw);
        let (is_lower, is_near) = (gain.actual < -gain.doubt, trial.size <= 2.0 * best.size);
        let is_sure = gain.actual < -FLAW_MARGIN * flaw * (trial.size - best.size).max(0.0);
        let is_mirage = flaw > 0.0 && !is_sure && trial.size > 2.0 * facts.sure_size;
        let is_better = if is_mirage || !is_near && test.is_in_noise(best) {
            // The slope or the curvature that leads out there is only the rounding of the caller's data.
            test.is_absolute() && is_lower
        } else if test.is_settled(best) && gain.actual > -test.allowance(best) {
            trial.norm_pg < best.norm_pg && test.is_accurate(trial)
        } else if gain.actual > -f64::EPSILON * best.size && test.is_in_noise(best) && !test.is_in_noise(trial) {
            // A gain under the objective's rounding does not pay for a gradient that is no longer at the floor.
            false
        } else {
            let are_accurate = test.is_accurate(best) && test.is_accurate(trial);
            let is_closer = if are_accurate { trial.norm_pg < best.norm_pg } else { trial.promise < best.promise };
            is_lower || gain.actual <= gain.doubt && is_closer && is_near
        };
        let is_better = is_better || test.passes(trial) && (trial.promise == 0.0 || !trial.has_run_away());
        if is_better {
            *facts.descent.get_or_insert(0.0) -= if is_lower { gain.actual } else { 0.0 };
            facts.sure_size = if is_sure { trial.size } else { facts.sure_size };
            self.adopt();
        }
        is_better
    }

    /// How far the objective has fallen since this was last asked. None if the best point is the same.
    pub fn take_descent(&mut self) -> Option<f64> {
        self.facts.descent.take()
    }

    /// Keeps the best x, for `draft_kept`.
    pub fn keep(&mut self) {
        let Vectors { best: [x, _], kept_x, .. } = self.write();
        kept_x.copy_from_slice(x);
        self.facts.has_kept_x = true;
    }

    pub fn draft_kept(&mut self) {
        let Vectors { trial: [x, _], kept_x, .. } = self.write();
        x.copy_from_slice(kept_x);
    }

    /// Frees the variables between their bounds, and if `releases` also those whose gradient points into the box.
    /// Returns how many came or went, and how many are free.
    pub fn choose_face(&mut self, team: &Team, releases: bool) -> [f64; 2] {
        self.set_face(|View { x, z, lower, upper, .. }, is_free| {
            free_where_movable(team, [f64::from(releases)], [x, z, lower, upper], [is_free])
        })
    }

    pub fn is_near_answer(&self, team: &Team) -> bool {
        let View { x, g, lower, upper, scale, .. } = self.view();
        self.measures().promise < NEAR * NEAR * pull_of_g(team, [], [x, g, lower, upper, scale], [])[0]
    }
}
