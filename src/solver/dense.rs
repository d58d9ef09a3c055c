//! The methods for a dense H, from the cheapest up: relaxation, CG, active-set swaps, and the interior point.

use super::outer::{self, Model};
use super::state::State;
use super::swaps::{self, Patience};
use super::{face, interior};
use crate::Method;
use crate::base::{Context, Flow, OutOfMemory, memory};
use crate::hessian::Packed;
use crate::hessian::packed::{PRODUCT_PARTS, row_start};
use crate::linear::FaceSolver;
use crate::linear::cg::Goal;
use crate::linear::dense::{DenseFaces, DenseFactor};

/// Up to this size the first solve takes all the memory that any later one can need.
const PREALLOCATED_SIZE: usize = 300;
/// Below this size a factorization costs no more than the sweep that might spare it.
const RELAXED_SIZE: usize = 64;
/// Relaxation goes on while each sweep leaves at most this share of the projected gradient.
const RELAXATION_RATE: f64 = 0.15;
/// CG is tried first where a factorization costs this many products or more.
const CG_PRODUCTS: usize = 24;
/// Products are shared among threads from this size on.
const SHARED_SIZE: usize = 600;
/// Retiring variables from the interior point pays from this size on.
const SHRINKING_SIZE: usize = 100;
/// With at most this many swaps left undone, the outer loop gets this many iterations before the interior point.
const NEARLY_DONE: usize = 6;
/// The iterations that CG gets, where no factor is allowed, before the interior point.
const CG_ITERATIONS: usize = 40;

/// What one solve leaves for the next.
#[derive(Default)]
pub struct Kept {
    factor: DenseFactor,
    /// The values that the factor belongs to.
    values: Vec<f64>,
    interior: Vec<f64>,
    shares: Vec<f64>,
}

impl Kept {
    /// Takes all the memory that any solve can need.
    #[inline]
    pub fn reserve(&mut self, n: usize) -> Result<(), OutOfMemory> {
        self.factor.reserve(n)?;
        memory::hold(&mut self.values, row_start(n), "a copy of H")?;
        interior::reserve(&mut self.interior, n)
    }

    pub fn minimize(&mut self, h: Packed, state: &mut State) -> Flow {
        let (n, options) = (h.n, state.options);
        let mut uses_factor = !options.space_critical && options.extras.method != Method::Cg;
        let is_same = self.factor.is_current()
            && bytemuck::cast_slice::<f64, u8>(&self.values) == bytemuck::cast_slice::<f64, u8>(h.values);
        if !is_same {
            self.factor.forget_values();
            self.values.clear();
        }
        if uses_factor && n <= PREALLOCATED_SIZE {
            uses_factor = state.forgive(self.reserve(n).map_err(Into::into))?.is_some();
        }
        if n >= SHARED_SIZE {
            memory::ensure(&mut self.shares, (PRODUCT_PARTS - 1) * n, super::state::WHAT)?;
        }
        state.scale.iter_mut().enumerate().for_each(|(i, scale)| *scale = h.row(i)[i]);
        state.adopt_diagonal(n);
        if state.has_linear {
            state.pin_zero_rows(|i| h.entry(i, i) == 0.0 && (0..n).all(|j| h.entry(i, j) == 0.0));
        }
        state.is_warm |= is_same;

        let stage = match options.extras.method {
            Method::Cg => Stage::Finished,
            Method::Cholesky if uses_factor => Stage::Finished,
            Method::InteriorPoint => Stage::Interior { from_iteration: 0 },
            _ if uses_factor && (state.is_warm || n < RELAXED_SIZE) => Stage::Swaps,
            _ => Stage::Relaxation,
        };
        let faces = DenseFaces { h, factor: &mut self.factor, uses_factor, shares: &mut self.shares };
        let outcome = outer::finish(outer::minimize(&mut Ladder { faces, interior: &mut self.interior, stage }, state));
        // Without the copy the next solve only has to factorize again.
        if !is_same
            && self.factor.is_current()
            && memory::clear_for(&mut self.values, h.values.len(), "a copy of H").is_ok()
        {
            self.values.extend_from_slice(h.values);
        }
        outcome
    }
}

