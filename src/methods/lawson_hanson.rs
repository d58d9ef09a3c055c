//! An active-set method for answers with few free variables, after Lawson and Hanson (1974) and Fletcher (1971).
//!
//! It frees one variable at a time, and keeps the gradient zero on the others that are free. A variable that depends on
//! those pushes one of them to a bound, so the factor stays regular however singular H is. Each round works on the free
//! variables and the worst multipliers alone, and reads only their part of H.

use super::low_rank_search::{self, LowRankSearch};
use super::method::{Method, Outcome};
use crate::base::pass::Lanes;
use crate::base::processor::vectorized;
use crate::base::scratch::as_indices;
use crate::base::{Context, Flow, Scratch, memory};
use crate::linear::cholesky_update::UpdatableCholesky;
use crate::linear::dense_cholesky::DenseFactor;
use crate::matrix::symmetric::Packed;
use crate::model::FaceKind;
use crate::point::{Point, View};
use crate::state::State;
use bqp_kernel::tolerances::RESOLVED_CURVATURE;

/// It gives up after the work of this many factors of all of H: half of what an interior point would take.
const BUDGET_FACTORS: usize = 12;
/// A round takes in this many variables, or more if the last has moved more.
const CANDIDATES: usize = 24;
/// A round ends when no variable can gain this fraction of what the best one left out could.
const GOOD_ENOUGH: f64 = 1e-2;

/// So many variables' factor and columns fit in the memory of a factor of all of H.
pub fn most_members(n: usize) -> usize {
    2 * n / 3
}

pub struct LawsonHanson {
    /// Whether it leaves problems that block methods may well solve.
    pub gives_up_early: bool,
}

impl Method for LawsonHanson {
    fn vectors(&self) -> usize {
        10
    }

    fn applies(&self, State { model, point, .. }: &State) -> bool {
        model.dense().is_some_and(|dense| dense.low_rank.is_none())
            && model.offers(FaceKind::Factor)
            && point.n() >= 2 * memory::LINE
    }

