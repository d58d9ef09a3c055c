//! The controls of a solve.

use super::number::Real;
use super::report::{Callback, Closure, Iteration, Monitor};
use super::text::Text;
use crate::base::interrupt::Interrupt;
use crate::base::ranks::Reduction;

/// The method that improves the variables which the Cauchy point leaves free. One that does not apply to the
/// problem's storage, or that `space_critical` forbids, gives way to `Automatic`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Chosen from the problem's structure and the work done so far.
    #[default]
    Automatic,
    /// Conjugate gradients with the diagonal as preconditioner, and nothing else.
    Cg,
    /// Conjugate gradients with an incomplete Cholesky factor. For sparse H.
    IncompleteCholesky,
    /// Nonsmooth algebraic multigrid, and then conjugate gradients with it. For sparse H.
    Multigrid,
    /// Cholesky factors, with no start.
    Cholesky,
    /// Cholesky factors, after an interior-point start.
    InteriorPoint,
}

/// What a solve must reach to be a success.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stopping {
    /// A proof that the relative error of q − f is under 1e-8, whatever the units, and a projected gradient within [`Options::stop_d`]. The default
    /// `stop_d` is waived where rounding puts it out of reach.
    #[default]
    ScaleFree,
    /// A projected gradient within [`Options::stop_d`] and nothing else, as in GALAHAD.
    Absolute,
}

/// Which answer a fit gives where it has several. Any but the first costs a test of the rank.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Minimizer {
    /// The first that is found.
    #[default]
    Any,
    /// One whose variables that are neither zero nor on a bound have independent columns.
    Basic,
    /// The shortest minimizer without bounds, if that lies within them.
    Shortest,
}

/// The options that GALAHAD's control structure has no field for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Extras {
    /// The most threads to use. 0: `BQP_NUM_THREADS`, else `OMP_NUM_THREADS`, else the available cores.
    /// `OMP_THREAD_LIMIT` caps them all.
    pub threads: usize,
    /// Forces a method.
    pub method: Method,
    /// The stopping test.
    pub stopping: Stopping,
    /// A fit's choice among several answers.
    pub minimizer: Minimizer,
    /// The relative tolerance on q − f; 0 asks for as little as rounding allows. By default it is 1e-8,
    /// or more in proportion to a [`Options::stop_d`] above its default.
    pub tolerance: Option<f64>,
    /// A fit ends as soon as its backward error is this small, as LSQR does at its `atol`. Default 0: it goes on to rounding.
    pub backward_error: f64,
    /// A number that H's least eigenvalue is known to reach, such as a ridge. It lets iterative methods stop sooner,
    /// and the proof rests on it. Default 0.
    pub least_eigenvalue: f64,
    /// The relative error of H and g, if they were computed in a narrower type than they are passed in. Default 0.
    pub data_epsilon: f64,
    /// Whether any H that is not semi-definite within rounding gets [`Status::Indefinite`](crate::Status::Indefinite), at the
    /// price of a factor. H must then be stored. Default false.
    pub check_convex: bool,
    /// Whether a stored H is checked if a factor takes about a second or less. Only clearly negative curvature among the
    /// variables that can move then counts. Default false.
    pub check_convex_if_cheap: bool,
    /// Whether reverse communication may learn H from its products, and go on as if it had been given.
    pub learn: bool,
    /// Whether reverse communication may ask for [`Request::Nonzeros`](crate::Request::Nonzeros), which suits a caller
    /// for whom one column of H costs far less than a product.
    pub sparse_products: bool,
    /// Whether reverse communication asks the caller to precondition. H is then not learned.
    pub preconditioner: bool,
    /// Called after each iteration.
    pub progress: Option<fn(&Iteration)>,
    /// Called after each iteration, with its x. If it says true, the solve ends with the best point so far, and unless that is
    /// an answer, with [`Status::Stopped`](crate::Status::Stopped). All ranks must say the same.
    pub callback: Option<fn(&Iteration, &[f64]) -> bool>,
    /// Takes each line for unit 6, with no line ending, in place of C's standard output.
    pub printer: Option<fn(&[u8])>,
    /// Asked every millisecond or so of a long solve, on the calling thread. Once it says true, and for as long as it
    /// does, the time is up: the solve ends with [`Status::TimeLimit`](crate::Status::TimeLimit).
    pub interrupt: Option<fn() -> bool>,
    /// Makes reverse communication work on this rank's slice of the variables. H is then not learned.
    pub reduction: Option<Reduction>,
    /// A μ that is taken on trust, by a solve that only proposes a step to another.
    pub(crate) assumed_mu: f64,
    /// A C caller's `progress` and `callback`.
    pub(crate) monitor: Option<Monitor>,
    pub(crate) c_callback: Option<Callback>,
    /// The closure in the [`Settings`](crate::Settings) of the call that is under way.
    pub(crate) closure: Option<Closure>,
    /// What stands in for `interrupt`, and for the limit on time, on the threads of a batch.
    pub(crate) supervisor: Option<Interrupt>,
}

