//! The state of one solve: the problem, the best point, a trial point, scratch vectors and the counters.

use std::time::Instant;

use super::stopping::{self, Measures, Test};
use crate::base::pass::{Lanes, pass};
use crate::base::{Context, Flow, OutOfMemory, Stop, memory};
use crate::io::log;
use crate::linear::FaceSolver;
use crate::number::{narrow_into, widen};
use crate::problem::{check_finite, widest};
use crate::{Error, Integer, Iteration, Options, Problem, Real, Report, Solution, Status, Times};

pub const WHAT: &str = "the solver's vectors";
/// A start is near the answer if its projected gradient is under this share of g.
const NEAR: f64 = 0.1;
/// The scale of a fixed variable that has no curvature: its size is to count for nothing.
const NO_SCALE: f64 = 1e-150;
/// Negative curvature up to this share of the diagonal may come from rounding in the making of H.
const LARGEST_FLAW: f64 = 1e-5;
/// H's error is taken to be this many times what has been seen of it.
pub const FLAW_MARGIN: f64 = 10.0;
const VECTORS: usize = 14;
const INDEX_VECTORS: usize = 4;

/// The memory behind a `State`, kept from solve to solve.
#[derive(Default)]
pub struct Workspace {
    reals: Vec<f64>,
    indices: Vec<u32>,
}

impl Workspace {
    pub fn bytes(n: usize) -> usize {
        n.saturating_mul(VECTORS * size_of::<f64>() + INDEX_VECTORS * size_of::<u32>())
    }

    /// Takes the memory for `n` variables, without touching it.
    #[inline]
    pub fn reserve(&mut self, n: usize) -> Result<(), OutOfMemory> {
        memory::hold(&mut self.reals, memory::room_for_vectors(VECTORS, n), WHAT)?;
        memory::hold(&mut self.indices, INDEX_VECTORS * n, WHAT)
    }

    #[inline]
    fn open(&mut self, n: usize) -> Result<(), OutOfMemory> {
        memory::ensure(&mut self.reals, memory::room_for_vectors(VECTORS, n), WHAT)?;
        memory::ensure(&mut self.indices, INDEX_VECTORS * n, WHAT)
    }
}

/// A feasible x, with z = H x + g from a product of its own.
pub struct Point<'a> {
    pub x: &'a mut [f64],
    pub z: &'a mut [f64],
    pub measures: Measures,
}

impl std::ops::Deref for Point<'_> {
    type Target = Measures;

    fn deref(&self) -> &Measures {
        &self.measures
    }
}

/// How the trial point compares with the best one.
#[derive(Clone, Copy)]
pub struct Gain {
    /// The change of the objective, from the step and both gradients: accurate where two objectives' difference is not.
    pub actual: f64,
    /// The change that the gradient alone predicts.
    pub linear: f64,
    /// How much of the change could be rounding error in the gradients.
    pub doubt: f64,
}

pub struct State<'a> {
    pub options: &'a Options,
    pub context: Context,
    pub f: f64,
    pub g: &'a mut [f64],
    pub lower: &'a mut [f64],
    pub upper: &'a mut [f64],
    /// H's diagonal, made positive. Measuring every length with it makes the methods blind to the variables' units.
    pub scale: &'a mut [f64],
    pub point: Point<'a>,
    pub trial: Point<'a>,
    pub direction: &'a mut [f64],
    /// The best x of a first attempt, during a second.
    pub kept_x: &'a mut [f64],
    pub spare: [&'a mut [f64]; 4],
    /// The current face: a flag for each variable, and the first `free_count` of `free`. Before the first iteration
    /// the flags mark the variables that the caller guesses to be free.
    pub is_free: &'a mut [u32],
    pub free: &'a mut [u32],
    pub free_count: usize,
    pub spare_indices: &'a mut [u32],
    /// 1 + x_stat for each variable that was fixed because its row is zero, and 0 for those that the caller fixed.
    pub pins: &'a mut [u32],
    pub has_pins: bool,
    pub test: Test,
    /// The caller's machine epsilon.
    pub epsilon: f64,
    /// Curvature up to this share of the diagonal is none.
    pub flat: f64,
    /// The rounding error in an element of H x, as a share of the diagonal's term.
    pub rounding: f64,
    /// Once a step has had less curvature than H's rounding could give it, the error in H as a share of the diagonal.
    pub flaw: f64,
    /// The size of the last point whose gain such an error could not explain.
    sure_size: f64,
    pub largest_scale: f64,
    /// Whether a variable that can move has no positive diagonal entry.
    pub has_linear: bool,
    /// Whether the start is likely to be near the answer.
    pub is_warm: bool,
    /// How far the objective has fallen.
    pub descent: f64,
    /// Whether the best point has changed since this was last cleared.
    pub has_moved: bool,
    pub iterations: usize,
    pub cg_iterations: usize,
    pub factorization_status: i32,
}

