//! The active-set method of Lawson and Hanson (1974), with bounds on both sides, on a QR factor of the free columns.
//!
//! It never forms AᵀA, so it suits a wide A and an ill-conditioned one. A round looks at all columns, and then works on
//! those with the steepest slopes alone. A variable outside the factor rests where it is, on a bound or not.

use super::method::{Method, Outcome};
use crate::base::memory::{self, LINE};
use crate::base::pass::{Lanes, pass};
use crate::base::processor::for_each_nonzero;
use crate::base::{Context, Flow, OutOfMemory, Scratch, Stop};
use crate::certify::{FitCertificate, Measures};
use crate::linear::dense_qr::{DenseQr, Offer};
use crate::matrix::rectangular::{Lines, Matrix, add_multiple, dot};
use crate::model::fit::WorkingSet;
use crate::point::{Point, Trial, View, WHAT};
use crate::state::State;

/// A round takes this many candidates, or one column in this many if that is more.
const CANDIDATES: usize = 16;
const COLUMNS_PER_CANDIDATE: usize = 32;
/// With so few columns, all are candidates at each step.
const FEW_COLUMNS: usize = 96;
/// So they are with up to this many for each member, when a step costs as much as looking at them all.
const COLUMNS_PER_MEMBER: usize = 8;
/// A round ends when its candidates' slopes are under this fraction of the steepest one left out.
const GOOD_ENOUGH: f64 = 0.1;
/// Or under this fraction of their first: a nearly dependent column must not join while a good one would.
const STALE: f64 = 1e-4;
/// A slope counts beyond this fraction of one rounding.
const SLOPE_ROUNDINGS: f64 = 0.25;
/// Before the first step a column joins only if it is this far from the others, relative to its `combination_norm`. Those that are
/// farther get the first places, which keeps x short where there is a choice.
const WELL_APART: f64 = 1e-6;
const FAR_APART: f64 = 1e-3;
/// A column that is refused takes the place of a member that weighs this many times more in its combination. That enlarges
/// the factor's determinant (Gu and Eisenstat, 1996), so in the end a refusal costs no more than a few roundings.
const HEAVY: f64 = 4.0;
/// A round makes at most this many offers for each candidate.
const OFFERS: usize = 4;
/// r is projected again once it has shrunk by this factor, which its error along the members has not.
const SHRUNK: f64 = 1e-3;
/// Steps of one rounding can undo each other for ever. So many rounds may move an answer without shortening r.
const IDLE_ROUNDS: usize = 16;
/// Nor does it count to shorten, by less than half, an r that is within this many roundings of zero.
const NEARLY_EXACT: f64 = 8.0;

/// Columns are close if one of a sample of this many lies within this fraction of its length from the others.
const SAMPLE: usize = 6;
const CLOSE: f64 = 0.05;

pass! {
    /// `slope` is each column's feasible slope times its weight, or 0 if that is no more than the `least`.
    fn weigh_slopes([least], [x, z, lower, upper, weight], [slope]) -> [; steepest] {
        let zero = x.constant(0.0);
        let own = weight * lower.if_less(x, z, zero).at_least(x.if_less(upper, -z, zero));
        *slope = least.if_less(own, own, zero);
        *steepest = steepest.at_least(*slope);
    }

    fn drop_below([floor], [x], [slope]) -> [;] {
        *slope = slope.if_less(floor, x.constant(0.0), *slope);
    }
}

pub struct LawsonHansonQr {
    /// The work after which it gives way, unless its columns have proved too ill-conditioned for AᵀA.
    pub budget: f64,
    /// Whether it gives way at once unless the columns with the steepest slopes are nearly dependent.
    pub needs_close_columns: bool,
    /// The work after which it gives way in any case.
    pub max_work: f64,
}

impl LawsonHansonQr {
    pub const UNLIMITED: Self = Self { budget: f64::INFINITY, needs_close_columns: false, max_work: f64::INFINITY };
}

impl Method for LawsonHansonQr {
    fn vectors(&self) -> usize {
        3
    }

