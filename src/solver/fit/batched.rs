//! Small dense fits, one in each lane: the normal equations, and then corrections from A's own residual.

mod products;

use self::products::{BLOCK, Own, add_gradient, add_normal, gradient_of_one, normal_of_one};
use crate::solver::batch::{Outputs, Totals, part};
use crate::solver::equality::ROUNDINGS;
use bqp_kernel::proof::Findings;
use bqp_kernel::proof::Measures as Terms;
use bqp_kernel::tolerances::{BACKWARD_ROUNDINGS, NARROW_RANGE, NORMAL_EQUATIONS_PIVOT};
use bytemuck::TransparentWrapper;

use super::call::Given;
use crate::base::pass::Lanes;
use crate::base::processor::prefetch;
use crate::base::wide::{Spilled, Wide, from_lanes, gather, lanes, lanes_mut, take};
use crate::certify::{Certificate, FitCertificate, Measures, Verdict};
use crate::matrix::rectangular::{Lines, ORDINARY};
use crate::model::fit::SHORT;
use crate::structured::batched::{self, Programs, add_product, diagonal};
use crate::types::number::{Integer, Real};
use crate::types::options::Options;
use crate::types::problem::side_in_lanes;

/// With this many rows, a fit that is alone has them in the lanes.
const MANY_ROWS: usize = 24;
const CORRECTIONS: usize = 3;

/// The fits of a call.
#[derive(Clone, Copy)]
pub struct Stack<'a, B> {
    pub m: usize,
    pub n: usize,
    pub count: usize,
    /// One A for all, or one for each.
    pub a: &'a [f64],
    pub is_by_rows: bool,
    pub b: &'a [B],
    /// The machine epsilon of the caller's type.
    pub epsilon: f64,
    pub is_interleaved: bool,
    pub given: &'a Given,
}

impl<B> Stack<'_, B> {
    /// Whether all have the same A, once it is weighted.
    pub fn shares_matrix(&self) -> bool {
        self.count > 1 && self.a.len() == self.m * self.n && self.given.weights.len() <= self.m
    }

    /// Reads m `values` for all fits, or m for each, or none, with fit `first + last` in the spare lanes.
    #[inline(always)]
    fn load_rows<W: Wide, R: Real>(&self, to: &mut [W::Raw], values: &[R], first: usize, last: usize) {
        if !self.is_interleaved || values.len() <= self.m {
            return gather(
                to,
                |lane| if values.is_empty() { values } else { part(values, first + lane.min(last), self.m) },
            );
        }
        for (i, to) in lanes_mut(to).chunks_exact_mut(W::WIDTH).enumerate() {
            let at = i * self.count + first;
            (0..W::WIDTH).step_by(8).for_each(|line| prefetch(values, at + 2 * W::WIDTH + line));
            match last + 1 == W::WIDTH {
                true => to.iter_mut().zip(&values[at..][..W::WIDTH]).for_each(|(to, &value)| *to = value.into()),
                false => to.iter_mut().enumerate().for_each(|(lane, to)| *to = values[at + lane.min(last)].into()),
            }
        }
    }

    /// The doubles of room with so many lanes.
    pub fn room(&self, width: usize) -> usize {
        let rows = self.m.next_multiple_of(BLOCK);
        let entries = self.m.next_multiple_of(BLOCK) * self.n;
        width
            * (batched::room(self.n) + 2 * rows + if self.shares_matrix() { entries.div_ceil(width) } else { entries })
    }
}

pub struct Group<'a, W: Wide, B> {
    stack: Stack<'a, B>,
    options: &'a Options,
    programs: Programs<'a, W>,
    /// Weighted, and row after row. If it is shared, it has doubles in place of elements. See also `is_by_columns`.
    a: &'a mut [W::Raw],
    b: &'a mut [W::Raw],
    /// The weights, and once they have been used, room for a residual.
    weights: &'a mut [W::Raw],
    /// Whether the room holds a shared A and its AᵀA already.
    has_matrix: bool,
}

impl<'a, W: Wide, B: Real> Group<'a, W, B> {
    /// The padding in `room` must be zero.
    #[inline(always)]
    pub fn new(zero: W, stack: Stack<'a, B>, options: &'a Options, room: &'a mut [f64], has_matrix: bool) -> Self {
        let mut room = bytemuck::cast_slice_mut::<f64, W::Raw>(&mut room[..stack.room(W::WIDTH)]);
        let programs = Programs::new(zero, stack.n, &mut room);
        let [b, weights] = [(); 2].map(|()| take(&mut room, stack.m.next_multiple_of(BLOCK)));
        Self { stack, options, programs, a: room, b, weights, has_matrix }
    }