pass! {
    /// `oddities` is NaN or positive if a value is not finite, or bounds are crossed or close but not equal.
    fn load_box([infinity, tolerance], [given_g, given_lower, given_upper, start], [g, lower, upper, x]) -> [oddities;] {
        (*lower, *upper) = widest(given_lower, given_upper, infinity);
        (*g, *x) = (given_g, start.within(*lower, *upper));
        *oddities += oddness(given_lower, given_upper, *upper - *lower, tolerance) + (start.nan_unless_finite() + given_g.nan_unless_finite());
    }

    fn make_scale([fallback], [lower, upper], [scale]) -> [linear;] {
        let (zero, is_curved) = (lower.constant(0.0), *scale - lower.constant(f64::MIN_POSITIVE));
        *linear += is_curved.if_positive(zero, lower.if_less(upper, lower.constant(1.0), zero));
        *scale = is_curved.if_positive(*scale, lower.if_less(upper, fallback, lower.constant(NO_SCALE)));
    }

    fn extremes([], [diagonal], []) -> [; largest, largest_inverse] {
        let (one, least) = (diagonal.constant(1.0), diagonal.constant(f64::MIN_POSITIVE));
        *largest = largest.at_least(diagonal.magnitude());
        *largest_inverse = largest_inverse.at_least(least.if_less(diagonal, one / diagonal, diagonal.constant(0.0)));
    }

    fn pull_of_g([], [x, g, lower, upper, scale], []) -> [pull;] {
        *pull += lower.if_less(x, x.if_less(upper, g * g / scale, x.constant(0.0)), x.constant(0.0));
    }

    /// `z` comes in as H x.
    fn measure([], [x, g, lower, upper, scale, old_x, old_z], [z]) -> [energy, linear_term, size, promise, stretch, twice_change, slope, stride, exposure; norm_pg, peak] {
        *energy += x * *z;
        *z += g;
        *linear_term += g * x;
        *size += scale * x * x;
        let term = -*z * (-*z / scale).within(lower - x, upper - x);
        *promise += term;
        *peak = peak.at_least(term);
        *stride += scale * (x - old_x) * (x - old_x);
        *stretch += (x - lower).at_most(upper - x).if_positive(x * *z, x.constant(0.0));
        *twice_change += (x - old_x) * (*z + old_z);
        *slope += (x - old_x) * old_z;
        *exposure += (x - old_x).magnitude() * (scale * x.magnitude().at_least(old_x.magnitude())).at_least(g.magnitude());
        *norm_pg = norm_pg.at_least((-*z).within(lower - x, upper - x).magnitude());
    }
}

/// Zero for bounds that need no closer look: not NaN, and either equal or more than `tolerance` apart.
#[inline(always)]
pub fn oddness<L: Lanes>(given_lower: L, given_upper: L, gap: L, tolerance: L) -> L {
    let (zero, one) = (gap.constant(0.0), gap.constant(1.0));
    let is_number = |value: L| (-one).if_less(value.magnitude(), zero, one);
    tolerance.if_less(gap, zero, gap.magnitude()) + is_number(given_lower) + is_number(given_upper)
}

