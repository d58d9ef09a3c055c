//! Least squares: from the caller's right-hand sides to the loop, and back.

mod batch;
mod call;
mod compress;
mod handle;
mod minimizer;
mod remote;
mod single;

pub use call::{Answers, Fit, Terms};
pub use handle::Fitter;
