//! Tells whether all of H is semi-definite, by a factor. A solve otherwise learns that only of the directions that it takes.

use crate::base::{Flow, Stop, memory};
use crate::linear::Face;
use crate::model::FaceKind;
use crate::point::WHAT;
use crate::state::State;

pub async fn check(state: &mut State<'_>) -> Flow {
    // The first product shows any NaN.
    state.point.draft_afresh();
    state.impose().await?;
    let State { model, point, run } = state;
    if let Some(sparse) = model.sparse().filter(|sparse| sparse.h.entry_count() == 0) {
        return if sparse.h.diagonal().iter().any(|&entry| entry < 0.0) { Err(Stop::Indefinite) } else { Ok(()) };
    }
    let (n, kind) = (point.n(), model.face_kind());
    // H's rounding, and then the factor's own.
    let least_ridge = point.certificate().rounding_of_h() * (n as f64).sqrt() + 4.0 * n as f64 * f64::EPSILON;
    let all = memory::collect(0..n as u32, WHAT)?;
    model.adopt(FaceKind::Factor, point, &run.options, &run.context)?;
    if model.face_kind() != FaceKind::Factor {
        return Err(Stop::OutOfMemory("a factor of H"));
    }
    let is_factorized =
        model.prepare(&run.context, Face { free: &all, scale: point.view().scale, shift: None, least_ridge })?;
    if !is_factorized || model.ridge() > least_ridge {
        return Err(Stop::Indefinite);
    }
    model.adopt(kind, point, &run.options, &run.context)
}
