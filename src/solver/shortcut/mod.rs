//! Solves diagonal and very small problems straight from the caller's arrays into the caller's arrays.
//!
//! A shortcut takes only the ordinary case, and reports only a plain success. Bad input, a log, a limit, single
//! precision and every other outcome are left to the outer loop, with the arrays untouched.

pub mod diagonal;
mod frame;
pub mod small;

pub use frame::{Input, take};
