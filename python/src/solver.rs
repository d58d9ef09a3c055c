//! Quadratic programs.

use std::sync::Mutex;

use bqp::{Options, Problem, Solution, Structure};
use numpy::PyArray1;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::arrays::{Input, Output, Pattern, Side, filled};
use crate::call::{Report, Settings, converse, copy_product, detached, options};
use crate::symmetric::Triangle;

/// Whether the values go row after row, the values, their pattern if they are sparse, and the asymmetry of rounding.
type Matrix<'py> = (bool, Input<'py>, Option<Pattern<'py>>, f64);
/// Beyond this a bound's square could overflow.
const INFINITY: f64 = 1e150;
const DEFAULT_TOLERANCE: f64 = 1e-8;

#[pyclass(module = "bqp._native")]
pub struct Solver {
    n: usize,
    options: Options,
    /// The lock only makes the class `Sync`. Python's own borrow keeps other threads out.
    solver: Option<Mutex<bqp::Solver>>,
    /// None if Python multiplies by H.
    h: Option<Triangle>,
}

#[pymethods]
impl Solver {
    #[new]
    fn new(n: usize, settings: Settings, tolerance: f64) -> Self {
        let mut options = options(settings);
        (options.infinity, options.extras.tolerance) = (INFINITY, Some(tolerance));
        if tolerance > DEFAULT_TOLERANCE {
            // Python has no control over the gradient, whose test would keep a loose solve going.
            options.stop_d = f64::INFINITY;
        }
        Self { n, options, solver: None, h: None }
    }

    /// Takes a new H, or None for one that is known by its products. What was kept stays if the pattern is the same.
    fn load(&mut self, py: Python, matrix: Option<Matrix>) -> PyResult<()> {
        let h = matrix.map(|matrix| triangle(py, self.n, matrix)).transpose()?;
        if self.solver.is_none() || h.as_ref().map(|h| &h.pattern) != self.h.as_ref().map(|h| &h.pattern) {
            let structure = h.as_ref().map_or(Structure::Absent, Triangle::structure);
            self.solver = Some(detached(py, || bqp::Solver::new(self.n, structure, &self.options))?.into());
        }
        self.h = h;
        Ok(())
    }

    /// `known` is the relative error of H and g, and a bound on H's least eigenvalue. `multiply(v)` is called only
    /// if no H is stored.
    fn solve<'py>(
        &mut self,
        g: Input<'py>,
        bounds: [Bound<'py, PyAny>; 2],
        known: (f64, f64),
        mut x: Output<'py>,
        mut z: Output<'py>,
        multiply: Bound<'py, PyAny>,
    ) -> PyResult<Report> {
        let (py, n, [lower, upper]) = (multiply.py(), self.n, [Side::of(&bounds[0])?, Side::of(&bounds[1])?]);
        let solver = self.solver.as_mut().and_then(|solver| solver.get_mut().ok());
        let solver = solver.ok_or_else(|| PyRuntimeError::new_err("H has not been loaded"))?;
        (self.options.extras.data_epsilon, self.options.extras.least_eigenvalue) = known;
        solver.set_options(&self.options);
        let problem = Problem { g: g.as_slice()?, f: 0.0, lower: &lower.values(n)?, upper: &upper.values(n)? };
        let mut solution = Solution { x: x.as_slice_mut()?, z: z.as_slice_mut()?, x_stat: &mut filled(n, 0_i64)? };
        if let Some(h) = &self.h {
            return detached(py, || solver.solve(&h.values, &problem, solution)).map(Report);
        }
        let answer =
            |_, v: &[f64], prod: &mut [f64]| copy_product(multiply.call1((PyArray1::from_slice(py, v),))?, prod);
        converse(py, n, answer, |is_first, exchange| match is_first {
            true => solver.solve_reverse(&problem, &mut solution, exchange),
            false => solver.resume_reverse(&mut solution, exchange),
        })
    }
}

fn triangle(py: Python, n: usize, (by_rows, values, pattern, tolerance): Matrix) -> PyResult<Triangle> {
    let h = values.as_slice()?;
    match &pattern {
        None if Some(h.len()) == n.checked_mul(n) => py.detach(|| Triangle::of_dense(n, by_rows, h, tolerance)),
        Some(Pattern::Narrow(starts, indices)) if starts.len()? == n + 1 => {
            let pattern = [starts.as_slice()?, indices.as_slice()?];
            py.detach(|| Triangle::of_sparse(by_rows, pattern, h, tolerance))
        }
        Some(Pattern::Wide(starts, indices)) if starts.len()? == n + 1 => {
            let pattern = [starts.as_slice()?, indices.as_slice()?];
            py.detach(|| Triangle::of_sparse(by_rows, pattern, h, tolerance))
        }
        _ => Err(PyValueError::new_err(format!("H does not have {n} rows and columns"))),
    }
}