    async fn run(&self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome> {
        let n = state.point.n();
        let limit = state.run.context.work() + BUDGET_FACTORS * DenseFactor::work(n);
        let mut search =
            Some(LowRankSearch { is_early: false }).filter(|search| self.gives_up_early && search.applies(state));
        let ([members, free, terms], mut scratch) = scratch.take();
        let members = as_indices(members);
        let free = as_indices(free);
        let most = most_members(n);
        let mut free_count = 0;
        let mut candidates = CANDIDATES;
        let stride = memory::stride(most);
        for rounds in 0.. {
            // A low rank beside a diagonal would make any number of free variables cheap.
            if let Some(search) = search.take_if(|_| low_rank_search::ONE_IN * free_count > n) {
                search.run(state, &mut scratch).await?;
                if !self.applies(state) {
                    return Ok(Outcome::Far);
                }
            }
            let State { model, point, run } = state;
            let Some((h, dense)) = model.dense_mut() else { return Ok(Outcome::Far) };
            let wanted = candidates.min(most - free_count);
            let Some((count, threshold, violations)) = choose_candidates(point, members, free_count, wanted, terms)
            else {
                return Ok(Outcome::Near);
            };
            let is_uncoupled = rounds == 1 && free_count == CANDIDATES && 4 * violations > n;
            let is_mostly_free = rounds >= 3 && 10 * (free_count + violations) > 9 * n && 8 * free_count > n;
            if wanted == 0 || run.context.work() > limit || self.gives_up_early && (is_uncoupled || is_mostly_free) {
                return Ok(Outcome::Far);
            }
            run.begin_iteration()?;
            let members = &mut members[..count];
            let first = free_count;
            let block =
                dense.factor.lend((most + 1) * stride + most * most, (count + 1) * stride + count * (count - first))?;
            let (block, columns) = block.split_at_mut((count + 1) * stride);
            let ([x, z, lower, upper, scale, weight, d], _) = scratch.take();
            let [x, z, lower, upper, scale, weight] =
                [x, z, lower, upper, scale, weight].map(|vector| &mut vector[..count]);
            let best = point.view();
            for (k, i) in members.iter().map(|&i| i as usize).enumerate() {
                x[k] = best.x[i];
                z[k] = best.z[i];
                lower[k] = best.lower[i];
                upper[k] = best.upper[i];
                scale[k] = best.scale[i];
                free[k] = k as u32;
                weight[k] = 1.0 / scale[k];
            }
            let factor = UpdatableCholesky::resume(block, stride, first);
            let flat = point.certificate().flat();
            let mut round = Round { h, members, first, x, z, lower, upper, scale, weight, columns, free, factor, flat };
            let moved = round.solve(&run.context, threshold, limit, d)?;
            // Where variables pass through to their other bounds, a round can afford more of them.
            let passed = moved.saturating_sub(2 * round.factor.len().abs_diff(first));
            free_count = round.factor.len();
            candidates = (candidates + passed).max(moved).min(CANDIDATES + n / 8);
            let (best, next) = point.draft();
            next.copy_from_slice(best.x);
            members.iter().zip(&*x).for_each(|(&i, &x)| next[i as usize] = x);
            free[..free_count].iter_mut().for_each(|place| *place = members[*place as usize]);
            members[..free_count].copy_from_slice(&free[..free_count]);
            let is_better = state.offer().await?;
            state.end_iteration("Lawson-Hanson");
            if !is_better || state.point.is_solved() {
                break;
            }
        }
        Ok(Outcome::Near)
    }
}

/// Puts after the free `members` the `wanted` others that can gain the most. Returns the number of members, the
/// gain at which a round may end, and how many others would move. None if no other variable matters.
fn choose_candidates(
    point: &Point,
    members: &mut [u32],
    free_count: usize,
    wanted: usize,
    terms: &mut [f64],
) -> Option<(usize, f64, usize)> {
    let View { x, z, lower, upper, scale, .. } = point.view();
    let certificate = point.certificate();
    let n = point.n();
    let noise = certificate.noise_factor() * point.measures().x_dx / n as f64;
    let gain = certificate.shortfall(point.measures()).powi(2).max(1.0);
    let negligible = (0.01 * point.measures().predicted_decrease / (gain * n as f64)).max(noise);
    (0..n).for_each(|i| terms[i] = possible_gain(x[i], z[i], lower[i], upper[i], 1.0 / scale[i]));
    let (free, others) = members.split_at_mut(free_count);
    free.iter().for_each(|&i| terms[i as usize] = 0.0);
    let mut count = 0;
    for i in (0..n).filter(|&i| terms[i] > negligible) {
        others[count] = i as u32;
        count += 1;
    }
    if count <= wanted {
        return (count > 0).then_some((free_count + count, negligible, count));
    }
    let by_gain = |a: &u32, b: &u32| terms[*b as usize].total_cmp(&terms[*a as usize]);
    let (_, &mut left_out, _) = others[..count].select_nth_unstable_by(wanted, by_gain);
    Some((free_count + wanted, negligible.max(GOOD_ENOUGH * terms[left_out as usize]), count))
}

/// What a variable would gain if nothing stopped it once it has set out.
#[inline(always)]
fn possible_gain(x: f64, z: f64, lower: f64, upper: f64, weight: f64) -> f64 {
    z.if_positive(x - lower, upper - x).if_positive(z * z * weight, 0.0)
}

/// The problem in a round's variables.
struct Round<'a> {
    h: Packed<'a>,
    members: &'a [u32],
    /// The first candidate. Only their gradients are kept up, so an older member that meets a bound stays there.
    first: usize,
    scale: &'a [f64],
    x: &'a mut [f64],
    z: &'a mut [f64],
    lower: &'a [f64],
    upper: &'a [f64],
    /// The inverse of the scale, or 0 for a variable that is free or has been refused.
    weight: &'a mut [f64],
    /// The candidates' rows of H's columns, of which those of the variables that have moved are filled in.
    columns: &'a mut [f64],
    /// The variable of each of the factor's rows.
    free: &'a mut [u32],
    factor: UpdatableCholesky<'a>,
    flat: f64,
}

