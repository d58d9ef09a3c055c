//! The active-set method of Lawson and Hanson (1974), with bounds on both sides, on a QR factor of the free columns.
//!
//! It never forms AᵀA, so it suits a wide A and an ill-conditioned one. A round prices all columns, and then works on
//! those that pull hardest alone. A variable outside the factor rests where it is, on a bound or not.

use super::basis::{Basis, Offer};
use crate::base::memory::{self, LINE};
use crate::base::pass::Lanes;
use crate::base::{Flow, OutOfMemory};
use crate::fit::matrix::{Lines, Matrix, dot};
use crate::fit::point::WHAT;
use crate::fit::state::State;

/// A round takes this many candidates, or one column in this many if that is more.
const CANDIDATES: usize = 16;
const CANDIDATE_SHARE: usize = 32;
/// With so few columns, all are priced at each step.
const ALL_PRICED: usize = 96;
/// A round ends when its candidates pull with less than this share of what the best one left out did.
const GOOD_ENOUGH: f64 = 0.1;
/// Or with this share of what they did at first: a nearly dependent column must not join while a good one would.
const STALE: f64 = 1e-4;
/// A slope counts beyond this share of one rounding.
const SLOPE_ROUNDINGS: f64 = 0.25;
/// Before the first step a column joins only if it is this far from the others, for its effort. Those that are
/// farther get the first places, which keeps x short where there is a choice.
const WELL_APART: f64 = 1e-6;
const FAR_APART: f64 = 1e-3;
/// A column that is refused takes the place of a member that weighs this many times more in its effort. That enlarges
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

/// Columns are close if one of a sample of this many lies within this share of its length from the others.
const SAMPLE: usize = 6;
const CLOSE: f64 = 0.05;

#[derive(Default)]
pub struct Columns {
    basis: Basis,
    is_current: bool,
    are_close: Option<bool>,
    /// r, in the rows of the basis.
    r: Vec<f64>,
    /// −Qᵀr, and the step that it stands for.
    c: Vec<f64>,
    d: Vec<f64>,
    /// The inverse of a column's length, or 0 for a member and for one that has been refused since the last step.
    weights: Vec<f64>,
    refused: Vec<u32>,
    candidates: Vec<u32>,
    /// The candidates' columns, and their products with r.
    cache: Vec<f64>,
    slopes: Vec<f64>,
    has_all_cached: bool,
    /// The offers in this iteration. It takes rounds until they number n, so that `maxit` suits any size.
    offers: usize,
}

impl Columns {
    pub fn forget(&mut self) {
        (self.is_current, self.has_all_cached, self.are_close) = (false, false, None);
    }

    /// Whether the columns that pull hardest are nearly dependent. Few can then be free, and AᵀA is nearly singular.
    pub fn are_close(&mut self, state: &mut State) -> Flow<bool> {
        if let Some(known) = self.are_close {
            return Ok(known);
        }
        state.price();
        let State { a, point, run, .. } = state;
        memory::clear_for(&mut self.candidates, a.n, WHAT)?;
        self.candidates.extend((0..a.n as u32).filter(|&j| a.norms[j as usize] > 0.0));
        let pull = |j: u32| point.pull(j as usize, point.z[j as usize]) / a.norms[j as usize];
        if self.candidates.len() > SAMPLE {
            self.candidates.select_nth_unstable_by(SAMPLE, |&i, &j| pull(j).total_cmp(&pull(i)));
        }
        self.is_current = false;
        self.basis.clear(a);
        for j in self.candidates.iter().take(SAMPLE).map(|&j| j as usize) {
            let offer = self.basis.offer(&run.context, a, j, |column| a.copy_column(j, column))?;
            if offer.distance < CLOSE * a.norms[j] {
                return Ok(*self.are_close.insert(true));
            }
            self.basis.accept(j, &offer);
        }
        Ok(*self.are_close.insert(false))
    }

    /// False if the work has reached `limit` first.
    pub fn solve(&mut self, state: &mut State, limit: usize) -> Flow<bool> {
        self.reserve(&state.a)?;
        self.open(state)?;
        state.point.efforts.fill(0.0);
        let outcome = self.take_rounds(state, limit);
        state.point.has_efforts = true;
        self.end_iteration(state, 1);
        outcome
    }

    fn end_iteration(&mut self, state: &mut State, least_offers: usize) {
        if self.offers >= least_offers {
            self.offers = 0;
            state.end_iteration("QR");
        }
    }

