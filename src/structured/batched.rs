//! Block principal pivoting on small dense programs, one in each lane. A bound variable stays in the factor, with a zero for
//! the inverse of its pivot, so that all lanes take the same instructions.
//!
//! With an equality aᵀx = d, each face's minimizer is taken on that plane, and z is H x + g − y a.
//!
//! A lane that has its answer repeats it bit for bit, and so owes nothing to its neighbours.

use crate::types::number::Real;
use bqp_kernel::lanes::{inside, is_descent_feasible, next_free};
use bqp_kernel::proof::Findings;
use bqp_kernel::proof::Rules;
use bqp_kernel::rows::{Row, Rows, Tolerances};

use crate::base::wide::{Wide, take};
use crate::matrix::symmetric::packed::row_start;

/// The most variables for which this is quicker than one problem at a time.
pub const MOST_VARIABLES: usize = 24;
/// A sweep for this many variables, and one more, find most of the face for less than a step costs.
const VARIABLES_PER_SWEEP: usize = 3;
/// Pivots that have not ended by now may be cycling.
const MAX_STEPS: usize = 8;

pub struct Programs<'a, W: Wide> {
    pub zero: W,
    /// The lower triangle, by rows.
    pub h: &'a mut [W::Raw],
    pub g: &'a mut [W::Raw],
    pub lower: &'a mut [W::Raw],
    pub upper: &'a mut [W::Raw],
    pub x: &'a mut [W::Raw],
    /// Where x began, in the box.
    start: &'a mut [W::Raw],
    pub z: &'a mut [W::Raw],
    /// One for each variable of the face, and zero for the others.
    pub free: &'a mut [W::Raw],
    pub step: &'a mut [W::Raw],
    /// The inverses of the diagonal.
    pub weights: &'a mut [W::Raw],
    /// L, with the inverses of the pivots on its diagonal.
    factor: &'a mut [W::Raw],
    /// The equality, whose a is empty if there is none; its multiplier; and the face's solution for a.
    pub a: &'a [f64],
    pub d: W,
    pub y: W,
    w: &'a mut [W::Raw],
}

pub struct Pivoted<W> {
    /// The steps that have changed the face, and one more.
    pub steps: W,
    /// The least pivot, relative to its diagonal entry.
    pub least_pivot: W,
}

/// The elements of room for `n` variables.
pub fn room(n: usize) -> usize {
    2 * row_start(n) + 10 * n
}

#[inline(always)]
pub fn diagonal(i: usize) -> usize {
    row_start(i) + i
}

impl<'a, W: Wide> Programs<'a, W> {
    #[inline(always)]
    pub fn new(zero: W, n: usize, room: &mut &'a mut [W::Raw]) -> Self {
        let [h, factor] = [(); 2].map(|()| take(room, row_start(n)));
        let [g, lower, upper, x, start, z, free, step, weights, w] = [(); 10].map(|()| take(room, n));
        Self { zero, h, g, lower, upper, x, start, z, free, step, weights, factor, a: &[], d: zero, y: zero, w }
    }

    /// Variable `i`'s x, z and bounds.
    #[inline(always)]
    pub fn variable(&self, i: usize) -> [W; 4] {
        let zero = self.zero;
        [zero.load(&self.x[i]), zero.load(&self.z[i]), zero.load(&self.lower[i]), zero.load(&self.upper[i])]
    }

    /// Goes from any finite x to a feasible one, with its gradient and its face's factor.
    #[inline(always)]
    pub fn minimize(&mut self) -> Pivoted<W> {
        let zero = self.zero;
        let one = self.zero.constant(1.0);
        let n = self.x.len();
        for i in 0..n {
            let [x, _, lower, upper] = self.variable(i);
            self.x[i] = x.within(lower, upper).unload();
            self.start[i] = self.x[i];
        }
        // Many lanes wait for the one that takes the most steps, so more sweeps pay there.
        for _ in 0..=if W::WIDTH > 1 { n / VARIABLES_PER_SWEEP } else { 0 } {
            self.sweep();
        }
        self.evaluate();
        for i in 0..n {
            let [x, z, lower, upper] = self.variable(i);
            self.free[i] = inside(x, lower, upper).at_least(is_descent_feasible(x, z, lower, upper)).unload();
        }
        let mut steps = one;
        let mut least = one;
        for _ in 0..MAX_STEPS {
            least = self.find_target();
            self.evaluate();
            let mut changes = zero;
            for i in 0..n {
                let [target, z, lower, upper] = self.variable(i);
                let free = zero.load(&self.free[i]);
                let next = next_free(free, target, z, lower, upper);
                changes = changes.at_least((next - free).magnitude());
                self.free[i] = next.unload();
                self.x[i] = target.within(lower, upper).unload();
            }
            if !changes.any() {
                return Pivoted { steps, least_pivot: least };
            }
            steps += changes;
        }
        // What still changes may have been projected, and has left its factor's face.
        self.evaluate();
        Pivoted { steps, least_pivot: least }
    }

