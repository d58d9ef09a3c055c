//! Solves a small dense convex program, min ½xᵀHx + gᵀx with lower ≤ x ≤ upper, on the caller's workspace. It needs no
//! `std` and no allocator, and ends within [`most_steps`] steps, each of at most one factorization and three products.
//!
//! ```
//! use bqp_kernel::{Ending, Problem, Settings, solve, workspace_len};
//!
//! let problem = Problem { h: &[2.0, 1.0, 2.0], g: &[-9.0, -3.0], lower: &[0.0; 2], upper: &[2.0; 2] };
//! let (mut x, mut z, mut workspace) = ([0.0; 2], [0.0; 2], [0.0; workspace_len(2)]);
//! let outcome = solve(problem, Settings::default(), &mut x, &mut z, &mut workspace);
//! assert_eq!((outcome.ending, x), (Ending::Solved, [2.0, 0.5]));
//! ```
//!
//! The hidden modules are what the `bqp` library builds its own routes from. They may change in any release.
#![no_std]

#[cfg(feature = "c")]
mod c;
#[doc(hidden)]
pub mod factor;
#[doc(hidden)]
pub mod iterate;
#[doc(hidden)]
pub mod lanes;
#[doc(hidden)]
pub mod proof;
#[doc(hidden)]
pub mod quad;
#[doc(hidden)]
pub mod rows;
#[doc(hidden)]
pub mod walk;

/// A problem in n variables, where n is the length of g.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
    /// The lower triangle of H, by rows.
    pub h: &'a [f64],
    /// The linear term.
    pub g: &'a [f64],
    /// The lower bounds: −1e19 or less where there is none.
    pub lower: &'a [f64],
    /// The upper bounds: 1e19 or more where there is none.
    pub upper: &'a [f64],
}

/// What is asked of a solve.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The share of the objective that may be left to gain. The default is 1e-8.
    pub tolerance: f64,
    /// The most steps to take, if that is fewer than [`most_steps`].
    pub step_limit: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tolerance: proof::FIGURES, step_limit: usize::MAX }
    }
}

/// How a solve has ended. The numbers are the library's statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
pub enum Ending {
    /// The gap is proved, and x is settled.
    Solved = 0,
    /// A length is wrong, a value is not finite, or bounds cross. x and z are untouched.
    Refused = -3,
    /// No step helps, and yet there is no proof: the problem is unbounded, or rounding takes q's eighth figure or hides part of x.
    Unproved = -17,
    /// The steps have run out.
    CutShort = -18,
    /// H has negative curvature.
    NotConvex = -20,
}

/// What is known of the x that a solve leaves, which is feasible and no higher than the projected start.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Outcome {
    /// q(x).
    pub objective: f64,
    /// A bound on how far that is above the minimum. It may be infinite.
    pub gap: f64,
    /// The largest element of the projected gradient.
    pub norm_pg: f64,
    /// The steps taken.
    pub steps: u32,
    /// Why they ended.
    pub ending: Ending,
}

impl Outcome {
    const REFUSED: Self =
        Self { objective: f64::NAN, gap: f64::INFINITY, norm_pg: f64::INFINITY, steps: 0, ending: Ending::Refused };
}

/// Larger problems are refused, so that no length overflows 32 bits.
pub const MOST_VARIABLES: usize = 10_000;

/// No solve of `n` variables takes more steps than this.
pub const fn most_steps(n: usize) -> usize {
    20 + 5 * n
}

/// The doubles of workspace that a solve of `n` variables needs.
pub const fn workspace_len(n: usize) -> usize {
    4 * walk::room(n.div_ceil(4))
}

/// Minimizes from `x`, and sets `z` to H x + g. Nothing is kept in the workspace from one solve to the next.
pub fn solve(problem: Problem, settings: Settings, x: &mut [f64], z: &mut [f64], workspace: &mut [f64]) -> Outcome {
    let n = problem.g.len();
    let lengths = [problem.lower.len(), problem.upper.len(), x.len(), z.len()];
    let has_room = n <= MOST_VARIABLES && workspace.len() >= workspace_len(n);
    if lengths != [n; 4] || !has_room || problem.h.len() != n * (n + 1) / 2 || settings.tolerance.is_nan() {
        return Outcome::REFUSED;
    }
    let (rules, room) = (proof::Rules::new(settings.tolerance), workspace.as_chunks_mut().0);
    let Some(mut walk) = walk::Walk::new(quad::Portable::ZERO, n.div_ceil(4), problem, x, &rules, room) else {
        return Outcome::REFUSED;
    };
    let outcome = walk.run(x, |progress| progress.steps < settings.step_limit);
    if outcome.ending != Ending::Refused {
        walk.point.deliver(x, z);
    }
    outcome
}
