//! Confirms that a point which has been moved along A's null space is still a minimizer.

use crate::base::{Flow, Pool, Stop};
use crate::outer_loop::gradient_projection::Ending;
use crate::outer_loop::refinement;
use crate::state::State;

/// The scratch vectors that any part of the choice of a minimizer takes.
pub const VECTORS: usize = 12;

/// Minimizes from the best x, which `method` has made. If that fails, the x that was kept is still a minimizer, though
/// not the one that is wanted. That is an answer only if rounding leaves it in doubt whether there is any other.
pub async fn prove(state: &mut State<'_>, pool: &mut Pool, method: &'static str) -> Flow<Ending> {
    state.end_iteration(method);
    let outcome = refinement::resume(state, pool).await;
    if outcome.is_err() && !state.model.has_failed() {
        state.point.draft_kept();
        state.impose().await?;
    }
    match outcome {
        // The columns are then dependent only to within rounding.
        Err(Stop::Stalled | Stop::Unbounded) => Ok(Ending::Solved),
        outcome => outcome,
    }
}

/// Whether A x is that of the x that was kept, within so many roundings of x and of r.
pub async fn has_kept_image(
    State { model, point, run }: &mut State<'_>,
    roundings: f64,
    pool: &mut Pool,
) -> Flow<bool> {
    let scratch = &mut pool.lend(VECTORS, point.n())?;
    let ([difference, product], _) = scratch.take();
    difference.iter_mut().zip(point.view().x.iter().zip(point.kept_x())).for_each(|(out, (x, kept))| *out = x - kept);
    let image_sq = model.multiply_direction(&run.context, None, difference, product).await?;
    let tolerance = (roundings * f64::EPSILON).max(point.certificate().epsilon());
    Ok(image_sq <= tolerance * tolerance * (point.measures().x_dx + point.measures().error_scale_sq))
}
