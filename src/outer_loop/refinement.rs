//! Iterative refinement (Demmel and others, 2006). The loop proves the objective, which is one sum. Where the test of the
//! rows shows that a part of x was hidden in it, the origin moves to x, and the same loop solves for the correction.

mod correction;
mod terms;

use bqp_kernel::proof::Findings;
use bqp_kernel::proof::Rules;
use bqp_kernel::rows::Rows;

use self::correction::{Effect, FailingRows};
use super::gradient_projection::{self, Ending};
use super::restart::{self, Restart};
use crate::base::{Flow, Pool, Stop};
use crate::certify::Verdict;
use crate::state::State;

const NAME: &str = "iterative refinement";
/// Each correction gains ten digits or more, unless rounding is in its way.
const MAX_ROUNDS: usize = 12;
/// The rounds in which the loop may go on in the caller's problem, which saves the shift of origin.
const ROUNDS_IN_PLACE: usize = 2;
/// If so many corrections are negligible, rows that barely fail show only rounding.
const MAX_NEGLIGIBLE: usize = 2;
/// An x that no correction improves is still an answer within this multiple of the tolerances.
const LOOSE_FACTOR: f64 = 1e3;

/// Evaluates the point, minimizes from it, and settles x.
pub async fn minimize(state: &mut State<'_>, pool: &mut Pool, restart: Restart) -> Flow<Ending> {
    match restart::minimize(state, pool, restart).await? {
        Ending::Solved => settle(state, pool).await,
        Ending::Learned => Ok(Ending::Learned),
    }
}

/// Minimizes from a point that is already evaluated, without a restart, and settles x.
pub async fn resume(state: &mut State<'_>, pool: &mut Pool) -> Flow<Ending> {
    match gradient_projection::minimize(state, pool).await? {
        Ending::Solved => settle(state, pool).await,
        Ending::Learned => Ok(Ending::Learned),
    }
}

/// What the corrections so far have shown.
#[derive(Default)]
struct History {
    last: Option<Effect>,
    /// Whether what is left lies along directions that q does not tell apart, so that x is one of many answers.
    is_flat: bool,
    negligible_count: usize,
    precision: Precision,
}

/// What is known of the error that the working precision hides.
#[derive(Clone, Copy, Default, PartialEq)]
enum Precision {
    #[default]
    Unknown,
    /// The last correction for it has left more to gain. If any has been large, much may be left.
    Partial,
    Poor,
    /// Much may be left, and a correction has been harmful.
    Lost,
    /// It can no longer hide any.
    Enough,
}

impl History {
    fn is_refused(&self) -> bool {
        matches!(self.last, Some(Effect::Refused | Effect::Harmful))
    }

    /// A refused correction for the rows says nothing of the error that the working precision hides.
    fn has_ended(&self) -> bool {
        self.is_refused() && !matches!(self.precision, Precision::Partial | Precision::Poor)
    }

    /// Whether these rows count as settled, though they fail the test. `is_last` tells that no correction will follow.
    fn excuses(&self, failing: FailingRows, is_last: bool, state: &State) -> bool {
        let is_rounding = failing.is_rounding() || !failing.is_clear && self.negligible_count >= MAX_NEGLIGIBLE;
        // A row's terms may be underestimated, and no x then passes. The last correction still bounds the error.
        self.is_flat || is_rounding || is_last && (self.last == Some(Effect::Negligible) || is_nearly_settled(state))
    }

    fn note(&mut self, effect: Effect, is_for_rows: bool, has_stalled: bool) {
        self.last = Some(effect);
        self.is_flat = self.is_refused() && !has_stalled;
        self.negligible_count += usize::from(effect == Effect::Negligible);
        if !is_for_rows {
            self.precision = match effect {
                Effect::Large => Precision::Poor,
                Effect::Partial if self.precision == Precision::Poor => Precision::Poor,
                Effect::Partial => Precision::Partial,
                Effect::Harmful if self.precision == Precision::Poor => Precision::Lost,
                _ => Precision::Enough,
            };
        }
    }
}

/// Corrects a point at which the loop has ended, until the verdict is that it is an answer.
async fn settle(state: &mut State<'_>, pool: &mut Pool) -> Flow<Ending> {
    // A fit has the accuracy of a QR method, which has no extra precision.
    let precision = if state.point.certificate().is_fit() { Precision::Enough } else { Precision::Unknown };
    let mut history = History { precision, ..History::default() };
    for round in 0.. {
        let is_last = round == MAX_ROUNDS || history.has_ended();
        let (mut verdict, rows) = terms::find_verdict(state, pool).await?;
        let mut failing = (verdict == Verdict::Unsettled).then(|| FailingRows::of(state, &rows));
        if failing.take_if(|failing| history.excuses(*failing, is_last, state)).is_some() {
            verdict = verdict_if_settled(state, &rows);
        }
        match verdict {
            Verdict::Solved => break,
            Verdict::Imprecise if history.precision == Precision::Lost => return Err(Stop::Stalled),
            Verdict::Imprecise if history.precision == Precision::Enough || history.has_ended() => break,
            _ if is_last => return Err(Stop::Stalled),
            _ => {}
        }

        let failing = failing.filter(|_| !history.is_refused());
        let proved = *state.point.measures();
        let in_place =
            failing.filter(|_| round < ROUNDS_IN_PLACE).and_then(|failing| failing.max_term_in_place(state.point));
        let unshifted = match in_place {
            Some(max_term) => {
                state.point.aim_at(max_term);
                None
            }
            None if verdict == Verdict::Unproved => None,
            None => Some(correction::pose(state, failing, &rows, pool).await?),
        };
        let outcome = gradient_projection::minimize(state, pool).await;
        let Some(certificate) = unshifted else {
            if outcome? == Ending::Learned {
                return outcome;
            }
            continue;
        };

        if failing.is_none() && matches!(outcome, Ok(Ending::Solved) | Err(Stop::Stalled)) {
            // An overflow here leaves a correction that is refused.
            correction::lengthen(state).await.ok();
        }
        let effect = correction::assess(state, failing.is_some(), &rows, outcome);
        history.note(effect, failing.is_some(), outcome == Err(Stop::Stalled));
        state.point.unshift(state.run.team(), certificate, !history.is_refused());
        if state.model.has_failed() {
            return outcome;
        }
        state.impose().await?;
        state.point.inherit_proof(&proved);
        state.end_iteration(NAME);
        match outcome {
            // A stall is for the next verdict to judge, and a ray of rounding errors proves nothing.
            Ok(Ending::Solved) | Err(Stop::Stalled) => {}
            Err(Stop::Unbounded) if history.is_refused() => {}
            _ => return outcome,
        }
    }
    Ok(Ending::Solved)
}

fn verdict_if_settled(State { point, .. }: &State, rows: &Rows) -> Verdict {
    let findings = Findings { is_unsettled: 0.0, ..rows.findings(point.certificate().rules()) };
    point.certificate().verdict(point.measures(), findings)
}

/// Whether the rows pass with looser tolerances, and with no `stop_d`, which has units.
fn is_nearly_settled(State { model, point, run }: &State) -> bool {
    let strict = point.certificate().rules();
    let rules = Rules {
        rho: LOOSE_FACTOR * strict.rho,
        tau: LOOSE_FACTOR * strict.tau,
        row_tau: LOOSE_FACTOR * strict.row_tau,
        stop_d: f64::INFINITY,
        ..*strict
    };
    point.row_data(true, model.units()).maxima_of_all(run.team(), &rules).findings(&rules).is_unsettled == 0.0
}
