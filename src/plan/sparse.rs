//! The plan for a sparse H.

use super::situation::{PlanRow, Situation, always, is_far_with_factor, is_new_solve};
use super::stage::Stage;
use crate::matrix::symmetric::sample_rows;
use crate::methods::Method;
use crate::methods::projected_sor::ProjectedSor;
use crate::methods::tridiagonal_scan::TridiagonalScan;
use crate::model::FaceKind;
use crate::model::features::Features;
use crate::model::sparse::SparseModel;
use crate::point::View;
use crate::state::State;

pub const PLAN: &[PlanRow] = &[
    (Stage::Renumbering, is_renumbering_due),
    (Stage::EigenvalueBound, is_likely_to_iterate),
    (Stage::CheapFactor, is_factor_cheap),
    (Stage::Ordering, has_low_fill),
    (Stage::LowFillFactor, is_low_fill_factor_cheap),
    (Stage::ProjectedSor, is_shallow_mesh),
    (Stage::Southwell, is_graph_without_geometry),
    (Stage::Multigrid, is_multigrid_due),
    (Stage::Ordering, is_ordering_due),
    (Stage::Factor, is_factor_due),
    (Stage::IncompleteFactor, is_incomplete_factor_due),
    (Stage::TridiagonalScan, always),
    (Stage::NonsmoothMultigrid, is_smooth_on_grid),
    (Stage::EarlySouthwell, has_local_load),
    (Stage::GaussSeidel, may_gain_by_sweeps),
    (Stage::NonsmoothAlgebraicMultigrid, always),
    (Stage::BlockPivoting, always),
    (Stage::InteriorPoint, is_far_with_factor),
    (Stage::QuasiNewton, is_face_still_changing),
];

/// A factor is made at the first review if it costs this many products, or the second number if it has little fill.
const CHEAP_FACTOR_PRODUCTS: f64 = 24.0;
const LOW_FILL_FACTOR_PRODUCTS: f64 = 300.0;
/// SOR goes before multigrid if it costs this many.
const SOR_PRODUCTS: f64 = 80.0;
/// On a square mesh of fewer cells a side, CG with every variable free costs less than setting multigrid up.
const SMALL_SIDE: f64 = 36.0;
/// After the work of this many products, a face on which this many variables have just changed is far from settled.
const SETTLING_PRODUCTS: f64 = 150.0;
const MANY_CHANGES: f64 = 50.0;
/// The variables that are sampled to tell whether few of them can move.
const SAMPLED_VARIABLES: usize = 128;

fn sparse<'a>(now: &Situation<'a, '_>) -> &'a SparseModel {
    now.state.model.sparse().expect("this plan is for a sparse H")
}

fn features(now: &Situation) -> Features {
    sparse(now).features(now.state.point.view().scale)
}

/// Whether this is a review of CG with the diagonal.
fn is_unpreconditioned(now: &Situation) -> bool {
    now.is_reviewing() && now.face_solver() == FaceKind::Diagonal
}

/// It comes at once if H looks like a mesh or a band in some order.
fn is_renumbering_due(now: &Situation) -> bool {
    now.is_reviewing()
        && sparse(now).narrowest.is_none()
        && (has_low_fill(now)
            || is_unpreconditioned(now) && features(now).may_be_mesh
            || now.is_due(sparse(now).least_price_after_renumbering()))
}

/// A direct method gains nothing from a bound on μ.
fn is_likely_to_iterate(now: &Situation) -> bool {
    let is_warm_without_scan = now.milestones.is_warm && !TridiagonalScan.applies(now.state);
    !now.has_factor()
        && (is_warm_without_scan || !now.milestones.is_first_pass && !has_low_fill(now))
        && !is_factor_cheap(now)
}

fn is_factor_cheap(now: &Situation) -> bool {
    now.is_reviewing() && now.price(FaceKind::Factor) <= now.products(CHEAP_FACTOR_PRODUCTS)
}

/// Whether a factor would be about as sparse as H, and CG would be slow.
fn has_low_fill(now: &Situation) -> bool {
    is_unpreconditioned(now) && sparse(now).has_low_fill() && !sparse(now).is_diagonally_dominant()
}

fn is_low_fill_factor_cheap(now: &Situation) -> bool {
    has_low_fill(now) && now.price(FaceKind::Factor) <= now.products(LOW_FILL_FACTOR_PRODUCTS)
}

/// A warm start goes to multigrid instead, which later solves reuse.
fn is_shallow_mesh(now: &Situation) -> bool {
    !now.milestones.is_warm
        && is_unpreconditioned(now)
        && features(now).is_mesh
        && features(now).components.is_none()
        && ProjectedSor::price(sparse(now)) <= now.products(SOR_PRODUCTS)
}

