//! The kernel crate's solver, for a small dense H. At this size the outer loop's bookkeeping would cost more than the
//! arithmetic does.

use bqp_kernel::active_set::{self, ActiveSet, Progress};
use bqp_kernel::proof::Rules;
use bqp_kernel::{Ending, Outcome};

use super::answer::{Answer, Input};
use crate::base::quad::{self, Four, Quad, WithQuad};
use crate::base::{Context, memory};
use crate::certify::Certificate;
use crate::model::dense::TINY_SIZE;
use crate::plan::Stage;
use crate::types::error::Status;
use crate::types::options::Options;

/// Up to this size the kernel is the quickest from any start.
pub const SMALL_SIZE: usize = 64;

/// The scratch vectors that hold its room.
pub fn vectors(n: usize) -> usize {
    (4 * active_set::room(n.div_ceil(4))).div_ceil(memory::stride(n))
}

/// Solves into `x` and `z`. None, with both untouched, leaves the problem to the outer loop. Up to `TINY_SIZE`
/// there need be no room.
#[inline(always)]
pub fn solve(
    options: &Options,
    context: &Context,
    input: Input,
    wants_floats: bool,
    [x, z, room]: [&mut [f64]; 3],
) -> Option<Answer> {
    let rules = &Certificate::rules_for(options);
    let most_steps = usize::try_from(options.maxit).unwrap_or(usize::MAX);
    let blocks = x.len().div_ceil(4);
    let job = KernelJob { rules, most_steps, context, input, wants_floats, x, z };
    match blocks {
        _ if !Stage::Kernel.is_on() => None,
        1 => quad::dispatch(OnStack::<1, { active_set::room(1) }>(job)),
        2 => quad::dispatch(OnStack::<2, { active_set::room(2) }>(job)),
        3 => quad::dispatch(OnStack::<3, { active_set::room(3) }>(job)),
        4 => quad::dispatch(OnStack::<4, { active_set::room(4) }>(job)),
        _ => quad::dispatch(InRoom(job, room.as_chunks_mut().0)),
    }
}

struct KernelJob<'a> {
    rules: &'a Rules,
    most_steps: usize,
    context: &'a Context,
    input: Input<'a>,
    wants_floats: bool,
    x: &'a mut [f64],
    z: &'a mut [f64],
}

/// With the number of blocks known, the compiler unrolls every loop.
struct OnStack<'a, const BLOCKS: usize, const ROOM: usize>(KernelJob<'a>);
struct InRoom<'a>(KernelJob<'a>, &'a mut [Four]);

impl<const BLOCKS: usize, const ROOM: usize> WithQuad for OnStack<'_, BLOCKS, ROOM> {
    type Output = Option<Answer>;

    #[inline(always)]
    fn run<Q: Quad>(self, zero: Q) -> Option<Answer> {
        #[repr(align(32))]
        struct Room<const ROOM: usize>([Four; ROOM]);
        self.0.run(zero, BLOCKS, &mut const { Room([[0.0; 4]; ROOM]) }.0)
    }
}

impl WithQuad for InRoom<'_> {
    type Output = Option<Answer>;

    #[inline(always)]
    fn run<Q: Quad>(self, zero: Q) -> Option<Answer> {
        let blocks = self.0.x.len().div_ceil(4);
        self.0.run(zero, blocks, self.1)
    }
}

impl KernelJob<'_> {
    #[inline(always)]
    fn run<Q: Quad>(self, zero: Q, blocks: usize, room: &mut [Four]) -> Option<Answer> {
        let Self { rules, most_steps, context, input, wants_floats, x, z } = self;
        let n = x.len();
        let mut is_late = false;
        let mut method = ActiveSet::new(zero, blocks, input, x, rules, room)?;
        let Outcome { objective, gap, norm_pg, steps, ending } = method.run(
            x,
            #[inline(always)]
            |Progress { steps, is_primal, is_singular, .. }| {
                // The outer loop has better ways with a problem that is both hard and larger.
                let is_hard = n > TINY_SIZE && is_singular || n > SMALL_SIZE && is_primal;
                is_late = context.spend(n * n * (n + 12) / 48).is_err();
                !(is_late || is_hard) && steps < most_steps
            },
        );
        let status = match ending {
            Ending::Solved => Status::Solved,
            Ending::CutShort if is_late => Status::TimeLimit,
            _ => return None,
        };
        let answer = Answer { stage: Stage::Kernel, status, objective, norm_pg, gap, iterations: steps as usize };
        answer.deliver(&mut method.point, rules, wants_floats, [x, z])
    }
}

/// Takes the first `steps` from a `start` again, and passes each point on with the number of steps that led to it.
#[cold]
pub fn retrace(
    options: &Options,
    input: Input,
    start: &[f64],
    room: &mut [f64],
    steps: usize,
    pass: &mut dyn FnMut(usize, &[f64]),
) {
    let rules = &Certificate::rules_for(options);
    quad::dispatch(Retrace { rules, input, start, room: room.as_chunks_mut().0, steps, pass });
}

struct Retrace<'a> {
    rules: &'a Rules,
    input: Input<'a>,
    start: &'a [f64],
    room: &'a mut [Four],
    steps: usize,
    pass: &'a mut dyn FnMut(usize, &[f64]),
}

impl WithQuad for Retrace<'_> {
    type Output = Option<Outcome>;

    #[inline(always)]
    fn run<Q: Quad>(self, zero: Q) -> Option<Outcome> {
        let Self { rules, input, start, room, steps, pass } = self;
        let mut method = ActiveSet::new(zero, start.len().div_ceil(4), input, start, rules, room)?;
        Some(method.run(start, |progress| {
            pass(progress.steps, &progress.x.as_flattened()[..start.len()]);
            progress.steps + 1 < steps
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_at_the_origin_takes_one_step() {
        let input = Input { h: &[1.0, 1.0 / 2.0, 1.0 / 3.0], g: &[0.0; 2], lower: &[-9.0; 2], upper: &[9.0; 2] };
        let mut x = [-4.0, 0.7];
        let context = &Context::new(2, 1, -1.0, std::time::Instant::now());
        let answer = solve(&Options::default(), context, input, false, [&mut x, &mut [0.0; 2], &mut []]);
        assert_eq!((answer.map(|answer| answer.iterations), x), (Some(1), [0.0; 2]));
    }
}
