//! Between the solver's doubles, in their own order, and the finest level's floats.

use super::fields::WHAT;
use super::level::Level;
use super::shape::{CENTRE, Triple, add, opposite, step};
use crate::base::pass::Lanes;
use crate::base::processor::vectorized;
use crate::base::{OutOfMemory, memory};
use crate::linear::nonsmooth::{Frame, LARGEST_LOAD};
use crate::matrix::symmetric::Sparse;

/// Room for one line.
pub struct Line {
    floats: Vec<f32>,
    zeros: Vec<f64>,
}

impl Line {
    pub fn new(len: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { floats: memory::zeroed(len, WHAT)?, zeros: memory::zeroed(len, WHAT)? })
    }
}

impl Level {
    /// Sets the stencil to H times `factor`. False if an entry of H has no place in it.
    pub fn read(&mut self, h: &Sparse, factor: f64) -> bool {
        let shape = self.layout.shape;
        let Self { layout, stencil, .. } = self;
        let side = shape.sides[0];
        let stencil = &mut stencil[..];
        let is_inside = |point: Triple| (0..3).all(|axis| (0..shape.sides[axis] as isize).contains(&point[axis]));
        for first in shape.lines() {
            // The steps forward that stay inside, in rising order: how far they go, their field, and their way along the line.
            let mut steps = [(usize::MAX, 0, 0); CENTRE + 1];
            let mut count = 0;
            for way in shape.stored_steps().enumerate().skip(1).map(|(slot, code)| (slot, step(code))) {
                if is_inside(add(first, [0, way.1[1], way.1[2]])) {
                    steps[count] = (shape.number(way.1), way.0 * layout.len(), way.1[0]);
                    count += 1;
                }
            }
            let start = layout.place(first);
            let row = shape.number(first);
            for (x, i) in (row..row + side).enumerate() {
                let place = start + x % 2 * layout.block + x / 2;
                let mut next = 0;
                stencil[place] = (factor * h.diagonal()[i]) as f32;
                for (j, value) in h.upper(i).entries() {
                    while steps[next].0 < j - i {
                        next += 1;
                    }
                    let (distance, field, way) = steps[next];
                    let entry = if distance == j - i && x.wrapping_add_signed(way) < side {
                        field + place
                    } else {
                        let from = [x as isize, first[1], first[2]];
                        let to = shape.point(j);
                        let fits = |(code, is_round): &(usize, [bool; 3])| {
                            shape.has(*code) && (0..3).all(|axis| shape.is_periodic[axis] || !is_round[axis])
                        };
                        match shape.step_between(from, to).filter(fits) {
                            Some((code, _)) if code > CENTRE => layout.entry(from, code),
                            Some((code, _)) => layout.entry(to, opposite(code)),
                            None => return false,
                        }
                    };
                    stencil[entry] = (factor * value) as f32;
                }
            }
        }
        layout.wrap(stencil);
        true
    }

    /// Takes the problem of the step from a frame's origin, for a stencil that is H times `factor`.
    pub fn pose(&mut self, frame: Frame, factor: f64, Line { floats, zeros }: &mut Line) {
        let Self { layout, load, lower, upper, .. } = &mut *self;
        let per_unit = frame.unit.recip();
        vectorized(
            #[inline(always)]
            || {
                for first in layout.shape.lines() {
                    let rows = layout.shape.number(first)..layout.shape.number(first) + floats.len();
                    for (float, z) in floats.iter_mut().zip(&frame.gradient[rows.clone()]) {
                        *float = (-z * factor * per_unit).within(-LARGEST_LOAD, LARGEST_LOAD) as f32;
                    }
                    layout.deal(first, floats, load);
                    let origin = frame.origin.map_or(&zeros[..], |origin| &origin[rows.clone()]);
                    for (bounds, field) in [(frame.lower, &mut *lower), (frame.upper, &mut *upper)] {
                        for (float, (bound, x)) in floats.iter_mut().zip(bounds[rows.clone()].iter().zip(origin)) {
                            *float = ((bound - x) * per_unit) as f32;
                        }
                        layout.deal(first, floats, field);
                    }
                }
            },
        );
        self.x.fill(0.0);
    }

    /// Sets `x` to the origin plus the step, and exactly to each bound that the step has reached.
    pub fn answer(&self, frame: Frame, Line { floats, zeros }: &mut Line, x: &mut [f64]) {
        let layout = &self.layout;
        let len = floats.len();
        let per_unit = frame.unit.recip();
        vectorized(
            #[inline(always)]
            || {
                for (first, x) in layout.shape.lines().zip(x.chunks_exact_mut(len)) {
                    let row = layout.shape.number(first);
                    layout.collect(first, &self.x, floats);
                    let origin = frame.origin.map_or(&zeros[..len], |origin| &origin[row..][..len]);
                    let lower = &frame.lower[row..][..len];
                    let upper = &frame.upper[row..][..len];
                    let steps = &floats[..len];
                    for k in 0..len {
                        let step = f64::from(steps[k]);
                        let room = |bound: f64| f64::from(((bound - origin[k]) * per_unit) as f32);
                        let inside = (origin[k] + frame.unit * step).within(lower[k], upper[k]);
                        x[k] = room(lower[k]).if_less(step, step.if_less(room(upper[k]), inside, upper[k]), lower[k]);
                    }
                }
            },
        );
    }
}
