//! Least squares.

use bqp::{Answers, Error, Fit, Fitter, Integer, Layout, Options, Request};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::arrays::{Input, Output, Pattern, Side, or_empty};
use crate::call::{Report, Settings, converse, copy_product, detached, options};

/// m, n, whether the values go row after row, the values, and their pattern if they are sparse.
type Matrix<'py> = (usize, usize, bool, Input<'py>, Option<Pattern<'py>>);
/// b, whether it is interleaved, the ridge, and the bounds.
type Data<'py> = (Input<'py>, bool, f64, Bound<'py, PyAny>, Bound<'py, PyAny>);
/// x, z, r_norm and the statuses.
type Outputs<'py> = (Output<'py>, Option<Output<'py>>, Option<Output<'py>>, Option<Output<'py, i64>>);

/// `multiply(v, is_transposed)` is given if A is an operator, and has no values.
#[pyfunction]
pub fn fit(
    py: Python,
    matrix: Matrix,
    data: Data,
    outputs: Outputs,
    settings: Settings,
    multiply: Option<Bound<PyAny>>,
) -> PyResult<Report> {
    let ((m, n, by_rows, values, pattern), (b, is_interleaved, ridge, lower, upper)) = (matrix, data);
    let (lower, upper, (mut x, mut z, mut r_norm, mut statuses)) = (Side::of(&lower)?, Side::of(&upper)?, outputs);
    let (values, options) = (values.as_slice()?, &options(settings));
    let fit = Fit { b: b.as_slice()?, is_interleaved, ridge, lower: &lower.values(n)?, upper: &upper.values(n)? };
    let (x, z, r_norm, statuses) =
        (x.as_slice_mut()?, or_empty(&mut z)?, or_empty(&mut r_norm)?, or_empty(&mut statuses)?);
    if let Some(multiply) = multiply {
        let mut fitter = detached(py, || Fitter::new(m, n, Layout::<i64>::Absent, options))?;
        let answer = |request, v: &[f64], prod: &mut [f64]| {
            let (is_transposed, len) = if request == Request::Product { (false, n) } else { (true, m) };
            copy_product(multiply.call1((PyArray1::from_slice(py, &v[..len]), is_transposed))?, prod)
        };
        return converse(py, m.max(n), answer, |is_first, exchange| {
            let answers = Answers { x, z, x_stat: &mut [], r_norm, statuses };
            if is_first {
                fitter.solve_reverse(&fit, answers, exchange)
            } else {
                fitter.resume_reverse(answers, exchange)
            }
        });
    }
    let fitter = match &pattern {
        None => Fitter::new(m, n, if by_rows { Layout::<i64>::DenseByRows } else { Layout::DenseByColumns }, options),
        Some(Pattern::Narrow(starts, indices)) => {
            sparse(py, [m, n], by_rows, [starts.as_slice()?, indices.as_slice()?], options)
        }
        Some(Pattern::Wide(starts, indices)) => {
            sparse(py, [m, n], by_rows, [starts.as_slice()?, indices.as_slice()?], options)
        }
    };
    detached(py, || fitter?.solve_once(values, &fit, Answers { x, z, x_stat: &mut [], r_norm, statuses }).map(Report))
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
