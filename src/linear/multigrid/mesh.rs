//! The hierarchy's two uses, as a nonsmooth method and as a preconditioner, and the way between doubles and its floats.

use super::cycle::{Mode, Vectors};
use super::floats::{Floats, flat, flat_mut, for_each};
use super::hierarchy::Multigrid;
use crate::base::pass::Lanes;
use crate::base::processor::vectorized;
use crate::base::team::nothing;
use crate::base::{Context, Flow, NONE};
use crate::linear::nonsmooth::{Cycles, Frame, LARGEST_LOAD, ResidualMeasures};
use crate::linear::{Face, FaceSolver};
use crate::matrix::symmetric::Sparse;

/// H with its hierarchy.
pub struct Mesh<'a> {
    h: &'a Sparse,
    multigrid: &'a mut Multigrid,
}

impl<'a> Mesh<'a> {
    pub fn new(context: &Context, h: &'a Sparse, multigrid: &'a mut Multigrid) -> Flow<Self> {
        multigrid.refresh_values(context, h).map(|()| Self { h, multigrid })
    }
}

impl Cycles for Mesh<'_> {
    fn starts_afresh(&self) -> bool {
        false
    }

    fn pose(&mut self, context: &Context, frame: Frame) {
        let finest = &mut self.multigrid.floats[0];
        finest.begin();
        let (matrix, Vectors { residual, lower, upper, .. }) = finest.parts();
        let per_unit = (frame.unit * frame.largest_diagonal.sqrt()).recip();
        for_each::<3, 0>(context, 4 * self.h.n(), [residual, lower, upper], |k, [residual, lower, upper], _| {
            for (lane, &i) in matrix.numbering.rows[k].iter().enumerate() {
                let i = i as usize;
                let is_live = i != NONE as usize && matrix.scale[i] > 0.0;
                let mut own = [0.0; 3];
                if is_live {
                    let x = frame.origin.map_or(0.0, |origin| origin[i]);
                    let load = (-frame.gradient[i] * matrix.scale[i] * per_unit).within(-LARGEST_LOAD, LARGEST_LOAD);
                    let factor = per_unit / matrix.scale[i];
                    own = [load, (frame.lower[i] - x) * factor, (frame.upper[i] - x) * factor];
                }
                [residual.0[lane], lower.0[lane], upper.0[lane]] = own.map(|value| value as f32);
            }
        });
    }

    fn start_from_below(&mut self, context: &Context) -> Flow {
        self.multigrid.truncate(context, self.h, |_, _| Floats::ZERO.constant(1.0));
        let (finest, below) = self.multigrid.floats.split_first_mut().expect("there is a level");
        // Each cycle cuts the distance of the free boundary from its place by about five.
        for _ in 0..=below.len() / 2 {
            finest.iterate(context, below, Mode::Bounded);
            context.spend(0)?;
        }
        Ok(())
    }

    fn cycle(&mut self, context: &Context) -> Flow<Option<ResidualMeasures>> {
        let Self { h, multigrid } = self;
        multigrid.floats[0].presmooth(context, Mode::Truncated);
        vectorized(
            #[inline(always)]
            || {
                multigrid.truncate(
                    context,
                    h,
                    #[inline(always)]
                    |finest, k| finest.is_direction_free(k),
                )
            },
        );
        let (finest, below) = multigrid.floats.split_first_mut().expect("there is a level");
        finest.complete_direction(context, below, Mode::Truncated);
        let measures = finest.take_step(context, Mode::Truncated);
        context.spend(0).map(|()| measures)
    }

    fn answer(&mut self, context: &Context, frame: Frame, x: &mut [f64]) {
        let (matrix, vectors) = self.multigrid.floats[0].parts();
        let [step, below, above, force] = [&*vectors.x, vectors.lower, vectors.upper, vectors.residual].map(flat);
        let unit = frame.unit * frame.largest_diagonal.sqrt();
        let task = |rows: std::ops::Range<usize>, [x]: [&mut [f64]; 1]| {
            for (i, x) in rows.zip(x) {
                let place = matrix.numbering.places[i] as usize;
                let origin = frame.origin.map_or(0.0, |origin| origin[i]);
                let moved =
                    (origin + unit * matrix.scale[i] * f64::from(step[place])).within(frame.lower[i], frame.upper[i]);
                // A step that is not a full one leaves a variable just short of the bound that holds it.
                *x = match matrix.scale[i] > 0.0 {
                    true if force[place] <= below[place] => frame.lower[i],
                    true if force[place] >= above[place] => frame.upper[i],
                    _ => moved,
                };
            }
        };
        context.team.split(4 * x.len(), x.len(), [x], task, nothing);
    }
}

impl FaceSolver for Multigrid {
    fn prepare(&mut self, context: &Context, h: &Sparse, face: Face) -> Flow<bool> {
        self.refresh_values(context, h)?;
        let (matrix, Vectors { lower, upper, direction, .. }) = self.floats[0].parts();
        [&mut *lower, upper, direction].into_iter().for_each(|vector| vector.fill(Floats::ZERO));
        for place in face.free.iter().map(|&i| matrix.numbering.places[i as usize] as usize) {
            flat_mut(lower)[place] = f32::NEG_INFINITY;
            flat_mut(upper)[place] = f32::INFINITY;
        }
        self.truncate(context, h, |finest, k| finest.is_direction_free(k));
        context.spend(2 * h.n()).map(|()| face.shift.is_none())
    }

    fn solve(&mut self, context: &Context, _: &Sparse, r: &[f64], y: &mut [f64]) -> Flow {
        let (finest, below) = self.floats.split_first_mut().expect("there is a level");
        let (matrix, Vectors { residual, upper, .. }) = finest.parts();
        let places = || matrix.numbering.places.iter().map(|&place| place as usize).zip(&matrix.scale).zip(r);
        let load = |place: usize, scale: f64, r: f64| if flat(upper)[place] > 0.0 { scale * r } else { 0.0 };
        let unit =
            places().fold(f64::MIN_POSITIVE, |most, ((place, &scale), &r)| load(place, scale, r).abs().at_least(most));
        places().for_each(|((place, &scale), &r)| flat_mut(residual)[place] = (load(place, scale, r) / unit) as f32);
        finest.presmooth(context, Mode::Linear);
        finest.complete_direction(context, below, Mode::Linear);
        let (matrix, Vectors { direction, .. }) = finest.parts();
        for ((y, &place), scale) in y.iter_mut().zip(&matrix.numbering.places).zip(&matrix.scale) {
            *y = unit * scale * f64::from(flat(direction)[place as usize]);
        }
        context.spend(4 * y.len())
    }

    fn forget_values(&mut self) {
        self.is_stale = true;
    }
}
