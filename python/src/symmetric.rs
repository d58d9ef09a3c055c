//! From a whole matrix, as Python has it, to the lower triangle that the library takes.

use bqp::{Integer, Structure};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{push, with_capacity};

/// The rows that are compared with their mirror image at once, while they are in the cache.
const TILE: usize = 32;

#[derive(Default)]
pub struct Triangle {
    pub values: Vec<f64>,
    /// Where each row starts, and each entry's column, if it is sparse.
    pub pattern: Option<[Vec<i64>; 2]>,
}

/// Tells rounding from asymmetry.
struct Judge<D> {
    diagonal: D,
    tolerance: f64,
    by_rows: bool,
}

impl<D: Fn(usize) -> f64> Judge<D> {
    /// The mean of an entry and its mirror image.
    #[inline(always)]
    fn mean(&self, place: [usize; 2], entry: f64, mirror: f64) -> PyResult<f64> {
        let gap = mirror - entry;
        if gap.abs() < self.tolerance * entry.abs() || gap == 0.0 {
            Ok(entry + 0.5 * gap)
        } else {
            self.weigh(place, entry, mirror)
        }
    }

    #[inline(never)]
    fn weigh(&self, [i, j]: [usize; 2], entry: f64, mirror: f64) -> PyResult<f64> {
        let (gap, root) = (mirror - entry, |i: usize| (self.diagonal)(i).abs().sqrt());
        if gap.is_finite() && gap.abs() <= self.tolerance * entry.abs().max(root(i) * root(j)) {
            return Ok(entry + 0.5 * gap);
        }
        let [i, j] = if self.by_rows { [i, j] } else { [j, i] };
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
        let (judge, mut values) =
            (Judge { diagonal: |i| h[i * n + i], tolerance, by_rows }, with_capacity(n * (n + 1) / 2)?);
        for top in (0..n).step_by(TILE) {
            let rows = top..n.min(top + TILE);
            rows.clone().for_each(|i| values.extend_from_slice(&h[i * n..][..=i]));
            for j in 0..rows.end {
                let first = top.max(j);
                let mut place = first * (first + 1) / 2 + j;
                for (i, &mirror) in (first..).zip(&h[j * n..][first..rows.end]) {
                    if mirror - values[place] != 0.0 {
                        values[place] = judge.mean([i, j], values[place], mirror)?;
                    }
                    place += i + 1;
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
        if !is_sound || indices[..at(starts[n])].iter().fold(false, |found, &index| found | (at(index) >= n)) {
            return Err(PyValueError::new_err("H's indptr or indices point outside it"));
        }
        let line = |i: usize| at(starts[i])..at(starts[i + 1]);
        let entry = |i: usize, j: usize| {
            indices[line(i)].binary_search_by_key(&j, |&index| at(index)).map_or(0.0, |k| h[line(i).start + k])
        };
        let (judge, room) = (Judge { diagonal: |i| entry(i, i), tolerance, by_rows }, (at(starts[n]) + n) / 2);
        let (mut values, mut ends, mut columns) = (with_capacity(room)?, with_capacity(n + 1)?, with_capacity(room)?);
        // Each line's first entry beyond the diagonal that no later line has met.
        let mut unmet = with_capacity::<usize>(n)?;
        ends.push(0);
        for i in 0..n {
            let mut line = line(i);
            while let Some(j) = line.clone().next().map(|k| at(indices[k])).filter(|&j| j <= i) {
                let (value, mut mirror) = (h[line.start], if j == i { h[line.start] } else { 0.0 });
                while let Some(k) = unmet.get_mut(j).filter(|k| **k < at(starts[j + 1]) && at(indices[**k]) <= i) {
                    match at(indices[*k]) {
                        column if column == i => mirror = h[*k],
                        column => _ = judge.mean([j, column], h[*k], 0.0)?,
                    }
                    *k += 1;
                }
                push(&mut values, judge.mean([j, i], mirror, value)?)?;
                push(&mut columns, j as i64)?;
                line.start += 1;
            }
            unmet.push(line.start);
            ends.push(columns.len() as i64);
        }
        for (i, &first) in unmet.iter().enumerate() {
            (first..line(i).end).try_for_each(|k| judge.mean([i, at(indices[k])], h[k], 0.0).map(drop))?;
        }
        Ok(Self { values, pattern: Some([ends, columns]) })
    }
}
