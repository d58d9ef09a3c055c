//! Reverse communication: the outer loop as a task that suspends whenever it needs the caller.

mod equilibrate;
mod learn;
mod model;
mod port;

use std::pin::Pin;
use std::task::Poll;
use std::time::Instant;

use super::state::{self, State, Workspace};
use super::{Solver, check_all_have, check_lengths};
use crate::base::memory;
use crate::base::processor::DefaultFloatMode;
use crate::io::sif;
use crate::{Error, Integer, Options, Problem, Real, Report, Solution};
use learn::Learned;
use model::Remote;
use port::{Arrays, with_port};

/// What the solver asks the caller to put in [`Exchange::prod`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum Request {
    /// H v.
    Product = 2,
    /// All of H v, for a v that is nonzero only at the indices in `nz_v`.
    SparseProduct = 3,
    /// For such a v, only the nonzeros of H v, with their indices in `nz_prod`.
    Nonzeros = 4,
    /// M⁻¹v at the indices in `nz_v`, for a positive definite M that resembles those rows and columns of H. Asked
    /// only if [`Extras::preconditioner`](crate::Extras::preconditioner) is set.
    Precondition = 5,
}

/// The arrays through which the solver and the caller talk. All have n elements. Indices follow
/// [`Options::f_indexing`].
#[derive(Debug)]
pub struct Exchange<'a, R = f64, I = i32> {
    /// Set by the solver, in full.
    pub v: &'a mut [R],
    /// Set by the solver: its first `nz_v_count` elements are the indices that the request speaks of.
    pub nz_v: &'a mut [I],
    /// Set by the solver, except for [`Request::Product`].
    pub nz_v_count: usize,
    /// The caller's answer.
    pub prod: &'a [R],
    /// Part of the caller's answer to [`Request::Nonzeros`], and of any length up to n.
    pub nz_prod: &'a [I],
}

/// Whose turn it is.
#[derive(Clone, Copy, Debug)]
pub enum Turn {
    /// The caller must answer, and call [`Solver::resume_reverse`].
    Answer(Request),
    /// The solve is over, and the solution is written.
    Done(Report),
}

/// What a task borrows from its solver, by value so that it can outlive the call that starts it.
#[derive(Default)]
struct Belongings {
    workspace: Workspace,
    widened: [Vec<f64>; 4],
    learned: Option<Learned>,
}

type Task = Pin<Box<dyn Future<Output = (Belongings, Result<Report, Error>)> + Send>>;

#[derive(Default)]
pub struct Session {
    /// The solve under way, and the request that it waits for.
    running: Option<(Task, Request)>,
    belongings: Option<Box<Belongings>>,
}

impl Session {
    #[inline]
    pub fn abandon(&mut self) {
        self.running = None;
    }
}

async fn solve(n: usize, options: &Options, epsilon: f64, belongings: &mut Belongings) -> Result<Report, Error> {
    let Belongings { workspace, widened, learned } = belongings;
    let began = Instant::now();
    // No thread may outlive a return to the caller, so only solves with a learned H have more than one.
    let mut state = State::new(workspace, n, options, 1, epsilon, began)?;
    with_port(|port| port.load(&mut state, widened)).await?;
    if options.generate_sif_file {
        sif::explain_absence(options);
    }
    let mut remote = Remote::new(&mut state, learned)?;
    let outcome = remote.minimize(&mut state).await;
    remote.complaint()?;
    let status = state::status_of(outcome)?;
    with_port(|port| port.deliver(&state)).await;
    Ok(state.report(status))
}

