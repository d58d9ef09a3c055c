//! Newton steps on faces, by conjugate gradients on A itself (CGLS, of Hestenes and Stiefel, 1952). The curvature of a
//! direction is a sum of squares there, so it is resolved far below the rounding of AᵀA.
//!
//! With the diagonal as preconditioner it needs no memory beyond vectors, and so is every fit's last resort.

use super::givens::Givens;
use crate::base::pass::Lanes;
use crate::base::{Flow, OutOfMemory, Stop, memory};
use crate::fit::matrix::{Matrix, add_multiple, dot};
use crate::fit::point::{Point, WHAT, length};
use crate::fit::state::State;

/// CG on a face whose step has left the box stops at this share of its first gradient.
const ROUGH: f64 = 1e-2;
/// A projected step must gain this share of what its slope promises.
const SUFFICIENT: f64 = 0.1;
const BACKTRACK: f64 = 0.25;
/// Whole steps in a row that may fail to halve the shortfall, unless CG was cut short or r has shrunk beyond rounding.
const STRIKES: usize = 4;

#[derive(Default)]
pub struct Faces {
    columns: Vec<f64>,
    r: Vec<f64>,
}

impl Faces {
    pub fn reserve(&mut self, a: &Matrix) -> Result<(), OutOfMemory> {
        memory::hold(&mut self.columns, memory::room_for_vectors(5, a.n), WHAT)?;
        memory::hold(&mut self.r, a.m + a.n, WHAT)
    }

    /// False if the work has reached `limit` first, or the steps their number.
    pub fn solve(
        &mut self,
        state: &mut State,
        mut factor: Option<&mut Givens>,
        [limit, steps]: [usize; 2],
    ) -> Flow<bool> {
        let (a, name) = (state.a, if factor.is_some() { "sparse QR" } else { "CG on A" });
        memory::ensure(&mut self.columns, memory::room_for_vectors(5, a.n), WHAT)?;
        memory::ensure(&mut self.r, a.rows(), WHAT)?;
        let [weights, d, z, y, p] = memory::vectors(&mut self.columns, a.n);
        let (mut was_whole, mut least, mut strikes) = (true, f64::INFINITY, 0);
        let last_iteration = state.run.iterations().saturating_add(steps);
        while let shortfall @ 1.0.. = state.shortfall() {
            if state.run.context.work() > limit || state.run.iterations() == last_iteration {
                return Ok(false);
            }
            state.run.begin_iteration()?;
            // Bounds are let go only from the minimum of a face, so that no face comes twice.
            let (point, noise) = (&*state.point, state.tolerance() * state.point.r_norm);
            let is_pulled = |j: usize| point.pull(j, point.z[j]) > noise * a.norms[j];
            let lets_go = was_whole || !(0..a.n).any(|j| point.is_inside(j) && is_pulled(j));
            for (j, weight) in weights.iter_mut().enumerate() {
                let is_free = a.norms[j] > 0.0 && (point.is_inside(j) || lets_go && is_pulled(j));
                *weight = if is_free { 1.0 / a.norms[j] } else { 0.0 };
            }
            if let Some(factor) = &mut factor {
                factor.prepare(state, weights, &[])?;
                if lets_go && !(0..a.n).any(|j| weights[j] > 0.0 && is_pulled(j)) {
                    // Only columns that depend on the others are left, and their slopes are the others' rounding.
                    state.end_iteration(name);
                    break;
                }
            }
            let r = &mut self.r[..a.rows()];
            let has_ended = conjugate_gradients(state, factor.as_deref_mut(), weights, [d, z, y, p, r], limit);
            let before = state.point.r_norm;
            was_whole = search(state, d)?;
            state.end_iteration(name);
            (least, strikes) = match has_ended? && was_whole && state.point.r_norm > before - state.point.noise() {
                true if shortfall > 0.5 * least => (least, strikes + 1),
                true => (shortfall, 0),
                false => (f64::INFINITY, 0),
            };
            if (strikes > 0 || !was_whole) && state.is_proved() {
                break;
            } else if strikes == STRIKES {
                return Err(Stop::Stalled);
            }
        }
        Ok(true)
    }
}