/// What the ladder does next.
#[derive(Clone, Copy)]
enum Stage {
    Relaxation,
    /// The outer loop runs with CG until it has spent what a factor would cost.
    Cg {
        until_work: usize,
    },
    Swaps,
    Interior {
        from_iteration: usize,
    },
    Finished,
}

struct Ladder<'a> {
    faces: DenseFaces<'a>,
    interior: &'a mut Vec<f64>,
    stage: Stage,
}

impl Ladder<'_> {
    fn relax(&mut self, state: &mut State) -> Flow {
        let (h, before) = (self.faces.h, state.point.peak);
        state.begin_iteration()?;
        let read = [&*state.point.x, state.point.z, state.lower, state.upper, state.scale];
        h.relax(&state.context.team, read, state.trial.x, state.direction);
        state.context.count(h.product_work());
        let gain = state.evaluate_trial(&mut self.faces);
        let has_moved = state.adopt_if_better(gain);
        state.end_iteration("relaxation");
        if !has_moved || state.point.peak > RELAXATION_RATE * RELAXATION_RATE * before {
            let price = DenseFactor::work(h.n);
            self.stage = if !self.faces.uses_factor {
                Stage::Interior { from_iteration: state.iterations + CG_ITERATIONS }
            } else if price > CG_PRODUCTS * h.product_work() {
                self.faces.uses_factor = false;
                Stage::Cg { until_work: state.context.work() + price / 2 }
            } else {
                Stage::Swaps
            };
        }
        Ok(())
    }

    fn swap(&mut self, state: &mut State) -> Flow {
        self.faces.uses_factor = true;
        let left = swaps::from_best_point(&mut self.faces, state, Patience { decline: 0.9, strikes: 2 })?;
        let grace = if left <= NEARLY_DONE { NEARLY_DONE } else { 0 };
        self.stage = Stage::Interior { from_iteration: state.iterations + grace };
        Ok(())
    }
}

impl Model for Ladder<'_> {
    #[inline]
    async fn multiply(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        self.faces.multiply(context, v, out);
        Ok(())
    }

    async fn row_products(&mut self, context: &Context, i: usize, a: &[f64], b: &[f64]) -> Flow<[f64; 3]> {
        let h = self.faces.h;
        let [with_a, with_b] = h.row_products(&context.team, i, a, b);
        context.count(h.n);
        Ok([with_a, with_b, h.entry(i, i)])
    }

    fn is_linear(&self, i: usize) -> bool {
        self.faces.h.entry(i, i) <= f64::MIN_POSITIVE
    }

    fn magnitudes(&self, state: &State, out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(i, out)| *out = self.faces.h.row_magnitude(i, state.point.x));
    }

    #[inline]
    async fn propose(&mut self, state: &mut State<'_>) -> Flow<bool> {
        let outcome = match self.stage {
            Stage::Relaxation if state.iterations == 0 && self.faces.uses_factor && state.is_near_answer() => {
                state.is_warm = true;
                self.swap(state)
            }
            Stage::Relaxation => self.relax(state),
            Stage::Swaps => self.swap(state),
            Stage::Cg { until_work } if state.context.work() >= until_work => self.swap(state),
            Stage::Interior { from_iteration } if state.iterations >= from_iteration => {
                self.stage = Stage::Finished;
                interior::run(&mut self.faces, state, self.interior, state.n() >= SHRINKING_SIZE)
            }
            _ => return Ok(false),
        };
        if state.forgive(outcome)?.is_none() {
            (self.faces.uses_factor, self.stage) = (false, Stage::Finished);
        }
        Ok(true)
    }

    async fn solve_face(&mut self, state: &mut State<'_>, mut goal: Goal, is_settled: bool) -> Flow<&'static str> {
        if self.faces.uses_factor {
            let outcome = face::step(&mut self.faces, state, goal, is_settled);
            if state.forgive(outcome)?.is_some() {
                return Ok("Cauchy + dense Cholesky");
            }
            (self.faces.uses_factor, self.stage) = (false, Stage::Finished);
        }
        if let Stage::Cg { until_work } = self.stage {
            goal.max_work = until_work;
        }
        face::step(&mut self.faces, state, goal, is_settled).map(|_| "Cauchy + CG")
    }
}
