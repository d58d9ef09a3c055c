//! From a whole matrix, as Python has it, to the lower triangle that the library takes.

use bqp::{Integer, Structure};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{copied, push, with_capacity};

/// The rows that are compared with their mirror image at once, while they are in the cache.
const TILE: usize = 32;

#[derive(Default)]
pub struct Triangle {
    pub values: Vec<f64>,
    /// Where each row starts, and each entry's column, if it is sparse.
    pub pattern: Option<[Vec<i32>; 2]>,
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
    pub fn structure(&self) -> Structure<'_, i32> {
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

    /// None if entries may be repeated, and must first be summed.
    pub fn of_sparse<I: Integer>(
        by_rows: bool,
        [starts, indices]: [&[I]; 2],
        h: &[f64],
        tolerance: f64,
    ) -> PyResult<Option<Self>> {
        let (lines, n) = (Lines { starts, indices, h }, starts.len() - 1);
        let is_sound = starts.iter().map(|&start| at(start)).is_sorted() && at(starts[n]) <= indices.len().min(h.len());
        if !is_sound || indices[..at(starts[n])].iter().fold(false, |found, &index| found | (at(index) >= n)) {
            return Err(PyValueError::new_err("H's indptr or indices point outside it"));
        }
        let diagonal = |i: usize| lines.line(i).filter(|&(j, _)| j == i).map(|(_, value)| value).sum();
        let judge = Judge { diagonal, tolerance, by_rows };
        let triangle = lines.lower().and_then(|lower| {
            let Some((mut values, pattern)) = lower else { return Ok(None) };
            let is_met = lines.meet(&judge, &mut values, &pattern)?;
            Ok(is_met.then_some(Self { values, pattern: Some(pattern) }))
        });
        let is_tidy = |i: usize| lines.line(i).is_sorted_by(|a, b| a.0 < b.0);
        if triangle.is_err() && !(0..n).all(is_tidy) { Ok(None) } else { triangle }
    }
}

#[inline(always)]
fn at<I: Integer>(index: I) -> usize {
    index.into() as usize
}

/// A compressed matrix, whose lines may have their entries in any order.
#[derive(Clone, Copy)]
struct Lines<'a, I> {
    starts: &'a [I],
    indices: &'a [I],
    h: &'a [f64],
}

impl<I: Integer> Lines<'_, I> {
    #[inline(always)]
    fn line(self, i: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = at(self.starts[i])..at(self.starts[i + 1]);
        self.indices[span.clone()].iter().zip(&self.h[span]).map(|(&j, &value)| (at(j), value))
    }

    /// The lower triangle, with rising columns. None if one is repeated.
    fn lower(self) -> PyResult<Option<(Vec<f64>, [Vec<i32>; 2])>> {
        let n = self.starts.len() - 1;
        let room = (at(self.starts[n]) + n) / 2;
        let (mut values, mut ends, mut columns) = (with_capacity(room)?, with_capacity(n + 1)?, with_capacity(room)?);
        let mut unsorted = Vec::new();
        ends.push(0);
        for i in 0..n {
            let (first, mut diagonal, mut last, mut rises) = (columns.len(), None, -1, true);
            for (j, value) in self.line(i) {
                if j < i {
                    (rises, last) = (rises & (last < j as i32), j as i32);
                    push(&mut values, value).and(push(&mut columns, j as i32))?;
                } else if j == i && diagonal.replace(value).is_some() {
                    return Ok(None);
                }
            }
            if !rises {
                columns.drain(first..).zip(values.drain(first..)).try_for_each(|entry| push(&mut unsorted, entry))?;
                unsorted.sort_unstable_by_key(|entry| entry.0);
                if !unsorted.is_sorted_by(|a, b| a.0 < b.0) {
                    return Ok(None);
                }
                unsorted.drain(..).for_each(|(j, value)| _ = (columns.push(j), values.push(value)));
            }
            if let Some(value) = diagonal {
                push(&mut values, value).and(push(&mut columns, i as i32))?;
            }
            ends.push(columns.len().try_into().map_err(|_| PyValueError::new_err("H has too many entries"))?);
        }
        Ok(Some((values, [ends, columns])))
    }

    /// Makes each entry of the lower triangle the mean of it and its mirror image. False if that is repeated.
    fn meet(
        self,
        judge: &Judge<impl Fn(usize) -> f64>,
        values: &mut [f64],
        [ends, columns]: &[Vec<i32>; 2],
    ) -> PyResult<bool> {
        // Each row's first entry that no line has met. Lines come in the order of its columns.
        let mut unmet = copied(&ends[..ends.len() - 1])?;
        for i in 0..unmet.len() {
            for (j, mirror) in self.line(i).filter(|&(j, _)| j >= i) {
                let (mut k, end) = (at(unmet[j]), at(ends[j + 1]));
                while k < end && at(columns[k]) < i {
                    (values[k], k) = (judge.mean([at(columns[k]), j], 0.0, values[k])?, k + 1);
                }
                if k < end && at(columns[k]) == i {
                    (values[k], k) = (judge.mean([i, j], mirror, values[k])?, k + 1);
                } else if k > at(ends[j]) && at(columns[k - 1]) == i {
                    return Ok(false);
                } else {
                    judge.mean([i, j], mirror, 0.0)?;
                }
                unmet[j] = k as i32;
            }
            for k in at(unmet[i])..at(ends[i + 1]) {
                values[k] = judge.mean([at(columns[k]), i], 0.0, values[k])?;
            }
        }
        Ok(true)
    }
}