/// The status of a solve that ended with `outcome`.
pub fn status_of(outcome: Flow) -> Result<Status, Error> {
    Ok(match outcome {
        Ok(()) => Status::Solved,
        Err(Stop::Unbounded) => Status::Unbounded,
        Err(Stop::Indefinite) => Status::Indefinite,
        Err(Stop::Stalled) => Status::Stalled,
        Err(Stop::NotFinite) => Status::IllConditioned,
        Err(Stop::IterationLimit) => Status::IterationLimit,
        Err(Stop::TimeLimit) => Status::TimeLimit,
        Err(Stop::OutOfMemory(what)) => return Err(Error::OutOfMemory { what }),
        Err(Stop::NoFactor | Stop::Renumber) => return Err(Error::Internal),
    })
}

/// Whether a gradient `z` would move x, given its bounds.
#[inline(always)]
pub fn is_pulled_in(x: f64, z: f64, lower: f64, upper: f64) -> bool {
    (z > 0.0) & (lower < x) | (z < 0.0) & (x < upper)
}

/// x_stat for a variable.
#[inline(always)]
pub fn side(x: f64, lower: f64, upper: f64, stop_p: f64) -> i64 {
    // In a narrow box, being near a bound says nothing.
    let near = if upper - lower < 2.0 * stop_p { 0.0 } else { stop_p };
    let on_lower = (x - lower < near) | (x == lower);
    i64::from(!on_lower & ((upper - x < near) | (x == upper))) - i64::from(on_lower)
}

impl<'a> State<'a> {
    #[inline]
    pub fn new(
        workspace: &'a mut Workspace,
        n: usize,
        options: &'a Options,
        threads: usize,
        epsilon: f64,
        began: Instant,
    ) -> Result<Self, OutOfMemory> {
        workspace.open(n)?;
        let [g, lower, upper, scale, x, z, trial_x, trial_z, direction, kept_x, spare @ ..] =
            memory::vectors::<VECTORS>(&mut workspace.reals, n);
        let (is_free, rest) = workspace.indices.split_at_mut(n);
        let (free, rest) = rest.split_at_mut(n);
        let (spare_indices, pins) = rest[..2 * n].split_at_mut(n);
        let point = |x, z| Point { x, z, measures: Measures::UNKNOWN };
        Ok(Self {
            options,
            context: Context::new(n, threads, options.cpu_time_limit, began),
            f: 0.0,
            g,
            lower,
            upper,
            scale,
            point: point(x, z),
            trial: point(trial_x, trial_z),
            direction,
            kept_x,
            spare,
            is_free,
            free,
            free_count: 0,
            spare_indices,
            pins,
            has_pins: false,
            test: Test::new(options, epsilon, 0),
            epsilon,
            flat: 0.0,
            rounding: 0.0,
            flaw: 0.0,
            sure_size: 0.0,
            largest_scale: 1.0,
            has_linear: false,
            is_warm: options.cold_start == 0,
            descent: 0.0,
            has_moved: false,
            iterations: 0,
            cg_iterations: 0,
            factorization_status: 0,
        })
    }

    pub fn n(&self) -> usize {
        self.g.len()
    }

    /// Checks and copies the caller's problem, and puts the start in the box.
    #[inline]
    pub fn load<R: Real, I: Integer>(
        &mut self,
        problem: &Problem<R>,
        solution: &Solution<R, I>,
        buffers: &mut [Vec<f64>; 4],
    ) -> Result<(), Error> {
        let [g, lower, upper, start] = buffers;
        let given = [
            widen(problem.g, g)?,
            widen(problem.lower, lower)?,
            widen(problem.upper, upper)?,
            widen(solution.x, start)?,
        ];
        self.load_doubles(problem.f.into(), given)?;
        if self.options.cold_start == 0 {
            for (i, &guess) in solution.x_stat.iter().enumerate() {
                let bound = if guess.into() < 0 { self.lower[i] } else { self.upper[i] };
                if guess.into() == 0 {
                    self.is_free[i] = u32::from(self.lower[i] < self.upper[i]);
                } else if bound.is_finite() {
                    self.point.x[i] = bound;
                }
            }
        }
        Ok(())
    }

