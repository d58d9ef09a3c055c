//! Least squares.

use std::borrow::Cow;
use std::sync::Mutex;

use bqp::{Answers, Error, Fit, Fitter, Integer, Layout, Minimizer, Options, Request, Status, Terms};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Input, Output, Pattern, Plane, Side, array, equality, filled, or_empty};
use crate::call::{Report, Settings, copy_product, detached, options, own, raised, solve_by_products};

/// m, n, whether the values go row after row, the values, their pattern if they are sparse, and for an operator, which
/// has none, `multiply(v, is_transposed)`.
type Matrix<'py> = (usize, usize, bool, Input<'py>, Option<Pattern<'py>>, Option<Bound<'py, PyAny>>);
/// b, whether it is interleaved, the ridge, and the bounds.
type Data<'py> = (Input<'py>, bool, f64, Bound<'py, PyAny>, Bound<'py, PyAny>);
/// The weights, the ridges, the linear term, the residual that is enough, and the equality.
type MoreTerms<'py> = (Input<'py>, Input<'py>, Input<'py>, f64, Plane<'py>);
/// x, z, r_norm, the statuses and the multipliers.
type Outputs<'py> =
    (Output<'py>, Option<Output<'py>>, Option<Output<'py>>, Option<Output<'py, i64>>, Option<Output<'py>>);

/// The most entries of an A that `small_nnls` takes. It keeps the GIL.
const SMALL: usize = 4096;
/// Up to so many are copied, which is quicker than to borrow them.
const COPIED: usize = 128;
const SMALL_SETTINGS: Settings = (10_000, -1.0, 1, 0);

/// What the fits with one A keep.
#[pyclass(frozen, module = "bqp._native")]
#[derive(Default)]
pub struct Kept(Mutex<Option<Fitter>>);

#[pymethods]
impl Kept {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Solves on the face of these `sides`, with the last fit's values of A, weights and ridges.
    fn solve_face(&self, values: Input, ridge: f64, sides: Input<i64>, r: Input, mut y: Output) -> PyResult<()> {
        let mut slot = own(&self.0, "Fitter")?;
        let fitter =
            slot.as_mut().ok_or_else(|| PyValueError::new_err("solve_face needs an A with rows and columns"))?;
        let py = r.py();
        let values = values.as_slice()?;
        let sides = sides.as_slice()?;
        let r = r.as_slice()?;
        let y = y.as_slice_mut()?;
        detached(py, || fitter.solve_face(values, ridge, sides, r, y))
    }
}

/// `nnls` with no options, on small arrays of doubles. None leaves anything else, and any failure, to the general way.
#[pyfunction]
pub fn small_nnls<'py>(
    a: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
) -> PyResult<Option<(Bound<'py, PyArray1<f64>>, f64)>> {
    let (Ok(a), Ok(b)) = (a.cast_exact::<PyArray2<f64>>(), b.cast_exact::<PyArray1<f64>>()) else { return Ok(None) };
    let m = a.shape()[0];
    let n = a.shape()[1];
    if !(1..=SMALL).contains(&(m * n)) || b.len() != m {
        return Ok(None);
    }
    let borrowed = if m * n > COPIED { a.try_readonly().ok() } else { None };
    let values = borrowed.as_ref().map_or_else(|| a.to_vec().ok().map(Cow::from), |a| a.as_slice().ok().map(Cow::from));
    let (Some(values), Ok(sides)) = (values, b.to_vec()) else { return Ok(None) };
    let mut options = options(SMALL_SETTINGS);
    options.extras.minimizer = Minimizer::Basic;
    let mut room = filled(3 * n, 0.0)?;
    let mut r_norm = [0.0];
    let (x, bounds) = room.split_at_mut(n);
    bounds[n..].fill(f64::INFINITY);
    let fit = Fit { b: &sides, is_interleaved: false, ridge: 0.0, lower: &bounds[..n], upper: &bounds[n..] };
    let layout = if a.is_c_contiguous() { Layout::<i64>::DenseByRows } else { Layout::DenseByColumns };
    let answers = Answers::<f64, i64> { x, r_norm: &mut r_norm, ..Answers::default() };
    let report = Fitter::new(m, n, layout, &options).and_then(|fitter| fitter.solve_once(&values, &fit, answers));
    let is_solved = raised(Ok(report.is_ok_and(|report| report.status == Status::Solved)))?;
    Ok(is_solved.then(|| (PyArray1::from_slice(a.py(), x), r_norm[0])))
}