fn lacks_geometry(now: &Situation) -> bool {
    !features(now).is_local && !features(now).is_laplacian
}

fn is_graph_without_geometry(now: &Situation) -> bool {
    is_unpreconditioned(now) && lacks_geometry(now)
}

/// Whether something may be set up for all of H now.
fn may_set_up(now: &Situation) -> bool {
    now.is_reviewing() && !prefers_small_face(now)
}

/// Whether CG on a small face of a mesh has yet to spend the whole price of multigrid.
fn prefers_small_face(now: &Situation) -> bool {
    now.face_solver() == FaceKind::Diagonal
        && sparse(now).has_smooth_errors()
        && features(now).suits_multigrid
        && !now.budget.is_slow()
        && now.state.point.is_mostly_bound()
        && is_face_small(now.state.point.view())
        && now.state.model.offers(FaceKind::Multigrid)
        && now.spent() < now.price(FaceKind::Multigrid)
        && Stage::SmallFaceFirst.is_on()
}

/// Whether so few variables are free that CG on their face may finish before multigrid would be set up.
fn is_face_small(View { x, lower, upper, .. }: View) -> bool {
    let is_free = |i: usize| lower[i] < x[i] && x[i] < upper[i];
    let rows = sample_rows(x.len());
    let fraction = rows.clone().filter(|&i| is_free(i)).count() as f64 / rows.count() as f64;
    // CG's iterations grow with the face's side and their cost with its area, while multigrid sets up all of H.
    let side = (x.len() as f64).sqrt();
    side * if fraction > 0.0 { fraction * fraction.sqrt() } else { 1.0 } < SMALL_SIDE
}

fn is_multigrid_due(now: &Situation) -> bool {
    may_set_up(now)
        && (features(now).is_mesh && !is_face_small(now.state.point.view())
            || features(now).suits_multigrid && now.is_due(now.price(FaceKind::Multigrid)))
}

fn is_ordering_due(now: &Situation) -> bool {
    may_set_up(now) && now.is_due(sparse(now).estimated_factor_price())
}

fn is_factor_due(now: &Situation) -> bool {
    may_set_up(now) && now.is_due(now.price(FaceKind::Factor))
}

fn is_incomplete_factor_due(now: &Situation) -> bool {
    let has_preconditioner = match now.face_solver() {
        FaceKind::Diagonal => false,
        FaceKind::Multigrid => now.budget.is_multigrid_useful(),
        FaceKind::Incomplete | FaceKind::Factor => true,
    };
    !has_preconditioner
        && may_set_up(now)
        && (now.budget.is_slow() || features(now).may_be_local)
        && now.is_due(now.price(FaceKind::Incomplete))
}

fn is_smooth_on_grid(now: &Situation) -> bool {
    !now.has_factor() && sparse(now).shape().is_some() && sparse(now).has_smooth_errors()
}

/// Whether the gradient holds fifteen variables in sixteen on their bounds at the start, on a graph without geometry.
fn has_local_load(now: &Situation) -> bool {
    let View { x, z, lower, upper, .. } = now.state.point.view();
    let would_move = |&i: &usize| if z[i] > 0.0 { lower[i] < x[i] } else { x[i] < upper[i] };
    !now.milestones.is_resumed
        && now.milestones.is_first_pass
        && sample_rows(x.len()).take(SAMPLED_VARIABLES).filter(would_move).count() <= SAMPLED_VARIABLES / 16
        && lacks_geometry(now)
}

/// One sweep then solves the problem.
pub fn is_diagonal(now: &Situation) -> bool {
    now.state.model.sparse().is_some_and(|sparse| sparse.h.entry_count() == 0)
}

/// Sweeps do nothing for a large face of a mesh that multigrid's own would not.
fn may_gain_by_sweeps(now: &Situation) -> bool {
    let is_for_multigrid =
        || !is_face_small(now.state.point.view()) && features(now).may_be_mesh && features(now).suits_multigrid;
    is_diagonal(now) || is_new_solve(now) && !is_for_multigrid()
}

/// CG starts afresh on each face, while quasi-Newton keeps what it has learned. A mesh does better with a preconditioner.
fn is_face_still_changing(now: &Situation) -> bool {
    is_unpreconditioned(now)
        && now.spent() >= now.products(SETTLING_PRODUCTS)
        && now.budget.face_changes() >= MANY_CHANGES
        && !features(now).may_be_local
}

/// The price of the method that would follow quasi-Newton.
pub fn next_price(state: &State) -> f64 {
    match state.model.sparse() {
        Some(sparse) if sparse.ordering.is_none() && state.model.offers(FaceKind::Factor) => {
            sparse.estimated_factor_price()
        }
        _ => state.model.price(FaceKind::Factor),
    }
}
