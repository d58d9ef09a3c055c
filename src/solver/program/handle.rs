//! The handle of a program: checks a call's sizes, and sends it the way that suits its H.

use std::time::Instant;

use super::equality::OnPlane;
use super::session::ProgramSession;
use super::stored;
use crate::base::at_once;
use crate::base::processor::DefaultFloatMode;
use crate::base::{Pool, Stop, memory};
use crate::io::sif;
use crate::matrix::symmetric::structure::{check_not_square, check_size, first_items};
use crate::matrix::symmetric::{Pattern, Structure};
use crate::model::stored::{Form, StoredH};
use crate::point::{Point, WHAT};
use crate::run::Run;
use crate::solver::shortcut::{Attempt, Shortcuts, dense, replay};
use crate::types::equality::{Equality, Plane, StoredEquality};
use crate::types::error::Error;
use crate::types::exchange::{Exchange, Request, Turn};
use crate::types::lengths::{Length, check_lengths};
use crate::types::number::{Integer, Real, widen};
use crate::types::options::Options;
use crate::types::problem::{Problem, Solution, check_finite};
use crate::types::report::Report;

/// One structure of H, and everything that solves with it can share.
///
/// ```
/// use bqp::{Options, Problem, Solution, Solver, Status, Structure};
///
/// let mut solver = Solver::new(2, Structure::<i32>::Dense, &Options::default())?;
/// let h = [2.0, 1.0, 2.0]; // the lower triangle, by rows
/// let problem = Problem { g: &[-4.0, 1.0], f: 0.0, lower: &[0.0; 2], upper: &[f64::INFINITY; 2] };
/// let mut x = [0.0_f64; 2];
/// let mut z = [0.0; 2];
/// let mut x_stat = [0; 2];
///
/// let report = solver.solve(&h, &problem, Solution { x: &mut x, z: &mut z, x_stat: &mut x_stat })?;
///
/// assert_eq!(report.status, Status::Solved);
/// assert!((x[0] - 2.0).abs() < 1e-12 && x[1] == 0.0);
/// # Ok::<(), bqp::Error>(())
/// ```
pub struct Solver {
    pub(super) n: usize,
    is_dense: bool,
    options: Options,
    /// H's storage, and the number of values that it takes.
    pub(super) hessian: Option<(StoredH, usize)>,
    point: Point,
    pub(super) pool: Pool,
    shortcuts: Shortcuts,
    /// A single-precision caller's H; and g, the bounds and the start. The box keeps a solver small enough to move quickly.
    pub(super) wide_h: Vec<f64>,
    wide_vectors: Option<Box<[Vec<f64>; 4]>>,
    reverse: ProgramSession,
    pub(super) equality: Option<Box<StoredEquality>>,
}

impl Solver {
    /// Checks and stores the structure of an H with `n` rows, and copies the options.
    #[inline(always)]
    pub fn new<I: Integer>(n: usize, structure: Structure<I>, options: &Options) -> Result<Self, Error> {
        check_size("n", n.try_into().unwrap_or(i64::MAX), options.extras.least_size())?;
        memory::check_fits(Point::bytes(n), WHAT)?;
        if options.extras.reduction.is_some() && !matches!(structure, Structure::Absent) {
            return Err(Error::Distributed);
        }
        let is_dense = matches!(structure, Structure::Dense);
        let hessian = match Pattern::new(n, structure, options.f_indexing)? {
            Some((pattern, value_count)) => Some((StoredH::new(pattern)?, value_count)),
            None => None,
        };
        Ok(Self {
            n,
            is_dense,
            options: *options,
            hessian,
            point: Point::default(),
            pool: Pool::default(),
            shortcuts: Shortcuts::default(),
            wide_h: Vec::new(),
            wide_vectors: None,
            reverse: ProgramSession::default(),
            equality: None,
        })
    }

    /// The number of variables.
    pub fn n(&self) -> usize {
        self.n
    }

    /// The number of values of H that [`Solver::solve`] takes. None if H is absent.
    pub fn value_count(&self) -> Option<usize> {
        self.hessian.as_ref().map(|&(_, count)| count)
    }

    pub(super) fn is_dense(&self) -> bool {
        self.is_dense
    }

    /// Refuses a dense H whose `values` are said to number `said_len`, if they seem to be a whole square.
    #[inline]
    pub(crate) fn check_not_square<R: Real>(&self, said_len: usize, values: &[R]) -> Result<(), Error> {
        let triangle = self.value_count().filter(|_| self.is_dense).and_then(|count| values.get(..count));
        triangle.map_or(Ok(()), |triangle| check_not_square(self.n, said_len, triangle))
    }

