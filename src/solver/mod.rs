//! The solver: one outer loop that owns correctness, and the methods that propose better points to it.

mod coarse;
mod dense;
mod diagonal;
mod face;
mod interior;
mod outer;
mod progress;
mod ray;
pub mod reverse;
mod search;
mod shortcut;
mod small;
mod sparse;
mod state;
mod stopping;
mod stored;
mod swaps;

use std::time::Instant;

use crate::base::processor::DefaultFloatMode;
use crate::base::{Stop, memory};
use crate::hessian::Pattern;
use crate::hessian::structure::{check_size, first_items};
use crate::io::sif;
use crate::number::widen;
use crate::problem::check_finite;
use crate::{Error, Integer, Options, Problem, Real, Report, Solution, Structure};
use state::{State, Workspace};
use stored::Stored;

/// One structure of H, and everything that solves with it can share.
pub struct Solver {
    n: usize,
    options: Options,
    /// H's storage, and the number of values that it takes.
    hessian: Option<(Stored, usize)>,
    workspace: Workspace,
    /// H, g, the bounds and the start of a single-precision caller.
    widened: [Vec<f64>; 5],
    reverse: reverse::Session,
}

impl Solver {
    /// Checks and stores the structure of an H with `n` rows, and copies the options.
    #[inline]
    pub fn new<I: Integer>(n: usize, structure: Structure<I>, options: &Options) -> Result<Self, Error> {
        check_size("n", n.try_into().unwrap_or(i64::MAX), 1)?;
        memory::check_fits(Workspace::bytes(n), state::WHAT)?;
        let hessian = match Pattern::new(n, structure, options.f_indexing)? {
            Some((pattern, value_count)) => Some((Stored::new(pattern)?, value_count)),
            None => None,
        };
        let (workspace, widened, reverse) = Default::default();
        Ok(Self { n, options: *options, hessian, workspace, widened, reverse })
    }

    /// The number of variables.
    pub fn n(&self) -> usize {
        self.n
    }

    /// The number of values of H that [`Solver::solve`] takes. None if H is absent.
    pub fn value_count(&self) -> Option<usize> {
        self.hessian.as_ref().map(|&(_, count)| count)
    }

    /// The options in force.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Changes the options for the solves to come.
    pub fn set_options(&mut self, options: &Options) {
        self.options = *options;
    }

    /// Solves with the values `h`, in the order that the structure gave.
    pub fn solve<R: Real, I: Integer>(
        &mut self,
        h: &[R],
        problem: &Problem<R>,
        mut solution: Solution<R, I>,
    ) -> Result<Report, Error> {
        let (_mode, began) = (DefaultFloatMode::enter(), Instant::now());
        self.reverse.abandon();
        let Self { n, options, hessian, workspace, widened: [wide_h, wide_rest @ ..], .. } = self;
        let (stored, value_count) = hessian.as_mut().ok_or(Error::NoHessian)?;
        let h = widen(first_items("h_ne", h, *value_count)?, wide_h)?;
        check_lengths(*n, problem, &solution)?;
        if let Some((method, values)) = stored.shortcut(*n, h, options, workspace)?
            && let Some(report) = shortcut::take(method, options, values, problem, &mut solution, began)
        {
            return Ok(report);
        }
        let mut state = State::new(workspace, *n, options, options.extras.threads, R::EPSILON, began)?;
        state.load(problem, &solution, wide_rest)?;
        if options.generate_sif_file {
            check_finite("H_val", h)?;
            sif::write(options, &state.problem(), state.point.x, |visit| stored.for_each_entry(*n, h, visit));
        }
        let outcome = stored.minimize(h, &mut state);
        // Any NaN or infinity in H shows in the first product, which spares a pass over H.
        if outcome == Err(Stop::NotFinite) {
            check_finite("H_val", h)?;
        }
        let status = state::status_of(outcome)?;
        state.deliver(&mut solution);
        Ok(state.report(status))
    }
}

#[inline]
fn check_lengths<R, I>(n: usize, problem: &Problem<R>, solution: &Solution<R, I>) -> Result<(), Error> {
    check_all_have(
        n,
        [
            ("the length of g", problem.g.len()),
            ("the length of x_l", problem.lower.len()),
            ("the length of x_u", problem.upper.len()),
            ("the length of x", solution.x.len()),
            ("the length of z", solution.z.len()),
            ("the length of x_stat", solution.x_stat.len()),
        ],
    )
}

#[inline(always)]
fn check_all_have<const N: usize>(n: usize, lengths: [(&'static str, usize); N]) -> Result<(), Error> {
    match lengths.into_iter().find(|&(_, len)| len != n) {
        Some((name, len)) => Err(Error::SizeChanged { name, value: len as i64, imported: n }),
        None => Ok(()),
    }
}
