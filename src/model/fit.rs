//! The model of a fit. H is AᵀA plus the ridge, but every gradient and curvature comes from A itself.

use std::sync::OnceLock;

use super::caller::Caller;
use super::choice::{FaceChoice, FaceKind};
use super::fit_prices::{LongRows, Prices};
use crate::base::memory::{self, Aligned};
use crate::base::{Context, Flow, Phase, Stop};
use crate::certify::{Gain, Measures};
use crate::linear::FaceSolver;
use crate::linear::dense_qr::DenseQr;
use crate::linear::gram::Gram;
use crate::linear::long_rows::LongRowSolver;
use crate::linear::ordering::FACTORIZATIONS;
use crate::linear::orthonormal_basis::OrthonormalBasis;
use crate::linear::sparse_qr::SparseQr;
use crate::matrix::rectangular::{Matrix, add_multiple, dot};
use crate::point::{Point, Trial, View, WHAT};
use crate::run::Run;
use crate::types::exchange::Request;

/// Once an A has been read off, a fit with it takes about this many products.
const STORED_SOLVE_PRODUCTS: f64 = 100.0;
/// For a step s with sᵀD s < this × ‖r‖², a product with AᵀA is as accurate as Aᵀr.
pub const SHORT: f64 = 1e-2;
/// A sparse A gets a dense QR factor if that costs no more than this much work: a second or so.
pub const MAX_DENSE_QR_WORK: f64 = 2e9;

/// When the loop on AᵀA stops.
#[derive(Clone, Copy)]
pub struct StepGoal {
    /// Relative, on the objective.
    pub tolerance: f64,
    pub max_iterations: i64,
}

/// Runs the loop on AᵀA, to propose a step.
pub trait NormalEquationsSolver {
    /// Sets the first of the vectors to the step.
    fn step(&mut self, gram: &Gram, from: View, goal: StepGoal, run: &mut Run, vectors: [&mut [f64]; 4]) -> Flow;
}

/// What all right-hand sides have in common.
#[derive(Clone, Copy)]
pub struct SharedByFits<'a> {
    /// AᵀA once any of them has needed it, or why it could not be had.
    pub gram: &'a OnceLock<Flow<Gram>>,
    /// Whether memory may be taken for AᵀA, a factor, or a copy of the caller's A.
    pub has_room: bool,
    pub has_linear_term: bool,
    pub prices: Prices,
}

/// What Lawson and Hanson's method keeps from one fit to the next.
#[derive(Default)]
pub struct WorkingSet {
    pub factor: DenseQr,
    /// Whether the factor is one of this A, and whether it is also fit to start from.
    pub is_of_these_values: bool,
    pub is_current: bool,
    pub are_close: Option<bool>,
    /// r in the rows of the factor, −Qᵀr, and the step that this stands for.
    pub r: Aligned,
    pub c: Vec<f64>,
    pub d: Vec<f64>,
    pub refused: Vec<u32>,
    /// The candidates of a round, and their columns.
    pub candidates: Vec<u32>,
    pub cache: Aligned,
    pub has_all_cached: bool,
}

/// What the fits with one A keep.
#[derive(Default)]
pub struct FitCache {
    pub working_set: WorkingSet,
    /// With the length of the longest row in its R.
    sparse_qr: Option<Box<(usize, SparseQr)>>,
    long_row_solver: Option<Box<LongRowSolver>>,
    /// A product with A.
    pub image: Vec<f64>,
    /// Whether all of A's columns are independent, and a basis of its rows, once those are known.
    pub has_full_rank: Option<bool>,
    pub row_span: Option<OrthonormalBasis>,
}

/// The caller who multiplies by A, and what its rows are to be multiplied by, if anything.
pub struct CallerProducts<'a> {
    pub caller: &'a mut Caller,
    pub weights: &'a [f64],
    pub weighted: &'a mut [f64],
}

pub struct FitModel<'a> {
    pub a: Matrix<'a>,
    pub caller: Option<CallerProducts<'a>>,
    pub shared: SharedByFits<'a>,
    pub kept: &'a mut FitCache,
    pub normal_solver: &'a mut dyn NormalEquationsSolver,
    pub choice: FaceChoice,
    /// Whether the loop on AᵀA has had its turn.
    pub has_tried_normal_equations: bool,
    pub has_tried_dual: bool,
    /// Whether a QR factor is to stand beside the long rows, in place of a Cholesky factor.
    pub needs_qr: bool,
    /// Whether the answer is to grow a column at a time.
    pub insists_on_qr: bool,
    /// Whether it has.
    pub is_basic: bool,
}