    /// Tests x, with D|x| + |g| for the rows' terms.
    #[inline(always)]
    pub fn test_rows(&self, rules: &Rules) -> Findings<W> {
        let strict = self.rows(rules).strict_findings();
        if strict.is_unsettled.any() { self.rows(rules).findings(rules) } else { strict }
    }

    #[inline(always)]
    fn rows(&self, rules: &Rules) -> Rows<W> {
        let zero = self.zero;
        let tolerances = Tolerances::new(zero, rules);
        let mut rows = Rows::new(zero);
        for i in 0..self.x.len() {
            let [x, z, lower, upper] = self.variable(i);
            let g = zero.load(&self.g[i]);
            let diagonal = zero.load(&self.h[diagonal(i)]);
            let row = Row {
                x,
                start: zero.load(&self.start[i]),
                z,
                lower,
                upper,
                diagonal,
                inverse_diagonal: zero.load(&self.weights[i]),
                terms: g.magnitude().plus(diagonal, x.magnitude()),
                g,
                unit: zero.constant(1.0),
            };
            rows.add(tolerances, row, zero.load(&self.x[0]));
        }
        rows
    }

    /// Has the test of x measure from the origin alone.
    #[inline(always)]
    pub fn forget_start(&mut self) {
        self.start.fill(self.zero.unload());
    }

    /// Sets x to the minimizer on the face's plane. Returns the least fraction of its diagonal entry that a pivot has.
    #[inline(always)]
    pub fn find_target(&mut self) -> W {
        let zero = self.zero;
        for (x, free) in self.x.iter_mut().zip(&*self.free) {
            *x = zero.load(free).if_positive(zero, zero.load(x)).unload();
        }
        self.y = zero;
        self.evaluate();
        let least = self.factorize();
        if !self.a.is_empty() {
            self.solve_for_a();
        }
        self.solve();
        // Rounding leaves a little of the equality's residual, which a second step takes out.
        for _ in 0..if self.a.is_empty() { 1 } else { 2 } {
            let y_change = self.keep_to_plane();
            self.y += y_change;
            for (x, step) in self.x.iter_mut().zip(&mut *self.step) {
                *x = (zero.load(x) - zero.load(step)).unload();
                *step = zero.unload();
            }
        }
        least
    }

    /// Sets `w`. Until then it holds z.
    #[inline(always)]
    fn solve_for_a(&mut self) {
        self.w.copy_from_slice(self.z);
        for (z, &a) in self.z.iter_mut().zip(self.a) {
            *z = self.zero.constant(a).unload();
        }
        self.solve();
        self.z.copy_from_slice(self.w);
        self.w.copy_from_slice(self.step);
    }

    /// Changes the `step` so that x − `step` meets the equality. Returns the change of y that goes with that.
    #[inline(always)]
    pub fn keep_to_plane(&mut self) -> W {
        let zero = self.zero;
        if self.a.is_empty() {
            return zero;
        }
        let mut shortfall = self.d;
        let mut slope = zero;
        for (i, &a) in self.a.iter().enumerate() {
            shortfall = shortfall.minus(zero.constant(a), zero.load(&self.x[i]) - zero.load(&self.step[i]));
            slope = slope.plus(zero.constant(a), zero.load(&self.w[i]));
        }
        let change = slope.if_positive(shortfall / slope, zero);
        for (step, w) in self.step.iter_mut().zip(&*self.w) {
            *step = zero.load(step).minus(change, zero.load(w)).unload();
        }
        change
    }

    /// Positive where aᵀx misses d by more than this fraction of |a|ᵀ|x|.
    #[inline(always)]
    pub fn misses_plane(&self, tolerance: f64) -> W {
        let zero = self.zero;
        let mut residual = -self.d;
        let mut terms = zero;
        for (x, &a) in self.x.iter().zip(self.a) {
            let term = zero.constant(a) * zero.load(x);
            residual += term;
            terms += term.magnitude();
        }
        residual.magnitude().minus(zero.constant(tolerance), terms)
    }

    /// Takes y a from z.
    #[inline(always)]
    pub fn subtract_normal(&mut self, y: W) {
        for (z, &a) in self.z.iter_mut().zip(self.a) {
            *z = y.load(z).minus(y, y.constant(a)).unload();
        }
    }

    /// Sets x to the minimizer with no bounds. Returns the least fraction of its diagonal entry that a pivot has.
    #[inline(always)]
    pub fn find_free_target(&mut self) -> W {
        self.free.fill(self.zero.constant(1.0).unload());
        self.find_target()
    }