    fn take_rounds(&mut self, state: &mut State, limit: usize) -> Flow<bool> {
        // The length of r when it was last projected, and whether it has moved since.
        let (mut projected, mut has_moved) = (f64::INFINITY, true);
        let (mut shortest, mut idle) = (f64::INFINITY, 0);
        while idle < IDLE_ROUNDS {
            let is_shrunk = state.point.r_norm < SHRUNK * projected;
            let threshold = if has_moved && is_shrunk { None } else { self.enlist(state) };
            match threshold {
                Some(_) if state.run.context.work() > limit => return Ok(false),
                Some(threshold) if self.round(state, threshold, limit)? => {
                    has_moved = true;
                    let (r_norm, is_faint) =
                        (state.point.r_norm, state.point.r_norm <= NEARLY_EXACT * state.point.noise());
                    if r_norm < shortest {
                        (shortest, idle) = (r_norm * if is_faint { 0.5 } else { 1.0 - state.tolerance() }, 0);
                    } else if is_faint || state.shortfall() <= 1.0 {
                        idle += 1;
                    }
                }
                Some(_) => {}
                None if has_moved => {
                    let members = self.basis.len();
                    projected = self.project(state)?;
                    if !self.refused.is_empty() && !state.is_proved() {
                        // They were judged by an r that still had a part along the members.
                        self.reconsider(state);
                    }
                    has_moved = self.basis.len() < members || state.point.r_norm < 0.5 * projected;
                    has_moved &= !state.point.is_exact() || state.has_drifted();
                }
                None => break,
            }
        }
        Ok(true)
    }

    fn reserve(&mut self, a: &Matrix) -> Result<(), OutOfMemory> {
        let (n, width) = (a.n, width(a));
        memory::ensure(&mut self.r, a.rows() + 1, WHAT)?;
        memory::ensure(&mut self.c, n.min(a.rows()) + 1, WHAT)?;
        memory::ensure(&mut self.d, n.min(a.rows()) + LINE, WHAT)?;
        memory::ensure(&mut self.weights, n, WHAT)?;
        memory::ensure(&mut self.slopes, width, WHAT)?;
        memory::ensure(&mut self.cache, width * memory::stride(a.m), WHAT)?;
        memory::clear_for(&mut self.refused, n, WHAT)?;
        memory::clear_for(&mut self.candidates, n, WHAT)
    }

    /// Starts from the last solve's factor if its members are still free, and adds the others that the start has freed.
    fn open(&mut self, state: &State) -> Flow {
        let State { a, point, run, .. } = state;
        if !(self.is_current && self.basis.members.iter().all(|&j| point.is_inside(j as usize))) {
            self.basis.clear(a);
        }
        self.is_current = true;
        (0..a.n).for_each(|j| self.weights[j] = weight(a, j));
        self.basis.members.iter().for_each(|&j| self.weights[j as usize] = 0.0);
        let freed = |apart: f64| (0..a.n).filter(|&j| point.x[j] != 0.0 && point.is_inside(j)).map(move |j| (j, apart));
        for (j, apart) in freed(FAR_APART).chain(freed(WELL_APART)) {
            if self.weights[j] > 0.0 && self.basis.len() < a.rows() {
                let offer = self.basis.offer(&run.context, a, j, |column| a.copy_column(j, column))?;
                if offer.distance > apart * offer.effort {
                    self.accept(j, &offer);
                }
                run.context.spend(a.m)?;
            }
        }
        Ok(())
    }

    /// Lets the columns that have been refused be offered again.
    fn reconsider(&mut self, State { a, point, .. }: &mut State) {
        for j in self.refused.drain(..).map(|j| j as usize) {
            (self.weights[j], point.efforts[j]) = (weight(a, j), 0.0);
        }
    }

    fn accept(&mut self, j: usize, offer: &Offer) {
        self.basis.accept(j, offer);
        self.weights[j] = 0.0;
        // Against another r, a nearly singular factor would send x far out for nothing.
        self.is_current &= offer.distance > WELL_APART * offer.effort;
    }

    /// Moves the members to their best place. Returns the length that r had.
    fn project(&mut self, state: &mut State) -> Flow<f64> {
        if state.has_drifted() {
            state.evaluate()?;
        }
        let (before, count) = (state.point.r_norm, self.basis.len());
        if count > 0 {
            self.take_r(state);
            self.basis.q().dots(state.run.team(), &self.r, &mut self.c);
            self.c[..count].iter_mut().for_each(|c| *c = -*c);
            self.descend(state);
            self.give_r(state);
        }
        state.run.context.spend(self.basis.q().product_work()).map(|()| before)
    }

