//! From a whole matrix, as Python has it, to the lower triangle that the library takes.

use bqp::{Integer, Structure};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{collected, copied, lengthen, with_capacity, zeroed};

/// The rows that are compared with their mirror image at once, while they are in the cache.
const TILE: usize = 32;

#[derive(Default)]
pub struct Triangle {
    pub values: Vec<f64>,
    pub layout: Layout,
}

#[derive(Default, PartialEq)]
pub enum Layout {
    #[default]
    Dense,
    Tridiagonal,
    /// Where each row starts, and each entry's column.
    ByRows([Vec<i32>; 2]),
}

/// Tells rounding from asymmetry.
struct Judge<D> {
    diagonal: D,
    tolerance: f64,
    by_rows: bool,
}

impl<D: Fn(usize) -> f64> Judge<D> {
    /// The mean of an entry and its mirror image.
    #[inline]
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
        match &self.layout {
            Layout::Dense => Structure::Dense,
            Layout::Tridiagonal => Structure::Tridiagonal,
            Layout::ByRows([starts, columns]) => Structure::SparseByRows { starts, columns },
        }
    }

    /// The pattern by rows, as a pickle has it, unless this is dense.
    pub fn pattern(&self) -> PyResult<Option<[Vec<i64>; 2]>> {
        let (len, wide) = (self.values.len(), |indices: &[i32]| collected(indices.iter().map(|&index| index.into())));
        Ok(match &self.layout {
            Layout::Dense => None,
            Layout::Tridiagonal => Some([
                collected((0..len / 2 + 2).map(|i| (2 * i as i64 - 1).max(0)))?,
                collected((0..len).map(|k| k as i64 / 2))?,
            ]),
            Layout::ByRows([starts, columns]) => Some([wide(starts)?, wide(columns)?]),
        })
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
        Ok(Self { values, layout: Layout::Dense })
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
        if is_sound && let Some(triangle) = lines.tridiagonal()? {
            return Ok(Some(triangle));
        } else if !is_sound || indices[..at(starts[n])].iter().fold(false, |found, &index| found | (at(index) >= n)) {
            return Err(PyValueError::new_err("H's indptr or indices point outside it"));
        }
        let diagonal = |i: usize| lines.line(i).filter(|&(j, _)| j == i).map(|(_, value)| value).sum();
        let judge = Judge { diagonal, tolerance, by_rows };
        let triangle = lines.lower().and_then(|lower| {
            let Some((mut values, pattern)) = lower else { return Ok(None) };
            let is_met = lines.meet(&judge, &mut values, &pattern)?;
            Ok(is_met.then_some(Self { values, layout: Layout::ByRows(pattern) }))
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

    /// The triangle in one pass, if the matrix is tridiagonal, finite and exactly symmetric. The library solves with that
    /// in less time than the general way would take.
    #[inline(never)]
    fn tridiagonal(self) -> PyResult<Option<Triangle>> {
        let n = self.starts.len() - 1;
        if at(self.starts[n]) + 2 != 3 * n {
            return Ok(None);
        }
        let (mut values, mut mirror) = (with_capacity(2 * n)?, 0.0);
        for i in 0..n {
            let mut row = [0.0; 3];
            for (j, value) in self.line(i) {
                match j.wrapping_sub(i).wrapping_add(1) {
                    0 if i > 0 => row[0] += value,
                    1 => row[1] += value,
                    2 if j < n => row[2] += value,
                    _ => return Ok(None),
                }
            }
            if row[0] - mirror != 0.0 || !row[1].is_finite() {
                return Ok(None);
            }
            values.extend_from_slice(&row[1..]);
            mirror = row[2];
        }
        values.pop();
        Ok(Some(Triangle { values, layout: Layout::Tridiagonal }))
    }

    /// The lower triangle, with rising columns. None if one is repeated.
    #[inline(never)]
    fn lower(self) -> PyResult<Option<(Vec<f64>, [Vec<i32>; 2])>> {
        let n = self.starts.len() - 1;
        let room = (at(self.starts[n]) + n) / 2;
        let (mut values, mut ends, mut columns) = (zeroed(room)?, zeroed::<i32>(n + 1)?, zeroed(room)?);
        let (mut len, mut unsorted) = (0, Vec::new());
        for (i, end) in ends[1..].iter_mut().enumerate() {
            let (first, most) = (len, len + at(self.starts[i + 1]) - at(self.starts[i]));
            if most > values.len() {
                lengthen(&mut values, most).and_then(|()| lengthen(&mut columns, most))?;
            }
            let (values, columns) = (&mut values[..most], &mut columns[..most]);
            let (mut diagonal, mut diagonals) = (0.0, 0);
            for (j, value) in self.line(i) {
                if j < i {
                    (values[len], columns[len], len) = (value, j as i32, len + 1);
                } else if j == i {
                    (diagonal, diagonals) = (value, diagonals + 1);
                }
            }
            let (row, row_values) = (&mut columns[first..len], &mut values[first..len]);
            if diagonals > 1 || !row.is_sorted_by(|a, b| a < b) && !sort(row, row_values, &mut unsorted)? {
                return Ok(None);
            } else if diagonals == 1 {
                (values[len], columns[len], len) = (diagonal, i as i32, len + 1);
            }
            *end = len as i32;
        }
        if len > i32::MAX as usize {
            return Err(PyValueError::new_err(format!("H has {len} entries in a triangle, which is too many")));
        }
        values.truncate(len);
        columns.truncate(len);
        Ok(Some((values, [ends, columns])))
    }

    /// Makes each entry of the lower triangle the mean of it and its mirror image. False if that is repeated.
    #[inline(never)]
    fn meet(
        self,
        judge: &Judge<impl Fn(usize) -> f64>,
        values: &mut [f64],
        [ends, columns]: &[Vec<i32>; 2],
    ) -> PyResult<bool> {
        // Each row's first entry that no line has met. Lines come in the order of its columns.
        let (mut unmet, values) = (copied(&ends[..ends.len() - 1])?, &mut values[..columns.len()]);
        for i in 0..unmet.len() {
            // All that could meet this row's entries have had their turn.
            for k in at(unmet[i])..at(ends[i + 1]) {
                if at(columns[k]) < i || !values[k].is_finite() {
                    let mirror = if at(columns[k]) < i { 0.0 } else { values[k] };
                    values[k] = judge.mean([at(columns[k]), i], mirror, values[k])?;
                }
            }
            for (j, mirror) in self.line(i).filter(|&(j, _)| j > i) {
                let (mut k, end) = (at(unmet[j]), at(ends[j + 1]));
                while k < end && at(columns[k]) < i {
                    (values[k], k) = (judge.mean([at(columns[k]), j], 0.0, values[k])?, k + 1);
                }
                if k < end && at(columns[k]) == i {
                    if mirror - values[k] != 0.0 {
                        values[k] = judge.mean([i, j], mirror, values[k])?;
                    }
                    k += 1;
                } else if k > at(ends[j]) && at(columns[k - 1]) == i {
                    return Ok(false);
                } else {
                    judge.mean([i, j], mirror, 0.0)?;
                }
                unmet[j] = k as i32;
            }
        }
        Ok(true)
    }
}

/// Sorts a row by its columns. False if one is repeated.
fn sort(columns: &mut [i32], values: &mut [f64], room: &mut Vec<(i32, f64)>) -> PyResult<bool> {
    if room.len() < columns.len() {
        lengthen(room, columns.len())?;
    }
    let entries = &mut room[..columns.len()];
    entries.iter_mut().enumerate().for_each(|(k, entry)| *entry = (columns[k], values[k]));
    entries.sort_unstable_by_key(|entry| entry.0);
    entries.iter().enumerate().for_each(|(k, &entry)| (columns[k], values[k]) = entry);
    Ok(columns.is_sorted_by(|a, b| a < b))
}
