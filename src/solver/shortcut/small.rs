//! Block principal pivoting for a handful of variables, on the stack and with every loop unrolled. At this size the outer
//! loop's bookkeeping would cost three times what the arithmetic does.

use super::frame::{Answer, Input};
use crate::base::Context;
use crate::base::pass::Lanes;
use crate::base::processor::vectorized;
use crate::certify::{Certificate, Measures, gap_term};
use crate::hessian::packed::row_start;
use crate::options::Options;
use crate::problem::{is_pulled_in, oddness, widest};

/// The largest size that has a kernel.
pub const MAX_SIZE: usize = 16;
/// Pivots that have not ended by now may be cycling.
const MAX_STEPS: usize = 8;
/// The steps after which a gradient that is all rounding error will do.
const TRIES: usize = 3;
/// A pivot under this share of its diagonal entry marks a singular face, and is raised to it.
const LEAST_PIVOT: f64 = 1e-11;

/// Solves a dense problem into `x` and `z`. None, with both untouched, leaves it to the outer loop.
#[inline]
pub fn solve(options: &Options, _: &Context, input: Input, x: &mut [f64], z: &mut [f64]) -> Option<Answer> {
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
    for (i, place) in values.iter_mut().enumerate() {
        *place = value(i);
    }
    values
}

