//! Least squares.

use bqp::{Answers, Error, Fit, Fitter, Integer, Layout, Options};
use pyo3::prelude::*;

use crate::arrays::{Input, Output, Pattern, Side, or_empty};
use crate::call::{Report, Settings, detached, options};

/// m, n, whether the values go row after row, the values, and their pattern if they are sparse.
type Matrix<'py> = (usize, usize, bool, Input<'py>, Option<Pattern<'py>>);
/// b, whether it is interleaved, the ridge, and the bounds.
type Data<'py> = (Input<'py>, bool, f64, Bound<'py, PyAny>, Bound<'py, PyAny>);
/// x, z, r_norm and the statuses.
type Outputs<'py> = (Output<'py>, Option<Output<'py>>, Option<Output<'py>>, Option<Output<'py, i64>>);

#[pyfunction]
pub fn fit(py: Python, matrix: Matrix, data: Data, outputs: Outputs, settings: Settings) -> PyResult<Report> {
    let ((m, n, by_rows, values, pattern), (b, is_interleaved, ridge, lower, upper)) = (matrix, data);
    let (lower, upper, (mut x, mut z, mut r_norm, mut statuses)) = (Side::of(&lower)?, Side::of(&upper)?, outputs);
    let (values, options) = (values.as_slice()?, &options(settings));
    let fit = Fit { b: b.as_slice()?, is_interleaved, ridge, lower: &lower.values(n)?, upper: &upper.values(n)? };
    let (z, r_norm, statuses) = (or_empty(&mut z)?, or_empty(&mut r_norm)?, or_empty(&mut statuses)?);
    let answers = Answers { x: x.as_slice_mut()?, z, x_stat: &mut [], r_norm, statuses };
    let solve = |fitter: Fitter| fitter.solve_once(values, &fit, answers).map(Report);
    match &pattern {
        None => {
            let layout = if by_rows { Layout::<i64>::DenseByRows } else { Layout::DenseByColumns };
            detached(py, || solve(Fitter::new(m, n, layout, options)?))
        }
        Some(Pattern::Narrow(starts, indices)) => {
            let pattern = [starts.as_slice()?, indices.as_slice()?];
            detached(py, || solve(sparse(m, n, by_rows, pattern, options)?))
        }
        Some(Pattern::Wide(starts, indices)) => {
            let pattern = [starts.as_slice()?, indices.as_slice()?];
            detached(py, || solve(sparse(m, n, by_rows, pattern, options)?))
        }
    }
}

fn sparse<I: Integer>(
    m: usize,
    n: usize,
    by_rows: bool,
    [starts, indices]: [&[I]; 2],
    options: &Options,
) -> Result<Fitter, Error> {
    let layout = if by_rows {
        Layout::SparseByRows { starts, columns: indices }
    } else {
        Layout::SparseByColumns { starts, rows: indices }
    };
    Fitter::new(m, n, layout, options)
}