    /// Delivers the fits from `first` on that it proves, to the front of the answers, and gives each of them its totals.
    #[inline(always)]
    pub fn solve<R: Real, I: Integer>(
        &mut self,
        first: usize,
        out: &mut Outputs<R, I>,
        all_totals: &mut [Option<Totals>],
    ) {
        let zero = self.programs.zero;
        let Stack { m, n, given, .. } = self.stack;
        let is_narrow = self.stack.epsilon > f64::EPSILON;
        let [b_sq, largest] = self.load(first, all_totals.len() - 1);
        self.load_constraints(out.first, all_totals.len() - 1);
        let is_regular = self.open();
        if !is_regular.any() {
            return;
        }
        let steps = self.programs.minimize().steps;
        self.programs.forget_start();
        let mut certificate = FitCertificate::new([f64::EPSILON; 2], m as f64, 0.0, None);
        let rules = &Certificate::rules_for(self.options);
        let range = if is_narrow { NARROW_RANGE.sqrt() } else { ORDINARY };
        for round in 0..CORRECTIONS {
            let mut residual_sq = self.find_gradient();
            let programs = &mut self.programs;
            programs.subtract_normal(programs.y);
            let mut error_scale_sq = residual_sq;
            let mut x_dx = zero;
            for j in 0..n {
                let [x, z, ..] = programs.variable(j);
                let ridge = zero.constant(given.ridge.get(j).copied().unwrap_or(0.0));
                programs.z[j] = z.plus(ridge, x).unload();
                error_scale_sq = error_scale_sq.plus(ridge * x, x);
                x_dx = x_dx.plus(zero.load(&programs.h[diagonal(j)]) * x, x);
            }
            // A fit with no residual gets one correction, which often lands on an answer that is exact in binary.
            let floor = zero.constant(if round > 0 { certificate.exact_fit_factor(BACKWARD_ROUNDINGS) } else { -1.0 });
            let moves = (floor * (x_dx + b_sq)).if_less(error_scale_sq, zero.constant(1.0), zero);

            programs.solve();
            let y_change = moves * programs.keep_to_plane();
            programs.y += y_change;
            programs.subtract_normal(y_change);
            let mut stride = zero;
            let mut change = zero;
            let mut of_ridge = zero;
            for j in 0..n {
                let [x, z, lower, upper] = programs.variable(j);
                let own = zero.load(&programs.h[diagonal(j)]);
                let step =
                    (-moves * zero.load(&programs.free[j]) * zero.load(&programs.step[j])).within(lower - x, upper - x);
                let next = (x + step).within(lower, upper);
                let ridge = given.ridge.get(j).copied().unwrap_or(0.0);
                programs.step[j] = step.unload();
                programs.x[j] = next.unload();
                stride = stride.plus(own * step, step);
                change = change.plus(z, step);
                of_ridge = of_ridge.plus(zero.constant(ridge) * step, x + next);
            }
            add_product(zero, programs.h, programs.step, programs.z);
            let mut terms = Terms::new(zero);
            let mut largest = largest;
            for j in 0..n {
                let [x, z, lower, upper] = programs.variable(j);
                let own = zero.load(&programs.h[diagonal(j)]);
                terms.add(rules, [x, z, zero, lower, upper, own, zero.load(&programs.weights[j])]);
                change = change.plus(z, zero.load(&programs.step[j]));
                largest = largest.at_least(x.magnitude());
            }
            let misses_plane = programs.misses_plane(ROUNDINGS * f64::EPSILON);
            let is_unsettled =
                Spilled::of(programs.test_rows(&certificate.rules).is_unsettled + misses_plane.at_least(zero));
            if is_narrow {
                // The rounding of x raises ‖r‖² by sᵀH s, since the gradient vanishes along s.
                programs.round::<f32>();
                terms.norm_pg = zero;
                for j in 0..n {
                    let [x, z, lower, upper] = programs.variable(j);
                    change = change.plus(z, zero.load(&programs.step[j]));
                    terms.norm_pg = terms.norm_pg.at_least((-z).within(lower - x, upper - x).magnitude());
                }
            }
            for j in 0..n {
                let [x, _, lower, upper] = programs.variable(j);
                let nearness = zero.constant(self.options.nearness(self.stack.epsilon));
                programs.step[j] = side_in_lanes(x, lower, upper, nearness).unload();
            }
            error_scale_sq += change;
            residual_sq = (residual_sq + (change - of_ridge)).at_least(zero);

            let error_scale_sq = Spilled::of(error_scale_sq);
            let residual_sq = Spilled::of(residual_sq);
            let x_dx = Spilled::of(x_dx);
            let b_sq = Spilled::of(b_sq);
            let stride = Spilled::of(stride);
            let predicted_decrease = Spilled::of(terms.predicted_decrease);
            let norm_pg = Spilled::of(terms.norm_pg);
            let largest = Spilled::of(largest);
            let is_regular = Spilled::of(is_regular);
            let steps = Spilled::of(steps);
            let moves = Spilled::of(moves);
            let mut is_done = true;
            for (lane, totals) in all_totals.iter_mut().enumerate().filter(|(_, totals)| totals.is_none()) {
                let is_in_range = largest[lane] == 0.0 || (1.0 / range..=range).contains(&largest[lane]);
                let is_in_time = self.options.maxit < 0 || steps[lane] <= self.options.maxit as f64;
                if !(is_regular[lane] > 0.0 && is_in_range && error_scale_sq[lane].is_finite() && is_in_time) {
                    continue;
                }
                let objective = 0.5 * error_scale_sq[lane];
                let measures = Measures {
                    objective,
                    norm_pg: norm_pg[lane],
                    gap: objective,
                    predicted_decrease: predicted_decrease[lane],
                    x_dx: x_dx[lane],
                    error_scale_sq: error_scale_sq[lane],
                    residual_sq: residual_sq[lane],
                    ..Measures::UNKNOWN
                };
                certificate.b_sq = b_sq[lane];
                let has_moved = moves[lane] != 0.0;
                // Only for a short step is a product with AᵀA as good as one with A.
                let is_fresh = !has_moved || stride[lane] < SHORT * error_scale_sq[lane];
                let wants_correction = has_moved && round == 0 && certificate.is_exact(&measures, BACKWARD_ROUNDINGS);
                let findings = || Findings { is_unsettled: is_unsettled[lane], is_far_out: 0.0 };
                if !is_fresh || wants_correction || certificate.verdict(&measures, findings) != Verdict::Solved {
                    is_done = false;
                    continue;
                }
                out.r_norm.get_mut(lane).into_iter().for_each(|r_norm| *r_norm = R::narrow(residual_sq[lane].sqrt()));
                let gap = if certificate.is_in_noise(&measures) { 0.0 } else { objective };
                let solved =
                    Totals { objective, norm_pg: norm_pg[lane], gap, iterations: steps[lane] as usize, ..Totals::NONE };
                *totals = Some(out.record_lane(lane, programs, solved));
            }
            if is_done {
                break;
            }
        }
    }

