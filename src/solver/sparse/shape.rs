//! Cheap tests of which methods a sparse problem may suit.

use crate::hessian::Sparse;
use crate::hessian::graph::Profile;
use crate::linear::multigrid;
use crate::solver::state::State;

/// A face is thin if it would make a strip of fewer cells than this along one side of a square mesh.
const THIN_CELLS: f64 = 20.0;

/// Whether neighbours are about as close in this order as on a 3-D grid numbered layer by layer, or closer.
pub fn is_local(h: &Sparse, profile: Profile) -> bool {
    let (n, row_length) = (h.n() as f64, (h.entry_count() / h.n()) as f64);
    profile.envelope as f64 <= n * n.powf(2.0 / 3.0) * (1.5 + row_length / 20.0)
}

/// Whether so few variables are free that CG on their face may finish before multigrid would be set up.
pub fn is_face_thin(state: &State) -> bool {
    let is_free = |i: usize| state.lower[i] < state.point.x[i] && state.point.x[i] < state.upper[i];
    let rows = multigrid::sample(state.n());
    let share = rows.clone().filter(|&i| is_free(i)).count() as f64 / rows.count() as f64;
    // CG's iterations grow with the mesh's side, and multigrid's do not.
    share > 0.0 && share * (state.n() as f64).sqrt().max(100.0) < THIN_CELLS
}

/// Whether the diagonal so outweighs the rest of most rows that CG needs no help.
pub fn is_dominant(h: &Sparse) -> bool {
    let is_row_dominant =
        |i: usize| h.row(i).values.iter().map(|value| value.abs()).sum::<f64>() < 0.97 * h.diagonal()[i];
    let rows = multigrid::sample(h.n());
    10 * rows.clone().filter(|&i| is_row_dominant(i)).count() > 9 * rows.count()
}
