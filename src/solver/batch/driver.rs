//! The driver of all batches. It deals chunks of problems to the threads, and stops them all at the time limit or Ctrl-C. Within a
//! chunk it tries a problem in each SIMD lane, and solves those that are left one at a time.

use std::ops::Range;
use std::time::Instant;

use super::outputs::Outputs;
use super::totals::Totals;
use crate::base::interrupt::{Interrupt, Supervisor};
use crate::base::team::MAX_THREADS;
use crate::base::wide::{self, WIDEST, Wide, WithWide};
use crate::base::{OutOfMemory, memory};
use crate::plan::Stage;
use crate::point::WHAT;
use crate::run::Run;
use crate::solver::shortcut::Answer;
use crate::solver::shortcut::replay::{self, Replay, Stopped};
use crate::structured::batched::MOST_VARIABLES;
use crate::types::number::{Integer, Real, narrow_into};
use crate::types::options::{Extras, Options};

/// The work of a chunk.
const CHUNK_WORK: usize = 4_000_000;
/// A problem of more work than this is better off with all the threads.
const MAX_WORK: usize = 1_000_000;

/// The SIMD lanes that a batch is tried in.
#[derive(Clone, Copy, PartialEq)]
pub enum Width {
    None,
    One,
    All,
}

/// The problems of one call, which are numbered from 0.
pub trait Problems<R, I>: Sync {
    /// One thread's memory.
    type Worker: Send;

    /// The likely work of one problem.
    fn work(&self) -> usize;

    /// Those of variable `j` in problem `k`.
    fn bounds(&self, options: &Options, k: usize, j: usize) -> (f64, f64);

    /// Solves problem `k` of a `chunk` by the ordinary solver.
    fn solve_one(
        &self,
        run: &mut Run,
        worker: &mut Self::Worker,
        chunk: &Range<usize>,
        k: usize,
        out: Outputs<R, I>,
    ) -> Totals;

    fn width(&self) -> Width {
        Width::None
    }

    /// Tries the problems from `first` on, one in each lane. Those that it solves get their answers, and `Some` totals.
    fn solve_in_lanes<W: Wide>(
        &self,
        _zero: W,
        _options: &Options,
        _worker: &mut Self::Worker,
        _first: usize,
        _out: &mut Outputs<R, I>,
        _totals: &mut [Option<Totals>],
    ) {
    }

    /// Sets `z` to problem `k`'s gradient at `x`, and returns its objective. It serves only to show the lanes' iterations.
    fn evaluate(&self, _k: usize, _x: &[f64], _z: &mut [f64]) -> f64 {
        unreachable!("a batch with no lanes shows its own iterations")
    }
}

/// The caller's handle, which serves the first thread, or another thread's own.
pub enum WorkerSolver<'a, T> {
    Callers(&'a mut T),
    Own(T),
}

impl<T> WorkerSolver<'_, T> {
    pub fn get(&mut self) -> &mut T {
        match self {
            Self::Callers(handle) => handle,
            Self::Own(handle) => handle,
        }
    }
}

/// As many workers as `count` problems of this `work` repay, with any that are lacking made by `make`.
pub fn ensure_workers<'a, Worker, E: From<OutOfMemory>>(
    run: &Run,
    workers: &'a mut Vec<Worker>,
    count: usize,
    work: usize,
    make: impl Fn() -> Result<Worker, E>,
) -> Result<&'a mut [Worker], E> {
    let is_parallel = count > 2 && work <= MAX_WORK;
    let wanted = if is_parallel { run.team().parts(count.saturating_mul(work)).min(count) } else { 1 };
    while workers.len() < wanted {
        memory::push(workers, make()?, WHAT)?;
    }
    Ok(&mut workers[..wanted])
}

/// Solves the problems that are `waiting`, whose answers are at the front of `out`.
pub fn solve_all<P: Problems<R, I>, R: Real, I: Integer>(
    problems: &P,
    run: &mut Run,
    workers: &mut [P::Worker],
    mut waiting: Range<usize>,
    out: &mut Outputs<R, I>,
) -> Totals {
    let threads = workers.len();
    // The log and the callback belong on the calling thread. It takes each worker's chunk in turn, so the bits are the same.
    let is_in_turn = threads == 1 || run.is_watched();
    if threads > 1 && is_in_turn {
        run.options.extras.threads = 1;
        run.context.set_threads(1);
    }
    let mut totals = Totals::NONE;
    while !waiting.is_empty() && run.context.spend(0).is_ok() {
        let first = waiting.start;
        let len = (CHUNK_WORK / problems.work()).clamp(1, waiting.len().div_ceil(threads));
        let len = if len > WIDEST / 2 { len.next_multiple_of(WIDEST) } else { len };
        let chunks = workers.iter_mut().map(|worker| {
            let range = waiting.start..waiting.end.min(waiting.start + len);
            waiting.start = range.end;
            Chunk { problems, worker, out: out.split_off(range.len()), range }
        });
        if is_in_turn {
            totals = chunks.fold(totals, |totals, chunk| totals.and(chunk.solve(run)));
        } else {
            totals = totals.and(solve_in_parallel(run, chunks, len * problems.work()));
        }
        run.context.count((waiting.start - first) * problems.work());
    }
    waiting
        .fold(totals, |totals, k| totals.and(out.split_off(1).leave_unbegun(|j| problems.bounds(&run.options, k, j))))
}

