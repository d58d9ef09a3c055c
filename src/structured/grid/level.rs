//! One grid's stencil and fields, and the passes over them.

use super::fields::{Fields, WHAT};
use super::layout::{Layout, corner};
use super::shape::{CENTRE, Shape, add, step};
use super::sums::{Sums, Term};
use crate::base::pass::formula;
use crate::base::{Context, OutOfMemory};
use crate::linear::nonsmooth::ResidualMeasures;

/// The ends of an odd ring are neighbours of one colour, and overshoot together beyond this ω. The second is for a ring that
/// was odd on the level above too, whose ends are closer than its other points.
const SEAM_OMEGA: f64 = 1.5;
const CLOSE_SEAM_OMEGA: f64 = 0.9;

formula! {
    struct Relax([omega], [sum, diagonal, load], [x]) -> [;] {
        *x = diagonal.if_positive(x.plus(omega, (load - sum) / diagonal - *x), *x);
    }

    struct RelaxWithin([omega], [sum, diagonal, load, lower, upper], [x]) -> [;] {
        *x = diagonal.if_positive(x.plus(omega, (load - sum) / diagonal - *x), *x).within(lower, upper);
    }

    struct Residual([], [sum, diagonal, load, x], [residual]) -> [;] {
        *residual = (load - sum).minus(diagonal, x);
    }

    /// With `frees_all`, every variable that can move is free.
    struct Classify([frees_all], [sum, diagonal, load, lower, upper, x], [residual, is_free]) -> [changes, predicted_decrease, x_dx; largest] {
        let zero = x.constant(0.0);
        let one = x.constant(1.0);
        let feasible_slope = (load - sum).minus(diagonal, x);
        let can_move = lower.if_less(upper, diagonal.if_positive(one, zero), zero);
        let now = lower.if_less(x, x.if_less(upper, one, frees_all), frees_all) * can_move;
        let open_pull = feasible_slope.if_positive(upper - x, x - lower).if_positive(feasible_slope, zero) * can_move;
        *changes += (now - *is_free).magnitude();
        *predicted_decrease += can_move.if_positive(open_pull * open_pull / diagonal, zero);
        *x_dx += now * diagonal * x * x;
        *largest = largest.at_least(open_pull.magnitude());
        *residual = now * feasible_slope;
        *is_free = now;
    }

    struct Truncate([], [are_free, entry], [truncated]) -> [;] {
        *truncated = are_free * entry;
    }

    struct Curve([], [sum, diagonal, is_free, step], []) -> [curvature;] {
        *curvature += is_free * step * sum.plus(diagonal, step);
    }

    struct Advance([length], [_nothing, step, lower, upper], [x]) -> [;] {
        *x = x.plus(length, step).within(lower, upper);
    }

    struct FixedPart([], [_nothing, lower, upper], [x]) -> [;] {
        *x = lower.if_less(upper, lower.constant(0.0), lower);
    }
}

/// The problem min ½xᵀA x − loadᵀx, within bounds if this is the finest level at work.
pub struct Level {
    pub layout: Layout,
    /// A, with its diagonal first, and the same with only the face's rows and columns.
    pub stencil: Fields,
    pub truncated: Fields,
    pub load: Fields,
    pub lower: Fields,
    pub upper: Fields,
    pub x: Fields,
    pub residual: Fields,
    pub is_free: Fields,
    pub step: Fields,
    most_omega: f64,
    /// For each colour: the product with A off the diagonal, and nothing. For each entry, its two ends.
    neighbours: Sums<true>,
    alone: Sums<false>,
    ends: Sums<true>,
}

