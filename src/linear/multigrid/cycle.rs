//! One level's iteration, in floats: a projected V-cycle from zero gives a direction, which is made conjugate to the last step.
//!
//! The coarse problem gets two such iterations, which makes the whole a K-cycle (Notay and Vassilevski, 2008).

use bqp_kernel::lanes::inside;

use super::floats::{Floats, LANES, Totals, flat, flat_mut, for_each};
use super::relaxation::FloatMatrix;
use super::slices::Slices;
use super::transfer::WHAT;
use crate::base::pass::Lanes;
use crate::base::{Context, OutOfMemory, memory};
use crate::linear::nonsmooth::ResidualMeasures;

const VECTORS: usize = 8;
/// A level gets two iterations if it has at most this fraction of the work of the one above.
const SECOND_VISIT: f64 = 0.4;
/// A curvature dᵀA d under this × dᵀD d is lost in the floats' rounding.
const LEAST_CURVATURE: f64 = 1e-6;
/// So is the plane of two directions if the square of the sine between them is under this.
const LEAST_SINE_SQ: f64 = 1e-3;
/// A cycle's direction has about the right length. A larger weight would follow rounding errors along a null space.
const MAX_WEIGHT: f64 = 4.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// The coarse levels have all variables, and bounds of their own (Brandt and Cryer, 1983).
    Bounded,
    /// They have only the face that the first sweep leaves, and no bounds (Gräser and Kornhuber, 2009).
    Truncated,
    /// The same with full steps, which is a symmetric linear operator.
    Linear,
}

/// The problem min ½xᵀA x − bᵀx within bounds, as far as it has been solved.
#[derive(Default)]
pub struct FloatLevel {
    pub matrix: FloatMatrix,
    /// From the next level and to it, and the place on this one of each variable of that.
    pub interpolation: Slices,
    pub restriction: Slices,
    pub roots: Vec<u32>,
    /// What a move of 1 there is on the next level.
    pub root_units: Vec<f32>,
    block: Vec<Floats>,
    /// sᵀA s for the last step s, or 0 if there is none.
    step_curvature: f64,
}

pub struct Vectors<'a> {
    pub x: &'a mut [Floats],
    /// b − A x.
    pub residual: &'a mut [Floats],
    /// The bounds, less x.
    pub lower: &'a mut [Floats],
    pub upper: &'a mut [Floats],
    pub direction: &'a mut [Floats],
    /// The residual after the first sweep, and later A times the direction.
    image: &'a mut [Floats],
    step: &'a mut [Floats],
    step_image: &'a mut [Floats],
}

impl<'a> Vectors<'a> {
    fn of(block: &'a mut [Floats]) -> Self {
        let len = block.len() / VECTORS;
        let mut rest = block;
        let [x, residual, lower, upper, direction, image, step, step_image]: [_; VECTORS] =
            std::array::from_fn(|_| &mut rest.split_off_mut(..len).expect("room for the vectors")[..len - 2]);
        Self { x, residual, lower, upper, direction, image, step, step_image }
    }
}

impl FloatLevel {
    pub fn new(matrix: FloatMatrix) -> Result<Self, OutOfMemory> {
        // A spare cache line keeps vectors of a round length out of each other's cache sets.
        let block = memory::filled(VECTORS * (matrix.numbering.slices() + 2), Floats::ZERO, WHAT)?;
        Ok(Self { matrix, block, ..Self::default() })
    }

    pub fn parts(&mut self) -> (&FloatMatrix, Vectors<'_>) {
        (&self.matrix, Vectors::of(&mut self.block))
    }

    /// 1 in the lanes of slice k in which the direction is strictly within the bounds, and otherwise 0.
    #[inline(always)]
    pub fn is_direction_free(&self, k: usize) -> Floats {
        let [_, _, lower, upper, direction] =
            [0, 1, 2, 3, 4].map(|vector| self.block[vector * (self.block.len() / VECTORS) + k]);
        inside(direction, lower, upper)
    }

    /// Starts from x = 0, with the residual and the bounds that have been set.
    pub fn begin(&mut self) {
        let Vectors { x, step, step_image, .. } = Vectors::of(&mut self.block);
        [x, step, step_image].into_iter().for_each(|vector| vector.fill(Floats::ZERO));
        self.step_curvature = 0.0;
    }

    /// One iteration. None if there is no descent to be had.
    pub fn iterate(&mut self, context: &Context, below: &mut [Self], mode: Mode) -> Option<ResidualMeasures> {
        self.presmooth(context, mode);
        self.complete_direction(context, below, mode);
        self.take_step(context, mode)
    }

