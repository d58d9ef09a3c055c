//! Takes fits that may each have an A of their own. Small dense ones go one to a SIMD lane, and the ordinary solver takes what
//! that leaves.

use std::ops::Range;

use super::batched::{Group, Stack};
use super::call::Sides;
use super::right_sides::Fits;
use crate::base::memory::{self, Aligned};
use crate::base::processor::prefetch;
use crate::base::wide::{WIDEST, Wide};
use crate::matrix::rectangular::{Layout, StoredA};
use crate::plan::Stage;
use crate::point::WHAT;
use crate::run::Run;
use crate::solver::batch::{
    Outputs, Problems, Totals, Width, WorkerSolver, ensure_workers, part, solve_all, solve_only_in_lanes,
};
use crate::structured::batched::MOST_VARIABLES;
use crate::types::error::Error;
use crate::types::number::{Integer, Real};
use crate::types::options::{Options, Stopping};

/// The most elements of A and b that a lane takes, so that a group stays in the cache.
const MAX_ELEMENTS: usize = 6000;
/// Fewer fits than this go through one lane, which is quicker than the loop up to this m n².
const FEW: usize = 4;
const MAX_WORK_ALONE: usize = 30_000;

#[derive(Clone, Copy, PartialEq)]
pub enum CallKind {
    /// The next solve can know the values again.
    Remembered,
    Once,
    /// Once, and a bad value refuses only its own fit, where that saves a pass over the data.
    Stacked,
}

impl Fits {
    pub fn solve<R: Real, I: Integer>(
        &mut self,
        run: &mut Run,
        (values, kind): (&[f64], CallKind),
        sides: Sides<R>,
        mut out: Outputs<R, I>,
    ) -> Result<Totals, Error> {
        if kind != CallKind::Stacked {
            sides.check(run.team())?;
            if sides.has_own_weights() {
                self.check_rows(run, values, sides)?;
            }
        }
        if let Some(totals) = Call::new(run, &self.stored, values, out.first, sides).solve(run, self, &mut out)? {
            return Ok(totals);
        } else if kind == CallKind::Stacked {
            sides.check(run.team())?;
        }
        self.solve_alike(run, (values, kind == CallKind::Remembered), sides, out)
    }
}

#[derive(Clone, Copy)]
struct Call<'a, R> {
    /// The values of one A for all, or of one for each.
    values: &'a [f64],
    value_count: usize,
    n: usize,
    /// The number of the first among the fits of the call.
    first: usize,
    sides: Sides<'a, R>,
    /// The fits, if they can go in lanes.
    stack: Option<Stack<'a, R>>,
}

/// One thread's memory.
struct Worker<'a> {
    fits: WorkerSolver<'a, Fits>,
    room: Aligned,
    /// Whether the room holds an A that all fits share, and its AᵀA.
    has_matrix: bool,
    /// One fit's b and weights.
    rows: Vec<f64>,
}

impl<'a, R: Real> Call<'a, R> {
    fn new(run: &Run, stored: &StoredA, values: &'a [f64], first: usize, sides: Sides<'a, R>) -> Self {
        let &StoredA { m, n, value_count, .. } = stored;
        let Sides { count, given, .. } = sides;
        let options = &run.options;
        let is_plain = options.allows_shortcuts()
            && options.is_method_free()
            && options.extras.stopping != Stopping::Absolute
            && !options.insists_on_stop_d(sides.epsilon);
        let is_usual = is_plain
            && given.linear.is_empty()
            && !(given.equality.is_some() && options.is_watched())
            && given.stop_residual == 0.0
            && options.extras.data_epsilon <= f64::EPSILON;
        let stack = stored.is_by_rows().map(|is_by_rows| Stack {
            m,
            n,
            count,
            a: values,
            is_by_rows,
            b: sides.b,
            epsilon: sides.epsilon,
            is_interleaved: sides.is_interleaved && count > 1,
            given,
        });
        let is_small = |stack: &Stack<R>| match count < FEW {
            true => m * n * n <= MAX_WORK_ALONE,
            false => m * if stack.shares_matrix() { 2 } else { n + 2 } <= MAX_ELEMENTS,
        };
        let may_be_regular = n <= MOST_VARIABLES && (n <= m || !given.ridge.is_empty());
        let stack = stack.filter(|stack| is_usual && may_be_regular && is_small(stack) && Stage::Batched.is_on());
        Self { values, value_count, n, first, sides, stack }
    }

    fn is_alone(&self) -> bool {
        self.sides.count < FEW
    }

    fn fit_work(&self) -> usize {
        match self.stack {
            Some(Stack { m, n, .. }) => 100 + m * n + 4 * n * n,
            None => 2000 + 20 * self.value_count,
        }
    }

