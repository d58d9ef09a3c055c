//! The handle, and the one outer loop that owns correctness. Start reading at `outer`.

mod batch;
mod breakpoints;
mod convexity;
mod drift;
mod equilibrate;
mod face;
pub mod fit;
mod handle;
mod outer;
mod progress;
mod ray;
mod refinement;
mod remote;
mod search;
mod session;
mod shortcut;
mod spread;
mod stored;
mod subspace;
mod surrogate;

pub use batch::{Batch, Solutions};
pub use handle::Solver;
