//! Estimates H's diagonal from its products with random vectors, by Ruiz's equilibration (2001): scale each row and
//! column by the root of the row's norm, and repeat. One product does if the rows are all of one size.

use super::model::{Caller, adopt_scale, scramble};
use crate::base::Flow;
use crate::solver::state::State;

/// Each sweep halves the logarithm of the spread, so these are enough for any in the range of doubles.
const MAX_SWEEPS: u64 = 12;
/// The chance that rows of one size seem not to be, because some product happens to be small.
const FALSE_ALARM: f64 = 3e-3;

/// Sets `state.scale` by at least `least_sweeps`, and fixes the variables whose rows are zero. Returns the sweeps made.
pub async fn estimate_diagonal(caller: &mut Caller, state: &mut State<'_>, least_sweeps: u64) -> Flow<u64> {
    let n = state.n();
    state.scale.fill(1.0);
    for sweep in 0..=MAX_SWEEPS {
        let [v, product, norms, _] = &mut state.spare;
        let probes = if sweep == 0 { 1 } else { 2 };
        norms.fill(0.0);
        for probe in 0..probes {
            (0..n).for_each(|i| v[i] = scramble(i, 2 * sweep + probe) / state.scale[i].sqrt());
            caller.product(&state.context, v, product).await?;
            (0..n).for_each(|i| norms[i] = norms[i].max(product[i].abs() / state.scale[i].sqrt()));
        }
        // A row is zero only if it is so in two products: one may cancel.
        let rows = (0..n).filter(|&i| state.lower[i] < state.upper[i] && (sweep == 0 || norms[i] > 0.0));
        let (count, squares, least) = rows.fold((0.0, 0.0, f64::INFINITY), |(count, squares, least), i| {
            (count + 1.0, squares + norms[i] * norms[i], least.min(norms[i]))
        });
        let typical = if count > 0.0 { f64::sqrt(squares / count) } else { 1.0 };
        let is_even = least > typical * (FALSE_ALARM / n as f64).powf(1.0 / probes as f64);
        let is_even = is_even && sweep >= least_sweeps || sweep == MAX_SWEEPS;
        for (scale, &norm) in state.scale.iter_mut().zip(&**norms) {
            *scale *= if norm > 0.0 && !is_even {
                norm
            } else if typical > 0.0 {
                typical
            } else {
                1.0
            };
        }
        if is_even {
            let norms = std::mem::take(&mut state.spare[2]);
            state.scale.iter_mut().zip(&*norms).filter(|(_, norm)| **norm == 0.0).for_each(|(scale, _)| *scale = 0.0);
            state.pin_zero_rows(|i| norms[i] == 0.0);
            state.spare[2] = norms;
            adopt_scale(state);
            return Ok(sweep);
        }
    }
    Ok(MAX_SWEEPS)
}
