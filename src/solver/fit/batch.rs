//! Takes a call's right-hand sides in turn, or on all threads at once if each is small.

use std::sync::OnceLock;
use std::time::Instant;

use super::call::{Answers, Sides, Tally};
use super::compress::Compression;
use super::single::{Lane, Setting, weigh};
use crate::base::memory::{self, LINE};
use crate::base::team::MAX_THREADS;
use crate::base::{Flow, OutOfMemory};
use crate::error::{Error, Status};
use crate::linear::gram::Gram;
use crate::matrix::{Change, Stored};
use crate::model::fit::Shared;
use crate::number::{Integer, Real};
use crate::options::{Extras, Options};
use crate::point::WHAT;
use crate::problem::side;
use crate::run::Run;
use crate::solver::stored::at_once;

/// A fit costs at least this many products with A, and this much work besides.
const LEAST_PRODUCTS: usize = 5;
const LEAST_WORK: usize = 2000;
/// Beyond this work in a product the threads share each fit. None of them then goes long without a look at the clock.
const SMALL_PRODUCT: usize = 100_000;
/// The least work of a thread between two such looks.
const STRETCH: usize = 4_000_000;

/// A stored A, with what its fits keep. Each lane has a cache line's worth of interleaved right-hand sides.
pub struct Fits {
    pub stored: Stored,
    gram: OnceLock<Flow<Gram>>,
    lanes: Vec<(Lane, Vec<f64>)>,
    /// Whether the lanes were last used with another matrix in A's place.
    was_compressed: bool,
}

#[derive(Clone, Copy)]
struct Batch<'a, R> {
    setting: Setting<'a>,
    b: &'a [R],
    is_interleaved: bool,
    count: usize,
    weights: &'a [f64],
    /// The rows of the caller's A, and what has made them fewer.
    m: usize,
    compression: Option<&'a Compression>,
}

impl Fits {
    pub fn new(stored: Stored) -> Self {
        Self { stored, gram: OnceLock::new(), lanes: Vec::new(), was_compressed: false }
    }

    /// Unless the `values` are `remembered`, the next solve cannot know them again.
    pub fn solve<R: Real, I: Integer>(
        &mut self,
        run: &mut Run,
        (values, remembered): (&[f64], bool),
        sides: Sides<R>,
        mut answers: Answers<R, I>,
    ) -> Result<Tally, Error> {
        if !sides.has_own_weights() {
            return self.solve_alike(run, (values, remembered), sides, answers);
        }
        // A is checked in every row that any of them reads, before an answer is written.
        let (m, n, mut tally) = (self.stored.m, self.stored.n, Tally::NONE);
        let read = |i: usize| f64::from((0..sides.count).any(|k| sides.weights[sides.place(k, i)] > 0.0));
        let (mut weights, mut b) = (memory::collect((0..m).map(read), WHAT)?, memory::zeroed(m, WHAT)?);
        self.stored.load(run.team(), [values, &weights, &sides.given.ridge], false)?;
        for k in 0..sides.count {
            (0..m).for_each(|i| {
                (weights[i], b[i]) = (sides.weights[sides.place(k, i)], sides.b[sides.place(k, i)].into())
            });
            let one = Sides {
                b: &b,
                weights: &weights,
                is_interleaved: false,
                count: 1,
                given: sides.given,
                epsilon: sides.epsilon,
            };
            tally = tally.and(self.solve_alike(run, (values, false), one, answers.split_off(1, n))?);
        }
        Ok(tally)
    }

    /// For right-hand sides that have the same weights.
    fn solve_alike<B: Real, R: Real, I: Integer>(
        &mut self,
        run: &mut Run,
        (values, remembered): (&[f64], bool),
        sides: Sides<B>,
        answers: Answers<R, I>,
    ) -> Result<Tally, Error> {
        let (Self { stored, gram, lanes, was_compressed }, Sides { b, weights, is_interleaved, count, given, epsilon }) =
            (self, sides);
        // Until the load has succeeded, nothing that was computed from the old values may be used.
        let mut old_gram = gram.take().and_then(Result::ok);
        let change = stored.load(run.team(), [values, weights, &given.ridge], remembered)?;
        let a = stored.matrix(values);
        if change != Change::None {
            lanes.iter_mut().for_each(|(lane, _)| lane.kept.forget_values());
            old_gram.take_if(|_| change == Change::Values);
            old_gram.iter_mut().for_each(|gram| gram.set_diagonal(a.norms));
        }
        *gram = old_gram.map_or_else(OnceLock::new, |gram| Ok(gram).into());
        let (m, has_room) = (a.m, !run.options.space_critical);
        let compression = if has_room { Compression::of(&run.context, &a, count).ok().flatten() } else { None };
        let (a, compression) =
            (compression.as_ref().map_or(a, |compression| compression.matrix(&a)), compression.as_ref());
        if std::mem::replace(was_compressed, compression.is_some()) || compression.is_some() {
            lanes.clear();
        }
        let own_gram = OnceLock::new();
        let shared = Shared::new(
            &a,
            if compression.is_some() { &own_gram } else { gram },
            count,
            has_room,
            !given.linear.is_empty(),
        );
        let setting = Setting { a, shared, given, epsilon, is_alone: count == 1 };
        let batch = Batch { setting, b, is_interleaved: is_interleaved && count > 1, count, weights, m, compression };
        let lanes = batch.reserve(run, lanes)?;
        Ok(batch.solve(run, lanes, answers))
    }
}