    /// With a shared A, None unless its first fit can be solved in a lane: the ordinary way then has more to share.
    fn solve<I: Integer>(
        self,
        run: &mut Run,
        fits: &'a mut Fits,
        out: &mut Outputs<R, I>,
    ) -> Result<Option<Totals>, Error> {
        let StoredA { m, n, .. } = fits.stored;
        let count = self.sides.count;
        let is_shared = self.values.len() == self.value_count && !self.sides.has_own_weights();
        if is_shared && self.stack.is_none() {
            return Ok(None);
        }
        let room_len = self.stack.map_or(0, |stack| stack.room(if self.is_alone() { 1 } else { WIDEST }));
        if self.is_alone() && self.stack.is_some() {
            // A call for each fit meets its A in memory, and it can come while the room is made.
            (0..self.values.len()).step_by(memory::LINE).for_each(|at| prefetch(self.values, at));
        }
        let is_by_rows = fits.stored.is_by_rows();
        // Nothing may fail once the first answer is written.
        let others = usize::from(!(is_shared && count == 1));
        let mut workers = memory::with_capacity(others, WHAT)?;
        let rows = memory::zeroed(others * 2 * m, WHAT)?;
        fits.room.set_zeros(room_len, WHAT)?;
        let room = std::mem::take(&mut fits.room);
        let mut own = Worker { fits: WorkerSolver::Callers(fits), room, has_matrix: false, rows };

        let mut totals = Totals::NONE;
        let mut waiting = 0..count;
        if is_shared && count > 0 {
            match solve_only_in_lanes(&self, run, &mut own, out.at(0)) {
                Some(first) if count > 1 => totals = first,
                outcome => {
                    own.fits.get().room = std::mem::take(&mut own.room);
                    return Ok(outcome);
                }
            }
            out.split_off(1);
            waiting.start = 1;
        }
        workers.push(own);
        let another = || {
            let layout = if is_by_rows == Some(true) { Layout::<i64>::DenseByRows } else { Layout::DenseByColumns };
            Ok::<_, Error>(Worker {
                fits: WorkerSolver::Own(Fits::new(StoredA::new(m, n, layout, false)?)),
                room: Aligned::zeroed(room_len, WHAT)?,
                has_matrix: false,
                rows: memory::zeroed(2 * m, WHAT)?,
            })
        };
        let parallel_count = if is_by_rows.is_some() { count } else { 1 };
        let used =
            ensure_workers(run, &mut workers, parallel_count, self.fit_work(), another).map_or(1, |used| used.len());
        Ok(Some(totals.and(solve_all(&self, run, &mut workers[..used], waiting, out))))
    }
}

impl<'a, R: Real, I: Integer> Problems<R, I> for Call<'a, R> {
    type Worker = Worker<'a>;

    fn work(&self) -> usize {
        self.fit_work()
    }

    fn bounds(&self, _: &Options, k: usize, j: usize) -> (f64, f64) {
        let [lower, upper] = self.sides.given.bounds(self.first + k, self.n);
        (lower[j], upper[j])
    }

    fn solve_one(
        &self,
        run: &mut Run,
        worker: &mut Worker,
        _: &Range<usize>,
        k: usize,
        mut out: Outputs<R, I>,
    ) -> Totals {
        let sides = self.sides;
        let fits = worker.fits.get();
        let m = fits.stored.m;
        // A single fit has no rows yet, and comes here only once its callback has stopped it.
        let outcome = memory::ensure(&mut worker.rows, 2 * m, WHAT).map_err(Error::from).and_then(|()| {
            let (b, own_weights) = worker.rows.split_at_mut(m);
            b.iter_mut().enumerate().for_each(|(i, b)| *b = sides.b[sides.place(k, i)].into());
            let mut weights = sides.weights;
            if sides.has_own_weights() {
                own_weights.iter_mut().enumerate().for_each(|(i, weight)| *weight = sides.weights[sides.place(k, i)]);
                weights = own_weights;
            }
            let one = Sides { b, weights, is_interleaved: false, count: 1, given: sides.given, epsilon: sides.epsilon };
            one.check(run.team())?;
            let is_shared = self.values.len() == self.value_count;
            fits.solve_alike(run, (part(self.values, k, self.value_count), is_shared), one, out.at(0))
        });
        match outcome {
            Ok(totals) => totals,
            Err(error) => sides.given.refusal.refuse(&mut out, error),
        }
    }

    fn width(&self) -> Width {
        match self.stack {
            None => Width::None,
            Some(_) if self.is_alone() => Width::One,
            Some(_) => Width::All,
        }
    }

    #[inline(always)]
    fn solve_in_lanes<W: Wide>(
        &self,
        zero: W,
        options: &Options,
        worker: &mut Worker,
        first: usize,
        out: &mut Outputs<R, I>,
        totals: &mut [Option<Totals>],
    ) {
        if let Some(stack) = self.stack {
            let has_matrix = std::mem::replace(&mut worker.has_matrix, stack.shares_matrix());
            Group::new(zero, stack, options, &mut worker.room, has_matrix).solve(first, out, totals);
        }
    }

    fn evaluate(&self, k: usize, x: &[f64], z: &mut [f64]) -> f64 {
        let Some(Stack { m, n, a, is_by_rows, b, given, .. }) = self.stack else { return f64::NAN };
        let a = part(a, k, m * n);
        let entry = |i: usize, j: usize| a[if is_by_rows { i * n + j } else { j * m + i }];
        (0..n).for_each(|j| z[j] = given.ridge.get(j).map_or(0.0, |ridge| ridge * x[j]));
        let mut twice_objective: f64 = (0..n).map(|j| z[j] * x[j]).sum();
        for i in 0..m {
            let place = self.sides.place(k, i);
            let weight =
                given.weights.get(if self.sides.has_own_weights() { place } else { i }).map_or(1.0, |root| root * root);
            if weight > 0.0 {
                let r = (0..n).map(|j| entry(i, j) * x[j]).sum::<f64>() - b[place].into();
                twice_objective += weight * r * r;
                (0..n).for_each(|j| z[j] += weight * r * entry(i, j));
            }
        }
        0.5 * twice_objective
    }
}
