//! The model of a fit. H is AᵀA plus the ridge, but every gradient and curvature comes from A itself.

use std::sync::OnceLock;

use super::caller::Caller;
use super::choice::{Choice, FaceKind};
use crate::base::{Context, Flow, Phase, memory};
use crate::certify::{Gain, Measures};
use crate::exchange::Request;
use crate::linear::dense::DenseFactor;
use crate::linear::dense_qr::DenseQr;
use crate::linear::gram::Gram;
use crate::linear::sparse_qr::SparseQr;
use crate::matrix::{Entries, Matrix, add_multiple, dot};
use crate::point::{Point, Trial, View, WHAT};
use crate::run::Run;

/// For a step whose size is under this share of ‖r‖², a product with AᵀA is as accurate as Aᵀr.
const SHORT: f64 = 1e-2;
/// Up to this many rows for each column, a step on a QR factor costs about as much as one on AᵀA.
const SQUAT: usize = 4;
/// AᵀA has a kernel of its own for up to this many variables. With more, a hard face costs the loop this work besides.
const TINY: usize = 16;
const LOOP_WORK: f64 = 2e5;
/// Up to this many variables, A is wide with more columns than rows; beyond, with twice as many.
const SMALL: usize = 64;
/// A solve takes about this many products with a sparse AᵀA, or this many factors of a dense one.
const SPARSE_PRODUCTS: f64 = 50.0;
const DENSE_FACTORS: f64 = 4.0;
/// AᵀA is formed at once if, with a solve, it costs no more than this many products with A.
const CHEAP: f64 = 1000.0;
/// A sparse A gets a dense QR factor if that costs no more than this much work: a second or so.
const DENSE_QR: f64 = 2e9;

/// Runs the loop on AᵀA, to propose a step.
pub trait Surrogate {
    /// Sets the first of the vectors to a step that leaves at most `share` of its gain, unless `iterations` run out.
    fn step(&mut self, gram: &Gram, from: View, goal: (f64, i64), run: &mut Run, vectors: [&mut [f64]; 4]) -> Flow;
}

/// What is tried before a surrogate is paid for.
#[derive(Clone, Copy, PartialEq)]
pub enum Opening {
    Nothing,
    Qr,
    /// QR, if the columns that pull hardest are nearly dependent.
    QrIfClose,
    Products,
}

/// What all right-hand sides have in common.
#[derive(Clone, Copy)]
pub struct Shared<'a> {
    /// AᵀA once any of them has needed it, or why it could not be had.
    pub gram: &'a OnceLock<Flow<Gram>>,
    /// Each one's share of the work of forming AᵀA or of reading A off, with its own solve.
    pub price: Option<f64>,
    pub opening: Opening,
}

/// What Lawson and Hanson's method keeps from one fit to the next.
#[derive(Default)]
pub struct WorkingSet {
    pub factor: DenseQr,
    pub is_current: bool,
    pub are_close: Option<bool>,
    /// r in the rows of the factor, −Qᵀr, and the step that this stands for.
    pub r: Vec<f64>,
    pub c: Vec<f64>,
    pub d: Vec<f64>,
    pub refused: Vec<u32>,
    /// The candidates of a round, and their columns.
    pub candidates: Vec<u32>,
    pub cache: Vec<f64>,
    pub has_all_cached: bool,
}

/// What the fits with one A keep.
#[derive(Default)]
pub struct Kept {
    pub working_set: WorkingSet,
    pub(super) sparse_qr: Option<Box<SparseQr>>,
    /// A product with A.
    pub image: Vec<f64>,
}

pub struct FitModel<'a> {
    pub a: Matrix<'a>,
    pub caller: Option<&'a mut Caller>,
    pub shared: Shared<'a>,
    pub kept: &'a mut Kept,
    pub surrogate: &'a mut dyn Surrogate,
    pub choice: Choice,
    /// Whether the surrogate has had its turn.
    pub is_surrogate_spent: bool,
}

impl<'a> Shared<'a> {
    pub fn new(a: &Matrix, gram: &'a OnceLock<Flow<Gram>>, count: usize, has_room: bool) -> Self {
        let (product, count) = (a.product_work() as f64, count.max(1) as f64);
        if !has_room || matches!(a.entries, Entries::Absent) {
            let price = has_room.then(|| a.m.min(a.n) as f64 * product / count);
            return Self { gram, price, opening: Opening::Products };
        }
        let ((forming, entries), is_wide) = (Gram::price(a), a.n > a.m * if a.n <= SMALL { 1 } else { 2 });
        let solving =
            if a.is_sparse() { SPARSE_PRODUCTS * entries } else { DENSE_FACTORS * DenseFactor::work(a.n) as f64 };
        let price = solving + if gram.get().is_some() { 0.0 } else { forming / count };
        let (opening, price) = match a.is_sparse() {
            true if price <= CHEAP * product => (Opening::Nothing, price),
            true => (if is_wide && dense_qr_work(a) <= price { Opening::Qr } else { Opening::Products }, price),
            false if is_wide => (Opening::Qr, price + LOOP_WORK),
            false if a.n > TINY && a.m <= SQUAT * a.n => (Opening::QrIfClose, price + LOOP_WORK),
            false => (Opening::Nothing, price),
        };
        Self { gram, price: Some(price), opening }
    }
}

