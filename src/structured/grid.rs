//! Truncated nonsmooth Newton multigrid (Gräser and Kornhuber, 2009) for an H that is a stencil on a grid.
//!
//! It works in floats, on the step from a point whose gradient is known in doubles.

mod exchange;
mod fields;
mod halving;
mod layout;
mod level;
mod seam;
mod shape;
mod sums;
mod transfer;

use crate::base::memory;
use crate::base::pass::formula;
use crate::base::{Context, Flow, OutOfMemory};
use crate::linear::nonsmooth::{Cycles, Frame, ResidualMeasures};
use crate::matrix::symmetric::{Sparse, sample_rows};
use exchange::Line;
use fields::WHAT;
use halving::Halving;
use level::Level;
pub use shape::Shape;
use transfer::Transfer;

/// An axis is halved if it has more points than this, and at least this fraction of the strongest coupling.
const SHORTEST_SIDE: usize = 4;
const STRONG: f64 = 0.35;
/// The coarsest level may cost this many sweeps of the finest.
const COARSEST_SWEEPS: usize = 12;
/// An odd ring, whose seam is slow to coarsen, is only halved if it has more points than this.
const SHORT_RING: usize = 12;
/// In 3-D that seam is a whole plane, and costs more than a coarsest level of this many sweeps of the finest.
const SEAM_SWEEPS: usize = 2;
/// The sweeps in a row and their ω, within bounds and without. These took the least work on obstacles, torsion and bearings.
const BOUNDED_SWEEPS: usize = 3;
const BOUNDED_OMEGA: f64 = 1.15;
const LINEAR_SWEEPS: usize = 1;
const LINEAR_OMEGA: f64 = 1.25;

formula! {
    struct Correct([], [correction], [x]) -> [;] {
        *x += correction;
    }

    struct Project([], [start, lower, upper], [x]) -> [;] {
        *x = start.within(lower, upper);
    }

    struct Aim([], [correction, is_free, residual, x, lower, upper], [step]) -> [slope;] {
        *step = is_free.if_positive(correction.within(lower - x, upper - x), is_free);
        *slope += residual * *step;
    }
}

/// A level, and the way to it from the one above.
type Below = (Transfer, Level);

pub struct Grid {
    finest: Level,
    below: Vec<Below>,
    line: Line,
    /// The finest stencil is H times this. None until H is read.
    factor: Option<f64>,
    /// Whether the coarse stencils are for another face than the last one found.
    is_stale: bool,
    /// Whether the face has been found since the problem was posed.
    has_face: bool,
}

impl Grid {
    /// None if the grid cannot be made coarse enough.
    pub fn new(h: &Sparse, shape: Shape) -> Result<Option<Self>, OutOfMemory> {
        let mut coarser = Vec::new();
        let mut coarsest = shape;
        let mut strengths = strengths(h, shape);
        let work = |shape: Shape| coarsest_sweeps(shape).0 * shape.sides.iter().product::<usize>();
        while let Some(halving) = next_halving(coarsest, &mut strengths) {
            if coarsest.axes() == 3
                && (0..3).any(|axis| coarsest.is_odd_ring(axis))
                && work(coarsest) <= SEAM_SWEEPS * h.n()
            {
                break;
            }
            coarsest = halving.shape(coarsest);
            memory::push(&mut coarser, (halving, coarsest), WHAT)?;
        }
        if work(coarsest) > COARSEST_SWEEPS * h.n() {
            return Ok(None);
        }
        let finest = Level::new(shape, None)?;
        let mut below = memory::with_capacity::<Below>(coarser.len(), WHAT)?;
        for (halving, shape) in coarser {
            let above = below.last().map_or(&finest, |(_, level)| level);
            below.push((Transfer::new(&above.layout, halving, shape)?, Level::new(shape, Some(above.layout.shape))?));
        }
        Ok(Some(Self {
            finest,
            below,
            line: Line::new(shape.sides[0])?,
            factor: None,
            is_stale: true,
            has_face: false,
        }))
    }

    pub fn forget_values(&mut self) {
        self.factor = None;
    }

    /// Reads H, whose largest diagonal entry is `largest`, unless it has. False if it is no stencil after all.
    pub fn read(&mut self, context: &Context, h: &Sparse, largest: f64) -> bool {
        if self.factor.is_none() {
            context.count(h.product_work());
            self.factor = Some(largest.recip()).filter(|&factor| self.finest.read(h, factor));
        }
        self.factor.is_some()
    }

    /// Takes note that the bounds may fix other variables than before.
    pub fn forget_face(&mut self) {
        self.is_stale = true;
    }
}

impl Cycles for Grid {
    fn starts_afresh(&self) -> bool {
        true
    }

    fn pose(&mut self, context: &Context, frame: Frame) {
        context.count(3 * frame.lower.len());
        self.finest.pose(frame, self.factor.unwrap_or(1.0), &mut self.line);
        self.has_face = false;
    }

    /// Nested iteration: moves to the interpolated answer of the coarser levels.
    fn start_from_below(&mut self, context: &Context) -> Flow {
        self.is_stale = true;
        start_from_below(context, &mut self.finest, &mut self.below)
    }

    /// A Newton step on the last face, if there is one, from the coarser levels. Projected sweeps then find the next.
    fn cycle(&mut self, context: &Context) -> Flow<Option<ResidualMeasures>> {
        if std::mem::replace(&mut self.has_face, true)
            && !correct(context, &mut self.finest, &mut self.below, std::mem::take(&mut self.is_stale))
        {
            return Ok(None);
        }
        let (measures, has_face_changed) = smooth(context, &mut self.finest, &self.below);
        self.is_stale |= has_face_changed;
        context.spend(0).map(|()| Some(measures))
    }

