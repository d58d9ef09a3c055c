//! A step from the normal equations, by the solver of quadratic programs.
//!
//! Its origin is the point and its g is Aᵀr, so a second step corrects the first one's rounding.

use crate::base::pass::Lanes;
use crate::base::{Flow, Stop, memory};
use crate::error::{Error, Status};
use crate::exchange::{Exchange, Turn};
use crate::fit::matrix::{Gram, power_of_two};
use crate::fit::point::{Point, WHAT};
use crate::fit::state::State;
use crate::hessian::Structure;
use crate::options::{Extras, Options};
use crate::problem::{Problem, Solution};
use crate::report::Report;
use crate::solver::Solver;

/// The least and the most of a step's gain that the solver is asked to leave, along directions with at least that share
/// of the diagonal's curvature. A's residual shows what it has missed.
const FINEST: f64 = 1e-8;
const COARSEST: f64 = 1e-3;
/// The gradient is scaled to this, so that the solver's numbers neither overflow nor underflow.
const SMALL_GRADIENT: f64 = 1e-4;
/// With a dense AᵀA, a solve that takes more iterations than this is lost in its rounding. So is a correction with a
/// sparse one, whose first step may take any number to find the face.
const DENSE_ITERATIONS: i64 = 100;
const CORRECTING_ITERATIONS: i64 = 50;
/// From this size on the solver may start threads of its own.
const THREADED_SIZE: usize = 300;

#[derive(Default)]
pub struct Normal {
    /// The solvers for a stored AᵀA and for its products.
    solvers: [Option<Box<Solver>>; 2],
    block: Vec<f64>,
    indices: Vec<i32>,
}

/// The problem for a step, in multiples of `unit`.
struct Posed<'a> {
    unit: f64,
    problem: Problem<'a>,
    solution: Solution<'a>,
}

impl Normal {
    /// Takes a step that aims to cut the gradient by `shortfall`. False if another would be of no use.
    pub fn step_with(&mut self, state: &mut State, gram: &Gram, shortfall: f64, is_correction: bool) -> Flow<bool> {
        let (n, is_dense) = (state.a.n, gram.pattern.is_none());
        let mut options = options_for(state, shortfall)?;
        if is_dense || is_correction {
            options.maxit = options.maxit.min(if is_dense { DENSE_ITERATIONS } else { CORRECTING_ITERATIONS });
        }
        if n >= THREADED_SIZE && state.run.team().running() > 1 {
            state.run.context.set_threads(options.extras.threads);
        }
        memory::ensure(&mut self.block, memory::room_for_vectors(5, n), WHAT)?;
        memory::ensure(&mut self.indices, n, WHAT)?;
        let solver = solver_in(&mut self.solvers[0], n, gram.structure(), &options)?;
        let Posed { unit, problem, solution } =
            pose(state, memory::vectors(&mut self.block, n), &mut self.indices[..n]);
        let Solution { x: step, z, x_stat } = solution;
        let report = solver.solve(&gram.values, &problem, Solution { x: step, z, x_stat }).map_err(stop_for)?;
        state.point.step.iter_mut().zip(step).for_each(|(step, scaled)| *step = unit * *scaled);
        let is_taken = take(state)?;
        account(state, &report, "normal equations")?;
        Ok(is_taken && !(is_correction && report.status == Status::IterationLimit))
    }

    /// Takes a step by products with A and Aᵀ. False if the work has reached `limit` first.
    pub fn step_by_products(&mut self, state: &mut State, limit: usize) -> Flow<bool> {
        let (n, mut options) = (state.a.n, options_for(state, f64::INFINITY)?);
        (options.cpu_time_limit, options.extras.interrupt) = (-1.0, None);
        memory::ensure(&mut self.block, memory::room_for_vectors(7, n), WHAT)?;
        memory::ensure(&mut self.indices, 2 * n, WHAT)?;
        let solver = solver_in(&mut self.solvers[1], n, Structure::Absent, &options)?;
        let ([v, prod, rest @ ..], (x_stat, nz_v)) =
            (memory::vectors::<7>(&mut self.block, n), self.indices[..2 * n].split_at_mut(n));
        let Posed { unit, problem, mut solution } = pose(state, rest, x_stat);
        let mut exchange = Exchange { v, nz_v, nz_v_count: 0, prod, nz_prod: &[] };
        let mut turn = solver.solve_reverse(&problem, &mut solution, &mut exchange).map_err(stop_for)?;
        let (State { a, point, run, .. }, mut in_time) = (&mut *state, Ok(()));
        while matches!(turn, Turn::Answer(_)) && in_time.is_ok() && run.context.work() <= limit {
            a.multiply(&run.context, v, &mut point.image);
            a.multiply_transposed(&run.context, &point.image, prod);
            (0..n).for_each(|j| prod[j] += Gram::DAMPING * a.norms[j].powi(2) * v[j]);
            let mut exchange = Exchange { v, nz_v, nz_v_count: 0, prod, nz_prod: &[] };
            turn = solver.resume_reverse(&mut solution, &mut exchange).map_err(stop_for)?;
            in_time = run.context.spend(100 * n);
        }
        point.step.iter_mut().zip(solution.x).for_each(|(step, scaled)| *step = unit * *scaled);
        take(state)?;
        match turn {
            Turn::Done(report) => account(state, &report, "products").and(in_time).map(|()| true),
            Turn::Answer(_) => {
                state.end_iteration("products");
                in_time.map(|()| false)
            }
        }
    }
}

