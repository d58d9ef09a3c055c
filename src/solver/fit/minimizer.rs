//! Where a fit has several minimizers, goes from one to the one that the caller wants. The loop then proves that too.

use crate::base::pass::Lanes;
use crate::base::{Context, Flow, Pool, Scratch, Stop, memory};
use crate::certify::BACKWARD_ROUNDINGS;
use crate::linear::cg::{self, Goal, System, Vectors};
use crate::linear::span::Span;
use crate::matrix::{Entries, Matrix};
use crate::model::Model;
use crate::model::caller::scramble;
use crate::options::Minimizer;
use crate::point::{View, WHAT};
use crate::solver::outer::{self, Ending};
use crate::state::State;

const VECTORS: usize = 11;
/// Columns are dependent if a solve with them, to this accuracy, misses this square of a random vector of ones.
const ACCURACY: f64 = 1e-10;
const MISSED: f64 = 1e-7;
/// The most iterations of that solve: of the loop on AᵀA, and of CG.
const ITERATIONS: (i64, usize) = (30, 100);
/// A minimizer is one without bounds too if no slope has more than this many roundings.
const LEVEL: f64 = 1e4;
/// The most work for which a fit that has had no need of a dense factor gets one: a second or so.
const MOST_WORK: f64 = 2e9;

/// Whatever fails, the point is still a minimizer.
pub async fn choose(state: &mut State<'_>, pool: &mut Pool, wanted: Minimizer, is_alone: bool) -> Flow<Ending> {
    let (certificate, best) = (state.point.certificate(), state.point.measures());
    let has_ridge = state.model.fit().is_none_or(|fit| !fit.a.roots.is_empty());
    if has_ridge || certificate.is_enough(best) || wanted == Minimizer::Shortest && !is_level(state) {
        return Ok(Ending::Solved);
    }
    let Ok(scratch) = &mut pool.lend(VECTORS, state.point.n()) else { return Ok(Ending::Solved) };
    let is_drafted = match wanted {
        Minimizer::Shortest => draft_shortest(state, is_alone, scratch).await,
        _ => draft_basic(state, is_alone, scratch).await,
    };
    match is_drafted {
        Ok(true) if wanted == Minimizer::Basic && state.model.is_callers() => return Ok(Ending::Learned),
        Ok(true) => state.point.keep(),
        _ => return Ok(Ending::Solved),
    }
    let outcome = async {
        state.impose().await?;
        state.end_iteration(if wanted == Minimizer::Basic {
            "dependent columns dropped"
        } else {
            "projection on A's rows"
        });
        outer::minimize(state, pool).await
    };
    match outcome.await {
        Ok(ending) => Ok(ending),
        Err(_) => {
            state.point.draft_kept();
            state.impose().await.map(|()| Ending::Solved)
        }
    }
}

/// Whether no bound holds a variable back.
fn is_level(State { point, .. }: &State) -> bool {
    let (View { z, scale, .. }, certificate, best) = (point.view(), point.certificate(), point.measures());
    let noise = (LEVEL * certificate.rounding()).powi(2) * best.exposure;
    let is_flat = || z.iter().zip(scale).all(|(z, scale)| z * z <= noise * scale);
    !certificate.has_linear_term && (certificate.is_exact(best, BACKWARD_ROUNDINGS) || is_flat())
}

/// If the variables that are neither zero nor on a bound may have dependent columns, sends those that are in no QR
/// factor to the origin, for Lawson and Hanson to go on from.
async fn draft_basic(state: &mut State<'_>, is_alone: bool, scratch: &mut Scratch<'_>) -> Flow<bool> {
    let (([marks], scratch), View { x, lower, upper, .. }) = (&mut scratch.take(), state.point.view());
    (0..x.len()).for_each(|j| marks[j] = f64::from((lower[j] < x[j]) & (x[j] < upper[j]) & (x[j] != 0.0)));
    let Some(fit) = state.model.fit().filter(|fit| fit.shared.price.is_some() && !fit.is_basic) else {
        return Ok(false);
    };
    let (count, has_gram) = (marks.iter().sum::<f64>(), fit.gram().is_some_and(|gram| gram.pattern.is_none()));
    let is_affordable = fit.a.m as f64 * count.min(fit.a.m as f64).powi(2) <= MOST_WORK;
    let is_dense = !fit.a.is_sparse() && fit.caller.is_none() && (has_gram || count > fit.a.m as f64);
    if !(is_affordable || is_dense) || are_independent(state, marks, is_alone, scratch).await? {
        return Ok(false);
    }
    let (Some(fit), (best, x)) = (state.model.fit_mut(), state.point.draft()) else { return Ok(false) };
    (0..x.len()).for_each(|j| x[j] = if marks[j] > 0.0 { 0.0.within(best.lower[j], best.upper[j]) } else { best.x[j] });
    let set = &mut fit.kept.working_set;
    let members = set.factor.members.iter().map(|&j| j as usize);
    (fit.insists_on_qr, set.is_current) = (true, set.is_of_these_values && members.clone().all(|j| marks[j] > 0.0));
    members.filter(|_| set.is_current).for_each(|j| x[j] = best.x[j]);
    Ok(true)
}

