//! The outer loop's model of a sparse H, and what its solves keep.

mod ladder;
mod methods;
mod shape;
mod southwell;

use super::coarse::{self, Data};
use super::face;
use super::outer::{self, Model};
use super::state::{State, is_pulled_in};
use crate::Method;
use crate::base::pass::Lanes;
use crate::base::{Context, Flow, OutOfMemory, Stop};
use crate::hessian::{Sources, Sparse};
use crate::linear::SparseFaces;
use crate::linear::cg::{self, Goal, Vectors};
use ladder::Climb;
use methods::Methods;

/// Variables are few if they are at most one in this many.
const FEW_ONE_IN: usize = 256;

/// What one solve leaves for the next.
pub struct Kept {
    h: Sparse,
    sources: Sources,
    /// The caller's number of each variable, if they have been renumbered.
    order: Option<Vec<u32>>,
    /// The face's rows and columns, for CG with the diagonal.
    face: Sparse,
    methods: Methods,
}

impl Kept {
    pub fn new(h: Sparse, sources: Sources) -> Self {
        Self { h, sources, order: None, face: Sparse::default(), methods: Methods::default() }
    }

    pub fn load(&mut self, values: &[f64], buffer: &mut Vec<f64>) -> Result<(), OutOfMemory> {
        if self.sources.load(values, &mut self.h, buffer)? {
            self.methods.forget_values();
        }
        Ok(())
    }

    pub fn for_each_entry(&self, visit: &mut dyn FnMut(usize, usize, f64)) {
        let callers = |i: usize| self.order.as_ref().map_or(i, |order| order[i] as usize);
        for i in 0..self.h.n() {
            for (j, value) in self.h.lower(i).entries().chain([(i, self.h.diagonal()[i])]) {
                visit(callers(i).max(callers(j)), callers(i).min(callers(j)), value);
            }
        }
    }

    pub fn minimize(&mut self, state: &mut State) -> Flow {
        let mut outcome = self.minimize_in_own_order(state);
        if outcome == Err(Stop::Renumber) {
            outcome = self.minimize_in_own_order(state);
        }
        outcome
    }

    fn minimize_in_own_order(&mut self, state: &mut State) -> Flow {
        let was_renumbered = self.order.is_some();
        if let Some(order) = &self.order {
            permute(state, |to, from| to.iter_mut().zip(order).for_each(|(to, &i)| *to = from[i as usize]));
            state.spare_indices.iter_mut().zip(order).for_each(|(to, &i)| *to = state.is_free[i as usize]);
            std::mem::swap(&mut state.is_free, &mut state.spare_indices);
            state.spare_indices.iter_mut().zip(order).for_each(|(to, &i)| *to = state.pins[i as usize]);
            std::mem::swap(&mut state.pins, &mut state.spare_indices);
        }
        state.scale.copy_from_slice(self.h.diagonal());
        state.adopt_diagonal(self.h.product_work() / self.h.n());
        let h = &self.h;
        if state.has_linear {
            state.pin_zero_rows(|i| h.diagonal()[i] == 0.0 && h.row(i).values.iter().all(|&value| value == 0.0));
        }
        state.test.estimate_for_mesh(h.n());
        let climb = Climb::begin(&mut self.methods, &self.h, state);
        let outcome = outer::finish(outer::minimize(&mut Ladder { kept: self, climb }, state));
        if let Some(order) = self.order.as_ref().filter(|_| was_renumbered) {
            permute(state, |to, from| from.iter().zip(order).for_each(|(&from, &i)| to[i as usize] = from));
            state.pins.iter().zip(order).for_each(|(&from, &i)| state.spare_indices[i as usize] = from);
            std::mem::swap(&mut state.pins, &mut state.spare_indices);
        }
        outcome
    }
}

/// Moves the elements of every vector that outlives the outer loop.
fn permute(state: &mut State, carry: impl Fn(&mut [f64], &[f64])) {
    let State { g, lower, upper, scale, point, direction, spare: [spare, ..], .. } = state;
    for vector in [g, lower, upper, scale, &mut point.x, &mut point.z, direction] {
        carry(spare, vector);
        std::mem::swap(spare, vector);
    }
}

struct Ladder<'a> {
    kept: &'a mut Kept,
    climb: Climb,
}

