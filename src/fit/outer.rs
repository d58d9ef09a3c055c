//! The plan of one fit. Cheap methods come first, each until it has spent the price of the next, and the fit ends
//! only on its backward error, whatever they say. `docs/algorithm.md` has the same list.

use std::sync::OnceLock;

use super::matrix::{Entries, Gram, Matrix};
use super::methods::barrier;
use super::methods::columns::Columns;
use super::methods::faces::Faces;
use super::methods::givens::Givens;
use super::methods::normal::Normal;
use super::methods::polish::{Polish, Verdict};
use super::state::State;
use crate::base::{Flow, Phase, Stop};
use crate::linear::dense::DenseFactor;

/// A is wide with more than this many columns for each row. Few of them can then be free.
const WIDE: usize = 2;
/// Up to this many rows for each column, a step on a QR factor costs about as much as one on AᵀA.
const SQUAT: usize = 4;
/// The solver has a shortcut for up to this many variables. With more, a hard face costs it this work besides.
const TINY: usize = 16;
const LOOP_WORK: f64 = 2e5;
/// Up to this many variables, a factor of the start's face costs less than a call of the solver.
const SMALL: usize = 64;
/// A solve takes about this many products with a sparse AᵀA, or this many factors of a dense one.
const SPARSE_PRODUCTS: f64 = 50.0;
const DENSE_FACTORS: f64 = 4.0;
/// AᵀA is formed at once if, with a solve, it costs no more than this many products with A.
const CHEAP: f64 = 1000.0;
/// A sparse A gets a dense QR factor if that costs no more than this much work: a second or so.
const DENSE_QR: f64 = 2e9;
/// The interior-point method costs about this many steps on faces, which therefore come first.
const FACE_STEPS: usize = 20;
/// A step on the normal equations must cut the shortfall by this factor, with this many exceptions.
const PROGRESS: f64 = 0.1;
const STRIKES: usize = 2;

/// What all right-hand sides have in common.
#[derive(Clone, Copy)]
pub struct Shared<'a> {
    /// AᵀA once any of them has needed it, or why it could not be had.
    pub gram: &'a OnceLock<Flow<Gram>>,
    /// The work that the methods on A alone may spend first.
    rent: usize,
}

/// What the methods keep from one fit to the next.
#[derive(Default)]
pub struct Methods {
    normal: Normal,
    polish: Polish,
    columns: Columns,
    pub faces: Faces,
    givens: Option<Givens>,
}

impl<'a> Shared<'a> {
    pub fn new(a: &Matrix, gram: &'a OnceLock<Flow<Gram>>, count: usize) -> Self {
        let (forming, entries) = Gram::price(a);
        let solving =
            if a.is_sparse() { SPARSE_PRODUCTS * entries } else { DENSE_FACTORS * DenseFactor::work(a.n) as f64 };
        let price = solving + if gram.get().is_some() { 0.0 } else { forming / count.max(1) as f64 };
        let rent = match () {
            () if a.is_sparse() && price > CHEAP * a.product_work() as f64 => price,
            () if !a.is_sparse() && (a.n > TINY && a.m <= SQUAT * a.n || is_wide(a)) => price + LOOP_WORK,
            () => 0.0,
        };
        Self { gram, rent: rent as usize }
    }
}

impl Methods {
    /// Drops what was computed from A's values or the ridge.
    pub fn forget(&mut self) {
        self.polish.forget();
        self.columns.forget();
    }

    /// Minimizes from the point. However it ends, the point is the best one found.
    pub fn minimize(&mut self, state: &mut State, shared: Shared) -> Flow {
        state.evaluate()?;
        state.end_iteration("start");
        let is_warm = !state.point.is_at_origin(&state.a);
        self.try_in_turn(state, shared)?;
        if is_warm && state.point.is_blurred(state.epsilon) {
            // What the start had along A's null space is still there, and adds to the answer's rounding.
            state.point.restart(&state.a);
            if state.evaluate().and_then(|()| self.try_in_turn(state, shared)).is_err() {
                state.point.undo_restart();
                state.evaluate()?;
            }
        }
        Ok(())
    }