fn dense_qr_work(a: &Matrix) -> f64 {
    a.m as f64 * (a.n.min(a.m) as f64).powi(2)
}

impl Kept {
    /// Drops what was computed from A's values or the ridge.
    pub fn forget_values(&mut self) {
        let set = &mut self.working_set;
        (set.is_current, set.has_all_cached, set.are_close) = (false, false, None);
    }
}

impl<'a> FitModel<'a> {
    pub fn gram(&self) -> Option<&'a Gram> {
        self.shared.gram.get()?.as_ref().ok()
    }

    /// The work of a dense QR factor, if that is the one to use after AᵀA.
    pub fn dense_qr_price(&self) -> Option<f64> {
        let (work, is_filled) = (dense_qr_work(&self.a), self.gram().is_some_and(|gram| gram.pattern.is_none()));
        let is_allowed = self.caller.is_none() && self.shared.price.is_some();
        (is_allowed && (!self.a.is_sparse() || is_filled || work <= DENSE_QR)).then_some(work)
    }

    /// A sparse QR factor is only for what AᵀA has failed to solve, and is then the one way left.
    pub(super) fn price(&self, kind: FaceKind) -> Option<f64> {
        let has_factor = self.is_surrogate_spent && self.gram().is_some() && self.dense_qr_price().is_none();
        (kind == FaceKind::Diagonal || kind == FaceKind::Factor && has_factor).then_some(0.0)
    }

    pub(super) fn build(&mut self, epsilon: f64, context: &Context) -> Flow {
        if let (Entries::Sparse { rows, .. }, Some(Gram { pattern: Some(pattern), .. }), None) =
            (self.a.entries, self.gram(), &self.kept.sparse_qr)
        {
            self.kept.sparse_qr =
                Some(memory::boxed(context.timed(Phase::Analyse, || SparseQr::new(rows, pattern))?, WHAT)?);
        }
        self.kept.sparse_qr.iter_mut().for_each(|factor| factor.epsilon = epsilon);
        Ok(())
    }

    /// out = H v. Returns vᵀH v, as a sum of squares.
    pub(super) async fn multiply(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow<f64> {
        let Self { a, caller, kept, .. } = self;
        memory::ensure(&mut kept.image, a.m, WHAT)?;
        let image = &mut kept.image[..a.m];
        product(a, caller, context, Request::Product, v, image).await?;
        product(a, caller, context, Request::TransposedProduct, image, out).await?;
        Ok(dot(image, image) + a.add_ridge(v, out))
    }

    /// Completes the point's drafted x.
    #[inline(always)]
    pub(super) async fn evaluate(&mut self, context: &Context, point: &mut Point) -> Flow<Gain> {
        let ([stride, size], from, gram) = (point.complete_step(&context.team), *point.measures(), self.gram());
        let certificate = *point.certificate();
        let (Self { a, caller, .. }, Trial { best, best_r, b, step, x, z, r }) = (self, point.trial());
        let (is_known, mut travel) = (from.norm_pg.is_finite(), from.travel + stride);
        if let Some(gram) =
            gram.and_then(|gram| gram.packed(a.n)).filter(|_| is_known && stride < SHORT * from.exposure)
        {
            gram.multiply(&context.team, step, z, &mut []);
            context.count(gram.product_work());
            // r stays behind, which counts as its rounding.
            travel += dot(step, z) / (10.0 * f64::EPSILON).powi(2);
            add_multiple(1.0, best.z, z);
            r.copy_from_slice(best_r);
            return Ok(point.measure_fit(context, None, travel, a.norms));
        }
        let follows = is_known && !certificate.has_drifted(&Measures { travel, size, ..from });
        product(a, caller, context, Request::Product, if follows { step } else { x }, r).await?;
        add_multiple(if follows { 1.0 } else { -1.0 }, if follows { best_r } else { b }, r);
        product(a, caller, context, Request::TransposedProduct, r, z).await?;
        let square = dot(r, r) + a.add_ridge(x, z);
        Ok(point.measure_fit(context, Some(square), if follows { travel } else { size }, a.norms))
    }
}

#[inline(always)]
async fn product(
    a: &Matrix<'_>,
    caller: &mut Option<&mut Caller>,
    context: &Context,
    request: Request,
    v: &[f64],
    out: &mut [f64],
) -> Flow {
    match (caller, request) {
        (Some(caller), _) => {
            context.count(a.product_work());
            caller.ask(context, request, v, &[], out).await?;
        }
        (None, Request::Product) => a.multiply(context, v, out),
        (None, _) => a.multiply_transposed(context, v, out),
    }
    Ok(())
}