    async fn run(&self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome> {
        if state.point.has_drifted() {
            state.point.draft_afresh();
            state.impose().await?;
        }
        let Some(fit) = state.model.fit_mut() else { return Ok(Outcome::Far) };
        let a = fit.a;
        let ([weights, combination_norms, slopes], _) = scratch.take();
        let last_limit = state.run.context.work().saturating_add(self.max_work as usize);
        let limit = state.run.context.work().saturating_add(self.budget as usize).min(last_limit);
        let set = std::mem::take(&mut fit.kept.working_set);
        let mut method = ActiveSetQr {
            a,
            set,
            weights,
            combination_norms,
            slopes,
            offers: 0,
            residual_drift: 0.0,
            projected: f64::INFINITY,
            limit,
            last_limit,
        };
        let outcome = method.solve(state, self.needs_close_columns);
        state.model.fit_mut().into_iter().for_each(|fit| std::mem::swap(&mut fit.kept.working_set, &mut method.set));
        outcome.map(|()| Outcome::Far)
    }
}

struct ActiveSetQr<'a> {
    a: Matrix<'a>,
    set: WorkingSet,
    /// The inverse of a column's length, or 0 for a member and for one that has been refused since the last step.
    weights: &'a mut [f64],
    /// For a column that has been refused, the length of the combination of the members that it is. Else its own.
    combination_norms: &'a mut [f64],
    /// The candidates' products with r.
    slopes: &'a mut [f64],
    /// The offers in this iteration. It takes rounds until they number n, so that `maxit` suits any size.
    offers: usize,
    residual_drift: f64,
    /// The length of r when it was last projected.
    projected: f64,
    /// The work at which it gives way, and what that becomes if the columns prove ill-conditioned.
    limit: usize,
    last_limit: usize,
}

/// The trial x, as a round moves it.
struct Draft<'a> {
    context: &'a Context,
    best: View<'a>,
    x: &'a mut [f64],
    certificate: FitCertificate,
    from: Measures,
}

/// How fast a gradient `z` lets the objective fall as x moves into the box. Negative if it would rise.
#[inline(always)]
fn feasible_slope(x: &[f64], View { lower, upper, .. }: &View, j: usize, z: f64) -> f64 {
    lower[j].if_less(x[j], z, f64::NEG_INFINITY).at_least(x[j].if_less(upper[j], -z, f64::NEG_INFINITY))
}

fn is_exact(point: &Point, roundings: f64) -> bool {
    point.fit_certificate().is_exact(point.measures(), roundings)
}

