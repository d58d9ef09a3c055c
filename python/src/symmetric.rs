//! From a whole matrix, as Python has it, to the lower triangle that the library takes.

use bqp::{Integer, Structure};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{filled, with_capacity};

/// Rows and columns of a tile, whose mirror image stays in the cache.
const TILE: usize = 32;

#[derive(Default)]
pub struct Triangle {
    pub values: Vec<f64>,
    /// Where each row starts, and each entry's column, if it is sparse.
    pub pattern: Option<[Vec<i64>; 2]>,
}

/// Tells rounding from asymmetry.
struct Judge {
    /// The roots of the diagonal.
    roots: Vec<f64>,
    tolerance: f64,
    is_transposed: bool,
}

impl Judge {
    fn new(n: usize, diagonal: impl Fn(usize) -> f64, tolerance: f64, by_rows: bool) -> PyResult<Self> {
        let mut roots = with_capacity(n)?;
        roots.extend((0..n).map(|i| diagonal(i).abs().sqrt()));
        Ok(Self { roots, tolerance, is_transposed: !by_rows })
    }

    /// The mean of an entry and its mirror image.
    #[inline]
    fn mean(&self, [i, j]: [usize; 2], entry: f64, mirror: f64) -> PyResult<f64> {
        let gap = mirror - entry;
        if gap.is_finite() && gap.abs() <= self.tolerance * entry.abs().max(self.roots[i] * self.roots[j]) {
            return Ok(entry + 0.5 * gap);
        }
        let [i, j] = if self.is_transposed { [j, i] } else { [i, j] };
        Err(PyValueError::new_err(match () {
            () if !entry.is_finite() => format!("H[{i}, {j}] is {entry}"),
            () if !mirror.is_finite() => format!("H[{j}, {i}] is {mirror}"),
            () => format!("H is not symmetric: H[{i}, {j}] is {entry:?}, but H[{j}, {i}] is {mirror:?}"),
        }))
    }
}

impl Triangle {
    pub fn structure(&self) -> Structure<'_, i64> {
        self.pattern.as_ref().map_or(Structure::Dense, |[starts, columns]| Structure::SparseByRows { starts, columns })
    }

    pub fn of_dense(n: usize, by_rows: bool, h: &[f64], tolerance: f64) -> PyResult<Self> {
        let (judge, mut values) = (Judge::new(n, |i| h[i * n + i], tolerance, by_rows)?, filled(n * (n + 1) / 2, 0.0)?);
        for (top, left) in (0..n).step_by(TILE).flat_map(|top| (0..=top).step_by(TILE).map(move |left| (top, left))) {
            for i in top..n.min(top + TILE) {
                for j in left..(i + 1).min(left + TILE) {
                    values[i * (i + 1) / 2 + j] = judge.mean([i, j], h[i * n + j], h[j * n + i])?;
                }
            }
        }
        Ok(Self { values, pattern: None })
    }

    /// The indices of each line must rise.
    pub fn of_sparse<I: Integer>(
        by_rows: bool,
        [starts, indices]: [&[I]; 2],
        h: &[f64],
        tolerance: f64,
    ) -> PyResult<Self> {
        let (n, at) = (starts.len() - 1, |index: I| index.into() as usize);
        let is_sound = starts.iter().map(|&start| at(start)).is_sorted() && at(starts[n]) <= indices.len().min(h.len());
        if !is_sound || indices[..at(starts[n])].iter().any(|&index| at(index) >= n) {
            return Err(PyValueError::new_err("H's indptr or indices point outside it"));
        }
        let line = |i: usize| at(starts[i])..at(starts[i + 1]);
        let entry = |i: usize, j: usize| {
            indices[line(i)].binary_search_by_key(&j, |&index| at(index)).map_or(0.0, |k| h[line(i).start + k])
        };
        let judge = Judge::new(n, |i| entry(i, i), tolerance, by_rows)?;
        let count = (0..n).map(|i| indices[line(i)].iter().filter(|&&j| at(j) <= i).count()).sum();
        let (mut values, mut ends, mut columns) = (with_capacity(count)?, with_capacity(n + 1)?, with_capacity(count)?);
        ends.push(0);
        for i in 0..n {
            for (j, value) in line(i).map(|k| (at(indices[k]), h[k])) {
                let mean = judge.mean([i, j], value, entry(j, i))?;
                if j <= i {
                    values.push(mean);
                    columns.push(j as i64);
                }
            }
            ends.push(columns.len() as i64);
        }
        Ok(Self { values, pattern: Some([ends, columns]) })
    }
}
