//! Solves diagonal, tridiagonal, small and repeated dense problems straight from the caller's arrays into the caller's arrays.
//!
//! A shortcut takes only the ordinary case, and reports only a success or a lack of time. Bad input and
//! every other outcome are left to the outer loop, with the arrays untouched.

mod answer;
mod attempt;
pub mod dense;
mod diagonal;
pub mod kernel;
pub mod replay;
mod sides;
mod tridiagonal;

pub use answer::{Answer, Input};
pub use attempt::{Attempt, Shortcuts};
