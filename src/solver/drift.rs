//! A singular H never brings x back from far out along its null space, where rounding swamps the tolerance. So the loop
//! starts from the origin in place of a start out there, and tries again from it after a solve that has ended there.

use super::outer::{self, Ending};
use crate::base::pass::pass;
use crate::base::{Flow, Pool, Stop};
use crate::point::{Point, View};
use crate::state::State;

const NAME: &str = "start near the origin";
/// A start is far out if the origin's projection has less than this share of its size.
const FAR: f64 = 1e-8;
/// A second attempt starts from the origin's projection if that has less than this share of the size.
const NEARER: f64 = 1e-2;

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
        if state.point.measures().objective > 0.0 && !state.point.is_solved() && draft_origin(state, FAR) {
            state.run.begin_iteration()?;
            state.offer().await?;
            state.end_iteration(NAME);
        }
    }
    let mut first = None;
    loop {
        let outcome = outer::minimize(state, pool).await;
        match (first, outcome) {
            (None, _)
                if is_spoiled(state.point, outcome)
                    && draft_origin(state, NEARER)
                    && state.run.begin_iteration().is_ok() =>
            {
                state.point.keep();
                state.impose().await?;
                state.end_iteration(NAME);
                first = Some(outcome);
            }
            (Some(first), Err(Stop::Stalled | Stop::IterationLimit | Stop::TimeLimit)) => {
                state.point.draft_kept();
                return state.impose().await.and(first);
            }
            _ => return outcome,
        }
    }
}

/// Drafts the origin's projection. Tells whether its size, with that of a first step, is under `share` of the point's.
fn draft_origin(State { point, run, .. }: &mut State, share: f64) -> bool {
    let (most, (View { g, lower, upper, scale, .. }, x)) = (share * point.measures().size, point.draft());
    project_origin(run.team(), [], [g, lower, upper, scale], [x])[0] < most
}

/// Whether x is mostly in H's null space, and the rounding that this brings has cost the solve its answer.
fn is_spoiled(point: &Point, outcome: Flow<Ending>) -> bool {
    let (test, point) = (point.test(), point.measures());
    let needed = (point.energy.abs() / point.size).sqrt();
    match outcome {
        Ok(Ending::Solved) => test.is_adrift(point),
        Err(Stop::Stalled) => {
            test.is_adrift(point) || point.has_run_away() || needed < 0.1 && 0.1 * needed * point.norm_pg < test.stop_d
        }
        _ => false,
    }
}
