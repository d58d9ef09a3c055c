//! The best point of a solve, a trial point, and the test that says when the best one is an answer.

mod data;
mod iterate;
pub mod stopping;
mod storage;

pub use data::{NO_SCALE, Rows};
pub use iterate::{FLAW_MARGIN, Gain};
pub use storage::{Point, Precision, View, WHAT};
