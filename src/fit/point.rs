//! One right-hand side, with its x, residual and gradient.

use super::call::Answers;
use super::matrix::{Matrix, dot, power_of_two};
use crate::base::pass::Lanes;
use crate::base::{OutOfMemory, memory};
use crate::number::{Integer, Real};
use crate::problem::side;

pub const WHAT: &str = "the vectors of a fit";
/// b is rescaled unless it lies within this factor of 1.
const ORDINARY: f64 = 1e30;
/// A start that is this much longer than the data would cost r four figures, and is not used.
const FAR: f64 = 1e4;
/// From this factor on, its length costs the answer more than a few roundings.
const LONG: f64 = 30.0;

/// The caller's bounds, with the absent ones made infinite.
#[derive(Default)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

/// Lengths of x are measured with those of A's columns, so that they compare with b's.
#[derive(Default)]
pub struct Point {
    pub x: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub b: Vec<f64>,
    /// A x − b. It follows the steps, and so keeps figures that rounding would take from a new product with x.
    pub r: Vec<f64>,
    /// Aᵀr, if `is_priced`.
    pub z: Vec<f64>,
    pub is_priced: bool,
    /// A step, and its product with A.
    pub step: Vec<f64>,
    pub image: Vec<f64>,
    kept_x: Vec<f64>,
    /// If `has_efforts`, for each column that nearly depends on the free ones, the length of the combination that it is.
    pub efforts: Vec<f64>,
    pub has_efforts: bool,
    pub r_norm: f64,
    pub x_norm: f64,
    /// The length of b, and of the origin's projection.
    pub data_norm: f64,
    /// The sum of the squared lengths of all that has been added to r, each with its rounding.
    pub travel: f64,
    /// The caller's b, as a multiple of this one.
    pub unit: f64,
}

impl Point {
    pub fn reserve(&mut self, a: &Matrix) -> Result<(), OutOfMemory> {
        let Self { x, lower, upper, b, r, z, step, image, kept_x, efforts, .. } = self;
        let (m, n, rows) = (a.m, a.n, a.rows());
        for (vector, len) in [
            (x, n),
            (lower, n),
            (upper, n),
            (z, n),
            (step, n),
            (kept_x, n),
            (efforts, n),
            (b, m),
            (r, rows),
            (image, rows),
        ] {
            memory::ensure(vector, len, WHAT)?;
            vector.truncate(len);
        }
        Ok(())
    }

    /// Takes the bounds and a start, for the right-hand side that is in `b`. The point must then be evaluated.
    pub fn load<R: Real, I: Integer>(&mut self, a: &Matrix, bounds: &Bounds, start: &[R], sides: &[I]) {
        let Self { x, lower, upper, .. } = self;
        lower.copy_from_slice(&bounds.lower);
        upper.copy_from_slice(&bounds.upper);
        x.iter_mut().zip(start).for_each(|(x, &start)| *x = start.into());
        for (j, side) in sides.iter().map(|&side| side.into()).enumerate() {
            let bound = if side < 0 { lower[j] } else { upper[j] };
            x[j] = if side != 0 && bound.is_finite() { bound } else { x[j] };
        }
        for (j, unit) in a.units.iter().enumerate() {
            (x[j], lower[j], upper[j]) = (x[j] / unit, lower[j] / unit, upper[j] / unit);
        }
        (self.unit, self.data_norm) = (1.0, self.measure_data(a));
        if !(1.0 / ORDINARY..=ORDINARY).contains(&self.data_norm) {
            self.rescale(a);
        }
        let Self { x, lower, upper, .. } = self;
        x.iter_mut().zip(lower.iter().zip(&*upper)).for_each(|(x, (&lower, &upper))| *x = x.within(lower, upper));
        if !(..FAR * self.data_norm).contains(&length(a, &self.x)) {
            self.go_to_origin(a);
        }
    }

    pub fn is_at_origin(&self, a: &Matrix) -> bool {
        (0..a.n).all(|j| self.x[j] == self.origin(j))
    }

    /// Whether x is so long that its rounding takes figures of r, for a caller whose machine epsilon is `epsilon`.
    pub fn is_blurred(&self, epsilon: f64) -> bool {
        self.x_norm > LONG * self.data_norm && epsilon * self.x_norm > 1e-10 * self.r_norm
    }

    /// Goes to the origin's projection, and keeps x for `undo_restart`. The point must then be evaluated.
    pub fn restart(&mut self, a: &Matrix) {
        self.kept_x.copy_from_slice(&self.x);
        self.go_to_origin(a);
    }

    pub fn undo_restart(&mut self) {
        self.x.copy_from_slice(&self.kept_x);
    }

    fn go_to_origin(&mut self, a: &Matrix) {
        (0..a.n).filter(|&j| a.norms[j] > 0.0).for_each(|j| self.x[j] = self.origin(j));
    }

    fn origin(&self, j: usize) -> f64 {
        0.0.within(self.lower[j], self.upper[j])
    }

    fn measure_data(&self, a: &Matrix) -> f64 {
        (dot(&self.b, &self.b) + (0..a.n).map(|j| (a.norms[j] * self.origin(j)).powi(2)).sum::<f64>()).sqrt()
    }

