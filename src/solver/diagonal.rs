//! The closed form for a diagonal H, straight from the caller's arrays into the caller's arrays.

use std::time::Instant;

use super::state::{oddness, side};
use crate::base::Team;
use crate::base::pass::{Lanes, pass};
use crate::problem::widest;
use crate::{Integer, Options, Problem, Real, Report, Solution, Status, Times};

/// Each variable's minimizer. One with no curvature and no slope stays where it starts.
#[inline(always)]
fn minimizer<L: Lanes>(h: L, g: L, lower: L, upper: L, start: L) -> L {
    (h + g.magnitude()).if_positive(-g / h.magnitude(), start).within(lower, upper)
}

pass! {
    /// Solves without writing. `oddities` is NaN or positive if anything needs the general method's care.
    fn rehearse([infinity, tolerance], [h, g, given_lower, given_upper, start], []) -> [oddities, objective; norm_pg, start_pg] {
        let (lower, upper) = widest(given_lower, given_upper, infinity);
        let (x, first) = (minimizer(h, g, lower, upper, start), start.within(lower, upper));
        *oddities += oddness(given_lower, given_upper, upper - lower, tolerance) + start.nan_unless_finite() - h.at_most(h.constant(0.0));
        *objective += x * (h.constant(0.5) * h * x + g);
        *norm_pg = norm_pg.at_least((-(h * x + g)).within(lower - x, upper - x).magnitude());
        *start_pg = start_pg.at_least((-(h * first + g)).within(lower - first, upper - first).magnitude());
    }

    fn write([infinity], [h, g, given_lower, given_upper], [x, z]) -> [;] {
        let (lower, upper) = widest(given_lower, given_upper, infinity);
        *x = minimizer(h, g, lower, upper, *x);
        *z = h * *x + g;
    }
}

/// Solves the ordinary case with no workspace. None, with the arrays untouched, leaves the problem to the outer loop:
/// bad input, a log, a limit, single precision, or an answer that is not a plain success.
#[inline]
pub fn solve_in_place<R: Real, I: Integer>(
    options: &Options,
    h: &[f64],
    problem: &Problem<R>,
    solution: &mut Solution<R, I>,
    began: Instant,
) -> Option<Report> {
    let is_watched = options.print_level > 0 || options.generate_sif_file || options.extras.progress.is_some();
    if is_watched || options.maxit == 0 || options.cpu_time_limit == 0.0 {
        return None;
    }
    let (g, lower, upper) = (R::as_doubles(problem.g)?, R::as_doubles(problem.lower)?, R::as_doubles(problem.upper)?);
    let (x, z) = (R::as_doubles_mut(solution.x)?, R::as_doubles_mut(solution.z)?);
    let (team, infinity) = (Team::new(options.extras.threads), options.infinite_bound());
    let constants = [infinity, options.identical_bounds_tol.max(0.0)];
    let [oddities, objective, norm_pg, start_pg] = rehearse(&team, constants, [h, g, lower, upper, x], []);
    let objective = objective + problem.f.into();
    if !(oddities == 0.0 && objective.is_finite() && norm_pg <= options.stop_d) {
        return None;
    }
    write(&team, [infinity], [h, g, lower, upper], [x, z]);
    let stop_p = options.stop_p;
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for ((x_stat, &x), (&lower, &upper)) in solution.x_stat.iter_mut().zip(&*x).zip(lower.iter().zip(upper)) {
                let (lower, upper) = widest(lower, upper, infinity);
                *x_stat = I::narrow(side(x, lower, upper, stop_p));
            }
        },
    );
    Some(Report {
        status: Status::Solved,
        objective,
        norm_pg,
        iterations: usize::from(start_pg > options.stop_d),
        cg_iterations: 0,
        factorization_status: 0,
        times: Times { total: began.elapsed().as_secs_f64(), ..Times::default() },
    })
}
