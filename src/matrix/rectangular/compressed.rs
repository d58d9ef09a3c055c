//! A sparse matrix, line after line. A line is a row or a column, and may repeat an index.

use std::ops::Range;

use super::WHAT;
use super::lines::dot;
use crate::base::processor::{for_each_nonzero, prefetch, vectorized};
use crate::base::team::nothing;
use crate::base::{OutOfMemory, Team, memory};
use crate::matrix::symmetric::sparse::Row;

/// The entries of a line after which the processor has seen what comes next.
const PREFETCHED: usize = 160;
/// A product asks the cache for the entry that lies so far ahead.
const LOOKAHEAD: usize = 192;
/// Lines are short if they have fewer entries than this in the mean.
const SHORT: usize = 6;

/// Products skip bounds checks. They rest on this: every index is below `width`.
pub struct Compressed {
    width: usize,
    starts: Vec<u32>,
    indices: Vec<u32>,
    /// Where each value lies among those that `load` is given. Empty if they come in order.
    sources: Vec<u32>,
    pub values: Vec<f64>,
}

fn width_of(indices: &[u32]) -> usize {
    vectorized(
        #[inline(always)]
        || indices.iter().fold(0, |most, &index| index.max(most)) as usize + 1,
    )
}

impl Compressed {
    /// Sorts `count` entries, each a line and an index, into their lines, and keeps their order there.
    pub fn sorted(
        lines: usize,
        count: usize,
        entries: impl Iterator<Item = (usize, usize)> + Clone,
    ) -> Result<Self, OutOfMemory> {
        let mut starts: Vec<u32> = memory::zeroed(lines + 2, WHAT)?;
        entries.clone().for_each(|(line, _)| starts[line + 2] += 1);
        (2..lines + 2).for_each(|line| starts[line] += starts[line - 1]);
        let mut indices = memory::zeroed(count, WHAT)?;
        let mut sources = memory::zeroed(count, WHAT)?;
        entries.enumerate().for_each(|(source, (line, index))| {
            let place = starts[line + 1] as usize;
            indices[place] = index as u32;
            sources[place] = source as u32;
            starts[line + 1] = place as u32 + 1;
        });
        starts.pop();
        Ok(Self { width: width_of(&indices), starts, indices, sources, values: memory::zeroed(count, WHAT)? })
    }

    /// The columns of the nonzeros of a dense matrix with `m` rows. It loads from all the `values`.
    pub fn of_nonzeros(m: usize, values: &[f64], is_by_rows: bool) -> Result<Self, OutOfMemory> {
        let n = values.len() / m;
        let mut positions = Vec::new();
        let mut outcome = Ok(());
        for_each_nonzero(
            values,
            #[inline(always)]
            |k| outcome = outcome.and_then(|()| memory::push(&mut positions, k as u32, WHAT)),
        );
        outcome?;
        let len = if is_by_rows { n } else { m } as u32;
        let entry = |&k: &u32| {
            let [line, index] = [(k / len) as usize, (k % len) as usize];
            if is_by_rows { (index, line) } else { (line, index) }
        };
        let mut columns = Self::sorted(n, positions.len(), positions.iter().map(entry))?;
        columns.sources.iter_mut().for_each(|source| *source = positions[*source as usize]);
        Ok(columns)
    }

    /// For values that come line after line.
    pub fn in_order(starts: Vec<u32>, indices: Vec<u32>) -> Result<Self, OutOfMemory> {
        Ok(Self {
            width: width_of(&indices),
            values: memory::zeroed(indices.len(), WHAT)?,
            starts,
            indices,
            sources: Vec::new(),
        })
    }

    /// The transpose, whose indices rise along each line. It loads from this one's values.
    pub fn transposed(&self, lines: usize) -> Result<Self, OutOfMemory> {
        let line = |k: usize| self.indices[self.span(k)].iter().map(move |&index| (index as usize, k));
        let mut transpose = Self::sorted(lines, self.values.len(), (0..self.count()).flat_map(line))?;
        transpose.load(&self.values);
        Ok(transpose)
    }

    /// Where each line starts, and the indices.
    pub fn pattern(&self) -> (&[u32], &[u32]) {
        (&self.starts, &self.indices)
    }

    pub fn load(&mut self, given: &[f64]) {
        if self.sources.is_empty() {
            return self.values.copy_from_slice(given);
        }
        self.values.iter_mut().zip(&self.sources).for_each(|(value, &source)| *value = given[source as usize]);
    }

    /// Where entry `k` lies among the values that `load` is given.
    pub fn source(&self, k: usize) -> usize {
        self.sources.get(k).map_or(k, |&source| source as usize)
    }