fn solve_in_parallel<'a, P: Problems<R, I> + 'a, R: Real, I: Integer>(
    run: &Run,
    chunks: impl ExactSizeIterator<Item = Chunk<'a, P, R, I>>,
    chunk_work: usize,
) -> Totals {
    let threads = chunks.len();
    let mut jobs = [const { (None, Totals::NONE) }; MAX_THREADS];
    jobs.iter_mut().zip(chunks).for_each(|((job, _), chunk)| *job = Some(chunk));
    let is_late = || run.context.is_over();
    let supervisor = Supervisor::new(&is_late);
    // SAFETY: a worker's solver gets new options before each of its solves, and the caller's gets its own back.
    let interrupt = run.context.has_limit().then(|| unsafe { supervisor.interrupt() });
    let extras = Extras { threads: 1, interrupt: None, supervisor: interrupt, ..run.options.extras };
    let options = Options { cpu_time_limit: -1.0, extras, ..run.options };
    let poll = || _ = interrupt.is_some_and(Interrupt::is_raised);
    run.team().each_while_polling(chunk_work * threads, &mut jobs[..threads], &poll, |(job, totals)| {
        let chunk = job.take().expect("a chunk for each worker");
        *totals = chunk.solve(&mut Run::new(0, &options, 1, Instant::now()));
    });
    jobs.iter().fold(Totals::NONE, |all, &(_, totals)| all.and(totals))
}

/// Tries problem 0 in a lane. None, with its answers still to come, if that fails.
pub fn solve_only_in_lanes<P: Problems<R, I>, R: Real, I: Integer>(
    problems: &P,
    run: &mut Run,
    worker: &mut P::Worker,
    out: Outputs<R, I>,
) -> Option<Totals> {
    let chunk = Chunk { problems, worker, range: 0..1, out };
    wide::dispatch(ChunkJob { chunk, run, has_fallback: false }, problems.width() != Width::All)
}

/// Some problems in a row, for one thread.
struct Chunk<'a, P: Problems<R, I>, R, I> {
    problems: &'a P,
    worker: &'a mut P::Worker,
    range: Range<usize>,
    out: Outputs<'a, R, I>,
}

struct ChunkJob<'a, 'r, P: Problems<R, I>, R, I> {
    chunk: Chunk<'a, P, R, I>,
    run: &'r mut Run,
    /// Whether what the lanes leave goes to the ordinary solver. Otherwise the result is then None.
    has_fallback: bool,
}

impl<P: Problems<R, I>, R: Real, I: Integer> Chunk<'_, P, R, I> {
    fn solve(self, run: &mut Run) -> Totals {
        let is_scalar = self.problems.width() != Width::All;
        wide::dispatch(ChunkJob { chunk: self, run, has_fallback: true }, is_scalar).unwrap_or(Totals::REFUSED)
    }

    #[inline(never)]
    fn solve_one(&mut self, run: &mut Run, k: usize, out: Outputs<R, I>) -> Totals {
        if k > self.range.start && run.context.spend(0).is_err() {
            return out.leave_unbegun(|j| self.problems.bounds(&run.options, k, j));
        }
        self.problems.solve_one(run, self.worker, &self.range, k, out)
    }

    /// Shows the log and the callback how a lane has solved problem `k` from this `start`.
    #[cold]
    fn replay(&mut self, run: &mut Run, k: usize, start: &mut [f64], solved: Totals, mut out: Outputs<R, I>) -> Totals {
        let Totals { status, objective, norm_pg, gap, iterations, .. } = solved;
        let answer = Answer { stage: Stage::Batched, status, objective, norm_pg, gap, iterations };
        let options = run.options;
        let x = &mut [0.0; MOST_VARIABLES][..out.n];
        x.iter_mut().zip(&*out.x).for_each(|(x, &answer)| *x = answer.into());
        let replay = Replay::new(
            run,
            |j| self.problems.bounds(&options, k, j),
            |x, z| self.problems.evaluate(k, x, z),
            answer,
            start,
            &mut [0.0; MOST_VARIABLES][..out.n],
        )
        .finish(x);
        let Err(Stopped { iterations }) = replay else { return solved };
        narrow_into(start, out.x);
        run.options = replay::options_after_stop(&options);
        let totals = self.problems.solve_one(run, self.worker, &(k..k + 1), k, out.at(0));
        run.options = options;
        let status = replay::status_after_stop(totals.status);
        out.record(0, status.code(), Totals { status, iterations, ..totals })
    }
}

impl<P: Problems<R, I>, R: Real, I: Integer> WithWide for ChunkJob<'_, '_, P, R, I> {
    type Output = Option<Totals>;

    #[inline(always)]
    fn run<W: Wide>(self, zero: W) -> Option<Totals> {
        let Self { mut chunk, run, has_fallback } = self;
        let n = chunk.out.n;
        let has_lanes = chunk.problems.width() != Width::None;
        let mut starts = if has_lanes && run.is_watched() { Some([0.0; WIDEST * MOST_VARIABLES]) } else { None };
        let mut totals = Totals::NONE;
        for first in chunk.range.clone().step_by(W::WIDTH) {
            let count = W::WIDTH.min(chunk.range.end - first);
            let mut out = chunk.out.split_off(count);
            let solved = &mut [None; WIDEST][..count];
            if let Some(starts) = &mut starts {
                starts.iter_mut().zip(&*out.x).for_each(|(start, &x)| *start = x.into());
            }
            if has_lanes {
                chunk.problems.solve_in_lanes(zero, &run.options, chunk.worker, first, &mut out, solved);
            }
            for (lane, &solved) in solved.iter().enumerate() {
                totals = totals.and(match (solved, &mut starts) {
                    (Some(solved), None) => solved,
                    (Some(solved), Some(starts)) => {
                        chunk.replay(run, first + lane, &mut starts[lane * n..][..n], solved, out.at(lane))
                    }
                    (None, _) if has_fallback => chunk.solve_one(run, first + lane, out.at(lane)),
                    (None, _) => return None,
                });
            }
        }
        Some(totals)
    }
}
