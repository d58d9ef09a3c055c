//! A singular H never brings x back from far out along its null space, where rounding swamps the tolerance. So the loop
//! starts from the origin in place of a start out there, and tries again from it after a solve that has ended there.

use super::outer::{self, Ending};
use crate::base::pass::pass;
use crate::base::{Flow, Pool, Stop};
use crate::certify::Measures;
use crate::point::View;
use crate::state::State;

const NAME: &str = "start near the origin";
/// x is far out if the origin's projection, with a first step, has less than this share of its size.
const FAR: f64 = 1e-2;

pass! {
    fn project_origin([], [g, lower, upper, scale], [x]) -> [size;] {
        *x = lower.constant(0.0).within(lower, upper);
        *size += scale * *x * *x - g * (-g / scale).within(lower - *x, upper - *x);
    }
}

/// Evaluates the point and minimizes from it.
pub async fn minimize(state: &mut State<'_>, pool: &mut Pool) -> Flow<Ending> {
    state.point.draft_afresh();
    state.impose().await?;
    if state.run.start() {
        state.end_iteration("start");
        // An answer at the origin has no figures that iterations could get right.
        let Measures { objective, size, .. } = *state.point.measures();
        let is_unsure = !state.point.is_solved() || state.point.certificate().is_blurred(state.point.measures());
        let certificate = state.point.certificate();
        if objective > -certificate.rho() * size && is_unsure && !certificate.is_fit() && draft_origin(state) {
            state.run.begin_iteration()?;
            let gain = state.evaluate().await?;
            if gain.actual <= gain.rounding {
                state.take().await;
            }
            state.end_iteration(NAME);
        }
    }
    let (mut first, first_size) = (None, state.point.measures().size);
    loop {
        let outcome = outer::minimize(state, pool).await;
        match (first, outcome) {
            (None, _)
                if first_size > 0.0
                    && is_spoiled(state, outcome)
                    && draft_origin(state)
                    && state.run.begin_iteration().is_ok() =>
            {
                state.point.keep();
                state.impose().await?;
                state.end_iteration(NAME);
                first = Some(outcome);
            }
            (Some(first), Err(Stop::Stalled | Stop::IterationLimit | Stop::TimeLimit | Stop::Asked)) => {
                state.point.draft_kept();
                return state.impose().await.and(first);
            }
            _ => return outcome,
        }
    }
}

/// Drafts the origin's projection. Tells whether the point is far out.
fn draft_origin(State { point, run, .. }: &mut State) -> bool {
    let (most, (View { g, lower, upper, scale, .. }, x)) = (FAR * point.measures().size, point.draft());
    project_origin(run.team(), [], [g, lower, upper, scale], [x])[0] < most
}

/// Whether x is mostly in H's null space, and the rounding that this brings has cost the solve its answer.
fn is_spoiled(State { model, point, .. }: &State, outcome: Flow<Ending>) -> bool {
    let (certificate, point) = (point.certificate(), point.measures());
    match outcome {
        Ok(Ending::Solved) => {
            certificate.is_blurred(point)
                && (certificate.is_fit() || certificate.is_adrift(point) || model.ridge() > 0.0)
        }
        Err(Stop::Stalled) => point.energy < FAR * point.size,
        _ => false,
    }
}
