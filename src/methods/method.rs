//! What the plan knows of a method.

use crate::base::{Flow, Scratch};
use crate::model::FaceKind;
use crate::state::State;

/// The share of a price that is spent on cheaper methods before it is paid.
pub const RENT: f64 = 0.2;

pub trait Method {
    /// The vectors of n doubles that a run takes from its scratch.
    fn vectors(&self) -> usize {
        0
    }

    /// The work that a run is likely to take, with any that it commits the solve to. None if it does not apply to this H.
    fn price(&self, state: &State) -> Option<f64>;

    /// Improves the point, or prepares the means to. It counts its own iterations.
    async fn run(&self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome>;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    /// The point is as it was, but H is better known or has a new face solver.
    Prepared,
    /// A few iterations of the loop should finish the solve.
    Near,
    Far,
    /// The caller's H has been learned, or its scale should be, and the solve should go on with that.
    Learned,
}

/// A face solver proposes no point, but has a price.
impl Method for FaceKind {
    fn price(&self, state: &State) -> Option<f64> {
        state.model.price(*self)
    }

    async fn run(&self, State { model, point, run }: &mut State<'_>, _: &mut Scratch<'_>) -> Flow<Outcome> {
        model.adopt(*self, point, &run.options, &run.context).map(|()| Outcome::Prepared)
    }
}

/// Whether cheaper methods have spent a fair share of `price`, and do not look like finishing for less.
pub fn is_worth(price: f64, spent: f64, forecast: f64) -> bool {
    spent >= RENT * price && (forecast > price || spent > 2.0 * price)
}
