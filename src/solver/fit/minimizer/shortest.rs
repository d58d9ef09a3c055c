//! The shortest minimizer without bounds, which is the projection of any other on A's rows. Lengths are the caller's, so
//! columns that have been rescaled are scaled back.

use super::confirm::{VECTORS, has_kept_image, prove};
use super::rank::{CgGoal, are_independent, solve_by_cg};
use crate::base::pass::Lanes;
use crate::base::{Flow, Pool, Scratch, Stop, memory};
use crate::linear::orthonormal_basis::OrthonormalBasis;
use crate::matrix::rectangular::{Entries, Layout, Matrix};
use crate::outer_loop::gradient_projection::Ending;
use crate::point::{View, WHAT};
use crate::run::Run;
use crate::state::State;
use crate::types::error::{Error, Status};
use bqp_kernel::tolerances::BACKWARD_ROUNDINGS;

/// A minimizer is one without bounds too if no slope has more than this many roundings.
const LEVEL: f64 = 1e4;
/// An orthonormal basis of the rows is made at once if it costs this much work. For a sparse A it is never made if it
/// costs over the second amount, which is a second or so.
const CHEAP_BASIS: f64 = 1e7;
const COSTLY_BASIS: f64 = 2e9;
/// CG gets this many iterations; few if Aᵀ is tall, so that a fit with it is quick; and with no other way, more for each variable.
const CG_ITERATIONS: usize = 1000;
const FEW_CG_ITERATIONS: usize = 100;
const CG_ITERATIONS_PER_VARIABLE: usize = 10;
/// The relative residuals of a solve by CG, and of its corrections. They have succeeded if ‖A (x − y)‖ ≤ `NEAR` ‖x‖_D. A heavy row hides the
/// others from the first, and so needs the last.
const CG_TOLERANCES: [f64; 3] = [1e-10, 1e-6, 1e-6];
const NEAR: f64 = 1e-10;
/// A projection that changes A x by no more than this many roundings has the proof of the x that it comes from.
const SAME_IMAGE: f64 = 16.0;

/// Sets x to any minimizer of ‖A x − b‖, given A's layout and values and b, within the limits of a run.
pub type UnboundedFit = fn(&Run, Layout, &[f64], &[f64], &mut [f64]) -> Result<Status, Error>;

/// What a projection has come to.
enum Projection {
    Found,
    /// The rows span everything, or the columns are so nearly dependent that rounding hides whether they do.
    Needless,
    /// The caller's A has to be read off first.
    NeedsEntries,
}

pub async fn choose(
    state: &mut State<'_>,
    pool: &mut Pool,
    whole: Matrix<'_>,
    is_alone: bool,
    unbounded_fit: UnboundedFit,
) -> Flow<Ending> {
    if !is_level(state) {
        return Ok(Ending::Solved);
    }
    let scratch = &mut pool.lend(VECTORS, state.point.n())?;
    let ([marks, shortest], scratch) = &mut scratch.take();
    marks.iter_mut().zip(whole.norms).for_each(|(mark, &norm)| *mark = f64::from(norm > 0.0));
    if are_independent(state, marks, is_alone, shortest, scratch).await? {
        return Ok(Ending::Solved);
    }
    match project(state, whole, is_alone, unbounded_fit, shortest, scratch).await? {
        Projection::Found => {}
        Projection::Needless => return Ok(Ending::Solved),
        Projection::NeedsEntries => return Ok(Ending::Learned),
    }
    // An element that is outside the box only by its rounding is moved in.
    let slack = LEVEL * f64::EPSILON * state.point.measures().x_dx.sqrt();
    let (View { lower, upper, .. }, next) = state.point.draft();
    (0..whole.n).for_each(|j| next[j] = shortest[j].within(lower[j], upper[j]));
    if !(0..whole.n).all(|j| (next[j] - shortest[j]).abs() * whole.norms[j] <= slack) {
        return Ok(Ending::Solved);
    }
    let proved = *state.point.measures();
    state.point.keep();
    state.impose().await?;
    if has_kept_image(state, SAME_IMAGE, pool).await? {
        state.point.inherit_proof(&proved);
    } else if whole.is_sparse() {
        // AᵀA mends the projection's error for far less than a QR factor would.
        state.model.fit_mut().into_iter().for_each(|fit| fit.reopen());
    }
    prove(state, pool, "projection on A's rows").await
}

