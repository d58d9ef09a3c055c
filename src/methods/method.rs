//! What the plan knows of a method.

use crate::base::{Flow, Scratch};
use crate::state::State;

pub trait Method {
    /// The vectors of n doubles that a run takes from its scratch.
    const VECTORS: usize;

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
    /// The caller's H has been learned, and the solve should go on with that.
    Learned,
}