/// Adds in pairs, which vectorizes.
#[inline(always)]
fn sum<const N: usize>(terms: [f64; N]) -> f64 {
    let lanes = each::<4>(|lane| terms.iter().skip(lane).step_by(4).fold(-0.0, |sum, term| sum + term));
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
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

    /// Newton's step for the gradient `z` on the face whose variables have 1 in `free`, by L D Lᵀ.
    #[inline(always)]
    fn step(&self, free: &[f64; N], z: &[f64; N]) -> [f64; N] {
        let (mut columns, mut step) = (self.h, each::<N>(|i| -z[i]));
        let mut inverses = [0.0; N];
        for k in 0..N {
            if free[k] != 0.0 {
                let (done, later) = columns.split_at_mut(k + 1);
                let (column, least) = (&done[k], LEAST_PIVOT * self.h[k][k] + f64::MIN_POSITIVE);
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
        step
    }

    /// The answer, if `x` passes and its length has not cost the objective any figures.
    #[inline(always)]
    fn judge(&self, x: &[f64; N], z: &[f64; N], certificate: &Certificate, iterations: usize) -> Option<Answer> {
        let projected = |i: usize, step: f64| step.within(self.lower[i] - x[i], self.upper[i] - x[i]);
        let gradient = each::<N>(|i| projected(i, -z[i]).abs());
        let is_small = gradient.iter().fold(true, |is_small, &element| is_small & (element <= certificate.stop_d));
        if !(is_small || iterations >= TRIES && self.is_all_noise(x, z, &gradient, certificate)) {
            return None;
        }
        let (diagonal, mu) = (each::<N>(|i| self.h[i][i]), certificate.mu());
        let term = |i: usize| {
            let (curvature, room) = (mu * diagonal[i], [self.lower[i] - x[i], self.upper[i] - x[i]]);
            gap_term(z[i], curvature, -z[i] / curvature.at_least(f64::MIN_POSITIVE), room)
        };
        let size = sum(each::<N>(|i| diagonal[i] * x[i] * x[i]));
        let measures = Measures {
            objective: 0.5 * sum(each::<N>(|i| x[i] * (z[i] + self.g[i]))),
            norm_pg: gradient.into_iter().fold(0.0, Lanes::at_least),
            gap: sum(each::<N>(term)),
            size,
            exposure: size,
            ..Measures::UNKNOWN
        };
        let Measures { objective, norm_pg, gap, .. } = measures;
        let passes = certificate.passes_at_floor(&measures) && !certificate.is_blurred(&measures);
        (passes && objective.is_finite()).then_some(Answer { objective, norm_pg, gap, iterations })
    }

    /// Whether each element of the projected `gradient` is within `stop_d` or could be rounding error.
    #[cold]
    fn is_all_noise(&self, x: &[f64; N], z: &[f64; N], gradient: &[f64; N], certificate: &Certificate) -> bool {
        let magnitude = |i: usize| self.g[i].abs() + sum(each::<N>(|j| (self.h[i][j] * x[j]).abs()));
        (0..N).all(|i| gradient[i] <= certificate.stop_d || z[i].abs() <= 2.0 * f64::EPSILON * magnitude(i))
    }

    /// Whether the origin is an answer, and lower than `x`. Steps would only come ever closer to it.
    #[inline(always)]
    fn is_origin_best(&self, x: &[f64; N], z: &[f64; N]) -> bool {
        let Self { g, lower, upper, .. } = self;
        let holds = |i: usize| (lower[i] <= 0.0) & (0.0 <= upper[i]) & !is_pulled_in(0.0, g[i], lower[i], upper[i]);
        (0..N).fold(true, |all, i| all & holds(i)) && sum(each::<N>(|i| x[i] * (z[i] + g[i]))) > 0.0
    }

    #[inline(always)]
    fn pivot_until_solved(&self, options: &Options, x: &mut [f64; N]) -> Option<(Answer, [f64; N])> {
        let (lower, upper) = (&self.lower, &self.upper);
        let flag = |condition: bool| f64::from(u8::from(condition));
        let is_pulled_in = |x: f64, z: f64, i: usize| is_pulled_in(x, z, lower[i], upper[i]);
        let mut z = self.gradient(x);
        let (certificate, mut first) = (Certificate::new(options, f64::EPSILON), 0);
        if self.is_origin_best(x, &z) {
            *x = each(|i| if self.h[i][i] == 0.0 && self.g[i] == 0.0 { x[i] } else { 0.0 });
            (z, first) = (self.gradient(x), 1);
        }
        let mut free = each::<N>(|i| flag((lower[i] < x[i]) & (x[i] < upper[i]) | is_pulled_in(x[i], z[i], i)));
        for iterations in first..=usize::try_from(options.maxit).map_or(MAX_STEPS, |most| most.min(MAX_STEPS)) {
            if let Some(answer) = self.judge(x, &z, &certificate, iterations) {
                return Some((answer, z));
            }
            let step = self.step(&free, &z);
            let target = each::<N>(|i| x[i] + step[i]);
            let clamped = each::<N>(|i| target[i].within(lower[i], upper[i]));
            let has_overshot = (0..N).fold(false, |found, i| found | (clamped[i] != target[i]));
            let z_there = self.gradient(&target);
            free = each(|i| {
                flag(if free[i] != 0.0 { clamped[i] == target[i] } else { is_pulled_in(x[i], z_there[i], i) })
            });
            *x = clamped;
            z = if has_overshot { self.gradient(x) } else { z_there };
        }
        None
    }
}

fn solve_padded<const N: usize>(options: &Options, input: Input, x: &mut [f64], z: &mut [f64]) -> Option<Answer> {
    vectorized(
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
            let (answer, gradient) = problem.pivot_until_solved(options, &mut point)?;
            for (i, (x, z)) in x.iter_mut().zip(z).enumerate().take(N) {
                (*x, *z) = (point[i], gradient[i]);
            }
            Some(answer)
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_at_the_origin_takes_one_step() {
        let input = Input { h: &[1.0, 1.0 / 2.0, 1.0 / 3.0], g: &[0.0; 2], lower: &[-9.0; 2], upper: &[9.0; 2] };
        let mut x = [-4.0, 0.7];
        let answer = solve_padded::<2>(&Options::default(), input, &mut x, &mut [0.0; 2]);
        assert_eq!((answer.map(|answer| answer.iterations), x), (Some(1), [0.0; 2]));
    }
}