/// If A's columns may be dependent, drafts x's projection on its rows, provided that lies in the box.
async fn draft_shortest(state: &mut State<'_>, is_alone: bool, scratch: &mut Scratch<'_>) -> Flow<bool> {
    let ([marks], scratch) = &mut scratch.take();
    let Some(a) = state.model.fit().map(|fit| fit.a) else { return Ok(false) };
    marks.iter_mut().zip(a.norms).for_each(|(mark, &norm)| *mark = f64::from(norm > 0.0));
    if are_independent(state, marks, is_alone, scratch).await? {
        return Ok(false);
    }
    // Lengths are the caller's, so columns that have been rescaled are scaled back.
    let (([x, shortest], scratch), unit) = (&mut scratch.take(), |j: usize| a.units.get(j).copied().unwrap_or(1.0));
    let (most_unit, work) = ((0..a.n).map(unit).fold(0.0, f64::max), a.m as f64 * a.n as f64 * a.m.min(a.n) as f64);
    x.copy_from_slice(state.point.view().x);
    let State { model, run, .. } = state;
    let is_stored = !model.is_callers() && !run.options.space_critical;
    match model.fit_mut().filter(|_| is_stored && (!a.is_sparse() || work <= MOST_WORK)) {
        Some(fit) => {
            if fit.kept.row_span.is_none() {
                fit.a.sparse_rows()?;
                let fill = |i: usize, row: &mut [f64]| {
                    copy_row(&fit.a, i, row);
                    (0..a.units.len()).for_each(|j| row[j] *= most_unit / unit(j));
                };
                fit.kept.row_span = Span::of(&run.context, [a.m, a.n, a.n], true, fill)?;
            }
            let Some(q) = fit.kept.row_span.as_ref().map(Span::lines).filter(|q| q.count < a.n) else {
                return Ok(false);
            };
            let mut parts = memory::zeroed(q.count, WHAT)?;
            (0..a.n).for_each(|j| (x[j], shortest[j]) = (x[j] * (unit(j) / most_unit), 0.0));
            q.dots(run.team(), x, &mut parts);
            q.combine(run.team(), 1.0, &parts, shortest);
            (0..a.n).for_each(|j| shortest[j] *= most_unit / unit(j));
        }
        None => {
            let iterations = usize::try_from(run.options.cg_maxit).unwrap_or(a.n + 1);
            if solve_by_cg(state, marks, x, (1e3 * f64::EPSILON, iterations), shortest, scratch).await? > ACCURACY {
                return Ok(false);
            }
        }
    }
    // An element that is outside only by its rounding is moved in.
    let slack = LEVEL * f64::EPSILON * state.point.measures().size.sqrt();
    let (View { lower, upper, .. }, next) = state.point.draft();
    (0..a.n).for_each(|j| next[j] = shortest[j].within(lower[j], upper[j]));
    Ok((0..a.n).all(|j| (next[j] - shortest[j]).abs() * a.norms[j] <= slack))
}

fn copy_row(a: &Matrix, i: usize, row: &mut [f64]) {
    row.fill(0.0);
    match a.entries {
        Entries::Rows(rows) => row.copy_from_slice(rows.line(i)),
        Entries::Columns(columns) => row.iter_mut().enumerate().for_each(|(j, entry)| *entry = columns.line(j)[i]),
        Entries::Sparse { rows, .. } => rows.inspect(|rows| rows.add_line(i, 1.0, row)).map_or((), drop),
        Entries::Absent => {}
    }
}