/// Whether no bound holds a variable back.
fn is_level(State { point, .. }: &State) -> bool {
    let View { z, scale, .. } = point.view();
    let certificate = point.fit_certificate();
    let noise =
        (LEVEL * certificate.rounding()).max(certificate.backward_tolerance).powi(2) * point.measures().error_scale_sq;
    let is_flat = || z.iter().zip(scale).all(|(z, scale)| z * z <= noise * scale);
    let is_exact = certificate.is_exact(point.measures(), BACKWARD_ROUNDINGS)
        || certificate.is_residual_within_tolerance(point.measures());
    !certificate.has_linear_term && (is_exact || is_flat())
}

/// Sets `y` to x's projection, by the cheapest way that works: CG, a basis of the rows, or a fit with Aᵀ.
async fn project(
    state: &mut State<'_>,
    a: Matrix<'_>,
    is_alone: bool,
    unbounded_fit: UnboundedFit,
    y: &mut [f64],
    scratch: &mut Scratch<'_>,
) -> Flow<Projection> {
    let Some(fit) = state.model.fit() else { return Ok(Projection::Needless) };
    let is_stored = fit.caller.is_none();
    let has_room = fit.shared.has_room;
    let basis_work = a.m as f64 * a.n as f64 * a.m.min(a.n) as f64;
    let may_have_basis = is_stored && has_room && (!a.is_sparse() || basis_work <= COSTLY_BASIS);
    let is_basis_first = may_have_basis && (basis_work <= CHEAP_BASIS || !is_alone || fit.kept.row_span.is_some());

    // The caller's x_j is `lengths[j]` times the point's, but for a factor that is common to all.
    let ([lengths], scratch) = &mut scratch.take();
    let largest_unit = a.units.iter().copied().fold(0.0, f64::max);
    (0..a.n).for_each(|j| lengths[j] = a.units.get(j).map_or(1.0, |unit| unit / largest_unit));

    let iterations = match () {
        () if may_have_basis => CG_ITERATIONS.min((basis_work / (8 * a.product_work()) as f64) as usize),
        () if has_room && is_stored && a.m < a.n => FEW_CG_ITERATIONS,
        () if has_room => CG_ITERATIONS,
        () => CG_ITERATIONS + CG_ITERATIONS_PER_VARIABLE * a.n,
    };
    if !is_basis_first && project_by_cg(state, lengths, iterations, y, scratch).await? {
        return Ok(Projection::Found);
    }
    if may_have_basis {
        return project_by_basis(state, a, lengths, y, scratch);
    }
    if has_room && !is_stored {
        return Ok(Projection::NeedsEntries);
    }
    if has_room && project_by_fit(state.run, unbounded_fit, a, lengths, state.point.view().x, y)? {
        return Ok(Projection::Found);
    }
    let is_surely_dependent = a.norms.iter().filter(|&&norm| norm > 0.0).count() > a.m;
    if is_surely_dependent { Err(Stop::Stalled) } else { Ok(Projection::Needless) }
}