/// The `goal` is whether to give a basic minimizer in place of the shortest, and the backward error that is enough.
#[pyfunction]
pub fn fit(
    matrix: Matrix,
    data: Data,
    more_terms: Option<MoreTerms>,
    outputs: Outputs,
    settings: Settings,
    goal: (bool, f64),
    kept: Option<&Kept>,
) -> PyResult<Report> {
    let (m, n, by_rows, values, pattern, multiply) = matrix;
    let (b, is_interleaved, ridge, lower, upper) = data;
    let py = b.py();
    let lower = Side::of(&lower)?;
    let upper = Side::of(&upper)?;
    let (mut x, mut z, mut r_norm, mut statuses, mut multipliers) = outputs;
    let values = values.as_slice()?;
    let mut options = options(settings);
    let mut terms = Terms::default();
    let (is_basic, backward_error) = goal;
    options.extras.backward_error = backward_error;
    options.extras.minimizer = if is_basic { Minimizer::Basic } else { Minimizer::Shortest };
    let mut plane = None;
    if let Some((weights, ridge, linear, stop_residual, given)) = &more_terms {
        plane = equality(given)?;
        terms.weights = weights.as_slice()?;
        terms.ridge = ridge.as_slice()?;
        terms.linear = linear.as_slice()?;
        terms.stop_residual = *stop_residual;
    }
    let fit = Fit { b: b.as_slice()?, is_interleaved, ridge, lower: &lower.values(n)?, upper: &upper.values(n)? };
    let x = x.as_slice_mut()?;
    let z = or_empty(&mut z)?;
    let r_norm = or_empty(&mut r_norm)?;
    let statuses = or_empty(&mut statuses)?;
    let mut guard = kept.map(|kept| own(&kept.0, "Fitter")).transpose()?;
    let mut slot = guard.as_deref_mut();
    let fitter = match (slot.as_mut().and_then(|slot| slot.take()), &pattern) {
        (Some(mut fitter), _) => {
            fitter.set_options(&options);
            Ok(fitter)
        }
        (_, None) if multiply.is_some() => Fitter::new(m, n, Layout::<i64>::Absent, &options),
        (_, None) => {
            Fitter::new(m, n, if by_rows { Layout::<i64>::DenseByRows } else { Layout::DenseByColumns }, &options)
        }
        (_, Some(Pattern::Narrow(starts, indices))) => {
            sparse(py, [m, n], by_rows, [starts.as_slice()?, indices.as_slice()?], &options)
        }
        (_, Some(Pattern::Wide(starts, indices))) => {
            sparse(py, [m, n], by_rows, [starts.as_slice()?, indices.as_slice()?], &options)
        }
    };
    let mut once = None;
    let is_kept = slot.is_some();
    let fitter = slot.unwrap_or(&mut once).insert(raised(fitter)?);
    raised(fitter.set_terms(&terms).and_then(|()| fitter.set_equality(plane)))?;
    let report = match multiply {
        None => {
            let is_stacked = pattern.is_none() && values.len() != m * n || !is_kept && x.len() > n;
            let answers = Answers { x, z, x_stat: &mut [], r_norm, statuses };
            detached(py, || match () {
                () if is_stacked => fitter.solve_stack(values, &fit, answers),
                () if is_kept => fitter.solve(values, &fit, answers),
                () => fitter.solve_and_forget(values, &fit, answers),
            })
            .map(Report)
        }
        Some(multiply) => {
            let answer = |request, v: &[f64], prod: &mut [f64]| {
                let is_transposed = request != Request::Product;
                copy_product(
                    multiply.call1((array(py, &v[..if is_transposed { m } else { n }])?, is_transposed))?,
                    prod,
                )
            };
            solve_by_products(py, m.max(n), answer, |is_first, exchange| {
                let answers = Answers { x, z, x_stat: &mut [], r_norm, statuses };
                if is_first {
                    fitter.solve_reverse(&fit, answers, exchange)
                } else {
                    fitter.resume_reverse(answers, exchange)
                }
            })
        }
    };
    or_empty(&mut multipliers)?.iter_mut().zip(fitter.multipliers()).for_each(|(out, &y)| *out = y);
    report
}

fn sparse<I: Integer>(
    py: Python,
    [m, n]: [usize; 2],
    by_rows: bool,
    [starts, indices]: [&[I]; 2],
    options: &Options,
) -> Result<Fitter, Error> {
    let layout = if by_rows {
        Layout::SparseByRows { starts, columns: indices }
    } else {
        Layout::SparseByColumns { starts, rows: indices }
    };
    py.detach(|| Fitter::new(m, n, layout, options))
}