    /// Chooses the candidates, if there are any. Returns the pull at which their round may end.
    fn enlist(&mut self, state: &mut State) -> Option<f64> {
        if state.point.is_exact() || self.basis.len() == state.a.rows() {
            return None;
        }
        state.price();
        let (State { a, point, .. }, weights) = (&*state, &self.weights);
        let least = SLOPE_ROUNDINGS * f64::EPSILON * point.r_norm;
        let pull = |j: u32| point.pull(j as usize, point.z[j as usize]) * weights[j as usize];
        self.candidates.clear();
        self.candidates.extend((0..a.n as u32).filter(|&j| pull(j) > least));
        let hardest = self.candidates.iter().map(|&j| pull(j)).reduce(f64::max)?;
        let least = if a.n <= ALL_PRICED { least } else { least.max(STALE * hardest) };
        if self.candidates.len() <= width(a) {
            return Some(least);
        }
        let (_, &mut left_out, _) =
            self.candidates.select_nth_unstable_by(width(a), |&i, &j| pull(j).total_cmp(&pull(i)));
        self.candidates.truncate(width(a));
        Some(least.max(GOOD_ENOUGH * pull(left_out)))
    }

    /// Offers the candidates, the one that pulls hardest first. Tells whether any has moved.
    fn round(&mut self, state: &mut State, threshold: f64, limit: usize) -> Flow<bool> {
        let (a, stride) = (state.a, memory::stride(state.a.m));
        if self.offers == 0 {
            state.run.begin_iteration()?;
        }
        self.offers += 1;
        if a.n <= ALL_PRICED {
            self.candidates.clear();
            self.candidates.extend(0..a.n as u32);
        }
        if !std::mem::replace(&mut self.has_all_cached, a.n <= ALL_PRICED) {
            (self.cache.chunks_exact_mut(stride).zip(&self.candidates))
                .for_each(|(copy, &j)| a.copy_column(j as usize, copy));
        }
        self.take_r(state);
        let outcome = self.offer_candidates(state, threshold, limit);
        if outcome != Ok(false) {
            self.give_r(state);
        }
        self.end_iteration(state, a.n);
        outcome
    }

    fn offer_candidates(&mut self, state: &mut State, threshold: f64, limit: usize) -> Flow<bool> {
        let (a, stride, mut has_moved) = (state.a, memory::stride(state.a.m), false);
        let count = self.candidates.len();
        self.slopes.iter_mut().zip(&self.candidates).for_each(|(slope, &j)| *slope = state.point.z[j as usize]);
        let (mut r_norm, first_norm) = (state.point.r_norm, state.point.r_norm);
        for _ in 0..OFFERS * count {
            let (mut best, mut most) = (None, threshold);
            for (k, (&j, &slope)) in self.candidates.iter().zip(&self.slopes).enumerate() {
                let pull = state.point.pull(j as usize, slope) * self.weights[j as usize];
                (best, most) = if pull > most { (Some(k), pull) } else { (best, most) };
            }
            let Some(k) = best.filter(|_| self.basis.len() < a.rows()) else { return Ok(has_moved) };
            let (j, column) = (self.candidates[k] as usize, &self.cache[k * stride..][..a.m]);
            let offer = self.basis.offer(&state.run.context, &a, j, |own| own.copy_from_slice(column))?;
            self.offers += 1;
            if !self.admit(state, j, &offer, r_norm) {
                match self.basis.heaviest(&a) {
                    Some((member, part)) if part > HEAVY * a.norms[j] && most > state.tolerance() * r_norm => {
                        self.let_go(state, member);
                    }
                    _ => {
                        (self.weights[j], state.point.efforts[j]) = (0.0, offer.effort);
                        self.refused.push(j as u32);
                    }
                }
                state.run.context.spend(a.m)?;
                continue;
            }
            self.descend(state);
            self.reconsider(state);
            let r = &self.r[..self.basis.rows(self.basis.len())];
            (has_moved, r_norm) = (true, if a.roots.is_empty() { dot(r, r).sqrt() } else { r_norm });
            let cache = Lines { values: &self.cache, count, len: a.m, stride };
            state.run.context.spend(cache.product_work() + 4 * count + a.m)?;
            if r_norm < SHRUNK * first_norm || state.run.context.work() > limit {
                return Ok(true);
            }
            cache.dots(state.run.team(), r, &mut self.slopes);
            if !a.roots.is_empty() {
                let ridge = self.candidates.iter().map(|&j| a.root(j as usize).powi(2) * state.point.x[j as usize]);
                self.slopes.iter_mut().zip(ridge).for_each(|(slope, ridge)| *slope += ridge);
            }
        }
        Ok(has_moved)
    }