impl ActiveSetQr<'_> {
    fn solve(&mut self, state: &mut State<'_>, needs_close_columns: bool) -> Flow {
        if needs_close_columns && !self.are_close(state)? {
            return Ok(());
        }
        self.reserve()?;
        self.open(state)?;
        let View { x, lower, upper, .. } = state.point.view();
        let weights = &self.weights;
        let is_basic = (0..x.len()).all(|j| weights[j] == 0.0 || x[j] == 0.0 || x[j] == lower[j] || x[j] == upper[j]);
        let outcome = self.take_rounds(state);
        if !(self.set.refused.is_empty() || state.point.is_solved()) {
            // A column that depends on others has the rounding of them all.
            self.draft(state.point, &state.run.context);
            self.adopt_draft(state, true);
        }
        state.model.fit_mut().into_iter().for_each(|fit| fit.is_basic = is_basic && state.point.is_solved());
        self.end_iteration(state, 1);
        outcome
    }

    /// Whether the columns with the steepest slopes are nearly dependent. Few can then be free, and AᵀA is nearly singular.
    fn are_close(&mut self, State { point, run, .. }: &State) -> Flow<bool> {
        let Self { a, set, .. } = self;
        let best = point.view();
        if let Some(known) = set.are_close {
            return Ok(known);
        }
        memory::clear_for(&mut set.candidates, a.n, WHAT)?;
        set.candidates.extend((0..a.n as u32).filter(|&j| a.norms[j as usize] > 0.0));
        let feasible_slope =
            |j: u32| feasible_slope(best.x, &best, j as usize, best.z[j as usize]) / a.norms[j as usize];
        if set.candidates.len() > SAMPLE {
            set.candidates.select_nth_unstable_by(SAMPLE, |&i, &j| feasible_slope(j).total_cmp(&feasible_slope(i)));
        }
        set.is_current = false;
        set.factor.clear(a);
        for j in set.candidates.iter().take(SAMPLE).map(|&j| j as usize) {
            let offer = set.factor.offer(&run.context, a, j, |column| a.copy_column(j, column))?;
            if offer.distance < CLOSE * a.norms[j] {
                return Ok(*set.are_close.insert(true));
            }
            set.factor.accept(j, &offer);
        }
        Ok(*set.are_close.insert(false))
    }

    fn end_iteration(&mut self, state: &mut State, least_offers: usize) {
        if self.offers >= least_offers {
            self.offers = 0;
            state.end_iteration("Lawson-Hanson on QR");
        }
    }

    fn take_rounds(&mut self, state: &mut State<'_>) -> Flow {
        // Whether r has moved since it was projected.
        let mut has_moved = true;
        let mut lowest = f64::INFINITY;
        let mut idle = 0;
        let r_norm = |state: &State| state.point.measures().error_scale_sq.sqrt();
        let error = |state: &State| state.point.fit_certificate().backward_error(state.point.measures());
        while idle < IDLE_ROUNDS && !state.point.fit_certificate().is_enough(state.point.measures()) {
            let threshold = if has_moved && r_norm(state) < SHRUNK * self.projected {
                None
            } else {
                self.choose_candidates(state.point, &state.run.context)
            };
            match threshold {
                Some(_) if state.run.context.work() > self.limit => break,
                Some(threshold) if self.round(state, threshold)? => {
                    has_moved = true;
                    let is_nearly_exact = is_exact(state.point, NEARLY_EXACT);
                    let rounding = state.point.fit_certificate().rounding();
                    let objective = state.point.measures().objective;
                    if objective < lowest {
                        lowest = objective - objective.abs() * if is_nearly_exact { 0.75 } else { 2.0 * rounding };
                        idle = 0;
                    } else if is_nearly_exact || error(state) <= 1.0 {
                        idle += 1;
                    }
                }
                Some(_) => {}
                None if has_moved => {
                    let members = self.set.factor.len();
                    self.projected = r_norm(state);
                    let is_renewed = members > 0 && {
                        let draft = &mut self.draft(state.point, &state.run.context);
                        self.project(draft);
                        self.adopt_draft(state, false)
                    };
                    if !state.point.is_solved() {
                        // They were judged by an r that still had a part along the members.
                        self.reconsider();
                    }
                    has_moved = self.set.factor.len() < members || r_norm(state) < 0.5 * self.projected;
                    has_moved = (has_moved || is_renewed) && !is_exact(state.point, 1.0);
                    idle += usize::from(is_renewed);
                }
                None => break,
            }
        }
        Ok(())
    }

    fn reserve(&mut self) -> Result<(), OutOfMemory> {
        let Self { a, set, .. } = self;
        set.r.ensure(a.rows() + 1, WHAT)?;
        memory::ensure(&mut set.c, a.n.min(a.rows()) + 1, WHAT)?;
        memory::ensure(&mut set.d, a.n.min(a.rows()) + LINE, WHAT)?;
        memory::clear_for(&mut set.refused, a.n, WHAT)?;
        memory::clear_for(&mut set.candidates, a.n, WHAT)
    }

    /// Starts from the last solve's factor if its members are still free, and adds the others that the start has freed.
    fn open(&mut self, State { point, run, .. }: &State) -> Flow {
        let a = &{ self.a };
        let View { x, lower, upper, .. } = point.view();
        let is_inside = |j: usize| (lower[j] < x[j]) & (x[j] < upper[j]);
        if !(self.set.is_current && self.set.factor.members.iter().all(|&j| is_inside(j as usize))) {
            self.set.factor.clear(a);
        }
        self.set.is_of_these_values = true;
        self.set.is_current = true;
        self.combination_norms.copy_from_slice(a.norms);
        (0..a.n).for_each(|j| self.weights[j] = weight(a, j));
        self.set.factor.members.iter().for_each(|&j| self.weights[j as usize] = 0.0);
        let freed = |apart: f64| (0..a.n).filter(|&j| x[j] != 0.0 && is_inside(j)).map(move |j| (j, apart));
        for (j, apart) in freed(FAR_APART).chain(freed(WELL_APART)) {
            if self.weights[j] > 0.0 && self.set.factor.len() < a.rows() && run.context.work() <= self.last_limit {
                let offer = self.set.factor.offer(&run.context, a, j, |column| a.copy_column(j, column))?;
                if offer.distance > apart * offer.combination_norm {
                    self.accept(j, &offer);
                }
                run.context.spend(a.m)?;
            }
        }
        Ok(())
    }

    /// Lets the columns that have been refused be offered again.
    fn reconsider(&mut self) {
        for j in self.set.refused.drain(..).map(|j| j as usize) {
            self.weights[j] = weight(&self.a, j);
            self.combination_norms[j] = self.a.norms[j];
        }
    }

    fn accept(&mut self, j: usize, offer: &Offer) {
        self.set.factor.accept(j, offer);
        self.weights[j] = 0.0;
        // Against another r, a nearly singular factor would send x far out for nothing.
        self.set.is_current &= offer.distance > WELL_APART * offer.combination_norm;
        if offer.distance < FAR_APART * offer.combination_norm {
            // AᵀA would lose such a face.
            self.limit = self.last_limit;
        }
    }

    /// Drafts the best point, and puts its r in the rows of the factor.
    fn draft<'a>(&mut self, point: &'a mut Point, context: &'a Context) -> Draft<'a> {
        let certificate = point.fit_certificate();
        let from = *point.measures();
        let Trial { best, best_r, x, .. } = point.trial();
        let Self { a, set, .. } = self;
        x.copy_from_slice(best.x);
        set.r[..a.m].copy_from_slice(best_r);
        for (k, j) in set.factor.members.iter().map(|&j| j as usize).enumerate().take(a.roots.len()) {
            set.r[a.m + k] = a.root(j) * x[j];
        }
        self.residual_drift = from.residual_drift;
        Draft { context, best, x, certificate, from }
    }

    /// Makes the draft the best point, since each of its steps has passed the rule. Tells whether r had to be renewed.
    fn adopt_draft(&self, State { point, run, .. }: &mut State, uses_combination_norms: bool) -> bool {
        let [_, x_dx] = point.complete_step(run.team());
        let has_drifted = point.fit_certificate().has_drifted(&Measures {
            residual_drift: self.residual_drift,
            x_dx,
            ..Measures::UNKNOWN
        });
        let a = &self.a;
        let Trial { x, z, r, b, .. } = point.trial();
        if has_drifted {
            a.multiply(&run.context, x, r);
            add_multiple(-1.0, b, r);
        } else {
            r.copy_from_slice(&self.set.r[..a.m]);
        }
        a.multiply_transposed(&run.context, r, z);
        let squares = [dot(r, r), a.add_ridge(x, z)];
        point.measure_fit(
            &run.context,
            Some(squares),
            if has_drifted { x_dx } else { self.residual_drift },
            if uses_combination_norms { self.combination_norms } else { a.norms },
        );
        point.adopt();
        has_drifted
    }

    /// Moves the members to their best place.
    fn project(&mut self, draft: &mut Draft) {
        let WorkingSet { factor, r, c, d, .. } = &mut self.set;
        factor.q().dots(&draft.context.team, r, c);
        d.iter_mut().zip(&factor.members).for_each(|(d, &j)| *d = draft.best.g[j as usize]);
        if draft.certificate.has_linear_term {
            factor.solve_transposed(d);
        }
        c.iter_mut().zip(&d[..factor.len()]).for_each(|(c, d)| *c = -*c - d);
        draft.context.count(factor.q().product_work());
        self.descend(draft);
    }

    /// Chooses the candidates, if there are any. Returns the slope at which their round may end.
    fn choose_candidates(&mut self, point: &Point, context: &Context) -> Option<f64> {
        let Self { a, set: WorkingSet { factor, candidates, .. }, weights, slopes, .. } = self;
        let View { x, z, lower, upper, .. } = point.view();
        if is_exact(point, 1.0) || factor.len() == a.rows() && !point.fit_certificate().has_linear_term {
            return None;
        }
        let least = SLOPE_ROUNDINGS * f64::EPSILON * point.measures().error_scale_sq.sqrt();
        let [steepest] = weigh_slopes(&context.team, [least], [x, z, lower, upper, weights], [slopes]);
        context.count(3 * a.n);
        if steepest == 0.0 {
            return None;
        }
        let width = width(a, factor.len());
        if a.n > FEW_COLUMNS.max(8 * width) {
            // Each of width + 1 blocks has a slope that is at least this, so no lesser one is needed.
            let largest = |block: &[f64]| block.iter().copied().fold(0.0, Lanes::at_least);
            let floor = slopes.chunks_exact(a.n / (width + 1)).map(largest).fold(f64::INFINITY, Lanes::at_most);
            drop_below(&context.team, [floor], [x], [slopes]);
        }
        candidates.clear();
        for_each_nonzero(
            slopes,
            #[inline(always)]
            |j| candidates.push(j as u32),
        );
        let feasible_slope = |j: u32| slopes[j as usize];
        let least = if width == a.n { least } else { least.max(STALE * steepest) };
        if candidates.len() <= width {
            return Some(least);
        }
        let (_, &mut left_out, _) =
            candidates.select_nth_unstable_by(width, |&i, &j| feasible_slope(j).total_cmp(&feasible_slope(i)));
        candidates.truncate(width);
        Some(least.max(GOOD_ENOUGH * feasible_slope(left_out)))
    }

    /// Offers the candidates, the steepest first. Tells whether any has moved.
    fn round(&mut self, state: &mut State, threshold: f64) -> Flow<bool> {
        let Self { a, set, offers, .. } = self;
        if *offers == 0 {
            state.run.begin_iteration()?;
        }
        *offers += 1;
        let width = width(a, set.factor.len());
        set.cache.ensure(width * memory::stride(a.m), WHAT)?;
        if width == a.n {
            set.candidates.clear();
            set.candidates.extend(0..a.n as u32);
        }
        if !std::mem::replace(&mut set.has_all_cached, width == a.n) || width < a.n {
            let copies = set.cache.chunks_exact_mut(memory::stride(a.m));
            copies.zip(&set.candidates).for_each(|(copy, &j)| a.copy_column(j as usize, copy));
        }
        let draft = &mut self.draft(state.point, &state.run.context);
        let outcome = self.offer_candidates(draft, threshold);
        if outcome != Ok(false) {
            self.projected = if self.adopt_draft(state, false) { f64::INFINITY } else { self.projected };
        }
        self.end_iteration(state, self.a.n);
        outcome
    }

    fn offer_candidates(&mut self, draft: &mut Draft, threshold: f64) -> Flow<bool> {
        let a = self.a;
        let context = draft.context;
        let count = self.set.candidates.len();
        let mut has_moved = false;
        self.slopes.iter_mut().zip(&self.set.candidates).for_each(|(slope, &j)| *slope = draft.best.z[j as usize]);
        let stride = memory::stride(a.m);
        let first_norm = draft.from.error_scale_sq.sqrt();
        let mut r_norm = first_norm;
        for _ in 0..OFFERS * count {
            let set = &mut self.set;
            let mut best = None;
            let mut most = threshold;
            for (k, (&j, &slope)) in set.candidates.iter().zip(&*self.slopes).enumerate() {
                let feasible_slope = feasible_slope(draft.x, &draft.best, j as usize, slope) * self.weights[j as usize];
                (best, most) = if feasible_slope > most { (Some(k), feasible_slope) } else { (best, most) };
            }
            let Some(k) = best.filter(|_| set.factor.len() < a.rows() || draft.certificate.has_linear_term) else {
                return Ok(has_moved);
            };
            let j = set.candidates[k] as usize;
            let column = &set.cache[k * stride..][..a.m];
            let offer = set.factor.offer(context, &a, j, |own| own.copy_from_slice(column))?;
            self.offers += 1;
            if !self.admit(draft, j, &offer, r_norm) {
                if self.exchange(draft, j, &offer, r_norm)? {
                    has_moved = true;
                    continue;
                }
                match self.set.factor.heaviest(&a) {
                    Some((member, part))
                        if part > HEAVY * a.norms[j] && most > draft.certificate.rounding() * r_norm =>
                    {
                        self.remove_member(context, member);
                    }
                    _ => {
                        self.weights[j] = 0.0;
                        self.combination_norms[j] = offer.combination_norm;
                        self.set.refused.push(j as u32);
                    }
                }
                context.spend(a.m)?;
                continue;
            }
            self.descend(draft);
            self.reconsider();
            let r = &self.set.r[..a.m];
            let cache = Lines { values: &self.set.cache, count, len: a.m, stride };
            let residual_sq = dot(r, r);
            has_moved = true;
            r_norm = if a.roots.is_empty() { residual_sq.sqrt() } else { r_norm };
            context.spend(cache.product_work() + 4 * count + a.m)?;
            if r_norm < SHRUNK * first_norm
                || residual_sq < draft.certificate.stop_residual_sq
                || context.work() > self.limit
            {
                self.projected = r_norm;
                self.project(draft);
                return Ok(true);
            }
            cache.dots(&context.team, r, self.slopes);
            if !a.roots.is_empty() || draft.certificate.has_linear_term {
                let rest = self
                    .set
                    .candidates
                    .iter()
                    .map(|&j| j as usize)
                    .map(|j| a.root(j).powi(2) * draft.x[j] + draft.best.g[j]);
                self.slopes.iter_mut().zip(rest).for_each(|(slope, rest)| *slope += rest);
            }
        }
        Ok(has_moved)
    }

    /// Takes in the column on offer, unless rounding could explain its distance or its gain.
    fn admit(&mut self, draft: &Draft, j: usize, offer: &Offer, r_norm: f64) -> bool {
        let count = self.set.factor.len();
        let &Offer { distance, combination_norm } = offer;
        let set = &mut self.set;
        if is_dependent(draft, offer, count) || count == self.a.rows() {
            return false;
        }
        // Without a ridge this element is not read.
        set.r[set.factor.rows(count)] = self.a.root(j) * draft.x[j];
        let slope = dot(set.factor.offered(), &set.r) + linear_slope(draft, &set.factor, j) / distance;
        let is_real = feasible_slope(draft.x, &draft.best, j, slope) * distance
            > SLOPE_ROUNDINGS * f64::EPSILON * r_norm * combination_norm;
        let rounding = draft.certificate.rounding_of_step(&draft.from, (slope * combination_norm / distance).powi(2));
        if !(is_real && 0.5 * slope * slope > rounding) {
            return false;
        }
        set.c[..count].fill(0.0);
        set.c[count] = -slope;
        self.accept(j, offer);
        true
    }

    /// A column that depends on the members has a slope only from the linear term. Moves its variable downhill, and theirs
    /// so that r stays, until one meets a bound. False if there is no such slope.
    fn exchange(&mut self, draft: &mut Draft, j: usize, offer: &Offer, r_norm: f64) -> Flow<bool> {
        let WorkingSet { factor, r, .. } = &mut self.set;
        let View { lower, upper, .. } = draft.best;
        let slope = linear_slope(draft, factor, j);
        let is_real = feasible_slope(draft.x, &draft.best, j, slope)
            > draft.certificate.rounding() * r_norm * offer.combination_norm;
        if !(is_real && (is_dependent(draft, offer, factor.len()) || factor.len() == self.a.rows())) {
            return Ok(false);
        }
        let members =
            factor.members.iter().zip(factor.weights()).map(|(&i, weight)| (i as usize, slope.signum() * weight));
        let moves = members.chain([(j, -slope.signum())]);
        let x = &mut *draft.x;
        // A weight that is only rounding stops nothing.
        let moves = moves.map(|(i, d)| {
            (i, if d.abs() * self.a.norms[i] > draft.certificate.rounding() * offer.combination_norm { d } else { 0.0 })
        });
        let reach = |(i, d): (usize, f64)| {
            if d == 0.0 { f64::INFINITY } else { (d.if_positive(upper[i], lower[i]) - x[i]) / d }
        };
        let Some((t, k, (i, d))) =
            moves.clone().enumerate().map(|(k, move_)| (reach(move_), k, move_)).min_by(|a, b| a.0.total_cmp(&b.0))
        else {
            return Ok(false);
        };
        if t == f64::INFINITY {
            let noise = draft.certificate.rho * moves.map(|(i, d)| (d * draft.best.g[i]).abs()).sum::<f64>();
            return if slope.abs() > noise { Err(Stop::Unbounded) } else { Ok(false) };
        }
        moves.for_each(|(i, d)| x[i] = (x[i] + t * d).within(lower[i], upper[i]));
        x[i] = d.if_positive(upper[i], lower[i]);
        add_multiple(-slope.signum() * t * offer.distance, &factor.offered()[..self.a.m], &mut r[..self.a.m]);
        self.residual_drift += (t * offer.combination_norm).powi(2);
        if k < factor.len() {
            self.remove_member(draft.context, k);
        }
        draft.context.spend(self.a.m + 4 * self.set.candidates.len()).map(|()| true)
    }

    /// Goes towards the members' minimum, and removes each one that meets a bound on the way.
    fn descend(&mut self, Draft { context, best: View { lower, upper, scale, .. }, x, .. }: &mut Draft) {
        while self.set.factor.len() > 0 {
            let count = self.set.factor.len();
            let WorkingSet { factor, r, c, d, .. } = &mut self.set;
            d[..count].copy_from_slice(&c[..count]);
            factor.solve(d);
            let moves = factor.members.iter().map(|&j| j as usize).zip(&*d);
            let mut t = 1.0;
            let mut blocked = None;
            let mut stride = 0.0;
            for (k, (j, &d)) in moves.clone().enumerate() {
                let room = d.if_positive(upper[j] - x[j], x[j] - lower[j]);
                (t, blocked) = if room < t * d.abs() { (room / d.abs(), Some(k)) } else { (t, blocked) };
                stride += scale[j] * d * d;
            }
            moves.for_each(|(j, d)| x[j] = (x[j] + t * d).within(lower[j], upper[j]));
            self.residual_drift += t * t * stride;
            factor.q().combine(&context.team, t, c, r);
            context.count(count * (count / 4 + 10));
            let Some(gone) = blocked else { return };
            let j = factor.members[gone] as usize;
            x[j] = d[gone].if_positive(upper[j], lower[j]);
            c[..count].iter_mut().for_each(|c| *c *= 1.0 - t);
            self.remove_member(context, gone);
        }
    }

    fn remove_member(&mut self, context: &Context, member: usize) {
        let Self { a, set, weights, .. } = self;
        let j = set.factor.members[member] as usize;
        let count = set.factor.len();
        weights[j] = weight(a, j);
        set.factor.remove(context, member, &mut set.c);
        if !a.roots.is_empty() {
            set.r.copy_within(a.m + member + 1..a.m + count, a.m + member);
        }
    }
}

