//! Tries the shortcut for a form of H, and reports its answer.

use std::time::Instant;

use super::answer::{Answer, Input};
use super::replay::{Replay, Stopped};
use super::{dense, diagonal, kernel, sides, tridiagonal};
use crate::base::pass::pass;
use crate::base::{Context, OutOfMemory, Pool, Team};
use crate::certify::Certificate;
use crate::io::log;
use crate::matrix::symmetric::{Packed, Tridiagonal};
use crate::model::stored::Form;
use crate::plan::Stage;
use crate::run::Run;
use crate::types::number::{Integer, Real, narrow_into, widen_into};
use crate::types::options::{Extras, Options};
use crate::types::problem::{Problem, Solution, widest};
use crate::types::report::{Report, Times};
use bqp_kernel::lanes;

pub enum Attempt {
    Reported(Report),
    /// The arrays are untouched.
    Declined,
    /// x is the best point that the callback has seen, and has yet to be evaluated.
    Stopped(Stopped),
}

/// What the shortcuts keep from one solve to the next.
#[derive(Default)]
pub struct Shortcuts {
    pub dense: dense::DenseShortcuts,
    /// The start and the scratch of a solve that is watched.
    replay_pool: Pool,
    /// A single-precision caller's vectors.
    wide_pool: Pool,
}

impl Shortcuts {
    /// `h` has the values of an H of this `form`.
    #[inline(always)]
    #[expect(clippy::too_many_arguments, reason = "they are a solve's own")]
    pub fn attempt<R: Real, I: Integer>(
        &mut self,
        mut form: Form,
        h: &[f64],
        problem: &Problem<R>,
        solution: &mut Solution<R, I>,
        options: &Options,
        pool: &mut Pool,
        began: Instant,
    ) -> Result<Attempt, OutOfMemory> {
        let f: f64 = problem.f.into();
        let n = solution.x.len();
        let checked;
        let mut options = options;
        if options.extras.check_convex && is_definite(&mut form, Packed { n, values: h }, options, R::EPSILON, pool)? {
            checked = Options { extras: Extras { check_convex: false, ..options.extras }, ..*options };
            options = &checked;
        }
        if !options.allows_shortcuts() || !f.is_finite() {
            return Ok(Attempt::Declined);
        }
        let is_narrow = R::EPSILON > f64::EPSILON;
        let nearness = options.nearness(R::EPSILON);
        let mut wide = None;
        let for_doubles;
        let (input, x, z) = match (in_doubles(h, problem), R::as_doubles_mut(solution.x), R::as_doubles_mut(solution.z))
        {
            (Some(input), Some(x), Some(z)) => (input, x, z),
            _ => {
                for_doubles = for_narrow_data(options, R::EPSILON);
                options = &for_doubles;
                let ([g, lower, upper, x, z], _) = wide.insert(self.wide_pool.lend(5, n)?).take();
                for (wide, given) in
                    [(&mut *g, problem.g), (lower, problem.lower), (upper, problem.upper), (x, solution.x)]
                {
                    widen_into(given, wide);
                }
                (Input { h, g, lower, upper }, x, z)
            }
        };
        let mut watched = None;
        if options.is_watched() {
            let scratch = watched.insert(self.replay_pool.lend(replay_vectors(x.len()), x.len())?);
            scratch.take::<1>().0[0].copy_from_slice(x);
        }

        let mut context = Context::new(0, options.extras.threads, options.cpu_time_limit, began)
            .interrupted_by(options.extras.interruption());
        let answer = match form {
            Form::Dense(model) => self.dense.solve(model, pool, options, &context, (input, is_narrow), [x, z]),
            Form::Tridiagonal => tridiagonal::solve(pool, options, &context, input, [x, z]),
            Form::Diagonal => diagonal::solve(options, &context, input, x, z),
        };
        let answer = if is_narrow { answer.and_then(|answer| in_floats(answer, options, input, x, z)) } else { answer };
        let Some(answer) = answer else { return Ok(Attempt::Declined) };
        let answer = Answer { objective: answer.objective + f, ..answer };

        if let Some(mut scratch) = watched {
            let ([start, gradient], mut rest) = scratch.take();
            let run = &mut Run::new(0, options, 1, began);
            let bounds = |j: usize| widest(input.lower[j], input.upper[j], options.infinite_bound());
            let evaluate = |x: &[f64], z: &mut [f64]| f + evaluate(answer.stage, input, x, z);
            let ([first_x], room) = rest.take();
            first_x.copy_from_slice(start);
            let mut replay = Replay::new(run, bounds, evaluate, answer, start, gradient);
            if answer.stage == Stage::Kernel {
                kernel::retrace(options, input, first_x, room.into_block(), answer.iterations, &mut |steps, x| {
                    replay.pass(steps, x)
                });
            }
            if let Err(stopped) = replay.finish(x) {
                narrow_into(start, solution.x);
                return Ok(Attempt::Stopped(stopped));
            }
        }
        sides::write([options.infinite_bound(), nearness], input, x, solution.x_stat);
        if let Some(wide) = &mut wide {
            let ([_, _, _, x, z], _) = wide.take();
            narrow_into(x, solution.x);
            narrow_into(z, solution.z);
        }
        let Answer { status, objective, norm_pg, gap, iterations, .. } = answer;
        let times = Times { total: context.finish().total, ..Times::default() };
        let report =
            Report { status, objective, norm_pg, gap, iterations, cg_iterations: 0, factorization_status: 0, times };
        log::summary(options, &report);
        Ok(Attempt::Reported(report))
    }
}