    /// Rounds x to the type `R`, and brings z up to date with that.
    #[inline(always)]
    pub fn round<R: Real>(&mut self) {
        let zero = self.zero;
        self.step.copy_from_slice(self.x);
        bytemuck::cast_slice_mut::<_, f64>(self.x).iter_mut().for_each(|x| *x = R::narrow(*x).into());
        for (step, x) in self.step.iter_mut().zip(&*self.x) {
            *step = (zero.load(x) - zero.load(step)).unload();
        }
        add_product(zero, self.h, self.step, self.z);
    }

    /// Sets `weights`.
    #[inline(always)]
    pub fn weigh(&mut self) {
        let zero = self.zero;
        for (i, weight) in self.weights.iter_mut().enumerate() {
            *weight = (zero.constant(1.0) / zero.load(&self.h[diagonal(i)]).at_least(zero.constant(f64::MIN_POSITIVE)))
                .unload();
        }
    }

    #[inline(always)]
    fn sweep(&mut self) {
        let zero = self.zero;
        let n = self.x.len();
        for i in 0..n {
            let [x, _, lower, upper] = self.variable(i);
            let mut z = zero.load(&self.g[i]);
            if let Some(&a) = self.a.get(i) {
                z = z.minus(self.y, zero.constant(a));
            }
            for j in i + 1..n {
                z = z.plus(zero.load(&self.h[row_start(j) + i]), zero.load(&self.x[j]));
            }
            z = z.plus(zero.load(&self.h[diagonal(i)]), x);
            for (entry, x) in self.h[row_start(i)..].iter().zip(&self.x[..i]) {
                z = z.plus(zero.load(entry), zero.load(x));
            }
            self.x[i] = x.minus(z, zero.load(&self.weights[i])).within(lower, upper).unload();
        }
    }

    #[inline(always)]
    fn evaluate(&mut self) {
        self.z.copy_from_slice(self.g);
        self.subtract_normal(self.y);
        add_product(self.zero, self.h, self.x, self.z);
    }

    #[inline(always)]
    fn factorize(&mut self) -> W {
        let zero = self.zero;
        let one = self.zero.constant(1.0);
        let mut least = one;
        for i in 0..self.x.len() {
            let (above, row) = self.factor.split_at_mut(row_start(i));
            let given = &self.h[row_start(i)..][..=i];
            // A row of L D.
            let scaled = &mut self.step[..i];
            let mut pivot = zero.load(&given[i]);
            for j in 0..i {
                let other = &above[row_start(j)..][..=j];
                let mut entry = zero.load(&given[j]);
                for (scaled, other) in scaled[..j].iter().zip(other) {
                    entry = entry.minus(zero.load(scaled), zero.load(other));
                }
                let ratio = entry * zero.load(&other[j]);
                scaled[j] = entry.unload();
                row[j] = ratio.unload();
                pivot = pivot.minus(entry, ratio);
            }
            let free = zero.load(&self.free[i]);
            least = free.if_positive(pivot * zero.load(&self.weights[i]), one).at_most(least);
            row[i] = free.if_positive(pivot.if_positive(one / pivot, zero), zero).unload();
        }
        least
    }

    /// Sets `step` to the face's solution for z.
    #[inline(always)]
    pub fn solve(&mut self) {
        let zero = self.zero;
        let n = self.x.len();
        for i in 0..n {
            let mut value = zero.load(&self.z[i]);
            for (entry, known) in self.factor[row_start(i)..].iter().zip(&self.step[..i]) {
                value = value.minus(zero.load(entry), zero.load(known));
            }
            self.step[i] = value.unload();
        }
        for (i, step) in self.step.iter_mut().enumerate() {
            *step = (zero.load(step) * zero.load(&self.factor[diagonal(i)])).unload();
        }
        for i in (1..n).rev() {
            let known = zero.load(&self.step[i]);
            for (step, entry) in self.step[..i].iter_mut().zip(&self.factor[row_start(i)..]) {
                *step = zero.load(step).minus(zero.load(entry), known).unload();
            }
        }
    }
}

/// out += H v
#[inline(always)]
pub fn add_product<W: Wide>(zero: W, h: &[W::Raw], v: &[W::Raw], out: &mut [W::Raw]) {
    for i in 0..v.len() {
        let row = &h[row_start(i)..][..=i];
        let own = zero.load(&v[i]);
        let mut sum = zero.load(&out[i]).plus(zero.load(&row[i]), own);
        for ((entry, other), out) in row.iter().zip(v).zip(&mut out[..i]) {
            let entry = zero.load(entry);
            sum = sum.plus(entry, zero.load(other));
            *out = zero.load(out).plus(entry, own).unload();
        }
        out[i] = sum.unload();
    }
}