/// Sets `d` to the step on the face where `weights` is not zero. True if it has reached the minimum there.
fn conjugate_gradients(
    state: &mut State,
    mut factor: Option<&mut Givens>,
    weights: &[f64],
    [d, z, y, p, r]: [&mut [f64]; 5],
    limit: usize,
) -> Flow<bool> {
    let (tolerance, State { a, point, run, .. }) = (0.5 * state.tolerance(), state);
    let steepest = |z: &[f64]| z.iter().zip(weights).fold(0.0, |most, (z, weight)| (z * weight).abs().at_least(most));
    let (first, mut last_product) = (steepest(&point.z), f64::INFINITY);
    z.copy_from_slice(&point.z);
    r.copy_from_slice(&point.r);
    d.fill(0.0);
    p.fill(0.0);
    for _ in 0..usize::try_from(run.options.cg_maxit).unwrap_or(a.n + 1).max(1) {
        match &mut factor {
            Some(factor) => factor.solve(&run.context, z, y),
            None => (0..a.n).for_each(|j| y[j] = z[j] * weights[j] * weights[j]),
        }
        let product = dot(z, y);
        let beta = product / std::mem::replace(&mut last_product, product);
        p.iter_mut().zip(&*y).for_each(|(p, y)| *p = beta * *p - y);
        a.multiply(&run.context, p, &mut point.image);
        let alpha = -dot(z, p) / dot(&point.image, &point.image);
        if !(alpha > 0.0 && alpha.is_finite()) {
            return Ok(true);
        }
        add_multiple(alpha, p, d);
        add_multiple(alpha, &point.image, r);
        a.multiply_transposed(&run.context, r, z);
        run.cg_iterations += 1;
        run.context.spend(4 * a.n + a.m)?;
        let (left, r_norm) = (steepest(z), dot(r, r).sqrt());
        if left <= tolerance * r_norm || r_norm <= 0.5 * point.noise() {
            return Ok(true);
        }
        let is_rough = factor.is_none() && left <= ROUGH * first && first_bound(point, d) < 1.0;
        if is_rough || run.context.work() > limit {
            break;
        }
    }
    Ok(false)
}

/// The share of `d` at which the first variable that can follow it meets a bound, or 1.
fn first_bound(point: &Point, d: &[f64]) -> f64 {
    d.iter().enumerate().fold(1.0, |first, (j, &d)| {
        let room = d.if_positive(point.upper[j] - point.x[j], point.x[j] - point.lower[j]);
        if room > 0.0 && room < first * d.abs() { room / d.abs() } else { first }
    })
}

/// Moves along the projected path of `d`. True if all of it fitted in the box.
fn search(state: &mut State, d: &[f64]) -> Flow<bool> {
    // A little beyond the first bound, so that rounding cannot leave the variable short of it.
    let (first, mut t) = (first_bound(state.point, d) * (1.0 + 4.0 * f64::EPSILON), 1.0);
    loop {
        state.point.step.iter_mut().zip(d).for_each(|(step, d)| *step = t * d);
        let (slope, curvature) = state.try_step();
        if slope + 0.5 * curvature < SUFFICIENT * slope && state.accepts_step(-slope - 0.5 * curvature) {
            let is_whole = state.point.step == d;
            return state.advance(1.0).map(|()| is_whole);
        } else if t <= first {
            let best = if slope < 0.0 { (-slope / curvature).min(1.0) } else { 0.0 };
            let (gain, length) = (-best * (slope + 0.5 * best * curvature), best * length(&state.a, &state.point.step));
            let share = if state.accepts(gain, length) { best } else { 0.0 };
            return state.advance(share).map(|()| share == 0.0);
        }
        t = if t > 1e-3 { (BACKTRACK * t).max(first) } else { (t * t).max(first) };
        state.run.context.spend(state.a.n)?;
    }
}