impl Default for Extras {
    fn default() -> Self {
        Self {
            threads: 0,
            method: Method::Automatic,
            stopping: Stopping::ScaleFree,
            minimizer: Minimizer::Any,
            tolerance: None,
            backward_error: 0.0,
            least_eigenvalue: 0.0,
            check_convex: false,
            check_convex_if_cheap: false,
            data_epsilon: 0.0,
            learn: true,
            sparse_products: false,
            preconditioner: false,
            progress: None,
            callback: None,
            printer: None,
            interrupt: None,
            reduction: None,
            assumed_mu: 0.0,
            monitor: None,
            c_callback: None,
            closure: None,
            supervisor: None,
        }
    }
}

impl Extras {
    #[inline]
    pub(crate) fn is_watched(&self) -> bool {
        self.progress.is_some() || self.monitor.is_some() || self.wants_x()
    }

    #[inline]
    pub(crate) fn wants_x(&self) -> bool {
        self.callback.is_some() || self.c_callback.is_some() || self.closure.is_some()
    }

    #[inline]
    pub(crate) fn interruption(&self) -> Option<Interrupt> {
        self.supervisor.or(self.interrupt.map(Interrupt::Function))
    }

    /// Calls each callback that there is.
    pub(crate) fn asks_to_stop(&self, iteration: &Iteration, x: &[f64]) -> bool {
        self.callback.is_some_and(|callback| callback(iteration, x))
            | self.c_callback.is_some_and(|callback| callback.asks_to_stop(iteration, x))
            | self.closure.is_some_and(|closure| closure.asks_to_stop(iteration, x))
    }

    pub(crate) fn unwatched(self) -> Self {
        Self { progress: None, monitor: None, callback: None, c_callback: None, closure: None, ..self }
    }

    /// The fewest variables that a problem may have.
    pub(crate) fn least_size(&self) -> i64 {
        self.reduction.is_none().into()
    }
}