    /// The options in force.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Changes the options for the solves to come.
    pub fn set_options(&mut self, options: &Options) {
        self.options = *options;
    }

    /// Checks and copies the equality of the solves to come, or takes it away. Their z is then H x + g − y a, where y is the
    /// [multiplier](Solver::multipliers). With a reduction, each rank gives its own slice of a.
    ///
    /// ```
    /// use bqp::{Equality, Options, Problem, Solution, Solver, Structure};
    ///
    /// let mut solver = Solver::new(2, Structure::<i32>::Identity, &Options::default())?;
    /// solver.set_equality(Some(Equality { a: &[1.0, 1.0], d: &[1.0] }))?;
    /// let problem = Problem { g: &[0.0, 0.5], f: 0.0, lower: &[0.0; 2], upper: &[1.0; 2] };
    /// let mut x = [0.0_f64; 2];
    /// solver.solve(&[], &problem, Solution { x: &mut x, z: &mut [0.0; 2], x_stat: &mut [0; 2] })?;
    /// assert!((x[0] - 0.75).abs() < 1e-12 && (solver.multipliers()[0] - 0.75).abs() < 1e-12);
    /// # Ok::<(), bqp::Error>(())
    /// ```
    pub fn set_equality<R: Real>(&mut self, equality: Option<Equality<R>>) -> Result<(), Error> {
        let _mode = DefaultFloatMode::enter();
        self.reverse.abandon();
        StoredEquality::set(&mut self.equality, self.n, equality)
    }

    /// The equality's multiplier for each problem of the last solve. The next one starts from them.
    pub fn multipliers(&self) -> &[f64] {
        self.equality.as_ref().map_or(&[], |equality| &equality.multipliers)
    }

    /// Solves with the values `h`, in the order that the structure gave.
    #[inline]
    pub fn solve<R: Real, I: Integer>(
        &mut self,
        h: &[R],
        problem: &Problem<R>,
        solution: Solution<R, I>,
    ) -> Result<Report, Error> {
        let Some(mut equality) = self.equality.take() else { return self.solve_on(None, h, problem, solution) };
        let outcome = equality.open(1).and_then(|()| {
            let StoredEquality { a, d, multipliers } = &mut *equality;
            self.solve_on(Some((Plane { a, d: d[0] }, &mut multipliers[0])), h, problem, solution)
        });
        self.equality = Some(equality);
        outcome
    }