    fn answer(&mut self, _: &Context, frame: Frame, x: &mut [f64]) {
        self.finest.answer(frame, &mut self.line, x);
    }
}

/// The coupling along each axis, in a sample of rows.
fn strengths(h: &Sparse, shape: Shape) -> [f64; 3] {
    let mut strengths = [0.0; 3];
    for i in sample_rows(h.n()).take(32).filter(|&i| h.diagonal()[i] > 0.0) {
        let from = shape.point(i);
        for (to, value) in h.row(i).entries().map(|(j, value)| (shape.point(j), value / h.diagonal()[i])) {
            (0..3).filter(|&axis| to[axis] != from[axis]).for_each(|axis| strengths[axis] -= value);
        }
    }
    strengths
}

/// Sweeps only smooth along the axes that are strongly coupled, so only those are halved.
fn next_halving(shape: Shape, strengths: &mut [f64; 3]) -> Option<Halving> {
    let is_long = |axis: usize| shape.sides[axis] > if shape.is_odd_ring(axis) { SHORT_RING } else { SHORTEST_SIDE };
    let strongest = (0..3).filter(|&axis| is_long(axis)).map(|axis| strengths[axis]).fold(0.0, f64::max);
    let is_halved = [0, 1, 2].map(|axis| is_long(axis) && strengths[axis] > STRONG * strongest);
    (0..3).filter(|&axis| is_halved[axis]).for_each(|axis| strengths[axis] /= 4.0);
    is_halved.contains(&true).then_some(Halving(is_halved))
}

/// The sweeps that solve a level well enough, and their ω (Young, 1950).
fn coarsest_sweeps(shape: Shape) -> (usize, f64) {
    let side = shape.sides.into_iter().max().unwrap_or(1);
    (2 + side / 2, 2.0 / (1.0 + (std::f64::consts::PI / (side + 1) as f64).sin()))
}

/// Also tells whether the face has changed.
fn smooth(context: &Context, level: &mut Level, below: &[Below]) -> (ResidualMeasures, bool) {
    let (sweeps, omega) =
        if below.is_empty() { coarsest_sweeps(level.layout.shape) } else { (BOUNDED_SWEEPS, BOUNDED_OMEGA) };
    level.relax(context, sweeps, omega, true);
    level.classify(context, false)
}

fn correct(context: &Context, level: &mut Level, below: &mut [Below], is_stale: bool) -> bool {
    if is_stale && !below.is_empty() {
        level.truncate(context);
        let mut layout = &level.layout;
        let mut stencil = &level.truncated;
        for (transfer, coarse) in &mut *below {
            transfer.coarsen(context, (layout, stencil), (&coarse.layout, &mut coarse.stencil));
            layout = &coarse.layout;
            stencil = &coarse.stencil;
        }
    }
    let Some((interpolation, staged)) = solve_below(context, level, below, 0) else { return true };
    let Level { is_free, residual, x, lower, upper, step, .. } = level;
    let [slope] = interpolation.run((Aim, context), [&[], staged], ([], &[is_free, residual, x, lower, upper]), [step]);
    level.search(context, slope)
}

/// A linear cycle for the level's residual. Returns the interpolation, and what it is to take.
fn solve_below<'a>(
    context: &Context,
    above: &Level,
    below: &'a mut [Below],
    depth: usize,
) -> Option<(&'a sums::Sums<false>, &'a [f32])> {
    let ((transfer, level), below) = below.split_first_mut()?;
    transfer.restrict(context, (&above.layout, &above.residual), (&level.layout, &mut level.load));
    level.x.fill(0.0);
    let (sweeps, omega) =
        if below.is_empty() { coarsest_sweeps(level.layout.shape) } else { (LINEAR_SWEEPS, LINEAR_OMEGA) };
    level.relax(context, sweeps, omega, false);
    // Truncation spoils the coarse spaces near the free boundary, so every other level goes down twice.
    let visits = if below.is_empty() { 0 } else { 1 + depth % 2 };
    for _ in 0..visits {
        level.find_residual(context);
        if let Some((interpolation, staged)) = solve_below(context, level, below, depth + 1) {
            interpolation.run((Correct, context), [&[], staged], ([], &[]), [&mut level.x]);
        }
        level.layout.wrap(&mut level.x);
        level.relax(context, sweeps, omega, false);
    }
    Some(transfer.stage(&above.layout, &level.layout, &level.x))
}

fn start_from_below(context: &Context, above: &mut Level, below: &mut [Below]) -> Flow {
    above.clear(context);
    let Some(((transfer, level), below)) = below.split_first_mut() else { return Ok(()) };
    // Fixed variables are in no coarse space, so they act through the load.
    above.classify(context, true);
    above.truncate(context);
    let fine = &above.layout;
    let coarse = &level.layout;
    transfer.coarsen(context, (fine, &above.truncated), (coarse, &mut level.stencil));
    transfer.restrict(context, (fine, &above.residual), (coarse, &mut level.load));
    transfer.inject((fine, &above.lower), (coarse, &mut level.lower));
    transfer.inject((fine, &above.upper), (coarse, &mut level.upper));
    start_from_below(context, level, below)?;
    smooth(context, level, below);
    correct(context, level, below, true);
    context.spend(0)?;
    level.relax(context, 1, 1.0, true);
    let (interpolation, staged) = transfer.stage(fine, &level.layout, &level.x);
    interpolation.run((Project, context), [&[], staged], ([], &[&above.lower, &above.upper]), [&mut above.x]);
    fine.wrap(&mut above.x);
    Ok(())
}
