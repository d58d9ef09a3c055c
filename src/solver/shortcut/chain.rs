//! The scan of a tridiagonal H, with no copy of the problem.

use super::frame::{Answer, Input};
use crate::base::pass::pass;
use crate::base::{Context, Pool, Team};
use crate::certify::{Certificate, Measures, gap_term};
use crate::error::Status;
use crate::hessian::{Tridiagonal, energy};
use crate::linear::chain::Chain;
use crate::options::Options;
use crate::problem::{oddness, widest};

/// The rows whose diagonal and gradient are laid out at once, in the first cache.
const BLOCK: usize = 512;

pass! {
    /// `oddities` is NaN or positive if anything needs the general method's care.
    fn inspect([infinity, tolerance], [given_lower, given_upper, start], [x]) -> [oddities;] {
        let (lower, upper) = widest(given_lower, given_upper, infinity);
        *x = start.within(lower, upper);
        *oddities += oddness(given_lower, given_upper, upper - lower, tolerance) + start.nan_unless_finite();
    }

    fn measure([infinity, mu, inverse_mu], [x, z, g, given_lower, given_upper, diagonal], []) -> [energy, linear_term, size, promise, gap; norm_pg, flatness] {
        let ((lower, upper), descent) = (widest(given_lower, given_upper, infinity), -z / diagonal);
        *energy += x * (z - g);
        *linear_term += g * x;
        *size += diagonal * x * x;
        *promise += -z * descent.within(lower - x, upper - x);
        *gap += gap_term(z, mu * diagonal, inverse_mu * descent, [lower - x, upper - x]);
        *norm_pg = norm_pg.at_least((-z).within(lower - x, upper - x).magnitude());
        *flatness = flatness.at_least(x.constant(f64::MIN_POSITIVE).if_less(diagonal, x.constant(0.0), x.constant(1.0)));
    }
}

#[derive(Clone, Copy)]
struct Judge<'a> {
    input: Input<'a>,
    infinity: f64,
    certificate: Certificate,
    team: &'a Team,
}

impl Judge<'_> {
    /// Sets `z` to the gradient at `x`. The answer, if x is one that needs no more care.
    fn judge(&self, x: &[f64], z: &mut [f64], iterations: usize) -> Option<Answer> {
        let (Self { input: Input { h, g, lower, upper }, certificate, .. }, n) = (*self, x.len());
        let (h, constants) = (Tridiagonal(h), [self.infinity, certificate.mu(), certificate.mu().recip()]);
        let (mut diagonal, mut sums, mut norm_pg) = ([0.0; BLOCK], [0.0; 5], 0.0);
        for rows in (0..n).step_by(BLOCK).map(|first| first..n.min(first + BLOCK)) {
            h.gradient(rows.clone(), [x, g], z, &mut diagonal);
            let [x, z, g, lower, upper] = [x, z, g, lower, upper].map(|vector| &vector[rows.clone()]);
            let [terms @ .., largest, flatness] =
                measure(self.team, constants, [x, z, g, lower, upper, &diagonal[..rows.len()]], []);
            (largest <= certificate.stop_d && flatness == 0.0).then_some(())?;
            (sums, norm_pg) = (std::array::from_fn(|k| sums[k] + terms[k]), largest.max(norm_pg));
        }
        let [energy, linear_term, size, promise, gap] = sums;
        let objective = 0.5 * energy + linear_term;
        let point = Measures { objective, norm_pg, gap, promise, energy, size, exposure: size, ..Measures::UNKNOWN };
        (objective.is_finite() && certificate.passes(&point) && !certificate.is_adrift(&point)).then_some(())?;
        let row = |i: usize| (h.diagonal(i), (i.saturating_sub(1)..i).map(move |j| (j, h.before(i))));
        let objective = point.refined_objective(|| Some(energy::compensated(x, row)));
        Some(Answer { status: Status::Solved, objective, norm_pg, gap, iterations })
    }
}

/// Solves into `x` and `z`. None, with both untouched, leaves the problem to the outer loop.
pub fn solve(
    pool: &mut Pool,
    (options, context): (&Options, &Context),
    input @ Input { h, g, lower, upper }: Input,
    [x, z]: [&mut [f64]; 2],
) -> Option<Answer> {
    let (mut scratch, team, infinity) = (pool.lend(2, x.len()).ok()?, &context.team, options.infinite_bound());
    let ([trial, room], _) = scratch.take();
    (inspect(team, [infinity, options.identical_bounds_tol.max(0.0)], [lower, upper, x], [trial]) == [0.0])
        .then_some(())?;
    let judge = Judge { input, infinity, certificate: Certificate::new(options, f64::EPSILON), team };
    let answer = judge.judge(trial, room, 0).or_else(|| {
        let h = Tridiagonal(h);
        let row = |k: usize| ([h.diagonal(k), h.before(k + 1)], g[k], widest(lower[k], upper[k], infinity).into());
        // Which of many minimizers is wanted is for the loop to say.
        let is_found = Chain(row).find_contacts(context, bytemuck::cast_slice_mut(room), trial).ok()?
            && Chain(row).solve_face(x, room, trial);
        is_found.then(|| judge.judge(trial, room, 1))?
    })?;
    x.copy_from_slice(trial);
    z.copy_from_slice(room);
    Some(answer)
}