    fn try_in_turn(&mut self, state: &mut State, shared: Shared) -> Flow {
        if state.shortfall() == 0.0 {
            return Ok(());
        }
        let mut gram = None;
        if state.run.options.space_critical {
            forgiving(state, |state| self.normal.step_by_products(state, usize::MAX))?;
        } else {
            if shared.rent > 0 && solves(state, |state| self.without_gram(state, shared.rent))? {
                return Ok(());
            }
            let State { a, run, .. } = state;
            let formed = shared.gram.get_or_init(|| run.context.timed(Phase::Analyse, || Gram::new(&run.context, a)));
            gram = run.forgive(formed.as_ref().map_err(|&stop| stop))?;
        }
        if let Some(gram) = gram
            && solves(state, |state| self.with_gram(state, gram))?
        {
            return Ok(());
        }
        if !state.run.options.space_critical && solves(state, |state| self.by_qr(state, gram))? {
            return Ok(());
        }
        let is_solved = solves(state, |state| self.faces.solve(state, None, [usize::MAX; 2]))?;
        if is_solved { Ok(()) } else { Err(Stop::Stalled) }
    }

    fn without_gram(&mut self, state: &mut State, rent: usize) -> Flow<bool> {
        let limit = state.run.context.work().saturating_add(rent);
        let is_wide = is_wide(&state.a);
        if !state.a.is_sparse() || is_wide && dense_qr_work(&state.a) <= rent as f64 {
            return Ok((is_wide || self.columns.are_close(state)?) && self.columns.solve(state, limit)?);
        }
        Ok(self.normal.step_by_products(state, limit)? && self.faces.solve(state, None, [limit, usize::MAX])?)
    }

    fn with_gram(&mut self, state: &mut State, gram: &Gram) -> Flow<bool> {
        let (mut shortfall, mut strikes, mut has_stepped) = (state.shortfall(), 0, false);
        let mut keeps_face = state.a.n <= SMALL && (0..state.a.n).any(|j| state.point.is_inside(j));
        loop {
            let is_first_look = std::mem::take(&mut keeps_face);
            let has_moved =
                is_first_look || shortfall > 1.0 && self.normal.step_with(state, gram, shortfall, has_stepped)?;
            has_stepped |= !is_first_look;
            if let Some(packed) = gram.packed(state.a.n) {
                match self.polish.refine(state, packed)? {
                    Verdict::WrongFace => {}
                    verdict => return Ok(verdict == Verdict::Settled),
                }
            }
            let last = std::mem::replace(&mut shortfall, state.shortfall());
            strikes += usize::from(!is_first_look && shortfall > PROGRESS * last);
            if shortfall <= 1.0 || !has_moved || strikes > STRIKES {
                return Ok(shortfall <= 1.0);
            }
        }
    }

    fn by_qr(&mut self, state: &mut State, gram: Option<&Gram>) -> Flow<bool> {
        match (state.a.entries, gram.and_then(|gram| gram.pattern.as_ref())) {
            (Entries::Sparse { rows, .. }, Some(pattern)) if dense_qr_work(&state.a) > DENSE_QR => {
                let factor = match &mut self.givens {
                    Some(factor) => factor,
                    empty => empty.insert(state.run.context.timed(Phase::Analyse, || Givens::new(rows, pattern))?),
                };
                match self.faces.solve(state, Some(factor), [usize::MAX, FACE_STEPS]) {
                    Ok(false) | Err(Stop::Stalled) => {}
                    outcome => return outcome,
                }
                forgiving(state, |state| barrier::solve(state, factor).map(|()| false))?;
                self.faces.solve(state, Some(factor), [usize::MAX; 2])
            }
            (Entries::Sparse { .. }, _) if gram.is_none() && dense_qr_work(&state.a) > DENSE_QR => Ok(false),
            _ => self.columns.solve(state, usize::MAX),
        }
    }
}

/// Whether AᵀA is too singular, or too small, to be the quicker way.
fn is_wide(a: &Matrix) -> bool {
    a.n > a.m * if a.n <= SMALL { 1 } else { WIDE }
}

fn dense_qr_work(a: &Matrix) -> f64 {
    a.m as f64 * (a.n.min(a.m) as f64).powi(2)
}

/// Runs a method. True if that has nothing left to do, and the point's backward error bears it out.
fn solves(state: &mut State, method: impl FnOnce(&mut State) -> Flow<bool>) -> Flow<bool> {
    Ok(forgiving(state, method)? && state.is_proved())
}

/// Runs a method, which tells whether it has finished. The fit can do without one that lacks memory.
fn forgiving(state: &mut State, method: impl FnOnce(&mut State) -> Flow<bool>) -> Flow<bool> {
    let outcome = method(state);
    Ok(state.run.forgive(outcome)?.unwrap_or(false))
}