/// The controls, under the names of GALAHAD's `bqp_control_type`. ε is the epsilon of the caller's real type.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Whether indices start at 1. Default false.
    pub f_indexing: bool,
    /// The unit for errors and warnings: 6 is standard output, 0 or less is silent, N is the file `fort.N`. Default 6.
    pub error: i64,
    /// The unit for the log. Default 6.
    pub out: i64,
    /// 0 is silent, 1 prints a line per iteration, 2 adds each change of method, 3 the certificate. Default 0.
    pub print_level: i64,
    /// The first iteration printed. Default −1.
    pub start_print: i64,
    /// The first iteration no longer printed; negative: none. Default −1.
    pub stop_print: i64,
    /// The iterations from one printed line to the next. Default 1.
    pub print_gap: i64,
    /// The most iterations; negative: no limit. Default 1000.
    pub maxit: i64,
    /// 0 takes `x_stat` as a guess at the active set. Default 1.
    pub cold_start: i64,
    /// Subspace steps per Cauchy step. Default 1.
    pub ratio_cg_vs_sd: i64,
    /// With at most this many changes the face is settled, and CG goes on to the final accuracy. Default 2.
    pub change_max: i64,
    /// The most CG iterations in one subspace step; negative: n + 1. Default 1000.
    pub cg_maxit: i64,
    /// Has no effect. Default 52.
    pub sif_file_device: i64,
    /// A bound this large in modulus, or larger, is absent. Default 1e19.
    pub infinity: f64,
    /// If this is changed, a variable closer than it to a bound is reported on that. Default ε^0.33.
    pub stop_p: f64,
    /// The largest projected gradient of a solution; see [`Stopping`]. Default ε^0.33.
    pub stop_d: f64,
    /// Has no effect. Default ε^0.33.
    pub stop_c: f64,
    /// Bounds this close, in either order, become their average. Default ε, which leaves a true box in small units alone.
    pub identical_bounds_tol: f64,
    /// CG on a face that is not settled stops at this fraction of its first residual. Default 0.01.
    pub stop_cg_relative: f64,
    /// CG stops at this residual if the stopping test would hold there. It tightens with `stop_d`. Default √ε.
    pub stop_cg_absolute: f64,
    /// Curvature below this fraction of H's diagonal counts as none. Default 10 ε.
    pub zero_curvature: f64,
    /// The most CPU seconds; negative: no limit. Default −1.
    pub cpu_time_limit: f64,
    /// Whether the search for the Cauchy point is exact, not backtracking. Default true.
    pub exact_arcsearch: bool,
    /// Keeps memory at O(n + entries): no Cholesky factor, and no learned H. Default false.
    pub space_critical: bool,
    /// Has no effect. Default false.
    pub deallocate_error_fatal: bool,
    /// Whether each solve writes its problem as a SIF file. Default false.
    pub generate_sif_file: bool,
    /// The SIF file's name. Default `BQPPROB.SIF`.
    pub sif_file_name: Text,
    /// Starts each printed line, without its enclosing quotes. Default `""`.
    pub prefix: Text,
    /// What GALAHAD has no field for.
    pub extras: Extras,
}

/// The most that [`Extras::data_epsilon`] can be.
pub(crate) const LARGEST_DATA_EPSILON: f64 = 1e-6;

/// ε^0.33, as the real type whose machine epsilon is `epsilon` holds it.
#[inline]
pub(crate) fn default_tolerance(epsilon: f64) -> f64 {
    if epsilon == f64::EPSILON { 6.828499381469512e-6 } else { 0.005_190_179_f32.into() }
}

impl Options {
    /// The defaults for callers whose reals are `R`.
    pub fn for_precision<R: Real>() -> Self {
        Self {
            f_indexing: false,
            error: 6,
            out: 6,
            print_level: 0,
            start_print: -1,
            stop_print: -1,
            print_gap: 1,
            maxit: 1000,
            cold_start: 1,
            ratio_cg_vs_sd: 1,
            change_max: 2,
            cg_maxit: 1000,
            sif_file_device: 52,
            infinity: R::narrow(1e19).into(),
            stop_p: default_tolerance(R::EPSILON),
            stop_d: default_tolerance(R::EPSILON),
            stop_c: default_tolerance(R::EPSILON),
            identical_bounds_tol: R::EPSILON,
            stop_cg_relative: 0.01,
            stop_cg_absolute: R::narrow(R::EPSILON.sqrt()).into(),
            zero_curvature: 10.0 * R::EPSILON,
            cpu_time_limit: -1.0,
            exact_arcsearch: true,
            space_critical: false,
            deallocate_error_fatal: false,
            generate_sif_file: false,
            sif_file_name: Text::new(b"BQPPROB.SIF"),
            prefix: Text::new(b"\"\""),
            extras: Extras::default(),
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::for_precision::<f64>()
    }
}
