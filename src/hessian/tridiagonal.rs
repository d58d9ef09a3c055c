//! A tridiagonal H, stored row after row of its lower triangle, which puts h_ij at i + j.

use std::ops::Range;

use super::pattern::Sources;
use super::sparse::Sparse;
use crate::base::{OutOfMemory, memory};

const WHAT: &str = "H";

#[derive(Clone, Copy)]
pub struct Tridiagonal<'a>(pub &'a [f64]);

impl Tridiagonal<'_> {
    /// The number of values for `n` rows.
    pub fn len(n: usize) -> usize {
        2 * n - 1
    }

    pub fn position(row: usize, column: usize) -> usize {
        row + column
    }

    #[inline(always)]
    pub fn diagonal(self, i: usize) -> f64 {
        self.0[2 * i]
    }

    /// The entry between rows i − 1 and i, which is zero at both ends.
    #[inline(always)]
    pub fn before(self, i: usize) -> f64 {
        self.0.get((2 * i).wrapping_sub(1)).copied().unwrap_or(0.0)
    }

    /// Sets these `rows` of z = H x + g, and copies their `diagonal`.
    pub fn gradient(self, rows: Range<usize>, [x, g]: [&[f64]; 2], z: &mut [f64], diagonal: &mut [f64]) {
        let mut from_before = self.before(rows.start) * x[rows.start.saturating_sub(1)];
        for (i, diagonal) in rows.zip(diagonal) {
            let (after, next) = (self.before(i + 1), x.get(i + 1).copied().unwrap_or(0.0));
            *diagonal = self.diagonal(i);
            (z[i], from_before) = (from_before + after * next + *diagonal * x[i] + g[i], after * x[i]);
        }
    }

    /// The same pattern as a sparse matrix, and where its values come from.
    pub fn as_sparse(n: usize) -> Result<(Sparse, Sources), OutOfMemory> {
        let len = 2 * (n as u32 - 1);
        let cuts = memory::collect((0..2 * n as u32 + 1).map(|segment| segment.saturating_sub(1).min(len)), WHAT)?;
        let columns = memory::collect((0..len).map(|p| p / 2 + 1 - p % 2), WHAT)?;
        let sources = Sources {
            diagonal: memory::collect((0..n as u32).map(|i| 2 * i), WHAT)?,
            off_diagonal: memory::collect((0..len).map(|p| p | 1), WHAT)?,
            repeats: Vec::new(),
        };
        Ok((Sparse::with_pattern(cuts, columns)?, sources))
    }
}
