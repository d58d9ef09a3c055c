//! A sparse matrix, line after line. A line is a row or a column, and may repeat an index.

use std::ops::Range;

use super::WHAT;
use crate::base::team::nothing;
use crate::base::{OutOfMemory, Team, memory};

pub struct Compressed {
    starts: Vec<u32>,
    indices: Vec<u32>,
    /// Where each value lies among those that `load` is given.
    sources: Vec<u32>,
    pub values: Vec<f64>,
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
        let (mut indices, mut sources) = (memory::zeroed(count, WHAT)?, memory::zeroed(count, WHAT)?);
        entries.enumerate().for_each(|(source, (line, index))| {
            let place = starts[line + 1] as usize;
            (indices[place], sources[place], starts[line + 1]) = (index as u32, source as u32, place as u32 + 1);
        });
        starts.pop();
        Ok(Self { starts, indices, sources, values: memory::zeroed(count, WHAT)? })
    }

    /// The transpose, whose indices rise along each line. It loads from this one's values.
    pub fn transposed(&self, lines: usize) -> Result<Self, OutOfMemory> {
        let line = |k: usize| self.indices[self.span(k)].iter().map(move |&index| (index as usize, k));
        Self::sorted(lines, self.values.len(), (0..self.count()).flat_map(line))
    }

    pub fn load(&mut self, given: &[f64]) {
        self.values.iter_mut().zip(&self.sources).for_each(|(value, &source)| *value = given[source as usize]);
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

    /// Sets `out` to each line's product with `v`.
    pub fn dots(&self, team: &Team, v: &[f64], out: &mut [f64]) {
        let task = |lines: Range<usize>, [out]: [&mut [f64]; 1]| {
            for (out, line) in out.iter_mut().zip(lines) {
                let (indices, last_indices) = self.indices[self.span(line)].as_chunks::<4>();
                let (values, last_values) = self.values[self.span(line)].as_chunks::<4>();
                let mut sums = [0.0; 4];
                for (indices, values) in indices.iter().zip(values) {
                    (0..4).for_each(|k| sums[k] += values[k] * v[indices[k] as usize]);
                }
                last_indices.iter().zip(last_values).for_each(|(&index, value)| sums[0] += value * v[index as usize]);
                *out = (sums[0] + sums[1]) + (sums[2] + sums[3]);
            }
        };
        let (entries, count) = (self.values.len(), self.count());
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
