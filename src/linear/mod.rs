//! Solvers for (H_FF + D) y = r, where F is a set of free variables and D is diagonal. Every method of the solver
//! needs this one thing.

pub mod band;
pub mod cg;
pub mod dense;
pub mod growing;
pub mod incomplete;
pub mod low_rank;
pub mod multigrid;
pub mod ordering;
pub mod pairs;
pub mod panel;
pub mod supernodal;

use crate::base::{Context, Flow};
use crate::hessian::Sparse;

/// The curvature, as a share of the diagonal, with which a step is taken along a direction that has none. The step
/// is long enough to show a ray for what it is, and short enough that rounding in the slope cannot drive it far.
pub const STAND_IN_CURVATURE: f64 = 1e-11;

/// The matrix H_FF + D.
#[derive(Clone, Copy)]
pub struct Face<'a> {
    /// F, in rising order.
    pub free: &'a [u32],
    /// For every variable, a positive size of its diagonal entry.
    pub scale: &'a [f64],
    /// D, for every variable.
    pub shift: Option<&'a [f64]>,
}

impl Face<'_> {
    /// What is added to diagonal entry `i`.
    #[inline(always)]
    fn addition(&self, i: usize, ridge: Ridge) -> f64 {
        ridge.0 * self.scale[i] + self.shift.map_or(0.0, |shift| shift[i])
    }
}

/// A factor or a preconditioner for the faces of a sparse H. Vectors have an element for every variable.
pub trait SparseMethod {
    /// Gets ready for a face. False if its matrix is not positive semi-definite.
    fn prepare(&mut self, context: &Context, h: &Sparse, face: Face) -> Flow<bool>;
    /// Solves on the face that was prepared. `r` is read only there, and `y` is zero elsewhere.
    fn solve(&mut self, context: &Context, h: &Sparse, r: &[f64], y: &mut [f64]) -> Flow;
    /// H's values have changed, but not its pattern.
    fn forget_values(&mut self);
}

/// The share of the diagonal that is added to make a singular matrix definite. It only ever grows, so that a singular
/// H costs one failed factorization and not one per face.
#[derive(Clone, Copy, Default, PartialEq)]
struct Ridge(f64);

impl Ridge {
    /// Large enough that rounding in the right-hand side moves x little along the null space, and small enough that
    /// one solve finds a null direction to ten digits.
    const FIRST: f64 = 1e-10;
    /// Covers data that was rounded to single precision.
    const LAST: f64 = 2e-4;

    /// A pivot at or below this share of the diagonal is rounding noise.
    fn least_pivot(self) -> f64 {
        (0.1 * self.0).max(1e-12)
    }

    /// Calls `factorize` with a growing ridge until it succeeds. False if none is enough.
    #[inline]
    fn grow_until(&mut self, mut factorize: impl FnMut(Self) -> Flow<bool>) -> Flow<bool> {
        while !factorize(*self)? {
            let next = (100.0 * self.0).max(Self::FIRST);
            if next > Self::LAST {
                return Ok(false);
            }
            self.0 = next;
        }
        Ok(true)
    }
}