/// Whether the columns that have 1 in `marks` are known to be independent. Many right-hand sides first ask that of all.
async fn are_independent(
    state: &mut State<'_>,
    marks: &[f64],
    is_alone: bool,
    scratch: &mut Scratch<'_>,
) -> Flow<bool> {
    let Some(fit) = state.model.fit() else { return Ok(true) };
    let (count, members) = (marks.iter().sum::<f64>() as usize, &fit.kept.working_set);
    let in_factor = members.factor.members.iter().filter(|&&j| marks[j as usize] > 0.0).count();
    if count <= 1 || fit.kept.has_full_rank == Some(true) || members.is_of_these_values && in_factor == count {
        return Ok(true);
    } else if count > fit.a.m {
        return Ok(false);
    } else if !is_alone && fit.kept.has_full_rank.is_none() && fit.a.n <= fit.a.m {
        let has_full_rank = recovers(state, |_| true, scratch).await?;
        state.model.fit_mut().into_iter().for_each(|fit| fit.kept.has_full_rank = Some(has_full_rank));
        if has_full_rank {
            return Ok(true);
        }
    }
    recovers(state, |j| marks[j] > 0.0, scratch).await
}

/// Whether a solve on these variables recovers a random vector from its product with H.
async fn recovers(state: &mut State<'_>, is_marked: impl Fn(usize) -> bool, scratch: &mut Scratch<'_>) -> Flow<bool> {
    let (([v, weight, y], scratch), scale) = (&mut scratch.take(), state.point.view().scale);
    let Some((norms, gram)) = state.model.fit().map(|fit| (fit.a.norms, fit.gram())) else { return Ok(true) };
    for j in 0..v.len() {
        (v[j], weight[j]) =
            if is_marked(j) && norms[j] > 0.0 { (scramble(j, 5) / norms[j], 1.0 / scale[j]) } else { (0.0, 0.0) };
    }
    if let Some(gram) = gram {
        let (State { model, point, run }, ([g, zeros, lower, upper, below, above, z], _)) =
            (&mut *state, scratch.take());
        match gram.packed(v.len()) {
            Some(packed) => packed.multiply(run.team(), v, g, &mut []),
            None => model.multiply(&run.context, v, g).await?,
        }
        for j in 0..v.len() {
            (g[j], zeros[j], upper[j]) = (-g[j], 0.0, weight[j].if_positive(f64::INFINITY, 0.0));
            lower[j] = -upper[j];
        }
        let (from, fit) =
            (View { x: zeros, z: g, lower, upper, ..point.view() }, model.fit_mut().ok_or(Stop::NoFactor)?);
        if let stop @ Err(Stop::TimeLimit | Stop::Asked) =
            fit.surrogate.step(gram, from, (ACCURACY, ITERATIONS.0), run, [y, below, above, z])
        {
            stop?;
        }
    } else {
        solve_by_cg(state, weight, v, (ACCURACY, ITERATIONS.1), y, scratch).await?;
    }
    Ok((0..v.len()).map(|j| ((y[j] - v[j]) * norms[j]).powi(2)).sum::<f64>() <= MISSED)
}

struct Whole<'a, 'b>(&'a mut Model<'b>);

impl System for Whole<'_, '_> {
    async fn multiply(&mut self, context: &Context, _: &[f64], p: &[f64], q: &mut [f64]) -> Flow<f64> {
        self.0.multiply_direction(context, None, p, q).await
    }
}

/// Sets `y` to the shortest vector, in the norm of 1 / `weight`, with v's product with H where the weight is not zero.
/// Returns the share of that product that is left.
async fn solve_by_cg(
    State { model, point, run }: &mut State<'_>,
    weight: &[f64],
    v: &[f64],
    (relative, max_iterations): (f64, usize),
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
        absolute: 0.0,
        promise: 0.0,
        noise: 0.0,
        size: 0.0,
        flat,
        max_iterations,
        max_work: usize::MAX,
    };
    let vectors = Vectors { weight, residual, solution: y, scratch: [p, q] };
    cg::solve(&mut Whole(model), &run.context, goal, vectors, |_| false, &mut run.cg_iterations).await
}
