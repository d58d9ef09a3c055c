//! Chooses the shortcut for a dense H: its inverse if it seems to be the last solve's, and otherwise the kernel.

use crate::plan::Stage;
use bqp_kernel::iterate::{self, Iterate};
use bqp_kernel::lanes::inside;

use super::answer::{Answer, Input};
use super::kernel;
use crate::base::quad::{self, Four, Quad, WithQuad};
use crate::base::{Context, Pool, Stop, memory};
use crate::certify::{Certificate, Verdict};
use crate::model::dense::{DenseModel, TINY_SIZE};
use crate::structured::inverse::{Inverse, Origin, Sample, WHOLE_SIZE};
use crate::types::error::Status;
use crate::types::options::Options;

/// The largest size that the kernel crate's solver is tried on. Beyond it, only its proof is used.
pub const KERNEL_SIZE: usize = 128;
/// A proposal, and the corrections that its rounding may need.
const PROPOSALS: usize = 3;
/// The most solves that go by before a way that has failed is tried again.
const LONGEST_WAIT: u32 = 64;

/// The scratch vectors that they take.
#[inline]
pub fn vectors(n: usize) -> usize {
    let blocks = n.div_ceil(4);
    match n {
        ..=TINY_SIZE => 0,
        _ if n <= KERNEL_SIZE => kernel::vectors(n),
        _ => (4 * (iterate::room(blocks) + blocks)).div_ceil(memory::stride(n)),
    }
}

/// What the shortcuts keep from one solve to the next.
#[derive(Default)]
pub struct DenseShortcuts {
    /// Of the last H and g.
    samples: Option<[Sample; 2]>,
    /// Whether the memory that any later solve may need has been taken.
    pub is_reserved: bool,
    of_inverse: Backoff,
    of_kernel: Backoff,
}

/// Waits ever longer after each failure in a row but the first.
#[derive(Default)]
struct Backoff {
    wait: u32,
    next_wait: u32,
}

impl Backoff {
    #[inline(always)]
    fn attempt(&mut self, way: impl FnOnce() -> Option<Answer>) -> Option<Answer> {
        if self.wait > 0 {
            self.wait -= 1;
            return None;
        }
        let answer = way();
        (self.wait, self.next_wait) =
            if answer.is_some() { (0, 0) } else { (self.next_wait, (2 * self.next_wait + 1).min(LONGEST_WAIT)) };
        answer
    }
}

impl DenseShortcuts {
    /// Solves into `x` and `z`. None, with both untouched, leaves the problem to the outer loop.
    #[inline(always)]
    pub fn solve(
        &mut self,
        DenseModel { inverse, factor, .. }: &mut DenseModel,
        pool: &mut Pool,
        options: &Options,
        context: &Context,
        (input, wants_floats): (Input, bool),
        [x, z]: [&mut [f64]; 2],
    ) -> Option<Answer> {
        let Self { samples, of_inverse, of_kernel, .. } = self;
        let n = x.len();
        if n <= TINY_SIZE {
            return kernel::solve(options, context, input, wants_floats, [x, z, &mut []]);
        }
        let room = pool.lend(vectors(n), n).ok()?.into_block();
        let of_h = Sample::of(input.h);
        let of_g = Sample::of(input.g);
        let last = samples.replace([of_h, of_g]);
        // A large H that has been solved with no factor is cheaper so.
        let is_dear = n <= WHOLE_SIZE || factor.is_current();
        let is_repeated = inverse.sample == Some(of_h) || is_dear && last.is_some_and(|last| last[0] == of_h);
        if is_repeated && Stage::Inverse.is_on() {
            let room = room.as_chunks_mut().0;
            let may_be_solved = last.is_none_or(|last| last == [of_h, of_g]);
            let job =
                InverseJob { inverse, options, context, input, wants_floats, sample: of_h, may_be_solved, room, x, z };
            if let answer @ Some(_) = of_inverse.attempt(|| quad::dispatch(job)) {
                return answer;
            }
        }
        (n <= if last.is_some() { KERNEL_SIZE } else { kernel::SMALL_SIZE })
            .then(|| of_kernel.attempt(|| kernel::solve(options, context, input, wants_floats, [x, z, room])))?
    }
}

struct InverseJob<'a> {
    inverse: &'a mut Inverse,
    options: &'a Options,
    context: &'a Context,
    input: Input<'a>,
    wants_floats: bool,
    sample: Sample,
    may_be_solved: bool,
    room: &'a mut [Four],
    x: &'a mut [f64],
    z: &'a mut [f64],
}

impl WithQuad for InverseJob<'_> {
    type Output = Option<Answer>;

    #[inline(always)]
    fn run<Q: Quad>(self, zero: Q) -> Option<Answer> {
        let Self { inverse, options, context, input, wants_floats, sample, may_be_solved, mut room, x, z } = self;
        let n = x.len();
        let mut certificate = Certificate::new(options, f64::EPSILON);
        certificate.admit_row_length(n);
        let rules = certificate.rules();
        let mut point = Iterate::new(zero, n.div_ceil(4), input, x, rules, &mut room)?;
        let mut free = zero;
        let mut negative = zero;
        for k in 0..point.x.len() {
            let [x, _, lower, upper] = point.block(k);
            free += inside(x, lower, upper);
            negative = negative.at_least(-zero.load(&point.diagonal[k]));
        }
        let least_free = if n <= WHOLE_SIZE { n / 2 } else { 2 * n / 3 };
        if free.sum() < least_free as f64 || negative.greatest() > 0.0 {
            return None;
        }
        let mut iterations = 0;
        let mut outcome = Ok(());
        let mut is_first = true;
        for proposal in usize::from(!may_be_solved)..=PROPOSALS {
            if proposal > 0 && inverse.sample != Some(sample) {
                outcome = inverse.make(context, n, input.h);
            }
            if proposal > 0 && outcome.is_ok() {
                inverse.sample?;
                let from = Origin {
                    is_at_zero: is_first,
                    z: if is_first { point.g } else { point.z },
                    lower: point.lower,
                    upper: point.upper,
                };
                match inverse.propose(zero, context, n, from, point.x) {
                    Ok(steps) => {
                        iterations += steps?;
                        is_first = false;
                    }
                    Err(stop) => outcome = Err(stop),
                }
            }
            point.evaluate();
            let measures = point.measure(rules);
            let status = match outcome {
                _ if usize::try_from(options.maxit).is_ok_and(|limit| iterations > limit) => return None,
                _ if point.verdict(rules, &measures, false, x, room) == Verdict::Solved => Status::Solved,
                Ok(()) => continue,
                Err(Stop::TimeLimit) if is_first && measures.objective.is_finite() => Status::TimeLimit,
                Err(_) => return None,
            };
            let objective = measures.objective;
            let norm_pg = measures.norm_pg;
            let gap = measures.gap;
            let answer = Answer { stage: Stage::Inverse, status, objective, norm_pg, gap, iterations };
            return answer.deliver(&mut point, rules, wants_floats, [x, z]);
        }
        inverse.sample = None;
        None
    }
}
