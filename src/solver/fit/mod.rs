//! Least squares: from the caller's right-hand sides to the loop, and back.

mod batch;
mod call;
mod handle;
mod remote;
mod single;

pub use call::{Answers, Fit};
pub use handle::Fitter;
