//! Least squares: from the caller's right-hand sides to the loop, and back.

mod abreast;
mod batch;
mod call;
mod compress;
mod handle;
mod minimizer;
mod remote;
mod single;
mod stack;

pub use call::{Answers, Fit, Terms};
pub use handle::Fitter;