/// Whether rounding could explain the distance of the column on offer from `count` members.
fn is_dependent(draft: &Draft, &Offer { distance, combination_norm }: &Offer, count: usize) -> bool {
    let roundings = 4.0 + (count as f64).sqrt();
    distance.is_nan() || distance <= draft.certificate.epsilon.max(roundings * f64::EPSILON) * combination_norm
}

/// The linear term's slope as the variable on offer rises, and the members make up for it.
fn linear_slope(Draft { best: View { g, .. }, certificate, .. }: &Draft, factor: &DenseQr, j: usize) -> f64 {
    let of_members =
        || factor.members.iter().zip(factor.weights()).map(|(&i, weight)| weight * g[i as usize]).sum::<f64>();
    if certificate.has_linear_term { g[j] - of_members() } else { 0.0 }
}

fn weight(a: &Matrix, j: usize) -> f64 {
    a.norms[j].if_positive(1.0 / a.norms[j], 0.0)
}

/// The most candidates in a round.
fn width(a: &Matrix, members: usize) -> usize {
    if a.n <= FEW_COLUMNS || !a.is_sparse() && a.n <= COLUMNS_PER_MEMBER * members {
        return a.n;
    }
    // Their dense copies are to cost no more than a few products with a sparse A.
    // Each step looks at all of them, and each round at all columns.
    (a.n / COLUMNS_PER_CANDIDATE).min((3 * a.n).isqrt()).min(4 * a.product_work() / a.m).max(CANDIDATES)
}
