//! What a sample of its rows says of a sparse H.

use crate::linear::multigrid::components::{self, Components};
use crate::matrix::symmetric::{Sparse, sample_rows};

/// The rows whose sums are sampled.
const SUMMED_ROWS: usize = 32;
/// A row sums to zero if |Σⱼ hᵢⱼ| / hᵢᵢ is under this.
const ZERO_ROW_SUM: f64 = 1e-3;
/// If it is under this in most rows, relaxation is slow to remove smooth errors, and multigrid beats it.
const SMALL_ROW_SUM: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Features {
    /// Neighbours are close in the order in use.
    pub is_local: bool,
    /// They are in that order, or in another that is known.
    pub may_be_local: bool,
    /// How the unknowns are numbered, if a node has several.
    pub components: Option<Components>,
    /// It has, or most entries off the diagonal are negative.
    pub suits_multigrid: bool,
    /// It also is local, and the diagonal does not dominate.
    pub is_mesh: bool,
    /// It would be one in some order, by the look of its rows.
    pub may_be_mesh: bool,
    /// Most rows sum to zero.
    pub is_laplacian: bool,
}

impl Features {
    /// `order` has the caller's number of each variable.
    pub fn of(h: &Sparse, order: Option<&[u32]>, scale: &[f64], is_local: bool, has_local_order: bool) -> Self {
        let is_dominant = is_diagonally_dominant(h);
        let may_be_mesh = !is_dominant && has_smooth_errors(h) && has_no_hubs(h);
        let components = may_be_mesh.then(|| Components::of(h, order)).flatten();
        let suits_multigrid = components.is_some() || components::is_scalar(h, scale);
        Self {
            components,
            is_local,
            may_be_local: is_local || has_local_order,
            suits_multigrid,
            is_mesh: suits_multigrid && is_local && !is_dominant,
            may_be_mesh,
            is_laplacian: most_rows_sum_under(h, ZERO_ROW_SUM),
        }
    }
}

pub fn has_smooth_errors(h: &Sparse) -> bool {
    most_rows_sum_under(h, SMALL_ROW_SUM)
}

fn most_rows_sum_under(h: &Sparse, limit: f64) -> bool {
    let row_sum = |i: usize| 1.0 + h.row(i).values.iter().sum::<f64>() / h.diagonal()[i];
    let rows = sample_rows(h.n()).take(SUMMED_ROWS);
    2 * rows.filter(|&i| (-ZERO_ROW_SUM..limit).contains(&row_sum(i))).count() > SUMMED_ROWS
}

/// Whether Σ_{j≠i} |hᵢⱼ| < 0.97 hᵢᵢ in nine rows out of ten, so that CG needs no preconditioner.
pub fn is_diagonally_dominant(h: &Sparse) -> bool {
    let is_row_dominant =
        |i: usize| h.row(i).values.iter().map(|value| value.abs()).sum::<f64>() < 0.97 * h.diagonal()[i];
    let rows = sample_rows(h.n());
    10 * rows.clone().filter(|&i| is_row_dominant(i)).count() > 9 * rows.count()
}

/// Whether no sampled row has a neighbour whose row is eight times the mean in length. Quadratic tetrahedra reach five.
fn has_no_hubs(h: &Sparse) -> bool {
    let mut neighbours = sample_rows(h.n()).take(SUMMED_ROWS).flat_map(|i| h.row(i).columns);
    neighbours.all(|&j| h.row(j as usize).columns.len() * h.n() <= 8 * h.entry_count())
}