    fn load_doubles(&mut self, f: f64, given @ [g, lower, upper, start]: [&[f64]; 4]) -> Result<(), Error> {
        if !f.is_finite() {
            return Err(Error::ConstantNotFinite { value: f });
        }
        self.f = f;
        let constants = [self.options.infinite_bound(), self.options.identical_bounds_tol.max(0.0)];
        if load_box(&self.context.team, constants, given, [self.g, self.lower, self.upper, self.point.x]) != [0.0] {
            check_finite("g", g)?;
            check_finite("x", start)?;
            for i in 0..self.n() {
                let (lower, upper) = self.options.bounds(i, lower[i], upper[i], self.epsilon)?;
                (self.lower[i], self.upper[i]) = (self.representable(lower), self.representable(upper));
                self.point.x[i] = start[i].within(self.lower[i], self.upper[i]);
            }
        }
        self.is_free.fill(0);
        Ok(())
    }

    fn representable(&self, value: f64) -> f64 {
        if self.epsilon == f64::EPSILON { value } else { f64::from(value as f32) }
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem { g: self.g, f: self.f, lower: self.lower, upper: self.upper }
    }

    /// Fixes each variable whose row is zero: at the bound that g points at, or at its start if q does not depend on it.
    pub fn pin_zero_rows(&mut self, is_zero_row: impl Fn(usize) -> bool) {
        for i in (0..self.n()).filter(|&i| is_zero_row(i)) {
            let (g, lower, upper) = (self.g[i], self.lower[i], self.upper[i]);
            let best = g.if_positive(lower, g.if_negative(upper, self.point.x[i]));
            if lower < upper && best.is_finite() {
                if !std::mem::replace(&mut self.has_pins, true) {
                    self.pins.fill(0);
                }
                self.pins[i] = (1 + side(best, lower, upper, self.options.stop_p)) as u32;
                (self.lower[i], self.upper[i], self.point.x[i], self.is_free[i]) = (best, best, best, 0);
                self.scale[i] = if self.scale[i] == 0.0 { 0.0 } else { NO_SCALE };
            }
        }
    }

    /// Turns `scale` from H's diagonal into a positive scale, for an H with rows of about `row_length` entries.
    pub fn adopt_diagonal(&mut self, row_length: usize) {
        let team = &self.context.team;
        let [most, most_inverse] = extremes(team, [], [self.scale], []);
        self.largest_scale = if most > f64::MIN_POSITIVE { most } else { 1.0 };
        // A variable with no curvature gets the least scale of any, so that its size does not drown the others'.
        let fallback = if most_inverse > 0.0 { 1.0 / most_inverse } else { self.largest_scale };
        self.has_linear = make_scale(team, [fallback], [self.lower, self.upper], [self.scale]) != [0.0];
        // The core computes in doubles whatever the caller's type, and rounding grows with the length of a sum.
        let in_doubles = self.options.zero_curvature * (f64::EPSILON / self.epsilon);
        let growth = stopping::growth(row_length);
        self.test = Test::new(self.options, self.epsilon, row_length);
        (self.flat, self.rounding) =
            (in_doubles.within(f64::EPSILON, 1e-6) * growth, 2.0 * f64::EPSILON * growth * growth);
    }

    /// Makes the trial x one that the caller can receive, so that the stopping test holds for what it does receive.
    #[inline]
    pub fn round_trial(&mut self) {
        if self.epsilon != f64::EPSILON {
            self.trial.x.iter_mut().for_each(|x| *x = f64::from(*x as f32));
        }
    }

