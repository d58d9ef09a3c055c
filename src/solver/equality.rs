//! One equality aᵀx = d beside the bounds, by a search for its multiplier y (Dai and Fletcher, 2006).
//!
//! For each y the *box problem*, with g − y a for g and no equality, goes to the ordinary solver. The residual aᵀx(y) − d rises
//! with y, piecewise linearly, so the secant method finds its root. Where H is singular x(y) may jump, and the answer lies
//! between the jump's ends. A box problem that is unbounded gets artificial bounds, which widen until they hold nothing back.

mod artificial;
mod plane;
mod trial;

use std::mem::swap;

use bqp_kernel::tolerances::OBJECTIVE_TOLERANCE;

pub use self::plane::ROUNDINGS;
use self::plane::{Separable, measure, stretch};
pub use self::trial::Trial;
use self::trial::{Crossing, blend};
use super::batch::Totals;
use crate::base::pass::pass;
use crate::base::{OutOfMemory, Team, memory};
use crate::point::NO_SCALE;
use crate::run::Run;
use crate::types::equality::Plane;
use crate::types::error::{Error, Status};
use crate::types::problem::Problem;

const VECTORS: usize = 12;
const MAX_TRIALS: usize = 100;
/// The first change of y is this fraction of what H's diagonal suggests, since a smooth H responds far more than that.
const FIRST_STEP: f64 = 0.1;
/// Until the root is bracketed, a step is at most this many times the last. One that had no effect grows by the second factor.
const MAX_GROWTH: f64 = 1e3;
const BLIND_GROWTH: f64 = 4.0;
/// After so many trials that halve neither the bracket nor the residual, the bracket is bisected.
const PATIENCE: usize = 2;
/// A residual that this relative change of the free variables removes is within the accuracy of x.
const NEGLIGIBLE: f64 = 1e-12;
/// That change is repeated, since it may take a variable to its bound.
const MAX_STRETCHES: usize = 4;
/// A point between two trials has lost digits if the nearer is this many times as long. The search is then repeated, at most
/// so many times, in a box about that point whose radius is at least this fraction of that trial's length.
const MAX_CANCELLATION: f64 = 1e3;
const MAX_RECENTRINGS: usize = 3;
const DOUBT: f64 = 1e-9;

/// The ordinary solver.
pub trait BoxSolver {
    type Error: From<Error>;

    /// Minimizes from `x`, and sets `z` to the gradient.
    async fn solve(
        &mut self,
        run: &mut Run,
        problem: &Problem<'_>,
        x: &mut [f64],
        z: &mut [f64],
    ) -> Result<Totals, Self::Error>;

    /// Gives H's diagonal, or an estimate of it, after a solve.
    fn diagonal(&self, out: &mut [f64]);
}

/// The memory of a search. The caller puts the start in its first vector.
pub struct Workspace {
    block: Vec<f64>,
    n: usize,
}

impl Workspace {
    pub fn new(start: &[f64]) -> Result<Self, OutOfMemory> {
        let n = start.len();
        let mut block = memory::zeroed(memory::room_for_vectors(VECTORS, n), "the search for the multiplier")?;
        memory::vectors::<1>(&mut block, n)[0].copy_from_slice(start);
        Ok(Self { block, n })
    }
}

pass! {
    fn shift_gradient([y], [g, a], [shifted]) -> [;] {
        *shifted = g - y * a;
    }

    /// The largest 1 / Dᵢ and aᵢ² / Dᵢ of the variables that have curvature.
    fn largest_inverses([], [a, diagonal], []) -> [; inverse, response] {
        let is_curved = diagonal - diagonal.constant(NO_SCALE);
        let own = is_curved.if_positive(diagonal.constant(1.0) / diagonal, diagonal.constant(0.0));
        *inverse = inverse.at_least(own);
        *response = response.at_least(a * a * own);
    }

    fn objective_terms([y], [x, g, a, diagonal], []) -> [terms;] {
        *terms += x.magnitude() * (g.magnitude() + (y * a).magnitude() + diagonal * x.magnitude());
    }

    fn largest_square([], [x, diagonal], []) -> [; square] {
        *square = square.at_least(diagonal * x * x);
    }

    fn steepest([], [x, z, lower, upper], []) -> [; norm_pg] {
        *norm_pg = norm_pg.at_least((-z).within(lower - x, upper - x).magnitude());
    }
}