/// Begins an iteration, and gives the solver half of those that are left.
fn options_for(State { run, .. }: &mut State, shortfall: f64) -> Flow<Options> {
    run.begin_iteration()?;
    let (Options { maxit, cg_maxit, space_critical, extras, .. }, defaults) = (run.options, Options::default());
    let Extras { threads, method, interrupt, .. } = extras;
    let share = (0.1 / shortfall).clamp(FINEST, COARSEST);
    let extras = Extras { tolerance: Some(share), assumed_mu: share, learn: false, ..defaults.extras };
    Ok(Options {
        maxit: if maxit < 0 { 10 * defaults.maxit } else { 1 + (maxit - run.iterations() as i64) / 2 },
        cg_maxit,
        space_critical,
        infinity: f64::INFINITY,
        identical_bounds_tol: 0.0,
        stop_d: f64::INFINITY,
        cpu_time_limit: run.context.seconds_left(),
        extras: Extras { threads, method, interrupt, ..extras },
        ..defaults
    })
}

fn solver_in<'a>(
    slot: &'a mut Option<Box<Solver>>,
    n: usize,
    structure: Structure,
    options: &Options,
) -> Flow<&'a mut Solver> {
    let solver = match slot {
        Some(solver) => solver,
        None => slot.insert(memory::boxed(Solver::new(n, structure, options).map_err(stop_for)?, WHAT)?),
    };
    solver.set_options(options);
    Ok(solver)
}

fn pose<'a>(state: &mut State, [g, lower, upper, x, z]: [&'a mut [f64]; 5], x_stat: &'a mut [i32]) -> Posed<'a> {
    state.price();
    let (point, norms): (&Point, _) = (state.point, state.a.norms);
    let steepest = (0..x.len()).fold(0.0, |most, j| (point.pull(j, point.z[j]) / norms[j]).at_least(most));
    let unit = power_of_two(steepest * norms.iter().copied().fold(0.0, Lanes::at_least) / SMALL_GRADIENT);
    let inverse = 1.0 / unit;
    for j in 0..x.len() {
        (g[j], x[j]) = (point.z[j] * inverse, 0.0);
        (lower[j], upper[j]) = ((point.lower[j] - point.x[j]) * inverse, (point.upper[j] - point.x[j]) * inverse);
    }
    Posed { unit, problem: Problem { g, f: 0.0, lower, upper }, solution: Solution { x, z, x_stat } }
}

/// Takes the point's step if A itself shows a gain.
fn take(state: &mut State) -> Flow<bool> {
    let (slope, curvature) = state.try_step();
    let is_gain = state.accepts_step(-slope - 0.5 * curvature);
    if is_gain {
        state.advance(1.0)?;
    }
    Ok(is_gain)
}

fn account(state: &mut State, report: &Report, method: &'static str) -> Flow {
    state.run.count_iterations(report.iterations.saturating_sub(1));
    state.run.cg_iterations += report.cg_iterations;
    state.end_iteration(method);
    if report.status == Status::TimeLimit { Err(Stop::TimeLimit) } else { Ok(()) }
}

/// Whatever the solver refuses, the fit can do without.
fn stop_for(error: Error) -> Stop {
    match error {
        Error::OutOfMemory { what } | Error::TooLarge { name: what, .. } => Stop::OutOfMemory(what),
        _ => Stop::NoFactor,
    }
}