    /// Completes the trial point, whose z holds H x.
    pub fn measure_trial(&mut self) -> Gain {
        let Self { trial, point, .. } = self;
        let read = [&*trial.x, self.g, self.lower, self.upper, self.scale, point.x, point.z];
        let [energy, linear_term, size, promise, stretch, twice_change, linear, stride, exposure, norm_pg, peak] =
            measure(&self.context.team, [], read, [trial.z]);
        let objective = 0.5 * energy + linear_term;
        self.context.count(2 * trial.x.len());
        let is_finite = objective.is_finite();
        let [norm_pg, promise] = if is_finite { [norm_pg, promise] } else { [f64::INFINITY; 2] };
        let softness =
            ((twice_change - 2.0 * linear) / stride).max(stopping::LEAST_SOFTNESS).min(4.0 * point.softness).min(1.0);
        let softness = if stride > 0.0 { softness } else { point.softness };
        trial.measures = Measures { objective, norm_pg, promise, energy, size, stretch, peak, softness };
        let curvature = twice_change - 2.0 * linear;
        let blur = 4.0 * self.rounding * exposure;
        if (-LARGEST_FLAW * stride..0.5 * self.epsilon * stride - blur).contains(&curvature) {
            self.sure_size = if self.flaw > 0.0 { self.sure_size } else { point.size };
            self.flaw = self.flaw.max(-curvature / stride).max(self.epsilon / FLAW_MARGIN);
        }
        Gain {
            actual: if is_finite { 0.5 * twice_change } else { f64::INFINITY },
            linear,
            doubt: if is_finite { self.rounding * exposure } else { 0.0 },
        }
    }

    /// Computes the trial point's gradient and measures.
    #[inline]
    pub fn evaluate_trial(&mut self, solver: &mut impl FaceSolver) -> Gain {
        self.round_trial();
        solver.multiply(&self.context, self.trial.x, self.trial.z);
        self.measure_trial()
    }

    /// Makes the trial point the best one, and the other way round.
    pub fn exchange_points(&mut self) {
        std::mem::swap(&mut self.point, &mut self.trial);
    }

    /// Takes the trial point if it is surely lower. Where rounding hides the difference, the gradient decides: a gain
    /// that is only noise would let x drift along H's null space, ever faster as the noise grows with x.
    pub fn adopt_if_better(&mut self, gain: Gain) -> bool {
        let Self { trial, point, test, .. } = &*self;
        let (is_lower, is_near) = (gain.actual < -gain.doubt, trial.size <= 2.0 * point.size);
        let is_sure = gain.actual < -FLAW_MARGIN * self.flaw * (trial.size - point.size).max(0.0);
        let is_mirage = self.flaw > 0.0 && !is_sure && trial.size > 2.0 * self.sure_size;
        let is_better = if is_mirage || !is_near && test.is_in_noise(point) {
            // The slope or the curvature that leads out there is only the rounding of the caller's data.
            test.is_absolute() && is_lower
        } else if test.is_settled(point) && gain.actual > -test.allowance(point) {
            trial.norm_pg < point.norm_pg && test.is_accurate(trial)
        } else {
            let is_closer = if test.is_accurate(point) && test.is_accurate(trial) {
                trial.norm_pg < point.norm_pg
            } else {
                trial.promise < point.promise
            };
            is_lower || gain.actual <= gain.doubt && is_closer && is_near
        };
        let is_better = is_better || test.passes(trial) && (trial.promise == 0.0 || !trial.has_run_away());
        if is_better {
            self.descent -= if is_lower { gain.actual } else { 0.0 };
            self.has_moved = true;
            self.sure_size = if is_sure { self.trial.size } else { self.sure_size };
            self.exchange_points();
        }
        is_better
    }

