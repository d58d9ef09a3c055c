//! What the plans' conditions may read, and the conditions that several plans share. None has a side effect.

use super::budget::Budget;
use super::stage::Stage;
use crate::model::FaceKind;
use crate::state::State;

/// A stage, and the condition under which it is run. It is run at most once, and only if its method applies.
pub type PlanRow = (Stage, fn(&Situation) -> bool);

/// How far a solve has come.
#[derive(Clone, Copy, Default)]
pub struct Milestones {
    /// It goes on from another solve, or from the caller's guess at the active set.
    pub is_resumed: bool,
    /// It does that, or has started near the answer.
    pub is_warm: bool,
    /// The plan has yet to reach the end of its list. Until then only methods that need little set-up are run.
    pub is_first_pass: bool,
    /// A method has just left the point near the answer, and the loop is to have a few iterations from there.
    pub is_near_answer: bool,
    /// The work that had been spent when it did.
    pub spent_until_near: f64,
    /// The loop has stagnated.
    pub has_stagnated: bool,
}

pub struct Situation<'a, 'b> {
    pub state: &'a State<'b>,
    pub budget: &'a Budget,
    pub milestones: Milestones,
}

impl Situation<'_, '_> {
    pub fn face_solver(&self) -> FaceKind {
        self.state.model.face_kind()
    }

    pub fn has_factor(&self) -> bool {
        self.face_solver() == FaceKind::Factor
    }

    /// Whether a better face solver is being considered.
    pub fn is_reviewing(&self) -> bool {
        !self.milestones.is_first_pass && self.budget.is_reviewing()
    }

    pub fn is_due(&self, price: f64) -> bool {
        self.is_reviewing() && self.budget.is_due(price)
    }

    pub fn price(&self, kind: FaceKind) -> f64 {
        self.state.model.price(kind)
    }

    pub fn spent(&self) -> f64 {
        self.budget.spent(self.state)
    }

    /// The work of so many products with H.
    pub fn products(&self, count: f64) -> f64 {
        count * self.state.model.product_work() as f64
    }
}

pub fn always(_: &Situation) -> bool {
    true
}

pub fn is_new_solve(now: &Situation) -> bool {
    !now.milestones.is_resumed && now.face_solver() == FaceKind::Diagonal
}

/// Whether block pivoting has left the point far from the answer, so that a method which starts afresh is worth its price.
pub fn is_far_with_factor(now: &Situation) -> bool {
    now.has_factor() && !now.milestones.is_near_answer
}
