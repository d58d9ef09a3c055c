//! The plan for a fit. The normal equations do most of the work, by the dense or the sparse plan. Methods on A itself come
//! first where AᵀA is costly or singular, and last where its rounding has lost the answer.

use super::situation::{PlanRow, Situation, always, is_far_with_factor};
use super::stage::Stage;
use crate::matrix::rectangular::Matrix;
use crate::methods::lawson_hanson_qr::LawsonHansonQr;
use crate::methods::normal_equations::NormalEquations;
use crate::methods::quasi_newton::QuasiNewton;
use crate::methods::{Method, SPENT_BEFORE_BUYING};
use crate::model::FaceKind;
use crate::model::fit::{FitModel, MAX_DENSE_QR_WORK};
use crate::state::State;
use crate::types::options::Minimizer;

pub const PLAN: &[PlanRow] = &[
    (Stage::DualNewton, is_dual_due),
    (Stage::DenseQr, resumes_qr),
    (Stage::LongRowQr, has_woodbury_failed),
    (Stage::NormalEquations, are_normal_equations_due),
    (Stage::LongRowFactor, is_long_row_factor_due),
    (Stage::SparseQr, needs_sparse_qr),
    (Stage::CoordinateDescent, sweeps_with_linear_term),
    (Stage::EarlyDenseQr, starts_with_qr),
    (Stage::CoordinateDescent, starts_with_sweeps),
    (Stage::FillEstimate, is_first_pass),
    (Stage::QuasiNewton, starts_with_products),
    (Stage::DenseQr, needs_dense_qr),
    (Stage::BlockPivoting, always),
    (Stage::InteriorPoint, is_far_with_factor),
];

/// AᵀA has a kernel of its own for up to this many variables.
const TINY: usize = 16;
/// Up to this many variables, A is wide if n > m; beyond, if n > 2 m.
const SMALL: usize = 64;
/// The normal equations are cheap up to this many products with A, costly above the second number, and very costly above the third.
const CHEAP_PRODUCTS: f64 = 30.0;
const COSTLY_PRODUCTS: f64 = 100.0;
const VERY_COSTLY_PRODUCTS: f64 = 1000.0;
/// A ridge of this fraction of AᵀA's diagonal keeps that well conditioned, and frees too many variables to take one at a time.
const CLEAR_RIDGE: f64 = 1e-6;
/// On a sparse A with this many rows for each column, sweeps mostly converge before AᵀA would be formed and solved with.
const TALL: usize = 4;
/// Quasi-Newton takes about this many steps at best.
const LEAST_STEPS: f64 = 50.0;
/// It takes about this many products at best on a wide A, so it goes before a dual method that costs more.
const COSTLY_DUAL_PRODUCTS: f64 = 300.0;

fn fit<'a, 'b>(state: &'a State<'b>) -> &'a FitModel<'b> {
    state.model.fit().expect("this plan is for a fit")
}

fn is_wide(a: &Matrix) -> bool {
    a.n > a.m * if a.n <= SMALL { 1 } else { 2 }
}

/// Whether A is stored, and AᵀA may be formed.
fn may_form_gram(fit: &FitModel) -> bool {
    fit.caller.is_none() && fit.shared.has_room
}

fn costs_over(products: f64, fit: &FitModel) -> bool {
    fit.shared.prices.gram > products * fit.a.product_work() as f64
}

/// Whether iterations on A are likely to beat AᵀA. A dense A that is not tall is too ill-conditioned for them.
fn suits_iterations(fit: &FitModel) -> bool {
    let a = &fit.a;
    costs_over(COSTLY_PRODUCTS, fit) && if a.is_sparse() { !is_wide(a) } else { 2 * a.m >= 3 * a.n }
}

fn suits_qr(fit: &FitModel) -> bool {
    if !fit.a.is_sparse() {
        return is_wide(&fit.a) || fit.a.n > TINY;
    }
    let affordable =
        fit.shared.prices.gram.min(if fit.shared.has_linear_term { MAX_DENSE_QR_WORK } else { f64::INFINITY });
    costs_over(VERY_COSTLY_PRODUCTS, fit) && is_wide(&fit.a) && fit.dense_qr_work() <= affordable
}

/// Whether AᵀA is out of the question, and so is a QR factor.
fn has_only_iterations(fit: &FitModel) -> bool {
    !may_form_gram(fit) || fit.a.is_sparse() && costs_over(VERY_COSTLY_PRODUCTS, fit) && !suits_qr(fit)
}

/// With a linear term, sweeps find most of the active bounds even if A is ill-conditioned.
fn suits_sweeps(fit: &FitModel) -> bool {
    let finds_bounds = fit.shared.has_linear_term && costs_over(COSTLY_PRODUCTS, fit);
    let is_tall = fit.a.is_sparse() && fit.a.m >= TALL * fit.a.n && costs_over(CHEAP_PRODUCTS, fit);
    fit.a.is_by_columns()
        && !fit.has_close_columns()
        && (has_only_iterations(fit) || suits_iterations(fit) || finds_bounds || is_tall)
}

