//! Active-set swaps for a handful of variables, on the stack and with every loop unrolled. At this size the outer
//! loop's bookkeeping would cost three times what the arithmetic does.

use super::shortcut::{Answer, Input};
use super::state::{self, oddness};
use crate::Options;
use crate::base::pass::Lanes;
use crate::hessian::packed::row_start;
use crate::problem::widest;

/// The largest size that has a kernel.
pub const MAX_SIZE: usize = 16;
/// Swaps that have not ended by now may be cycling.
const MAX_STEPS: usize = 8;
/// A pivot under this share of its diagonal entry marks a singular face, and is raised to it.
const LEAST_PIVOT: f64 = 1e-11;

/// Solves a dense problem into `x` and `z`. None, with both untouched, leaves it to the outer loop.
#[inline]
pub fn solve(options: &Options, input: Input, x: &mut [f64], z: &mut [f64]) -> Option<Answer> {
    match x.len() {
        ..=2 => solve_padded::<2>(options, input, x, z),
        3..=4 => solve_padded::<4>(options, input, x, z),
        5..=8 => solve_padded::<8>(options, input, x, z),
        9..=12 => solve_padded::<12>(options, input, x, z),
        _ => solve_padded::<MAX_SIZE>(options, input, x, z),
    }
}

/// A problem padded to `N` variables with ones that are fixed at zero.
struct Padded<const N: usize> {
    h: [[f64; N]; N],
    g: [f64; N],
    lower: [f64; N],
    upper: [f64; N],
}

#[inline(always)]
fn each<const N: usize>(value: impl Fn(usize) -> f64) -> [f64; N] {
    let mut values = [0.0; N];
    values.iter_mut().enumerate().for_each(|(i, place)| *place = value(i));
    values
}

impl<const N: usize> Padded<N> {
    #[inline(always)]
    fn gradient(&self, x: &[f64; N]) -> [f64; N] {
        let mut z = [0.0; N];
        for (column, x) in self.h.iter().zip(x) {
            z = each(|i| z[i] + column[i] * x);
        }
        each(|i| z[i] + self.g[i])
    }

    /// Newton's step for the gradient `z` on the face whose variables have 1 in `free`, by L D Lᵀ. Also tells whether
    /// the face is singular.
    #[inline(always)]
    fn step(&self, free: &[f64; N], z: &[f64; N]) -> ([f64; N], bool) {
        let (mut columns, mut step, mut is_singular) = (self.h, each::<N>(|i| -z[i]), false);
        let mut inverses = [0.0; N];
        for k in 0..N {
            if free[k] != 0.0 {
                let (done, later) = columns.split_at_mut(k + 1);
                let (column, least) = (&done[k], LEAST_PIVOT * self.h[k][k]);
                is_singular |= column[k] <= least;
                inverses[k] = 1.0 / column[k].at_least(least);
                for (j, other) in (k + 1..N).zip(later) {
                    let ratio = column[j] * inverses[k];
                    step[j] -= ratio * step[k];
                    *other = each(|i| other[i] - ratio * column[i]);
                    // Keeps the compiler from vectorizing across columns, by gathers that take twice the time.
                    std::hint::black_box(());
                }
            }
        }
        for k in (0..N).rev() {
            step[k] = (k + 1..N).rev().fold(step[k], |sum, j| sum - columns[k][j] * step[j]) * inverses[k];
        }
        (step, is_singular)
    }

    /// The answer, if `x` is in the box, passes the stopping test, and has not run away along a flat direction.
    #[inline(always)]
    fn judge(&self, x: &[f64; N], z: &[f64; N], stop_d: f64, iterations: usize) -> Option<Answer> {
        let projected = each::<N>(|i| (-z[i]).within(self.lower[i] - x[i], self.upper[i] - x[i]).abs());
        if !projected.iter().fold(true, |passes, &element| passes & (element <= stop_d)) {
            return None;
        }
        let sum = |term: &dyn Fn(usize) -> f64| (0..N).map(term).sum::<f64>();
        let objective = 0.5 * sum(&|i| x[i] * (z[i] + self.g[i]));
        let (energy, size) = (sum(&|i| x[i] * (z[i] - self.g[i])), sum(&|i| self.h[i][i] * x[i] * x[i]));
        let norm_pg = projected.into_iter().fold(0.0, Lanes::at_least);
        (objective.is_finite() && !super::ray::is_far_out(energy, size)).then_some(Answer {
            objective,
            norm_pg,
            iterations,
        })
    }

