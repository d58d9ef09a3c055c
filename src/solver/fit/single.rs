//! One right-hand side: its way into the point, in units in which no square overflows, and its answer's way out.

use std::sync::OnceLock;
use std::time::Instant;

use super::call::Given;
use super::minimizer;
use super::normal_solver::NormalSolver;
use crate::base::at_once;
use crate::base::pass::{Lanes, pass};
use crate::base::{Flow, OutOfMemory, Pool, Stop, Team, memory};
use crate::certify::FitCertificate;
use crate::matrix::rectangular::{Entries, Layout, Matrix, StoredA, dot, power_of_two};
use crate::model::Model;
use crate::model::fit::{CallerProducts, FitCache, FitModel, SharedByFits};
use crate::outer_loop::gradient_projection::{self, Ending};
use crate::outer_loop::refinement;
use crate::outer_loop::restart::Restart;
use crate::point::{NO_SCALE, Point, View, WHAT};
use crate::run::Run;
use crate::solver::batch::{Outputs, Totals};
use crate::state::State;
use crate::types::error::{Error, Status};
use crate::types::number::{Integer, Real};
use crate::types::options::{Extras, Minimizer, Options, Stopping};
use crate::types::problem::side;
use bqp_kernel::tolerances::BACKWARD_ROUNDINGS;

/// b is rescaled unless it lies within this factor of 1; or within the second, if the caller's type must hold r and z.
const ORDINARY: f64 = 1e30;
const ORDINARY_FOR_CALLER: f64 = 1e3;
/// A start that is this much longer than the data would cost r four digits, and is not used.
const FAR: f64 = 1e4;

/// One thread's means to solve.
#[derive(Default)]
pub struct FitWorker {
    point: Point,
    pool: Pool,
    pub kept: FitCache,
    normal_solver: NormalSolver,
}

/// What the right-hand sides of a call share.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub a: Matrix<'a>,
    /// A with all its rows, if `a` has fewer, and otherwise the same.
    pub whole: Matrix<'a>,
    pub shared: SharedByFits<'a>,
    pub given: &'a Given,
    /// Whether there is only one.
    pub is_alone: bool,
    /// The machine epsilon of the caller's type.
    pub epsilon: f64,
}

/// Why a fit has no answer. Its arrays are then as they were, but that x may be a better start.
pub enum Unfinished {
    /// The caller's A is to be read off.
    NeedsEntries,
    Refused(Error),
}

impl From<Error> for Unfinished {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

/// One fit within its bounds alone.
#[derive(Clone, Copy)]
pub(super) struct BoxFit<'a> {
    pub a: Matrix<'a>,
    pub setting: &'a Setting<'a>,
    /// Empty if there is no linear term.
    pub linear: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub stop_residual: f64,
    pub wanted: Minimizer,
}

pass! {
    /// Puts x in the box, where a zero column holds it. Returns xᵀD x, and that which the bounds and g suggest.
    fn project([], [norm, g], [lower, upper, scale, x]) -> [x_dx, least_x_dx;] {
        let zero = norm.constant(0.0);
        let square = norm * norm;
        *x = x.within(*lower, *upper);
        *lower = norm.if_positive(*lower, *x);
        *upper = norm.if_positive(*upper, *x);
        *scale = norm.if_positive(square, norm.constant(NO_SCALE));
        let length = norm * *x;
        let least = norm * zero.within(*lower, *upper);
        *x_dx += length * length;
        *least_x_dx += least * least + norm.if_positive((g / norm) * (g / norm), zero);
    }
}

/// Multiplies b by the roots of its `weights`, if it has any. What has no weight is not read.
pub fn weigh(b: &mut [f64], weights: &[f64]) {
    b.iter_mut().zip(weights).for_each(|(b, &weight)| *b = weight.if_positive(weight * *b, 0.0));
}

/// Where a variable whose column is zero stays. Neither the shortest minimizer nor a basic one has any of it.
fn idle_value(wanted: Minimizer, start: f64) -> f64 {
    if wanted == Minimizer::Any { start } else { 0.0 }
}

/// Goes on from a new r. The one that the steps have updated has the rounding of the start.
async fn solve_afresh(state: &mut State<'_>, pool: &mut Pool) -> Flow<Ending> {
    state.model.fit_mut().into_iter().for_each(|fit| fit.reopen());
    state.point.draft_afresh();
    state.impose().await?;
    refinement::resume(state, pool).await
}

