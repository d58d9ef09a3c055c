//! Tests whether some of A's columns are independent, by a solve with a random vector.

use crate::base::pass::Lanes;
use crate::base::random::random_weight;
use crate::base::{Context, Flow, Scratch, Stop};
use crate::linear::cg::{self, Goal, System, Vectors};
use crate::model::Model;
use crate::model::fit::StepGoal;
use crate::point::View;
use crate::state::State;

/// Columns are dependent if a solve with them, to this accuracy, misses this square of a random vector of ones.
const ACCURACY: f64 = 1e-10;
pub const MISSED: f64 = 1e-7;
/// Under this it may be the error of an ill-conditioned solve, which a second one takes out.
const DOUBTFUL: f64 = 0.05;
/// The most iterations of that solve: of the loop on AᵀA, and of CG.
const LOOP_ITERATIONS: i64 = 30;
const CG_ITERATIONS: usize = 1000;

/// Whether the columns that have 1 in `marks` are known to be independent. Many right-hand sides first ask that of all.
/// If they are not, and are no more than the rows, `missed` is as `find_null_vector` leaves it.
pub async fn are_independent(
    state: &mut State<'_>,
    marks: &[f64],
    is_alone: bool,
    missed: &mut [f64],
    scratch: &mut Scratch<'_>,
) -> Flow<bool> {
    let Some(fit) = state.model.fit() else { return Ok(true) };
    let count = marks.iter().sum::<f64>() as usize;
    let members = &fit.kept.working_set;
    let in_factor = members.factor.members.iter().filter(|&&j| marks[j as usize] > 0.0).count();
    if count <= 1 || fit.kept.has_full_rank == Some(true) || members.is_of_these_values && in_factor == count {
        return Ok(true);
    } else if count > fit.a.m {
        return Ok(false);
    } else if !is_alone && fit.kept.has_full_rank.is_none() && fit.a.n <= fit.a.m {
        let has_full_rank = find_null_vector(state, |_| true, missed, scratch).await? <= MISSED;
        state.model.fit_mut().into_iter().for_each(|fit| fit.kept.has_full_rank = Some(has_full_rank));
        if has_full_rank {
            return Ok(true);
        }
    }
    let mut square = find_null_vector(state, |j| marks[j] > 0.0, missed, scratch).await?;
    if (MISSED..DOUBTFUL).contains(&square) {
        square = keep_null_part(state, |j| marks[j] > 0.0, missed, scratch).await?;
    }
    Ok(square <= MISSED)
}

/// Sets `y` to what a solve on these variables misses of a random vector, given its product with H. That lies in their
/// columns' null space, as far as the solve has converged. Returns ‖y‖²_D, which is about 0.6 times that space's dimension.
pub async fn find_null_vector(
    state: &mut State<'_>,
    is_marked: impl Fn(usize) -> bool,
    y: &mut [f64],
    scratch: &mut Scratch<'_>,
) -> Flow<f64> {
    let Some(norms) = state.model.fit().map(|fit| fit.a.norms) else { return Ok(0.0) };
    (0..y.len()).for_each(|j| y[j] = if is_marked(j) && norms[j] > 0.0 { random_weight(j, 5) / norms[j] } else { 0.0 });
    keep_null_part(state, is_marked, y, scratch).await
}

/// The same for the vector that is in `y`. Done again, it takes out most of what the last solve has left.
pub async fn keep_null_part(
    state: &mut State<'_>,
    is_marked: impl Fn(usize) -> bool,
    y: &mut [f64],
    scratch: &mut Scratch<'_>,
) -> Flow<f64> {
    let ([v, weight], scratch) = &mut scratch.take();
    let scale = state.point.view().scale;
    let Some((norms, gram)) = state.model.fit().map(|fit| (fit.a.norms, fit.gram())) else { return Ok(0.0) };
    v.copy_from_slice(y);
    (0..v.len()).for_each(|j| weight[j] = if is_marked(j) && norms[j] > 0.0 { 1.0 / scale[j] } else { 0.0 });
    if let Some(gram) = gram {
        let State { model, point, run } = &mut *state;
        let ([g, zeros, lower, upper, below, above, z], _) = scratch.take();
        match gram.packed(v.len()) {
            Some(packed) => packed.multiply(run.team(), v, g, &mut []),
            None => model.multiply(&run.context, v, g).await?,
        }
        for j in 0..v.len() {
            g[j] = -g[j];
            zeros[j] = 0.0;
            upper[j] = weight[j].if_positive(f64::INFINITY, 0.0);
            lower[j] = -upper[j];
        }
        let from = View { x: zeros, z: g, lower, upper, ..point.view() };
        let fit = model.fit_mut().ok_or(Stop::NoFactor)?;
        if let stop @ Err(Stop::TimeLimit | Stop::Asked) = fit.normal_solver.step(
            gram,
            from,
            StepGoal { tolerance: ACCURACY, max_iterations: LOOP_ITERATIONS },
            run,
            [y, below, above, z],
        ) {
            stop?;
        }
    } else {
        let is_missing = |y: &[f64]| (0..v.len()).map(|j| ((y[j] - v[j]) * norms[j]).powi(2)).sum::<f64>() > MISSED;
        let goal = CgGoal { relative: MISSED.sqrt(), max_iterations: CG_ITERATIONS };
        solve_by_cg(state, weight, v, goal, is_missing, y, scratch).await?;
    }
    y.iter_mut().zip(v.iter()).for_each(|(y, v)| *y = v - *y);
    Ok(y.iter().zip(norms).map(|(y, norm)| (y * norm).powi(2)).sum())
}

/// When CG stops.
pub struct CgGoal {
    pub relative: f64,
    pub max_iterations: usize,
}

struct Whole<'a, 'b>(&'a mut Model<'b>);

impl System for Whole<'_, '_> {
    async fn multiply(&mut self, context: &Context, _: &[f64], p: &[f64], q: &mut [f64]) -> Flow<f64> {
        self.0.multiply_direction(context, None, p, q).await
    }
}

/// Sets `y` to the shortest vector, in the norm of 1 / `weight`, with v's product with H where the weight is not zero.
/// Past its goal it goes on while y `is_worth_more`. Returns the fraction of that product that is left.
pub async fn solve_by_cg(
    State { model, point, run }: &mut State<'_>,
    weight: &[f64],
    v: &[f64],
    CgGoal { relative, max_iterations }: CgGoal,
    is_worth_more: impl Fn(&[f64]) -> bool,
    y: &mut [f64],
    scratch: &mut Scratch<'_>,
) -> Flow<f64> {
    let ([residual, p, q], _) = scratch.take();
    model.multiply(&run.context, v, residual).await?;
    residual.iter_mut().zip(weight).for_each(|(residual, weight)| *residual = weight.if_positive(*residual, 0.0));
    let flat =
        point.certificate().flat() * weight.iter().zip(point.view().scale).map(|(w, d)| w * d).fold(0.0, f64::max);
    let goal = Goal {
        relative,
        // Below a relative residual of 10⁻¹⁰, CG on a singular system would follow its rounding errors.
        absolute: f64::INFINITY,
        residual_sq_goal: 0.0,
        noise_factor: 0.0,
        length_sq: 0.0,
        flat,
        max_iterations,
        max_work: usize::MAX,
    };
    let vectors = Vectors { weight, residual, solution: y, scratch: [p, q] };
    cg::solve(&mut Whole(model), &run.context, goal, vectors, is_worth_more, &mut run.cg_iterations).await
}