/// Minimizes on the `plane`, from the multiplier `y`. `epsilon` is that of the caller's type. With any status, x is feasible.
pub async fn minimize<'a, S: BoxSolver>(
    solver: &mut S,
    run: &mut Run,
    (problem, plane): (&Problem<'_>, Plane<'_>),
    y: f64,
    epsilon: f64,
    workspace: &'a mut Workspace,
) -> Result<(Trial<'a>, Totals), S::Error> {
    let plane = plane::within_range(run.team(), plane, problem, epsilon)?;
    let [x, z, previous_x, previous_z, opposite_x, opposite_z, g, lower, upper, curvature, diagonal, centre] =
        memory::vectors::<VECTORS>(&mut workspace.block, workspace.n);
    lower.copy_from_slice(problem.lower);
    upper.copy_from_slice(problem.upper);
    let mut trials = [(x, z), (previous_x, previous_z), (opposite_x, opposite_z)].map(|(x, z)| Trial::new(x, z, y));
    let dual_bound = f64::NEG_INFINITY;
    let mut search = Search {
        solver,
        problem,
        plane,
        epsilon,
        g,
        lower,
        upper,
        curvature,
        diagonal,
        response: f64::NAN,
        dual_bound,
        doubt: None,
    };

    let mut status = search.find_root(run, &mut trials).await?;
    if status == Status::Unbounded {
        trials[0].x.fill(0.0);
        search.doubt = None;
        status = search.find_root_in_artificial_box(run, &mut trials, centre).await?;
    }
    for _ in 0..MAX_RECENTRINGS {
        if status == Status::Solved && search.doubt.is_some() {
            status = search.find_root_in_artificial_box(run, &mut trials, centre).await?;
        }
    }
    if status == Status::Solved && search.doubt.is_some_and(|doubt| !doubt.is_proved) {
        status = Status::Stalled;
    }
    let [mut answer, spare, _] = trials;
    if answer.residual != 0.0 {
        search.separable().multiplier(run.team(), answer.x, None, 0.0, spare.x);
        answer.x.copy_from_slice(spare.x);
        search.lower.copy_from_slice(spare.x);
        search.upper.copy_from_slice(spare.x);
        search.solve_box(run, &mut answer).await?;
    }
    let objective = answer.objective();
    let gap = if status == Status::Solved { answer.gap } else { (objective - search.dual_bound).max(0.0) };
    let [norm_pg] = steepest(run.team(), [], [answer.x, answer.z, problem.lower, problem.upper], []);
    let totals =
        Totals { status, objective, norm_pg, gap, iterations: run.iterations(), cg_iterations: run.cg_iterations };
    Ok((answer, totals))
}

struct Search<'a, S> {
    solver: &'a mut S,
    problem: &'a Problem<'a>,
    plane: Plane<'a>,
    epsilon: f64,
    /// Those of the box problem.
    g: &'a mut [f64],
    lower: &'a mut [f64],
    upper: &'a mut [f64],
    /// H's diagonal, and D, which is the same with a stand-in for each zero.
    curvature: &'a mut [f64],
    diagonal: &'a mut [f64],
    /// The largest aᵢ² / Dᵢ. It is NaN until the first solve has given D.
    response: f64,
    /// No feasible point has a lower objective.
    dual_bound: f64,
    doubt: Option<Doubt>,
}

/// What is known of a root that has lost digits to two far trials.
#[derive(Clone, Copy)]
struct Doubt {
    /// A generous bound on its error, in the norm of `length`.
    radius: f64,
    /// Whether its objective has been proved.
    is_proved: bool,
}