#[inline(never)]
fn unbounded_fit(outer: &Run, layout: Layout, values: &[f64], b: &[f64], x: &mut [f64]) -> Result<Status, Error> {
    let Extras { interrupt, supervisor, .. } = outer.options.extras;
    let extras = Extras { threads: 1, interrupt, supervisor, ..Extras::default() };
    let options =
        Options { maxit: outer.options.maxit, cpu_time_limit: outer.context.time_left(), extras, ..Options::default() };
    let n = x.len();
    let run = &mut Run::new(n, &options, 1, Instant::now());
    let mut stored = StoredA::new(b.len(), n, layout, false)?;
    stored.load(run.team(), [values, &[], &[]], false)?;
    let a = stored.matrix(values);
    let gram = OnceLock::new();
    let shared = SharedByFits::new(&a, &gram, 1, true, false);
    let setting = Setting { a, whole: a, shared, given: &Given::unbounded(n)?, is_alone: true, epsilon: f64::EPSILON };
    let mut worker = FitWorker::default();
    worker.reserve(&a)?;
    let out = &mut Outputs::<f64, i64>::of(n, x);
    let totals = at_once(setting.box_fit(run, 0).solve(run, &mut worker, None, |own| own.copy_from_slice(b), out));
    totals.map(|totals| totals.status).map_err(|_| OutOfMemory(WHAT).into())
}

impl FitWorker {
    /// Takes all the memory without which a fit could fail.
    pub fn reserve(&mut self, a: &Matrix) -> Result<(), OutOfMemory> {
        self.point.reserve_fit(a.m, a.n).and(self.pool.reserve(gradient_projection::VECTORS, a.n))?;
        memory::hold(&mut self.kept.image, a.m, WHAT)
    }
}

impl Setting<'_> {
    /// Fit `k` of the call, without any equality.
    pub(super) fn box_fit(&self, run: &Run, k: usize) -> BoxFit<'_> {
        let Given { linear, stop_residual, .. } = self.given;
        let [lower, upper] = self.given.bounds(k, self.a.n);
        let wanted = run.options.extras.minimizer;
        BoxFit { a: self.a, setting: self, linear, lower, upper, stop_residual: *stop_residual, wanted }
    }
}