impl<'a> SharedByFits<'a> {
    /// For an A that may be read off by so many `products`, or not at all.
    pub fn of_operator(a: &Matrix, gram: &'a OnceLock<Flow<Gram>>, count: usize, products: Option<usize>) -> Self {
        let reading = products.map_or(f64::INFINITY, |products| products as f64 * a.product_work() as f64);
        let price = reading / count as f64 + STORED_SOLVE_PRODUCTS * a.product_work() as f64;
        let prices = Prices { gram: price, ..Prices::NONE };
        Self { gram, has_room: products.is_some(), has_linear_term: false, prices }
    }

    pub fn new(
        a: &Matrix,
        gram: &'a OnceLock<Flow<Gram>>,
        count: usize,
        has_room: bool,
        has_linear_term: bool,
    ) -> Self {
        let share_of_forming = if gram.get().is_some() { 0.0 } else { 1.0 / count.max(1) as f64 };
        let prices = if has_room { Prices::of(a, share_of_forming) } else { Prices::NONE };
        Self { gram, has_room, has_linear_term, prices }
    }
}

impl CallerProducts<'_> {
    pub async fn ask(&mut self, context: &Context, request: Request, v: &[f64], out: &mut [f64]) -> Flow {
        let Self { caller, weights, weighted } = self;
        if request == Request::TransposedProduct && !weights.is_empty() {
            weighted.iter_mut().zip(v.iter().zip(*weights)).for_each(|(weighted, (v, weight))| *weighted = v * weight);
            return caller.ask(context, request, weighted, &[], out).await;
        }
        caller.ask(context, request, v, &[], out).await?;
        out.iter_mut().zip(*weights).for_each(|(out, weight)| *out *= weight);
        Ok(())
    }
}

impl FitCache {
    /// Drops what was computed from A's values or the ridge.
    pub fn forget_values(&mut self) {
        let set = &mut self.working_set;
        set.is_of_these_values = false;
        set.is_current = false;
        set.has_all_cached = false;
        set.are_close = None;
        self.long_row_solver = None;
        self.has_full_rank = None;
        self.row_span = None;
    }
}

