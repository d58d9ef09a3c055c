//! What a sample of its rows says of a sparse problem.

use crate::hessian::Sparse;
use crate::linear::multigrid;
use crate::point::View;
use crate::state::State;

/// A face is thin if it would make a strip of fewer cells than this along one side of a square mesh.
const THIN_CELLS: f64 = 20.0;
/// On a square mesh of fewer cells a side, CG with every variable free costs less than setting multigrid up.
const SMALL_SIDE: f64 = 36.0;

#[derive(Clone, Copy, Default)]
pub struct Features {
    /// Neighbours are close in the order in use, or in one that is known.
    pub is_local: bool,
    pub may_be_local: bool,
    /// Most entries off the diagonal are negative, as multigrid needs.
    pub suits_multigrid: bool,
    /// It also is local, and the diagonal does not dominate.
    pub is_mesh: bool,
}

impl Features {
    pub fn of(State { model, point, .. }: &State) -> Self {
        let Some(sparse) = model.sparse() else { return Self::default() };
        let (is_local, suits_multigrid) =
            (sparse.is_local(sparse.profile()), multigrid::suits(&sparse.h, point.view().scale));
        let may_be_local = is_local || sparse.narrowest.is_some_and(|narrowest| sparse.is_local(narrowest));
        Self {
            is_local,
            may_be_local,
            suits_multigrid,
            is_mesh: suits_multigrid && is_local && !is_dominant(&sparse.h),
        }
    }
}

/// Whether so few variables are free that CG on their face may finish before multigrid would be set up.
pub fn is_face_thin(View { x, lower, upper, .. }: View) -> bool {
    let is_free = |i: usize| lower[i] < x[i] && x[i] < upper[i];
    let rows = multigrid::sample(x.len());
    let share = rows.clone().filter(|&i| is_free(i)).count() as f64 / rows.count() as f64;
    // CG's iterations grow with the mesh's side, and multigrid's do not.
    let side = (x.len() as f64).sqrt();
    side < SMALL_SIDE || share > 0.0 && share * side.max(100.0) < THIN_CELLS
}

/// Whether three in four variables are on a bound.
pub fn is_mostly_bound(View { x, lower, upper, .. }: View) -> bool {
    4 * (0..x.len()).filter(|&i| (lower[i] < x[i]) & (x[i] < upper[i])).count() <= x.len()
}

/// Whether the diagonal so outweighs the rest of most rows that CG needs no help.
fn is_dominant(h: &Sparse) -> bool {
    let is_row_dominant =
        |i: usize| h.row(i).values.iter().map(|value| value.abs()).sum::<f64>() < 0.97 * h.diagonal()[i];
    let rows = multigrid::sample(h.n());
    10 * rows.clone().filter(|&i| is_row_dominant(i)).count() > 9 * rows.count()
}
