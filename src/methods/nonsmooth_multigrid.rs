//! Nonsmooth multigrid on a grid or on any mesh. Each round finds the step from the best point, as far as floats can tell it.

use super::eigenvalue_bound::EigenvalueBound;
use super::method::{Method, Outcome};
use crate::base::{Context, Flow, Scratch};
use crate::io::log;
use crate::linear::multigrid::Mesh;
use crate::linear::nonsmooth::{Cycles, Frame, ResidualMeasures};
use crate::model::FaceKind;
use crate::model::sparse::SparseModel;
use crate::point::{Point, View};
use crate::state::State;

/// A round ends when the residual is within this fraction of D x, where the floats' rounding takes over.
const ROUNDING: f64 = 3.0 * f32::EPSILON as f64;
/// The cycles have stalled if so many in a row leave the predicted decrease above this fraction of its least. A warm start gets fewer,
/// since the coarser levels can give another.
const MAX_FAILURES: usize = 6;
const MAX_WARM_FAILURES: usize = 3;
const DECLINE: f64 = 0.1;
/// For the price of a bound on μ, cycles cut the gradient by about this factor.
const BOUND_IN_CYCLES: f64 = 300.0;

pub struct NonsmoothMultigrid {
    pub is_warm: bool,
    /// Whether it runs on the algebraic levels, and not on those of a grid.
    pub is_algebraic: bool,
}

impl Method for NonsmoothMultigrid {
    fn vectors(&self) -> usize {
        EigenvalueBound.vectors()
    }

    fn applies(&self, State { model, .. }: &State) -> bool {
        if self.is_algebraic {
            model.face_kind() == FaceKind::Multigrid
        } else {
            model.sparse().is_some_and(|sparse| sparse.shape().is_some())
        }
    }

    async fn run(&self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome> {
        let mut is_nested = !self.is_warm;
        let mut may_nest = self.is_warm;
        let mut outcome = Outcome::Prepared;
        loop {
            let State { model, point, run } = &mut *state;
            let Some(sparse) = model.sparse_mut() else { return Ok(outcome) };
            let mut mesh;
            let levels: &mut dyn Cycles = if self.is_algebraic {
                let SparseModel { h, multigrid: Some(multigrid), .. } = sparse else { return Ok(outcome) };
                mesh = Mesh::new(&run.context, h, multigrid)?;
                &mut mesh
            } else {
                let Some(grid) = sparse.grid(&run.context, point.largest_scale())? else { return Ok(outcome) };
                if outcome == Outcome::Prepared {
                    grid.forget_face();
                }
                grid
            };
            run.begin_iteration()?;
            let max_failures = if may_nest { MAX_WARM_FAILURES } else { MAX_FAILURES };
            let (cycles, has_stalled) = round(levels, point, &run.context, is_nested, max_failures)?;
            log::detail(&run.options, format_args!("{cycles} cycles"));
            let before = point.measures().predicted_decrease;
            let is_better = state.offer().await?;
            state.end_iteration(if self.is_algebraic {
                "nonsmooth algebraic multigrid"
            } else {
                "nonsmooth multigrid"
            });
            if wants_mu(state.point) && EigenvalueBound.applies(state) {
                EigenvalueBound.run(state, scratch).await?;
            }
            let certificate = state.point.certificate();
            let measures = state.point.measures();
            if state.point.is_solved() || certificate.is_in_noise(measures) {
                return Ok(Outcome::Near);
            }
            let is_going = is_nested || is_better && measures.predicted_decrease < DECLINE * before;
            is_nested = has_stalled && std::mem::take(&mut may_nest);
            outcome = Outcome::Far;
            if has_stalled && !is_nested {
                state.model.sparse_mut().into_iter().for_each(|sparse| sparse.give_up_grid());
                return Ok(outcome);
            } else if !is_going && !is_nested {
                return Ok(Outcome::Near);
            }
        }
    }
}

/// Whether the proof with no μ would cost more cycles, beyond those for `stop_d`, than a bound on μ does.
fn wants_mu(point: &Point) -> bool {
    let certificate = point.certificate();
    let measures = point.measures();
    certificate.shortfall(measures) > BOUND_IN_CYCLES * (measures.norm_pg / certificate.stop_d()).max(1.0)
}

/// Drafts a point, with or without a start from the coarse levels. Returns the cycles, and whether they have stalled.
fn round(
    levels: &mut dyn Cycles,
    point: &mut Point,
    context: &Context,
    is_nested: bool,
    max_failures: usize,
) -> Flow<(usize, bool)> {
    let certificate = *point.certificate();
    let measures = *point.measures();
    let largest_scale = point.largest_scale();
    let (View { x, z, g, lower, upper, .. }, next) = point.draft();
    let is_afresh = is_nested && levels.starts_afresh();
    let reach = if is_afresh { measures.max_term.max(measures.x_dx / x.len() as f64) } else { measures.max_term };
    let unit = (reach / largest_scale).sqrt().max(f64::MIN_POSITIVE.sqrt());
    let frame = Frame {
        origin: (!is_afresh).then_some(x),
        gradient: if is_afresh { g } else { z },
        lower,
        upper,
        unit,
        largest_diagonal: largest_scale,
    };
    levels.pose(context, frame);
    if is_nested {
        levels.start_from_below(context)?;
    }
    let in_floats = |predicted_decrease: f64| predicted_decrease / (unit * unit * largest_scale);
    let wanted = certificate.wanted_decrease(&measures);
    let noise = certificate.noise_factor() * measures.error_scale_sq;
    let is_enough = |ResidualMeasures { predicted_decrease, largest, x_dx }| {
        let passes = predicted_decrease <= 0.5 * in_floats(wanted)
            && largest * unit * largest_scale <= 0.7 * certificate.stop_d();
        predicted_decrease <= ROUNDING * ROUNDING * x_dx
            || !is_afresh && (passes || predicted_decrease <= 1e-3 * in_floats(noise))
    };
    let mut least = f64::INFINITY;
    let mut failures = 0;
    let mut cycles = 0;
    let has_stalled = loop {
        let Some(reading) = levels.cycle(context)? else { break true };
        cycles += 1;
        (least, failures) = if reading.predicted_decrease < DECLINE * least {
            (reading.predicted_decrease, 0)
        } else {
            (least, failures + 1)
        };
        if is_enough(reading) {
            break false;
        } else if failures == max_failures {
            break true;
        }
    };
    levels.answer(context, frame, next);
    Ok((cycles, has_stalled))
}
