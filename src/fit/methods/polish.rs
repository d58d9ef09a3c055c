//! Brings a point whose face is right to the accuracy of a QR method, by a dense Cholesky factor of that face and
//! refinement against A's residual (Björck, 1987). It finds out if the face is wrong, or too ill-conditioned for that.

use crate::base::memory::{self, LINE};
use crate::base::{Flow, Phase};
use crate::fit::matrix::dot;
use crate::fit::point::WHAT;
use crate::fit::state::State;
use crate::hessian::Packed;
use crate::linear::panel::{self, Shape};

/// A pivot under this share of its diagonal entry has lost too many figures.
const LEAST_PIVOT: f64 = 1e-10;
/// Refinement ends with a step that changes r by this share. Rounding keeps the factor's least singular value above
/// about 1e-8, so a direction that the factor has missed then has no slope beyond rounding.
const SETTLED: f64 = 1e-9;
/// Each step must be this share of the last.
const CONTRACTION: f64 = 0.1;
/// A step within this many roundings of r needs no product with A.
const ROUNDINGS: f64 = 32.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Settled,
    WrongFace,
    IllConditioned,
}

#[derive(Default)]
pub struct Polish {
    /// The face of the factor, and whether that is still good.
    free: Vec<u32>,
    is_current: bool,
    block: Vec<f64>,
}

impl Polish {
    pub fn forget(&mut self) {
        self.is_current = false;
    }

    pub fn refine(&mut self, state: &mut State, gram: Packed) -> Flow<Verdict> {
        if !self.factorize(state, gram)? {
            return Ok(Verdict::IllConditioned);
        }
        let (free, (shape, [c, d], factor)) = (&self.free, parts(&mut self.block, self.free.len()));
        let mut last = f64::INFINITY;
        loop {
            state.price();
            gather(c, free, |j| -state.point.z[j]);
            panel::solve_forward(factor, shape, c);
            let change = dot(c, c).sqrt();
            let is_settled = change <= SETTLED * state.point.r_norm;
            if is_settled && let Some(verdict) = judge_bounds(state, gram, (free, factor, shape), (c, change), d) {
                return Ok(verdict);
            } else if !is_settled && (change.is_nan() || change > CONTRACTION * last) {
                return Ok(Verdict::IllConditioned);
            }
            d.copy_from_slice(c);
            panel::solve_backward(factor, shape, d);
            let (point, moves) = (&mut *state.point, free.iter().map(|&j| j as usize).zip(&*d));
            if !moves.clone().all(|(j, d)| (point.lower[j]..=point.upper[j]).contains(&(point.x[j] + d))) {
                return Ok(if state.shortfall() <= 1.0 { Verdict::Settled } else { Verdict::WrongFace });
            }
            point.step.fill(0.0);
            moves.clone().for_each(|(j, &d)| point.step[j] = d);
            if is_settled && change <= ROUNDINGS * point.noise() {
                // The step is within the rounding of r, which therefore stays. AᵀA gives its effect on z.
                moves.for_each(|(j, d)| point.x[j] += d);
                if !state.is_proved() {
                    state.follow_by_gram(gram);
                }
                return Ok(Verdict::Settled);
            }
            // Pivots can hide a direction so flat that rounding x to the caller's precision would undo the gain.
            if !state.accepts_step(0.5 * change * change) {
                return Ok(Verdict::IllConditioned);
            }
            state.try_step();
            state.advance(1.0)?;
            if is_settled || state.point.is_exact() {
                return Ok(Verdict::Settled);
            }
            last = change;
        }
    }

    fn factorize(&mut self, State { a, point, run, .. }: &State, gram: Packed) -> Flow<bool> {
        let face = (0..a.n).filter(|&j| point.is_inside(j) && a.norms[j] > 0.0).map(|j| j as u32);
        if self.is_current && face.clone().eq(self.free.iter().copied()) {
            return Ok(true);
        }
        self.is_current = false;
        memory::clear_for(&mut self.free, a.n, WHAT)?;
        self.free.extend(face);
        let count = self.free.len();
        if count > a.rows() {
            return Ok(false);
        }
        let room = |count: usize| memory::room_for_vectors(count + 2, count);
        if self.block.len() < room(count) {
            // The next solve's face may be a little larger.
            memory::ensure(&mut self.block, room(a.n.min(count + 2 * LINE)), "a factor of A'A")?;
        }
        let (shape, [least, _], factor) = parts(&mut self.block, count);
        factor.fill(0.0);
        for (row, &i) in self.free.iter().enumerate() {
            let entries = gram.row(i as usize);
            (0..=row).for_each(|column| factor[column * shape.stride + row] = entries[self.free[column] as usize]);
            least[row] = LEAST_PIVOT * entries[i as usize];
        }
        self.is_current =
            run.context.timed(Phase::Factorize, || panel::factorize(&run.context, factor, shape, least))?;
        Ok(self.is_current)
    }
}

/// Two padded vectors and the factor of `count` variables.
fn parts(block: &mut [f64], count: usize) -> (Shape, [&mut [f64]; 2], &mut [f64]) {
    let (shape, mut rest) =
        (Shape { rows: count, columns: count, stride: memory::stride(count) }, memory::aligned(block));
    (shape, memory::split_off_vectors(&mut rest, count.next_multiple_of(LINE)), &mut rest[..shape.len()])
}

fn gather(padded: &mut [f64], free: &[u32], value: impl Fn(usize) -> f64) {
    padded.iter_mut().enumerate().for_each(|(k, place)| *place = free.get(k).map_or(0.0, |&j| value(j as usize)));
}

/// What is wrong with the variables on their bounds, if anything, after the step that `c` stands for.
fn judge_bounds(
    state: &State,
    gram: Packed,
    (free, factor, shape): (&[u32], &[f64], Shape),
    (c, change): (&[f64], f64),
    row: &mut [f64],
) -> Option<Verdict> {
    let (State { a, point, .. }, noise) = (state, state.tolerance() * state.point.r_norm);
    let is_doubtful = |j: usize| point.pull(j, point.z[j]) > -(change + noise) * a.norms[j];
    (0..a.n).filter(|&j| !point.is_inside(j) && is_doubtful(j)).find_map(|j| {
        gather(row, free, |i| gram.entry(i, j));
        panel::solve_forward(factor, shape, row);
        let pull = point.pull(j, point.z[j] + dot(row, c)) / a.norms[j];
        if pull > noise {
            return Some(Verdict::WrongFace);
        }
        // A column that nearly depends on the free ones can gain much from a slope that rounding hides.
        (pull > -noise && dot(row, row) > (1.0 - LEAST_PIVOT) * gram.entry(j, j)).then_some(Verdict::IllConditioned)
    })
}
