//! A, the point and the account of one fit, together.

use super::matrix::{Matrix, add_multiple, dot};
use super::point::{Point, length};
use crate::base::pass::Lanes;
use crate::base::{Flow, Stop};
use crate::certify::gap_term;
use crate::hessian::Packed;
use crate::options::Stopping;
use crate::report::Iteration;
use crate::state::Run;

/// r is computed anew once the steps have left it with this many times a new product's rounding.
const DRIFT: f64 = 3.0;
/// The methods aim at a backward error of one rounding. An answer may have this many.
const ROUNDINGS: f64 = 8.0;

pub struct State<'a> {
    pub a: Matrix<'a>,
    pub point: &'a mut Point,
    pub run: &'a mut Run,
    /// The caller's machine epsilon.
    pub epsilon: f64,
}

impl State<'_> {
    /// Computes r from x.
    pub fn evaluate(&mut self) -> Flow {
        let Point { x, b, r, .. } = self.point;
        self.a.multiply(&self.run.context, x, r);
        add_multiple(-1.0, b, r);
        self.measure();
        self.point.travel = self.point.x_norm.powi(2);
        if self.point.r_norm.is_finite() { Ok(()) } else { Err(Stop::NotFinite) }
    }

    /// Takes note that x and r have changed.
    pub fn measure(&mut self) {
        let point = &mut *self.point;
        (point.r_norm, point.x_norm) = (dot(&point.r, &point.r).sqrt(), length(&self.a, &point.x));
        (point.is_priced, point.has_efforts) = (false, false);
    }

    pub fn has_drifted(&self) -> bool {
        self.point.travel > (DRIFT * (self.point.x_norm + self.point.data_norm)).powi(2)
    }

    /// Brings z up to date.
    pub fn price(&mut self) {
        if !std::mem::replace(&mut self.point.is_priced, true) {
            self.a.multiply_transposed(&self.run.context, &self.point.r, &mut self.point.z);
        }
    }

    /// Cuts the point's step off at the box, and multiplies it by A. Returns the objective's slope and curvature
    /// along it.
    pub fn try_step(&mut self) -> (f64, f64) {
        let Point { x, lower, upper, step, image, z, .. } = self.point;
        (0..x.len()).for_each(|j| step[j] = step[j].within(lower[j] - x[j], upper[j] - x[j]));
        self.a.multiply(&self.run.context, step, image);
        (dot(z, step), dot(image, image))
    }

    /// The one rule for taking a step of this `length` that lowers the objective by `gain`. It must gain more than the
    /// rounding that it adds to r, unless x stays about as long.
    #[inline]
    pub fn accepts(&self, gain: f64, length: f64) -> bool {
        let (point, rounding) = (&*self.point, self.epsilon * length);
        let is_near = length <= point.x_norm + point.data_norm;
        gain > if is_near { 0.0 } else { rounding * (point.r_norm + rounding) }
    }

    /// The same for the point's step.
    pub fn accepts_step(&self, gain: f64) -> bool {
        self.accepts(gain, length(&self.a, &self.point.step))
    }

    /// Goes a share `t` of the step that has been tried.
    pub fn advance(&mut self, t: f64) -> Flow {
        let Point { x, lower, upper, step, image, r, travel, .. } = self.point;
        for (j, step) in step.iter().map(|step| t * step).enumerate() {
            let moved = (x[j] + step).within(lower[j], upper[j]);
            x[j] = (lower[j] - x[j]).if_less(step, step.if_less(upper[j] - x[j], moved, upper[j]), lower[j]);
        }
        add_multiple(t, image, r);
        *travel += (t * length(&self.a, step)).powi(2);
        self.measure();
        if self.has_drifted() { self.evaluate() } else { Ok(()) }
    }

    /// Brings z, but not r, up to date with the point's step.
    pub fn follow_by_gram(&mut self, gram: Packed) {
        let Point { z, step, .. } = self.point;
        for (i, row) in (0..z.len()).map(|i| (i, gram.row(i))) {
            z[i] += dot(row, &step[..=i]);
            add_multiple(step[i], &row[..i], &mut z[..i]);
        }
    }

    /// The rounding in z, as a share of the lengths of r and of the column.
    pub fn tolerance(&self) -> f64 {
        let column_length = self.a.entry_count() as f64 / self.a.n as f64;
        self.epsilon.max(f64::EPSILON * (4.0 + 0.25 * column_length.sqrt()))
    }

    /// The factor by which the point is short of an answer. At 1, x is the exact answer for columns and a b that
    /// differ from the caller's by their rounding, which is all that a QR method promises.
    pub fn shortfall(&mut self) -> f64 {
        self.price();
        let Self { a, point, run, .. } = &*self;
        if point.is_exact() || run.options.extras.stopping == Stopping::Absolute && self.meets_stop_d() {
            return 0.0;
        }
        // A zero column's NaN is passed over.
        let worst = (0..a.n).fold(0.0, |worst, j| (point.pull(j, point.z[j]) / a.norms[j]).at_least(worst));
        (worst / (self.tolerance() * point.r_norm)).min(point.r_norm / point.noise())
    }

    /// Whether x is an answer. The shortfall is the lesser of two cheap bounds on the backward error of Karlson and
    /// Waldén (1997), as a multiple of one rounding. A QR factor gives a sharper one.
    pub fn is_proved(&mut self) -> bool {
        self.shortfall() <= ROUNDINGS
            || (0..self.a.n).all(|j| self.point.pull(j, self.point.z[j]) <= self.noise_in_z(j))
    }

    /// The slope that A's rounding explains. A column that depends on others has the rounding of them all.
    fn noise_in_z(&self, j: usize) -> f64 {
        let length = self.a.norms[j].max(if self.point.has_efforts { self.point.efforts[j] } else { 0.0 });
        ROUNDINGS * self.tolerance() * self.point.r_norm * length
    }

    /// A bound on what is left to gain, in the caller's units, for columns that differ by their rounding. Needs z.
    pub fn gap(&self) -> f64 {
        let Self { a, point, .. } = self;
        let term = |j: usize| {
            let slope = point.z[j].signum() * (point.z[j].abs() - self.noise_in_z(j)).at_least(0.0);
            let (curvature, room) = (a.root(j).powi(2), [point.lower[j] - point.x[j], point.upper[j] - point.x[j]]);
            if slope == 0.0 { 0.0 } else { gap_term(slope, curvature, -slope / curvature, room) }
        };
        point.unit.powi(2) * (0..a.n).map(term).sum::<f64>().min(0.5 * point.r_norm.powi(2))
    }

    pub fn meets_stop_d(&self) -> bool {
        self.point.callers_measures(&self.a).1 <= self.run.options.stop_d
    }

    /// Tells the log and the caller about the iteration that has just ended. That leaves the solve as it would be.
    #[inline]
    pub fn end_iteration(&mut self, method: &'static str) {
        if self.run.is_watched() {
            let Self { a, point, run, .. } = self;
            if !point.is_priced {
                run.context.uncounted(|| a.multiply_transposed(&run.context, &point.r, &mut point.z));
            }
            let (gap, Self { a, point, run, .. }) = (self.gap(), &*self);
            let (objective, norm_pg) = point.callers_measures(a);
            let (number, free) = (run.iterations(), (0..a.n).filter(|&j| point.is_inside(j)).count());
            run.tell(&Iteration { number, objective, norm_pg, gap, free, cg_iterations: run.cg_iterations, method });
        }
    }
}