impl Solver {
    /// Starts a solve in which the caller multiplies by H, and abandons any that is under way.
    ///
    /// ```
    /// use bqp::{Exchange, Options, Problem, Request, Solution, Solver, Status, Structure, Turn};
    ///
    /// // H is twice the identity.
    /// let mut solver = Solver::new(2, Structure::<i32>::Absent, &Options::default())?;
    /// let problem = Problem { g: &[-1.0, -8.0], f: 0.0, lower: &[0.0; 2], upper: &[3.0; 2] };
    /// let (mut x, mut z, mut x_stat) = ([0.0; 2], [0.0; 2], [0; 2]);
    /// let mut solution = Solution { x: &mut x, z: &mut z, x_stat: &mut x_stat };
    /// let (mut v, mut nz_v) = ([0.0; 2], [0; 2]);
    ///
    /// let mut exchange = Exchange { v: &mut v, nz_v: &mut nz_v, nz_v_count: 0, prod: &[0.0; 2], nz_prod: &[] };
    /// let mut turn = solver.solve_reverse(&problem, &mut solution, &mut exchange)?;
    /// while let Turn::Answer(_) = turn {
    ///     // All of H v, with every index listed, answers any request.
    ///     let prod = v.map(|v| 2.0 * v);
    ///     let mut exchange = Exchange { v: &mut v, nz_v: &mut nz_v, nz_v_count: 0, prod: &prod, nz_prod: &[0, 1] };
    ///     turn = solver.resume_reverse(&mut solution, &mut exchange)?;
    /// }
    /// assert!(matches!(turn, Turn::Done(report) if report.status == Status::Solved));
    /// assert_eq!(x[1], 3.0);
    /// # Ok::<(), bqp::Error>(())
    /// ```
    pub fn solve_reverse<R: Real, I: Integer>(
        &mut self,
        problem: &Problem<R>,
        solution: &mut Solution<R, I>,
        exchange: &mut Exchange<R, I>,
    ) -> Result<Turn, Error> {
        self.reverse.abandon();
        check_lengths(self.n, problem, solution)?;
        let (n, options) = (self.n, self.options);
        let mut belongings = self.reverse.belongings.as_deref_mut().map(std::mem::take).unwrap_or_default();
        let task = async move {
            let outcome = solve(n, &options, R::EPSILON, &mut belongings).await;
            (belongings, outcome)
        };
        let task = Box::into_pin(memory::boxed(port::Sendable(task), state::WHAT)?);
        self.advance(task, Some(problem), solution, exchange)
    }

    /// Goes on with the caller's answer to the last request.
    #[inline]
    pub fn resume_reverse<R: Real, I: Integer>(
        &mut self,
        solution: &mut Solution<R, I>,
        exchange: &mut Exchange<R, I>,
    ) -> Result<Turn, Error> {
        let (task, _) = self.reverse.running.take().ok_or(Error::EntryStatus { value: 0 })?;
        self.advance(task, None, solution, exchange)
    }

    /// The request that a solve under way is waiting for.
    pub fn pending_request(&self) -> Option<Request> {
        self.reverse.running.as_ref().map(|&(_, request)| request)
    }

    #[inline]
    fn advance<R: Real, I: Integer>(
        &mut self,
        mut task: Task,
        problem: Option<&Problem<R>>,
        solution: &mut Solution<R, I>,
        exchange: &mut Exchange<R, I>,
    ) -> Result<Turn, Error> {
        let _mode = DefaultFloatMode::enter();
        let lengths = [
            ("the length of v", exchange.v.len()),
            ("the length of nz_v", exchange.nz_v.len()),
            ("the length of prod", exchange.prod.len()),
            ("the length of x", solution.x.len()),
            ("the length of z", solution.z.len()),
            ("the length of x_stat", solution.x_stat.len()),
        ];
        check_all_have(self.n, lengths)?;
        let mut arrays =
            Arrays { problem, solution, exchange, one_based: self.options.f_indexing, request: Request::Product };
        match port::poll(task.as_mut(), &mut arrays) {
            Poll::Pending => {
                self.reverse.running = Some((task, arrays.request));
                Ok(Turn::Answer(arrays.request))
            }
            Poll::Ready((belongings, outcome)) => {
                self.reverse.belongings = memory::boxed(belongings, state::WHAT).ok();
                outcome.map(Turn::Done)
            }
        }
    }
}
