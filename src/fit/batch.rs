//! Takes a call's right-hand sides in turn, or on all threads at once if each is small.

use std::time::Instant;

use super::call::{Answers, Fit};
use super::matrix::Matrix;
use super::outer::{Methods, Shared};
use super::point::{Bounds, Point, WHAT};
use super::state::State;
use crate::base::memory::{self, LINE};
use crate::base::team::MAX_THREADS;
use crate::base::{Flow, OutOfMemory, Stop};
use crate::error::Status;
use crate::number::{Integer, Real};
use crate::options::{Extras, Options};
use crate::problem::side;
use crate::state::Run;

/// A fit costs at least this many products with A, and this much work besides.
const LEAST_PRODUCTS: usize = 5;
const LEAST_WORK: usize = 2000;
/// Beyond this work in a product the threads share each fit. None of them then goes long without a look at the clock.
const SMALL_PRODUCT: usize = 100_000;
/// The least work of a thread between two such looks.
const STRETCH: usize = 4_000_000;

/// One thread's means to solve.
#[derive(Default)]
pub struct Lane {
    point: Point,
    pub methods: Methods,
    /// A cache line's worth of interleaved right-hand sides, one after another.
    block: Vec<f64>,
}

/// What some fits add up to.
#[derive(Clone, Copy)]
pub struct Tally {
    /// The first that is not `Solved`.
    pub status: Status,
    pub objective: f64,
    pub norm_pg: f64,
    pub gap: f64,
    pub iterations: usize,
    pub cg_iterations: usize,
}

#[derive(Clone, Copy)]
pub struct Batch<'a, R> {
    pub a: Matrix<'a>,
    pub shared: Shared<'a>,
    pub fit: &'a Fit<'a, R>,
    pub bounds: &'a Bounds,
    pub count: usize,
}

impl Tally {
    const NONE: Self =
        Self { status: Status::Solved, objective: 0.0, norm_pg: 0.0, gap: 0.0, iterations: 0, cg_iterations: 0 };

    fn and(self, later: Self) -> Self {
        Self {
            status: if self.status == Status::Solved { later.status } else { self.status },
            objective: self.objective + later.objective,
            norm_pg: self.norm_pg.max(later.norm_pg),
            gap: self.gap + later.gap,
            iterations: self.iterations.max(later.iterations),
            cg_iterations: self.cg_iterations + later.cg_iterations,
        }
    }
}

impl<R: Real> Batch<'_, R> {
    fn fit_work(&self) -> usize {
        LEAST_PRODUCTS * self.a.product_work() + LEAST_WORK
    }

    fn is_interleaved(&self) -> bool {
        self.fit.is_interleaved && self.count > 1
    }

    /// Takes all the memory without which a fit could fail. Returns the lanes that are to be used.
    pub fn reserve<'a>(&self, run: &Run, lanes: &'a mut Vec<Lane>) -> Result<&'a mut [Lane], OutOfMemory> {
        let is_spread = self.count > 2 && self.a.product_work() <= SMALL_PRODUCT && !run.is_watched();
        let wanted = if is_spread { run.team().parts(self.count.saturating_mul(self.fit_work())) } else { 1 };
        let wanted = wanted.min(self.count.max(1));
        if lanes.len() < wanted {
            lanes.try_reserve_exact(wanted - lanes.len()).map_err(|_| OutOfMemory(WHAT))?;
            lanes.resize_with(wanted, Lane::default);
        }
        for lane in &mut lanes[..wanted] {
            lane.point.reserve(&self.a).and_then(|()| lane.methods.faces.reserve(&self.a))?;
            memory::ensure(
                &mut lane.block,
                if self.is_interleaved() { LINE.min(self.count) * self.a.m } else { 0 },
                WHAT,
            )?;
        }
        Ok(&mut lanes[..wanted])
    }

    pub fn solve<I: Integer>(&self, run: &mut Run, lanes: &mut [Lane], mut answers: Answers<R, I>) -> Tally {
        // The first fit has all the threads, for what it prepares for the rest.
        let (n, mut done) = (self.a.n, if lanes.len() == 1 { self.count } else { 1 });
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
    fn in_turn<I: Integer>(&self, run: &mut Run, lane: &mut Lane, first: usize, mut answers: Answers<R, I>) -> Tally {
        let (m, count, mut tally) = (self.a.m, answers.x.len() / self.a.n, Tally::NONE);
        for k in 0..count {
            if first + k > 0 && run.context.spend(LEAST_WORK).is_err() {
                self.leave(answers);
                return tally.and(Tally { status: Status::TimeLimit, gap: f64::INFINITY, ..Tally::NONE });
            }
            if !self.is_interleaved() {
                lane.point.b.iter_mut().zip(&self.fit.b[(first + k) * m..]).for_each(|(own, &b)| *own = b.into());
            } else {
                if k % LINE == 0 {
                    self.gather(first + k, LINE.min(count - k), &mut lane.block);
                }
                lane.point.b.copy_from_slice(&lane.block[k % LINE * m..][..m]);
            }
            tally = tally.and(self.solve_one(run, lane, &mut answers.split_off(1, self.a.n)));
        }
        tally
    }

    /// Answers for right-hand sides that the time has not sufficed to begin.
    #[cold]
    fn leave<I: Integer>(&self, Answers { x, z, x_stat, r_norm, statuses }: Answers<R, I>) {
        let Bounds { lower, upper } = self.bounds;
        for (k, j) in (0..self.a.n).cycle().take(x.len()).enumerate() {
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
        for (i, row) in self.fit.b.chunks_exact(self.count).enumerate() {
            row[first..first + width].iter().enumerate().for_each(|(k, &b)| block[k * self.a.m + i] = b.into());
        }
    }

    fn solve_one<I: Integer>(&self, run: &mut Run, lane: &mut Lane, out: &mut Answers<R, I>) -> Tally {
        let (a, bounds, cold_start) = (&self.a, self.bounds, run.options.cold_start);
        lane.point.load(a, bounds, out.x, if cold_start == 0 { out.x_stat } else { &[] });
        run.restart();
        let state = &mut State { a: *a, point: &mut lane.point, run, epsilon: R::EPSILON };
        let mut outcome: Flow = lane.methods.minimize(state, self.shared);
        if state.point.is_rescaled(a) {
            state.price();
        }
        if !state.point.deliver_x(a, bounds, out.x) {
            outcome = Err(Stop::NotFinite);
        }
        // A tolerance that the caller has chosen must hold for the x that the caller gets.
        let is_chosen = state.run.options.insists_on_stop_d(R::EPSILON);
        // The steps can take r below what the rounding of x allows.
        if is_chosen || R::EPSILON > f64::EPSILON || state.point.is_exact() || outcome == Err(Stop::NotFinite) {
            outcome = outcome.and(state.evaluate());
        }
        state.price();
        if is_chosen && !state.meets_stop_d() {
            outcome = outcome.and(Err(Stop::Stalled));
        }
        state.point.deliver_rest(a, bounds, state.run.options.nearness(R::EPSILON), out);
        let ((objective, norm_pg), status) =
            (state.point.callers_measures(a), Status::of(outcome).unwrap_or(Status::Stalled));
        out.statuses.fill(I::narrow(status.code().into()));
        let gap = state.gap();
        Tally { status, objective, norm_pg, gap, iterations: run.iterations(), cg_iterations: run.cg_iterations }
    }
}
