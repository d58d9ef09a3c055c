//! What `lsq_linear` tells of its answers. NumPy would take longer over this than a small fit does.

use bqp::Status;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::arrays::{Input, Side, with_capacity};

/// SciPy's statuses.
const FAILED: i64 = -1;
const AT_THE_LIMIT: i64 = 0;
const ON_BOUNDS: i64 = 1;
const INSIDE: i64 = 3;

/// The ridge and the bounds.
type Terms<'py> = (f64, Bound<'py, PyAny>, Bound<'py, PyAny>);
/// x, z, r_norm and the library's statuses.
type Outputs<'py> = (Input<'py>, Input<'py>, Input<'py>, Input<'py, i64>);
type Vector<'py, T> = Bound<'py, PyArray1<T>>;
/// Each variable's side, and each fit's cost, optimality and status.
type Summary<'py> = (Vector<'py, i64>, Vector<'py, f64>, Vector<'py, f64>, Vector<'py, i64>);

#[pyfunction]
pub fn summarize<'py>(terms: Terms<'py>, outputs: Outputs<'py>) -> PyResult<Summary<'py>> {
    let ((ridge, lower, upper), (x, z, norms, codes)) = (terms, outputs);
    let (py, lower, upper) = (lower.py(), Side::of(&lower)?, Side::of(&upper)?);
    let (x, z, norms, codes) = (x.as_slice()?, z.as_slice()?, norms.as_slice()?, codes.as_slice()?);
    let (count, n) = (norms.len(), x.len() / norms.len().max(1));
    let (lower, upper) = (lower.values(n)?, upper.values(n)?);
    let (mut sides, mut costs) = (with_capacity(x.len())?, with_capacity(count)?);
    let (mut optimalities, mut statuses) = (with_capacity(count)?, with_capacity(count)?);
    for (k, (norm, &code)) in norms.iter().zip(codes).enumerate() {
        let (x, z) = (&x[k * n..][..n], &z[k * n..][..n]);
        let (first, mut square, mut steepest) = (sides.len(), norm * norm, 0.0_f64);
        for ((&x, &z), (&lower, &upper)) in x.iter().zip(z).zip(lower.iter().zip(&*upper)) {
            sides.push(if x <= lower { -1 } else { i64::from(x >= upper) });
            square += ridge * x * x;
            steepest = steepest.max(z.max(x - upper).min(x - lower).abs());
        }
        costs.push(0.5 * square);
        optimalities.push(steepest);
        statuses.push(match code {
            0 if sides[first..].iter().all(|&side| side == 0) => INSIDE,
            0 => ON_BOUNDS,
            _ if [Status::IterationLimit, Status::TimeLimit].iter().any(|limit| code == i64::from(limit.code())) => {
                AT_THE_LIMIT
            }
            _ => FAILED,
        });
    }
    Ok((sides.into_pyarray(py), costs.into_pyarray(py), optimalities.into_pyarray(py), statuses.into_pyarray(py)))
}
