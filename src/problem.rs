//! What goes into a solve, and what comes out.

use crate::base::pass::Lanes;
use crate::{Error, Options, Status};

/// A problem's data other than H.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, R = f64> {
    /// The linear term.
    pub g: &'a [R],
    /// The constant term.
    pub f: R,
    /// x_l. Infinite, or as large as [`Options::infinity`], where there is none.
    pub lower: &'a [R],
    /// x_u, likewise.
    pub upper: &'a [R],
}

/// The caller's arrays for the answer. An [`Error`] leaves them as they were.
#[derive(Debug)]
pub struct Solution<'a, R = f64, I = i32> {
    /// The start, which may lie outside the box, and then the answer.
    pub x: &'a mut [R],
    /// Set to H x + g.
    pub z: &'a mut [R],
    /// Set to −1 on the lower bound, +1 on the upper, and 0 between. Read only if [`Options::cold_start`] is 0.
    pub x_stat: &'a mut [I],
}

/// What a solve found.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub status: Status,
    /// The objective at x.
    pub objective: f64,
    /// The largest element of the projected gradient at x.
    pub norm_pg: f64,
    /// The iterations of all methods.
    pub iterations: usize,
    /// The iterations of conjugate gradients.
    pub cg_iterations: usize,
    /// 0, or why a factorization gave way to CG: −1 for lack of memory, −10 for an indefinite matrix.
    pub factorization_status: i32,
    /// Where the time went.
    pub times: Times,
}

/// CPU seconds, summed over threads. A short solve on one thread reports wall time, and below 64
/// variables only the total.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Times {
    /// The whole solve. In reverse communication that includes the caller's products.
    pub total: f64,
    /// Orderings, symbolic factorization, and building multigrid levels.
    pub analyse: f64,
    /// Computing and updating factors and preconditioners.
    pub factorize: f64,
    /// Applying them.
    pub solve: f64,
}

/// One line of the log.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Iteration {
    /// Counts from 1. The start is 0.
    pub number: usize,
    /// The objective.
    pub objective: f64,
    /// The largest element of the projected gradient.
    pub norm_pg: f64,
    /// The variables strictly between their bounds.
    pub free: usize,
    /// The iterations of conjugate gradients so far.
    pub cg_iterations: usize,
    /// The method that this iteration used.
    pub method: &'static str,
}

/// A caller's bounds, with the absent ones made infinite.
#[inline(always)]
pub(crate) fn widest<L: Lanes>(lower: L, upper: L, infinity: L) -> (L, L) {
    let absent = lower.constant(f64::INFINITY);
    (
        lower.magnitude().if_less(infinity, lower, lower.if_positive(absent, -absent)),
        upper.magnitude().if_less(infinity, upper, upper.if_negative(-absent, absent)),
    )
}

impl Options {
    /// [`Options::infinity`], or true infinity if that makes no sense.
    pub(crate) fn infinite_bound(&self) -> f64 {
        if self.infinity > 0.0 { self.infinity } else { f64::INFINITY }
    }

    /// The bounds of variable `index` as the solver sees them, for a caller whose machine epsilon is `epsilon`.
    pub(crate) fn bounds(
        &self,
        index: usize,
        given_lower: f64,
        given_upper: f64,
        epsilon: f64,
    ) -> Result<(f64, f64), Error> {
        for (name, value) in [("x_l", given_lower), ("x_u", given_upper)] {
            if value.is_nan() {
                return Err(Error::NotFinite { name, index, value });
            }
        }
        let (lower, upper) = widest(given_lower, given_upper, self.infinite_bound());
        let gap = upper - lower;
        // The default tolerance is for bounds that differ by rounding, which a box in small units does not.
        let is_true_box = self.identical_bounds_tol == epsilon && gap > epsilon * lower.abs().max(upper.abs());
        if gap.is_finite() && gap != 0.0 && gap.abs() <= self.identical_bounds_tol && !is_true_box {
            Ok((lower + 0.5 * gap, lower + 0.5 * gap))
        } else if gap >= 0.0 {
            Ok((lower, upper))
        } else {
            Err(Error::InconsistentBounds { index, lower: given_lower, upper: given_upper })
        }
    }
}

/// Names the first value that is NaN or infinite.
pub(crate) fn check_finite(name: &'static str, values: &[f64]) -> Result<(), Error> {
    match values.iter().position(|value| !value.is_finite()) {
        Some(index) => Err(Error::NotFinite { name, index, value: values[index] }),
        None => Ok(()),
    }
}