    /// Whether there is one fit, whose A is kept column after column.
    #[inline(always)]
    fn is_by_columns(&self) -> bool {
        W::WIDTH == 1 && self.stack.m >= MANY_ROWS && !self.stack.shares_matrix()
    }

    /// Reads the bounds and the equality of the call's fits from `first` on, with fit `first + last` in the spare lanes.
    #[inline(always)]
    fn load_constraints(&mut self, first: usize, last: usize) {
        let Stack { n, given, .. } = self.stack;
        let programs = &mut self.programs;
        let zero = programs.zero;
        for (to, from) in [(&mut *programs.lower, &given.lower), (programs.upper, &given.upper)] {
            if from.len() > n {
                gather(to, |lane| part(from, first + lane.min(last), n));
            } else {
                for (to, &bound) in to.iter_mut().zip(from) {
                    *to = zero.constant(bound).unload();
                }
            }
        }
        if let Some(equality) = &given.equality {
            programs.a = &equality.a;
            programs.d = from_lanes(zero, |lane| equality.plane(first + lane.min(last)).d);
        }
    }

    /// Reads the data, with fit `first + last` in the spare lanes. Returns ‖b‖², and b's largest element.
    #[inline(always)]
    fn load(&mut self, first: usize, last: usize) -> [W; 2] {
        let zero = self.programs.zero;
        let stack @ Stack { m, n, given, .. } = self.stack;
        let fit = |lane: usize| first + lane.min(last);
        stack.load_rows::<W, _>(&mut self.b[..m], stack.b, first, last);
        stack.load_rows::<W, _>(&mut self.weights[..m], &given.weights, first, last);
        let is_weighted = !given.weights.is_empty();
        let [down, across] = if stack.is_by_rows { [n, 1] } else { [1, m] };
        if self.is_by_columns() {
            let given = part(stack.a, first, m * n);
            let columns = &mut lanes_mut(self.a)[..m * n];
            if stack.is_by_rows {
                Lines::packed(given, m, n).transpose(columns)
            } else {
                columns.copy_from_slice(given)
            }
            for column in columns.chunks_exact_mut(m).take_while(|_| is_weighted) {
                column.iter_mut().zip(lanes(self.weights)).for_each(|(entry, &weight)| *entry = weigh(*entry, weight));
            }
        } else if stack.shares_matrix() && !self.has_matrix {
            for (i, row) in lanes_mut(self.a).chunks_exact_mut(n).take(m).enumerate() {
                let weight = given.weights.get(i).copied().unwrap_or(1.0);
                row.iter_mut()
                    .enumerate()
                    .for_each(|(j, entry)| *entry = weigh(stack.a[i * down + j * across], weight));
            }
        } else if !stack.shares_matrix() {
            if stack.is_by_rows {
                gather(self.a, |lane| part(stack.a, fit(lane), m * n));
            }
            for lane in 0..if stack.is_by_rows { 0 } else { W::WIDTH } {
                let places = lanes_mut(self.a);
                let columns = part(stack.a, fit(lane), m * n);
                for (j, column) in columns.chunks_exact(m).enumerate() {
                    column.iter().enumerate().for_each(|(i, &entry)| places[(i * n + j) * W::WIDTH + lane] = entry);
                }
            }
            for (row, weight) in self.a.chunks_exact_mut(n).zip(&self.weights[..if is_weighted { m } else { 0 }]) {
                for entry in row {
                    *entry = weigh(zero.load(entry), zero.load(weight)).unload();
                }
            }
        }
        let mut square = zero;
        let mut largest = zero;
        for (b, weight) in self.b.iter_mut().zip(&self.weights[..m]) {
            if is_weighted {
                *b = weigh(zero.load(b), zero.load(weight)).unload();
            }
            square = square.plus(zero.load(b), zero.load(b));
            largest = largest.at_least(zero.load(b).magnitude());
        }
        [square, largest]
    }