    pub fn is_near_answer(&self) -> bool {
        let [pull] = pull_of_g(&self.context.team, [], [self.point.x, self.g, self.lower, self.upper, self.scale], []);
        self.point.promise < NEAR * NEAR * pull
    }

    pub fn is_solved(&self) -> bool {
        self.test.passes(&self.point)
    }

    /// Counts an iteration, if the limits allow one more.
    #[inline]
    pub fn begin_iteration(&mut self) -> Flow {
        if self.options.maxit >= 0 && self.iterations as i64 >= self.options.maxit {
            return Err(Stop::IterationLimit);
        }
        self.context.spend(0)?;
        self.iterations += 1;
        Ok(())
    }

    /// Tells the log and the caller about the iteration that has just ended at the best point.
    #[inline]
    pub fn end_iteration(&self, method: &'static str) {
        self.end_iteration_at(&self.point, method);
    }

    #[inline]
    pub fn end_iteration_at(&self, point: &Point, method: &'static str) {
        if self.options.print_level > 0 || self.options.extras.progress.is_some() {
            self.announce(point, method);
        }
    }

    #[cold]
    fn announce(&self, point: &Point, method: &'static str) {
        let iteration = Iteration {
            number: self.iterations,
            objective: point.objective + self.f,
            norm_pg: point.norm_pg,
            free: (0..self.n()).filter(|&i| self.lower[i] < point.x[i] && point.x[i] < self.upper[i]).count(),
            cg_iterations: self.cg_iterations,
            method,
        };
        if std::env::var_os("TRACE").is_some() {
            eprintln!(
                "   promise {:.1e} wanted {:.1e} size {:.1e} energy {:.1e} soft {:.1e} stretch {:.1e}",
                point.promise,
                self.test.wanted_promise(point),
                point.size,
                point.energy,
                point.softness,
                point.stretch
            );
        }
        log::iteration(self.options, &iteration, self.context.elapsed_seconds());
        if let Some(progress) = self.options.extras.progress {
            progress(&iteration);
        }
    }

    /// Passes on any stop but the failure of a factor, which is only noted: the solve can do without one.
    pub fn forgive<T>(&mut self, outcome: Flow<T>) -> Flow<Option<T>> {
        let (status, reason) = match outcome {
            Err(Stop::OutOfMemory(what)) => (-1, what),
            Err(Stop::NoFactor) => (-10, "a factor of an indefinite matrix"),
            other => return other.map(Some),
        };
        self.factorization_status = status;
        log::detail(self.options, format_args!("going on without {reason}"));
        Ok(None)
    }

    /// Writes the best point to the caller's arrays.
    #[inline]
    pub fn deliver<R: Real, I: Integer>(&self, solution: &mut Solution<R, I>) {
        narrow_into(self.point.x, solution.x);
        narrow_into(self.point.z, solution.z);
        let bounds = self.lower.iter().zip(&*self.upper);
        for ((x_stat, &x), (&lower, &upper)) in solution.x_stat.iter_mut().zip(&*self.point.x).zip(bounds) {
            *x_stat = I::narrow(side(x, lower, upper, self.options.stop_p));
        }
        if self.has_pins {
            let pinned = solution.x_stat.iter_mut().zip(&*self.pins).filter(|(_, pin)| **pin != 0);
            pinned.for_each(|(x_stat, &pin)| *x_stat = I::narrow(i64::from(pin) - 1));
        }
    }

    #[inline]
    pub fn report(&mut self, status: Status) -> Report {
        let [total, analyse, factorize, solve] = self.context.finish();
        let report = Report {
            status,
            objective: self.point.objective + self.f,
            norm_pg: self.point.norm_pg,
            iterations: self.iterations,
            cg_iterations: self.cg_iterations,
            factorization_status: self.factorization_status,
            times: Times { total, analyse, factorize, solve },
        };
        if self.options.print_level > 0 {
            log::summary(self.options, &report);
        }
        report
    }
}
