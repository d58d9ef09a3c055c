//! The answer's face for a tridiagonal H, by dynamic programming along the chain, in one pass.
//!
//! Given x_k, the best x_{k−1} is a piecewise linear function of it. Stationarity maps that curve to the next one by an
//! affine map, and x_k's bounds cut off its ends. Each segment stands for the last variable that is on a bound, so the
//! segments on which the cuts fall link the answer's contacts from the end back to the start.

use crate::base::pass::Lanes;
use crate::base::{Context, Flow, NONE, OutOfMemory, memory};

const WHAT: &str = "the scan of a chain";
/// The knots stay in an old frame until that would cost them this factor in accuracy, or more if they are many.
const LEAST_LOSS: f64 = 1e4;
const MOST_LOSS: f64 = 1e11;
/// A knot this far out stands for the ray beyond it.
const FAR: f64 = 1e60;
/// The scan gives up once it has moved so many knots for each variable.
const MOVES: usize = 40;
const FIRST_ROOM: usize = 256;
/// The work for each variable, and the variables between two looks at the clock.
pub const WORK: usize = 30;
const STRETCH: usize = 1 << 14;
/// A pivot under this share of its diagonal entry may be all rounding.
const LEAST_PIVOT: f64 = 1e-12;

/// Homogeneous coordinates: the last is 1 for a point, and 0 for the direction of a ray.
type Triple = [f64; 3];

#[derive(Clone, Copy)]
struct Knot {
    at: Triple,
    /// The contact of the segment to its right: twice the variable, and 1 more for its upper bound.
    contact: u32,
}

fn dot(a: Triple, b: Triple) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// The point between two knots at which a form is zero, given its `values` at them.
fn between([a, b]: [Triple; 2], [below, above]: [f64; 2]) -> Triple {
    let share = 1.0 / (above * a[2] - below * b[2]);
    [(above * a[0] - below * b[0]) * share, (above * a[1] - below * b[1]) * share, 1.0]
}

/// A ray, one or more points, and another ray, from `first` to `last` among the knots.
#[derive(Clone, Copy)]
struct Curve {
    first: usize,
    last: usize,
    /// The forms that give a knot's x_{k−1} and x_k, and their determinant.
    previous: Triple,
    current: Triple,
    determinant: f64,
}

impl Curve {
    fn in_own_frame(first: usize, last: usize) -> Self {
        Self { first, last, previous: [1.0, 0.0, 0.0], current: [0.0, 1.0, 0.0], determinant: 1.0 }
    }

    fn start(knots: &mut [Knot]) -> Self {
        let first = knots.len() / 2;
        knots[first..][..3].copy_from_slice(
            &[[0.0, -1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 1.0, 0.0]].map(|at| Knot { at, contact: NONE }),
        );
        Self::in_own_frame(first, first + 2)
    }

    /// Drops the segments on which x_k is under `bound`. Returns the point where it gets there, on the first one left.
    #[inline(always)]
    fn cut_below(&mut self, knots: &[Knot], bound: f64) -> Knot {
        let form = [self.current[0], self.current[1], self.current[2] - bound];
        let mut above = dot(form, knots[self.first + 1].at);
        while above <= 0.0 && self.first + 1 < self.last {
            self.first += 1;
            above = dot(form, knots[self.first + 1].at);
        }
        let Knot { at, contact } = knots[self.first];
        Knot { at: between([at, knots[self.first + 1].at], [dot(form, at), above]), contact }
    }

    #[inline(always)]
    fn cut_above(&mut self, knots: &[Knot], bound: f64) -> Knot {
        let form = [self.current[0], self.current[1], self.current[2] - bound];
        let mut below = dot(form, knots[self.last - 1].at);
        while below >= 0.0 && self.first + 1 < self.last {
            self.last -= 1;
            below = dot(form, knots[self.last - 1].at);
        }
        let (Knot { at, contact }, end) = (knots[self.last - 1], knots[self.last].at);
        Knot { at: between([at, end], [below, dot(form, end)]), contact }
    }

    /// Keeps x_k within `bounds`, whose `contacts` get their links. There must be room for a knot at each end.
    #[inline(always)]
    fn confine(&mut self, knots: &mut [Knot], bounds: [f64; 2], contacts: [usize; 2], links: &mut [u32]) {
        let ([a, b, _], has_lower) = (self.current, bounds[0].is_finite());
        let lowest = if has_lower { self.cut_below(knots, bounds[0]) } else { knots[self.first] };
        if bounds[1].is_finite() {
            let Knot { at, contact } = self.cut_above(knots, bounds[1]);
            (knots[self.last], links[contacts[1]]) = (Knot { at, contact: contacts[1] as u32 }, contact);
            self.last += 1;
            knots[self.last].at = [-b, a, 0.0];
        }
        if has_lower {
            (knots[self.first], links[contacts[0]]) = (lowest, lowest.contact);
            self.first -= 1;
            knots[self.first] = Knot { at: [b, -a, 0.0], contact: contacts[0] as u32 };
        }
    }