impl Level {
    pub fn new(shape: Shape, above: Option<Shape>) -> Result<Self, OutOfMemory> {
        let seam_omega = |axis: usize| {
            if above.is_some_and(|above| above.is_odd_ring(axis)) { CLOSE_SEAM_OMEGA } else { SEAM_OMEGA }
        };
        let most_omega = (0..3).filter(|&axis| shape.is_odd_ring(axis)).map(seam_omega).fold(2.0, f64::min);
        let layout = Layout::new(shape)?;
        let mut neighbours = Sums::new(layout.span);
        let mut alone = Sums::new(layout.span);
        let mut ends = Sums::new(layout.span);
        for point in layout.colours().iter().map(|&colour| corner(colour)) {
            let start = layout.place(point);
            let codes = (0..27).filter(|&code| code != CENTRE && shape.has(code));
            let term =
                |code: usize, entry: usize| Term { source: layout.place(add(point, step(code))), entry, weight: 0.0 };
            neighbours.push(start, codes.map(|code| term(code, layout.entry(point, code))))?;
            alone.push(start, [].into_iter())?;
            for code in shape.stored_steps() {
                ends.push(layout.entry(point, code), [term(code, start)].into_iter())?;
            }
        }
        let field = || Fields::zeroed(layout.len(), WHAT);
        let stencil = || Fields::zeroed(layout.stencil_len(), WHAT);
        Ok(Self {
            stencil: stencil()?,
            truncated: stencil()?,
            load: field()?,
            lower: field()?,
            upper: field()?,
            x: field()?,
            residual: field()?,
            is_free: field()?,
            step: field()?,
            most_omega,
            layout,
            neighbours,
            alone,
            ends,
        })
    }

    /// Sweeps of over-relaxation, which are projected if `is_bounded`.
    pub fn relax(&mut self, context: &Context, sweeps: usize, omega: f64, is_bounded: bool) {
        let Self { layout, stencil, load, lower, upper, x, neighbours, most_omega, .. } = self;
        let sweeps = sweeps + usize::from(*most_omega < 1.0);
        let omega = omega.min(*most_omega);
        for (output, &colour) in (0..sweeps).flat_map(|_| layout.colours().iter().enumerate()) {
            if is_bounded {
                neighbours.update(
                    (RelaxWithin, context),
                    (output, stencil),
                    ([omega], &[stencil, load, lower, upper]),
                    x,
                );
            } else {
                neighbours.update((Relax, context), (output, stencil), ([omega], &[stencil, load]), x);
            }
            layout.wrap_colour(colour, x);
        }
    }

    pub fn find_residual(&mut self, context: &Context) {
        let Self { layout, stencil, load, x, residual, neighbours, .. } = self;
        neighbours.run((Residual, context), [stencil, x], ([], &[stencil, load, x]), [residual]);
        layout.wrap(residual);
    }

    /// Finds the face, and the residual on it. Also tells whether the face has changed.
    pub fn classify(&mut self, context: &Context, frees_all: bool) -> (ResidualMeasures, bool) {
        let Self { layout, stencil, load, lower, upper, x, residual, is_free, neighbours, .. } = self;
        let read: (_, &[&[f32]]) = ([f64::from(frees_all)], &[stencil, load, lower, upper, x]);
        let [changes, predicted_decrease, x_dx, largest] =
            neighbours.run((Classify, context), [stencil, x], read, [residual, is_free]);
        layout.wrap(residual);
        (ResidualMeasures { predicted_decrease, largest, x_dx }, changes > 0.0)
    }

    pub fn truncate(&mut self, context: &Context) {
        let Self { layout, stencil, truncated, is_free, ends, .. } = self;
        layout.wrap(is_free);
        ends.run((Truncate, context), [is_free, is_free], ([], &[stencil]), [truncated]);
        layout.unwrap(is_free);
        layout.wrap(truncated);
    }

    /// Goes to the minimum along `step`, down which q has this `slope`, and projects. False if there is no minimum.
    pub fn search(&mut self, context: &Context, slope: f64) -> bool {
        let Self { layout, stencil, lower, upper, x, is_free, step, neighbours, alone, .. } = self;
        layout.wrap(step);
        let [curvature] = neighbours.run((Curve, context), [stencil, step], ([], &[stencil, is_free, step]), []);
        if slope > 0.0 && curvature > 0.0 {
            alone.run((Advance, context), [&[], step], ([slope / curvature], &[step, lower, upper]), [x]);
            layout.wrap(x);
        }
        curvature > 0.0 || slope == 0.0
    }

    /// Sets x to zero, but for the variables that are fixed.
    pub fn clear(&mut self, context: &Context) {
        let Self { layout, lower, upper, x, alone, .. } = self;
        alone.run((FixedPart, context), [&[], lower], ([], &[lower, upper]), [x]);
        layout.wrap(x);
    }
}
