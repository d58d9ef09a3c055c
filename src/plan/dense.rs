//! The plan for a dense H.

use super::situation::{PlanRow, Situation, always, is_far_with_factor, is_new_solve};
use super::stage::Stage;
use crate::methods::lawson_hanson::most_members;
use crate::model::FaceKind;

pub const PLAN: &[PlanRow] = &[
    (Stage::EarlyLowRankSearch, lacks_factor),
    (Stage::LowRankSearch, may_need_factor),
    (Stage::CheapFactor, is_factor_cheap),
    (Stage::Factor, is_factor_due),
    (Stage::EarlyLawsonHanson, starts_mostly_bound),
    (Stage::GaussSeidel, is_new_solve),
    (Stage::BlockPivoting, always),
    (Stage::LawsonHanson, needs_fresh_start),
    (Stage::InteriorPoint, needs_fresh_start),
];

/// A factor is made before any other method if it costs this many products.
const IMMEDIATE_FACTOR_PRODUCTS: f64 = 10.0;
/// It is made at the first review if it costs this many.
const CHEAP_FACTOR_PRODUCTS: f64 = 24.0;
/// Beyond this many rows, a new factor costs many iterations of the loop, which only updates it.
const LARGE: usize = 300;
/// Those iterations may then spend the price of this many factors.
const UPDATING_FACTORS: f64 = 8.0;

fn lacks_factor(now: &Situation) -> bool {
    !now.has_factor()
}

fn may_need_factor(now: &Situation) -> bool {
    !now.has_factor() && (now.milestones.is_warm || !now.milestones.is_first_pass)
}

/// From a warm start, one factor mostly ends the solve.
fn is_factor_cheap(now: &Situation) -> bool {
    let products = if now.is_reviewing() { CHEAP_FACTOR_PRODUCTS } else { IMMEDIATE_FACTOR_PRODUCTS };
    !now.has_factor() && (now.milestones.is_warm || now.price(FaceKind::Factor) <= now.products(products))
}

fn is_factor_due(now: &Situation) -> bool {
    let price = now.price(FaceKind::Factor);
    now.is_due(price) || now.is_reviewing() && now.budget.has_cg_stagnated(price)
}

fn starts_mostly_bound(now: &Situation) -> bool {
    now.milestones.is_first_pass && !now.has_factor() && now.state.point.is_mostly_bound()
}

fn needs_fresh_start(now: &Situation) -> bool {
    is_far_with_factor(now) && !prefers_factor_updates(now)
}

/// Whether a large face has more free variables than Lawson–Hanson can hold, and the loop has yet to spend what an interior
/// point would.
fn prefers_factor_updates(now: &Situation) -> bool {
    let point = &now.state.point;
    now.state.model.dense().is_some_and(|dense| dense.low_rank.is_none())
        && point.n() > LARGE
        && point.view().free_count() > most_members(point.n())
        && !now.budget.is_slow()
        && now.spent() < UPDATING_FACTORS * now.price(FaceKind::Factor)
        && Stage::FactorUpdatesFirst.is_on()
}