/// Coordinate descent does better on a dense A by columns, unless that is wide.
fn suits_products(fit: &FitModel) -> bool {
    let is_dense_by_columns = !fit.a.is_sparse() && fit.a.is_by_columns();
    let is_dual_costly =
        is_dual_cheaper(fit) && fit.shared.prices.dual > COSTLY_DUAL_PRODUCTS * fit.a.product_work() as f64;
    let step_work = 2 * fit.a.product_work() + QuasiNewton::step_work(fit.a.n);
    let may_win =
        !is_dense_by_columns && suits_iterations(fit) && fit.shared.prices.gram > LEAST_STEPS * step_work as f64;
    !fit.has_close_columns() && (has_only_iterations(fit) || may_win || is_dual_costly)
}

/// Whether the first methods have had their turn. Products keep it until the `price` is due, or near the answer until they have spent it there.
fn has_waited_for(price: f64, now: &Situation) -> bool {
    let is_due = if now.milestones.is_near_answer {
        now.spent() - now.milestones.spent_until_near >= price
    } else {
        now.is_due(price)
    };
    !now.milestones.is_first_pass && (now.milestones.has_stagnated || !suits_products(fit(now.state)) || is_due)
}

fn is_dual_cheaper(fit: &FitModel) -> bool {
    fit.shared.prices.dual < fit.long_rows().map_or(NormalEquations::price(fit), |long_rows| long_rows.price)
}

/// If it is the costlier, the normal equations first get its price.
fn is_dual_due(now: &Situation) -> bool {
    let fit = fit(now.state);
    (is_dual_cheaper(fit) || fit.has_tried_normal_equations) && has_waited_for(fit.shared.prices.dual, now)
}

/// What the dual method has left is too ill-conditioned for AᵀA too.
fn resumes_qr(now: &Situation) -> bool {
    fit(now.state).has_tried_dual && suits_qr(fit(now.state))
}

/// A few long rows would fill AᵀA, so it is then the last resort.
fn are_normal_equations_due(now: &Situation) -> bool {
    let fit = fit(now.state);
    (now.milestones.has_stagnated || !now.state.model.offers(FaceKind::Factor))
        && has_waited_for(NormalEquations::price(fit), now)
}

fn is_long_row_factor_due(now: &Situation) -> bool {
    !now.has_factor() && !fit(now.state).has_tried_normal_equations && has_waited_for(now.price(FaceKind::Factor), now)
}

/// A Cholesky factor has only half of the digits of a QR factor.
fn has_woodbury_failed(now: &Situation) -> bool {
    now.has_factor() && fit(now.state).uses_woodbury() && (now.milestones.has_stagnated || now.budget.is_very_slow())
}

fn is_first_pass(now: &Situation) -> bool {
    now.milestones.is_first_pass
}

fn needs_sparse_qr(now: &Situation) -> bool {
    !now.has_factor() && fit(now.state).has_tried_normal_equations && !now.milestones.is_first_pass
}

fn needs_dense_qr(now: &Situation) -> bool {
    fit(now.state).has_tried_normal_equations && fit(now.state).offers_dense_qr()
}

fn sweeps_with_linear_term(now: &Situation) -> bool {
    now.state.point.certificate().has_linear_term() && suits_sweeps(fit(now.state))
}

fn starts_with_qr(now: &Situation) -> bool {
    let fit = fit(now.state);
    let has_clear_ridge = now.state.point.fit_certificate().ridge_mu >= CLEAR_RIDGE;
    now.milestones.is_first_pass && (fit.insists_on_qr || may_form_gram(fit) && suits_qr(fit) && !has_clear_ridge)
}

fn starts_with_sweeps(now: &Situation) -> bool {
    now.milestones.is_first_pass && suits_sweeps(fit(now.state))
}

fn starts_with_products(now: &Situation) -> bool {
    now.milestones.is_first_pass && suits_products(fit(now.state))
}

/// QR before the normal equations may spend their price. On an A that is not wide it gets half, and needs nearly dependent columns.
pub fn early_qr(state: &State) -> LawsonHansonQr {
    let fit = fit(state);
    if fit.insists_on_qr {
        return LawsonHansonQr::UNLIMITED;
    }
    // With a ridge, there is no bound on the variables that it would have to free one at a time.
    let is_basic = state.run.options.extras.minimizer == Minimizer::Basic;
    let is_favoured = fit.a.roots.is_empty() && (is_basic || state.point.is_mostly_bound() && !suits_products(fit));
    let part = if is_favoured { 1.0 } else { SPENT_BEFORE_BUYING };
    let max_work = if is_dual_cheaper(fit) { part * fit.dual_price() } else { f64::INFINITY };
    let budget = NormalEquations::price(fit) * if is_wide(&fit.a) { 1.0 } else { 0.5 };
    LawsonHansonQr { budget, needs_close_columns: !is_wide(&fit.a), max_work }
}

/// The price of the method that would follow quasi-Newton.
pub fn next_price(state: &State) -> f64 {
    let price = if state.model.offers(FaceKind::Factor) {
        state.model.price(FaceKind::Factor)
    } else if NormalEquations.applies(state) {
        NormalEquations::price(fit(state))
    } else {
        f64::INFINITY
    };
    price.min(fit(state).dual_price())
}