impl<S: BoxSolver> Search<'_, S> {
    fn separable(&self) -> Separable<'_> {
        Separable { plane: self.plane, lower: self.lower, upper: self.upper, diagonal: self.diagonal }
    }

    /// Solves for the trial's y, from its x.
    async fn solve_box(&mut self, run: &mut Run, trial: &mut Trial<'_>) -> Result<Status, S::Error> {
        let Plane { a, d } = self.plane;
        shift_gradient(run.team(), [trial.y], [self.problem.g, a], [self.g]);
        let problem = Problem { g: self.g, f: self.problem.f + trial.y * d, lower: self.lower, upper: self.upper };
        let Totals { status, objective, gap, .. } = self.solver.solve(run, &problem, trial.x, trial.z).await?;
        trial.residual = measure(run.team(), [], [a, trial.x, self.lower, self.upper], [])[0] - d;
        trial.lagrangian = objective;
        trial.gap = gap;
        Ok(status)
    }

    /// A variable with no curvature gets the least of any other, in the units of aᵢxᵢ if it has a term there.
    fn find_diagonal(&mut self, team: &Team) {
        self.solver.diagonal(self.curvature);
        self.diagonal.copy_from_slice(self.curvature);
        let a = self.plane.a;
        let [least, least_in_terms] = largest_inverses(team, [], [a, self.diagonal], [])
            .map(|inverse| if inverse > 0.0 { 1.0 / inverse } else { 1.0 });
        for (entry, a) in self.diagonal.iter_mut().zip(a).filter(|(entry, _)| **entry <= NO_SCALE) {
            *entry = Some(a * a * least_in_terms).filter(|own| own.is_normal()).unwrap_or(least);
        }
        self.response = 1.0 / least_in_terms;
    }

    /// The largest √Dᵢ |xᵢ|.
    fn length(&self, team: &Team, x: &[f64]) -> f64 {
        largest_square(team, [], [x, self.diagonal], [])[0].sqrt()
    }

    fn crossing(&self, team: &Team, from: &Trial, to: &Trial) -> Crossing {
        let problem = &Problem { lower: self.lower, upper: self.upper, ..*self.problem };
        from.crossing(team, to, problem, [self.plane.a, self.curvature], self.epsilon)
    }

    /// Moves `last` to the plane, on the line to the `opposite` trial. It starts from the nearer, which loses fewer digits.
    fn cross<'t>(&mut self, team: &Team, last: &mut Trial<'t>, opposite: &mut Trial<'t>) {
        if opposite.residual.abs() < last.residual.abs() {
            swap(last, opposite);
        }
        let a = self.plane.a;
        let first_length = self.length(team, last.x);
        let crossing = self.crossing(team, last, opposite);
        let problem = &Problem { lower: self.lower, upper: self.upper, ..*self.problem };
        let between = last.move_to(team, crossing, opposite, problem, a);
        let [terms] = objective_terms(team, [last.y], [last.x, problem.g, a, self.curvature], []);
        let is_proved =
            between <= OBJECTIVE_TOLERANCE * (last.lagrangian - problem.f).abs() + ROUNDINGS * self.epsilon * terms;
        if !self.settle(team, last) || !is_proved || first_length > MAX_CANCELLATION * self.length(team, last.x) {
            self.doubt = Some(Doubt { radius: DOUBT * first_length, is_proved });
        }
        last.residual = 0.0;
    }

    /// Puts a trial on the plane if that changes it only within its accuracy. Tells whether it has.
    fn settle(&self, team: &Team, trial: &mut Trial) -> bool {
        let Plane { a, d } = self.plane;
        for _ in 0..MAX_STRETCHES {
            let [value, terms, free_terms] = measure(team, [], [a, trial.x, self.lower, self.upper], []);
            trial.residual = value - d;
            let is_negligible = trial.residual.abs() < NEGLIGIBLE * free_terms;
            let rounding = if is_negligible { f64::EPSILON } else { self.epsilon.max(ROUNDINGS * f64::EPSILON) };
            if trial.residual.abs() <= rounding * terms {
                break;
            } else if !is_negligible {
                return false;
            }
            stretch(team, [-trial.residual / free_terms], [a, self.lower, self.upper], [trial.x]);
        }
        trial.residual = 0.0;
        true
    }

    /// Starts from the first trial's x and y, and leaves the best point there. Its residual is 0 if it is on the plane.
    async fn find_root(&mut self, run: &mut Run, trials: &mut [Trial<'_>; 3]) -> Result<Status, S::Error> {
        // `previous` is on the same side of the plane as `last`, and `opposite` on the other. A residual of NaN marks none.
        let [last, previous, opposite] = trials;
        self.doubt = None;
        previous.residual = f64::NAN;
        opposite.residual = f64::NAN;
        let mut status = self.solve_box(run, last).await?;
        if self.response.is_nan() {
            self.find_diagonal(run.team());
        }
        let mut progress = Progress::default();
        let mut has_kept_side = false;
        let mut last_distance = f64::INFINITY;
        for count in 0.. {
            let team = run.team();
            if status == Status::Solved {
                self.dual_bound = self.dual_bound.max(last.lagrangian - last.gap);
                if self.settle(team, last) {
                    return Ok(status);
                }
            }
            let crossing = (last.residual * opposite.residual < 0.0).then(|| self.crossing(team, last, opposite));
            let is_answer =
                crossing.is_some_and(|Crossing { distance, least_rounding, most_rounding, is_on_one_face, .. }| {
                    let has_stalled = distance > 0.5 * std::mem::replace(&mut last_distance, distance);
                    is_on_one_face || distance <= if has_stalled { most_rounding } else { least_rounding }
                });
            if is_answer || status != Status::Solved || count == MAX_TRIALS {
                if crossing.is_some() {
                    self.cross(team, last, opposite);
                }
                return Ok(if status == Status::Solved && !is_answer { Status::Stalled } else { status });
            }

            // The next trial takes the place of `previous`, and starts on the line through two others.
            let secant = last.residual / (last.residual - previous.residual);
            let by_secant = last.y + secant * (previous.y - last.y);
            let (y, theta) = match crossing {
                None => {
                    let y = last.y + self.step_toward_root(team, last, previous);
                    (y, if secant < 0.0 { (y - last.y) / (previous.y - last.y) } else { 0.0 })
                }
                Some(crossing) => match progress.is_slow(last, opposite) {
                    false if has_kept_side && (by_secant - last.y) * (by_secant - opposite.y) < 0.0 => {
                        (by_secant, secant)
                    }
                    is_slow => {
                        previous.x.copy_from_slice(opposite.x);
                        (if is_slow { last.y.midpoint(opposite.y) } else { crossing.y }, crossing.theta)
                    }
                },
            };
            if !y.is_finite() {
                return Ok(Status::Stalled);
            }
            blend(team, [theta], [last.x, self.lower, self.upper], [previous.x]);
            previous.y = y;
            status = self.solve_box(run, previous).await?;
            if matches!(status, Status::Unbounded | Status::IllConditioned) {
                continue;
            }
            has_kept_side = (previous.residual < 0.0) == (last.residual < 0.0);
            swap(last, previous);
            if !has_kept_side {
                swap(previous, opposite);
            }
        }
        unreachable!("the trials have a limit")
    }

    /// The change of y while all trials are on one side of the plane. It spoils the `previous` one's z.
    fn step_toward_root(&self, team: &Team, last: &Trial, previous: &mut Trial) -> f64 {
        let last_step = (last.y - previous.y).abs();
        let secant = last_step * last.residual / (previous.residual - last.residual);
        let mut by_diagonal = || {
            let tolerance = FIRST_STEP * last.residual.abs();
            self.separable()
                .multiplier(team, last.x, Some(last.z), tolerance, previous.z)
                .abs()
                .max(tolerance / self.response)
        };
        let length = if previous.residual.is_nan() {
            FIRST_STEP * by_diagonal()
        } else if secant > 0.0 && secant <= MAX_GROWTH * last_step {
            secant
        } else {
            by_diagonal().max(if secant.is_normal() && secant > 0.0 { MAX_GROWTH } else { BLIND_GROWTH } * last_step)
        };
        -last.residual.signum() * length.max(f64::EPSILON * last.y.abs()).max(f64::MIN_POSITIVE)
    }
}

/// The bracket's width and the residual when either was last halved.
struct Progress {
    width: f64,
    residual: f64,
    trials: usize,
}

impl Default for Progress {
    fn default() -> Self {
        Self { width: f64::INFINITY, residual: f64::INFINITY, trials: 0 }
    }
}

impl Progress {
    fn is_slow(&mut self, last: &Trial, opposite: &Trial) -> bool {
        let width = (last.y - opposite.y).abs();
        let residual = last.residual.abs().min(opposite.residual.abs());
        self.trials += 1;
        if width <= 0.5 * self.width || residual <= 0.5 * self.residual {
            *self = Self { width, residual: residual.min(self.residual), trials: 0 };
        }
        self.trials >= PATIENCE
    }
}
