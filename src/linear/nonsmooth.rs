//! What the nonsmooth multigrids, on a grid and on any mesh, have in common. Each finds a step in floats.

use crate::base::{Context, Flow};

/// A load is cut to this, which holds a variable on its bound as well as any more would, and whose square a float holds.
pub const LARGEST_LOAD: f64 = 1e15;

/// A problem about an origin, which is zero if there is none: the gradient there, and the bounds.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub origin: Option<&'a [f64]>,
    pub gradient: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    /// The floats take `unit`² × `largest_diagonal` for an xᵀD x of 1.
    pub unit: f64,
    pub largest_diagonal: f64,
}

/// What a pass over the residual shows.
#[derive(Clone, Copy)]
pub struct ResidualMeasures {
    /// Of the residual where it could move x: the square of its norm in D⁻¹, and its largest element.
    pub predicted_decrease: f64,
    pub largest: f64,
    /// xᵀD x on the face.
    pub x_dx: f64,
}

pub trait Cycles {
    /// Whether the start from the coarse levels forgets the point, and so needs a frame with no origin.
    fn starts_afresh(&self) -> bool;

    /// Starts on a frame's problem, at its origin.
    fn pose(&mut self, context: &Context, frame: Frame);

    /// Brings the free boundary near its place, by problems with bounds on the coarse levels.
    fn start_from_below(&mut self, context: &Context) -> Flow;

    /// One cycle. None if it finds no minimum along its step.
    fn cycle(&mut self, context: &Context) -> Flow<Option<ResidualMeasures>>;

    /// Sets `x` to the origin plus the step, and exactly to each bound that the step has reached.
    fn answer(&mut self, context: &Context, frame: Frame, x: &mut [f64]);
}
