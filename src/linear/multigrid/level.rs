//! One level of a hierarchy.

use super::transfer::{Transfer, WHAT};
use crate::base::{OutOfMemory, memory};
use crate::hessian::Sparse;

/// One level's smoother, and the way to the next coarser matrix.
#[derive(Default)]
pub struct Level {
    /// The inverse of the diagonal, and zero for points that take no part.
    pub(super) inverse: Vec<f64>,
    pub(super) smoothed: Vec<f64>,
    /// Marks the rows whose contribution to the coarse matrix is out of date.
    pub(super) stale_rows: Vec<bool>,
    /// The point that each coarse point is.
    pub points: Vec<u32>,
    pub interpolation: Transfer,
    pub restriction: Transfer,
    pub coarse: Sparse,
    pub(super) coarse_rhs: Vec<f64>,
    pub(super) coarse_solution: Vec<f64>,
}

pub fn inverse_if(is_live: bool, diagonal: f64) -> f64 {
    if is_live && diagonal > f64::MIN_POSITIVE { 1.0 / diagonal } else { 0.0 }
}

impl Level {
    pub(super) fn new(inverse: Vec<f64>, points: Vec<u32>, interpolation: Transfer) -> Result<Self, OutOfMemory> {
        Ok(Self {
            smoothed: memory::zeroed(inverse.len(), WHAT)?,
            stale_rows: memory::zeroed(inverse.len(), WHAT)?,
            restriction: interpolation.transposed()?,
            coarse: Sparse::default(),
            coarse_rhs: memory::zeroed(points.len(), WHAT)?,
            coarse_solution: memory::zeroed(points.len(), WHAT)?,
            inverse,
            points,
            interpolation,
        })
    }

    /// Lets the points that are `free` take part, and marks the rows that this affects.
    pub(super) fn admit(&mut self, matrix: &Sparse, is_free: impl Fn(usize) -> bool) {
        for (i, &diagonal) in matrix.diagonal().iter().enumerate() {
            let was_live = self.inverse[i] != 0.0;
            let has_flipped = was_live != (is_free(i) && diagonal > f64::MIN_POSITIVE);
            if has_flipped || self.stale_rows[i] {
                self.inverse[i] = inverse_if(is_free(i), diagonal);
            }
            if has_flipped {
                self.stale_rows[i] = true;
                matrix.row(i).columns.iter().for_each(|&j| self.stale_rows[j as usize] = true);
            }
        }
    }
}