    /// The direction's first sweep, and the residual that it leaves.
    pub fn presmooth(&mut self, context: &Context, mode: Mode) {
        let matrix = &self.matrix;
        let Vectors { residual, lower, upper, direction, image, .. } = Vectors::of(&mut self.block);
        let [residual, lower, upper, diagonal, inverse] =
            [&*residual, lower, upper, &matrix.diagonal, &matrix.inverse_diagonal];
        matrix.sweep::<false>(
            &context.team,
            [direction, image],
            #[inline(always)]
            move |k, before, _| {
                let force = residual[k] - before;
                let own = (force * inverse[k]).within(lower[k], upper[k]);
                [own, force - diagonal[k] * own]
            },
        );
        let direction = &*direction;
        let least_weight = Floats::ZERO.constant(f64::from(mode == Mode::Bounded));
        for_each::<1, 0>(
            context,
            matrix.upper.product_work(),
            [image],
            #[inline(always)]
            move |k, [left], _| {
                let weight = inside(direction[k], lower[k], upper[k]).at_least(least_weight);
                *left = weight * (*left - matrix.upper.times(k, direction));
            },
        );
        context.count(matrix.lower.product_work());
    }

    /// The correction from the levels `below`, and the last sweep.
    pub fn complete_direction(&mut self, context: &Context, below: &mut [Self], mode: Mode) {
        if let Some((coarse, coarser)) = below.split_first_mut() {
            self.restrict(context, coarse, mode);
            let is_cheap = coarse.matrix.product_work() as f64 <= SECOND_VISIT * self.matrix.product_work() as f64;
            for _ in 0..if is_cheap { 2 } else { 1 } {
                coarse.iterate(context, coarser, mode);
            }
            self.interpolate(context, Vectors::of(&mut coarse.block).x, mode);
        }
        let matrix = &self.matrix;
        let Vectors { residual, lower, upper, direction, image, .. } = Vectors::of(&mut self.block);
        let [residual, lower, upper, diagonal, inverse] =
            [&*residual, lower, upper, &matrix.diagonal, &matrix.inverse_diagonal];
        matrix.sweep::<true>(
            &context.team,
            [direction, image],
            #[inline(always)]
            move |k, before, after| {
                let own = ((residual[k] - before - after) * inverse[k]).within(lower[k], upper[k]);
                [own, diagonal[k] * own + after]
            },
        );
        context.count(matrix.product_work());
    }

    /// Poses the `coarse` level's problem.
    fn restrict(&mut self, context: &Context, coarse: &mut Self, mode: Mode) {
        let fine = Vectors::of(&mut self.block);
        let Vectors { residual, lower, upper, .. } = Vectors::of(&mut coarse.block);
        let left = &*fine.image;
        let restriction = &self.restriction;
        for_each::<3, 0>(
            context,
            restriction.product_work(),
            [residual, lower, upper],
            #[inline(always)]
            move |k, [residual, lower, upper], _| {
                *residual = restriction.times(k, left);
                *lower = residual.constant(f64::NEG_INFINITY);
                *upper = residual.constant(f64::INFINITY);
            },
        );
        if mode == Mode::Bounded {
            let units = self.roots.iter().zip(&self.root_units);
            for ((lower, upper), (&place, unit)) in flat_mut(lower).iter_mut().zip(flat_mut(upper)).zip(units) {
                let [own, least, most] =
                    [&*fine.direction, fine.lower, fine.upper].map(|vector| flat(vector)[place as usize]);
                *lower = (least - own) * unit;
                *upper = (most - own) * unit;
            }
        }
        coarse.begin();
    }

    fn interpolate(&mut self, context: &Context, correction: &[Floats], mode: Mode) {
        let Vectors { lower, upper, direction, .. } = Vectors::of(&mut self.block);
        let [lower, upper] = [&*lower, upper];
        let interpolation = &self.interpolation;
        let least_weight = Floats::ZERO.constant(f64::from(mode == Mode::Bounded));
        for_each::<1, 0>(
            context,
            interpolation.product_work(),
            [direction],
            #[inline(always)]
            move |k, [own], _| {
                let weight = inside(*own, lower[k], upper[k]).at_least(least_weight);
                *own = (*own + weight * interpolation.times(k, correction)).within(lower[k], upper[k]);
            },
        );
    }

    /// Goes to the minimum in the plane of the direction and the last step, or along the projection of that step.
    pub fn take_step(&mut self, context: &Context, mode: Mode) -> Option<ResidualMeasures> {
        let plane = self.measure_plane(context);
        let weights = if mode == Mode::Linear { [1.0, 0.0] } else { plane.minimizer()? };
        self.step_curvature = weights[0] * plane.slope + weights[1] * plane.step_slope;
        let length = if self.combine(context, weights) { self.search_projected_step(context) } else { 1.0 };
        Some(self.advance(context, length))
    }

    /// It completes the direction's image, of which the last sweep has left out L's part.
    fn measure_plane(&mut self, context: &Context) -> Plane {
        let matrix = &self.matrix;
        let Vectors { residual, direction, image, step, step_image, .. } = Vectors::of(&mut self.block);
        let [residual, direction, step, step_image, diagonal] =
            [&*residual, direction, step, step_image, &matrix.diagonal];
        let totals = for_each(
            context,
            matrix.lower.product_work(),
            [image],
            #[inline(always)]
            move |k, [image], Totals { sums: [slope, curvature, coupling, step_slope, length_sq], .. }| {
                let own = direction[k];
                *image += matrix.lower.times(k, direction);
                *slope += residual[k] * own;
                *curvature += *image * own;
                *coupling += step_image[k] * own;
                *step_slope += residual[k] * step[k];
                *length_sq += diagonal[k] * own * own;
            },
        );
        let [slope, curvature, coupling, step_slope, length_sq] = totals.sums.map(Floats::sum);
        Plane { slope, curvature, coupling, step_slope, step_curvature: self.step_curvature, length_sq }
    }