    /// Forms the normal equations, and sets x to their solution without bounds. Returns 1 where they are regular.
    #[inline(always)]
    fn open(&mut self) -> W {
        let is_by_columns = self.is_by_columns();
        let programs = &mut self.programs;
        let stack = self.stack;
        let zero = programs.zero;
        let one = programs.zero.constant(1.0);
        let is_new = !self.has_matrix;
        if is_new {
            programs.h.fill(zero.unload());
        }
        programs.g.fill(zero.unload());
        let h = if is_new { &mut *programs.h } else { &mut [] };
        match stack.shares_matrix() {
            _ if is_by_columns => {
                let columns = Lines::packed(lanes(self.a), stack.n, stack.m);
                normal_of_one(columns, lanes(self.b), lanes_mut(h), lanes_mut(programs.g));
            }
            true => add_normal(zero, lanes(self.a), self.b, h, programs.g),
            false => add_normal(zero, Own::wrap_slice(self.a), self.b, h, programs.g),
        }
        let mut is_regular = one;
        for j in 0..stack.n {
            let ridge = stack.given.ridge.get(j).filter(|_| is_new).copied().unwrap_or(0.0);
            let own = zero.load(&programs.h[diagonal(j)]) + zero.constant(ridge);
            is_regular = zero.constant(1.0 / ORDINARY).if_less(
                own,
                own.if_less(zero.constant(ORDINARY), is_regular, zero),
                zero,
            );
            programs.h[diagonal(j)] = own.unload();
        }
        programs.weigh();
        zero.constant(NORMAL_EQUATIONS_PIVOT).if_less(programs.find_free_target(), is_regular, zero)
    }

    /// Sets z to Aᵀr, and returns ‖r‖².
    #[inline(always)]
    fn find_gradient(&mut self) -> W {
        let is_by_columns = self.is_by_columns();
        let Stack { m, n, .. } = self.stack;
        let Programs { zero, x, z, .. } = &mut self.programs;
        z.fill(zero.unload());
        match self.stack.shares_matrix() {
            _ if is_by_columns => {
                let r = &mut lanes_mut(self.weights)[..m];
                zero.constant(gradient_of_one(
                    Lines::packed(lanes(self.a), n, m),
                    lanes(self.b),
                    lanes(x),
                    r,
                    lanes_mut(z),
                ))
            }
            true => add_gradient(*zero, lanes(self.a), self.b, x, z),
            false => add_gradient(*zero, Own::wrap_slice(self.a), self.b, x, z),
        }
    }
}

/// A row whose weight is zero is not read.
#[inline(always)]
fn weigh<L: Lanes>(value: L, weight: L) -> L {
    weight.if_positive(value * weight, weight)
}