    /// Goes on to x_{k+1} = `own` x_k − `back` x_{k−1} + `load`. Tells whether the frame is still good.
    #[inline(always)]
    fn advance(&mut self, [own, back, load]: Triple) -> bool {
        let (previous, current) = (self.previous, self.current);
        let next = |k: usize| own * current[k] - back * previous[k];
        (self.previous, self.current) = (current, [next(0), next(1), next(2) + load]);
        self.determinant *= back;
        let (product, count) = ((self.previous[0] * self.current[1]).abs(), (self.last - self.first) as i64 as f64);
        (product < self.determinant * (count * count).within(LEAST_LOSS, MOST_LOSS))
            & (1.0 / FAR..FAR).contains(&self.determinant)
    }

    /// Brings the knots to the present frame, and makes room at both ends.
    #[cold]
    fn moved(self, knots: &mut Vec<Knot>) -> Result<Self, OutOfMemory> {
        let Self { mut first, mut last, .. } = self;
        for Knot { at, .. } in &mut knots[first..=last] {
            *at = [dot(self.previous, *at), dot(self.current, *at), at[2]];
        }
        while first + 2 < last && knots[first + 1].at[1] < -FAR {
            first += 1;
        }
        while first + 2 < last && knots[last - 1].at[1] > FAR {
            last -= 1;
        }
        for end in [first, last] {
            let [a, b, _] = knots[end].at;
            knots[end].at = [a / b.abs(), b / b.abs(), 0.0];
        }
        let len = knots.len().max(3 * (last - first));
        let more = len - knots.len();
        memory::reserve(knots, more, WHAT)?;
        knots.resize(len, knots[0]);
        let start = (len - (last - first)) / 2;
        knots.copy_within(first..=last, start);
        Ok(Self::in_own_frame(start, start + last - first))
    }
}

/// A tridiagonal problem, by each row's diagonal entry and the one after it, its g, and its bounds.
#[derive(Clone, Copy)]
pub struct Chain<Row>(pub Row);

impl<Row: Fn(usize) -> ([f64; 2], f64, [f64; 2])> Chain<Row> {
    /// Sets `x` to the bounds that the answer is on, and to NaN elsewhere. `links` has two places for each variable.
    /// False if the scan has given up.
    pub fn find_contacts(self, context: &Context, links: &mut [u32], x: &mut [f64]) -> Flow<bool> {
        let mut knots = memory::filled(FIRST_ROOM, Knot { at: [0.0; 3], contact: NONE }, WHAT)?;
        let (mut curve, mut before, mut sign, mut moves) = (Curve::start(&mut knots), 0.0, 1.0, 0);
        x.fill(f64::NAN);
        for k in 0..x.len() {
            // Variables change sign so that every coupling is negative.
            let ([diagonal, coupling], g, bounds) = self.0(k);
            let first = usize::from(sign < 0.0);
            curve.confine(
                &mut knots,
                [sign * bounds[first], sign * bounds[1 - first]],
                [2 * k + first, 2 * k + 1 - first],
                links,
            );
            let share = 1.0 / if coupling == 0.0 { diagonal.max(f64::MIN_POSITIVE) } else { coupling.abs() };
            let is_sound =
                curve.advance([diagonal * share, if before == 0.0 { 1.0 } else { before * share }, sign * g * share]);
            (before, sign) = (coupling.abs(), if coupling > 0.0 { -sign } else { sign });
            if coupling == 0.0 {
                let mut contact = curve.cut_below(&knots, 0.0).contact;
                while let Some(&earlier) = links.get(contact as usize).filter(|_| contact != NONE) {
                    x[contact as usize / 2] = self.0(contact as usize / 2).2[contact as usize % 2];
                    contact = earlier;
                }
                curve = Curve::start(&mut knots);
            } else if !is_sound || curve.first == 0 || curve.last + 1 == knots.len() {
                (moves, curve) = (moves + curve.last - curve.first, curve.moved(&mut knots)?);
                if moves > MOVES * x.len() {
                    return Ok(false);
                }
            }
            if k % STRETCH == 0 {
                context.spend(WORK * STRETCH.min(x.len() - k))?;
            }
        }
        Ok(true)
    }

    /// Solves for the variables that are NaN in `x`, and projects. False if nothing determines one, which keeps its `start`.
    pub fn solve_face(self, start: &[f64], ratios: &mut [f64], x: &mut [f64]) -> bool {
        let (mut before, mut ratio, mut value, mut is_regular) = (0.0, 0.0, 0.0, true);
        for (k, (x, stored_ratio)) in x.iter_mut().zip(&mut *ratios).enumerate() {
            let ([diagonal, coupling], g, _) = self.0(k);
            let pivot = diagonal - before * ratio;
            (ratio, value) = match x.is_nan() {
                true if pivot > LEAST_PIVOT * diagonal => (coupling / pivot, -(g + before * value) / pivot),
                true => {
                    is_regular = false;
                    (0.0, start[k])
                }
                false => (0.0, *x),
            };
            (*stored_ratio, *x, before) = (ratio, value, coupling);
        }
        for (k, (x, ratio)) in x.iter_mut().zip(&*ratios).enumerate().rev() {
            let (.., [lower, upper]) = self.0(k);
            value = *x - ratio * value;
            *x = value.within(lower, upper);
        }
        is_regular
    }
}