    /// Makes the step this combination of the direction and itself. True if bounds have cut it, so that its image is wrong.
    fn combine(&mut self, context: &Context, weights: [f64; 2]) -> bool {
        let Vectors { lower, upper, direction, image, step, step_image, .. } = Vectors::of(&mut self.block);
        let [direction, image, lower, upper] = [&*direction, image, lower, upper];
        let [of_direction, of_step] = weights.map(|weight| Floats::ZERO.constant(weight));
        let totals = for_each(
            context,
            LANES * direction.len(),
            [step, step_image],
            #[inline(always)]
            move |k, [step, step_image], Totals { sums: [cut], .. }| {
                let whole = of_direction * direction[k] + of_step * *step;
                *step = whole.within(lower[k], upper[k]);
                *step_image = of_direction * image[k] + of_step * *step_image;
                *cut += (whole - *step).magnitude();
            },
        );
        totals.sums[0].sum() > 0.0
    }

    /// Finds the step's image anew. Returns 1 if the whole step goes downhill, and otherwise the best fraction of it.
    fn search_projected_step(&mut self, context: &Context) -> f64 {
        let matrix = &self.matrix;
        let Vectors { residual, step, step_image, .. } = Vectors::of(&mut self.block);
        let [residual, step, diagonal] = [&*residual, step, &matrix.diagonal];
        let totals = for_each(
            context,
            matrix.product_work(),
            [step_image],
            #[inline(always)]
            move |k, [image], Totals { sums: [slope, curvature], .. }| {
                *image = diagonal[k] * step[k] + matrix.lower.times(k, step) + matrix.upper.times(k, step);
                *slope += residual[k] * step[k];
                *curvature += *image * step[k];
            },
        );
        let [slope, curvature] = totals.sums.map(Floats::sum);
        let is_downhill = slope >= 0.5 * curvature;
        self.step_curvature = if is_downhill { curvature } else { 0.0 };
        if is_downhill { 1.0 } else { (slope / curvature).max(0.0) }
    }

    fn advance(&mut self, context: &Context, length: f64) -> ResidualMeasures {
        let Vectors { x, residual, lower, upper, step, step_image, .. } = Vectors::of(&mut self.block);
        let [step, step_image, diagonal, inverse] =
            [&*step, step_image, &self.matrix.diagonal, &self.matrix.inverse_diagonal];
        let length = Floats::ZERO.constant(length);
        let totals = for_each(
            context,
            LANES * step.len(),
            [x, residual, lower, upper],
            #[inline(always)]
            move |k, [x, residual, lower, upper], Totals { sums: [predicted_decrease, x_dx], largest }| {
                let step = length * step[k];
                *x += step;
                *lower = *lower - step;
                *upper = *upper - step;
                *residual = *residual - length * step_image[k];
                let next = (*residual * inverse[k]).within(*lower, *upper);
                *predicted_decrease += *residual * next;
                *x_dx += diagonal[k] * *x * *x;
                *largest = largest.at_least(next.magnitude());
            },
        );
        let [predicted_decrease, x_dx] = totals.sums.map(Floats::sum);
        ResidualMeasures { predicted_decrease, largest: totals.largest.greatest(), x_dx }
    }
}

/// With r for the residual, d for the direction and s for the last step: rᵀd, dᵀA d, sᵀA d, rᵀs, sᵀA s and dᵀD d.
struct Plane {
    slope: f64,
    curvature: f64,
    coupling: f64,
    step_slope: f64,
    step_curvature: f64,
    length_sq: f64,
}

impl Plane {
    /// The weights of d and s at the minimum. None if d does not go downhill.
    fn minimizer(&self) -> Option<[f64; 2]> {
        let Self { slope, curvature, coupling, step_slope, step_curvature, length_sq } = *self;
        let determinant = curvature * step_curvature - coupling * coupling;
        let weights = (slope > 0.0 && curvature.is_finite()).then(|| {
            if curvature <= LEAST_CURVATURE * length_sq {
                [1.0, 0.0]
            } else if step_curvature > 0.0 && determinant > LEAST_SINE_SQ * curvature * step_curvature {
                [slope * step_curvature - step_slope * coupling, step_slope * curvature - slope * coupling]
                    .map(|own| own / determinant)
            } else {
                [slope / curvature, 0.0]
            }
        })?;
        Some(if weights.iter().all(|weight| weight.abs() <= MAX_WEIGHT) {
            weights
        } else {
            [(slope / curvature).min(1.0), 0.0]
        })
    }
}