    #[inline(always)]
    fn swap_until_solved(&self, options: &Options, x: &mut [f64; N]) -> Option<(Answer, [f64; N])> {
        let (lower, upper) = (&self.lower, &self.upper);
        let flag = |condition: bool| f64::from(u8::from(condition));
        let is_pulled_in = |x: f64, z: f64, i: usize| state::is_pulled_in(x, z, lower[i], upper[i], 0.0);
        let mut z = self.gradient(x);
        let mut free = each::<N>(|i| flag((lower[i] < x[i]) & (x[i] < upper[i]) | is_pulled_in(x[i], z[i], i)));
        for iterations in 0..=usize::try_from(options.maxit).map_or(MAX_STEPS, |most| most.min(MAX_STEPS)) {
            if let Some(answer) = self.judge(x, &z, options.stop_d, iterations) {
                return Some((answer, z));
            }
            let (step, is_singular) = self.step(&free, &z);
            let target = each::<N>(|i| x[i] + step[i]);
            let clamped = each::<N>(|i| target[i].within(lower[i], upper[i]));
            let has_overshot = (0..N).fold(false, |found, i| found | (clamped[i] != target[i]));
            let z_there = self.gradient(&target);
            // A step that overshoots on a singular face is mostly null space: it only tells which bounds are in the way.
            let is_trusted = !(is_singular && has_overshot);
            let stays = |i: usize| clamped[i] == target[i];
            free =
                each(|i| flag(if free[i] != 0.0 { stays(i) } else { is_trusted & is_pulled_in(x[i], z_there[i], i) }));
            *x = each(|i| if is_trusted || !stays(i) { clamped[i] } else { x[i] });
            z = if has_overshot { self.gradient(x) } else { z_there };
        }
        None
    }
}

fn solve_padded<const N: usize>(options: &Options, input: Input, x: &mut [f64], z: &mut [f64]) -> Option<Answer> {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let n = x.len();
            let padded = |values: &[f64]| each::<N>(|i| values.get(i).copied().unwrap_or(0.0));
            let (given_lower, given_upper, start) = (padded(input.lower), padded(input.upper), padded(x));
            let bounds = |i: usize| widest(given_lower[i], given_upper[i], options.infinite_bound());
            let mut problem = Padded {
                h: [[0.0; N]; N],
                g: padded(input.g),
                lower: each(|i| bounds(i).0),
                upper: each(|i| bounds(i).1),
            };
            for i in (0..N).filter(|&i| i < n) {
                for (j, &value) in input.h[row_start(i)..][..=i].iter().enumerate() {
                    (problem.h[i][j], problem.h[j][i]) = (value, value);
                }
            }
            let Padded { lower, upper, .. } = &problem;
            let tolerance = options.identical_bounds_tol.max(0.0);
            let oddities = each::<N>(|i| {
                oddness(given_lower[i], given_upper[i], upper[i] - lower[i], tolerance) + start[i].nan_unless_finite()
            });
            if !(0..N).fold(true, |is_plain, i| is_plain & (oddities[i] == 0.0) & (problem.h[i][i] >= 0.0)) {
                return None;
            }
            let mut point = each(|i| start[i].within(lower[i], upper[i]));
            let (answer, gradient) = problem.swap_until_solved(options, &mut point)?;
            for (i, (x, z)) in x.iter_mut().zip(z).enumerate().take(N) {
                (*x, *z) = (point[i], gradient[i]);
            }
            Some(answer)
        },
    )
}