impl Round<'_> {
    /// Moves variables until none can gain more than `threshold`. Returns how many it has moved.
    fn solve(&mut self, context: &Context, threshold: f64, limit: usize, d: &mut [f64]) -> Flow<usize> {
        (0..self.first).for_each(|k| self.fetch(context, k));
        for moved in 0.. {
            let mut j = 0;
            let mut most = threshold;
            for k in self.first..self.x.len() {
                if self.z[k] * self.z[k] * self.weight[k] > most
                    && possible_gain(self.x[k], self.z[k], self.lower[k], self.upper[k], 1.0) > 0.0
                {
                    j = k;
                    most = self.z[k] * self.z[k] * self.weight[k];
                }
            }
            if most == threshold || context.work() > limit {
                return Ok(moved);
            }
            self.fetch(context, j);
            while let Some(row) = vectorized(
                #[inline(always)]
                || self.advance(j, d),
            ) {
                context.count(2 * self.step_work());
                let gone = self.free[row] as usize;
                self.weight[gone] = 1.0 / self.scale[gone];
                self.free.copy_within(row + 1..self.factor.len(), row);
                self.factor.remove(row);
            }
            context.spend(self.step_work())?;
        }
        unreachable!()
    }

    fn step_work(&self) -> usize {
        let len = self.factor.len();
        let candidates = self.x.len() - self.first;
        len * (len + candidates + 100) / 5 + 2 * candidates
    }

    fn fetch(&mut self, context: &Context, k: usize) {
        let j = self.members[k] as usize;
        let candidates = &self.members[self.first..];
        let column = &mut self.columns[k * candidates.len()..];
        column.iter_mut().zip(candidates).for_each(|(entry, &i)| *entry = self.h.entry(i as usize, j));
        context.count(3 * candidates.len());
    }

    /// Moves variable `j` downhill, and the free ones with it. Returns the row of a free one that has met its bound first.
    #[inline(always)]
    fn advance(&mut self, j: usize, d: &mut [f64]) -> Option<usize> {
        let Self { x, z, lower, upper, scale, free, factor, .. } = self;
        let candidates = x.len() - self.first;
        let len = factor.len();
        let column = |k: usize| &self.columns[k * candidates..][..candidates];
        let entry = |k: usize| self.h.entry(self.members[k] as usize, self.members[j] as usize);
        let pivot = entry(j) - factor.offer(|row| entry(free[row] as usize), d);
        let sign = -z[j].signum();
        free[len] = j as u32;
        d[len] = -1.0;
        let free = &free[..=len];
        let d = &mut d[..=len];
        let mut length_sq = 0.0;
        let mut first = (len, f64::INFINITY);
        for (row, (d, k)) in d.iter_mut().zip(free.iter().map(|&k| k as usize)).enumerate() {
            *d *= -sign;
            length_sq += scale[k] * *d * *d;
            let gap = d.if_positive(upper[k] - x[k], x[k] - lower[k]);
            if gap < first.1 * d.abs() {
                first = (row, gap / d.abs());
            }
        }
        let to_minimum = z[j].abs() / pivot.max(RESOLVED_CURVATURE * self.flat * length_sq);
        let is_blocked = first.1 < to_minimum;
        if !(is_blocked || pivot > RESOLVED_CURVATURE * self.flat * length_sq) {
            self.weight[j] = 0.0;
            return None;
        }
        let t = first.1.min(to_minimum);
        for (&k, d) in free.iter().zip(&*d) {
            x[k as usize] = (x[k as usize] + t * d).within(lower[k as usize], upper[k as usize]);
        }
        let (fours, rest) = free.as_chunks::<4>();
        let (steps, other_steps) = d.as_chunks::<4>();
        let z = &mut z[self.first..];
        for (places, steps) in fours.iter().zip(steps) {
            let a = column(places[0] as usize);
            let b = column(places[1] as usize);
            let c = column(places[2] as usize);
            let e = column(places[3] as usize);
            for (z, ((a, b), (c, e))) in z.iter_mut().zip(a.iter().zip(b).zip(c.iter().zip(e))) {
                *z += t * ((steps[0] * a + steps[1] * b) + (steps[2] * c + steps[3] * e));
            }
        }
        for (&k, step) in rest.iter().zip(other_steps) {
            z.iter_mut().zip(column(k as usize)).for_each(|(z, entry)| *z += t * step * entry);
        }
        if is_blocked {
            let k = free[first.0] as usize;
            x[k] = d[first.0].if_positive(upper[k], lower[k]);
            return (k != j).then_some(first.0);
        }
        factor.accept(pivot);
        self.weight[j] = 0.0;
        None
    }
}