/// Whether H is small, dense and clearly positive definite, which spares the loop's check of convexity.
#[cold]
fn is_definite(
    form: &mut Form,
    h: Packed,
    options: &Options,
    epsilon: f64,
    pool: &mut Pool,
) -> Result<bool, OutOfMemory> {
    let Form::Dense(model) = form else { return Ok(false) };
    let context = Context::new(0, 1, -1.0, Instant::now());
    Ok(h.n <= dense::KERNEL_SIZE
        && options.is_method_free()
        && model.factorize_if_regular(&context, h, options, epsilon, |_| true, pool.lend(2, h.n)?.take().0))
}

/// Two copies of the start, a gradient, and the kernel's room.
fn replay_vectors(n: usize) -> usize {
    3 + if n <= dense::KERNEL_SIZE { kernel::vectors(n) } else { 0 }
}

#[inline(always)]
fn in_doubles<'a, R: Real>(h: &'a [f64], problem: &Problem<'a, R>) -> Option<Input<'a>> {
    let g = R::as_doubles(problem.g)?;
    Some(Input { h, g, lower: R::as_doubles(problem.lower)?, upper: R::as_doubles(problem.upper)? })
}

/// The options under which a solve in doubles keeps the rules of a caller whose machine epsilon is `epsilon`.
fn for_narrow_data(options: &Options, epsilon: f64) -> Options {
    let mut wide = *options;
    wide.extras.data_epsilon = options.extras.data_epsilon.max(epsilon);
    wide.extras.tolerance = Some(Certificate::tolerance_for(options, epsilon));
    wide
}

/// The answer for x rounded to floats, which the dense shortcuts have given already. None if it misses `stop_d`.
#[inline(always)]
fn in_floats(mut answer: Answer, options: &Options, input: Input, x: &mut [f64], z: &mut [f64]) -> Option<Answer> {
    if matches!(answer.stage, Stage::ClosedForm | Stage::TridiagonalShortcut) {
        x.iter_mut().for_each(|x| *x = f64::from(*x as f32));
        multiply(answer.stage, input.h, x, z);
        let vectors = [x, input.g, input.lower, input.upper];
        let [objective, norm_pg] = complete_gradient(&Team::new(1), [options.infinite_bound()], vectors, [z]);
        answer = answer.rounded(objective, norm_pg)?;
    }
    (answer.norm_pg <= options.stop_d).then_some(answer)
}

/// Sets z = H x + g, and returns q − f.
fn evaluate(stage: Stage, Input { h, g, lower, upper }: Input, x: &[f64], z: &mut [f64]) -> f64 {
    multiply(stage, h, x, z);
    complete_gradient(&Team::new(1), [f64::INFINITY], [x, g, lower, upper], [z])[0]
}

pass! {
    /// Makes z of H x. Returns q − f, and the largest element of the projected gradient.
    fn complete_gradient([infinity], [x, g, lower, upper], [z]) -> [objective; norm_pg] {
        let (least, most) = lanes::widest(lower, upper, infinity);
        *z += g;
        *objective += x.constant(0.5) * x * (*z + g);
        *norm_pg = norm_pg.at_least((-*z).within(least - x, most - x).magnitude());
    }
}

/// Sets z = H x, for the form of H that this `stage` takes.
fn multiply(stage: Stage, h: &[f64], x: &[f64], z: &mut [f64]) {
    let n = x.len();
    match stage {
        Stage::ClosedForm => (0..n).for_each(|i| z[i] = h[i] * x[i]),
        Stage::TridiagonalShortcut => {
            for i in 0..n {
                z[i] = (i.saturating_sub(1)..n.min(i + 2)).map(|j| h[Tridiagonal::position(i, j)] * x[j]).sum();
            }
        }
        _ => Packed { n, values: h }.multiply(&Team::new(1), x, z, &mut []),
    }
}
