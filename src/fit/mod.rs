//! Least squares: H is AᵀA, and A is at hand. Start reading at `outer`.
//!
//! The solver of quadratic programs does most of the work, on AᵀA. That squares the condition number, so here it only
//! proposes steps, and A's own residual decides what is solved.

mod batch;
mod call;
mod handle;
mod matrix;
mod methods;
mod outer;
mod point;
mod state;

pub use call::{Answers, Fit};
pub use handle::Fitter;
pub use matrix::{Layout, entries_in_lines};