impl<'a> FitModel<'a> {
    pub fn gram(&self) -> Option<&'a Gram> {
        // Whether another right-hand side has formed it by now must not change this one's bits.
        self.shared.gram.get().filter(|_| self.has_tried_normal_equations)?.as_ref().ok()
    }

    /// Whether some columns have proved to be nearly dependent. Iterations on A get nowhere with those.
    pub fn has_close_columns(&self) -> bool {
        self.kept.working_set.are_close == Some(true)
    }

    /// That of the dual Newton method, while it has yet to be tried.
    pub fn dual_price(&self) -> f64 {
        if self.has_tried_dual { f64::INFINITY } else { self.shared.prices.dual }
    }

    pub fn dense_qr_work(&self) -> f64 {
        self.a.m as f64 * (self.a.n.min(self.a.m) as f64).powi(2)
    }

    /// Whether the QR factor to use after AᵀA is a dense one.
    pub fn offers_dense_qr(&self) -> bool {
        let is_gram_dense = self.gram().is_some_and(|gram| gram.pattern.is_none());
        let is_affordable = !self.a.is_sparse() || is_gram_dense || self.dense_qr_work() <= MAX_DENSE_QR_WORK;
        self.caller.is_none() && self.shared.has_room && is_affordable
    }

    /// The long rows that are to stay out of a sparse factor. After AᵀA has been tried, none do.
    pub fn long_rows(&self) -> Option<LongRows> {
        self.shared.prices.long_rows.filter(|_| !self.has_tried_normal_equations)
    }

    pub(super) fn offers_factor(&self) -> bool {
        self.long_rows().is_some() || self.gram().is_some() && !self.offers_dense_qr()
    }

    /// Whether the factor is the `LongRowSolver`, and not a QR factor.
    pub fn uses_woodbury(&self) -> bool {
        self.long_rows().is_some() && !self.needs_qr
    }

    /// Gives up on a QR factor if long rows are to stay out of it, and it would still cost about as much as AᵀA.
    pub(super) fn build(&mut self, epsilon: f64, context: &Context) -> Flow {
        self.a.sparse_rows()?;
        if let Some(LongRows { longest_other, cg_budget, .. }) = self.long_rows().filter(|_| !self.needs_qr) {
            if self.kept.long_row_solver.is_none() {
                let solver = LongRowSolver::new(&self.a, longest_other, cg_budget as usize)?;
                self.kept.long_row_solver = Some(memory::boxed(solver, WHAT)?);
            }
            return Ok(());
        }
        let longest = self.long_rows().map_or(usize::MAX, |long_rows| long_rows.longest_other);
        let most_work = self.long_rows().map_or(f64::INFINITY, |_| self.shared.prices.gram / FACTORIZATIONS);
        if self.kept.sparse_qr.as_ref().is_none_or(|kept| kept.0 != longest) {
            let factor = context.timed(Phase::Analyse, || SparseQr::new(context, &self.a, longest, most_work))?;
            self.kept.sparse_qr = factor.map(|factor| memory::boxed((longest, factor), WHAT)).transpose()?;
        }
        match &mut self.kept.sparse_qr {
            Some(kept) => kept.1.epsilon = epsilon,
            None => {
                self.choice.kind = FaceKind::Diagonal;
                self.shared.prices.long_rows = None;
            }
        }
        Ok(())
    }

    pub(super) fn solver(&mut self) -> Flow<(&Matrix<'a>, &mut dyn FaceSolver<Matrix<'a>>)> {
        let solver: &mut dyn FaceSolver<Matrix> = match self.uses_woodbury() {
            true => self.kept.long_row_solver.as_deref_mut().ok_or(Stop::NoFactor)?,
            false => &mut self.kept.sparse_qr.as_mut().ok_or(Stop::NoFactor)?.1,
        };
        Ok((&self.a, solver))
    }

    /// out = H v. Returns vᵀH v, as a sum of squares.
    pub(super) async fn multiply(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow<f64> {
        let Self { a, caller, kept, .. } = self;
        a.sparse_rows().ok();
        memory::ensure(&mut kept.image, a.m, WHAT)?;
        let image = &mut kept.image[..a.m];
        product(a, caller, context, Request::Product, v, image).await?;
        product(a, caller, context, Request::TransposedProduct, image, out).await?;
        Ok(dot(image, image) + a.add_ridge(v, out))
    }

    /// out = Aᵀu, for the u that `fill` writes.
    pub async fn multiply_transposed(
        &mut self,
        context: &Context,
        fill: impl FnOnce(&mut [f64]),
        out: &mut [f64],
    ) -> Flow {
        let Self { a, caller, kept, .. } = self;
        memory::ensure(&mut kept.image, a.m, WHAT)?;
        fill(&mut kept.image[..a.m]);
        product(a, caller, context, Request::TransposedProduct, &kept.image[..a.m], out).await
    }

    /// Lets a solve for another right-hand side choose its methods anew.
    pub fn reopen(&mut self) {
        self.choice = FaceChoice::default();
        self.has_tried_normal_equations = false;
        self.has_tried_dual = false;
        self.needs_qr = false;
    }

    /// Completes the point's drafted x.
    #[inline(always)]
    pub(super) async fn evaluate(&mut self, context: &Context, point: &mut Point) -> Flow<Gain> {
        let [step_sq, x_dx] = point.complete_step(&context.team);
        let from = *point.measures();
        let gram = self.gram();
        let certificate = point.fit_certificate();
        let Self { a, caller, .. } = self;
        let Trial { best, best_r, b, step, x, z, r } = point.trial();
        let is_known = from.norm_pg.is_finite();
        let mut residual_drift = from.residual_drift + step_sq;
        if let Some(gram) = gram
            .and_then(|gram| gram.packed(a.n))
            .filter(|_| is_known && certificate.stop_residual_sq == 0.0 && step_sq < SHORT * from.error_scale_sq)
        {
            gram.multiply(&context.team, step, z, &mut []);
            context.count(gram.product_work());
            // r stays behind, which counts as its rounding. Along A's null space, AᵀA cannot tell how far.
            residual_drift += dot(step, z).max(f64::EPSILON * step_sq) / (10.0 * f64::EPSILON).powi(2);
            add_multiple(1.0, best.z, z);
            r.copy_from_slice(best_r);
            return Ok(point.measure_fit(context, None, residual_drift, a.norms));
        }
        let follows = is_known && !certificate.has_drifted(&Measures { residual_drift, x_dx, ..from });
        product(a, caller, context, Request::Product, if follows { step } else { x }, r).await?;
        add_multiple(if follows { 1.0 } else { -1.0 }, if follows { best_r } else { b }, r);
        product(a, caller, context, Request::TransposedProduct, r, z).await?;
        let squares = [dot(r, r), a.add_ridge(x, z)];
        Ok(point.measure_fit(context, Some(squares), if follows { residual_drift } else { x_dx }, a.norms))
    }
}

#[inline(always)]
async fn product(
    a: &Matrix<'_>,
    caller: &mut Option<CallerProducts<'_>>,
    context: &Context,
    request: Request,
    v: &[f64],
    out: &mut [f64],
) -> Flow {
    match (caller, request) {
        (Some(products), _) => {
            context.count(a.product_work());
            products.ask(context, request, v, out).await?;
        }
        (None, Request::Product) => a.multiply(context, v, out),
        (None, _) => a.multiply_transposed(context, v, out),
    }
    Ok(())
}
