//! Estimates H's diagonal from its products with random vectors, by Ruiz's equilibration (2001): scale each row and
//! column by the root of the row's norm, and repeat. One product does if the rows are all of one size.

use crate::base::{Flow, Scratch};
use crate::operator::caller::scramble;
use crate::point::{Rows, View};
use crate::state::State;

/// Each sweep halves the logarithm of the spread, so these are enough for any in the range of doubles.
const MAX_SWEEPS: u64 = 13;
/// The chance that rows of one size seem not to be, because some product happens to be small.
const FALSE_ALARM: f64 = 3e-3;
/// An estimate is almost never off by more than this many binary orders.
const TAIL: usize = 6;

/// Scales the point by at least `least_sweeps`, and fixes the variables whose rows are zero. Returns the sweeps made.
pub async fn estimate_diagonal(state: &mut State<'_>, least_sweeps: u64, scratch: &mut Scratch<'_>) -> Flow<u64> {
    let (State { h, point, run }, ([scale, v, product, norms], _)) = (state, scratch.take());
    let (View { lower, upper, .. }, n, mut sweep) = (point.view(), point.n(), 0);
    // A fixed variable may be in any units, and must not count in the others' rows.
    let is_fixed = |i: usize| lower[i] == upper[i];
    scale.fill(1.0);
    loop {
        let probes = if sweep == 0 { 1 } else { 2 };
        // One product is too little to scale by, so the second sweep adds to it.
        if sweep != 1 {
            norms.fill(0.0);
        }
        for probe in 0..probes {
            (0..n)
                .for_each(|i| v[i] = if is_fixed(i) { 0.0 } else { scramble(i, 2 * sweep + probe) / scale[i].sqrt() });
            h.multiply(&run.context, v, product).await?;
            (0..n).for_each(|i| norms[i] = norms[i].max(product[i].abs() / scale[i].sqrt()));
        }
        // A row is zero only if it is so in two products: one may cancel.
        let rows = (0..n).filter(|&i| !is_fixed(i) && (sweep == 0 || norms[i] > 0.0));
        let (count, squares, least) = rows.fold((0.0, 0.0, f64::INFINITY), |(count, squares, least), i| {
            (count + 1.0, squares + norms[i] * norms[i], least.min(norms[i]))
        });
        let typical = if squares > 0.0 { f64::sqrt(squares / count) } else { 1.0 };
        let is_even = least > typical * (FALSE_ALARM / n as f64).powf(1.0 / probes as f64);
        if is_even && sweep >= least_sweeps || sweep == MAX_SWEEPS {
            // What the others feel of a fixed variable is a lower bound on its diagonal entry.
            let factor = |i: usize| {
                if is_fixed(i) {
                    norms[i] * norms[i] / typical
                } else if norms[i] > 0.0 {
                    typical
                } else {
                    0.0
                }
            };
            (0..n).for_each(|i| scale[i] *= factor(i));
            point.set_scale(run.settings(), Rows::Unseen, |out| out.copy_from_slice(scale));
            point.pin_zero_rows(run.options.stop_p, |i| norms[i] == 0.0);
            return Ok(sweep);
        }
        if sweep > 0 {
            if least_sweeps == 0 {
                level_clusters(norms);
            }
            (0..n).for_each(|i| scale[i] *= if norms[i] > 0.0 { norms[i] } else { typical });
        }
        sweep += 1;
    }
}

/// Each estimate is off by a random factor of about two, which would spoil the conditioning of rows that are in truth
/// of one size. So where many estimates are no more scattered than that, they all get the middle one.
fn level_clusters(norms: &mut [f64]) {
    const EXPONENTS: usize = 2048;
    let (exponent, mut counts) = (|norm: f64| (norm.to_bits() >> 52) as usize % EXPONENTS, [0; EXPONENTS]);
    norms.iter().for_each(|&norm| counts[exponent(norm)] += 1);
    let sum = |middle: usize, reach: usize| counts[middle - reach..=middle + reach].iter().sum::<usize>();
    for middle in (TAIL + 1..EXPONENTS - TAIL).filter(|&middle| counts[middle] > 0) {
        let is_peak = (middle - TAIL..=middle + TAIL).all(|other| (counts[other], other) <= (counts[middle], middle));
        if is_peak && 10 * sum(middle, 2) >= norms.len() && 10 * sum(middle, 2) >= 8 * sum(middle, TAIL) {
            let members = norms.iter_mut().filter(|norm| exponent(**norm).abs_diff(middle) <= TAIL);
            members.for_each(|norm| *norm = 1.5 * f64::from_bits((middle as u64) << 52));
        }
    }
}
