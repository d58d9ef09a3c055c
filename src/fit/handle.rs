//! The Rust interface to least squares.

use std::sync::OnceLock;
use std::time::Instant;

use super::batch::{Batch, Lane, Tally};
use super::call::{self, Answers, Fit};
use super::matrix::{Change, Gram, Layout, Stored};
use super::outer::Shared;
use super::point::{Bounds, WHAT};
use crate::base::processor::DefaultFloatMode;
use crate::base::{Flow, memory};
use crate::error::Error;
use crate::hessian::structure::{check_size, first_items};
use crate::number::{Integer, Real, widen};
use crate::options::Options;
use crate::report::Report;
use crate::state::Run;

/// Minimizes ½ ‖A x − b‖² + ½ ridge ‖x‖² within bounds, for one layout of A. A solve with the last one's values of A
/// reuses what was computed from them.
///
/// ```
/// use bqp::{Answers, Fit, Fitter, Layout, Options, Status};
///
/// let mut fitter = Fitter::new(3, 2, Layout::<i32>::DenseByRows, &Options::default())?;
/// let a = [1.0, 0.0, 1.0, 0.0, 0.0, 1.0];
/// let (lower, upper) = (&[0.0; 2], &[f64::INFINITY; 2]);
/// let fit = Fit { b: &[2.0, 1.0, -1.0], is_interleaved: false, ridge: 0.0, lower, upper };
/// let mut x = [0.0_f64; 2];
///
/// let report = fitter.solve(&a, &fit, Answers::<f64> { x: &mut x, ..Answers::default() })?;
///
/// assert_eq!(report.status, Status::Solved);
/// assert!((x[0] - 1.5).abs() < 1e-15 && x[1] == 0.0);
/// # Ok::<(), bqp::Error>(())
/// ```
pub struct Fitter {
    options: Options,
    stored: Stored,
    gram: OnceLock<Flow<Gram>>,
    bounds: Bounds,
    lanes: Vec<Lane>,
    /// The A of a single-precision caller.
    widened: Vec<f64>,
}

impl Fitter {
    /// Checks and stores the layout of an A with `m` rows and `n` columns, and copies the options.
    pub fn new<I: Integer>(m: usize, n: usize, layout: Layout<I>, options: &Options) -> Result<Self, Error> {
        check_size("m", m.try_into().unwrap_or(i64::MAX), 1)?;
        check_size("n", n.try_into().unwrap_or(i64::MAX), 1)?;
        if options.extras.reduction.is_some() {
            return Err(Error::Distributed);
        }
        let stored = Stored::new(m, n, layout, options.f_indexing)?;
        let (gram, bounds, lanes, widened) = Default::default();
        Ok(Self { options: *options, stored, gram, bounds, lanes, widened })
    }

    /// The number of rows.
    pub fn m(&self) -> usize {
        self.stored.m
    }

    /// The number of columns, and of variables.
    pub fn n(&self) -> usize {
        self.stored.n
    }

    /// The number of values of A that [`Fitter::solve`] takes.
    pub fn value_count(&self) -> usize {
        self.stored.value_count
    }

    /// The options in force.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Changes the options for the solves to come.
    pub fn set_options(&mut self, options: &Options) {
        self.options = *options;
    }

    /// Solves for each right-hand side, with the values `a` in the order that the layout gave.
    ///
    /// The report has the first status that is not `Solved`, the sums of the objectives and gaps, and the largest `norm_pg` and
    /// count of iterations.
    pub fn solve<R: Real, I: Integer>(
        &mut self,
        a: &[R],
        fit: &Fit<R>,
        answers: Answers<R, I>,
    ) -> Result<Report, Error> {
        self.run(a, fit, answers, true)
    }

    /// Like [`Fitter::solve`], and spares the pass over A by which a later solve would know it again.
    pub fn solve_once<R: Real, I: Integer>(
        mut self,
        a: &[R],
        fit: &Fit<R>,
        answers: Answers<R, I>,
    ) -> Result<Report, Error> {
        self.run(a, fit, answers, false)
    }

    fn run<R: Real, I: Integer>(
        &mut self,
        a: &[R],
        fit: &Fit<R>,
        answers: Answers<R, I>,
        is_remembered: bool,
    ) -> Result<Report, Error> {
        let (_mode, Self { options, stored, gram, bounds, lanes, widened }) = (DefaultFloatMode::enter(), self);
        let run = &mut Run::new(stored.n, options, options.extras.threads, Instant::now());
        let values = widen(first_items("a_ne", a, stored.value_count)?, widened)?;
        let count = call::check(run.team(), [stored.m, stored.n], fit, &answers, options.cold_start == 0)?;
        load_bounds(options, fit, bounds)?;

        // Until the load has succeeded, nothing that was computed from the old values may be used.
        let mut old_gram = gram.take().and_then(Result::ok);
        let change = stored.load(run.team(), values, fit.ridge.into(), is_remembered)?;
        let a = stored.matrix(values);
        if change != Change::None {
            lanes.iter_mut().for_each(|lane| lane.methods.forget());
            old_gram.take_if(|_| change == Change::Values);
            old_gram.iter_mut().for_each(|gram| gram.set_diagonal(a.norms));
        }
        *gram = old_gram.map_or_else(OnceLock::new, |gram| Ok(gram).into());

        let batch = Batch { a, shared: Shared::new(&a, gram, count), fit, bounds, count };
        let lanes = batch.reserve(run, lanes)?;
        let Tally { status, objective, norm_pg, gap, iterations, cg_iterations } = batch.solve(run, lanes, answers);
        run.restart();
        run.count_iterations(iterations);
        run.cg_iterations = cg_iterations;
        Ok(run.conclude(status, [objective, norm_pg, gap]))
    }
}

fn load_bounds<R: Real>(options: &Options, fit: &Fit<R>, Bounds { lower, upper }: &mut Bounds) -> Result<(), Error> {
    memory::clear_for(lower, fit.lower.len(), WHAT).and(memory::clear_for(upper, fit.lower.len(), WHAT))?;
    for (j, (&given_lower, &given_upper)) in fit.lower.iter().zip(fit.upper).enumerate() {
        let (least, most) = options.bounds(j, given_lower.into(), given_upper.into(), R::EPSILON)?;
        lower.push(R::narrow(least).into());
        upper.push(R::narrow(most).into());
    }
    Ok(())
}
