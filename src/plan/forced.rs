//! The plan for a stored H whose caller has named a method.

use super::situation::{PlanRow, Situation, always};
use super::sparse::is_diagonal;
use super::stage::Stage;
use crate::methods::Method as _;
use crate::methods::tridiagonal_scan::TridiagonalScan;
use crate::model::FaceKind;
use crate::state::State;
use crate::types::options::Method;

pub const PLAN: &[PlanRow] = &[
    (Stage::EigenvalueBound, is_iterating),
    (Stage::ForcedFaceSolver, always),
    (Stage::InteriorPoint, names_interior_point),
    (Stage::GaussSeidel, is_diagonal),
    (Stage::NonsmoothAlgebraicMultigrid, always),
];

/// The face solver that goes with the method. A fit passes the method on to its normal equations.
pub fn face_solver(state: &State) -> Option<FaceKind> {
    match state.run.options.extras.method {
        _ if state.model.fit().is_some() => None,
        Method::Automatic => None,
        Method::Cg => Some(FaceKind::Diagonal),
        Method::IncompleteCholesky => Some(FaceKind::Incomplete),
        Method::Multigrid => Some(FaceKind::Multigrid),
        Method::Cholesky | Method::InteriorPoint => Some(FaceKind::Factor),
    }
}

fn is_iterating(now: &Situation) -> bool {
    !now.has_factor()
        && (now.milestones.is_warm && !TridiagonalScan.applies(now.state) || !now.milestones.is_first_pass)
}

fn names_interior_point(now: &Situation) -> bool {
    now.state.run.options.extras.method == Method::InteriorPoint
}