/// CG on AᵀA y = AᵀA x stays in the span of A's rows. Tells whether it has converged.
async fn project_by_cg(
    state: &mut State<'_>,
    lengths: &[f64],
    max_iterations: usize,
    y: &mut [f64],
    scratch: &mut Scratch<'_>,
) -> Flow<bool> {
    let ([x, weight, part], scratch) = &mut scratch.take();
    let Some(fit) = state.model.fit() else { return Ok(false) };
    x.copy_from_slice(state.point.view().x);
    let shortest = lengths.iter().copied().fold(1.0, f64::min);
    (0..x.len()).for_each(|j| weight[j] = fit.a.norms[j].if_positive((shortest / lengths[j]).powi(2), 0.0));
    let tolerance = NEAR.max(1e2 * state.point.certificate().epsilon());
    y.fill(0.0);
    for (round, relative) in CG_TOLERANCES.into_iter().enumerate() {
        solve_by_cg(state, weight, x, CgGoal { relative, max_iterations }, |_| false, part, scratch).await?;
        for j in 0..x.len() {
            y[j] += part[j];
            x[j] -= part[j];
        }
        let image_sq = state.model.multiply_direction(&state.run.context, None, x, part).await?;
        let x_dx = state.point.measures().x_dx;
        if image_sq > tolerance * x_dx {
            break;
        } else if round > 0 && image_sq <= tolerance * tolerance * x_dx {
            return Ok(true);
        }
    }
    Ok(false)
}

/// y = Q Qᵀx, for an orthonormal basis Q of the rows, which is kept.
fn project_by_basis(
    State { model, point, run }: &mut State,
    mut a: Matrix,
    lengths: &[f64],
    y: &mut [f64],
    scratch: &mut Scratch<'_>,
) -> Flow<Projection> {
    let Some(fit) = model.fit_mut() else { return Ok(Projection::Needless) };
    if fit.kept.row_span.is_none() {
        a.sparse_rows()?;
        let fill = |i: usize, row: &mut [f64]| {
            copy_row(&a, i, row);
            row.iter_mut().zip(lengths).take(a.units.len()).for_each(|(entry, length)| *entry /= length);
        };
        fit.kept.row_span = OrthonormalBasis::of(&run.context, [a.m, a.n, a.n], true, fill)?;
    }
    let Some(q) = fit.kept.row_span.as_ref().map(OrthonormalBasis::lines).filter(|q| q.count < a.n) else {
        return Ok(Projection::Needless);
    };
    let ([x, parts], _) = scratch.take();
    (0..a.n).for_each(|j| x[j] = point.view().x[j] * lengths[j]);
    y.fill(0.0);
    q.dots(run.team(), x, &mut parts[..q.count]);
    q.combine(run.team(), 1.0, &parts[..q.count], y);
    y.iter_mut().zip(lengths).for_each(|(y, length)| *y /= length);
    Ok(Projection::Found)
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

/// y = Aᵀλ, for any λ that minimizes ‖Aᵀλ − x‖. That fit gets whichever method suits it. Tells whether it has succeeded.
fn project_by_fit(
    run: &Run,
    unbounded_fit: UnboundedFit,
    a: Matrix,
    lengths: &[f64],
    x: &[f64],
    y: &mut [f64],
) -> Flow<bool> {
    let Entries::Sparse { columns, .. } = a.entries else { return Ok(false) };
    let (starts, indices) = columns.pattern();
    let layout: Layout =
        Layout::SparseByRows { starts: bytemuck::cast_slice(starts), columns: bytemuck::cast_slice(indices) };
    let mut values = memory::with_capacity(indices.len(), WHAT)?;
    (0..a.n).for_each(|j| values.extend(columns.line(j).map(|(_, value)| value / lengths[j])));
    let b = memory::collect(x.iter().zip(lengths).map(|(x, length)| x * length), WHAT)?;
    let mut multipliers = memory::zeroed(a.m, WHAT)?;
    match unbounded_fit(run, layout, &values, &b, &mut multipliers) {
        Ok(Status::Solved) => {}
        Ok(Status::TimeLimit) => return Err(Stop::TimeLimit),
        Err(Error::OutOfMemory { what }) => return Err(Stop::OutOfMemory(what)),
        _ => return Ok(false),
    }
    a.multiply_transposed(&run.context, &multipliers, y);
    y.iter_mut().zip(lengths).for_each(|(y, length)| *y = *y / length / length);
    Ok(true)
}