    /// The `plane` comes with its multiplier.
    pub(super) fn solve_on<R: Real, I: Integer>(
        &mut self,
        plane: Option<(Plane, &mut f64)>,
        h: &[R],
        problem: &Problem<R>,
        mut solution: Solution<R, I>,
    ) -> Result<Report, Error> {
        let _mode = DefaultFloatMode::enter();
        let began = Instant::now();
        self.reverse.abandon();
        self.check_not_square(h.len(), h)?;
        let Self { n, options, hessian, point, pool, shortcuts, wide_h, wide_vectors, .. } = self;
        let (stored, value_count) = hessian.as_mut().ok_or(Error::NoHessian)?;
        let h = widen(first_items("h_ne", h, *value_count)?, wide_h)?;
        check_problem(*n, problem, &solution)?;

        let mut stopped = None;
        let dense_size = if options.is_method_free() { dense::KERNEL_SIZE } else { 0 };
        if plane.is_none()
            && let Some((values, mut form)) = stored.plain(*n, dense_size, h)?
        {
            // A later solve may need the outer loop, and must not allocate.
            if let Form::Dense(dense) = &mut form
                && *n <= stored::PREALLOCATED_SIZE
                && !shortcuts.dense.is_reserved
            {
                point.reserve(*n).and_then(|()| stored::reserve_dense(*n, dense, pool))?;
                shortcuts.dense.is_reserved = true;
            }
            match shortcuts.attempt(form, values, problem, &mut solution, options, pool, began)? {
                Attempt::Reported(report) => return Ok(report),
                Attempt::Stopped(stop) => stopped = Some(stop),
                Attempt::Declined => {}
            }
        }

        let run = &mut Run::new(*n, options, options.extras.threads, began);
        if stopped.is_some() {
            run.options = replay::options_after_stop(options);
        }
        if R::EPSILON > f64::EPSILON && wide_vectors.is_none() {
            *wide_vectors = Some(memory::boxed(Default::default(), WHAT)?);
        }
        point.load(
            run.settings(),
            problem,
            &solution,
            wide_vectors.as_deref_mut().unwrap_or(&mut Default::default()),
        )?;
        if options.generate_sif_file {
            check_finite("H_val", h)?;
            let plane = plane.as_ref().map(|&(plane, _)| plane);
            sif::write(options, &run.context, (&point.problem(), plane), point.view().x, |visit| {
                stored.for_each_entry(*n, h, visit)
            });
        }
        // Any NaN or infinity in H shows in the first product, which saves a pass over H.
        let mut minimize = |point: &mut Point, run: &mut Run| match stored::minimize(stored, h, point, run, pool) {
            outcome @ Err(Stop::NotFinite) => check_finite("H_val", h).map(|()| outcome),
            outcome => Ok(outcome),
        };
        if let Some((plane, y)) = plane {
            let once_checked = async |point: &mut Point, run: &mut Run| {
                let outcome = minimize(point, run);
                run.options.extras.check_convex = false;
                run.options.extras.check_convex_if_cheap = false;
                outcome
            };
            let report = at_once(OnPlane::new(point)?.solve(point, run, plane, y, once_checked));
            return report.inspect(|_| point.deliver(&mut solution));
        }
        let mut outcome = minimize(point, run)?;
        if let Some(stopped) = stopped {
            run.options = *options;
            run.count_iterations(stopped.iterations);
            outcome = if outcome == Err(Stop::IterationLimit) { Err(Stop::Asked) } else { outcome };
        }
        run.report(point, outcome).inspect(|_| point.deliver(&mut solution))
    }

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
        let checked = check_problem(self.n, problem, solution).and(self.check_exchange(solution, exchange));
        checked.map_err(|error| error.announce(self.options.extras.reduction))?;
        if self.options.extras.check_convex {
            return Err(Error::Unchecked.announce(self.options.extras.reduction));
        }
        let equality = self.equality.as_mut().map(|equality| equality.open(1).and_then(|()| equality.copy()));
        let equality = equality.transpose().map_err(|error| error.announce(self.options.extras.reduction))?;
        let turn = self.reverse.start(self.options, equality, problem, solution, exchange);
        self.keep_multiplier(turn)
    }

    #[inline]
    fn keep_multiplier(&mut self, turn: Result<Turn, Error>) -> Result<Turn, Error> {
        if let (Some(equality), Ok(Turn::Done(_))) = (&mut self.equality, turn) {
            equality.multipliers.fill(self.reverse.multiplier());
        }
        turn
    }

    /// Goes on with the caller's answer to the last request. Each return leaves the best point so far in x, and an error
    /// puts the start back.
    #[inline]
    pub fn resume_reverse<R: Real, I: Integer>(
        &mut self,
        solution: &mut Solution<R, I>,
        exchange: &mut Exchange<R, I>,
    ) -> Result<Turn, Error> {
        self.check_exchange(solution, exchange).map_err(|error| {
            if solution.x.len() == self.n {
                self.reverse.put_start_back(solution.x);
            }
            self.reverse.abandon();
            error.announce(self.options.extras.reduction)
        })?;
        let turn = self.reverse.resume(self.options.f_indexing, solution, exchange);
        self.keep_multiplier(turn)
    }

    /// The request that a solve under way is waiting for.
    pub fn pending_request(&self) -> Option<Request> {
        self.reverse.pending_request()
    }

    /// The length of a C caller's x, at `address` and said to have `n` elements, if that is where progress was shown.
    pub(crate) fn shown_len(&self, address: usize, n: i64) -> usize {
        if n == self.n as i64 || self.reverse.is_shown_at(address) { self.n } else { 0 }
    }

    /// Undoes what a solve that is under way has written to x.
    pub(crate) fn put_start_back<R: Real>(&mut self, x: &mut [R]) {
        self.reverse.put_start_back(x);
        if self.options.extras.reduction.is_some() {
            self.reverse.abandon();
        }
    }

    #[inline]
    fn check_exchange<R, I>(&self, solution: &Solution<R, I>, exchange: &Exchange<R, I>) -> Result<(), Error> {
        let n = self.n;
        check_lengths([
            Length::of("v", exchange.v, n),
            Length::of("nz_v", exchange.nz_v, n),
            Length::of("prod", exchange.prod, n),
        ])?;
        check_solution(n, solution)
    }
}

#[inline]
fn check_problem<R, I>(n: usize, problem: &Problem<R>, solution: &Solution<R, I>) -> Result<(), Error> {
    check_lengths([
        Length::of("g", problem.g, n),
        Length::of("x_l", problem.lower, n),
        Length::of("x_u", problem.upper, n),
    ])?;
    check_solution(n, solution)
}

#[inline]
fn check_solution<R, I>(n: usize, solution: &Solution<R, I>) -> Result<(), Error> {
    check_lengths([
        Length::of("x", solution.x, n),
        Length::of("z", solution.z, n),
        Length::of("x_stat", solution.x_stat, n),
    ])
}