    /// Replaces each value by `change(line, index, value)`.
    pub fn change(&mut self, change: impl Fn(usize, usize, f64) -> f64) {
        for line in 0..self.count() {
            self.span(line).for_each(|k| self.values[k] = change(line, self.indices[k] as usize, self.values[k]));
        }
    }

    /// For each of `count` indices, the entries that have it.
    pub fn index_counts(&self, count: usize) -> Result<Vec<u32>, OutOfMemory> {
        let mut counts = memory::zeroed(count, WHAT)?;
        self.indices.iter().for_each(|&index| counts[index as usize] += 1);
        Ok(counts)
    }

    /// The line's squared length. It takes zeros in `scratch`, and leaves them so.
    pub fn square(&self, line: usize, scratch: &mut [f64]) -> f64 {
        let indices = &self.indices[self.span(line)];
        let values = &self.values[self.span(line)];
        if indices.iter().zip(indices.iter().skip(1)).fold(true, |rise, (index, next)| rise & (index < next)) {
            return dot(values, values);
        }
        self.add_line(line, 1.0, scratch);
        self.line(line).map(|(i, _)| std::mem::take(&mut scratch[i]).powi(2)).sum()
    }

    #[inline(always)]
    pub fn dot(&self, line: usize, v: &[f64]) -> f64 {
        assert!(v.len() >= self.width);
        // SAFETY: every index is below `width`.
        let element = |index: u32| unsafe { *v.get_unchecked(index as usize) };
        let (indices, last_indices) = self.indices[self.span(line)].as_chunks::<4>();
        let (values, last_values) = self.values[self.span(line)].as_chunks::<4>();
        let mut sums = [0.0; 4];
        for (indices, values) in indices.iter().zip(values) {
            prefetch(indices, LOOKAHEAD);
            prefetch(values, LOOKAHEAD);
            (0..4).for_each(|k| sums[k] += values[k] * element(indices[k]));
        }
        last_indices.iter().zip(last_values).for_each(|(&index, value)| sums[0] += value * element(index));
        (sums[0] + sums[1]) + (sums[2] + sums[3])
    }

    #[inline(always)]
    pub fn add_line(&self, line: usize, factor: f64, out: &mut [f64]) {
        let entries = Row { columns: &self.indices[self.span(line)], values: &self.values[self.span(line)] };
        entries.scatter(|i| i, |i, value| out[i] += factor * value);
    }

    /// Asks the cache for the start of a line.
    #[inline(always)]
    pub fn prefetch(&self, line: usize) {
        let span = self.span(line);
        for first in span.step_by(16).take(PREFETCHED / 16) {
            prefetch(&self.indices, first);
            (0..2).for_each(|k| prefetch(&self.values, first + 8 * k));
        }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn span(&self, line: usize) -> Range<usize> {
        self.starts[line] as usize..self.starts[line + 1] as usize
    }

    #[inline(always)]
    pub fn line(&self, line: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.span(line);
        self.indices[span.clone()].iter().map(|&index| index as usize).zip(self.values[span].iter().copied())
    }

    /// For lines that are too short to repay the set-up of `dot`.
    fn short_dots(&self, lines: Range<usize>, v: &[f64], out: &mut [f64]) {
        assert!(v.len() >= self.width);
        let indices = &self.indices[..];
        let values = &self.values[..indices.len()];
        let mut k = self.starts[lines.start] as usize;
        for (out, &end) in out.iter_mut().zip(&self.starts[lines.start + 1..=lines.end]) {
            let mut sum = 0.0;
            while k < indices.len().min(end as usize) {
                // SAFETY: every index is below `width`.
                sum += values[k] * unsafe { v.get_unchecked(indices[k] as usize) };
                k += 1;
                // Keeps the compiler from unrolling a short loop.
                std::hint::black_box(());
            }
            *out = sum;
        }
    }

    /// Sets `out` to each line's product with `v`.
    pub fn dots(&self, team: &Team, v: &[f64], out: &mut [f64]) {
        let task = |lines: Range<usize>, [out]: [&mut [f64]; 1]| {
            if self.values.len() < SHORT * self.count() {
                self.short_dots(lines, v, out);
            } else {
                out.iter_mut().zip(lines).for_each(|(out, line)| *out = self.dot(line, v));
            }
        };
        let entries = self.values.len();
        let count = self.count();
        match team.parts(entries) {
            1 => task(0..count, [out]),
            parts => {
                let start = |part| match part {
                    _ if part == parts => count,
                    _ => self.starts.partition_point(|&start| (start as usize) < entries / parts * part),
                };
                team.split_at(entries, parts, start, [out], task, nothing);
            }
        }
    }
}
