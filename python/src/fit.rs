//! Least squares.

use std::sync::Mutex;

use bqp::{Answers, Error, Fit, Fitter, Integer, Layout, Minimizer, Options, Request, Terms};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::arrays::{Input, Output, Pattern, Side, or_empty};
use crate::call::{Report, Settings, converse, copy_product, detached, options};

/// m, n, whether the values go row after row, the values, their pattern if they are sparse, and for an operator, which
/// has none, `multiply(v, is_transposed)`.
type Matrix<'py> = (usize, usize, bool, Input<'py>, Option<Pattern<'py>>, Option<Bound<'py, PyAny>>);
/// b, whether it is interleaved, the ridge, and the bounds.
type Data<'py> = (Input<'py>, bool, f64, Bound<'py, PyAny>, Bound<'py, PyAny>);
/// The weights, the ridges, the linear term and the residual that is enough.
type MoreTerms<'py> = (Input<'py>, Input<'py>, Input<'py>, f64);
/// x, z, r_norm and the statuses.
type Outputs<'py> = (Output<'py>, Option<Output<'py>>, Option<Output<'py>>, Option<Output<'py, i64>>);

/// What the fits with one A keep. The lock only makes the class `Sync`: Python's own borrow keeps other threads out.
#[pyclass(module = "bqp._native")]
#[derive(Default)]
pub struct Kept(Mutex<Option<Fitter>>);

#[pymethods]
impl Kept {
    #[new]
    fn new() -> Self {
        Self::default()
    }
}

/// Of several minimizers it gives a basic one if `is_basic`, and otherwise the shortest.
#[pyfunction]
pub fn fit(
    matrix: Matrix,
    data: Data,
    more_terms: Option<MoreTerms>,
    outputs: Outputs,
    settings: Settings,
    is_basic: bool,
    mut kept: Option<PyRefMut<Kept>>,
) -> PyResult<Report> {
    let ((m, n, by_rows, values, pattern, multiply), (b, is_interleaved, ridge, lower, upper)) = (matrix, data);
    let (py, lower, upper, (mut x, mut z, mut r_norm, mut statuses)) =
        (b.py(), Side::of(&lower)?, Side::of(&upper)?, outputs);
    let (values, mut options, mut terms) = (values.as_slice()?, options(settings), Terms::default());
    options.extras.minimizer = if is_basic { Minimizer::Basic } else { Minimizer::Shortest };
    if let Some((weights, ridge, linear, stop_residual)) = &more_terms {
        (terms.weights, terms.ridge, terms.linear) = (weights.as_slice()?, ridge.as_slice()?, linear.as_slice()?);
        terms.stop_residual = *stop_residual;
    }
    let fit = Fit { b: b.as_slice()?, is_interleaved, ridge, lower: &lower.values(n)?, upper: &upper.values(n)? };
    let (x, z, r_norm, statuses) =
        (x.as_slice_mut()?, or_empty(&mut z)?, or_empty(&mut r_norm)?, or_empty(&mut statuses)?);
    let mut slot = kept.as_mut().and_then(|kept| kept.0.get_mut().ok());
    let fitter = match (slot.as_mut().and_then(|slot| slot.take()), &pattern) {
        (Some(fitter), _) => Ok(fitter),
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
    let ready = || fitter.and_then(|mut fitter| fitter.set_terms(&terms).map(|()| fitter));
    let Some(multiply) = multiply else {
        let answers = Answers { x, z, x_stat: &mut [], r_norm, statuses };
        return detached(py, || match slot {
            Some(slot) => slot.insert(ready()?).solve(values, &fit, answers).map(Report),
            None => ready()?.solve_once(values, &fit, answers).map(Report),
        });
    };
    let mut fitter = detached(py, ready)?;
    let answer = |request, v: &[f64], prod: &mut [f64]| {
        let (is_transposed, len) = if request == Request::Product { (false, n) } else { (true, m) };
        copy_product(multiply.call1((PyArray1::from_slice(py, &v[..len]), is_transposed))?, prod)
    };
    converse(py, m.max(n), answer, |is_first, exchange| {
        let answers = Answers { x, z, x_stat: &mut [], r_norm, statuses };
        if is_first { fitter.solve_reverse(&fit, answers, exchange) } else { fitter.resume_reverse(answers, exchange) }
    })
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