impl<B: Real> Batch<'_, B> {
    fn fit_work(&self) -> usize {
        LEAST_PRODUCTS * self.setting.a.product_work() + self.compression.map_or(0, Compression::work) + LEAST_WORK
    }

    /// Takes all the memory without which a fit could fail. Returns the lanes that are to be used.
    fn reserve<'a>(
        &self,
        run: &Run,
        lanes: &'a mut Vec<(Lane, Vec<f64>)>,
    ) -> Result<&'a mut [(Lane, Vec<f64>)], OutOfMemory> {
        let is_spread = self.count > 2 && self.setting.a.product_work() <= SMALL_PRODUCT && !run.is_watched();
        let wanted = if is_spread { run.team().parts(self.count.saturating_mul(self.fit_work())) } else { 1 };
        let wanted = wanted.min(self.count.max(1));
        if lanes.len() < wanted {
            lanes.try_reserve_exact(wanted - lanes.len()).map_err(|_| OutOfMemory(WHAT))?;
            lanes.resize_with(wanted, Default::default);
        }
        let block_len =
            self.m * if self.is_interleaved { LINE.min(self.count) } else { self.compression.is_some().into() };
        for (lane, block) in &mut lanes[..wanted] {
            lane.reserve(&self.setting.a).and_then(|()| memory::ensure(block, block_len, WHAT))?;
        }
        Ok(&mut lanes[..wanted])
    }

    fn solve<R: Real, I: Integer>(
        &self,
        run: &mut Run,
        lanes: &mut [(Lane, Vec<f64>)],
        mut answers: Answers<R, I>,
    ) -> Tally {
        // The first fit has all the threads, for what it prepares for the rest.
        let (n, mut done) = (self.setting.a.n, if lanes.len() == 1 { self.count } else { 1 });
        let mut tally = self.in_turn(run, &mut lanes[0], 0, answers.split_off(done, n));
        while done < self.count && tally.status != Status::TimeLimit && run.context.spend(0).is_ok() {
            let share =
                (STRETCH / self.fit_work()).next_multiple_of(LINE).min((self.count - done).div_ceil(lanes.len()));
            let (mut jobs, lane_count) = ([const { (None, Tally::NONE) }; MAX_THREADS], lanes.len());
            for ((job, _), lane) in jobs.iter_mut().zip(&mut *lanes) {
                let count = share.min(self.count - done);
                *job = Some((lane, done, answers.split_off(count, n)));
                done += count;
            }
            let extras = Extras { threads: 1, interrupt: None, ..run.options.extras };
            let (options, work) = (Options { cpu_time_limit: -1.0, extras, ..run.options }, share * self.fit_work());
            run.team().each(work * lane_count, &mut jobs[..lane_count], |(job, tally)| {
                let (lane, first, answers) = job.take().expect("a job for each lane");
                *tally = self.in_turn(&mut Run::new(0, &options, 1, Instant::now()), lane, first, answers);
            });
            tally = jobs.iter().fold(tally, |all, &(_, tally)| all.and(tally));
            run.context.count(work * lane_count);
        }
        tally.and(self.in_turn(run, &mut lanes[0], done, answers))
    }

    /// Solves for the right-hand sides that go with `answers`, from number `first` on.
    fn in_turn<R: Real, I: Integer>(
        &self,
        run: &mut Run,
        (lane, block): &mut (Lane, Vec<f64>),
        first: usize,
        mut answers: Answers<R, I>,
    ) -> Tally {
        let (m, count, mut tally) = (self.m, answers.x.len() / self.setting.a.n, Tally::NONE);
        for k in 0..count {
            if first + k > 0 && run.context.spend(LEAST_WORK).is_err() {
                self.leave(answers);
                return tally.and(Tally { status: Status::TimeLimit, gap: f64::INFINITY, ..Tally::NONE });
            }
            let load =
                |b: &mut [f64]| b.iter_mut().zip(&self.b[(first + k) * m..]).for_each(|(own, &b)| *own = b.into());
            let fill = |b: &mut [f64]| {
                if !self.is_interleaved && self.compression.is_none() {
                    load(b);
                    return weigh(b, self.weights);
                } else if !self.is_interleaved {
                    load(block);
                } else if k % LINE == 0 {
                    self.gather(first + k, LINE.min(count - k), block);
                }
                let whole = &mut block[if self.is_interleaved { k % LINE * m } else { 0 }..][..m];
                weigh(whole, self.weights);
                match self.compression {
                    Some(compression) => compression.apply(whole, b),
                    None => b.copy_from_slice(whole),
                }
            };
            let out = &mut answers.split_off(1, self.setting.a.n);
            tally = tally.and(at_once(self.setting.solve(run, lane, None, fill, out)).expect("nothing to read off"));
        }
        tally
    }

    /// Answers for right-hand sides that the time has not sufficed to begin.
    #[cold]
    fn leave<R: Real, I: Integer>(&self, Answers { x, z, x_stat, r_norm, statuses }: Answers<R, I>) {
        let (lower, upper) = (&self.setting.given.lower, &self.setting.given.upper);
        for (k, j) in (0..self.setting.a.n).cycle().take(x.len()).enumerate() {
            x[k] = R::narrow(x[k].into().clamp(lower[j], upper[j]));
            x_stat
                .get_mut(k)
                .into_iter()
                .for_each(|stat| *stat = I::narrow(side(x[k].into(), lower[j], upper[j], 0.0)));
        }
        [z, r_norm].into_iter().for_each(|unknown| unknown.fill(R::narrow(f64::NAN)));
        statuses.fill(I::narrow(Status::TimeLimit.code().into()));
    }

    fn gather(&self, first: usize, width: usize, block: &mut [f64]) {
        for (i, row) in self.b.chunks_exact(self.count).enumerate() {
            row[first..first + width].iter().enumerate().for_each(|(k, &b)| block[k * self.m + i] = b.into());
        }
    }
}