    /// Takes in the column on offer, unless rounding could explain its distance or its gain.
    fn admit(&mut self, state: &State, j: usize, offer: &Offer, r_norm: f64) -> bool {
        let (count, &Offer { distance, effort }) = (self.basis.len(), offer);
        let roundings = 4.0 + (count as f64).sqrt();
        if distance.is_nan() || distance <= state.epsilon.max(roundings * f64::EPSILON) * effort {
            return false;
        }
        // Without a ridge this element is not read.
        self.r[self.basis.rows(count)] = state.a.root(j) * state.point.x[j];
        let slope = dot(self.basis.offered(), &self.r);
        let is_real = state.point.pull(j, slope) * distance > SLOPE_ROUNDINGS * f64::EPSILON * r_norm * effort;
        if !(is_real && state.accepts(0.5 * slope * slope, slope.abs() * effort / distance)) {
            return false;
        }
        self.accept(j, offer);
        self.c[..count].fill(0.0);
        self.c[count] = -slope;
        true
    }

    /// Goes towards the members' minimum, and lets go of each one that meets a bound on the way.
    fn descend(&mut self, state: &mut State) {
        while self.basis.len() > 0 {
            let (State { a, point, run, .. }, count) = (&mut *state, self.basis.len());
            self.d[..count].copy_from_slice(&self.c[..count]);
            self.basis.solve(&mut self.d);
            let moves = self.basis.members.iter().map(|&j| j as usize).zip(&self.d);
            let (mut t, mut blocked, mut square) = (1.0, None, 0.0);
            for (k, (j, &d)) in moves.clone().enumerate() {
                let room = d.if_positive(point.upper[j] - point.x[j], point.x[j] - point.lower[j]);
                (t, blocked) = if room < t * d.abs() { (room / d.abs(), Some(k)) } else { (t, blocked) };
                square += (d * a.norms[j]).powi(2);
            }
            moves.for_each(|(j, d)| point.x[j] = (point.x[j] + t * d).within(point.lower[j], point.upper[j]));
            point.travel += t * t * square;
            self.basis.q().combine(run.team(), t, &self.c, &mut self.r);
            run.context.count(count * (count / 4 + 10));
            let Some(gone) = blocked else { return };
            let j = self.basis.members[gone] as usize;
            point.x[j] = self.d[gone].if_positive(point.upper[j], point.lower[j]);
            self.c[..count].iter_mut().for_each(|c| *c *= 1.0 - t);
            self.let_go(state, gone);
        }
    }

    fn let_go(&mut self, State { a, point, run, .. }: &mut State, member: usize) {
        let (j, count) = (self.basis.members[member] as usize, self.basis.len());
        self.weights[j] = weight(a, j);
        self.basis.remove(&run.context, member, &mut self.c);
        if !a.roots.is_empty() {
            self.r.copy_within(a.m + member + 1..a.m + count, a.m + member);
            point.r[a.m + j] = a.root(j) * point.x[j];
        }
    }

    fn take_r(&mut self, State { a, point, .. }: &State) {
        self.r[..a.m].copy_from_slice(&point.r[..a.m]);
        for (k, &j) in self.basis.members.iter().enumerate().take(a.roots.len()) {
            self.r[a.m + k] = point.r[a.m + j as usize];
        }
    }

    fn give_r(&self, state: &mut State) {
        let State { a, point, .. } = state;
        point.r[..a.m].copy_from_slice(&self.r[..a.m]);
        for (k, &j) in self.basis.members.iter().enumerate().take(a.roots.len()) {
            point.r[a.m + j as usize] = self.r[a.m + k];
        }
        state.measure();
    }
}

fn weight(a: &Matrix, j: usize) -> f64 {
    a.norms[j].if_positive(1.0 / a.norms[j], 0.0)
}

/// The most candidates in a round.
fn width(a: &Matrix) -> usize {
    if a.n <= ALL_PRICED {
        return a.n;
    }
    // Their dense copies are to cost no more than a few products with a sparse A.
    (a.n / CANDIDATE_SHARE).min(4 * a.product_work() / a.m).max(CANDIDATES)
}