impl BoxFit<'_> {
    /// Solves for the b that `fill` writes, from `out.x`.
    pub async fn solve<R: Real, I: Integer>(
        &self,
        run: &mut Run,
        FitWorker { point, pool, kept, normal_solver }: &mut FitWorker,
        caller: Option<CallerProducts<'_>>,
        fill: impl FnOnce(&mut [f64]),
        out: &mut Outputs<'_, R, I>,
    ) -> Result<Totals, Unfinished> {
        let Self { a, wanted, .. } = *self;
        let Setting { shared, whole, is_alone, epsilon, .. } = *self.setting;
        let unit = self.load(run.settings(), point, fill, out);
        let insists_on_qr =
            wanted == Minimizer::Basic && self.stop_residual > 0.0 && caller.is_none() && shared.has_room;
        let caller =
            caller.map(|CallerProducts { caller, weights, weighted }| CallerProducts { caller, weights, weighted });
        let model = Model::Fit(FitModel {
            a,
            caller,
            shared,
            kept,
            normal_solver,
            choice: Default::default(),
            has_tried_normal_equations: false,
            has_tried_dual: false,
            needs_qr: false,
            insists_on_qr,
            is_basic: false,
        });
        let state = &mut State { model, point, run };
        let mut ending = refinement::minimize(state, pool, Restart::Allowed).await;
        if ending == Ok(Ending::Solved) && self.has_come_far(state.point, unit, out.x) {
            ending = solve_afresh(state, pool).await;
        }
        if ending == Ok(Ending::Solved) && wanted != Minimizer::Any {
            ending = minimizer::choose(state, pool, wanted, whole, is_alone, unbounded_fit).await;
        }
        if let Err(Stop::OutOfMemory(what)) = ending {
            return Err(Error::OutOfMemory { what }.into());
        }
        if (0..self.linear.len()).any(|j| self.resting_place(j).is_some_and(f64::is_infinite)) {
            ending = Err(Stop::Unbounded);
        }
        let mut outcome: Flow = ending.map(drop);
        if !self.deliver_x(state.point, unit, wanted, out.x) {
            outcome = Err(Stop::NotFinite);
        } else if ending == Ok(Ending::Learned) {
            return Err(Unfinished::NeedsEntries);
        }
        // A tolerance that the caller has chosen must hold for the x that the caller gets. And the steps can take r below
        // what the rounding of x allows.
        let is_chosen = state.run.options.insists_on_stop_d(epsilon);
        let best = state.point.measures();
        let is_exact = state.point.fit_certificate().is_exact(best, BACKWARD_ROUNDINGS);
        let is_enough = best.residual_sq < state.point.fit_certificate().stop_residual_sq;
        let is_stale = !a.roots.is_empty() && state.point.has_drifted();
        if is_chosen || epsilon > f64::EPSILON || is_exact || is_stale || outcome == Err(Stop::NotFinite) {
            state.point.draft_afresh();
            let x = state.point.draft().1;
            (0..a.n).for_each(|j| x[j] = out.x[j].into() / self.column_unit(j) / unit);
            outcome = outcome.and(state.impose().await);
        }
        let norm_pg = self.deliver_rest(state.point, unit, state.run.options.nearness(epsilon), out);
        if is_chosen && !is_enough && !(..=state.run.options.stop_d).contains(&norm_pg) {
            outcome = outcome.and(Err(Stop::Stalled));
        }
        let status = Status::of(outcome).unwrap_or(Status::Stalled);
        let best = state.point.measures();
        out.statuses.fill(I::narrow(status.code().into()));
        let objective = unit * (unit * best.objective);
        let gap = unit * (unit * state.point.reported_gap(state.run.team(), state.point.view(), best));
        Ok(Totals { status, objective, norm_pg, gap, iterations: run.iterations(), cg_iterations: run.cg_iterations })
    }

    /// Whether the `start` was far longer than x in the caller's units, as that of a short column can be though D hides it.
    fn has_come_far<R: Real>(&self, point: &Point, unit: f64, start: &[R]) -> bool {
        let x = point.view().x;
        let longest_start = start.iter().fold(0.0, |most, &start| start.into().abs().at_least(most));
        longest_start > 0.0 && (0..x.len()).all(|j| FAR * (x[j] * unit * self.column_unit(j)).abs() < longest_start)
    }

    /// The caller's x_j, as a multiple of the point's, but for the unit of b.
    fn column_unit(&self, j: usize) -> f64 {
        self.a.units.get(j).copied().unwrap_or(1.0)
    }

    /// The bound to which the linear term sends a variable whose column is zero.
    fn resting_place(&self, j: usize) -> Option<f64> {
        let Self { linear, lower, upper, .. } = self;
        linear.get(j).filter(|&&g| g != 0.0 && self.a.norms[j] == 0.0).map(|g| g.if_positive(lower[j], upper[j]))
    }

    /// Returns the caller's b, as a multiple of the point's.
    fn load<R: Real, I: Integer>(
        &self,
        (options, team): (&Options, &Team),
        point: &mut Point,
        fill: impl FnOnce(&mut [f64]),
        out: &Outputs<R, I>,
    ) -> f64 {
        let a = &self.a;
        let [b, g, lower, upper, scale, x] = point.pose_fit();
        fill(b);
        g.fill(0.0);
        lower.copy_from_slice(self.lower);
        upper.copy_from_slice(self.upper);
        x.iter_mut().zip(&*out.x).for_each(|(x, &start)| *x = start.into());
        for (j, side) in out.x_stat.iter().map(|&side| side.into()).enumerate().filter(|_| options.cold_start == 0) {
            let bound = if side < 0 { lower[j] } else { upper[j] };
            x[j] = if side != 0 && bound.is_finite() { bound } else { x[j] };
        }
        for j in (0..a.n).filter(|&j| a.norms[j] == 0.0) {
            x[j] = idle_value(self.wanted, x[j]);
        }
        for (j, linear) in self.linear.iter().enumerate() {
            g[j] = linear * self.column_unit(j);
            x[j] = self.resting_place(j).filter(|x| x.is_finite()).unwrap_or(x[j]);
        }
        for (j, unit) in a.units.iter().enumerate() {
            x[j] /= unit;
            lower[j] /= unit;
            upper[j] /= unit;
        }
        let is_absent = matches!(a.entries, Entries::Absent);
        let [mut x_dx, mut least] = project(team, [], [a.norms, g], [lower, upper, scale, x]);
        let mut square = dot(b, b);
        let mut unit = 1.0;
        let ordinary = (if is_absent { ORDINARY_FOR_CALLER } else { ORDINARY }).powi(2);
        if !(1.0 / ordinary..=ordinary).contains(&(square + least)) {
            let terms = (0..a.n)
                .filter(|&j| a.norms[j] > 0.0)
                .flat_map(|j| [a.norms[j] * 0.0.within(lower[j], upper[j]), g[j] / a.norms[j]])
                .chain(b.iter().copied());
            let largest = terms.fold(0.0, |most: f64, term| most.max(term.abs()));
            unit = if largest > 0.0 { power_of_two(largest) } else { 1.0 };
            [&mut *b, g, x, lower, upper].into_iter().flatten().for_each(|value| *value /= unit);
            [x_dx, least] = project(team, [], [a.norms, g], [lower, upper, scale, x]);
            square = dot(b, b);
        }
        if !(..FAR * FAR * (square + least)).contains(&x_dx) {
            (0..a.n).for_each(|j| x[j] = 0.0.within(lower[j], upper[j]));
        }
        let is_absolute = options.extras.stopping == Stopping::Absolute && unit == 1.0 && a.units.is_empty();
        let epsilons = [self.setting.epsilon, if is_absent { self.setting.epsilon } else { f64::EPSILON }];
        let mut certificate = FitCertificate::new(
            epsilons,
            a.entry_count() as f64 / a.n as f64,
            square,
            is_absolute.then_some(options.stop_d),
        );
        if !self.linear.is_empty() {
            certificate.admit_linear_term(options.extras.tolerance);
        }
        certificate.stop_residual_sq = (self.stop_residual / unit).powi(2);
        certificate.backward_tolerance = options.extras.backward_error;
        let ratios =
            a.roots.iter().zip(a.norms).filter(|(_, norm)| **norm > 0.0).map(|(root, norm)| (root / norm).powi(2));
        certificate.ridge_mu = ratios.reduce(f64::min).unwrap_or(0.0);
        point.begin_fit(certificate, unit);
        unit
    }

    /// Writes x to the caller's array. False if that overflows, in which case it holds the origin's projection.
    fn deliver_x<R: Real>(&self, point: &Point, unit: f64, wanted: Minimizer, out: &mut [R]) -> bool {
        let View { x, z, lower, upper, .. } = point.view();
        let mut is_finite = point.measures().objective.is_finite();
        for (j, out) in out.iter_mut().enumerate() {
            let least = self.lower[j];
            let most = self.upper[j];
            let x = match () {
                () if unit == 1.0 && self.a.units.is_empty() => x[j],
                () if self.a.norms[j] == 0.0 => self
                    .resting_place(j)
                    .filter(|x| x.is_finite())
                    .unwrap_or(idle_value(wanted, (*out).into()))
                    .within(least, most),
                // Rescaling can close a box. The gradient then tells which of its sides x is on.
                () if lower[j] == upper[j] && z[j] < 0.0 && most.is_finite() => most,
                () if x[j] == lower[j] && least.is_finite() => least,
                () if x[j] == upper[j] && most.is_finite() => most,
                () => (x[j] * unit * self.column_unit(j)).within(least, most),
            };
            let x = if self.setting.epsilon > f64::EPSILON { f64::from(x as f32) } else { x };
            *out = R::narrow(x);
            is_finite &= x.is_finite();
        }
        if !is_finite {
            out.iter_mut().enumerate().for_each(|(j, out)| *out = R::narrow(0.0.within(self.lower[j], self.upper[j])));
        }
        is_finite
    }

    /// Writes what goes with the x that has been delivered. Returns the largest element of the projected gradient.
    fn deliver_rest<R: Real, I: Integer>(
        &self,
        point: &mut Point,
        unit: f64,
        nearness: f64,
        out: &mut Outputs<R, I>,
    ) -> f64 {
        let best = *point.measures();
        let trial = point.trial();
        let z = |j: usize| trial.best.z[j] * unit / self.column_unit(j);
        out.z.iter_mut().enumerate().for_each(|(j, out)| *out = R::narrow(z(j)));
        for (j, x_stat) in out.x_stat.iter_mut().enumerate() {
            *x_stat = I::narrow(side(out.x[j].into(), self.lower[j], self.upper[j], nearness));
        }
        if let [r_norm] = out.r_norm {
            let square =
                if self.setting.whole.roots.is_empty() { best.error_scale_sq } else { dot(trial.best_r, trial.best_r) };
            *r_norm = R::narrow(unit * square.sqrt());
        }
        if unit == 1.0 && self.a.units.is_empty() {
            return best.norm_pg;
        }
        let projected = |(j, &x): (usize, &R)| (-z(j)).within(self.lower[j] - x.into(), self.upper[j] - x.into()).abs();
        out.x.iter().enumerate().map(projected).fold(0.0, Lanes::at_least)
    }
}
