//! The coarse-to-fine start: solve the problem on each multigrid level, and interpolate its answer to the next. The
//! free boundary then arrives on the finest level within a few cells of its place, whatever the mesh.

use super::state::State;
use crate::base::pass::{Lanes, pass};
use crate::base::{Context, Flow, memory};
use crate::hessian::Sparse;
use crate::linear::multigrid::{self, Accumulators, Level, Multigrid};

const WHAT: &str = "the coarse-to-fine start";
/// Newton steps on the first coarse level. Each coarser level is cheaper, and gets one more.
const FIRST_STEPS: usize = 2;
/// From this size on one more step tends to save an iteration on the finest level.
const FINE_MESH: usize = 300_000;

/// A box-constrained problem, less its matrix.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub g: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

/// A projected Gauss-Seidel sweep forward and one back, which settle the variables near the free boundary.
pub fn relax(context: &Context, h: &Sparse, Data { g, lower, upper }: Data, x: &mut [f64], scratch: &mut [f64]) {
    let n = h.n();
    let (diagonal, g, lower, upper) = (&h.diagonal()[..n], &g[..n], &lower[..n], &upper[..n]);
    let update = |old: &[f64], i: usize, sum: f64| {
        if diagonal[i] > f64::MIN_POSITIVE {
            ((sum + g[i]) * (-1.0 / diagonal[i])).within(lower[i], upper[i])
        } else {
            old[i]
        }
    };
    h.sweep::<false>(&context.team, x, scratch, |_| true, |i, sum| update(x, i, sum));
    h.sweep::<true>(&context.team, scratch, x, |_| true, |i, sum| update(scratch, i, sum));
    context.count(4 * h.product_work());
}

pass! {
    fn fixed_part([], [lower, upper], [x]) -> [;] {
        *x = lower.if_less(upper, lower.constant(0.0), lower);
    }

    fn step_within([], [step, lower, upper], [x]) -> [;] {
        *x = (*x + step).within(lower, upper);
    }
}

/// Leaves the start in `state.trial.x`.
pub fn start(h: &Sparse, multigrid: &mut Multigrid, state: &mut State) -> Flow {
    let State { context, trial, spare: [g, scratch, ..], .. } = state;
    multigrid.release_all(context, h)?;
    // Fixed variables are in no coarse space, so they act through the linear term.
    fixed_part(&context.team, [], [state.lower, state.upper], [trial.x]);
    h.multiply(&context.team, trial.x, g);
    crate::base::pass::add_multiple(&context.team, [1.0], [state.g], [g]);
    let data = Data { g, lower: state.lower, upper: state.upper };
    let steps = FIRST_STEPS + usize::from(h.n() >= FINE_MESH);
    interpolate_from_below(context, &mut multigrid.levels, &mut multigrid.accumulators, data, trial.x, steps)?;
    relax(context, h, Data { g: state.g, ..data }, trial.x, scratch);
    Ok(())
}

/// Solves the problem that the first of `levels` restricts `fine` to, and sets `x` to its interpolated answer.
fn interpolate_from_below(
    context: &Context,
    levels: &mut [Level],
    accumulators: &mut Accumulators,
    fine: Data,
    x: &mut [f64],
    steps: usize,
) -> Flow {
    let Some((level, coarser)) = levels.split_first_mut() else { return Ok(()) };
    let (h, n, team) = (&level.coarse, level.coarse.n(), &context.team);
    let mut block = memory::zeroed(memory::room_for_vectors(6, n), WHAT)?;
    let [g, lower, upper, answer, residual, step] = memory::vectors(&mut block, n);
    level.restriction.multiply(team, fine.g, g, |_| true, |_, sum| sum);
    for (k, &i) in level.points.iter().enumerate() {
        let (i, weight) = (i as usize, f64::from(level.interpolation.row(i as usize)[0].weight));
        (lower[k], upper[k]) = (fine.lower[i] / weight, fine.upper[i] / weight);
    }
    let data = Data { g, lower, upper };
    interpolate_from_below(context, coarser, accumulators, data, answer, steps + 1)?;
    let mut is_free = memory::zeroed(n, WHAT)?;
    for _ in 0..steps {
        relax(context, h, data, answer, step);
        for (k, is_free) in is_free.iter_mut().enumerate() {
            *is_free = (lower[k] < answer[k]) & (answer[k] < upper[k]);
        }
        h.multiply_rows(team, answer, residual, |k| is_free[k]);
        residual.iter_mut().zip(&*g).for_each(|(residual, g)| *residual = -(*residual + g));
        multigrid::truncate(context, coarser, accumulators, h, &is_free)?;
        multigrid::cycle(context, coarser, h, residual, step);
        step_within(team, [], [step, lower, upper], [answer]);
    }
    relax(context, h, data, answer, step);
    level.interpolation.multiply(team, answer, x, |_| true, |_, sum| sum);
    x.iter_mut().zip(fine.lower.iter().zip(fine.upper)).for_each(|(x, (&lower, &upper))| *x = x.within(lower, upper));
    context.spend(0)
}