impl Ladder<'_> {
    /// CG with the diagonal, on a copy of the face: it takes many iterations, and each then skips the rest of H.
    fn iterate_on_copy(&mut self, state: &mut State, goal: Goal, is_settled: bool) -> Flow {
        let Kept { h, face: copy, .. } = self.kept;
        let (n, size) = (state.n(), state.free_count);
        if size > n - n / 8 || copy.extract(h, &state.free[..size], state.spare_indices).is_err() {
            return outer::finish(face::iterate(&mut &*h, state, goal, is_settled)).map(drop);
        }
        let State { context, direction, spare: [weight, residual, p, q], .. } = state;
        let free = &state.free[..size];
        for (k, &i) in free.iter().enumerate() {
            (weight[k], residual[k]) = (weight[i as usize], residual[i as usize]);
        }
        context.count(2 * h.product_work() * size / n);
        let solution = &mut state.trial.x[..size];
        let vectors = Vectors {
            weight: &weight[..size],
            residual: &mut residual[..size],
            solution,
            scratch: [&mut p[..size], &mut q[..size]],
        };
        let is_inside = |i: usize, step: f64| (state.lower[i]..=state.upper[i]).contains(&(state.point.x[i] + step));
        let is_worth_more =
            |step: &[f64]| is_settled && free.iter().zip(step).all(|(&i, &step)| is_inside(i as usize, step));
        outer::finish(cg::solve(&mut &*copy, context, goal, vectors, is_worth_more, &mut state.cg_iterations))?;
        direction.fill(0.0);
        free.iter().zip(&*state.trial.x).for_each(|(&i, &step)| direction[i as usize] = step);
        Ok(())
    }
}

/// If only a few variables have a gradient that could move them, relaxes just those into the trial x.
fn relax_few(h: &Sparse, state: &mut State) -> bool {
    let (x, z, lower, upper) = (&*state.point.x, &*state.point.z, &*state.lower, &*state.upper);
    let is_due = |&i: &usize| is_pulled_in(x[i], z[i], lower[i], upper[i]);
    let (room, mut count) = (&mut state.spare_indices[..h.n() / FEW_ONE_IN], 0);
    for i in (0..h.n()).filter(is_due) {
        let Some(place) = room.get_mut(count) else { return false };
        (*place, count) = (i as u32, count + 1);
    }
    let trial = &mut *state.trial.x;
    trial.copy_from_slice(x);
    for i in room[..count].iter().chain(room[..count].iter().rev()).map(|&i| i as usize) {
        trial[i] = (trial[i] - (h.row_product(i, trial) + state.g[i]) / state.scale[i]).within(lower[i], upper[i]);
    }
    true
}

/// Relaxes the trial x.
fn relax_trial(h: &Sparse, state: &mut State) {
    let data = Data { g: state.g, lower: state.lower, upper: state.upper };
    coarse::relax(&state.context, h, data, state.trial.x, state.trial.z);
}

impl Model for Ladder<'_> {
    async fn multiply(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        self.kept.h.multiply(&context.team, v, out);
        context.count(self.kept.h.product_work());
        Ok(())
    }

    async fn row_products(&mut self, _: &Context, i: usize, a: &[f64], b: &[f64]) -> Flow<[f64; 3]> {
        let h = &self.kept.h;
        Ok([h.row_product(i, a), h.row_product(i, b), h.diagonal()[i]])
    }

    fn is_linear(&self, i: usize) -> bool {
        self.kept.h.diagonal()[i] <= f64::MIN_POSITIVE
    }

    fn magnitudes(&self, state: &State, out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(i, out)| *out = self.kept.h.row_magnitude(i, state.point.x));
    }

    async fn propose(&mut self, state: &mut State<'_>) -> Flow<bool> {
        self.climb.propose(self.kept, state)
    }

    fn polish(&mut self, state: &mut State) -> bool {
        let is_allowed = state.options.extras.method != Method::Cg;
        if is_allowed {
            relax_trial(&self.kept.h, state);
        }
        is_allowed
    }

    async fn solve_face(&mut self, state: &mut State<'_>, goal: Goal, is_settled: bool) -> Flow<&'static str> {
        let (goal, before) = (self.climb.adjust(goal), state.cg_iterations);
        if let Some((method, name)) = self.kept.methods.on_rung(self.climb.rung) {
            let outcome = face::step(&mut SparseFaces { h: &self.kept.h, method }, state, goal, is_settled);
            if let Some(left) = state.forgive(outcome)? {
                self.climb.note_convergence(state.cg_iterations - before, left);
                return Ok(name);
            }
            self.climb.fall_back(&mut self.kept.methods);
        }
        self.iterate_on_copy(state, goal, is_settled).map(|()| "Cauchy + CG")
    }
}
