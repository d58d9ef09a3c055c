//! The loop on AᵀA, which proposes a step to the loop on A.

use crate::base::{Flow, Pool, Stop, memory};
use crate::linear::gram::Gram;
use crate::matrix::symmetric::Pattern;
use crate::model::dense::TINY_SIZE;
use crate::model::fit::{NormalEquationsSolver, StepGoal};
use crate::model::stored::StoredH;
use crate::point::{Point, View, WHAT};
use crate::run::Run;
use crate::solver::program::stored;
use crate::solver::shortcut::{Input, kernel};
use crate::types::error::Error;
use crate::types::options::{Method, Options};
use crate::types::problem::{Problem, Solution};

#[derive(Default)]
pub struct NormalSolver {
    options: Options,
    /// What only a problem beyond the small kernel needs.
    memory: Option<Box<(StoredH, Point, Pool)>>,
}

impl NormalEquationsSolver for NormalSolver {
    fn step(
        &mut self,
        gram: &Gram,
        from: View,
        StepGoal { tolerance, max_iterations: iterations }: StepGoal,
        run: &mut Run,
        [step, lower, upper, z]: [&mut [f64]; 4],
    ) -> Flow {
        let Self { options, memory } = self;
        let n = step.len();
        let done = run.iterations() as i64;
        (0..n).for_each(|j| {
            step[j] = 0.0;
            lower[j] = from.lower[j] - from.x[j];
            upper[j] = from.upper[j] - from.x[j];
        });
        // It gets half of the iterations that are left. Along directions with less curvature than `tolerance` of the
        // diagonal it may leave more than that, which A's residual then shows.
        let left =
            if run.options.maxit < 0 { 10 * Options::default().maxit } else { 1 + (run.options.maxit - done) / 2 };
        options.maxit = done + left.min(iterations);
        options.cg_maxit = run.options.cg_maxit;
        options.infinity = f64::INFINITY;
        options.stop_d = f64::INFINITY;
        options.identical_bounds_tol = 0.0;
        options.extras.tolerance = Some(tolerance);
        options.extras.assumed_mu = tolerance;
        options.extras.method = run.options.extras.method;
        let input = Input { h: &gram.values, g: from.z, lower, upper };
        if n <= TINY_SIZE && options.extras.method == Method::Automatic {
            // What the kernel leaves is ill-conditioned or degenerate, and at this size QR is then quicker than the loop.
            return kernel::solve(options, &run.context, input, false, [step, z, &mut []])
                .map(drop)
                .ok_or(Stop::Stalled);
        }
        let (stored, point, pool) = &mut **match memory {
            Some(memory) => memory,
            None => {
                let (pattern, _) = Pattern::new(n, gram.structure(), false).map_err(stop_for)?.ok_or(Stop::NoFactor)?;
                memory.insert(memory::boxed((StoredH::new(pattern)?, Point::default(), Pool::default()), WHAT)?)
            }
        };
        let problem = Problem { g: from.z, f: 0.0, lower, upper };
        let start = Solution::<f64> { x: step, z, x_stat: &mut [] };
        point.load((options, run.team()), &problem, &start, &mut Default::default()).map_err(stop_for)?;
        std::mem::swap(options, &mut run.options);
        let outcome = stored::minimize(stored, &gram.values, point, run, pool);
        std::mem::swap(options, &mut run.options);
        step.copy_from_slice(point.view().x);
        outcome
    }
}

/// Whatever is refused, the fit can do without.
fn stop_for(error: Error) -> Stop {
    match error {
        Error::OutOfMemory { what } | Error::TooLarge { name: what, .. } => Stop::OutOfMemory(what),
        _ => Stop::NoFactor,
    }
}