    #[cold]
    fn rescale(&mut self, a: &Matrix) {
        let terms = (0..a.n).map(|j| a.norms[j] * self.origin(j)).chain(self.b.iter().copied());
        let largest = terms.fold(0.0, |most: f64, term| most.max(term.abs()));
        self.unit = if largest > 0.0 { power_of_two(largest) } else { 1.0 };
        for vector in [&mut self.b, &mut self.x, &mut self.lower, &mut self.upper] {
            vector.iter_mut().for_each(|value| *value /= self.unit);
        }
        self.data_norm = self.measure_data(a);
    }

    pub fn is_rescaled(&self, a: &Matrix) -> bool {
        self.unit != 1.0 || !a.units.is_empty()
    }

    #[inline(always)]
    pub fn is_inside(&self, j: usize) -> bool {
        (self.lower[j] < self.x[j]) & (self.x[j] < self.upper[j])
    }

    /// How fast a gradient `z` lets the objective fall as variable `j` moves into the box. Negative if it would rise.
    #[inline(always)]
    pub fn pull(&self, j: usize, z: f64) -> f64 {
        let (x, blocked) = (self.x[j], f64::NEG_INFINITY);
        self.lower[j].if_less(x, z, blocked).at_least(x.if_less(self.upper[j], -z, blocked))
    }

    /// The rounding error of a new product for r.
    pub fn noise(&self) -> f64 {
        f64::EPSILON * (self.data_norm + self.x_norm)
    }

    /// Whether A x is b, but for rounding.
    pub fn is_exact(&self) -> bool {
        self.r_norm <= self.noise()
    }

    /// The caller's x_j, as a multiple of this one, but for the unit of b.
    fn column_unit(a: &Matrix, j: usize) -> f64 {
        a.units.get(j).copied().unwrap_or(1.0)
    }

    fn callers_x(&self, a: &Matrix, bounds: &Bounds, j: usize) -> f64 {
        let (x, lower, upper) = (self.x[j], bounds.lower[j], bounds.upper[j]);
        match () {
            // Rescaling can close a box. The gradient then tells which of its sides x is on.
            () if self.lower[j] == self.upper[j] && self.z[j] < 0.0 && upper.is_finite() => upper,
            () if x == self.lower[j] && lower.is_finite() => lower,
            () if x == self.upper[j] && upper.is_finite() => upper,
            () => (x * self.unit * Self::column_unit(a, j)).within(lower, upper),
        }
    }

    /// Writes x to the caller's array, and goes to the point that it then holds. False if that overflows, in which case
    /// it holds the origin's projection.
    pub fn deliver_x<R: Real>(&mut self, a: &Matrix, bounds: &Bounds, out: &mut [R]) -> bool {
        out.iter_mut().enumerate().for_each(|(j, out)| *out = R::narrow(self.callers_x(a, bounds, j)));
        let is_finite = out.iter().all(|&x| x.into().is_finite()) && self.r_norm.is_finite();
        if !is_finite {
            (0..a.n).for_each(|j| out[j] = R::narrow(0.0.within(bounds.lower[j], bounds.upper[j])));
        }
        if !is_finite || R::EPSILON > f64::EPSILON {
            (0..a.n).for_each(|j| self.x[j] = out[j].into() / Self::column_unit(a, j) / self.unit);
        }
        is_finite
    }

    /// Writes what goes with the x that has been delivered.
    pub fn deliver_rest<R: Real, I: Integer>(
        &self,
        a: &Matrix,
        bounds: &Bounds,
        nearness: f64,
        out: &mut Answers<R, I>,
    ) {
        out.z.iter_mut().enumerate().for_each(|(j, z)| *z = R::narrow(self.callers_z(a, j)));
        for (j, x_stat) in out.x_stat.iter_mut().enumerate() {
            *x_stat = I::narrow(side(out.x[j].into(), bounds.lower[j], bounds.upper[j], nearness));
        }
        if let [r_norm] = out.r_norm {
            let own = &self.r[..a.m];
            *r_norm = R::narrow(self.unit * if a.roots.is_empty() { self.r_norm } else { dot(own, own).sqrt() });
        }
    }

    fn callers_z(&self, a: &Matrix, j: usize) -> f64 {
        self.z[j] * self.unit / Self::column_unit(a, j)
    }

    /// The objective and the largest element of the projected gradient, in the caller's units.
    pub fn callers_measures(&self, a: &Matrix) -> (f64, f64) {
        let projected = |j: usize| {
            let room = |bound: f64| (bound - self.x[j]) * self.unit * Self::column_unit(a, j);
            (-self.callers_z(a, j)).within(room(self.lower[j]), room(self.upper[j])).abs()
        };
        (0.5 * (self.unit * self.r_norm).powi(2), (0..a.n).map(projected).fold(0.0, Lanes::at_least))
    }
}

/// The length of an x, or of a step.
pub fn length(a: &Matrix, v: &[f64]) -> f64 {
    let (mut sums, (fours, rest)) = ([0.0; 4], v.as_chunks::<4>());
    for (v, norms) in fours.iter().zip(a.norms.as_chunks::<4>().0) {
        (0..4).for_each(|k| sums[k] += (v[k] * norms[k]).powi(2));
    }
    rest.iter().zip(&a.norms[4 * fours.len()..]).for_each(|(v, norm)| sums[0] += (v * norm).powi(2));
    sums.iter().sum::<f64>().sqrt()
}
