//! The handle, and the one outer loop that owns correctness. Start reading at `outer`.

mod breakpoints;
mod drift;
mod equilibrate;
pub mod fit;
mod handle;
mod outer;
mod progress;
mod ray;
mod remote;
mod search;
mod session;
mod shortcut;
mod stored;
mod subspace;
mod surrogate;

pub use handle::Solver;
