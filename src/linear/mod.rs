//! Solvers for (H_FF + D) y = r, where F is a set of free variables and D is diagonal. Every method of the solver
//! needs this one thing.

pub mod band_cholesky;
pub mod capacitance;
pub mod cg;
pub mod cholesky_update;
pub mod dense_cholesky;
pub mod dense_qr;
pub mod gram;
pub mod incomplete_cholesky;
pub mod long_rows;
pub mod low_rank;
pub mod multigrid;
pub mod nonsmooth;
pub mod ordering;
pub mod orthonormal_basis;
pub mod panel;
pub mod simplicial_cholesky;
pub mod sparse_cholesky;
pub mod sparse_qr;
pub mod supernodal_cholesky;

#[cfg(test)]
mod tests;

use crate::base::{Context, Flow};
use crate::matrix::symmetric::Sparse;
use bqp_kernel::tolerances::{LAST_RIDGE, SINGULAR_PIVOT};

/// The matrix H_FF + D.
#[derive(Clone, Copy)]
pub struct Face<'a> {
    /// F, in rising order.
    pub free: &'a [u32],
    /// For every variable, a positive size of its diagonal entry.
    pub scale: &'a [f64],
    /// D, for every variable.
    pub shift: Option<&'a [f64]>,
    /// The least fraction of the diagonal that a factor adds, if the matrix needs any.
    pub least_ridge: f64,
}

impl Face<'_> {
    /// What is added to diagonal entry `i`.
    #[inline(always)]
    fn addition(&self, i: usize, ridge: Ridge) -> f64 {
        ridge.relative * self.scale[i] + self.shift.map_or(0.0, |shift| shift[i])
    }
}

/// A factor or a preconditioner for the faces of a matrix `M`. Vectors have an element for every variable.
pub trait FaceSolver<M = Sparse> {
    /// Gets ready for a face. False if its matrix is not positive semi-definite.
    fn prepare(&mut self, context: &Context, matrix: &M, face: Face) -> Flow<bool>;
    /// Solves on the face that was prepared. `r` is read only there, and `y` is zero elsewhere.
    fn solve(&mut self, context: &Context, matrix: &M, r: &[f64], y: &mut [f64]) -> Flow;
    /// The matrix's values have changed, but not its pattern.
    fn forget_values(&mut self) {}
    /// The fraction of the diagonal that a factor has added.
    fn ridge(&self) -> f64 {
        0.0
    }
}

/// The fraction of the diagonal that is added to make a singular matrix definite. It is kept from face to face, so that a
/// singular H costs one failed factorization and not one for each.
#[derive(Clone, Copy, Default, PartialEq)]
struct Ridge {
    relative: f64,
    /// The face's `least_ridge` that it has grown from.
    least: f64,
}

impl Ridge {
    const GROWTH: f64 = 8.0;

    fn least_pivot(self) -> f64 {
        if self.relative > 0.0 { 0.5 * self.relative } else { SINGULAR_PIVOT }
    }

    /// Whether a factor with this ridge serves `face`.
    fn suits(self, face: Face) -> bool {
        self.relative == 0.0 || self.least == face.least_ridge
    }

    /// Calls `factorize` with a growing ridge until it succeeds. False if none is enough.
    #[inline]
    fn grow_until(&mut self, face: Face, mut factorize: impl FnMut(Self) -> Flow<bool>) -> Flow<bool> {
        if !self.suits(face) {
            *self = Self { relative: face.least_ridge, least: face.least_ridge };
        }
        while !factorize(*self)? {
            if self.relative >= LAST_RIDGE {
                return Ok(false);
            }
            let least = if self.relative > 0.0 { self.least } else { face.least_ridge };
            *self = Self { relative: (Self::GROWTH * self.relative).max(least).min(LAST_RIDGE), least };
        }
        Ok(true)
    }
}
